"""`fit_colored`: the paper's Colored-LIM."""

from typing import Any

from jaxtyping import ArrayLike

from jaxlim.encoding.arguments import by_name, require_dt
from jaxlim.encoding.averaging import warn_if_averaging_explains
from jaxlim.encoding.training import read_training
from jaxlim.fitting.options import Stencils, colored_options
from jaxlim.fitting.result import Fit
from jaxlim.fitting.run import run_fit
from jaxlim.fitting.status import Status


def fit_colored(
    x: Any,
    dt: Any = None,
    window: float | None = None,
    tau: ArrayLike | None = None,
    A: Any = None,
    method: str = "auto",
    standardize: bool = True,
    *,
    stencil: Stencils = None,
    taus: Any = None,
    zeros: Any = None,
    measurement_noise: bool = False,
    depth: int | None = None,
    repair: bool = False,
    preprocess: Any = None,
) -> Fit:
    """Fit `dx/dt = A x + √(2Q) η`, where the noise `η` has the memory `tau`.

    The fit is differentiable in `x`, `tau` and `A`. Called plainly it checks the data and warns
    of a doubtful result; under `jit`, `vmap` or `grad`, look at `fit.ok` and `fit.status`.

    Args:
        x: `(time, n)` array, pandas or xarray object, or a list of independent runs. A row with
            a NaN is a gap.
        dt: the time between samples. It may be left out if `x` has a time index.
        window: the span of lags over which `K` is matched to choose `tau`. By default it ends
            where the mean autocorrelation falls below a half, between `3 dt` and `10 dt`.
        tau: the memory of the noise, if known.
        A: the dynamics, if known.
        method: `"derivatives"` (the paper's), `"lags"` (exact at any `dt`), `"likelihood"` (the
            most accurate if the model is true), or `"auto"`: the valid model of the first two that
            fits `K` best; the likelihood if there are gaps or neither is valid; and the
            classical fit, with a vanishing `tau`, if the noise looks white.
        standardize: weigh every variable alike in the misfit. False is the paper's plain norm.
        stencil: a `Stencil` or the name of one, or several to search over together with `tau`.
        taus: the grid to search, in place of the one scaled to the data.
        zeros: boolean `(n, n)`, true where `A` is known to be zero. Implies the likelihood.
        measurement_noise: estimate white measurement noise too. Implies the likelihood.
        depth: on how many earlier samples the likelihood conditions each one. Default 8, or 16
            with measurement noise.
        repair: if no model is valid, clip small negative eigenvalues of `Q`, keeping its trace.
        preprocess: steps from `jaxlim.preprocess`. The fit keeps them, and forecasts undo them.

    Returns:
        A `Fit` of a `ColoredLIM`, whose `profile` holds the search over `tau`.

    Examples:
        >>> truth = jl.ColoredLIM([[-0.1]], [[1.0]], tau=1.0)
        >>> x = jl.simulate(truth, jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_colored(x, dt=1, method="lags")
        >>> fit.status.name, round(float(fit.model.tau))
        ('OK', 1)
    """
    training = read_training(x, dt, preprocess)
    options = colored_options(
        training.n,
        require_dt(training.dt),
        training.dtype,
        window=window,
        tau=tau,
        A=by_name(A, training.labels, "A"),
        method=method,
        standardize=standardize,
        stencil=stencil,
        taus=taus,
        zeros=by_name(zeros, training.labels, "zeros"),
        measurement_noise=measurement_noise,
        depth=depth,
        repair=repair,
    )
    fit = run_fit(training, *options).fit
    if fit.is_single and fit.status == Status.OK and tau is None:
        warn_if_averaging_explains(training, float(fit.model.values()["tau"]))
    return fit
