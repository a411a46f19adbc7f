"""Whether the values of new data show that they were put at the wrong place in a cycle."""

from collections.abc import Callable

import numpy as np

from jaxlim.errors import DataWarning, warn

TOO_LARGE = 2.5  # times the training's variance about its mean cycle
BETTER = 3  # by this factor another place must lower the variance
MOST_CYCLES = 10  # at the end of the data, which are looked at
MOST_COLUMNS = 64
MOST_SHIFTS = 48


def warn_if_misplaced(
    x: np.ndarray,
    mean: Callable[[slice, int], np.ndarray],
    variance: np.ndarray,
    length: float,
) -> None:
    """Warn if a cycle's worth of rows follow the mean cycle much better from another place in it.

    Args:
        x: The values, `(time, n)`.
        mean: The mean cycle at some rows of `x`, each moved on by a number of samples.
        variance: That of each column of the training data about the mean cycle.
        length: The samples in a cycle.
    """
    rows = slice(-round(MOST_CYCLES * length), None)
    columns = np.flatnonzero(((~np.isnan(x[rows])).sum(axis=0) >= max(length, 8)) & (variance > 0))
    columns = columns[:: len(columns) // MOST_COLUMNS + 1]
    if not columns.size:
        return

    def misfit(shift: int) -> float:
        anomalies = x[rows][:, columns] - mean(rows, shift)[:, columns]
        known = ~np.isnan(anomalies)
        counts = known.sum(axis=0)
        if counts.min() < length / 2:  # the mean is known for part of the cycle only
            return np.inf if shift else 0.0
        anomalies -= np.nansum(anomalies, axis=0) / counts
        return float(np.mean(np.nansum(anomalies**2, axis=0) / counts / variance[columns]))

    placed = misfit(0)
    if placed <= TOO_LARGE:
        return
    half = int(length // 2)
    shifts = {-1, 1, *range(half + 1 - int(length), half + 1, int(length // MOST_SHIFTS) + 1)}
    least, best = min((misfit(shift), shift) for shift in shifts)
    if least < min(placed / BETTER, TOO_LARGE):
        warn(
            f"These data seem out of phase with the fit: they follow its mean cycle far better "
            f"{abs(best)} row(s) {'later' if best > 0 else 'earlier'} in the cycle than where they "
            "were placed. Check whether their stamps mark the start or the end of each interval, "
            "as the fit's did. Undated data need their dates, or for a fit with period=, phase=.",
            DataWarning,
        )
