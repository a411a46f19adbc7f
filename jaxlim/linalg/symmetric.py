"""Functions of a symmetric matrix, with derivatives that hold at repeated eigenvalues."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxlim._jax.lapack import lapack
from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix, sym
from jaxlim.linalg.jacobi import jacobi_eigh


def eigh(S: Matrix, *, graded: bool = False) -> tuple[Array, Matrix]:
    """Eigenvalues, ascending, and eigenvectors. Vectors do not turn within a repeated value.

    `graded` is slower, and keeps the small eigenvalues where the variables differ in units.
    """
    return _eigh(graded, S)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _eigh(graded: bool, S: Matrix) -> tuple[Array, Matrix]:
    return jacobi_eigh(S) if graded else lapack(lambda S: tuple(jnp.linalg.eigh(S)), S)


@_eigh.defjvp
def _eigh_jvp(graded: bool, primals: tuple[Matrix], tangents: tuple[Matrix]) -> Any:
    values, vectors = _eigh(graded, *primals)
    change = mm(vectors.T, sym(tangents[0]), vectors)
    gaps = values[None, :] - values[:, None]
    turn = change / jnp.where(gaps == 0, jnp.inf, gaps)
    return (values, vectors), (jnp.diagonal(change), mm(vectors, turn))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _apply(function: Callable[[Array], Array], S: Matrix) -> Matrix:
    values, vectors = eigh(S, graded=True)
    return mm(vectors * function(values)[None, :], vectors.T)


@_apply.defjvp
def _apply_jvp(function: Any, primals: tuple[Matrix], tangents: tuple[Matrix]) -> Any:
    # Daleckii-Krein: divided differences, which become slopes where eigenvalues meet.
    values, vectors = eigh(*primals, graded=True)
    image, slope = jax.jvp(function, (values,), (jnp.ones_like(values),))
    gaps = values[:, None] - values[None, :]
    close = jnp.abs(gaps) <= jnp.finfo(gaps.dtype).eps ** 0.5 * jnp.abs(values)[:, None]
    ratio = (image[:, None] - image[None, :]) / jnp.where(close, 1, gaps)
    change = jnp.where(close, slope[:, None], ratio) * mm(vectors.T, sym(tangents[0]), vectors)
    return _apply(function, *primals), mm(vectors, change, vectors.T)


@jax.jit
def symmetric_sqrt(S: Matrix) -> Matrix:
    """The symmetric square root of a positive semi-definite matrix."""
    return _apply(lambda v: jnp.where(v <= 0, 0, lax.sqrt(jnp.where(v <= 0, 1, v))), S)


def clip_keeping_trace(S: Matrix) -> Matrix:
    """Set negative eigenvalues to zero, and shrink the others so that the trace is kept."""
    clipped = _apply(lambda v: jnp.maximum(v, 0), S)
    return sym(clipped) * jnp.trace(S) / jnp.trace(clipped)
