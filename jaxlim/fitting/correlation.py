"""`correlation`: the observed lagged covariance."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlim import _arguments, limits
from jaxlim.data import checks
from jaxlim.encoding.training import read_training
from jaxlim.errors import InputError
from jaxlim.fitting.records import unchecked_record


def correlation(x: Any, max_lag: int, *, centre: bool = True) -> Float[Array, "max_lag+1 n n"]:
    """The paper's `K_obs[k] = Σₜ x[t + k] x[t]ᵀ / (time - k)`, for `k` in `0..max_lag` samples.

    The mean is removed first, unless `centre` is false. With gaps or several runs, every lag is
    averaged over the same `t`: those with `max_lag` unbroken rows after them.

    Returns:
        `K_obs`, shape `(max_lag + 1, n, n)`, in the units of the data.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> K = jl.correlation(x, max_lag=1)
        >>> round(float(K[1, 0, 0] / K[0, 0, 0]), 1)  # exp(-0.5)
        0.6
    """
    max_lag = _arguments.whole(max_lag, "max_lag", 0)
    limits.check_lags(max_lag)
    training = read_training(x, None)
    longest = max(map(len, training.runs))
    if max_lag >= longest:
        raise InputError(f"Too few samples: max_lag = {max_lag} needs more than these {longest}.")
    limits.check_bytes(64 * max_lag * training.n**2, "The correlations", "Ask for fewer lags.")
    if training.survey is not None and training.survey.infinite:
        raise checks.infinity_error(*training.survey.infinite, training.labels.names)
    summary = unchecked_record(training, 1, centre).summary(max_lag)
    if not training.traced and np.isnan(summary.K).any():
        raise InputError(
            f"No {max_lag + 1} rows in a row are free of gaps. Ask for fewer lags, or drop a "
            "column that is all NaN."
        )
    return jnp.asarray(summary.K * (summary.scale[:, None] * summary.scale[None, :])[None])
