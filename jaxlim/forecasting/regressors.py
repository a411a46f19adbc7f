"""The terms on which a fit regresses each row: along its own record, and along a new series."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxlim.encoding.encode import Encoded
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.baseline_errors import BaselineErrors
from jaxlim.forecasting.forced_record import forced_record
from jaxlim.statespace.forced import forced_rows
from jaxlim.statespace.offsets import first_interval
from jaxlim.statistics.cycle import fourier_basis

ABSENT = 1e-4  # of a standard deviation: a harmonic of the mean that is so small was not fitted


@dataclass(frozen=True)
class Regressors:
    """The terms for the step from each row. Past its end, a table holds its last row.

    In order they are: the row, the inputs, the row times each wave, the waves of the mean, the
    baselines, and the products of the row.

    Attributes:
        turns: the share of the cycle at which each row starts.
        propagators: `exp(A dt)` in each part of the cycle.
        waves: how many cosines and sines `A` has, beside its mean.
        mean_waves: which of `1, cos θ, sin θ, ...` the mean of any variable has.
        inputs: those that act in each step.
        baselines: for a cycle or trend in the preprocessing, functions of time whose coefficients
            each have the error of a mean.
        products: for quadratic terms, the mean of the products; else None.
        bounds: the limits of a row within those.
        used: which rows hold data.
        forced: the anomalies that the inputs alone give; None without inputs.
    """

    turns: Float[np.ndarray, " time"]
    propagators: Float[np.ndarray, "part n n"]
    waves: int
    mean_waves: np.ndarray
    inputs: Float[np.ndarray, "time m"]
    baselines: Float[np.ndarray, "time k"]
    products: Float[np.ndarray, "n n"] | None
    bounds: Float[np.ndarray, "2 n"] | None
    used: Bool[np.ndarray, " time"]
    forced: Float[np.ndarray, "time n"] | None = None

    def after(self, starts: np.ndarray, x: Float[np.ndarray, "start n"], steps: int) -> np.ndarray:
        """The terms `(start, step, term)` that are expected after rows with the anomalies `x`.

        An anomaly fades by `A` alone. With colored noise the fit regresses on `x + tau dx/dt`,
        which does just that.
        """
        rows = starts[:, None] + np.arange(steps)[None, :]
        parts = (_at(self.turns, rows + 1) * len(self.propagators) + 1e-6).astype(int)
        free = [x - self.forced_at(starts)]
        for part in parts.T[:-1] % len(self.propagators):
            free.append((self.propagators[part] @ free[-1][:, :, None])[:, :, 0])
        return self._terms(np.stack(free, axis=1) + self.forced_at(rows), rows)

    def _terms(self, x: Float[np.ndarray, "start step n"], rows: np.ndarray) -> np.ndarray:
        count = max(self.waves, self.mean_waves.max(initial=0)) + 1
        basis = fourier_basis(_at(self.turns, rows).ravel(), count).reshape(*rows.shape, -1)
        seasonal = basis[..., 1 : self.waves + 1, None] * x[..., None, :]
        terms = [
            x,
            _at(self.inputs, rows),
            seasonal.reshape(*rows.shape, -1),
            basis[..., self.mean_waves],
            _at(self.baselines, rows + 1),
        ]
        if self.products is not None and self.bounds is not None:
            first, second = np.triu_indices(x.shape[-1])
            clipped = np.clip(x, *self.bounds)
            terms.append(clipped[..., first] * clipped[..., second] - self.products[first, second])
        return np.concatenate(terms, axis=-1)

    def forced_at(self, rows: np.ndarray) -> Any:
        """The anomalies that the inputs alone give in these rows."""
        return 0.0 if self.forced is None else _at(self.forced, rows)


def _at(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return table[np.clip(rows, 0, len(table) - 1)]


def regressors_of(
    fit: Fit, encoded: Encoded, steps: int, baselines: BaselineErrors
) -> tuple[Regressors, Regressors]:
    """Those of the fitted record, and those of a series. Each runs so many steps past its end."""
    from scipy.linalg import expm

    n = fit.model.n
    data = encoded.data
    rows = encoded.rows
    used = np.asarray(seen_cells(fit).any(1))
    fitted_waves = np.array(fitted_mean_waves(fit).any(0))
    fitted_waves[0] &= not baselines.series.size  # which have the constant among them

    def turns(known: Any, count: int) -> np.ndarray:
        if not fit.period:
            return np.zeros(count)
        return np.append(known, known[-1] + np.arange(1, steps + 1) / rows.length) % 1

    def inputs(known: Any) -> np.ndarray:
        if known is None:
            return np.zeros((1, 0))
        acting = np.arange(len(known)) + first_interval(data.sampling)
        return _at(np.nan_to_num(np.asarray(known, float)), acting)

    terms = fit.model.terms
    has_products = terms.quadratic is not None and fit.quadratic_error is not None
    record = Regressors(
        turns=turns(fit.turns or [0.0], len(used)),
        propagators=expm(np.asarray(fit.model.A, float).reshape(-1, n, n) * float(fit.dt)),
        waves=_waves_of_dynamics(fit),
        mean_waves=np.flatnonzero(fitted_waves),
        inputs=inputs(fit.inputs),
        baselines=baselines.record,
        products=np.asarray(fit.K_obs, float)[0] if has_products else None,
        bounds=np.asarray(terms.bounds, float) if has_products else None,
        used=used,
        forced=None if fit.inputs is None else np.asarray(forced_record(fit, data), float),
    )
    series = replace(
        record, turns=turns(rows.turns, rows.count + steps), baselines=baselines.series
    )
    if data.inputs is not None:
        x: Any = np.zeros((len(series.turns), n), data.x.dtype)
        longer = replace(data, x=x, slots=data.sampling.slots_of(series.turns), start="history")
        series = replace(series, inputs=inputs(data.inputs), forced=np.asarray(forced_rows(longer)))
    return record, series


def seen_cells(fit: Fit) -> Bool[np.ndarray, "time n"]:
    """Which cells of the fitted record held a value."""
    if fit.seen is not None:
        return np.asarray(fit.seen)
    present = np.ones(fit.samples, bool) if fit.present is None else np.asarray(fit.present)
    return np.broadcast_to(present[:, None], (len(present), fit.model.n))


def fitted_mean_waves(fit: Fit) -> Bool[np.ndarray, "n wave"]:
    """Which of `1, cos θ, sin θ, ...` were fitted to the mean of each variable."""
    mean = np.asarray(fit.mean, float).reshape(-1, fit.model.n)
    count = len(mean)
    sizes = np.abs(np.fft.rfft(mean, axis=0))[(np.arange(count) + 1) // 2] / count
    std = np.sqrt(np.diagonal(np.asarray(fit.K_obs, float)[0]))
    fitted = sizes > ABSENT * std[None, :]
    fitted[0] = True
    return fitted.T


def _waves_of_dynamics(fit: Fit) -> int:
    """How many cosines and sines `A` has. The classical fit has an `A` for each few parts."""
    if not fit.period:
        return 0
    if fit.method == "likelihood":
        return 2 * fit.settings.harmonics
    return max(round(len(fit.model.A) / fit.settings.smoothing) - 1, 0)
