"""The areas of a grid's cells, by which EOFs weigh the variance at each point."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxlim.data.arrays import is_instance
from jaxlim.data.geography import meaning
from jaxlim.data.grids import points_for
from jaxlim.data.layout import Coordinate, Field, Layout, listed
from jaxlim.errors import InputError


class Areas(NamedTuple):
    """Weights that a user gave, in a form that can be hashed and saved."""

    field: str | None  # None for every field
    coordinate: str = ""  # the name of the one that holds them, or else:
    shape: tuple[int, ...] = ()
    values: tuple[float, ...] = ()  # -1 where missing
    dims: tuple[str, ...] = ()
    labels: tuple[tuple[Any, ...], ...] = ()  # along each of `dims`, or none

    def __repr__(self) -> str:
        return f"Areas({self.field!r}, {self.coordinate or self.shape!r})"


def as_areas(weights: Any) -> tuple[Areas, ...]:
    """The `weights` of an EOF step, as the user wrote them or as they were saved."""
    if isinstance(weights, Mapping):
        return tuple(_areas(str(name), each) for name, each in weights.items())
    first = weights[0] if isinstance(weights, list | tuple) and weights else None
    if isinstance(first, list | tuple) and isinstance(first[0], str | None):
        return tuple(Areas(*_tuples(each)) for each in weights)
    return (_areas(None, weights),)


def cell_areas(layout: Layout, given: tuple[Areas, ...] | None) -> tuple[np.ndarray, list[str]]:
    """The relative area of each column, NaN if it is unknown, and sentences on their source."""
    table = Coordinate.of("variable", ["variable"], layout.names if not layout.gridded else (), {})
    fields = layout.fields or (Field("", "", ("variable",), (len(layout.names),), (table,)),)
    chosen = {areas.field: areas for areas in given or ()}
    unknown = [str(name) for name in chosen.keys() - {None, *(f.name for f in fields)}]
    if unknown:
        raise InputError(
            f"EOF has weights for the field {listed(unknown)}, but the data's fields are "
            f"{listed([f.name for f in layout.fields]) or 'none: they are a table'}."
        )
    areas = []
    notes = []
    for field in fields:
        own = chosen.get(field.name, chosen.get(None)) if field.dims else None
        values, source = (_given(field, own), "the given weights") if own else _implied(field)
        areas.append(values)
        name = f" of {field.name}" if field.name else ""
        if source:
            notes.append(f"The EOFs{name} are weighted by {source}.")
        elif layout.gridded and field.dims:
            notes.append(
                f"The EOFs{name} have no area weights: the grid has no cell areas, and no rows of "
                "latitude. Give them with EOF(..., weights=areas)."
            )
    return np.concatenate(areas), notes


def _areas(field: str | None, weights: Any) -> Areas:
    if isinstance(weights, str):
        return Areas(field, weights)
    dims: tuple[str, ...] = ()
    labels: tuple[tuple[Any, ...], ...] = ()
    if is_instance(weights, "pandas", "Series"):
        dims = ("variable",)
        labels = (tuple(map(str, weights.index)),)
    elif is_instance(weights, "xarray", "DataArray"):
        dims = tuple(map(str, weights.dims))
        labels = tuple(
            tuple(
                Coordinate.of("", (), weights[d], {}).values.tolist() if d in weights.coords else ()
            )
            for d in weights.dims
        )
    try:
        values: Any = np.ma.filled(np.ma.asarray(weights, float), np.nan)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not values.ndim or (values < 0).any() or np.isinf(values).any() or not (values > 0).any():
        raise InputError(
            "EOF's weights must be an array of cell areas, finite, none negative and some positive."
        )
    flat = np.nan_to_num(values, nan=-1).ravel().tolist()
    return Areas(field, "", values.shape, tuple(flat), dims, labels)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list | tuple) else value


def _given(field: Field, areas: Areas) -> np.ndarray:
    """A user's weights at each point of a field, with a mean of 1."""
    grid = dict(zip(field.dims, field.shape, strict=True))
    if areas.coordinate:
        coords = {c.name: c for c in field.coords if c.values.dtype.kind in "iuf"}
        if areas.coordinate not in coords:
            raise InputError(
                f"EOF's weights name the coordinate {areas.coordinate!r}, but the grid has "
                f"{listed(list(coords)) or 'none'}."
            )
        return _relative(field.spread(coords[areas.coordinate]))
    values = np.reshape(areas.values, areas.shape)
    dims = areas.dims or field.dims
    if not set(dims) <= set(grid) or areas.shape != tuple(grid[dim] for dim in dims):
        shape = dict(zip(areas.dims, areas.shape, strict=True)) if areas.dims else areas.shape
        raise InputError(
            f"EOF's weights have the shape {shape}, but the grid is {grid}. Put them on the same "
            "grid, or give a dict with the weights of each field."
        )
    own = tuple(dim for dim in field.dims if dim in dims)
    labels = zip(areas.dims, areas.labels, strict=True)
    axes = tuple(Coordinate.of(dim, [dim], each, {}) for dim, each in labels if each)
    named = {c.name for c in axes} & {c.name for c in field.coords}

    def subgrid(dims: tuple[str, ...], coords: tuple[Coordinate, ...]) -> Field:
        shape = tuple(grid[dim] for dim in dims)
        return Field("", "", dims, shape, tuple(c for c in coords if c.name in named))

    want = subgrid(own, field.coords)
    try:
        values = values.ravel()[points_for(subgrid(dims, axes), want)].reshape(want.shape)
    except InputError as error:
        raise InputError(f"EOF's weights are not on the grid of the data. {error}") from None
    return _relative(field.spread(Coordinate.of("", own, values, {})))


