"""The Kalman filter and smoother. Every use of one in jaxlim goes through this file.

A record is a sequence of rows. At each, the state is observed, and then takes a step to the next.
Missing cells are `seen`, inputs and quadratic terms are an `offset`, and observations that are not
the model's own variables have an `operator`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix, Scalar, eye_like, inverse_and_log_det, sym

LOG_TWO_PI = math.log(2 * math.pi)


class Gaussian(NamedTuple):
    """A belief about the state.

    The mean may have a second axis. Each column is then filtered as a record of its own, which
    is how the Gram likelihood and regressions share one set of gains.
    """

    mean: Float[Array, "d *column"]
    covariance: Float[Array, "d d"]


class Step(NamedTuple):
    """`state ← propagator state + offset + w`, where `w` is normal with the covariance `noise`."""

    propagator: Matrix
    offset: Float[Array, "d *column"] | None
    noise: Matrix


class Observation(NamedTuple):
    """`values = operator state + e`, where `e` is normal with the covariance `noise`.

    Attributes:
        values: what was observed. Entries that are not seen may hold anything.
        operator: `(m, d)`, or None if the values are the first `m` entries of the state.
        noise: the covariance `(m, m)` of the errors, or their variances `(m,)`.
        seen: which values count, or None if all do.
    """

    values: Float[Array, "m *column"]
    operator: Float[Array, "m d"] | None
    noise: Array
    seen: Bool[Array, " m"] | None = None

    def of(self, state: Array) -> Array:
        """The operator, applied to the first axis of an array."""
        if self.operator is None:
            return state[: len(self.values)]
        return mm(self.operator, state)

    def masked(self, values: Array) -> Array:
        """An array with zeros in the rows that are not seen."""
        if self.seen is None:
            return values
        return jnp.where(self.seen.reshape(-1, *(1,) * (values.ndim - 1)), values, 0)

    @property
    def noise_covariance(self) -> Matrix:
        """The noise, as a matrix."""
        return jnp.diag(self.noise) if self.noise.ndim == 1 else self.noise


class Update(NamedTuple):
    """What one observation does to a belief. Values that are not seen have no part in it.

    Attributes:
        belief: the belief afterwards.
        innovation: the values less their forecast; zero where they are not seen.
        innovation_covariance: that of all the values, seen or not.
        precision: the inverse covariance of the innovations that are seen, padded with ones.
        log_det: the log determinant of that covariance.
        gain: `(d, m)`, the change of the mean for each innovation.
        seen_count: the number of values that are seen.
    """

    belief: Gaussian
    innovation: Array
    innovation_covariance: Matrix
    precision: Matrix
    log_det: Scalar
    gain: Array
    seen_count: Array | int

    @property
    def log_density(self) -> Scalar:
        """That of the values that are seen, given all earlier ones."""
        squares = (self.innovation * mm(self.precision, self.innovation)).sum()
        return -(self.seen_count * LOG_TWO_PI + self.log_det + squares) / 2


def condition(prior: Gaussian, observation: Observation) -> Update:
    """The belief after an observation, whose operator is `H` and whose noise is `R`."""
    seen = observation.seen
    noise = observation.noise_covariance
    observed = observation.of(prior.covariance)  # H P
    spread = observation.of(observed.T) + noise  # S = H P Hᵀ + R

    used = spread
    if seen is not None:
        used = jnp.where(seen[:, None] & seen[None, :], spread, eye_like(spread))
    precision, log_det = inverse_and_log_det(used)
    gain = mm(observation.masked(observed).T, precision)  # K = P Hᵀ S⁻¹

    innovation = observation.masked(
        observation.masked(observation.values) - observation.of(prior.mean)
    )
    mean = prior.mean + mm(gain, innovation)

    # Joseph's form is (I - K H) P (I - K H)ᵀ + K R Kᵀ. Its rounding is second order: in float32 the
    # short form drowns the small variance that a smooth series has left.
    short = prior.covariance - mm(gain, observed)  # (I - K H) P
    diagonal = observation.noise.ndim == 1
    leak = gain * observation.noise[None, :] if diagonal else mm(gain, noise)  # K R
    error = observation.of(short.T).T - leak  # (I - K H) P Hᵀ - K R, which is zero but for rounding
    covariance = sym(short - mm(error, gain.T))

    count = len(spread) if seen is None else seen.sum(dtype=spread.dtype)
    return Update(Gaussian(mean, covariance), innovation, spread, precision, log_det, gain, count)


def predict(belief: Gaussian, step: Step) -> Gaussian:
    """The belief one step later.

    A propagator with fewer columns than the state has entries ignores the first of those.
    """
    spent = len(belief.mean) - step.propagator.shape[1]
    mean = mm(step.propagator, belief.mean[spent:])
    if step.offset is not None:
        mean = mean + step.offset
    covariance = mm(step.propagator, belief.covariance[spent:, spent:], step.propagator.T)
    return Gaussian(mean, covariance + step.noise)


# Both take a row: the entries of `rows` for one time. A step may depend on the filtered belief.
Steps = Callable[[Any, Gaussian], Step]
Observer = Callable[[Any], Observation]


class Filtered(NamedTuple):
    """The result of `kalman`.

    Attributes:
        readings: what was read at each row, stacked.
        ahead: the belief one step after the last row, from which another call can go on.
    """

    readings: Any
    ahead: Gaussian


def kalman(
    steps: Steps,
    observations: Observer,
    start: Gaussian,
    rows: Any,
    read: Callable[[Any, Update], Any] = lambda row, update: update.belief,
) -> Filtered:
    """Filter a record.

    Args:
        steps: gives the step from a row to the next.
        observations: gives what is observed at a row.
        start: the belief at the first row, before its observation.
        rows: a pytree of arrays whose first axis is time.
        read: what to keep of each row's update. By default, the belief.
    """

    def advance(prior: Gaussian, row: Any) -> tuple[Gaussian, Any]:
        update = condition(prior, observations(row))
        later = predict(update.belief, steps(row, update.belief))
        return later, read(row, update)

    ahead, readings = lax.scan(advance, start, rows)
    return Filtered(readings, ahead)


def log_likelihood(steps: Steps, observations: Observer, start: Gaussian, rows: Any) -> Scalar:
    """The log density of every value that is seen. The arguments are those of `kalman`."""
    found = kalman(steps, observations, start, rows, lambda row, update: update.log_density)
    return found.readings.sum()


class Hindsight(NamedTuple):
    """What later observations say about a state: the slope and curvature of their log density.

    Anything whose covariance with that state is `c` has its mean moved by `c score`, and its
    covariance lowered by `c information cᵀ`.
    """

    score: Float[Array, " d"]
    information: Float[Array, "d d"]


class Revision(NamedTuple):
    """The smoother at one row.

    Attributes:
        belief: the law of the state, given the whole record.
        update: the filter's update at this row.
        here: what the later rows say about the state at this row.
        ahead: what they say about the state at the next row.
        surprise: the slope of the log density of the whole record in this row's errors.
    """

    belief: Gaussian
    update: Update
    here: Hindsight
    ahead: Hindsight
    surprise: Float[Array, " m"]


def smooth(
    steps: Steps,
    observations: Observer,
    start: Gaussian,
    rows: Any,
    read: Callable[[Any, Revision], Any] = lambda row, revision: revision.belief,
) -> Any:
    """`read` of the smoother at each row, stacked. The arguments are those of `kalman`.

    The backward pass is de Jong's (1989). It inverts no covariance of the state, which is singular
    for running means.
    """

    def retreat(ahead: Hindsight, inputs: tuple[Any, Update]) -> tuple[Hindsight, Any]:
        row, update = inputs
        mean, P = update.belief
        G = steps(row, update.belief).propagator
        G = jnp.pad(G, [(0, 0), (len(P) - G.shape[1], 0)])
        here = Hindsight(mm(G.T, ahead.score), mm(G.T, ahead.information, G))
        belief = Gaussian(mean + mm(P, here.score), sym(P - mm(P, here.information, P)))

        observation = observations(row)
        H = observation.masked(observation.of(eye_like(P)))
        surprise = mm(update.precision, update.innovation) - mm(update.gain.T, here.score)
        kept = eye_like(P) - mm(update.gain, H)
        information = mm(H.T, update.precision, H) + mm(kept.T, here.information, kept)
        earlier = Hindsight(here.score + mm(H.T, surprise), sym(information))
        return earlier, read(row, Revision(belief, update, here, ahead, surprise))

    updates = kalman(steps, observations, start, rows, lambda row, update: update).readings
    nothing = Hindsight(jnp.zeros_like(start.mean), jnp.zeros_like(start.covariance))
    return lax.scan(retreat, nothing, (rows, updates), reverse=True)[1]
