"""`assimilate`: the state of a fitted model, from other observations than it was fitted to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim.data.checks import check_finite
from jaxlim.data.missing_codes import warn_of_codes
from jaxlim.data.series import Series, as_series, holds_runs
from jaxlim.data.time.averaging import stated_spans
from jaxlim.encoding.arguments import as_table
from jaxlim.encoding.checks import first_astray
from jaxlim.encoding.expansion import Discarded
from jaxlim.encoding.gappy_maps import variances_of
from jaxlim.encoding.likeness import in_words
from jaxlim.encoding.output import Output
from jaxlim.encoding.proxies import Names, errors_of, operator_weights, windows_of
from jaxlim.encoding.rewindowing import climate_over
from jaxlim.encoding.rows import less
from jaxlim.encoding.unobserved import like_series
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.reconstruct import Moments, Reconstruction, expanded, labelled
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.readings import (
    Placement,
    Proxies,
    alike_rows,
    place,
    readings_of,
    row_windows,
)
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.smoothing import ROW, Smoothed, smooth_rows
from jaxlim.statespace.windows import Window

FAR = 6  # standard deviations: a short series that is so far from the model's climate is suspect
ROUNDING = 30  # times eps: a variance so small beside the usual one is only rounding


def assimilate(
    fit: Fit | AbstractLIM,
    y: Any,
    operator: Any,
    error: Any,
    *,
    dt: Any = None,
    averaged: Any = None,
    inputs: Any = None,
    phase: float | None = None,
    original: bool = True,
    index: Any = None,
) -> Reconstruction:
    """Find the fit's variables from other series, such as proxies or stations.

    Each series is `y = operator @ x + error * noise`, where `x` is in the units of the fitted data,
    with their mean, cycle and trend. The result is the exact Kalman smoother: every value bears on
    every time. Its error bars count what EOFs discard, but not the error of the fit.

    Args:
        fit: a `Fit`; or a bare model, whose rows are snapshots with zero mean.
        y: `(time, m)` on the fit's step, with NaN in any gaps. An annual series among monthly rows
            has NaN in the rows between its values.
        operator: a row of weights for each series, each in any form that `index=` takes. Give an
            array `(m, ...)`, a list, a dict by series, a DataFrame, or an xarray object with one
            more dimension than the fit's grid. Labelled rows are matched to `y` by name.
        error: the standard deviation of the errors, which are independent: one number, one for
            each series, or one for each value. It may be 0.
        dt: for a bare model, the time between rows.
        averaged: the window over which a series is a mean, as a length centred on its row, or a
            tuple `(start, end)` from the start of its row; 0 for a snapshot. Give one for all, or
            a dict by series. By default, a series is sampled as the fitted data were.
        inputs: for a model with inputs, those from the first row of `y` onwards.
        phase: for a periodic model and undated data, the time into the cycle of the first row.
        original: if false, the operator and the result are in the model's own variables.
        index: weights, to get one weighted sum of the variables with its own error bar.

    Returns:
        A `Reconstruction` at the times of `y`, sampled as the fitted data were.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> found = jl.assimilate(model, [2.0, np.nan, 1.0], [[1.0]], 0.5, dt=1)
        >>> print(f"{found.mean[1, 0]:.2f} ± {found.std[1, 0]:.2f}")
        1.22 ± 1.01
    """
    series, values = _read(y)
    times = len(values) if series is None else series
    whole = like_series(fit, times, dt=dt, phase=phase, inputs=inputs, original=original)
    rows = whole.rows
    names = Names(series, values.shape[1])
    known = np.ones(values.shape, bool) if series is None else ~np.isnan(values)

    weights = operator_weights(operator, names, whole.layout, whole.land)
    if is_traced(weights, error, inputs) and whole.pipeline is not None:
        raise InputError("A fit with preprocessing needs values, so nothing here can be traced.")
    step = rows.fitted.step
    windows = windows_of(averaged, names, step)
    placements = [
        place(window, rows.sampling, step, f"averaged, for the series {name!r},")
        for name, window in zip(names.all, windows, strict=True)
    ]
    if series is not None:
        _warn_of_other_averaging(series, windows, rows.sampling, names)
    errors = errors_of(error, y, series, names, known)
    proxies = _proxies(whole, values, weights, errors, placements)
    _warn_if_far(whole, proxies, names)
    _warn_if_inputs_end(whole, proxies, known, names)

    # The measurement noise of the fitted record is no part of these series.
    dtype = rows.fitted.dtype
    none = as_array(np.zeros(rows.fitted.model.n), dtype)
    data = replace(rows.model_and_data(), measurement_variance=none)
    found = smooth_rows(data, *readings_of(proxies, known, dtype))
    _require_distinct(found)

    output = Output.of(rows, whole.layout, original, index)
    moments = expanded(output, found)
    discarded = whole.discarded()
    if discarded is not None:
        _add_discarded(moments, found, proxies, _with_series(discarded, weights, output), output)
    return labelled(output, moments)


def _read(y: Any) -> tuple[Series | None, Any]:
    """`y` as a series, unless it is traced, and its values."""
    if is_traced(y):
        return None, as_table(y)
    if holds_runs(y):
        raise InputError("y is a list of series. Join them as the columns of one table, (time, m).")
    series = as_series(y)
    values = np.asarray(series.values, float)
    check_finite([values], series.layout.names)
    warn_of_codes(values, series.layout)
    return series, values


def _proxies(
    whole: Output, values: Any, weights: Any, errors: Any, placements: Sequence[Placement]
) -> Proxies:
    """The series as anomalies that read the model's own variables."""
    discarded = whole.discarded()
    dtype = whole.rows.fitted.dtype
    shared = np.zeros((len(placements), len(placements)))
    parts = []
    order: list[int] = []
    for placement in dict.fromkeys(placements):
        members = np.flatnonzero([each == placement for each in placements])
        climate = _climate(whole, weights[:, members], placement)
        parts.append(less(values[:, members], climate, dtype))
        order.extend(members)
        if discarded is not None:
            covariance = _of_means(discarded, weights[:, members], max(placement.length, 1))
            shared[np.ix_(members, members)] = covariance
    anomalies = namespace(parts).hstack(parts)[:, np.argsort(order)]
    if whole.pipeline is not None:
        weights = np.nan_to_num(whole.pipeline.matrix).T @ weights
    elif is_traced(weights):
        weights = jnp.asarray(weights, dtype)
    return Proxies(anomalies, weights.T, errors**2, shared, placements)


