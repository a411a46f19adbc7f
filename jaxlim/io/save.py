"""`save`: a fit as one NetCDF file."""

import os
from pathlib import Path

import numpy as np

from jaxlim._files import replacing
from jaxlim.errors import FileError, InputError, LimitError
from jaxlim.fitting.result import Fit
from jaxlim.io.to_xarray import to_xarray

MAX_ARRAY_BYTES = 2**31 - 4  # of one variable in a classic NetCDF file


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit, or a batch of fits, as one NetCDF file. A failure leaves `path` as it was.

    Returns:
        None. The file is complete when the call returns.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> jl.save(fit, "fit.nc")
    """
    dataset = to_xarray(fit)
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not np.size(fit.status_code):
        raise InputError("This batch holds no fits, so there is nothing to save.")
    for name, variable in dataset.variables.items():
        if variable.nbytes > MAX_ARRAY_BYTES:
            raise LimitError(f"{name} is past the file's limit of 2 GiB. Save fewer fits a file.")
    # In the classic format SciPy does all the parsing, so damage cannot crash a C library.
    contents = dataset.to_netcdf(engine="scipy", format="NETCDF3_64BIT")
    try:
        if target.exists() and not target.is_file():
            raise FileError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        with replacing(target) as scratch:
            scratch.write_bytes(contents)
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else None
        raise FileError(f"Cannot write {path}: {cause or error.strerror or error}.") from error
