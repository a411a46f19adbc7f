"""Statistics of a long series, read a chunk at a time: from memory, a memory map, or dask."""

from functools import partial
from typing import Any, cast

import jax
import numpy as np
from jaxtyping import Array

from jaxlim import limits
from jaxlim._jax.compile import program
from jaxlim.statistics.record import Summary
from jaxlim.statistics.sums import Grams, broken_grams, lagged_sums, unbroken_grams, usable_anchors
from jaxlim.statistics.survey import Survey, read_chunks


class StreamedRecord:
    """Independent runs on the host, each `(time, n)`, which a `Survey` has read once.

    They are centred and scaled in float64 before they reach the device, and the sums of the
    chunks are added in float64, so neither a large mean nor a long record costs float32 digits.
    `present` lays the runs end to end, with `spacing` absent rows between them. If `depth` is
    given, the pass that makes the summary also gathers what `grams(depth)` needs.
    """

    def __init__(
        self, survey: Survey, dtype: Any, *, spacing: int = 1, centre: bool = True, depth: int = 0
    ) -> None:
        self.runs = survey.runs
        self.dtype = dtype
        self.spacing = spacing
        self.depth = depth
        self.count = survey.count
        self.mean = survey.mean * centre
        self.scale = survey.scale(centre)
        mask = join_runs(survey.present, spacing, False)
        self.samples = len(mask)
        self.gaps = self.count < self.samples
        self.present: Any = mask if self.gaps else None
        self._for_grams: Any = None

    def standardise(self, values: Any) -> np.ndarray:
        return (np.asarray(values, float) - self.mean) / self.scale

    def moments(self) -> tuple[Any, Any]:
        return self.mean.astype(self.dtype), self.scale.astype(self.dtype)

    def standardised(self) -> Any:
        size = 8 * self.samples * len(self.mean)
        limits.check_bytes(size, "The series in memory", "Fit a shorter record.")
        runs = [self.standardise(run).astype(self.dtype) for run in self.runs]
        return join_runs(runs, self.spacing, np.nan)

    def _add(self, kernels: list[Any], halo: int) -> list[Any]:
        """The sum of each `kernel(z, present, owned)` over all chunks. It notes the end rows."""
        total = None
        for run in self.runs:
            for start, chunk in read_chunks(run, halo, halo):
                if start == 0:
                    self._head = self.standardise(chunk[halo : 2 * halo])
                if halo + len(run) - start <= len(chunk):
                    self._tail = self.standardise(chunk[len(run) - start :][:halo])
                chunk = chunk[halo - 1 :]
                present = ~np.isnan(chunk).any(1)
                owned = np.ones(len(chunk), bool)
                owned[0] = owned[len(chunk) - halo :] = False
                z = np.where(present[:, None], self.standardise(chunk), 0).astype(self.dtype)
                parts = [kernel(z, present, owned) for kernel in kernels]
                parts = jax.tree.map(lambda a: np.asarray(a, float), parts)
                total = parts if total is None else jax.tree.map(np.add, total, parts)
        assert total is not None
        return total

    def _kernel_for_grams(self, depth: int) -> Any:
        if self.gaps:
            return partial(broken_grams, depth=depth)
        return partial(_chunk_sums, lags=depth, ends_only=False, restrict=False)

    def summary(self, lags: int, ends_only: bool = False, paired: bool = False) -> Summary:
        restrict = self.gaps or paired
        kernels = [partial(_chunk_sums, lags=lags, ends_only=ends_only, restrict=restrict)]
        if self.depth and (restrict or lags < self.depth):
            kernels.append(self._kernel_for_grams(self.depth))
        found = self._add(kernels, max(lags, self.depth, 1))
        self._for_grams = found[-1] if self.depth else None
        sums, anchors = found[0]
        counts = np.full(lags + 1, anchors) if restrict else self.count - np.arange(lags + 1)
        K = sums / np.where(counts > 0, counts, np.nan)[:, None, None]
        K, count = (np.asarray(a, self.dtype) for a in (K, self.count))
        return Summary(*self.moments(), K, count, np.asarray(self.gaps))  # type: ignore[arg-type]

    def grams(self, depth: int) -> Grams:
        found = self._for_grams
        if found is None or depth != self.depth:
            (found,) = self._add([self._kernel_for_grams(depth)], depth)
            self._for_grams = None
        if self.gaps:
            return Grams._make(a.astype(self.dtype) for a in found)
        parts = found[0][: depth + 1], self._head[:depth], self._tail[-depth:]
        sums, head, tail = cast(Any, [a.astype(self.dtype) for a in parts])
        return unbroken_grams(sums, head, tail, self.count)


def join_runs(runs: list[Any], spacing: int, fill: Any) -> np.ndarray:
    """Runs end to end, with `spacing` rows of `fill` between them."""
    gap = np.full((spacing, *runs[0].shape[1:]), fill, runs[0].dtype)
    return np.concatenate([piece for run in runs for piece in (run, gap)][:-1])


@program(static=("lags", "ends_only", "restrict"))
def _chunk_sums(
    z: Array, present: Array, owned: Array, lags: int, ends_only: bool, restrict: bool
) -> tuple[Array, Array]:
    used = owned & usable_anchors(present, lags, ends_only) if restrict else owned
    return lagged_sums(z, z * used[:, None].astype(z.dtype), lags), used.sum()
