"""An index of dates from their years, months and days, in any century."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def as_index(
    year: np.ndarray, month: np.ndarray, day: ArrayLike = 1, seconds: ArrayLike = 0
) -> Any:
    """The dates as pandas holds them, or as cftime does if they lie outside pandas' years."""
    import pandas as pd

    days = first_day(year, month) + (np.asarray(day) - 1).astype("timedelta64[D]")
    stamps = days + np.round(np.asarray(seconds) * 1e6).astype("timedelta64[us]")
    if year.min() > 1677 and year.max() < 2262:
        return pd.DatetimeIndex(stamps, name="time")

    import cftime
    import xarray as xr

    ticks = stamps.astype(np.int64)
    dates = cftime.num2date(ticks, "microseconds since 1970-01-01", "proleptic_gregorian")
    return xr.CFTimeIndex(dates, name="time")


def first_day(year: np.ndarray, month: np.ndarray) -> np.ndarray:
    """The first day of each month. Month 13 is the next January."""
    months = (12 * (year - 1970) + month - 1).astype(np.int64)
    return months.astype("datetime64[M]").astype("datetime64[D]")
