"""Forecasts beside their outcomes, and the scores of a set of them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim._jax.product import mm
from jaxlim.forecasting.probabilities import crps, tercile_of, terciles
from jaxlim.forecasting.scores import Scores, Skill

SCORED_AT_ONCE = 2**17  # cases: so many stay in a processor's cache


class Cases(NamedTuple):
    """Forecasts and outcomes, as anomalies from climatology. NaN marks a case left out."""

    mean: Float[Any, "time lead n"]
    std: Float[Any, "time lead n"]
    outcome: Float[Any, "time lead n"]
    start: Float[Any, "time 1 n"]
    climate_std: Float[Any, "time lead n"]

    @property
    def used(self) -> Bool[Any, "time lead n"]:
        """Which cases have a start, a forecast and an outcome."""
        xp = namespace(self)
        return ~xp.isnan(self.mean + self.outcome + self.start)

    def columns(self, chosen: Any) -> "Cases":
        """Those of some of the variables."""
        return Cases(*(part[..., chosen] for part in self))

    def only(self, chosen: Any) -> "Cases":
        """The same, with the cases left out where `chosen` is false."""
        return self._replace(outcome=np.where(chosen, self.outcome, np.nan))


def column_pieces(columns: int, width: int) -> Iterator[slice]:
    """So many columns, in pieces of at most `width`."""
    width = max(width, 1)
    return (slice(first, first + width) for first in range(0, columns, width))


def score_cases(cases: Cases, groups: Bool[Any, "phase time"] | None = None) -> Skill:
    """Plain scores over all rows, or over each group of them. They have no leads yet."""
    if is_traced(cases):
        return _scores(cases, groups)
    cases = Cases(*map(np.asarray, cases))
    rows, leads, columns = cases.mean.shape
    found = []
    with np.errstate(divide="ignore", invalid="ignore"):  # the score of no cases is NaN
        for piece in column_pieces(columns, SCORED_AT_ONCE // (rows * leads)):
            found.append(_scores(cases.columns(piece), groups))
    return side_by_side(found)


def side_by_side(pieces: list[Skill]) -> Skill:
    """The scores of several pieces of the columns, as one."""
    xp = namespace(pieces)
    return jax.tree.map(lambda *parts: xp.concatenate(parts, axis=-1), *pieces)


def _scores(cases: Cases, groups: Any) -> Skill:
    xp = namespace(cases)
    used = cases.used
    mean, std, outcome, start, climate_std = (xp.where(used, part, 1) for part in cases)
    total = _summation(used, groups, mean.dtype)
    count = total(used)

    def average(values: Any) -> Any:
        return (total(values) / count).astype(mean.dtype)

    def rms(values: Any) -> Any:
        return xp.sqrt(average(values**2))

    climate_rmse = rms(outcome)

    def correlation(forecast: Any) -> Any:
        size = rms(forecast)
        return average(forecast * outcome) / climate_rmse / xp.where(size == 0, 1, size)

    chances = terciles(mean, std, climate_std)
    happened = tercile_of(outcome, climate_std)
    likeliest = chances.argmax(-2).astype(happened.dtype)

    def brier(chance: Any, tercile: int) -> Any:
        return average((chance - (happened == tercile).astype(mean.dtype)) ** 2)

    # The ranked probability score of three classes is the sum of the outer ones' Brier scores.
    lower = brier(chances[:, :, 0], 0)
    upper = brier(chances[:, :, 2], 2)
    usual_lower = brier(1 / 3, 0)
    usual_upper = brier(1 / 3, 2)
    luck = sum(average(likeliest == k) * average(happened == k) for k in range(3))

    error = outcome - mean
    change = outcome - start
    return Skill(
        leads=None,
        rmse=rms(error),
        correlation=correlation(mean),
        crps=average(crps(error, std)),
        calibration_ratio=average((error / std) ** 2),
        count=count.astype(int),
        persistence=Scores(rms(change), correlation(start), average(xp.abs(change))),
        climatology=Scores(climate_rmse, 0 * climate_rmse, average(crps(outcome, climate_std))),
        rpss=1 - (lower + upper) / (usual_lower + usual_upper),
        bss=1 - upper / usual_upper,
        hss=(average(likeliest == happened) - luck) / xp.where(luck == 1, 1, 1 - luck),
    )


def _summation(used: Any, groups: Any, dtype: Any) -> Callable[[Any], Any]:
    """The sum over the cases that are used, in all rows or in each group of them."""
    traced = is_traced(used)
    weights = np.ones((1, len(used))) if groups is None else np.asarray(groups, float)
    shape = used.shape[1:] if groups is None else (len(groups), *used.shape[1:])

    def total(values: Any) -> Any:
        table = namespace(used).where(used, values, False if values.dtype == bool else 0)
        table = table.reshape(len(used), -1)
        if traced:
            return mm(as_array(weights, dtype), table.astype(dtype)).reshape(shape)
        return (weights @ table).reshape(shape)

    return total
