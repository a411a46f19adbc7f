"""`A` from the derivatives of `K` at lag 0: the paper's estimator."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlim._jax.product import mm
from jaxlim.linalg import solve_lyapunov
from jaxlim.linalg.dense import Matrix, Scalar, inv, skew, sym


def differentiate(K: Float[Array, "lag n n"], weights: Float[Array, "3 lag"]) -> Array:
    """`C`, `K'`, `K''` and `K'''` at lag 0, each with the symmetry that theory gives it."""
    first, second, third = (weights[:, :, None, None] * (K - K[:1])[None]).sum(1)
    return jnp.stack([sym(K[0]), skew(first), sym(second), skew(third)])


def dynamics_from_derivatives(derivatives: Float[Array, "4 n n"], tau: Scalar) -> Matrix:
    """Solve `sym(A U) = K''` and `skew(A V) = R` in O(n³).

    Here `U = K' + C/tau`, `V = K'' - C/tau²` and `R = K''' - K'/tau²`. With `A V = R + Y`, the
    symmetric `Y` solves a Lyapunov equation in `Z = V⁻¹ U`, which is stable if `V` is negative.
    """
    C, first, second, third = derivatives
    V_inverse = inv(second - C / tau**2)
    Z = mm(V_inverse, first + C / tau)
    R = third - first / tau**2
    Y = solve_lyapunov(Z.T, 2 * (second - sym(mm(R, Z))))
    return mm(R + Y, V_inverse)
