"""The errors of Monte Carlo studies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim.errors import InputError
from jaxlim.paper import Row
from jaxlim.plot import canvas
from jaxlim.plot.subjects import require, several
from jaxlim.validation.monte_carlo import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _method_of(study: Any) -> str:
    if not isinstance(study, Study):
        return ""
    return "fit_lim" if study.fits.settings.noise else study.fits.settings.method


def _errors(study: Study, name: str) -> np.ndarray:
    """Each member's error in a parameter; NaN if the family lacks it."""
    return np.asarray(getattr(study, f"{name}_error", np.full(len(study.ok), np.nan)))


def monte_carlo_errors(
    studies: Any, *, reference: Row | None = None, ax: Axes | None = None
) -> Axes:
    """The relative errors in each parameter: a dot for each member, and a bar at their mean.

    Args:
        studies: a `Study`, or a list or dict of them. Failed members are counted, not drawn.
        reference: a row of `jaxlim.paper.TABLE_I`, shown as its mean and standard deviation.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> study = jl.monte_carlo(model, jax.random.key(0), dt=1, duration=999, members=8)
        >>> ax = jl.plot.monte_carlo_errors(study)
    """
    named = several(studies, _method_of)
    for study in named.values():
        if np.ndim(require(study, Study, "the result of monte_carlo").A_error) != 1:
            raise InputError("This is a batch of studies. Draw one at a time.")
    if reference is not None:
        require(reference, Row, "a row of jaxlim.paper.TABLE_I as its reference")
    has_tau = any(np.isfinite(study.tau_error).any() for study in named.values())
    names = ["A", "Q", "tau"] if has_tau else ["A", "Q"]
    names += dict.fromkeys(name for study in named.values() for name in study.other_errors)
    places = np.arange(len(names))
    width = 0.8 / (len(named) if reference is None else len(named) + 1)
    ax = canvas.axes(ax)
    for k, (name, study) in enumerate(named.items()):
        ok = np.asarray(study.ok)
        centres = places - 0.4 + (k + 0.5) * width
        errors = 100 * np.array([_errors(study, n)[ok] for n in names])
        spread = centres[:, None] + 0.3 * width * np.linspace(-1, 1, ok.sum())
        failed = f" ({(~ok).sum()} of {len(ok)} failed)" if not ok.all() else ""
        ax.plot(
            spread.ravel(),
            errors.ravel(),
            ".",
            color=canvas.colour(k),
            markersize=4,
            alpha=float(np.clip(8 / len(ok) ** 0.5, 0.2, 0.8)),
            label=canvas.literal(name + failed),
        )
        if ok.any():
            ends = centres - 0.42 * width, centres + 0.42 * width
            ax.hlines(errors.mean(1), *ends, color=canvas.INK, zorder=3, label="" if k else "mean")
    if reference is not None:
        mean, std = np.array([getattr(reference, f"{n}_error", (np.nan,) * 2) for n in names]).T
        centres = places + 0.4 - width / 2
        ax.errorbar(centres, mean, std, fmt="D", color=canvas.GREY, label="paper, mean ± std")
    ax.set_xticks(places, names)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])  # room for the legend
    return canvas.finish(ax, "", "relative error (%)")
