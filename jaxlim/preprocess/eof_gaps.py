"""EOFs of maps with gaps: learning from such maps, and telling their PCs."""

from collections.abc import Mapping

import numpy as np

from jaxlim.preprocess.step import column_means, gap_patterns

FEW_GAPS = 0.25  # of a map's variance: with no more missing, it helps to learn the EOFs
TOLERANCE = 0.1  # of the variance of a PC's change over one row: the most that its error may have
MOST_ROUNDS = 100
SETTLED = 1e-4  # of the size of the filled values


def rows_to_learn_from(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which rows are complete, or so nearly complete that their gaps can be filled.

    A map that lacks much, such as a whole field, would be filled with too little variance, and is
    left out. Where all maps lack much, the fuller ones are used.
    """
    gaps = np.isnan(x)
    observed = ~gaps.all(axis=1)
    if not gaps[observed].any():
        return observed
    variances = column_means((x - column_means(x)) ** 2) * weights**2
    missing = gaps @ (variances / (variances.sum() or 1))
    rows = observed & (missing <= FEW_GAPS + np.quantile(missing[observed], 0.1))
    return observed if gaps[rows].all(axis=0).any() else rows


def fill_gaps(x: np.ndarray, gaps: np.ndarray, weights: np.ndarray, rank: int) -> None:
    """Put in the `gaps` of `x` what its leading `rank` patterns give there, until that settles.

    Each pattern is damped by the share of noise in it, so that a cell with few values is not
    overfitted. A round takes one step of subspace iteration, and so needs no full decomposition.
    """
    rank = max(min(rank, min(x.shape) // 2), 1)
    columns = np.flatnonzero(gaps.any(axis=0))
    holes = gaps[:, columns]
    mean = x.mean(axis=0)
    weighted = (x - mean) * weights
    scores = np.linalg.svd(weighted.T, full_matrices=False)[2][:rank].T
    for _ in range(MOST_ROUNDS):
        axes = np.linalg.qr(weighted.T @ scores)[0]
        scores, sizes, _ = np.linalg.svd(weighted @ axes, full_matrices=False)
        noise = (np.vdot(weighted, weighted) - sizes @ sizes) / max(min(x.shape) - rank, 1)
        signal = 1 - noise / np.maximum(sizes**2, max(noise, np.finfo(float).tiny))

        before = x[:, columns] - mean[columns]
        after = np.where(holes, (scores * signal) @ (scores.T @ before), before)
        x[:, columns] = after + mean[columns]
        mean[columns] += after.mean(axis=0)
        weighted[:, columns] = (after - after.mean(axis=0)) * weights[columns]
        change = np.linalg.norm((after - before) * weights[columns])
        if change <= SETTLED * np.linalg.norm((after * holes) * weights[columns]):
            return


def estimated_pcs(
    readings: np.ndarray, gaps: np.ndarray, learnt: Mapping[str, np.ndarray]
) -> np.ndarray:
    """The PCs of maps with `gaps`, and NaN for those that a map cannot tell well enough.

    A map is `P y + e`, with `y` its PCs and `e` what is discarded. `readings` are the projections
    with the gaps set to zero, which are `(I - W_gap P_gap) y - W_gap e_gap`. The estimate is the
    mean of `y` given those, and is worked out with each PC in units of its own spread.
    """
    spread = learnt["spread"]
    allowed = TOLERANCE * np.minimum(learnt["change"] / spread, 1) ** 2
    identity = np.eye(len(spread))
    pcs = np.empty_like(readings)
    for known, rows in gap_patterns(np.where(gaps, np.float32("nan"), np.float32(0)).T):
        gap = np.flatnonzero(~known)
        W = learnt["projection"][:, gap] / spread[:, None]
        P = learnt["patterns"][:, gap].T * spread[None, :]
        F = learnt["factor"][:, gap]
        rest = np.maximum(learnt["discarded"][gap] ** 2 - np.square(F).sum(axis=0), 0)
        shared = F @ W.T
        noise = shared.T @ shared + (W * rest) @ W.T + 1e-10 * identity

        design = identity - W @ P
        gain = np.linalg.solve(design @ design.T + noise, design).T
        errors = np.diag(identity - gain @ design)
        estimates = (readings[rows] / spread) @ gain.T * spread
        pcs[rows] = np.where(errors <= allowed, estimates, np.nan)
    return pcs
