"""Open a NetCDF file, and choose its variables. `jaxlim.data.netcdf` decodes them."""

from collections.abc import Iterator
from typing import Any

import netCDF4
import xarray as xr

from jaxlim.data.netcdf.decode import decoded, unpacked
from jaxlim.data.netcdf.open_file import as_stored
from jaxlim.errors import FileError, InputError, LimitError
from jaxlim.io.reading.request import Options, choose


def read_netcdf(options: Options) -> xr.Dataset:
    """The file's variables in memory, with NaN for missing values."""
    try:
        return _read(options)
    except (FileError, LimitError):
        raise
    except InputError as error:
        raise FileError(str(error)) from None
    except (OSError, RuntimeError, ValueError) as error:
        raise FileError(f"The NetCDF file is damaged or incomplete ({error}).") from error


def _read(options: Options) -> xr.Dataset:
    times = options.time != ["none"]
    with netCDF4.Dataset(options.path) as file:
        grouped = list(_in_groups(file))
        with xr.open_dataset(options.path, engine="netcdf4", decode_cf=False) as raw:
            _check_length(raw, options)
            at_top = [str(name) for name in unpacked(raw).data_vars]
            names = _chosen(at_top, grouped, options)
            if names is None or set(names) <= set(at_top):
                return decoded(raw, options, names, times=times)
        variables = [file[name] for name in names]
        names = [variable.name for variable in variables]
        return decoded(as_stored(variables, options), options, names, times=times)


def _chosen(at_top: list[str], grouped: list[str], options: Options) -> list[str] | None:
    """The paths of the variables to read, or None for all at the top of the file."""
    if options.columns is not None:
        wanted = [name.removeprefix("/") for name in options.columns]
        return choose(wanted, [*at_top, *grouped], "variable")
    if grouped and not at_top:
        return grouped
    return None


def _in_groups(parent: Any) -> Iterator[str]:
    """The path of each variable below the top, but for the axes."""
    for group in parent.groups.values():
        for name, variable in group.variables.items():
            if name not in variable.dimensions:
                yield f"{group.path}/{name}".removeprefix("/")
        yield from _in_groups(group)


def _check_length(raw: xr.Dataset, options: Options) -> None:
    """The NetCDF library reads zeros past the end of a classic file that was cut short."""
    with options.path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    if not classic:
        return
    # A lower bound on the header: every name and value, without padding or counts.
    header = 32 + 12 * len(raw.sizes) + 28 * len(raw.variables)
    for attrs in [raw.attrs, *(variable.attrs for variable in raw.variables.values())]:
        header += sum(12 + len(key) for key in attrs)
        header += sum(len(value) for value in attrs.values() if isinstance(value, str))
    if options.path.stat().st_size < header + raw.nbytes:
        raise FileError("The NetCDF file is incomplete. Download or copy it again.")
