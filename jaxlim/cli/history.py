"""The rows that a forecast from one origin is given: all, or for a large grid the latest."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxlim.data.series import Series, as_series
from jaxlim.encoding.checks import require_cadence
from jaxlim.encoding.inputs import read_inputs, require_forced, values_for_rows
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.horizon import rows_in_mean

# The library forecasts from every row, so a large grid is given only its latest rows.
HISTORY_BYTES = 2**28
SHORTEST_HISTORY = 48  # rows, beside those that a filter or a mean needs


class History(NamedTuple):
    """A fit, the data up to the origin, and the other arguments of `forecast`."""

    fit: Fit
    past: Any
    arguments: dict[str, Any]

    def shortened(self, leads: int) -> "History":
        """With no more rows than so many leads have room for, but the same last forecast."""
        fit, past, arguments = self
        if not hasattr(past, "data_vars") or past.nbytes * leads < HISTORY_BYTES:
            return self
        time = next((dim for dim, index in past.indexes.items() if hasattr(index, "year")), None)
        if time is None or self._counts_from_first_row():
            return self
        room = HISTORY_BYTES * past.sizes[time] // (past.nbytes * leads)
        latest = past.isel({time: np.argsort(past[time].values)[-max(room, self._fewest_rows()) :]})

        series = as_series(past)
        require_cadence(series, fit.labels, "These data")
        inputs = _inputs_from_first_row(fit, arguments["inputs"], series)
        if inputs is not None:
            skipped = len(series.values) - len(as_series(latest).values)
            arguments = arguments | {"inputs": inputs[skipped:]}
        return History(_having_seen(fit, series, inputs), latest, arguments)

    def _counts_from_first_row(self) -> bool:
        """Whether the first row, and not the dates, places the data in a cycle or on a trend."""
        pipeline = self.fit.preprocessing
        timed = bool(self.fit.period) or (pipeline is not None and pipeline.follows_time)
        return "phase" in self.arguments or (timed and not self.fit.labels.cadence)

    def _fewest_rows(self) -> int:
        pipeline = self.fit.preprocessing
        filtered = 0 if pipeline is None else pipeline.reach
        averaged = rows_in_mean(self.arguments.get("over"), self.fit.dt) - 1
        return SHORTEST_HISTORY + filtered + averaged


def _inputs_from_first_row(fit: Fit, inputs: Any, series: Series) -> np.ndarray | None:
    if inputs is None:
        return None
    require_forced(fit.labels, inputs)
    return values_for_rows(read_inputs(inputs, fit.labels), len(series.values), series)


def _having_seen(fit: Fit, series: Series, inputs: np.ndarray | None) -> Fit:
    """The fit, with any sliding cycle carried on through the data and their inputs."""
    labels = fit.labels
    if labels.preprocessing is not None:
        labels = replace(labels, preprocessing=labels.preprocessing.having_seen(series))
    pipeline = labels.input_preprocessing
    if pipeline is not None and inputs is not None:
        forcing = Series(inputs[: len(series.values)], pipeline.layout, series.axis)
        labels = replace(labels, input_preprocessing=pipeline.having_seen(forcing))
    return replace(fit, labels=labels)
