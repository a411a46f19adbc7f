"""From the times that users have to a regular axis with a step and a unit."""

import math
from typing import Any, NoReturn

import numpy as np

from jaxlim import limits
from jaxlim.data.time import dates
from jaxlim.data.time.axis import TimeAxis
from jaxlim.data.time.dates import DAY, SECOND
from jaxlim.data.time.divisions import DIVISIONS, find_division
from jaxlim.data.time.units import SECONDS, known_unit
from jaxlim.errors import DataWarning, InputError, warn

_SAMPLES_A_YEAR = (2, 3, 4, 6, 12, 24, 36, 52, 365.25 / 7, 73, 360, 365, 365.25)
_JITTER = 0.01  # of a step
_NAMES_OF_DATES = ("time", "times", "date", "dates", "none")


def axis_of(index: Any, unit: str = "", row_bytes: int = 8) -> tuple[TimeAxis, np.ndarray]:
    """The axis through times or row numbers, and the row on it of each of them.

    `unit` is what is known of the unit of numeric times. `row_bytes`, the size of a row of the
    data, guards against filling in a vast gap.
    """
    if len(index) == 1:
        clock = "rows" if dates.is_row_numbers(index) else ""
        return TimeAxis(clock=clock).on(index), np.zeros(1, int)
    if dates.is_row_numbers(index):
        return _row_numbers(index, row_bytes)
    return _regular(index, unit, row_bytes)


def _row_numbers(index: Any, row_bytes: int) -> tuple[TimeAxis, np.ndarray]:
    """The axis of row numbers, whose holes are gaps but whose order says nothing."""
    if not index.is_unique or not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        raise InputError(
            "The row numbers in the index are shuffled or repeated. If the rows are in time order, "
            "use reset_index(drop=True); if the numbers give the order, sort_index(); and pass "
            "separate runs as a list."
        )
    axis, rows = _regular(index, "", row_bytes)
    numbers = axis.index
    if not index.is_monotonic_increasing:
        numbers = numbers[::-1]
        rows = rows[0] - rows
    step = float(numbers[1]) - float(numbers[0])
    return TimeAxis(clock="rows", step=step).on(numbers), rows


def _regular(index: Any, unit: str, row_bytes: int) -> tuple[TimeAxis, np.ndarray]:
    missing = np.flatnonzero(index.isna() | index.isin([np.inf, -np.inf]))
    if missing.size:
        raise InputError(f"Row {missing[0]} has no time. Drop that row, or give it its time.")
    _refuse_duplicates(index)
    order = np.argsort(index.to_numpy() if index.dtype.kind in "iuf" else dates.to_ticks(index))
    times = index if index.is_monotonic_increasing else index[order]
    if times.dtype.kind in "iuf":
        axis, counts = _numbers(times, known_unit(unit) or known_unit(str(times.name)))
    else:
        axis, counts = _months(times) or _days_or_less(times)

    length = counts.sum(dtype=float) + 1
    longest = f"from {times[counts.argmax()]} to {times[counts.argmax() + 1]}"
    remedy = "Check those times, or pass the stretches as a list of separate runs."
    if length > len(times):
        limits.check_bytes(
            length * (row_bytes + 16), f"The series with its gaps (the longest {longest})", remedy
        )
    if length > 20 * len(times):
        warn(f"Over 95% of the times are absent, most {longest}. {remedy}", DataWarning)
    elif axis.clock == "numbers" and not dates.is_row_numbers(times):
        _warn_if_coded(times, axis.step, counts)

    positions = np.concatenate([[0], np.cumsum(counts.astype(np.int64))])
    if length > len(times):
        axis = _filled(axis, positions)
    rows = np.empty_like(positions)
    rows[order] = positions
    return axis, rows


