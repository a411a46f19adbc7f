"""From a record to a `Fit`: choose the estimator, run it, and restore the units."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxlim._control import is_traced, select, when
from jaxlim.estimators import likelihood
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
from jaxlim.estimators.search import Data, is_unresolved, search
from jaxlim.estimators.status import Status
from jaxlim.estimators.white import estimate_white
from jaxlim.linalg import is_stable, sqrtm
from jaxlim.linalg.dense import Scalar, cholesky, eye_like, inv, mm, sym
from jaxlim.linalg.symmetric import clip_keeping_trace
from jaxlim.models.lim import make_model
from jaxlim.statistics.record import Record, Summary
from jaxlim.statistics.sums import Grams

REPAIR_LIMIT = 0.2  # the largest change of Q that counts as small, relative to its norm


def fit_record(record: Record, dt: Any, known: Known, settings: Settings) -> Fit:
    """Fit a record. Nothing here raises on a value: the status tells."""
    white = settings.method == "white"
    summary = record.summary(settings.lags, ends_only=white, paired=settings.paired)
    interval = jnp.asarray(dt, summary.K.dtype)
    estimate, wanted = _by_moments(summary, interval, known, settings)

    def improve(estimate: Estimate, grams: Grams | None = None) -> Estimate:
        grams = record.grams(settings.depth) if grams is None else grams
        return _by_likelihood(estimate, grams, summary, interval, known, settings)

    if settings.method == "auto" and is_traced(wanted):
        # A record on the host cannot be read from inside a traced branch.
        ready = None if is_traced(summary) else record.grams(settings.depth)
        estimate = when(wanted, partial(improve, grams=ready), estimate)
    elif settings.method == "likelihood" or (settings.method == "auto" and wanted):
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


@partial(jax.jit, static_argnames="settings")
def _by_moments(
    summary: Summary, dt: Scalar, known: Known, settings: Settings
) -> tuple[Estimate, Array]:
    """The moment fit, and whether `"auto"` would go on to the likelihood."""
    if settings.method == "white":
        estimate = estimate_white(summary, settings)
    else:
        weights = misfit_weights(summary, settings)
        estimate = search(Data(summary.K, weights, known.standardised(summary.scale, dt)), settings)
    failed = (estimate.status >= int(Status.NO_VALID_TAU)) & _is_sound(summary.K[0])
    return estimate, summary.gaps | failed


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
    if len(A) == 1 and tau is not None and known.tau is None and known.A is None:
        speed = -A[0, 0] * tau  # of two models with one K, take that with the faster noise
        A, Q, tau = select(speed > 1, (A / speed, Q / speed**2, tau / speed), (A, Q, tau))
    status = likelihood_status(value, converged, grams)
    method = code(METHODS.index("likelihood"))
    found = start._replace(A=A, Q=Q, tau=tau, error=error, status=status, method=method)
    return found._replace(misfit=_misfit_of(found, summary, settings))


def likelihood_status(value: Scalar, converged: Array, grams: Grams) -> Array:
    """The status of a maximum of the likelihood."""
    n = grams.sums.shape[-1] // len(grams.sums)
    pairs = grams.sums[1:].sum(0)
    C, lagged = pairs[:n, :n], pairs[n : 2 * n, :n]
    return first_status(
        (~jnp.isfinite(value) | ~_is_sound(C), Status.BAD_DATA),
        (_has_nyquist_mode(C, lagged, grams.counts[1:].sum()), Status.NYQUIST),
        (~converged, Status.NOT_CONVERGED),
    )


def _misfit_of(estimate: Estimate, summary: Summary, settings: Settings) -> Scalar:
    K = make_model(*estimate[:3]).sampled_correlation(1.0, settings.window)
    K = K.at[0].add(jnp.diag(estimate.error))
    return misfit(K, summary.K, misfit_weights(summary, settings))


def _is_sound(C: Array) -> Array:
    """Whether a covariance is finite, with no variable a combination of the others."""
    C = jax.lax.stop_gradient(sym(C))
    floor = 30 * jnp.finfo(C.dtype).eps * jnp.diagonal(C)
    return (jnp.diagonal(cholesky(C)) ** 2 > floor).all()


def _has_nyquist_mode(C: Array, lagged: Array, count: Array) -> Array:
    """Whether the propagator has a real eigenvalue further below zero than chance can put it."""
    propagator = jax.lax.stop_gradient(mm(lagged, inv(C)))
    margin = (3 + len(C) ** 0.5) / jnp.sqrt(count)
    return jnp.isnan(sqrtm(propagator + margin * eye_like(C))).any()


def _repair(estimate: Estimate, summary: Summary, settings: Settings) -> tuple[Estimate, Array]:
    """Clip `Q` in the units of the data, as other LIM packages do, if that changes it little."""
    units = jnp.outer(*(summary.scale / summary.scale.max(),) * 2)
    Q = estimate.Q * units
    clipped = clip_keeping_trace(Q)
    small = jnp.linalg.norm(clipped - Q) < REPAIR_LIMIT * jnp.linalg.norm(Q)
    wanted = jnp.isin(estimate.status, code([Status.Q_NOT_POSITIVE, Status.NO_VALID_TAU]))
    repaired = wanted & small & is_stable(estimate.A)
    mended = estimate._replace(Q=clipped / units, status=code(Status.OK))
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
    C = sym(summary.K[0])
    by_moments = method != METHODS.index("likelihood")
    bad = (by_moments & ~_is_sound(C)) | ~(dt > 0) | ~jnp.isfinite(units / dt).all()
    nyquist = unresolved = jnp.zeros((), bool)

    if tau is not None and profile is not None:
        if settings.method != "likelihood":
            nyquist = by_moments & _has_nyquist_mode(C, summary.K[1], summary.rows)
        if known.tau is None:
            at_floor = (status == int(Status.TAU_AT_EDGE)) & (known.taus is None)
            settled = (status == int(Status.OK)) | at_floor
            unresolved = settled & is_unresolved(tau, summary.rows)
        else:
            bad |= ~(known.tau > 0)
        tau = tau * dt if known.tau is None else known.tau
        profile = profile._replace(tau=profile.tau * dt)

    status = first_status(
        (bad, Status.BAD_DATA),
        (nyquist, Status.NYQUIST),
        (unresolved, Status.TAU_UNRESOLVED),
        (True, status),
    )
    A = A * (scale[:, None] / scale[None, :]) / dt if known.A is None else known.A
    return {
        "model": make_model(A, Q * units / dt, tau),
        "mean": summary.mean,
        "residual": residual,
        "K_obs": summary.K[: settings.window + 1] * units[None],
        "profile": profile,
        "measurement_noise": error * scale**2,
        "repaired": repaired,
        "status_code": status,
        "method_code": method,
        "rule_code": rule,
    }
