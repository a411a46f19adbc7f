"""`compare_noise`: a test of white against colored noise."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxlim import _arguments
from jaxlim._jax.compile import program
from jaxlim._jax.control import any_member, is_traced
from jaxlim.data import checks
from jaxlim.encoding.arguments import require_dt
from jaxlim.encoding.averaging import sampling_of, warn_if_averaging_explains
from jaxlim.encoding.training import read_training
from jaxlim.errors import FitWarning, NyquistError, warn
from jaxlim.fitting.cells import Cells, needs_exact
from jaxlim.fitting.likelihood.choice import color_test
from jaxlim.fitting.likelihood.estimate import estimate_record
from jaxlim.fitting.likelihood.maximum import Maximum, likelihood_status
from jaxlim.fitting.likelihood.searches import maximise_each
from jaxlim.fitting.moments.estimate import starts_from_moments
from jaxlim.fitting.options import DEFAULT_WINDOW, lim_options
from jaxlim.fitting.run import prepare_record
from jaxlim.fitting.screening import Screen, screen_grams
from jaxlim.fitting.settings import Estimate, Settings
from jaxlim.fitting.status import Status, code
from jaxlim.linalg.dense import Scalar
from jaxlim.models.colored import ColoredLIM
from jaxlim.statespace.sampling import Sampling
from jaxlim.statistics.record import Record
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


def compare_noise(
    x: Any,
    dt: Any = None,
    *,
    level: float = 0.01,
    preprocess: Any = None,
    averaged: Any = None,
) -> NoiseComparison:
    """Is the noise colored at all? A likelihood-ratio test of `tau = 0` against `tau > 0`.

    Averaging also makes noise look colored, so give `averaged` if the samples are means.
    Measurement noise hides color.

    Args:
        x, dt, preprocess: as for `fit_lim`.
        level: the chance of calling white noise colored.
        averaged: the length of time of which each sample of `x` is a mean, which a `RunningMean`
            step widens, in any form that `fit_lim` takes.
            By default nothing is inferred: the samples are taken for snapshots, with
            a warning if they look like means and averaging could explain the color.

    Returns:
        A `NoiseComparison`, with the verdict, its p-value and `tau`.

    Examples:
        >>> truth = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(truth, jax.random.key(1), dt=1, duration=999, averaged=1)
        >>> jl.compare_noise(x, dt=1, averaged=1).preferred
        'white'
    """
    level = _arguments.fraction(level, "level")
    training = read_training(x, dt, preprocess, partial_rows=True)
    dt = require_dt(training.dt)
    sampling = Sampling() if averaged is None else sampling_of(training, averaged)[0]
    settings, _ = lim_options(training.n, sampling, None, noise="colored", shrink=False)
    # As deep as the likelihood of fit_colored, so that the two agree and share a program.
    depth = max(settings.depth, Settings.depth)
    settings = replace(settings, depth=depth, window=max(depth, DEFAULT_WINDOW))
    record, cells, roughness = prepare_record(training, settings)
    result = _compare_noise(record, cells, dt, level, settings)
    if roughness is not None and not is_traced(result):
        if int(result.status) == Status.NYQUIST:
            raise NyquistError(Status.NYQUIST.message)
        samples = sum(map(len, training.runs))
        checks.warn_if_drifting(roughness, training.labels.names, np.inf, samples)
        if not result.ok:
            warn(Status(int(result.status)).message, FitWarning)
        elif result.colored and averaged is None:
            warn_if_averaging_explains(training, float(result.tau))
    return result


def _compare_noise(
    record: Record | None, cells: Cells | None, dt: Any, level: Any, settings: Settings
) -> NoiseComparison:
    """Maximise both likelihoods on the same record, and compare them."""

    def as_fit_lim(cells: Cells | None) -> NoiseComparison:
        found = estimate_record(record, cells, None, (), settings, unshrunk=False)
        return _verdict_of_estimate(found.estimate, dt, level)

    def from_moments() -> NoiseComparison:
        assert record is not None
        problem, starts = starts_from_moments(record, settings)
        white, colored = maximise_each(starts, problem)
        return _verdict(white, colored, problem.record, screen_grams(problem.record), dt, level)  # type: ignore[arg-type]

    # The moment methods, whose programs fit_colored shares, know nothing of means or missing cells.
    if settings.sampling.intervals or (cells is not None and cells.exact):
        return as_fit_lim(cells)
    if cells is None or cells.exact is False:
        return from_moments()
    exact = replace(cells, exact=True)
    return lax.cond(any_member(needs_exact(cells.seen)), lambda: as_fit_lim(exact), from_moments)


@program
def _verdict_of_estimate(estimate: Estimate, dt: Any, level: Any) -> NoiseComparison:
    assert estimate.choice is not None
    p_value = estimate.choice.color_p_value
    tau = estimate.model.values()["tau"]
    unresolved = estimate.status == int(Status.TAU_UNRESOLVED)
    status = jnp.where(unresolved, code(Status.OK), estimate.status)
    statistic = estimate.choice.color_statistic
    return NoiseComparison(
        statistic, p_value, p_value < level, tau * jnp.asarray(dt, tau.dtype), status
    )


@program
def _verdict(
    white: Maximum, colored: Maximum, grams: Grams, screen: Screen, dt: Any, level: Any
) -> NoiseComparison:
    statistic, p_value = color_test(white, colored, grams.counts.sum())
    gain = colored.log_likelihood - white.log_likelihood
    status = likelihood_status(gain, colored.converged & white.converged, screen)
    tau = ColoredLIM.unchecked(**colored.parameters.model.values()).canonical().tau
    return NoiseComparison(
        statistic, p_value, p_value < level, tau * jnp.asarray(dt, tau.dtype), status
    )
