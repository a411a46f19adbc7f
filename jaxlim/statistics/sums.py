"""Sums of lagged products over a stretch of a series. Gaps are rows of zeros here."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim._jax.compile import program
from jaxlim._jax.product import mm

FFT_LAGS = 32  # past this many lags, the FFT is cheaper


class Grams(NamedTuple):
    """Sums of outer products of windows, for the likelihood.

    Entry `k` sums over the samples that have just `k` unbroken predecessors (or at least `k`,
    for the last entry). A window is those predecessors, oldest first, then the sample.
    """

    sums: Float[Array, "depth+1 width width"]
    counts: Float[Array, " depth+1"]

    def by_phase(self) -> "Grams":
        """With a leading axis of phases, as those of a periodic record have already."""
        return self if self.counts.ndim > 1 else Grams(self.sums[None], self.counts[None])

    def pooled(self) -> "Grams":
        """Summed over the phases."""
        return Grams(self.sums.sum(0), self.counts.sum(0)) if self.counts.ndim > 1 else self

    def correlation(self) -> Float[Array, "depth+1 n n"]:
        """`K` at each lag, over all phases, and over the samples with as many predecessors."""
        sums, counts = self.pooled()
        size = len(counts)
        order, lag = np.indices((size, size))
        blocks = sums.reshape(size, size, -1, size, sums.shape[-1] // size)
        reached = (lag <= order).astype(sums.dtype)
        products = blocks[order, order, :, np.maximum(order - lag, 0)] * reached[..., None, None]
        return products.sum(0) / (counts[:, None] * reached).sum(0)[:, None, None]


def _blocks(x: Array, size: int, count: int) -> Array:
    return jnp.pad(x, ((0, size * count - len(x)), (0, 0))).reshape(count, size, -1)


@program(static="lags")
def lagged_sums(
    x: Float[Array, "time n"], anchors: Float[Array, "time n"], lags: int
) -> Float[Array, "lags+1 n n"]:
    """`Σₜ x[t + k] anchors[t]ᵀ` for `k` in `0..lags`.

    Past two lags, the series is cut into blocks of `lags` rows, so a pair lies in one block or in
    two adjacent ones. That turns many thin products into two wide ones, or into short FFTs.
    """
    n = x.shape[1]
    if lags <= 2:
        ahead = jnp.vstack([_ahead(x, k).T for k in range(lags + 1)])
        return mm(ahead, anchors).reshape(lags + 1, n, n)
    size = lags if lags <= FFT_LAGS else 1 << (lags - 1).bit_length()
    count = -(-len(x) // size)
    early = _blocks(anchors, size, count)
    late = _blocks(x, size, count + 1)
    if lags > FFT_LAGS:
        early = jnp.fft.rfft(early, 2 * size, axis=1)
        late = jnp.fft.rfft(jnp.concatenate([late[:-1], late[1:]], axis=1), axis=1)
        cross = jnp.einsum("bfi,bfj->fij", late, early.conj(), precision="highest")
        return jnp.fft.irfft(cross, axis=0)[: lags + 1]
    early = early.reshape(count, -1)
    late = late.reshape(count + 1, -1)
    pairs = jnp.vstack([mm(late[:-1].T, early), mm(late[1:].T, early)])
    offset = np.arange(size)[None, :]
    return pairs.reshape(2 * size, n, size, n)[
        np.arange(lags + 1)[:, None] + offset, :, offset
    ].sum(1)


def _ahead(x: Array, rows: int) -> Array:
    """`x[t + rows]` at row `t`, and zeros past the end. A NumPy array stays on the host."""
    return x.__array_namespace__().pad(x, [(0, rows)] + [(0, 0)] * (x.ndim - 1))[rows:]


def usable_anchors(present: Bool[Array, " time"], lags: int, ends_only: bool) -> Array:
    """The rows `t` for which all of `t..t + lags` are present, or just the two ends.

    Every lag is then averaged over the same `t`. Averaging each over its own complete pairs
    leaves noise between neighbouring lags, which ruins differences of a smooth `K`.
    """
    if ends_only:
        return present & _ahead(present, lags)
    total = present.cumsum(dtype=np.int32)
    return present & (_ahead(total, lags) - total == lags)


def windows_of(x: Float[Array, "time n"], depth: int) -> Float[Array, "time width"]:
    """The rows `t..t + depth` side by side, at row `t`."""
    return jnp.hstack([_ahead(x, k) for k in range(depth + 1)])


def window_masks(present: Bool[Array, " time"], depth: int) -> Bool[Array, "depth+1 time"]:
    """The rows at which a window of each entry of `Grams` begins."""
    masks = [present]
    first = ~jnp.pad(present, (1, 0))[:-1]
    for k in range(1, depth + 1):
        masks.append(masks[-1] & _ahead(present, k))
    return jnp.stack(masks) & (first[None, :] | (np.arange(depth + 1) == depth)[:, None])


@program(static="depth")
def broken_grams(
    x: Float[Array, "time n"], present: Array, owned: Array | bool, depth: int
) -> Grams:
    """The Gram matrices of a series with gaps, over the windows whose first row is `owned`."""
    windows = windows_of(x, depth)
    masks = window_masks(present, depth)
    sums = []
    masks = masks & jnp.broadcast_to(owned, masks.shape)
    for k in range(depth + 1):
        part = windows[:, : (k + 1) * x.shape[1]]
        gram = mm(jnp.where(masks[k, :, None], part, 0).T, part)
        sums.append(jnp.pad(gram, (0, windows.shape[1] - len(gram))))
    return Grams(jnp.stack(sums), masks.sum(1, dtype=x.dtype))


@program
def unbroken_grams(sums: Array, head: Array, tail: Array, samples: Array | int) -> Grams:
    """The Gram matrices of a series with no gap, from `lagged_sums` and the `depth` end rows.

    The lagged sums give the Gram matrix of the series padded with zeros, which is Toeplitz.
    Taking out the windows that overhang an end leaves the true one.
    """
    depth, n = head.shape
    width = (depth + 1) * n
    index = np.arange(depth + 1)
    lag = index[:, None] - index[None, :]
    both_signs = jnp.concatenate([sums[:0:-1].mT, sums])
    toeplitz = both_signs[lag + depth].swapaxes(1, 2).reshape(width, width)
    sliding = index[:depth, None] + index[None, :]
    zeros = jnp.zeros_like(head)
    overhang = jnp.vstack(
        [jnp.vstack(end)[sliding].reshape(depth, width) for end in ([zeros, head], [tail, zeros])]
    )
    first = jnp.where(
        (lag[:depth] >= 0).repeat(n, axis=1), jnp.pad(head.ravel(), (0, n))[None, :], 0
    )
    full = toeplitz - mm(overhang.T, overhang)
    counts = jnp.ones(depth + 1, head.dtype).at[-1].set(samples - depth)
    return Grams(jnp.concatenate([first[:, :, None] * first[:, None, :], full[None]]), counts)
