"""Forecast skill out of sample, beside the classical LIM and XRO: `python -m benchmarks.forecasts`.

Except in real time, each of five consecutive blocks of a record is cut out in turn, and every model
is fitted to the rest. The forecasts that start and end in the block are scored. Nothing is
smoothed. A figure after ± is half the width of a 95% interval, by the test of `compare_skill`.
"""

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg as sl
from scipy.signal import lfilter
from scipy.stats import norm

import jaxlim as jl
from benchmarks.report import run, table, target
from jaxlim.forecasting.paired_test import paired_test
from jaxlim.preprocess import EOF, Cycle

FOLDS = 5
LEADS = [1, 3, 6, 12]
MONTHS = np.arange(1, 19)
SHOWN = [1, 3, 6, 9, 12, 15, 18]
FIRST = "1999-12"  # the first start in real time
Rows = Iterator[list[Any]]


def records() -> Iterator[tuple[str, pd.DataFrame, str]]:
    """Each record as z-scores, and its cycle. RMM needs its file in JAXLIM_DATA."""

    def scored(x: pd.DataFrame) -> pd.DataFrame:
        return (x - x.mean()) / x.std(ddof=0)

    yield "Niño 3.4 and WWV", jl.datasets.enso(smooth=False), "year"
    yield "ten ORAS5 indices", scored(jl.datasets.oras5()), "year"
    sst = jl.datasets.sst().astype(float)
    for rank in (10, 20):
        pcs = jl.preprocess.fit([Cycle(), EOF(rank)], sst).transform(sst)
        yield f"{rank} EOFs of SST anomalies", scored(pcs.to_pandas()), "year"
    meters = jl.datasets.campus()
    anomalies = jl.preprocess.fit([Cycle()], meters).transform(meters)
    yield "15 campus meters, less their daily cycle", scored(anomalies), "day"
    path = Path(os.environ.get("JAXLIM_DATA", "")) / "as-downloaded/rmm.74toRealtime.txt"
    if path.exists():
        yield (
            "RMM (the MJO), from 1979",
            scored(jl.read(path, columns=["RMM1", "RMM2"])["1979":]),
            "year",
        )


