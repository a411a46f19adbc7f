"""How often intervals hold the truth, and how often the check of a fit cries wolf.

Every truth is simulated in NumPy and SciPy. Forty refits are the fewest that have a 95% interval,
whose coverage is then right on average, although each one is noisier than with the default 400.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import scipy.linalg as sl
import xarray as xr

import jaxlim as jl
from benchmarks.report import run, table, target

RECORDS = 100
REFITS = 40
ROWS = 600
LEADS = np.arange(1, 13)
SPIN_UP = 200


class System(NamedTuple):
    name: str
    A: np.ndarray
    Q: np.ndarray


def lone_link() -> System:
    A = -0.3 * np.eye(10)
    A[0, 1] = 0.2
    return System("one link among 10 variables", A, np.eye(10) / 2)


def random_system(n: int, share: float) -> System:
    """With so large a share of the links, and a slowest decay time of 10 samples."""
    rng = np.random.default_rng(n)
    links = rng.normal(size=(n, n)) * (rng.random((n, n)) < share) * 0.4 / np.sqrt(share * n)
    A = links - (np.linalg.eigvals(links).real.max() + 0.1) * np.eye(n)
    Q = 0.5 ** np.abs(np.subtract.outer(range(n), range(n)))
    return System(f"{'dense' if share == 1 else 'sparse'}, {n} variables", A, Q)


def means(drift: np.ndarray, noise: np.ndarray, n: int, force: np.ndarray) -> np.ndarray:
    """`(record, row, n)`: exact means of `dz = drift z dt + dw`, with a force held on each row."""
    d = len(drift)
    M = sl.block_diag(np.zeros((n, n)), drift, np.zeros((n, n)))  # of (mean, z, force)
    M[:n, n : 2 * n] = M[n : 2 * n, -n:] = np.eye(n)
    blocks = sl.expm(np.block([[-M, np.pad(noise, n)], [0 * M, M.T]]))
    G = blocks[len(M) :, len(M) :].T
    root = np.linalg.cholesky((G @ blocks[: len(M), len(M) :])[:-n, :-n])

    rng = np.random.default_rng(0)
    z = np.zeros((RECORDS, d))
    rows = []
    for push in np.pad(force, [(SPIN_UP, 0), (0, 0)], "edge"):
        state = z @ G[:-n, n:-n].T + G[:-n, -n:] @ push + rng.normal(size=(RECORDS, n + d)) @ root.T
        rows.append(state[:, :n])
        z = state[:, n:]
    return np.stack(rows[SPIN_UP:], axis=1)


def peak_growth(A: np.ndarray) -> float:
    step = sl.expm(np.asarray(A))
    powers = np.array([np.linalg.matrix_power(step, lead) for lead in LEADS])
    return float(np.linalg.norm(powers, 2, axis=(1, 2)).max() ** 2)


def holds(lower: object, truth: object, upper: object) -> np.ndarray:
    return (np.asarray(lower) <= truth) & (truth <= np.asarray(upper))


def coverage_row(system: System) -> list[str]:
    n = len(system.A)
    links = np.abs(system.A * (1 - np.eye(n))).ravel()
    largest = np.argsort(-links)[: min(5, np.count_nonzero(links))]
    entries, growths, alarms = [], [], []
    for seed, x in enumerate(means(system.A, 2 * system.Q, n, np.zeros((ROWS, n)))):
        fit = jl.fit_lim(x, 1, averaged=1, noise="white")
        found = jl.confidence_intervals(fit, jax.random.key(seed), members=REFITS, progress=False)
        growth = found.of(lambda model: peak_growth(model.A))
        entries.append(holds(found.lower.A, system.A, found.upper.A).ravel())
        growths.append(holds(growth.lower, peak_growth(system.A), growth.upper))
        alarms.append(not fit.check.ok)
    shares = np.mean(entries, axis=0)
    return [
        system.name,
        f"{shares.mean():.0%}",
        target(f"{shares[largest].min():.0%}", shares[largest].min() >= 0.88),
        target(f"{np.mean(growths):.0%}", np.mean(growths) >= 0.88),
        target(f"{np.mean(alarms):.0%}", np.mean(alarms) <= 0.02),
    ]


def coverage_table(*systems: System) -> None:
    header = ["system", "all of `A`", "worst of the 5 largest links", "peak growth", "false alarms"]
    table("95% intervals of a shrunk fit", header, map(coverage_row, systems))


def lone() -> None:
    coverage_table(lone_link())


def small() -> None:
    coverage_table(random_system(3, 1))


def medium() -> None:
    coverage_table(random_system(6, 0.25), random_system(6, 1))


def large() -> None:
    coverage_table(random_system(10, 0.15), random_system(10, 1))


def forced() -> None:
    """The steady response, from means with colored noise and inputs of a trend and rare spikes."""
    A = np.array([[-0.3, 0.2], [-0.1, -0.2]])
    B = np.array([[0.3, -1.0], [0.0, 0.5]])
    Q = np.array([[0.1, 0.03], [0.03, 0.1]])
    spikes = 2.0 * (np.random.default_rng(1).random(ROWS) < 0.02)
    u = np.column_stack([np.linspace(0, 1, ROWS), spikes])
    drift = np.block([[A, np.eye(2)], [0 * A, -np.eye(2)]])  # tau is 1

    def rows() -> Iterator[list[str]]:
        steady, entries, alarms = [], [], []
        for seed, x in enumerate(means(drift, sl.block_diag(0 * Q, 2 * Q), 2, u @ B.T)):
            fit = jl.fit_lim(x, 1, averaged=1, noise="colored", inputs=u)
            key = jax.random.key(seed)
            found = jl.confidence_intervals(fit, key, members=REFITS, progress=False)
            ends = found.of(lambda model: -np.linalg.solve(model.A, model.B))
            steady.append(holds(ends.lower, -np.linalg.solve(A, B), ends.upper))
            entries.append(holds(found.lower.B, B, found.upper.B))
            alarms.append(not fit.check.ok)
        worst = np.mean(steady, axis=0).min()
        yield [
            f"{np.mean(entries, axis=0).min():.0%}",
            target(f"{worst:.0%}", worst >= 0.9),
            target(f"{np.mean(alarms):.0%}", np.mean(alarms) <= 0.02),
        ]

    header = ["worst entry of `B`", "worst entry of the steady response", "false alarms"]
    table("95% intervals of a forced fit", header, rows())


def boxes() -> None:
    """The lag-1 correlation of every box of 15 by 20 degrees in the SST, beside its surrogates'."""
    steps = [jl.preprocess.Cycle(), jl.preprocess.Trend()]
    sst = jl.datasets.sst()
    anomalies = jl.preprocess.fit(steps, sst).transform(sst)
    fit = jl.fit_lim(anomalies, averaged=1, preprocess=[jl.preprocess.EOF(10)])

    def lag_one(maps: xr.DataArray) -> xr.DataArray:
        series = maps.coarsen(lat=3, lon=4, boundary="trim").mean()
        series = series - series.mean("time")
        return (series * series.shift(time=1)).sum("time") / (series**2).sum("time")

    observed = lag_one(anomalies)
    simulated = lag_one(jl.surrogates(fit, jax.random.key(0), members=REFITS * 2))
    low, high = simulated.quantile([0.025, 0.975], "member", method="weibull")
    inside = holds(low, observed.values, high)[observed.notnull().values]
    row = [len(inside), target(f"{inside.mean():.0%}", inside.mean() >= 0.85)]
    table("Surrogates of ten EOFs", ["boxes", "within the 95% range"], [row])


if __name__ == "__main__":
    warnings.simplefilter("ignore", jl.JaxlimWarning)
    run(__doc__, [lone, small, medium, large, forced, boxes])
