"""Take an xarray object apart into values, a layout and times."""

import re
from typing import Any

import numpy as np

from jaxlim.data.arrays import as_floats, is_dask
from jaxlim.data.contents import TIME_DIMS, Contents
from jaxlim.data.fields import layout_of
from jaxlim.data.geography import meaning
from jaxlim.data.layout import listed
from jaxlim.data.netcdf_flags import warn_of_flags
from jaxlim.data.time.bounds import bounds_name, placed_by_bounds, stated_bounds
from jaxlim.data.time.coded import ABSOLUTE, with_exact_times
from jaxlim.data.time.index import as_times
from jaxlim.data.time.metadata import AS_STORED
from jaxlim.errors import DataWarning, InputError, warn


def from_xarray(x: Any) -> Contents:
    """The contents of a DataArray or Dataset."""
    dim, time = _find_time(x)
    name = None if time is None else time.name
    if name is not None:
        x = with_exact_times(x, name)
    arrays = [x]
    if hasattr(x, "data_vars"):
        x = x if name is None else placed_by_bounds(x, x[name])
        x = _with_grid_coordinates(x, dim)
        arrays = _variables(x, dim, name)
    if not arrays or not all(array.size for array in arrays):
        raise InputError(f"The data are empty: there are no values along {dim!r}.")
    arrays = [array.transpose(dim, ...) for array in arrays]
    layout = layout_of(arrays, x.attrs.get("units", "") if len(arrays) == 1 else "")

    blocks = []
    start = 0
    for array in arrays:
        warn_of_flags(array)
        data = array.data if is_dask(array.data) else np.asanyarray(array.data)
        data = data.reshape(len(array), -1)
        blocks.append(as_floats(data, layout.names[start : start + data.shape[1]]))
        start += data.shape[1]
    values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
    names = [field.name for field in layout.fields] or layout.names
    attrs = {each: arrays[min(i, len(arrays) - 1)].attrs for i, each in enumerate(names)}
    if name is None:
        return Contents(values, layout, None, {}, attrs)
    time = x[name]
    index = x.indexes[dim] if name == dim else time.variable.to_index_variable().to_index()
    marks = time.attrs | {"bounds": stated_bounds(time), AS_STORED: _is_as_stored(time)}
    times = as_times(index if index.nlevels > 1 else index.rename(name))
    return Contents(values, layout, times, marks, attrs)


def _variables(x: Any, dim: Any, time: Any) -> list[Any]:
    """The variables of a Dataset that change with time, and do not only describe others."""
    aside = {time, *(stated_bounds(variable) for variable in x.variables.values())}
    if time is not None:
        aside.add(bounds_name(x, x[time]))
    for variable in x.data_vars.values():
        aside.update(str(variable.attrs.get("ancillary_variables", "")).split())
    names = [
        name
        for name in x.data_vars
        if name not in aside and not str(name).endswith(("_bnds", "_bounds"))
    ]
    for name in names:
        other = [each for each in x[name].dims if each != dim and _holds_dates(x[each])]
        if other and dim not in x[name].dims and x[name].sizes[other[0]] > 12:
            warn(
                f"{name!r} is left out, since its times are {other[0]!r} and not {dim!r}. To use "
                f"it, put it on {dim!r}, with NaN between its own times, and give its window in "
                "averaged=.",
                DataWarning,
            )
    return _without_stamps([x[name] for name in names if dim in x[name].dims])


def _without_stamps(arrays: list[Any]) -> list[Any]:
    """Less the dates, durations and bytes that a model writes for each row, with a warning."""
    stamps = [a.name for a in arrays if a.ndim == 1 and (a.dtype.kind in "mS" or _holds_dates(a))]
    if not 0 < len(stamps) < len(arrays):
        return arrays
    warn(f"Left out, since they hold times or text, and no numbers: {listed(stamps)}.", DataWarning)
    return [array for array in arrays if array.name not in stamps]


def _is_as_stored(time: Any) -> bool:
    """Whether the times come from a file, and are too many to have been coarsened since."""
    stored = time.encoding.get("original_shape")
    return bool(stored) and stored[0] < 2 * time.size


def _with_grid_coordinates(x: Any, time: Any) -> Any:
    """A Dataset with the latitudes, longitudes and cell areas among its data as coordinates."""
    measures = " ".join(str(v.attrs.get("cell_measures", "")) for v in x.data_vars.values())
    areas = re.findall(r"area: *(\S+)", measures)
    for name, variable in x.variables.items():
        if time not in variable.dims and name in areas:
            marked = variable.copy(deep=False)
            marked.attrs["standard_name"] = "cell_area"
            x = x.assign_coords({name: marked})
        elif time not in variable.dims and meaning(name, variable.attrs):
            x = x.set_coords([name])
    return x


def lone_time_name(x: Any) -> Any:
    """The coordinate that dates an xarray object with no time dimension, or None."""
    for dim in x.dims:
        timed = x[dim].dtype.kind == "m" or x[dim].attrs.get("axis") == "T"
        if timed or str(dim).lower() in TIME_DIMS:
            return None
    if any(c.ndim and _holds_dates(c) for c in x.coords.values()):
        return None
    scalars = {name: c for name, c in x.coords.items() if not c.ndim}
    named = [name for name in scalars if str(name).lower() == "time"]
    found = named or [name for name, c in scalars.items() if _holds_dates(c)]
    return found[0] if len(found) == 1 else None


def _holds_dates(array: Any) -> bool:
    if array.dtype == object and array.size:
        return hasattr(array.values.flat[0], "calendar")
    return bool(array.dtype.kind == "M")


def _is_marked_as_time(array: Any) -> bool:
    marked = array.attrs.get("axis") == "T" or ABSOLUTE.fullmatch(str(array.attrs.get("units")))
    return bool(marked) or array.dtype.kind == "m"


def _find_time(x: Any) -> tuple[Any, Any]:
    """The time dimension, and the coordinate that dates it, if any."""
    lines = [x[name] for name in getattr(x, "variables", x.coords) if x[name].ndim == 1]
    dated = [c for c in lines if _holds_dates(c)]
    named = {str(dim).lower(): dim for dim in x.dims}
    for candidates in (
        [named["time"]] if "time" in named else [],
        [c.dims[0] for c in dated],
        [c.dims[0] for c in lines if _is_marked_as_time(c)],
        [named[name] for name in TIME_DIMS if name in named],
        list(x.dims),
    ):
        if len(set(candidates)) == 1:
            dim = candidates[0]
            along = [c for c in dated if c.dims == (dim,)]
            along = [c for c in along if c.name == dim] or along
            along += [c for c in lines if c.name == dim]
            along += [c for c in lines if c.dims == (dim,) and c.name == "time"]
            return dim, along[0] if along else None
        if candidates:
            break
    raise InputError(
        f"It is not clear which of the dimensions {tuple(x.dims)} is time. Name it 'time', with "
        "x.rename({...: 'time'})."
    )
