"""One state of the system, such as `frame.iloc[-1]`, or a few, on the axis of a fit."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxlim.data.arrays import is_instance
from jaxlim.data.containers import as_native
from jaxlim.data.ensembles import lone_member_dims
from jaxlim.data.from_xarray import lone_time_name
from jaxlim.data.layout import Layout
from jaxlim.data.series import Series
from jaxlim.data.time import TimeAxis, dates
from jaxlim.data.time.divisions import DIVISIONS
from jaxlim.data.time.metadata import in_steps
from jaxlim.data.time.regular import division_axis
from jaxlim.data.time.units import SECONDS


def with_time_axis(x: Any, layout: Layout) -> Any:
    """`x` with a time axis of length one, if it is one state of `layout`. Else `x` as it is."""
    if isinstance(x, dict) and all(map(np.isscalar, x.values())):
        x = {name: [value] for name, value in x.items()}
    x = as_native(x)
    if is_instance(x, "xarray", "DataArray", "Dataset"):
        grid = {dim for field in layout.fields for dim in field.dims}
        x = x.squeeze([dim for dim in lone_member_dims(x) if dim not in grid], drop=True)
        name = lone_time_name(x)
        return x if name is None else x.expand_dims(name)
    if is_instance(x, "pandas", "Series"):
        if x.index.inferred_type != "string" or not set(layout.names) & set(x.index):
            return x
        row = x.to_frame().T.infer_objects()
        row.attrs = x.attrs
        return row
    n = len(layout.names)
    if isinstance(x, list | tuple):
        flat = all(map(np.isscalar, x))
        return [list(x)] if flat and len(x) == n > 1 else x
    return x[None] if n > 1 and getattr(x, "shape", None) == (n,) else x


def on_cadence(series: Series, cadence: str) -> Series:
    """The series with what a fit's step tells of it, and a short stretch cannot show by itself.

    That is the share of a step that one row stands for, or a calendar of dekads or the like.
    """
    axis = series.axis
    lone = None if axis.timed else lone_axis(axis.index, cadence, 1.0, "")
    if lone is not None:
        series = replace(series, axis=replace(axis, interval=in_steps(axis.interval, lone)))
    return _on_division(series, cadence)


def _on_division(series: Series, cadence: str) -> Series:
    """The series on the uneven calendar that has this step, if it keeps to one."""
    index = series.index
    count, _, unit = cadence.partition(" ")
    if index is None or not dates.calendar(index) or unit != "second":
        return series
    fitting = {}
    for name, division in DIVISIONS.items():
        days = division.mean_days(series.axis.calendar)
        uneven = days % 1 and math.isclose(days * SECONDS["day"], float(count), rel_tol=1e-4)
        if uneven and (np.diff(division.numbers(index)) == 1).all():
            fitting[name] = division.scatter(index).min()
    best = min(fitting, key=fitting.__getitem__, default=None)
    if best is None or fitting[best] > dates.DAY:
        return series
    return replace(series, axis=replace(division_axis(index, best), interval=series.axis.interval))


def lone_axis(index: Any, cadence: str, dt: float, unit: str) -> TimeAxis | None:
    """The axis through a single date, given the step in words, as in "1 month"."""
    count, _, step_unit = cadence.partition(" ")
    if index is None or not dates.calendar(index) or step_unit not in ("month", "second"):
        return None
    step = float(count)
    local_days = getattr(index, "tz", None) is not None and step % SECONDS["day"] == 0
    clock = "months" if step_unit == "month" else "wall" if local_days else "seconds"
    return TimeAxis(dt, clock, step, step_unit, unit=unit).on(index)
