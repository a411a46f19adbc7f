"""Take a pandas object apart into values, a layout and times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlim.data.arrays import as_floats
from jaxlim.data.contents import TIME_DIMS, TIME_NAMES, Contents
from jaxlim.data.layout import Layout, listed
from jaxlim.data.time.bounds import INTERVAL
from jaxlim.data.time.index import as_times, from_parts, part_of_date
from jaxlim.errors import InputError


def from_pandas(x: Any) -> Contents:
    """The contents of a Series or DataFrame. An attribute that is a dict goes by column."""
    frame = x if x.ndim == 2 else x.to_frame("x0" if x.name is None else x.name)
    if frame.columns.dtype.kind == "i" and sorted(frame.columns) == list(range(frame.shape[1])):
        frame = frame.add_prefix("x")
    Layout.table(frame.columns)  # refuses repeated names
    if frame.index.dtype.kind == "i" and str(frame.index.name).lower() not in TIME_DIMS:
        frame = _indexed_by_time(frame)
    if frame.empty:
        raise InputError(f"The data are empty: {len(frame)} rows of {frame.shape[1]} variables.")

    shared = {key: value for key, value in x.attrs.items() if not isinstance(value, Mapping)}
    attrs = [_attrs_of(column, x.attrs, shared) for column in frame.columns]
    units = [each.get("units") for each in attrs]
    layout = Layout.table(frame.columns, [unit if isinstance(unit, str) else "" for unit in units])
    shared.pop("units", None)
    by_name = dict(zip(layout.names, attrs, strict=True))
    return Contents(_values(frame, layout), layout, as_times(frame.index), shared, by_name)


def _attrs_of(column: Any, attrs: Mapping[str, Any], shared: Mapping[str, Any]) -> dict[str, Any]:
    """A column's attributes. An interval that all share belongs to the times."""
    by_column = {key: value for key, value in attrs.items() if key not in shared}
    own = {key: value[column] for key, value in by_column.items() if column in value}
    return {key: value for key, value in shared.items() if key != INTERVAL} | own


def _values(frame: Any, layout: Layout) -> np.ndarray:
    if set(frame.dtypes) in ({np.dtype(np.float64)}, {np.dtype(np.float32)}):
        return np.array(frame.to_numpy(), order="C")
    columns = zip(layout.names, frame.items(), strict=True)
    return np.hstack([_as_column(column, name) for name, (_, column) in columns])


def _as_column(column: Any, name: str) -> np.ndarray:
    if hasattr(column.dtype, "numpy_dtype") and column.dtype.kind in "biuf":  # nullable, or Arrow's
        dtype = np.float32 if column.dtype.numpy_dtype == np.float32 else np.float64
        column = column.to_numpy(dtype, na_value=np.nan)
    return as_floats(np.asarray(column)[:, None], [name])


def _indexed_by_time(frame: Any) -> Any:
    """The frame with its column of times, if it has one, as the index."""
    import pandas as pd

    if frame.shape[1] < 2:
        return frame
    named = {str(column).lower(): column for column in frame.columns}
    kinds = ("datetime64", "datetime", "date", "period")
    dated = [
        name
        for name, column in frame.items()
        if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in kinds
    ]
    parts = {} if dated else _parts_of_dates(frame)
    if "year" in parts and parts.keys() & {"quarter", "month", "dayofyear"}:
        times = from_parts({part: frame[column] for part, column in parts.items()})
        return frame.drop(columns=list(parts.values())).set_axis(times)
    dated = dated or [named[name] for name in TIME_NAMES if name in named]
    if len(dated) > 1:
        raise InputError(
            f"The columns {listed(dated)} all hold times. Make one the index, with set_index, "
            "and drop the others."
        )
    return frame.set_index(dated[0]) if dated else frame


def _parts_of_dates(frame: Any) -> dict[str, Any]:
    """The columns that are a year and its parts.

    One with a looser name, such as "days", may be a variable. So it counts only while the parts
    before it leave the dates repeated.
    """
    named = {str(column).lower(): column for column in frame.columns}
    loosely = {part_of_date(column): column for column in frame.columns}
    parts: dict[str, Any] = {}
    for part in "year", "month", "day", "dayofyear", "quarter", "hour", "minute":
        if part in named and part not in ("dayofyear", "quarter"):
            parts[part] = named[part]
        elif part in loosely and (not parts or frame.duplicated(list(parts.values())).any()):
            parts[part] = loosely[part]
    return parts
