"""The regression of each sample on the last, from which the likelihood takes its start."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlim._jax.control import select
from jaxlim._jax.product import mm
from jaxlim.fitting import screening
from jaxlim.fitting.likelihood.parameterisation import Parameters
from jaxlim.linalg import is_stable
from jaxlim.linalg.dense import Matrix, Scalar, eye_like, inv, is_positive, sym
from jaxlim.models.colored import noise_gain
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.sampling import Sampling
from jaxlim.statistics.sums import Grams

LONGEST_MEMORY = 100  # samples, in a first guess


class Guess(NamedTuple):
    """A rough model. `B` has no columns if there are no inputs."""

    A: Matrix
    B: Float[Array, "n m"]
    Q: Matrix


def continuous_guess(coefficients: Float[Array, "n n+m"], noise: Matrix) -> Guess:
    """The model behind one step of a regression. Cayley's transform stands in for the logarithm."""
    n = len(noise)
    identity = eye_like(noise)
    half = 2 * inv(coefficients[:, :n] + identity)
    Q = sym(mm(half, noise, half.T)) / 2
    return Guess(2 * (identity - half), mm(half, coefficients[:, n:]), Q)


class Regression(NamedTuple):
    """`x[t + 1] = coefficients (x[t], u[t]) + residual`, over all phases."""

    coefficients: Float[Array, "n n+m"]
    residual_covariance: Matrix
    covariance: Float[Array, "n+m n+m"]  # of the regressors
    precision: Float[Array, "n+m n+m"]  # its inverse
    persistence: Scalar  # the mean correlation of successive residuals

    @classmethod
    def of(cls, grams: Grams, n: int) -> "Regression":
        """From the Gram matrices of `n` variables and then any inputs."""
        M = screening.blocks(screening.moments_of_grams(grams.pooled()))
        covariance = (M[0, 0] + M[1, 1]) / 2
        precision = inv(covariance)
        G = mm((M[1, 0] + M[2, 1])[:n], precision) / 2
        S = sym((M[1, 1] + M[2, 2])[:n, :n] - mm(G, (M[0, 1] + M[1, 2])[:, :n])) / 2
        with_earlier = M[1, 1, :, :n] - mm(M[1, 0], G.T)
        lagged = M[2, 1, :n, :n] - mm(M[2, 0, :n], G.T) - mm(G, with_earlier)
        return cls(G, S, covariance, precision, (inv(S) * lagged).sum() / n)

    def memory(self, sampling: Sampling) -> Scalar:
        """A rough `tau`, from the persistence that averaging does not explain.

        Increments of white noise have the correlation 1/4 as means, and `1 - 0.75/m` as running
        means of `m`. Those of colored noise have about `tau / (tau + 2/3)`.
        """
        count = _mean_length(sampling)
        expected = 1 - 0.75 / count if count > 1 else sampling.width / 4
        excess = jnp.maximum(self.persistence - expected, 0)
        return jnp.minimum(2 / 3 * excess / jnp.maximum(1 - self.persistence, 1e-6), LONGEST_MEMORY)

    def correction(self, sampling: Sampling, memory: Scalar | float) -> tuple[Array, Matrix]:
        """The factor by which the regression understates the forcing, and the damping it misses.

        Averaging and memory both smooth an increment. The variance of one over a single sample is
        `2Q` over 1 for snapshots, 1.5 for means, about `m` for running means, and `2 tau` for a
        long memory. The damping must make up for the forcing, to keep the covariance.
        """
        gain = jnp.asarray(_mean_length(sampling) + sampling.width / 2 + 1.6 * memory)
        n = len(self.residual_covariance)
        return gain, (1 - gain) / 2 * mm(self.residual_covariance, self.precision[:n])

    def guess(self, sampling: Sampling, memory: Scalar) -> Guess:
        """A rough model, if the noise has this memory."""
        gain, damping = self.correction(sampling, memory)
        A, B, Q = continuous_guess(self.coefficients, self.residual_covariance * gain)
        return Guess(A + damping[:, : len(A)], B + damping[:, len(A) :], Q)


def _mean_length(sampling: Sampling) -> float:
    """Of how many intervals a variable is a mean, on average."""
    return float((sampling.weights() > 0).sum(0).mean())


def valid_start(
    family: type[AbstractLIM],
    A: Matrix,
    Q: Matrix,
    memory: Float[Array, " *n"],
    grams: Grams,
    *,
    fixed: dict[str, Array],
    zeros: Array | None,
    noisy: Array | bool,
    waves: int = 0,
) -> Parameters:
    """A start near a guess, or if the guess is invalid, one with each variable on its own."""
    identity = eye_like(A)
    n = len(A)
    windows = grams.pooled().sums[1:].sum(0)
    variance = jnp.diagonal(windows)
    persistence = jnp.diagonal(windows, n)[:n] / jnp.sqrt(variance[:n] * variance[n : 2 * n])
    rate = jnp.clip(1 - persistence, 1e-3, 1)
    plain_A = fixed.get("A", -jnp.diag(rate))
    if zeros is not None:
        A = jnp.where(zeros, 0, A)
        # Where a variable may not damp itself, only its links can: keep the skew part of those.
        links = jnp.where(zeros | zeros.T, 0, A - A.T) / 2
        plain_A = jnp.where(zeros, 0, plain_A + jnp.nan_to_num(links))
    plain = plain_A, jnp.diag(rate), jnp.where(memory == 0, memory, 0.5)
    # A moment fit often sits where Q is nearly singular, which is a poor place to start.
    near = A, Q * (1 + 0.05 * identity), memory
    A, Q, memory = select(is_stable(A) & is_positive(Q), near, plain)
    model = family.first_guess(A, Q, memory).replace(**fixed)
    # Measurement noise starts at a tenth of the variance of an innovation.
    variance = jnp.where(noisy, 0.2 * jnp.diagonal(Q) / noise_gain(memory), 0)
    return Parameters(
        model, variance, jnp.zeros((waves, n, n), A.dtype), jnp.zeros((waves, n), A.dtype)
    )
