"""Calendar arithmetic, written once for pandas and cftime indexes.

A *tick* is a microsecond since 1970 in the index's own calendar. Months count from year 0.
"""

import datetime
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlim.errors import InputError

SECOND = 10**6
DAY = 86_400 * SECOND
_EPOCH = "microseconds since 1970-01-01"
MONTH_NAMES = ["january", "february", "march", "april", "may", "june", "july", "august",
               "september", "october", "november", "december"]  # fmt: skip
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_ISO = re.compile(
    r"(\d{1,4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d)(?::(\d\d)(?::(\d\d)[\d.:+-]*)?)?)?)?)?"
)


def calendar(index: Any) -> str:
    """The calendar of an index of dates, or "" for any other index."""
    if type(index).__name__ == "CFTimeIndex":
        return "standard" if "gregorian" in index.calendar else index.calendar
    return "standard" if index.dtype.kind == "M" else ""


def zone(index: Any) -> str:
    """A name from which pandas can rebuild the index's time zone, or ""."""
    tz = getattr(index, "tz", None)
    if tz is None:
        return ""
    offset = tz.utcoffset(None)
    if offset is not None:
        return str(datetime.timezone(offset))
    return f"dateutil/{tz._filename}" if hasattr(tz, "_filename") else str(tz)


def is_row_numbers(index: Any) -> bool:
    """Whether an index only counts the rows, as opposed to giving their times."""
    return index.dtype.kind in "iu" and index.name in (None, "dim_0", "index")


def example(calendar: str, zone: str = "") -> Any:
    """An index in this calendar and zone, for the functions that take one as `like`."""
    import pandas as pd

    if calendar == "standard":
        return pd.DatetimeIndex([], tz=zone or None)
    return _cftime_example(calendar)


def _cftime_example(calendar: str) -> Any:
    import xarray as xr

    return xr.date_range("2000", periods=1, calendar=calendar, use_cftime=True)


def year_days(calendar: str) -> float:
    """The mean number of days in a year of a calendar."""
    return {"noleap": 365, "all_leap": 366, "360_day": 360}.get(calendar, 365.25)


def to_ticks(index: Any, *, wall: bool = False) -> np.ndarray:
    """Ticks of elapsed time, or with `wall` of the local clock."""
    if index.dtype == object:
        import cftime

        return np.asarray(cftime.date2num(index.values, _EPOCH, index.calendar), np.int64)
    if wall and getattr(index, "tz", None):
        index = index.tz_localize(None)
    return index.as_unit("us").asi8.copy()


def from_ticks(ticks: np.ndarray, like: Any, *, wall: bool = False) -> Any:
    """The inverse of `to_ticks`: an index of the same kind as `like`."""
    import pandas as pd

    if like.dtype == object:
        import cftime

        year_zero = like[0].has_year_zero
        dates = cftime.num2date(ticks, _EPOCH, like.calendar, has_year_zero=year_zero)
        return type(like)(dates, name=like.name)
    index = pd.Index(ticks.astype(f"{like.dtype.kind}8[us]"), name=like.name)
    if getattr(like, "tz", None) is None:
        return index
    if wall:
        summer = np.ones(len(index), bool)
        return index.tz_localize(like.tz, ambiguous=summer, nonexistent="shift_forward")
    return index.tz_localize("UTC").tz_convert(like.tz)


def month_numbers(index: Any) -> np.ndarray:
    """The month in which each date lies."""
    if index.dtype.kind == "M":  # which is much the quicker way
        naive = index.tz_localize(None) if index.tz else index
        return naive.to_numpy().astype("M8[M]").astype(np.int64) + 12 * 1970
    return 12 * np.asarray(index.year, np.int64) + np.asarray(index.month, np.int64) - 1


