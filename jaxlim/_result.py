"""The base of results that have no table of their own."""

from dataclasses import fields
from textwrap import indent
from typing import Any

import equinox as eqx
import numpy as np

from jaxlim._jax.control import is_traced

SHOWN = 40  # values: a larger array prints as its shape


class AbstractResult(eqx.Module):
    """A result that prints its values, where Equinox would print only their shapes."""

    def __repr__(self) -> str:
        if is_traced(self):
            return eqx.tree_pformat(self)
        values = ((field.name, getattr(self, field.name)) for field in fields(self) if field.repr)
        lines = [f"{name}: {_shown(value)}" for name, value in values if _is_set(value)]
        return "\n".join([type(self).__name__, indent("\n".join(lines), "  ")])


def _is_set(value: Any) -> bool:
    return bool(value) if isinstance(value, str) else value is not None


def _shown(value: Any) -> str:
    if hasattr(value, "data_vars"):
        return f"fields {', '.join(map(str, value.data_vars))}"
    if not hasattr(value, "shape"):
        return str(value)
    if value.size > SHOWN:
        return f"shape {value.shape}"
    number: Any = dict.fromkeys(("float_kind", "complex_kind"), "{:.4g}".format)
    text = np.array2string(np.asarray(value), formatter=number)
    return "\n" + indent(text, "  ") if "\n" in text else text
