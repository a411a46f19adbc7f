"""`surrogates`: new records like the fitted one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim import _arguments, limits
from jaxlim._jax.control import as_array, is_traced
from jaxlim._jax.lengths import first_rows
from jaxlim._jax.product import mm
from jaxlim._jax.random import member_key
from jaxlim.encoding.expansion import Discarded
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.encoding.output import Output
from jaxlim.encoding.unobserved import like_record
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.fitting.result import Fit
from jaxlim.linalg.dense import safe_sqrt
from jaxlim.simulation.members import map_members
from jaxlim.simulation.simulate import Simulation

REMEDY = "Use fewer members, a shorter duration, or index=."


class Recipe(NamedTuple):
    """All that decides the anomalies of a member."""

    simulation: Simulation
    measurement_variance: Float[Array, " n"]
    expansion: Float[Array, "m n"] | None  # from the model's variables to the data's
    discarded: Discarded | None


def surrogates(
    fit: Fit,
    key: Array,
    *,
    members: int,
    duration: float | None = None,
    inputs: Any = None,
    index: Any = None,
    original: bool = True,
    devices: Sequence[Any] | None = None,
) -> Any:
    """New records like the fitted one, in its variables and units, and from its first date.

    Each variable is sampled as it was in the record. They follow any inputs and quadratic terms,
    and have the record's measurement noise, its mean cycle and any trend that the preprocessing
    removed. What EOFs discarded is added as noise that has its covariance in space, and its memory
    from one row to the next. They lack the record's gaps, and are NaN only where the mean cycle is
    unknown. A member depends on the key and its index alone.

    Args:
        fit: a `Fit`. For a bare model, use `simulate`.
        key: a JAX random key.
        members: the number of records.
        duration: the time from the first row to the last, as for `simulate`. By default that of
            the fitted record, or of its first run.
        inputs: for a forced fit, those that drive the records. By default the fitted record's.
        index, original: as for `forecast`.
        devices: the devices that share the members. Default all.

    Returns:
        The records, `(member, time, n)`, or for labelled data in xarray, on the data's grid.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> jl.surrogates(jl.fit_white(x + 20, dt=1), jax.random.key(1), members=3).shape
        (3, 1000, 1)
    """
    if not isinstance(fit, Fit):
        raise InputError(
            f"Surrogates are like a fitted record, so they need a Fit, not a {type(fit).__name__}. "
            "For a model, use jaxlim.simulate."
        )
    members = _arguments.whole(members, "members")
    limits.check_members(members)
    count = _row_count(fit, duration)
    dtype = fit.model.A.dtype
    limits.check_bytes(members * count * fit.model.n * dtype.itemsize, "The surrogates", REMEDY)
    output = like_record(fit, count, inputs=inputs, original=original, index=index)
    columns = len(output.layout.names)
    limits.check_bytes(members * count * columns * dtype.itemsize, "The surrogates", REMEDY)

    data = output.rows.model_and_data()
    simulation = Simulation(
        data.model, _arguments.random_key(key), data.dt, count, inputs=data.inputs
    )
    simulation = simulation.sampled_as(data.sampling, output.rows.turns).padded(members)
    expansion = None if output.expansion is None else output.expansion.matrix
    discarded = _discarded(output)
    width = 3 * columns + (0 if discarded is None else 6 * len(discarded.memory))
    records = map_members(
        _surrogate,
        Recipe(simulation, data.measurement_variance, expansion, discarded),
        members,
        member_bytes=simulation.member_bytes + simulation.samples * width * dtype.itemsize,
        devices=devices,
    )
    return output.label(output.restore(first_rows(records, count, axis=1)), ("member", "time"))


def _row_count(fit: Fit, duration: float | None) -> int:
    timeline = model_and_labels(fit)[1].timeline
    if duration is None:
        return timeline.rows if timeline else fit.samples
    step = timeline.dt if timeline and is_traced(fit.dt) else None
    return _arguments.multiple(duration, step or fit.dt, "duration") + 1


def _discarded(output: Output) -> Discarded | None:
    """What EOFs left out of the output, in the model's precision."""
    found = output.discarded()
    if found is None or output.pipeline is None:
        return None
    if output.pipeline.discarded_memory is None and output.pipeline.discarded_variance.any():
        warn(
            "This fit was saved without the memory of what its EOFs discard, so its surrogates "
            "change too much from row to row. Fit the data again.",
            DataWarning,
        )
        if output.weights is not None:  # one white noise is then all that an index needs
            variance = np.square(found.factor).sum(0) + found.rest
            found = Discarded(found.factor[:0], found.memory[:0], variance)
    return jax.tree.map(lambda part: as_array(part, output.rows.fitted.dtype), found)


def _surrogate(recipe: Recipe, index: Array) -> Float[Array, "time m"]:
    """One member's anomalies."""
    x = recipe.simulation.path(index)
    keys = jax.random.split(member_key(recipe.simulation.key, index), 3)

    def normal(key: Array, columns: int) -> Array:
        return jax.random.normal(key, (len(x), columns), x.dtype)

    x += safe_sqrt(recipe.measurement_variance)[None, :] * normal(keys[0], x.shape[1])
    if recipe.expansion is not None:
        x = mm(x, recipe.expansion.T)
    if recipe.discarded is None:
        return x
    factor, memory, rest = map(jnp.asarray, recipe.discarded)
    if len(memory):
        x += mm(_reddened(normal(keys[1], len(memory)), memory), factor)
    return x + safe_sqrt(rest)[None, :] * normal(keys[2], len(rest))


def _reddened(white: Float[Array, "time r"], memory: Float[Array, " r"]) -> Float[Array, "time r"]:
    """Autoregressions of variance 1, whose successive values have the correlation `memory`."""

    def joined(early: tuple[Array, Array], late: tuple[Array, Array]) -> tuple[Array, Array]:
        """Two stretches as one. Each is the share of the past that it keeps, and what it adds."""
        return early[0] * late[0], late[0] * early[1] + late[1]

    kicks = white.at[1:].multiply(safe_sqrt(1 - memory**2)[None, :])
    return lax.associative_scan(joined, (jnp.broadcast_to(memory, white.shape), kicks))[1]
