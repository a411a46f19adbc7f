"""The strength of the prior, found from the data by MacKay's evidence iteration.

Each coefficient in row `i` of `A` has a Gaussian prior about zero, with a variance in proportion
to the noise in that row. There is one strength for the links between variables, and for each
harmonic two more: on the diagonal and off it. Each input has a strength of its own, for its column
of `B`. The mean damping of each variable is free.
(MacKay 1992, Neural Computation 4, 415.)
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.product import mm
from jaxlim.fitting.likelihood.parameterisation import Parameters, Prior
from jaxlim.fitting.likelihood.starts import Regression
from jaxlim.linalg.dense import inv
from jaxlim.statespace.sampling import Sampling
from jaxlim.statistics.cycle import fourier_basis
from jaxlim.statistics.sums import Grams

ROUNDS = 30
STRONGEST = 1e3  # times the weight of the data: such a prior leaves nothing of a coefficient
SHORT_RECORD = 20  # samples for each regressor, at which overfitting may double a likelihood ratio
LEAST_PERSISTENCE = 0.1  # below this, a propagator says little about A


class Kept(NamedTuple):
    """The share of the coefficients that a prior leaves to the data."""

    dynamics: Float[Array, "1+harmonic 2"]  # for each harmonic of A, off the diagonal and on it
    inputs: Float[Array, " m"] | None

    def under(self, weights: Float[Array, " kind"]) -> "Kept":
        """The shares once each strength of the prior is multiplied by its weight."""

        def share(kept: Array, weight: Array) -> Array:
            return kept / (kept + weight.reshape(kept.shape) * (1 - kept))

        of_dynamics, of_inputs = jnp.split(weights, [self.dynamics.size])
        inputs = None if self.inputs is None else share(self.inputs, of_inputs)
        return Kept(share(self.dynamics, of_dynamics), inputs)


class _Round(NamedTuple):
    """The evidence iteration so far."""

    strengths: Float[Array, " kind"]
    coefficients: Float[Array, "n regressor"]
    variance: Float[Array, " n"]  # of the noise in each row
    supported: Float[Array, " kind"]  # how many coefficients of each kind the data determine


def pairs_by_phase(grams: Grams, sampling: Sampling) -> tuple[Array, Array]:
    """The Gram matrix of `(x[t], x[t + 1])` for `t` in each slot, and the number of pairs."""
    grams = grams.by_phase()
    depth = grams.counts.shape[1] - 1
    n = grams.sums.shape[-1] // (depth + 1)
    orders = np.arange(1, depth + 1)
    slots = sampling.ahead(depth - orders)
    ends = jnp.stack(
        [grams.sums[:, k, (k - 1) * n : (k + 1) * n, (k - 1) * n : (k + 1) * n] for k in orders]
    )
    return ends[orders[:, None] - 1, slots].sum(0), grams.counts.T[orders[:, None], slots].sum(0)


def find_shrinkage(
    grams: Grams, regression: Regression, memory: Array, sampling: Sampling, harmonics: int
) -> tuple[Prior, Kept]:
    """Maximise the evidence of a regression of `x[t + 1]` on `x[t]` in each wave, and on `u[t]`.

    `memory` is a rough `tau`.
    """
    pairs, counts = pairs_by_phase(grams, sampling)
    n, columns = regression.coefficients.shape
    count = counts.sum()
    dtype = pairs.dtype
    basis = fourier_basis(np.arange(len(pairs)) / len(pairs), 2 * harmonics + 1).astype(dtype)
    waves = basis.shape[1]
    used = np.flatnonzero(((np.arange(waves) == 0)[:, None] | (np.arange(columns) < n)).ravel())
    later = slice(columns, columns + n)

    def summed(weights: np.ndarray, blocks: Array) -> Array:
        return mm(jnp.asarray(weights.T), blocks.reshape(len(blocks), -1))

    def in_use(matrix: Array) -> Array:
        """The columns that are regressors. An input has no waves."""
        return matrix if len(used) == waves * columns else matrix[:, used]

    def by_wave(matrix: Array) -> Array:
        """The columns of the regressors as `(wave, n, column)`."""
        if len(used) < waves * columns:
            matrix = jnp.zeros((n, waves * columns), dtype).at[:, used].set(matrix)
        return matrix.reshape(n, waves, columns).swapaxes(0, 1)

    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    design = summed(products, pairs[:, :columns, :columns]).reshape(waves, waves, columns, columns)
    design = in_use(in_use(design.swapaxes(1, 2).reshape(waves * columns, -1)).T)
    cross = summed(basis, pairs[:, later, :columns]).reshape(waves, n, columns)
    cross = in_use(cross.swapaxes(0, 1).reshape(n, -1))
    total = jnp.diagonal(pairs[:, later, later].sum(0))

    # The prior is on A, so add the damping that smooth data hide from a regression.
    gain, damping = regression.correction(sampling, memory)
    offset = jnp.pad(damping, [(0, 0), (0, len(used) - columns)])
    target = cross + mm(offset, design)

    kinds = _kinds(n, columns, harmonics).swapaxes(0, 1).reshape(n, -1)[:, used]
    numbers = np.arange(2 * harmonics + 2 + columns - n)
    members = (kinds[..., None] == numbers).astype(dtype)
    free = numbers == 1

    def by_kind(values: Array) -> Array:
        return (values[..., None] * members).sum((0, 1))

    def improve(state: _Round, _: None) -> tuple[_Round, None]:
        strength = state.strengths[kinds]
        spread = jax.vmap(lambda ridge: inv(design + jnp.diag(ridge)))(strength)
        found = (spread * target[:, None, :]).sum(2)
        determined = 1 - strength * jnp.diagonal(spread, axis1=1, axis2=2)
        w = found - offset
        squares = total - (w * (2 * cross - mm(w, design))).sum(1)
        squares = jnp.maximum(squares, jnp.finfo(dtype).eps * total)
        variance = gain * squares / jnp.maximum(count - determined.sum(1), 1)
        supported = jnp.maximum(by_kind(determined), 1e-6)
        signal = by_kind(found**2 / variance[:, None])
        strengths = supported / jnp.maximum(signal, supported / (STRONGEST * count))
        return _Round(jnp.where(free, 0, strengths), w, variance, supported), None

    weak = jnp.where(free, 0, jnp.ones_like(count))
    end, _ = lax.scan(improve, _Round(weak, cross, total, weak), length=ROUNDS)

    # A change in A[i, j] moves the propagator by about √(G[i, i] G[j, j]) times as much.
    w = by_wave(end.coefficients)
    persistence = jnp.clip(jnp.diagonal(w[0]), LEAST_PERSISTENCE, 1)
    of_source = jnp.pad(persistence, (0, columns - n), constant_values=1)
    precision = by_wave(end.strengths[kinds])
    precision *= jnp.outer(persistence / end.variance, of_source)[None]

    shares = end.supported / np.maximum(members.sum((0, 1)), 1)
    of_dynamics, of_inputs = jnp.split(shares, [2 * harmonics + 2])
    kept = Kept(of_dynamics.reshape(-1, 2), of_inputs if columns > n else None)
    return Prior(precision, _amplitude_precision(pairs, counts, basis, w)), kept


def strength_count(prior: Prior) -> int:
    """Two for the mean of `A` and for each of its harmonics, and one for each input."""
    waves, n, columns = prior.dynamics.shape
    return 2 * (1 + waves // 2) + (columns - n)


def weighted_prior(prior: Prior, weights: Float[Array, " kind"]) -> Prior:
    """The prior with each strength multiplied by a weight. All zeros leave no prior."""
    waves, n, columns = prior.dynamics.shape
    kinds = _kinds(n, columns, waves // 2)
    return Prior(prior.dynamics * weights[kinds], prior.amplitudes * weights.max())


def relaxing_weights(
    prior: Prior, unshrunk: Parameters, gain: Array, count: Array
) -> Float[Array, " kind"]:
    """Weights that loosen a prior which the record contradicts, and else ones.

    The regression can misjudge the size of the links, as it does under measurement noise with a
    long memory. `gain` is twice the rise in the log posterior when the prior is dropped. Under a
    prior of the right strength it is about chi-squared, with a degree for each coefficient, and
    somewhat more in a short record.
    """
    waves, n, columns = prior.dynamics.shape
    kinds = _kinds(n, columns, waves // 2)
    degrees = waves * n * n + n * (columns - n) + (waves - 2) * n
    regressors = waves * n + columns - n
    usual = degrees * (1 + SHORT_RECORD * regressors / count) + 4 * (2 * degrees) ** 0.5 + 4

    # The loosened prior has the variance of the unshrunk coefficients, unless it has more already.
    members = (kinds[..., None] == np.arange(strength_count(prior))).astype(count.dtype)
    scores = prior.dynamics * unshrunk.coefficients() ** 2
    sizes = (members * (prior.dynamics > 0)[..., None].astype(count.dtype)).sum((0, 1, 2))
    excess = (members * scores[..., None]).sum((0, 1, 2)) / jnp.maximum(sizes, 1)
    return jnp.where(gain > usual, 1 / jnp.maximum(excess, 1), 1)


def _kinds(n: int, columns: int, harmonics: int) -> np.ndarray:
    """The number of the strength that each coefficient has, as `(wave, row, column)`."""
    harmonic = (np.arange(2 * harmonics + 1) + 1) // 2
    kinds = 2 * harmonic[:, None, None] + np.eye(n, columns, dtype=int)[None]
    kinds[..., n:] = 2 * harmonics + 2 + np.arange(columns - n)
    return kinds


def _amplitude_precision(pairs: Array, counts: Array, basis: np.ndarray, w: Array) -> Array:
    """That of each wave in the log of the noise amplitude, from the residuals' own cycle."""
    _, n, columns = w.shape
    count = counts.sum()
    if basis.shape[1] == 1:
        return jnp.zeros(0, w.dtype)
    G = mm(jnp.asarray(basis), w.reshape(len(w), -1)).reshape(-1, n, columns)
    later = jnp.broadcast_to(jnp.eye(n, columns, dtype=G.dtype), G.shape)
    residual = jnp.concatenate([-G, later], axis=2)
    squares = (jax.vmap(mm)(residual, pairs) * residual).sum(2)
    squares /= jnp.where(counts > 0, counts, 1)[:, None]
    logs = jnp.log(jnp.maximum(squares, 1e-4 * squares.max(0, keepdims=True))) / 2
    # Damping within a step shrinks its residual by about √G, so a cycle in A can hide one in the
    # noise. The prior allows for whichever reading shows the larger cycle.
    damping = jnp.log(jnp.clip(jnp.diagonal(G, axis1=1, axis2=2), LEAST_PERSISTENCE)) / 2
    waves = mm(jnp.asarray(basis[:, 1:].T), jnp.hstack([logs, logs - damping])) * (2 / len(basis))
    # Each such coefficient has a sampling variance of 1 / count.
    excess = jnp.square(waves).reshape(-1, 2, 2, n).mean((1, 3)).max(1) * count - 1
    return jnp.repeat(count / jnp.maximum(excess, 1 / STRONGEST), 2)
