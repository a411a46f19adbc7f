"""What a model says of a record: its correlation and spectrum, as the record was sampled.

A model of snapshots is drawn as the continuous process. A model of means, or a periodic one, is
drawn as its rows, because that is what the data beside it are.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.linalg import expm
from jaxlim.models.lim import AbstractLIM, require_valid
from jaxlim.plot.subjects import Fits
from jaxlim.statespace.sampling import SNAPSHOTS, Sampling
from jaxlim.statespace.steps import SampledSystem, sample_system
from jaxlim.statespace.system import sampled_correlation

CURVE_STEPS = 120  # along a continuous curve
MOST_STARTS = 48  # places in the cycle over which a curve is averaged


class Curve(NamedTuple):
    """A lagged covariance, `(lag, n, n)`."""

    lags: np.ndarray
    K: np.ndarray


class Theory(NamedTuple):
    """A model, and how the record beside it was sampled. With no record, `dt` is None."""

    model: AbstractLIM
    dt: float | None
    sampling: Sampling
    measurement_variance: np.ndarray

    @classmethod
    def of(cls, item: Fit | AbstractLIM, fits: Fits) -> "Theory":
        """A fit is sampled as it was fitted, and a bare model as the fits beside it were."""
        if isinstance(item, Fit):
            noise = np.asarray(item.measurement_noise, float)
            return cls(item.model, float(item.dt), item.settings.sampling, noise)
        other = fits.best_sampled()
        if other is None:
            return cls(item, None, SNAPSHOTS, np.zeros(item.n))
        dt = float(other.dt)
        sampling = other.settings.sampling.in_cycle(item.period and item.period / dt)
        return cls(item, dt, sampling, np.zeros(item.n))

    @property
    def by_rows(self) -> bool:
        """Whether the curves are those of the rows, and not of the continuous process."""
        return bool(self.sampling.intervals or self.sampling.length)

    @property
    def is_valid(self) -> bool:
        """Whether the model has a stationary law, and so any curve."""
        try:
            require_valid(self.model)
        except InputError:
            return False
        return True

    def correlation(self, chosen: list[int], window: float) -> Curve:
        """Lags up to `window`, and `K` among the chosen variables, averaged over any cycle."""
        if not self.by_rows:
            lags = np.linspace(0, window, CURVE_STEPS + 1)
            if self.model.period:
                K = np.asarray(self.model.correlation(lags)).mean(0)
                return Curve(lags, K[:, chosen][:, :, chosen])
            block = _block(self.model.linear, np.array(chosen), window / CURVE_STEPS, CURVE_STEPS)
            return Curve(lags, np.asarray(block))

        assert self.dt is not None
        rows = self._rows()
        starts = self._starts()
        last = max(int(window / self.dt * (1 + 1e-6)), 1)
        moment = rows.covariance[starts][..., chosen]
        K = np.empty((last + 1, len(chosen), len(chosen)))
        for lag in range(last + 1):
            K[lag] = moment[:, chosen].mean(0) * np.outer(rows.scale[chosen], rows.scale[chosen])
            moment = rows.steps.propagator[self.sampling.ahead(lag)[starts]] @ moment
        K[0] += np.diag(self.measurement_variance)[chosen][:, chosen]
        return Curve(self.dt * np.arange(last + 1), K)

    def spectrum(self, i: int, frequencies: np.ndarray) -> np.ndarray:
        """The two-sided density of one variable: the transform of `correlation` at all lags."""
        if not self.by_rows:
            return np.asarray(self.model.spectrum(frequencies))[:, i, i].real
        assert self.dt is not None
        require_valid(self.model)
        rows = self._rows()
        starts = self._starts()
        total = np.zeros(len(frequencies))
        # After so many rows the steps repeat, so the sum over lags is a geometric series.
        count = max(self.sampling.slots, round(self.sampling.length))
        turn = np.exp(-2j * np.pi * np.outer(frequencies * self.dt, np.arange(count + 1)))
        one = np.eye(rows.covariance.shape[-1])
        for start in starts:
            product: Any = one
            reach = []
            for slot in self.sampling.ahead(np.arange(count))[:, start]:
                reach.append(product[i])
                product = rows.steps.propagator[slot] @ product
            column = rows.covariance[start][:, i]
            cycles = np.array([np.linalg.solve(one - z * product, column) for z in turn[:, -1]])
            total += 2 * (turn[:, :-1] @ np.array(reach) * cycles).sum(1).real - column[i]
        density = total / len(starts) * rows.scale[i] ** 2 + self.measurement_variance[i]
        return self.dt * np.maximum(density, 0)

    def variance(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Shares of the cycle at which rows start, and the variance of such rows."""
        require_valid(self.model)
        if self.dt is None:
            values = np.asarray(self.model.covariance())[..., i, i].reshape(-1)
            return np.arange(len(values)) / len(values), values
        rows = self._rows()
        sampling = self.sampling
        first = sampling.origin / (sampling.length or 1)
        turns = first + np.arange(sampling.slots) / sampling.slots
        return turns, rows.covariance[:, i, i] * rows.scale[i] ** 2 + self.measurement_variance[i]

    def _rows(self) -> SampledSystem:
        found = _sampled(self.model.linear, self.dt, self.sampling)
        return jax.tree.map(lambda part: np.asarray(part, float), found)

    def _starts(self) -> np.ndarray:
        count = self.sampling.slots
        kept = min(count, MOST_STARTS)
        return np.arange(kept) * count // kept


@program(static="sampling")
def _sampled(model: AbstractLIM, dt: Any, sampling: Sampling) -> SampledSystem:
    return sample_system(model.system(), dt, sampling)


@program(static="steps")
def _block(model: AbstractLIM, chosen: Any, step: float, steps: int) -> Array:
    """Only the wanted columns of `K`, so that a large model costs little."""
    system = model.system()
    K = sampled_correlation(expm(system.drift * step), system.covariance()[:, chosen], steps)
    scale = system.scale[chosen]
    return K[:, chosen] * scale[None, :, None] * scale[None, None, :]
