"""What a forecast is of: its leads, and the rows that each of them is a mean of."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxlim import _arguments, limits
from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim.encoding.arguments import as_leads
from jaxlim.encoding.output import Output
from jaxlim.encoding.rows import ALL, Rows, on_host
from jaxlim.errors import InputError


@dataclass(frozen=True, eq=False)
class Horizon:
    """The leads of a forecast.

    Attributes:
        leads: in the unit of `dt`, in the order given. Concrete ones are in float64.
        dt: the time from one row to the next.
        over: the forecast is of the mean of so many rows, which end at each lead.
        steps: the leads in rows, if the forecast goes row by row. Otherwise None.
    """

    leads: Any
    dt: Any
    over: int = 1
    steps: np.ndarray | None = None

    @classmethod
    def of(cls, rows: Rows, leads: Any, over: Any = None, fit_error: bool = False) -> "Horizon":
        """From the user's arguments, for forecasts from these rows."""
        leads = as_leads(leads)
        dt = on_host(rows.fitted.step)
        count = rows_in_mean(over, dt)
        terms = rows.fitted.model.terms
        needs = {
            "over=": count > 1,
            "fit_error=True": fit_error,
            "inputs": terms.B is not None,
            "quadratic terms": terms.quadratic is not None,
        }
        reason = next((name for name, asked in needs.items() if asked), None)
        if reason is None:
            return cls(leads, dt)
        return cls(leads, dt, count, _whole_rows(leads, dt, reason))

    @property
    def longest(self) -> int:
        """The number of steps that reach the last lead, and at least 1."""
        assert self.steps is not None
        return max(int(self.steps.max()), 1)

    @property
    def unseen(self) -> np.ndarray:
        """How many of the rows in each mean lie after the start."""
        if self.over == 1 or self.steps is None:
            return np.ones(len(self.leads), int)
        return np.minimum(self.steps, self.over)

    def weights(self) -> Float[np.ndarray, "lead step+1"]:
        """The weight at each lead of the start and the rows after it. What is seen has none."""
        assert self.steps is not None
        before_lead = self.steps[:, None] - np.arange(self.longest + 1)[None, :]
        return ((before_lead >= 0) & (before_lead < self.unseen[:, None])) / self.over

    def rounded(self, dtype: Any) -> Array:
        """The leads in a model's precision."""
        return as_array(self.leads, dtype)

    def outcomes(self, x: Float[Any, "time n"]) -> Float[Any, "time lead n"]:
        """What a series did at each lead after each time: NaN past its end, and between rows."""
        xp = namespace(x, self.leads, self.dt)
        steps = self.leads / self.dt
        whole = xp.round(steps)
        rows = xp.arange(len(x))[:, None] + whole.astype(int)[None, :]
        known = (xp.abs(steps - whole) <= 1e-3 * whole)[None, :] & (rows < len(x))
        later = xp.asarray(self.running_mean(x))[xp.where(known, rows, 0)]
        return xp.where(known[:, :, None], later, np.nan)

    def running_mean(self, x: Float[Any, "time n"]) -> Float[Any, "time n"]:
        """The mean that ends at each row."""
        return x if self.over == 1 else trailing_sum(x, self.over) / self.over

    def restore(self, output: Output, anomalies: Any, part: slice = ALL) -> Any:
        """Anomalies `(..., time, lead, m)` as full values."""
        if self.over == 1:
            return output.restore(anomalies, self.leads, part)
        earlier = self.dt * np.arange(self.over)
        sums = [sum(output.climate(lead - back, part) for back in earlier) for lead in self.leads]
        xp = namespace(anomalies, sums)
        climate = (xp.stack(sums, axis=1) / self.over).astype(anomalies.dtype)
        return xp.asarray(anomalies) + xp.broadcast_to(climate, anomalies.shape)


def rows_in_mean(over: Any, dt: Any) -> int:
    """The number of rows in the user's `over`; 1 for None."""
    if over is None:
        return 1
    _arguments.require_concrete((over, dt), "With over=, each of over and dt")
    rows = _arguments.positive(over, "over") / float(dt)
    count = round(rows)
    if count < 1 or abs(rows - count) > 1e-6 * count:
        raise InputError(
            f"over = {float(over):g} is {rows:.6g} rows of dt = {float(dt):g}, but a mean needs a "
            f"whole number of rows. Give a multiple of dt, such as {max(count, 1) * dt:.8g}."
        )
    limits.check_lags(count)
    return count


def _whole_rows(leads: Any, dt: Any, reason: str) -> np.ndarray:
    if is_traced(leads, dt):
        raise InputError(
            f"With {reason}, a forecast goes row by row, so the leads and dt cannot be traced. "
            "Pass Python numbers, and close over a Fit or pass its model."
        )
    samples = leads / dt
    steps = np.rint(samples)
    between = np.abs(samples - steps) > 1e-5 * np.maximum(steps, 1)
    if between.any():
        raise InputError(
            f"With {reason}, a forecast goes row by row, but the lead {leads[between][0]:g} is not "
            f"a multiple of dt = {float(dt):g}. Use leads that are."
        )
    limits.check_lags(int(steps.max()))
    return steps.astype(int)


def trailing_sum(x: Float[Any, "time n"], count: int) -> Float[Any, "time n"]:
    """The sum of the `count` rows that end at each row. It is NaN if one is, or is before row 0."""
    xp = namespace(x)
    padded = xp.pad(xp.asarray(x), [(count, 0), (0, 0)], constant_values=np.nan)
    total = xp.zeros_like(padded[count:])
    for back in range(count):
        total = total + padded[count - back : len(padded) - back]
    return total
