"""From the attributes of the variables and of their times to the `Interval` of a row.

Attributes outlive what made them true: resampling, coarsening and picking one season all keep
them. So each is weighed against the step of the axis, and a conflict is kept as a `Doubt`.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxlim.data.time import dates
from jaxlim.data.time.axis import TimeAxis
from jaxlim.data.time.bounds import CUT_SHORT, INTERVAL, LONE, MENDED, MOVED, time_method
from jaxlim.data.time.interval import KEPT_STAMPS, Doubt, Interval, share_of_month
from jaxlim.data.time.units import MONTH, SECONDS
from jaxlim.errors import DataWarning, warn

AS_STORED = "as_stored"  # among the marks: the times are those of a file, and not made since


def interval_of(
    axis: TimeAxis, marks: Mapping[str, Any], variables: Mapping[str, Mapping[str, Any]]
) -> Interval:
    """The interval of a row, from the `marks` on the times and the attributes of each variable."""
    dim = axis.index.name if axis.timed else "time"
    methods = [(name, time_method(attrs, dim)) for name, attrs in variables.items()]
    interval = Interval(methods=tuple(pair for pair in methods if pair[1]))
    if _has_interval(marks):
        interval = replace(interval, bounds="moved" if marks.get(MOVED) else "")
    elif marks.get("bounds") and _on_edges(axis):
        interval = replace(interval, bounds="lost")
        _warn_if_stamped_late(axis, marks["bounds"])
    if not axis.timed:
        return replace(interval, marks=marks if _has_interval(marks) else None)

    if _holds(axis, marks):
        span, lag = _span_and_lag(axis, marks)
        interval = replace(interval, span=span)
        interval = replace(interval, lag=None if interval.snapshots else lag)
    elif marks.get("bounds") and not _has_interval(marks):
        interval = replace(interval, span=1.0)
    own_spans = tuple(
        (name, _span_and_lag(axis, attrs)[0])
        for name, attrs in variables.items()
        if _holds(axis, attrs)
    )
    return replace(interval, own_spans=own_spans, doubt=_doubt(axis, marks, interval))


def in_steps(interval: Interval, axis: TimeAxis) -> Interval:
    """The interval of a single row, once an `axis` tells the step."""
    marks = interval.marks
    if marks is None or not (LONE in marks or _holds(axis, marks)):
        return interval
    span, lag = _span_and_lag(axis, marks)
    interval = replace(interval, span=span)
    return replace(interval, lag=None if interval.snapshots else lag)


def rows_cut_short(axis: TimeAxis, marks: Mapping[str, Any]) -> list[int]:
    """The first or last row, if it is a mean over only part of its step. They get a warning."""
    if CUT_SHORT not in marks or not _holds(axis, marks):
        return []
    stamps = str(marks[CUT_SHORT]).split("; ")
    rows = [row for row in (0, -1) if str(axis.index[row]) in stamps]
    if rows:
        warn(
            f"By its time bounds, the mean of {' and of '.join(str(axis.index[r]) for r in rows)} "
            "is cut short, and covers only part of a step. It is taken as missing.",
            DataWarning,
        )
    return rows


def _has_interval(marks: Mapping[str, Any]) -> bool:
    return np.shape(marks.get(INTERVAL, ())) == (3,)


def _step(axis: TimeAxis) -> float:
    """The axis's step, in the unit of `INTERVAL`."""
    if axis.clock == "numbers":
        return axis.step
    return axis.step * SECONDS[axis.step_unit] / SECONDS["day"]


def _holds(axis: TimeAxis, marks: Mapping[str, Any]) -> bool:
    """Whether the marks give an interval, and were written for the step that the axis has now."""
    if not (axis.timed and _has_interval(marks)):
        return False
    return bool(abs(marks[INTERVAL][2] / _step(axis) - 1) < 0.1)


def _span_and_lag(axis: TimeAxis, marks: Mapping[str, Any]) -> tuple[float, float]:
    start, end, _ = map(float, marks[INTERVAL])
    span = (end - start) / _step(axis)
    months = (end - start) / MONTH
    if axis.clock == "months" and months > 0.5 and abs(months - round(months)) < 0.1 * months**0.5:
        span = round(months) / axis.step
    elif span > 0.5 and abs(span - round(span)) < 0.05:
        span = round(span)
    return float(span), 0.5 - (start + end) / 2 / _step(axis)


