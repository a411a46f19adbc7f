"""From a record to a `Fit`: run the estimator that the settings name, and restore the units."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced, select
from jaxlim._jax.lengths import first_rows
from jaxlim.encoding.fitted import with_input_names
from jaxlim.encoding.labels import Labels
from jaxlim.fitting.anomalies import own_model_and_data
from jaxlim.fitting.cells import Cells
from jaxlim.fitting.gathering import gather_statistics
from jaxlim.fitting.likelihood.estimate import Estimated, estimate_record, summary_of
from jaxlim.fitting.moments.classical import estimate_periodic_white
from jaxlim.fitting.moments.estimate import estimate_by_moments, with_misfit
from jaxlim.fitting.quadratic import fit_quadratic
from jaxlim.fitting.result import Fit
from jaxlim.fitting.settings import Estimate, Known, Settings
from jaxlim.fitting.status import REPAIRABLE, Status, among, code
from jaxlim.linalg.dense import Scalar
from jaxlim.linalg.symmetric import clip_keeping_trace
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.periodic import PeriodicLIM
from jaxlim.statespace.steps import SampledSystem
from jaxlim.statistics.record import Record, Summary

REPAIR_LIMIT = 0.2  # the largest relative change of the standardised Q that counts as small


def fit_record(
    record: Record | None,
    dt: Any,
    known: Known,
    settings: Settings,
    turns: tuple[float, ...] = (),
    *,
    fall_back: bool = True,
    cells: Cells | None = None,
) -> Fit:
    """Fit a record. Nothing here raises on a value: the status tells.

    For a periodic model, `turns` is the share of the cycle at which each row starts. `fall_back`
    is as for `estimate_by_moments`. Missing cells, inputs and quadratic terms need the `cells`.
    """
    fit, _ = fit_linear(record, dt, known, settings, turns, fall_back=fall_back, cells=cells)
    return with_quadratic_terms(fit, cells)


def fit_linear(
    record: Record | None,
    dt: Any,
    known: Known,
    settings: Settings,
    turns: tuple[float, ...] = (),
    *,
    fall_back: bool = True,
    cells: Cells | None = None,
    unshrunk: bool = False,
) -> tuple[Fit, SampledSystem | None]:
    """`fit_record` without quadratic terms, and for `fit_lim` the model at the record's rows."""
    source: Any = record if cells is None else cells.x
    interval = (jnp if is_traced(dt) else np).asarray(dt, source.dtype)
    if settings.of_fit_lim:
        found = estimate_record(record, cells, known.zeros, turns, settings, unshrunk)
    elif settings.period:
        statistics = gather_statistics(source, turns, settings)
        found = Estimated(
            estimate_periodic_white(statistics.grams, settings), summary_of(statistics)
        )
    else:
        white = settings.method == "white"
        summary = source.summary(settings.lags, ends_only=white, paired=settings.paired)
        estimate = estimate_by_moments(source, summary, interval, known, settings, fall_back)
        found = Estimated(estimate, summary)

    origin = input_origin = seen = None
    may_have_gaps = cells is not None and cells.exact is not False  # it is None under jit
    if cells is not None and (cells.inputs is not None or may_have_gaps):
        origin = cells.origin
        input_origin = cells.input_origin
        seen = cells.seen if may_have_gaps else None
    samples = source.samples if cells is None else len(cells.x)
    present = None if record is None else record.present
    if seen is not None:
        present = seen.all(1)

    restored, sampled = _in_units(
        found._replace(input_anomalies=None), origin, input_origin, interval, known, settings
    )
    fit = Fit(
        **restored,
        dt=dt,
        known=known,
        present=present,
        seen=seen,
        inputs=first_rows(found.input_anomalies, samples),
        samples=samples,
        settings=settings,
        labels=with_input_names(Labels.plain(len(found.summary.scale)), restored["model"]),
        turns=turns,
    )
    return fit, sampled


