"""A model as a record sees it: one exact step from each row to the next.

The step already holds the averaging and the cycle, so the filter, forecasts, simulation and the
likelihood need know of neither. For means, the state is `(y, r, z)`. The row itself is `y`, the
sums `r` are what later rows of a running mean have gathered so far, and `z` is the system's state.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.control import select, take
from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix, Scalar, sym
from jaxlim.linalg.lyapunov import solve_stein
from jaxlim.statespace.plans import LeadPlan, Plan, plan_steps
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.system import LinearSystem, Transition

Flow = Callable[[LinearSystem, Scalar], Transition]


def over_phases(function: Callable[..., Any]) -> Callable[..., Any]:
    """`vmap`, which for a single phase leaves the program of a stationary model unbatched."""

    def mapped(*arguments: Any) -> Any:
        if len(jax.tree.leaves(arguments)[0]) > 1:
            return jax.vmap(function)(*arguments)
        return jax.tree.map(lambda a: a[None], function(*take(arguments, 0)))

    return mapped


def at_slot(table: Any, slot: Any) -> Any:
    """The entries of a table by phase. A stationary model's need no lookup."""
    return jax.tree.map(lambda a: jnp.asarray(a)[slot if len(a) > 1 else 0], table)


def picked(table: Any, slot: Array) -> Any:
    """`at_slot` for a short table, as a product. Its derivative is then one too, and no loop."""

    def pick(a: Array) -> Array:
        chosen = (jnp.arange(len(a), dtype=slot.dtype) == slot).astype(a.dtype)
        return mm(chosen, a.reshape(len(a), -1)).reshape(a.shape[1:])

    return jax.tree.map(lambda a: pick(a) if len(a) > 1 else a[0], table)


def observed(moment: Array, scale: Float[Array, " n"]) -> Array:
    """Second moments of the state, on the last two axes, as those of the rows."""
    block = moment[..., : len(scale), : len(scale)]
    return block * jnp.broadcast_to(jnp.outer(scale, scale), block.shape)


class SampledSystem(NamedTuple):
    """`state ← steps[slot] state + noise`, observed as `scale * state[:n]`.

    Attributes:
        steps: from a row in each slot of the cycle to the next row. One slot if there is no cycle.
        covariance: the stationary covariance of the state at a row in each slot.
        scale: the units of the state.
    """

    steps: Transition
    covariance: Float[Array, "slot d d"]
    scale: Float[Array, " n"]

    @property
    def n(self) -> int:
        """The number of observed variables."""
        return len(self.scale)

    def correlation(self, sampling: Sampling, lags: int) -> Float[Array, "lags+1 slot n n"]:
        """`<y[t + k] y[t]ᵀ>` for `k` in `0..lags`, and `t` in each slot."""

        def advance(moment: Array, slots: Array) -> tuple[Array, Array]:
            later = over_phases(mm)(self.steps.propagator[slots], moment)
            return later, observed(moment, self.scale)

        start = self.covariance[..., : self.n]
        return lax.scan(advance, start, jnp.asarray(sampling.ahead(np.arange(lags + 1))))[1]


def sample_system(
    system: LinearSystem, dt: Scalar | float, sampling: Sampling, flow: Flow = LinearSystem.step
) -> SampledSystem:
    """The system at the rows of a record. `flow` gives its transition over a time."""
    d = system.drift.shape[-1]
    plan = plan_steps(sampling, system.parts)
    table = transitions(system, dt, sampling, plan, flow)
    steps = take(table, plan.index[0])
    if sampling.length:
        bridges = take(table, plan.index[1])
        covariance = cycle_covariance(jax.tree.map(lambda a: a[:, -d:, -d:], bridges))
    else:
        covariance = system.covariance()[None]
    if sampling.intervals:
        front = (sampling.sums(system.n), 0)
        covariance = lax.fori_loop(
            0,
            sampling.intervals,
            lambda _, C: take(over_phases(Transition.advance)(steps, C), sampling.ahead(-1)),
            jnp.pad(covariance, [(0, 0), front, front]),
        )
    return SampledSystem(steps, covariance, system.scale)


