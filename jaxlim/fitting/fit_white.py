"""`fit_white`: the classical LIM."""

from typing import Any

from jaxlim.encoding.arguments import require_dt
from jaxlim.encoding.training import read_training
from jaxlim.fitting.options import white_options
from jaxlim.fitting.result import Fit
from jaxlim.fitting.run import run_fit


def fit_white(
    x: Any,
    dt: Any = None,
    lag: float | None = None,
    *,
    paired: bool = False,
    repair: bool = False,
    preprocess: Any = None,
    period: float | str | None = None,
    smoothing: int | None = None,
    phase: Any = None,
) -> Fit:
    """Fit the classical LIM: `A = log(K(lag) C⁻¹) / lag` and `Q = -(A C + C Aᵀ) / 2`.

    Args:
        x: `(time, n)` array, pandas or xarray object, or a list of independent runs. A row with
            a NaN is a gap.
        dt: the time between samples. It may be left out if `x` has a time index.
        lag: a multiple of `dt`. Default `dt`.
        paired: take `C` over the first samples of the lagged pairs only, not over all as the
            paper does. This is least squares, as in VAR and DMD. It always holds with gaps.
        repair: clip small negative eigenvalues of `Q`, keeping its trace.
        preprocess: steps from `jaxlim.preprocess`. The fit keeps them, and forecasts undo them.
        period, phase: as for `fit_lim`. Each sample of the cycle then has its own mean, `A`, `Q`.
        smoothing: over how many neighbouring parts of the cycle the moments are averaged: an odd
            number. Default 3, and 1 is none.

    Returns:
        A `Fit` of a `WhiteLIM`, or of a `PeriodicLIM` of them.

    Raises:
        NyquistError: if a propagator has a negative real eigenvalue.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> round(float(jl.fit_white(x, dt=1).model.A[0, 0]), 1)
        -0.5

    References:
        Penland and Sardeshmukh (1995), J. Climate 8, 1999. For the cycle, Shin, Sardeshmukh,
        Newman, Penland and Alexander (2021), J. Climate 34, 171.
    """
    training = read_training(x, dt, preprocess, period=period, phase=phase)
    settings, known = white_options(
        training.n,
        require_dt(training.dt),
        training.cycle,
        lag=lag,
        paired=paired,
        repair=repair,
        smoothing=smoothing,
    )
    return run_fit(training, settings, known).fit
