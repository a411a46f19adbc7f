"""Statistics of a long series, read a chunk at a time: from memory, a memory map, or dask."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxlim.statistics.record import Summary
from jaxlim.statistics.sums import Grams, broken_grams, lagged_sums, unbroken_grams, usable_anchors

CHUNK_VALUES = 2**19


def chunk_rows(run: Any, least: int = 1) -> int:
    """A power of two, so that series of most lengths share one compiled program."""
    rows = min(len(run), max(CHUNK_VALUES // run.shape[1], least))
    return max(1 << (rows - 1).bit_length(), 1024)


def read_chunks(run: Any, before: int = 0, after: int = 0) -> Iterator[tuple[int, np.ndarray]]:
    """The first row of each chunk, and the chunk with a halo in float64, NaN past the ends."""
    rows = chunk_rows(run, after)
    for start in range(0, len(run), rows):
        first, stop = max(start - before, 0), min(start + rows + after, len(run))
        chunk = np.full((before + rows + after, run.shape[1]), np.nan)
        chunk[first - start + before : stop - start + before] = np.asarray(run[first:stop])
        yield start, chunk


class StreamedRecord:
    """Independent runs on the host, each `(time, n)`.

    They are centred and scaled in float64 before they reach the device, and the sums of the
    chunks are added in float64, so neither a large mean nor a long record costs float32 digits.
    `present` lays the runs end to end, with `spacing` absent rows between them.
    """

    def __init__(
        self, runs: Sequence[Any], dtype: Any, *, spacing: int = 1, centre: bool = True
    ) -> None:
        self.runs, self.dtype = runs, dtype
        n = runs[0].shape[1]
        self.count, self.mean, squares = 0, np.zeros(n), np.zeros(n)
        masks = []
        for run in runs:
            for start, chunk in read_chunks(run):
                present = ~np.isnan(chunk[: len(run) - start]).any(1)
                masks.append(present)
                if rows := int(present.sum()):  # Chan's pairwise update
                    values = chunk[: len(present)][present]
                    mean = values.mean(0) * centre
                    shift, self.count = mean - self.mean, self.count + rows
                    self.mean = self.mean + shift * rows / self.count
                    squares += ((values - mean) ** 2).sum(0)
                    squares += shift**2 * rows * (1 - rows / self.count)
            masks.append(np.zeros(spacing, bool))
        mask = np.concatenate(masks[:-1])
        self.samples = len(mask)
        self.gaps = self.count < self.samples
        self.present: Any = mask if self.gaps else None
        self.scale = np.sqrt(np.where(squares > 0, squares / max(self.count, 1), 1))

    def standardise(self, values: Any) -> np.ndarray:
        return (np.asarray(values, float) - self.mean) / self.scale

    def _add(self, kernel: Any, halo: int) -> Any:
        """The sum of `kernel(z, present, owned)` over all chunks."""
        total = None
        for run in self.runs:
            for _, chunk in read_chunks(run, 1, halo):
                present, owned = ~np.isnan(chunk).any(1), np.ones(len(chunk), bool)
                owned[0] = owned[len(chunk) - halo :] = False
                z = np.where(present[:, None], self.standardise(chunk), 0).astype(self.dtype)
                part = jax.tree.map(lambda a: np.asarray(a, float), kernel(z, present, owned))
                total = part if total is None else jax.tree.map(np.add, total, part)
        return total

    def summary(self, lags: int, ends_only: bool = False, paired: bool = False) -> Summary:
        restrict = self.gaps or paired
        kernel = partial(_chunk_sums, lags=lags, ends_only=ends_only, restrict=restrict)
        sums, anchors = self._add(kernel, lags)
        counts = np.full(lags + 1, anchors) if restrict else self.count - np.arange(lags + 1)
        K = sums / np.where(counts > 0, counts, np.nan)[:, None, None]
        moments: Any = (np.asarray(a, self.dtype) for a in (self.mean, self.scale, K, self.count))
        return Summary._make([*moments, np.asarray(self.gaps)])

    def grams(self, depth: int) -> Grams:
        if self.gaps:
            grams = self._add(partial(broken_grams, depth=depth), depth)
            return Grams._make(a.astype(self.dtype) for a in grams)
        sums, _ = self._add(
            partial(_chunk_sums, lags=depth, ends_only=False, restrict=False), depth
        )
        ends = self.standardise(self.runs[0][:depth]), self.standardise(self.runs[0][-depth:])
        return unbroken_grams(*(a.astype(self.dtype) for a in (sums, *ends)), self.count)


@partial(jax.jit, static_argnames=("lags", "ends_only", "restrict"))
def _chunk_sums(
    z: Array, present: Array, owned: Array, lags: int, ends_only: bool, restrict: bool
) -> tuple[Array, Array]:
    used = owned & usable_anchors(present, lags, ends_only) if restrict else owned
    return lagged_sums(z, z * used[:, None], lags), used.sum()