def with_quadratic_terms(fit: Fit, cells: Cells | None) -> Fit:
    """A linear fit with the quadratic terms that its settings ask for, if they ask for any."""
    if fit.settings.quadratic is None:
        return fit
    assert cells is not None
    data = own_model_and_data(fit, cells)
    found = fit_quadratic(data, fit.settings.quadratic, shrink=fit.settings.shrink)
    unshrunk = fit.unshrunk
    if unshrunk is not None:
        free = fit_quadratic(replace(data, model=unshrunk), fit.settings.quadratic, shrink=False)
        unshrunk = unshrunk.replace(terms=free.terms)
    model = fit.model.replace(terms=found.terms)
    return replace(fit, model=model, quadratic_error=found.error, unshrunk=unshrunk)


def _repair(estimate: Estimate, summary: Summary, settings: Settings) -> tuple[Estimate, Array]:
    """Clip `Q` in the units of the data, as other LIM packages do, if that changes it little."""
    model = estimate.model
    relative = summary.scale / summary.scale.max()
    units = jnp.outer(relative, relative)
    clip = jnp.vectorize(lambda Q: clip_keeping_trace(Q * units) / units, signature="(n,n)->(n,n)")
    clipped = clip(model.Q)
    change, size = (jnp.linalg.norm(Q.ravel()) for Q in (clipped - model.Q, model.Q))
    mended = estimate._replace(model=model.replace(Q=clipped), status=code(Status.OK))
    mended = mended if settings.period else with_misfit(mended, summary, settings)
    repaired = among(estimate.status, REPAIRABLE) & (change < REPAIR_LIMIT * size)
    repaired &= model.is_stable()
    return select(repaired, mended, estimate), repaired


@program(static="settings")
def _in_units(
    found: Estimated,
    origin: Array | None,
    input_origin: Array | None,
    dt: Scalar,
    known: Known,
    settings: Settings,
) -> tuple[dict[str, Any], SampledSystem | None]:
    """The fields of a `Fit`, in the units of the data."""
    estimate, summary, inputs, _ = found
    repaired = jnp.zeros((), bool)
    if settings.repair:
        estimate, repaired = _repair(estimate, summary, settings)
    scale = summary.scale
    units = jnp.outer(scale, scale)

    def restored(model: AbstractLIM) -> AbstractLIM:
        terms = model.terms
        if terms.B is not None and inputs is not None:
            terms = terms._replace(B=terms.B / inputs.scale[None, :])
        parts = model.parts.replace(terms=terms).rescaled(scale, dt).replace(**known.fixed())
        return PeriodicLIM.of_parts(parts, settings.period)

    mean = _raised(summary.mean, origin)
    if estimate.level is not None:
        mean = _raised(mean, estimate.level * scale)
    log_likelihood = estimate.log_likelihood
    if log_likelihood is not None:
        log_likelihood -= (summary.rows * jnp.log(scale)).sum()
    profile = estimate.profile
    variance = jnp.diagonal(units) / dt  # it fails where dt does, or the type cannot hold Q
    fine = ((variance > 0) & jnp.isfinite(variance)).all() & (known.tau is None or known.tau > 0)
    fields = {
        "model": restored(estimate.model),
        "unshrunk": None if estimate.unshrunk is None else restored(estimate.unshrunk),
        "mean": mean,
        "input_mean": None if inputs is None else _raised(inputs.mean, input_origin),
        "residual": estimate.misfit,
        "K_obs": summary.K[: settings.window + 1] * units[None],
        "profile": None if profile is None else profile._replace(tau=profile.tau * dt),
        "measurement_noise": estimate.measurement_variance * scale**2,
        "repaired": repaired,
        "status_code": jnp.where(fine, estimate.status, code(Status.BAD_DATA)),
        "method_code": estimate.method,
        "rule_code": estimate.rule,
        "log_likelihood": log_likelihood,
        "choice": estimate.choice,
    }
    sampled = estimate.sampled
    return fields, None if sampled is None else sampled._replace(scale=scale)


def _raised(mean: Array, change: Array | None) -> Array:
    """A mean, or each point of a mean cycle, plus a change."""
    return mean if change is None else mean + jnp.broadcast_to(change, mean.shape)
