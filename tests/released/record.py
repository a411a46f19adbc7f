"""Record the interface, numbers, saved fits and checkpoints of a release.

Each release has a folder, named by its commit. Its `programs.py` defines:

- `PROGRAMS`: functions whose results must stay, each with its tolerance;
- `ESTIMATES`: functions of a seed, whose results may move by a small part of their standard error;
- `SAVED`: functions that give the fits to save;
- `STUDIES`: functions that run a study with a given checkpoint folder;
- `UNFINISHED`: the studies that have members left to run. Any results that they name "fresh" are
  estimates, and such a study takes a seed too;
- `COMMANDS`: those of the command line, and `command`, which runs one.

The other files came from the release, and never change. To add one, write its programs, add it to
`RELEASES`, and with its commit checked out in OLD:

    PYTHONPATH=OLD:tests python tests/released/record.py COMMIT
"""

import dataclasses
import enum
import importlib
import inspect
import json
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path

import jax
import numpy as np
import xarray as xr

import jaxlim as jl

RELEASES = "45992c0", "555e4be"
HERE = Path(__file__).resolve().parent
MODULES = "datasets", "limits", "linalg", "paper", "plot", "preprocess"
WHOLE = 48  # entries, up to which an array is kept whole: a year of 2 by 2 matrices
KEPT = 25  # entries of a larger array
SEEDS = 40  # other records, over which an estimate's standard error is found
# Wording and inner workings. These attributes must exist, but their values are free.
FREE = {"message", "version", "settings", "labels", "known", "replicates", "layout", "steps"}
FREE |= {"output_layout", "clock", "method_code", "rule_code"}
FREE |= {"parameters", "parts", "models", "stacked", "length", "notes"}


def programs_of(release):
    return importlib.import_module(f"released.{release}.programs")


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("jaxlim")


def arguments(function):
    """The name, kind and default of each argument."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return value.__name__ if callable(value) else repr(value)

    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in found if p.name[0] != "_"]


def members(cls):
    """The public attributes of a class: None for a value, and the arguments of a method."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    names |= {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    found = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: arguments(v) if callable(v) else None for name, v in found.items()}


def describe(thing):
    """What callers rely on in an exported name."""
    if inspect.ismodule(thing):
        return {}
    if not callable(thing):
        return {"value": json.loads(json.dumps(thing))}
    if not inspect.isclass(thing):
        return {"arguments": arguments(thing)}
    if issubclass(thing, enum.Enum):
        return {"codes": {each.name: each.value for each in thing}, "members": members(thing)}
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    return {"arguments": arguments(thing), "members": members(thing)}


def exports(module):
    own = [
        name
        for name, thing in vars(module).items()
        if (thing.__module__ == module.__name__ if callable(thing) else name.isupper())
    ]
    return getattr(module, "__all__", own)


def flags(programs, command):
    """The flags of a command, each with its choices."""
    found = re.findall(
        r"(?:^  |, )(--[\w-]+)(?: \{(.*?)\})?", programs.command(command, "-h"), re.M
    )
    return {flag: choices.split(",") if choices else [] for flag, choices in found}


def child(thing, name):
    if isinstance(thing, dict | list | xr.Dataset):
        return thing[name]
    return thing.coords[name] if name in getattr(thing, "coords", ()) else getattr(thing, name)


def leaves(thing, path=()):
    """Each value that can be reached from a result by public names, with those names."""
    names = []
    if isinstance(thing, dict):
        names = list(thing)
    elif isinstance(thing, xr.Dataset):
        names = list(thing.data_vars)
    elif isinstance(thing, list) and thing and isinstance(thing[0], dict):
        names = range(len(thing))
    elif is_ours(type(thing)) and not isinstance(thing, enum.Enum):
        names = [name for name, method in members(type(thing)).items() if method is None]
    elif np.iscomplexobj(thing):
        names = ["real", "imag"]
    else:
        yield path, thing
        if isinstance(thing, xr.DataArray) and len(path) > 1 and "xarray" not in path[0]:
            yield from (((*path, name), child(thing, name)) for name in ("dims", *thing.coords))
    single = getattr(thing, "is_single", True)
    for name in names:
        if name not in FREE and (single or name not in ("stencil", "complete_samples")):
            yield from leaves(child(thing, name), (*path, name))