def month_starts(months: np.ndarray, like: Any) -> np.ndarray:
    """The wall ticks at which these months begin, in the calendar of `like`."""
    if like.dtype != object:
        return (months - 12 * 1970).astype("M8[M]").astype("M8[us]").astype(np.int64)
    unique, where = np.unique(months, return_inverse=True)
    midnight = like[0].replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    starts = [midnight.replace(year=m // 12, month=m % 12 + 1) for m in unique.tolist()]
    return to_ticks(type(like)(starts))[where]


def place_in_month(index: Any) -> tuple[np.ndarray, np.ndarray]:
    """The ticks from the start of its month to each date, and the lengths of those months."""
    months = month_numbers(index)
    starts = month_starts(months, index)
    return to_ticks(index, wall=True) - starts, month_starts(months + 1, index) - starts


def month_stamps(months: np.ndarray, like: Any) -> np.ndarray:
    """Wall ticks for these months, stamped as the sorted index `like` stamps its own."""
    offsets, lengths = place_in_month(like)
    starts = month_starts(months, like)
    wanted = month_starts(months + 1, like) - starts

    # Copy a month of the nearest length, keeping to its start, its middle or its end.
    sizes, first = np.unique(lengths, return_index=True)
    model = first[np.abs(wanted[:, None] - sizes[None, :]).argmin(axis=1)]
    if np.median(offsets) >= 27 * DAY:
        halves = 2
    else:
        halves = int(np.ptp(offsets) > 0 and abs(np.median(offsets) - 15 * DAY) < 2 * DAY)
    stamps = starts + offsets[model] + (wanted - lengths[model]) * halves // 2

    known = month_numbers(like)
    where = np.searchsorted(known, months).clip(max=len(known) - 1)
    return np.where(known[where] == months, starts + offsets[where], stamps)


def year_fraction(index: Any) -> np.ndarray:
    """How far through its year each date is, from 0 to 1."""
    january = month_numbers(index) // 12 * 12
    start = month_starts(january, index)
    end = month_starts(january + 12, index)
    return (to_ticks(index, wall=True) - start) / (end - start)


def parts_of(time: Any) -> list[int]:
    """The year, and as much as is given of the month, day, hour, minute and second."""
    whole = isinstance(time, numbers.Real) and not float(time) % 1
    found = _ISO.fullmatch(str(int(time)) if whole else str(time).strip())
    parts = [int(part) for part in found.groups() if part] if found else []
    month, day = [*parts[1:3], 1, 1][:2]
    if not (parts and 1 <= month <= 12 and 1 <= day <= 31):
        raise InputError(f"{time!r} is no date. Write it as '1991', '1991-03' or '1991-03-31'.")
    return parts


def period(time: Any, like: Any) -> tuple[int, int]:
    """The wall ticks at which a year, month or day such as "1991" or "1991-03" starts and ends."""
    parts = parts_of(time)
    year, month, day, hour, minute, second = parts + [0, 1, 1, 0, 0, 0][len(parts) :]
    first = 12 * year + month - 1
    start, end = month_starts(np.array([first, first + (12 if len(parts) == 1 else 1)]), like)
    if len(parts) <= 2:
        return int(start), int(end)
    start += (day - 1) * DAY + (3600 * hour + 60 * minute + second) * SECOND
    length = (DAY, 3600 * SECOND, 60 * SECOND, SECOND)[len(parts) - 3]
    return int(start), int(start + length)


def index_to_record(index: Any) -> dict[str, Any]:
    """A JSON-able description of an index of dates, durations or numbers."""
    kind = getattr(index, "calendar", index.dtype.kind)
    stamps = np.asarray(index) if kind in "iuf" else to_ticks(index)
    name = None if index.name is None else str(index.name)
    return {"kind": kind, "stamps": stamps.tolist(), "name": name}


def index_from_record(record: Mapping[str, Any], zone: str) -> Any:
    """The inverse of `index_to_record`."""
    import pandas as pd

    kind = record["kind"]
    stamps = np.array(record["stamps"])
    if kind in "iuf":
        return pd.Index(stamps, name=record["name"])
    if kind == "m":
        like = pd.TimedeltaIndex([])
    else:
        like = example("standard", zone) if kind == "M" else _cftime_example(kind)
    return from_ticks(stamps, like).rename(record["name"])
