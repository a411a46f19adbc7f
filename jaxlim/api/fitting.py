"""`fit_white`, `fit_colored`, and the statistics behind them."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxlim import _arguments, limits
from jaxlim._control import is_traced
from jaxlim.analysis.noise import NoiseComparison, likelihood_ratio
from jaxlim.api.intake import Intake, by_name, require_dt
from jaxlim.data import checks
from jaxlim.errors import FitWarning, InputError, NyquistError, warn
from jaxlim.estimators.fit import Fit
from jaxlim.estimators.options import Stencils, colored_options, white_options
from jaxlim.estimators.pipeline import fit_record
from jaxlim.estimators.problem import Known, Settings
from jaxlim.estimators.search import Data, candidates, tau_grid
from jaxlim.estimators.status import Status
from jaxlim.linalg.dense import Scalar, as_float


def correlation(x: Any, max_lag: int, *, centre: bool = True) -> Float[Array, "max_lag+1 n n"]:
    """The paper's `K_obs[k] = Σₜ x[t + k] x[t]ᵀ / (time - k)`, for `k` in `0..max_lag` samples.

    The mean is removed first, unless `centre` is false. With gaps or several runs, every lag is
    averaged over the same `t`: those with `max_lag` unbroken rows after them.
    """
    max_lag = _arguments.whole(max_lag, "max_lag", 0)
    limits.check_lags(max_lag)
    intake = Intake(x, None)
    longest = max(map(len, intake.runs))
    if max_lag >= longest:
        raise InputError(f"Too few samples: max_lag = {max_lag} needs more than these {longest}.")
    limits.check_bytes(64 * max_lag * intake.n**2, "The correlations", "Ask for fewer lags.")
    if not intake.traced:
        checks.check_finite(intake.runs, intake.labels.names)
    summary = intake.unchecked(1, centre).summary(max_lag)
    if not intake.traced and np.isnan(summary.K).any():
        raise InputError(
            f"No {max_lag + 1} rows in a row are free of gaps. Ask for fewer lags, or drop a "
            "column that is all NaN."
        )
    return jnp.asarray(summary.K * (summary.scale[:, None] * summary.scale[None, :])[None])


def fit_white(
    x: Any,
    dt: Any = None,
    lag: float | None = None,
    *,
    paired: bool = False,
    repair: bool = False,
    preprocess: Any = None,
) -> Fit:
    """Fit the classical LIM: `A = log(K(lag) C⁻¹) / lag` and `Q = -(A C + C Aᵀ) / 2`.

    Args:
        x: `(time, n)` array, pandas or xarray object, or a list of independent runs. A row with
            a NaN is a gap.
        dt: the time between samples. It may be left out if `x` has a time index.
        lag: a multiple of `dt`. Default `dt`.
        paired: take `C` over the first samples of the lagged pairs only, not over all as the
            paper does. This is least squares, as in VAR and DMD. It always holds with gaps.
        repair: clip small negative eigenvalues of `Q`, keeping its trace.
        preprocess: steps from `jaxlim.preprocess`. The fit keeps them, and forecasts undo them.

    Raises:
        NyquistError: if the propagator has a negative real eigenvalue.
    """
    intake = Intake(x, dt, preprocess)
    options = white_options(intake.n, require_dt(intake.dt), lag=lag, paired=paired, repair=repair)
    return fit_intake(intake, *options)


def fit_colored(
    x: Any,
    dt: Any = None,
    window: float | None = None,
    tau: ArrayLike | None = None,
    A: Any = None,
    method: str = "auto",
    standardize: bool = True,
    *,
    stencil: Stencils = None,
    taus: Any = None,
    zeros: Any = None,
    measurement_noise: bool = False,
    depth: int | None = None,
    repair: bool = False,
    preprocess: Any = None,
) -> Fit:
    """Fit `dx/dt = A x + √(2Q) η`, where the noise `η` has the memory `tau`.

    The fit is differentiable in `x`, `tau` and `A`. Called plainly it checks the data and warns
    of a doubtful result; under `jit`, `vmap` or `grad`, look at `fit.ok` and `fit.status`.

    Args:
        x: `(time, n)` array, pandas or xarray object, or a list of independent runs. A row with
            a NaN is a gap.
        dt: the time between samples. It may be left out if `x` has a time index.
        window: the span of lags over which `K` is matched to choose `tau`. By default it ends
            where the mean autocorrelation falls below a half, between `3 dt` and `10 dt`.
        tau: the memory of the noise, if known.
        A: the dynamics, if known.
        method: `"derivatives"` (the paper's), `"lags"` (exact at any `dt`), `"likelihood"` (the
            most accurate if the model is true), or `"auto"`: the valid model of the first two that
            fits `K` best; the likelihood if there are gaps or neither is valid; and the
            classical fit, with a vanishing `tau`, if the noise looks white.
        standardize: weigh every variable alike in the misfit. False is the paper's plain norm.
        stencil: a `Stencil` or the name of one, or several to search over together with `tau`.
        taus: the grid to search, in place of the one scaled to the data.
        zeros: boolean `(n, n)`, true where `A` is known to be zero. Implies the likelihood.
        measurement_noise: estimate white measurement noise too. Implies the likelihood.
        depth: on how many earlier samples the likelihood conditions each one. Default 8, or 16
            with measurement noise.
        repair: if no model is valid, clip small negative eigenvalues of `Q`, keeping its trace.
        preprocess: steps from `jaxlim.preprocess`. The fit keeps them, and forecasts undo them.
    """
    intake = Intake(x, dt, preprocess)
    options = colored_options(
        intake.n,
        require_dt(intake.dt),
        intake.dtype,
        window=window,
        tau=tau,
        A=by_name(A, intake.labels, "A"),
        method=method,
        standardize=standardize,
        stencil=stencil,
        taus=taus,
        zeros=by_name(zeros, intake.labels, "zeros"),
        measurement_noise=measurement_noise,
        depth=depth,
        repair=repair,
    )
    return fit_intake(intake, *options)


# As one program, so that a bare vmap or grad compiles it once and not at each call.
_fit_traced = jax.jit(fit_record, static_argnames="settings")


def fit_intake(intake: Intake, settings: Settings, known: Known) -> Fit:
    """Fit, label, and where the result can be read, report on it."""
    run = _fit_traced if intake.traced else fit_record
    fit = run(intake.record(settings), require_dt(intake.dt), known, settings)
    fit = replace(fit, labels=intake.labels)
    if intake.shape is not None and fit.is_single:
        _report(fit, intake.shape)
    return fit


def _report(fit: Fit, shape: checks.Shape) -> None:
    A, dt = np.asarray(fit.model.A, float), float(fit.dt)
    if fit.status == Status.NYQUIST:
        raise NyquistError(fit.message + _nyquist_detail(fit))
    finite = all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(fit.model))
    rates = np.abs(np.linalg.eigvals(A)) * dt if finite else shape.first / 2
    if finite and hasattr(fit.model, "tau") and fit.known.tau is None:
        rates = np.append(rates, dt / float(fit.model.tau))
    count = fit.complete_samples
    checks.warn_if_drifting(shape, fit.names, rates.min(), count)
    if fit.status == Status.BAD_DATA or not finite:
        raise InputError(fit.message)
    if fit.status != Status.OK:
        warn(fit.message, FitWarning)
    if fit.present is not None and fit.method in ("derivatives", "lags"):
        breaks = int((np.diff(np.asarray(fit.present, int)) < 0).sum())
        if breaks >= max(5, count / 1000):
            warn(
                f"The series breaks {breaks} times, which makes method={fit.method!r} up to "
                "several times less accurate than method='likelihood'.",
                FitWarning,
            )


def _nyquist_detail(fit: Fit) -> str:
    K = np.asarray(fit.K_obs, float)
    if not np.isfinite(K).all():
        return ""
    scale = np.sqrt(np.diag(K[0]))
    K = K / np.outer(scale, scale)
    values, vectors = np.linalg.eig(
        K[-1 if fit.settings.method == "white" else 1] @ np.linalg.inv(K[0])
    )
    worst = np.abs(np.angle(values)).argmax()
    name = fit.names[np.abs(vectors[:, worst]).argmax()]
    return f" The eigenvalue is {values[worst].real:.3g}, and its mode is largest in {name!r}."


def tau_objective(
    tau: ArrayLike,
    K_obs: ArrayLike,
    dt: ArrayLike,
    *,
    method: str = "derivatives",
    stencil: Stencils = None,
    A: Any = None,
    standardize: bool = True,
) -> Scalar:
    """The misfit `|K(A(tau), Q(tau), tau) - K_obs|` that `fit_colored` minimises.

    It is differentiable in `tau` and `K_obs`, and infinite where the equations have no solution.
    It does not say whether the model is valid: `fit.profile.valid` does.

    Args:
        tau: the memory of the noise, in the unit of `dt`.
        K_obs: `(lag, n, n)`, from `correlation`. All of its lags are the window.
        dt: the time between lags.
        method: `"derivatives"` or `"lags"`.
        stencil, A, standardize: as for `fit_colored`, with one stencil.
    """
    K = as_float(K_obs)
    if K.ndim != 3 or K.shape[1] != K.shape[2]:
        raise InputError(f"K_obs must have shape (lag, n, n), not {K.shape}. See correlation.")
    _arguments.choice(method, "method", ("derivatives", "lags"))
    settings, known = colored_options(
        K.shape[1], 1, K.dtype, tau=tau, A=A, method=method, stencil=stencil
    )
    settings = replace(settings, window=2, standardize=bool(standardize))
    if len(settings.rules) > 1:
        raise InputError("tau_objective takes one stencil.")
    if len(K) <= settings.lags:
        raise InputError(f"K_obs has {len(K)} lags, but this method needs {settings.lags + 1}.")
    if not is_traced(K) and not (np.isfinite(K).all() and (np.diag(np.asarray(K)[0]) > 0).all()):
        raise InputError("K_obs must be finite, with positive variances at lag 0.")
    dt = jnp.asarray(require_dt(dt), K.dtype)
    return _objective(K, dt, known, replace(settings, window=len(K) - 1))


@partial(jax.jit, static_argnames="settings")
def _objective(K: Array, dt: Scalar, known: Known, settings: Settings) -> Scalar:
    scale = jnp.sqrt(jnp.diagonal(K[0]))
    units, known = jnp.outer(scale, scale), known.standardised(scale, dt)
    data = Data(K / units[None], jnp.ones_like(units) if settings.standardize else units, known)
    return candidates(tau_grid(data), data, settings).misfit[0]


def compare_noise(
    x: Any, dt: Any = None, *, level: float = 0.01, preprocess: Any = None
) -> NoiseComparison:
    """Is the noise colored at all? A likelihood-ratio test of `tau = 0` against `tau > 0`.

    Smoothing also makes noise look colored, and measurement noise hides color.

    Args:
        x, dt, preprocess: as for `fit_colored`.
        level: the chance of calling white noise colored.
    """
    level = _arguments.fraction(level, "level")
    intake = Intake(x, dt, preprocess)
    dt = require_dt(intake.dt)
    settings, _ = colored_options(intake.n, dt, intake.dtype, method="likelihood")
    record = intake.record(settings)
    result = likelihood_ratio(
        record.summary(settings.lags), record.grams(settings.depth), dt, level
    )
    if intake.shape is not None and not is_traced(result):
        if result.status == Status.NYQUIST:
            raise NyquistError(Status.NYQUIST.message)
        checks.warn_if_drifting(intake.shape, intake.labels.names, np.inf, record.samples)
        if not result.ok:
            warn(Status(int(result.status)).message, FitWarning)
    return result
