"""Checks on scalar arguments. A traced value cannot be read, and so passes."""

import inspect
import math
from collections.abc import Callable, Collection
from typing import Any

import jax
import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim.errors import InputError

LEGACY_KEYS = {(2,): "threefry2x32", (4,): "rbg"}


def positive(value: Any, name: str) -> Any:
    """`value` as a positive, finite float."""
    if np.ndim(value) != 0 or np.dtype(getattr(value, "dtype", type(value))).kind not in "iuf":
        raise InputError(f"{name} must be one positive number, but is {value!r}.")
    if is_traced(value):
        return value
    if not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be positive and finite, but is {float(value):g}.")
    return float(value)


def whole(value: Any, name: str, least: int = 1) -> int:
    """`value` as a Python integer, which may set the shape of an array."""
    require_concrete(value, name)
    if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "iu" or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(value)


def multiple(time: Any, unit: Any, name: str, unit_name: str = "dt") -> int:
    """How many times `unit` goes into `time`, which must be a whole number."""
    require_concrete((time, unit), f"{name} / {unit_name}")
    ratio = positive(time, name) / positive(unit, unit_name)
    count = round(ratio)
    if count < 1 or abs(ratio - count) > min(1e-6 * count, 0.1):
        raise InputError(
            f"{name} = {float(time):g} is not a multiple of {unit_name} = {float(unit):g}. Times "
            f"are in the unit of dt, not in samples; the nearest is {max(count, 1) * unit:.8g}."
        )
    return count


def numbers(value: Any, name: str) -> Any:
    """`value` as an array of numbers: NumPy's, unless it is traced."""
    try:
        array = jax.numpy.asarray(value) if is_traced(value) else np.asarray(value)
        if array.dtype.kind not in "OSUMm":
            return array
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{name} must be an array of numbers, with rows of one length. Times are plain numbers "
        "too, in the unit of dt."
    )


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """`value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def known_options(options: Collection[str], function: Callable[..., Any], owner: str) -> None:
    """Refuse options that are to be passed on to `function`, if it does not take them."""
    parameters = inspect.signature(function).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    taken = [p.name for p in parameters if p.default is not p.empty and p.name != "dt"]
    unknown = [name for name in options if name not in taken]
    if unknown:
        raise InputError(f"{owner} has no option {unknown[0]!r}. It takes {', '.join(taken)}.")


def fraction(value: Any, name: str) -> Any:
    """`value` as a float strictly between 0 and 1."""
    value = positive(value, name)
    if not is_traced(value) and value >= 1:
        raise InputError(f"{name} must be a fraction between 0 and 1, but is {value:g}.")
    return value


def random_key(key: Any) -> jax.Array:
    """`key` as one typed JAX key."""
    if hasattr(key, "dtype") and key.dtype == np.uint32 and key.shape in LEGACY_KEYS:
        return jax.random.wrap_key_data(key, impl=LEGACY_KEYS[key.shape])
    if not hasattr(key, "dtype") or not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        raise InputError(f"key must be a JAX key such as jax.random.key(0), but is {key!r}.")
    if key.shape != ():
        raise InputError("key must be a single key. For an ensemble, pass members=.")
    return key


def require_concrete(value: Any, name: str) -> None:
    """Refuse a traced value."""
    if is_traced(value):
        raise InputError(
            f"{name} sets the shape of an array, so it cannot be traced. Pass Python numbers: "
            "close over them, or mark them static."
        )
