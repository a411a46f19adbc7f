"""`skill` and `calibration_ratio`: forecasts beside their outcomes."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxlim import _arguments
from jaxlim._jax.control import is_traced
from jaxlim.data.cycle.phases import Parts
from jaxlim.encoding.encode import Encoded, encode
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.encoding.output import Output, refilled
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.by_phase import is_asked, phases_of
from jaxlim.forecasting.cases import score_cases, side_by_side
from jaxlim.forecasting.horizon import Horizon
from jaxlim.forecasting.prediction import make_prediction
from jaxlim.forecasting.scores import Skill
from jaxlim.models.lim import AbstractLIM


def skill(
    fit: Fit | AbstractLIM,
    x: Any,
    leads: Any,
    start: str = "history",
    *,
    dt: Any = None,
    original: bool = True,
    phase: float | None = None,
    index: Any = None,
    by_phase: bool | str | float = False,
    over: float | None = None,
    fit_error: bool = False,
    inputs: Any = None,
) -> Skill:
    """Score the forecasts from every time of `x` against what `x` went on to do.

    The arguments are those of `forecast`, but leads must be positive multiples of `dt`. On the
    training data the scores flatter the model: pass later data, or use `hindcast`. A fit with a
    filter forecasts the smoothed series, and is scored against that. With `over`, the outcomes are
    means too, and persistence is the mean that ends at the start.

    Args:
        by_phase: score the forecasts by the part of the cycle in which they start, such as the
            month. True takes a periodic fit's own cycle, and else the year. `"year"`, `"week"`,
            `"day"` or a time names the cycle. The climatology is the fit's in either case.

    Returns:
        A `Skill`, whose scores are `(lead, n)`, or with `by_phase` `(phase, lead, n)`.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> jl.skill(model, x, [1, 2], dt=1, by_phase=12).correlation.shape
        (12, 2, 1)
    """
    stationary = is_asked(by_phase) and not model_and_labels(fit)[0].period
    encoded = encode(
        fit,
        x,
        dt=dt,
        start=start,
        phase=None if stationary else phase,
        inputs=inputs,
        original=original,
        index=index,
    )
    phases = phases_of(encoded.rows, by_phase, phase) if is_asked(by_phase) else None
    horizon = verifiable_horizon(encoded, leads, over, fit_error)
    prediction = make_prediction(fit, encoded, horizon, fit_error)
    anomalies = encoded.anomalies()

    pieces = []
    for columns in prediction.pieces():
        cases = prediction.cases(anomalies, horizon, columns=columns)
        pieces.append(score_cases(cases, phases.rows if phases else None))
    scores = side_by_side(pieces)
    require_outcomes(scores, horizon)
    return labelled(scores, horizon, encoded.output, phases)


def calibration_ratio(
    fit: Fit | AbstractLIM,
    x: Any,
    leads: Any,
    start: str = "history",
    *,
    dt: Any = None,
    original: bool = True,
    phase: float | None = None,
    index: Any = None,
    over: float | None = None,
    fit_error: bool = False,
    inputs: Any = None,
) -> Any:
    """The paper's ECR: the mean of squared error over forecast variance.

    Below 1 the spread is too wide, and above 1 too narrow. The paper uses `start="state"`.

    Returns:
        The ratio, `(lead, n)`.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> print(f"{jl.calibration_ratio(model, x, [1, 2], dt=1)[0, 0]:.0f}")
        1
    """
    return skill(
        fit,
        x,
        leads,
        start,
        dt=dt,
        original=original,
        phase=phase,
        index=index,
        over=over,
        fit_error=fit_error,
        inputs=inputs,
    ).calibration_ratio


def verifiable_horizon(encoded: Encoded, leads: Any, over: Any, fit_error: bool) -> Horizon:
    """Leads that end on later rows of the series."""
    horizon = Horizon.of(encoded.rows, leads, over, fit_error)
    if not is_traced(horizon.leads, horizon.dt):
        for lead in horizon.leads:
            if _arguments.multiple(lead, horizon.dt, "lead") >= encoded.rows.count:
                raise InputError(f"A lead of {lead:g} is past the end of the series.")
    return horizon


def require_outcomes(scores: Skill, horizon: Horizon) -> None:
    """Refuse plain scores that have a lead with no forecast."""
    if is_traced(scores):
        return
    scored = np.asarray(scores.count).any(-1).reshape(-1, len(horizon.leads)).any(0)
    if not scored.all():
        lead = horizon.leads[~scored][0]
        raise InputError(f"No forecast at a lead of {lead:g} has an outcome to be scored against.")


def labelled(scores: Skill, horizon: Horizon, output: Output, phases: Parts | None) -> Skill:
    """Plain scores with their leads, names and units."""
    coords: dict[str, Any] = {"phase": list(phases.names)} if phases else {}
    form = output.label(scores.rmse, (*coords, "lead"), horizon.leads, **coords)
    return replace(
        jax.tree.map(lambda values: refilled(form, values), scores),
        leads=horizon.rounded(output.rows.fitted.dtype),
        names=output.layout.names,
        units=output.layout.units,
        time_unit=output.rows.fitted.labels.time_unit,
        phases=phases.names if phases else (),
    )
