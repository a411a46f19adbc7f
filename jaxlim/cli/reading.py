"""From files to the data, the inputs and the fits that the flags ask for."""

import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxlim.cli.flags import READING, given
from jaxlim.data.ensembles import member_dims, members
from jaxlim.data.from_pandas import from_pandas
from jaxlim.data.from_xarray import from_xarray
from jaxlim.data.layout import listed
from jaxlim.data.series import Series, as_series
from jaxlim.data.time.dates import is_row_numbers
from jaxlim.errors import FileError, InputError
from jaxlim.fitting.result import Fit
from jaxlim.io.load import load
from jaxlim.io.read import read
from jaxlim.io.reading.request import choose

ISO_DATE = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d){0,2})?)?)?")


def read_runs(path: str, options: Namespace) -> list[Series]:
    """The chosen columns and times of a file, in the precision asked for: a run for each member."""
    data = read_data(path, options)
    if options.input_columns and not options.inputs:
        data = _without(data, options.input_columns)
    runs = members(data) if member_dims(data) else [data]
    series = [as_series(between(run, options.start, options.end)) for run in runs]
    if options.float32:
        return series
    return [replace(run, values=np.asarray(run.values, float)) for run in series]


def read_data(path: str, options: Namespace, columns: Sequence[str] | None = None) -> Any:
    """The file, read as the flags say, or with these `columns` in place of theirs."""
    reading = given(options, READING)
    if columns:
        reading["columns"] = columns
    try:
        return read(path, **reading)
    except FileError:
        names = reading.get("columns", [])
        if not any("," in name for name in names):
            raise
    reading["columns"] = _at_commas(names, ())
    return read(path, **reading)


def read_inputs(path: str, options: Namespace, names: Sequence[str] | None) -> Any:
    """The named columns of the `--inputs` files, or else of the data's own file. None if no inputs.

    The flags for reading describe the data's file, and so are not used on the others.
    """
    if not options.inputs:
        if not names:
            return None
        try:
            inputs = read_data(path, options, names)
        except FileError as error:
            if "There is no " not in str(error):
                raise
            raise FileError(f"{error} If the inputs are in another file, give --inputs.") from None
        return between(inputs, options.start, None)

    tables = [_as_table(read(file), file) for file in options.inputs]
    inputs = tables[0] if len(tables) == 1 else _side_by_side(tables, options.inputs)
    if options.start is not None and is_row_numbers(inputs.index):
        _require_row_numbers(read_data(path, options))
    if not names or _are_numbered(names):
        return inputs
    try:
        return inputs[choose(_at_commas(names, inputs.columns), inputs.columns)]
    except FileError as error:
        raise FileError(f"{', '.join(options.inputs)}: {error}") from None


def load_single(path: str) -> Fit:
    """A saved fit, which must be no batch."""
    fit = load(path)
    if not fit.is_single:
        raise InputError(f"This is a batch of {np.size(fit.ok)} fits. Save one of them alone.")
    return fit


def between(data: Any, start: str | None, end: str | None, flags: str = "--start and --end") -> Any:
    """The rows from `start` to `end`, both included, before their times are checked."""
    import pandas as pd

    if start is None and end is None:
        return data
    index = _contents(data).times
    if index is None:
        raise InputError(f"This file has no times, so {flags} cannot be used.")
    rows = pd.Series(np.arange(len(index)), index).sort_index()
    span = f"The times run from {rows.index[0]} to {rows.index[-1]}."
    numeric = index.dtype.kind in "iuf"
    try:
        rows = rows.loc[_bound(start, numeric) : _bound(end, numeric)]
    except (ValueError, TypeError, KeyError):
        form = "numbers" if numeric else "dates such as 1990, 1990-06 or 1990-06-30"
        raise InputError(f"For this file, give {flags} as {form}. {span}") from None
    if rows.empty:
        raise InputError(f"No time is left by {flags}. {span}")
    return _rows(data, index, np.sort(rows.to_numpy()))


