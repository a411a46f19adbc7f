"""`FitCheck`: where a model misses the autocorrelation of its own record, and what to do then."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxlim.errors import FitWarning, warn

if TYPE_CHECKING:
    from jaxlim.fitting.result import Fit

# A long record shows every small flaw of a model, and a short one has large misses by chance. So a
# miss must be both: this large, and this many standard errors.
LARGE = 0.15
STANDARD_ERRORS = 4.0
MOST_NAMED = 4  # variables, in a message
REBOUND = 0.2  # a rise of the autocorrelation by this much, after a fall, is a cycle


class Miss(NamedTuple):
    """One variable's miss. Lags are in samples, and the correlations are those at the `worst`."""

    variable: int
    first: int
    last: int
    worst: int
    observed: float
    expected: float


class FitCheck(NamedTuple):
    """The autocorrelation of each variable in the record, beside the model's.

    It is NaN at a lag for which the record has too few pairs.

    Attributes:
        lags: in samples.
        observed: that of the record, less its mean cycle and the part that inputs force.
        expected: that of the model, sampled as the record was.
        error: the standard error of `observed`, if the model is true.
    """

    lags: Int[np.ndarray, " lag"]
    observed: Float[np.ndarray, "lag n"]
    expected: Float[np.ndarray, "lag n"]
    error: Float[np.ndarray, "lag n"]

    @property
    def ok(self) -> bool:
        """Whether no miss is both large and beyond chance."""
        return not self.misses()

    def gaps(self) -> Float[np.ndarray, "lag n"]:
        """The size of the difference between record and model; 0 where it is not known."""
        return np.nan_to_num(np.abs(np.asarray(self.observed) - np.asarray(self.expected)))

    def misses(self) -> list[Miss]:
        """Each variable that is missed by much and by more than chance, the worst first."""
        gaps = self.gaps()
        missed = (gaps > LARGE) & (gaps > STANDARD_ERRORS * np.asarray(self.error))
        gaps = np.where(missed, gaps, 0)
        lags = np.asarray(self.lags).astype(int).tolist()
        found = []
        for variable in np.argsort(-gaps.max(0))[: missed.any(0).sum()].tolist():
            where = np.flatnonzero(missed[:, variable])
            worst = gaps[:, variable].argmax()
            observed = float(np.asarray(self.observed)[worst, variable])
            expected = float(np.asarray(self.expected)[worst, variable])
            found.append(
                Miss(variable, lags[where[0]], lags[where[-1]], lags[worst], observed, expected)
            )
        return found

    def as_json(self, names: Sequence[str], dt: float) -> dict[str, Any]:
        """The verdict in plain Python values, with lags in the unit of `dt`."""
        misses = [
            {
                "variable": names[miss.variable],
                "lags": [miss.first * dt, miss.last * dt],
                "worst_lag": miss.worst * dt,
                "observed": miss.observed,
                "expected": miss.expected,
            }
            for miss in self.misses()
        ]
        return {"ok": not misses, "largest_gap": float(self.gaps().max()), "misses": misses}


def check_line(fit: "Fit", check: FitCheck) -> str:
    """The verdict, for the summary of a fit."""
    if not check.ok:
        return f"check: the model MISSES the record's autocorrelation {_places(fit, check)}"
    gaps = check.gaps()
    if not gaps[1:].any():
        return "check: the record has too few pairs of values to compare the model with"
    largest = gaps.max()
    verdict = "which is small" if largest <= LARGE else "which chance can explain"
    return f"check: passed. The largest miss of an autocorrelation is {largest:.2f}, {verdict}."


def warn_if_missed(fit: "Fit", check: FitCheck) -> None:
    """Warn where the model misses its record, and say what may mend it."""
    if check.ok:
        return
    warn(
        f"The model misses the record's autocorrelation {_places(fit, check)}. Its forecasts at "
        f"such leads, and its modes, are doubtful. {_remedy(fit, check)} "
        "jaxlim.plot.overview(fit) shows the miss.",
        FitWarning,
    )


def _places(fit: "Fit", check: FitCheck) -> str:
    misses = check.misses()
    places = []
    for miss in misses[:MOST_NAMED]:
        if miss.first == miss.last:
            lags = f"lag {_time(fit, miss.first)}"
        else:
            lags = f"lags {miss.first * float(fit.dt):.4g} to {_time(fit, miss.last)}"
        values = f"{miss.expected:.2f} against {miss.observed:.2f} observed"
        places.append(f"of {fit.names[miss.variable]!r} at {lags} ({values})")
    if len(misses) > MOST_NAMED:
        places.append(f"and of {len(misses) - MOST_NAMED} more")
    return ", ".join(places)


def _time(fit: "Fit", samples: int) -> str:
    return f"{samples * float(fit.dt):.4g} {fit.time_unit}".strip()


def _remedy(fit: "Fit", check: FitCheck) -> str:
    """What mends the kind of miss that the worst variable has."""
    miss = check.misses()[0]
    name = fit.names[miss.variable]
    observed = np.asarray(check.observed)[:, miss.variable]
    expected = np.asarray(check.expected)[:, miss.variable]
    known = ~np.isnan(observed)
    lags = np.asarray(check.lags)[known]
    excess = (observed - expected)[known]
    observed = observed[known]

    rebound = observed - np.minimum.accumulate(observed)
    peak = _first_peak(rebound)
    if rebound[peak] > REBOUND and excess[peak] > LARGE:
        return (
            f"{name!r} repeats itself after about {_time(fit, int(lags[peak]))}. If that is a "
            "regular cycle, give it as period=, or remove it with preprocess=[Cycle(period)]. An "
            "irregular oscillation needs a second variable, which leads this one."
        )
    tail = slice(-max(len(observed) // 4, 1), None)
    if observed[tail].min() > LARGE and excess[tail].min() > LARGE / 2:
        return (
            f"{name!r} holds a slower part than the model has. Remove a trend or a cycle with "
            "preprocess=, give what drives it as inputs=, or add the slow variable behind it."
        )
    if fit.model.n > 1 and fit.settings.shared_tau:
        return (
            "This happens where some variables are much smoother than others, since all share one "
            "tau. Say in averaged={name: length} which are running means, or fit with "
            "shared_tau=False, measurement_noise=True, which keeps them from spoiling the others."
        )
    return (
        f"If {name!r} is a running mean, give its length in averaged=. Else the state is "
        "incomplete: add a variable that leads it."
    )


def _first_peak(curve: np.ndarray) -> int:
    """The place of the first maximum that is nearly as high as any."""
    high = curve >= 0.8 * curve.max()
    falls = np.append(np.diff(curve) < 0, True)
    return int((high & falls).argmax())
