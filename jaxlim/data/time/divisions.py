"""Calendars of nearly even steps, such as pentads and dekads, which start again every year."""

from typing import Any, NamedTuple

import numpy as np

from jaxlim.data.time import dates
from jaxlim.data.time.dates import DAY


class Division(NamedTuple):
    """A year or a month cut into parts of so many `days`, the last of which takes what is left.

    Parts are numbered on from year 0, as months are. With `fixed_dates` they begin on the same
    dates in a leap year, so that 29 February lengthens its own part and not the last.
    """

    days: int
    parts: int
    months: int = 12
    fixed_dates: bool = False

    @property
    def per_year(self) -> int:
        return self.parts * 12 // self.months

    def mean_days(self, calendar: str) -> float:
        """The mean length of a part. One leap day in 292 pentads is not worth a step of 5.003."""
        mean = dates.year_days(calendar) / self.per_year
        return float(self.days) if abs(mean / self.days - 1) < 1e-3 else mean

    def numbers(self, index: Any) -> np.ndarray:
        """The part in which each date lies."""
        whole = dates.month_numbers(index) // self.months
        ticks = dates.to_ticks(index, wall=True)
        day = (ticks - dates.month_starts(whole * self.months, index)) // DAY
        day -= self._leap_days(whole, day, index)
        return whole * self.parts + np.minimum(day // self.days, self.parts - 1)

    def starts(self, numbers: np.ndarray, like: Any) -> np.ndarray:
        """The wall ticks at which these parts begin."""
        whole, part = np.divmod(numbers, self.parts)
        day = part * self.days
        day += self._leap_days(whole, day, like)
        return dates.month_starts(whole * self.months, like) + day * DAY

    def stamps(self, numbers: np.ndarray, like: Any) -> np.ndarray:
        """Wall ticks for these parts, stamped as the sorted index `like` stamps its own."""
        known = self.numbers(like)
        ticks = dates.to_ticks(like, wall=True)
        halves = int(self.scatter(like).argmin())
        shift = int(np.median(ticks - self._marks(known, halves, like)))
        where = np.searchsorted(known, numbers).clip(max=len(known) - 1)
        stamps = self._marks(numbers, halves, like) + shift
        stamps = np.minimum(stamps, self.starts(numbers + 1, like) - DAY + stamps % DAY)
        return np.where(known[where] == numbers, ticks[where], stamps)

    def scatter(self, index: Any) -> np.ndarray:
        """How much the dates' distances from the start, middle and end of their parts vary."""
        numbers = self.numbers(index)
        ticks = dates.to_ticks(index, wall=True)
        return np.array([np.ptp(ticks - self._marks(numbers, k, index)) for k in range(3)])

    def _marks(self, numbers: np.ndarray, halves: int, like: Any) -> np.ndarray:
        start = self.starts(numbers, like)
        return start + (self.starts(numbers + 1, like) - start) * halves // 2

    def _leap_days(self, years: np.ndarray, day: np.ndarray, like: Any) -> np.ndarray | int:
        if not self.fixed_dates:
            return 0
        march, february = (dates.month_starts(12 * years + k, like) for k in (2, 1))
        return (march - february == 29 * DAY) & (day >= 59)


DIVISIONS = {
    "pentads": Division(5, 73, fixed_dates=True),
    "5-day periods": Division(5, 73),
    "sixths of months": Division(5, 6, months=1),
    "quarters of months": Division(7, 4, months=1),
    "dekads": Division(10, 3, months=1),
    "half-months": Division(15, 2, months=1),
    "halves of months": Division(14, 2, months=1),
    "weeks of the year": Division(7, 52),
    "fortnights": Division(14, 26),
    **{f"{days}-day composites": Division(days, -(-365 // days)) for days in (3, 4, 7, 8, 10, 16)},
}


def find_division(times: Any) -> str | None:
    """The name of the division that sorted dates keep to, with one in most of its parts."""
    if not dates.calendar(times):
        return None
    usual = np.quantile(np.diff(dates.to_ticks(times, wall=True)), 0.25) / DAY
    found = {}
    for name, division in DIVISIONS.items():
        if abs(usual - division.days) <= 1.5:
            apart = np.diff(division.numbers(times))
            # A middle is often rounded to a whole day.
            start, middle, end = division.scatter(times)
            if apart.all() and np.mean(apart == 1) > 0.7 and (0 in (start, end) or middle <= DAY):
                found[name] = min(start, middle, end)
    return min(found, key=found.__getitem__, default=None)
