"""Plots against the lag: covariances, and the lag test."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxlim import _arguments
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.plot import canvas
from jaxlim.plot.curves import Curve, Theory
from jaxlim.plot.subjects import Fits, position, positions
from jaxlim.validation.lag_test import LagTest
from jaxlim.validation.lag_test import lag_test as run_lag_test
from jaxlim.validation.observed import lagged_covariance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LARGEST_GRID = 8


class Correlations(NamedTuple):
    """Lags and `K` among the `chosen` variables. A model that is invalid has None."""

    fits: Fits
    chosen: list[int]
    observed: Curve | None
    models: dict[str, Curve | None]
    label: str  # of what was observed

    @classmethod
    def of(
        cls, fits: Fits, chosen: list[int], anomalies: Any = None, window: Any = None
    ) -> Correlations:
        """From the `anomalies` of a record, or else from the lags that the leading fit has kept."""
        if window is not None:
            window = _arguments.positive(window, "window")
        observed = None
        if isinstance(fits.lead, Fit):
            dt = float(fits.lead.dt)
            K = np.asarray(fits.lead.K_obs)
            window = window or dt * (len(K) - 1 if anomalies is None else max(len(K) - 1, 10))
            last = int(window / dt * (1 + 1e-6))
            if anomalies is not None:
                K = np.asarray(lagged_covariance(anomalies, last))
            K = K[: last + 1, chosen][:, :, chosen]
            observed = Curve(dt * np.arange(len(K)), K)
        elif window is None:
            raise InputError("A bare model has no window of lags. Give one with window=.")
        theories = {name: Theory.of(item, fits) for name, item in fits.items.items()}
        models = {
            name: theory.correlation(chosen, window) if theory.is_valid else None
            for name, theory in theories.items()
        }
        forced = anomalies is None and bool(fits.labels.input_names)
        label = "observed, with its forced part" if forced else "observed"
        return cls(fits, chosen, observed, models, label)

    def draw(self, ax: Axes, i: int, j: int, *, legend: bool = True) -> Axes:
        """The entry of the `i`th and the `j`th of the chosen variables."""
        if self.observed is not None:
            lags, K = self.observed
            ax.plot(lags, K[:, i, j], label=self.label, **canvas.OBSERVED)
        for k, (name, curve) in enumerate(self.models.items()):
            if curve is None:
                ax.plot([], [], linestyle="none", label=canvas.literal(f"{name}: no valid model"))
            else:
                lags, K = curve
                ax.plot(lags, K[:, i, j], label=canvas.literal(name), **canvas.stroke(k))
        names = self.fits.labels.names
        units = self.fits.labels.units
        row = self.chosen[i]
        column = self.chosen[j]
        ax.set_title(canvas.literal(f"{names[row]}(t + lag), {names[column]}(t)"), size="medium")
        ylabel = canvas.titled("covariance", canvas.product(units[row], units[column]))
        return canvas.finish(ax, canvas.titled("lag", self.fits.time_unit), ylabel, legend=legend)


def _entry(fits: Fits, row: Any, column: Any) -> list[int]:
    return [position(v, fits.labels.names) for v in (row, row if column is None else column)]


def correlation(
    fits: Any,
    row: int | str = 0,
    column: int | str | None = None,
    *,
    x: Any = None,
    window: float | None = None,
    phase: float | None = None,
    inputs: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """One entry of the lagged covariance `K(lag) = <x(t + lag) x(t)ᵀ>`, observed and modelled.

    For a fit of means, the model's `K` is that of the means. For a periodic one, both are of the
    anomalies from the mean cycle, and averaged over the phase of `t`.

    Args:
        fits: a `Fit` or a model, or a list or dict of them.
        row, column: the later variable and the earlier one, which by default is the same.
        x: data to take the observed `K` from. Default the lags that the fit has kept.
        window: the longest lag, in the unit of `dt`.
        phase: for a periodic fit and undated `x`, the time into the cycle of the first row.
        inputs: for a forced fit, those of `x`. The part that they force is left out.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> ax = jl.plot.correlation(fit, window=5)
    """
    fits = Fits.of(fits)
    anomalies = None if x is None else fits.anomalies(x, phase, inputs)
    found = Correlations.of(fits, _entry(fits, row, column), anomalies, window)
    return found.draw(canvas.axes(ax), 0, 1)


def correlation_grid(
    fits: Any,
    variables: Any = None,
    *,
    x: Any = None,
    window: float | None = None,
    phase: float | None = None,
    inputs: Any = None,
    ax: Any = None,
) -> np.ndarray:
    """`correlation` for every pair of up to 8 `variables`, on a square array of axes.

    Returns:
        The axes, as an array with a row for each later variable.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> jl.plot.correlation_grid(fit).shape
        (1, 1)
    """
    fits = Fits.of(fits)
    chosen = positions(variables, fits.labels.names, LARGEST_GRID)
    anomalies = None if x is None else fits.anomalies(x, phase, inputs)
    found = Correlations.of(fits, chosen, anomalies, window)
    n = len(chosen)
    if ax is None:
        ax = canvas.figure(1 + 2.7 * n, 0.8 + 2 * n).subplots(n, n, sharex=True, squeeze=False)
    grid = np.atleast_2d(ax)
    if grid.shape != (n, n):
        raise InputError(f"ax must be a {n} by {n} array of axes, but has shape {np.shape(ax)}.")
    for (i, j), cell in np.ndenumerate(grid):
        found.draw(canvas.axes(cell), i, j, legend=i == j == 0)
        if i < n - 1:
            cell.set_xlabel("")
    return grid


def _lag_test(item: Any, fits: Fits, x: Any, lags: np.ndarray, phase: Any, inputs: Any) -> LagTest:
    """That of a fit, or of a bare model sampled as the fits beside it were."""
    other = fits.best_sampled()
    assert other is not None
    phase = fits.phase_for(item, phase)
    inputs = fits.inputs_for(item, inputs)
    if (
        not isinstance(item, Fit)
        and other.settings.sampling.intervals
        and other.period == item.period
    ):
        item = replace(other, model=item, measurement_noise=0 * other.measurement_noise)
    dt = None if isinstance(item, Fit) else other.dt
    return run_lag_test(item, x, lags, dt=dt, phase=phase, inputs=inputs)


def lag_test(
    fits: Any,
    x: Any,
    lags: Any,
    row: int | str = 0,
    column: int | str | None = None,
    *,
    phase: float | None = None,
    inputs: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """One entry of the classical `A` found at each of `lags`, and what each fit expects of it.

    A white model of snapshots expects a constant. A cross marks a lag at which a Nyquist mode
    leaves no `A`. The arguments are those of `jaxlim.lag_test` and of `correlation`.

    Returns:
        The axes.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> ax = jl.plot.lag_test(fit, x, [1, 2])
    """
    fits = Fits.of(fits)
    i, j = _entry(fits, row, column)
    lead = fits.fitted()
    lags = np.sort(np.ravel(lags))
    tests = {
        name: _lag_test(item, fits, x, lags, phase, inputs) for name, item in fits.items.items()
    }
    data = next(tests[name] for name, item in fits.items.items() if item is lead)
    ax = canvas.axes(ax)
    ax.plot(lags, np.asarray(data.observed)[:, i, j], label="observed", **canvas.OBSERVED)
    for k, (name, test) in enumerate(tests.items()):
        expected = np.asarray(test.expected)[:, i, j]
        ax.plot(lags, expected, label=canvas.literal(name), **canvas.stroke(k))
    lost = lags[np.asarray(data.nyquist)]
    if len(lost):
        floor = np.full(len(lost), 0.04)
        edge = ax.get_xaxis_transform()
        ax.plot(lost, floor, "x", color=canvas.GREY, transform=edge, label="Nyquist mode")
    names = fits.labels.names
    units = fits.labels.units
    unit = canvas.ratio(canvas.ratio(units[i], units[j]), fits.time_unit)
    ylabel = canvas.titled(f"A[{names[i]}, {names[j]}]", unit)
    return canvas.finish(ax, canvas.titled("lag", fits.time_unit), ylabel)
