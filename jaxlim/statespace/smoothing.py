"""The law of a model's rows at each time, given a whole record: the Kalman smoother, set up.

The state is the model's own, followed by any sums that the readings need. Each sum gathers the
means of `x` over the steps since it was opened, so series that share a window share a sum.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxlim import limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import namespace, take
from jaxlim._jax.lengths import bucket
from jaxlim._jax.product import mm
from jaxlim.statespace.filtering import ModelAndData, Row
from jaxlim.statespace.kalman import Gaussian, Observation, Revision, Step, smooth
from jaxlim.statespace.offsets import first_interval, held_gains
from jaxlim.statespace.plans import plan_steps
from jaxlim.statespace.steps import SampledSystem, at_slot, observed, transitions
from jaxlim.statespace.system import LinearSystem

# The blocks of `n` columns in a design: the row, `x` at the last instant of the row, and the sums.
ROW, INSTANT, FIRST_SUM = range(3)


class Readings(NamedTuple):
    """At each time `values = design @ blocks + noise`, of which only the entries `seen` count.

    Attributes:
        design: in the units of the data. It may stop after any block.
        noise: the covariance of the errors, beside what the model's measurement noise gives them.
        opened: which sums start afresh with the step to the next time; None if there are none.
    """

    values: Float[Any, "time r"]
    seen: Bool[Any, "time r"]
    design: Float[Any, "time r blocks*n"]
    noise: Float[Any, "time r r"]
    opened: Bool[Any, "time sum"] | None = None


class Smoothed(NamedTuple):
    """The smoother at each time, in the model's variables and units.

    Anything else whose covariance with the noise of that time's readings is `c` has its mean moved
    by `c score`, and its variance lowered by `c information cᵀ`. Its error then has the covariance
    `-gain cᵀ` with that of the row.

    `strain` is, for the whole record, how many times smaller than its usual size the variance of a
    reading ever is, given the others. It is near `1 / eps` if readings repeat one another exactly.
    """

    mean: Float[Any, "time n"]
    covariance: Float[Any, "time n n"]
    forcing: Float[Any, "time n"]
    score: Float[Any, "time r"]
    information: Float[Any, "time r r"]
    gain: Float[Any, "time n r"]
    strain: Any


def smooth_rows(data: ModelAndData, readings: Readings | None = None, first: int = 0) -> Smoothed:
    """Smooth the rows of the data, or else `readings`, which begin at the row `first`.

    Readings may begin before the data and end after them. The arrays of the result are NumPy's,
    unless they are traced.
    """
    count = len(data.x)
    # A mean is complete only at the end of its interval, so its forcing is an earlier step's.
    early = math.floor(data.sampling.delay + 0.5)
    before = max(early, -first, 0)
    end = max(count, count - early, first + (0 if readings is None else len(readings.values)))
    size = bucket(before + end, fine=True)
    _check_memory(data, readings, size)

    if readings is not None:
        readings = jax.tree.map(lambda a: _placed(a, before + first, size, 0), readings)
    found = _smooth(_extended(data, before, size), readings)
    found = jax.tree.map(namespace(found).asarray, found)
    return take(found, slice(before, before + count))._replace(
        forcing=found.forcing[before - early :][:count], strain=found.strain.max()
    )


def _check_memory(data: ModelAndData, readings: Readings | None, size: int) -> None:
    n = data.model.n
    state = data.sampling.sums(n) + (2 + _count_sums(readings)) * n
    read = n if readings is None else readings.values.shape[1]
    limits.check_bytes(
        size * 2 * (state + read) ** 2 * data.x.dtype.itemsize,
        "The smoother's covariances",
        "Take the record in overlapping pieces.",
    )


def _count_sums(readings: Readings | None) -> int:
    return 0 if readings is None or readings.opened is None else readings.opened.shape[1]


def _placed(array: Any, before: int, size: int, fill: Any) -> Any:
    """`array` among so many rows of `fill`, with `before` of them in front."""
    widths = [(before, size - before - len(array))] + [(0, 0)] * (array.ndim - 1)
    xp = namespace(array)
    return xp.pad(xp.asarray(array), widths, constant_values=fill)


def _extended(data: ModelAndData, before: int, size: int) -> ModelAndData:
    """The data as `size` rows, which begin so many rows earlier. The new rows are gaps."""
    rows = np.arange(size) - before
    nearest = np.clip(rows, 0, len(data.x) - 1)
    sampling = data.sampling
    slots = namespace(data.slots).asarray(data.slots)[nearest]
    moves = np.floor((rows - nearest) / (sampling.spacing or math.inf) + 0.5).astype(np.int32)
    inputs = data.inputs
    if inputs is not None:
        reach = np.arange(size + max(first_interval(sampling), 0) + 1) - before
        inputs = namespace(inputs).asarray(inputs)[np.clip(reach, 0, len(inputs) - 1)]
    x = _placed(data.x, before, size, np.nan)
    return replace(data, x=x, slots=(slots + moves) % sampling.slots, inputs=inputs)


def _with_integrals(system: LinearSystem, dt: Array, *, mean: bool) -> LinearSystem:
    """The system, followed by the integral of its forcing and, if asked for, the mean of `x`."""
    n = system.n
    size = system.drift.shape[-1]
    dtype = system.drift.dtype
    copy = np.vstack([np.eye(size), np.eye(n, size), np.zeros((n * mean, size))]).astype(dtype)
    acts = np.ones((len(copy), len(copy)), bool)
    acts[size:, :n] = False  # the forcing is dx/dt less A x
    gather = np.zeros(acts.shape, dtype)
    gather[size + n :, :n] = np.eye(n * mean, n)
    copies = jnp.asarray(copy)

    def longer(drift: Array, noise: Array) -> tuple[Array, Array]:
        drift = jnp.pad(mm(copies, drift), [(0, 0), (0, len(copy) - size)])
        return jnp.where(acts, drift, 0) + gather / dt, mm(copies, noise, copies.T)

    each = jax.vmap(longer) if system.drift.ndim > 2 else longer
    return LinearSystem(*each(system.drift, system.noise), system.scale)


def _observation(
    data: ModelAndData, sampled: SampledSystem, reading: Readings, size: int
) -> tuple[Observation, Array]:
    """A reading of a state of so many entries, with each value in a unit of about its size."""
    n = sampled.n
    instant = data.sampling.sums(n)
    width = reading.design.shape[1]
    columns = np.r_[:n, instant : instant + n, sampled.covariance.shape[-1] : size][:width]
    design = reading.design * jnp.tile(sampled.scale, width // n)[None, :]
    of_row = reading.design[:, :n]
    noise = reading.noise + mm(of_row * data.measurement_variance[None, :], of_row.T)

    unit = lax.stop_gradient(jnp.abs(design).max(1) + jnp.sqrt(jnp.abs(jnp.diagonal(noise))))
    unit = jnp.where(reading.seen & (unit > 0), unit, 1)
    operator = mm(design / unit[:, None], np.eye(size, dtype=design.dtype)[columns])
    noise = noise / unit[:, None] / unit[None, :]
    return Observation(reading.values / unit, operator, noise, reading.seen), unit


@program
def _smooth(data: ModelAndData, readings: Readings | None) -> Smoothed:
    sampled = data.sampled()
    driven = data.driven(sampled)
    n = sampled.n
    scale = sampled.scale
    d = sampled.covariance.shape[-1]
    sums = _count_sums(readings)

    system = _with_integrals(data.model.system(), data.dt, mean=sums > 0)
    plan = plan_steps(data.sampling, system.parts)
    steps = take(transitions(system, data.dt, data.sampling, plan), plan.index[0])
    gains = None if driven.holding is None else held_gains(system, data.dt, data.sampling)
    # Where each entry of the state stands in those steps. All the sums gain the same mean.
    entries = np.r_[:d, np.tile(np.arange(d + n, d + 2 * n), sums)]
    forcing = slice(d, d + n)

    def step(time: tuple[Row, Readings | None], belief: Gaussian) -> Step:
        row, reading = time
        longer = at_slot(steps, row.slot)
        propagator = take(longer.propagator[:, :d], entries)
        if reading is not None and reading.opened is not None:
            kept = jnp.repeat(~reading.opened, n).astype(scale.dtype)
            propagator = jnp.hstack([propagator, jnp.pad(jnp.diag(kept), [(d, 0), (0, 0)])])
        offset = None
        if gains is not None:
            own = Gaussian(belief.mean[:d], belief.covariance[:d, :d])
            offset = driven.offset(at_slot(gains, row.slot), row.number, row.slot, own)[entries]
        return Step(propagator, offset, take(take(longer.noise, entries).T, entries))

    def observe(time: tuple[Row, Readings | None]) -> tuple[Observation, Array]:
        row, reading = time
        if reading is None:
            return data.observation(sampled, row), scale
        return _observation(data, sampled, reading, len(entries))

    def read(time: tuple[Row, Readings | None], revision: Revision) -> Smoothed:
        belief, update, here, ahead, surprise = revision
        observation, unit = observe(time)
        longer = at_slot(steps, time[0].slot)
        integral = mm(longer.propagator[forcing, :d], belief.mean[:d])
        integral += mm(ahead.score, take(longer.noise[:, forcing], entries))
        precision = observation.masked(observation.masked(update.precision).T)
        information = precision + mm(update.gain.T, here.information, update.gain)
        revised = mm(update.belief.covariance[:n], here.information, update.gain)
        return Smoothed(
            mean=scale * belief.mean[:n],
            covariance=observed(belief.covariance, scale),
            forcing=scale * integral / data.dt,
            score=surprise / unit,
            information=information / jnp.outer(unit, unit),
            gain=(update.gain[:n] - revised) * jnp.outer(scale, 1 / unit),
            strain=jnp.abs(jnp.diagonal(precision)).max(),
        )

    rows = data.rows()
    start = jax.tree.map(lambda a: jnp.pad(a, (0, sums * n)), driven.start(rows.slot[0]))
    return smooth(step, lambda time: observe(time)[0], start, (rows, readings), read)
