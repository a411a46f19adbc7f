"""Find the columns that hold the time, and make an index of them."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxlim.data.time.index import AGE
from jaxlim.errors import FileError
from jaxlim.io.reading.cells import CLOCK, MONTHS, STAMP, role
from jaxlim.io.reading.numbers import Column
from jaxlim.io.reading.request import Options, choose
from jaxlim.io.reading.stamps import (
    UNREADABLE,
    calendar,
    is_date,
    is_whole,
    parse_clock,
    parse_dates,
)

# The parts of a time after the year, in order, with their lowest and highest values.
TIME_PARTS = {
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60),
}
CLOCK_PARTS = {"hour": 3600, "minute": 60, "second": 1}

Parts = dict[str, Column]


def find_time(columns: list[Column], options: Options) -> tuple[pd.Index, list[Column]]:
    """The index, and the columns that it was made from."""
    if options.time == ["none"]:
        parts: Parts = {}
    elif options.time:
        by_name = {column.name: column for column in columns}
        given = [by_name[name] for name in choose(options.time, by_name)]
        # Whitespace parts a time of day from its date, and leaves it without a name.
        after = columns[columns.index(given[-1]) + 1 :][:1]
        parts = _given(given + [c for c in after if not c.label and _mostly(CLOCK.fullmatch, c)])
    else:
        parts = _detect(columns, options)
    if not parts:
        return pd.RangeIndex(len(columns[0].cells)), []
    return _index(parts, options), list(parts.values())


def _given(columns: list[Column]) -> Parts:
    """The part that each of the caller's columns plays: by its name, or else by its place."""
    first, *rest = columns
    if not rest:
        return {"year" if role(first.label) == "year" and not _is_dates(first) else "time": first}
    roles = [role(column.label) for column in columns]
    if "year" in roles:
        first = columns[roles.index("year")]
        rest = [column for column in columns if column is not first]
    dated = _is_dates(first) or (first.values > 99_999).all()
    parts = {"time" if dated else "year": first}
    order = list(CLOCK_PARTS if dated else TIME_PARTS)
    for column in rest:
        name = role(column.label)
        if _mostly(CLOCK.fullmatch, column):
            parts["clock"] = column
        elif name == "day of year" and not dated:
            parts[name] = column
            order = list(CLOCK_PARTS)
        elif order:
            parts[order.pop(order.index(name) if name in order else 0)] = column
        else:
            raise FileError(f"time= has too many columns: {column.name!r} is no part of a time.")
    return parts


def _detect(columns: list[Column], options: Options) -> Parts:
    named: Parts = {}
    labels = [column.label.lower() for column in columns]
    for column, label in zip(columns, labels, strict=True):
        name = role(label)
        yearly = "year" in named and not _repeats(named["year"])
        if (label == "min" and "max" in labels) or (label == "mm" and yearly):
            continue  # a minimum, or millimetres
        if name == "month" and "hour" in named and "month" in named:
            name = "minute"  # YY MM DD hh mm
        if name and not (name == "time" and _mostly(CLOCK.fullmatch, column)):
            named.setdefault("month" if name == "season" else name, column)
    clocks = [column for column in columns if _mostly(CLOCK.fullmatch, column)]
    clock = {"clock": clocks[0]} if clocks else {}

    dates = [column for column in columns if _is_dates(column)]
    if dates:
        date = next((column for column in dates if role(column.label)), dates[0])
        if _mostly(lambda cell: ":" in cell, date):
            return {"time": date}
        return {"time": date, **(clock or _time_of_day(named, date))}
    if "year" in named and ("month" in named or "day of year" in named):
        days = ["month", "day"] if "month" in named else ["day of year"]
        if "day of year" in named and "day" not in named:
            days = ["day of year"]
        parts = {name: named[name] for name in ["year", *days] if name in named}
        return parts | (clock or _time_of_day(named) if days[-1] in parts else {})
    if "date" in named:
        return {"time": named["date"], **(clock or _time_of_day(named, named["date"]))}
    for name in ("time", "decimal year"):
        if name in named:
            return {"time": named[name]}
    if "year" in named and "day" in named and _repeats(named["year"]):
        return {"year": named["year"], "day of year": named["day"]} | _time_of_day(named)
    if "year" in named:
        return _following(named["year"], columns)
    return _by_values(columns, options)


