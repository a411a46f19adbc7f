"""The matrix exponential and its noise integral, by a Taylor series and doubling.

A tall matrix stands here for the square one whose first columns are zero. Such is the drift of a
state whose first entries are integrals of the others. Leaving the zeros out saves much of the work.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike

from jaxlim._jax.compile import program
from jaxlim._jax.control import select
from jaxlim._jax.loops import While, bounded_while
from jaxlim._jax.product import mm
from jaxlim.linalg.dense import Matrix, Scalar, as_square, eye_like, norm1, sym

MAX_DOUBLINGS = 64


class _Flow(NamedTuple):
    """The propagator `rest + identity * I`, and the noise it gathers.

    Near the identity only `rest` is squared, so a slow mode keeps its digits beside a fast
    one. Once every mode has decayed, `identity` is folded in, so small results keep theirs.
    """

    rest: Matrix
    identity: Scalar
    noise: Matrix | None
    doublings: Scalar

    @property
    def propagator(self) -> Matrix:
        rest = jnp.pad(self.rest, [(0, 0), (len(self.rest) - self.rest.shape[1], 0)])
        return rest + self.identity * eye_like(rest)


def _times(tall: Matrix, other: Matrix) -> Matrix:
    return mm(tall, other[-tall.shape[1] :])


def _double(flow: _Flow) -> _Flow:
    rest, identity, noise, doublings = flow
    if len(rest) == rest.shape[1]:  # an integral never decays
        decayed = jnp.abs(flow.propagator).max() < 0.25
        rest, identity = select(decayed, (flow.propagator, 0 * identity), (rest, identity))
    if noise is not None:
        half = _times(rest, noise) + identity * noise
        noise += mm(half[:, -rest.shape[1] :], rest.T) + identity * half
    return _Flow(_times(rest, rest) + 2 * identity * rest, identity, noise, doublings - 1)


def _flow(M: Matrix, N: Matrix | None, limit: int, loop: While = bounded_while) -> _Flow:
    integrals = len(M) - M.shape[1]
    size = jnp.maximum(norm1(M[:integrals]), norm1(M[integrals:]))
    doublings = jnp.maximum(jnp.ceil(jnp.log2(4 * size)), 0)
    h = jnp.where(doublings <= limit, 0.5**doublings, jnp.nan)
    terms = 13 if M.dtype == jnp.float64 else 7

    def horner(sums: tuple[Matrix, Matrix | None], k: Scalar) -> tuple[tuple, None]:
        rest, noise = sums
        if N is not None and noise is not None:
            noise = (h / k) * (N + 2 * sym(_times(M, noise)))
        return ((h / k) * (M + _times(M, rest)), noise), None

    start = jax.tree.map(lambda a: (h / terms) * a, (M, N))
    (rest, noise), _ = lax.scan(horner, start, jnp.arange(terms - 1, 0, -1, dtype=M.dtype))
    flow = _Flow(rest, jnp.ones_like(h), noise, doublings)
    return loop(lambda flow: flow.doublings > 0, _double, limit, flow)


@program
def expm(A: ArrayLike) -> Matrix:
    """The matrix exponential, accurate for oscillatory and stiff matrices too.

    Returns:
        `exp(A)`, of the shape of `A`.

    Examples:
        >>> round(float(jl.linalg.expm(np.array([[1.0]]))[0, 0]), 3)
        2.718
    """
    return exponential(as_square(A), bounded_while)


def exponential(A: Matrix, loop: While) -> Matrix:
    """`expm`, by a loop of the given kind."""
    return _flow(A, None, MAX_DOUBLINGS, loop).propagator


def expm_and_integral(M: Matrix, N: Matrix, limit: int = MAX_DOUBLINGS) -> tuple[Matrix, Matrix]:
    """`exp(M)` and `∫₀¹ exp(Ms) N exp(Mᵀs) ds`, or NaN if `|M|` exceeds `2**(limit - 2)`.

    The integral is summed, not found as `Σ - G Σ Gᵀ`, which cancels when the step is short.
    """
    flow = _flow(M, N, limit)
    assert flow.noise is not None
    return flow.propagator, sym(flow.noise)
