"""The averaging that the metadata or the user state, weighed against the record's own values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlim.data.layout import listed
from jaxlim.data.time.interval import Doubt
from jaxlim.encoding.training import Training
from jaxlim.errors import DataWarning, warn
from jaxlim.statespace.sampling import Sampling
from jaxlim.statistics.cycle import fourier_basis
from jaxlim.statistics.notches import MOST_ROWS, lack_notch, running_mean_widths, smoothness

SMOOTH = (0.06, 0.35)  # the `smoothness` that averaging gives to white noise, with room for error


def weighed(training: Training, averaged: Any, reason: str) -> tuple[Any, str]:
    """The averaging that the metadata give, corrected or with a warning where they are in doubt."""
    if not training.raw or isinstance(averaged, Mapping):
        return averaged, reason
    dt = training.raw[0].dt or 1.0
    count = round(averaged / dt)
    if count > 1 and (shown_widths(training) == count + 1).all():
        warn(
            f"The time bounds span {count} steps, but the spectrum has the notch of a running mean "
            f"of {count + 1}: bounds from the first stamp to the last, as CDO writes them, are one "
            f"step short. The rows are taken as with averaged={averaged + dt:g}.",
            DataWarning,
        )
        return averaged + dt, "the notch in the spectrum, against the time bounds"
    doubt = training.raw[0].axis.interval.doubt
    if doubt is not None and _stands(doubt, training):
        taken = f"means over {averaged:g} {training.labels.time_unit}".strip()
        warn(
            f"{doubt.text} The rows are taken for {taken if averaged else 'snapshots'} ({reason}). "
            f"To settle it, pass averaged=: {dt:g} for means over the whole step, less for part of "
            "it, or 0 for snapshots.",
            DataWarning,
        )
    return averaged, reason


def shown_widths(training: Training) -> np.ndarray:
    """For each variable, the rows in a running mean that its values show, or else 1."""
    values = _values(training)
    return np.ones(training.n, int) if values is None else running_mean_widths(values)


def warn_of_running_means(training: Training, sampling: Sampling, given: Any) -> None:
    """Warn of a running mean that `sampling` lacks, and of one that only the metadata claim."""
    values = _values(training)
    if values is None:
        return
    names = np.array(training.labels.names)
    counts = np.maximum(np.rint(_lengths(training, sampling)), 1).astype(int)
    widths = running_mean_widths(values)
    unknown = counts % widths > 0
    if unknown.any():
        width = widths[unknown][0]
        which = names[unknown & (widths == width)].tolist()
        length = width * float(training.dt)
        remedy = f"{length:g}"
        other = ""
        if len(which) < training.n:
            trailing = f"({training.dt - length:g}, {training.dt:g})"
            window = remedy if width % 2 else trailing
            remedy = "{" + ", ".join(f"{name!r}: {window}" for name in which[:12]) + "}"
            other = " That window ends with its row."
            if width % 2:
                other = f" That window is centred. For one that ends with its row, give {trailing}."
        warn(
            f"The spectrum of {listed(which)} has the notch of a running mean of {width} samples, "
            f"which {'nothing in the metadata marks' if given is None else 'averaged= leaves out'}"
            f". If the data were smoothed so, pass averaged={remedy}, or the smoothing will be "
            f"taken for memory in the noise.{other}",
            DataWarning,
        )
    elif given is None and counts.max() > 2:
        lacking = (counts == counts.max()) & lack_notch(values, int(counts.max()))
        if lacking.any():
            warn(
                f"The metadata mark {listed(names[lacking].tolist())} as a running mean of "
                f"{counts.max()} samples, and it is taken so, but its spectrum lacks the notch of "
                "one. If the metadata came from other data, pass averaged=, which may be a dict "
                "with an entry for each variable.",
                DataWarning,
            )


def warn_of_sparse_means(training: Training, sampling: Sampling, given: Any) -> None:
    """Warn of a variable that has only every third row, say, but is taken for a mean of one."""
    values = _values(training)
    if values is None or not (given is None or isinstance(given, Mapping)):
        return
    known = ~np.isnan(values)
    lengths = _lengths(training, sampling)
    for column in np.flatnonzero(known.mean(axis=0) <= 0.51).tolist():
        name = training.labels.names[column]
        gaps = np.diff(np.flatnonzero(known[:, column]))
        if len(gaps) < 3 or lengths[column] != 1 or name in (given or ()):
            continue
        every = int(gaps.min())
        if every > 1 and np.mean(gaps % every == 0) > 0.9:
            dt = float(training.dt)
            warn(
                f"{name!r} has a value only every {every} rows, and each is taken for a mean over "
                f"its own row alone. If it is a mean over all {every}, give its window: "
                f"averaged={{{name!r}: (0, {every * dt:g})}} if it is stamped in the first of "
                f"them, or ({(1 - every) * dt:g}, {dt:g}) if in the last.",
                DataWarning,
            )
            return


def _lengths(training: Training, sampling: Sampling) -> np.ndarray:
    """The rows of which each variable is a mean."""
    lengths = [window.length for window in sampling.windows] or sampling.averaged
    return np.broadcast_to(lengths, training.n)


def _values(training: Training) -> np.ndarray | None:
    """The first rows of the runs, with a gap after each. None if they can show nothing.

    A lazy series is not read again for this, and a filter among the steps would hide the signs.
    """
    pipeline = training.labels.preprocessing
    if training.traced or (pipeline is not None and pipeline.smooths):
        return None
    if any(type(run) is not np.ndarray for run in training.runs):
        return None
    gap = np.full((1, training.n), np.nan)
    pieces = []
    left = 8 * MOST_ROWS
    for run in training.runs:
        pieces += [run[:left], gap]
        left -= len(run) + 1
        if left <= 0:
            break
    values = np.concatenate(pieces[:-1])
    return None if np.isinf(values).any() else values


def _stands(doubt: Doubt, training: Training) -> bool:
    """Whether the values leave a doubt standing."""
    values = _values(training)
    if doubt.stands == "always" or values is None:
        return doubt.stands != "smooth"
    known = ~np.isnan(values).any(axis=1)
    if training.labels.season is not None and known.any():  # a mean cycle is smooth too
        turns = training.cycle.turns[: len(values)]  # type: ignore[union-attr]
        basis = fourier_basis(turns, min(round(training.labels.season.length), 12))
        values = values - basis @ np.linalg.lstsq(basis[known], values[known])[0]
    found, error = smoothness(values)
    smooth = found > max(3 * error, SMOOTH[0])
    if doubt.stands == "rough":
        return not smooth
    by_calendar = training.raw[0].axis.clock == "months"  # where means are far more usual
    return smooth and (by_calendar or found < SMOOTH[1])
