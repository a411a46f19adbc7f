"""A fit as an xarray Dataset, and as a NetCDF file. docs/saving.md defines the format."""

import hashlib
import io
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlim._control import is_traced
from jaxlim._files import replacing
from jaxlim.data.layout import Layout
from jaxlim.errors import FileError, InputError, LimitError, PrecisionWarning, warn
from jaxlim.estimators.fit import Fit, Labels
from jaxlim.estimators.problem import METHODS, Known, Profile, Settings
from jaxlim.estimators.status import Status
from jaxlim.limits import check_bytes
from jaxlim.models.lim import make_model
from jaxlim.preprocess.pipeline import Pipeline
from jaxlim.statistics.stencils import Stencil

FORMAT = 1
MAX_ARRAY_BYTES = 2**31 - 4  # of one variable in a classic NetCDF file
MATRIX = ("variable", "source")
# Each variable's dimensions in a single fit, its unit ("{}" is that of time), and its meaning.
VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "A": (MATRIX, "", "dynamics: the effect of source on variable, per unit of time"),
    "Q": (MATRIX, "", "noise covariance per unit of time, in dx/dt = A x + sqrt(2Q) noise"),
    "tau": ((), "{}", "memory of the noise"),
    "mean": (("variable",), "", "mean that was removed"),
    "dt": ((), "{}", "sampling interval"),
    "residual": ((), "", "misfit of the correlation over the window"),
    "K_obs": (("lag", *MATRIX), "", "observed <variable(t + lag dt) source(t)>"),
    "measurement_noise": (("variable",), "", "variance of white measurement noise"),
    "repaired": ((), "", "whether negative eigenvalues of Q were clipped"),
    "status": ((), "", "how the fit ended"),
    "method": ((), "", "method that gave the model"),
    "rule": ((), "", "index of the winning stencil; one past the last for the lags method"),
    "present": (("sample",), "", "whether the row was complete"),
    "profile_tau": (("trial",), "{}", "tau that was tried"),
    "profile_misfit": (("trial",), "", "misfit at each tau"),
    "profile_valid": (("trial",), "", "whether A was stable and Q positive at each tau"),
    "known_tau": ((), "{}", "tau, as given"),
    "known_A": (MATRIX, "", "A, as given"),
    "known_zeros": (MATRIX, "", "whether the entry of A was fixed at zero"),
    "known_taus": (("given",), "{}", "grid of tau, as given"),
}
FLAGS = {
    "status": {status.name: int(status) for status in Status},
    "method": {name: code for code, name in enumerate(METHODS)},
}
UNCHANGED = ("mean", "dt", "residual", "K_obs", "measurement_noise", "repaired", "present")


def to_xarray(fit: Fit) -> Any:
    """The whole fit as a labelled `xarray.Dataset`: the one that `save` writes.

    `A` and `Q` have the dimensions `(variable, source)`. A batch of fits leads with `member`.
    """
    import xarray as xr

    from jaxlim import __version__

    if not isinstance(fit, Fit):
        raise InputError(
            f"This needs a Fit, not a {type(fit).__name__}. The fit is the first argument, and a "
            "study's fits are study.fits."
        )
    if is_traced(fit):
        raise InputError("A traced fit has no values yet. Return it from jit, vmap or grad first.")
    description, extras = _describe(fit)
    batch = ["member", *(f"member{k + 1}" for k in range(1, np.ndim(fit.status_code)))]
    variables: dict[str, Any] = {}
    for name, values in _arrays(fit).items():
        dims, unit, meaning = VARIABLES[name]
        attrs: dict[str, Any] = {"long_name": meaning}
        if unit := unit.format(fit.time_unit):
            attrs["units"] = unit
        if name in FLAGS:
            attrs["flag_values"] = np.array(list(FLAGS[name].values()), np.int32)
            attrs["flag_meanings"] = " ".join(FLAGS[name])
        variables[name] = ((*batch[: values.ndim - len(dims)], *dims), values, attrs)
    for name, values in extras.items():
        dims = tuple(f"{name}_axis{k}" for k in range(values.ndim))
        variables[name] = (dims, values.astype(np.float64))

    lags = np.arange(fit.K_obs.shape[-3], dtype=np.int32)
    coords = {
        "variable": _as_text(fit.names),
        "source": _as_text(fit.names),
        "units": ("variable", _as_text(fit.units)),
        "lag": ("lag", lags, {"long_name": "lag in samples"}),
    }
    attrs = {
        "jaxlim_format": np.int32(FORMAT),
        "jaxlim_version": __version__,
        "title": f"{type(fit.model).__name__} fit",
        "time_unit": fit.time_unit,
        "description": json.dumps(description),
    }
    dataset = xr.Dataset(variables, coords, attrs)
    return dataset.assign_attrs(checksum=_checksum(dataset))


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit, or a batch of fits, as one NetCDF file. A failure leaves `path` as it was."""
    dataset, target = to_xarray(fit), Path(os.path.realpath(Path(path).expanduser()))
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


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `save` wrote.

    Unless JAX's x64 mode is on, a float64 fit is rounded to float32, with a `PrecisionWarning`.

    Raises:
        FileError: if the file is missing, damaged, no saved fit, or from a newer jaxlim.
    """
    try:
        dataset = _open(Path(path).expanduser())
        if _checksum(dataset) != dataset.attrs["checksum"]:
            raise FileError("The file is damaged or was edited: its checksum does not match.")
        fit = _restore(dataset)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise FileError(f"{path}: {error.strerror}.") from None
    except LimitError:
        raise
    except Exception as error:  # a parser can fail in any way on damaged bytes
        raise FileError(f"{path}: The file is damaged or incomplete. Copy it again.") from error
    return _on_device(fit, path)


