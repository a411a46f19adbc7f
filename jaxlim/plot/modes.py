"""Plots of the dynamics: eigenvalues and modes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim.dynamics.modes import modes as modes_of
from jaxlim.dynamics.projected_dmd import DMD
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.models.eigenmodes import Modes
from jaxlim.models.lim import AbstractLIM
from jaxlim.plot import canvas
from jaxlim.plot.subjects import (
    chosen_part,
    common_unit,
    index,
    noise_of,
    positions,
    refuse_phase,
    require,
    several,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SOURCES = Fit | AbstractLIM | DMD | Modes, "a Fit, a model, a DMD or their Modes"
MOST_BARS = 60
MARKERS = "os^Dv"


def one_mode(source: Any, mode: Any, phase: Any = None) -> tuple[Any, str]:
    """A mode's complex pattern in the variables of the data, and a title for it."""
    found = require(source, *SOURCES)
    if not isinstance(found, Modes):
        found = found.modes() if isinstance(found, DMD) else modes_of(found)
    if np.ndim(found.eigenvalues) != 1 or not np.isfinite(found.eigenvalues).all():
        raise InputError("There are no modes to draw: this is a batch, or a failed fit.")
    k = index(mode, len(found.eigenvalues), "mode is an index")
    facts = _time_scales(complex(np.asarray(found.eigenvalues)[k]), found.time_unit)

    patterns = found.patterns
    labelled = hasattr(patterns, "isel")
    periodic = "phase" in patterns.dims if labelled else np.ndim(patterns) > 2
    title = f"mode {k} of the linear part" if found.note else f"mode {k}"
    if periodic:
        part, name = chosen_part(source, len(patterns["phase"] if labelled else patterns), phase)
        patterns = patterns.isel(phase=part, drop=True) if labelled else np.asarray(patterns)[part]
        title += f" ({name})"
    else:
        refuse_phase(phase)
    pattern = patterns.isel(mode=k, drop=True) if labelled else np.asarray(patterns)[:, k]
    return pattern, canvas.literal(f"{title}: {facts}")


def _time_scales(eigenvalue: complex, unit: str) -> str:
    """A mode's decay time and period, in words."""
    words = "neutral"
    if eigenvalue.real:
        change = "decay time" if eigenvalue.real < 0 else "growth time"
        words = f"{change} {canvas.amount(1 / abs(eigenvalue.real), unit)}"
    if eigenvalue.imag:
        words += f", period {canvas.amount(2 * np.pi / abs(eigenvalue.imag), unit)}"
    return words


def _entries(
    source: Any, mode: Any, variables: Any, phase: Any
) -> tuple[np.ndarray, list[str], str]:
    """The chosen entries of a mode, their labels, and its title."""
    pattern, title = one_mode(source, mode, phase)
    if isinstance(pattern, np.ndarray):
        names = [f"x{i}" for i in range(len(pattern))]
        units = [""] * len(pattern)
    elif tuple(pattern.dims) == ("variable",):
        names = pattern["variable"].values.tolist()
        units = pattern["units"].values.tolist()
    else:
        raise InputError("This mode lies on a grid. Draw it with pattern_map.")
    chosen = positions(variables, names, MOST_BARS)
    mixed = len({units[i] for i in chosen}) > 1  # then the entries cannot be compared unlabelled
    labels = [canvas.titled(names[i], units[i] if mixed else "") for i in chosen]
    return np.asarray(pattern)[chosen], labels, title


def _name_ticks(ax: Axes, labels: list[str], title: str) -> None:
    crowded = len(labels) * (2 + max(map(len, labels))) > 40
    size = "medium" if len(labels) <= 20 else "x-small"
    ax.set_xticks(range(len(labels)), labels, rotation=90 if crowded else 0, size=size)
    ax.set_xlim(-0.7, len(labels) - 0.3)
    ax.set_title(title, size="medium")


