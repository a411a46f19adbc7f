"""The kernel of a forecast: the filter's belief at each row, carried on to each lead.

Everything here is an anomaly of the model's own variables, unless a `matrix` maps it to others.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.compile import program, rehearsed
from jaxlim._jax.control import is_traced
from jaxlim._jax.product import mm
from jaxlim.linalg.dense import sym
from jaxlim.statespace.filtering import FilteredRow, ModelAndData
from jaxlim.statespace.forced import padded
from jaxlim.statespace.kalman import Gaussian, predict
from jaxlim.statespace.plans import LeadPlan
from jaxlim.statespace.steps import SampledSystem, at_slot, observed, over_phases, scan_leads
from jaxlim.statespace.system import Transition

T = TypeVar("T")
STARTS_AT_ONCE = 256  # that are stepped side by side


class Reach(NamedTuple):
    """The way from a row to the leads. It has a `plan`, or `weights`, or both.

    Attributes:
        plan: for forecasts of single rows, the stretches of time that lead to each.
        weights: that of the start and of each row after it, for means and for steps with offsets.
        window: for forecasts of means, the weights of one mean that lies wholly after the start.
    """

    plan: LeadPlan | None
    weights: Float[Any, "lead step+1"] | None = None
    window: Float[Any, "1 over+1"] | None = None


class Moments(NamedTuple):
    """Forecasts from every row, of the rows that have not been seen.

    Attributes:
        mean: `(time, lead, n)`.
        spread: the variances `(time, lead, m)`, or the covariances `(time, lead, n, n)`.
        now: the filter's mean of the row at the start.
    """

    mean: Float[Array, "time lead n"]
    spread: Any
    now: Float[Any, "time n"]


class Tables(NamedTuple):
    """What does not depend on the series.

    Attributes:
        sampled: the step from each row to the next.
        leads: from the state at a row in each slot to what is forecast, in the units of the data
            and with any measurement noise: `(slot, lead, n, ...)`.
        climate: the stationary covariance of what is forecast, if it ends in each slot.
    """

    sampled: SampledSystem
    leads: Transition
    climate: Float[Array, "slot n n"]


def forecast_moments(
    data: ModelAndData, reach: Reach, matrix: Any = None, *, full: bool = False
) -> tuple[Moments, Tables]:
    """The forecasts from every row: with covariances if `full`, else variances of `matrix x`."""
    steps = 0 if reach.weights is None else reach.weights.shape[1]
    found, tables = _forecast(without_rows(data), padded(data, steps), reach, matrix, full)
    return unpadded(found, len(data.x)), tables


def unpadded(tree: T, count: int) -> T:
    """The first rows of each array: in NumPy, unless they are traced."""
    return jax.tree.map(lambda a: (a if is_traced(a) else np.asarray(a))[:count], tree)


def without_rows(data: ModelAndData) -> ModelAndData:
    """The model and its sampling alone, for a program that serves any series."""
    x: Any = np.zeros((0, data.x.shape[1]), data.x.dtype)
    return replace(data, x=x, slots=np.zeros(0, np.int32), inputs=None, start="history")


@rehearsed
def _forecast(
    rowless: ModelAndData, data: ModelAndData, reach: Reach, matrix: Any, full: bool
) -> tuple[Moments, Tables]:
    tables = tables_of(rowless, reach)
    return _from_each_row(data, tables, reach.weights, matrix, full), tables


@program(share="minor")
def tables_of(data: ModelAndData, reach: Reach) -> Tables:
    """The model's steps, and where they lead."""
    sampled = data.sampled()
    if reach.plan is not None:
        climate = observed(sampled.covariance, sampled.scale)
        climate += jnp.diag(data.measurement_variance)[None]
        return Tables(sampled, _to_rows(data, reach.plan), climate)

    assert reach.weights is not None and reach.window is not None
    window = jax.tree.map(lambda a: a[:, 0], _to_means(data, sampled, reach.window))
    by_start = over_phases(Transition.advance)(window, sampled.covariance)
    climate = by_start[data.sampling.ahead(1 - reach.window.shape[1])]
    return Tables(sampled, _to_means(data, sampled, reach.weights), climate)


