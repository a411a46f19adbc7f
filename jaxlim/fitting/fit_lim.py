"""`fit_lim`: the fit by the likelihood of the record as it was sampled."""

from dataclasses import replace
from numbers import Real
from typing import Any

from jaxlim.encoding.arguments import by_name, require_dt
from jaxlim.encoding.averaging import sampling_of
from jaxlim.encoding.training import read_training
from jaxlim.fitting.added_variance import warn_if_terms_add_variance
from jaxlim.fitting.check import check_fit
from jaxlim.fitting.estimation import with_quadratic_terms
from jaxlim.fitting.misses import warn_if_missed
from jaxlim.fitting.options import lim_options
from jaxlim.fitting.result import Fit
from jaxlim.fitting.rounding import allow_for_rounding
from jaxlim.fitting.run import run_fit
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.periodic import PeriodicLIM
from jaxlim.models.white import WhiteLIM


def fit_lim(
    x: Any,
    dt: Any = None,
    *,
    noise: str | type[AbstractLIM] = "auto",
    shared_tau: bool = True,
    averaged: Any = None,
    period: float | str | None = None,
    harmonics: int = 2,
    shrink: bool = True,
    zeros: Any = None,
    measurement_noise: bool | None = None,
    preprocess: Any = None,
    phase: Any = None,
    inputs: Any = None,
    quadratic: Any = None,
) -> Fit:
    """Fit a LIM by the likelihood of the record as it was sampled. This is the call to start with.

    If the samples are means, `A`, `Q` and `tau` describe the system before averaging, and forecasts
    are of the means. Print the fit to see what was chosen, and why. Under `jit`, `vmap` or `grad`,
    look at `fit.ok` and `fit.status`; there `"auto"` always gives a `ColoredLIM`, whose `tau`
    vanishes where `fit.noise` is `"white"`.

    Args:
        x: `(time, n)` array, pandas or xarray object, or a list of independent runs. NaN marks a
            missing value, and every other value is used.
        dt: the time between samples. It may be left out if `x` has a time index.
        noise: `"white"`, `"colored"`, `"mixed"`, or a family of your own. `"auto"` takes colored
            noise if it fits better than white at the 1% level.
        shared_tau: one `tau` for all variables, or if false one for each.
        averaged: the length of time of which each sample of `x` is a mean: 0 for snapshots, up to
            `dt`, or a multiple of it. By default it comes from CF metadata; without any, calendar
            months, seasons and years are means, and all else snapshots. A `RunningMean` among the
            `preprocess` steps widens it. A tuple is the start and end of the window, from the start
            of its row. A dict gives either for each variable, by name or index.
        period: `"year"`, `"week"`, `"day"` or a time. Then the mean, `A` and the amplitude of the
            noise follow that cycle, and the model is a `PeriodicLIM`.
        harmonics: how many `A` and the noise amplitude have. The mean has all that it needs.
        shrink: pull towards zero the links and harmonics that the record cannot support, with a
            strength found from the data. False gives the plain maximum.
        zeros: boolean `(n, n)`, true where `A` is known to be zero. Or a dict from each variable
            to those that do not act on it.
        measurement_noise: estimate white measurement noise too. By default `noise="auto"` does so
            where the record needs it, and a named noise does not.
        preprocess: steps from `jaxlim.preprocess`. The fit keeps them, and forecasts undo them.
        phase: for undated data, the time into the cycle of the first row, or one for each run.
            Default 0.
        inputs: known inputs `u`, `(time, m)`, which add `B u` to `dx/dt`. Each is held over the
            interval of its row. Dated inputs are matched by date, and bare ones start at row 0.
        quadratic: True adds every product of two variables to every rate. A list of
            `(target, first, second)`, by name or index, adds only those. They are fitted after
            the linear model, and shrunk.

    Returns:
        A `Fit`, whose `noise`, `averaged` and `choice` say what was chosen.

    Examples:
        >>> truth = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(truth, jax.random.key(1), dt=1, duration=999, averaged=1)
        >>> fit = jl.fit_lim(x, dt=1, averaged=1)
        >>> fit.noise, round(float(fit.model.Q[0, 0]))
        ('white', 1)

    References:
        The strength of the prior is found as in MacKay (1992), Neural Computation 4, 415.
    """
    snapshots = None  # the metadata tell
    if averaged is not None:
        snapshots = isinstance(averaged, Real) and averaged == 0
    training = read_training(
        x,
        dt,
        preprocess,
        period=period,
        phase=phase,
        inputs=inputs,
        partial_rows=True,
        snapshots=snapshots,
    )
    require_dt(training.dt)
    sampling, reason = sampling_of(training, averaged)
    training = replace(training, labels=replace(training.labels, averaging=reason))
    settings, known = lim_options(
        training.n,
        sampling,
        training.cycle,
        noise=noise,
        shared_tau=shared_tau,
        harmonics=harmonics,
        shrink=shrink,
        zeros=by_name(zeros, training.labels, "zeros"),
        measurement_noise=measurement_noise,
        quadratic=quadratic,
        names=training.labels.names,
        forced=inputs is not None,
    )

    fit, sampled, cells = run_fit(training, settings, known)
    if fit.is_single:
        if fit.noise != fit.model.family:  # "auto" has chosen white noise
            fit = _as_white(fit)
        if cells is not None and sampling.is_running and measurement_noise is not False:
            fit = allow_for_rounding(fit, cells)
        if sampled is not None and fit.ok:
            check = check_fit(fit, training.runs, sampled)
            warn_if_missed(fit, check)
            fit = replace(fit, check=check)
    fit = with_quadratic_terms(fit, cells)
    if settings.quadratic and cells is not None and fit.is_single and fit.ok:
        warn_if_terms_add_variance(fit, cells)
    return fit


def _as_white(fit: Fit) -> Fit:
    """The fit with a `WhiteLIM`, in place of the colored model whose `tau` has vanished."""

    def white(model: AbstractLIM) -> AbstractLIM:
        parts = WhiteLIM.unchecked(A=model.A, Q=model.Q, terms=model.terms)
        return PeriodicLIM.of_parts(parts, model.period)

    return replace(fit, model=white(fit.model), unshrunk=fit.unshrunk and white(fit.unshrunk))
