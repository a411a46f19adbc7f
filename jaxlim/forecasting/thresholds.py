"""Thresholds in the forms that users give them, set against forecasts."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from jaxlim import _arguments
from jaxlim._jax.control import is_traced, namespace
from jaxlim.data.arrays import is_instance
from jaxlim.data.layout import listed
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.forecasting.matching import other_unit
from jaxlim.forecasting.scores import as_columns


def excess_over(mean: Any, threshold: Any) -> Any:
    """By how much forecasts exceed a threshold, as plain `(time, lead, n)`."""
    if hasattr(mean, "coords"):
        return as_columns(_less(mean, threshold), 2)
    threshold = _broadcast(threshold, mean.shape)
    return namespace(mean, threshold).asarray(mean) - threshold.astype(mean.dtype)


def each_edge(edges: Any) -> list[Any]:
    """The edges of categories, as one threshold each. A dict has a list for each variable."""
    if isinstance(edges, Mapping):
        lists = {name: each_edge(own) for name, own in edges.items()}
        if len({len(own) for own in lists.values()}) != 1:
            raise InputError("Each variable needs the same number of edges.")
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if is_instance(edges, "xarray", "DataArray") and "quantile" in edges.dims:
        return [edge.drop_vars("quantile") for edge in edges.transpose("quantile", ...)]
    several = isinstance(edges, list | tuple) or np.ndim(edges) > 0
    if is_instance(edges, "pandas", "DataFrame"):
        found = [row for _, row in edges.iterrows()]
    else:
        found = list(edges) if several else [edges]
    if not found:
        raise InputError("edges is empty. Give the values between the categories, lowest first.")
    return found


def category_names(edges: list[Any]) -> list[str]:
    """Names such as "-0.5 to 0.5", or where the edges differ by variable, numbers."""
    if is_traced(edges) or any(isinstance(edge, Mapping) or np.ndim(edge) for edge in edges):
        return [f"category {k + 1}" for k in range(len(edges) + 1)]
    texts = [f"{float(edge):.10g}" for edge in edges]
    inner = [f"{low} to {high}" for low, high in pairwise(texts)]
    return [f"below {texts[0]}", *inner, f"above {texts[-1]}"]


def _broadcast(threshold: Any, shape: tuple[int, ...]) -> Any:
    values = _arguments.numbers(threshold, "threshold")
    try:
        return namespace(values).broadcast_to(values, shape)
    except ValueError:
        raise InputError(
            f"A threshold of shape {values.shape} does not suit forecasts of shape {shape}."
        ) from None


def _less(mean: Any, threshold: Any) -> Any:
    """Labelled forecasts less a threshold, which must have their labels if it has any."""
    if is_instance(threshold, "pandas", "Series"):
        threshold = threshold.to_dict()
    if isinstance(threshold, Mapping):
        return _less_by_name(mean, threshold)
    if hasattr(mean, "data_vars"):
        return mean.map(_less, args=(threshold,))
    if not is_instance(threshold, "xarray", "DataArray"):
        return mean - _broadcast(threshold, mean.shape)
    if conflict := other_unit(mean, threshold):
        warn(f"The threshold is {conflict}. Its numbers are used as they are.", DataWarning)
    for dim, size in threshold.sizes.items():
        same = mean.sizes.get(dim) == size
        if same and dim in threshold.indexes:
            same = set(mean.get_index(dim)) == set(threshold.get_index(dim))
        if not same:
            raise InputError(f"The threshold and the forecast differ along {dim!r}.")
    return mean - threshold.reindex_like(mean).variable


def _less_by_name(mean: Any, threshold: Mapping[Any, Any]) -> Any:
    if hasattr(mean, "data_vars"):
        names = list(mean)
    elif "variable" in mean.dims:
        names = mean["variable"].values.tolist()
    else:
        names = [mean.name]
    given = {str(name): value for name, value in threshold.items()}
    if sorted(given) != sorted(map(str, names)):
        raise InputError(
            f"The threshold names {listed(list(given))}, but the data have {listed(names)}."
        )
    if hasattr(mean, "data_vars"):
        return mean.assign({name: _less(mean[name], given[name]) for name in names})
    if "variable" in mean.dims:
        return _less(mean, [given[name] for name in names])
    return _less(mean, given[str(mean.name)])
