"""The search over tau that the moment estimators share: the paper's Algorithm 2."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.control import no_change, select, take
from jaxlim._jax.loops import While, bounded_while, forward_while
from jaxlim._jax.platforms import by_platform
from jaxlim._jax.product import SMALL, mm
from jaxlim.fitting.descent import minimise
from jaxlim.fitting.moments.derivatives import differentiate, dynamics_from_derivatives
from jaxlim.fitting.moments.lags import dynamics_from_lags
from jaxlim.fitting.settings import METHODS, Estimate, Known, Profile, Settings, misfit
from jaxlim.fitting.status import Status, code, first_status
from jaxlim.linalg import is_stable, solve_lyapunov
from jaxlim.linalg.dense import Matrix, Scalar, eye_like, is_positive, sym
from jaxlim.linalg.exponential import exponential
from jaxlim.models.colored import ColoredLIM, colored_drift
from jaxlim.statespace.system import sampled_correlation
from jaxlim.statistics.stencils import Stencil

GRID_POINTS = 32
GRID_START = 0.05  # samples
STRIDE = 0.3  # a long step in log tau
WALL = 0.02  # how near, in strides, the search comes to an invalid tau
SHARED_STENCILS = 3  # as many as the default fit has
BATCH_VALUES = 2**17  # entries of A that are solved for at once


_stencil_weights = lru_cache(64)(Stencil.weights)


class Rules(NamedTuple):
    """The stencils that compete, as arrays, so that fits with other stencils share a program.

    `"lags"` is the rule after the last stencil, unless the method is `"derivatives"`.
    """

    weights: Float[Array, "stencil 3 lag"]
    stencils: Any  # how many of them are in use

    @classmethod
    def of(cls, settings: Settings, K: Array) -> "Rules":
        count = len(settings.stencils)
        room = count if settings.method in ("derivatives", "lags") else max(count, SHARED_STENCILS)
        weights: Any = np.zeros((room, 3, len(K)), K.dtype)
        for row, stencil in zip(weights, settings.stencils, strict=False):
            row[:] = _stencil_weights(stencil, len(K) - 1)
        return cls(weights, np.int32(count))


class Data(NamedTuple):
    """All that the search depends on."""

    K: Float[Array, "lag n n"]
    weights: Array
    known: Known
    rules: Rules


class Candidate(NamedTuple):
    """The model that one rule gives at one tau."""

    A: Matrix
    Q: Matrix
    misfit: Scalar
    valid: Array


def diffusion(A: Matrix, C: Matrix, tau: Scalar) -> tuple[Matrix, Matrix]:
    """`Q` and `Q Bᵀ`, from `A C + C Aᵀ + Q Bᵀ + B Q = 0` with `B = (I - tau A)⁻¹`.

    `P = B Q Bᵀ` solves a Lyapunov equation in `B⁻¹`, so `B` itself is never formed.
    """
    B_inverse = eye_like(A) - tau * A
    QBt = mm(B_inverse, sym(solve_lyapunov(B_inverse, -2 * sym(mm(A, C)))))
    return sym(mm(QBt, B_inverse.T)), QBt


def _complete(A: Matrix, tau: Scalar, data: Data, window: int, loop: While) -> Candidate:
    C = sym(data.K[0])
    Q, QBt = diffusion(A, C, tau)
    propagator = exponential(colored_drift(A, tau), loop)
    K = sampled_correlation(propagator, jnp.vstack([C, tau * QBt]), window)
    distance = misfit(K, data.K, data.weights)
    # `diffusion` has an answer only if 1/tau is on one side of the whole spectrum of A. If that
    # is the right side, a positive Q and C imply that A is stable.
    valid = jnp.isfinite(distance) & (tau * jnp.trace(A) < len(A)) & is_positive(Q)
    if len(A) == 1 and data.known.tau is None and data.known.A is None:
        valid &= -A[0, 0] * tau <= 1  # of two models with one K, take that with the faster noise
    return Candidate(A, Q, jnp.where(jnp.isnan(distance), jnp.inf, distance), valid)


def candidates(
    rule: Any, data: Data, settings: Settings, loop: While = bounded_while
) -> Callable[[Scalar], Candidate]:
    """The model of one rule, as a function of tau."""
    K = data.K
    weights, stencils = data.rules
    derivatives = differentiate(K, jnp.asarray(weights)[rule]) if len(weights) else None

    def by_stencil(tau: Scalar, derivatives: Array, _: Array) -> Matrix:
        return dynamics_from_derivatives(derivatives, tau)

    def by_lags(tau: Scalar, _: Array, K: Array) -> Matrix:
        return dynamics_from_lags(K, tau, loop)

    only = {"derivatives": by_stencil, "lags": by_lags}.get(settings.method)
    # By a conditional, so that the failure of one rule cannot reach the derivative of another.
    dynamics: Any = only or partial(lax.cond, rule < stencils, by_stencil, by_lags)

    @jax.jit  # the grid and the descent then share one trace
    def candidate(tau: Scalar) -> Candidate:
        A = dynamics(tau, derivatives, K) if data.known.A is None else data.known.A
        return _complete(A, tau, data, settings.window, loop)

    return candidate


def tau_grid(data: Data) -> Array:
    """Evenly spaced in log tau, up to ten times the memory of the slowest variable."""
    if data.known.tau is not None:
        return data.known.tau[None]
    if data.known.taus is not None:
        return data.known.taus
    variance = jnp.diagonal(data.K, axis1=1, axis2=2)
    lost = jnp.maximum(1 - variance[1:] / variance[:1], 1e-6)
    memory = (jnp.arange(1, len(variance), dtype=lost.dtype)[:, None] / lost).min(0).max()
    ramp = np.linspace(0, 1, GRID_POINTS, dtype=lost.dtype)
    return GRID_START * (10 * memory / GRID_START) ** ramp


class _Outcome(NamedTuple):
    """The best that one rule can do."""

    estimate: Estimate
    found: Array  # whether any tau was valid
    smooth: Array  # whether its tau is a smooth minimum of the misfit


def _over_grid(candidate: Callable[[Scalar], Candidate], grid: Array, n: int) -> Candidate:
    """The candidate at each point, as many at once as memory allows.

    A CPU calls LAPACK for one large matrix at a time anyway, and a program with no batch is far
    smaller.
    """
    batch = 1 << max(BATCH_VALUES // (n * n), 1).bit_length() - 1
    at_once = partial(lax.map, candidate, batch_size=batch)
    if n <= SMALL:
        return at_once(grid)
    return by_platform(grid, cpu=partial(lax.map, candidate), default=at_once)


def _try_rule(rule: Array, grid: Array, data: Data, settings: Settings) -> _Outcome:
    candidate = candidates(rule, data, settings, forward_while)
    table = _over_grid(candidate, grid, data.K.shape[1])
    # A rule with no valid point keeps its closest one, for the user to look at or to repair.
    found = table.valid.any()
    usable = jnp.where(
        found, table.valid, jax.vmap(is_stable)(table.A) if settings.repair else True
    )
    index = jnp.where(usable, table.misfit, jnp.inf).argmin()
    tau, best = take((grid, table), index)

    if data.known.tau is None:
        tau, best, status, smooth = _refine(tau, best, grid, candidate)
        status = jnp.where(found, status, code(Status.NO_VALID_TAU))
    else:
        status = first_status(
            (found, Status.OK), (is_stable(best.A), Status.Q_NOT_POSITIVE), (True, Status.UNSTABLE)
        )
        smooth = jnp.zeros((), bool)
    estimate = Estimate(
        model=ColoredLIM.unchecked(A=best.A, Q=best.Q, tau=tau),
        measurement_variance=jnp.zeros_like(best.A[0]),
        misfit=best.misfit,
        status=status,
        method=METHODS.index("derivatives") + code(rule == data.rules.stencils),
        rule=rule,
        profile=Profile(grid, table.misfit, table.valid),
    )
    return _Outcome(estimate, found, found & smooth)


def _search(data: Data, settings: Settings) -> _Outcome:
    """Try each rule in turn. A valid model beats an invalid one, and the first of equals wins."""
    attempt = jax.jit(partial(_try_rule, grid=tau_grid(data), data=data, settings=settings))
    count = data.rules.stencils + 1
    if settings.method in ("derivatives", "lags"):
        count = max(len(data.rules.weights), 1)
        if count == 1:
            return attempt(code(0))

    def improve(rule: Array, old: _Outcome) -> _Outcome:
        new = attempt(rule)
        closer = new.estimate.misfit < old.estimate.misfit
        return select((rule == 0) | jnp.where(new.found == old.found, closer, new.found), new, old)

    empty = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), attempt.eval_shape(code(0)))
    return lax.fori_loop(code(0), code(count), improve, empty)


def _refine(
    tau: Scalar, best: Candidate, grid: Array, candidate: Callable[[Scalar], Candidate]
) -> tuple[Scalar, Candidate, Array, Array]:
    """Descend from the best grid point, without leaving the grid or the valid models."""
    low = grid.min()
    high = grid.max()

    def objective(x: Scalar) -> tuple[Scalar, tuple[Scalar, Candidate]]:
        trial = tau * jnp.exp(STRIDE * x)
        model = candidate(trial)
        allowed = model.valid & (low <= trial) & (trial <= high)
        return jnp.where(allowed, (model.misfit / best.misfit) ** 2, jnp.inf), (trial, model)

    def evaluate(x: Array) -> tuple[Array, Array, Any]:
        value, slope, aux = jax.jvp(objective, (x[0, 0],), (jnp.ones_like(tau),), has_aux=True)
        return take((value, slope[None], aux), None)

    start, aux = take((jnp.zeros_like(tau)[None], (tau, best)), None)
    end = take(minimise(evaluate, start, aux, enough=1e-5, wall=WALL, max_steps=60), 0)
    at_edge = jnp.minimum(jnp.log(end.aux[0] / low), jnp.log(high / end.aux[0])) < WALL * STRIDE
    status = first_status((at_edge, Status.TAU_AT_EDGE), (~end.done, Status.NOT_CONVERGED))
    return end.aux[0], end.aux[1], status, ~end.walled


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def search(data: Data, settings: Settings) -> Estimate:
    """The valid model that fits `K` best, over the rules and over tau."""
    return _search(data, settings).estimate


@search.defjvp
def _search_jvp(settings: Settings, primals: tuple[Data], tangents: tuple[Data]) -> Any:
    data = lax.stop_gradient(primals[0])
    estimate, _, smooth = _search(data, settings)

    def model(tau: Scalar, data: Data) -> tuple[Array, ...]:
        tau = tau if data.known.tau is None else data.known.tau
        return *candidates(estimate.rule, data, settings)(tau)[:3], tau

    def with_slope(tau: Scalar, data: Data) -> tuple[tuple[Array, ...], Scalar]:
        values, slopes = jax.jvp(lambda tau: model(tau, data), (tau,), (jnp.ones_like(tau),))
        return values, slopes[2]

    # At a minimum the slope of the misfit stays zero as the data move, which fixes the move of tau.
    tau = estimate.model.values()["tau"]
    _, linear = jax.linearize(with_slope, tau, primals[0])
    still = jax.tree.map(no_change, data)
    with_tau, curvature = linear(jnp.ones_like(tau), still)
    with_data, pull = linear(jnp.zeros_like(tau), tangents[0])
    move = -pull / jnp.where(smooth, curvature, jnp.inf)
    A, Q, distance, tau = (a + move * b for a, b in zip(with_data, with_tau, strict=True))
    change = ColoredLIM.unchecked(A=A, Q=Q, tau=tau)
    return estimate, jax.tree.map(no_change, estimate)._replace(model=change, misfit=distance)
