"""The missing values of a NetCDF variable that its `_FillValue` does not mark."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jaxlim.data.codes import Source, find_codes
from jaxlim.data.missing_codes import FEW, USUAL
from jaxlim.data.netcdf_flags import default_fill, flagged


def find_missing(variable: xr.DataArray, raw: xr.DataArray, source: Source) -> np.ndarray:
    """Where a decoded variable holds no datum. `raw` is the same variable as it is stored."""
    name = str(variable.name)
    values = variable.values
    # GrADS and its kin state the code under names that CF does not know.
    stated = [raw.attrs.get(key) for key in ("undef", "fill_value", "FillValue")]
    codes = [float(code) for code in stated if isinstance(code, int | float | np.number)]
    settled = np.isnan(values) | source.keeps(values)
    missing = np.zeros(values.shape, bool)
    if "flag_values" in raw.attrs:
        missing = flagged(_as_stored(raw.values, raw), raw.attrs, ~settled)
        values = np.where(missing, np.nan, values)
    if raw.dtype.kind in "iu":
        missing |= _unwritten(raw, ~settled & ~missing, source)
        values = np.where(missing, np.nan, values) if missing.any() else values
    missing |= find_codes(values, name, codes, source)
    settled |= missing

    stored = values
    if raw.dtype.kind in "iu" and {"scale_factor", "add_offset"} & raw.attrs.keys():
        # Unpacking turns a code such as -32767 into a number like any other.
        stored = _as_stored(raw.values, raw)
        settled |= _packed_extremes(stored, ~settled)
        usual = replace(source, codes=[code for code in source.codes if code in USUAL])
        missing |= find_codes(np.where(settled, np.nan, stored), name, codes, usual)
        settled |= missing | source.keeps(stored)
    outside = _outside_range(values, stored, raw) & ~settled
    return missing | (outside & _are_codes(values[outside], name, source))


def _unwritten(raw: xr.DataArray, present: np.ndarray, source: Source) -> np.ndarray:
    """Where integers hold the NetCDF library's default fill. That of floats is a usual code."""
    fill = default_fill(raw.dtype, raw.attrs)
    found = present & (raw.values == fill)
    if not found.any():
        return found
    stored = _as_stored(fill, raw)
    if stored in source.codes or stored in source.keep:
        return found & (stored not in source.keep)
    if "scale_factor" in raw.attrs:
        found &= ~_packed_extremes(_as_stored(raw.values, raw), present)
    # Data that reach the fill may well include it, above all if they are bytes.
    if found.any() and (np.abs(raw.values[present & ~found].astype(float) - fill) <= 2).any():
        masked = raw.dtype.itemsize > 1
        source.warn(
            f"{raw.name!r} is stored as {stored} in {found.sum()} place(s), which is NetCDF's mark "
            f"of an unwritten cell, but lies among the data. It was "
            f"{'read as missing' if masked else 'kept as data'}. Settle it with missing={stored} "
            f"or keep={stored}."
        )
        return found & masked
    return found


def _as_stored(numbers: np.ndarray, raw: xr.DataArray) -> np.ndarray:
    unsigned = str(raw.attrs.get("_Unsigned")).lower() == "true" and numbers.dtype.kind == "i"
    return numbers.astype(f"u{raw.dtype.itemsize}") if unsigned else numbers


def _packed_extremes(stored: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Packing often sends the least and the greatest datum to the two ends of the type."""
    numbers = stored[present]
    kind = np.iinfo(stored.dtype)
    extremes = np.zeros(stored.shape, bool)
    if numbers.size and numbers.min() <= kind.min + 2 and numbers.max() >= kind.max - 1:
        for end in numbers.min(), numbers.max():
            extremes |= (stored == end) & (np.sum(numbers == end) == 1)
    return extremes


def _outside_range(values: np.ndarray, stored: np.ndarray, raw: xr.DataArray) -> np.ndarray:
    ends: Any = np.ravel(raw.attrs.get("valid_range", []))
    ends = ends if len(ends) == 2 else [raw.attrs.get(f"valid_{end}") for end in ("min", "max")]
    outside = np.zeros(values.shape, bool)
    for end, beyond in zip(map(np.asarray, ends), (np.less, np.greater), strict=True):
        if end.ndim == 0 and end.dtype.kind in "iu":  # CF gives the range in packed numbers
            outside |= beyond(stored, _as_stored(end, raw))
        elif end.ndim == 0 and end.dtype.kind == "f":  # but many files give it unpacked
            one_count = 0 if stored is values else abs(raw.attrs.get("scale_factor", 0))
            slack = max(one_count, 1e-6 * abs(end))
            outside |= beyond(values, end + (slack if beyond is np.greater else -slack))
    return outside


def _are_codes(outside: np.ndarray, name: str, source: Source) -> bool:
    """Anomalies often inherit the range of the full field, so the range alone cannot decide."""
    levels = np.unique(outside)
    few = len(levels) <= FEW
    start = f"{name!r} has {outside.size} value(s) outside its valid range"
    if len(levels) and few:
        shown = ", ".join(f"{level:.9g}" for level in levels)
        source.warn(
            f"{start}: {shown}. They were read as missing. Settle it with missing= or keep=."
        )
    elif len(levels):
        source.warn(
            f"{start}, from {levels[0]:g} to {levels[-1]:g}. So many different ones are no codes, "
            "and they were kept as data. If the range is right, mask them with xarray's where."
        )
    return few
