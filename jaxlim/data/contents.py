"""`Contents`: a pandas or xarray object, taken apart."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxlim.data.layout import Layout

TIME_NAMES = ("time", "date", "datetime", "timestamp", "valid_time", "year")
TIME_DIMS = (*TIME_NAMES, "t", "times", "month", "day", "hour", "time_counter", "dim_0", "index")


class Contents(NamedTuple):
    """The values, `(time, n)`, and their labels and attributes."""

    values: Any
    layout: Layout
    times: Any  # an index, or None
    time_attrs: Mapping[str, Any]
    attrs: Mapping[str, Mapping[str, Any]]  # of each variable, by name
