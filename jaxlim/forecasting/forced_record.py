"""What the inputs of a fitted record did to it, which is part of a forced model's climate."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxlim._jax.control import namespace
from jaxlim._jax.product import mm
from jaxlim.encoding.encode import Encoded
from jaxlim.forecasting.horizon import Horizon
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.forced import forced_rows


def forced_record(fit: Any, data: ModelAndData) -> Float[Any, "time n"]:
    """The anomalies that the inputs alone give, over the fitted record.

    A bare model has no such record, so that of `data` stands in for it.
    """
    if getattr(fit, "inputs", None) is not None:
        count = len(fit.inputs)
        slots = data.sampling.slots_of(np.array(fit.turns or np.zeros(count)))
        x: Any = np.zeros((count, data.model.n), data.x.dtype)
        data = replace(data, x=x, slots=slots, inputs=fit.inputs, start="history")
    return forced_rows(data)


def forced_covariance(fit: Any, encoded: Encoded, horizon: Horizon) -> Float[Any, "n n"]:
    """What the inputs add to the covariance of the climate, for the means that are forecast."""
    means = forced_record(fit, encoded.data)
    means = horizon.running_mean(namespace(means).asarray(means))
    held = _cells_held(fit)
    xp = namespace(means, held)
    used = ~xp.isnan(means).any(1)
    if held is not None:
        used = used & xp.asarray(held).reshape(len(used), -1).any(1)
    means = xp.where(used[:, None], means, 0)
    products = means.T @ means if xp is np else mm(means.T, means)
    return products / xp.maximum(used.sum(), 1).astype(means.dtype)


def _cells_held(fit: Any) -> Any:
    """Which rows or cells of the fitted record held data. None if all did, or there is none."""
    if getattr(fit, "inputs", None) is None:
        return None
    return fit.present if fit.seen is None else fit.seen
