"""`plume` and `outlook`: the forecast from one time, as a bulletin shows it."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxlim import _arguments
from jaxlim.data.series import Series
from jaxlim.encoding.checks import warn_if_out_of_season
from jaxlim.encoding.encode import Encoded, encode
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.fitting.result import Fit
from jaxlim.forecasting import probabilities
from jaxlim.forecasting.horizon import Horizon
from jaxlim.forecasting.prediction import make_prediction
from jaxlim.forecasting.result import chances_between
from jaxlim.forecasting.starts import describe_row, describe_span
from jaxlim.forecasting.thresholds import category_names
from jaxlim.plot import canvas, subjects
from jaxlim.plot.once import EachWarningOnce
from jaxlim.plot.subjects import Fits, position, require, require_values
from jaxlim.plot.valid_times import averaging_words, label_times, window_of
from jaxlim.statespace.windows import Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TERCILES = ("below normal", "near normal", "above normal")
MOST_NUMBERED = 14  # bars: more leave no room for their percentages
LEAST_NUMBERED = 0.12  # a smaller chance leaves none either


def plume(
    fits: Any,
    x: Any,
    leads: Any,
    variable: int | str = 0,
    *,
    origin: Any = -1,
    start: str = "history",
    level: float = 0.9,
    phase: float | None = None,
    index: Any = None,
    over: float | None = None,
    fit_error: bool = False,
    inputs: Any = None,
    thresholds: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The forecast from one time with its range, joined to what was observed before and after.

    Both are of the same quantity: with `over`, or a filter in the fit's preprocessing, the data are
    smoothed alike. Dated data get dates or season names on the axis, whose positions are leads.

    Args:
        fits: a `Fit`, or a list or dict of them.
        x, leads, start, phase, index, over, fit_error, inputs: as for `forecast`.
        variable: a name or an index, among those of the data.
        origin: the time of the forecast: a row number, or a label such as `"1997-04"`.
        level: the probability within the shaded range.
        thresholds: values at which to draw level lines, such as `[-0.5, 0.5]`.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> jl.plot.plume(fit, x, [1, 2], origin=500).get_title()
        'forecast from row 500'
    """
    request = Request(x, leads, variable, origin, start, phase, index, over, fit_error, inputs)
    issued = request.issued_by(Fits.of(fits))
    edges = _edges(thresholds)
    level = _arguments.fraction(level, "level")
    return _draw_plume(canvas.axes(ax), issued, level, edges)


def outlook(
    fit: Fit,
    x: Any,
    leads: Any,
    variable: int | str = 0,
    *,
    thresholds: Any = None,
    names: Sequence[str] | None = None,
    origin: Any = -1,
    start: str = "history",
    level: float = 0.9,
    phase: float | None = None,
    index: Any = None,
    over: float | None = None,
    fit_error: bool = False,
    inputs: Any = None,
) -> Figure:
    """A plume, above bars for the chance of each category at each lead.

    Args:
        fit: a `Fit`.
        thresholds: the edges of the categories, lowest first. By default they are the terciles.
        names: those of the categories, such as `["La Niña", "neutral", "El Niño"]`.
        x, leads, variable, origin, start, level, phase, index, over, fit_error, inputs: as for
            `plume`.

    Returns:
        The figure.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> len(jl.plot.outlook(jl.fit_white(x, dt=1), x, [1, 2], thresholds=[-1, 1]).axes)
        2
    """
    request = Request(x, leads, variable, origin, start, phase, index, over, fit_error, inputs)
    issued = request.issued_by(Fits.of({"forecast": require(fit, Fit, "one Fit")}))
    edges = _edges(thresholds)
    level = _arguments.fraction(level, "level")
    own = issued["forecast"]
    if names is None:
        names = category_names(edges) if edges else TERCILES
    chances = own.chances(edges, names)

    figure = canvas.figure(7.5, 5.6)
    above, below = figure.subplots(2, height_ratios=[3, 2])
    _draw_plume(above, issued, level, edges)
    normal = int(np.searchsorted(edges, own.normal[0].mean())) if edges else 1
    _draw_chances(below, own, chances, names, normal)
    return figure