def _doubt(axis: TimeAxis, marks: Mapping[str, Any], interval: Interval) -> Doubt | None:
    """Why the interval may not be what the metadata and the calendar make it."""
    if _holds(axis, marks) and MENDED in marks:
        return Doubt(f"{marks[MENDED]}, so they were widened.")
    if _has_interval(marks) and not _holds(axis, marks) and not interval.snapshots:
        return _doubt_of_picking(axis, marks)
    # Averaged bounds of months give themselves away, unless all months are equally long.
    even = axis.clock != "months" or axis.calendar == "360_day"
    brief = even and interval.span is not None and interval.span <= 0.5
    if (interval.snapshots or brief) and not marks.get(AS_STORED):
        return Doubt(
            "The rows are as smooth as means over a whole step are, and xarray's resample and "
            "coarsen keep cell_methods and bounds that no longer hold.",
            "smooth",
        )
    if axis.clock == "months" and axis.step == 12 and interval.lag is None:
        head = axis.index[:KEPT_STAMPS]
        if 0.25 < share_of_month(head) < 0.75 and head[0].month not in (6, 7):
            return Doubt(
                f"The rows are a year apart, but stamped in mid-"
                f"{dates.MONTH_NAMES[head[0].month - 1].title()}, as one month or season of each "
                "year would be."
            )
        if _are_stamped_as_a_season(axis):
            return Doubt(
                "The rows are a year apart, but stamped as one season of each year would be.",
                "rough",
            )
    if axis.clock == "numbers" and not axis.step_unit and axis.step == 1 and not interval.methods:
        first = axis.index[0]
        last = axis.index[-1]
        if first > 1 and 1850 <= last <= 2100:
            return Doubt("The times may be years, which the name 'year' would show.", "smooth")
    return None


def _are_stamped_as_a_season(axis: TimeAxis) -> bool:
    """Whether years are stamped at the start or the end of a season such as December-February."""
    head = axis.index[:KEPT_STAMPS]
    share = share_of_month(head)
    at_edge = (share < 0.25 and head[0].month % 3 == 0) or (share > 0.75 and head[0].month % 3 == 2)
    return at_edge and not _is_resampled(axis)


def _is_resampled(axis: TimeAxis) -> bool:
    """Whether the index has a frequency of its own, and not a multiple of a finer one."""
    return getattr(getattr(axis.index, "freq", None), "n", 0) == 1


def _doubt_of_picking(axis: TimeAxis, marks: Mapping[str, Any]) -> Doubt | None:
    """Rows that are further apart than their metadata say were resampled, or else picked."""
    start, end, step = map(float, marks[INTERVAL])
    further_apart = step < _step(axis) > 1.1 * (end - start)
    if _is_resampled(axis) or not dates.calendar(axis.index) or not further_apart:
        return None
    span, _ = _span_and_lag(axis, marks)
    return Doubt(
        f"The metadata were written for rows closer together. If these rows were picked from "
        f"those, as one season of each year is, each is still a mean over {span:.4g} of a step, "
        "or over more if they were resampled first.",
        "rough",
    )


def _on_edges(axis: TimeAxis) -> bool:
    """Whether the stamps could be the ends of their intervals, which a middle cannot."""
    if axis.index is None or not dates.calendar(axis.index):
        return False
    head = axis.index[:KEPT_STAMPS]
    if axis.clock == "months":
        return share_of_month(head) == 0
    unit = min(round(axis.stride), dates.DAY) if axis.ticking else 3600 * dates.SECOND
    return not (dates.to_ticks(head, wall=True) % unit).any()


def _warn_if_stamped_late(axis: TimeAxis, bounds: str) -> None:
    """Whole years that run from 1 February to 1 January show a model that stamps means late."""
    if axis.clock != "months" or axis.step != 1:
        return
    if (axis.index[0].month, axis.index[-1].month) == (2, 1):
        warn(
            "The months run from 1 February to 1 January, so each mean may be stamped at its end, "
            f"and would count as the next month's. Pass the Dataset with its bounds, {bounds!r}, "
            "or open the file with jaxlim.read.",
            DataWarning,
        )
