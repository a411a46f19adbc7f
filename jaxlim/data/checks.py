"""Checks on the values of a series, with messages that name the column."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlim.errors import DataWarning, InputError, PrecisionWarning, warn
from jaxlim.statistics.streaming import StreamedRecord, read_chunks

PROPORTIONAL = 1e-4  # 1 - |correlation|: a scaled copy, to within the rounding of a table
MISSING_CODES = (-9999.0, -999.9, -999.0, -99.99, -99.9, -99.0, 99.99, 999.0, 999.9, 9999.0)


class Shape(NamedTuple):
    """How rough each column is, in units of its variance."""

    first: np.ndarray  # the mean square of first differences
    second: np.ndarray  # and of second differences
    trend: np.ndarray  # the share of variance in a straight line


def check_orientation(shape: tuple[int, ...]) -> None:
    """Refuse an array that has more variables than times."""
    if shape[1] > shape[0]:
        raise InputError(
            f"The data have shape {shape}: too few samples ({shape[0]}) for {shape[1]} variables. "
            "Time must be the first axis, so transpose an (n, time) array with x.T. Reduce a raw "
            "grid to EOFs, with preprocess=[jaxlim.preprocess.EOF(20)]."
        )


def check_finite(runs: Sequence[Any], names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Refuse infinity. Returns the least and the greatest value of each column."""
    low, high = np.full((2, len(names)), np.nan)
    for run in runs:
        for start, chunk in read_chunks(run):
            if np.isinf(chunk).any():
                row, column = np.argwhere(np.isinf(chunk))[0]
                raise InputError(
                    f"Column {names[column]!r} holds infinity, first at row {start + row}. "
                    "Replace it with NaN to make it a gap."
                )
            low = np.fmin(low, np.fmin.reduce(chunk))
            high = np.fmax(high, np.fmax.reduce(chunk))
    return low, high


