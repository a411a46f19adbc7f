"""`TimeAxis`: when the rows of a series are, and how to count on from there."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim.data.time import dates, placing
from jaxlim.data.time.dates import SECOND
from jaxlim.data.time.divisions import DIVISIONS
from jaxlim.data.time.interval import KEPT_STAMPS, Interval
from jaxlim.data.time.landmarks import Landmarks
from jaxlim.data.time.units import SECONDS

if TYPE_CHECKING:
    from jaxlim.data.series import Series


@dataclass(frozen=True)
class TimeAxis:
    """The times of a series. A fit keeps that of its record, and places other data on it.

    Attributes:
        dt: The step between samples, in `unit`, if it is known.
        clock: What advances evenly: calendar "months", elapsed "seconds", seconds on the local
            "wall" clock, plain "numbers", or one of the `DIVISIONS`, such as "pentads". It is
            "rows" for row numbers, and "" for no labels or a single time.
        step: The step on that clock, whatever `dt` the user chose.
        step_unit: The unit of `step`.
        origin: The clock's reading at the first stamp.
        calendar: That of the dates, or "" if there are none.
        zone: Their time zone, or "".
        landmarks: What a fit knows its own record by.
        unit: "month", "day", "hour", "year", ..., or "" if unknown.
        index: The label of each row, absent times included, as a pandas or cftime index. A fit
            keeps only the first few.
        interval: What the metadata say of the interval that each row stands for.
        rows: In a fit, the length of its record, with gaps.
        months: In a fit to one season of several years, the months of that season, from 0.
        reordered: Whether the rows came in another order, and were sorted by time.
    """

    dt: float | None = None
    clock: str = ""
    step: float = 1.0
    step_unit: str = ""
    origin: float = 0
    calendar: str = ""
    zone: str = ""
    landmarks: Landmarks = field(default=Landmarks(), repr=False)
    unit: str = field(default="", compare=False)
    index: Any = field(default=None, compare=False, repr=False)
    interval: Interval = field(default=Interval(), compare=False, repr=False)
    rows: int = field(default=0, compare=False)
    months: tuple[int, ...] = field(default=(), compare=False)
    reordered: bool = field(default=False, compare=False, repr=False)

    def on(self, index: Any) -> "TimeAxis":
        """The axis of other labels, which keep to the same clock and step."""
        moved = replace(self, index=index, calendar=dates.calendar(index), zone=dates.zone(index))
        return replace(moved, origin=moved.readings(index[:1])[0].item()) if self.clock else moved

    @property
    def timed(self) -> bool:
        """Whether the rows have times, and a step between them."""
        return self.clock not in ("", "rows")

    @property
    def has_times(self) -> bool:
        """Whether the rows have times, or the one row has a time."""
        return self.timed or (self.index is not None and not dates.is_row_numbers(self.index))

    @property
    def ticking(self) -> bool:
        """Whether the rows are dates a fixed time apart, as opposed to months or numbers."""
        return bool(self.calendar) and self.clock in ("seconds", "wall")

    @property
    def stride(self) -> float:
        """How far the readings advance from one sample to the next."""
        if self.clock in DIVISIONS:
            return 1
        return self.step * SECOND if self.clock in ("seconds", "wall") else self.step

    def readings(self, index: Any = None) -> np.ndarray:
        """Each stamp on the axis's clock: months or their like, ticks, or numbers."""
        index = self.index if index is None else index
        if self.clock == "months":
            return dates.month_numbers(index)
        if self.clock in DIVISIONS:
            return DIVISIONS[self.clock].numbers(index)
        if self.clock in ("numbers", "rows"):
            return index.to_numpy(float)
        return dates.to_ticks(index, wall=self.clock == "wall")

    def labels(self, readings: np.ndarray) -> Any:
        """The inverse of `readings`: an index that is stamped as the axis's own is."""
        import pandas as pd

        if self._by_calendar:
            return dates.from_ticks(self._stamps(readings), self.index, wall=True)
        if self.clock in ("seconds", "wall"):
            ticks = readings if readings.dtype.kind == "i" else np.rint(readings).astype(np.int64)
            return dates.from_ticks(ticks, self.index, wall=self.clock == "wall")
        if self.index.dtype.kind in "iu" and not (readings % 1).any():
            readings = readings.astype(np.int64)
        return pd.Index(readings, name=self.index.name)

    def advance(self, samples: Any) -> np.ndarray:
        """How far the readings advance in so many samples."""
        if self.clock in ("numbers", "rows"):
            return np.asarray(samples) * self.stride
        return np.rint(np.asarray(samples) * self.stride).astype(np.int64)

    def shifted(self, lead: float) -> Any:
        """The times `lead` after each time. `lead` is in `unit`, and may lie between samples."""
        samples = float(lead) / (self.dt or 1)
        whole = math.isclose(samples, round(samples), rel_tol=1e-6, abs_tol=1e-9)
        samples = round(samples) if whole else samples
        if samples == 0:
            return self.index
        now = self.readings()
        if self._by_calendar:
            count, part = divmod(round(samples * self.stride, 6), 1)
            later = self._stamps(now + int(count))
            if part:
                length = self._stamps(now + int(count) + 1) - later
                later = later + np.rint(part * length / SECOND).astype(np.int64) * SECOND
            return dates.from_ticks(later, self.index, wall=True)
        later = now + self.advance(samples)
        if whole and 0 < samples < len(now):  # land on the user's own, perhaps rounded, stamps
            later[: -int(samples)] = now[int(samples) :]
        return self.labels(later)

    def resized(self, rows: int) -> "TimeAxis":
        """The axis cut short, or carried on, to so many rows."""
        if not self.clock:
            return replace(self, index=None)
        known = self.readings()[:rows]
        later = known[0] + self.advance(np.arange(len(known), rows))
        return replace(self, index=self.labels(np.concatenate([known, later])))

    def with_dt(self, dt: float) -> "TimeAxis":
        """The same axis, with its step called `dt`."""
        if not (self.timed and self.dt):
            return replace(self, dt=dt, unit="")
        if math.isclose(dt, self.dt, rel_tol=1e-3):
            return replace(self, dt=dt)
        length = SECONDS.get(self.unit, math.nan) * self.dt / dt
        evident = (unit for unit, s in SECONDS.items() if math.isclose(s, length, rel_tol=1e-3))
        return replace(self, dt=dt, unit=next(evident, ""))

    def in_samples(self, time: float | str) -> float:
        """The samples in a time, given in the unit of dt or by name. NaN if that is unknown."""
        if time == "year" and self.clock in DIVISIONS:
            return DIVISIONS[self.clock].per_year
        if time == "year" and self.ticking:
            samples = dates.year_days(self.calendar) * SECONDS["day"] / self.step
        elif isinstance(time, str):
            samples = SECONDS[time] / SECONDS.get(self.step_unit, math.nan) / self.step
        else:
            samples = time / (self.dt or 1)
        return round(samples) if np.isclose(samples, np.rint(samples), 1e-6, 0) else samples

    def dates_at(self, samples: np.ndarray) -> Any:
        """The stamps so many samples after the first, on an axis that is `ticking`."""
        like = dates.example(self.calendar, self.zone)
        ticks = int(self.origin) + self.advance(samples)
        return dates.from_ticks(ticks, like, wall=self.clock == "wall")

    def on_local_clock(self, samples: np.ndarray) -> np.ndarray:
        """Samples counted as the local clock does, which skips or repeats an hour at a change."""
        if not self.zone or self.clock != "seconds" or SECONDS["hour"] % self.step:
            return samples
        wall = dates.to_ticks(self.dates_at(np.append(0, samples)), wall=True)
        return (wall[1:] - wall[0]) / self.stride

    def samples(self, series: "Series") -> np.ndarray:
        """How many steps after this axis's first row each row of a series starts.

        The rows are placed by their intervals, under whatever stamps. Without times they are placed
        by their row numbers, if both sides have them, and else from 0.
        """
        return placing.offset(self, series.axis) + np.arange(len(series.values), dtype=float)

    def is_guess(self, series: "Series", x: np.ndarray, samples: np.ndarray) -> bool:
        """Whether the rows `x` of a series lie at `samples` on no evidence, or against it."""
        if self.timed and series.axis.has_times:
            return False
        agree = self.landmarks.agree(x, int(samples[0]))
        return int(samples[0]) == 0 if agree is None else not agree

    def rows_between(self, first: Any, last: Any, samples: Any = None) -> np.ndarray:
        """Whether each row lies from the time `first` to `last`, both included.

        "2020" or 2020 is all of that year, and a row lies where the middle of its interval does.
        The rows are the axis's own, or those that start so many `samples` after its first.
        """
        samples = np.arange(len(self.index)) if samples is None else samples
        return placing.between(self, np.asarray(samples, float), first, last)

    def kept(self, rows: int) -> "TimeAxis":
        """What a fit keeps of the axis of a record of so many rows."""
        head = self.index[:KEPT_STAMPS].copy(deep=True) if self.clock else None
        interval = Interval(lag=self.interval.lag, bounds=self.interval.bounds)
        if self.interval.means:
            interval = replace(interval, span=self.interval.span or 1.0)
        return replace(self, index=head, interval=interval, rows=rows, reordered=False)

    def with_landmarks(self, x: np.ndarray) -> "TimeAxis":
        """With a few of the record's values, by which to know it again."""
        return replace(self, landmarks=Landmarks.of(x, throughout=self.clock == "rows"))

    def with_months(self, times: list[Any]) -> "TimeAxis":
        """With the season of the rows that hold data, whose labels are `times` in each run."""
        dated = [dates.month_numbers(index) for index in times if dates.calendar(index)]
        months = np.concatenate(dated) if dated else np.zeros(0)
        if not months.size or np.ptp(months) < 12:
            return self
        seen = np.unique(months % 12).tolist()
        return replace(self, months=tuple(seen) if len(seen) < 12 else ())

    def to_record(self) -> dict[str, Any]:
        """A JSON-able description of an axis that is `kept`, which `from_record` reads."""
        return {
            "dt": self.dt,
            "kind": self.clock,
            "step": self.step,
            "unit": self.step_unit,
            "origin": self.origin,
            "calendar": self.calendar,
            "zone": self.zone,
            "landmarks": [list(entry) for entry in self.landmarks.entries],
            "marks": self.landmarks.marks,
            "time_unit": self.unit,
            "index": None if self.index is None else dates.index_to_record(self.index),
            "span": self.interval.span,
            "lag": self.interval.lag,
            "bounds": self.interval.bounds,
            "rows": self.rows,
            "months": list(self.months),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "TimeAxis":
        """The inverse of `to_record`. Formats 1 and 2 have fewer entries."""
        if "clock" in record:  # format 2 kept the labels of a fitted record beside its clock
            record = {**record, **record["clock"], "index": record if record["kind"] else None}
        index = record.get("index")
        entries = tuple((int(i), int(j), value) for i, j, value in record.get("landmarks", ()))
        return cls(
            dt=record["dt"],
            clock=record["kind"],
            step=record["step"],
            step_unit=record["unit"],
            origin=record["origin"],
            calendar=record["calendar"],
            zone=record["zone"],
            landmarks=Landmarks(entries, record.get("marks", "")),
            unit=record.get("time_unit", ""),
            index=dates.index_from_record(index, record["zone"]) if index else None,
            interval=Interval(
                record.get("span"), record.get("lag"), bounds=record.get("bounds", "")
            ),
            rows=record.get("rows", 0),
            months=tuple(record.get("months", ())),
        )

    @property
    def _by_calendar(self) -> bool:
        return self.clock == "months" or self.clock in DIVISIONS

    def _stamps(self, numbers: np.ndarray) -> np.ndarray:
        stamps = dates.month_stamps if self.clock == "months" else DIVISIONS[self.clock].stamps
        return stamps(numbers, self.index)
