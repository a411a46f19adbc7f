"""Other data and other dates, placed on the time axis of a fit."""

import math
import numbers
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim.data.time import dates
from jaxlim.data.time.dates import DAY, SECOND
from jaxlim.data.time.divisions import DIVISIONS
from jaxlim.data.time.interval import KEPT_STAMPS, Interval, first_months, first_steps, first_ticks
from jaxlim.data.time.units import SECONDS
from jaxlim.errors import DataWarning, InputError, warn

if TYPE_CHECKING:
    from jaxlim.data.time.axis import TimeAxis

JITTER = 0.02  # of a step: rows that start so nearly together are the same row
ROUNDED_YEARS = 0.4  # the same for decimal years, which tables round coarsely


def offset(axis: "TimeAxis", other: "TimeAxis") -> float:
    """How many steps after the first row of `axis` the first row of `other` starts."""
    if not (axis.timed and other.has_times):
        return _offset_of_rows(axis, other)
    if {axis.step_unit, other.step_unit} == {"month", "year"} and axis.index is not None:
        return _offset_in_months(axis, other)
    _require_same_kind(axis, other)
    require_step(axis, other)
    warn_of_lost_bounds(axis, other)
    other = adopted(axis, other)
    as_stamped = axis.index is None or _are_instants(axis, other)  # no index: an older file
    if as_stamped or (axis.interval.lag == other.interval.lag and _stamped_alike(axis, other)):
        steps = (other.origin - axis.origin) / axis.stride
    else:
        steps = (start(other) - start(axis)) / axis.stride
    return round(steps) if _is_whole(axis, steps) else steps


def adopted(axis: "TimeAxis", other: "TimeAxis") -> "TimeAxis":
    """The times of `other` on the clock of `axis`.

    If the two are stamped alike, and only one says where in its interval a stamp lies, then the
    rows of `other` are taken as those of `axis` were.
    """
    ours = axis.interval.lag
    theirs = other.interval.lag
    other = replace(axis, interval=other.interval).on(in_zone(axis, other.index))
    if (ours is None) != (theirs is None) and _stamped_alike(axis, other):
        return replace(other, interval=replace(other.interval, lag=ours))
    return other


def start(axis: "TimeAxis") -> float:
    """The reading at which the first row's interval starts. Ticks are of the wall clock."""
    head = axis.index[:KEPT_STAMPS]
    lag = axis.interval.lag
    if axis.clock == "months":
        return int(first_months(head, round(axis.step), lag)[0])
    if axis.clock in DIVISIONS:
        return axis.origin
    if axis.ticking:
        first = int(first_ticks(head, round(axis.stride), lag)[0])
        if axis.stride >= DAY:
            return first
        return axis.origin - (int(dates.to_ticks(head[:1], wall=True)[0]) - first)
    if lag is not None:
        return axis.origin - lag * axis.stride
    if axis.step_unit == "year" and axis.step <= 1 and not axis.in_samples("year") % 1:
        steps = first_steps(head.to_numpy(float) / axis.step, seasons=axis.step == 0.25)
        return float(steps[0]) * axis.step
    return axis.origin


def between(axis: "TimeAxis", samples: np.ndarray, first: Any, last: Any) -> np.ndarray:
    """Whether the rows that start at `samples` lie from the time `first` to `last`."""
    if axis.timed and axis.calendar:
        like = dates.example(axis.calendar)
        middles = _middles(axis, samples, like)
        return (dates.period(first, like)[0] <= middles) & (middles < dates.period(last, like)[1])
    if axis.step_unit == "year":
        like = dates.example("360_day")  # whose months are twelfths of a year
        middles = start(axis) + (samples + 0.5) * axis.step
        ends = dates.period(first, like)[0], dates.period(last, like)[1]
        low, high = (1970 + ticks / (360 * DAY) for ticks in ends)
        return (low <= middles) & (middles < high)
    if axis.clock in ("numbers", "rows"):
        times = axis.origin + samples * axis.step
    else:
        times = samples * (axis.dt or 1)
    if not (isinstance(first, numbers.Real) and isinstance(last, numbers.Real)):
        raise InputError(
            f"These data have no dates, so the times from {first!r} to {last!r} cannot be found in "
            f"them. Give numbers: their times run from {times.min():g} to {times.max():g}."
        )
    slack = 1e-6 * abs(axis.step if axis.clock else axis.dt or 1)
    return (float(first) - slack <= times) & (times <= float(last) + slack)


def require_step(axis: "TimeAxis", other: "TimeAxis") -> None:
    """Refuse data that were sampled at another step."""
    if not other.timed:
        return
    alike = other.step_unit == axis.step_unit or "" in (other.step_unit, axis.step_unit)
    # Within one year, a calendar's nearly even steps may be even.
    even = DIVISIONS[axis.clock].days * SECONDS["day"] if axis.clock in DIVISIONS else None
    if not alike or not (math.isclose(other.step, axis.step, rel_tol=1e-6) or other.step == even):
        raise _mismatch(f"have {_steps(other)}", _steps(axis))