def _implied(field: Field) -> tuple[np.ndarray, str]:
    """The areas that the coordinates of a field imply, and where they came from."""
    found: dict[str, Coordinate] = {}
    for c in sorted(field.coords, key=lambda c: c.name not in field.dims):
        if np.dtype(c.dtype).kind in "iuf":
            found.setdefault(meaning(c.name, dict(c.attrs)), c)
    latitude = found.get("rotated latitude", found.get("latitude"))
    longitude = found.get("longitude")
    equal = np.ones(field.size)
    north = _radians(field, latitude) if latitude else 0 * equal
    north[~(np.abs(north) <= np.pi / 2 + 1e-6)] = np.nan  # a fill value, harmless on land
    cosines = np.abs(np.cos(north))
    area = found.get("area")
    if area:
        # Scaled so that on a regular grid they equal the cosines.
        return _relative(field.spread(area)) * np.nanmean(cosines), f"the cell areas {area.name!r}"
    if "projected" in found and not (latitude and latitude.name in field.dims):
        return equal, "equal areas, as the grid is a map projection"
    if not latitude:
        return equal, ""
    if longitude and longitude.dims == latitude.dims and "rotated latitude" not in found:
        east = _radians(field, longitude)
        rows, columns = (len(np.unique(angles)) for angles in (north, east))
        if len(latitude.dims) == 1 and rows * columns > 5 * latitude.values.size:
            return equal, ""  # stations or a mesh, and no stacked grid, even with land left out
        curved = len(latitude.dims) == 2 and rows > max(latitude.shape) and min(latitude.shape) > 1
        if curved and np.isfinite(north + east).all():
            areas = _curvilinear(field, latitude.dims, north, east)
            return areas * cosines.mean(), f"cell areas from {latitude.name} and {longitude.name}"
    return cosines, f"area, as the cosine of {latitude.name}"


def _curvilinear(
    field: Field, dims: tuple[str, ...], north: np.ndarray, east: np.ndarray
) -> np.ndarray:
    """The area on the sphere that a step along each of two dimensions spans."""
    points = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    position = np.stack(points, axis=-1).reshape(*field.shape, 3)
    steps = (np.gradient(position, axis=field.dims.index(dim)) for dim in dims)
    return _relative(np.linalg.norm(np.cross(*steps), axis=-1).ravel())


def _radians(field: Field, coordinate: Coordinate) -> np.ndarray:
    angles = field.spread(coordinate).astype(float)
    in_radians = dict(coordinate.attrs).get("units", "").lower().startswith("rad")
    return angles if in_radians else np.deg2rad(angles)


def _relative(areas: np.ndarray) -> np.ndarray:
    areas = np.where((areas >= 0) & (areas < 1e19), areas, np.nan)  # the rest are fill values
    return areas / np.nanmean(areas) if (areas > 0).any() else np.full(len(areas), np.nan)
