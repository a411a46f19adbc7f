"""The measurement noise that a filter needs, to be stable on running means.

A running mean removes whole frequencies. The Kalman filter knows that, and so amplifies without
bound whatever a real record still has at them: its rounding, or a cycle that was subtracted later.
The likelihood, which looks back only a few samples, hardly sees so little noise.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.compile import program
from jaxlim.fitting.anomalies import own_model_and_data
from jaxlim.fitting.cells import Cells
from jaxlim.fitting.result import Fit
from jaxlim.linalg.dense import Scalar
from jaxlim.statespace.filtering import FilteredRow, ModelAndData

SHARES = np.r_[0, np.logspace(-6, 0, 13)]  # of the mean square of a step, that are tried


def allow_for_rounding(fit: Fit, cells: Cells) -> Fit:
    """A single fit to running means, with the measurement noise that keeps its forecasts stable."""
    added = _rounding_variance(own_model_and_data(fit, cells))
    variance = np.asarray(fit.measurement_noise) + np.asarray(added)
    return replace(fit, measurement_noise=jax.device_put(variance))


@program
def _rounding_variance(data: ModelAndData) -> Float[Array, " n"]:
    """The variance to add to the measurement noise, for the filter to forecast these data best.

    It is zero unless that passes Schwarz's criterion.
    """
    size = jnp.nan_to_num(jnp.nanmean(jnp.square(jnp.diff(data.x, axis=0)), axis=0))
    size = jnp.where(data.sampling.overlapping(), size, 0)
    sampled = data.sampled()
    shares = jnp.asarray(SHARES, data.x.dtype)
    count = (~jnp.isnan(data.x)).any(1).sum(dtype=data.x.dtype)

    def deviance(belief: FilteredRow) -> Scalar:
        variance = jnp.diagonal(belief.innovation_covariance)
        seen = ~jnp.isnan(belief.innovation)
        return jnp.where(seen, jnp.log(variance) + belief.innovation**2 / variance, 0).sum()

    def with_share(share: Scalar) -> Scalar:
        noisy = replace(data, measurement_variance=data.measurement_variance + share * size)
        return noisy.filter(sampled, deviance).sum()

    scores = lax.map(with_share, shares) + jnp.where(shares > 0, jnp.log(count), 0)
    return shares[jnp.where(jnp.isfinite(scores), scores, jnp.inf).argmin()] * size