def _arrays(fit: Fit) -> dict[str, np.ndarray]:
    """The fit's leaves, under their names in the file."""
    leaves = {name: getattr(fit.model, name, None) for name in ("A", "Q", "tau")}
    leaves |= {name: getattr(fit, name) for name in UNCHANGED}
    leaves |= {name: getattr(fit, f"{name}_code") for name in ("status", "method", "rule")}
    leaves |= {f"profile_{name}": getattr(fit.profile, name, None) for name in Profile._fields}
    leaves |= {f"known_{name}": value for name, value in fit.known._asdict().items()}
    return {name: np.array(leaf) for name, leaf in leaves.items() if leaf is not None}


def _describe(fit: Fit) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The fit's static fields for JSON, and the arrays of its grid and preprocessing."""
    labels = dict(vars(fit.labels))
    extras: dict[str, np.ndarray] = {}
    for name in ("grid", "preprocessing"):
        if labels[name] is not None:
            labels[name], arrays = labels[name].to_record()
            extras |= {f"{name}_{key}": array for key, array in arrays.items()}
    description = {
        "samples": fit.samples,
        "plain_dt": not hasattr(fit.dt, "dtype"),
        "settings": asdict(fit.settings),
        "labels": labels,
    }
    return description, extras


def _as_text(words: tuple[str, ...]) -> np.ndarray:
    """Words that UTF-8 can hold. The description keeps the exact ones."""
    return np.array([word.encode(errors="replace").decode().replace("\0", " ") for word in words])


def _checksum(dataset: Any) -> str:
    """A digest of the contents, not of the bytes, so that it outlives a change of NetCDF format."""
    digest = hashlib.sha256(dataset.attrs["description"].encode())
    for name, variable in sorted(dataset.variables.items()):
        values = variable.values
        text = values.dtype.kind in "OUT"
        header = [name, values.shape, "text" if text else values.dtype.name, _flags(variable)]
        digest.update(json.dumps(header).encode())
        if text:
            digest.update(json.dumps(values.tolist()).encode())
        else:
            digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"


def _flags(variable: Any) -> dict[str, int]:
    meanings = variable.attrs.get("flag_meanings", "").split()
    return dict(zip(meanings, map(int, variable.attrs.get("flag_values", ())), strict=True))


def _open(path: Path) -> Any:
    """The Dataset in a file, if it is a fit in a format that this version reads."""
    import xarray as xr

    foreign = "This is no saved fit, or its start is damaged. For data, use jaxlim.read."
    with path.open("rb") as file:
        head = file.read(2**20)
    source: Any
    if head.startswith((b"CDF\x01", b"CDF\x02")) and b"jaxlim_format" in head:
        check_bytes(path.stat().st_size, f"Reading {path}", "Open it with xarray.")
        source, engine = io.BytesIO(path.read_bytes()), "scipy"
    elif head.startswith((b"\x89HDF", b"CDF\x05")):
        source, engine = path, "netcdf4"
    else:
        raise FileError(foreign if head else "The file is empty.")
    with xr.open_dataset(source, engine=engine, decode_times=False, decode_timedelta=False) as data:
        if "jaxlim_format" not in data.attrs:
            raise FileError(foreign)
        if (version := int(data.attrs["jaxlim_format"])) > FORMAT:
            raise FileError(
                f"The file has format version {version}, from a newer jaxlim; this one reads up "
                f"to version {FORMAT}. Upgrade jaxlim."
            )
        check_bytes(data.nbytes, f"Reading {path}", "Open it with xarray.")
        return data.load()


def _restore(dataset: Any) -> Fit:
    """The fit in a Dataset, with NumPy arrays for leaves."""
    description = json.loads(dataset.attrs["description"])
    arrays = {name: variable.values for name, variable in dataset.data_vars.items()}
    for name, ours in FLAGS.items():
        theirs = _flags(dataset[name])
        cases = [arrays[name] == code for code in theirs.values()]
        arrays[name] = np.select(cases, [ours[word] for word in theirs]).astype(np.int32)

    settings, labels = description["settings"], description["labels"]
    settings["stencils"] = tuple(Stencil(**stencil) for stencil in settings["stencils"])
    labels |= {name: tuple(labels[name]) for name in ("names", "units")}
    for name, rebuild in ("grid", Layout.from_record), ("preprocessing", Pipeline.from_record):
        if labels[name] is not None:
            labels[name] = rebuild(labels[name], _group(arrays, name))
    fit = Fit(
        make_model(arrays["A"], arrays["Q"], arrays.get("tau")),
        **{name: arrays.get(name) for name in UNCHANGED},  # type: ignore[arg-type]
        **{f"{name}_code": arrays[name] for name in ("status", "method", "rule")},
        profile=Profile(**profile) if (profile := _group(arrays, "profile")) else None,
        known=Known(**_group(arrays, "known")),
        samples=description["samples"],
        settings=Settings(**settings),
        labels=Labels(**labels),
    )
    return replace(fit, dt=float(fit.dt)) if description["plain_dt"] else fit


def _group(arrays: Mapping[str, Any], name: str) -> dict[str, Any]:
    prefix = f"{name}_"
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}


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
    rest = replace(fit, present=None)  # which is as long as the record, and stays on the host
    with np.errstate(over="ignore"):
        rest = jax.tree.map(lambda a: jnp.asarray(a) if hasattr(a, "dtype") else a, rest)
    return replace(rest, present=fit.present)
