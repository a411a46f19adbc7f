"""Statistics by phase: the mean cycle, and Gram matrices for each place in the cycle."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlim._jax.compile import program
from jaxlim._jax.lengths import pad_rows
from jaxlim._jax.product import mm
from jaxlim.linalg.dense import inv
from jaxlim.statistics.record import Record
from jaxlim.statistics.sums import Grams, window_masks, windows_of

# A harmonic of the mean is dropped if its power is below this many times that of its sampling
# error. Of the error in a harmonic that is not there, 6% is then left.
THRESHOLD = 2.0
DISTINCT = 0.03  # the mean square that a wave must have beside the lower ones; alone it has 0.5
FEWEST_TRIPLES = 3


class Statistics(NamedTuple):
    """All that a fit by likelihood sees of a record. The Gram matrices lead with the phase."""

    mean: Float[Array, "*phase n"]
    scale: Float[Array, " n"]
    grams: Grams


def fourier_basis(turns: Any, count: int) -> np.ndarray:
    """The first `count` of `1, cos θ, sin θ, cos 2θ, ...` at shares of the cycle."""
    order = np.arange(count)
    angles = 2 * np.pi * np.outer(np.asarray(turns) % 1, (order + 1) // 2)
    return np.where((order % 2 == 0) & (order > 0), np.sin(angles), np.cos(angles))


def interpolation_weights(turns: Any, count: int) -> np.ndarray:
    """From values at `count` equal steps round the cycle to their Fourier series at `turns`."""
    return fourier_basis(turns, count) @ np.linalg.inv(
        fourier_basis(np.arange(count) / count, count)
    )


def cyclic_statistics(
    record: Record, basis: Any, groups: Any, *, length: float, depth: int, shrink: bool
) -> Statistics:
    """The statistics of the anomalies from the mean cycle.

    Args:
        record: the series.
        basis: the Fourier basis of the mean cycle at each row, padded to the length to work with.
        groups: from `rows_by_group`, the rows at which the windows of each phase begin.
        length: the samples in a cycle.
        depth: the most predecessors in a window.
        shrink: whether to shrink the harmonics of the mean that may be sampling error.
    """
    z = pad_rows(record.standardised(), len(basis), np.nan)
    return _by_phase(z, *record.moments(), basis, groups, length=length, depth=depth, shrink=shrink)


def rows_by_group(groups: np.ndarray, count: int, size: int) -> np.ndarray:
    """The rows of each group, padded with `size`. Records of one size mostly share the shape."""
    width = size // count + 2
    while width < np.bincount(groups).max():
        width += width // 4 + 1
    rows = np.full((count, width), size, np.int32)
    for group in range(count):
        found = np.flatnonzero(groups == group)
        rows[group, : len(found)] = found
    return rows


@program(static=("length", "depth", "shrink"))
def _by_phase(
    z: Array,
    mean: Array,
    scale: Array,
    basis: Array,
    groups: Array,
    length: float,
    depth: int,
    shrink: bool,
) -> Statistics:
    present = ~jnp.isnan(z).any(1)
    z = jnp.where(present[:, None], z, 0)
    coefficients = fit_mean_cycle(z, present, basis, length=length, shrink=shrink)
    z = jnp.where(present[:, None], z - mm(basis, coefficients), 0)
    size = jnp.sqrt(jnp.square(z).sum(0) / present.sum(dtype=z.dtype))
    grams = grams_by_group(z / size[None, :], present, groups, depth)
    cycle = mean[None, :] + scale[None, :] * cycle_at_points(coefficients)
    return Statistics(cycle, scale * size, grams)


def fit_mean_cycle(
    z: Float[Array, "time n"],
    present: Array,
    basis: Float[Array, "time point"],
    *,
    length: float,
    shrink: bool,
    sparse: bool = False,
) -> Float[Array, "point n"]:
    """The Fourier coefficients of the mean of the rows that are `present`.

    If they may be `sparse`, as a quarterly series among monthly ones is, each harmonic that those
    rows cannot tell from the lower ones is left out.
    """
    z = jnp.where(present[:, None], z, 0)
    basis = jnp.where(present[:, None], basis, 0)
    design = mm(basis.T, basis)
    spread = _inverse_of_distinct(design) if sparse else inv(design)
    coefficients = mm(spread, mm(basis.T, z))
    if not shrink:
        return coefficients
    density = _spectral_density(z - mm(basis, coefficients), present, basis.shape[1], length)
    return _shrunk(coefficients, density * jnp.diagonal(spread)[:, None])


def _inverse_of_distinct(design: Array) -> Array:
    """The inverse for the regressors that differ from all earlier ones, and zero for the rest."""

    def add(inverse: Array, k: Array) -> tuple[Array, None]:
        unexplained = (jnp.arange(len(design)) == k).astype(design.dtype) - mm(inverse, design[k])
        size = (unexplained * design[k]).sum()
        distinct = size > DISTINCT * design[0, 0]
        weight = jnp.where(distinct, 1 / jnp.where(distinct, size, 1), 0)
        return inverse + weight * jnp.outer(unexplained, unexplained), None

    return lax.scan(add, jnp.zeros_like(design), jnp.arange(len(design)))[0]


def cycle_at_points(coefficients: Float[Array, "point n"]) -> Float[Array, "point n"]:
    """A Fourier series at as many equal steps round the cycle as it has coefficients."""
    points = len(coefficients)
    basis = fourier_basis(np.arange(points) / points, points)
    return mm(jnp.asarray(basis, coefficients.dtype), coefficients)


def grams_by_group(z: Float[Array, "time n"], present: Array, groups: Array, depth: int) -> Grams:
    """The Gram matrices of the windows that begin at the rows of each group."""
    windows = windows_of(z, depth)
    masks = window_masks(present, depth)
    within = np.tri(depth + 1, dtype=bool).repeat(z.shape[1], axis=1)

    def gather(rows: Array) -> Grams:
        chosen = windows.at[rows].get(mode="fill", fill_value=0)
        used = masks.at[:, rows].get(mode="fill", fill_value=False)
        parts = jnp.where(used[:, :, None] & within[:, None, :], chosen[None], 0)
        return Grams(mm(parts.mT, parts), used.sum(1, dtype=z.dtype))

    return lax.map(gather, groups)


def _spectral_density(z: Array, present: Array, points: int, length: float) -> Array:
    """That of each column at each harmonic, `(points, n)`, from an autoregression of order 2.

    It is zero if too few rows follow each other to tell.
    """
    used = (present[2:] & present[1:-1] & present[:-2])[:, None]
    count = used.sum(dtype=z.dtype)
    # Any values that the recursion can take, so that its derivative stays finite.
    z = jnp.where(count > FEWEST_TRIPLES, z, (np.arange(len(z)) % 5)[:, None].astype(z.dtype))
    used |= count <= FEWEST_TRIPLES
    now, last, first = (jnp.where(used, part, 0) for part in (z[2:], z[1:-1], z[:-2]))

    def dot(a: Array, b: Array) -> Array:
        return (a * b).sum(0, keepdims=True)

    # Burg's recursion, which keeps the autoregression stable.
    one = (dot(now, last) + dot(first, last)) / (
        dot(last, last) + (dot(now, now) + dot(first, first)) / 2
    )
    forward = now - one * last
    backward = first - one * last
    power = (dot(forward, forward) + dot(backward, backward)) / 2
    two = dot(forward, backward) / power
    variance = power * (1 - two**2) / used.sum(dtype=z.dtype)
    variance = jnp.where(count > FEWEST_TRIPLES, variance, 0)
    angle = (2 * np.pi * ((np.arange(points) + 1) // 2) / length).astype(z.dtype)[:, None]
    a = one * (1 - two)
    real = 1 - a * np.cos(angle) - two * np.cos(2 * angle)
    return variance / (real**2 + (a * np.sin(angle) + two * np.sin(2 * angle)) ** 2)


def _shrunk(coefficients: Array, variance: Array) -> Array:
    """James and Stein's shrinkage of each harmonic, whose cosine and sine go together."""
    harmonic = (np.arange(len(coefficients)) + 1) // 2
    same = (harmonic[:, None] == harmonic[None, :]).astype(coefficients.dtype)
    power = mm(same, coefficients**2)
    noise = THRESHOLD * mm(same, variance)
    kept = 1 - noise / jnp.where(noise > 0, jnp.maximum(power, noise), 1)
    return coefficients * jnp.where(harmonic[:, None] == 0, 1, kept)
