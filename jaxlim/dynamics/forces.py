"""The forces that a response is to: a model's own inputs, or patterns that the user gives."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxlim import _arguments
from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim.data.arrays import is_instance
from jaxlim.data.layout import Layout
from jaxlim.encoding.index import index_weights
from jaxlim.encoding.labels import Labels
from jaxlim.errors import InputError
from jaxlim.models.lim import AbstractLIM


class Forces(NamedTuple):
    """What one unit of each force adds to the rate of the model's variables."""

    matrix: Float[Array, "n m"]
    names: tuple[str, ...]
    units: tuple[str, ...]


def forces_of(model: AbstractLIM, labels: Labels, to: Any, original: bool) -> Forces:
    """The model's inputs, or the patterns `to`, which are in the data's variables if `original`."""
    if to is None:
        if model.terms.B is None:
            raise InputError(
                "This model has no inputs to respond to. Give a pattern of force as to=, with an "
                "entry for each variable, or fit it with jaxlim.fit_lim(x, inputs=u)."
            )
        count = model.terms.B.shape[-1]
        if len(labels.input_names) == count:
            return Forces(model.terms.B, labels.input_names, labels.input_units)
        return _numbered(model.terms.B, "u")

    layout = labels.layout(original)
    names = None
    if isinstance(to, Mapping) or hasattr(to, "attrs"):
        patterns = _labelled_patterns(to, layout)
        names = tuple(patterns)
        columns = np.column_stack([_flat(pattern, layout) for pattern in patterns.values()])
    else:
        columns = _plain_columns(to, layout, model.n)
    if original and labels.preprocessing is not None and len(columns) == len(layout.names):
        _arguments.require_concrete(columns, "With preprocessing, to")
        columns = labels.preprocessing.projection @ np.nan_to_num(columns)
    if not is_traced(columns) and not np.isfinite(columns).all():
        raise InputError("to must be finite. Give 0 for a variable that is not forced.")
    forces = _numbered(as_array(columns, model.A.dtype), "force")
    return forces if names is None else forces._replace(names=names)


def _numbered(matrix: Array, stem: str) -> Forces:
    count = matrix.shape[-1]
    return Forces(matrix, tuple(f"{stem}{k}" for k in range(count)), ("",) * count)


def _labelled_patterns(to: Any, layout: Layout) -> dict[str, Any]:
    """Each pattern by name: the columns of a table, or the slices along a dimension to spare."""
    if is_instance(to, "pandas", "DataFrame"):
        return {str(name): to[name] for name in to}
    if is_instance(to, "xarray", "DataArray", "Dataset"):
        own = {dim for field in layout.fields for dim in field.dims} or {"variable"}
        spare = [dim for dim in to.dims if dim not in own]
        if len(spare) == 1 and len(to.dims) > 1:
            slices = enumerate(to[spare[0]].values)
            return {str(name): to.isel({spare[0]: k}, drop=True) for k, name in slices}
    return {"force0": to}


def _flat(pattern: Any, layout: Layout) -> np.ndarray:
    try:
        return index_weights(pattern, layout, np.zeros(len(layout.names), bool))
    except InputError as error:
        raise InputError(f"A pattern in to= is read as the weights of an index. {error}") from None


def _plain_columns(to: Any, layout: Layout, n: int) -> Any:
    """`(columns, m)`, from one or several patterns in the layout, or in the model's variables."""
    values = _arguments.numbers(to, "to")
    size = len(layout.names)
    shapes = [field.shape for field in layout.fields if len(layout.fields) == 1] + [(size,), (n,)]
    values = namespace(values).atleast_1d(values)
    for shape in shapes:
        if shape in (values.shape, values.shape[:-1]) and values.size and values.dtype.kind != "c":
            return values.reshape(int(np.prod(shape)), -1)
    raise InputError(
        f"to must be a real pattern of force of shape {shapes[0]}, or several along a last axis, "
        f"but has shape {values.shape}."
    )
