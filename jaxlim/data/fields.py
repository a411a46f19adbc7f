"""The layout of xarray variables: a table, or fields on their grids."""

import math
import re
from dataclasses import replace
from typing import Any

from jaxlim.data.ensembles import lone_member_dims
from jaxlim.data.layout import Coordinate, Field, Layout

# What tells when or how the data were made, and may well differ between a fit and its use.
_NO_LEVEL = re.compile(
    r"time|date|year|month|season|^day|hour|step|lead|init|period|^exp|scenario|source|model|crs"
    r"|spatial_ref|^units$",
    re.IGNORECASE,
)


def layout_of(arrays: list[Any], default_units: str) -> Layout:
    """The layout of DataArrays whose first dimension is time."""
    return replace(_columns(arrays, default_units), levels=_levels(arrays[0]))


def _levels(array: Any) -> tuple[tuple[str, float | str], ...]:
    """The coordinates with one value, but for those of time and of an ensemble's members."""
    levels: list[tuple[str, float | str]] = []
    for name, coordinate in array.coords.variables.items():
        if coordinate.ndim or _NO_LEVEL.search(str(name)):
            continue
        if lone_member_dims(array[name].expand_dims(name)):
            continue
        value = coordinate.values.item()
        if coordinate.dtype.kind in "iuf" and math.isfinite(value):
            levels.append((str(name), float(f"{value:.7g}")))
        elif isinstance(value, str):
            levels.append((str(name), value))
    return tuple(levels)


def _columns(arrays: list[Any], default_units: str) -> Layout:
    units = [str(array.attrs.get("units", default_units)) for array in arrays]
    if all(array.ndim == 1 for array in arrays):
        return Layout.table(["x0" if a.name is None else a.name for a in arrays], units)
    if len(arrays) == 1 and arrays[0].ndim == 2:
        array = arrays[0]
        dim = array.dims[1]
        named = dim in array.coords and (dim == "variable" or array[dim].dtype.kind in "OUST")
        stacked = dim in array.indexes and array.indexes[dim].nlevels > 1
        if (named and not stacked) or not any(dim in c.dims for c in array.coords.values()):
            n = array.shape[1]
            names = array[dim].values.astype(str) if named else Layout.unnamed(n).names
            each = "units" in array.coords and array["units"].dims == (dim,)
            return Layout.table(names, array["units"].values if each else units * n)
    return Layout.grid([_field(*pair) for pair in zip(arrays, units, strict=True)])


def _field(array: Any, units: str) -> Field:
    time, *dims = array.dims
    coords = tuple(
        Coordinate.of(str(name), own, c.transpose(*own), c.attrs)
        for name, c in sorted(array.coords.items(), key=lambda item: str(item[0]))
        if time not in c.dims and (own := [dim for dim in dims if dim in c.dims])
    )
    name = "" if array.name is None else str(array.name)
    return Field(name, units, tuple(map(str, dims)), array.shape[1:], coords)
