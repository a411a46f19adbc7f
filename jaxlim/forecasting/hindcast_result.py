"""`Hindcast`: forecasts of the past, beside what happened."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxlim._result import AbstractResult
from jaxlim.encoding.output import Output, refilled
from jaxlim.errors import InputError
from jaxlim.forecasting import probabilities
from jaxlim.forecasting.by_phase import is_asked, phases_of
from jaxlim.forecasting.cases import Cases, score_cases
from jaxlim.forecasting.horizon import Horizon
from jaxlim.forecasting.result import chance_above, chances_between, like
from jaxlim.forecasting.scores import Skill
from jaxlim.forecasting.skill import labelled, require_outcomes
from jaxlim.forecasting.starts import chosen_starts


class Hindcast(AbstractResult):
    """Forecasts out of sample, with a row for each row of the data.

    Attributes:
        mean: `(time, lead, n)`, by the time of the start, and NaN where no forecast was made. For
            labelled data it is in xarray, with a `valid_time` where the times are known.
        std: the standard deviation, likewise.
        observed: what happened at each lead after each time, likewise. It is NaN past the end.
        leads: in the unit of `dt`, in the order given.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> h = jl.hindcast(x, [1, 2], dt=1, fit=jl.fit_white)
        >>> strong = h.skill(starts=h.signal_to_noise > 0.5)
        >>> bool(strong.correlation[0, 0] > h.skill().correlation[0, 0])
        True
    """

    mean: Any
    std: Any
    observed: Any
    leads: Array
    cases: Cases = eqx.field(repr=False)  # plain anomalies from the climatology of each fit
    horizon: Horizon = eqx.field(repr=False)
    output: Output = eqx.field(repr=False)  # that of the last fit, for its labels
    phase: Any = eqx.field(repr=False)  # the time into the cycle of the first undated row

    @classmethod
    def of(
        cls, cases: Cases, mean: Any, observed: Any, horizon: Horizon, output: Output, phase: Any
    ) -> "Hindcast":
        """From plain arrays."""
        form = output.label(mean, ("time", "lead"), horizon.leads)
        leads = horizon.rounded(mean.dtype)
        labelled_arrays = form, refilled(form, cases.std), refilled(form, observed)
        return cls(*labelled_arrays, leads, cases, horizon, output, phase)

    @property
    def signal_to_noise(self) -> Any:
        """The size of each forecast anomaly over its `std`, which is known at its start."""
        return like(self.mean, probabilities.signal_to_noise(self.cases.mean, self.cases.std))

    def exceedance(self, threshold: Any) -> Any:
        """The chance that each forecast gave to a value above `threshold`, as for a `Forecast`."""
        return chance_above(self.mean, self.std, threshold)

    def categories(self, edges: Any, names: Sequence[str] | None = None) -> Any:
        """The chances that each forecast gave to categories, as for a `Forecast`."""
        return chances_between(self.mean, self.std, edges, names)

    def skill(self, by_phase: bool | str | float = False, *, starts: Any = None) -> Skill:
        """The scores of the forecasts that have an outcome.

        Args:
            by_phase: as for `jaxlim.skill`. True gives the scores by start month, for dated data.
            starts: score only some forecasts. Give a slice of the times, or booleans for each
                time or for each forecast, such as `h.signal_to_noise > 1`.

        Returns:
            A `Skill`, whose scores are `(lead, n)`, or with `by_phase` `(phase, lead, n)`.
        """
        phases = phases_of(self.output.rows, by_phase, self.phase) if is_asked(by_phase) else None
        scores = score_cases(self.picked(starts), phases.rows if phases else None)
        if starts is None:
            require_outcomes(scores, self.horizon)
        return labelled(scores, self.horizon, self.output, phases)

    def to_climpred(self) -> tuple[Any, Any]:
        """The forecast means and the observations, in the form that climpred takes.

        Returns:
            Two Datasets: one by `init` and `lead` for `climpred.HindcastEnsemble`, and one by
            `time` for its `add_observations`.
        """
        if "valid_time" not in getattr(self.mean, "coords", ()):
            raise InputError("climpred needs times. Give hindcast data with a time index.")
        mean, observed = _as_dataset(self.mean), _as_dataset(self.observed)
        issued = ~np.isnan(self.cases.mean).all((1, 2))
        forecasts = mean.isel(time=issued).drop_vars("valid_time").rename(time="init")
        unit = self.output.rows.fitted.labels.time_unit
        leads = self.horizon.leads
        leads = leads if (leads % 1).any() else leads.astype(int)
        forecasts = forecasts.assign_coords(lead=("lead", leads, {"units": unit and f"{unit}s"}))

        shortest = int(leads.argmin())
        steps = round(self.overlaps[shortest])
        observed = observed.isel(lead=shortest, drop=True).drop_vars("valid_time")
        return forecasts.sortby("lead"), observed.shift(time=steps).isel(time=slice(steps, None))

    def picked(self, starts: Any) -> Cases:
        """The cases that `starts` picks, or all for None."""
        if starts is None:
            return self.cases
        return self.cases.only(chosen_starts(starts, self.mean, self.cases.mean.shape))

    @property
    def overlaps(self) -> np.ndarray:
        """At each lead, the number of successive forecasts that share part of their error."""
        return self.horizon.leads / self.horizon.dt


def _as_dataset(values: Any) -> Any:
    if hasattr(values, "data_vars"):
        return values
    if "variable" in values.dims:
        return values.drop_vars("units").to_dataset("variable")
    return values.to_dataset(name=values.name or "x")
