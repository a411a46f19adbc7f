"""Signs of averaging in a series: the notches that a running mean leaves, and smoothness."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

WIDTHS = np.arange(2, 62)
MOST_ROWS = 4096
FEWEST_WIDTHS = 10  # in a stretch between gaps, or its taper fills the notch

# Distances from a notch, in units of the distance to the next.
BOTTOM = 0.07
SIDES = (0.25, 0.5)

DEPTH = 0.12  # the power at the bottom of the first notch is at most this share of that beside it
LATER_DEPTH = 0.4  # the same for the second, which rounding fills sooner
SMOOTH = 5.0  # any very smooth series dips where a mean of two does, so that must be so much deeper
EVIDENCE = 12.0  # chance must leave such notches less than once in exp(EVIDENCE) series


def running_mean_widths(x: np.ndarray) -> np.ndarray:
    """For each column of `(time, n)`, the rows in the running mean that it shows, or else 1.

    A mean over `m` rows removes the frequencies `1/m`, `2/m`, ... Finding that takes about `100 m`
    rows, fewer for wide means, in stretches of at least `10 m` between gaps.
    """
    found = np.ones(x.shape[1], int)
    for columns, spectrum in _spectra(x):
        best = np.full(len(columns), np.inf)
        for width in spectrum.candidates()[::-1].tolist():
            depth, shown = spectrum.notches(width)
            # The widest mean has the notches of its divisors too, and nearly those of neighbours.
            better = shown & (depth < best) & (width > 0.85 * found[columns])
            found[columns[better]] = width
            best[better] = depth[better]
    return found


def lack_notch(x: np.ndarray, width: int) -> np.ndarray:
    """Whether each column clearly has power where a running mean of `width` rows leaves none."""
    lacking = np.zeros(x.shape[1], bool)
    for columns, spectrum in _spectra(x):
        if width > 2 and spectrum.stretch >= FEWEST_WIDTHS * width:
            lacking[columns] = (spectrum.rows >= 60 * width) & (spectrum.depth(width, 1) > 0.5)
    return lacking


def smoothness(x: np.ndarray) -> tuple[float, float]:
    """The mean lag-1 correlation of what a regression on the row before leaves, and its error.

    It is 0 for snapshots of a system that white noise drives, and about 0.2 for means of one.
    """
    x = x[-4 * MOST_ROWS :].astype(float)
    known = ~np.isnan(x).any(axis=1)
    pairs = known[1:] & known[:-1]
    triples = pairs[1:] & pairs[:-1]
    if triples.sum() < 4 * x.shape[1] + 4:
        return 0.0, np.inf
    x = (x - x[known].mean(axis=0)) / np.maximum(x[known].std(axis=0), np.finfo(float).tiny)
    residuals = x[1:] - x[:-1] @ np.linalg.lstsq(x[:-1][pairs], x[1:][pairs])[0]
    memory = np.linalg.lstsq(residuals[:-1][triples], residuals[1:][triples])[0]
    return float(np.trace(memory)) / x.shape[1], float(triples.sum() * x.shape[1]) ** -0.5


class Spectrum(NamedTuple):
    """The periodograms of the changes from row to row, summed over the stretches between gaps."""

    power: np.ndarray  # (frequency, column), from 0 up to one cycle a row
    rows: int
    stretch: float  # the length of the stretch in which the usual row lies

    def candidates(self) -> np.ndarray:
        """The widths at which some column has a dip. This is quick, and lets through too many."""
        widths = WIDTHS[self.stretch >= WIDTHS * FEWEST_WIDTHS]
        sums = np.cumsum(self.power, axis=0)

        def mean(start: float, end: float) -> np.ndarray:
            first = self._bin(start / widths)
            last = self._bin(end / widths)
            return (sums[last] - sums[first - 1]) / (last - first + 1)[:, None]

        sides = np.minimum(mean(1 - SIDES[1], 1 - SIDES[0]), mean(1 + SIDES[0], 1 + SIDES[1]))
        return widths[(mean(1 - BOTTOM, 1 + BOTTOM) < 1.5 * DEPTH * sides).any(axis=1)]

    def notches(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean depth of the first few notches of a width, and whether each column has them."""
        if width == 2:
            depths = SMOOTH * self.depth(2, 1)[None, :]
        else:
            orders = range(1, min((width - 1) // 2, 3) + 1)
            depths = np.array([self.depth(width, order) for order in orders])
        deep = (depths[0] < DEPTH) & (depths[:2] < LATER_DEPTH).all(axis=0)
        evidence = self._evidence(width, depths).sum(axis=0)
        together = deep.all() and depths[0].mean() < DEPTH / 2 and self.rows >= 60 * width
        if together:  # columns that were smoothed alike speak for each other
            evidence = np.full_like(evidence, evidence.sum())
        return depths.mean(axis=0), deep & (evidence > EVIDENCE)

    def depth(self, width: int, order: int) -> np.ndarray:
        """The power at the frequency `order / width`, as a share of that on its lower side."""

        def band(start: float, end: float) -> np.ndarray:
            return self.power[self._bin(start / width) : self._bin(end / width) + 1]

        # Medians, since a mean cycle puts lines there. One periodogram has log 2 of its mean.
        below = np.median(band(order - SIDES[1], order - SIDES[0]), axis=0)
        above = np.median(band(order + SIDES[0], order + SIDES[1]), axis=0)
        side = np.minimum(below, above) / (1 - (1 - np.log(2)) * self.stretch / self.rows)
        bottom = band(order - BOTTOM, order + BOTTOM).mean(axis=0)
        return np.divide(bottom, side, out=np.ones_like(side), where=side > 0)

    def _evidence(self, width: int, depths: np.ndarray) -> np.ndarray:
        """Minus the logarithm of Chernoff's bound on the chance of such depths, by the F law."""
        # The frequencies between two notches, under the taper. For 2, half mirror the others.
        independent = self.rows / (4 if width == 2 else width) / 1.5
        bottom = max(2 * BOTTOM * independent - 1, 0)  # removing a mean cycle empties one
        side = (SIDES[1] - SIDES[0]) * independent
        depths = np.clip(depths, 1e-3, 1)
        pooled = (bottom * depths + side) / (bottom + side)
        return (bottom + side) * np.log(pooled) - bottom * np.log(depths)

    def _bin(self, frequency: np.ndarray | float) -> np.ndarray:
        return np.rint(np.multiply(frequency, len(self.power))).astype(int)


def _spectra(x: np.ndarray) -> Iterator[tuple[np.ndarray, Spectrum]]:
    """For each group of columns with the same gaps, their numbers and their spectrum."""
    changes = np.diff(x[: 8 * MOST_ROWS].astype(float), axis=0)
    known = ~np.isnan(changes)
    groups: dict[bytes, list[int]] = {}
    for column, bits in enumerate(np.packbits(known, axis=0).T):
        groups.setdefault(bits.tobytes(), []).append(column)
    for columns in groups.values():
        stretches = _longest_stretches(known[:, columns[0]])
        if not stretches:
            continue
        lengths = np.array([part.stop - part.start for part in stretches])
        size = max(1 << int(lengths.max() - 1).bit_length(), 512)
        power = np.zeros((size // 2 + 1, len(columns)))
        for part in stretches:
            piece = changes[part, columns]
            tapered = (piece - piece.mean(axis=0)) * np.hanning(len(piece))[:, None]
            power += np.abs(np.fft.rfft(tapered, size, axis=0)) ** 2
        mirrored = np.concatenate([power, power[-2:0:-1]])
        rows = int(lengths.sum())
        yield np.array(columns), Spectrum(mirrored, rows, float(lengths @ lengths) / rows)


def _longest_stretches(known: np.ndarray) -> list[slice]:
    """The longest stretches of known rows, up to `MOST_ROWS` in all."""
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
    lengths = np.minimum(edges[:, 1] - edges[:, 0], MOST_ROWS)
    order = np.argsort(-lengths, kind="stable")
    shortest = max(3 * FEWEST_WIDTHS, lengths.max(initial=0) / 4)
    kept = order[(lengths[order] >= shortest) & (np.cumsum(lengths[order]) <= MOST_ROWS)]
    return [slice(edges[k, 0], edges[k, 0] + lengths[k]) for k in kept]