def transitions(
    system: LinearSystem,
    dt: Scalar | float,
    sampling: Sampling,
    plan: Plan,
    flow: Flow = LinearSystem.step,
) -> Transition:
    """The transition over each stretch of a plan. Look them up with `plan.index`."""
    n = system.n
    dtype = system.drift.dtype
    whole = system.drift, system.noise

    def over_piece(
        part: tuple[Matrix, Matrix] | None, duration: Scalar, weight: Array
    ) -> Transition:
        M, N = part or whole
        if sampling.width:  # in front of the state goes the mean s, with ds/dt = weight x
            M = jnp.pad(M, (n, 0))
            N = jnp.pad(N, (n, 0))
            gathered = jnp.eye(n, len(M), n, dtype) * weight[:, None] / dt
            M += jnp.pad(gathered, [(0, len(M) - n), (0, 0)])
        return flow(LinearSystem(M, N, system.scale, n if sampling.width else 0), duration * dt)

    numbers = (jnp.asarray(a, dtype) for a in (plan.duration, plan.weight))
    parts = take(whole, plan.part) if system.drift.ndim > 2 else None
    pieces = over_phases(over_piece)(parts, *numbers)
    total = take(pieces, plan.pieces[:, 0])
    if plan.pieces.shape[1] > 1:
        then = over_phases(Transition.then)
        total, _ = lax.scan(
            lambda total, k: (then(total, take(pieces, k)), None), total, plan.pieces.T[1:]
        )
    if not sampling.intervals:
        return total
    return over_phases(partial(_with_means, sampling=sampling, n=n))(total)


def _with_means(step: Transition, sampling: Sampling, n: int) -> Transition:
    """The step of the whole state: the sums move up one place, and each gains its share of `s`."""
    G, noise = step
    G = G[:, n:] if sampling.width else G  # the mean starts afresh in each interval
    d = G.shape[1]
    if sampling.intervals == 1 and not sampling.windows:
        return Transition(jnp.pad(G, [(0, 0), (n, 0)]), noise)

    kept = sampling.kept_sums(n)
    own = len(G) - d  # where the system's state begins
    is_mean = np.array([span.length > 0 for span in sampling.spans])
    sources = np.arange(n) + np.where(is_mean, 0, own)  # a snapshot is read from that state
    rows = np.r_[np.broadcast_to(sources, kept.shape)[kept], own : len(G)]
    weights = np.broadcast_to(sampling.weights(), kept.shape)[kept]
    weights = np.r_[weights, np.ones(d)].astype(G.dtype)

    shift = np.eye(kept.size, k=n, dtype=G.dtype)[np.ix_(kept.ravel(), kept.ravel())]
    propagator = jnp.hstack([np.pad(shift, [(0, d), (0, 0)]), G[rows] * weights[:, None]])
    return Transition(propagator, noise[rows][:, rows] * np.outer(weights, weights))


def cycle_covariance(steps: Transition) -> Float[Array, "slot d d"]:
    """The stationary covariance before each step of a cycle. NaN if the cycle is unstable."""
    start = Transition.identity(steps.propagator[0])
    cycle, partial_cycles = lax.scan(lambda total, step: (total.then(step), total), start, steps)
    first = sym(solve_stein(*cycle))
    return sym(jax.vmap(lambda step: step.advance(first))(partial_cycles))


def scan_leads(
    system: LinearSystem,
    dt: Scalar | float,
    sampling: Sampling,
    leads: LeadPlan,
    read: Callable[[Transition], Any],
    *,
    cumulative: bool = True,
) -> Any:
    """`read` of the transitions `(slot, d, d)` to each lead, in rising order of the leads.

    They are from the start if `cumulative`, and else from the lead before.
    """
    table = transitions(system, dt, sampling, leads.plan)
    identity = Transition.identity(table.propagator[0])
    start = jax.tree.map(lambda a: jnp.broadcast_to(a, (sampling.slots, *a.shape)), identity)

    def cross(total: Transition, inputs: tuple[Array, Array]) -> tuple[Transition, None]:
        index, idle = inputs
        return select(idle, total, over_phases(Transition.then)(total, take(table, index))), None

    def reach(total: Transition, inputs: tuple[Array, Array, Array]) -> tuple[Transition, Any]:
        index, idle, afresh = inputs
        total = select(afresh, start, total) if cumulative else start
        total, _ = lax.scan(cross, total, (index, idle))
        return total, read(total)

    return lax.scan(reach, start, (leads.plan.index, leads.idle, leads.afresh))[1]


def mean_correlation(
    system: LinearSystem, dt: Scalar | float, sampling: Sampling, lags: int, variance: Array
) -> Matrix:
    """The rows' `K` at lags `0..lags`, over all phases, with measurement noise of a `variance`."""
    K = sample_system(system, dt, sampling).correlation(sampling, lags).mean(1)
    return K.at[0].add(jnp.diag(variance))
