"""What quadratic terms gain, and what they cost: `python -m benchmarks.quadratic`.

Real records are scored by the protocol of `benchmarks.forecasts`. Simulated ones are stepped finely
in NumPy.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.stats import norm, skew

import jaxlim as jl
from benchmarks.forecasts import FOLDS, LEADS, records, xro_forecasts
from benchmarks.report import run, table, target
from tests import nonlinear

KEY = jax.random.key(0)
MONTHS = np.arange(1, 19)


def linear_part(fit: jl.Fit) -> jl.Fit:
    """The fit as it was before its quadratic terms were added."""
    return replace(fit, model=fit.model.linear)


def both_hindcasts(x: pd.DataFrame, leads: Any, **options: Any) -> tuple[Any, Any]:
    """With quadratic terms and without, from one fit to each fold."""
    fits = []

    def fit_and_keep(x: Any, dt: Any = None) -> jl.Fit:
        fits.append(jl.fit_lim(x, dt, quadratic=True, **options))
        return fits[-1]

    with_terms = jl.hindcast(x, leads, folds=FOLDS, fit=fit_and_keep)
    without = jl.hindcast(x, leads, folds=FOLDS, fit=lambda x, dt=None: linear_part(fits.pop(0)))
    return with_terms, without


@cache
def indices_fit() -> jl.Fit:
    return jl.fit_lim(jl.datasets.oras5(), period="year", quadratic=True)


def _records(members: int, rows: int, **options: Any) -> dict[int, np.ndarray]:
    """Snapshots and means of the test system, by their `averaged`."""
    settling = 50
    paths = nonlinear.quadratic_paths(np.zeros((members, 2)), settling + rows, **options)
    return {averaged: each[:, settling:] for averaged, each in enumerate(paths)}


def _white_fit(x: np.ndarray, averaged: int) -> jl.Fit:
    return jl.fit_lim(x, 1, noise="white", averaged=averaged, quadratic=True)


def recovery() -> None:
    """The error of the terms from 100,000 samples, over three records."""

    def rows() -> Iterator[list[Any]]:
        real = nonlinear.N != 0
        for averaged, paths in _records(3, 100_000, substeps=5).items():
            fits = (_white_fit(x, averaged) for x in paths)
            errors = np.array([fit.model.quadratic for fit in fits]) - nonlinear.N
            whole = np.linalg.norm(errors.reshape(3, -1), axis=1) / np.linalg.norm(nonlinear.N)
            worst = np.abs(errors[:, real] / nonlinear.N[real]).max()
            kind = "means" if averaged else "snapshots"
            yield [kind, f"{whole.mean():.1%}", target(f"{worst:.1%}", worst <= 0.25)]

    table("Recovery", ["samples", "mean error of N", "worst term of any record"], rows())


def linear() -> None:
    """The CRPS of later forecasts with the terms over that without, on linear records."""

    def ratio(x: np.ndarray, later: np.ndarray, averaged: int) -> float:
        fit = _white_fit(x, averaged)
        scores = [np.mean(jl.skill(each, later, LEADS).crps) for each in (fit, linear_part(fit))]
        return scores[0] / scores[1]

    def rows() -> Iterator[list[Any]]:
        for averaged, paths in _records(21, 4000, N=0 * nonlinear.N).items():
            ratios = np.array([ratio(x[:1000], paths[0], averaged) for x in paths[1:]])
            kind = "means" if averaged else "snapshots"
            yield [f"1000 {kind}", f"{ratios.mean():.4f}", f"{ratios.max():.4f}"]

    table("Linear records", ["record", "mean of 20", "worst"], rows())


def xro() -> None:
    """The RMSE of Niño 3.4 over XRO's, with and without the terms."""
    x = jl.datasets.oras5()
    hindcasts = both_hindcasts(x, MONTHS, period="year")
    theirs, outcomes = xro_forecasts(x, len(MONTHS))
    rmse = np.sqrt(np.nanmean((theirs - outcomes) ** 2, 0))
    with_terms, without = (each.skill().rmse.values / rmse for each in hindcasts)
    test = jl.compare_skill(hindcasts[0], theirs, score="mse")
    columns = [without[:, 0], with_terms[:, 0], test.p_value.values[:, 0], with_terms.mean(1)]
    rows = [[lead, *(f"{column[k]:.3f}" for column in columns)] for k, lead in enumerate(MONTHS)]
    mean = with_terms[:, 0].mean()
    met = mean <= 0.965 and with_terms[:, 0].max() <= 1
    last = [
        f"{without[:, 0].mean():.3f}",
        target(f"{mean:.3f}", met),
        "",
        f"{with_terms.mean():.3f}",
    ]
    header = ["lead", "linear", "quadratic", "p against XRO", "quadratic, all ten"]
    table("RMSE over XRO's", header, [*rows, ["mean", *last]])


