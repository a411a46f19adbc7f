"""The error of a cycle or a trend that the preprocessing has learnt, as functions of time.

The steps are fitted anew to records of white noise, so this serves for any of them.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxlim.data.layout import Layout
from jaxlim.data.series import Series
from jaxlim.data.time import TimeAxis
from jaxlim.errors import DataWarning, InputError
from jaxlim.fitting.result import Fit
from jaxlim.preprocess import stages
from jaxlim.preprocess.step import State, Step, gap_patterns

NOISE_RECORDS = 256
NOTABLE = 2  # times the variance of a mean: a further error that stays below this is left out


class FurtherError(NamedTuple):
    """An error of one variable's baseline, for each of that variable's long-run deviations."""

    variable: int
    function: Float[np.ndarray, " time"]


class BaselineErrors(NamedTuple):
    """Independent errors of the baselines.

    Attributes:
        record, series: at the rows of each, functions whose coefficients have the error of a mean.
        further: at the rows of the series, what is added where a variable's own values lie
            elsewhere than the record's, as when it ends early and its trend is extrapolated.
    """

    record: Float[np.ndarray, "time k"]
    series: Float[np.ndarray, "row k"]
    further: Sequence[FurtherError] = ()


def baseline_errors(
    fit: Fit, seen: Bool[np.ndarray, "time n"], series: Series | None, steps: int
) -> BaselineErrors:
    """For a fit that has `seen` these cells, and a series that runs so many steps past its end."""
    pipeline = fit.preprocessing
    # The error of a sliding cycle is in the anomalies, so the model has learnt it as noise.
    timed = [step for step in (pipeline.steps if pipeline else ()) if step.uses_time]
    timed = [step for step in timed if not (step.smooths or step.follows_data)]
    if not timed:
        return BaselineErrors(np.zeros((1, 0)), np.zeros((1, 0)))
    clock, samples = _times_of_record(fit, len(seen))
    assert series is not None  # a fit with preprocessing takes no traced data

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the data have had theirs
        wanted = clock.samples(series)[0] + np.arange(len(series.values) + steps)
        used = np.asarray(seen.any(1))
        noise = np.random.default_rng(0).normal(size=(len(seen), NOISE_RECORDS))
        trial = _Trial(timed, clock, samples, wanted, np.where(used[:, None], noise, np.nan))
        shared = trial.errors(used)
        further = []
        for rows, variables in gap_patterns(np.where(seen, 0, np.nan)):
            if (rows == used).all():
                continue
            excess = _excess(trial.errors(rows)[len(seen) :], shared[len(seen) :])
            excess /= np.sqrt(rows.sum())
            further += [FurtherError(i, function) for i in variables for function in excess.T]

    functions = _fewest_columns(shared)
    return BaselineErrors(functions[: len(seen)], functions[len(seen) :], further)


def _times_of_record(fit: Fit, count: int) -> tuple[TimeAxis, np.ndarray]:
    """The fit's clock, and where on it each row lies. The runs lie end to end among the rows."""
    clock = fit.labels.timeline
    runs = fit.labels.run_places
    if clock is not None and not runs and count == clock.rows:  # an older file of one whole run
        runs = ((0.0, count),)
    if clock is None or not runs:
        raise InputError(
            "This fit was saved without the times of its record, which fit_error=True needs for "
            "the error of its cycle or trend. Fit the data again."
        )
    between = (count - sum(length for _, length in runs)) // max(len(runs) - 1, 1)
    samples = np.concatenate([start + np.arange(length + between) for start, length in runs])
    return clock, samples[:count]


class _Trial(NamedTuple):
    """White `noise` at the `samples` of the record, for the steps to learn from."""

    steps: Sequence[Step]
    clock: TimeAxis
    samples: np.ndarray
    wanted: np.ndarray
    noise: Float[np.ndarray, "time record"]

    def errors(self, rows: Bool[np.ndarray, " time"]) -> Float[np.ndarray, "row record"]:
        """What is learnt from these rows, at the samples and then at those that are wanted.

        It is scaled so that the squares of a row sum to its variance over that of a mean.
        """
        # One whole column stays, since a step refuses a record that is too short, but no column.
        x = np.hstack([self.noise[:, :1], np.where(rows[:, None], self.noise, np.nan)])
        learnt = []
        for step in self.steps:
            state = State(Layout.unnamed(x.shape[1]), self.clock, {})
            state = replace(state, learnt=step.learn(state, x, self.samples))
            x = step.apply(state, x, self.samples)
            learnt.append((step, state))
        times = np.append(self.samples, self.wanted)
        errors = stages.baseline(learnt, x.shape[1], times, np.zeros(len(times), bool))
        errors += np.nanmean(x, axis=0)[None, :]  # the level, which the fit takes out
        return np.nan_to_num(errors[:, 1:]) * np.sqrt(rows.sum() / NOISE_RECORDS)


def _fewest_columns(errors: np.ndarray) -> np.ndarray:
    """Functions whose outer products have the same sum."""
    powers, directions = np.linalg.eigh(errors.T @ errors)
    return errors @ directions[:, powers > 1e-10 * powers[-1]]


def _excess(own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Functions for the notable part of what the first covariance has beyond the second."""
    own = _fewest_columns(own)
    shared = _fewest_columns(shared)
    axes = np.linalg.qr(np.hstack([own, shared]))[0]
    own = axes.T @ own
    shared = axes.T @ shared
    powers, directions = np.linalg.eigh(own @ own.T - shared @ shared.T)
    functions = axes @ directions * np.sqrt(np.maximum(powers, 0))[None, :]
    return functions[:, np.square(functions).max(0) > NOTABLE]
