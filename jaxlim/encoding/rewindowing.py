"""The mean state over any window, from that of a fit's rows, which are means themselves."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxlim.encoding.output import Output
from jaxlim.errors import InputError
from jaxlim.statespace.readings import row_windows
from jaxlim.statespace.windows import Window

NEIGHBOURS = 2  # rows on each side, beyond those that overlap an interval


def climate_over(whole: Output, weights: Any, window: Window) -> Any:
    """The mean state of weighted sums of the columns, over a window from the start of each row."""
    rows = whole.rows
    pipeline = rows.fitted.labels.preprocessing
    has_baseline = whole.pipeline is not None and whole.pipeline.follows_time
    if not has_baseline and np.ndim(rows.fitted.mean) == 1:
        return replace(whole, weights=weights).climate()
    if pipeline is not None and pipeline.smooths:
        raise InputError(
            "The fit smooths its data, so its cycle or trend is not known for other windows. Drop "
            "averaged=, or use a fit to the unsmoothed data."
        )

    windows = row_windows(rows.sampling)
    total = 0
    for own in dict.fromkeys(windows):
        columns = _columns_with(whole, np.array([each == own for each in windows]))
        if not columns.all() and _is_zero(weights, columns):
            continue  # their cycle may be unknown in some rows
        part = replace(whole, weights=weights * columns.astype(weights.dtype)[:, None])
        shares = shares_of_rows(own, window)
        step = float(rows.fitted.step)
        total += sum(share * part.climate(shift * step) for shift, share in shares.items())
    return total


def _columns_with(whole: Output, variables: np.ndarray) -> np.ndarray:
    """Which columns come from these of the model's variables. One flag stands for all."""
    if len(variables) == 1:
        return np.ones(len(whole.layout.names), bool)
    if whole.pipeline is None:
        return variables
    return variables[np.abs(np.nan_to_num(whole.pipeline.matrix)).argmax(1)]


def _is_zero(weights: Any, columns: np.ndarray) -> bool:
    return isinstance(weights, np.ndarray) and not weights[columns].any()


def shares_of_rows(own: Window, wanted: Window) -> dict[int, float]:
    """The share of each row in the mean of a smooth curve over `wanted`, a window of whole rows.

    Each row holds the curve's mean over `own`, and is counted from the row that `wanted` is of.
    """
    first = wanted.start - own.start
    tiles = wanted.length / own.length if own.length else float(not wanted.length)
    if tiles and _is_whole(first, tiles) and (tiles == 1 or _is_whole(own.length)):
        return {round(first + k * own.length): 1 / round(tiles) for k in range(round(tiles))}

    count = max(round(wanted.length), 1)
    shifts, shares = _spline(own, Window(wanted.start, wanted.start + wanted.length / count))
    shares = np.convolve(shares, np.full(count, 1 / count))
    return dict(enumerate(shares.tolist(), int(shifts[0])))


def _is_whole(*numbers: float) -> bool:
    return all(math.isclose(each, round(each), abs_tol=1e-6) for each in numbers)


def _spline(own: Window, wanted: Window) -> tuple[np.ndarray, np.ndarray]:
    """Nearby rows and their shares, by least squares over waves, of which slow ones count most."""
    middle = (sum(wanted) - sum(own)) / 2
    reach = own.length + NEIGHBOURS
    shifts = np.arange(math.ceil(middle - reach), math.floor(middle + reach) + 1)
    frequencies = np.linspace(0, 0.5, 8 * len(shifts))[1:, None]

    lags = (shifts - middle)[None, :]
    waves = np.sinc(frequencies * own.length) * np.exp(2j * np.pi * frequencies * lags)
    problem = np.hstack([waves, np.sinc(frequencies * wanted.length)]) / frequencies**3
    problem = np.vstack([problem.real, problem.imag])
    shares = np.linalg.lstsq(problem[:, :-1], problem[:, -1], rcond=None)[0]
    return shifts, shares / shares.sum()
