"""Inverses and Cholesky factors, tuned for large batches of small matrices."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxlim._jax.control import as_array
from jaxlim._jax.lapack import in_strips, lapack
from jaxlim._jax.product import SMALL, mm
from jaxlim.errors import InputError

Matrix = Float[Array, "n n"]
Scalar = Float[Array, ""]


def as_float(x: ArrayLike) -> Array:
    """`x` as float32 or float64. Integers take JAX's default float."""
    x = as_array(x)
    if jnp.issubdtype(x.dtype, jnp.complexfloating):
        raise InputError("Complex values are not supported: pass real and imaginary parts apart.")
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return as_array(x, float)
    return as_array(x, jnp.float64 if x.dtype == jnp.float64 else jnp.float32)


def as_square(A: ArrayLike, name: str = "The matrix") -> Matrix:
    """`A` as a square float matrix."""
    A = as_float(A)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or A.size == 0:
        raise InputError(f"{name} must be square, but has shape {A.shape}.")
    return A


def eye_like(A: Array) -> Matrix:
    """The identity of the size and type of `A`."""
    return jnp.eye(A.shape[-1], dtype=A.dtype)


def sym(X: Array) -> Array:
    """The symmetric part."""
    return (X + X.mT) / 2


def skew(X: Array) -> Array:
    """The skew-symmetric part."""
    return (X - X.mT) / 2


def safe_sqrt(square: Array) -> Array:
    """A square root whose gradient is finite at zero."""
    return jnp.where(square <= 0, 0, jnp.sqrt(jnp.where(square <= 0, 1, square)))


def norm1(A: Matrix) -> Scalar:
    """The largest absolute column sum, as a constant for differentiation."""
    return jnp.abs(lax.stop_gradient(A)).sum(0).max()


def typical_rate(A: Matrix) -> Scalar:
    """The rough size of the eigenvalues, the same in any units of the variables."""
    root = jnp.sqrt(jnp.abs(lax.stop_gradient(A)))
    rate = (root * root.T).max()
    return jnp.where(rate > 0, rate, 1)


def adjugate_and_det(A: Matrix) -> tuple[Matrix, Scalar]:
    """For one or two variables, where Cramer's rule is stable and compiles to almost nothing."""
    if len(A) == 1:
        return jnp.ones_like(A), A[0, 0]
    signs = jnp.array([[1, -1], [-1, 1]], A.dtype)
    return signs * A[::-1, ::-1].T, A[0, 0] * A[1, 1] - A[0, 1] * A[1, 0]


def _eliminate(A: Matrix) -> tuple[Matrix, Scalar]:
    """Gauss-Jordan elimination with partial pivoting. Rows are marked, never swapped."""
    n = len(A)

    def step(k: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, used, log_det = state
        column = lax.dynamic_slice_in_dim(rows, k, 1, axis=1)
        chosen = jnp.arange(n)[:, None] == jnp.argmax(jnp.where(used, -1, jnp.abs(column)))
        pivot = jnp.where(chosen, column, 0).sum()
        row = jnp.where(chosen, rows, 0).sum(0, keepdims=True) / pivot
        rows = jnp.where(chosen, row, rows - column * row)
        return rows, used | chosen, log_det + jnp.log(jnp.abs(pivot))

    start = jnp.hstack([A, eye_like(A)]), jnp.zeros((n, 1), bool), jnp.zeros((), A.dtype)
    rows, _, log_det = lax.fori_loop(0, n, step, start)
    return mm(rows[:, :n].T, rows[:, n:]), log_det


def _factorise(A: Matrix) -> tuple[Matrix, Scalar]:
    lu, _, order = lax.linalg.lu(A)

    def solve(B: Array) -> Array:
        half = lax.linalg.triangular_solve(lu, B, left_side=True, lower=True, unit_diagonal=True)
        return lax.linalg.triangular_solve(lu, half, left_side=True)

    inverse = in_strips(solve, eye_like(A)[order])
    return inverse, jnp.log(jnp.abs(jnp.diagonal(lu))).sum()


@jax.custom_jvp
@jax.jit
def inverse_and_log_det(A: Matrix) -> tuple[Matrix, Scalar]:
    """`A⁻¹` and `log |det A|`."""
    if len(A) <= 2:
        size = jnp.abs(A).max()  # taken out, so that the determinant cannot overflow
        adjugate, det = adjugate_and_det(A / size)
        return adjugate / (det * size), jnp.log(jnp.abs(det)) + len(A) * jnp.log(size)
    return _eliminate(A) if len(A) <= SMALL else lapack(_factorise, A)


@inverse_and_log_det.defjvp
def _inverse_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> Any:
    inverse, log_det = inverse_and_log_det(*primals)
    (dA,) = tangents
    return (inverse, log_det), (-mm(inverse, dA, inverse), (inverse.T * dA).sum())


def inv(A: Matrix) -> Matrix:
    """`A⁻¹`."""
    return inverse_and_log_det(A)[0]


@jax.jit
def cholesky(S: Matrix) -> Matrix:
    """The lower factor of a positive semi-definite `S`.

    A pivot that is negative or lost in rounding gives a zero column, where LAPACK gives NaN.
    """
    floor = 4 * jnp.finfo(S.dtype).eps * jnp.abs(jnp.diagonal(S))
    index = jnp.arange(len(S))

    def step(rest: Matrix, k: Array) -> tuple[Matrix, Array]:
        lost = rest[k, k] <= floor[k]
        column = jnp.where(lost | (index < k), 0, rest[k])
        column = column * lax.rsqrt(jnp.where(lost, 1, rest[k, k]))
        return rest - jnp.outer(column, column), column

    return lax.scan(step, S, index)[1].T


def is_positive(S: Matrix) -> Bool[Array, ""]:
    """Whether the symmetric `S` is positive definite."""
    return (jnp.diagonal(cholesky(lax.stop_gradient(S))) > 0).all()
