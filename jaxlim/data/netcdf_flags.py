"""What a NetCDF variable declares missing in ways that xarray does not mask."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlim.data.missing_codes import FEW
from jaxlim.errors import DataWarning, warn


def flagged(stored: np.ndarray, attrs: Mapping[str, Any], present: np.ndarray) -> np.ndarray:
    """Where a measured variable holds one of its `flag_values`, such as 254 for land.

    A flag among the measurements, or next to them and within the valid range, only names a value
    such as open water. A variable of categories is all flags, and none of them is missing.
    """
    flags = attrs.get("flag_values", [])
    flags = re.findall(r"-?\d+\.?\d*", flags) if isinstance(flags, str) else flags
    flags = _like(np.ravel(flags), stored)
    if not flags.size:
        return np.zeros(stored.shape, bool)
    measured = np.unique(stored[present & ~np.isin(stored, flags)]).astype(float)
    ends = _like(np.ravel(attrs.get("valid_range", [])), stored).tolist()
    low, high = (
        ends if len(ends) == 2 else (attrs.get(f"valid_{k}", np.nan) for k in ("min", "max"))
    )
    apart = (flags < low) | (flags > high) if measured.size else np.zeros(len(flags), bool)
    if len(measured) > FEW:
        beyond = (flags < measured[0] - 1) | (flags > measured[-1] + 1)
        apart |= beyond & (flags != 0)
    return np.isin(stored, flags[apart]) & present


def marks_flags(attrs: Mapping[str, Any]) -> bool:
    """Whether CF's attributes say that a variable holds flags. Some of them also hold data."""
    named = str(attrs.get("standard_name", "")).endswith(("status_flag", "quality_flag"))
    return named or not {"flag_values", "flag_masks", "flag_meanings"}.isdisjoint(attrs)


def default_fill(dtype: np.dtype, attrs: Mapping[str, Any]) -> Any:
    """What the NetCDF library leaves in unwritten cells, unless the variable names its own fill."""
    from netCDF4 import default_fillvals

    fill = default_fillvals.get(dtype.str[1:])
    return None if "_FillValue" in attrs or fill is None else np.array(fill, dtype)


def warn_of_flags(variable: Any) -> None:
    """Warn of flags and default fills in a variable that xarray has opened, and left as numbers."""
    stored_as = variable.encoding
    dtype = np.dtype(stored_as.get("dtype", float))
    flags = "flag_values" in variable.attrs
    unfilled = dtype.kind in "iu" and dtype.itemsize > 1 and "_FillValue" not in stored_as
    if "source" not in stored_as or variable.chunks or not (flags or unfilled):
        return
    values = variable.values
    stored = (values.astype(float) - stored_as.get("add_offset", 0)) / stored_as.get(
        "scale_factor", 1
    )
    stored = np.rint(stored) if dtype.kind in "iu" else stored
    found = flagged(stored, variable.attrs, ~np.isnan(stored))
    if unfilled and (fills := stored == default_fill(dtype, {})).sum() > 1:
        found |= fills
    if found.any():
        warn(
            f"{variable.name!r} holds {values[found][0]:g}, which its file marks as a flag or as "
            "unwritten. Open the file with jaxlim.read, which masks such values.",
            DataWarning,
        )


def _like(numbers: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """An attribute's numbers as floats. Classic files write unsigned bytes as signed ones."""
    if (
        stored.dtype.kind == "u"
        and numbers.dtype.kind == "i"
        and numbers.itemsize == stored.itemsize
    ):
        numbers = numbers.astype(stored.dtype)
    return numbers.astype(float)
