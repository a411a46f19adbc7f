"""Numbers that stand for missing values though nothing declares them, and checks on raw data."""

import numpy as np

from jaxlim.data.layout import Layout
from jaxlim.errors import DataWarning, PrecisionWarning, warn

_NINES = [
    float(f"{'9' * whole}.{'9' * decimals}") for whole in range(2, 10) for decimals in range(5)
]
_EITHER_SIGN = [*_NINES, 7777, 8888, 32767, 1e10, 1e20, 9.99e8, 9.999e20]
USUAL = np.array(
    [*_EITHER_SIGN, *np.negative(_EITHER_SIGN), -9.9, -9.99, -9.999, -888, -32768, 65535, -(2**31)],
    np.float32,
)
HUGE = 1e30  # 1e36, NetCDF's default fill and the largest float32 are all above this
FEW = 3  # distinct values apart from the rest: so few are codes, and more are data
_SAMPLE = 20_000  # values, from which to tell the bulk of the data


def is_usual(values: np.ndarray | list[float]) -> np.ndarray:
    """Which values are among the usual codes."""
    values = single(values)
    return np.isin(values, USUAL) | (np.abs(values) >= HUGE)


def single(values: np.ndarray | list[float]) -> np.ndarray:
    """Codes often pass through float32, where 1e36 becomes 9.99999962e35, so compare there."""
    with np.errstate(over="ignore"):
        return np.asarray(values).astype(np.float32)


def isolated_values(values: np.ndarray) -> list[float]:
    """The values far from all the others that are usual codes, or that recur exactly.

    Far is more than three times the range of the others, or for a usual code of three digits
    more than that range. A spike may lie as far out, but it does not repeat to the last digit.
    """
    sample = values.flat[:: values.size // _SAMPLE + 1]
    levels = np.unique(sample[np.isfinite(sample)]).astype(float)
    if len(levels) < 4 * FEW:
        return []
    low = levels[FEW]
    high = levels[-1 - FEW]
    outside = (values < 2 * low - high) | (values > 2 * high - low)
    if not outside.any():
        return []
    far, counts = np.unique(values[outside & np.isfinite(values)], return_counts=True)
    suspect = is_usual(far) | (counts >= 3)
    if not suspect.any():
        return []
    others = [
        low,
        high,
        *far[~suspect],
        *levels[(levels >= 2 * low - high) & (levels <= 2 * high - low)],
    ]
    low = min(others)
    high = max(others)
    codes = far[suspect].astype(float)
    ranges = np.where(is_usual(codes) & (np.abs(codes) >= 99), 1, 3)
    codes = codes[np.maximum(low - codes, codes - high) > ranges * (high - low)]
    return codes.tolist() if len(codes) <= 2 * FEW else []


def warn_of_codes(x: np.ndarray, layout: Layout) -> None:
    """Warn of missing-value codes in `(time, n)` data, which preprocessing would disguise."""
    for columns in layout.columns_by_variable().values():
        block = x[:, columns]
        for code in isolated_values(block):
            found = block == code
            if code == 0:  # land or a dry spell, unless it interrupts a cell of a grid
                found &= ~(found | np.isnan(block)).all(axis=0) & layout.gridded
            if found.any():
                name = layout.names[columns.start + int(found.any(axis=0).argmax())]
                warn(
                    f"Column {name!r} holds {code:g}, which looks like a missing-value code: it "
                    "lies far from the other values. If it is one, replace it with NaN.",
                    DataWarning,
                )


def warn_if_unresolved(x: np.ndarray, layout: Layout, dtype: np.dtype) -> None:
    """Warn of a column of a table that its type rounds coarsely, which removing the mean hides."""
    for name, column in () if layout.gridded else zip(layout.names, x.T, strict=True):
        known = column[~np.isnan(column)]
        if (
            known.size
            and np.ptp(known)
            and np.finfo(dtype).eps * abs(known.mean()) > 0.02 * known.std()
        ):
            warn(
                f"Column {name!r} has a mean of {known.mean():.3g} but varies by only "
                f"{known.std():.3g}, which {dtype} hardly resolves. Use a source with more digits.",
                PrecisionWarning,
            )
