"""From the labels of the rows, in whatever form, to dates, durations or numbers."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlim.data.gregorian import as_index
from jaxlim.data.time.coded import unmarked_digits
from jaxlim.errors import DataWarning, InputError, warn

AGE = re.compile(
    r"(?<![a-z])(ages?|(cal|c14|14c|age)?([km]?(a|y|yr|year)s?)?(bp|b2k|ago)|ka|ma|before)(?![a-z])",
    re.IGNORECASE,
)
_PARTS = {
    "year": "year|years|yr|yyyy",
    "quarter": "quarter|qtr",
    "month": "month|months|mon|mo",
    "dayofyear": "dayofyear|day_of_year|doy",
    "day": "day|days|dy",
    "hour": "hour|hours|hr",
    "minute": "minute|minutes",
}
_OFFSET = r"Z|[+-]\d\d:?\d\d"
_DIGITS = ("%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
_REMEDY = (
    "Convert it with pandas.to_datetime(..., format=...), or drop it with "
    "reset_index(drop=True) and give dt."
)


def as_times(index: Any) -> Any:
    """An index as dates, durations or numbers."""
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        return _from_levels(index)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.IntervalIndex):
        return as_times(index.left.rename(index.name))
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if type(index).__name__ == "CFTimeIndex":
        return index
    if not isinstance(index.dtype, np.dtype) or index.dtype == object:  # as Arrow's types are
        labels = [None if label is pd.NA else label for label in index.tolist()]
        index = pd.Index(labels, name=index.name, tupleize_cols=False)
    if index.dtype.kind in "iuf":
        return _from_digits(index)
    if isinstance(index, pd.PeriodIndex) or index.dtype.kind in "Mm":
        return as_times(index)
    return _from_objects(index)


def part_of_date(name: Any) -> str:
    """What a column or a level of this name holds, such as "year" or "month", or else ""."""
    word = str(name).lower().removeprefix("time.")
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, word)), "")


def from_parts(parts: Mapping[str, Any]) -> Any:
    """The dates that a year and its parts, named as `part_of_date` names them, make together."""
    import pandas as pd

    fields = {"month": 1, "day": 1} | {part: np.asarray(values) for part, values in parts.items()}
    quarter = fields.pop("quarter", None)
    day_of_year = fields.pop("dayofyear", None)
    try:
        year = np.asarray(fields["year"], float)
        early = bool(year.min() < 1000)  # which pandas would misread; leap years repeat after 400
        fields["year"] = 2000 + year % 400 if early else year
        if quarter is not None and "month" not in parts:
            fields["month"] = 3 * quarter - 2
        if day_of_year is not None and "day" not in parts:
            times = pd.to_datetime(pd.DataFrame(fields | {"month": 1}))
            times += pd.to_timedelta(day_of_year - 1, "D")
        else:
            times = pd.to_datetime(pd.DataFrame(fields))
    except (ValueError, TypeError) as error:
        raise InputError(f"The {' and '.join(parts)} are not dates: {error}") from None
    index = pd.DatetimeIndex(times, name="time")
    if not early:
        return index
    return as_index(year, index.month.to_numpy(), index.day, 3600 * index.hour + 60 * index.minute)


def warn_if_ages(index: Any, attrs: Mapping[str, Any]) -> None:
    """Ages count backwards, so sorting them as times would swap lead and lag."""
    if index.dtype.kind not in "iuf":
        return
    words = [index.name, *(attrs.get(key) for key in ("long_name", "units"))]
    label = " ".join(word for word in words if word and isinstance(word, str))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)  # as in iceAge
    if (AGE.search(label) or AGE.search(spaced)) and index.max() > -index.min():
        warn(
            f"The times ({label}) look like ages, but a larger one is taken as later. If they "
            "count backwards, negate them: x.set_axis(-x.index).",
            DataWarning,
        )


def _from_levels(index: Any) -> Any:
    """Dates for an index of the year and the month, or the like, as `groupby` leaves it."""
    import pandas as pd

    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    if len(levels) == 1:
        return as_times(levels[0])
    parts = [part_of_date(name) for name in index.names]
    if parts[1:] == ["hour"] and levels[0].inferred_type in ("date", "datetime64"):
        return (pd.to_datetime(levels[0]) + pd.to_timedelta(levels[1], "h")).rename("time")
    if not any(parts) and len(set(index.names)) == 1 and _are_years_and_months(levels):
        parts = ["year", "month", "day", "hour"][: len(levels)]
    above = {"day": "month", "hour": "day", "minute": "hour"}
    found = {*parts, "day"} if "dayofyear" in parts else set(parts)
    complete = all(above.get(part, "year") in found for part in parts)
    if all(parts) and len(set(parts)) == len(levels) and complete:
        return from_parts(dict(zip(parts, levels, strict=True)))
    raise InputError(
        f"The index has several levels, {tuple(index.names)}. If they are parts of a date, name "
        "them 'year', 'month', 'day' and 'hour', or join them with pandas.to_datetime. If one "
        "counts places or variables, unstack it into columns, or pass each group as a run in a "
        "list."
    )


def _are_years_and_months(levels: list[Any]) -> bool:
    if any(level.dtype.kind not in "iu" for level in levels):
        return False
    years, months = levels[:2]
    return bool(1500 <= years.min() <= years.max() <= 2500 and 4 < months.max() <= 12)


def _from_objects(index: Any) -> Any:
    import pandas as pd

    first = next(iter(index.dropna()), None)
    if hasattr(first, "calendar"):
        import xarray as xr

        return xr.CFTimeIndex(index.to_numpy(), name=index.name)
    if isinstance(first, str | datetime.date):
        # Offsets that change with the clock have no zone to go by, so they become UTC.
        text = index.astype(str)
        zoned = text.str.contains(rf":\d\d(?:\.\d+)?(?:{_OFFSET})$").any()
        if _would_lose_their_dates(text):
            index = text.str.replace(rf"(?:{_OFFSET})$", "", regex=True)
        times = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=bool(zoned))
        unread = times.isna() & index.notna()
        if not unread.any():
            return times
        first = index[unread][0]
    raise InputError(f"The index holds {first!r}, which is no number or ISO date. {_REMEDY}")


def _would_lose_their_dates(text: Any) -> bool:
    """Whether these are local midnights, which in UTC fall on the day before, or unevenly."""
    offsets = text.str.extract(rf"[T ]00:00(?::00)?({_OFFSET})$", expand=False)
    if len(text) < 2 or offsets.hasnans:
        return False
    return offsets.nunique() > 1 or offsets[0].startswith("+")


def _from_digits(index: Any) -> Any:
    """Dates for numbers written as YYYYMM[DD[hh[mm[ss]]]]; other numbers as they are."""
    import pandas as pd

    if isinstance(index, pd.RangeIndex) and index.name is None:
        return index
    for pairs, form in enumerate(_DIGITS, 1):
        scale = 100**pairs
        if 1500 * scale < index.min() <= index.max() < 2500 * scale and not (index % 1).any():
            times = pd.to_datetime(index.astype(np.int64).astype(str), format=form, errors="coerce")
            if not times.hasnans:
                return times
    times = unmarked_digits(index)
    return index if times is None else times
