"""What a record shows of the free part of a system: its anomalies, and their lagged covariance."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxlim._jax.control import is_traced, namespace
from jaxlim.fitting.correlation import correlation
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.forced import forced_rows


def free_anomalies(data: ModelAndData) -> Any:
    """The anomalies, less the part that any inputs force: `(time, n)`."""
    if data.inputs is None:
        return data.x
    forced = forced_rows(data)
    xp = namespace(data.x, forced)
    return xp.asarray(data.x) - xp.asarray(forced)


def has_partial_rows(x: Any) -> bool:
    """Whether some row is known to lack a value, but not all of them."""
    if is_traced(x):
        return False
    missing = np.isnan(x)
    return bool((missing.any(1) & ~missing.all(1)).any())


def lagged_covariance(x: Any, lags: int) -> Any:
    """`K` at lags `0..lags`, as `jaxlim.correlation` gives it.

    Where single cells are missing, each entry is the mean over all the pairs that it has, and NaN
    if it has none.
    """
    return _by_pairs(np.asarray(x), lags) if has_partial_rows(x) else correlation(x, lags)


def _by_pairs(x: Float[np.ndarray, "time n"], lags: int) -> Float[np.ndarray, "lag n n"]:
    seen = (~np.isnan(x)).astype(float)
    with np.errstate(invalid="ignore"):
        z = np.nan_to_num(x - np.nansum(x, axis=0, dtype=float) / seen.sum(0))
        ends = (max(len(x) - lag, 0) for lag in range(lags + 1))
        K = [(z[k:].T @ z[:end]) / (seen[k:].T @ seen[:end]) for k, end in enumerate(ends)]
    return np.array(K, x.dtype)
