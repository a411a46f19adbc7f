"""The one form in which the rest of jaxlim sees users' data."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxlim.data.arrays import as_floats, is_dask, is_instance
from jaxlim.data.containers import as_native, is_foreign
from jaxlim.data.contents import Contents
from jaxlim.data.ensembles import member_dims, members
from jaxlim.data.from_pandas import from_pandas
from jaxlim.data.from_xarray import from_xarray
from jaxlim.data.layout import Layout, columns_for, listed
from jaxlim.data.netcdf_flags import marks_flags
from jaxlim.data.time import TimeAxis
from jaxlim.data.time.index import warn_if_ages
from jaxlim.data.time.joining import joined_by_interval
from jaxlim.data.time.metadata import interval_of, rows_cut_short
from jaxlim.data.time.regular import axis_of
from jaxlim.data.units import units_differ
from jaxlim.errors import InputError

NO_TIMES = TimeAxis()


@dataclass(frozen=True, eq=False)
class Series:
    """A regularly sampled series.

    Attributes:
        values: (time, n) floats, NaN for gaps. It may be a memory map or a dask array.
        layout: What the columns are.
        axis: What the rows are: their times or numbers, and the interval that each stands for.
        labelled: Whether the data came from pandas or xarray.
        flags: The variables that their metadata mark as flags.
    """

    values: Any
    layout: Layout
    axis: TimeAxis = NO_TIMES
    labelled: bool = False
    flags: tuple[str, ...] = ()

    @classmethod
    def blank(cls, axis: TimeAxis, rows: int, layout: Layout, labelled: bool) -> "Series":
        """So many rows of zeros, on times that start where those of a fit's `axis` do."""
        zeros = np.broadcast_to(0.0, (rows, len(layout.names)))
        return cls(zeros, layout, axis.resized(rows), labelled)

    @property
    def time(self) -> TimeAxis | None:
        """The axis, if the rows have times and a step between them."""
        return self.axis if self.axis.timed else None

    @property
    def dt(self) -> float | None:
        """The step between samples, if it is known."""
        return self.axis.dt

    @property
    def time_unit(self) -> str:
        """The unit of `dt`, or ""."""
        return self.axis.unit

    @property
    def index(self) -> Any:
        """The label of each row, or None."""
        return self.axis.index

    @property
    def is_blank(self) -> bool:
        """Whether the rows only stand for their times, as those of `blank` do."""
        return getattr(self.values, "strides", None) == (0, 0)


def as_series(x: Any, dt: float | None = None) -> Series:
    """An array, list, pandas or xarray object as a `Series`.

    Rows are sorted by time, and absent times become rows of NaN. A `dt` given beside a time
    index replaces the index's own step.
    """
    dt = _checked(dt)
    x = as_native(x)
    dims = member_dims(x)
    if dims:
        raise InputError(
            f"These data are an ensemble, with independent runs along {dims[0]!r}, but one series "
            f"is wanted here. Select one member, or if {dims[0]!r} counts variables or places, "
            "rename it."
        )
    if isinstance(x, Series):
        series = x
    elif is_instance(x, "pandas", "Series", "DataFrame"):
        series = _from_contents(from_pandas(x))
    elif is_instance(x, "xarray", "DataArray", "Dataset"):
        series = _from_contents(from_xarray(x))
    else:
        series = _from_array(x)
    if dt is None or dt == series.dt:
        return series
    return replace(series, axis=series.axis.with_dt(dt))