def folds(x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows of each block, and the record with a gap in their place."""
    for block in np.array_split(np.arange(len(x)), FOLDS):
        training = x.copy()
        training[block] = np.nan
        yield block, training


def gaussian_crps(error: np.ndarray, std: Any) -> np.ndarray:
    z = error / std
    return std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)


def crps_by_start(h: jl.Hindcast) -> np.ndarray:
    """The CRPS of each forecast, averaged over the variables, `(time, lead)`."""
    return gaussian_crps((h.observed - h.mean).values, h.std.values).mean(2)


def ratios(ours: np.ndarray, theirs: np.ndarray, leads: Any, power: float = 1) -> list[str]:
    """The ratio of mean scores `(time, lead)` at each lead, to a power, and last its mean.

    To first order a ratio errs by a mean of differences, to which the paired test applies.
    """
    theirs = np.where(np.isnan(ours), np.nan, theirs)
    ratio = np.nanmean(ours, 0) / np.nanmean(theirs, 0)
    shares = (ours - ratio * theirs) / np.nansum(theirs, 0) * power * ratio ** (power - 1)
    started = ~np.isnan(shares).all(1)
    together = np.where(started, np.nansum(shares, 1) / len(ratio), np.nan)
    cells = []
    values = np.append(ratio**power, np.mean(ratio**power))
    for value, share, lead in zip(values, [*shares.T, together], [*leads, max(leads)], strict=True):
        test = paired_test(share[:, None], lead)
        cells.append(f"{value:.3f} ± {((test.upper - test.mean) * test.pairs).item():.3f}")
    return cells


def classical_crps(x: np.ndarray, lag: int) -> np.ndarray:
    """`crps_by_start` of the classical LIM by least squares, in NumPy and SciPy alone.

    Where the propagator has a Nyquist mode, the real part of its power is used, so that the
    classical LIM always has a forecast.
    """
    scores = np.full((len(x), len(LEADS)), np.nan)
    for block, training in folds(x):
        mean = np.nanmean(training, 0)
        paired = ~np.isnan(training[lag:] + training[:-lag]).any(1)
        early = training[:-lag][paired] - mean
        late = training[lag:][paired] - mean
        C = early.T @ early / len(early)
        step = np.linalg.lstsq(early, late)[0].T
        for column, lead in enumerate(LEADS):
            G = sl.fractional_matrix_power(step, lead / lag).real
            std = np.sqrt(np.abs(np.diag(C - G @ C @ G.T)))
            error = x[block[lead:]] - mean - (x[block[:-lead]] - mean) @ G.T
            scores[block[:-lead], column] = gaussian_crps(error, std).mean(1)
    return scores


@cache
def plain_fits() -> list[tuple[list[str], pd.DataFrame, Any, np.ndarray]]:
    """For each record, without a period and with: its labels, itself, the period and the CRPS."""
    found = []
    for name, x, cycle in records():
        for labels, period in ([name, "none"], None), (["", f'`period="{cycle}"`'], cycle):
            scores = crps_by_start(jl.hindcast(x, LEADS, folds=FOLDS, period=period))
            found.append((labels, x, period, scores))
    return found


def crps() -> None:
    """The CRPS over that of the better classical LIM at each lead, of lag 1 or 3."""

    def rows() -> Rows:
        for labels, x, _, ours in plain_fits():
            first, third = (classical_crps(x.to_numpy(float), lag) for lag in (1, 3))
            best = np.where(np.nanmean(first, 0) < np.nanmean(third, 0), first, third)
            yield [*labels, *ratios(ours, best, LEADS)]

    header = ["record", "options", *map(str, LEADS), "mean"]
    table("CRPS of fit_lim over the classical LIM's", header, rows())


def noise() -> None:
    """The CRPS with five inputs of white noise, over that with none."""

    def rows() -> Rows:
        for labels, x, period, plain in plain_fits():
            inputs = np.random.default_rng(0).normal(size=(len(x), 5))
            h = jl.hindcast(x, LEADS, folds=FOLDS, period=period, inputs=inputs)
            found = np.nanmean(crps_by_start(h), 0) / np.nanmean(plain, 0)
            yield [*labels, *(target(f"{ratio:.3f}", ratio <= 1.01) for ratio in found)]

    table("CRPS with inputs of noise", ["record", "options", *map(str, LEADS)], rows())


def xro_from(training: pd.DataFrame, starts: pd.DataFrame, leads: int) -> np.ndarray:
    """The forecasts `(start, lead, n)` of XRO's control."""
    from XRO import XRO

    model = XRO(ncycle=12, ac_order=2)
    past, first = (each.rename_axis("time").to_xarray() for each in (training, starts))
    fit = model.fit_matrix(past, maskb=["IOD"], maskNT=["T2", "TH"])
    found = model.reforecast(fit_ds=fit, init_ds=first, n_month=leads, ncopy=1, noise_type="zero")
    stacked = found[list(starts.columns)].to_array().transpose("init", "lead", "variable", ...)
    return stacked.values.reshape(len(starts), leads + 1, -1)[:, 1:]


def xro_forecasts(x: pd.DataFrame, leads: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of XRO's control and their outcomes, `(time, lead, n)`; NaN past a block's end."""
    values = x.to_numpy(float)
    forecasts, outcomes = np.full((2, len(x), leads, x.shape[1]), np.nan)
    for block, training in folds(values):
        found = xro_from(pd.DataFrame(training, x.index, x.columns), x.iloc[block], leads)
        for lead in range(1, leads + 1):
            forecasts[block[:-lead], lead - 1] = found[:-lead, lead - 1]
            outcomes[block[:-lead], lead - 1] = values[block[lead:]]
    return forecasts, outcomes


def _against(title: str, linear: jl.Hindcast, quadratic: jl.Hindcast, theirs: np.ndarray) -> None:
    """A table of Niño 3.4, which is the first index, beside XRO's forecasts."""
    outcomes = np.where(np.isnan(linear.mean), np.nan, linear.observed)
    forecasts = [linear.mean.values, quadratic.mean.values, theirs]
    *ours, their_squares = (np.square(each - outcomes) for each in forecasts)
    columns = [ratios(each[..., 0], their_squares[..., 0], MONTHS, 0.5) for each in ours]
    numbers = [np.sqrt(np.nanmean(each, 0) / np.nanmean(their_squares, 0)).mean(1) for each in ours]
    for each in forecasts:
        said = np.where(np.isnan(outcomes), np.nan, each)[..., 0]
        sizes = np.sqrt(np.nanmean(said**2, 0) * np.nanmean(outcomes[..., 0] ** 2, 0))
        numbers.append(np.nanmean(said * outcomes[..., 0], 0) / sizes)
    columns += [[f"{value:.3f}" for value in (*each, each.mean())] for each in numbers]
    scores = ["RMSE / XRO's", "all ten", "correlation"]
    header = [f"{score}, {fit}" for score in scores for fit in ("linear", "quadratic")]
    header = ["lead", *header, "correlation, XRO"]
    table(title, header, zip([*MONTHS, "mean"], *columns, strict=True))


def _hindcasts(x: pd.DataFrame, **protocol: Any) -> list[jl.Hindcast]:
    """Without quadratic terms and with them. The first is the linear part of the same fits."""
    fits = []

    def fit_and_keep(x: Any, dt: Any) -> jl.Fit:
        fits.append(jl.fit_lim(x, dt, period="year", quadratic=True))
        return fits[-1]

    def linear_part(x: Any, dt: Any) -> jl.Fit:
        fit = fits.pop(0)
        return replace(fit, model=fit.model.linear)

    quadratic = jl.hindcast(x, MONTHS, fit=fit_and_keep, **protocol)
    return [jl.hindcast(x, MONTHS, fit=linear_part, **protocol), quadratic]


def xro() -> None:
    """The seasonal `fit_lim` against XRO (Zhao et al. 2024), on its own ten indices."""
    x = jl.datasets.oras5()
    linear, quadratic = _hindcasts(x, folds=FOLDS)
    _against("Against XRO", linear, quadratic, xro_forecasts(x, len(MONTHS))[0])


def real_time() -> None:
    """The same, with every model fitted each December to the years up to it."""
    x = jl.datasets.oras5()
    linear, quadratic = _hindcasts(x, first=FIRST, refit=12)
    theirs = np.full(linear.mean.shape, np.nan)
    for last in range(len(x.loc[:FIRST]) - 1, len(x) - 1, 12):
        starts = slice(last, last + 12)
        theirs[starts] = xro_from(x.iloc[: last + 1], x.iloc[starts], len(MONTHS))
    _against("In real time", linear, quadratic, theirs)

    def rows() -> Rows:
        for other in "persistence", "climatology":
            test = jl.compare_skill(linear, other)
            ratio = (1 + test.difference / test.reference).sel(lead=SHOWN)[:, 0]
            reach = ((test.upper - test.difference) / test.reference).sel(lead=SHOWN)[:, 0]
            yield [other, *(f"{r:.2f} ± {e:.2f}" for r, e in zip(ratio, reach, strict=True))]

    table("CRPS of Niño 3.4 in real time, over a baseline's", ["", *map(str, SHOWN)], rows())


def _means(A: np.ndarray, Q: np.ndarray, rows: int, members: int, seed: int = 0) -> np.ndarray:
    """Exact means of a white system, `(members, rows, n)`, by Van Loan's exponential."""
    n = len(A)
    drift = np.block([[A, 0 * A], [np.eye(n), 0 * A]])
    E = sl.expm(np.block([[-drift, sl.block_diag(2 * Q, 0 * Q)], [0 * drift, drift.T]]))
    G = E[2 * n :, 2 * n :].T
    root = np.linalg.cholesky(G @ E[: 2 * n, 2 * n :])
    settling = 100
    z = np.random.default_rng(seed).normal(size=(settling + rows, members, 2 * n)) @ root.T
    for row in range(1, len(z)):
        z[row] += z[row - 1, :, :n] @ G[:, :n].T
    return z[settling:, :, n:].swapaxes(0, 1)


def _system() -> tuple[np.ndarray, np.ndarray]:
    """Ten variables, with decay times from 2 to 10 samples and weak links."""
    order = np.arange(10)
    links = np.triu(np.tile(0.06 * (-1.0) ** order, (10, 1)), 1)
    A = links - links.T - np.diag(np.linspace(0.1, 0.5, 10))
    return A, 0.1 * 0.6 ** np.abs(order[:, None] - order[None, :])


def spread() -> None:
    """The squared error over the forecast variance, out of sample."""

    def cells(ratio: Any) -> list[str]:
        return [f"{value:.3f}" for value in np.mean(ratio, axis=-1)]

    def rows() -> Rows:
        past, later = _means(*_system(), 20_000, 2)
        fit = jl.fit_lim(past, 1, averaged=1)
        for over in 3, 12:
            found = jl.calibration_ratio(fit, later, LEADS, over=over)
            yield ["20,000 simulated means", f"`over={over}`", *cells(np.asarray(found))]
        short = [
            (jl.fit_lim(x[:120], 1, averaged=1), x[120:]) for x in _means(*_system(), 370, 100)
        ]
        for wide in False, True:
            found = [jl.calibration_ratio(*each, LEADS, fit_error=wide) for each in short]
            yield ["100 records of 120 means", f"`fit_error={wide}`", *cells(np.mean(found, 0))]
        for wide in False, True:
            h = jl.hindcast(jl.datasets.oras5(), LEADS, folds=FOLDS, period="year", fit_error=wide)
            yield ["ten indices", f"`fit_error={wide}`", *cells(h.skill().calibration_ratio.values)]

    table("Squared error over variance", ["record", "options", *map(str, LEADS)], rows())


def size() -> None:
    """How often the paired test rejects equal skill at the 5% level, at lead 6 over 400 starts."""
    rng = np.random.default_rng(0)

    def red(persistence: float, rows: int) -> np.ndarray:
        white = rng.normal(size=(rows + 300, 4000))
        return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], white, axis=0)[300:]

    def rows() -> Rows:
        for persistence in 0.5, 0.8, 0.9, 0.95:
            x = red(persistence, 406)
            error = x[6:] - persistence**6 * x[:-6]
            ours, theirs = (error + 0.4 * red(persistence, 400) for _ in range(2))
            differences = ours**2 - theirs**2, gaussian_crps(ours, 1) - gaussian_crps(theirs, 1)
            shares = [np.mean(paired_test(each, 6).p_value < 0.05) for each in differences]
            yield [persistence, *(f"{share:.1%}" for share in shares)]

    table("False alarms", ["lag-1 correlation", "squared error", "CRPS"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of slow modes in short folds, and thousands from XRO
    run(__doc__, [crps, noise, xro, real_time, spread, size])