class Issued(NamedTuple):
    """The forecast of one column from one row, at those leads that have one, in rising order.

    Attributes:
        encoded: the data beside the fit.
        row, column: those of the forecast.
        leads, mean, std: the forecast.
        normal: the climate's mean and standard deviation at those leads.
        observed: the same quantity at every row of the data.
        window: the rows that a value is a mean of.
    """

    encoded: Encoded
    row: int
    column: int
    leads: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    normal: tuple[np.ndarray, np.ndarray]
    observed: np.ndarray
    window: Window

    @property
    def dt(self) -> float:
        """The time from one row to the next."""
        return float(self.encoded.rows.dt)

    @property
    def reach(self) -> int:
        """The rows from the start to the last lead, and at least one."""
        return max(int(np.ceil(self.leads[-1] / self.dt - 1e-3)), 1)

    @property
    def averaging(self) -> str:
        """What kind of mean this is, in words."""
        return averaging_words(self.window, self.encoded)

    def chances(self, edges: list[float], names: Sequence[str]) -> np.ndarray:
        """`(lead, category)`: between the `edges`, or if there are none, of the terciles."""
        centre, spread = (values[None, :, None] for values in self.normal)
        terciles = [centre + side * probabilities.TERCILE * spread for side in (-1, 1)]
        mean = self.mean[None, :, None]
        found = chances_between(mean, self.std[None, :, None], edges or terciles, names)
        return np.asarray(found)[0, :, :, 0]


class Request(NamedTuple):
    """The arguments that say which forecast is wanted."""

    x: Any
    leads: Any
    variable: int | str
    origin: Any
    start: str
    phase: float | None
    weights: Any
    over: float | None
    fit_error: bool
    inputs: Any

    def issued_by(self, fits: Fits) -> dict[str, Issued]:
        """The forecast of each fit, that of the leading one among them."""
        require_values(self.x)
        dt = float(fits.fitted().dt)
        with EachWarningOnce():
            return {name: self._issued(item, fits, dt) for name, item in fits.items.items()}

    def _issued(self, fit: Any, fits: Fits, dt: float) -> Issued:
        encoded = encode(
            fit,
            self.x,
            dt=None if isinstance(fit, Fit) else dt,
            start=self.start,
            phase=fits.phase_for(fit, self.phase),
            inputs=fits.inputs_for(fit, self.inputs),
            index=self.weights,
        )
        assert encoded.series is not None
        row = _row(encoded.series, self.origin)
        rows = slice(row, row + 1)
        column = position(self.variable, encoded.output.layout.names)
        horizon = Horizon.of(encoded.rows, self.leads, self.over, self.fit_error)
        warn_if_out_of_season(encoded.labels, encoded.series, horizon.leads)
        prediction = make_prediction(fit, encoded, horizon, self.fit_error, rows)
        order = np.argsort(horizon.leads)

        def curve(values: Any) -> np.ndarray:
            return np.broadcast_to(values[0, :, column], order.shape)[order]

        anomaly = prediction.anomaly(rows)
        mean = curve(horizon.restore(encoded.output, anomaly, rows))
        leads = horizon.leads[order]
        _warn_of_absent(leads, mean, curve(anomaly))
        shown = ~np.isnan(mean) | np.isnan(mean).all()  # a line would break at every absent lead
        return Issued(
            encoded,
            row,
            column,
            leads=leads[shown],
            mean=mean[shown],
            std=curve(prediction.std(anomaly, rows))[shown],
            normal=((mean - curve(anomaly))[shown], curve(prediction.climate_std(rows))[shown]),
            observed=horizon.running_mean(np.asarray(encoded.target())[:, [column]])[:, 0],
            window=window_of(fit, encoded, column, horizon.over),
        )


def _warn_of_absent(leads: np.ndarray, mean: np.ndarray, anomaly: np.ndarray) -> None:
    """Warn of the first lead that has no forecast, for each cause."""
    causes = {
        "the inputs end too soon, or the data lack a value that it needs": np.isnan(anomaly),
        "the mean cycle is not known there. Choose leads at which the variable is observed": (
            np.isnan(mean) & ~np.isnan(anomaly)
        ),
    }
    for cause, absent in causes.items():
        if absent.any():
            warn(f"There is no forecast at a lead of {leads[absent][0]:g}: {cause}.", DataWarning)


def _row(series: Series, origin: Any) -> int:
    count = len(series.values)
    if series.index is None or np.asarray(origin).dtype.kind in "iub":
        return subjects.index(origin, count, "origin is a label of the time index, or a row")
    try:
        rows = np.atleast_1d(np.arange(count)[series.index.get_loc(origin)])
    except Exception:  # pandas and cftime refuse a label in many ways
        rows = np.empty(0)
    if len(rows) != 1:
        raise InputError(
            f"origin = {origin!r} matches {len(rows)} times, not one. {describe_span(series)}"
        )
    return int(rows[0])


