"""`forecast_ensemble`: simulated futures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxlim import _arguments, limits
from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced
from jaxlim._jax.lengths import bucket, first_rows
from jaxlim._jax.product import mm
from jaxlim._jax.random import threefry_key
from jaxlim.encoding.checks import warn_if_out_of_season
from jaxlim.encoding.encode import encode
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.already_seen import AlreadySeen
from jaxlim.forecasting.horizon import Horizon
from jaxlim.forecasting.prediction import check_output, discarded_variance
from jaxlim.linalg.dense import cholesky, safe_sqrt
from jaxlim.models.lim import AbstractLIM
from jaxlim.simulation.members import map_members
from jaxlim.simulation.quadratic import QuadraticSteps
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.forced import padded
from jaxlim.statespace.offsets import Driven
from jaxlim.statespace.plans import LeadPlan
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import at_slot, over_phases, scan_leads
from jaxlim.statespace.system import Transition


def forecast_ensemble(
    fit: Fit | AbstractLIM,
    x: Any,
    leads: Any,
    key: Array,
    *,
    members: int,
    start: str = "history",
    dt: Any = None,
    original: bool = True,
    devices: Sequence[Any] | None = None,
    phase: float | None = None,
    index: Any = None,
    over: float | None = None,
    inputs: Any = None,
) -> Any:
    """Simulated futures from every time of `x`.

    The leads of one member and start lie on one path, which follows any inputs and quadratic
    terms. The arguments are those of `forecast`, but a mean `over` rows that the data lack is NaN.

    Returns:
        The values, `(members, time, lead, n)`.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> jl.forecast_ensemble(model, [2.0], [1, 2], jax.random.key(0), members=5, dt=1).shape
        (5, 1, 2, 1)
    """
    encoded = encode(
        fit, x, dt=dt, start=start, phase=phase, inputs=inputs, original=original, index=index
    )
    data = encoded.data
    output = encoded.output
    members = _arguments.whole(members, "members")
    limits.check_members(members)
    horizon = Horizon.of(encoded.rows, leads, over)
    check_output(encoded, horizon, copies=members)
    limits.check_bytes(4 * data.x.nbytes * data.model.n, "The filter", "Pass fewer times.")
    warn_if_out_of_season(encoded.labels, encoded.series, horizon.leads)
    already_seen = AlreadySeen.of(encoded, horizon)
    already_seen.warn_of_absent_forecasts(horizon, output)

    if horizon.steps is None:
        steps = len(horizon.leads)
        way: Any = encoded.rows.plan(horizon.leads, chained=True)
    else:
        steps = horizon.longest + 1
        way = horizon.weights().astype(data.x.dtype)
    futures = Futures(
        paths=_with_few_starts(_prepare(padded(data, steps), way), len(data.x)),
        matrix=None if output.expansion is None else output.expansion.matrix,
        discarded=np.nan_to_num(discarded_variance(output, horizon)[:-1]),
        count=np.int32(len(data.x)),
        key=threefry_key(_arguments.random_key(key)),
    )
    rows = len(futures.paths.starts.means)
    values = steps * data.model.n + len(horizon.leads) * len(output.layout.names)
    member_bytes = 4 * rows * values * data.x.dtype.itemsize
    paths = map_members(_member, futures, members, member_bytes=member_bytes, devices=devices)

    paths = (paths if is_traced(paths) else np.asarray(paths))[:, : len(data.x)]
    paths = horizon.restore(output, already_seen.completed(paths))
    return output.label(paths, ("member", "time", "lead"), horizon.leads)


def _with_few_starts(paths: "Leaps | RowByRow", count: int) -> "Leaps | RowByRow":
    """With less padding after the `count` true starts, since every member pays for each."""
    size = min(bucket(count, fine=True), 1 << (count - 1).bit_length())
    starts = paths.starts
    means, roots, slots = first_rows((starts.means, starts.roots, starts.slots), size)
    return replace(paths, starts=starts._replace(means=means, roots=roots, slots=slots))


class Starts(NamedTuple):
    """The law of the state at each row, and how a row is read from a state."""

    means: Float[Array, "time d"]
    roots: Float[Array, "time d d"]
    slots: Int[Array, " time"]
    scale: Float[Array, " n"]
    measurement_std: Float[Array, " n"]


class Leaps(eqx.Module):
    """Paths of a linear model, with one exact step from each lead to the next."""

    starts: Starts
    propagators: Float[Array, "lead slot d d"]
    roots: Float[Array, "lead slot d d"]
    rank: Int[Array, " lead"]

    def __call__(self, z: Array, path_key: Array, error_key: Array, count: Array) -> Array:
        starts = self.starts
        n = len(starts.scale)

        def times(matrices: Array, rows: Array) -> Array:
            """Each row, times the matrix of its slot."""
            if len(matrices) == 1:
                return mm(rows, matrices[0].T)
            return jax.vmap(mm)(matrices[starts.slots], rows)

        def advance(z: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            propagator, root, key = step
            z = times(propagator, z) + times(root, _normal(key, z))
            return z, z[:, :n] * starts.scale[None, :]

        keys = jax.random.split(path_key, len(self.rank))
        x = lax.scan(advance, z, (self.propagators, self.roots, keys))[1]
        # The errors are those that a record of `count` rows has, however far it is padded.
        places = count * np.arange(len(x), dtype=np.int32)[:, None]
        places = places + np.arange(len(z), dtype=np.int32)[None, :]
        errors = _normal(error_key, x).reshape(-1, n)[places]
        x += starts.measurement_std[None, None, :] * errors
        return x[self.rank].swapaxes(0, 1)


class LinearSteps(NamedTuple):
    """The random step of a linear model from a row to the next, in the form of `QuadraticSteps`."""

    driven: Driven
    roots: Float[Array, "slot d d"]

    @property
    def draws(self) -> int:
        """How many unit normals a step takes."""
        return self.roots.shape[-1]

    def advance(self, state: Array, drawn: Array, row: Array, slot: Array) -> Array:
        """The state at the next row."""
        later = mm(at_slot(self.driven.sampled.steps.propagator, slot), state)
        later += mm(at_slot(self.roots, slot), drawn)
        offset = self.driven.input_offset(row, slot)
        return later if offset is None else later + offset


class RowByRow(eqx.Module):
    """Paths through every row up to the last lead, which are then weighted for each lead."""

    starts: Starts
    steps: LinearSteps | QuadraticSteps
    weights: Float[Array, "lead step+1"]
    sampling: Sampling = eqx.field(static=True)

    def __call__(self, z: Array, path_key: Array, error_key: Array, count: Array) -> Array:
        starts = self.starts
        n = len(starts.scale)
        rows = jnp.arange(len(z), dtype=jnp.int32)
        numbers = np.arange(self.weights.shape[1] - 1, dtype=np.int32)

        def advance(z: Array, step: tuple[Any, Any, Any]) -> tuple[Array, Array]:
            number, slots, key = step
            drawn = jax.random.normal(key, (len(z), self.steps.draws), z.dtype)
            z = jax.vmap(self.steps.advance)(z, drawn, rows + number, slots[starts.slots])
            return z, z[:, :n]

        keys = jax.random.split(path_key, len(numbers))
        later = lax.scan(advance, z, (numbers, self.sampling.ahead(numbers), keys))[1]
        x = jnp.concatenate([z[None, :, :n], later]).swapaxes(0, 1) * starts.scale[None, None, :]
        x += starts.measurement_std[None, None, :] * _normal(error_key, x)
        return jax.vmap(lambda path: mm(self.weights, path))(x)


class Futures(NamedTuple):
    """All that a member needs.

    Attributes:
        paths: from the states at the starts to the model's variables at each lead.
        matrix: the map from those to the user's columns; None for the identity.
        discarded: the variance that EOFs leave out of each column, at each lead.
        count: the number of rows before any padding.
        key: that of the ensemble.
    """

    paths: Leaps | RowByRow
    matrix: Float[Array, "m n"] | None
    discarded: Float[Any, "lead m"]
    count: Any
    key: Array


@program
def _prepare(data: ModelAndData, way: LeadPlan | Array) -> Leaps | RowByRow:
    """Filter the series, and find the steps: by a plan of the leads, or row by row for weights."""
    sampled = data.sampled()
    means, roots = data.filter(sampled, lambda belief: (belief.mean, cholesky(belief.covariance)))
    measurement_std = safe_sqrt(data.measurement_variance)
    starts = Starts(means, roots, jnp.asarray(data.slots), sampled.scale, measurement_std)

    def with_root(step: Transition) -> tuple[Array, Array]:
        return step.propagator, over_phases(cholesky)(step.noise)

    if isinstance(way, LeadPlan):
        system = data.model.system()
        propagators, noise_roots = scan_leads(
            system, data.dt, data.sampling, way, with_root, cumulative=False
        )
        return Leaps(starts, propagators, noise_roots, way.rank)
    steps: LinearSteps | QuadraticSteps
    if data.model.terms.quadratic is None:
        steps = LinearSteps(data.driven(sampled), with_root(sampled.steps)[1])
    else:
        steps = QuadraticSteps.of(data.model, sampled, data.dt, data.sampling, data.inputs)
    return RowByRow(starts, steps, way, data.sampling)


def _member(futures: Futures, index: Array) -> Float[Array, "time lead m"]:
    """One simulated future from each time. It is one path, whatever the order of the leads."""
    keys = jax.random.split(jax.random.fold_in(futures.key, index), 4)
    start_key, path_key, error_key, rest_key = keys
    starts = futures.paths.starts
    z = starts.means + jax.vmap(mm)(starts.roots, _normal(start_key, starts.means))
    x = futures.paths(z, path_key, error_key, futures.count)
    if futures.matrix is None:
        return x
    x = mm(x, futures.matrix.T)
    return x + safe_sqrt(futures.discarded)[None] * _normal(rest_key, x)


def _normal(key: Array, like: Array) -> Array:
    return jax.random.normal(key, like.shape, like.dtype)
