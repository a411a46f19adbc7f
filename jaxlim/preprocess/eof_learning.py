"""The decomposition behind the EOF step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlim.preprocess.discarded import describe
from jaxlim.preprocess.eof_gaps import fill_gaps, rows_to_learn_from
from jaxlim.preprocess.step import column_means


class Group(NamedTuple):
    """The EOFs of the columns that share them, and the rows that they were learnt from."""

    rows: np.ndarray  # a mask
    columns: np.ndarray
    mean: np.ndarray
    scale: np.ndarray  # the standard deviation of each column
    projection: np.ndarray
    patterns: np.ndarray
    shares: np.ndarray
    pcs: np.ndarray
    residual: np.ndarray


def learn_group(
    x: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    rank_of: Callable[[np.ndarray, tuple[int, ...]], int],
    standardise: bool,
) -> Group:
    """The EOFs of some of the columns, none of which is land.

    `rank_of` says how many to keep, from the singular values and the shape of the data. With
    `standardise`, the PCs are in units of the root of the columns' total variance.
    """
    anomalies = x[:, columns]
    rows = rows_to_learn_from(anomalies, weights)
    anomalies = anomalies if rows.all() else anomalies[rows]
    gaps = np.isnan(anomalies)
    mean = column_means(anomalies)
    anomalies -= mean
    anomalies[gaps] = 0
    if gaps.any():
        sizes = np.linalg.svd((anomalies * weights).T, compute_uv=False)
        fill_gaps(anomalies, gaps, weights, rank_of(sizes, gaps.shape))
        shift = anomalies.mean(axis=0)
        anomalies -= shift
        mean += shift

    V, sizes, Ut = np.linalg.svd((anomalies * weights).T, full_matrices=False)  # faster if tall
    rank = rank_of(sizes, gaps.shape)
    signs = _signs(V[:, :rank])
    axes = V[:, :rank] * signs
    scores = Ut[:rank].T * signs
    del V
    # By regression, which unlike axes / weights holds at the poles.
    patterns = (scores / sizes[:rank]).T @ anomalies
    pcs = scores * sizes[:rank]
    scale = np.sqrt(np.einsum("tm,tm->m", anomalies, anomalies) / len(anomalies))

    residual = anomalies
    residual -= pcs @ patterns
    residual[gaps] = 0
    total = sizes @ sizes
    if gaps.any():  # the filled cells would have had as much of a residual as the others
        seen = len(gaps) - gaps.sum(axis=0)
        freedom = np.maximum(seen - rank * (1 - seen / len(gaps)), 1)
        residual *= np.sqrt(len(gaps) / freedom)
        total = sizes[:rank] @ sizes[:rank] + np.square(residual).sum(axis=0) @ weights**2
    unit = np.sqrt(total / len(pcs)) if standardise else 1.0
    return Group(
        rows=rows,
        columns=columns,
        mean=mean,
        scale=scale,
        projection=axes.T * weights / unit,
        patterns=patterns * unit,
        shares=sizes[:rank] ** 2 / total,
        pcs=pcs / unit,
        residual=residual,
    )


def learnt_of(groups: list[Group], sea: np.ndarray) -> dict[str, np.ndarray]:
    """What the step has learnt, over all its columns, with NaN on land."""
    columns = np.concatenate([group.columns for group in groups])

    def on_grid(values: np.ndarray) -> np.ndarray:
        full = np.full((*values.shape[:-1], len(sea)), np.nan)
        full[..., columns] = values
        return full

    def each(name: str) -> list[np.ndarray]:
        return [getattr(group, name) for group in groups]

    rows = np.any(each("rows"), axis=0)
    residual = groups[0].residual if len(groups) == 1 else _side_by_side(groups, rows)
    discarded = np.sqrt(np.einsum("tm,tm->m", residual, residual) / len(residual))
    factor, memory = describe(residual, np.concatenate(each("scale")), _successive(rows))
    return {
        "mean": on_grid(np.concatenate(each("mean"))),
        "projection": on_grid(_block_diagonal(each("projection"))),
        "patterns": on_grid(_block_diagonal(each("patterns"))),
        "discarded": on_grid(discarded),
        "factor": on_grid(factor),
        "memory": memory,
        "explained_variance": np.concatenate(each("shares")),
        "ranks": np.array([len(shares) for shares in each("shares")]),
        "spread": np.concatenate([pcs.std(axis=0) for pcs in each("pcs")]),
        "change": np.concatenate([_change(group) for group in groups]),
    }


def _signs(axes: np.ndarray) -> np.ndarray:
    """The sign of each axis's largest loading: the first of any tie, which rounding cannot flip."""
    size = np.abs(axes)
    largest = (size >= (1 - 1e-6) * size.max(axis=0)).argmax(axis=0)
    return np.sign(axes[largest, np.arange(axes.shape[1])])


def _side_by_side(groups: list[Group], rows: np.ndarray) -> np.ndarray:
    """The residuals on all `rows`: zero where a group has none, and with the variance it had."""
    residual = np.zeros((rows.sum(), sum(len(group.columns) for group in groups)))
    start = 0
    for group in groups:
        own = residual[:, start : start + len(group.columns)]
        own[group.rows[rows]] = group.residual
        own *= np.sqrt(rows.sum() / group.rows.sum())
        start += len(group.columns)
    return residual


def _block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    ends = np.cumsum([block.shape[1] for block in blocks])
    margins = [(end - b.shape[1], ends[-1] - end) for b, end in zip(blocks, ends, strict=True)]
    return np.vstack([np.pad(b, [(0, 0), own]) for b, own in zip(blocks, margins, strict=True)])


def _successive(rows: np.ndarray) -> np.ndarray:
    """Whether each of the rows in a mask, but the last, is followed at once by the next."""
    return np.diff(np.flatnonzero(rows)) == 1


def _change(group: Group) -> np.ndarray:
    """The root mean square change of each PC from one row to the next."""
    steps = np.diff(group.pcs, axis=0)[_successive(group.rows)]
    return np.sqrt(np.square(steps).mean(axis=0)) if len(steps) else group.pcs.std(axis=0)