def known_at(data: Any, origin: str | None) -> Any:
    """The rows up to the `origin`, or to the last that holds a value."""
    data = _until_last_value(data)
    past = between(data, None, origin, "--origin")
    try:
        between(data, origin, None)
    except InputError:
        last = _contents(data).times.max()
        raise InputError(f"--origin {origin} is past the last value, at {last}.") from None
    return past


def _require_row_numbers(data: Any) -> None:
    """Inputs with no times can follow a cut of the data only by the numbers of the rows."""
    times = _contents(data).times
    if times is not None and not is_row_numbers(times):
        raise InputError(
            "The file of --inputs has no times, so --start cannot cut it as it does the data. Give "
            "it a column of times."
        )


def _until_last_value(data: Any) -> Any:
    """The data without the empty rows at their end, such as the rest of this year."""
    contents = _contents(data)
    filled = ~np.isnan(contents.values).all(axis=1)
    if contents.times is None or filled.all() or not filled.any():
        return data
    times = contents.times
    return _rows(data, times, np.flatnonzero(times <= times[filled].max()))


def _contents(data: Any) -> Any:
    return from_xarray(data) if hasattr(data, "data_vars") else from_pandas(data)


def _rows(data: Any, index: Any, kept: np.ndarray) -> Any:
    if hasattr(data, "data_vars"):
        return data.isel({data[index.name].dims[0]: kept})
    return data.iloc[kept]


def _without(data: Any, inputs: Sequence[str]) -> Any:
    """The data less the columns that are inputs."""
    unwanted = {name.casefold() for name in _at_commas(inputs, list(data))}
    kept = [name for name in data if str(name).casefold() not in unwanted]
    if not kept:
        raise InputError("Every column is an input, so there is nothing to fit.")
    return data[kept]


def _at_commas(names: Sequence[str], available: Sequence[str]) -> list[str]:
    """Commas separate the names in `--columns a,b`, unless a column is called "a,b"."""
    return [part for name in names for part in ([name] if name in available else name.split(","))]


def _are_numbered(names: Sequence[str]) -> bool:
    """Whether these are the names that a fit gives to inputs that had none."""
    return list(names) == [f"u{k}" for k in range(len(names))]


def _as_table(data: Any, path: str) -> Any:
    """The series in a NetCDF file as a table, without its maps and bounds."""
    if not hasattr(data, "data_vars"):
        return data
    series = {name: array.squeeze(drop=True) for name, array in data.items()}
    series = {name: array for name, array in series.items() if array.ndim == 1}
    if len({array.dims for array in series.values()}) != 1:
        raise FileError(f"{path}: Each input must be one series, and all must share their times.")
    table = type(data)(series).reset_coords(drop=True).to_dataframe()
    table.attrs["units"] = {k: v.attrs["units"] for k, v in series.items() if "units" in v.attrs}
    return table


def _side_by_side(tables: list[Any], paths: Sequence[str]) -> Any:
    """The inputs of several files, at the times that they all have."""
    import pandas as pd

    names = [name for table in tables for name in table]
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
        raise FileError(f"Several files of --inputs have a column {listed(repeated)}. Rename one.")
    try:
        joined = pd.concat(tables, axis=1, join="inner")
    except (ValueError, TypeError, pd.errors.InvalidIndexError):
        joined = pd.DataFrame()
    shared = slice(joined.index.min(), joined.index.max())
    if joined.empty or any(len(table.sort_index().loc[shared]) != len(joined) for table in tables):
        raise FileError(
            f"The files {listed(paths)} do not have their inputs at the same times. Give them one "
            "step and one kind of stamp, or join them in one table."
        )
    joined.attrs["units"] = {k: v for table in tables for k, v in table.attrs["units"].items()}
    return joined


def _bound(text: str | None, numeric: bool) -> Any:
    if text is not None and not numeric and not ISO_DATE.fullmatch(text):
        raise ValueError(text)  # pandas would guess at the order of day and month
    return float(text) if text is not None and numeric else text
