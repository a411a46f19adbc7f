"""The labelled objects of other libraries, as those of pandas and xarray.

Nearly all of them also convert to a bare array, which would lose their names, dates or mask.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlim.data.arrays import is_instance
from jaxlim.data.time.bounds import INTERVAL
from jaxlim.errors import InputError

_TABLES = ("polars", "pyarrow", "duckdb", "ibis", "modin", "cudf")
_LABELS = ("to_xarray", "to_pandas", "columns", "colnames", "dims", "dimensions", "coords", "mask")


def is_foreign(x: Any) -> bool:
    """Whether `x` carries labels or a mask, and is no NumPy, pandas or xarray container."""
    native = (
        isinstance(x, np.ndarray | np.generic | list | tuple | int | float)
        or is_instance(x, "pandas", "Series", "DataFrame")
        or is_instance(x, "xarray", "DataArray", "Dataset")
    )
    if native:
        return False
    return _library(x) in _TABLES or any(
        hasattr(type(x), name) or name in getattr(x, "__dict__", ())
        for name in (*_LABELS, "__arrow_c_stream__")
    )


def as_native(x: Any) -> Any:
    """`x` as a pandas or xarray object if it is foreign, and else as it is."""
    if isinstance(x, Mapping) and x and not hasattr(x, "data_vars"):
        return _from_mapping(x)
    if not is_foreign(x):
        return x
    if is_instance(x, "netCDF4", "Variable", "Dataset", "MFDataset"):
        from jaxlim.data.netcdf.open_file import from_open_file

        return from_open_file(x)
    if is_instance(x, "xarray", "Variable") or is_instance(x, "iris.cube", "Cube"):
        import xarray as xr

        return xr.DataArray(x) if isinstance(x, xr.Variable) else xr.DataArray.from_iris(x)
    table = _from_table(x)
    if table is not None:
        return table
    for method in "to_xarray", "to_pandas", "to_dataset":
        if hasattr(x, method) and not is_foreign(converted := getattr(x, method)()):
            return converted
    if _library(x) == "h5py" and not any(map(len, x.dims)) and not len(x.attrs):
        return x  # it has no labels after all
    raise InputError(
        f"A {_library(x)} {type(x).__name__} carries labels or a mask that jaxlim cannot read. "
        "Convert it to pandas or xarray, or open its file with jaxlim.read. If it has no gaps, "
        "np.asarray(x) passes the bare numbers."
    )


def _library(x: Any) -> str:
    return type(x).__module__.partition(".")[0]


def _from_mapping(x: Mapping[Any, Any]) -> Any:
    """A dict of columns or of fields."""
    import xarray as xr

    parts = {name: as_native(part) for name, part in x.items()}
    gridded = any(isinstance(part, xr.DataArray) for part in parts.values())
    try:
        return _as_dataset(parts) if gridded else _as_frame(parts)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The dict does not make one {'Dataset' if gridded else 'table'}: {error}"
        ) from None


def _as_frame(columns: Mapping[Any, Any]) -> Any:
    """A table in which each column keeps its own averaging and units."""
    import pandas as pd

    def dated(column: Any) -> Any:
        by_periods = isinstance(getattr(column, "index", None), pd.PeriodIndex)
        return column.to_timestamp() if by_periods else column

    frame = pd.DataFrame({name: dated(column) for name, column in columns.items()})
    for name, column in columns.items():
        for key in INTERVAL, "cell_methods", "units":
            value = getattr(column, "attrs", {}).get(key)
            value = value.get(column.name) if isinstance(value, Mapping) else value
            if value is not None:
                frame.attrs.setdefault(key, {})[name] = value
    intervals = list(frame.attrs.get(INTERVAL, {}).values())
    if len(intervals) == len(columns) and all(
        np.allclose(each, intervals[0]) for each in intervals
    ):
        frame.attrs[INTERVAL] = intervals[0]
    return frame


def _as_dataset(fields: Mapping[Any, Any]) -> Any:
    """A Dataset in which each field keeps its own averaging. Their times may differ."""
    import xarray as xr

    arrays = {
        k: v for k, v in fields.items() if isinstance(v, xr.DataArray) and "time" in v.indexes
    }
    intervals = [array.time.attrs.get(INTERVAL) for array in arrays.values()]
    if not all(np.array_equal(each, intervals[0]) for each in intervals):
        for name, interval in zip(arrays, intervals, strict=True):
            own = {} if interval is None else {INTERVAL: interval}
            arrays[name] = arrays[name].assign_attrs(own).assign_coords(time=arrays[name].time.data)
    others = {dim for array in arrays.values() for dim in array.dims} - {"time"}
    aligned = xr.align(*arrays.values(), join="outer", exclude=others, copy=False)
    fields = {**fields, **dict(zip(arrays, aligned, strict=True))}
    return xr.merge([{k: v} for k, v in fields.items()], join="exact", compat="equals")


def _from_table(x: Any) -> Any:
    """A table or column of any library that narwhals knows, or None."""
    import narwhals as nw
    import pandas as pd

    if is_instance(x, "pyarrow", "RecordBatch", "Array"):
        import pyarrow as pa

        x = pa.chunked_array([x]) if isinstance(x, pa.Array) else pa.table(x)
    if is_instance(x, "pyarrow", "Table") and "<pandas." in "".join(map(str, x.schema.types)):
        return x.to_pandas()  # periods and intervals, which only pandas can read
    table = nw.from_native(x, pass_through=True, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame | nw.Series):
        return None
    if table.implementation.is_pandas_like():
        return table.to_pandas()

    def column(series: Any) -> Any:
        values = pd.Series(series.to_numpy(), name=series.name or None)
        zone = getattr(series.dtype, "time_zone", None)
        return pd.to_datetime(values, utc=True).dt.tz_convert(zone) if zone else values

    if isinstance(table, nw.Series):
        return column(table)
    return pd.DataFrame({name: column(table[name]) for name in table.columns})
