"""`confidence_intervals`, by a parametric bootstrap."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxlim import _arguments, limits
from jaxlim._jax.control import as_array, count_false, is_traced
from jaxlim._tables import format_table
from jaxlim.errors import FitWarning, InputError, warn
from jaxlim.fitting.result import Fit
from jaxlim.fitting.status import Status, among
from jaxlim.linalg.dense import Scalar
from jaxlim.models.lim import AbstractLIM, require_valid
from jaxlim.validation.bounds import Bounds, estimated_values, parameter_bounds
from jaxlim.validation.function_bounds import function_bounds
from jaxlim.validation.refits import Replicates, replicate

MAX_ROWS = 400  # that print
MOST_FAILED = 0.05  # of the refits


class Intervals(eqx.Module):
    """The result of `confidence_intervals`: `lower` and `upper` bounds at a `level`.

    Attributes:
        lower, upper: `Bounds`, or with `of=` whatever that function returns.
        level: the chance that an interval holds the true value.
        estimate: with `of=`, its value for the fit's own model. Else None.
    """

    lower: Any
    upper: Any
    level: Scalar
    estimate: Any = None
    replicates: Replicates | None = eqx.field(default=None, repr=False)

    @property
    def model(self) -> AbstractLIM:
        """The model of the fit that these are about."""
        return self._replicates.model

    @property
    def failed(self) -> Array:
        """How many refits failed, and so are left out."""
        return count_false(self._replicates.ok)

    def of(self, function: Callable[[AbstractLIM], Any]) -> "Intervals":
        """The intervals of a function of the model, from the same refits, which costs little.

        Returns:
            `Intervals`, as from `confidence_intervals(fit, key, of=function)`.

        Examples:
            >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
            >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
            >>> found = jl.confidence_intervals(jl.fit_white(x, dt=1), jax.random.key(1))
            >>> decay = found.of(lambda model: -1 / model.A[0, 0])
            >>> bool(decay.lower < 2 < decay.upper)
            True
        """
        _require_function(function)
        replicates = self._replicates
        level = self.level if is_traced(self.level) else float(self.level)
        ends = function_bounds(function, replicates, level)
        return Intervals(*ends, self.level, function(replicates.model), replicates)

    @property
    def _replicates(self) -> Replicates:
        return self.lower.replicates if self.replicates is None else self.replicates

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.level):
            return eqx.tree_pformat(self)
        replicates = self._replicates
        header = [f"{100 * float(self.level):.4g}% interval", "estimate", "lower", "upper"]
        rows = _parameter_rows(self) if isinstance(self.lower, Bounds) else _function_rows(self)
        lines = [format_table([header, *islice(rows, MAX_ROWS)])]
        more = sum(1 for _ in rows)
        if more:
            lines.append(f"... and {more} more")
        if replicates.unshrunk is not None:
            lines.append(
                "The estimates are shrunk and the intervals are not, so one may lie outside."
            )
        return "\n".join(lines)


def confidence_intervals(
    fit: Fit,
    key: Array,
    level: float = 0.95,
    *,
    of: Callable[[AbstractLIM], Any] | None = None,
    members: int = 400,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Intervals:
    """Intervals for each entry of each parameter, or for any function of the model.

    Records with the same length, missing cells and inputs are simulated, and fitted with the same
    options. The intervals assume that the model is of the right kind, and leave out the
    uncertainty of any preprocessing. Those of a shrunk fit rest on `fit.unshrunk`, so they hold
    for strong links too, and need not contain the shrunk estimate.

    Args:
        fit: from `fit_lim`, `fit_colored` or `fit_white`.
        key: a JAX random key.
        level: the chance that an interval holds the true value.
        of: a function that takes a model, and returns a number, an array or a dict of these. It
            may use NumPy, unless this call is traced.
        members: the number of simulated series.
        chunk_size, devices, progress: as for `monte_carlo`.

    Returns:
        `Intervals`, whose `lower` and `upper` have the model's parameters as attributes. With
        `of`, they have the shape of what that function returns.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> found = jl.confidence_intervals(jl.fit_white(x, dt=1), jax.random.key(1))
        >>> bool(found.lower.A[0, 0] < -0.5 < found.upper.A[0, 0])
        True
    """
    if not isinstance(fit, Fit):
        raise InputError(f"Intervals need a Fit, not a {type(fit).__name__}.")
    if fit.labels.groups:
        raise InputError("A decoupled model was not fitted, so take the intervals of its fit.")
    level = _arguments.fraction(level, "level")
    members = _arguments.whole(members, "members", 2)
    limits.check_members(members)
    require_valid(fit.model)
    size = sum(leaf.nbytes for leaf in jax.tree.leaves(fit.model))
    limits.check_bytes(members * size, "The refits", "Use fewer members.")
    if of is not None:
        _require_function(of)
        of(fit.model)  # so that a mistake in it shows before the long wait

    replicates = replicate(
        fit, key, members, chunk_size=chunk_size, devices=devices, progress=progress
    )
    unresolved = is_unresolved(fit)
    if not is_traced(replicates, level):
        _report(replicates, level, bool(unresolved))
    chance = as_array(level, fit.model.A.dtype)
    if of is not None:
        return Intervals(None, None, chance, replicates=replicates).of(of)
    return Intervals(*parameter_bounds(replicates, chance, unresolved), chance)


def is_unresolved(fit: Fit) -> Any:
    """Whether the model has a memory that the data could not tell from none."""
    unresolved = among(fit.status_code, (Status.TAU_UNRESOLVED,))
    if fit.choice is not None and any(row.is_memory for row in fit.model.parameters):
        return unresolved | fit.choice.white
    return unresolved


def _require_function(function: Any) -> None:
    if not callable(function):
        raise InputError(
            "of must be a function of the model, such as lambda model: model.A[0, 1], not a "
            f"{type(function).__name__}."
        )


def _report(replicates: Replicates, level: float, unresolved: bool) -> None:
    """Raise if there are no intervals, and warn if they are doubtful."""
    if unresolved:
        warn(
            "tau is not resolved, so the bootstrap cannot bound it: its interval is 0 to "
            "infinity. Those of A and Q hold only if the noise is nearly white.",
            FitWarning,
        )
    members = len(replicates.ok)
    failed = int(count_false(replicates.ok))
    if members - failed < 2:
        raise InputError("Nearly every refit failed: the record is too short for this model.")
    if failed > MOST_FAILED * members:
        warn(f"{failed} of {members} refits failed, so the intervals are rough.", FitWarning)
    elif members * (1 - level) < 2 - 1e-6:
        warn(f"{members} members are too few for the tails at level {level:g}.", FitWarning)


def _parameter_rows(found: Intervals) -> Iterator[list[str]]:
    """Numbers and vectors first, then the modes, and then the matrices."""
    model = found.model
    values = {row.name: value for row, value in estimated_values(model).items()}
    small = {name: value for name, value in model.values().items() if value.ndim < model.A.ndim}
    modes = model.modes()
    times = {"decay_times": modes.decay_times, "periods": modes.periods}
    for name, estimate in (small | times | values).items():
        ends = [np.asarray(getattr(end, name)) for end in (found.lower, found.upper)]
        shown = np.triu(ends[0] != ends[1]) if name == "quadratic" else True  # each term once
        yield from _entry_rows(name, [estimate, *ends], shown)


def _function_rows(found: Intervals) -> Iterator[list[str]]:
    estimates = jax.tree.leaves_with_path(found.estimate)
    ends = jax.tree.leaves(found.lower), jax.tree.leaves(found.upper)
    for (path, estimate), lower, upper in zip(estimates, *ends, strict=True):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "value"
        yield from _entry_rows(name, [estimate, lower, upper])


def _entry_rows(name: str, columns: list[Any], shown: Any = True) -> Iterator[list[str]]:
    arrays = [np.asarray(column, float) for column in columns]
    for index in np.argwhere(np.broadcast_to(shown, arrays[0].shape)).tolist():
        yield [f"{name}{index or ''}", *(f"{array[tuple(index)]:.4g}" for array in arrays)]
