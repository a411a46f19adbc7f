"""Plots of a series: its paths and its spectrum."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxlim import _arguments
from jaxlim.data.series import Series, align, as_runs
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.plot import canvas
from jaxlim.plot.curves import Theory
from jaxlim.plot.subjects import Fits, position, positions, require, require_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_VARIABLES = 18
SHORTEST_SEGMENT = 8  # samples


class Periodogram(NamedTuple):
    """An estimate of a spectrum."""

    frequencies: np.ndarray
    density: np.ndarray


def paths(
    x: Any, variables: Any = None, *, dt: Any = None, fit: Fit | None = None, ax: Axes | None = None
) -> Axes:
    """Variables against time, one colour each.

    Args:
        x: a series as for a fit, a list of runs, or an ensemble `(members, time, n)`.
        variables: up to 18 names or indices. Default all.
        dt: the time between samples, if `x` has no time index.
        fit: gives its names, units and `dt` to a plain array, such as a simulation of its model.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> ax = jl.plot.paths(x, dt=1)
    """
    require_values(x)
    plain_ensemble = getattr(x, "ndim", 0) == 3 and not hasattr(x, "attrs")
    runs = as_runs(list(np.asarray(x)) if plain_ensemble else x, dt)
    step = runs[0].dt
    unit = runs[0].time_unit
    if fit is not None:
        layout = require(fit, Fit, "a Fit as fit=").labels.layout(original=False)
        runs = [align(run, layout) for run in runs]
        if not step:
            step = float(fit.dt)
            unit = fit.time_unit
    names = runs[0].layout.names
    units = runs[0].layout.units
    chosen = positions(variables, names, MOST_VARIABLES)
    mixed = len({units[i] for i in chosen}) > 1
    ax = canvas.axes(ax, (7, 3))
    for k, i in enumerate(chosen):
        style: Any = canvas.stroke(k) | {"linewidth": 1, "alpha": max(len(runs) ** -0.5, 0.2)}
        lines = [ax.plot(times_of(r, step), np.asarray(r.values[:, i]), **style)[0] for r in runs]
        lines[0].set_label(canvas.titled(names[i], units[i] if mixed else ""))
    xlabel = time_axis(ax, runs[0], step, unit)
    name = names[chosen[0]] if len(chosen) == 1 else "value"
    ylabel = canvas.titled(name, "" if mixed else units[chosen[0]])
    if len(chosen) > 3:  # so many paths leave no free corner
        ax.legend(
            loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", ncols=1 + len(chosen) // 10
        )
    return canvas.finish(ax, xlabel, ylabel, legend=1 < len(chosen) <= 3)


def times_of(run: Series, step: float | None) -> np.ndarray:
    """Dates or the series' own numbers; else, as for model calendars, the time since its start."""
    if run.time is not None and run.index.dtype.kind == "M":
        return run.index.tz_localize(None).to_numpy()
    if run.time is not None and run.time.clock == "numbers" and run.dt == run.time.step:
        return run.time.readings()
    return np.arange(len(run.values)) * (step or 1)


def time_axis(ax: Axes, run: Series, step: float | None, unit: str) -> str:
    """Set up the horizontal axis for `times_of(run, step)`, and return its label."""
    from matplotlib.dates import ConciseDateFormatter

    ax.margins(x=0)
    if times_of(run, step).dtype.kind != "M":
        return canvas.titled("time", unit) if step else "sample"
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return "time" if run.index.tz is None else canvas.titled("time", run.index.tz)


