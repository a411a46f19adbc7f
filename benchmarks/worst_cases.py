"""`fit_lim` where it is most likely to go wrong. Every truth is simulated in NumPy and SciPy.

Run it as `python -m benchmarks.worst_cases`, or name some of its parts.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg as sl

import jaxlim as jl
from benchmarks.report import run, table
from benchmarks.truths import random_dynamics, record
from jaxlim.fitting.likelihood.maximum import Effort, maximise
from jaxlim.fitting.likelihood.parameterisation import Parameterisation, Parameters
from jaxlim.fitting.likelihood.selection import prepare
from jaxlim.fitting.likelihood.statistics import Evidence
from jaxlim.models.white_or_colored import WhiteOrColored
from jaxlim.statistics.streaming import StreamedRecord
from jaxlim.statistics.survey import Survey

Rows = Iterator[list[Any]]
MISSED = 3  # in the log posterior


def shortfall(fit: jl.Fit, x: np.ndarray, truth: jl.AbstractLIM) -> float:
    """By how much the log posterior of a fit lies below that of a search from the truth.

    A fit whose prior was loosened has the higher likelihood, and so counts by that.
    """
    source = StreamedRecord(Survey([x]), np.float64)
    evidence = Evidence.of_complete_rows(source.grams(fit.settings.depth))
    problem = prepare(evidence, None, fit.settings)[0].problem
    n = truth.n

    def standardised(model: jl.AbstractLIM) -> Parameters:
        model = model.rescaled(1 / source.scale)
        if fit.settings.compares_noise:
            shape = truth.values()["tau"].shape
            tau = np.broadcast_to(model.values().get("tau", 1.0), shape)
            model = WhiteOrColored(model.A, model.Q, tau, np.True_)
        return Parameters(model, np.zeros(n), np.zeros((0, n, n)), np.zeros((0, n)))

    start = Parameterisation.about(standardised(truth), problem.prior, problem.count)
    best = maximise(start, start.origin(), problem, Effort.of(start))
    constant = n * np.log(2 * np.pi) / 2 + np.log(source.scale).sum()
    likelihood = fit.log_likelihood + len(x) * constant
    posterior = likelihood - len(x) * problem.penalty(standardised(fit.model))
    return float(
        min(len(x) * best.log_posterior - posterior, len(x) * best.log_likelihood - likelihood)
    )


def search(systems: int = 100) -> None:
    """Random systems with tau from 0.1 to 50 samples, and records of 500 to 6000 rows."""
    families = {
        "colored": ([(2, 0), (3, 1), (6, 0)], {}),
        "a tau for each variable": ([(3, 1)], {"shared_tau": False}),
        "mixed": ([(3, 1)], {"noise": "mixed"}),
    }

    def rows() -> Rows:
        for family, (shapes, options) in families.items():
            rng = np.random.default_rng(0)
            gaps = []
            for k in range(systems):
                n, averaged = shapes[k % len(shapes)]
                A, Q = random_dynamics(n, rng)
                tau = np.exp(rng.uniform(np.log(0.1), np.log(50)))
                truth: jl.AbstractLIM = jl.ColoredLIM(A, Q, tau)
                if family == "mixed":
                    truth = jl.MixedLIM(A, Q, tau, Q * rng.uniform(0.1, 1) / (1 + tau) ** 2)
                elif family != "colored":
                    truth = jl.ColoredLIM(A, Q, tau * np.exp(0.4 * rng.normal(size=n)))
                x = record(truth, int(rng.choice([500, 2000, 6000])), rng, averaged=averaged)
                fit = jl.fit_lim(x, 1, averaged=averaged, **options)
                gaps.append(shortfall(fit, x, truth) if fit.status == jl.Status.OK else np.nan)
            missed = np.greater(gaps, MISSED).sum()
            yield [family, systems, missed, f"{np.nanmax(gaps):.1f}", np.isnan(gaps).sum()]

    header = ["family", "systems", f"OK, but over {MISSED} below", "worst", "not OK"]
    table("The search", header, rows())


def short_records(records: int = 40) -> None:
    """Ten variables with no measurement noise, and with a fifth of their variance in it."""

    def rows() -> Rows:
        for length in (50, 60, 80, 120):
            rng = np.random.default_rng(length)
            found = {0.0: 0, 0.2: 0}
            for _ in range(records):
                truth = jl.WhiteLIM(*random_dynamics(10, rng))
                x = record(truth, length, rng, averaged=1)
                for share in found:
                    noisy = x + share**0.5 * x.std(0) * rng.normal(size=x.shape)
                    found[share] += np.any(jl.fit_lim(noisy, 1, averaged=1).measurement_noise)
            yield [length, *(f"{count / records:.0%}" for count in found.values())]

    table("Measurement noise is found", ["rows", "where there is none", "where there is"], rows())


def missing_cells(records: int = 20) -> None:
    """Six variables and 600 means, with white noise and no shrinkage."""
    index = np.arange(6)
    upper = np.triu(np.broadcast_to(0.12 * (-1.0) ** index, (6, 6)), 1)
    A = -np.diag([0.1, 0.15, 0.2, 0.3, 0.4, 0.5]) + upper - upper.T
    Q = 0.1 * 0.6 ** np.abs(index[:, None] - index[None, :])
    rng = np.random.default_rng(0)
    late = (np.arange(600) < 450)[:, None] & (index == 5)[None, :]
    patterns = {
        "complete": lambda: np.zeros((600, 6), bool),
        "10% of cells missing": lambda: rng.random((600, 6)) < 0.1,
        "30% of cells missing": lambda: rng.random((600, 6)) < 0.3,
        "one variable has only the last quarter": lambda: late,
    }
    paths = [record(jl.WhiteLIM(A, Q), 600, rng, averaged=1) for _ in range(records)]

    def rows() -> Rows:
        for name, lost in patterns.items():
            options = {"averaged": 1, "noise": "white", "shrink": False}
            fits = [jl.fit_lim(np.where(lost(), np.nan, x), 1, **options) for x in paths]
            errors = np.array([[error(fit.model.A, A), error(fit.model.Q, Q)] for fit in fits])
            yield [name, *(f"{e.mean():.1f} ({e.max():.1f})" for e in errors.T)]

    table("Missing cells: mean (and worst) error, %", ["record", "A", "Q"], rows())


def many_variables() -> None:
    """Twenty variables and 600 means, with 5% of the cells missing. The forecasts are of others."""
    rng = np.random.default_rng(0)
    x = record(jl.WhiteLIM(*random_dynamics(20, rng)), 4600, rng, averaged=1)
    x[rng.random(x.shape) < 0.05] = np.nan
    fit = jl.fit_lim(x[:600], 1, averaged=1)

    def rows() -> Rows:
        for fit_error in (False, True):
            ratio = np.asarray(
                jl.skill(fit, x[600:], [1, 6], fit_error=fit_error).calibration_ratio
            )
            cells = [f"{r.mean():.2f} ({r.min():.2f} to {r.max():.2f})" for r in ratio]
            yield [fit.status, fit_error, *cells]

    table("Calibration with 20 variables", ["status", "`fit_error`", "lead 1", "lead 6"], rows())


def windows(records: int = 8) -> None:
    """A running mean, or a quarterly mean, beside monthly means of a white system."""
    A = np.array([[-0.2, 0.25], [-0.3, -0.15]])
    truth = jl.WhiteLIM(A, np.array([[1.0, 0.3], [0.3, 0.7]]))

    def rows() -> Rows:
        for name, every in {"running mean": 1, "quarterly mean": 3}.items():
            for length in (500, 2000, 8000):
                rng = np.random.default_rng(length)
                fits = []
                for _ in range(records):
                    x = record(truth, length + 2, rng, averaged=1)
                    smooth = (x[2:, 0] + x[1:-1, 0] + x[:-2, 0]) / 3
                    smooth[np.arange(length) % every != 0] = np.nan
                    both = np.column_stack([smooth, x[2:, 1]])
                    fits.append(jl.fit_lim(both, 1, averaged={0: (-2, 1), 1: 1}))
                white = sum(fit.noise == "white" for fit in fits)
                errors = [error(fit.model.A, A) for fit in fits]
                yield [
                    name,
                    length,
                    f"{white} of {records}",
                    f"{np.mean(errors):.1f} ({max(errors):.1f})",
                ]

    table(
        "Mixed averaging", ["beside monthly means", "rows", "called white", "error in A, %"], rows()
    )


def inputs(records: int = 12) -> None:
    """Means with colored noise, under a trend and rare spikes."""
    A = np.array([[-0.2, 0.25], [-0.3, -0.15]])
    B = np.array([[0.5, -1.0], [0.2, 0.6]])
    truth = jl.ColoredLIM(A, np.array([[1.0, 0.3], [0.3, 0.7]]), 1.0).with_inputs(B)

    def rows() -> Rows:
        for length in (1000, 4000, 16000):
            rng = np.random.default_rng(length)
            errors = []
            ratios = []
            for _ in range(records):
                spikes = (rng.random(2 * length) < 0.02) * rng.exponential(4, 2 * length)
                u = np.column_stack([np.linspace(0, 8, 2 * length), spikes])
                x = record(truth, 2 * length, rng, averaged=1, inputs=u)
                fit = jl.fit_lim(x[:length], 1, averaged=1, inputs=u, noise="colored")
                model = fit.model
                errors.append([error(model.A, A), error(model.B, B), error(model.tau, 1.0)])
                ratios.append(jl.calibration_ratio(fit, x[length:], [1, 6], inputs=u[length:]))
            spread = np.mean(ratios, axis=0)
            cells = [f"{e.mean():.1f} ({e.max():.1f})" for e in np.transpose(errors)]
            yield [length, *cells, f"{spread.min():.2f} to {spread.max():.2f}"]

    header = ["rows", "A", "B", "tau", "calibration out of sample"]
    table("Inputs: mean (and worst) error, %", header, rows())


def error(found: Any, true: Any) -> float:
    """The relative error in the Frobenius norm, in percent."""
    return float(100 * sl.norm(np.ravel(np.asarray(found) - true)) / sl.norm(np.ravel(true)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jl.JaxlimWarning)
    run(__doc__, [search, short_records, missing_cells, many_variables, windows, inputs])