def as_runs(x: Any, dt: float | None = None) -> list[Series]:
    """One `Series`, or one for each run in a list or an ensemble, all of one layout and step."""
    dt = _checked(dt)
    listed_runs = holds_runs(x)
    given = map(as_native, x if listed_runs else [x])
    x = [run for item in given for run in (members(item) if member_dims(item) else [item])]
    if len(x) == 1 and not listed_runs:
        return [as_series(x[0], dt)]
    runs: list[Series] = []
    for number, item in enumerate(x):
        try:
            runs.append(as_series(item))
        except InputError as error:
            raise type(error)(f"Run {number}: {error}") from None

    # Compare the runs' own steps, which a given dt would hide.
    timed = [(i, run) for i, run in enumerate(runs) if dt is None or run.time is not None]
    for number, run in timed[1:]:
        first = timed[0][1]
        same = math.isclose(run.dt or 0, first.dt or 0, rel_tol=1e-6)
        if not same or run.time_unit != first.time_unit:
            raise InputError(
                f"Run {number} has {_step(run)}, but run {timed[0][0]} has {_step(first)}. "
                "Resample the runs to one step, or give dt for those without times."
            )

    layout = max(runs, key=lambda run: (run.labelled, sum(map(bool, run.layout.units)))).layout
    for number, run in enumerate(runs):
        fields = [{field.name for field in each.fields} - {""} for each in (run.layout, layout)]
        if all(fields) and not fields[1] <= fields[0]:
            raise InputError(
                f"Run {number} has the fields {listed(sorted(fields[0]))}, but another has "
                f"{listed(sorted(fields[1]))}. A list holds independent runs of the same fields; "
                "to fit these as one state, join them in an xarray Dataset, each grid with "
                "dimension names of its own."
            )
        if len(run.layout.names) != len(layout.names) or (
            run.labelled and not layout.gridded and set(run.layout.names) != set(layout.names)
        ):
            raise InputError(
                f"Run {number} has the variables {listed(run.layout.names)}, but another has "
                f"{listed(layout.names)}. A list holds independent runs of the same variables; "
                "to fit these as the variables of one series, join them in one "
                + ("xarray Dataset." if layout.gridded else "table.")
            )
    return [align(as_series(run, dt or runs[0].dt), layout) for run in runs]


def align(series: Series, layout: Layout) -> Series:
    """The series with the columns of `layout`: by name if both have names, else by position."""
    if series.layout == layout:
        return series
    have = series.layout
    want = layout
    n = len(have.names)
    unnamed = [each.names == Layout.unnamed(len(each.names)).names for each in (have, want)]
    by_name = series.labelled and not any(unnamed)
    if by_name or (series.labelled and set(want.names) <= set(have.names) and not want.gridded):
        columns = columns_for(have, want)
    elif n == len(want.names):
        columns = np.arange(n)
    else:
        raise InputError(
            f"The data have {n} columns, but {len(want.names)} were expected "
            f"({listed(want.names)}). Pass them as (time, n), in that order."
        )
    for name, expected, column in zip(want.names, want.units, columns.tolist(), strict=True):
        if units_differ(have.units[column], expected):
            raise InputError(
                f"{name!r} is in {have.units[column]!r}, but {expected!r} was expected. Convert "
                "it, or if they mean the same, correct its units attribute."
            )
    in_order = np.array_equal(columns, np.arange(n))
    values = series.values if in_order else series.values[:, columns]
    axis = series.axis
    if len(columns) < n:
        names = [field.name for field in want.fields] or want.names
        axis = replace(axis, interval=axis.interval.of_variables(names))
    return replace(series, values=values, layout=layout, axis=axis)


def _checked(dt: Any) -> float | None:
    if dt is None:
        return None
    if np.ndim(dt) or np.asarray(dt).dtype.kind not in "iufV":
        raise InputError(
            f"dt must be one number, the time between samples, not {dt!r}. With a time index, "
            "leave it out."
        )
    if not 0 < float(dt) < math.inf:
        raise InputError(f"dt, the time between samples, must be positive and finite, not {dt}.")
    return float(dt)


def _step(run: Series) -> str:
    return "no times" if run.dt is None else f"dt = {run.dt:g} {run.time_unit}".strip()


