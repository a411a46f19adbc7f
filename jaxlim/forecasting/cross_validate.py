"""`cross_validate`: skill out of sample."""

from collections.abc import Callable
from typing import Any

from jaxlim import _arguments
from jaxlim._jax.control import is_traced
from jaxlim.errors import InputError
from jaxlim.fitting.fit_colored import fit_colored
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.by_phase import is_asked
from jaxlim.forecasting.hindcast import hindcast
from jaxlim.forecasting.scores import Skill


def cross_validate(
    x: Any,
    leads: Any,
    dt: Any = None,
    *,
    folds: int = 5,
    fit: Callable[..., Fit] = fit_colored,
    start: str = "history",
    by_phase: bool | str | float = False,
    index: Any = None,
    over: float | None = None,
    fit_error: bool = False,
    inputs: Any = None,
    **fit_options: Any,
) -> Skill:
    """Skill out of sample, over consecutive blocks of `x`.

    Each block in turn is cut out, and the model and its preprocessing are fitted to the rest.
    The forecasts that start and end in the block are scored. This is `hindcast(...).skill()` with
    `folds`. The fits see later rows: for skill in real time, give `hindcast` a `first` start.

    Args:
        x, dt: as for `fit_colored`, with one series.
        leads, start, by_phase, index, over, fit_error: as for `skill`.
        inputs: for the fit and the forecasts alike.
        folds: the number of blocks.
        fit: `fit_lim`, `fit_colored` or `fit_white`. An inner block leaves a gap, so
            `method="auto"` then takes the likelihood: name the method to score just one.
        **fit_options: for `fit`, such as `method=`, `lag=` and `preprocess=`.

    Returns:
        A `Skill`, over the forecasts of all the blocks.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> jl.cross_validate(x, [1, 2], dt=1, folds=2, fit=jl.fit_white).rmse.shape
        (2, 1)
    """
    if is_traced(x):
        raise InputError("cross_validate needs values, so it cannot run under jit or vmap.")
    periodic = is_asked(by_phase) or fit_options.get("period")
    if fit_options.get("phase") is not None and not periodic:
        raise InputError("phase= is a place in a cycle, so it needs period= or by_phase=.")
    found = hindcast(
        x,
        leads,
        folds=_arguments.whole(folds, "folds", 2),
        fit=fit,
        dt=dt,
        start=start,
        index=index,
        over=over,
        fit_error=fit_error,
        inputs=inputs,
        **fit_options,
    )
    return found.skill(by_phase)