def digest(value, count=None):
    """The shape of a value, and some of its entries."""
    array = np.asarray(value)
    count = count or (array.size if array.size <= WHOLE else KEPT)
    kept = array.ravel()[np.linspace(0, array.size - 1, min(array.size, count)).astype(int)]
    if array.dtype.kind in "biuf":
        return list(array.shape), [float(f"{entry:.13g}") for entry in kept.astype(float)]
    if array.dtype.kind == "M":
        kept = kept.astype("datetime64[s]")
    return list(array.shape), list(map(str, kept))


def standard_errors(program):
    """Those of the entries that `digest` keeps, by path. A few wild fits cannot widen them."""
    found = {}
    with warnings.catch_warnings(action="ignore", category=jl.JaxlimWarning):
        for seed in range(1, SEEDS + 1):
            for path, value in leaves(program(seed=seed)):
                if np.asarray(value).dtype.kind == "f":
                    found.setdefault(path, []).append(digest(value)[1])
    quartiles = {path: np.quantile(rows, [0.25, 0.75], axis=0) for path, rows in found.items()}
    return {
        path: [float(f"{error:.3g}") for error in (upper - lower) / 1.349]
        for path, (lower, upper) in quartiles.items()
    }


def entries_of(results, errors):
    """The path, shape and some entries of each value, and their standard errors if it has any."""
    for path, value in leaves(results):
        entry = [path, *digest(value)]
        yield [*entry, errors[path]] if path in errors else entry


def write(file, groups):
    """JSON with one entry on each line."""
    blocks = (
        f"{json.dumps(group)}: [\n" + ",\n".join(map(json.dumps, entries)) + "\n]"
        for group, entries in groups.items()
    )
    file.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def main(release):
    source = Path(jl.__file__).parent
    head = subprocess.check_output(["git", "-C", source, "rev-parse", "HEAD"], text=True)
    if not head.startswith(release):
        raise SystemExit(f"{source} is not at the released commit, {release}.")
    jax.config.update("jax_enable_x64", True)
    programs = programs_of(release)

    for name, fit in programs.SAVED.items():
        jl.save(fit(), HERE / release / f"{name}.nc")
    results = {}
    errors = {}
    for name, study in programs.STUDIES.items():
        folder = HERE / release / "checkpoints" / name
        shutil.rmtree(folder, ignore_errors=True)
        results[f"study {name}"] = {"study": study(folder)}
        (folder / "members-00000002.npz").unlink(missing_ok=True)
        if "seed" in inspect.signature(study).parameters:
            found = standard_errors(partial(study, None))
            fresh = [path for path in found if path[0] == "fresh"]
            errors[f"study {name}"] = {("study", *path): found[path] for path in fresh}
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        results |= {program.__name__: program() for program in programs.PROGRAMS}
    for name, program in programs.ESTIMATES.items():
        results[name] = program()
        errors[name] = standard_errors(program)

    numbers = {name: entries_of(found, errors.get(name, {})) for name, found in results.items()}
    interface = {
        module.__name__: [[name, describe(getattr(module, name))] for name in exports(module)]
        for module in (jl, *(getattr(jl, name) for name in MODULES))
    }
    interface["flags"] = [[command, flags(programs, command)] for command in programs.COMMANDS]
    interface["results"] = [
        [[program, name], members(type(result))]
        for program, found in results.items()
        for name, result in found.items()
        if is_ours(type(result)) and type(result).__name__ not in jl.__all__
        if type(result).__name__ not in jl.preprocess.__all__
    ]
    write(HERE / release / "numbers.json", numbers)
    write(HERE / release / "interface.json", interface)


if __name__ == "__main__":
    main(sys.argv[1])
