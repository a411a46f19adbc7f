"""`compare_skill`: whether one set of forecasts is really better than another."""

from typing import Any

import equinox as eqx
import numpy as np

from jaxlim import _arguments
from jaxlim._tables import format_table
from jaxlim.errors import DataWarning, InputError, warn
from jaxlim.forecasting.cases import Cases
from jaxlim.forecasting.hindcast_result import Hindcast
from jaxlim.forecasting.matching import on_axes_of
from jaxlim.forecasting.paired_test import FEWEST_PAIRS, PairedTest, paired_test
from jaxlim.forecasting.probabilities import crps
from jaxlim.forecasting.scores import as_columns

BASELINES = ("persistence", "climatology")
MOST_NAMED = 10  # variables in the printed table
SAME_OUTCOME = 0.02  # of the climate's standard deviation: outcomes within this are the same


class SkillComparison(eqx.Module):
    """A paired test of two sets of forecasts. Each array is `(lead, n)`, labelled like a `Skill`.

    Attributes:
        difference: the mean score of the hindcast less that of the other. Negative is better.
        lower, upper: the ends of its interval.
        p_value: the chance of so large a difference, of either sign, if the skill were equal.
        reference: the mean score of the other, so `1 + difference / reference` is their ratio.
        count: the number of pairs of forecasts.
        score: `"crps"`, in the units of the data, or `"mse"`, in their square.
        level: the probability of the interval.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> h = jl.hindcast(x, [1, 2], dt=1, fit=jl.fit_white)
        >>> bool(jl.compare_skill(h, "persistence").upper[0, 0] < 0)
        True
    """

    leads: Any
    difference: Any
    lower: Any
    upper: Any
    p_value: Any
    reference: Any
    count: Any
    score: str = eqx.field(static=True)
    level: float = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    time_unit: str = eqx.field(static=True)

    def __repr__(self) -> str:
        parts = self.difference, self.lower, self.upper, self.reference, self.p_value, self.count
        table = np.stack([as_columns(part, 1) for part in parts], axis=2)
        compared = np.flatnonzero(table[:, :, -1].any(0))
        lead = f"lead ({self.time_unit})" if self.time_unit else "lead"
        interval = f"{100 * self.level:g}% interval"
        rows = [
            ["", lead, f"{self.score.upper()} less the other's", interval, "ratio", "p", "pairs"]
        ]
        for column in compared[:MOST_NAMED]:
            for time, values in zip(np.asarray(self.leads), table[:, column], strict=True):
                difference, lower, upper, reference, p_value, count = values.tolist()
                ratio = 1 + difference / reference if reference else np.nan
                cells = [f"{difference:#.3g}", f"{lower:#.3g} to {upper:#.3g}", f"{ratio:.3f}"]
                rows.append(
                    [self.names[column], f"{time:g}", *cells, f"{p_value:.2g}", f"{count:g}"]
                )
        rest = len(compared) - MOST_NAMED
        return format_table(rows) + (f"\nand {rest} more variables" if rest > 0 else "")


