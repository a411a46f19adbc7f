"""Gaussian maximum likelihood, from Gram matrices: a step costs nothing in the series' length."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxlim._control import no_change, select, take
from jaxlim.estimators.descent import minimise
from jaxlim.estimators.problem import Known
from jaxlim.linalg import is_stable, solve_lyapunov
from jaxlim.linalg.dense import Matrix, Scalar, cholesky, eye_like, inv, is_positive, sym
from jaxlim.linalg.product import mm
from jaxlim.models.lim import make_model
from jaxlim.models.system import condition
from jaxlim.statistics.sums import Grams

SMALLEST_TAU = 1e-3  # samples
MAX_STEPS = 1000
MAX_DOUBLINGS = 16  # rates up to 2¹⁴ a sample


class Parameters(NamedTuple):
    """A model and its measurement noise. `tau` is None for white noise."""

    A: Matrix
    Q: Matrix
    tau: Scalar | None
    error: Float[Array, " n"]


class Maximum(NamedTuple):
    """The result of `maximise`."""

    parameters: Parameters
    log_likelihood: Scalar  # a sample, less a constant
    converged: Array


def surprise(parameters: Parameters, grams: Grams) -> Scalar:
    """Minus the mean log density of a sample given its predecessors, less `n log(2π) / 2`.

    The Kalman filter runs along one window, on the coefficients of the samples in place of
    their values. Each innovation is then a linear form, and its square a trace with a Gram matrix.
    """
    A, Q, tau, error = parameters
    system = make_model(A, Q, tau).system(jnp.ones_like(error))
    step, n, width = system.step(1.0, MAX_DOUBLINGS), len(A), grams.sums.shape[-1]

    def observe(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[Any, Scalar]:
        (mean, covariance), (sample, gram, count) = state, inputs
        update = condition(covariance, error)
        innovation = sample - mean[:n]
        squares = (mm(update.precision, innovation) * mm(innovation, gram)).sum()
        mean = mm(step.propagator, mean + mm(update.gain, innovation))
        return (mean, step.advance(update.covariance)), count * update.log_det + squares

    samples = jnp.eye(width, dtype=A.dtype).reshape(-1, n, width)
    start = jnp.zeros((len(system.drift), width), A.dtype), system.covariance()
    _, terms = lax.scan(observe, start, (samples, *grams))
    return terms.sum() / (2 * grams.counts.sum())


def _noise_gain(tau: Scalar | None) -> Scalar | float:
    """About `2Q` over the variance of an innovation. The data fix that variance, whatever tau."""
    return 1.0 if tau is None else 1 + tau + 1.6 * tau**2


class Chart(NamedTuple):
    """Coordinates about a start in which the Fisher information is near the identity.

    L-BFGS then needs few steps. `Q` is positive and `tau` is above its floor at every point, and
    squares let `tau` and the measurement noise reach their bounds at an ordinary minimum.
    """

    start: Parameters
    noise_root: Matrix
    state_root_inverse: Matrix

    @classmethod
    def about(cls, start: Parameters) -> "Chart":
        A, Q, _, _ = start
        # x + tau dx/dt is a white-noise LIM with this covariance, and A is a regression on it.
        covariance = sym(solve_lyapunov(A, -2 * Q))
        return cls(start, cholesky(Q), inv(cholesky(covariance)))

    def origin(self) -> Parameters:
        return jax.tree.map(jnp.zeros_like, self.start)

    def parameters(self, point: Parameters, known: Known) -> Parameters:
        start, n = self.start, len(self.start.A)
        A = start.A + mm(self.noise_root, 1.5 * point.A, self.state_root_inverse)
        A = A if known.zeros is None else jnp.where(known.zeros, 0, A)
        tau = known.tau
        if tau is None and start.tau is not None:
            stride = jnp.sqrt((1 + 4 * start.tau**3) / (4 * n * jnp.maximum(start.tau, 0.2)))
            tau = SMALLEST_TAU + (jnp.sqrt(start.tau) + stride * jnp.asarray(point.tau)) ** 2
        lower = jnp.tril(point.Q, -1) + jnp.diag(jnp.exp(0.7 * jnp.diagonal(point.Q)))
        root = mm(self.noise_root, lower)
        Q = sym(mm(root, root.T)) * (_noise_gain(tau) / _noise_gain(start.tau))
        error = start.error * (1 + 2 * point.error) ** 2
        return Parameters(A if known.A is None else known.A, Q, tau, error)


def first_guess(guess: Parameters, grams: Grams, known: Known, noisy: bool) -> Parameters:
    """A valid start near `guess`, or if `guess` is invalid, one with each variable on its own."""
    A, Q, tau, _ = guess
    identity, n = eye_like(A), len(A)
    windows = grams.sums[1:].sum(0)
    variance = jnp.diagonal(windows)
    persistence = jnp.diagonal(windows, n)[:n] / jnp.sqrt(variance[:n] * variance[n : 2 * n])
    rate = jnp.clip(1 - persistence, 1e-3, 1)
    plain_tau = None if tau is None else jnp.full_like(tau, 0.5)
    plain = -jnp.diag(rate) if known.A is None else known.A, jnp.diag(rate), plain_tau

    if known.zeros is not None:
        A = jnp.where(known.zeros, 0, A)
        # Where a variable may not damp itself, only its links can: keep the skew part of those.
        links = jnp.where(known.zeros | known.zeros.T, 0, A - A.T) / 2
        plain = jnp.where(known.zeros, 0, plain[0] + jnp.nan_to_num(links)), *plain[1:]
    valid = is_stable(A) & is_positive(Q)
    # A moment fit often sits where Q is nearly singular, which is a poor place to start.
    A, Q, tau = select(valid, (A, Q * (1 + 0.05 * identity), tau), plain)
    tau = tau if known.tau is None else known.tau
    return Parameters(A, Q, tau, jnp.diagonal(Q) * (0.2 * noisy) / _noise_gain(tau))


def _descend(start: Parameters, grams: Grams, known: Known) -> tuple[Maximum, Any, Array]:
    chart = Chart.about(start)
    origin, unravel = ravel_pytree(chart.origin())

    def decode(x: Array, known: Known) -> Parameters:
        return chart.parameters(unravel(x), known)

    def objective(x: Array) -> Scalar:
        parameters = decode(x, known)
        # Rounding must not make Q singular where the likelihood leads towards that.
        margin = 1 - 1e3 * jnp.finfo(x.dtype).eps * eye_like(parameters.Q)
        return jnp.where(is_positive(parameters.Q * margin), surprise(parameters, grams), jnp.inf)

    def evaluate(x: Array) -> tuple[Array, Array, None]:
        value, gradient = jax.value_and_grad(objective)(x[0])
        return value[None], gradient[None], None

    # Good enough is within a small fraction of a standard error of the maximum.
    enough = jnp.maximum(0.01 / grams.counts.sum(), 2 * jnp.finfo(origin.dtype).eps)
    end = take(
        minimise(evaluate, origin[None], None, enough=enough, wall=1e-6, max_steps=MAX_STEPS), 0
    )
    converged = jnp.isfinite(end.value) & (end.gain < 10 * enough)
    return Maximum(decode(end.x, known), -end.value, converged), decode, end.x


@jax.custom_jvp
def maximise(start: Parameters, grams: Grams, known: Known) -> Maximum:
    """The maximum of the likelihood over all that is not `known`.

    `A` stays stable, because the likelihood falls without bound as a mode stops decaying. The
    measurement noise is estimated for the variables where it starts above zero.
    """
    return _descend(start, grams, known)[0]


@maximise.defjvp
def _maximise_jvp(primals: Any, tangents: Any) -> Any:
    # At the maximum the gradient stays zero as the data move. This takes a dense Hessian.
    maximum, decode, x = _descend(*lax.stop_gradient(primals))

    def value_and_slope(x: Array, grams: Grams, known: Known) -> tuple[Scalar, Array]:
        return jax.value_and_grad(lambda x: surprise(decode(x, known), grams))(x)

    _, linear = jax.linearize(value_and_slope, x, *primals[1:])
    still = jax.tree.map(no_change, primals[1:])
    identity = jnp.eye(len(x), dtype=x.dtype)
    hessian = jax.vmap(lambda dx: linear(dx, *still)[1])(identity)
    ridge = 100 * jnp.finfo(x.dtype).eps * identity  # for coordinates that do nothing
    change, pull = linear(jnp.zeros_like(x), *tangents[1:])
    move = -mm(inv(hessian + ridge), pull)
    _, parameters = jax.jvp(decode, (x, primals[2]), (move, tangents[2]))
    return maximum, Maximum(parameters, -change, no_change(maximum.converged))
