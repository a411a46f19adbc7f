"""From a record to a `Fit`: choose the estimator, run it, and restore the units."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxlim._control import is_traced, select, when
from jaxlim.estimators import likelihood, screening
from jaxlim.estimators.fit import Fit, Labels
from jaxlim.estimators.problem import (
    METHODS,
    Estimate,
    Known,
    Settings,
    code,
    first_status,
    misfit,
    misfit_weights,
)
from jaxlim.estimators.search import Data, search
from jaxlim.estimators.status import Status
from jaxlim.estimators.white import estimate_white
from jaxlim.linalg import is_stable
from jaxlim.linalg.dense import Scalar
from jaxlim.linalg.symmetric import clip_keeping_trace
from jaxlim.models.lim import make_model
from jaxlim.statistics.record import Record, Summary
from jaxlim.statistics.sums import Grams

REPAIR_LIMIT = 0.2  # the largest relative change of the standardised Q that counts as small
NOISY_RESOLUTION = 0.25  # samples: a smaller tau cannot be told from 0 under measurement noise


def fit_record(record: Record, dt: Any, known: Known, settings: Settings) -> Fit:
    """Fit a record. Nothing here raises on a value: the status tells."""
    white, auto = settings.method == "white", settings.method == "auto"
    summary = record.summary(settings.lags, ends_only=white, paired=settings.paired)
    interval = jnp.asarray(dt, summary.K.dtype)
    # Each stage sees only the settings that it uses, so that other fits can share its program.
    scoring = Settings(
        "", settings.window, standardize=settings.standardize, adaptive=settings.adaptive
    )
    searching = replace(
        scoring, method=settings.method, stencils=settings.stencils, repair=settings.repair
    )
    maximising = replace(scoring, measurement_noise=settings.measurement_noise)
    estimate, colorless = _by_moments(summary, interval, known, searching)

    def improve(estimate: Estimate, grams: Grams | None = None) -> Estimate:
        grams = record.grams(settings.depth) if grams is None else grams
        return _by_likelihood(estimate, grams, summary, interval, known, maximising)

    if auto and all(value is None for value in known):
        estimate = _if(colorless, lambda e: _classical_limit(e, summary, scoring), estimate)
    if auto:
        wanted = _wants_likelihood(estimate.status, summary.gaps)
        # A record on the host cannot be read from inside a traced branch.
        early = is_traced(wanted) and not is_traced(summary)
        grams = record.grams(settings.depth) if early else None
        estimate = _if(wanted, partial(improve, grams=grams), estimate)
    elif settings.method == "likelihood":
        estimate = improve(estimate)
    return Fit(
        **_finish(estimate, summary, interval, known, settings),
        dt=dt,
        known=known,
        present=record.present,
        samples=record.samples,
        settings=settings,
        labels=Labels.plain(len(summary.mean)),
    )


def _if(condition: Any, update: Any, estimate: Estimate) -> Estimate:
    """`when`, but a plain call compiles only what it needs."""
    if is_traced(condition):
        return when(condition, update, estimate)
    return update(estimate) if condition else estimate


def _wants_likelihood(status: Any, gaps: Any) -> Any:
    status = status if is_traced(status) else int(status)
    invalid = (status >= int(Status.NO_VALID_TAU)) & (status <= int(Status.UNSTABLE))
    return gaps | invalid


@partial(jax.jit, static_argnames="settings")
def _by_moments(
    summary: Summary, dt: Scalar, known: Known, settings: Settings
) -> tuple[Estimate, Array]:
    """The moment fit, and whether the noise looks white."""
    unsound = (~screening.is_sound(summary.K[0]), Status.BAD_DATA)
    if settings.method == "white":
        estimate = estimate_white(summary, settings)
        return estimate._replace(status=first_status(unsound, (True, estimate.status))), ~unsound[0]

    weights = misfit_weights(summary, settings)
    estimate = search(Data(summary.K, weights, known.standardised(summary.scale, dt)), settings)
    moments = screening.moments_of_correlation(summary.K)
    colorless = screening.looks_white(moments, summary.rows) & (known.tau is None)
    at_edge = estimate.status == int(Status.TAU_AT_EDGE)
    at_floor = at_edge & (known.taus is None) & (jnp.asarray(estimate.tau) < 1)
    status = first_status(
        unsound,
        (screening.has_nyquist_mode(summary.K[0], summary.K[1], summary.rows), Status.NYQUIST),
        (at_floor | (colorless & (estimate.status == int(Status.OK))), Status.TAU_UNRESOLVED),
        (True, estimate.status),
    )
    return estimate._replace(status=status), colorless & ~summary.gaps & ~unsound[0]


@partial(jax.jit, static_argnames="settings")
def _classical_limit(estimate: Estimate, summary: Summary, settings: Settings) -> Estimate:
    """The classical fit with a vanishing tau, if it is valid.

    The colored estimators tend to a classical fit from lag 1 to lag 2, which is far noisier.
    """
    white = estimate_white(summary, replace(settings, window=1, adaptive=False))
    tau = jnp.asarray(likelihood.SMALLEST_TAU, white.A.dtype)
    limit = white._replace(tau=tau, status=code(Status.TAU_UNRESOLVED), profile=estimate.profile)
    limit = limit._replace(misfit=_misfit_of(limit, summary, settings))
    return select(white.status == int(Status.OK), limit, estimate)


@partial(jax.jit, static_argnames="settings")
def _by_likelihood(
    start: Estimate, grams: Grams, summary: Summary, dt: Scalar, known: Known, settings: Settings
) -> Estimate:
    known = known.standardised(summary.scale, dt)
    guess = likelihood.Parameters(*start[:4])
    guess = likelihood.first_guess(
        *jax.lax.stop_gradient((guess, grams, known)), settings.measurement_noise
    )
    (A, Q, tau, error), value, converged = likelihood.maximise(guess, grams, known)
    assert tau is not None
    if len(A) == 1 and known.tau is None and known.A is None:
        speed = -A[0, 0] * tau  # of two models with one K, take that with the faster noise
        A, Q, tau = select(speed > 1, (A / speed, Q / speed**2, tau / speed), (A, Q, tau))
    status = likelihood_status(value, converged, grams)
    if known.tau is None:
        colorless = screening.looks_white(screening.moments_of_grams(grams), grams.counts[2:].sum())
        colorless = tau < NOISY_RESOLUTION if settings.measurement_noise else colorless
        status = first_status((status > 0, status), (colorless, Status.TAU_UNRESOLVED))
    method = code(METHODS.index("likelihood"))
    found = start._replace(A=A, Q=Q, tau=tau, error=error, status=status, method=method)
    return found._replace(misfit=_misfit_of(found, summary, settings))


def likelihood_status(value: Scalar, converged: Array, grams: Grams) -> Array:
    """The status of a maximum of the likelihood."""
    moments = screening.moments_of_grams(grams)
    n = len(moments) // 3
    C, lagged = moments[:n, :n], moments[n : 2 * n, :n]
    return first_status(
        (~jnp.isfinite(value) | ~screening.is_sound(C), Status.BAD_DATA),
        (screening.has_nyquist_mode(C, lagged, grams.counts[2:].sum()), Status.NYQUIST),
        (~converged, Status.NOT_CONVERGED),
    )


def _misfit_of(estimate: Estimate, summary: Summary, settings: Settings) -> Scalar:
    K = make_model(*estimate[:3]).sampled_correlation(1.0, settings.window)
    K = K.at[0].add(jnp.diag(estimate.error))
    return misfit(K, summary.K, misfit_weights(summary, settings))


def _repair(estimate: Estimate, summary: Summary, settings: Settings) -> tuple[Estimate, Array]:
    """Clip `Q` in the units of the data, as other LIM packages do, if that changes it little."""
    units = jnp.outer(*(summary.scale / summary.scale.max(),) * 2)
    clipped = clip_keeping_trace(estimate.Q * units) / units
    small = jnp.linalg.norm(clipped - estimate.Q) < REPAIR_LIMIT * jnp.linalg.norm(estimate.Q)
    wanted = jnp.isin(estimate.status, code([Status.Q_NOT_POSITIVE, Status.NO_VALID_TAU]))
    repaired = wanted & small & is_stable(estimate.A)
    mended = estimate._replace(Q=clipped, status=code(Status.OK))
    mended = mended._replace(misfit=_misfit_of(mended, summary, settings))
    return select(repaired, mended, estimate), repaired


@partial(jax.jit, static_argnames="settings")
def _finish(
    estimate: Estimate, summary: Summary, dt: Scalar, known: Known, settings: Settings
) -> dict[str, Any]:
    repaired = jnp.zeros((), bool)
    if settings.repair:
        estimate, repaired = _repair(estimate, summary, settings)
    A, Q, tau, error, residual, status, method, rule, profile = estimate
    scale, units = summary.scale, jnp.outer(summary.scale, summary.scale)
    if tau is not None and profile is not None:
        tau = tau * dt if known.tau is None else known.tau
        profile = profile._replace(tau=profile.tau * dt)
    A = A * (scale[:, None] / scale[None, :]) / dt if known.A is None else known.A
    variance = jnp.diagonal(units) / dt  # it fails where dt does, or the type cannot hold Q
    fine = ((variance > 0) & jnp.isfinite(variance)).all() & (known.tau is None or known.tau > 0)
    return {
        "model": make_model(A, Q * units / dt, tau),
        "mean": summary.mean,
        "residual": residual,
        "K_obs": summary.K[: settings.window + 1] * units[None],
        "profile": profile,
        "measurement_noise": error * scale**2,
        "repaired": repaired,
        "status_code": jnp.where(fine, status, code(Status.BAD_DATA)),
        "method_code": method,
        "rule_code": rule,
    }
