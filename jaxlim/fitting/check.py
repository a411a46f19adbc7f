"""The check of a fit against its own record. It runs on the host, and compiles nothing."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxlim._jax.control import as_array
from jaxlim.fitting.cycle import likelihood_grid, mean_turns
from jaxlim.fitting.misses import FitCheck
from jaxlim.fitting.result import Fit
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.forced import forced_rows
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import SampledSystem
from jaxlim.statistics.cycle import interpolation_weights

LAGS = 30
FEWEST_PAIRS = 10
MOST_ROWS = 2**13  # of a longer record, evenly spaced pieces are taken
PIECE_ROWS = 2**10
LAGS_PER_DECAY = 10  # where even the fastest variable takes more lags to decay, rows are skipped
LONGEST_STRIDE = 64
FADED = 0.02  # an autocorrelation below this adds nothing to a standard error
FARTHEST = 10 * LAGS  # the last lag that counts in one


def check_fit(fit: Fit, runs: Sequence[Any], sampled: SampledSystem) -> FitCheck:
    """Compare each variable's autocorrelation in the record with the model's.

    Args:
        fit: a single fit by likelihood.
        runs: its record, in the model's variables, with NaN in any cell that is missing.
        sampled: its model on the grid of the likelihood, with `scale` in the units of the data.
    """
    grid = likelihood_grid(fit.settings.sampling)[0]
    stride = _stride(fit, max(map(len, runs)))
    anomalies, turns = _joined_anomalies(fit, runs, stride)
    slots = grid.slots_of(turns)
    seen = (~np.isnan(anomalies)).astype(float)
    anomalies = np.nan_to_num(anomalies)

    covariance = _model_autocovariance(sampled, grid, stride)
    covariance[0] += np.asarray(fit.measurement_noise, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = _correlation(_lagged(anomalies, anomalies), anomalies**2, seen)
        pairs = _lagged(seen, seen)
        if grid.slots == 1:
            expected = covariance[: LAGS + 1, 0] / covariance[0]
        else:  # each pair counts with the season in which it lies
            sums = [_lagged_once(seen * covariance[k][slots], seen, k) for k in range(LAGS + 1)]
            expected = _correlation(np.array(sums), seen * covariance[0][slots], seen)
        error = np.sqrt(_bartlett(covariance) / pairs)
    unknown = np.where(pairs >= FEWEST_PAIRS, 0, np.nan)
    tables = ((table + unknown).astype(fit.model.A.dtype) for table in (observed, expected, error))
    return FitCheck(stride * np.arange(LAGS + 1, dtype=np.int32), *tables)


def _stride(fit: Fit, rows: int) -> int:
    """The rows from one lag to the next, so that the lags reach past the decay of a fine record."""
    variance = np.diagonal(np.asarray(fit.K_obs, float), axis1=1, axis2=2)
    least = np.fmin.reduce(variance / variance[:1], axis=None)
    if not 0 < least < 1 or fit.model.terms.B is not None:  # what inputs force may be far slower
        return 1
    decay = (len(variance) - 1) / -math.log(least)
    return max(min(int(decay / LAGS_PER_DECAY), rows // (10 * LAGS), LONGEST_STRIDE), 1)


def _joined_anomalies(
    fit: Fit, runs: Sequence[Any], stride: int
) -> tuple[Float[np.ndarray, "time n"], Float[np.ndarray, " time"]]:
    """Pieces of the record with gaps between them, and each row's share of the cycle."""
    forced = _forced_parts(fit, runs)
    firsts = np.cumsum([0, *(len(run) + 1 for run in runs)])
    gap = np.full((LAGS, fit.model.n), np.nan)
    values = []
    turns = []
    for number, rows in _pieces(runs, stride):
        piece = np.asarray(runs[number][rows], float)[::stride]
        if forced is not None:
            piece = piece - forced[number][rows][::stride]
        own = np.zeros(len(piece))
        if fit.period:
            own = np.array(fit.turns[firsts[number] + rows.start :: stride][: len(piece)])
        values += [piece, gap]
        turns += [own, np.zeros(LAGS)]
    shares = np.concatenate(turns)
    return np.concatenate(values) - _mean_at(fit, shares), shares


