"""A weighted, directed network."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxlim import _arguments
from jaxlim.data.layout import Layout
from jaxlim.dynamics.edge_weights import edge_weights
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.sis import SIS
from jaxlim.plot import canvas
from jaxlim.plot.subjects import in_part, refuse_phase, require, require_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NODES = 40
MOST_NUMBERS = 12
BEND = 0.16  # keeps the two directions of an edge apart


class Links(NamedTuple):
    """The weights of a network, the names of its nodes, and what a weight is."""

    weights: Any
    names: Any
    meaning: str


def network(
    source: Any,
    *,
    names: Any = None,
    threshold: float | None = None,
    phase: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Nodes on a circle, with an arrow from `j` to `i` as thick as the weight `W[i, j]`.

    Negative weights are dashed, and the diagonal is left out. Up to 12 arrows bear their weights.
    A key says what the weights are.

    Args:
        source: a `Fit` or a model, for its `A` with each variable scaled to unit variance. A fit to
            infected shares, which lie between 0 and 1, gives its `edge_weights`, and an `SIS` its
            `beta W`. Any square matrix, such as `fit.model.A`, is drawn as it is.
        names: of the nodes. Default the fit's.
        threshold: weights smaller in size are hidden. Default a fifth of the largest.
        phase: for a periodic model, a part of the cycle: its index, or a name such as `"March"`.
            By default the mean over the cycle is shown.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> ax = jl.plot.network([[0, 1], [-0.5, 0]], names=["ocean", "wind"])
    """
    links = _links(source, phase)
    W = _checked(links.weights)
    names = links.names if names is None else np.ravel(names)
    names = Layout.unnamed(len(W)).names if names is None else names
    if len(names) != len(W):
        raise InputError(f"There are {len(W)} nodes, but {len(names)} names.")
    largest = np.abs(W).max()
    if threshold is None:
        threshold = largest / 5
    elif np.any(threshold != 0):
        threshold = _arguments.positive(threshold, "threshold")
    edges = np.argwhere((np.abs(W) >= threshold) & (W != 0))
    angles = 2 * np.pi * np.arange(len(W)) / len(W)
    places = np.column_stack([np.sin(angles), np.cos(angles)])
    ax = canvas.axes(ax, (4.5, 5))
    box = {"boxstyle": "round,pad=0.45", "facecolor": canvas.PALE, "edgecolor": canvas.INK}
    nodes = [
        ax.text(x, y, canvas.literal(name), ha="center", va="center", bbox=box, zorder=2)
        for (x, y), name in zip(places, names, strict=True)
    ]
    for i, j in edges:
        arrow = {
            "arrowstyle": "-|>",
            "connectionstyle": f"arc3,rad={BEND}",
            "patchA": nodes[j].get_bbox_patch(),
            "patchB": nodes[i].get_bbox_patch(),
            "mutation_scale": 14,
            **_stroke(W[i, j], largest),
        }
        ax.annotate("", places[i], places[j], arrowprops=arrow, zorder=3)
        if len(edges) <= MOST_NUMBERS:
            _write_weight(ax, places[j], places[i], W[i, j], largest)
    hidden = int(np.count_nonzero(W)) - len(edges)
    if hidden:
        note = f"{canvas.counted(hidden, 'weight')} below {threshold:.2g} not shown"
        ax.text(0, -1.27, note, ha="center", va="center", size="small", color=canvas.GREY)
    _add_key(ax, largest, links.meaning)
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.35, 1.25), aspect="equal")
    ax.set_axis_off()
    return ax


def _stroke(weight: float, largest: float) -> dict[str, Any]:
    return {
        "linewidth": 0.3 + 2 * abs(weight) / (largest or 1),
        "linestyle": "-" if weight >= 0 else "--",
        "color": canvas.BLUE if weight >= 0 else canvas.RED,
    }


def _add_key(ax: Axes, largest: float, meaning: str) -> None:
    from matplotlib.lines import Line2D

    weights = largest * np.array([1, 1 / 3, -1 / 3, -1] if largest else [])
    ax.legend(
        handles=[Line2D([], [], label=f"{w:+.2g}", **_stroke(w, largest)) for w in weights],
        title=canvas.literal(f"An arrow points from cause to effect. Its weight is\n{meaning}."),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=4,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    ).get_title().set_multialignment("center")


def _write_weight(
    ax: Axes, tail: np.ndarray, head: np.ndarray, weight: float, scale: float
) -> None:
    """The number, on the arc and nearer its head, clear of the middle where arrows cross."""
    t = 0.66
    dx, dy = head - tail
    x, y = tail + t * (head - tail) + 2 * t * (1 - t) * BEND * np.array([dy, -dx])
    text = f"{weight:.2f}" if 0.5 <= scale < 100 else f"{weight:.2g}"
    box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none"}
    ax.text(x, y, text, ha="center", va="center", size="small", bbox=box, zorder=4)


def _links(source: Any, phase: Any) -> Links:
    require_values(source)
    if isinstance(source, Fit | AbstractLIM):
        return _links_of_fit(require(source, Fit | AbstractLIM, "a Fit or a model"), phase)
    refuse_phase(phase)
    if isinstance(source, SIS):
        return Links(source.beta * source.W, None, "the rate of infection")
    return Links(source, getattr(source, "columns", None), "the entry W[effect, cause]")


def _links_of_fit(fit: Fit | AbstractLIM, phase: Any) -> Links:
    model, labels = model_and_labels(fit)
    per_time = canvas.ratio("", labels.time_unit)
    unit = f" ({per_time})" if per_time else ""
    if isinstance(fit, Fit) and _is_epidemic(fit):
        refuse_phase(phase)
        return Links(
            edge_weights(fit), labels.names, f"the rate of infection, A / (1 - mean){unit}"
        )

    covariance = np.asarray(fit.K_obs[0] if isinstance(fit, Fit) else model.covariance(), float)
    variance = np.diagonal(covariance, axis1=-2, axis2=-1).reshape(-1, model.n).mean(0)
    A, when = in_part(fit, np.asarray(model.A, float), phase)
    weights = A * np.sqrt(variance[None, :] / variance[:, None])
    meaning = f"A for variables of unit variance{unit}"
    return Links(weights, labels.names, f"{meaning}, {when}" if when else meaning)


def _is_epidemic(fit: Fit) -> bool:
    """Whether the record can be one of shares, whose variance is at most `mean (1 - mean)`."""
    if fit.period or fit.preprocessing is not None:
        return False
    mean = np.asarray(fit.mean)
    return bool((np.diagonal(np.asarray(fit.K_obs)[0]) < mean * (1 - mean)).all())


def _checked(weights: Any) -> np.ndarray:
    """A square matrix of floats, without its diagonal."""
    try:
        W = np.asarray(weights).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        W = np.empty(0)
    if W.ndim != 2 or W.shape[0] != W.shape[1] or not np.isfinite(W).all():
        raise InputError(
            "A network needs a Fit, a model, an SIS, or a square matrix of finite weights."
        )
    if not 0 < len(W) <= MOST_NODES:
        raise InputError(f"A drawing holds 1 to {MOST_NODES} nodes, not {len(W)}. Try field_map.")
    np.fill_diagonal(W, 0)
    return W
