"""Maps with missing cells, under EOFs: as readings of the PCs, and filled in afterwards.

A map's anomalies are `P y + e`, with `P` the patterns, `y` its PCs and `e` what the EOFs discard.
With its gaps set to zero, its projection by `W` is `(I - W_gap P_gap) y - W_gap e_gap`: a noisy
reading of `y`, as long as `y`. So nothing here is as large as the grid's covariance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxlim.encoding.expansion import discarded_by
from jaxlim.preprocess import Pipeline
from jaxlim.preprocess.step import gap_patterns
from jaxlim.statespace.smoothing import Readings, Smoothed

FAINT = 1e-6  # the share of a PC's variance below which a reading is dropped


class _Gaps(NamedTuple):
    """The rows that have the same cells missing, and how they read their PCs.

    Attributes:
        axes: the readings as combinations of the projections, each of about unit variance, or zero.
        design: the readings as combinations of the PCs.
        noise: the covariance of what `e` adds to the readings.
        cross: the covariance of `e` in the missing cells with that.
    """

    rows: list[int]
    missing: np.ndarray
    axes: np.ndarray
    design: np.ndarray
    noise: np.ndarray
    cross: np.ndarray


class GappyMaps:
    """Anomalies `(time, m)` in the columns of a pipeline, which is to reduce them to `n`.

    `spread` is the rough standard deviation of each of those, and `measurement_variance` the
    variance of their measurement noise.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        anomalies: np.ndarray,
        spread: np.ndarray,
        measurement_variance: np.ndarray,
    ) -> None:
        discarded = discarded_by(pipeline)
        assert discarded is not None
        self.discarded = discarded
        self.discarded_variance = pipeline.discarded_variance
        self.land = np.isnan(pipeline.matrix[:, 0])
        self.patterns = np.nan_to_num(pipeline.matrix)
        self.projection = pipeline.projection
        self.anomalies = anomalies
        self.spread = spread
        self.measurement_variance = measurement_variance

    def readings(self, dtype: np.dtype) -> Readings:
        """What each map says of its PCs."""
        values = np.nan_to_num(self.anomalies) @ self.projection.T
        seen = np.zeros(values.shape, bool)
        designs = np.zeros((*values.shape, values.shape[1]), dtype)
        noises = np.zeros_like(designs)
        for gaps in self._gaps():
            values[gaps.rows] = values[gaps.rows] @ gaps.axes.T
            seen[gaps.rows] = gaps.axes.any(1)
            designs[gaps.rows] = gaps.design
            noises[gaps.rows] = gaps.noise
        return Readings(values.astype(dtype), seen, designs, noises)

    def filled(self, smoothed: Smoothed) -> tuple[np.ndarray, np.ndarray]:
        """The anomalies without gaps or measurement noise, and their variances."""
        found = Smoothed(*(np.asarray(part, float) for part in smoothed))
        mean = self.anomalies.copy()
        variance = np.zeros_like(mean)
        for gaps in self._gaps():
            rows = gaps.rows
            if self.measurement_variance.any():
                with_readings = self.measurement_variance[:, None] * gaps.design.T
                explained = with_readings @ found.information[rows] @ with_readings.T
                left = np.diag(self.measurement_variance) - explained
                mean[rows] -= found.score[rows] @ with_readings.T @ self.patterns.T
                variance[rows] = variances_of(self.patterns, left)

            # A missing cell is its patterns times the PCs, and `e`. The readings bear on both.
            both = np.hstack([self.patterns[gaps.missing], gaps.cross])
            gain = found.gain[rows]
            joint = np.block(
                [[found.covariance[rows], -gain], [-gain.mT, -found.information[rows]]]
            )
            cells = np.ix_(np.array(rows), gaps.missing)
            mean[cells] = np.hstack([found.mean[rows], found.score[rows]]) @ both.T
            variance[cells] = variances_of(both, joint) + self.discarded_variance[gaps.missing]
        return mean, variance

    def _gaps(self) -> Iterator[_Gaps]:
        for known, rows in gap_patterns(self.anomalies.T):
            missing = ~known & ~self.land
            design, cross = self._projected(missing)
            noise = -self.projection[:, missing] @ cross
            axes = self._axes(design, noise)
            yield _Gaps(rows, missing, axes, axes @ design, axes @ noise @ axes.T, cross @ axes.T)

    def _projected(self, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The projections as combinations of the PCs, and the covariance of `e_gap` with them."""
        W = self.projection
        P = self.patterns[missing]
        if (missing | self.land).all():
            return np.zeros((len(W), len(W))), np.zeros_like(P)
        design = np.eye(len(W)) - W[:, missing] @ P
        if not missing.any():
            return design, P
        # The part of `e` that is taken as uncorrelated must also project to zero.
        spill = self.discarded.rest[:, None] * (W * ~missing - design @ W).T
        F = self.discarded.factor[:, missing]
        return design, spill[missing] - P @ (W @ spill) - F.T @ (F @ W[:, missing].T)

    def _axes(self, design: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Combinations of the projections that have about unit variance, and zeros for the rest."""
        root = design * np.outer(1 / self.spread, self.spread)
        variances, axes = np.linalg.eigh(root @ root.T + noise / np.outer(self.spread, self.spread))
        weights = np.where(variances > FAINT, 1 / np.sqrt(np.maximum(variances, FAINT)), 0)
        return weights[:, None] * axes.T / self.spread[None, :]


def variances_of(weights: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The variance of each weighted sum under each of the covariances, `(time, sum)`."""
    total = np.zeros((len(covariances), len(weights)), covariances.dtype)
    for k, column in enumerate(weights.T):  # so that no array is larger than the result
        total += (covariances[:, k] @ weights.T) * column
    return total
