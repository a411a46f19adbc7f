"""Series with weights and windows of their own, as readings of the smoother's state.

Each value is read at the step at which its window closes. This is bookkeeping on the host.
"""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxlim import limits
from jaxlim._jax.control import is_traced, namespace
from jaxlim.errors import InputError
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.smoothing import FIRST_SUM, INSTANT, ROW, Readings
from jaxlim.statespace.windows import Window


class Placement(NamedTuple):
    """How a series is read: from which block, how many steps after its row, over how many."""

    block: int
    shift: int = 0
    length: int = 0


class Proxies(NamedTuple):
    """`values = weights @ (x over each series' window) + errors`, in anomalies.

    Attributes:
        values: NaN in the gaps.
        variances: those of each value's own error.
        shared: the covariance of a further error, among series with the same placement.
    """

    values: Float[Any, "time m"]
    weights: Float[Any, "m n"]
    variances: Float[Any, "time m"]
    shared: Float[np.ndarray, "m m"]
    placements: Sequence[Placement]


def row_windows(sampling: Sampling) -> tuple[Window, ...]:
    """The stretch of time that a row holds: one for all variables, or one for each."""
    if sampling.windows:
        return tuple(sampling.whole_windows())
    reach = len(sampling.taps) - 1
    return (Window(sampling.delay - sampling.width - reach, sampling.delay),)


def place(window: Window | None, sampling: Sampling, dt: float, what: str) -> Placement:
    """Where a series with this window is read. With none, it is sampled as the rows are."""
    is_plain = len(sampling.taps) == 1 or (sampling.width == 1 and np.ptp(sampling.taps) < 1e-12)
    if window is None or (is_plain and np.allclose(row_windows(sampling), [window])):
        return Placement(ROW)
    steps = np.array(window) - sampling.delay
    start, end = np.rint(steps).astype(int).tolist()
    if np.allclose(steps, [start, end], rtol=0, atol=1e-6):
        return Placement(FIRST_SUM if end > start else INSTANT, end, end - start)

    count = max(round(window.length), 1)
    edge = sampling.delay % 1
    raise InputError(
        f"{what} gives a window from {window.start * dt:g} to {window.end * dt:g} after the start "
        "of its row, which cannot be placed: it must start and end where the model's own rows do. "
        "A mean of an even number of rows cannot be centred on a row, so give its start and end, "
        f"such as ({(edge + 1 - count) * dt:g}, {(edge + 1) * dt:g}) for the last {count} or "
        f"({edge * dt:g}, {(edge + count) * dt:g}) for the next {count}."
    )


class _Steps(NamedTuple):
    """The series at the steps at which they are read. `blocks` is -1 where nothing is read."""

    values: Any
    variances: Any
    blocks: np.ndarray


def readings_of(proxies: Proxies, known: np.ndarray, dtype: Any) -> tuple[Readings, int]:
    """The readings of the values that may be `known`, and the row at which those begin."""
    count = len(proxies.values)
    kinds, shifts, lengths = np.array(proxies.placements).T
    first = min((shifts - lengths).min(), 0)
    rows = np.arange(first, count + max(shifts.max(), 0))[:, None] - shifts[None, :]
    source = np.clip(rows, 0, count - 1), np.arange(len(shifts))[None, :]
    read = known[source] & (rows >= 0) & (rows < count)

    sums, opened = _share_sums(read & (kinds == FIRST_SUM)[None, :], lengths)
    blocks = np.where(read, kinds[None, :] + sums, -1)
    steps = _Steps(proxies.values[source], proxies.variances[source], blocks)
    spans = np.maximum(lengths, 1).astype(proxies.weights.dtype)
    proxies = proxies._replace(weights=proxies.weights / spans[:, None])

    build = _as_given if is_traced(proxies.values, proxies.weights, proxies.variances) else _packed
    found = build(steps, proxies, FIRST_SUM + opened.shape[1], dtype)
    return found._replace(opened=opened if opened.size else None), int(first)


