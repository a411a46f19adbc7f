"""`forecast`: the mean and spread from every time of a series."""

from typing import Any

from jaxlim._jax.control import namespace
from jaxlim.encoding.checks import warn_if_out_of_season
from jaxlim.encoding.encode import encode
from jaxlim.encoding.output import refilled
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.horizon import Horizon
from jaxlim.forecasting.prediction import Prediction, check_output, make_prediction
from jaxlim.forecasting.result import Forecast
from jaxlim.models.lim import AbstractLIM

__all__ = ["Forecast", "forecast"]


def forecast(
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
) -> Forecast:
    """Forecast from every time of `x`, without simulation.

    Args:
        fit: a `Fit`; or a bare model, taken to have zero mean.
        x: `(time, n)`, in the form and units of the fitted data. It may have gaps. One state,
            such as `x[-1]` or `frame.iloc[-1]`, counts as one row, with no history behind it.
        leads: times ahead, in the unit of `dt`, in any order. A forecast of means is of the mean
            that lies so far after the row's own. Leads may lie between samples, except with
            `over`, `fit_error`, inputs or quadratic terms.
        start: what the hidden noise is conditioned on: the `"history"` (a Kalman filter), or the
            current `"state"` alone, as in the paper.
        dt: for a bare model, the time between samples.
        original: undo the fit's preprocessing. If false, forecast the model's own variables.
        phase: for a periodic model and undated data, the time into the cycle of the first row.
        index: weights, to forecast one weighted sum of the variables, such as a box mean. They are
            an array or DataArray on the data's grid, or a dict by variable or field, and are not
            normalised. The spread counts the errors' correlation, in discarded EOFs too.
        over: a length of time, a multiple of `dt`. The forecast is then of the mean of the rows
            that end at each lead. Rows up to the start count as they were seen.
        fit_error: add the uncertainty of the fitted parameters and mean to the spread.
        inputs: for a model with inputs, those from the first row of `x` to the last time that is
            forecast. A forecast that they do not reach is NaN, with a warning.

    Returns:
        A `Forecast`, whose `mean` and `std` are `(time, lead, n)`. For an index, `n` is 1.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> print(f"{jl.forecast(model, [2.0, 1.0], [1, 2], dt=1).mean[-1, 1, 0]:.3f}")
        0.368
    """
    encoded = encode(
        fit, x, dt=dt, start=start, phase=phase, inputs=inputs, original=original, index=index
    )
    output = encoded.output
    horizon = Horizon.of(encoded.rows, leads, over, fit_error)
    check_output(encoded, horizon, copies=3)  # the anomaly, the mean and the spread
    warn_if_out_of_season(encoded.labels, encoded.series, horizon.leads)

    prediction = make_prediction(fit, encoded, horizon, fit_error)
    prediction.already_seen.warn_of_absent_forecasts(horizon, output)
    anomaly = prediction.anomaly()
    std = _std_in_pieces(prediction, anomaly)

    mean = output.label(horizon.restore(output, anomaly), ("time", "lead"), horizon.leads)
    return Forecast(mean, refilled(mean, std), horizon.rounded(std.dtype), prediction)


def _std_in_pieces(prediction: Prediction, anomaly: Any) -> Any:
    pieces = [prediction.std(anomaly[..., piece], columns=piece) for piece in prediction.pieces()]
    return namespace(pieces).concatenate(pieces, axis=-1)
