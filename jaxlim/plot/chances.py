"""The reliability diagram: whether forecast probabilities mean what they say."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim import _arguments
from jaxlim.encoding.encode import encode
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.prediction import make_prediction
from jaxlim.forecasting.probabilities import tercile_of, terciles
from jaxlim.forecasting.skill import verifiable_horizon
from jaxlim.plot import canvas
from jaxlim.plot.subjects import position, require, require_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EVENTS = ((0, "below normal", canvas.BLUE, "v"), (2, "above normal", canvas.RED, "^"))


def reliability(
    fit: Fit,
    x: Any,
    lead: float,
    variable: int | str | None = 0,
    *,
    index: Any = None,
    bins: int = 5,
    phase: float | None = None,
    over: float | None = None,
    fit_error: bool = False,
    inputs: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """How often the outer terciles came about, against the chances that the forecasts gave them.

    Reliable forecasts lie on the diagonal, and overconfident ones on a flatter line. A mark's area
    grows with its share of the forecasts. Pass data that the fit has not seen.

    Args:
        fit, x, index, phase, over, fit_error, inputs: as for `jaxlim.skill`.
        lead: one lead, a multiple of `dt`.
        variable: a name or an index. None pools all variables, or all cells of a grid.
        bins: the number of equal ranges of the chance.
        ax: the axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> ax = jl.plot.reliability(jl.fit_white(x, dt=1), x, lead=1)
    """
    require_values(x)
    bins = _arguments.whole(bins, "bins")
    lead = _arguments.positive(lead, "lead")
    encoded = encode(require(fit, Fit, "a Fit"), x, phase=phase, index=index, inputs=inputs)
    horizon = verifiable_horizon(encoded, [lead], over, fit_error)
    cases = make_prediction(fit, encoded, horizon, fit_error).cases(encoded.anomalies(), horizon)
    names = encoded.output.layout.names
    columns = list(range(len(names))) if variable is None else [position(variable, names)]
    chosen: list[Any] = [np.asarray(part)[..., columns] for part in cases]
    mean, std, outcome, start, climate_std = chosen
    used = np.isfinite(mean + std + outcome + start)
    if not used.any():
        raise InputError(f"No forecast at a lead of {lead:g} has an outcome to be scored against.")
    chances = np.asarray(terciles(mean, std, climate_std))
    happened = tercile_of(outcome, climate_std)[used]

    ax = canvas.axes(ax, (4, 4))
    ax.plot([0, 1], [0, 1], color=canvas.GREY, linewidth=0.6, zorder=1)
    for tercile, label, colour, marker in EVENTS:
        chance = chances[:, :, tercile][used]
        where = np.minimum((chance * bins).astype(int), bins - 1)
        count = np.bincount(where)
        said, seen = (
            np.bincount(where, values)[count > 0] / count[count > 0]
            for values in (chance, happened == tercile)
        )
        ax.plot(said, seen, color=colour, marker=marker, markersize=4, label=label)
        area = 400 * count[count > 0] / count.sum()
        ax.scatter(said, seen, area, color=colour, alpha=0.3, linewidths=0, clip_on=False)
    name = "all variables" if len(columns) > 1 else names[columns[0]]
    title = f"{name}, lead {canvas.amount(lead, fit.time_unit)}, {used.sum()} forecasts"
    ax.set_title(canvas.literal(title), size="medium")
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    return canvas.finish(ax, "forecast probability", "observed frequency")
