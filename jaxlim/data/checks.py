"""Checks on the values of a series, with messages that name the column."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlim.errors import DataWarning, InputError, PrecisionWarning, warn
from jaxlim.statistics.survey import Roughness, Survey, chunk_rows

FEW_TIME_SCALES = 20  # of the slowest mode, in a record that may be a random walk
PROPORTIONAL = 1e-4  # 1 - |correlation|: a scaled copy, to within the rounding of a table
MISSING_CODES = (-9999.0, -999.9, -999.0, -99.99, -99.9, -99.0, 99.99, 999.0, 999.9, 9999.0)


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
        rows = chunk_rows(run)
        for start in range(0, len(run), rows):
            chunk = np.asarray(run[start : start + rows])  # not padded, as one map may be large
            if np.isinf(chunk).any():
                row, column = np.argwhere(np.isinf(chunk))[0]
                raise infinity_error(start + row, column, names)
            low = np.fmin(low, np.fmin.reduce(chunk))
            high = np.fmax(high, np.fmax.reduce(chunk))
    return low, high


def infinity_error(row: int, column: int, names: Sequence[str]) -> InputError:
    """The error for an infinite value."""
    return InputError(
        f"Column {names[column]!r} holds infinity, first at row {row}. Replace it with NaN to make "
        "it a gap."
    )


def check_columns(survey: Survey, names: Sequence[str]) -> None:
    """Refuse a column that is infinite, empty or constant."""
    if survey.infinite:
        raise infinity_error(*survey.infinite, names)
    low = survey.low
    high = survey.high
    flat = high - low <= 4 * np.finfo(survey.runs[0].dtype).eps * np.abs(high)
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


def check_moments(survey: Survey, names: Sequence[str], dtype: Any) -> None:
    """Refuse dependent columns, and values that the type cannot hold."""
    info = np.finfo(dtype)
    scale = survey.scale()
    _check_range(survey, names, info)
    _check_independent(survey.covariance / np.outer(scale, scale), names, info)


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


def require_square_fits(span: float, what: str, info: np.finfo) -> None:
    """Refuse a series, called `what`, whose range has a square that the type cannot hold."""
    if not 1e4 * float(info.tiny) ** 0.5 < span < 1e-1 * float(info.max) ** 0.5:
        raise InputError(
            f"{what} varies by {span:.3g}, whose square {info.dtype} cannot hold. Change its "
            f"units{_or_wider(info)}."
        )


def _or_wider(info: np.finfo) -> str:
    return " or enable float64 (JAX_ENABLE_X64=1)" if info.bits == 32 else ""


def _check_range(survey: Survey, names: Sequence[str], info: np.finfo) -> None:
    columns = zip(names, survey.mean, survey.scale(), survey.low, survey.high, strict=True)
    for name, mean, scale, *ends in columns:
        for end in ends:
            listed = np.isclose(end, MISSING_CODES, rtol=1e-6, atol=0).any() or abs(end) > 9.9e19
            other = ends[0] + ends[1] - end
            if listed and abs(end - mean) > 3 * abs(other - mean) + 1.5 * scale:
                warn(
                    f"Column {name!r} holds {end:g}, which looks like a missing-value code. If it "
                    "is one, replace it with NaN.",
                    DataWarning,
                )
        require_square_fits(ends[1] - ends[0], f"Column {name!r}", info)
        if info.eps * abs(mean) > 0.02 * scale:
            warn(
                f"Column {name!r} has a mean of {mean:.3g} but varies by only {scale:.3g}, which "
                f"{info.dtype} hardly resolves. Subtract the mean first{_or_wider(info)}.",
                PrecisionWarning,
            )


def warn_if_too_fine(roughness: Roughness, names: Sequence[str], dtype: Any, colored: bool) -> None:
    """Warn if the differences that the estimator needs are near the rounding of `K`."""
    steps = roughness.second if colored else roughness.first
    if steps.min() < 1000 * np.finfo(dtype).eps:
        name = names[int(steps.argmin())]
        warn(
            f"The sampling is too fine for {np.dtype(dtype)}: {name!r} changes "
            "so little between samples that rounding spoils the fit. Subsample the series, or use "
            "float64 data with JAX_ENABLE_X64=1.",
            PrecisionWarning,
        )


def warn_if_drifting(
    roughness: Roughness, names: Sequence[str], slowest: float, count: int
) -> None:
    """Warn of a trend or a random walk. `slowest` is the least `|eigenvalue|`, per sample.

    For a random walk that is about `5 / count`, and below `20 / count` 99 times in 100.
    """
    remedy = (
        "A LIM assumes a stationary series: remove any trend (jaxlim.preprocess.Trend), "
        "difference the series, or use a longer record."
    )
    if roughness.trend.max() > 0.5:
        name = names[int(roughness.trend.argmax())]
        warn(
            f"Column {name!r} has a strong trend or is a random walk: a straight line holds "
            f"{roughness.trend.max():.0%} of its variance. {remedy}",
            DataWarning,
        )
    elif slowest * count < FEW_TIME_SCALES:
        name = names[int(roughness.first.argmin())]
        warn(
            f"The record spans only {slowest * count:.2g} time scales of its slowest mode, too few "
            f"to tell that from a random walk or a trend ({name!r} is the most persistent column). "
            f"{remedy}",
            DataWarning,
        )
