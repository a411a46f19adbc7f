"""Arguments that come with the data: the step, the leads, and arrays over the variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxlim import _arguments, limits
from jaxlim._jax.control import is_traced
from jaxlim.data.arrays import is_instance
from jaxlim.data.layout import listed
from jaxlim.encoding.labels import Labels
from jaxlim.errors import InputError
from jaxlim.linalg.dense import as_float


def as_table(x: Any) -> Array:
    """A traced series as `(time, n)` floats."""
    x = as_float(x)
    if x.ndim not in (1, 2):
        raise InputError(f"A series must have shape (time, n), not {x.shape}. For more, use vmap.")
    return x.reshape(len(x), -1)


def require_dt(dt: Any) -> Any:
    """`dt`, checked."""
    if dt is None:
        raise InputError("dt, the time between samples, is needed: the data have no time index.")
    return _arguments.positive(dt, "dt")


def as_leads(leads: Any) -> Any:
    """Times ahead, as a flat array. Concrete ones stay in float64, to serve as labels."""
    values = _arguments.numbers(leads, "leads")
    if values.ndim > 1 or values.size == 0 or values.dtype.kind not in "iuf":
        raise InputError("leads must be a number or a flat list of numbers, in the unit of dt.")
    limits.check_lags(values.size)
    if is_traced(values):
        return values.reshape(-1)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("leads must be finite and not negative.")
    return values.reshape(-1).astype(float)


def by_name(value: Any, labels: Labels, name: str) -> Any:
    """A vector or matrix over the variables, put in their order if it carries their names.

    A dict of names, such as `{"p": ["q"]}`, is a mask that is true in row p and column q.
    """
    if isinstance(value, Mapping):
        if name == "zeros":
            return _mask(value, labels.names, name)
        axes = [list(value)]
        value = list(value.values())
    elif is_instance(value, "pandas", "Series", "DataFrame"):
        axes = value.axes
    elif is_instance(value, "xarray", "DataArray"):
        axes = [value[dim].values for dim in value.dims]
    else:
        return value
    array = _arguments.numbers(value, name)
    for axis, found in enumerate(map(list, axes)):
        given = list(map(str, found))
        if sorted(given) == sorted(labels.names):
            array = array.take([given.index(each) for each in labels.names], axis)
        elif labels.labelled and found != list(range(len(found))):
            raise InputError(
                f"{name} is labelled {listed(given)}, but the model's variables are "
                f"{listed(labels.names)}. Rename it, or pass a plain array in that order."
            )
    return array


def _mask(sources: Mapping[Any, Any], names: tuple[str, ...], argument: str) -> np.ndarray:
    """`(n, n)`: true in the row of each key, at the columns that it lists."""

    def position(key: Any) -> int:
        if str(key) in names:
            return names.index(str(key))
        if np.ndim(key) == 0 and np.asarray(key).dtype.kind in "iu" and 0 <= key < len(names):
            return int(key)
        raise InputError(
            f"{argument} names {key!r}, but the model's variables are {listed(names)}. Give for "
            f"each variable those that do not drive it, as in {{{names[0]!r}: [{names[-1]!r}]}}, "
            "or a boolean (n, n) array."
        )

    mask = np.zeros((len(names), len(names)), bool)
    for target, each in sources.items():
        several = isinstance(each, list | tuple | set | frozenset) or np.ndim(each) == 1
        for source in each if several else [each]:
            mask[position(target), position(source)] = True
    return mask