def _from_array(x: Any) -> Series:
    if isinstance(x, list | tuple):
        try:
            masked = any(np.ma.isMaskedArray(item) for item in x)
            array = np.ma.stack(x) if masked else np.asarray(x)
        except ValueError:
            lengths = [np.size(np.asarray(item, object)) for item in x]
            row = next((i for i, length in enumerate(lengths) if length != lengths[0]), 0)
            raise InputError(
                f"The rows differ in length: row {row} has {lengths[row]} values, and row 0 has "
                f"{lengths[0]}. Write NaN for a missing value."
            ) from None
        if array.dtype.kind in "US":  # one string turns every number into text
            array = np.asarray(x, object)
    elif is_dask(x) or isinstance(x, np.memmap | np.ma.MaskedArray):
        array = x
    else:
        array = np.asarray(x)

    if array.ndim == 0:
        raise InputError(
            f"The data must be an array of shape (time, n), or a pandas or xarray object, not a "
            f"{type(x).__name__}. Open a file with jaxlim.read(path)."
        )
    if array.ndim > 2:
        raise InputError(
            f"The data have shape {array.shape}, not (time, n). For independent runs fitted "
            "jointly, pass list(x); for separate fits, use jax.vmap; for a grid, pass an xarray "
            "object (a Dataset for several) with preprocess=[jaxlim.preprocess.EOF(20)]."
        )
    if array.size == 0:
        raise InputError(f"The data are empty: their shape is {array.shape}.")
    if array.dtype.names:
        raise InputError("The data are a structured array. Pass pandas.DataFrame(x).")
    table = array[:, None] if array.ndim == 1 else array
    layout = Layout.unnamed(table.shape[1])
    return Series(as_floats(table, layout.names), layout)


def _from_contents(contents: Contents) -> Series:
    """Labelled values, with each row moved to its place on a regular axis."""
    values, layout, index, marks, attrs = contents
    axis = NO_TIMES
    if index is not None:
        unit = str(marks.get("units", ""))
        warn_if_ages(index, marks)
        values, index = joined_by_interval(values, index, layout.columns_by_variable(), unit)
        axis, rows = axis_of(index, unit, values.shape[1] * values.dtype.itemsize)
        axis = replace(axis, reordered=bool((np.diff(rows) < 0).any()))
        short = rows_cut_short(axis, marks)
        if short or not np.array_equal(rows, np.arange(len(rows))):
            placed = np.full((len(axis.index), values.shape[1]), np.nan, values.dtype)
            placed[rows] = np.asarray(values)
            placed[short] = np.nan
            values = placed
    axis = replace(axis, interval=interval_of(axis, marks, attrs))
    flags = tuple(name for name, own in attrs.items() if marks_flags(own))
    return Series(values, layout, axis, True, flags)


def holds_runs(x: Any) -> bool:
    """Whether `x` is a list of runs, as opposed to a list of numbers or of rows."""
    if not isinstance(x, list | tuple) or not x:
        return False
    if any(isinstance(item, Series) or hasattr(item, "attrs") for item in x) or is_foreign(x[0]):
        return True
    depths = {_depth(item) for item in x}
    if depths != {1}:
        return min(depths) > 0
    length, count = Counter(map(len, x)).most_common(1)[0]
    written_out = isinstance(x[0], list | tuple)
    if count < len(x):  # unequal: runs, unless this is a table with a few faulty rows
        return not (written_out and length < len(x) < 2 * count)
    if not written_out and 1 < len(x) < length:
        raise InputError(
            f"A list of {len(x)} arrays of {length} values is ambiguous. If they are variables, "
            "pass np.column_stack(x); if they are independent runs of one variable, pass "
            "[run[:, None] for run in x]; if they are rows, pass np.stack(x)."
        )
    return len(x) == 1 and not written_out


def _depth(item: Any) -> int:
    if isinstance(item, list | tuple):
        return 1 + (_depth(item[0]) if item else 0)
    return getattr(item, "ndim", 0)
