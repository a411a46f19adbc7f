"""What the columns of a series are, and how to put their labels back."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any

import numpy as np

from jaxlim.data.geography import CF_MARKS
from jaxlim.data.grids import points_for
from jaxlim.errors import InputError


@dataclass(frozen=True, repr=False)
class Coordinate:
    """A coordinate of a grid. It holds bytes, so that it hashes and compares by content."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    data: bytes
    attrs: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(
        cls, name: str, dims: Sequence[Any], values: Any, attrs: Mapping[str, Any]
    ) -> "Coordinate":
        array = np.asarray(values)
        if array.dtype.kind not in "biufMm":
            array = np.array([str(label) for label in array.flat]).reshape(array.shape)
        array = array.astype(array.dtype.newbyteorder("<"))
        kept = tuple((k, str(attrs[k])) for k in CF_MARKS if k in attrs)
        return cls(name, tuple(map(str, dims)), array.shape, array.dtype.str, array.tobytes(), kept)

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self.data, self.dtype).reshape(self.shape).copy()


@dataclass(frozen=True)
class Field:
    """One variable on a grid. Its points are consecutive columns, in C order."""

    name: str
    units: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: tuple[Coordinate, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def coordinate(self, name: str) -> Coordinate | None:
        """The coordinate of this name, if there is one."""
        return next((c for c in self.coords if c.name == name), None)

    def axis(self, dim: str) -> np.ndarray:
        """The labels along a dimension, or positions if it has none."""
        labels = self.coordinate(dim)
        return np.arange(self.shape[self.dims.index(dim)]) if labels is None else labels.values

    def point_names(self) -> list[str]:
        if not self.dims:
            return [self.name]
        axes = ([f"{dim}={label!s}" for label in self.axis(dim)] for dim in self.dims)
        return [f"{self.name}[{', '.join(point)}]" for point in product(*axes)]

    def spread(self, coordinate: Coordinate) -> np.ndarray:
        """The value of a coordinate at each point."""
        sizes = zip(self.dims, self.shape, strict=True)
        shape = [size if dim in coordinate.dims else 1 for dim, size in sizes]
        return np.broadcast_to(coordinate.values.reshape(shape), self.shape).ravel()


@dataclass(frozen=True, repr=False)
class Layout:
    """The names and units ("" if unknown) of the columns, and the grids they were taken from.

    `levels` has the name and value of each coordinate at which the data were picked, such as one
    pressure. It does not make two layouts differ.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    gridded: bool = False
    fields: tuple[Field, ...] = ()
    levels: tuple[tuple[str, float | str], ...] = dataclasses.field(default=(), compare=False)

    @classmethod
    def table(cls, names: Sequence[Any], units: Sequence[Any] | None = None) -> "Layout":
        """The layout of named columns."""
        labels = tuple(map(str, names))
        if len(set(labels)) < len(labels):
            repeated = next(name for i, name in enumerate(labels) if name in labels[:i])
            raise InputError(f"The column name {repeated!r} is repeated. Rename or drop one.")
        units = [""] * len(labels) if units is None else units
        return cls(labels, tuple(str(unit or "") for unit in units))

    @classmethod
    def unnamed(cls, n: int) -> "Layout":
        """The layout of a plain array: x0, x1, ..."""
        return cls(tuple(f"x{i}" for i in range(n)), ("",) * n)

    @classmethod
    def grid(cls, fields: Sequence[Field]) -> "Layout":
        """The layout of fields, flattened and set side by side."""
        names = tuple(name for field in fields for name in field.point_names())
        units = tuple(unit for field in fields for unit in [field.units] * field.size)
        return cls(names, units, True, tuple(fields))

    def columns_by_variable(self) -> dict[str, slice]:
        """The columns of each field of a grid, or of each variable of a table."""
        sizes = {field.name: field.size for field in self.fields} or dict.fromkeys(self.names, 1)
        ends = accumulate(sizes.values())
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    def label(
        self, values: Any, dims: Sequence[str] = (), coords: Mapping[str, Any] | None = None
    ) -> Any:
        """Turn `values`, whose last axis is the columns, into xarray.

        `dims` and `coords` describe the leading axes. A table gives a DataArray whose last
        dimension is "variable", one field a DataArray on its grid, and several a Dataset.
        """
        import xarray as xr

        values = np.asarray(values)
        coords = dict(coords or {})
        for name, labels in coords.items():
            if name in dims and getattr(labels, "name", name) != name:
                coords[name] = labels.rename(name)  # or xarray takes its name for a dimension
        if not self.gridded:
            coords |= {"variable": list(self.names), "units": ("variable", list(self.units))}
            return xr.DataArray(values, coords, (*dims, "variable"))
        arrays = {}
        start = 0
        for field in self.fields:
            block = values[..., start : start + field.size].reshape(values.shape[:-1] + field.shape)
            grid = {c.name: (c.dims, c.values, dict(c.attrs)) for c in field.coords}
            attrs = {"units": field.units} if field.units else {}
            arrays[field.name] = xr.DataArray(
                block, grid | coords, (*dims, *field.dims), field.name or None, attrs
            )
            start += field.size
        return xr.Dataset(arrays) if len(arrays) > 1 else arrays[self.fields[0].name]

    def to_record(self, prefix: str = "layout") -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A JSON-able description, and numeric arrays whose names start with `prefix`."""
        if not self.gridded:
            return {"names": list(self.names), "units": list(self.units)}, {}
        fields: list[dict[str, Any]] = []
        arrays: dict[str, np.ndarray] = {}
        for field in self.fields:
            coords = []
            for c in field.coords:
                described: dict[str, Any] = {"name": c.name, "dims": list(c.dims), "dtype": c.dtype}
                described["attrs"] = dict(c.attrs)
                coords.append(described)
                if c.values.dtype.kind == "f":
                    key = f"{prefix}_coordinate{len(arrays)}"
                    described["array"] = key
                    arrays[key] = c.values
                else:
                    dated = c.values.dtype.kind in "Mm"
                    described["labels"] = (
                        c.values.astype(np.int64) if dated else c.values
                    ).tolist()
            grid = {"dims": list(field.dims), "shape": list(field.shape), "coords": coords}
            fields.append({"name": field.name, "units": field.units, **grid})
        return {"fields": fields}, arrays

    @classmethod
    def from_record(cls, description: Mapping[str, Any], arrays: Mapping[str, Any]) -> "Layout":
        """The inverse of `to_record`."""
        if "fields" not in description:
            return cls.table(description["names"], description["units"])

        def coordinate(c: Mapping[str, Any]) -> Coordinate:
            values = np.asarray(arrays[c["array"]] if "array" in c else c["labels"], c["dtype"])
            return Coordinate.of(c["name"], c["dims"], values, c["attrs"])

        def field(f: Mapping[str, Any]) -> Field:
            coords = tuple(map(coordinate, f["coords"]))
            return Field(f["name"], f["units"], tuple(f["dims"]), tuple(f["shape"]), coords)

        return cls.grid([field(f) for f in description["fields"]])

    def __repr__(self) -> str:
        if self.gridded:
            grids = (f"{f.name}{dict(zip(f.dims, f.shape, strict=True))}" for f in self.fields)
            return f"Layout({', '.join(grids)})"
        return f"Layout({listed(self.names)})"


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    rest = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return ", ".join(map(repr, names[:12])) + rest


def columns_for(have: Layout, want: Layout) -> np.ndarray:
    """The columns of `have` that make up `want`: by name, or for grids by coordinate."""
    if have.gridded != want.gridded:
        kinds = ["a table", "a grid"]
        raise InputError(
            f"Expected {kinds[want.gridded]}, {want}, but the data are {kinds[have.gridded]}, "
            f"{have}. Pass data of the same form, or a plain array with the columns in order."
        )
    if not want.gridded:
        where = {name: i for i, name in enumerate(have.names)}
        missing = [name for name in want.names if name not in where]
        if missing:
            raise InputError(
                f"The data have no column {listed(missing)}; they have {listed(have.names)}. "
                "Add or rename it, or pass a plain array with the columns in order."
            )
        return np.array([where[name] for name in want.names])

    ends = np.cumsum([field.size for field in have.fields])
    found = {field.name: (field, end) for field, end in zip(have.fields, ends, strict=True)}
    columns = []
    for wanted in want.fields:
        nameless = len(found) == len(want.fields) == 1 and "" in (wanted.name, *found)
        if wanted.name not in found and not nameless:
            raise InputError(
                f"The data have no field {wanted.name!r}; they have {listed(list(found))}. "
                "Add or rename it."
            )
        field, end = next(iter(found.values())) if nameless else found[wanted.name]
        columns.append(end - field.size + points_for(field, wanted))
    return np.concatenate(columns)
