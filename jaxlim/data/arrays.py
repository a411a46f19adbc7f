"""From any array to floats with NaN for gaps, without a needless copy."""

import numbers
import sys
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from jaxlim.errors import InputError


def is_instance(x: Any, module: str, *classes: str) -> bool:
    """`isinstance` that imports nothing: there is no instance of a module that is not loaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(x, tuple(getattr(loaded, name) for name in classes))


def is_dask(x: Any) -> bool:
    return is_instance(x, "dask.array", "Array")


def as_floats(table: Any, names: Sequence[str]) -> Any:
    """A (time, n) array as float32 or float64. A memory map or dask array of floats stays lazy."""
    kind = table.dtype.kind
    if kind in "OUST":
        columns = np.ma.filled(np.ma.asarray(table).astype(object), np.nan).T
        return np.column_stack([_parse(*pair) for pair in zip(columns, names, strict=True)])
    if kind == "c":
        raise _complex(names[int(np.asarray(table[:1000].imag != 0).any(axis=0).argmax())])
    if kind in "Mm":
        raise InputError(f"Column {names[0]!r} holds times. Make it the index, or drop it.")
    dtype = np.float32 if kind in "fV" and table.dtype.itemsize <= 4 else np.float64
    if table.dtype != dtype:
        table = table.astype(dtype)
    if is_dask(table) and np.ma.isMaskedArray(table._meta):
        return table.map_blocks(np.ma.filled, np.nan, meta=np.empty((0, 0), dtype))
    return table.filled(np.nan) if np.ma.isMaskedArray(table) else table


def _parse(column: np.ndarray, name: str) -> np.ndarray:
    """A column of Python objects as floats."""
    floats = np.full(len(column), np.nan)
    for row, value in enumerate(column):
        if isinstance(value, numbers.Real | Decimal | np.bool_):
            floats[row] = value
        elif isinstance(value, numbers.Complex):
            raise _complex(name)
        elif value is not None and type(value).__name__ not in ("NAType", "MaskedConstant"):
            what = "text" if isinstance(value, str | bytes) else f"a {type(value).__name__}"
            raise InputError(
                f"Column {name!r} holds {what} ({value!r} in row {row}), not numbers. Drop the "
                "column, or convert it with pandas.to_numeric."
            )
    return floats


def _complex(name: str) -> InputError:
    return InputError(
        f"Column {name!r} is complex. Pass its real and imaginary parts as two columns."
    )
