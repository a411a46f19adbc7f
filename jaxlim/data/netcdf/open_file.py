"""The objects of the netCDF4 library: a file that is open, a group in it, or a variable."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxlim.data.codes import Source
from jaxlim.data.netcdf.decode import decoded
from jaxlim.errors import InputError
from jaxlim.limits import check_bytes


def from_open_file(x: Any) -> xr.Dataset | xr.DataArray:
    """A netCDF4 Dataset, Group or Variable, read as its file would be, and left as it was."""
    whole = hasattr(type(x), "variables")
    try:
        source = Source(Path((x if whole else x.group()).filepath()))
        raw = as_stored(x.variables.values() if whole else [x], source)
    except RuntimeError as error:
        raise InputError(f"The netCDF4 object cannot be read ({error}). Is it closed?") from None
    return decoded(raw, source) if whole else decoded(raw, source, [x.name])[x.name]


def as_stored(variables: Iterable[Any], source: Source) -> xr.Dataset:
    """These netCDF4 variables, with their coordinates and the bounds of those, undecoded."""
    found: dict[str, Any] = {}
    waiting = list(variables)
    while waiting:
        variable = waiting.pop(0)
        if variable.name not in found:
            found[variable.name] = variable
            waiting += _referred_to(variable)
        elif found[variable.name] is not variable:
            path = f"{found[variable.name].group().path}/{variable.name}".lstrip("/")
            raise InputError(
                f"Two groups each have their own {variable.name!r}. Name the variables of one "
                f"group, as in columns={path!r}."
            )
    size = sum(variable.size * np.dtype(variable.dtype).itemsize for variable in found.values())
    check_bytes(size, f"Reading {source.path}", "Cut out a region with xarray.")
    return xr.Dataset({name: _undecoded(variable) for name, variable in found.items()})


def _referred_to(variable: Any) -> list[Any]:
    """The variables that hold a variable's coordinates, or its bounds."""
    names = [*variable.dimensions, *str(getattr(variable, "coordinates", "")).split()]
    names.append(getattr(variable, "bounds", f"{variable.name}_bnds"))
    names.append(getattr(variable, "climatology", ""))
    found = (_nearest(str(name), variable.group()) for name in names)
    return [other for other in found if other is not None]


def _nearest(name: str, group: Any) -> Any:
    """The variable of that name in the group, or else in the nearest group above it."""
    while group is not None:
        if name in group.variables:
            return group.variables[name]
        if name in group.dimensions:  # an axis of its own, which a variable above cannot label
            return None
        group = group.parent
    return None


def _undecoded(variable: Any) -> xr.Variable:
    mask = variable.mask
    scale = variable.scale
    variable.set_auto_maskandscale(False)
    try:
        values = variable[...]
    finally:
        variable.set_auto_mask(mask)
        variable.set_auto_scale(scale)
    attrs = {key: variable.getncattr(key) for key in variable.ncattrs()}
    return xr.Variable(variable.dimensions[: np.ndim(values)], values, attrs)
