"""What the error of a fit adds to the covariance of its forecasts.

To first order a fit is a regression of each row's innovation on a few terms: the row before, the
seasons, any inputs. An error in a coefficient therefore acts as a small false innovation at every
step of a forecast. Draws of those errors are carried to each lead by the model's own steps.
Three things are added to the covariance:

1. The covariance of the forecast over the draws. It grows for an unusual start.
2. Its mean over the fitted record. The fit has absorbed just so much of that record's noise, and
   so underrates the noise by as much. This is Akaike's final prediction error, at every lead.
3. A share of the covariance itself, since a variance is an estimate too, as in Student's t.

Where one variable's trend is less sure than the record's, its further error joins the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.compile import program
from jaxlim._jax.control import as_array, is_traced, take
from jaxlim.encoding.encode import Encoded
from jaxlim.encoding.fitted import require_own_inputs
from jaxlim.errors import FitWarning, InputError, warn
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.baseline_errors import FurtherError, baseline_errors
from jaxlim.forecasting.cases import column_pieces
from jaxlim.forecasting.horizon import Horizon
from jaxlim.forecasting.moments import Moments, Reach, forecast_moments, without_rows
from jaxlim.forecasting.posterior import Posterior, root_of
from jaxlim.forecasting.regressors import Regressors, regressors_of, seen_cells
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.kalman import Gaussian, Observation, condition
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import SampledSystem, over_phases
from jaxlim.statespace.system import Transition

SETTLING = 64  # rows, after which the filter's gains are taken as steady
TYPICAL_STARTS = 240  # that stand for the fitted record
SEASONS = 12  # parts of a cycle, each of which has its own share of those
LONG_RUN = 1024  # rows, over which innovations add up at most
AT_ONCE = 2**19  # values of the states under all draws


def require_known_fit(fit: Any, data: ModelAndData) -> None:
    """Refuse what has no error of the fit to add, and warn where that error is understated."""
    if not isinstance(fit, Fit):
        raise InputError(
            "fit_error=True needs a Fit. A bare model does not say what record it was fitted to."
        )
    require_own_inputs(fit)
    if is_traced(fit, data):
        raise InputError("fit_error=True needs values, so it cannot run under jit, vmap or grad.")
    efficient = fit.method == "likelihood" or (fit.method == "white" and fit.settings.window == 1)
    if not efficient:
        warn(
            "fit_error=True adds the error of the best possible estimator. This fit was made from "
            "a few lagged moments and errs more, so its spread stays too narrow. Use fit_lim.",
            FitWarning,
        )


def with_fit_error(
    fit: Fit,
    encoded: Encoded,
    horizon: Horizon,
    reach: Reach,
    sampled: SampledSystem,
    found: Moments,
    rows: slice,
) -> Float[np.ndarray, "time lead n n"]:
    """The covariances of the forecasts `found`, widened for the starts in `rows`."""
    data = encoded.data
    steady = Steady.of(data, sampled)
    baselines = baseline_errors(fit, seen_cells(fit), encoded.series, horizon.longest)
    record, series = regressors_of(fit, encoded, horizon.longest, baselines)
    posterior = Posterior.of(fit, record, steady.known.mean(0))
    errors = Errors(steady, posterior, horizon.weights(), data.sampling)

    starts = np.arange(len(data.x))[rows]
    own = errors.covariance(series, starts, found.now[rows])
    if baselines.further:
        sizes = errors.long_run_std()
        own += _further_covariance(baselines.further, sizes, data, horizon, reach)[rows]
    usual = errors.usual_covariance(record)[_season(series.turns[starts])]
    growth = errors.variance_growth(posterior.counts, posterior.other_parameters)

    covariance = np.array(found.spread)
    widening = (growth[:, :, None] * growth[:, None, :]) ** 0.5
    covariance[rows] = (covariance[rows] + own + usual) * widening[None]
    return covariance


def _further_covariance(
    further: Sequence[FurtherError],
    sizes: np.ndarray,
    data: ModelAndData,
    horizon: Horizon,
    reach: Reach,
) -> Float[np.ndarray, "time lead n n"]:
    """What errors in the baselines of single variables give to the forecasts.

    Such an error shifts the outcome. It shifts the anomalies that were seen too, and the forecast
    follows those in part. So the filter is run on them.
    """
    x = np.asarray(data.x)
    starts = np.arange(len(x))[:, None]
    passed = (horizon.over - horizon.unseen)[None, :]  # the rows of each mean up to its start

    def forecast(anomalies: np.ndarray) -> np.ndarray:
        moved = replace(data, x=as_array(anomalies, x.dtype))
        return np.asarray(forecast_moments(moved, reach, full=True)[0].mean, float)

    plain = forecast(x)
    covariance = np.zeros((*plain.shape, x.shape[1]))
    for variable, function in further:
        error = sizes[variable] * function
        shift = np.zeros(x.shape)
        shift[:, variable] = error[: len(x)]
        miss = np.nan_to_num(plain - forecast(x + shift))
        ahead = np.lib.stride_tricks.sliding_window_view(error, horizon.longest + 1)
        miss[..., variable] += ahead @ horizon.weights().T

        # A value that a mean lacks from its past is estimated, and so has the error as well.
        sums = np.append(0, np.cumsum(error[: len(x)] * np.isnan(x[:, variable]))) / horizon.over
        miss[..., variable] += sums[starts + 1] - sums[np.maximum(starts + 1 - passed, 0)]
        covariance += miss[..., :, None] * miss[..., None, :]
    return covariance


def _season(turns: np.ndarray) -> np.ndarray:
    return np.floor(turns * SEASONS + 1e-6).astype(int) % SEASONS


class Steady(NamedTuple):
    """A model in the form of its innovations, once the filter has settled. All is by slot.

    Attributes:
        propagator: the step of the state to the next row.
        gain: what an innovation adds to the state, for each of its standard deviations.
        std: those standard deviations, in the units of the state.
        correlation: that of the innovations, over all slots.
        known: the covariance of the filtered row, in the units of the data.
        scale: the units of the state.
    """

    propagator: Float[np.ndarray, "slot d d"]
    gain: Float[np.ndarray, "slot d n"]
    std: Float[np.ndarray, "slot n"]
    correlation: Float[np.ndarray, "n n"]
    known: Float[np.ndarray, "slot n n"]
    scale: Float[np.ndarray, " n"]

    @classmethod
    def of(cls, data: ModelAndData, sampled: SampledSystem) -> "Steady":
        """For the model of `data`, whose steps are `sampled`."""
        arrays = _settled(without_rows(data), sampled), sampled
        (gain, spread, left), sampled = jax.tree.map(lambda a: np.asarray(a, float), arrays)
        std = np.sqrt(np.diagonal(spread, axis1=1, axis2=2))
        correlation = (spread / std[:, :, None] / std[:, None, :]).mean(0)
        n = sampled.n
        known = (sampled.covariance - left)[:, :n, :n] * np.outer(sampled.scale, sampled.scale)
        return cls(
            sampled.steps.propagator, gain * std[:, None, :], std, correlation, known, sampled.scale
        )

    def typical_rows(self, slots: np.ndarray) -> Float[np.ndarray, "row n"]:
        """Filtered rows in these slots, drawn from the model's climate."""
        normals = np.random.default_rng(0).normal(size=(len(slots), len(self.scale)))
        if len(slots) > len(self.scale):  # so that their covariance is exact
            normals = np.linalg.qr(normals)[0] * np.sqrt(len(slots))
        return (root_of(self.known)[slots] @ normals[:, :, None])[:, :, 0]