def _time_of_day(named: Parts, date: Column | None = None) -> Parts:
    """The hour, minute and second. Beside dates that never repeat, such names are variables."""
    parts: Parts = {}
    if date is None or _repeats(date):
        for name in CLOCK_PARTS:
            if name not in named:
                break
            parts[name] = named[name]
    return parts


def _following(year: Column, columns: list[Column]) -> Parts:
    """A year, and as many of the nameless columns after it as tell its rows apart."""
    parts = {"year": year}
    for column in columns:
        if _mostly(lambda cell: cell.lower() in MONTHS, column):
            parts["month"] = column
    order = [name for name in TIME_PARTS if name not in parts]
    for column in columns[columns.index(year) + 1 :]:
        stamps = set(zip(*(part.cells for part in parts.values()), strict=True))
        if column is parts.get("month"):
            continue
        if column.label or not order or len(stamps) > 0.75 * len(year.cells):
            break
        name = order.pop(0)
        if name == "month" and np.nan_to_num(column.values).max() > 53:
            name = "day of year"
            order = list(CLOCK_PARTS)
        parts[name] = column
    return parts


def _by_values(columns: list[Column], options: Options) -> Parts:
    """A time whose name says little, known by its even steps."""
    for column in columns:
        hinted = column.label in ("t", "step") or re.match(r"(?i)time[\W_]|t ?[\[(]", column.label)
        if (hinted or role(column.label)) and (
            _is_even(column.values) or _is_compact(column.values)
        ):
            return {"time": column}
    numeric = [column for column in columns if not column.is_text]
    if len(numeric) < 2:
        return {}
    first = numeric[0]
    values = first.values
    steps = np.diff(values)
    if not first.label and len(values) > 1:
        if is_whole(values, 1000, 2500).all() and np.mean(np.abs(steps) <= 1) >= 0.9:
            return _following(first, columns)
        if _is_even(values) or _is_compact(values):
            return {"time": first}
        if is_whole(values, 0, 9999).all() and np.isin(steps, (0, 1, -99)).all() and steps.any():
            parts = _following(first, columns)
            if "month" in parts and set(parts["month"].values) == set(range(1, 13)):
                return parts
    if len(values) >= 10 and (_is_even(values) or _is_compact(values)):
        options.warn(
            f"Column {first.name!r} rises in even steps, and was read as the time. Give "
            f'time={first.name!r} to confirm, or time="none".'
        )
        return {"time": first}
    return {}


def _is_even(values: np.ndarray) -> bool:
    """Whether values run one way in equal steps, but for rounding and a few gaps."""
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    step = np.median(steps)
    return bool(step != 0 and np.mean(np.abs(steps - step) <= 0.15 * abs(step)) >= 0.9)


