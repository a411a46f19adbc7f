"""`Rows`: where the rows of a series lie in time and in a model's cycle, and what drives them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlim import _arguments
from jaxlim._jax.control import as_array, is_traced
from jaxlim._jax.product import mm
from jaxlim.data.cycle import Cycle
from jaxlim.data.series import Series
from jaxlim.encoding.arguments import require_dt
from jaxlim.encoding.fitted import Fitted
from jaxlim.errors import InputError
from jaxlim.statespace.filtering import STARTS, ModelAndData
from jaxlim.statespace.plans import LeadPlan, plan_leads
from jaxlim.statespace.sampling import Sampling, even_turns
from jaxlim.statistics.cycle import interpolation_weights

ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Rows:
    """So many rows, one `dt` apart, as a fitted model sees them.

    Attributes:
        fitted: the model, with its step and its mean.
        count: the number of rows.
        times: a series with the times of the rows, or None if they are traced.
        turns: the share of the model's cycle at which each row starts; one 0 if it has none.
        season: that cycle, if it is known by more than its length.
        length: the samples in that cycle; infinite if there is none.
        inputs: the centred inputs, from row 0 for as far as they reach, or None.
    """

    fitted: Fitted
    count: int
    times: Series | None
    turns: np.ndarray
    season: Cycle | None
    length: float
    inputs: Any = None

    @classmethod
    def placed(cls, fitted: Fitted, count: int, times: Series | None, phase: Any) -> "Rows":
        """Rows in the model's cycle: by their times, or by the `phase` of the first."""
        require_dt(fitted.dt)
        period = fitted.model.period
        season = fitted.labels.season
        if period and fitted.bare and times is not None and times.axis.has_times:
            season = Cycle.of(period, [times], phase)
        if season is not None and times is not None:
            turns = season.turns(times, phase, training=fitted.bare)
            return cls(fitted, count, times, turns, season, season.length)
        if season is not None and season.dated and phase is None:
            raise InputError(
                "The model's cycle follows the calendar, but traced data have no dates. Give "
                "phase=, the time into the cycle of their first row."
            )
        turns = even_turns(count, period, fitted.step, phase)
        length = period / float(fitted.step) if period else math.inf
        return cls(fitted, count, times, turns, season, length)

    @property
    def dt(self) -> Any:
        """The time from one row to the next."""
        return self.fitted.dt

    @cached_property
    def sampling(self) -> Sampling:
        """What a row is a mean of, and the places in the cycle at which one can start."""
        return self.fitted.sampling.in_cycle(self.fitted.model.period and self.length, self.turns)

    def model_and_data(self, anomalies: Any = None, start: str = "history") -> ModelAndData:
        """What the filter needs, with these anomalies in the rows, or with zeros."""
        _arguments.choice(start, "start", STARTS)
        fitted = self.fitted
        if anomalies is None:
            anomalies = np.zeros((self.count, fitted.model.n))
        sampling = self.sampling
        return ModelAndData(
            model=fitted.model,
            x=as_array(anomalies, fitted.dtype),
            dt=as_array(require_dt(fitted.dt), fitted.dtype),
            measurement_variance=as_array(fitted.measurement_variance, fitted.dtype),
            slots=sampling.slots_of(np.broadcast_to(self.turns, self.count)),
            sampling=sampling,
            start=start,
            inputs=None if self.inputs is None else as_array(self.inputs, fitted.dtype),
        )

    def plan(self, leads: Any, *, chained: bool = False) -> LeadPlan:
        """The way from each row to the leads, which are in the unit of `dt`."""
        parts = math.prod(self.fitted.model.phase_shape)
        samples = leads / on_host(self.fitted.step)
        return plan_leads(self.sampling, parts, samples, chained=chained)

    def mean(self, lead: Any = 0.0, part: slice = ALL) -> Any:
        """The mean of the model's variables at `lead` after each row, `(time, n)` or `(1, n)`."""
        period = self.fitted.model.period
        if np.ndim(self.fitted.mean) == 1 or not period:
            return on_host(self.fitted.mean)[None, :]
        turns = self.turns + float(lead) / period
        if self.season is not None:
            turns = self.season.ahead(self.turns, self.times, float(lead))
        return self._in_cycle(self.fitted.mean, turns[part])

    def driven_by(self, inputs: Any) -> "Rows":
        """These rows with `inputs`, which start at row 0, less the mean that the fit took out."""
        mean = self.fitted.input_mean
        if inputs is None or mean is None:
            return replace(self, inputs=inputs)
        if mean.ndim == 1:
            mean = on_host(mean)[None, :]
        else:
            later = self.turns[-1] + np.arange(1, len(inputs) - self.count + 1) / self.length
            mean = self._in_cycle(mean, np.append(self.turns, later))
        return replace(self, inputs=less(inputs, mean, self.fitted.dtype))

    def _in_cycle(self, table: Any, turns: np.ndarray) -> Any:
        """A mean cycle of the fit, `(phase, n)`, in rows that start at `turns`."""
        table = on_host(table)
        sampling = self.fitted.sampling
        turns = turns - sampling.origin / sampling.length  # from the first point of the table
        distinct, where = np.unique((turns % 1).round(12), return_inverse=True)
        weights = interpolation_weights(distinct, len(table))
        if is_traced(table):
            return mm(jnp.asarray(weights, table.dtype), table)[where]
        return (weights @ table)[where]


def on_host(array: Any) -> Any:
    """A float64 NumPy copy if the value can be read, so that a large mean costs no digits."""
    return array if is_traced(array) else np.asarray(array, float)


def less(values: Any, mean: Any, dtype: Any) -> Any:
    """The difference, which is taken before any rounding if the values can be read."""
    if is_traced(values, mean):
        return jnp.asarray(values, dtype) - jnp.asarray(mean, dtype)
    return values - mean
