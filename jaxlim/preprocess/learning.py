"""`fit`: have each step learn from the data, in order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlim.data.bookkeeping import state_variables
from jaxlim.data.missing_codes import warn_if_unresolved, warn_of_codes
from jaxlim.data.series import Series, align, as_runs
from jaxlim.errors import InputError
from jaxlim.preprocess.parsing import parse
from jaxlim.preprocess.pipeline import Pipeline
from jaxlim.preprocess.sawtooth import warn_of_sawtooth
from jaxlim.preprocess.stages import frozen, loaded, samples_of
from jaxlim.preprocess.step import State, Step


def fit(steps: Step | str | Sequence[Step | str], x: Any, dt: float | None = None) -> Pipeline:
    """Fit preprocessing steps, in order, to a series or a list of runs.

    Without `dt` or a time index, the steps' times are counted in samples.

    Returns:
        A `Pipeline`, whose `transform` applies the steps and whose `inverse` undoes them.

    Examples:
        >>> x = np.array([1.0, 5.0, 3.0, 7.0])
        >>> jl.preprocess.fit([jl.preprocess.Cycle(2)], x).transform(x)
        array([-1., -1.,  1.,  1.])
    """
    return fit_pipeline(steps, state_variables(as_runs(x, dt)))


def fit_pipeline(steps: Step | str | Sequence[Step | str], runs: Sequence[Series]) -> Pipeline:
    """Fit steps to runs that share their columns. Nothing is learnt from a row of NaN.

    Returns:
        A `Pipeline`, as `fit` gives for data in any form.

    Examples:
        >>> from jaxlim.data.series import as_runs
        >>> jl.preprocess.fit_pipeline("zscore", as_runs([1.0, 2.0, 4.0]))
        Pipeline([ZScore()], 1 -> 1 variables)
    """
    chosen = _as_steps(steps)
    layout = runs[0].layout
    first = next((run for run in runs if run.time), runs[0])
    clock = first.axis.kept(len(first.values))
    if not chosen:
        return Pipeline((), layout, layout, clock, (), ())

    values = [_checked(align(run, layout)) for run in runs]
    clock = clock.with_landmarks(values[runs.index(first)])
    samples = [samples_of(chosen, clock, run) for run in runs]
    land = np.all([np.isnan(x).all(axis=0) for x in values], axis=0)
    if land.all():
        raise InputError("The data are all NaN, so there is nothing to preprocess.")

    states = []
    output = layout
    for step in chosen:
        learnt = step.learn(State(output, clock, {}), _stacked(values), np.concatenate(samples))
        state = State(output, clock, frozen(learnt))
        states.append(state)
        values = [step.apply(state, *run) for run in zip(values, samples, strict=True)]
        warn_of_sawtooth(list(zip(chosen, states, strict=False)), values, samples)
        output = step.output(state)
        if all(np.isnan(x).all() for x in values):
            raise InputError(
                f"{step} leaves no values: the stretches between gaps are too short for it. "
                "Use a shorter filter, or fill short gaps first."
            )
    columns = tuple(np.flatnonzero(land).tolist())
    return Pipeline(chosen, layout, output, clock, tuple(states), columns)


def _as_steps(steps: Any) -> tuple[Step, ...]:
    given = steps if isinstance(steps, list | tuple) else [steps]
    chosen = tuple(parse(step) if isinstance(step, str) else step for step in given)
    for step in chosen:
        if not isinstance(step, Step):
            raise InputError(
                f"{step!r} is no preprocessing step. Pass a list of steps from jaxlim.preprocess, "
                "such as [Cycle(), ZScore(), EOF(10)]."
            )
    return chosen


def _checked(run: Series) -> np.ndarray:
    """The values of a run, searched for the faults that a step would disguise."""
    x = loaded(run)
    warn_of_codes(x, run.layout)
    warn_if_unresolved(x, run.layout, run.values.dtype)
    return x


def _stacked(runs: Sequence[np.ndarray]) -> np.ndarray:
    return runs[0] if len(runs) == 1 else np.vstack(runs)