def _edges(thresholds: Any) -> list[float]:
    if thresholds is None:
        return []
    values = _arguments.numbers(thresholds, "thresholds")
    if values.ndim > 1 or not np.isfinite(values).all():
        raise InputError("thresholds must be a flat list of numbers, in the units of the data.")
    return values.astype(float).reshape(-1).tolist()


def _draw_plume(ax: Axes, issued: dict[str, Issued], level: float, edges: list[float]) -> Axes:
    first = max(issued.values(), key=lambda own: own.encoded.labels.labelled)
    steps = np.arange(-min(first.reach, first.row), first.reach + 1)
    known = steps[first.row + steps < len(first.observed)]
    quantities = {own.averaging: own for own in issued.values()}
    for k, (words, own) in enumerate(quantities.items()):
        label = f"observed, {words}" if words and len(quantities) > 1 else "observed"
        style: Any = canvas.OBSERVED | {"linestyle": "-", "linewidth": 0.8, "marker": "os^v"[k % 4]}
        ax.plot(known * own.dt, own.observed[own.row + known], label=label, **style)

    width = NormalDist().inv_cdf((1 + level) / 2)
    for k, (name, own) in enumerate(issued.items()):
        label = canvas.literal(f"{name}, {100 * level:g}% range")
        marker = "o" if len(own.leads) == 1 else ""
        ax.plot(own.leads, own.mean, marker=marker, label=label, **canvas.stroke(k))
        times, mean, std = _from_last_observation(own)
        ax.fill_between(times, mean - width * std, mean + width * std, **canvas.shade(k))
        if len(times) > len(own.leads):
            ax.plot(times[:2], mean[:2], **canvas.stroke(k))

    ax.axvline(0, color=canvas.GREY, linewidth=0.6, zorder=1)
    for edge in edges:
        ax.axhline(edge, color=canvas.GREY, linewidth=0.8, linestyle="--", zorder=1)
    assert first.encoded.series is not None
    origin = describe_row(first.encoded.series, first.row)
    ax.set_title(canvas.literal(f"forecast from {origin}"), size="medium")
    layout = first.encoded.output.layout
    name = layout.names[first.column]
    if len(quantities) == 1 and first.averaging:
        name = f"{name}, {first.averaging}"
    window = first.window if len(quantities) == 1 else Window(0, 1)
    xlabel = label_times(ax, first.encoded, first.row, steps, window)
    return canvas.finish(ax, xlabel, canvas.titled(name, layout.units[first.column]))


def _from_last_observation(own: Issued) -> np.ndarray:
    """The times, means and spreads of a forecast, after the last value that was known, if any."""
    forecast = np.stack([own.leads, own.mean, own.std])
    rows = np.arange(max(own.row - own.reach, 0), own.row + 1)
    rows = rows[~np.isnan(own.observed[rows])]
    if not rows.size or (rows[-1] == own.row and own.leads[0] == 0):
        return forecast
    last = [(rows[-1] - own.row) * own.dt, own.observed[rows[-1]], 0]
    return np.column_stack([last, forecast])


def _draw_chances(
    ax: Axes, own: Issued, chances: np.ndarray, names: Sequence[str], normal: int
) -> None:
    """Stacked bars: grey for the category that is `normal`, blue below it and red above."""
    from matplotlib.colors import LinearSegmentedColormap

    scale = LinearSegmentedColormap.from_list("", [canvas.BLUE, canvas.PALE, canvas.RED], N=255)
    spacing = np.diff(np.unique(own.leads)).min() if np.ptp(own.leads) else own.dt
    bottom = np.zeros(len(own.leads))
    places = np.append(
        np.linspace(0, 0.5, normal, endpoint=False), np.linspace(0.5, 1, len(names) - normal)
    )
    for place, name, chance in zip(places, names, chances.T, strict=True):
        style: Any = {"color": scale(place), "label": canvas.literal(name)}
        bars = ax.bar(own.leads, 100 * chance, 0.85 * spacing, bottom, **style)
        if np.ptp(own.leads) / spacing < MOST_NUMBERED:
            numbers = [f"{100 * share:.0f}" if share >= LEAST_NUMBERED else "" for share in chance]
            ink = "white" if abs(place - 0.5) > 0.35 else canvas.INK
            ax.bar_label(bars, numbers, label_type="center", size="small", color=ink)
        bottom += 100 * chance

    first = int(np.floor(own.leads[0] / own.dt + 1e-3))
    xlabel = label_times(ax, own.encoded, own.row, np.arange(first, own.reach + 1), own.window)
    ax.set(ylim=(0, 100), xlabel=xlabel, ylabel="chance (%)")
    ax.margins(x=0.01)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=min(len(names), 5),
        fontsize="small",
        frameon=False,
    )
