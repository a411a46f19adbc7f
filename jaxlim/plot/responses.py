"""Plots of what inputs do: a response by lead, and the forced part of a record."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim.dynamics.forces import forces_of
from jaxlim.dynamics.response import response as response_of
from jaxlim.encoding.encode import encode
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.encoding.inputs import require_forced
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.models.lim import AbstractLIM
from jaxlim.plot import canvas
from jaxlim.plot.once import EachWarningOnce
from jaxlim.plot.series import time_axis, times_of
from jaxlim.plot.subjects import Quantity, position, require, require_values
from jaxlim.statespace.forced import forced_rows
from jaxlim.validation.confidence_intervals import Intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def response(
    fit: Fit | AbstractLIM,
    leads: Any,
    variable: int | str = 0,
    input: int | str = 0,
    *,
    kind: str = "step",
    intervals: Intervals | None = None,
    to: Any = None,
    phase: float | None = None,
    index: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The response of one variable to one input, by lead. A dashed line is the steady response.

    Args:
        fit, leads, kind, to, phase: as for `jaxlim.response`.
        variable: one of the data's variables.
        input: one of the inputs, or of the patterns in `to`.
        intervals: any result of `confidence_intervals` for this fit, to shade the response's own.
        index: weights, in place of `variable`.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]]).with_inputs([[2.0]])
        >>> jl.plot.response(model, [0, 2, 4]).get_title()
        'response to a step in u0'
    """
    model, labels = model_and_labels(require(fit, Fit | AbstractLIM, "a Fit or a model"))
    quantity = Quantity.of(labels, variable, index)
    forces = forces_of(model, labels, to, original=True)
    column = position(input, forces.names, "input")
    leads = np.sort(np.ravel(leads))
    leads = np.append(leads[leads != np.inf], np.inf)

    def curve(model: AbstractLIM) -> np.ndarray:
        subject = replace(fit, model=model) if isinstance(fit, Fit) else model
        found = response_of(subject, leads, kind=kind, to=to, phase=phase, index=quantity.weights)
        return np.asarray(found)[:, 0, column]

    values = curve(model)
    band = None if intervals is None else _own(intervals, model).of(curve)
    ax = canvas.axes(ax)
    label = "response" if model.terms.quadratic is None else "response of the linear part"
    ax.plot(leads[:-1], values[:-1], color=canvas.BLUE, label=label)
    steady = f"steady: {values[-1]:.3g}"
    if band is not None:
        lower = np.asarray(band.lower)
        upper = np.asarray(band.upper)
        label = f"{100 * float(band.level):.4g}% interval"
        ax.fill_between(leads[:-1], lower[:-1], upper[:-1], label=label, **canvas.shade(0))
        steady += f" ({lower[-1]:.3g} to {upper[-1]:.3g})"
    if kind == "step":
        ax.axhline(values[-1], color=canvas.INK, linestyle="--", linewidth=0.8, label=steady)
    canvas.rule(ax)
    ax.margins(x=0)

    change = "a step" if kind == "step" else "an impulse"
    ax.set_title(canvas.literal(f"response to {change} in {forces.names[column]}"), size="medium")
    per = canvas.shown(forces.units[column]) or "unit"
    if kind == "impulse":
        per = canvas.product(per, labels.time_unit)
    ylabel = canvas.titled(quantity.name, f"{canvas.shown(quantity.unit)} per {per}".strip())
    return canvas.finish(ax, canvas.titled("lead", labels.time_unit), ylabel)


def _own(intervals: Any, model: AbstractLIM) -> Intervals:
    require(intervals, Intervals, "the result of confidence_intervals")
    if not np.array_equal(intervals.model.A, model.A):
        raise InputError("intervals= must be those of this very fit.")
    return intervals


def forced_response(
    fit: Fit | AbstractLIM,
    x: Any,
    inputs: Any,
    variable: int | str = 0,
    *,
    dt: Any = None,
    phase: float | None = None,
    index: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """A record, and the part of it that the inputs force, which is drawn at the record's level.

    Where the fit has a mean cycle or a trend, both are drawn as anomalies from it.

    Args:
        fit, x, inputs, dt, phase: as for `forecast`.
        variable: one of the data's variables.
        index: weights, in place of `variable`.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]]).with_inputs([[2.0]])
        >>> ax = jl.plot.forced_response(model, [0.3, -0.2, 1.9, 2.1], [0, 1, 1, 1], dt=1)
    """
    model, labels = model_and_labels(require(fit, Fit | AbstractLIM, "a Fit or a model"))
    require_values([x, inputs])
    require_forced(labels, inputs)
    quantity = Quantity.of(labels, variable, index)
    encoded = encode(fit, x, dt=dt, phase=phase, inputs=inputs, index=quantity.weights)
    output = encoded.output
    assert output.expansion is not None and encoded.series is not None
    with EachWarningOnce():
        observed = np.asarray(encoded.anomalies(), float)[:, 0]
        climate = np.asarray(output.climate())[:, 0]
    forced = np.asarray(forced_rows(encoded.data), float) @ np.asarray(output.expansion.matrix)[0]

    name = quantity.name
    climate = climate[~np.isnan(climate)]  # a mean cycle need not be known in every row
    level = climate[0] if climate.size else 0
    if not climate.size or np.ptp(climate) > 1e-6 * np.nanstd(observed):
        name += " anomaly"
        level = 0

    ax = canvas.axes(ax, (7, 3))
    step = float(encoded.rows.dt)
    times = times_of(encoded.series, step)
    absent = np.pad(np.isnan(observed), 1, constant_values=True)
    alone = absent[:-2] & ~absent[1:-1] & absent[2:]  # a line would not show these
    style: Any = {"marker": ".", "markersize": 3, "markevery": alone} if alone.any() else {}
    ax.plot(times, level + observed, color=canvas.GREY, linewidth=0.8, label="observed", **style)
    label = "forced part" if model.terms.quadratic is None else "forced part, by the linear terms"
    ax.plot(times, level + forced, color=canvas.RED, label=label)
    xlabel = time_axis(ax, encoded.series, step, encoded.labels.time_unit)
    return canvas.finish(ax, xlabel, canvas.titled(name, quantity.unit))