def in_zone(axis: "TimeAxis", index: Any) -> Any:
    """Dates in the time zone of the axis.

    Rows of a day or more keep their own dates, since the days of two zones mostly overlap. But if
    conversion puts them at midnight, or at the axis's hour, they were its days all along.
    """
    zone = dates.zone(index)
    if axis.ticking and bool(zone) != bool(axis.zone):
        raise _mismatch(f"have {zone or 'no'} time zone", axis.zone or "none")
    if not (zone and axis.zone) or zone == axis.zone:
        return index
    converted = index.tz_convert(axis.zone)
    if axis.index is None or (axis.ticking and axis.stride < DAY):
        return converted
    hours = dates.to_ticks(axis.index[:KEPT_STAMPS], wall=True) % DAY
    if np.isin(dates.to_ticks(converted, wall=True) % DAY, [0, *hours]).all():
        return converted
    return dates.from_ticks(dates.to_ticks(index, wall=True), converted, wall=True)


def warn_of_lost_bounds(axis: "TimeAxis", other: "TimeAxis") -> None:
    """Warn if bounds moved the stamps of one side, and the other side has lost its bounds."""
    if {axis.interval.bounds, other.interval.bounds} != {"moved", "lost"}:
        return
    sides = ("the fit's data", "these data")
    moved, lost = sides if axis.interval.bounds == "moved" else sides[::-1]
    warn(
        f"The time bounds of {moved} show that each mean is stamped at its end, but {lost} name "
        "bounds that they no longer hold, so their rows may be placed a step late. Pass the "
        "Dataset with its bounds, or open the file with jaxlim.read.",
        DataWarning,
    )


def warn_of_other_intervals(axis: "TimeAxis", steps: float) -> None:
    """Warn if rows that start so many `steps` after the first of the axis straddle its rows."""
    if abs(steps - round(steps)) < JITTER:
        return
    like = "" if axis.index is None else f", such as {axis.index[0]}"
    warn(
        f"By their stamps, the rows of these data start {steps % 1:.2g} of a step after those of "
        "the fit, and they are placed so in the cycle. If they stand for the same intervals, give "
        f"them stamps like the fit's{like}.",
        DataWarning,
    )


def _offset_of_rows(axis: "TimeAxis", other: "TimeAxis") -> float:
    if axis.dt and other.dt and not math.isclose(axis.dt, other.dt, rel_tol=1e-6):
        raise _mismatch(f"have dt = {other.dt:g}", f"dt = {axis.dt:g}")
    if not axis.clock == other.clock == "rows":
        return 0.0
    if len(other.index) > 1 and other.step != axis.step:
        return 0.0
    return (other.origin - axis.origin) / axis.step


def _offset_in_months(axis: "TimeAxis", other: "TimeAxis") -> float:
    """The offset between dates that step by months and decimal years, either way round."""
    ours, theirs = (12 if each.step_unit == "year" else 1 for each in (axis, other))
    if not math.isclose(ours * axis.step, theirs * other.step, rel_tol=1e-6):
        raise _mismatch(f"have {_steps(other)}", _steps(axis))
    return round(theirs * start(other) - ours * start(axis)) / round(ours * axis.step)


def _require_same_kind(axis: "TimeAxis", other: "TimeAxis") -> None:
    calendar = dates.calendar(other.index)
    numeric = other.index.dtype.kind in "iuf"
    if numeric != (axis.clock == "numbers") or bool(calendar) != bool(axis.calendar):
        raise _mismatch(f"have times like {other.index[0]}", "another kind of time")
    if axis.ticking and calendar != axis.calendar:
        raise _mismatch(f"use the {calendar} calendar", f"the {axis.calendar} one")


def _are_instants(axis: "TimeAxis", other: "TimeAxis") -> bool:
    """Whether the rows are less than a day apart, and neither side marks them as means."""
    return axis.ticking and axis.stride < DAY and not (axis.interval.means or other.interval.means)


def _stamped_alike(axis: "TimeAxis", other: "TimeAxis") -> bool:
    """Whether two axes on one clock have their stamps at the same place in their steps."""
    if axis.index is None or not _is_whole(axis, (other.origin - axis.origin) / axis.stride):
        return False
    if not (axis.ticking or (axis.clock == "months" and axis.step > 1)):
        return True
    unmarked = (replace(each, interval=Interval()) for each in (axis, other))
    ours, theirs = (each.origin - start(each) for each in unmarked)
    return abs(ours - theirs) < (1 if axis.clock == "months" else min(axis.stride, DAY) / 2)


def _is_whole(axis: "TimeAxis", steps: float) -> bool:
    tolerance = JITTER
    if axis.step_unit == "year":
        tolerance = 0.1 if axis.step == 0.25 else ROUNDED_YEARS  # half a month counts in a season
    return abs(steps - round(steps)) < tolerance


def _middles(axis: "TimeAxis", samples: np.ndarray, like: Any) -> np.ndarray:
    """The wall ticks at the middle of the rows that start at `samples`."""
    if axis.ticking:
        stamps = dates.to_ticks(axis.dates_at(np.append(0, samples)), wall=True)
        before = (axis.origin if axis.stride < DAY else stamps[0]) - start(axis)
        return stamps[1:] - before + round(axis.step * SECOND / 2)
    first = np.rint(start(axis) + samples * axis.stride).astype(np.int64)
    edges = dates.month_starts if axis.clock == "months" else DIVISIONS[axis.clock].starts
    return (edges(first, like) + edges(first + round(axis.stride), like)) // 2


def _steps(axis: "TimeAxis") -> str:
    return f"steps of {axis.step:g}" + (f" {axis.step_unit}(s)" if axis.step_unit else "")


def _mismatch(given: str, expected: str) -> InputError:
    return InputError(
        f"These data {given}, but the model or its preprocessing was fitted with {expected}. "
        "Convert or resample them to match."
    )
