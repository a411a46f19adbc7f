"""A quick look at every length of memory, to find the starts of a wider search.

A long memory and a slow decay can swap roles, and the likelihood has a maximum for each reading.
With the right memory, `x[t] - exp(-1/tau) x[t - 1]` is a first-order autoregression, apart from a
short moving average that sampling leaves. So a regression for each `tau` traces the likelihood
roughly, at almost no cost.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim._jax.product import mm
from jaxlim.fitting.likelihood.starts import Guess, continuous_guess
from jaxlim.linalg.dense import inv, inverse_and_log_det, sym
from jaxlim.models.colored import noise_gain
from jaxlim.statespace.sampling import Sampling
from jaxlim.statistics.sums import Grams

MEMORIES = 0.1 * 1.6 ** np.arange(18)  # samples: up to about 300
NEAR = 1.7  # a search reaches the maximum from a memory within this factor of it
HOPELESS = 0.02  # per sample and variable, with LEEWAY in all: a misfit that no search makes up
LEEWAY = 30
RESOLVED = 0.25  # samples: with a shorter memory, an untrusted profile gives no further search
LONG = 3  # samples

# The root of the moving average, for white noise and for a long memory.
SNAPSHOT_ROOTS = (0.0, 0.268)
MEAN_ROOTS = (0.268, 0.431)


class MemoryProfile(NamedTuple):
    """For each of `MEMORIES`: roughly minus twice the log likelihood of a sample, and a model."""

    deviance: Float[Array, " memory"]
    guesses: Guess

    def long_memory(self) -> Array:
        """The best memory if it is long, and else zero. A short one is better found otherwise."""
        memory = jnp.asarray(MEMORIES, self.deviance.dtype)[self.deviance.argmin()]
        return jnp.where(memory > LONG, memory, 0)


def profile_memories(grams: Grams, n: int, sampling: Sampling) -> MemoryProfile:
    """The profile, from the Gram matrices of `n` variables and then any inputs."""
    sums, counts = grams.pooled()
    length = len(counts)
    columns = sums.shape[-1] // length
    blocks = (sums[-1] / counts[-1]).reshape(length, columns, length, columns).swapaxes(1, 2)

    # The weights of a window's rows in the earlier filtered value, and in the later one.
    filters = np.stack([_filter(memory, length - 1, sampling.width) for memory in MEMORIES])
    pair = np.stack([np.pad(filters, [(0, 0), (k, 1 - k)]) for k in (0, 1)], axis=1)
    weights = np.einsum("gai,gbj->gabij", pair, pair).reshape(-1, length**2)
    moments = mm(jnp.asarray(weights, sums.dtype), blocks.reshape(length**2, -1))

    def regress(M: Array, gain: Array) -> tuple[Array, Guess]:
        coefficients = mm(M[1, 0, :n], inv(sym(M[0, 0])))
        residual = sym(M[1, 1, :n, :n] - mm(coefficients, M[0, 1, :, :n]))
        return inverse_and_log_det(residual)[1], continuous_guess(coefficients, residual * gain)

    gains = noise_gain(MEMORIES) * (1 + sampling.width) * len(sampling.taps)
    moments = moments.reshape(-1, 2, 2, columns, columns)
    deviance, guesses = jax.vmap(regress)(moments, jnp.asarray(gains, sums.dtype))
    return MemoryProfile(jnp.where(jnp.isfinite(deviance), deviance, jnp.inf), guesses)


def _filter(memory: float, length: int, width: float) -> np.ndarray:
    """The weights, oldest first, that take out a memory and the moving average of its sampling."""
    short, long = np.add(SNAPSHOT_ROOTS, width * np.subtract(MEAN_ROOTS, SNAPSHOT_ROOTS))
    root = short + (long - short) * memory / (memory + 0.05)
    return np.convolve([1, -np.exp(-1 / memory)], (-root) ** np.arange(length - 1))[::-1]


class Alternatives(NamedTuple):
    """Two places on the profile from which to search again, and whether each is worth it."""

    places: Array
    worthwhile: Array


def alternatives(
    deviance: Array, memory: Array, A: Array, count: Array, trusted: bool
) -> Alternatives:
    """Where another maximum may lie, beside one with this `memory` and `A`.

    One place is the best of the profile's other minima. The second is the memory that would swap
    roles with the mean decay time. If the profile is `trusted`, a place far above its least value
    is not worth a search.
    """
    n = len(A)
    grid = jnp.log(jnp.asarray(MEMORIES, deviance.dtype))
    apart = jnp.abs(grid - jnp.log(jnp.maximum(memory, MEMORIES[1].item()))) > np.log(NEAR).item()

    padded = jnp.pad(deviance, 1, constant_values=jnp.inf)
    is_minimum = (deviance <= padded[:-2]) & (deviance <= padded[2:]) & (np.arange(len(grid)) > 2)
    best = jnp.where(is_minimum & apart, deviance, jnp.inf).argmin()
    swapped = jnp.abs(grid - jnp.log(-n / jnp.trace(A))).argmin()

    index = jnp.stack([best, swapped])
    is_new = jnp.stack([is_minimum[best], ~is_minimum[best] | (jnp.abs(swapped - best) > 1)])
    excess = deviance[index] - deviance.min()
    hopeful = excess < HOPELESS * n + LEEWAY / count if trusted else memory > RESOLVED
    return Alternatives(index, is_new & apart[index] & hopeful)
