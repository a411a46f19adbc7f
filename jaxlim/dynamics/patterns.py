"""Patterns and indices, between the model's variables and those of the data."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxlim import _arguments
from jaxlim._jax.control import is_traced
from jaxlim._jax.product import mm
from jaxlim.data.layout import Layout
from jaxlim.encoding.index import index_layout, index_weights
from jaxlim.encoding.labels import Labels


class Index(NamedTuple):
    """An index of the data: its weights on the model's variables, `(n,)`, and its one column."""

    row: Any
    layout: Layout


def index_of(index: Any, labels: Labels, original: bool) -> Index:
    """From weights on the variables of the data, or if not `original` on those of the model."""
    layout = labels.layout(original)
    if not original or labels.preprocessing is None:
        weights = index_weights(index, layout, np.zeros(len(layout.names), bool))
        return Index(weights, index_layout(weights, layout))
    matrix = labels.preprocessing.matrix
    weights = index_weights(index, layout, np.isnan(matrix[:, 0]))
    _arguments.require_concrete(weights, "With preprocessing, index")
    return Index(weights @ np.nan_to_num(matrix), index_layout(weights, layout))


def expanded(matrix: Array, patterns: Array) -> Array:
    """`matrix @ patterns`, for each phase or lead if the patterns have one."""
    return jax.vmap(mm, (None, 0))(matrix, patterns) if patterns.ndim > 2 else mm(matrix, patterns)


def times_transpose(rows: Any, matrix: Any) -> Any:
    """`rows @ matrix.T`. It is taken on the host if it can be, where no length needs a program."""
    if is_traced(rows, matrix):
        return mm(rows, matrix.T)
    return np.asarray(rows) @ np.asarray(matrix).T


def with_positive_peak(vectors: Array) -> Array:
    """Columns, signed so that the largest entry of each is positive."""
    return vectors * jnp.sign(jnp.take_along_axis(vectors, jnp.abs(vectors).argmax(0)[None], 0))
