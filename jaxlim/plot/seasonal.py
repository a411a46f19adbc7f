"""Plots through a cycle: growth rates, variance, and skill by the start of a forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim import _arguments
from jaxlim.data.time.dates import MONTH_NAMES, WEEKDAYS
from jaxlim.encoding.encode import Encoded, encode
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.scores import Skill, as_columns
from jaxlim.plot import canvas
from jaxlim.plot.curves import Theory
from jaxlim.plot.forecasts import ERROR_SCORES, SCORES
from jaxlim.plot.subjects import Fits, position, require
from jaxlim.validation.confidence_intervals import Bounds, Intervals
from jaxlim.validation.observed import free_anomalies

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TICKS = {
    "year": [name[:3].title() for name in MONTH_NAMES],
    "week": [name[:3] for name in WEEKDAYS],
    "day": [f"{hour:02}:00" for hour in range(0, 24, 3)],
}
MOST_POINTS = 24  # at which the data's variance is shown


def _periodic(fits: Fits) -> tuple[Any, float]:
    """The periodic item that gives the cycle, a fit if there is one, and the period."""
    periodic = [item for item in fits.items.values() if item.period]
    if not periodic:
        raise InputError("This plot follows a cycle, so it needs a fit with period=.")
    periods = sorted({item.period for item in periodic})
    if not np.isclose(periods[0], periods[-1]):
        raise InputError(f"These cannot share an axis: their periods are {periods}.")
    return max(periodic, key=lambda item: isinstance(item, Fit)), periods[0]


def _finish(ax: Axes, fits: Fits, ylabel: str) -> Axes:
    """Label the cycle, by the calendar where the fit follows it."""
    item, period = _periodic(fits)
    season = model_and_labels(item)[1].season
    ax.set_xlim(0, period)
    names = TICKS.get(season.unit if season else "")
    if names:
        ax.set_xticks(period * np.arange(len(names)) / len(names), names, size="small")
        return canvas.finish(ax, "", ylabel)
    return canvas.finish(ax, canvas.titled("time into the cycle", fits.time_unit), ylabel)


def _rates(A: Any, i: int | None) -> np.ndarray:
    """A variable's own growth rate in each part, or the largest of any mode."""
    A = np.asarray(A, float).reshape(-1, *A.shape[-2:])
    if i is not None or not np.isfinite(A).all():
        return A[:, i or 0, i or 0]
    return np.linalg.eigvals(A).real.max(1)