def spectrum(
    fits: Any,
    x: Any = None,
    variable: int | str = 0,
    *,
    segment: float | None = None,
    frequencies: Any = None,
    phase: float | None = None,
    inputs: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The two-sided spectral density of a variable: each model's, and Welch's estimate from `x`.

    For snapshots, a model's curve is that of the continuous process. Sampling folds faster power
    back, so the data of a true white model rise above it, by 2.5 times at the Nyquist frequency.
    For a fit of means it is that of the means, folded as the data are. For a periodic fit it is
    that of the anomalies' rows, averaged over the cycle.

    Args:
        fits: a `Fit` or a model, or a list or dict of them.
        x: the data, in the form that was fitted. Segments with a gap are left out.
        variable: one of the model's variables.
        segment: the length of Welch's segments, a multiple of `dt`. Default an eighth of the
            longest unbroken stretch, and at most 1024 samples.
        frequencies: for the curves, in cycles per unit of time. Default up to the Nyquist one.
        phase: for a periodic fit and undated `x`, the time into the cycle of the first row.
        inputs: for a forced fit, those of `x`. The part that they force is left out.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> ax = jl.plot.spectrum(fit, x)
    """
    fits = Fits.of(fits)
    i = position(variable, fits.labels.names)
    estimate = None
    if x is not None:
        estimate = _welch(fits.anomalies(x, phase, inputs)[:, i], float(fits.fitted().dt), segment)
    if frequencies is None:
        if not isinstance(fits.lead, Fit):
            raise InputError("A bare model has no Nyquist frequency. Give frequencies=.")
        nyquist = 0.5 / float(fits.lead.dt)
        lowest = nyquist / 200 if estimate is None else estimate.frequencies[0]
        frequencies = np.geomspace(lowest, nyquist, 200)
    frequencies = np.ravel(frequencies)
    if frequencies.dtype.kind not in "iuf" or not frequencies.size or not (frequencies > 0).all():
        raise InputError("frequencies must be positive numbers, for a logarithmic axis.")
    frequencies = np.sort(frequencies)
    curves = {n: Theory.of(item, fits).spectrum(i, frequencies) for n, item in fits.items.items()}
    ax = canvas.axes(ax)
    if estimate is not None:
        ax.plot(*estimate, ".-", color=canvas.GREY, linewidth=0.6, label="observed (Welch)")
    for k, (name, density) in enumerate(curves.items()):
        ax.plot(frequencies, density, label=canvas.literal(name), **canvas.stroke(k))
    ax.set(xscale="log", yscale="log")
    if np.divide(*ax.get_xlim()) < 0.1:  # a whole decade has a label, and more would collide
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    floor = 0 if estimate is None else estimate.density.min() / 1000
    if ax.get_ylim()[0] < floor:
        ax.set_ylim(floor, 2 * ax.dataLim.ymax)  # a running mean has no power at some frequencies
    own = fits.labels.units[i]
    time = fits.time_unit
    unit = f"{canvas.product(own, own)} {time}".strip() if own and time else ""
    ax.set_title(canvas.literal(fits.labels.names[i]), size="medium")
    xlabel = canvas.titled("frequency", f"cycles per {time or 'unit of time'}")
    return canvas.finish(ax, xlabel, canvas.titled("two-sided spectral density", unit))


def _welch(x: np.ndarray, dt: float, segment: Any) -> Periodogram:
    """Positive frequencies, and the mean periodogram of half-overlapping Hann windows."""
    from scipy.signal import welch

    stretches = [x[part] for part in np.ma.clump_unmasked(np.ma.masked_invalid(x))]
    longest = max(map(len, stretches), default=0)
    size = int(np.clip(longest // 8, SHORTEST_SEGMENT, 1024))
    size = size if segment is None else _arguments.multiple(segment, dt, "segment")
    if not SHORTEST_SEGMENT <= size <= longest:
        raise InputError(
            f"A segment has {size} samples, but needs at least {SHORTEST_SEGMENT}, and at most the "
            f"{longest} of the longest stretch without a gap."
        )
    stretches = [part for part in stretches if len(part) >= size]
    counts = [1 + (len(part) - size) // (size - size // 2) for part in stretches]
    densities = [
        welch(part, 1 / dt, nperseg=size, detrend=False, return_onesided=False)[1]
        for part in stretches
    ]
    density = np.average(densities, 0, counts)[1 : size // 2 + 1]
    return Periodogram(np.fft.rfftfreq(size, dt)[1:], density)
