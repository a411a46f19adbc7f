"""Build calendar times from their parts, or from text."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxlim.data.gregorian import as_index, first_day
from jaxlim.errors import FileError
from jaxlim.io.reading.cells import CLOCK, MONTHS, STAMP
from jaxlim.io.reading.numbers import Column
from jaxlim.io.reading.request import Options

UNREADABLE = (
    "which is not a time that can be read. Mend it, leave the line out with skip=, or give "
    "date_format= or another time= column."
)


def calendar(
    fault: Callable[[int, str], FileError],
    year: ArrayLike,
    month: ArrayLike = 1,
    day: ArrayLike = 1,
    seconds: ArrayLike = 0,
) -> pd.Index:
    """An index of times. `fault` makes the error for a row that is no date."""
    year, month, day, seconds = np.broadcast_arrays(year, month, day, seconds)
    valid = is_date(year, month, day) & np.isfinite(seconds)
    if not valid.all():
        row = int(np.argmin(valid))
        raise fault(
            row,
            f"but year {year[row]:g}, month {month[row]:g}, day {day[row]:g} is not a date. "
            "Mend it, leave the line out with skip=, or give time=.",
        )
    return as_index(year, month, day, seconds)


def is_date(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Which rows are days of the Gregorian calendar."""
    valid = is_whole(year, -99_999, 99_999) & is_whole(month, 1, 12) & is_whole(day, 1, 31)
    year = np.where(valid, year, 1)
    month = np.where(valid, month, 1)
    return valid & (day <= (first_day(year, month + 1) - first_day(year, month)).astype(int))


def is_whole(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Which values are whole numbers from `low` to `high`."""
    return (values == np.round(values)) & (values >= low) & (values <= high)


def parse_dates(column: Column, options: Options) -> tuple[np.ndarray, ...]:
    """The year, month, day, and seconds from midnight UTC of each cell."""
    if options.date_format:
        return _parse_format(column, options.date_format)
    stamps = _match(STAMP, column)
    dates = {text: _parse_date(text) for text in {stamp["date"] for stamp in stamps}}
    year, month, day, either = np.array([dates[stamp["date"]] for stamp in stamps], float).T
    if np.isnan(year).any():
        raise column.fault(
            int(np.argmax(np.isnan(year))),
            'whose year is not written in full. Give date_format=, such as "%d/%m/%y".',
        )
    swap = either.astype(bool)
    if swap.any() and _is_day_first(column, month * swap, day * swap, options):
        month, day = np.where(swap, day, month), np.where(swap, month, day)
    return year, month, day, _seconds(stamps, column)


def parse_clock(column: Column) -> np.ndarray:
    """The seconds from midnight UTC of each time of day."""
    return _seconds(_match(CLOCK, column), column)


def _match(pattern: re.Pattern[str], column: Column) -> list[re.Match[str]]:
    found = [pattern.fullmatch(cell) for cell in column.cells]
    if None in found:
        raise column.fault(found.index(None), UNREADABLE)
    return list(filter(None, found))


def _parse_date(text: str) -> tuple[float, int, int, bool]:
    """Year, month, day, and whether the last two might be the other way round."""
    if text.isdecimal():
        return int(text[:4]), int(text[4:6]), int(text[6:]), False
    fields = re.findall(r"\d+", text)
    named = [MONTHS[word] for word in re.findall("[a-z]{3,}", text.lower())]
    years = [i for i in (0, -1) if len(fields[i]) == 4]
    if not years:
        return np.nan, 1, 1, False
    year = int(fields.pop(years[0]))
    parts = [*named, *map(int, fields), 1]  # a date with no day is on the first
    return year, parts[0], parts[1], years == [-1] and len(fields) == 2


def _is_day_first(column: Column, first: np.ndarray, second: np.ndarray, options: Options) -> bool:
    if options.dayfirst is not None:
        return options.dayfirst
    if first.max() > 12 or second.max() > 12 or (first == second).all():
        return bool(np.sum(first > 12) > np.sum(second > 12))
    row = int(np.argmax(first != second))
    if re.match(r"\d+\.", column.cells[row]):  # nobody writes month.day.year
        return True
    raise column.fault(
        row, "where the day may be first or second. Give dayfirst=True or dayfirst=False."
    )


def _seconds(clocks: list[re.Match[str]], column: Column) -> np.ndarray:
    zoned = [bool(clock["zone"] or clock["sign"]) for clock in clocks]
    if any(zoned) and not all(zoned):
        raise column.fault(zoned.index(False), "with no UTC offset, though other rows have one.")
    seconds = np.zeros(len(clocks))
    offsets = np.zeros(len(clocks))
    for row, clock in enumerate(clocks):
        if clock["hour"] is None:
            continue
        hour = int(clock["hour"])
        minute = int(clock["minute"])
        second = float((clock["second"] or "0").replace(",", "."))
        if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 61:
            raise column.fault(row, UNREADABLE)
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
        if clock["sign"]:
            offset = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"] or 0)
            offsets[row] = offset if clock["sign"] == "+" else -offset
        seconds[row] = 3600 * hour + 60 * minute + second
    # Local midnights name days or months. In UTC they may become the ones before, or uneven.
    are_dates = len(seconds) > 1 and not seconds.any()
    return seconds if are_dates and (offsets[0] > 0 or np.ptp(offsets)) else seconds - offsets


def _parse_format(column: Column, date_format: str) -> tuple[np.ndarray, ...]:
    try:
        times = pd.to_datetime(column.cells, format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise FileError(f"date_format={date_format!r} cannot be used: {error}.") from None
    if times.hasnans:
        raise column.fault(int(times.isna().argmax()), f"which is not date_format={date_format!r}.")
    if "%y" in date_format and {1969, 2068} <= set(times.year):
        # strptime puts 68 a century after 69, in the middle of this record.
        times = times.where(
            times.year < 2000 + _break_year(times), times - pd.DateOffset(years=100)
        )
    seconds = (times - times.normalize()).total_seconds()
    return tuple(np.asarray(part, float) for part in (times.year, times.month, times.day, seconds))


def _break_year(times: pd.DatetimeIndex) -> int:
    """The last two-digit year before 69 that the record lacks."""
    return max(set(range(69)) - set(times.year % 100), default=69)
