"""Warnings for a seasonal or daily cycle that is left in the anomalies, of a fit or of new data."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from jaxlim._jax.control import is_traced
from jaxlim.data.series import Series
from jaxlim.data.time import TimeAxis
from jaxlim.data.time.units import SECONDS
from jaxlim.encoding.checks import may_be_misplaced
from jaxlim.encoding.fitted import Fitted
from jaxlim.encoding.training import Training
from jaxlim.errors import DataWarning, warn

STRONG = 0.25  # of a variable's variance
WIDER = 3  # times the fit's variance, from which new data are searched
SHARP = 25  # times the usual power beside the line, which an oscillating mode hardly reaches
BESIDE = np.array([-5, -4, -3, -2, 2, 3, 4, 5])  # frequencies, counted from the line
FEWEST_CYCLES = 3
MOST_CYCLES = 100  # more would tell no more
UNDATED_ROWS = 2048
FEWEST_UNDATED_CYCLES = 15  # a guessed length needs more, or a slow mode may pass for a cycle
UNDATED_LENGTHS = (12, 24, 4, 365.25 / 7, 73)  # the usual samples in a year or a day


def warn_if_cycle_left_in(training: Training) -> None:
    """Warn if a fit with no period is given data whose spectrum has the line of a fixed cycle."""
    if training.survey is None or training.cycle is not None or training.traced:
        return
    longest = int(np.argmax([len(run) for run in training.runs]))
    if type(training.runs[longest]) is not np.ndarray:
        return  # a lazy series is not read again for this
    for name, length, rows in _cycles(training.raw[0].time, training.runs[longest]):
        shares = _line_shares(training.runs[longest][:rows], length)
        if shares.max() < STRONG:
            continue
        if training.inputs and _line_shares(training.inputs[longest][:rows], length).any():
            continue  # an input has this cycle too, and can explain it
        period = repr(name) if name else f"{length * float(training.dt or 1):g}"
        warn(
            f"Column {training.labels.names[shares.argmax()]!r} has a cycle of "
            f"{_in_words(name, length)} that holds {shares.max():.0%} of "
            "its variance. A stationary LIM takes that for an oscillation that decays. Use "
            f"fit_lim with period={period}, or remove it with "
            f"preprocess=[jaxlim.preprocess.Cycle({period})].",
            DataWarning,
        )
        return


def warn_if_cycle_is_new(fitted: Fitted, series: Series, anomalies: Any) -> None:
    """Warn if new data are far more variable than the fit's, through a cycle that is left."""
    if fitted.bare or is_traced(fitted.correlation, anomalies) or may_be_misplaced(fitted, series):
        return
    labels = fitted.labels
    recent = np.asarray(anomalies, float)[::-1]
    usual = np.diag(np.asarray(fitted.correlation, float)[0])
    wide = np.square(_anomalies(recent[:UNDATED_ROWS])).mean(0) > WIDER * usual
    if not wide.any():
        return
    for name, length, rows in _cycles(series.time, recent):
        shares = _line_shares(recent[:rows], length) * wide
        if shares.max() > 2 * STRONG:
            warn(
                f"The anomalies of {labels.names[shares.argmax()]!r} have a strong cycle "
                f"of {_in_words(name, length)}, which the fit's did not. Check their dates, and "
                "give them as the fit's were: with their mean cycle if those had it, or else "
                "without.",
                DataWarning,
            )
            return


def _in_words(name: str, length: float) -> str:
    return f"a {name}" if name else f"{length:g} samples"


def _cycles(time: TimeAxis | None, run: Any) -> Iterator[tuple[str, float, int]]:
    """The cycles to look for: the name if there is one, the length, and the rows to look in."""
    if time is not None and time.step_unit in SECONDS:
        step = time.step * SECONDS[time.step_unit]
        lengths = [(name, SECONDS[name] / step) for name in ("day", "year")]
        most = math.inf
    else:
        lengths = [("", length) for length in _likely_lengths(run[:UNDATED_ROWS])]
        most = UNDATED_ROWS
    for name, length in lengths:
        cycles = min(int(min(len(run), most) / length), MOST_CYCLES)
        if length > 2 and cycles >= (FEWEST_CYCLES if name else FEWEST_UNDATED_CYCLES):
            yield name, length, round(cycles * length)


def _likely_lengths(values: Any) -> list[float]:
    """Those of the usual lengths that are worth a look at the spectrum, which costs much more."""
    x = _anomalies(values)
    power = np.square(_waves()[:, : len(x)] @ x).reshape(len(UNDATED_LENGTHS), -1, x.shape[1])
    likely = 2 * power.sum(axis=1) / len(x) > STRONG / 4 * np.einsum("tn,tn->n", x, x)
    return [length for length, row in zip(UNDATED_LENGTHS, likely, strict=True) if row.any()]


@cache
def _waves() -> np.ndarray:
    """The cosine and sine of two harmonics of each usual length, `(wave, time)`."""
    frequencies = np.outer(1 / np.array(UNDATED_LENGTHS), [1, 2])
    angles = 2 * np.pi * frequencies[:, :, None] * np.arange(UNDATED_ROWS)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, UNDATED_ROWS)


def _anomalies(values: Any) -> np.ndarray:
    """The values less their mean, with zeros in the gaps."""
    x = np.array(values, float, order="F")
    gaps = np.isnan(x)
    x[gaps] = 0
    x -= x.sum(axis=0) / np.maximum(len(x) - gaps.sum(axis=0), 1)
    x[gaps] = 0
    return x


def _line_shares(values: Any, length: float) -> np.ndarray:
    """The share of each column's variance in sharp lines at the first two harmonics of a cycle.

    The rows span a whole number of cycles, of `length` samples each.
    """
    values = np.asarray(values)
    counts = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    x = _anomalies(values)
    power = np.abs(np.fft.rfft(x, axis=0)) ** 2
    total = np.maximum(power.sum(axis=0), np.finfo(float).tiny)

    shares = np.zeros(x.shape[1])
    cycles = round(len(x) / length)
    for line in (cycles, 2 * cycles):
        if line < len(power):
            beside = line + BESIDE
            usual = np.median(power[beside[(beside > 0) & (beside < len(power))]], axis=0)
            shares += np.where(power[line] > SHARP * usual, power[line] / total, 0)
    return np.minimum(shares * len(x) / counts, 1)  # gaps spread a line's power in proportion
