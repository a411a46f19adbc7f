"""Whether two fields lie on the same grid, in whatever order, convention and rounding."""

from typing import TYPE_CHECKING

import numpy as np

from jaxlim.data.geography import meaning
from jaxlim.errors import InputError

if TYPE_CHECKING:
    from jaxlim.data.layout import Coordinate, Field

CLOSE = 0.02  # of the distance between neighbouring points: a rounding, and no shift of the grid
ANGLE = 0.01  # degrees: the most by which a latitude or a longitude is taken to be rounded
DIGITS = 1e-3  # of its value: the same for any other coordinate
REMEDY = "Put the data on the same grid, with xarray's sel or interp."


def points_for(have: "Field", want: "Field") -> np.ndarray:
    """The points of `have` in the order of `want`.

    The axes may be transposed, flipped or rolled. Longitudes may differ by whole turns, and
    latitude and longitude may go by other names, such as `lat` for `latitude`.
    """
    dims = _matching_dims(have, want)
    sizes = [dict(zip(field.dims, field.shape, strict=True)) for field in (have, want)]
    if {dims.get(dim): size for dim, size in sizes[1].items()} != sizes[0]:
        raise InputError(f"The grid is {sizes[0]}, but {sizes[1]} was expected. {REMEDY}")
    coords = {coordinate.name: coordinate for coordinate in have.coords}
    points = np.arange(have.size).reshape(have.shape)
    points = points.transpose([have.dims.index(dims[dim]) for dim in want.dims])
    for axis, dim in enumerate(want.dims):
        labels = want.coordinate(dim)
        if labels is None:
            points = points.take(np.argsort(have.axis(dims[dim]), kind="stable"), axis)
        elif dims[dim] not in coords:
            raise InputError(f"The grid has no coordinate {dim!r}. {REMEDY}")
        else:
            points = points.take(_order(coords[dims[dim]].values, labels), axis)
    points = points.ravel()

    for expected in want.coords:
        found = coords.get(dims.get(expected.name, expected.name))
        if found is not None and expected.dims:
            _require_same(have.spread(found)[points], want.spread(expected), expected)
    return points


def _matching_dims(have: "Field", want: "Field") -> dict[str, str]:
    """For each dimension of `want`, that of `have` with the same name, or else the same meaning."""
    spare = {_meaning(have, dim): dim for dim in have.dims if dim not in want.dims}
    spare.pop("", None)
    return {
        dim: dim if dim in have.dims else spare.get(_meaning(want, dim), dim) for dim in want.dims
    }


def _meaning(field: "Field", dim: str) -> str:
    coordinate = field.coordinate(dim)
    kind = "" if coordinate is None else meaning(dim, dict(coordinate.attrs))
    return kind if kind in ("latitude", "longitude") else ""


def _turn(coordinate: "Coordinate") -> float | None:
    """A whole turn in the unit of a longitude. None for any other coordinate."""
    attrs = dict(coordinate.attrs)
    rotated = attrs.get("standard_name") == "grid_longitude" or coordinate.name == "rlon"
    if not rotated and meaning(coordinate.name, attrs) != "longitude":
        return None
    return 2 * np.pi if _in_radians(coordinate) else 360.0


def _order(labels: np.ndarray, expected: "Coordinate") -> np.ndarray:
    """The positions of `labels` in the order of the `expected` ones, if they are the same."""
    wanted = expected.values
    turn = _turn(expected)
    if turn and _are_numbers(labels, wanted):
        slack = _slack(wanted, expected).max()
        if abs(float(labels.min()) - float(wanted.min())) > slack:
            start = float(wanted.min()) - slack  # the cut lies just west of the first point
            labels = (labels.astype(float) - start) % turn
            wanted = (wanted.astype(float) - start) % turn
    ranks = np.argsort(np.argsort(wanted, kind="stable"))
    return np.argsort(labels, kind="stable")[ranks]


def _require_same(found: np.ndarray, wanted: np.ndarray, expected: "Coordinate") -> None:
    """Refuse values of the coordinate `expected` that differ by more than their rounding."""
    if _are_numbers(found, wanted):
        distance = np.abs(found.astype(float) - wanted.astype(float))
        turn = _turn(expected)
        if turn:
            distance = np.abs((distance + turn / 2) % turn - turn / 2)
        wrong = (distance > _slack(wanted, expected)) | (np.isnan(found) != np.isnan(wanted))
    elif found.dtype.kind == wanted.dtype.kind:
        wrong = found != wanted
    else:
        wrong = np.ones(len(found), bool)
    if wrong.any():
        raise InputError(
            f"The grid differs in its coordinate {expected.name!r}: it has {found[wrong][0]} "
            f"where {wanted[wrong][0]} was expected. {REMEDY}"
        )


def _are_numbers(*arrays: np.ndarray) -> bool:
    return all(array.dtype.kind in "iuf" for array in arrays)


def _slack(values: np.ndarray, coordinate: "Coordinate") -> np.ndarray:
    """By how much each of these values of a coordinate may change through rounding alone."""
    sizes = np.abs(values.astype(float))
    single = 1e-6 * sizes[sizes < 1e19].max(initial=0)  # as float32, leaving out fill values
    kind = meaning(coordinate.name, dict(coordinate.attrs))
    if kind == "area":
        return DIGITS * sizes
    close = CLOSE * _spacing(coordinate.values.astype(float))
    if kind.endswith("latitude") or _turn(coordinate):
        angle = np.deg2rad(ANGLE) if _in_radians(coordinate) else ANGLE
        return np.full(sizes.shape, max(min(close, angle), single))
    return np.minimum(close, np.maximum(DIGITS * sizes, single))


def _spacing(values: np.ndarray) -> float:
    """The usual distance between neighbours, along the axis where it is largest."""
    values = np.unique(values) if values.ndim == 1 else values
    steps = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    usual = [float(np.median(each[each > 0])) for each in steps if (each > 0).any()]
    return max(usual, default=np.inf)


def _in_radians(coordinate: "Coordinate") -> bool:
    return dict(coordinate.attrs).get("units", "").lower().startswith("rad")
