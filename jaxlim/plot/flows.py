"""Information flow, from each variable to each other."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxlim.dynamics.information_flow import information_flow as flow_of
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.models.lim import AbstractLIM
from jaxlim.plot import canvas
from jaxlim.plot.subjects import in_part, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 40  # variables


def information_flow(
    fit: Fit | AbstractLIM, *, phase: int | str | None = None, ax: Axes | None = None
) -> Axes:
    """The flow from each column to each row, without the diagonal. Red adds uncertainty.

    Args:
        fit: a `Fit` or a model.
        phase: for a periodic model, a part of the cycle: its index, or a name such as `"March"`.
            By default the mean over the cycle is shown.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> ax = jl.plot.information_flow(jl.WhiteLIM([[-1.0, 0.5], [0.0, -1.0]], np.eye(2)))
    """
    from matplotlib import colormaps

    model, labels = model_and_labels(require(fit, Fit | AbstractLIM, "a Fit or a model"))
    flow, title = in_part(fit, np.array(flow_of(fit), float), phase)
    if model.n < 2:
        raise InputError("Information flows between variables, and this model has only one.")
    np.fill_diagonal(flow, np.nan)
    size = np.nanmax(np.abs(flow)) or 1.0
    ax = canvas.axes(ax, (5.5, 4.5))
    colours = colormaps["RdBu_r"].with_extremes(bad=canvas.GREY)
    image = ax.imshow(flow, cmap=colours, vmin=-size, vmax=size)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    bar.set_label(
        canvas.titled("information flow", canvas.ratio("nat", labels.time_unit or "time"))
    )
    if model.n <= MOST_NAMED:
        names = list(map(canvas.literal, labels.names))
        ax.set_xticks(range(model.n), names, size="small", rotation=90)
        ax.set_yticks(range(model.n), names, size="small")
    ax.set_title(canvas.literal(title), size="medium")
    return canvas.finish(ax, "from", "to")
