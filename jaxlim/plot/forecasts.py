"""Plots of scores by lead: calibration and skill."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim import _arguments
from jaxlim.data.arrays import is_instance
from jaxlim.data.layout import Layout
from jaxlim.encoding.arguments import as_leads
from jaxlim.errors import InputError
from jaxlim.forecasting.scores import Skill, as_columns
from jaxlim.plot import canvas
from jaxlim.plot.subjects import common_unit, position, require, several

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ERROR_SCORES = {"rmse": "RMSE", "crps": "CRPS"}  # in the unit of the data, and best when small
SCORES = ERROR_SCORES | {
    "correlation": "anomaly correlation",
    "rpss": "ranked probability skill score",
    "bss": "Brier skill score",
    "hss": "Heidke skill score",
}
FAIR = (0.9, 1.1)


def _by_lead(result: Skill, values: Any, variable: Any) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(np.asarray(result.leads))
    column = as_columns(values, 1)[:, position(variable, result.names)]
    return np.asarray(result.leads)[order], column[order]


def _as_skill(result: Any, leads: Any) -> Skill:
    """A `Skill` around bare ratios, with the labels that they carry."""
    if isinstance(result, Skill):
        return result
    names = None
    unit = ""
    if is_instance(result, "xarray", "DataArray") and result.dims == ("lead", "variable"):
        leads = result["lead"].values
        unit = result["lead"].attrs.get("units", "")
        names = tuple(result["variable"].values.tolist())
    if leads is None or getattr(result, "ndim", 0) != 2 or len(result) != np.size(leads):
        raise InputError(
            "This plot needs the result of skill or of calibration_ratio. A plain array must have "
            "shape (lead, n), and its leads must be given with leads=."
        )
    names = names or Layout.unnamed(result.shape[1]).names
    none: Any = None
    leads = as_leads(leads)
    units = ("",) * len(names)
    return Skill(leads, none, none, none, result, none, none, none, names, units, unit)


def _compared(results: dict[str, Any], variable: Any) -> tuple[Skill, str, str, str]:
    """The first result, the variable's name and unit there, and the label of the lead axis."""
    for result in results.values():
        if np.ndim(require(result, Skill, "the result of skill or cross_validate").leads) != 1:
            raise InputError("This is a batch of results. Draw one member at a time.")
        if result.phases:
            raise InputError("These scores are by phase. Draw them with skill_by_start.")
    first = next(iter(results.values()))
    i = position(variable, first.names)
    unit = common_unit(r.time_unit for r in results.values())
    return first, first.names[i], first.units[i], canvas.titled("lead", unit)


def calibration(
    results: Any, variable: int | str = 0, *, leads: Any = None, ax: Axes | None = None
) -> Axes:
    """The ensemble calibration ratio by lead, with the band from 0.9 to 1.1.

    Args:
        results: from `calibration_ratio`, `skill` or `cross_validate`, or a list or dict of them.
        variable: a name or an index.
        leads: needed only for a plain array of ratios.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> ax = jl.plot.calibration(jl.skill(model, x, [1, 2], dt=1))
    """
    named = {name: _as_skill(result, leads) for name, result in several(results).items()}
    _, title, _, xlabel = _compared(named, variable)
    curves = {name: _by_lead(r, r.calibration_ratio, title) for name, r in named.items()}
    ax = canvas.axes(ax)
    for k, (name, curve) in enumerate(curves.items()):
        ax.plot(*curve, marker=".", label=canvas.literal(name), **canvas.stroke(k))
    ax.axhspan(*FAIR, color=canvas.PALE, zorder=0, label="0.9 to 1.1")
    canvas.rule(ax, 1)
    ax.set_title(canvas.literal(title), size="medium")
    return canvas.finish(ax, xlabel, "ECR (squared error / variance)")


def skill(
    results: Any, variable: int | str = 0, score: str = "rmse", *, ax: Axes | None = None
) -> Axes:
    """A score by lead, beside the persistence and climatology of the first result.

    Args:
        results: from `skill` or `cross_validate`, or a list or dict of them.
        variable: a name or an index.
        score: `"rmse"`, `"correlation"`, `"crps"`, `"rpss"`, `"bss"` or `"hss"`.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> ax = jl.plot.skill(jl.skill(model, x, [1, 2], dt=1), score="crps")
    """
    named = several(results)
    score = _arguments.choice(score, "score", SCORES)
    first, title, unit, xlabel = _compared(named, variable)
    curves = {name: _by_lead(r, getattr(r, score), title) for name, r in named.items()}
    ax = canvas.axes(ax)
    for k, (name, curve) in enumerate(curves.items()):
        ax.plot(*curve, marker=".", label=canvas.literal(name), **canvas.stroke(k))
    if hasattr(first.climatology, score):
        for name, dashes in ("persistence", "--"), ("climatology", ":"):
            curve = _by_lead(first, getattr(getattr(first, name), score), title)
            ax.plot(*curve, color=canvas.GREY, linestyle=dashes, marker="_", label=name)
    else:  # a skill score, which is 0 for its baseline
        canvas.rule(ax)
    ax.set_title(canvas.literal(title), size="medium")
    ylabel = canvas.titled(SCORES[score], unit if score in ERROR_SCORES else "")
    return canvas.finish(ax, xlabel, ylabel)
