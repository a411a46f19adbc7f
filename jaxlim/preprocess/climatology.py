"""The mathematics of the `Cycle` step: a mean cycle, from a fixed or a sliding stretch of time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxlim.data.cycle import Cycle
from jaxlim.preprocess.step import column_means, gap_patterns
from jaxlim.statistics.cycle import fourier_basis

Learnt = Mapping[str, np.ndarray]

FEWEST_PAST_CYCLES = 3  # from which a sliding mean cycle starts, before its window has filled
_NOTABLE_HOLE = 0.1  # of the cycles in a sliding window
_LEAP_DAY = 1.5 / 365  # of a cycle: how far past its data a sum of harmonics is trusted


@dataclass(frozen=True)
class Climatology:
    """A mean and so many `harmonics`, or with none a mean for each place in the cycle."""

    cycle: Cycle
    harmonics: int

    def learn(self, x: np.ndarray, samples: np.ndarray) -> dict[str, np.ndarray]:
        """The mean cycle of the rows `x`."""
        length = self.cycle.length
        places = self.cycle.places(samples)
        if self.harmonics:
            coefficients = regress(self._waves(places), x)
            return {"coefficients": coefficients} | self._holes(places / length % 1, x)
        slots = np.rint(places).astype(int) % int(length)
        order = np.argsort(slots, kind="stable")
        groups = np.split(order, np.searchsorted(slots[order], np.arange(1, length)))
        return {"means": np.stack([column_means(x[rows]) for rows in groups])}

    def at(self, learnt: Learnt, samples: np.ndarray) -> np.ndarray:
        """Its values, `(time, n)`."""
        length = self.cycle.length
        places = self.cycle.places(samples)
        if self.harmonics:
            values = self._waves(places) @ learnt["coefficients"]
            for start, width in learnt.get("holes", ()):
                values[(places[:, None] / length - start) % 1 < width] = np.nan
            return values
        places = np.where(np.abs(places - np.rint(places)) < 1e-5, np.rint(places), places)
        before = learnt["means"][np.floor(places).astype(int) % int(length)]
        if not (places % 1).any():
            return before
        after = learnt["means"][np.ceil(places).astype(int) % int(length)]
        return before + (places % 1)[:, None] * (after - before)

    def _waves(self, places: np.ndarray) -> np.ndarray:
        """The Fourier basis in the order of the saved coefficients: 1, the cosines, the sines."""
        basis = fourier_basis(places / self.cycle.length, 2 * self.harmonics + 1)
        return np.hstack([basis[:, :1], basis[:, 1::2], basis[:, 2::2]])

    def _holes(self, turns: np.ndarray, x: np.ndarray) -> dict[str, np.ndarray]:
        """The start and width, (hole, 2, n), of the parts of the cycle where a column has no data.

        Harmonics bridge a hole of up to half their shortest wave, and swing freely in a wider one.
        """
        holes = np.zeros((2 * self.harmonics, 2, x.shape[1]))
        bridged = max(0.5 / self.harmonics, 3 * _LEAP_DAY)
        for rows, columns in gap_patterns(x):
            seen = np.unique(turns[rows])
            widths = np.diff(seen, append=seen[:1] + 1)
            for k, i in enumerate(np.flatnonzero(widths > bridged)):
                holes[k][:, columns] = [[seen[i] + _LEAP_DAY], [widths[i] - 2 * _LEAP_DAY]]
        return {"holes": holes[holes.any(axis=(1, 2))]} if holes.any() else {}


@dataclass(frozen=True)
class Sliding:
    """A climatology that is learnt again as each cycle begins, from so many `cycles` before it.

    What it has learnt is the rows themselves, as "past", and their places, as "past_samples".
    """

    climatology: Climatology
    cycles: int

    @property
    def fewest(self) -> int:
        """The cycles that must have passed before there is a mean."""
        return min(FEWEST_PAST_CYCLES, self.cycles)

    def learn(self, x: np.ndarray, samples: np.ndarray) -> dict[str, np.ndarray]:
        """The rows that hold data."""
        rows = ~np.isnan(x).all(axis=1)
        return {"past": x[rows], "past_samples": samples[rows]}

    def seeing(self, learnt: Learnt, x: np.ndarray, samples: np.ndarray) -> dict[str, np.ndarray]:
        """With the rows of `x` added for which it has none."""
        new = ~np.isnan(x).all(axis=1) & ~np.isin(samples, learnt["past_samples"])
        if not new.any():
            return dict(learnt)
        return {
            **learnt,
            "past": np.vstack([learnt["past"], x[new]]),
            "past_samples": np.append(learnt["past_samples"], samples[new]),
        }

    def hole_before(self, learnt: Learnt, first: float) -> int:
        """The rows between its past and the sample `first`, or 0 if they are too few to matter."""
        rows = round(first - learnt["past_samples"].max() - 1)
        lost = math.floor(rows / self.climatology.cycle.length + _LEAP_DAY)
        return rows if lost / self.cycles >= _NOTABLE_HOLE else 0

    def at(self, learnt: Learnt, samples: np.ndarray, lead: float = 0.0) -> np.ndarray:
        """Its values, `(time, n)`, as they were known `lead` samples before."""
        length = self.climatology.cycle.length
        past = self._elapsed(learnt["past_samples"])
        turns = self._turns(samples, lead)
        ends = np.minimum(turns * length, past.max() + 1)  # past the data, the last mean holds
        values = np.full((len(samples), learnt["past"].shape[1]), np.nan)
        for end in np.unique(ends).tolist():
            window = (end - self.cycles * length - 1e-6 <= past) & (past < end - 1e-6)
            x = learnt["past"][window]
            old = past[window] < end - (self.fewest - 0.75) * length
            ready = ~np.isnan(x[old]).all(axis=0)
            if ready.any():
                mean = self.climatology.learn(x, learnt["past_samples"][window])
                rows = ends == end
                values[rows] = np.where(ready, self.climatology.at(mean, samples[rows]), np.nan)
        return values

    def restored(self, learnt: Learnt, anomalies: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The rows that have these anomalies. Each cycle of them is the past of the next."""
        turns = self._turns(samples, 0.0)
        x = np.empty_like(anomalies)
        for turn in np.unique(turns).tolist():
            rows = turns == turn
            x[rows] = anomalies[rows] + self.at(learnt, samples[rows])
            learnt = self.seeing(learnt, x[rows], samples[rows])
        return x

    def _elapsed(self, samples: np.ndarray) -> np.ndarray:
        """Samples as the cycle counts them: a day or a week follows the local clock."""
        cycle = self.climatology.cycle
        return samples if cycle.unit == "year" else cycle.places(samples)

    def _turns(self, samples: np.ndarray, lead: float) -> np.ndarray:
        """For each row, the latest cycle whose mean at that row was known `lead` samples before."""
        length = self.climatology.cycle.length
        target = self._elapsed(samples)
        ahead = target - self._elapsed(samples - lead)
        if self.climatology.harmonics:  # which draw on every row of the cycles before
            back = np.maximum(ahead - 1, 0)
        else:  # a place's mean draws only on that place, a whole cycle before or more
            back = length * np.maximum(np.ceil(ahead / length - 1e-9) - 1, 0)
        return np.floor((target - back) / length + 1e-9)


def whole_cycles(samples: float, length: float) -> int:
    """How many cycles of `length` make up so many samples, or 0 if they are no whole number."""
    cycles = round(samples / length)
    return cycles if math.isclose(samples / length, cycles, rel_tol=2e-3) else 0


def regress(basis: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Least squares over each column's known rows. The first basis function is the constant."""
    means = column_means(x)  # taken out first, so that a constant column leaves exact zeros
    coefficients = np.full((basis.shape[1], x.shape[1]), np.nan)
    for rows, columns in gap_patterns(x):
        if rows.sum() > basis.shape[1]:
            anomalies = x[:, columns][rows] - means[columns]
            coefficients[:, columns] = np.linalg.lstsq(basis[rows], anomalies)[0]
    coefficients[0] += means
    return coefficients