def _pieces(runs: Sequence[Any], stride: int) -> Iterator[tuple[int, slice]]:
    """The number of a run and some of its rows: all that there are, unless those are very many."""
    total = sum(map(len, runs)) / stride
    size = stride * (MOST_ROWS if total <= MOST_ROWS else PIECE_ROWS)
    starts = [(k, row) for k, run in enumerate(runs) for row in range(0, len(run), size)]
    for number, row in starts[:: math.ceil(total / MOST_ROWS)]:
        yield number, slice(row, row + size)


def _mean_at(fit: Fit, turns: np.ndarray) -> np.ndarray:
    mean = np.asarray(fit.mean, float)
    if not fit.period:
        return mean
    distinct, where = np.unique(turns.round(6), return_inverse=True)
    weights = interpolation_weights(mean_turns(fit.settings.sampling, distinct), len(mean))
    return (weights @ mean)[where]


def _forced_parts(fit: Fit, runs: Sequence[Any]) -> list[np.ndarray] | None:
    """What the inputs add to each run, or None if there are none."""
    if fit.model.terms.B is None:
        return None
    sampling = fit.settings.sampling
    slots = sampling.slots_of(fit.turns if fit.period else np.zeros(fit.samples))
    dtype = fit.model.A.dtype
    parts = []
    first = 0
    for run in runs:
        rows = slice(first, first + len(run))
        data = ModelAndData(
            model=fit.model,
            x=as_array(np.zeros(run.shape, dtype)),
            dt=as_array(fit.dt, dtype),
            measurement_variance=fit.measurement_noise,
            slots=slots[rows],
            sampling=sampling,
            inputs=as_array(np.asarray(fit.inputs)[rows], dtype),
        )
        parts.append(np.asarray(forced_rows(data), float))
        first = rows.stop + 1
    return parts


def _model_autocovariance(
    sampled: SampledSystem, grid: Sampling, stride: int
) -> Float[np.ndarray, "lag slot n"]:
    """From a row in each slot, at `LAGS` lags and for as many more as it takes to fade."""
    n = sampled.n
    single = np.asarray(sampled.steps.propagator, float)
    step = single
    for slots in grid.ahead(np.arange(1, stride)):
        step = single[slots] @ step

    moment = np.asarray(sampled.covariance, float)[..., :n]
    found = []
    for lag, slots in enumerate(grid.ahead(stride * np.arange(FARTHEST + 1))):
        found.append(np.diagonal(moment, axis1=1, axis2=2))
        if lag and lag % LAGS == 0 and (np.abs(found[-LAGS // 2 :]) < FADED * found[0]).all():
            break
        moment = step[slots] @ moment
    return np.array(found) * np.asarray(sampled.scale, float) ** 2


def _lagged_once(early: np.ndarray, late: np.ndarray, lag: int) -> Float[np.ndarray, " n"]:
    return np.einsum("tn,tn->n", early[: len(early) - lag], late[lag:])


def _lagged(early: np.ndarray, late: np.ndarray) -> Float[np.ndarray, "lag n"]:
    """`Σₜ early[t] late[t + lag]`. The last `LAGS` rows are a gap."""
    windows = np.lib.stride_tricks.sliding_window_view(np.ascontiguousarray(late.T), LAGS + 1, 1)
    return np.einsum("nt,ntl->ln", np.ascontiguousarray(early[:-LAGS].T), windows)


def _correlation(
    products: Float[np.ndarray, "lag n"], squares: np.ndarray, seen: np.ndarray
) -> Float[np.ndarray, "lag n"]:
    """Sums of lagged products, over the sums of squares of the very same pairs."""
    return products / np.sqrt(_lagged(squares, seen) * _lagged(seen, squares))


def _bartlett(covariance: Float[np.ndarray, "lag slot n"]) -> Float[np.ndarray, "lag n"]:
    """Bartlett's variance of a sample autocorrelation, times the number of pairs."""
    variance = covariance[0]
    rho = covariance.mean(1) / variance.mean(0)
    count = len(rho) + LAGS
    rho = np.pad(rho, [(0, 2 * LAGS), (0, 0)])
    k = np.arange(LAGS + 1)[:, None]
    j = np.arange(1, count)[None, :]
    terms = rho[j + k] + rho[np.abs(j - k)] - 2 * rho[k] * rho[j]
    # Where the variance follows a cycle, the loud seasons count most, and so fewer pairs do.
    unevenness = (variance**2).mean(0) / variance.mean(0) ** 2
    return (terms**2).sum(1) * unevenness
