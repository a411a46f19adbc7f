"""How a fit went: a page of the essentials, and the search over tau."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxlim.errors import InputError
from jaxlim.fitting.misses import LARGE, STANDARD_ERRORS, FitCheck
from jaxlim.fitting.result import Fit
from jaxlim.plot import canvas
from jaxlim.plot.correlations import Correlations
from jaxlim.plot.modes import eigenvalues
from jaxlim.plot.seasonal import seasonal_growth
from jaxlim.plot.subjects import Fits, noise_of, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def overview(fit: Fit) -> Figure:
    """One page on a fit, even a failed one: correlations, eigenvalues and the search over tau.

    It shows the lagged covariances of the first two variables. For `fit_lim` the diagonal panels
    are those of `fit.check`: the autocorrelation over 30 lags, within the band that passes. If the
    check failed, the variables are those that were missed most. A periodic fit shows the first
    variable's growth rate through the cycle, in place of the search.

    Returns:
        A new matplotlib `Figure`.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> jl.plot.overview(fit).get_suptitle()
        'WhiteLIM of 1 variable, method white, status OK'
    """
    fits = Fits.of(require(fit, Fit, "a Fit"))
    chosen = _shown_variables(fit)
    found = Correlations.of(fits, chosen)
    searched = fit.profile is not None and len(fit.profile.tau) > 1
    last = "extra" if searched or fit.period else "modes"
    panels = [["00", "01", "modes"], ["10", "11", last]]
    if len(chosen) == 1:
        panels = [list(dict.fromkeys(["00", "modes", last]))]
    figure = canvas.figure(3.8 * len(panels[0]), 0.5 + 3 * len(chosen))
    ax = figure.subplot_mosaic(panels)  # type: ignore[arg-type]

    for i, j in np.ndindex(len(chosen), len(chosen)):
        if i == j and fit.check is not None:
            _draw_check(ax[f"{i}{j}"], fit, fit.check, chosen[i], legend=i == 0)
        else:
            first = (0, 0) if fit.check is None else (0, 1)
            found.draw(ax[f"{i}{j}"], i, j, legend=(i, j) == first)
    modes = "Floquet exponents" if fit.period else "eigenvalues of A"
    eigenvalues(fit, ax=ax["modes"]).set_title(modes, size="medium")
    if searched:
        tau_profile(fit, ax=ax["extra"]).set_title("search over tau", size="medium")
    elif fit.period:
        seasonal_growth(fit, ax=ax["extra"]).get_legend().remove()  # type: ignore[union-attr]

    missed = fit.check is not None and not fit.check.ok
    title = _title(fit) + (", but it misses the record's autocorrelation" if missed else "")
    figure.suptitle(
        canvas.literal(title), color=canvas.INK if fit.ok and not missed else canvas.RED
    )
    return figure


def _shown_variables(fit: Fit) -> list[int]:
    """Two variables: those that the model misses most, and else the first."""
    missed = [] if fit.check is None else [miss.variable for miss in fit.check.misses()]
    return list(dict.fromkeys([*missed, *range(len(fit.names))]))[:2]


def _draw_check(ax: Axes, fit: Fit, check: FitCheck, variable: int, *, legend: bool) -> None:
    lags = np.asarray(check.lags) * float(fit.dt)
    observed = np.asarray(check.observed)[:, variable]
    expected = np.asarray(check.expected)[:, variable]
    allowed = np.maximum(LARGE, STANDARD_ERRORS * np.asarray(check.error)[:, variable])
    known = ~np.isnan(observed)
    low = np.maximum(expected - allowed, -1)[known]
    high = np.minimum(expected + allowed, 1)[known]

    ax.plot(lags[known], observed[known], label="observed", **canvas.OBSERVED)
    ax.plot(lags[known], expected[known], label=canvas.literal(noise_of(fit)), **canvas.stroke(0))
    ax.fill_between(lags[known], low, high, label="passes the check", **canvas.shade(0))
    canvas.rule(ax)
    ax.set_title(canvas.literal(fit.names[variable]), size="medium")
    canvas.finish(ax, canvas.titled("lag", fit.time_unit), "autocorrelation", legend=legend)


def _title(fit: Fit) -> str:
    kind = type(fit.model.parts).__name__
    if fit.period:
        kind = f"periodic {kind}"
    facts = [f"{kind} of {canvas.counted(len(fit.names), 'variable')}"]
    sampling = fit.settings.sampling
    if sampling.windows:
        facts.append("means over several windows")
    elif sampling.averaged:
        facts.append(f"means over {canvas.amount(sampling.averaged * fit.dt, fit.time_unit)}")
    if fit.model.terms.quadratic is not None:
        facts.append("linear part")
    return ", ".join([*facts, f"method {fit.method}", f"status {fit.status}"])


def tau_profile(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The misfit at each tau of the search, whether its model is valid, and the chosen tau.

    A fit by likelihood shows the profile of the moment fit that it started from, so its tau need
    not lie at the minimum. A tau at which the equations have no solution has no point.

    Returns:
        The axes.

    Examples:
        >>> truth = jl.ColoredLIM([[-0.1]], [[1.0]], tau=1.0)
        >>> x = jl.simulate(truth, jax.random.key(0), dt=1, duration=999)
        >>> ax = jl.plot.tau_profile(jl.fit_colored(x, dt=1, method="lags"))
    """
    profile = require(fit, Fit, "a Fit").profile
    if profile is None:
        why = "A white fit has no tau" if fit.method == "white" else "fit_lim has no grid of tau"
        raise InputError(f"{why}, and so no profile. Only fit_colored searches over one.")
    order = np.argsort(np.asarray(profile.tau))
    tau, misfit, valid = (np.asarray(part)[order] for part in profile)
    solved = np.isfinite(misfit) & (misfit > 0)
    ax = canvas.axes(ax)
    ax.plot(tau, np.where(solved, misfit, np.nan), color=canvas.PALE, zorder=1)
    for label, points, marker, colour in (
        ("valid", solved & valid, "o", canvas.BLUE),
        ("invalid", solved & ~valid, "x", canvas.GREY),
    ):
        if points.any():
            ax.plot(tau[points], misfit[points], marker, markersize=4, color=colour, label=label)
    chosen = float(fit.model.values()["tau"])
    if 0 < chosen < np.inf:
        label = canvas.literal(f"tau = {canvas.amount(chosen, fit.time_unit)}{_origin_of_tau(fit)}")
        ax.axvline(chosen, color=canvas.RED, linewidth=1.2, label=label)
    ax.set_xscale("log")
    if solved.any() and misfit[solved].max() > 20 * misfit[solved].min():
        ax.set_yscale("log")
    ylabel = "misfit of the starting fit" if fit.method == "likelihood" else "misfit"
    return canvas.finish(ax, canvas.titled("tau", fit.time_unit), ylabel)


def _origin_of_tau(fit: Fit) -> str:
    """Why the chosen tau may not be at the minimum of the profile."""
    if fit.known.tau is not None:
        return " (given)"
    if fit.method == "likelihood":
        return " (likelihood)"
    return "" if fit.ok else " (not ok)"