def _warn_if_coded(times: Any, step: float, counts: np.ndarray) -> None:
    """Warn of numbers that leap at each round number, as YYYYDDD and YYYY.MM do at each year."""
    holes = counts - 1
    if not holes.any() or not math.isclose(step, 10 ** round(math.log10(step))):
        return
    steps = np.rint(times.to_numpy(float) / step)
    for digits in 1, 2, 3:
        turns = np.diff(steps // 10**digits) > 0
        restarts = steps[1:][turns] % 10**digits <= 1
        long = holes[turns] >= 0.4 * 10**digits
        if turns.any() and (restarts & long).all():
            row = int(turns.argmax())
            warn(
                f"The times leap from {times[row]} to {times[row + 1]}, and so at each round "
                "number, as a year with its day, week or month does. The leaps are taken as gaps. "
                "If they are none, make dates of the times, with pandas.to_datetime(..., format=).",
                DataWarning,
            )
            return


def _filled(axis: TimeAxis, positions: np.ndarray) -> TimeAxis:
    """The axis with its absent times, each counted on from the last one present."""
    rows = np.arange(positions[-1] + 1)
    last = np.searchsorted(positions, rows, side="right") - 1
    return axis.on(axis.labels(axis.readings()[last] + axis.advance(rows - positions[last])))


def _months(times: Any) -> tuple[TimeAxis, np.ndarray] | None:
    """An axis of calendar months, if most times are a month apart and keep their place in it."""
    if not dates.calendar(times):
        return None
    gaps = np.diff(dates.to_ticks(times, wall=True))
    if np.quantile(gaps, 0.25) < 27 * DAY:
        return None
    offsets, lengths = dates.place_in_month(times)
    exact = np.ptp(offsets) == 0 or np.ptp(lengths - offsets) == 0 or (2 * offsets == lengths).all()
    if not exact and gaps.min() >= 27 * DAY and not (gaps % gaps.min()).any():
        return None  # every 28 or 30 days, say
    fraction = offsets / lengths
    astray = np.abs(fraction - np.median(fraction)) > 0.12
    if astray.mean() > 0.5:
        return None
    apart = np.diff(dates.month_numbers(times))
    astray |= np.append(False, apart == 0)
    if astray.any():
        _refuse_irregular(times, int(astray.argmax()), "whole months")
    step, counts = _count_steps(times, apart, "months")
    axis = TimeAxis(step, "months", step, "month", unit="month").on(times)
    return axis if step % 12 else axis.with_dt(step / 12), counts


def _days_or_less(times: Any) -> tuple[TimeAxis, np.ndarray]:
    """An axis of even steps, or failing that of the nearly even ones of a calendar."""
    try:
        return _seconds(times)
    except InputError:
        name = find_division(times)
        if name is None:
            raise
    axis = division_axis(times, name)
    return axis, np.diff(axis.readings())


def division_axis(times: Any, name: str) -> TimeAxis:
    """The axis of dates that keep to one of the `DIVISIONS`."""
    days = DIVISIONS[name].mean_days(dates.calendar(times))
    return TimeAxis(days, name, days * SECONDS["day"], "second", unit="day").on(times)


def _seconds(times: Any) -> tuple[TimeAxis, np.ndarray]:
    """An axis of elapsed time, or of local days, which a clock change makes 23 or 25 hours."""
    local = np.diff(dates.to_ticks(times, wall=True))
    wall = bool(getattr(times, "tz", None) and local.all() and np.mean(local % DAY == 0) > 0.5)
    elapsed = np.diff(dates.to_ticks(times))
    wall = wall and bool(np.count_nonzero(local % DAY) <= np.count_nonzero(elapsed % DAY))
    step, counts = _count_steps(times, (local if wall else elapsed) / SECOND, "seconds")
    unit = next((u for u in ("day", "hour", "minute") if step % SECONDS[u] == 0), "second")
    clock = "wall" if wall else "seconds"
    return TimeAxis(step / SECONDS[unit], clock, step, "second", unit=unit).on(times), counts


def _numbers(times: Any, unit: str) -> tuple[TimeAxis, np.ndarray]:
    """An axis of numbers, which may be years."""
    values = times.to_numpy()
    gaps = np.diff(values).astype(float)
    noise = 2 * float(np.spacing(np.abs(values).max())) if values.dtype.kind == "f" else 0.0
    recent = not unit and 1500 <= values[0] <= values[-1] <= 2500
    if (unit == "year" or recent) and (found := _decimal_years(times, gaps, noise)):
        return found
    step, counts = _count_steps(times, gaps, f"{unit}s" if unit else "", noise)
    named = str(times.name).lower() in _NAMES_OF_DATES and not dates.is_row_numbers(times)
    if recent and named and step == 1:
        unit = "year"
    return TimeAxis(step, "numbers", step, unit, unit=unit).on(times), counts


def _decimal_years(
    times: Any, gaps: np.ndarray, noise: float
) -> tuple[TimeAxis, np.ndarray] | None:
    """An axis of years, perhaps rounded, if they step by a usual part of a year."""
    values = times.to_numpy(float)
    scaled = (values * 10**digits for digits in range(7))
    exact = (np.abs(s - np.rint(s)).max() <= noise * 10**k for k, s in enumerate(scaled))
    rounding = next((10.0**-k for k, found in enumerate(exact) if found), 0.0) + noise
    rough = gaps[gaps < 1.6 * np.quantile(gaps, 0.25, method="lower")].mean()
    step = 1 / min(_SAMPLES_A_YEAR, key=lambda k: abs(math.log(k * rough)))
    doubt = 0.03 if step > 0.08 else 0.005
    if abs(rough - step) >= doubt * step + min(rounding / len(gaps), 0.1 * step):
        return None
    months_differ = 3 / 365 if step > 0.02 else _JITTER * step
    slack = min(rounding + months_differ, 0.45 * step)
    counts = np.rint(gaps / step)
    astray = (counts == 0) | (np.abs(gaps - counts * step) > slack + 0.003 * gaps)
    if astray.any():
        _refuse_irregular(times, int(astray.argmax()) + 1, f"{step:.4g} years")
    return TimeAxis(step, "numbers", step, "year", unit="year").on(times), counts


def _count_steps(
    times: Any, gaps: np.ndarray, unit: str, noise: float = 0.0
) -> tuple[float, np.ndarray]:
    """The step, and how many steps each of the `gaps` between `times` spans.

    The step is the smallest gap that makes up a quarter of them all. A rarer one would put
    irregular times on a fine grid that is mostly holes.
    """
    ranked = np.sort(gaps)
    slack = np.minimum(_JITTER * ranked + noise, 0.2 * ranked)
    ends = np.searchsorted(ranked, ranked + 2 * slack, side="right")
    support = ends - np.arange(len(ranked))
    common = support >= len(gaps) / 4
    first = int(common.argmax() if common.any() else support.argmax())
    step = float(
        gaps[np.abs(gaps - np.median(ranked[first : ends[first]])) <= 2 * slack[first]].mean()
    )
    counts = np.rint(gaps / step) if step else np.zeros(len(gaps))
    errors = np.abs(gaps - counts * step)
    doubt = errors[counts == 1].max(initial=0) / support[first]  # in the step itself
    astray = (counts == 0) | (errors > slack[first] + 2 * doubt * (counts - 1))
    if not common.any() and not astray.any():
        astray = counts != 1
    if astray.any():
        _refuse_irregular(times, int(astray.argmax()) + 1, f"{step:.6g} {unit}".strip())

    step = float(gaps.sum() / counts.sum())
    doubt = 2 * np.abs(gaps - counts * step).max() / counts.sum() + 1e-12 * step
    for digits in range(13):  # the simplest number that the times allow
        for simple in float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}"):
            if abs(simple - step) <= doubt:
                return simple, counts
    return step, counts


def _refuse_duplicates(index: Any) -> None:
    if index.is_unique:
        return
    time = index[index.duplicated()][0]
    remedy = "Drop or average the repeats, or pass separate runs as a list."
    if index.dtype.kind == "M" and index.tz is None and (index.hour != index.hour[0]).any():
        remedy += (
            " If these are local times across a clock change, give them their zone, as in "
            "x.tz_localize('Europe/London', ambiguous='infer')."
        )
    raise InputError(f"The time {time} is a duplicate. {remedy}")


def _refuse_irregular(times: Any, row: int, step: str) -> NoReturn:
    after = f", after {times[row - 1]}," if row else ""
    remedy = "Resample or reindex the series to a regular axis; gaps may stay NaN."
    if len(times) > 4 and row in (0, 1, len(times) - 1):
        remedy += " If the first or the last row is a mean that was cut short, drop it instead."
    if dates.calendar(times) and np.median(np.diff(dates.to_ticks(times))) > 45 * DAY:
        remedy += " xarray's coarsen gives means of months such stamps: use its resample instead."
    raise InputError(
        f"The times are irregular: {times[row]}{after} is the first that does not keep to steps "
        f"of {step}. {remedy}"
    )