def mode_magnitude(
    source: Any,
    mode: int = 0,
    variables: Any = None,
    *,
    phase: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How strongly each variable takes part in a mode, whose pattern has unit norm.

    Args:
        source: a `Fit`, a model, a `DMD`, or their `Modes`.
        mode: its index, least damped first.
        variables: up to 60 names or indices. Default all.
        phase: for a periodic model, the part of the cycle at whose start to take the pattern: its
            index, or with a fit a name such as `"March"`. Default the first.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-0.1, 1.0], [-1.0, -0.1]], np.eye(2))
        >>> jl.plot.mode_magnitude(model).get_title()
        'mode 0: decay time 10, period 6.28'
    """
    values, labels, title = _entries(source, mode, variables, phase)
    ax = canvas.axes(ax)
    ax.bar(range(len(values)), np.abs(values), color=canvas.BLUE)
    _name_ticks(ax, labels, title)
    return canvas.finish(ax, "", "magnitude in the mode")


def mode_phase(
    source: Any,
    mode: int = 0,
    variables: Any = None,
    *,
    phase: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The phase of each variable in a mode, from that of the strongest one.

    A dot's area grows with the magnitude, as a weak variable's phase means little. In the first
    mode of a pair, a larger phase leads. A Floquet mode's phases are from its strongest entry over
    the whole cycle. The arguments are those of `mode_magnitude`.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-0.1, 1.0], [-1.0, -0.1]], np.eye(2))
        >>> ax = jl.plot.mode_phase(model)
    """
    values, labels, title = _entries(source, mode, variables, phase)
    ax = canvas.axes(ax)
    size = np.abs(values)
    area = 6 + 110 * size / (np.nanmax(size) or 1)
    ax.scatter(range(len(values)), np.angle(values, deg=True), area, color=canvas.BLUE, zorder=3)
    ax.set(ylim=(-200, 200), yticks=range(-180, 181, 90))
    ax.grid(axis="x", color=canvas.PALE)
    canvas.rule(ax)
    _name_ticks(ax, labels, title)
    return canvas.finish(ax, "", "phase (degrees)")


def _spectrum_of(source: Any) -> tuple[np.ndarray, str]:
    """The eigenvalues, which are none for a failed fit, and the time unit."""
    if isinstance(require(source, *SOURCES), Fit | AbstractLIM):
        model, labels = model_and_labels(source)
        A = np.asarray(model.A, float)
        if not np.isfinite(A).all():
            return np.empty(0), labels.time_unit
        values = model.modes().eigenvalues if model.period else np.linalg.eigvals(A)
        return np.asarray(values), labels.time_unit
    found = source.modes() if isinstance(source, DMD) else source
    return np.ravel(found.eigenvalues), found.time_unit


def eigenvalues(sources: Any, *, ax: Axes | None = None) -> Axes:
    """The eigenvalues of `A` in the complex plane. Those left of the line decay.

    `sources` is a `Fit`, a model, a `DMD` or their `Modes`, or a list or dict of them. For a
    periodic model these are the Floquet exponents.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-0.1, 1.0], [-1.0, -0.1]], np.eye(2))
        >>> ax = jl.plot.eigenvalues(model)
    """
    named = several(sources, lambda item: "DMD" if isinstance(item, DMD) else noise_of(item))
    found = {name: _spectrum_of(source) for name, source in named.items()}
    unit = canvas.ratio("", common_unit(unit for _, unit in found.values()))
    ax = canvas.axes(ax)
    for k, (name, (values, _)) in enumerate(found.items()):
        label = canvas.literal(name if len(values) else f"{name}: no valid model")
        marker = MARKERS[k % len(MARKERS)]
        fill = "none" if k else "full"
        ax.plot(
            values.real, values.imag, marker, color=canvas.colour(k), fillstyle=fill, label=label
        )
    ax.axvline(0, color=canvas.INK, linewidth=0.8)
    ax.update_datalim([(0, 0)])
    ax.margins(0.1)
    ax.locator_params(axis="x", nbins=5)
    canvas.rule(ax)
    xlabel = canvas.titled("growth rate Re λ", unit)
    ylabel = canvas.titled("angular frequency Im λ", unit)
    return canvas.finish(ax, xlabel, ylabel, legend=len(found) > 1 or not len(values))
