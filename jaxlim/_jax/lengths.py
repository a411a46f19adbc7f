"""Records of many lengths share one compiled program, because they are padded to a few lengths.

JAX compiles a program for each shape, and even `jnp.pad` and `array[:rows]` are programs. So the
padding is added and removed on the host. Under `jit`, `vmap` or `grad` the caller's program has
one shape anyway, and nothing is padded.

Gain: a seasonal fit and forecast of a record that is one row longer than the last takes
hundredths of a second, in place of the seconds that compiling takes.
"""

from typing import Any, TypeVar

import jax
import numpy as np

from jaxlim._jax.compile import is_plain_call
from jaxlim._jax.control import is_traced

T = TypeVar("T")
SHORTEST = 256
LONG = 4096  # beyond this many rows, the padding costs enough to be worth more programs


def bucket(rows: int, *, fine: bool = False) -> int:
    """The length to which a record is padded.

    It is a power of two. For a long record, or if each row is so costly that `fine` is asked for,
    it may also be three quarters of one.
    """
    if not is_plain_call():
        return rows
    power = max(1 << (rows - 1).bit_length(), SHORTEST)
    between = power * 3 // 4
    return between if (fine or rows > LONG) and rows <= between else power


def pad_rows(array: Any, rows: int, fill: Any = 0) -> Any:
    """`array`, with rows of `fill` after it up to so many rows. None stays None."""
    if array is None or len(array) == rows:
        return array
    widths = [(0, rows - len(array))] + [(0, 0)] * (array.ndim - 1)
    if is_traced(array):
        return jax.numpy.pad(array, widths, constant_values=fill)
    return np.pad(np.asarray(array), widths, constant_values=fill)


def first_rows(tree: T, rows: int, axis: int = 0) -> T:
    """The first rows of each array in a tree. A JAX array stays one, on its own device."""
    index = (slice(None),) * axis + (slice(rows),)

    def cut(array: Any) -> Any:
        if array.shape[axis] == rows:
            return array
        if is_traced(array) or not isinstance(array, jax.Array):
            return array[index]
        return jax.device_put(np.asarray(array)[index], array.sharding if array.committed else None)

    return jax.tree.map(cut, tree)
