"""The weights of an index, such as a box mean, put in the order of the data's columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlim import _arguments
from jaxlim._jax.control import is_traced
from jaxlim.data.arrays import is_instance
from jaxlim.data.from_xarray import from_xarray
from jaxlim.data.grids import points_for
from jaxlim.data.layout import Field, Layout, listed
from jaxlim.errors import DataWarning, InputError, warn


def index_weights(index: Any, layout: Layout, land: np.ndarray) -> Any:
    """One weight for each column. NaN, a variable that is not named, and `land` get 0."""
    if is_instance(index, "xarray", "DataArray") and not layout.gridded and index.ndim == 1:
        index = index.to_series()
    if is_instance(index, "pandas", "Series") and not layout.gridded:
        in_order = list(index.index) == list(range(len(layout.names)))
        if not index.index.is_unique:
            raise InputError("The index's weights name a variable twice.")
        index = index.to_numpy() if in_order else index.to_dict()
    if isinstance(index, Mapping):
        weights = _by_name(index, layout)
    elif is_instance(index, "xarray", "DataArray") and len(layout.fields) > 1:
        names = list(layout.columns_by_variable())
        if index.name not in names:
            raise InputError(
                f"The data have the fields {listed(names)}. Say which one the index is of, as in "
                f"index={{{names[0]!r}: weights}}."
            )
        weights = _by_name({index.name: index}, layout)
    else:
        field = layout.fields[0] if len(layout.fields) == 1 else None
        weights = _flat(index, field, len(layout.names))
    if is_traced(weights):
        return weights * (~land).astype(weights.dtype)
    if np.isinf(weights).any():
        raise InputError("The index's weights hold infinity.")
    weights = np.nan_to_num(weights)
    if not weights[~land].any():
        raise InputError("The index has no weight on any variable or cell that the fit has.")
    lost = np.flatnonzero(land & (weights != 0))
    if lost.size:
        warn(
            f"{np.abs(weights[lost]).sum() / np.abs(weights).sum():.1%} of the index's weight is "
            f"on cells with no data, such as {layout.names[lost[0]]!r}, and is left out. For a "
            "mean, mask the weights as the data are masked, and then divide by their sum.",
            DataWarning,
        )
    return np.where(land, 0, weights)


def index_layout(weights: Any, layout: Layout) -> Layout:
    """The one column of an index, in the unit that its terms share."""
    units = set(layout.units if is_traced(weights) else np.array(layout.units)[weights != 0])
    return Layout.table(["index"], [units.pop() if len(units) == 1 else ""])


def _by_name(index: Mapping[Any, Any], layout: Layout) -> np.ndarray:
    if is_traced(list(index.values())):
        raise InputError("Under jit, vmap or grad, give the index as one flat array of weights.")
    columns = layout.columns_by_variable()
    fields = {field.name: field for field in layout.fields}
    weights = np.zeros(len(layout.names))
    for key, given in index.items():
        name = str(key)
        if name not in columns:
            raise InputError(f"The index names {name!r}, but the data have {listed([*columns])}.")
        weights[columns[name]] = _flat(given, fields.get(name), weights[columns[name]].size)
    return weights


def _flat(given: Any, field: Field | None, size: int) -> Any:
    """The weights of one field, or of so many plain columns."""
    if field is not None and is_instance(given, "xarray", "DataArray"):
        contents = from_xarray(given.astype(float).expand_dims("time"))
        if contents.layout.fields:
            try:
                return contents.values[0, points_for(contents.layout.fields[0], field)]
            except InputError as error:
                raise InputError(
                    f"The index's weights are on another grid than the data. {error} Give the "
                    "cells outside the index a weight of 0."
                ) from None
    weights = _arguments.numbers(given, "index")
    shapes = [field.shape if field else (size,), (size,)]
    if size == 1:
        shapes.append(())
    if weights.shape not in shapes or weights.dtype.kind == "c":
        raise InputError(
            f"The index needs real weights of shape {shapes[0]}, like the data's "
            f"{'grid' if field else 'variables'}, but they have shape {weights.shape}."
        )
    return weights.reshape(-1) if is_traced(weights) else weights.reshape(-1).astype(float)