def _climate(whole: Output, weights: Any, placement: Placement) -> Any:
    """The mean state of series with this placement."""
    if placement.block == ROW:
        return replace(whole, weights=weights).climate()
    end = whole.rows.sampling.delay + placement.shift
    return climate_over(whole, weights, Window(end - placement.length, end))


def _of_means(discarded: Discarded, weights: np.ndarray, rows: int) -> np.ndarray:
    """The covariance that what EOFs discard gives to weighted means over so many rows."""
    lags = np.arange(1, rows)
    left = (1 + 2 * (discarded.memory[:, None] ** lags * (1 - lags / rows)).sum(1)) / rows
    factor = discarded.factor @ weights
    return (factor.T * left) @ factor + (weights.T * discarded.rest / rows) @ weights


def _with_series(discarded: Discarded, weights: np.ndarray, output: Output) -> np.ndarray:
    """The covariance of what EOFs discard from each column of the output, and from each series."""
    cross = discarded.factor.T @ (discarded.factor @ weights) + discarded.rest[:, None] * weights
    return cross if output.weights is None else output.weights[None, :] @ cross


def _add_discarded(
    moments: Moments, found: Smoothed, proxies: Proxies, cross: np.ndarray, output: Output
) -> None:
    """Add to the moments what the series of each row say of what EOFs discard from it.

    Given the PCs, that is a regression on what they leave of those series.
    """
    assert output.expansion is not None
    patterns = np.asarray(output.expansion.matrix, float)
    unknown = np.asarray(output.expansion.discarded, float)
    of_rows = np.array([placement.block == ROW for placement in proxies.placements])
    seen = of_rows[None, :] & ~np.isnan(proxies.values)
    for rows in alike_rows(np.where(seen, ROW, -1), np.where(seen, proxies.variances, 0)):
        used = np.flatnonzero(seen[rows[0]])
        noise = proxies.shared[np.ix_(used, used)] + np.diag(proxies.variances[rows[0], used])
        size = np.sqrt(np.where(noise.any(0), noise.diagonal(), 1))
        precision = np.linalg.pinv(noise / np.outer(size, size), 1e-10, hermitian=True)
        slopes = (cross[:, used] / size) @ precision / size

        of_pcs = patterns - slopes @ proxies.weights[used]
        direct = proxies.values[np.ix_(rows, used)] @ slopes.T
        left = unknown - (slopes * cross[:, used]).sum(1)
        moments.mean[rows] = found.mean[rows] @ of_pcs.T + direct
        moments.variance[rows] = variances_of(of_pcs, found.covariance[rows]) + left


