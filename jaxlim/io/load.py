"""`load`: a fit from the NetCDF file that `save` wrote."""

import io
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlim.errors import FileError, LimitError, PrecisionWarning, warn
from jaxlim.fitting.result import Fit
from jaxlim.io.to_xarray import FORMAT, checksum, restore_fit
from jaxlim.limits import check_bytes


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `save` wrote.

    Unless JAX's x64 mode is on, a float64 fit is rounded to float32, with a `PrecisionWarning`.

    Returns:
        The `Fit`, with its labels, options and preprocessing.

    Raises:
        FileError: if the file is missing, damaged, no saved fit, or from a newer jaxlim.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> jl.save(fit, "fit.nc")
        >>> bool(jl.load("fit.nc").model.A == fit.model.A)
        True
    """
    try:
        dataset = _open(Path(path).expanduser())
        if checksum(dataset) != dataset.attrs["checksum"]:
            raise FileError("The file is damaged or was edited: its checksum does not match.")
        fit = restore_fit(dataset)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise FileError(f"{path}: {error.strerror}.") from None
    except LimitError:
        raise
    except Exception as error:  # a parser can fail in any way on damaged bytes
        raise FileError(f"{path}: The file is damaged or incomplete. Copy it again.") from error
    return _on_device(fit, path)


def _open(path: Path) -> Any:
    """The Dataset in a file, if it is a fit in a format that this version reads."""
    import xarray as xr

    foreign = "This is no saved fit, or its start is damaged. For data, use jaxlim.read."
    with path.open("rb") as file:
        head = file.read(2**20)
    source: Any
    if head.startswith((b"CDF\x01", b"CDF\x02")) and b"jaxlim_format" in head:
        check_bytes(path.stat().st_size, f"Reading {path}", "Open it with xarray.")
        source = io.BytesIO(path.read_bytes())
        engine = "scipy"
    elif head.startswith((b"\x89HDF", b"CDF\x05")):
        source = path
        engine = "netcdf4"
    else:
        raise FileError(foreign if head else "The file is empty.")
    with xr.open_dataset(source, engine=engine, decode_times=False, decode_timedelta=False) as data:
        if "jaxlim_format" not in data.attrs:
            raise FileError(foreign)
        version = int(data.attrs["jaxlim_format"])
        if version > FORMAT:
            raise FileError(
                f"The file has format version {version}, from a newer jaxlim; this one reads up "
                f"to version {FORMAT}. Upgrade jaxlim."
            )
        check_bytes(data.nbytes, f"Reading {path}", "Open it with xarray.")
        return data.load()


def _on_device(fit: Fit, path: Any) -> Fit:
    """The fit with JAX arrays for leaves, and a word if JAX cannot hold their precision."""
    if fit.model.A.dtype != jax.dtypes.canonicalize_dtype(fit.model.A.dtype):
        remedy = "Call jax.config.update('jax_enable_x64', True) first."
        single = np.finfo(np.float32)
        for values in (*jax.tree.leaves(fit.model), fit.mean, fit.K_obs):
            sizes = np.abs(np.asarray(values))
            largest = sizes.max(where=np.isfinite(sizes), initial=0)
            if largest and not single.tiny < largest < single.max:
                raise FileError(f"{path}: The fit holds numbers beyond float32's range. {remedy}")
        warn(f"{path} holds a float64 fit, which is rounded to float32. {remedy}", PrecisionWarning)
    rest = replace(fit, present=None, seen=None)  # the masks of the record stay on the host
    with np.errstate(over="ignore"):
        rest = jax.tree.map(lambda a: jnp.asarray(a) if hasattr(a, "dtype") else a, rest)
    return replace(rest, present=fit.present, seen=fit.seen)