def check_columns(runs: Sequence[Any], names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Refuse a column that is infinite, empty or constant. Returns the range of each."""
    low, high = check_finite(runs, names)
    flat = high - low <= 4 * np.finfo(runs[0].dtype).eps * np.abs(high)
    for name, value, constant in zip(names, high, flat, strict=True):
        if np.isnan(value):
            raise InputError(
                f"Column {name!r} is all NaN (missing). Drop it; for a grid with land, use "
                "preprocess=[jaxlim.preprocess.EOF(20)]."
            )
        if constant:
            raise InputError(
                f"Column {name!r} is constant ({value:g}), so has no dynamics. Drop it."
            )
    return low, high


def check_record(
    record: StreamedRecord, names: Sequence[str], extremes: tuple[np.ndarray, np.ndarray]
) -> Shape:
    """Refuse dependent columns and values that the type cannot hold, and measure roughness."""
    n, info = len(names), np.finfo(record.dtype)
    C, squares, counts = np.zeros((n, n)), np.zeros((2, n)), np.zeros(2)
    line = np.zeros((3, n))  # sums of t, t² and t z
    for run in record.runs:
        for start, chunk in read_chunks(run, after=2):
            z = record.standardise(chunk)
            present, rows = ~np.isnan(z).any(1), len(z) - 2
            z[~present] = 0
            C += z[:rows].T @ z[:rows]
            t = (start + np.arange(rows)) / len(run) * present[:rows]
            line += np.broadcast_arrays(t.sum(), t @ t, t @ z[:rows])
            for order in range(2):
                z, present = np.diff(z, axis=0), present[1:] & present[:-1]
                squares[order] += present[:rows] @ z[:rows] ** 2
                counts[order] += present[:rows].sum()
    _check_range(record, names, extremes, info)
    _check_independent(C / record.count, names, info)
    with np.errstate(divide="ignore", invalid="ignore"):
        trend = line[2] ** 2 / (line[1] - line[0] ** 2 / record.count) / record.count
        return Shape(squares[0] / counts[0], squares[1] / counts[1], trend)


def _check_independent(C: np.ndarray, names: Sequence[str], info: np.finfo) -> None:
    if (np.diag(C) < 0.5).any():
        name = names[int(np.diag(C).argmin())]
        raise InputError(f"Column {name!r} is constant over the complete rows. Drop it.")
    pairs = np.argwhere(np.triu(1 - np.abs(C) < PROPORTIONAL, 1))
    if len(pairs):
        listed = "; ".join(f"{names[i]!r} and {names[j]!r}" for i, j in pairs[:6])
        raise InputError(
            f"These columns are proportional: {listed}. The covariance is singular: drop one of "
            "each pair, or reduce the data to EOFs."
        )
    values, vectors = np.linalg.eigh(C)
    if values[0] < max(100 * info.eps, 1e-11):
        weight = np.abs(vectors[:, 0])
        involved = [names[i] for i in np.flatnonzero(weight > 0.1 * weight.max()).tolist()]
        raise InputError(
            f"The columns {', '.join(map(repr, involved[:12]))} are linearly dependent (to within "
            f"{info.dtype}): one is a combination of the others. Drop it, or reduce to EOFs."
        )


def _check_range(
    record: StreamedRecord, names: Sequence[str], extremes: tuple[np.ndarray, ...], info: np.finfo
) -> None:
    wider = " or enable float64 (JAX_ENABLE_X64=1)" if info.bits == 32 else ""
    for name, mean, scale, *ends in zip(names, record.mean, record.scale, *extremes, strict=True):
        for end in ends:
            listed = np.isclose(end, MISSING_CODES, rtol=1e-6, atol=0).any() or abs(end) > 9.9e19
            other = ends[0] + ends[1] - end
            if listed and abs(end - mean) > 3 * abs(other - mean) + 1.5 * scale:
                warn(
                    f"Column {name!r} holds {end:g}, which looks like a missing-value code. If it "
                    "is one, replace it with NaN.",
                    DataWarning,
                )
        span = ends[1] - ends[0]
        if not 1e4 * float(info.tiny) ** 0.5 < span < 1e-1 * float(info.max) ** 0.5:
            raise InputError(
                f"Column {name!r} varies by {span:.3g}, whose square {info.dtype} cannot hold. "
                f"Change its units{wider}."
            )
        if info.eps * abs(mean) > 0.02 * scale:
            warn(
                f"Column {name!r} has a mean of {mean:.3g} but varies by only {scale:.3g}, which "
                f"{info.dtype} hardly resolves. Subtract the mean first{wider}.",
                PrecisionWarning,
            )


def warn_if_too_fine(shape: Shape, names: Sequence[str], dtype: Any, colored: bool) -> None:
    """Warn if the differences that the estimator needs are near the rounding of `K`."""
    roughness = shape.second if colored else shape.first
    if roughness.min() < 1000 * np.finfo(dtype).eps:
        name = names[int(roughness.argmin())]
        warn(
            f"The sampling is too fine for {np.dtype(dtype)}: {name!r} changes "
            "so little between samples that rounding spoils the fit. Subsample the series, or use "
            "float64 data with JAX_ENABLE_X64=1.",
            PrecisionWarning,
        )


def warn_if_drifting(shape: Shape, names: Sequence[str], slowest: float, count: int) -> None:
    """Warn of a trend or a random walk. `slowest` is the least `|eigenvalue|`, per sample.

    For a random walk that is about `5 / count`, and below `20 / count` 99 times in 100.
    """
    remedy = (
        "A LIM assumes a stationary series: remove any trend (jaxlim.preprocess.Trend), "
        "difference the series, or use a longer record."
    )
    if shape.trend.max() > 0.5:
        name = names[int(shape.trend.argmax())]
        warn(
            f"Column {name!r} has a strong trend or is a random walk: a straight line holds "
            f"{shape.trend.max():.0%} of its variance. {remedy}",
            DataWarning,
        )
    elif slowest * count < 20:
        name = names[int(shape.first.argmin())]
        warn(
            f"The record spans only {slowest * count:.2g} time scales of its slowest mode, too few "
            f"to tell that from a random walk or a trend ({name!r} is the most persistent column). "
            f"{remedy}",
            DataWarning,
        )