def compare_skill(
    h: Hindcast, other: Any, *, score: str = "crps", level: float = 0.95, starts: Any = None
) -> SkillComparison:
    """Test whether a hindcast scores better than other forecasts of the same outcomes.

    The forecasts that both made are paired, by start, lead and variable. The test allows for the
    correlation between successive pairs, whose errors overlap.

    Args:
        h: from `hindcast`.
        other: another hindcast, `"persistence"` or `"climatology"`. For `score="mse"` it may be
            anyone's forecasts: in xarray by start (`time` or `init`) and `lead`, or an array with
            the shape of `h.mean`. Leads and variables that it lacks give NaN.
        score: `"crps"`, or `"mse"` for the squared error. The CRPS of persistence, which has no
            spread, is its absolute error.
        level: the probability of the interval.
        starts: compare only some forecasts, as for `Hindcast.skill`.

    Returns:
        A `SkillComparison`, whose `difference`, `lower`, `upper` and `p_value` are `(lead, n)`.
        A negative difference means that `h` is better.

    Examples:
        >>> model = jl.WhiteLIM([[-0.5]], [[1.0]])
        >>> x = jl.simulate(model, jax.random.key(0), dt=1, duration=999)
        >>> h = jl.hindcast(x, [1, 2], dt=1, fit=jl.fit_white)
        >>> bool(jl.compare_skill(h, "climatology", score="mse").p_value[0, 0] < 0.01)
        True
    """
    if not isinstance(h, Hindcast):
        raise InputError(f"h must be the result of hindcast, not a {type(h).__name__}.")
    _arguments.choice(score, "score", ("crps", "mse"))
    level = _arguments.fraction(level, "level")
    cases = h.picked(starts)
    theirs = _losses_of_other(h, cases, other, score)
    errors = as_columns(h.observed, 2) - as_columns(h.mean, 2)
    differences = (
        _loss(np.where(np.isnan(cases.outcome), np.nan, errors), cases.std, score) - theirs
    )

    paired = ~np.isnan(differences)
    if not paired.any():
        raise InputError(
            "The two share no forecast: there is no date from which both have one with an "
            "outcome. Make them for the same starts."
        )
    tests = [paired_test(differences[:, k], rows, level) for k, rows in enumerate(h.overlaps)]
    test = PairedTest(*map(np.stack, zip(*tests, strict=True)))
    if test.pairs.max() < FEWEST_PAIRS:
        warn(
            f"The two share only {test.pairs.max()} starts, and a test needs {FEWEST_PAIRS}. The "
            "intervals and p-values are NaN.",
            DataWarning,
        )
    with np.errstate(invalid="ignore"):
        reference = np.where(paired, theirs, 0).sum(0, dtype=float) / test.pairs

    def label(values: np.ndarray, unit: str) -> Any:
        values = values.astype(cases.mean.dtype) if values.dtype.kind == "f" else values
        return h.output.label(values, ("lead",), h.horizon.leads, unit=unit)

    unit = "{}" if score == "crps" else "({})²"
    return SkillComparison(
        leads=h.leads,
        difference=label(test.mean, unit),
        lower=label(test.lower, unit),
        upper=label(test.upper, unit),
        p_value=label(test.p_value, ""),
        reference=label(reference, unit),
        count=label(test.pairs, ""),
        score=score,
        level=level,
        names=h.output.layout.names,
        time_unit=h.output.rows.fitted.labels.time_unit,
    )


def _loss(error: Any, std: Any, score: str) -> np.ndarray:
    """The score of each forecast. `std` is None for forecasts with no spread."""
    if score == "mse":
        return np.square(error)
    if std is None:
        return np.abs(error)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(std == 0, np.abs(error), crps(error, std))


def _losses_of_other(h: Hindcast, cases: Cases, other: Any, score: str) -> np.ndarray:
    """The score of the other's forecast beside each of `h`'s; NaN where it has none."""
    if isinstance(other, str):
        if _arguments.choice(other, "other", BASELINES) == "persistence":
            return _loss(cases.outcome - cases.start, None, score)
        return _loss(cases.outcome, cases.climate_std, score)

    observed = as_columns(h.observed, 2)
    if isinstance(other, Hindcast):
        _require_same_outcomes(observed, on_axes_of(h.mean, other.observed), cases)
        error = observed - on_axes_of(h.mean, other.mean)
        return _loss(error, on_axes_of(h.mean, other.std), score)
    if score != "mse":
        raise InputError(
            "Stored forecasts have no spread, so they have no CRPS. Pass score='mse', or as the "
            "other a hindcast, 'persistence' or 'climatology'."
        )
    return _loss(observed - on_axes_of(h.mean, other), None, score)


def _require_same_outcomes(ours: np.ndarray, theirs: np.ndarray, cases: Cases) -> None:
    """Refuse hindcasts of different things, whose scores say nothing of each other."""
    rounding = 8 * np.finfo(np.float32).eps * np.abs(ours)
    if (np.abs(ours - theirs) > SAME_OUTCOME * cases.climate_std + rounding).any():
        raise InputError(
            "The two hindcasts are verified against different values, so their scores cannot be "
            "compared. Give both the same data, in the same units, and the same over=, index= and "
            "smoothing."
        )