def seasonal_growth(
    fits: Any,
    variable: int | str | None = 0,
    *,
    intervals: Intervals | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A growth rate through the cycle. Anomalies grow while it is above zero.

    Args:
        fits: a periodic `Fit` or model, or a list or dict of them. A stationary one among them is
            a level line.
        variable: the rate is this variable's entry on the diagonal of `A`. For None, it is the
            largest real part among the eigenvalues of each part's `A`.
        intervals: from `confidence_intervals`, to shade about a variable's rate.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> parts = [jl.WhiteLIM([[0.1]], [[1.0]]), jl.WhiteLIM([[-0.5]], [[1.0]])]
        >>> jl.plot.seasonal_growth(jl.PeriodicLIM(parts, period=2)).get_title()
        'x0'
    """
    fits = Fits.of(fits)
    (_, period) = _periodic(fits)
    names = fits.labels.names
    i = None if variable is None else position(variable, names)
    if intervals is not None:
        rates_interval = require(intervals, Intervals, "the result of confidence_intervals")
        if not isinstance(intervals.lower, Bounds):
            rates_interval = intervals.of(_dynamics)
        owners = [k for k, model in enumerate(fits.models.values()) if _about(intervals, model)]
        if i is None or not owners:
            raise InputError("intervals= must be those of one of the fits, and need a variable.")

    def edges(values: np.ndarray) -> np.ndarray:
        return np.linspace(0, period, len(values) + 1)

    ax = canvas.axes(ax)
    for k, (name, model) in enumerate(fits.models.items()):
        rates = _rates(model.A, i)
        style: Any = canvas.stroke(k) | {"linewidth": 1.5, "label": canvas.literal(name)}
        ax.stairs(rates, edges(rates), baseline=None, **style)
    if intervals is not None:
        low, high = (
            _rates(getattr(end, "A", end), i)
            for end in (rates_interval.lower, rates_interval.upper)
        )
        label = f"{100 * float(intervals.level):g}% interval"
        style = {"color": canvas.colour(owners[0]), "alpha": 0.2, "linewidth": 0, "label": label}
        ax.stairs(high, edges(high), baseline=low, fill=True, **style)
    canvas.rule(ax)
    ax.use_sticky_edges = False
    ax.set_title("least damped mode" if i is None else canvas.literal(names[i]), size="medium")
    return _finish(ax, fits, canvas.titled("growth rate", canvas.ratio("", fits.time_unit)))


def _dynamics(model: Any) -> Any:
    return model.A


def _about(intervals: Intervals, model: Any) -> bool:
    return np.array_equal(intervals.model.A, model.A)


def seasonal_variance(
    fits: Any,
    x: Any = None,
    variable: int | str = 0,
    *,
    phase: float | None = None,
    inputs: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The variance of a variable through the cycle: each model's, and that of `x`.

    Each value stands where its rows start, so March's is at the tick for March.

    Args:
        fits: as for `seasonal_growth`.
        x: the data, whose anomalies are taken from the mean cycle of the first periodic fit.
        variable: one of the model's variables.
        phase: for undated data, the time into the cycle of the first row.
        inputs: for a fit with inputs, those of `x`. The part that they force is taken out.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> parts = [jl.WhiteLIM([[0.1]], [[1.0]]), jl.WhiteLIM([[-0.5]], [[1.0]])]
        >>> jl.plot.seasonal_variance(jl.PeriodicLIM(parts, period=2)).get_ylabel()
        'variance'
    """
    fits = Fits.of(fits)
    (lead, period) = _periodic(fits)
    i = position(variable, fits.labels.names)
    curves = {name: Theory.of(item, fits).variance(i) for name, item in fits.items.items()}
    if x is not None:
        require(lead, Fit, "a periodic Fit beside the data, to place them in the cycle")
        own_inputs = fits.inputs_for(lead, inputs)
        encoded = encode(lead, x, original=False, phase=phase, inputs=own_inputs)
        turns, squares = _observed_variance(encoded, i)
    ax = canvas.axes(ax)
    if x is not None:
        ax.plot(period * turns, squares, label="observed", clip_on=False, **canvas.OBSERVED)
    for k, (name, (turns, values)) in enumerate(curves.items()):
        around = period * np.r_[turns[-1] - 1, turns, turns[0] + 1]
        style: Any = canvas.stroke(k) | {"label": canvas.literal(name)}
        ax.plot(around, np.r_[values[-1], values, values[0]], **style)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    ax.set_title(canvas.literal(fits.labels.names[i]), size="medium")
    unit = fits.labels.units[i]
    return _finish(ax, fits, canvas.titled("variance", canvas.product(unit, unit)))


def _observed_variance(encoded: Encoded, i: int) -> tuple[np.ndarray, np.ndarray]:
    """For each part of the cycle that has rows, where they start and their mean square anomaly."""
    anomalies = np.asarray(free_anomalies(encoded.data), float)[:, i]
    present = ~np.isnan(anomalies)
    turns = encoded.rows.turns[present]
    part = np.floor(turns * min(round(encoded.rows.length), MOST_POINTS) + 1e-6).astype(int)
    counts = np.bincount(part)
    places, squares = (np.bincount(part, values) for values in (turns, anomalies[present] ** 2))
    return places[counts > 0] / counts[counts > 0], squares[counts > 0] / counts[counts > 0]


def skill_by_start(
    result: Skill,
    variable: int | str = 0,
    score: str = "correlation",
    *,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A score by the start of the forecast and its lead.

    Skill that is lost in one season, whatever the start, shows as slanting contours. For El Niño
    that is the spring barrier.

    Args:
        result: from `skill` or `cross_validate`, with `by_phase=True`.
        variable: a name or an index.
        score: as for `skill`.
        limits: the ends of the colour scale. Default 0 to 1 for the correlation, and else the
            range of the scores. Give the same to plots that are to be compared.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> jl.plot.skill_by_start(jl.skill(model, x, [1, 2], dt=1, by_phase=12)).get_ylabel()
        'start'
    """
    score = _arguments.choice(score, "score", SCORES)
    if not require(result, Skill, "the result of skill or cross_validate").phases:
        raise InputError("These scores are over all starts. Ask for them with by_phase=True.")
    if np.ndim(result.leads) != 1:
        raise InputError("This is a batch of results. Draw one member at a time.")
    i = position(variable, result.names)
    leads, order = np.unique(np.asarray(result.leads), return_index=True)
    values = np.ma.masked_invalid(as_columns(getattr(result, score), 2)[:, order, i])
    if not values.count():
        raise InputError(f"No forecast of {result.names[i]!r} was scored.")
    usual = (0, 1) if score == "correlation" else (values.min(), values.max())
    low, high = usual if limits is None else canvas.checked_limits(limits)
    rows = np.arange(len(values))
    name = SCORES[score]
    ax = canvas.axes(ax, (6, 3.8))
    cmap = "viridis_r" if score in ERROR_SCORES else "viridis"  # so that bright is good
    mesh = ax.pcolormesh(_edges(leads), _edges(rows), values, cmap=cmap, vmin=low, vmax=high)
    if min(values.shape) > 2 and np.ptp(values) > 0:
        lines = ax.contour(leads, rows, values, levels=4, colors="white", linewidths=0.8)
        ax.clabel(lines, fontsize="small")
    ax.set_yticks(rows, map(canvas.literal, result.phases), size="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.locator_params(axis="x", integer=True)
    bar = ax.figure.colorbar(mesh, ax=ax, extend=canvas.overflow(values, low, high))
    bar.set_label(canvas.titled(name, result.units[i] if score in ERROR_SCORES else ""))
    ax.set_title(canvas.literal(result.names[i]), size="medium")
    return canvas.finish(ax, canvas.titled("lead", result.time_unit), "start", legend=False)


def _edges(centres: np.ndarray) -> np.ndarray:
    """Those of cells about rising centres."""
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([(centres[0] or 1) / 2])
    return np.r_[centres[0] - halves[0], centres[:-1] + halves, centres[-1] + halves[-1]]
