"""The principal square root and logarithm of a real matrix."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxlim._jax.compile import program
from jaxlim._jax.lapack import lapack
from jaxlim._jax.loops import While, bounded_while
from jaxlim._jax.product import SMALL, mm
from jaxlim.linalg.dense import (
    Matrix,
    Scalar,
    as_square,
    eye_like,
    inv,
    norm1,
    typical_rate,
)
from jaxlim.linalg.lyapunov import solve_sylvester

MAX_ITERATIONS = 32
MAX_ROOTS = 24


@jax.custom_jvp
def _sqrtm(A: Matrix) -> Matrix:
    # Where the inverses are taken one at a time, no matrix need wait for one that has no root.
    return _denman_beavers(A) if len(A) <= SMALL else lapack(_denman_beavers, A)


def _denman_beavers(A: Matrix) -> Matrix:
    """The pair tends to `(√A, 1/√A)`, and wanders if `√A` is not real."""
    tolerance = jnp.finfo(A.dtype).eps ** 0.5

    def step(state: tuple[int, Array, Scalar]) -> tuple[int, Array, Scalar]:
        count, pair, _ = state
        change = (jax.vmap(inv)(pair)[::-1] - pair) / 2
        relative = jnp.abs(change).max((1, 2)) / jnp.abs(pair).max((1, 2))
        return count + 1, pair + change, relative.max()

    size = typical_rate(A)
    start = 0, jnp.stack([A / size, eye_like(A)]), jnp.ones_like(size)
    _, pair, change = lax.while_loop(
        lambda state: (state[0] < MAX_ITERATIONS) & (state[2] > tolerance), step, start
    )
    return jnp.where(change <= tolerance, pair[0] * jnp.sqrt(size), jnp.nan)


@_sqrtm.defjvp
def _sqrtm_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    root = _sqrtm(*primals)
    return root, solve_sylvester(root, tangents[0], transpose=False)


@program
def sqrtm(A: ArrayLike) -> Matrix:
    """The principal square root. NaN if an eigenvalue is zero or real and negative.

    Returns:
        The matrix whose square is `A`, and whose eigenvalues have positive real parts.

    Examples:
        >>> round(float(jl.linalg.sqrtm(np.array([[9.0]]))[0, 0]), 3)
        3.0
    """
    return _sqrtm(as_square(A))


def _is_far(state: tuple[Matrix, Scalar]) -> Array:
    return norm1(state[0] - eye_like(state[0])) > 0.5


@program
def logm(A: ArrayLike) -> Matrix:
    """The principal logarithm. NaN if an eigenvalue is zero or real and negative.

    Square roots bring `A` near the identity, where `log A = 2 artanh((A - I)(A + I)⁻¹)`.

    Returns:
        The real matrix whose exponential is `A`, with frequencies between `-π` and `π`.

    Examples:
        >>> round(float(jl.linalg.logm(np.array([[2.0]]))[0, 0]), 3)
        0.693
    """
    return logarithm(as_square(A), bounded_while)


def logarithm(A: Matrix, loop: While) -> Matrix:
    """`logm`, by a loop of the given kind."""
    identity = eye_like(A)
    root, power = loop(
        _is_far, lambda s: (_sqrtm(s[0]), 2 * s[1]), MAX_ROOTS, (A, jnp.ones((), A.dtype))
    )
    Z = mm(root - identity, inv(root + identity))
    Z2 = mm(Z, Z)
    odd = jnp.arange(31 if A.dtype == jnp.float64 else 13, 0, -2, dtype=A.dtype)
    series, _ = lax.scan(lambda total, k: (Z / k + mm(Z2, total), None), jnp.zeros_like(Z), odd)
    return jnp.where(_is_far((root, power)), jnp.nan, 2 * power * series)
