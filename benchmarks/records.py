"""How well `fit_lim` does on records that are means, short or seasonal.

Run it as `python -m benchmarks.records`. Means are made by averaging finely sampled snapshots.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxlim as jl
from benchmarks.limit import cramer_rao
from benchmarks.report import run, table
from jaxlim.preprocess import RunningMean

KEY, SUBSTEPS = jax.random.key(0), 24
ENSO = (
    np.array([[-0.0746, 0.1408], [-0.1621, -0.0002]]),
    np.array([[0.0411, 0.0196], [0.0196, 0.0388]]),
)
Rows = Iterator[list[Any]]


def records(model: Any, rows: int, members: int, averaged: int) -> np.ndarray:
    """Records with `dt = 1`: snapshots, means by the trapezoidal rule, or their running means."""
    if not averaged:
        return np.asarray(jl.simulate(model, KEY, dt=1, duration=rows - 1, members=members))
    span = rows + averaged - 1
    x = np.asarray(jl.simulate(model, KEY, dt=1 / SUBSTEPS, duration=span, members=members))
    x = ((x[:, 1:] + x[:, :-1]) / 2).reshape(members, span, SUBSTEPS, -1).mean(2)
    return np.mean([x[:, k : k + rows] for k in range(averaged)], axis=0)


def errors(fits: list[jl.Fit], truth: Any) -> str:
    """The mean relative error of each parameter that the fits have, in percent."""

    def error(name: str) -> float:
        true = np.asarray(truth.values()[name])
        distances = [np.linalg.norm(np.ravel(fit.model.values()[name] - true)) for fit in fits]
        return float(100 * np.mean(distances) / np.linalg.norm(true.ravel()))

    return " / ".join(f"{error(name):.1f}" for name in fits[0].model.values())


def means() -> None:
    """200 records of 528 means of the classical ENSO model, with white noise and with tau = 1."""

    def traces(fits: list[jl.Fit]) -> str:
        found = np.mean([[np.trace(fit.model.A), np.trace(fit.model.Q)] for fit in fits], axis=0)
        return "{:.2f}, {:.2f}".format(*found / np.trace(ENSO, axis1=1, axis2=2))

    def rows() -> Rows:
        for averaged in (1, 3):
            white, colored = (
                records(model, 528, 200, averaged)
                for model in (jl.WhiteLIM(*ENSO), jl.ColoredLIM(*ENSO, 1))
            )
            for told in (0, averaged):
                called = [
                    np.mean([jl.compare_noise(x, 1, averaged=told).colored for x in each])
                    for each in (white, colored)
                ]
                fits = [
                    jl.fit_lim(x, 1, averaged=told) if told else jl.fit_white(x, 1) for x in white
                ]
                yield [averaged, told, *(f"{share:.1%}" for share in called), traces(fits)]

    header = [
        "means over",
        "`averaged`",
        "white called colored",
        "tau = 1 called colored",
        "traces of A, Q",
    ]
    table("Means", header, rows())
    x = jl.datasets.enso(smooth=False)
    fits = {
        name: jl.fit_lim(x, preprocess=steps)
        for name, steps in {"none": [], "3 months": [RunningMean(3)]}.items()
    }
    found = (
        [
            name,
            fit.noise,
            f"{fit.model.values().get('tau', 0):.3f}",
            f"{fit.choice.color_statistic:.1f}",
        ]
        for name, fit in fits.items()
    )
    table("Niño 3.4 and WWV, 1979-2022", ["running mean", "noise", "tau", "statistic"], found)


def limit() -> None:
    """Row 1 of the paper's Table I: 512 members, beside the Cramér-Rao limit."""
    model = jl.paper.linear_problem()
    x = np.asarray(jl.simulate(model, KEY, dt=0.1, duration=1000, members=512))
    best = cramer_rao(np.asarray(model.A), np.asarray(model.Q), 0.5, 0.1, x.shape[1])
    rows = [
        [f"`shrink={s}`", errors([jl.fit_lim(each, 0.1, shrink=s) for each in x], model)]
        for s in (True, False)
    ]
    table(
        "Row 1",
        ["", "A / Q / tau"],
        [*rows, ["the limit", " / ".join(f"{100 * e:.1f}" for e in best)]],
    )


def families() -> None:
    """A tau for each variable, and mixed noise: 32 records of means at each length."""
    A, Q = np.array([[-0.3, 0.5], [-0.4, -0.35]]), np.array([[1.0, 0.3], [0.3, 0.7]])
    truths = {
        "a tau for each variable": (jl.ColoredLIM(A, Q, [0.5, 1.5]), {"shared_tau": False}),
        "mixed": (jl.MixedLIM(A, Q, 1.5, [[0.1, -0.02], [-0.02, 0.05]]), {}),
    }

    def rows() -> Rows:
        for name, (truth, options) in truths.items():
            x, options = records(truth, 32_000, 32, 1), options | {"noise": truth.family}
            fits = (
                [jl.fit_lim(each[:T], 1, averaged=1, **options) for each in x]
                for T in (2000, 8000, 32_000)
            )
            yield [name, *(errors(found, truth) for found in fits)]

    table("A / Q / tau / D", ["noise", "2000 means", "8000", "32,000"], rows())


def seasonal_system() -> jl.PeriodicLIM:
    """Two variables that grow in autumn, with a memory of 0.7 months."""
    angle = (2 * np.pi * (np.arange(12) + 0.5) / 12)[:, None, None]
    A = np.array([[-0.12, 0.15], [-0.17, -0.03]]) + np.cos(angle) * [[0.05, 0.04], [0, 0]]
    A += np.sin(angle) * [[-0.18, 0], [0.04, 0.03]]
    Q = np.array([[0.04, 0.015], [0.015, 0.04]]) * np.exp(0.5 * np.cos(angle))
    return jl.PeriodicLIM([jl.ColoredLIM(a, q, 0.7) for a, q in zip(A, Q, strict=True)], 12)


def seasons() -> None:
    """A seasonal system, 64 records of each kind; and a stationary one fitted with a period."""
    truth = seasonal_system()

    def rows() -> Rows:
        for years in (50, 500):
            for averaged, name in enumerate(("snapshots", "means")):
                x = records(truth, 12 * years, 64, averaged)
                ours = [jl.fit_lim(each, 1, period=12, averaged=averaged) for each in x]
                classical = [jl.fit_white(each, 1, period=12) for each in x]
                yield [f"{years} years of {name}", errors(ours, truth), errors(classical, truth)]

    table("Seasons", ["record", "`fit_lim`: A / Q / tau", "`fit_white`: A / Q"], rows())
    x, ratios = records(jl.ColoredLIM(*ENSO, 0.7), 1200, 64, 1), []
    for each in x:
        fits = (jl.fit_lim(each[:600], 1, averaged=1, period=period) for period in (12, None))
        periodic, plain = (jl.skill(fit, each[600:], [1, 3, 6, 12]).crps.mean(1) for fit in fits)
        ratios.append(periodic / plain)
    row = ["CRPS with `period=12` over that without", *(f"{r:.4f}" for r in np.mean(ratios, 0))]
    table("A stationary system, 50 years", ["lead", "1", "3", "6", "12"], [row])


if __name__ == "__main__":
    warnings.simplefilter("ignore", jl.JaxlimWarning)
    run(__doc__, [means, limit, families, seasons])
