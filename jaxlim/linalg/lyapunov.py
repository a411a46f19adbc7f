"""Lyapunov and Sylvester equations, by a Cayley transform and Smith's doubling."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool

from jaxlim.linalg.dense import Matrix, as_square, eye_like, inv, mm, typical_rate


def _smith(A: Matrix, C: Matrix, transpose: bool) -> Matrix:
    """Solve `A X + X B = C`, where `B` is `Aᵀ` if `transpose` and else `A`."""
    info = jnp.finfo(A.dtype)

    def around(G: Matrix, X: Matrix) -> Matrix:
        return mm(G, X, G.T if transpose else G)

    def go_on(state: tuple[int, Matrix, Matrix]) -> Array:
        count, G, _ = state
        size = (G * G).sum()
        return (count < info.nmant) & (size > info.eps) & (size < info.max)

    def double(state: tuple[int, Matrix, Matrix]) -> tuple[int, Matrix, Matrix]:
        count, G, X = state
        return count + 1, mm(G, G), X + around(G, X)

    # X = G X G' + X₀, and G contracts just when the whole spectrum is on the shift's side.
    shift = typical_rate(A) * jnp.where(jnp.trace(A) < 0, -1, 1)
    R = inv(A / shift + eye_like(A))
    start = 0, eye_like(A) - 2 * R, around(R, C) * (2 / shift)
    _, G, X = lax.while_loop(go_on, double, start)
    return jnp.where((G * G).sum() <= info.eps, X, jnp.nan)


def solve_sylvester(A: Matrix, C: Matrix, *, transpose: bool) -> Matrix:
    """`X` with `A X + X Aᵀ = C` (or `A X + X A = C`), differentiated implicitly."""
    return lax.custom_linear_solve(
        lambda X: mm(A, X) + mm(X, A.T if transpose else A),
        C,
        solve=lambda _, C: _smith(A, C, transpose),
        transpose_solve=lambda _, C: _smith(A.T, C, transpose),
    )


@jax.jit
def solve_lyapunov(A: ArrayLike, C: ArrayLike) -> Matrix:
    """`X` with `A X + X Aᵀ = C`, as in SciPy.

    The eigenvalues of `A` must all lie on one side of the imaginary axis, or `X` is NaN.
    """
    A, C = as_square(A), as_square(C)
    dtype = jnp.result_type(A, C)
    return solve_sylvester(A.astype(dtype), C.astype(dtype), transpose=True)


@jax.jit
def is_stable(A: ArrayLike) -> Bool[Array, ""]:
    """Whether every eigenvalue has a real part that is negative by more than rounding."""
    A = lax.stop_gradient(as_square(A))
    return (jnp.trace(A) < 0) & jnp.isfinite(_smith(A, jnp.zeros_like(A), True)).all()
