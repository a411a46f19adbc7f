"""Quick tests on second moments.

Here `moments` is the `(3n, 3n)` mean outer product of `(x[t], x[t + 1], x[t + 2])`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim._jax.product import mm
from jaxlim.linalg import is_stable, sqrtm
from jaxlim.linalg.dense import Matrix, cholesky, eye_like, inv, sym
from jaxlim.statistics.sums import Grams

COLOR_SCORE = 3.0  # standard errors


class Screen(NamedTuple):
    """What the second moments of a record say of it, whatever the estimator."""

    sound: Array
    nyquist: Array
    colorless: Array


def screen_correlation(K: Array, rows: Array, lag: int = 1) -> Screen:
    """The tests on a stationary series with the correlation `K`, sampled at every `lag`."""
    return _screen(_moments_of_correlation(K[np.minimum([0, lag, 2 * lag], len(K) - 1)]), rows)


def screen_grams(grams: Grams) -> Screen:
    """The tests on the windows of at least three samples, over all phases."""
    return _screen(*_pooled_moments(grams))


@program
def _screen(moments: Matrix, count: Array) -> Screen:
    """A program of its own, which every fit of a size shares."""
    M = blocks(moments)
    colorless = color_score(moments, count) < COLOR_SCORE
    return Screen(is_sound(M[0, 0]), has_nyquist_mode(M[0, 0], M[1, 0], count), colorless)


@program
def _moments_of_correlation(K: Array) -> Matrix:
    C = sym(K[0])
    K1 = K[1]
    K2 = K[2]
    return lax.stop_gradient(jnp.block([[C, K1.T, K2.T], [K1, C, K1.T], [K2, K1, C]]))


@program
def _pooled_moments(grams: Grams) -> tuple[Matrix, Array]:
    grams = grams.pooled()
    return moments_of_grams(grams), grams.counts[2:].sum()


def moments_of_grams(grams: Grams) -> Matrix:
    """The moments over the windows of at least three samples."""
    size = 3 * grams.sums.shape[-1] // len(grams.sums)
    return grams.sums[2:, :size, :size].sum(0) / grams.counts[2:].sum()


def is_sound(C: Matrix) -> Array:
    """Whether a covariance is finite, with no variable a combination of the others."""
    C = lax.stop_gradient(sym(C))
    return (jnp.diagonal(cholesky(C)) ** 2 > 30 * jnp.finfo(C.dtype).eps * jnp.diagonal(C)).all()


def blocks(moments: Matrix) -> Array:
    """The moments as `(3, 3, n, n)`."""
    n = len(moments) // 3
    return moments.reshape(3, n, 3, n).swapaxes(1, 2)


def has_nyquist_mode(C: Matrix, lagged: Matrix, count: Array) -> Array:
    """Whether `lagged C⁻¹` has a clearly negative eigenvalue that is real to within chance.

    Sampling error splits a repeated one into a complex pair, whose square roots are then
    nearly imaginary.
    """
    G = lax.stop_gradient(mm(lagged, inv(sym(C))))
    margin = (3 + len(G) ** 0.5) / jnp.sqrt(lax.stop_gradient(count)) * eye_like(G)
    return ~is_stable(jnp.minimum(margin / 2, 0.2) - sqrtm(G + margin))


def color_score(moments: Matrix, count: Array) -> Array:
    """Durbin's h for several variables: how well successive residuals of a regression agree.

    It is standard normal under white noise, large under colored noise, and negative under
    measurement noise.
    """
    M, count = lax.stop_gradient((blocks(moments), count))
    precision = inv(M[1, 1])
    G = mm(M[2, 1], precision)
    forward = M[2, 2] - mm(G, M[1, 2])  # what x[t + 1] leaves unexplained of x[t + 2]
    backward = M[0, 0] - mm(M[0, 1], precision, M[1, 0])  # and of x[t]
    weighted = mm(inv(forward), G)
    score = -(weighted * (M[2, 0] - mm(G, M[1, 0]))).sum()
    return score / jnp.sqrt((weighted * mm(G, backward)).sum() / count)
