"""What a plain call says of a fit that failed, or that is doubtful."""

import jax
import numpy as np

from jaxlim.data import checks
from jaxlim.errors import FitWarning, InputError, NyquistError, warn
from jaxlim.fitting.gathering import gather_statistics
from jaxlim.fitting.moments.classical import moments_by_phase
from jaxlim.fitting.result import Fit
from jaxlim.fitting.status import Status
from jaxlim.fitting.summary import phase_name
from jaxlim.models.floquet import slowest_decay
from jaxlim.statistics.record import Record
from jaxlim.statistics.survey import Roughness

FEW_CYCLES = 8
FASTEST_RATE = 3  # a sample: less than 5% of an anomaly is then left after one step


def report_fit(fit: Fit, record: Record | None, roughness: Roughness) -> None:
    """Raise if there is no fit, and warn if it is doubtful."""
    if fit.status == Status.NYQUIST:
        raise NyquistError(fit.message + _nyquist_detail(fit, record))
    finite = all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(fit.model))
    count = fit.used_samples
    if fit.inputs is not None:  # a trend may be their work. If not, it shows as a slow mode.
        roughness = roughness._replace(trend=0 * roughness.trend)
    slowest = _slowest_rate(fit) if finite else roughness.first.min() / 2
    checks.warn_if_drifting(roughness, fit.names, slowest, count)
    if fit.status == Status.BAD_DATA or not finite:
        raise InputError(fit.message)
    if fit.status != Status.OK:
        warn(fit.message, FitWarning)
    cycles = count * fit.dt / fit.period if fit.period else np.inf
    if cycles < FEW_CYCLES and not fit.settings.shrink:
        warn(
            f"The record holds only {cycles:.2g} cycles, so a mean cycle that is not shrunk takes "
            "up a large share of the variance, and Q is too small. Use fit_lim with shrink=True.",
            FitWarning,
        )
    if fit.settings.of_fit_lim:
        _warn_if_memoryless(fit)
    if fit.present is not None and fit.method in ("derivatives", "lags"):
        breaks = int((np.diff(np.asarray(fit.present, int)) < 0).sum())
        if breaks >= max(5, count / 1000):
            warn(
                f"The series breaks {breaks} times, which makes method={fit.method!r} up to "
                "several times less accurate than method='likelihood'.",
                FitWarning,
            )


def _warn_if_memoryless(fit: Fit) -> None:
    """The likelihood finds some `A` even for a variable that is new at every sample."""
    damping = -np.diagonal(np.asarray(fit.model.A), axis1=-2, axis2=-1) * float(fit.dt)
    damping = damping.reshape(-1, fit.model.n).mean(0)
    if damping.max() > FASTEST_RATE:
        warn(
            f"{fit.names[damping.argmax()]!r} forgets its past within one sample, so its entries "
            "of A and Q are not resolved, although its forecasts hold. Drop it, or use finer "
            "sampling.",
            FitWarning,
        )


def _slowest_rate(fit: Fit) -> float:
    """The least size, per sample, of an eigenvalue of `A` or of a fitted rate of the noise."""
    model = fit.model
    values = fit.model.values()
    A = np.asarray(model.A, float)
    rates = [slowest_decay(A, fit.period) if fit.period else np.abs(np.linalg.eigvals(A)).min()]
    if fit.period and rates[0] * fit.dt * fit.used_samples < checks.FEW_TIME_SCALES:
        rates = [np.abs(np.asarray(model.modes().eigenvalues)).min()]  # it may yet oscillate
    fitted = (
        row for row in model.parameters if row.is_memory and row.name not in fit.known.fixed()
    )
    return float(fit.dt) * min(rates + [1 / np.asarray(values[row.name]).max() for row in fitted])


def _nyquist_detail(fit: Fit, record: Record | None) -> str:
    if record is not None and fit.period and fit.method == "white":
        grams = gather_statistics(record, fit.turns, fit.settings).grams
        C, lagged = (np.asarray(a, float) for a in moments_by_phase(grams, fit.settings)[:2])
        parts = np.flatnonzero(~np.asarray(fit.model.A).any((1, 2)))  # which were set to zero
        names = [phase_name(fit, part / len(C)) for part in parts]
        return (
            f" It is in the step from {', '.join(names)}."
            + _worst_mode(C[parts[0]], lagged[parts[0]], fit.names)
            + " More smoothing= may remove it, and fit_lim does not take a logarithm."
        )
    K = np.asarray(fit.K_obs, float)
    return _worst_mode(K[0], K[-1 if fit.method == "white" else 1], fit.names)


def _worst_mode(C: np.ndarray, lagged: np.ndarray, names: tuple[str, ...]) -> str:
    if not np.isfinite([C, lagged]).all():
        return ""
    units = np.sqrt(np.outer(np.diag(C), np.diag(C)))
    values, vectors = np.linalg.eig(lagged / units @ np.linalg.inv(C / units))
    worst = np.abs(np.angle(values)).argmax()
    name = names[np.abs(vectors[:, worst]).argmax()]
    return f" The eigenvalue is {values[worst].real:.3g}, and its mode is largest in {name!r}."
