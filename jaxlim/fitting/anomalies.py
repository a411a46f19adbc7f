"""A fit beside its own record, for the steps that run the Kalman filter after the linear fit."""

from typing import Any

import numpy as np

from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim._jax.lengths import bucket, pad_rows
from jaxlim._jax.product import mm
from jaxlim.fitting.cells import Cells
from jaxlim.fitting.cycle import mean_turns
from jaxlim.fitting.result import Fit
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statistics.cycle import interpolation_weights


def own_model_and_data(fit: Fit, cells: Cells) -> ModelAndData:
    """The model with the anomalies that it was fitted to, padded with rows that are missing."""
    sampling = fit.settings.sampling
    dtype = fit.model.A.dtype
    xp = namespace(cells.x, fit.mean)
    mean: Any = xp.asarray(fit.mean).reshape(-1, fit.model.n)
    if cells.origin is not None:
        mean = mean - cells.origin[None, :]
    slots = np.zeros(len(cells.x), np.int32)
    if fit.period:
        turns = np.array(fit.turns)
        weights: Any = interpolation_weights(mean_turns(sampling, turns), len(mean)).astype(dtype)
        mean = mm(weights, mean) if is_traced(mean) else weights @ mean
        slots = sampling.slots_of(turns)

    size = bucket(len(cells.x), fine=True)
    inputs = fit.inputs
    if inputs is not None:
        inputs = namespace(inputs).asarray(inputs)[np.minimum(np.arange(size), len(inputs) - 1)]
    return ModelAndData(
        fit.model,
        as_array(pad_rows(cells.x - mean, size, np.nan), dtype),
        as_array(fit.dt, dtype),
        fit.measurement_noise,
        pad_rows(slots, size),
        sampling,
        inputs=inputs,
        last=pad_rows(cells.last, size),
    )
