"""`Prediction`: forecasts in a model's own variables, and their expansion to the user's columns.

A grid has far more columns than the model has variables. So the forecasts are kept small, and are
expanded for the rows and columns that are asked for.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxlim import limits
from jaxlim._jax.control import is_traced, namespace
from jaxlim._jax.product import mm
from jaxlim.encoding.encode import Encoded
from jaxlim.encoding.output import Output
from jaxlim.encoding.rows import ALL
from jaxlim.errors import InputError
from jaxlim.forecasting.already_seen import AlreadySeen
from jaxlim.forecasting.cases import Cases, column_pieces
from jaxlim.forecasting.fit_error import require_known_fit, with_fit_error
from jaxlim.forecasting.forced_record import forced_covariance
from jaxlim.forecasting.horizon import Horizon
from jaxlim.forecasting.missing_rows import can_be_estimated, missing_values
from jaxlim.forecasting.moments import Moments, Reach, forecast_moments
from jaxlim.linalg.dense import safe_sqrt
from jaxlim.statespace.filtering import ModelAndData

EXPANDED_AT_ONCE = 2**22  # values
REMEDY = "Use fewer start times, leads or members."


class Prediction(eqx.Module):
    """Gaussian forecasts of anomalies, from every row of a series.

    Attributes:
        mean: that of the rows that are not seen, in the model's variables.
        spread: the variance in each column `(time, lead, m)`, or the model's covariances.
        climate: the stationary covariance of what is forecast, by the slot in which it ends.
        slots: that slot, for each forecast.
        matrix: the map to the user's columns; None for the identity.
        discarded: the variance that EOFs leave out, at each lead and last in the climate. It is
            NaN on land.
        already_seen: what is added to the forecasts, or masks them.
        data, reach: what the forecasts were made from.
    """

    mean: Float[Any, "time lead n"]
    spread: Any
    climate: Float[Any, "slot n n"]
    slots: Int[np.ndarray, "time #lead"]
    matrix: Float[Any, "m n"] | None
    discarded: Float[Any, "lead+1 m"]
    already_seen: AlreadySeen
    data: ModelAndData
    reach: Reach

    def anomaly(self, rows: slice = ALL, columns: slice = ALL) -> Float[Any, "time lead m"]:
        """The forecasts less the climate."""
        mean = self.mean[rows]
        if self.matrix is None:
            return self.already_seen.completed(mean[..., columns], rows, columns)
        return self.already_seen.completed(_product(mean, self.matrix[columns].T), rows, columns)

    def std(self, anomaly: Any, rows: slice = ALL, columns: slice = ALL) -> Any:
        """The standard deviations of these forecasts. They are NaN where `anomaly` is."""
        spread = self.spread[rows]
        variance = spread[..., columns] if spread.ndim == 3 else self._variances(spread, columns)
        variance = variance + self.discarded[None, :-1, columns]
        std = _root(variance + self.already_seen.unresolved_variance(rows, columns))
        if self.already_seen.seen is None and self.already_seen.reached is None:
            return std
        xp = namespace(anomaly, std)
        return xp.where(xp.isnan(anomaly), np.nan, std)

    def climate_std(self, rows: slice = ALL, columns: slice = ALL) -> Float[Any, "time #lead m"]:
        """The standard deviation of the model's climate, at the time that is forecast."""
        std = _root(self._variances(self.climate, columns) + self.discarded[-1:, columns])
        return namespace(std, self.slots).asarray(std)[self.slots[rows]]

    def cases(self, x: Any, horizon: Horizon, rows: slice = ALL, columns: slice = ALL) -> Cases:
        """The forecasts beside what the anomalies `x` of the whole series went on to do."""
        x = x[:, columns]
        anomaly = self.anomaly(rows, columns)
        return Cases(
            mean=anomaly,
            std=self.std(anomaly, rows, columns),
            outcome=horizon.outcomes(x)[rows],
            start=self._standing(horizon.running_mean(x), columns)[rows, None],
            climate_std=self.climate_std(rows, columns),
        )

    def covariance(self) -> Float[Any, "time lead m m"]:
        """The covariances of the user's columns."""
        count, leads, _ = self.mean.shape
        columns = self.discarded.shape[1]
        size = count * leads * columns**2 * self.mean.dtype.itemsize
        limits.check_bytes(size, "The covariances", "Forecast from fewer times, or use std.")
        covariance = self.spread
        if covariance.ndim == 3:
            covariance = forecast_moments(self.data, self.reach, full=True)[0].spread
        if self.matrix is not None:
            covariance = _product(_product(covariance, self.matrix.T).mT, self.matrix.T)

        xp = namespace(covariance, self.discarded)
        identity = xp.eye(columns, dtype=covariance.dtype)
        left_out = self.discarded[None, :-1] + self.already_seen.unresolved_variance()
        covariance = covariance + left_out[..., None] * identity[None, None]
        absent = xp.isnan(self.std(self.anomaly()))
        return xp.where(absent[..., :, None] | absent[..., None, :], np.nan, covariance)

    def pieces(self) -> list[slice]:
        """The user's columns, in pieces whose forecasts take little memory."""
        count, leads, _ = self.mean.shape
        return list(column_pieces(self.discarded.shape[1], EXPANDED_AT_ONCE // (count * leads)))

    def _standing(self, x: Any, columns: slice) -> Any:
        """`x`, where a mean with a window of its own stands until the next one is due."""
        windows = self.data.sampling.windows
        if not windows:
            return x
        lengths = np.array([window.intervals for window in windows])
        xp = namespace(x, self.matrix)
        if self.matrix is not None:
            lengths = xp.where(xp.abs(self.matrix) > 0, lengths[None, :], 1).max(1)
        rows = xp.arange(len(x))[:, None]
        latest = xp.maximum.accumulate(xp.where(xp.isnan(x), 0, rows), axis=0)
        standing = xp.take_along_axis(xp.asarray(x), latest, axis=0)
        return xp.where(rows - latest < lengths[None, columns], standing, np.nan)

    def _variances(self, covariance: Any, columns: slice) -> Any:
        """From the model's covariances, on the last two axes, to the variances of some columns."""
        if self.matrix is None:
            return namespace(covariance).diagonal(covariance, axis1=-2, axis2=-1)[..., columns]
        matrix = self.matrix[columns]
        flat = covariance.reshape(*covariance.shape[:-2], -1)
        variances = []
        for piece in column_pieces(len(matrix), EXPANDED_AT_ONCE // flat.shape[-1]):
            products = matrix[piece, :, None] * matrix[piece, None, :]
            variances.append(_product(flat, products.reshape(len(products), -1).T))
        return namespace(variances).concatenate(variances, axis=-1)


def make_prediction(
    fit: Any, encoded: Encoded, horizon: Horizon, fit_error: bool = False, wanted: slice = ALL
) -> Prediction:
    """The forecasts from every row of a series. Only those `wanted` get the error of the fit."""
    data = encoded.data
    n = data.model.n
    expansion = encoded.output.expansion
    matrix = None if expansion is None else _readable(expansion.matrix)
    fills_missing = can_be_estimated(data, horizon)
    large_grid = matrix is not None and len(matrix) > n * n  # its variances outnumber covariances
    full = bool(fit_error) or fills_missing or large_grid
    if fit_error:
        require_known_fit(fit, data)
    _check_size(data, horizon, n * n if full else len(encoded.output.layout.names))

    reach = reach_of(encoded, horizon)
    found, tables = forecast_moments(data, reach, None if full else matrix, full=full)
    if not is_traced(found) and not np.isfinite(found.spread).all():
        raise InputError("There is no forecast: Q leaves a direction that no noise ever reaches.")
    if fills_missing:
        missing = missing_values(data, tables, horizon)
        found = Moments(found.mean + missing.mean, found.spread + missing.covariance, found.now)
    climate = _readable(tables.climate)
    if data.inputs is not None:
        climate = climate + forced_covariance(fit, encoded, horizon)[None]
    spread = found.spread
    if fit_error:
        spread = with_fit_error(fit, encoded, horizon, reach, tables.sampled, found, wanted)
    return Prediction(
        mean=found.mean,
        spread=spread,
        climate=climate,
        slots=_outcome_slots(encoded, horizon),
        matrix=matrix,
        discarded=discarded_variance(encoded.output, horizon),
        already_seen=AlreadySeen.of(encoded, horizon, fills_missing),
        data=data,
        reach=reach,
    )


def reach_of(encoded: Encoded, horizon: Horizon) -> Reach:
    """The way from each row to the leads."""
    dtype = encoded.data.x.dtype
    has_offsets = bool(encoded.data.model.terms.values())  # inputs or quadratic terms
    stepped = horizon.over > 1 or has_offsets
    weights = horizon.weights().astype(dtype) if stepped else None
    if horizon.over == 1:
        return Reach(encoded.rows.plan(horizon.leads), weights)
    one_mean = replace(horizon, leads=horizon.leads[:1], steps=np.array([horizon.over]))
    return Reach(None, weights, one_mean.weights().astype(dtype))


def discarded_variance(output: Output, horizon: Horizon) -> Float[np.ndarray, "lead+1 m"]:
    """What EOFs leave out of the unseen rows at each lead, and last out of a whole mean."""
    counts = np.append(horizon.unseen, horizon.over)
    variance = np.zeros((len(counts), len(output.layout.names)))
    if horizon.over == 1 and output.pipeline is not None and output.expansion is not None:
        variance += np.asarray(output.expansion.discarded)[None, :]
    elif horizon.over > 1 and (discarded := output.discarded()) is not None:
        # The sum of c rows of a component with the memory r has the variance Σ (c - |l|) r^|l|,
        # over the lags l from -c to c. The rest has no memory.
        lags = np.arange(horizon.over)
        pairs = np.maximum(counts[:, None] - lags[None, :], 0) * np.where(lags > 0, 2, 1)
        sums = pairs @ discarded.memory[None, :] ** lags[:, None]
        variance += sums @ discarded.factor**2 + counts[:, None] * discarded.rest[None, :]
    return output.mask(variance / horizon.over**2).astype(output.rows.fitted.dtype)


def _outcome_slots(encoded: Encoded, horizon: Horizon) -> np.ndarray:
    """The place in the cycle of the row at each lead after each time, `(time, lead or 1)`."""
    data = encoded.data
    if data.model.period is None:
        return np.zeros((len(data.x), 1), np.int32)
    turns = encoded.rows.turns[:, None] + horizon.leads[None, :] / data.model.period
    return data.sampling.slots_of(turns)


def _check_size(data: ModelAndData, horizon: Horizon, spread: int) -> None:
    """Refuse forecasts that would not fit in memory, with so many values in the spread of each."""
    count, n = data.x.shape
    size = (count * (n + spread) + 16 * n * n) * len(horizon.leads)
    if horizon.steps is not None:
        size += (count * n + len(horizon.leads)) * horizon.longest
    limits.check_bytes(size * data.x.dtype.itemsize, "The forecasts", REMEDY)


def check_output(encoded: Encoded, horizon: Horizon, copies: int) -> None:
    """Refuse so many `(time, lead, m)` arrays, if they would not fit in memory."""
    x = encoded.data.x
    size = copies * len(x) * len(horizon.leads) * len(encoded.output.layout.names)
    limits.check_bytes(size * x.dtype.itemsize, "The forecasts", REMEDY)


def _readable(array: Any) -> Any:
    return array if is_traced(array) else np.asarray(array)


def _product(values: Any, matrix: Any) -> Any:
    """`values @ matrix`, as one product."""
    table = values.reshape(-1, values.shape[-1])
    if is_traced(table, matrix):
        product = mm(jnp.asarray(table), jnp.asarray(matrix))
    else:
        product = np.asarray(table) @ np.asarray(matrix)
    return product.reshape(*values.shape[:-1], -1)


def _root(variance: Any) -> Any:
    if is_traced(variance):
        return jnp.where(jnp.isnan(variance), np.nan, safe_sqrt(variance))
    return np.sqrt(np.maximum(variance, 0))
