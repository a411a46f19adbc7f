"""A fit as an xarray Dataset, and back."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim._version import __version__
from jaxlim.data.cycle import Cycle
from jaxlim.data.layout import Layout
from jaxlim.data.time import TimeAxis
from jaxlim.encoding.labels import Labels
from jaxlim.errors import FileError, InputError
from jaxlim.fitting.misses import FitCheck
from jaxlim.fitting.result import Fit
from jaxlim.fitting.settings import METHODS, Choice, Known, Profile, Settings
from jaxlim.fitting.status import Status
from jaxlim.models.lim import FAMILIES, AbstractLIM
from jaxlim.models.periodic import PeriodicLIM
from jaxlim.models.terms import Terms
from jaxlim.preprocess.pipeline import Pipeline
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.windows import Window
from jaxlim.statistics.stencils import Stencil

FORMAT = 3
MATRIX = ("variable", "source")
PRODUCT = ("variable", "first", "second")
Entry = tuple[tuple[str, ...], str, str]
# Each variable's dimensions in a single fit, its unit ("{}" is that of time), and its meaning.
# Those of the model come from its family's table.
VARIABLES: dict[str, Entry] = {
    "mean": (("variable",), "", "mean that was removed"),
    "dt": ((), "{}", "sampling interval"),
    "residual": ((), "", "misfit of the correlation over the window"),
    "K_obs": (("lag", *MATRIX), "", "observed <variable(t + lag dt) source(t)>"),
    "measurement_noise": (("variable",), "", "variance of white measurement noise"),
    "repaired": ((), "", "whether negative eigenvalues of Q were clipped"),
    "status": ((), "", "how the fit ended"),
    "method": ((), "", "method that gave the model"),
    "rule": ((), "", "index of the winning stencil; one past the last for the lags method"),
    "present": (("sample",), "", "whether the row was complete"),
    "profile_tau": (("trial",), "{}", "tau that was tried"),
    "profile_misfit": (("trial",), "", "misfit at each tau"),
    "profile_valid": (("trial",), "", "whether A was stable and Q positive at each tau"),
    "known_tau": ((), "{}", "tau, as given"),
    "known_A": (MATRIX, "", "A, as given"),
    "known_zeros": (MATRIX, "", "whether the entry of A was fixed at zero"),
    "known_taus": (("given",), "{}", "grid of tau, as given"),
    "log_likelihood": ((), "", "log density of the record"),
    "choice_color_statistic": ((), "", "twice the log likelihood ratio, colored to white"),
    "choice_color_p_value": ((), "", "chance of so large a ratio under white noise"),
    "choice_noise_statistic": ((), "", "twice the log likelihood ratio of measurement noise"),
    "choice_kept": (("harmonic", "diagonal"), "", "share of A that the prior left to the data"),
    "choice_kept_inputs": (("input",), "", "share of B that the prior left to the data"),
    "seen": (("sample", "variable"), "", "whether the cell held a value"),
    "inputs": (("sample", "input"), "", "inputs of the fitted record, less their mean"),
    "input_mean": (("input",), "", "mean that is taken from the inputs"),
    "quadratic_error": (PRODUCT, "", "standard error of each quadratic term"),
    "check_lags": (("checked",), "", "lags in samples at which the fit was checked"),
    "check_observed": (("checked", "variable"), "", "autocorrelation of the record"),
    "check_expected": (("checked", "variable"), "", "autocorrelation of the model"),
    "check_error": (("checked", "variable"), "", "standard error of that of the record"),
    "turns": (("sample",), "", "share of the cycle at which the row starts"),
}
# What can be added to a model. A family may have a parameter of one of these names.
TERMS: dict[str, Entry] = {
    "B": (("variable", "input"), "", "effect of input on variable, per unit of time"),
    "quadratic": (PRODUCT, "", "effect of first times second on variable, per unit of time"),
    "bounds": (("side", "variable"), "", "limits of the anomalies in the quadratic terms"),
    "forced": (MATRIX, "", "what the inputs add to the mean of each product"),
}
UNSHRUNK = "unshrunk"
PIPELINES = ("preprocessing", "input_preprocessing")
FLAGS = {
    "status": {status.name: int(status) for status in Status},
    "method": {name: code for code, name in enumerate(METHODS)},
}
UNCHANGED = (
    "mean",
    "dt",
    "residual",
    "K_obs",
    "measurement_noise",
    "repaired",
    "present",
    "log_likelihood",
    "seen",
    "inputs",
    "input_mean",
    "quadratic_error",
)


def to_xarray(fit: Fit) -> Any:
    """The whole fit as a labelled `xarray.Dataset`: the one that `save` writes.

    `A` and `Q` have the dimensions `(variable, source)`, after `phase` for a periodic model.
    A batch of fits leads with `member`.

    Returns:
        An `xarray.Dataset`, with a variable for each array of the fit.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> jl.to_xarray(fit).A.dims
        ('variable', 'source')
    """
    import xarray as xr

    if not isinstance(fit, Fit):
        raise InputError(
            f"This needs a Fit, but was given the type {type(fit).__name__}. The fit is the first "
            "argument, and a study's fits are study.fits. Other results are not saved whole: a "
            "labelled array, such as a forecast's mean, has its own .to_netcdf(path)."
        )
    if is_traced(fit):
        raise InputError("A traced fit has no values yet. Return it from jit, vmap or grad first.")
    description, extras = _describe(fit)
    batch = ["member", *(f"member{k + 1}" for k in range(1, np.ndim(fit.status_code)))]
    variables: dict[str, Any] = {}
    entries = _entries(fit)
    for name, values in _arrays(fit).items():
        dims, unit, meaning = entries[name]
        attrs: dict[str, Any] = {"long_name": meaning}
        unit = unit.format(fit.time_unit)
        if unit:
            attrs["units"] = unit
        if name in FLAGS:
            attrs["flag_values"] = np.array(list(FLAGS[name].values()), np.int32)
            attrs["flag_meanings"] = " ".join(FLAGS[name])
        variables[name] = ((*batch[: values.ndim - len(dims)], *dims), values, attrs)
    for name, values in extras.items():
        dims = tuple(f"{name}_axis{k}" for k in range(values.ndim))
        variables[name] = (dims, values.astype(np.float64))

    lags = np.arange(fit.K_obs.shape[-3], dtype=np.int32)
    coords = {
        "variable": _as_text(fit.names),
        "source": _as_text(fit.names),
        "units": ("variable", _as_text(fit.units)),
        "lag": ("lag", lags, {"long_name": "lag in samples"}),
    }
    if fit.labels.input_names:
        coords["input"] = _as_text(fit.labels.input_names)
    if fit.model.terms.quadratic is not None:
        coords |= {"first": _as_text(fit.names), "second": _as_text(fit.names)}
    attrs = {
        "jaxlim_format": np.int32(FORMAT),
        "jaxlim_version": __version__,
        "title": f"{type(fit.model).__name__} fit",
        "time_unit": fit.time_unit,
        "description": json.dumps(description),
    }
    dataset = xr.Dataset(variables, coords, attrs)
    return dataset.assign_attrs(checksum=checksum(dataset))


def _entries(fit: Fit) -> dict[str, Entry]:
    """The dimensions, unit and meaning of each variable of this fit."""
    model = fit.model
    entries = {name: TERMS[name] for name in model.terms.values()}
    phase = ("phase",) * len(model.phase_shape)
    for row in model.parameters:
        if row.name in (*VARIABLES, *entries, *MATRIX, "units", "lag", "phase"):
            raise InputError(f"A parameter cannot be saved as {row.name!r}: the file has its own.")
        rank = model.values()[row.name].ndim - model.A.ndim + 2
        unit = "{}" if row.is_memory else ""
        entries[row.name] = (*phase, *MATRIX[:rank]), unit, row.meaning
    for name, (dims, unit, meaning) in list(entries.items()):
        entries[f"{UNSHRUNK}_{name}"] = dims, unit, f"{meaning}, without shrinkage"
    entries |= VARIABLES
    if phase:
        entries["mean"] = ("mean_phase", "variable"), "", "mean cycle that was removed"
        entries["input_mean"] = ("mean_phase", "input"), "", "mean cycle of the inputs"
    return entries


def _family_of(model: AbstractLIM) -> str:
    """The name by which `load` can rebuild the model, which is refused if there is none."""
    kind = type(model.parts if type(model) is PeriodicLIM else model)
    name = vars(kind).get("family")
    known = FAMILIES.get(name) if isinstance(name, str) else None
    if known is None or known.__qualname__ != kind.__qualname__:
        raise InputError(
            f"A {kind.__name__} cannot be saved, since it could not be restored: its class names "
            "no family of its own. Give it one, as in family = 'mine'."
        )
    extra = {field.name for field in fields(kind)} - {*model.values(), "terms"}
    if extra:
        raise InputError(
            f"A {kind.__name__} cannot be saved: its field {min(extra)!r} is not among its "
            "parameters, and would be lost."
        )
    return str(name)


def _arrays(fit: Fit) -> dict[str, np.ndarray]:
    """The fit's leaves, under their names in the file."""
    leaves: dict[str, Any] = fit.model.values() | fit.model.terms.values()
    leaves["turns"] = fit.turns or None
    if fit.unshrunk is not None:
        free = fit.unshrunk.values() | fit.unshrunk.terms.values()
        leaves |= {f"{UNSHRUNK}_{name}": value for name, value in free.items()}
    leaves |= {f"choice_{name}": getattr(fit.choice, name, None) for name in Choice._fields}
    leaves |= {f"check_{name}": getattr(fit.check, name, None) for name in FitCheck._fields}
    leaves |= {name: getattr(fit, name) for name in UNCHANGED}
    leaves |= {name: getattr(fit, f"{name}_code") for name in ("status", "method", "rule")}
    leaves |= {f"profile_{name}": getattr(fit.profile, name, None) for name in Profile._fields}
    leaves |= {f"known_{name}": value for name, value in fit.known._asdict().items()}
    return {name: np.array(leaf) for name, leaf in leaves.items() if leaf is not None}


