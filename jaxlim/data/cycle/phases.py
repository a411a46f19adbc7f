"""`Phases`: the rows of a record, placed in a cycle."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxlim.data.cycle.cycle import Cycle
from jaxlim.data.layout import listed
from jaxlim.data.time import dates
from jaxlim.errors import InputError

FEWEST_CYCLES = 3
MOST_PARTS = 24  # in which a cycle is checked, or scored
PARTS = {"year": 12, "week": 7, "day": 24}  # in which to score one of the calendar


class Parts(NamedTuple):
    """The names of the parts of a cycle, and whether each row lies in each, `(part, time)`."""

    names: tuple[str, ...]
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Phases:
    """The rows of a record in a cycle.

    Attributes:
        cycle: The cycle.
        turns: The share of it at which each row starts.
        present: Whether each row holds data. By default all do.
    """

    cycle: Cycle
    turns: np.ndarray
    present: np.ndarray | None = None

    @property
    def length(self) -> float:
        """The samples in a cycle."""
        return self.cycle.length

    @property
    def period(self) -> float:
        """The same in the unit of dt."""
        return self.cycle.period

    @property
    def filled(self) -> np.ndarray:
        """The turns of the rows with data that have a row with data after them."""
        if self.present is None:
            return self.turns[:-1]
        return self.turns[:-1][self.present[:-1] & self.present[1:]]

    def coverage(self, parts: int) -> np.ndarray:
        """How many pairs of rows begin in each of so many parts of the cycle."""
        return np.bincount(_part_of(self.filled, parts), minlength=parts)

    def fewest(self, parts: int) -> int:
        """The least of those counts."""
        return int(self.coverage(parts).min())

    def checked(self) -> "Phases":
        """The same, if the record holds enough of every part of the cycle to fit it."""
        parts = min(round(self.length), MOST_PARTS)
        counts = self.coverage(parts)
        few = len(self.filled) / self.length < FEWEST_CYCLES - 0.1
        if few and counts.max() <= FEWEST_CYCLES * self.length / parts:
            rows = len(self.turns) if self.present is None else self.present.sum()
            raise InputError(
                f"Too few cycles: the record holds {rows / self.length:.2g} of {self.length:g} "
                f"samples each, and a cycle cannot be told from chance in fewer than "
                f"{FEWEST_CYCLES}. Use a longer record, or leave period= out."
            )
        scarce = counts < max((FEWEST_CYCLES - 1) * int(self.length / parts), 2)
        if scarce.any():
            empty = listed([self.cycle.name(part / parts) for part in np.flatnonzero(scarce)])
            raise InputError(
                "The record has no data, or too few pairs of successive samples, for part of the "
                f"cycle: from {empty}. A periodic model needs the whole cycle. For one season, "
                "leave period= out and remove the mean cycle with "
                "preprocess=[jaxlim.preprocess.Cycle()]."
            )
        return self

    def parts(self, index: Any = None) -> Parts:
        """The rows by month, weekday or hour, or else by their place in the cycle.

        With the rows' `index` of dates, days are counted to their own month, whatever its length.
        """
        unit = self.cycle.unit
        samples = int(self.length + 1e-6)
        count = min(PARTS.get(unit, samples if samples <= MOST_PARTS else 12), samples)
        part = _part_of(self.turns, count)
        if unit == "year" and count == 12:
            names = [name.title() for name in dates.MONTH_NAMES]
            if self.length > 24 and index is not None and dates.calendar(index):
                part = dates.month_numbers(index) % 12
        elif unit == "week" and count == 7:
            names = list(dates.WEEKDAYS)
        else:
            starts = np.arange(count) / count
            if np.isclose(self.length, count):  # each part has one row, and takes its name
                starts += max((self.turns[0] * count + 1e-6) % 1 - 1e-6, 0) / count
            names = [self.cycle.name(turn) for turn in starts]
        return Parts(tuple(names), np.arange(count)[:, None] == part[None, :])


def _part_of(turns: np.ndarray, parts: int) -> np.ndarray:
    return np.floor(turns * parts + 1e-6).astype(int) % parts
