"""`Cycle`: how long a cycle is, where in it a row lies, and what that place is called."""

import datetime
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim._tables import phase_label
from jaxlim.data.cycle import calendar
from jaxlim.data.series import Series
from jaxlim.data.time import TimeAxis, dates, placing
from jaxlim.data.time.landmarks import MOST_ROWS
from jaxlim.data.time.units import SECONDS
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.statespace.sampling import even_turns

NAMED_PERIODS = ("year", "week", "day")


class Anchor(NamedTuple):
    """The axis of a training run, and how many samples into the cycle it starts."""

    axis: TimeAxis
    start: float


@dataclass(frozen=True)
class Cycle:
    """A cycle, and how the training data lay in it.

    A place in the cycle is given in *turns*: the share of the cycle, from 0 to 1.

    Attributes:
        length: The samples in a cycle, which need not be a whole number.
        period: The same in the unit of dt.
        unit: "year", "week" or "day" if the cycle follows the calendar, and else "".
        dated: Whether the training data had dates.
        anchors: One for each training run that has a start of its own.
        snapshots: Whether the rows are snapshots, each of which starts its interval.
    """

    length: float
    period: float
    unit: str = ""
    dated: bool = False
    anchors: tuple[Anchor, ...] = ()
    snapshots: bool = False

    @classmethod
    def on(cls, axis: TimeAxis, period: Any) -> "Cycle":
        """The cycle that starts at the first row of an axis.

        `period` is "year", "week", "day", or a time in the unit of dt.
        """
        named = isinstance(period, str) and period in NAMED_PERIODS
        number = isinstance(period, numbers.Real) and not isinstance(period, bool)
        if not named and not (number and 0 < float(period) < math.inf):
            raise InputError(
                "period must be 'year', 'week', 'day' or a positive number in the unit of dt, not "
                f"{period!r}."
            )
        length = axis.in_samples(period if named else float(period))
        if math.isnan(length):
            raise InputError(
                f"A period of a {period} needs dates, and these data have no dates. Give the "
                "period in the unit of dt, such as 12 for monthly data with dt=1."
            )
        if length < 2:
            raise InputError(
                f"The period ({period}) is {length:.3g} samples, and a cycle needs at least 2. "
                "Give a longer one, in the unit of dt, or data that are sampled more often."
            )
        unit = period if named else ""
        return cls(float(length), float(length * (axis.dt or 1)), unit, False, (Anchor(axis, 0.0),))

    @classmethod
    def undated(cls, period: Any, dt: float) -> "Cycle":
        """The cycle of rows `dt` apart that have no times, such as traced ones."""
        return replace(cls.on(TimeAxis(float(dt)), period), period=float(period))

    @classmethod
    def of(
        cls,
        period: Any,
        runs: Sequence[Series],
        phase: Any = None,
        *,
        snapshots: bool | None = None,
    ) -> "Cycle":
        """The cycle of a model, which starts on 1 January, on Monday or at midnight if it can.

        Args:
            period: "year", "week", "day", or a time in the unit of dt.
            runs: The training data.
            phase: For undated runs, the time into the cycle of row 0: one for all, or one each.
            snapshots: Whether the rows are snapshots. By default their metadata tell.
        """
        phases = phase_of_each(phase, len(runs))
        first = max(runs, key=lambda run: (calendar.has_dates(run.axis), run.axis.timed))
        axis = first.axis.kept(len(first.values))
        dated = axis.timed and calendar.has_dates(axis)
        cycle = replace(cls.on(axis, period), unit="", dated=dated)
        starts = [cycle._start(own, run) for own, run in zip(phases, runs, strict=True)]
        if dated:
            snapshots = first.axis.interval.snapshots if snapshots is None else snapshots
            return replace(cycle, snapshots=bool(snapshots))._with_calendar(axis, runs)
        if axis.timed and all(start is None for start in starts):
            return cycle
        axes = (run.axis.kept(len(run.values)).with_landmarks(_first_rows(run)) for run in runs)
        anchors = (Anchor(own, start or 0.0) for own, start in zip(axes, starts, strict=True))
        return replace(cycle, anchors=tuple(anchors))

    def turns(self, series: Series, phase: Any = None, *, training: bool = False) -> np.ndarray:
        """The turns, in [0, 1), at the start of each row's interval.

        Args:
            series: The rows to place.
            phase: For undated data, the time into the cycle of row 0, in the unit of dt.
            training: Whether this is one of the runs given to `of`, with its own `phase`.
        """
        rows = np.arange(len(series.values), dtype=float)
        start = self._start(phase, series)
        if start is not None:
            places = start + rows
        elif self.dated:
            places = self._dated_places(series, training)
        else:
            axis = self.anchors[0].axis
            timed = len(self.anchors) == 1 and axis.timed and series.axis.has_times
            places = rows if training and not timed else self._recognised(series) + rows
        whole = np.rint(places)
        turns = np.where(np.abs(places - whole) < 1e-6, whole, places) % self.length / self.length
        return np.where(turns < 1 - 1e-12, turns, 0.0)

    def ahead(self, turns: np.ndarray, series: Series | None, lead: float) -> np.ndarray:
        """The turns at `lead` after the rows of a series, which are at `turns`.

        A day or a week follows the local clock, which may change on the way.
        """
        later = turns + lead / self.period
        if series is None or self.unit not in ("day", "week"):
            return later
        samples = round(lead / self.period * self.length)
        return (
            later + calendar.clock_changes(self.anchors[0].axis, series.axis, samples) / self.length
        )

    def places(self, samples: np.ndarray) -> np.ndarray:
        """The place in the cycle, in samples, of rows so many `samples` after the training's first.

        This is for a cycle that is made by `on`.
        """
        axis = self.anchors[0].axis
        if self.unit == "year" and axis.ticking:
            return dates.year_fraction(axis.dates_at(samples)) * self.length
        return axis.on_local_clock(samples) if self.unit else samples

    def name(self, turn: float) -> str:
        """The part of the cycle that starts at `turn`, such as "March", "14:00" or "phase 3"."""
        turn = float(turn) % 1 + 1e-9
        if not self.unit:
            return phase_label(turn, self.period)
        if self.unit == "year" and self.length <= 12:
            return dates.MONTH_NAMES[int(turn * 12) % 12].title()
        if self.unit == "year":
            date = datetime.date.fromordinal(1 + round(turn * 365) % 365)
            return f"{date.day} {dates.MONTH_NAMES[date.month - 1].title()}"
        day, minute = divmod(round(turn * SECONDS[self.unit] / 60), 1440)
        time = f"{minute // 60:02}:{minute % 60:02}"
        if self.unit == "day":
            return time
        return dates.WEEKDAYS[day % 7] + (f" {time}" if self.length > 7 else "")

    def to_record(self) -> dict[str, Any]:
        """A JSON-able description, which `from_record` reads."""
        return {
            "length": self.length,
            "period": self.period,
            "cycle": self.unit,
            "dated": self.dated,
            "anchors": [[axis.to_record(), start] for axis, start in self.anchors],
            "snapshots": self.snapshots,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Cycle":
        """The inverse of `to_record`."""
        anchors = (Anchor(TimeAxis.from_record(axis), start) for axis, start in record["anchors"])
        return cls(
            record["length"],
            record["period"],
            record["cycle"],
            record["dated"],
            tuple(anchors),
            record.get("snapshots", False),
        )

    def _with_calendar(self, axis: TimeAxis, runs: Sequence[Series]) -> "Cycle":
        """The cycle of dated runs: the calendar's if it is as long, and else from January."""
        if self.snapshots:
            calendar.warn_of_snapshots_between(axis)
        for unit in NAMED_PERIODS:
            length = float(axis.in_samples(unit))
            if math.isclose(self.length, length, rel_tol=1e-3):
                if any(calendar.straddle(axis, run.axis) % 1 for run in runs):
                    axis = replace(axis, index=None)  # no one way of stamping is the fit's
                anchor = Anchor(replace(axis, origin=0), 0.0)  # fits to other years are alike
                period = length * (axis.dt or 1)
                return replace(self, length=length, period=period, unit=unit, anchors=(anchor,))
        start = placing.start(axis) % 12 // axis.step if axis.clock == "months" else 0
        return replace(self, anchors=(Anchor(axis, float(start)),))

    def _start(self, phase: Any, series: Series) -> float | None:
        """`phase` in samples, checked."""
        if phase is None:
            return None
        if self.dated and calendar.has_dates(series.axis):
            raise InputError(
                "phase= is for undated data. These have dates, which say where in the cycle they "
                "begin, so leave it out."
            )
        even_turns(0, self.period, 1, phase)  # which checks it
        return float(phase) / (self.period / self.length)

    def _dated_places(self, series: Series, training: bool) -> np.ndarray:
        axis, start = self.anchors[0]
        other = series.axis
        if not calendar.has_dates(other) and not (axis.clock == "numbers" and other.has_times):
            raise InputError(
                "The model's cycle follows the calendar, but these data have no dates. Pass them "
                "with their dates, or give phase=, the time into the cycle of their first row."
            )
        if self.unit:
            places = calendar.places(axis, other, self.unit, self.length)
            offset = calendar.straddle(axis, other)
        else:
            places = start + axis.samples(series)
            offset = places[0] - start
        if not training and offset % 1:
            placing.warn_of_other_intervals(axis, offset)
        return places + 1 if self.snapshots and calendar.at_month_ends(axis, other) else places

    def _recognised(self, series: Series) -> float:
        """The place of row 0 of undated data, by their times, row numbers or values."""
        x = _first_rows(series)
        by_values: set[float] = set()
        by_labels: set[float] = set()
        for axis, start in self.anchors:
            samples = axis.samples(series)
            if not axis.is_guess(series, x, samples):
                evidence = by_values if axis.landmarks.agree(x, int(samples[0])) else by_labels
                evidence.add(round((start + samples[0]) % self.length, 9))
        found = by_values or by_labels
        if len(found) == 1:
            return found.pop()
        warn(
            "Nothing shows where in the cycle these data begin, so their first row is taken for "
            "its start. Give phase=, the time into the cycle of that row, in the unit of dt.",
            DataWarning,
        )
        return 0.0


def phase_of_each(phase: Any, runs: int) -> list[Any]:
    """The phase of each run, from one for all or one each."""
    phases = [phase] * runs if np.ndim(phase) == 0 else list(phase)
    if len(phases) != runs:
        raise InputError(
            f"phase has {len(phases)} entries for {runs} run(s). Give one number, or one for each "
            "run."
        )
    return phases


def _first_rows(series: Series) -> np.ndarray:
    """The values among which to look for landmarks."""
    if is_traced(series.values):
        return np.empty((0, series.values.shape[1]))
    rows = MOST_ROWS if series.axis.clock == "rows" else 1024
    return np.asarray(series.values[:rows], float)
