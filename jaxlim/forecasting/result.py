"""`Forecast`: a mean and a spread, and the chances that follow from them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxlim import limits
from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim._result import AbstractResult
from jaxlim.encoding.output import refilled
from jaxlim.errors import InputError
from jaxlim.forecasting import probabilities
from jaxlim.forecasting.prediction import Prediction
from jaxlim.forecasting.scores import as_columns
from jaxlim.forecasting.thresholds import category_names, each_edge, excess_over

TERCILES = ("below", "near", "above")


class Forecast(AbstractResult):
    """A Gaussian forecast from every time of a series.

    Attributes:
        mean: `(time, lead, n)`. For labelled data it is in xarray, with a `valid_time` where the
            times are known.
        std: the standard deviation, likewise. It includes the variance of any discarded EOFs.
        leads: in the unit of `dt`, in the order given.

    Examples:
        >>> found = jl.forecast(jl.WhiteLIM([[-0.5]], [[1.0]]), [2.0, 1.0], [1, 2], dt=1)
        >>> found.std.shape, found.terciles.shape, found.categories([-1, 0, 1]).shape
        ((2, 2, 1), (2, 2, 3, 1), (2, 2, 4, 1))
        >>> print(f"{found.exceedance(0.0)[-1, 0, 0]:.2f} {found.signal_to_noise[-1, 0, 0]:.2f}")
        0.71 0.54
    """

    mean: Any
    std: Any
    leads: Array
    _prediction: Prediction = eqx.field(repr=False)

    @property
    def covariance(self) -> Array:
        """The covariance, a plain `(time, lead, n, n)` array. It is computed when asked for."""
        return as_array(self._prediction.covariance())

    @property
    def terciles(self) -> Any:
        """The chances of an outcome below, near and above normal, `(time, lead, 3, n)`.

        Each is a third of the model's own climate at that time of the cycle, about a mean that
        includes any trend that the preprocessing removed.
        """
        std = plain(self.std)
        limits.check_bytes(6 * std.size * std.dtype.itemsize, "The terciles", "Use fewer times.")
        anomaly = self._prediction.anomaly()
        chances = probabilities.terciles(anomaly, std, self._prediction.climate_std())
        return like(self.mean, chances, "tercile", TERCILES)

    @property
    def signal_to_noise(self) -> Any:
        """`S`, the size of the forecast anomaly over `std`, `(time, lead, n)`.

        Forecasts with this ratio are expected to have the correlation `S / √(1 + S²)`.
        """
        ratio = probabilities.signal_to_noise(self._prediction.anomaly(), plain(self.std))
        return like(self.mean, ratio)

    def exceedance(self, threshold: Any) -> Any:
        """The chance of a value above `threshold`, which is in the units of the data.

        Args:
            threshold: one number, or an array that broadcasts against `mean`. For labelled data
                it may be in xarray, or a dict with an entry for each variable or field.

        Returns:
            The chances, shaped and labelled like `mean`.
        """
        return chance_above(self.mean, self.std, threshold)

    def categories(self, edges: Any, names: Sequence[str] | None = None) -> Any:
        """The chances of the categories between fixed `edges`, which are in the units of the data.

        Args:
            edges: rising thresholds, each in any form that `exceedance` takes. For labelled data
                it may be a dict with the edges of each variable.
            names: labels for the categories, lowest first. By default they give the edges.

        Returns:
            The chances, `(time, lead, edges + 1, n)`, with the lowest category first. For labelled
            data that dimension is `category`.
        """
        return chances_between(self.mean, self.std, edges, names)


def chance_above(mean: Any, std: Any, threshold: Any) -> Any:
    """`Forecast.exceedance`, for any Gaussian forecasts."""
    std = plain(std)
    return like(mean, probabilities.exceedance(excess_over(mean, threshold).astype(std.dtype), std))


def chances_between(mean: Any, std: Any, edges: Any, names: Sequence[str] | None) -> Any:
    """`Forecast.categories`, for any Gaussian forecasts."""
    std = plain(std)
    edges = each_edge(edges)
    names = category_names(edges) if names is None else names
    if isinstance(names, str) or len(names) != len(edges) + 1:
        raise InputError(f"{len(edges)} edges make {len(edges) + 1} categories: name each of them.")
    size = 3 * len(names) * std.size * std.dtype.itemsize
    limits.check_bytes(size, "The chances", "Use fewer times or edges.")

    excesses = [excess_over(mean, edge).astype(std.dtype) for edge in edges]
    if not is_traced(excesses) and any((low < high).any() for low, high in pairwise(excesses)):
        raise InputError("The edges of the categories must rise. Give the lowest first.")
    lowest = np.full(std.shape, np.inf, std.dtype)
    bounds = pairwise([lowest, *excesses, -lowest])
    chances = [probabilities.between(lower, upper, std) for lower, upper in bounds]
    return like(mean, namespace(chances).stack(chances, axis=2), "category", names)


def plain(values: Any) -> Any:
    """Forecasts as `(time, lead, n)`, without any labels."""
    return values if is_traced(values) else as_columns(values, 2)


def like(mean: Any, numbers: Any, dim: str = "", names: Sequence[str] = ()) -> Any:
    """Pure numbers in the form of `mean`: `(time, lead, n)`, or with a `dim` after the lead."""
    if not hasattr(mean, "coords"):
        return as_array(numbers)
    form = mean.drop_vars("units", errors="ignore").drop_attrs(deep=False)
    if hasattr(form, "data_vars"):  # whose units are in the attributes of each field
        form = form.assign({name: field.drop_attrs(deep=False) for name, field in form.items()})
    if dim:
        form = form.expand_dims({dim: list(names)}, axis=2)
    return refilled(form, numbers)