def _share_sums(read: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum that each value is read from, and when each sum is opened, `(step, sum)`.

    Windows that open together share a sum, which is used again once the last of them has closed.
    So annual series need one, whatever their number, and a running mean one for each of its rows.
    """
    closes, series = np.nonzero(read)
    opens = closes - lengths[series]
    last_close = np.full(len(read), -1)
    np.maximum.at(last_close, opens, closes)

    sum_opened = np.zeros(len(read), int)
    in_use: list[tuple[int, int]] = []  # a heap of the last close of each sum, with its number
    starts = np.flatnonzero(last_close >= 0)
    for start in starts.tolist():
        is_free = in_use and in_use[0][0] <= start
        sum_opened[start] = heapq.heappop(in_use)[1] if is_free else len(in_use)
        heapq.heappush(in_use, (last_close[start], sum_opened[start]))

    opened = np.zeros((len(read), len(in_use)), bool)
    opened[starts, sum_opened[starts]] = True
    sums = np.zeros(read.shape, int)
    sums[closes, series] = sum_opened[opens]
    return sums, opened


def _design(blocks: np.ndarray, weights: Any, count: int) -> Any:
    """The weights of each series, in its block among so many: `(..., m, count * n)`."""
    chosen = (blocks[..., None] == np.arange(count))[..., None]
    spread = namespace(weights).broadcast_to(
        weights[:, None, :], (*blocks.shape, count, weights.shape[1])
    )
    return namespace(weights).where(chosen, spread, 0).reshape(*blocks.shape, -1)


def _as_given(steps: _Steps, proxies: Proxies, blocks: int, dtype: Any) -> Readings:
    """One reading for each series. Only a fit with EOFs has shared errors, and none is traced."""
    values = jnp.asarray(steps.values, dtype)
    seen = (steps.blocks >= 0) & ~jnp.isnan(values)
    variances = jnp.where(seen, jnp.asarray(steps.variances, dtype), 0)
    noise = variances[:, :, None] * np.eye(values.shape[1], dtype=dtype)[None]
    design = _design(steps.blocks, jnp.asarray(proxies.weights, dtype), blocks)
    return Readings(jnp.where(seen, values, 0), seen, design, noise)


def _packed(steps: _Steps, proxies: Proxies, blocks: int, dtype: Any) -> Readings:
    """As few readings as say the same. However many series read a block, `n` will do."""
    groups = []
    for rows in alike_rows(steps.blocks, np.where(steps.blocks >= 0, steps.variances, 0)):
        used = np.flatnonzero(steps.blocks[rows[0]] >= 0)
        design = _design(steps.blocks[rows[0], used], proxies.weights[used], blocks)
        noise = proxies.shared[np.ix_(used, used)] + np.diag(steps.variances[rows[0], used])
        groups.append((rows, *_collapsed(steps.values[np.ix_(rows, used)], design, noise)))

    shape = len(steps.values), max([1, *(len(design) for _, _, design, _ in groups)])
    width = blocks * proxies.weights.shape[1]
    limits.check_bytes(
        np.prod(shape) * (width + shape[1]) * np.dtype(dtype).itemsize,
        "The readings",
        "Take the record in overlapping pieces.",
    )
    found = Readings(
        values=np.zeros(shape, dtype),
        seen=np.zeros(shape, bool),
        design=np.zeros((*shape, width), dtype),
        noise=np.zeros((*shape, shape[1]), dtype),
    )
    for rows, values, design, noise in groups:
        kept = slice(len(design))
        found.values[rows, kept] = values
        found.seen[rows, kept] = True
        found.design[rows, kept] = design
        found.noise[rows, kept, kept] = noise
    return found


def alike_rows(blocks: np.ndarray, variances: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of the rows in which something is read, each with the same blocks and variances."""
    groups: dict[bytes, list[int]] = {}
    for row in np.flatnonzero((blocks >= 0).any(1)).tolist():
        groups.setdefault(blocks[row].tobytes() + variances[row].tobytes(), []).append(row)
    return map(np.array, groups.values())


def _collapsed(
    values: np.ndarray, design: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """No more readings than the entries that they read, which give those the same likelihood."""
    from scipy.linalg import solve_triangular

    read = design.any(0)
    if not 0 < read.sum() < len(design):
        return values, design, noise
    try:
        root = np.linalg.cholesky(noise)
    except np.linalg.LinAlgError:  # some are exact, and so cannot be whitened
        return values, design, noise
    axes, triangle = np.linalg.qr(solve_triangular(root, design[:, read], lower=True))
    fewer = np.zeros((len(triangle), design.shape[1]))
    fewer[:, read] = triangle
    return solve_triangular(root, values.T, lower=True).T @ axes, fewer, np.eye(len(fewer))
