"""What users hand to a plot, checked."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim.data.layout import listed
from jaxlim.dynamics.patterns import index_of
from jaxlim.encoding.encode import encode
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.encoding.labels import Labels
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.fitting.summary import phase_name
from jaxlim.models.lim import AbstractLIM, require_single
from jaxlim.validation.observed import free_anomalies


def require_values(item: Any) -> None:
    """Refuse what is traced."""
    if is_traced(item):
        raise InputError("A plot needs values, so it cannot be drawn under jit, vmap or grad.")


def several(items: Any, name_of: Callable[[Any], str] = lambda _: "") -> dict[str, Any]:
    """One item, a list or a dict of them, under the labels for a legend."""
    require_values(list(items.values()) if isinstance(items, dict) else items)
    if isinstance(items, dict):
        named = {str(label): item for label, item in items.items()}
    else:
        items = items if isinstance(items, list | tuple) else [items]
        names = [name_of(item) or "model" for item in items]
        named = {
            name if names.count(name) == 1 else f"{name} {k + 1}": item
            for k, (name, item) in enumerate(zip(names, items, strict=True))
        }
    if not named:
        raise InputError("There is nothing to plot: the list or dict is empty.")
    return named


def require(item: Any, kind: Any, wanted: str) -> Any:
    """`item`, if it is of the right kind and its values can be read."""
    if not isinstance(item, kind):
        raise InputError(f"This plot needs {wanted}, not a {type(item).__name__}.")
    require_values(item)
    if isinstance(item, Fit | AbstractLIM):
        require_single(item.model if isinstance(item, Fit) else item)
    return item


def noise_of(item: Any) -> str:
    """The default label of a fit or a model."""
    model = item.model if isinstance(item, Fit) else item
    if not isinstance(model, AbstractLIM):
        return ""
    return f"periodic {model.family}" if model.period else model.family


def part_names(source: Any, count: int) -> list[str]:
    """What the parts of a cycle are called: by a fit's calendar, and else by number."""
    if isinstance(source, Fit):
        return [phase_name(source, part / count) for part in range(count)]
    return [f"part {part}" for part in range(count)]


def chosen_part(source: Any, count: int, phase: Any) -> tuple[int, str]:
    """The index and the name of one of the parts of a cycle, by default the first."""
    names = part_names(source, count)
    part = position(0 if phase is None else phase, names, "phase")
    return part, names[part]


def refuse_phase(phase: Any) -> None:
    """Refuse a part of a cycle, for a model that has none."""
    if phase is not None:
        raise InputError("phase= picks a part of a cycle, but this model is stationary.")


def in_part(source: Any, matrices: np.ndarray, phase: Any) -> tuple[np.ndarray, str]:
    """A model's matrix, and words for when it holds: in one part of a cycle, or on average."""
    if matrices.ndim == 2:
        refuse_phase(phase)
        return matrices, ""
    if phase is None:
        return matrices.mean(0), "mean over the cycle"
    part, name = chosen_part(source, len(matrices), phase)
    return matrices[part], name


def position(variable: Any, names: Sequence[str], what: str = "variable") -> int:
    """The place of a variable that is given by name or by index."""
    if isinstance(variable, str):
        if variable not in names:
            raise InputError(f"There is no {what} {variable!r}. There are {listed(names)}.")
        return list(names).index(variable)
    return index(variable, len(names), f"A {what} is a name, or an index")


def index(value: Any, count: int, what: str) -> int:
    """`value` as an index into `count` things, which may count from the end."""
    whole = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iu"
    if not whole or not -count <= value < count:
        raise InputError(f"{what} from 0 to {count - 1}, not {value!r}.")
    return int(value) % count


def positions(variables: Any, names: Sequence[str], most: int) -> list[int]:
    """The places of one or several variables. None means all, if there are at most `most`."""
    if variables is None:
        variables = range(len(names))
    chosen = [variables] if np.ndim(np.asarray(variables, object)) == 0 else list(variables)
    if not 0 < len(chosen) <= most:
        raise InputError(f"Choose 1 to {most} variables with variables=, not {len(chosen)}.")
    return [position(variable, names) for variable in chosen]


def common_unit(units: Any) -> str:
    """The one time unit of several results, of which some may have none."""
    known = sorted(set(units) - {""})
    if len(known) > 1:
        raise InputError(f"These cannot share an axis: their time units are {listed(known)}.")
    return known[0] if known else ""


class Quantity(NamedTuple):
    """One of the data's variables, or an index of them, as the weights that pick it out."""

    weights: Any
    name: str
    unit: str

    @classmethod
    def of(cls, labels: Labels, variable: Any, weights: Any) -> "Quantity":
        if weights is not None:
            return cls(weights, "index", index_of(weights, labels, original=True).layout.units[0])
        layout = labels.layout()
        i = position(variable, layout.names)
        return cls(np.eye(1, len(layout.names), i)[0], layout.names[i], layout.units[i])


class Fits(NamedTuple):
    """Fits or bare models of the same variables. `lead` gives the labels and the observations."""

    items: Mapping[str, Any]
    lead: Any
    labels: Labels
    time_unit: str

    @classmethod
    def of(cls, fits: Any) -> "Fits":
        items = several(fits, noise_of)
        for item in items.values():
            require(item, Fit | AbstractLIM, "a Fit or a model")
        fitted = [item for item in items.values() if isinstance(item, Fit)]
        lead = max(fitted or items.values(), key=_richness)
        labels = model_and_labels(lead)[1]
        for item in items.values():
            own = model_and_labels(item)[1]
            differ = own.labelled and (own.names, own.units) != (labels.names, labels.units)
            if differ or len(own.names) != len(labels.names):
                raise InputError(
                    "Fits on one axis need the same variables in the same order and units, but "
                    f"one has {listed(labels.names)} and another {listed(own.names)}."
                )
        return cls(items, lead, labels, common_unit(fit.time_unit for fit in fitted))

    @property
    def models(self) -> dict[str, AbstractLIM]:
        return {name: model_and_labels(item)[0] for name, item in self.items.items()}

    def best_sampled(self) -> Fit | None:
        """The fit that says most of how the record was sampled, if there is any fit."""
        fitted = (item for item in (self.lead, *self.items.values()) if isinstance(item, Fit))
        return max(fitted, key=lambda fit: fit.settings.sampling.intervals, default=None)

    def phase_for(self, item: Any, phase: Any) -> Any:
        """`phase`, unless the item is stationary and it is meant for another."""
        others = any(each.period for each in self.items.values())
        return None if others and not item.period else phase

    def inputs_for(self, item: Any, inputs: Any) -> Any:
        """`inputs`, unless the item has none and they are meant for another."""
        others = any(model.terms.B is not None for model in self.models.values())
        return None if others and model_and_labels(item)[0].terms.B is None else inputs

    def anomalies(self, x: Any, phase: Any, inputs: Any) -> np.ndarray:
        """A record in the variables of the leading fit, less its mean and any forced part."""
        lead = self.fitted()
        phase = self.phase_for(lead, phase)
        inputs = self.inputs_for(lead, inputs)
        return np.asarray(
            free_anomalies(encode(lead, x, phase=phase, inputs=inputs, original=False).data)
        )

    def fitted(self) -> Fit:
        """The leading fit, for a plot that needs its sampling interval."""
        return require(self.lead, Fit, "a Fit beside the data, to give dt")


def _richness(item: Any) -> tuple[bool, int]:
    return (item.labels.labelled, len(item.K_obs)) if isinstance(item, Fit) else (False, 0)
