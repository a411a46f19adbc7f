"""Where in the year, the week or the day dated rows lie.

`axis` is always that of the training data, and `other` that of the rows to place. They may differ
in calendar, in time zone, and in how they are stamped.
"""

import math

import numpy as np

from jaxlim.data.time import TimeAxis, dates, placing
from jaxlim.data.time.dates import DAY, SECOND
from jaxlim.data.time.divisions import DIVISIONS
from jaxlim.data.time.interval import first_months, first_steps, first_ticks, share_of_month
from jaxlim.data.time.units import SECONDS
from jaxlim.errors import DataWarning, InputError, warn

MONDAY = 4 * DAY  # ticks count from a Thursday


def has_dates(axis: TimeAxis) -> bool:
    """Whether the rows have dates or decimal years."""
    if not axis.has_times:
        return False
    if not axis.timed and axis.index.dtype.kind == "f":
        return str(axis.index.name).lower() == "year" or bool(1500 <= axis.index[0] <= 2500)
    return bool(axis.calendar) or axis.step_unit == "year"


def places(axis: TimeAxis, other: TimeAxis, unit: str, length: float) -> np.ndarray:
    """The place at which each row starts in a year, week or day of `length` samples."""
    if other.timed and not math.isclose(other.in_samples(unit), length, rel_tol=0.02):
        placing.require_step(axis, other)
    placing.warn_of_lost_bounds(axis, other)
    if not other.calendar:
        if unit != "year":
            raise InputError(f"Decimal years do not tell the {unit}. Pass dates.")
        found = other.index.to_numpy(float) % 1 * length
        seasons = length == 4 and axis.index is not None  # format 2 knew only calendar quarters
        return found if length % 1 else first_steps(found, seasons)
    if _are_comparable(axis, other):
        other = placing.adopted(axis.on(axis.index), other)
    lag = other.interval.lag
    index = placing.in_zone(axis, other.index)
    if unit == "year" and axis.clock != "seconds" and not 12 % length:
        months = round(12 / length)
        return first_months(index, months, lag) % 12 / months
    if axis.clock in DIVISIONS:
        return DIVISIONS[axis.clock].numbers(index) % length
    step = round(axis.step * SECONDS[axis.step_unit] * SECOND)
    ticks = first_ticks(index, step, lag, exact=axis.index is not None)
    if unit != "year":
        return (ticks - MONDAY) % round(SECONDS[unit] * SECOND) / step
    naive = index.tz_localize(None) if dates.zone(index) else index
    found = dates.year_fraction(dates.from_ticks(ticks, naive)) * length
    return np.floor(found + 1e-6) if step > DAY and not length % 1 else found


def straddle(axis: TimeAxis, other: TimeAxis) -> float:
    """The steps from the training's first row to that of other seasons, weeks or the like."""
    if axis.index is not None and other.timed and "year" in (axis.step_unit, other.step_unit):
        return placing.offset(axis.on(axis.index), other) if axis.in_samples("year") == 4 else 0.0
    if not _are_comparable(axis, other):
        return 0.0
    axis = axis.on(axis.index)
    return (placing.start(placing.adopted(axis, other)) - placing.start(axis)) / axis.stride


def clock_changes(axis: TimeAxis, other: TimeAxis, samples: int) -> np.ndarray | float:
    """By how many rows the local clock is put forward in the `samples` after each row."""
    if not (axis.clock == "seconds" and axis.zone and other.zone):
        return 0.0
    step = round(axis.stride)
    now = placing.in_zone(axis, other.index)
    later = dates.from_ticks(dates.to_ticks(now) + samples * step, now)
    return (first_ticks(later, step, None) - first_ticks(now, step, None)) / step - samples


def at_month_ends(axis: TimeAxis, other: TimeAxis) -> bool:
    """Whether months or seasons are stamped on their last days. A snapshot then starts the next."""
    return axis.clock == "months" and bool(other.calendar) and share_of_month(other.index) >= 0.75


def warn_of_snapshots_between(axis: TimeAxis) -> None:
    """Warn of monthly snapshots that are taken in the middle of the parts of the cycle."""
    if axis.clock == "months" and 0.25 <= share_of_month(axis.index) < 0.75:
        warn(
            "The snapshots are stamped in the middle of the month, but are placed at its start. "
            "So each part of the cycle, such as A[0], acts from the middle of one month to the "
            "middle of the next, and not during the month of its name.",
            DataWarning,
        )


def _are_comparable(axis: TimeAxis, other: TimeAxis) -> bool:
    """Whether the rows are several months or days long, and on the same clock."""
    if axis.index is None or not other.calendar:
        return False
    if axis.clock == "months":
        return axis.step > 1
    return axis.ticking and axis.stride > DAY and other.calendar == axis.calendar
