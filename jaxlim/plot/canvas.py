"""What every plot shares: colours, axes, and labels that stay literal text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED = COLOURS[:2]
INK = "#222222"
GREY = "#777777"
PALE = "#E4E4E4"
DOTS: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "none"}
OBSERVED: dict[str, Any] = DOTS | {"color": INK, "fillstyle": "none", "zorder": 3}


def colour(k: int) -> str:
    """The colour of the `k`th curve."""
    return COLOURS[k % len(COLOURS)]


def stroke(k: int) -> dict[str, Any]:
    """The style of the `k`th curve. Dashes take over when the colours run out."""
    return {"color": colour(k), "linestyle": ("-", "--", ":")[k // len(COLOURS) % 3]}


def shade(k: int) -> dict[str, Any]:
    """The style of a band about the `k`th curve."""
    return {"color": colour(k), "alpha": 0.2, "linewidth": 0}


def figure(width: float, height: float) -> Figure:
    """A new figure, of a size in inches."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def axes(ax: Any, size: tuple[float, float] = (5.5, 3.5)) -> Axes:
    """`ax`, or new axes if it is None."""
    from matplotlib.axes import Axes

    if ax is None:
        return figure(*size).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def literal(text: Any) -> str:
    """`text`, so that matplotlib neither reads mathematics in it nor hides it from a legend."""
    from matplotlib import rcParams

    text = str(text).replace("$", r"\$") if rcParams["text.parse_math"] else str(text)
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def shown(unit: str) -> str:
    """A unit, or nothing for a pure number."""
    return "" if unit == "1" else unit


def titled(name: str, unit: str = "") -> str:
    """`name (unit)`, as literal text."""
    return literal(f"{name} ({unit})" if shown(unit) else name)


def amount(value: Any, unit: str) -> str:
    """A number with its unit."""
    return f"{float(f'{float(value):.3g}'):g} {shown(unit)}".strip()


def counted(count: int, noun: str) -> str:
    """Such as "1 variable" or "2 variables"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def product(first: str, second: str) -> str:
    """The unit of a product."""
    first = shown(first)
    second = shown(second)
    if first and first == second:
        return f"{_grouped(first)}²"
    return f"{_grouped(first)} {_grouped(second)}" if first and second else first or second


def ratio(above: str, below: str) -> str:
    """The unit of a quotient."""
    above = shown(above)
    below = shown(below)
    if above == below:
        return ""
    return f"{above or 1}/{_grouped(below)}" if below else above


def _grouped(unit: str) -> str:
    return f"({unit})" if set(unit) & set(" /^-*²0123456789") else unit


def checked_limits(limits: Any) -> tuple[float, float]:
    """The ends of a colour scale, as a user gives them."""
    if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
        raise InputError(f"limits must be two finite numbers, the lower first, not {limits!r}.")
    return limits[0], limits[1]


def overflow(values: np.ndarray, low: float, high: float) -> str:
    """Which ends of a colour bar need an arrow."""
    if values.min() < low:
        return "both" if values.max() > high else "min"
    return "max" if values.max() > high else "neither"


def finish(ax: Axes, xlabel: str, ylabel: str, *, legend: bool = True) -> Axes:
    """Label the axes, and explain whatever on them has a label."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.9)
    return ax


def rule(ax: Axes, level: float = 0.0) -> None:
    """A faint horizontal line."""
    ax.axhline(level, color=GREY, linewidth=0.6, zorder=1)