def crps() -> None:
    """The CRPS with the terms over that without, on each real record."""

    def rows() -> Iterator[list[str]]:
        for name, x, period in records():
            for label, options in ("none", {}), (f'`period="{period}"`', {"period": period}):
                hindcasts = both_hindcasts(x, LEADS, **options)
                with_terms, without = (each.skill().crps.values.mean(1) for each in hindcasts)
                ratios = with_terms / without
                mean = target(f"{ratios.mean():.3f}", ratios.mean() <= 1.005)
                yield [name, label, *(f"{ratio:.3f}" for ratio in ratios), mean]

    table("CRPS over the linear fit's", ["record", "options", *map(str, LEADS), "mean"], rows())


def skewness() -> None:
    """That of Niño 3.4, in the record and in 200 surrogates of it."""
    observed = jl.datasets.oras5().iloc[:, 0]
    rows = [["observed", f"{skew(observed):.2f}", "", f"{observed.std():.2f}"]]
    for name, fit in ("linear", linear_part(indices_fit())), ("quadratic", indices_fit()):
        paths = jl.surrogates(fit, KEY, members=200).values[:, :, 0]
        each = skew(paths, axis=1)
        span = "{:.2f} to {:.2f}".format(*np.quantile(each, [0.05, 0.95]))
        rows.append([name, f"{each.mean():.2f}", span, f"{paths.std():.2f}"])
    table("Skewness of Niño 3.4", ["", "mean", "5 to 95%", "standard deviation"], rows)


def spread() -> None:
    """The Gaussian forecast of Niño 3.4 beside 2000 members of the same model, from 48 starts."""
    fit = indices_fit()
    x = jl.datasets.oras5().loc["2014":"2017"]
    gaussian = jl.forecast(fit, x, LEADS)
    mean = gaussian.mean.values[..., 0]
    std = gaussian.std.values[..., 0]
    members = jl.forecast_ensemble(fit, x, LEADS, KEY, members=2000).values[..., 0]

    # The expected CRPS of each, if the outcome is drawn from the ensemble.
    z = (members - mean) / std
    ours = (std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)).mean((0, 1))
    count = len(members)
    weights = (2 * np.arange(count) + 1 - count) / (count * (count - 1))
    best = np.tensordot(weights, np.sort(members, axis=0), 1).mean(0)

    shift = np.sqrt(np.mean(((members.mean(0) - mean) / std) ** 2, 0))
    widths = members.std(0) / std
    chances = np.abs((members > 2).mean(0) - norm.sf(2, mean, std)).max(0)
    rows = (
        [
            lead,
            f"{shift[k]:.3f}",
            f"{widths[:, k].min():.2f} to {widths[:, k].max():.2f}",
            f"{chances[k]:.3f}",
            f"{ours[k] / best[k]:.4f}",
        ]
        for k, lead in enumerate(LEADS)
    )
    header = ["lead", "RMS shift of the mean / std", "its std / ours", "worst error in P(> 2 K)"]
    table("Against a large ensemble", [*header, "CRPS, ours / its"], rows)


def speed() -> None:
    """The seasonal fit of the ten indices with forecasts from every month, once compiled."""
    from XRO import XRO

    x = jl.datasets.oras5()
    data = x.rename_axis("time").to_xarray()

    def ours() -> Any:
        return jl.forecast(jl.fit_lim(x, period="year", quadratic=True), x, MONTHS).std

    def theirs() -> Any:
        model = XRO(ncycle=12, ac_order=2)
        fit = model.fit_matrix(data, maskb=["IOD"], maskNT=["T2", "TH"])
        return model.reforecast(fit_ds=fit, init_ds=data, n_month=len(MONTHS), noise_type="zero")

    def seconds(task: Callable[[], Any]) -> float:
        start = time.process_time()
        task()
        return time.process_time() - start

    ours()
    warm = min(seconds(ours) for _ in range(3))
    peer = seconds(theirs)
    row = [f"{warm:.2f}", f"{peer:.1f}", target(f"{peer / warm:.1f}", peer >= 5 * warm)]
    table("Seconds of processor time", ["jaxlim", "XRO", "ratio"], [row])


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of slow modes in short folds, and thousands from XRO
    run(__doc__, [recovery, linear, xro, crps, skewness, spread, speed])
