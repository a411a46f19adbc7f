"""`A` from lags 0, 1 and 2 of `K`: exact at any sampling interval."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlim._jax.loops import While, bounded_while
from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix, Scalar, inv
from jaxlim.linalg.logarithm import logarithm


def dynamics_from_lags(
    K: Float[Array, "lag n n"], tau: Scalar, loop: While = bounded_while
) -> Matrix:
    """`exp(A) = (K₂ - φ K₁)(K₁ - φ K₀)⁻¹`, with `φ = exp(-1/tau)`.

    The combination `K(s + 1) - φ K(s)` cancels the part of `K` that decays with the noise.
    """
    phi = jnp.exp(-1 / tau)
    return logarithm(mm(K[2] - phi * K[1], inv(K[1] - phi * K[0])), loop)
