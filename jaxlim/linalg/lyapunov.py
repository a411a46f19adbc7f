"""Lyapunov and Sylvester equations, by a Cayley transform and Smith's doubling."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool

from jaxlim._jax.compile import program
from jaxlim._jax.loops import iterate
from jaxlim._jax.product import mm
from jaxlim.linalg.dense import (
    Matrix,
    Scalar,
    adjugate_and_det,
    as_square,
    eye_like,
    inv,
    typical_rate,
)


def _cayley(A: Matrix) -> tuple[Matrix, Scalar]:
    """`R = (A/shift + I)⁻¹` and the shift, which is on the side of the trace.

    `I - 2R` contracts just when the whole spectrum is on that side of the imaginary axis.
    """
    shift = typical_rate(A) * jnp.where(jnp.trace(A) < 0, -1, 1)
    return inv(A / shift + eye_like(A)), shift


def _around(G: Matrix, X: Matrix, transpose: bool) -> Matrix:
    return mm(G, X, G.T if transpose else G)


def _smith(G: Matrix, first: Matrix, transpose: bool) -> Matrix:
    """Sum `X = first + G X G'`, doubling the number of terms at each step."""
    info = jnp.finfo(G.dtype)

    def go_on(state: tuple[int, Matrix, Matrix, Scalar]) -> Array:
        count, _, _, size = state
        return (count < info.nmant) & (size > info.eps) & (size < info.max)

    def double(state: tuple[int, Matrix, Matrix, Scalar]) -> tuple[int, Matrix, Matrix, Scalar]:
        count, G, X, _ = state
        square = mm(G, G)
        return count + 1, square, X + _around(G, X, transpose), (square * square).sum()

    start = 0, G, first, jnp.ones_like(G[0, 0])
    _, _, X, size = iterate(go_on, double, start)
    return jnp.where(size <= info.eps, X, jnp.nan)


def _cayley_hamilton(A: Matrix, C: Matrix, transpose: bool) -> Matrix:
    """The closed form for two variables."""
    rate = typical_rate(A)
    adjugate, det = adjugate_and_det(A / rate)
    trace = (A[0, 0] + A[1, 1]) / rate
    eps = jnp.finfo(A.dtype).eps
    X = (det * C + mm(adjugate, C, adjugate.T if transpose else adjugate)) / (2 * trace * det)
    return jnp.where((det > eps) & (jnp.abs(trace) > eps), X / rate, jnp.nan)


def solve_sylvester(A: Matrix, C: Matrix, *, transpose: bool) -> Matrix:
    """`X` with `A X + X Aᵀ = C` (or `A X + X A = C`), differentiated implicitly."""
    if len(A) == 1:
        return C / jnp.where(A == 0, jnp.nan, 2 * A)
    if len(A) == 2:
        return _cayley_hamilton(A, C, transpose)
    R, shift = _cayley(lax.stop_gradient(A))

    def solve(R: Matrix, C: Matrix) -> Matrix:
        return _smith(eye_like(R) - 2 * R, _around(R, C, transpose) * (2 / shift), transpose)

    return lax.custom_linear_solve(
        lambda X: mm(A, X) + mm(X, A.T if transpose else A),
        C,
        solve=lambda _, C: solve(R, C),
        transpose_solve=lambda _, C: solve(R.T, C),
    )


def solve_stein(G: Matrix, C: Matrix) -> Matrix:
    """`X` with `X = G X Gᵀ + C`, differentiated implicitly. NaN unless the powers of `G` vanish."""
    fixed = lax.stop_gradient(G)
    return lax.custom_linear_solve(
        lambda X: X - mm(G, X, G.T),
        C,
        solve=lambda _, C: _smith(fixed, C, True),
        transpose_solve=lambda _, C: _smith(fixed.T, C, True),
    )


@program
def solve_lyapunov(A: ArrayLike, C: ArrayLike) -> Matrix:
    """`X` with `A X + X Aᵀ = C`, as in SciPy.

    The eigenvalues of `A` must all lie on one side of the imaginary axis, or `X` is NaN.

    Returns:
        `X`, of the shape of `A`. For `C = -2Q` it is the covariance of a white LIM.

    Examples:
        >>> A, Q = np.array([[-0.5]]), np.array([[1.0]])
        >>> round(float(jl.linalg.solve_lyapunov(A, -2 * Q)[0, 0]), 3)
        2.0
    """
    A = as_square(A)
    C = as_square(C)
    dtype = jnp.result_type(A, C)
    return solve_sylvester(A.astype(dtype), C.astype(dtype), transpose=True)


@program
def is_stable(A: ArrayLike) -> Bool[Array, ""]:
    """Whether every eigenvalue has a real part that is negative by more than rounding.

    Returns:
        A boolean scalar.

    Examples:
        >>> bool(jl.linalg.is_stable(np.array([[-0.5]])))
        True
    """
    A = lax.stop_gradient(as_square(A))
    return (jnp.trace(A) < 0) & jnp.isfinite(solve_lyapunov(A, jnp.zeros_like(A))).all()
