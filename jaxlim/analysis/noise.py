"""A test of white against colored noise."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxlim._control import is_traced
from jaxlim.estimators.likelihood import Parameters, first_guess, maximise
from jaxlim.estimators.pipeline import likelihood_status
from jaxlim.estimators.problem import Known, Settings
from jaxlim.estimators.search import Data, search
from jaxlim.estimators.status import Status
from jaxlim.linalg.dense import Scalar
from jaxlim.statistics.record import Summary
from jaxlim.statistics.sums import Grams


class NoiseComparison(eqx.Module):
    """The result of `compare_noise`.

    Attributes:
        statistic: twice the log of the ratio of the two maximum likelihoods.
        p_value: the chance of so large a statistic under white noise. `tau = 0` is a boundary,
            so the statistic is then zero half the time, and else chi-squared with one degree.
        colored: whether `p_value` is below the level.
        tau: that of the colored model.
        status: a `Status`, for the two fits together.
    """

    statistic: Scalar
    p_value: Scalar
    colored: Bool[Array, ""]
    tau: Scalar
    status: Array

    @property
    def ok(self) -> Bool[Array, ""]:
        """Whether both fits converged."""
        return self.status == int(Status.OK)

    @property
    def preferred(self) -> Any:
        """`"white"` or `"colored"`. For a batch, an array of them."""
        names = np.where(self.colored, "colored", "white")
        return names if names.ndim else str(names)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.colored):
            return eqx.tree_pformat(self)
        return (
            f"{self.preferred} noise is preferred: likelihood ratio statistic "
            f"{self.statistic:.4g}, p = {self.p_value:.3g}, tau = {self.tau:.4g}"
        )


@jax.jit
def likelihood_ratio(summary: Summary, grams: Grams, dt: Any, level: Any) -> NoiseComparison:
    """Maximise both likelihoods on the same Gram matrices, and compare them."""
    K, known = lax.stop_gradient(summary.K), Known()
    moments = search(Data(K, jnp.ones_like(K[0]), known), Settings("lags", len(K) - 1))
    guess, fixed = Parameters(*moments[:4]), lax.stop_gradient(grams)
    colored = maximise(first_guess(guess, fixed, known, False), grams, known)
    white = maximise(first_guess(guess._replace(tau=None), fixed, known, False), grams, known)
    gain = colored.log_likelihood - white.log_likelihood
    statistic = jnp.maximum(2 * grams.counts.sum() * gain, 0)
    positive = statistic > 0
    tail = jax.scipy.special.ndtr(-jnp.sqrt(jnp.where(positive, statistic, 1)))
    p_value = jnp.where(positive, tail, 1 + statistic)  # 1 at the boundary; NaN stays NaN
    status = likelihood_status(gain, colored.converged & white.converged, grams)
    return NoiseComparison(statistic, p_value, p_value < level, colored.parameters.tau * dt, status)
