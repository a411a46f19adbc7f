"""A few of a record's values, by which to know it again when it has no times."""

import math
from dataclasses import dataclass

import numpy as np

FIRST_ENTRIES = 8
MOST_ROWS = 20_000  # that get a mark
TOLERANCE = 1e-4  # relative: values that are so near are the same
_MARKS = 75  # the characters from "0" to "z"
_UNKNOWN = ord("-")


@dataclass(frozen=True)
class Landmarks:
    """What tells a stretch of the training data from other data with the same row numbers.

    Attributes:
        entries: The row, column and value of the first few entries.
        marks: A character for each row, which is a checksum of its value in the column of the first
            entry. Nearly equal values get the same character or the next.
    """

    entries: tuple[tuple[int, int, float], ...] = ()
    marks: str = ""

    @classmethod
    def of(cls, x: np.ndarray, *, throughout: bool) -> "Landmarks":
        """Those of the start of `(time, n)` values, or also of the rest of them."""
        known = np.flatnonzero(~np.isnan(x))[:FIRST_ENTRIES]
        places = zip(*np.unravel_index(known, x.shape), strict=True)
        entries = tuple((int(i), int(j), float(x[i, j])) for i, j in places)
        if not (entries and throughout):
            return cls(entries)
        return cls(entries, _marks(x[:MOST_ROWS, entries[0][1]]).tobytes().decode())

    def agree(self, x: np.ndarray, first: int) -> bool | None:
        """Whether `x` is the training data from its row `first` on. None if nothing tells."""
        agree = [
            math.isclose(x[row - first, column], value, rel_tol=TOLERANCE)
            for row, column, value in self.entries
            if 0 <= row - first < len(x) and column < x.shape[1]
            if not np.isnan(x[row - first, column])
        ]
        return all(agree) if agree else self._marks_agree(x, first)

    def _marks_agree(self, x: np.ndarray, first: int) -> bool | None:
        """Whether most of the marks do. A few values may have been mended since."""
        if not 0 <= first < len(self.marks) or self.entries[0][1] >= x.shape[1]:
            return None
        ours = np.frombuffer(self.marks[first : first + len(x)].encode(), np.uint8)
        theirs = _marks(x[: len(ours), self.entries[0][1]])
        known = (ours != _UNKNOWN) & (theirs != _UNKNOWN)
        if not known.any():
            return None
        apart = ours[known].astype(int) - theirs[known]
        return bool(np.mean((apart + 1) % _MARKS <= 2) > 0.7)


def _marks(column: np.ndarray) -> np.ndarray:
    """The characters, as bytes."""
    known = np.isfinite(column) & (column != 0)
    levels = np.floor(np.log(np.abs(np.where(known, column, 1))) / TOLERANCE)
    return np.where(known, ord("0") + levels % _MARKS, _UNKNOWN).astype(np.uint8)
