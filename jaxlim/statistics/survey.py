"""The first pass over a series: all that its checks and its standardisation need."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

CHUNK_VALUES = 2**19


def chunk_rows(run: Any, least: int = 1) -> int:
    """A power of two, so that series of most lengths share one compiled program."""
    rows = min(len(run), max(CHUNK_VALUES // run.shape[1], least))
    return max(1 << (rows - 1).bit_length(), 1024)


def read_chunks(run: Any, before: int = 0, after: int = 0) -> Iterator[tuple[int, np.ndarray]]:
    """The first row of each chunk, and the chunk with a halo in float64, NaN past the ends.

    Each row of the run is read once.
    """
    rows = chunk_rows(run, after)
    read = 0
    held = np.full((before, run.shape[1]), np.nan)
    for start in range(0, len(run), rows):
        stop = min(start + rows + after, len(run))
        chunk = np.full((before + rows + after, run.shape[1]), np.nan)
        chunk[: len(held)] = held
        if stop > read:
            chunk[len(held) : len(held) + stop - read] = np.asarray(run[read:stop])
        held = chunk[rows : before + stop - start].copy()
        read = stop
        yield start, chunk


class Roughness(NamedTuple):
    """How rough each column is, in units of its variance."""

    first: np.ndarray  # the mean square of first differences
    second: np.ndarray  # and of second differences
    trend: np.ndarray  # the share of variance in a straight line


class Survey:
    """The range, moments and gaps of independent runs, each `(time, n)`.

    Attributes:
        runs: the runs; if `trim`, without empty rows at their ends, which are no gaps.
        spans: the rows of each run that were kept.
        present: which of those are complete, for each run.
        count, mean, covariance: of the complete rows.
        low, high: the extremes of each column.
        infinite: the row and column of the first infinite value, or None.
    """

    def __init__(self, runs: Sequence[Any], *, trim: bool = False) -> None:
        n = runs[0].shape[1]
        self.count = 0
        self.infinite: tuple[int, int] | None = None
        self.low, self.high = np.full((2, n), np.nan)
        # The moments have one more column, the time, from which the trend follows.
        self._mean = np.zeros(n + 1)
        self._products = np.zeros((n + 1, n + 1))
        self._squares = np.zeros((2, n))
        self._steps = np.zeros(2)
        self.runs = []
        self.spans = []
        self.present = []
        for run in runs:
            with np.errstate(all="ignore"):
                masks = [self._take(*chunk, len(run)) for chunk in read_chunks(run, after=2)]
            present, filled = np.concatenate(masks, axis=1)
            span = slice(0, len(run))
            if trim:
                span = slice(int(filled.argmax()), len(run) - int(filled[::-1].argmax()))
            self.runs.append(run[span])
            self.spans.append(span)
            self.present.append(present[span])
        self.mean = self._mean[:n]
        self.covariance = self._products[:n, :n] / max(self.count, 1)

    def _take(self, start: int, chunk: np.ndarray, length: int) -> np.ndarray:
        """Add a chunk. Returns which of its rows are complete, and which hold any value."""
        rows = min(len(chunk) - 2, length - start)
        # Time goes last, since NumPy is several times slower to reduce a few columns of many rows.
        columns = np.ascontiguousarray(chunk[: rows + 2].T)
        own = columns[:, :rows]
        absent = np.isnan(columns)
        present = ~absent.any(0)
        self._add_range(start, own)
        timed = np.vstack([own, (start + np.arange(rows)) / length])
        self._add_moments(timed.compress(present[:rows], axis=1))
        self._add_differences(columns, present, rows)
        return np.stack([present[:rows], ~absent[:, :rows].all(0)])

    def _add_range(self, start: int, columns: np.ndarray) -> None:
        self.low = np.fmin(self.low, np.fmin.reduce(columns, axis=1))
        self.high = np.fmax(self.high, np.fmax.reduce(columns, axis=1))
        if self.infinite is None and np.isinf([self.low, self.high]).any():
            row, column = np.argwhere(np.isinf(columns.T))[0].tolist()
            self.infinite = start + row, column

    def _add_moments(self, columns: np.ndarray) -> None:
        """Chan's pairwise update, by complete rows."""
        count = columns.shape[1]
        if not count:
            return
        mean = columns.mean(1)
        centred = columns - mean[:, None]
        shift = mean - self._mean
        self.count += count
        self._mean += shift * count / self.count
        self._products += centred @ centred.T
        self._products += np.outer(shift, shift) * count * (1 - count / self.count)

    def _add_differences(self, columns: np.ndarray, present: np.ndarray, rows: int) -> None:
        """Those of the first and second order that start in the first `rows`."""
        for order in range(2):
            columns = np.diff(columns)
            present = present[1:] & present[:-1]
            used = columns[:, :rows].compress(present[:rows], axis=1)
            self._squares[order] += np.square(used).sum(1)
            self._steps[order] += used.shape[1]

    def scale(self, centre: bool = True) -> np.ndarray:
        """The root mean square of each column, about its mean if `centre`. 1 where that is 0."""
        square = np.diag(self.covariance) + (0 if centre else self.mean**2)
        return np.sqrt(np.where(square > 0, square, 1))

    def roughness(self) -> Roughness:
        """The sizes of differences and of the trend."""
        variance = self.scale() ** 2
        with_time = self._products[-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            first, second = self._squares / self._steps[:, None] / variance
            trend = with_time[:-1] ** 2 / with_time[-1] / self.count / variance
        return Roughness(first, second, trend)
