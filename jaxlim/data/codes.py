"""Find the numbers in a file that stand for missing values."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from jaxlim.data.missing_codes import FEW, HUGE, is_usual, isolated_values, single
from jaxlim.errors import DataWarning, warn

Verdict = Literal["code", "likely", "doubtful", "data"]


@dataclass(frozen=True)
class Source:
    """A file, and what the caller has said of its numbers."""

    path: Path
    codes: Sequence[float] = ()  # numbers that stand for a missing value
    keep: Sequence[float] = ()  # numbers that look like codes, but are data
    quiet: bool = False  # for a trial reading

    def warn(self, message: str) -> None:
        """Warn about this file."""
        if not self.quiet:
            warn(f"{self.path}: {message}", DataWarning)

    def keeps(self, values: np.ndarray) -> np.ndarray:
        """Where `values` hold a number that the caller has said is data."""
        return np.isin(single(values), single(list(self.keep)))


def find_codes(values: np.ndarray, name: str, stated: list[float], source: Source) -> np.ndarray:
    """Where `values` hold a code: one that the file has `stated`, or one far from the data."""
    stored = single(values)
    kept = source.keeps(stored)
    missing = np.isin(stored, single([*stated, *source.codes])) & ~kept
    present = np.isfinite(values) & ~missing
    usual = is_usual(stored)
    isolated = isolated_values(np.where(present & ~usual, stored, np.nan))
    unlisted = [value for value in isolated if abs(value) >= 99]
    suspect = (usual | np.isin(stored, unlisted)) & present & ~kept
    codes = np.unique(stored[suspect])
    if np.sum(np.abs(codes) >= HUGE) > FEW:  # the data themselves are that large
        return missing
    data = values[present & ~suspect].astype(float) if codes.size else values
    for code in codes:
        where = (stored == code) & present
        value = float(str(code))
        count = int(where.sum())
        verdict = _judge(value, count, data)
        if code in unlisted:  # a positive one may be the limit of an instrument
            verdict = "likely" if code < 0 else "doubtful"
        if verdict in ("code", "likely"):
            missing |= where
        if verdict in ("likely", "doubtful"):
            outcome = "read as missing" if verdict == "likely" else "kept as data"
            others = f"from {data.min():g} to {data.max():g}" if data.size else "absent"
            source.warn(
                f"{name!r} holds {value:.8g} in {count} place(s), which may be a missing-value "
                f"code: its other values are {others}. It was {outcome}. Settle it with "
                f"missing={value:.8g} or keep={value:.8g}."
            )
    return missing


def _judge(code: float, count: int, data: np.ndarray) -> Verdict:
    """What a usual code is here, where it occurs `count` times beside these data."""
    # A spike can reach 99 or -9.9, so those are never dropped without a word.
    strong = code <= -99 or code >= 999
    if not data.size:
        return "code" if code <= -99 or code >= 1e10 else "likely"
    low = data.min()
    high = data.max()
    gap = max(low - code, code - high)
    span = high - low
    if strong and (gap > 3 * max(span, abs(low), abs(high)) or code < 0 <= low):
        return "code"
    if gap > (1 if strong else 3) * span:
        return "likely"
    if gap > span / 4:
        return "doubtful"
    # Within the data's range, a code shows by being far more common than its neighbours.
    levels, counts = np.unique(data, return_counts=True)
    neighbours = counts[np.argsort(np.abs(levels - code))[:20]]
    return "doubtful" if count > 4 * neighbours.max() else "data"
