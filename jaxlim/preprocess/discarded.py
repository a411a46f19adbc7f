"""What EOFs discard: its covariance and its memory, and both in the original columns."""

from collections.abc import Sequence

import numpy as np

from jaxlim.preprocess.step import State, Step

MAX_FACTOR_VALUES = 2**24  # 128 MiB, for the covariance of what is discarded
ROWS_PER_COMPONENT = 20  # that is rotated


def describe(
    residual: np.ndarray, scale: np.ndarray, successive: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`F` with `FᵀF` the covariance of the rows, and the memory of each of its own rows.

    Those are the residual's principal components, or the leading ones if all would be too large.
    What leads is judged with each column divided by its `scale`, and so in any units alike. The
    memory is a component's correlation with itself in the next row, where that is `successive`.

    The first few components are rotated among themselves until none is correlated with another
    one row later. Their separate memories then give any weighted sum of the columns its own. To
    rotate many more would sort chance into slow and fast. The residual is overwritten.
    """
    rows, n = residual.shape
    z = residual
    z /= np.where(scale > 0, scale, 1) * np.sqrt(rows)
    variances, vectors = np.linalg.eigh(z @ z.T if rows <= n else z.T @ z)
    rank = int((variances > 1e-13 * max(variances[-1], 1)).sum())
    rank = max(min(rank, MAX_FACTOR_VALUES // n), 1)
    variances = variances[::-1][:rank]
    vectors = np.ascontiguousarray(vectors.T[::-1][:rank])
    if rows <= n:
        factor = vectors @ z
        scores = vectors.T
    else:
        factor = np.sqrt(variances.clip(0))[:, None] * vectors
        scores = z @ vectors.T
    factor *= scale

    leading = min(rank, int(successive.sum()) // ROWS_PER_COMPONENT)
    if leading > 1:
        units = scores[:, :leading] / np.linalg.norm(scores[:, :leading], axis=0)
        lagged = units[1:][successive].T @ units[:-1][successive]
        rotation = np.linalg.eigh(lagged + lagged.T)[1]
        factor[:leading] = rotation.T @ factor[:leading]
        scores = np.hstack([units @ rotation, scores[:, leading:]])
    return factor, _memory(scores, successive)


def discarded_of(stages: Sequence[tuple[Step, State]], n: int) -> tuple[np.ndarray, np.ndarray]:
    """The variance that steps with `n` outputs drop, and the factor of as much as has one."""
    rest = np.zeros(n)
    factor = np.zeros((0, n))
    for step, state in reversed(stages):
        factor = step.expand(state, factor)
        if "discarded" in state.learnt:
            own = state.learnt.get("factor", factor[:0])
            factor = np.vstack([factor, own])
            rest = rest @ state.learnt["patterns"] ** 2
            rest += np.maximum(state.learnt["discarded"] ** 2 - _squares(own), 0)
        else:
            rest = step.expand(state, np.sqrt(rest)[None, :])[0] ** 2
    factor[np.isnan(factor)] = 0
    factor.flags.writeable = False
    return np.nan_to_num(rest) + _squares(factor), factor


def _memory(scores: np.ndarray, successive: np.ndarray) -> np.ndarray:
    now = scores[:-1][successive]
    then = scores[1:][successive]
    norm = np.sqrt(_squares(now) * _squares(then))
    return (now * then).sum(axis=0) / np.where(norm > 0, norm, 1)


def _squares(factor: np.ndarray) -> np.ndarray:
    return np.einsum("rm,rm->m", factor, factor)
