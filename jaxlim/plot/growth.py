"""The plot of optimal growth."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim.dynamics.optimal_growth import OptimalGrowth
from jaxlim.errors import InputError
from jaxlim.plot import canvas
from jaxlim.plot.subjects import chosen_part, common_unit, refuse_phase, require, several

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUANTITIES = {
    False: "largest growth of the squared norm",
    True: "largest squared index, from a unit norm",
}


def optimal_growth(results: Any, *, phase: int | None = None, ax: Axes | None = None) -> Axes:
    """The largest growth by lead, from `jaxlim.optimal_growth` or a list or dict of its results.

    A periodic model's curve starts from the part of the cycle with the index `phase`, by default
    the one that grows most. The range over all starts is shaded. For a shrunk fit, a dotted curve
    is the growth without shrinkage.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-1.0, 5.0], [0.0, -1.0]], np.eye(2))
        >>> ax = jl.plot.optimal_growth(jl.optimal_growth(model, [1, 2]))
    """
    named = several(results)
    for result in named.values():
        if np.ndim(require(result, OptimalGrowth, "the result of optimal_growth").leads) != 1:
            raise InputError("This is a batch of results. Draw one member at a time.")
    starts = {
        name: _start(result, phase) for name, result in named.items() if np.ndim(result.growth) > 1
    }
    if not starts:
        refuse_phase(phase)
    unit = common_unit(result.time_unit for result in named.values())

    ax = canvas.axes(ax)
    for k, (name, result) in enumerate(named.items()):
        order = np.argsort(np.asarray(result.leads))
        leads = np.asarray(result.leads)[order]
        growth = np.asarray(result.growth)[..., order]
        part: Any = ...
        if name in starts:
            ax.fill_between(leads, growth.min(0), growth.max(0), **canvas.shade(k))
            part, when = starts[name]
            name = f"{name}, from {when}"
        _draw(ax, leads, growth[part], name, unit, canvas.stroke(k))
        if result.unshrunk is not None:
            unshrunk = np.asarray(result.unshrunk)[part][order]
            dotted = canvas.stroke(k) | {"linestyle": ":", "fillstyle": "none"}
            _draw(ax, leads, unshrunk, "without shrinkage", unit, dotted)
    canvas.rule(ax, 1)
    kinds = {result.of_index for result in named.values()}
    ylabel = QUANTITIES[kinds.pop()] if len(kinds) == 1 else "largest squared norm or index"
    return canvas.finish(ax, canvas.titled("lead", unit), ylabel)


def _start(result: OptimalGrowth, phase: int | None) -> tuple[int, str]:
    """The part of the cycle to start from, and its name."""
    peaks = np.asarray(result.growth).max(1)
    return chosen_part(None, len(peaks), peaks.argmax() if phase is None else phase)


def _draw(
    ax: Axes, leads: np.ndarray, growth: np.ndarray, name: str, unit: str, style: dict[str, Any]
) -> None:
    """One curve, with its peak marked and named."""
    peak = int(growth.argmax())
    label = f"{name}: {growth[peak]:.3g} at lead {canvas.amount(leads[peak], unit)}"
    ax.plot(leads, growth, marker="o", markevery=[peak], label=canvas.literal(label), **style)
