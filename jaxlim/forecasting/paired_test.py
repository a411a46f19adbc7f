"""Whether a series of differences has a mean of zero, when successive ones are correlated.

The variance of the mean is found from the slowest cosines of the series. Their coefficients are
nearly independent and normal, with the long-run variance, so the test is Student's, with as many
degrees of freedom as there are cosines.
"""

from typing import NamedTuple

import numpy as np

FEWEST_PAIRS = 8
MOST_COSINES = 0.4  # times the number of pairs to the power 2/3
MEMORIES_PER_COSINE = 3  # half a wave of the fastest cosine is at least so many memories long


class PairedTest(NamedTuple):
    """For each series: its mean, the ends of its interval, its two-sided p-value and its length."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    p_value: np.ndarray
    pairs: np.ndarray


def paired_test(differences: np.ndarray, overlap: float, level: float = 0.95) -> PairedTest:
    """Test each column of `(time, series)`, in which NaN marks a time that is left out.

    `overlap` is the number of successive rows whose forecasts share part of their error.
    """
    from scipy.special import stdtr, stdtrit

    known = ~np.isnan(differences)
    pairs = known.sum(0)
    span = len(known) - known.argmax(0) - known[::-1].argmax(0)
    packed = np.take_along_axis(differences, np.argsort(~known, axis=0, kind="stable"), 0)

    mean, error, degrees = np.full((3, len(pairs)), np.nan)
    for count in np.unique(pairs[pairs > 0]):
        columns = pairs == count
        values = packed[:count, columns].astype(float)
        mean[columns] = values.mean(0)
        if count >= FEWEST_PAIRS:
            shared = overlap * count / span[columns]
            error[columns], degrees[columns] = _standard_error(values, shared)

    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.where((error == 0) & (mean == 0), 0, np.abs(mean) / error)
    reach = error * stdtrit(degrees, (1 + level) / 2)
    return PairedTest(mean, mean - reach, mean + reach, 2 * stdtr(degrees, -statistic), pairs)


def _standard_error(values: np.ndarray, overlap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """That of the mean of each complete column, and its degrees of freedom."""
    count = len(values)
    centred = values - values.mean(0)
    squares = np.maximum(np.square(centred).sum(0), np.finfo(float).tiny)
    persistence = np.clip((centred[1:] * centred[:-1]).sum(0) / squares, 0, 0.999)
    memory = np.maximum(overlap, (1 + persistence) / (1 - persistence))

    most = max(int(MOST_COSINES * count ** (2 / 3)), 1)
    degrees = np.clip(count // (MEMORIES_PER_COSINE * memory), 1, most)
    waves = np.arange(1, most + 1)[:, None]
    cosines = np.cos(np.pi * waves * (np.arange(count)[None, :] + 0.5) / count)
    powers = np.square(cosines @ centred) * 2 / count
    long_run_variance = (powers * (waves <= degrees[None, :])).sum(0) / degrees
    return np.sqrt(long_run_variance / count), degrees