def _to_rows(data: ModelAndData, plan: LeadPlan) -> Transition:
    """From the state at a row in each slot to the row at each lead."""
    system = data.model.system()

    def read(total: Transition) -> Transition:
        propagator = total.propagator[:, : system.n] * system.scale[None, :, None]
        noise = observed(total.noise, system.scale) + jnp.diag(data.measurement_variance)[None]
        return Transition(propagator, noise)

    found = scan_leads(system, data.dt, data.sampling, plan, read)
    return jax.tree.map(lambda a: a[plan.rank].swapaxes(0, 1), found)


def _to_means(data: ModelAndData, sampled: SampledSystem, weights: Array) -> Transition:
    """From the state at a row in each slot to weighted sums of the rows after it.

    It works backwards from the last row, so that each step's noise counts with its whole effect.
    """
    n = sampled.n
    size = sampled.covariance.shape[-1]
    row = sampled.scale[:, None] * jnp.eye(n, size, dtype=sampled.scale.dtype)
    error = jnp.diag(data.measurement_variance)

    def retreat(later: Transition, place: tuple[Array, Array]) -> tuple[Transition, None]:
        weight, slot = place
        effect = Transition(later.propagator + weight * row, later.noise + weight**2 * error)
        return at_slot(sampled.steps, slot).then(effect), None

    def to_sum(weights: Array, slots: Array) -> Transition:
        nothing = Transition(jnp.zeros_like(row), jnp.zeros_like(error))
        return lax.scan(retreat, nothing, (weights[1:], slots), reverse=True)[0]

    slots = data.sampling.ahead(np.arange(weights.shape[1] - 1)).T
    return jax.vmap(jax.vmap(to_sum, (0, None)), (None, 0))(weights, jnp.asarray(slots))


@program(static="full")
def _from_each_row(
    data: ModelAndData, tables: Tables, weights: Array | None, matrix: Array | None, full: bool
) -> Moments:
    scale = tables.sampled.scale

    def spread_at(belief: FilteredRow) -> Array:
        G, noise = at_slot(tables.leads, belief.slot)
        moved = mm(G.reshape(-1, G.shape[-1]), belief.covariance).reshape(G.shape)
        if matrix is None and not full:
            return (moved * G).sum(2) + jnp.diagonal(noise, axis1=1, axis2=2)
        covariance = sym(jax.vmap(mm)(moved, G.mT) + noise)
        if matrix is None or full:
            return covariance
        return jax.vmap(lambda C: (mm(matrix, C) * matrix).sum(1))(covariance)

    def in_one_leap(belief: FilteredRow) -> Moments:
        G = at_slot(tables.leads.propagator, belief.slot)
        mean = mm(G.reshape(-1, G.shape[-1]), belief.mean).reshape(G.shape[:2])
        return Moments(mean, spread_at(belief), scale * belief.mean[: len(scale)])

    if weights is None:  # with no `over`, inputs or quadratic terms, the table gives the mean too
        return data.filter(tables.sampled, in_one_leap)
    beliefs, spread = data.filter(tables.sampled, lambda belief: (belief, spread_at(belief)))
    path = _paths(data, tables.sampled, beliefs, weights.shape[1] - 1)
    return Moments(jax.vmap(lambda rows: mm(weights, rows))(path), spread, path[:, 0])


def _paths(data: ModelAndData, sampled: SampledSystem, beliefs: FilteredRow, steps: int) -> Array:
    """The expected rows from each start on, with the offsets of inputs and quadratic terms."""
    driven = data.driven(sampled)
    slots_after = jnp.asarray(data.sampling.ahead(np.arange(steps)).T)

    def advance(law: Gaussian, place: tuple[Array, Array]) -> tuple[Gaussian, Array]:
        row, slot = place
        later = predict(law, driven.step(row, slot, law))
        return later, later.mean[: sampled.n]

    def follow(belief: FilteredRow) -> Array:
        rows = belief.row + jnp.arange(steps, dtype=belief.row.dtype)
        start = Gaussian(belief.mean, belief.covariance)
        later = lax.scan(advance, start, (rows, at_slot(slots_after, belief.slot)))[1]
        return jnp.vstack([belief.mean[: sampled.n], later]) * sampled.scale[None, :]

    if len(data.x) <= STARTS_AT_ONCE:
        return jax.vmap(follow)(beliefs)
    return lax.map(follow, beliefs, batch_size=STARTS_AT_ONCE)
