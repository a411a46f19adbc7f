"""`Skill`: the scores of forecasts, beside those of persistence and climatology."""

from typing import Any

import equinox as eqx
import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim._tables import format_table, printable


class Scores(eqx.Module):
    """The scores of a baseline, each shaped like those of the `Skill` that holds them.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> jl.skill(model, x, [1, 2], dt=1).persistence.rmse.shape
        (2, 1)
    """

    rmse: Any
    correlation: Any
    crps: Any


class Skill(eqx.Module):
    """Scores by lead, each `(lead, n)`, and in xarray for labelled data.

    With `by_phase`, each is `(phase, lead, n)`, and NaN for a phase in which no forecast starts.

    Attributes:
        rmse: the root mean square error, in the units of the data.
        correlation: the anomaly correlation, uncentred, about the fit's climatology.
        crps: the continuous ranked probability score, in the units of the data.
        calibration_ratio: the paper's ECR, the mean of squared error over forecast variance.
        count: the number of forecasts scored.
        persistence: the scores of the starting anomaly, whose CRPS is its mean absolute error.
        climatology: the scores of the model's stationary law, whose correlation is zero.
        rpss: the ranked probability skill score of the terciles: 1 is perfect, and 0 is no better
            than a third for each. The terciles are those of the fit's climatology.
        bss: likewise the Brier skill score, of the chance of the upper tercile.
        hss: the Heidke skill score of the likeliest tercile: its hits beyond those of random
            forecasts with the same frequencies, as a share of the most that there could be.
        phases: the names of the parts of the cycle in which the forecasts start, such as "March".
            It is empty without `by_phase`.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> scores = jl.skill(model, x, [1, 2], dt=1)
        >>> bool(scores.rmse[0, 0] < scores.persistence.rmse[0, 0])
        True
    """

    leads: Any
    rmse: Any
    correlation: Any
    crps: Any
    calibration_ratio: Any
    count: Any
    persistence: Scores
    climatology: Scores
    names: tuple[str, ...] = eqx.field(static=True, default=())
    units: tuple[str, ...] = eqx.field(static=True, default=())
    time_unit: str = eqx.field(static=True, default="")
    phases: tuple[str, ...] = eqx.field(static=True, default=())
    rpss: Any = None
    bss: Any = None
    hss: Any = None

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.leads) != 1:
            return eqx.tree_pformat(self)
        if self.phases:
            return self._by_phase()
        columns = {
            "ECR": self.calibration_ratio,
            "correlation": self.correlation,
            "RMSE": self.rmse,
            "persistence RMSE": self.persistence.rmse,
            "CRPS": self.crps,
            "climatology CRPS": self.climatology.crps,
        }
        columns |= {} if self.rpss is None else {"RPSS": self.rpss}
        table = np.stack([as_columns(scores, 1) for scores in columns.values()], 2)
        names = self.names
        if len(names) > 10:
            scored = np.isfinite(table).any((0, 2)).sum()
            table = np.nanmean(table, axis=1, keepdims=True)
            names = (f"mean of {scored}",)
        rows = [["", f"lead ({self.time_unit})" if self.time_unit else "lead", *columns]]
        for name, block in zip(names, table.swapaxes(0, 1), strict=True):
            for lead, values in zip(np.asarray(self.leads), block, strict=True):
                rows.append([name, f"{lead:g}", *(f"{value:#.3g}" for value in values)])
        return format_table(rows)

    def _by_phase(self) -> str:
        """The correlation by start and lead: of each of a few variables, or the mean of many."""
        table = as_columns(self.correlation, 2)
        names = self.names
        if len(names) > 3:
            table = np.ma.masked_invalid(table).mean(2, keepdims=True).filled(np.nan)
            names = ("all variables, on average,",)
        unit = f" ({self.time_unit})" if self.time_unit else ""
        blocks = []
        for name, block in zip(names, np.moveaxis(table, 2, 0), strict=True):
            rows = [["start", *(f"{lead:g}" for lead in np.asarray(self.leads))]]
            for phase, values in zip(self.phases, block, strict=True):
                rows.append([phase, *(f"{value:.2f}" for value in values)])
            blocks.append(f"Correlation of {printable(name)} by lead{unit}\n{format_table(rows)}")
        return "\n\n".join(blocks)


def as_columns(values: Any, leading: int) -> np.ndarray:
    """An array, a DataArray or a Dataset as its first `leading` axes, and one axis of columns."""
    fields = values.data_vars.values() if hasattr(values, "data_vars") else [values]
    flat = [np.asarray(field).reshape(*field.shape[:leading], -1) for field in fields]
    return np.concatenate(flat, axis=-1)
