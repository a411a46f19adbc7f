"""Maps of gridded fields and patterns, on plain longitude and latitude axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim import _arguments
from jaxlim.data.arrays import is_instance
from jaxlim.errors import InputError
from jaxlim.plot import canvas
from jaxlim.plot.modes import one_mode
from jaxlim.plot.subjects import position

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LAND = "#8C8C8C"
COMPONENTS: dict[str, tuple[str, Any]] = {
    "real": ("real part", np.real),
    "imag": ("imaginary part", np.imag),
    "magnitude": ("magnitude", np.abs),
    "phase": ("phase (degrees)", lambda z: np.angle(z, deg=True)),
}
DEGREES = {"degrees_east": "°E", "degrees_north": "°N"}


def field_map(
    field: Any,
    *,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A field of two dimensions, such as a forecast at one time and lead. NaN (land) is grey.

    Args:
        field: a DataArray, or a plain array `(y, x)`.
        limits: the ends of the colour scale. By default they are symmetric about zero for a
            field of both signs. Give the same to maps that are to be compared.
        cmap: a matplotlib colour map. Default red and blue about zero, and otherwise viridis.
        label: for the colour bar. Default the field's name and unit.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> ax = jl.plot.field_map(np.arange(12.0).reshape(3, 4), label="depth (m)")
    """
    from matplotlib import colormaps

    field = _as_plane(field)
    values = np.ma.masked_invalid(np.asarray(field, float))
    if not values.count():
        raise InputError("The field holds no finite value.")
    if limits is None:
        size = np.abs(values).max()
        limits = (-size, size) if values.min() < 0 < values.max() else (values.min(), values.max())
    else:
        limits = canvas.checked_limits(limits)
    cmap = cmap or ("RdBu_r" if limits[0] == -limits[1] else "viridis")
    if not isinstance(cmap, str) or cmap not in colormaps:
        raise InputError(f"cmap must name a matplotlib colour map, not {cmap!r}.")
    y, ylabel = _axis(field[field.dims[0]])
    x, xlabel = _axis(field[field.dims[1]])
    geographic = _is(field[field.dims[0]], "lat") and _is(field[field.dims[1]], "lon")
    shape = float(np.clip(np.ptp(y) / (np.ptp(x) or 1), 0.15, 1)) if geographic else 0.6
    ax = canvas.axes(ax, (8, 1.1 + 6.3 * shape))
    colours = colormaps[cmap].with_extremes(bad=LAND)
    mesh = ax.pcolormesh(
        x, y, values, cmap=colours, vmin=limits[0], vmax=limits[1], shading="nearest"
    )
    if geographic:
        ax.set_aspect("equal")
    extend = canvas.overflow(values, *limits)
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.02, 1)), extend=extend)
    name = str(field.name or "value")
    bar.set_label(
        canvas.literal(label) if label else canvas.titled(name, field.attrs.get("units", ""))
    )
    return canvas.finish(ax, xlabel, ylabel, legend=False)


def _is(coordinate: Any, kind: str) -> bool:
    name = coordinate.attrs.get("standard_name", coordinate.name)
    units = {"lat": "degrees_north", "lon": "degrees_east"}[kind]
    return str(name).lower().startswith(kind) or coordinate.attrs.get("units") == units


def _as_plane(field: Any) -> Any:
    """A real DataArray `(y, x)`, with latitude upwards and sorted coordinates."""
    import xarray as xr

    if not is_instance(field, "xarray", "DataArray"):
        if not hasattr(field, "dtype") or np.ndim(field) != 2:
            raise InputError(
                "A map needs a DataArray, or an array of shape (y, x). From a Dataset, pick one "
                "field by name."
            )
        field = xr.DataArray(
            field if np.ma.isMaskedArray(field) else np.asarray(field), dims=("y", "x")
        )
    field = field.squeeze() if field.ndim > 2 else field
    if field.ndim != 2:
        raise InputError(
            f"A map needs two dimensions, but the field has {field.dims}. Select along the others "
            "with sel or isel."
        )
    if field.dtype.kind not in "biuf":
        raise InputError("A map needs real numbers. Of a complex field, take .real or abs().")
    if _is(field[field.dims[0]], "lon") or _is(field[field.dims[1]], "lat"):
        field = field.transpose()
    for dim in field.dims:
        if dim in field.coords and field[dim].dtype.kind in "iuf":
            field = field.sortby(dim)
            if _is(field[dim], "lon"):
                field = _joined(field, dim)
    return field


def _joined(field: Any, dim: Any) -> Any:
    """A region that straddles the seam of its longitudes, such as the Pacific, in one piece."""
    lon = field[dim].values
    gaps = np.diff(lon, append=lon[0] + 360)
    if gaps[-1] <= 0 or gaps.max() < 1.5 * gaps[-1]:
        return field
    moved = field[dim].copy(data=lon + 360 * (lon <= lon[gaps.argmax()]))
    return field.assign_coords({dim: moved.variable}).sortby(dim)


def _axis(coordinate: Any) -> tuple[np.ndarray, str]:
    if coordinate.dtype.kind not in "iuf":
        return np.arange(coordinate.size), canvas.titled(coordinate.name, "index")
    unit = coordinate.attrs.get("units", "")
    return coordinate.values, canvas.titled(coordinate.name, DEGREES.get(unit, unit))


def pattern_map(
    source: Any,
    mode: int = 0,
    part: str = "real",
    *,
    field: int | str = 0,
    phase: int | str | None = None,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The pattern of a mode, on the grid of the data. It has unit norm, and so no unit.

    The first mode of a pair passes from its imaginary part to its real part in a quarter period.

    Args:
        source: a `Fit` to gridded data, or its `Modes`.
        mode: its index, least damped first.
        part: `"real"`, `"imag"`, `"magnitude"` or `"phase"`.
        field: which one, if the data were a Dataset of several.
        phase: as for `mode_magnitude`.
        limits, ax: as for `field_map`. By default the real and imaginary parts share a scale.

    Returns:
        The axes.

    Examples:
        >>> import xarray as xr
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> values = np.multiply.outer(x[:, 0], [[1, 2], [3, 4]])
        >>> grid = xr.DataArray(values, dims=("time", "y", "x"))
        >>> ax = jl.plot.pattern_map(jl.fit_white(grid, dt=1, preprocess=[jl.preprocess.EOF(1)]))
    """
    pattern, title = one_mode(source, mode, phase)
    label, take = COMPONENTS[_arguments.choice(part, "part", COMPONENTS)]
    if isinstance(pattern, np.ndarray) or tuple(pattern.dims) == ("variable",):
        raise InputError("This mode lies on no grid. Draw it with mode_magnitude and mode_phase.")
    fields = list(pattern.data_vars.values()) if hasattr(pattern, "data_vars") else [pattern]
    pattern = fields[position(field, [str(each.name) for each in fields], "field")]
    size = 180 if part == "phase" else float(abs(pattern).max()) or 1
    ax = field_map(
        pattern.copy(data=take(pattern.values)),
        limits=(0 if part == "magnitude" else -size, size) if limits is None else limits,
        cmap="twilight_shifted" if part == "phase" else None,
        label=f"{pattern.name}, {label}" if pattern.name else label,
        ax=ax,
    )
    ax.set_title(title, size="medium")
    return ax