def _describe(fit: Fit) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The fit's static fields for JSON, and the arrays of its grid and preprocessing."""
    labels = dict(vars(fit.labels))
    extras: dict[str, np.ndarray] = {}
    for name in ("grid", *PIPELINES):
        if labels[name] is not None:
            labels[name], arrays = labels[name].to_record()
            extras |= {f"{name}_{key}": array for key, array in arrays.items()}
    labels |= {name: labels[name] and labels[name].to_record() for name in ("season", "timeline")}
    description = {
        "family": _family_of(fit.model),
        "period": fit.model.period,
        "samples": fit.samples,
        "plain_dt": not hasattr(fit.dt, "dtype"),
        "settings": asdict(fit.settings),
        "labels": labels,
    }
    return description, extras


def _as_text(words: tuple[str, ...]) -> np.ndarray:
    """Words that UTF-8 can hold. The description keeps the exact ones."""
    return np.array([word.encode(errors="replace").decode().replace("\0", " ") for word in words])


def checksum(dataset: Any) -> str:
    """A digest of the contents, not of the bytes, so that it outlives a change of NetCDF format."""
    digest = hashlib.sha256(dataset.attrs["description"].encode())
    for name, variable in sorted(dataset.variables.items()):
        values = variable.values
        text = values.dtype.kind in "OUT"
        header = [name, values.shape, "text" if text else values.dtype.name, _flags(variable)]
        digest.update(json.dumps(header).encode())
        if text:
            digest.update(json.dumps(values.tolist()).encode())
        else:
            digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"


