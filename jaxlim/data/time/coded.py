"""Times that xarray leaves undecoded or decodes roughly: dates in digits, and times in float32."""

import re
from typing import Any

import numpy as np

from jaxlim.data.time import dates
from jaxlim.data.time.bounds import bounds_name
from jaxlim.data.time.dates import DAY, SECOND
from jaxlim.data.time.units import SECONDS, known_unit
from jaxlim.errors import InputError

ABSOLUTE = re.compile(r"\s*\w+ as %Y(%m)?(%d)?(\.%f)?\s*")
_ROUND_SECONDS = (86_400, 43_200, 3600, 1800, 900, 600, 300, 60, 10, 1)


def from_digits(numbers: np.ndarray, parts: int, calendar: str = "standard") -> Any:
    """Dates for numbers such as 19500115.5, or None if one is no date.

    They are a year and then `parts` pairs of digits, for the month and the day. A fraction is a
    share of the last of these.
    """
    import pandas as pd
    import xarray as xr

    if not (np.abs(numbers) < 1e5 * 100**parts).all():
        return None
    whole = np.floor(np.abs(numbers)).astype(np.int64)
    fraction = np.abs(numbers) % 1
    padded = whole * 100 ** (2 - parts) + (101, 1, 0)[parts]
    year = np.sign(numbers).astype(np.int64) * (padded // 10_000)
    month = padded // 100 % 100
    day = padded % 100
    gregorian = calendar.lower() in ("standard", "gregorian", "proleptic_gregorian")
    like: Any = pd.DatetimeIndex([])
    if not (gregorian and year.min() > 1677 and year.max() < 2262):
        calendar = "proleptic_gregorian" if gregorian else calendar.lower()
        like = xr.date_range("2000", periods=1, calendar=calendar, use_cftime=True)
    months = 12 * year + month - 1
    start, end = (dates.month_starts(months + k, like) for k in (0, 1 if parts else 12))
    if not ((month >= 1) & (month <= 12) & (day >= 1) & (day * DAY <= end - start)).all():
        return None
    elapsed = (day - 1 + fraction) * DAY if parts == 2 else fraction * (end - start)
    return dates.from_ticks(start + np.rint(elapsed / SECOND).astype(np.int64) * SECOND, like)


def unmarked_digits(index: Any) -> Any:
    """Dates for numbers that can only be YYYYMMDD.f or YYYYMM, in model years too, or None.

    They show by their steps, which are short within a year and leap at its end.
    """
    numbers = index.to_numpy(float)
    gaps = np.diff(np.unique(numbers))
    if len(gaps) < 11 or not np.isfinite(numbers).all() or numbers.min() < 0:
        return None
    for parts, leap in (2, 8800), (1, 89):
        turns = np.diff(np.unique(numbers) // 100**parts) > 0
        recent = parts == 2 and 1500e4 < numbers.min() <= numbers.max() < 2500e4
        # In a count with holes, the year would not always end on the shortest leap there is.
        leaps = turns.any() and not turns.all() and np.median(gaps[turns]) < 1.04 * leap
        for calendar in ("standard", "360_day") if recent or leaps else ():
            times = from_digits(numbers, parts, calendar)
            if times is not None:
                return times.rename(index.name)
    return None


def with_exact_times(x: Any, name: Any) -> Any:
    """An xarray object whose coordinate `name`, and its bounds, hold the times that were meant."""
    time = x[name]
    form = ABSOLUTE.fullmatch(str(time.attrs.get("units"))) if time.dtype.kind in "iuf" else None
    if not form and not _is_rounded(time):
        return x
    x = x.copy()
    calendar = str(time.attrs.get("calendar", "standard"))
    for each in {name, bounds_name(x, time)} - {None}:
        old = x[each].variable
        if form:
            times = from_digits(
                old.values.ravel().astype(float), 2 - form.groups()[:2].count(None), calendar
            )
            if times is None or (old.dtype == np.float32 and np.abs(old.values).max() > 2**24):
                raise InputError(
                    f"The times in {each!r} are written as {form[0]!r}, but some are no dates of "
                    f"the {calendar} calendar, or have lost digits in float32."
                )
        elif _is_rounded(old):
            times = _on_round_times(old)
        else:
            continue
        attrs = {key: value for key, value in old.attrs.items() if key not in ("units", "calendar")}
        x[each] = old.dims, np.asarray(times).reshape(old.shape), attrs
    return x


def _is_rounded(time: Any) -> bool:
    """Whether dates were decoded from float32, which holds 1/24 of a day only roughly."""
    stored = time.encoding
    decoded = time.dtype.kind in "MO" and known_unit(str(stored.get("units")))
    return bool(decoded) and stored.get("dtype") == np.float32 and not time.isnull().any()


def _on_round_times(time: Any) -> Any:
    """The dates, on the coarsest round times that lie within their rounding."""
    import cftime
    import xarray as xr

    index = xr.IndexVariable("time", time.values.ravel()).to_index()
    ticks = dates.to_ticks(index)
    units = time.encoding["units"]
    ends = [index.min(), index.max()]
    stored = cftime.date2num(ends, units, time.encoding.get("calendar", "standard"))
    noise = (
        float(np.spacing(np.float32(np.abs(stored).max()))) * SECONDS[known_unit(units)] * SECOND
    )
    for seconds in _ROUND_SECONDS:
        step = seconds * SECOND
        rounded = (ticks + step // 2) // step * step
        if step > 1.5 * noise and np.abs(rounded - ticks).max() <= noise:
            return dates.from_ticks(rounded, index)
    return index
