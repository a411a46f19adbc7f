"""Variables as they are stored, with NaN for their missing values and with dates for times."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from jaxlim.data.codes import Source
from jaxlim.data.netcdf.times import with_dates
from jaxlim.data.netcdf.validity import find_missing
from jaxlim.data.time.bounds import bounds_name
from jaxlim.data.time.coded import ABSOLUTE
from jaxlim.limits import check_bytes


def unpacked(raw: xr.Dataset) -> xr.Dataset:
    """The variables with their scale and their fill applied. Nothing is loaded yet."""
    return xr.decode_cf(raw, decode_times=False, decode_timedelta=False)


def decoded(
    raw: xr.Dataset, source: Source, names: Sequence[str] | None = None, *, times: bool = True
) -> xr.Dataset:
    """The named variables in memory, or all of them. Without `times`, times stay numbers."""
    dataset = unpacked(raw)
    unasked: list[Hashable] = []  # bounds, which are needed only to place the times
    if names is not None:
        bounds = {bounds_name(dataset, dataset[name]) for name in dataset[list(names)].indexes}
        unasked = list(bounds - {None, *names})
        dataset = dataset[[*names, *unasked]]
    remedy = "Choose variables with columns=, or cut out a region with xarray."
    check_bytes(dataset.nbytes, f"Reading {source.path}", remedy)
    dataset = _masked(dataset.load(), raw, source)
    if times:
        dataset = with_dates(dataset)
    return dataset.drop_vars(unasked)


def _masked(dataset: xr.Dataset, raw: xr.Dataset, source: Source) -> xr.Dataset:
    """The dataset with NaN for the missing values that xarray leaves in."""
    bounds = {variable.attrs.get("bounds") for variable in raw.variables.values()}
    bounds |= {bounds_name(raw, raw[name]) for name in raw.indexes}
    for name, variable in list(dataset.data_vars.items()):
        units = str(variable.attrs.get("units"))
        is_time = name in bounds or " since " in units or ABSOLUTE.fullmatch(units)
        if is_time or variable.dtype.kind not in "fiu" or not variable.ndim:
            continue
        missing = find_missing(variable, raw[name], source)
        if missing.any():
            dataset[name] = variable.copy(data=np.where(missing, np.nan, variable.values))
            dataset[name].encoding = {}
        dataset[name].encoding.pop("source", None)  # what is left is data: see `warn_of_flags`
    return dataset
