"""Jacobi's method for a symmetric matrix whose variables may be in very different units.

LAPACK finds each eigenvalue to within the rounding of the largest, so the small ones of such a
matrix are noise, and may be negative. Plane rotations find each to within its own rounding
(Demmel and Veselić, 1992).
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxlim.linalg.dense import Matrix, eye_like, sym

MAX_SWEEPS = 30


def _round(_: int, state: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
    """Uncouple each row of the top half from its partner below, then change partners."""
    S, vectors = state
    half = len(S) // 2
    gap = jnp.diagonal(S)[half:] - jnp.diagonal(S)[:half]
    link = 2 * jnp.diagonal(S, half)
    reach = jnp.abs(gap) + jnp.hypot(gap, link)
    tangent = (jnp.where(gap < 0, -link, link) / jnp.where(link == 0, 1, reach))[:, None]
    cosine = lax.rsqrt(1 + tangent**2)

    def turn(M: Matrix) -> Matrix:
        top = cosine * M[:half]
        bottom = cosine * M[half:]
        return jnp.vstack([top - tangent * bottom, bottom + tangent * top])

    S = jnp.where(np.roll(np.eye(len(S), dtype=bool), half, 0), 0, turn(turn(S).T))
    # As in a round-robin tournament: one stays put, and the others move round the table.
    order = np.r_[0, half, 1 : half - 1, half + 1 : 2 * half, half - 1] if half > 1 else np.r_[0, 1]
    return S[order][:, order], turn(vectors)[order]


def jacobi_eigh(S: Matrix) -> tuple[Array, Matrix]:
    """The eigenvalues, ascending, and the eigenvectors as columns."""
    n = len(S)
    padded = jnp.pad(sym(S), (0, len(S) % 2))

    def coupled(state: tuple[int, tuple[Matrix, Matrix]]) -> Array:
        count, (S, _) = state
        root = jnp.sqrt(jnp.abs(jnp.diagonal(S)))
        large = jnp.abs(jnp.triu(S, 1)) > jnp.finfo(S.dtype).eps * jnp.outer(root, root)
        return (count < MAX_SWEEPS) & large.any()

    def sweep(state: tuple[int, tuple[Matrix, Matrix]]) -> tuple[int, tuple[Matrix, Matrix]]:
        return state[0] + 1, lax.fori_loop(0, len(padded) - 1, _round, state[1])

    _, (diagonal, vectors) = lax.while_loop(coupled, sweep, (0, (padded, eye_like(padded))))
    values = jnp.where(jnp.isfinite(S).all(), jnp.diagonal(diagonal)[:n], jnp.nan)
    order = jnp.argsort(values)
    return values[order], vectors[order, :n].T
