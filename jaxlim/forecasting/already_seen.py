"""What is known of a forecast without the model: the rows already seen, and the inputs' reach."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jaxlim._jax.control import is_traced, namespace
from jaxlim._jax.product import mm
from jaxlim.encoding.encode import Encoded
from jaxlim.encoding.output import Output
from jaxlim.encoding.rows import ALL
from jaxlim.errors import DataWarning, warn
from jaxlim.forecasting.horizon import Horizon, trailing_sum
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.offsets import first_interval, intervals_crossed


class AlreadySeen(eqx.Module):
    """What is added to the forecasts from every row, or masks them.

    Attributes:
        reached: whether the inputs reach each forecast; None if the model has none.
        seen: for means that begin before their start, the anomalies in the user's columns.
        unresolved: the variance that EOFs leave out of those that are missing, or None.
        counts: how many rows of each mean lie at or before its start.
        over: the number of rows in a mean.
    """

    reached: Bool[np.ndarray, "time lead"] | None
    seen: Float[Any, "time m"] | None
    unresolved: Float[np.ndarray, "time m"] | None
    counts: tuple[int, ...] = eqx.field(static=True)
    over: int = eqx.field(static=True)

    @classmethod
    def of(cls, encoded: Encoded, horizon: Horizon, estimated: bool = False) -> "AlreadySeen":
        """If the model's missing values are `estimated` elsewhere, they count as zero here."""
        counts = tuple((horizon.over - horizon.unseen).tolist())
        reached = _reached(encoded.data, horizon)
        if not any(counts):
            return cls(reached, None, None, counts, horizon.over)
        seen, unresolved = _without_gaps(encoded, estimated)
        return cls(reached, seen, unresolved, counts, horizon.over)

    def completed(self, anomaly: Any, rows: slice = ALL, columns: slice = ALL) -> Any:
        """Forecasts `(..., time, lead, m)` with the rows that are seen, and NaN if unreached."""
        xp = namespace(anomaly, self.seen, self.reached)
        if self.seen is not None:
            seen = self._sums(self.seen, rows, columns) / self.over
            anomaly = xp.asarray(anomaly) + xp.broadcast_to(seen, anomaly.shape)
        if self.reached is None:
            return anomaly
        reached = xp.broadcast_to(self.reached[rows, :, None], anomaly.shape)
        return xp.where(reached, anomaly, np.nan)

    def unresolved_variance(self, rows: slice = ALL, columns: slice = ALL) -> Any:
        """What EOFs leave out of the missing values in each mean, `(time, lead, m)` or 0."""
        if self.unresolved is None:
            return 0.0
        return self._sums(self.unresolved, rows, columns) / self.over**2

    def _sums(self, table: Any, rows: slice, columns: slice) -> Any:
        """Over the rows of each mean that lie at or before its start."""
        sums = {count: trailing_sum(table[:, columns], count)[rows] for count in set(self.counts)}
        return namespace(table).stack([sums[count] for count in self.counts], axis=1)

    def warn_of_absent_forecasts(self, horizon: Horizon, output: Output) -> None:
        """Warn if a forecast from the last row lacks its inputs, or a row of its mean."""
        if self.reached is not None and not self.reached.all():
            lead = horizon.leads[~self.reached[-1]].min()
            warn(
                f"The inputs end too soon for {(~self.reached).sum()} forecasts, which are NaN: "
                f"from the last row, those at leads of {lead:g} or more. Pass inputs that run on "
                "past the data, as a scenario.",
                DataWarning,
            )
        if self.seen is None or is_traced(self.seen):
            return
        needed = max(self.counts)
        lacking = (np.isnan(self.seen[-needed:]).any(0) | (len(self.seen) < needed)) & ~output.land
        if lacking.any():
            warn(
                f"The means at short leads hold the last {needed} rows of the data, and "
                f"{output.layout.names[lacking.argmax()]!r} lacks one of those. Such forecasts are "
                "NaN. Pass more of the history, or fill its gaps with jaxlim.reconstruct.",
                DataWarning,
            )


def _reached(data: ModelAndData, horizon: Horizon) -> np.ndarray | None:
    if data.inputs is None or horizon.steps is None:
        return None
    last_step = np.arange(len(data.x))[:, None] + horizon.steps[None, :] - 1
    last_input = last_step + first_interval(data.sampling) + intervals_crossed(data.sampling) - 1
    return (last_input < len(data.inputs)) | (horizon.steps == 0)[None, :]


def _without_gaps(encoded: Encoded, estimated: bool) -> tuple[Any, Any]:
    """The anomalies in the user's columns, and the variance that EOFs leave out of the gaps.

    A column that is missing, or rests on a missing variable of the model, is replaced by the part
    of it that the model's other variables give.
    """
    seen = encoded.anomalies()
    if not estimated:
        return seen, None
    expansion = encoded.output.expansion
    xp = namespace(seen, encoded.data.x, expansion)
    x = xp.asarray(encoded.data.x)
    missing = xp.isnan(x)
    x = xp.where(missing, 0, x)
    if expansion is None:
        return x, None

    product = np.matmul if xp is np else mm
    matrix = xp.asarray(expansion.matrix).T
    lacking = xp.isnan(seen) | (product(missing.astype(x.dtype), xp.abs(matrix)) > 0)
    unresolved = xp.where(lacking, xp.asarray(expansion.discarded)[None, :], 0)
    return xp.where(lacking, product(x, matrix), seen), unresolved