def _warn_of_other_averaging(
    series: Series, windows: Sequence[Window | None], sampling: Sampling, names: Names
) -> None:
    """Warn of a series that is taken as the fit's rows were, against its own metadata."""
    lengths = [window.length for window in row_windows(sampling)]
    for name, window, span in zip(names.all, windows, stated_spans(series), strict=True):
        if window is None and span is not None and not np.isclose(span, lengths, 0.05).any():
            warn(
                f"By their metadata, the values of {name!r} are {in_words(span)}, but they are "
                "taken to be sampled as the fit's data were. Give their window as averaged=.",
                DataWarning,
            )
            return


def _warn_if_far(whole: Output, proxies: Proxies, names: Names) -> None:
    """Warn of a series that has another level or unit than its weights give."""
    fitted = whole.rows.fitted
    if fitted.bare or is_traced(fitted.correlation, proxies):
        return
    covariance = np.asarray(fitted.correlation, float)[:1]
    variance = variances_of(proxies.weights, covariance) + proxies.shared.diagonal()
    column = first_astray(proxies.values, np.sqrt(variance + proxies.variances), FAR)
    if column is not None:
        distance = np.nanmedian(np.abs(proxies.values[:, column]))
        warn(
            f"The series {names.all[column]!r} lies about {distance:.3g} "
            f"from the fit's mean for it, where the fitted data vary by "
            f"{np.sqrt(variance[0, column]):.2g}. Check its weights and units. The operator acts "
            "on full values, so if the fitted data were no anomalies, y must be none either.",
            DataWarning,
        )


def _warn_if_inputs_end(whole: Output, proxies: Proxies, known: np.ndarray, names: Names) -> None:
    """Warn if the window of a value reaches beyond the inputs."""
    rows = whole.rows
    if rows.inputs is None or is_traced(proxies.values):
        return
    last = (known * np.arange(len(known))[:, None]).max(0)
    shifts = np.array([each.shift if each.block != ROW else -np.inf for each in proxies.placements])
    beyond = last + shifts + rows.sampling.delay - len(rows.inputs)
    if (beyond > 0).any():
        warn(
            f"The last window of the series {names.all[beyond.argmax()]!r} ends "
            f"{beyond.max():g} rows after the inputs do, so they are held at their last value. "
            "Pass inputs that reach so far.",
            DataWarning,
        )


def _require_distinct(found: Smoothed) -> None:
    """Refuse series that repeat one another with no error, for which there is no answer."""
    if is_traced(found) or found.strain * ROUNDING * np.finfo(found.strain.dtype).eps < 1:
        return
    raise InputError(
        "Some values of y follow exactly from the others, since their error is zero or too small "
        "for this precision. Give those series a larger error, or leave out the repeated ones."
    )