def _flags(variable: Any) -> dict[str, int]:
    meanings = variable.attrs.get("flag_meanings", "").split()
    return dict(zip(meanings, map(int, variable.attrs.get("flag_values", ())), strict=True))


def restore_fit(dataset: Any) -> Fit:
    """The fit in a Dataset, with NumPy arrays for leaves."""
    description = json.loads(dataset.attrs["description"])
    arrays = {name: variable.values for name, variable in dataset.data_vars.items()}
    for name, ours in FLAGS.items():
        theirs = _flags(dataset[name])
        cases = [arrays[name] == code for code in theirs.values()]
        arrays[name] = np.select(cases, [ours[word] for word in theirs]).astype(np.int32)

    if dataset.attrs["jaxlim_format"] == 1:  # which had two families, and no cycle
        description |= {"family": "colored" if "tau" in arrays else "white", "period": None}
    family = FAMILIES.get(description["family"])
    if family is None:
        raise FileError(
            f"The file holds a model of the family {description['family']!r}, which is unknown "
            "here. Import the module that defines it, and load the file again."
        )
    settings = description["settings"]
    labels = description["labels"]
    if isinstance(settings.get("quadratic"), list):
        settings["quadratic"] = tuple(map(tuple, settings["quadratic"]))
    sampling = settings.get("sampling")
    if sampling:
        sampling["taps"] = tuple(sampling["taps"])
        sampling["windows"] = tuple(Window(*ends) for ends in sampling.get("windows", ()))
        settings["sampling"] = Sampling(**sampling)
    labels["season"] = labels.get("season") and Cycle.from_record(labels["season"])
    labels["timeline"] = labels.get("timeline") and TimeAxis.from_record(labels["timeline"])
    labels["groups"] = tuple(map(tuple, labels.get("groups", ())))
    settings["stencils"] = tuple(Stencil(**stencil) for stencil in settings["stencils"])
    labels |= {name: tuple(labels[name]) for name in ("names", "units")}
    rebuilders: dict[str, Any] = {"grid": Layout} | dict.fromkeys(PIPELINES, Pipeline)
    for name, kind in rebuilders.items():
        if labels.get(name) is not None:
            labels[name] = kind.from_record(labels[name], _group(arrays, name))
    unshrunk = _group(arrays, UNSHRUNK)
    fit = Fit(
        _model(family, arrays, description["period"]),
        unshrunk=_model(family, unshrunk, description["period"]) if unshrunk else None,
        **{name: arrays.get(name) for name in UNCHANGED},  # type: ignore[arg-type]
        **{f"{name}_code": arrays[name] for name in ("status", "method", "rule")},
        profile=_table(Profile, arrays, "profile"),
        known=Known(**_group(arrays, "known")),
        samples=description["samples"],
        settings=Settings(**settings),
        labels=Labels(**labels),
        choice=_table(Choice, arrays, "choice"),
        check=_table(FitCheck, arrays, "check"),
        turns=tuple(arrays["turns"].tolist()) if "turns" in arrays else (),
    )
    return replace(fit, dt=float(fit.dt)) if description["plain_dt"] else fit


def _model(family: type[AbstractLIM], arrays: Mapping[str, Any], period: Any) -> AbstractLIM:
    values = {row.name: arrays[row.name] for row in family.parameters}
    terms = Terms(**{name: arrays.get(name) for name in TERMS if name not in values})
    return PeriodicLIM.of_parts(family.unchecked(**values, terms=terms), period)


def _table(kind: type, arrays: Mapping[str, Any], name: str) -> Any:
    """The named tuple whose fields were saved under a prefix, or None if there are none."""
    values = _group(arrays, name)
    return kind(**values) if values else None


def _group(arrays: Mapping[str, Any], name: str) -> dict[str, Any]:
    prefix = f"{name}_"
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}