def _mostly(test: Callable[[str], object], column: Column) -> bool:
    sample = [cell for cell in column.cells[:: len(column.cells) // 20 + 1] if cell]
    return sum(bool(test(cell)) for cell in sample) > len(sample) / 2


def _repeats(column: Column) -> bool:
    return len(set(column.cells)) < len(column.cells)


def _is_dates(column: Column) -> bool:
    return _mostly(STAMP.fullmatch, column)


def _index(parts: Parts, options: Options) -> pd.Index:
    seconds = sum(_part(parts, name) * unit for name, unit in CLOCK_PARTS.items() if name in parts)
    if "clock" in parts:
        seconds = seconds + parse_clock(parts["clock"])
    column = parts["time"] if "time" in parts else parts["year"]
    if len(parts) == 1 or "time" in parts:
        if options.date_format or column.is_text or _is_dates(column):
            year, month, day, clock = parse_dates(column, options)
            return calendar(column.fault, year, month, day, clock + seconds)
        return _from_numbers(
            column, "year" in parts, seconds if parts.keys() - {"time", "year"} else None, options
        )

    year = years(column)
    if "day of year" in parts:
        leap = is_date(year, np.array(2), np.array(29))
        day = _within(
            parts["day of year"], parts["day of year"].values, 1, 365 + leap, "day of the year"
        )
        return calendar(column.fault, year, seconds=86400 * (day - 1) + seconds)
    month, day = (_part(parts, name) if name in parts else np.array(1) for name in ("month", "day"))
    return calendar(parts.get("day", column).fault, year, month, day, seconds)


def years(column: Column) -> np.ndarray:
    """A column of whole years."""
    year = _within(column, column.values, -9998, 99_998, "year")
    wraps = np.flatnonzero(np.abs(np.diff(year)) == 99)
    if wraps.size and year.max() == 99:
        raise column.fault(int(wraps[0]) + 1, "a year without its century. Write years in full.")
    return year


def _part(parts: Parts, name: str) -> np.ndarray:
    column = parts[name]
    values = column.values
    if name == "month" and column.unreadable:
        words = np.array([MONTHS.get(cell.lower().rstrip("."), np.nan) for cell in column.cells])
        values = np.where(np.isnan(values), words, values)
    if name in CLOCK_PARTS and ((values >= 0) & (values <= TIME_PARTS[name][1])).all():
        return values  # these may have fractions
    return _within(column, values, *TIME_PARTS[name], name)


def _within(
    column: Column, values: np.ndarray, low: int, high: int | np.ndarray, what: str
) -> np.ndarray:
    valid = is_whole(values, low, np.inf) & (values <= high)
    if not valid.all():
        raise column.fault(
            int(np.argmin(valid)),
            f"which is no {what}. Mend it, leave the line out with skip=, or give time=.",
        )
    return values


def _from_numbers(
    column: Column, is_year: bool, seconds: np.ndarray | int | None, options: Options
) -> pd.Index:
    """Years, decimal years, YYYYMM and its kin, spreadsheet days, or plain numbers."""
    values = column.values
    name = role(column.label)
    if not np.isfinite(values).all():
        raise column.fault(int(np.argmin(np.isfinite(values))), UNREADABLE)
    if AGE.search(column.label):  # a fit needs the name, to see that they run backwards
        return pd.Index(values, name=column.name)
    if is_year and is_whole(values, -9998, 99_998).all():
        return calendar(column.fault, years(column))
    fields = _compact(values, 0.5 if name == "date" else 0.9)
    if fields:
        year, month, day, clock = fields
        return calendar(column.fault, year, month, day, clock + (0 if seconds is None else seconds))
    if seconds is not None or (name == "date" and is_whole(values, 1e5, 1e8).all()):
        raise column.fault(0, UNREADABLE)
    if name == "date" and values.min() > 10_000 and values.max() < 80_000:
        options.warn(
            f"Column {column.name!r} was read as a spreadsheet's days since 1899-12-30, so that "
            f"{column.cells[0]} is in {1900 + int(values[0] / 365.25)}. If not, save it as dates."
        )
        return calendar(column.fault, 1899, 12, 30, np.round(values * 86400))
    is_year = is_year or name == "decimal year"
    if is_year or (values.min() > 1000 and values.max() < 2500):
        for stamp in (0, 0.5):  # the start of the month, or its middle
            months = np.round(12 * values - stamp)
            close = np.abs(12 * values - stamp - months).max() < 0.15
            if close and len(values) > 2 and np.median(np.diff(np.sort(months))) == 1:
                return calendar(column.fault, months // 12, months % 12 + 1)
    return pd.Index(values, name="year" if is_year else "time")


def _compact(values: np.ndarray, share: float) -> list[np.ndarray] | None:
    """Year, month, day and seconds, if this `share` of the values is YYYYMM[DD[hh[mm[ss]]]]."""
    digits = len(f"{np.median(values):.0f}")
    if digits not in (6, 8, 10, 12, 14) or not is_whole(values, 0, 1e14).all():
        return None
    padded = values * 10.0 ** (14 - digits) + (1e6 if digits == 6 else 0)
    year = padded // 1e10
    month, day, hour, minute, second = (padded // 100.0**k % 100 for k in (4, 3, 2, 1, 0))
    timely = (hour <= 24) & (minute < 60) & (second < 60)
    # Unix times have ten digits too, and begin with 10 to 17 until 2027.
    recent = (year >= (1800 if digits >= 10 else 1000)) & (year < 2500)
    if np.mean(is_date(year, month, day) & timely & recent) < share:
        return None
    return [year, month, day, np.where(timely, 3600 * hour + 60 * minute + second, np.nan)]


def _is_compact(values: np.ndarray) -> bool:
    return bool(_compact(values, 0.9)) and bool(np.mean(np.diff(values) > 0) >= 0.9)