@program(share="minor")
def _settled(data: ModelAndData, sampled: SampledSystem) -> tuple[Array, Array, Array]:
    """The gain in each slot, and the covariances of the innovations and of the state after."""
    variance = data.measurement_variance / sampled.scale**2

    def update(covariance: Array) -> tuple[Array, Array, Array]:
        found = condition(
            Gaussian(0 * covariance[0], covariance), Observation(0 * variance, None, variance)
        )
        return found.gain, found.innovation_covariance, found.belief.covariance

    def advance(_: Any, prior: Array) -> Array:
        later = over_phases(Transition.advance)(sampled.steps, over_phases(update)(prior)[2])
        return take(later, data.sampling.ahead(-1))

    return over_phases(update)(lax.fori_loop(0, SETTLING, advance, sampled.covariance))


@dataclass(frozen=True)
class Errors:
    """The errors that a posterior gives to forecasts with these `weights`, in the data's units."""

    steady: Steady
    posterior: Posterior
    weights: Float[np.ndarray, "lead step+1"]
    sampling: Sampling

    def covariance(self, terms: Regressors, starts: np.ndarray, x: np.ndarray) -> np.ndarray:
        """That over the draws, `(start, lead, n, n)`, for forecasts from the anomalies `x`."""
        coefficients = self.posterior.draws(self.steady.correlation)
        draws, n, _ = coefficients.shape
        by_term = coefficients.transpose(2, 1, 0).reshape(-1, n * draws)
        steps = np.arange(self.weights.shape[1] - 1)

        covariance = np.empty((len(starts), len(self.weights), n, n))
        for piece in column_pieces(len(starts), AT_ONCE // (n * draws * len(steps))):
            regressors = terms.after(starts[piece], x[piece], len(steps))
            kicks = regressors.reshape(-1, len(by_term)) @ by_term
            kicks = kicks.reshape(-1, len(steps), n, draws)
            rows = self._response(kicks, self.sampling.slots_of(terms.turns[starts[piece]]))
            errors = self.weights[:, 1:] @ rows.reshape(len(rows), len(steps), -1)
            errors = errors.reshape(len(rows), -1, n, draws)
            covariance[piece] = errors @ errors.swapaxes(2, 3)
        return covariance

    def usual_covariance(self, record: Regressors) -> np.ndarray:
        """Its mean over starts like those of the fitted record, `(season, lead, n, n)`."""
        rows = np.flatnonzero(record.used)
        seasons = _season(record.turns[rows])
        places = np.linspace(0, len(rows), TYPICAL_STARTS, endpoint=False).astype(int)
        starts = rows[np.argsort(seasons, kind="stable")][places]
        x = self.steady.typical_rows(self.sampling.slots_of(record.turns[starts]))
        covariance = self.covariance(record, starts, x + record.forced_at(starts))

        own = _season(record.turns[starts])
        groups = [covariance[own == k] if k in own else covariance for k in range(SEASONS)]
        return np.stack([group.mean(0) for group in groups])

    def variance_growth(self, counts: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The factor `(lead, n)` for a variance that is estimated from `counts` rows.

        Errors of successive forecasts overlap, so a long lead has fewer independent ones.
        """
        n = len(counts)
        steps = self.weights.shape[1] - 1
        slots = np.unique(np.linspace(0, self.sampling.slots - 1, SEASONS).astype(int))
        kicks = np.zeros((len(slots), steps, n, n))
        kicks[:, 0] = root_of(self.steady.correlation)
        impulse = np.fft.rfft(self._response(kicks, slots).mean(0), 4 * steps, axis=0)

        growth = np.ones((len(self.weights), n))
        for lead, weights in enumerate(self.weights[:, 1:]):
            if weights.any():
                reach = np.flatnonzero(weights)[-1] + 1
                mean = np.fft.rfft(weights[:reach][::-1], 4 * steps)
                effects = np.fft.irfft(impulse * mean[:, None, None], axis=0)[:reach]
                power = np.square(np.abs(np.fft.rfft(effects, 2 * reach, axis=0))).sum(2)
                covariances = np.fft.irfft(power, axis=0)
                overlap = np.square(covariances / covariances[0]).sum(0)
                growth[lead] += 2 * (overlap + others) / counts
        return growth

    def long_run_std(self) -> Float[np.ndarray, " n"]:
        """For each variable, the deviation of a long mean times the root of its number of rows."""
        steps = min(int(self.posterior.counts.max()) // 2, LONG_RUN)
        kicks = np.tile(root_of(self.steady.correlation), (1, steps, 1, 1))
        settled = self._response(kicks, np.zeros(1, int))[0, steps // 2 :]
        return np.sqrt(np.square(settled).mean(0).sum(1))

    def _response(self, kicks: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """The rows after each start, for standardised innovations `(start, step, n, draw)`."""
        steady = self.steady
        n = len(steady.scale)
        ahead = self.sampling.ahead(np.arange(kicks.shape[1] + 1))[:, slots]
        state = np.zeros((len(slots), steady.gain.shape[1], kicks.shape[3]))
        rows = np.empty_like(kicks)
        for step, kick in enumerate(kicks.swapaxes(0, 1)):
            state = steady.propagator[ahead[step]] @ state
            rows[:, step] = state[:, :n] + steady.std[ahead[step + 1], :, None] * kick
            state += steady.gain[ahead[step + 1]] @ kick
        return rows * steady.scale[None, None, :, None]
