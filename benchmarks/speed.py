"""jaxlim beside its peers, cold and warm: `python -m benchmarks.speed`.

Each task runs in a new process with no cache. Cold is from the start of Python to the first
result, and warm is the best of the later calls.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxlim as jl
from benchmarks import peers
from benchmarks.probe import MEMBERS, SAMPLES
from benchmarks.report import run, table

TIMES = ["cold (s)", "warm (s)", "cold, processor (s)", "warm, processor (s)"]
# jaxlim's own tasks, as the arguments of `benchmarks.probe`.
TASKS: dict[str, tuple] = {
    "analysis": ("analysis",),
    "intervals": ("intervals",),
    "fit_lim": ("indices", "fit_lim"),
    "fit_colored": ("indices", "fit_colored", "likelihood"),
    "seasonal": ("seasonal",),
    "seasonal-paths": ("seasonal_paths",),
    "daily": ("daily",),
    "row-1": ("study", MEMBERS),
    "paths": ("paths", "jaxlim", SAMPLES),
    "sis": ("sis", "jaxlim"),
    "25-variables": ("fit", 25, 20_000),
    "100-variables": ("fit", 100, 20_000),
    "long-record": ("fit", 3, 10**7),
    "many-members": ("study", 10 * MEMBERS),
    "row-1-likelihood": ("study", MEMBERS, "likelihood"),
}


class Timing(NamedTuple):
    """Seconds in the order of `TIMES`, and the peak memory in GB."""

    seconds: np.ndarray
    peak: float

    def scaled(self, factor: float) -> "Timing":
        """For a task that did a slice of the work. What a first call adds is counted once."""
        return Timing(self.seconds + (factor - 1) * self.seconds[[1, 1, 3, 3]], np.nan)


def probe(*task: object, **variables: str) -> Timing:
    """Time a task of `benchmarks.probe`."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-m", "benchmarks.probe", str(time.time()), *map(str, task)]
    done = subprocess.run(command, env=environment | variables, stdout=subprocess.PIPE, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    return Timing(np.array([found["cold"], found["warm"]]).T.ravel(), found["peak"])


def show(title: str, timings: dict[str, Timing], ratios: dict[str, tuple[Timing, Timing]]) -> None:
    """Print the timings, and ratios of them."""
    rows = [[name, *t.seconds, t.peak] for name, t in timings.items()]
    rows += [[name, *(a.seconds / b.seconds), np.nan] for name, (a, b) in ratios.items()]
    cells = ([name, *("" if np.isnan(v) else f"{v:.3g}" for v in row)] for name, *row in rows)
    table(title, ["task", *TIMES, "peak memory (GB)"], cells)


def indices() -> None:
    """A first analysis of the ten ORAS5 indices, in float32."""
    with tempfile.TemporaryDirectory() as folder:
        timings = {"the analysis": probe("analysis")}
        probe("analysis", PROBE_CACHE=folder)
        timings["the analysis, with a filled cache"] = probe("analysis", PROBE_CACHE=folder)
    timings["the default fit and its intervals"] = probe("intervals")
    timings["fit_lim"] = lim = probe(*TASKS["fit_lim"])
    timings["fit_colored by likelihood"] = plain = probe(*TASKS["fit_colored"])
    show("Ten indices", timings, {"ratio: fit_lim / fit_colored": (lim, plain)})


def seasons() -> None:
    """The seasonal model of the ten indices, beside XRO."""
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "indices.nc")
        jl.datasets.oras5().rename_axis("time").to_xarray().to_netcdf(file)
        theirs, their_paths = (probe("xro", what, PROBE_INDICES=file) for what in ("fit", "paths"))
    ours = probe("seasonal")
    our_paths = probe("seasonal_paths")
    timings = {
        "jaxlim: fit, and forecast from every month": ours,
        "XRO: the same": theirs,
        "jaxlim: 100 members of 100 years": our_paths,
        "XRO: the same members": their_paths,
        "jaxlim: fit 20 variables, 40 years of days": probe("daily"),
    }
    ratios = {
        "ratio: XRO / jaxlim, to fit and forecast": (theirs, ours),
        "ratio: XRO / jaxlim, to simulate": (their_paths, our_paths),
    }
    show("Seasonal models", timings, ratios)


def linear() -> None:
    """Row 1 of Table I: 1024 members, T = 1000, Milstein with step 0.001."""
    x = peers.numpy_linear(peers.LINEAR, SAMPLES, 1, fold=True)[0]
    fit = jl.fit_colored(x, 0.1, 1.0, method="derivatives", standardize=False)
    np.testing.assert_allclose(peers.scipy_fit(x)[0] / 0.1, fit.model.A, atol=1e-3)

    ours = probe(*TASKS["row-1"])
    folded = probe("numpy_study")
    steps = probe("paths", "stepwise", 200).scaled(50)
    folds = probe("paths", "folded", SAMPLES)
    stepwise = Timing(folded.seconds + steps.seconds - folds.seconds, np.nan)
    timings = {
        "jaxlim": ours,
        "folded NumPy with SciPy": folded,
        "stepwise NumPy with SciPy": stepwise,
    }
    ratios = {
        "ratio: folded / jaxlim": (folded, ours),
        "ratio: stepwise / jaxlim": (stepwise, ours),
    }
    show("Row 1 of Table I", timings, ratios)


def paths() -> None:
    """Simulation alone."""
    timings = {
        "row 1: jaxlim": probe(*TASKS["paths"]),
        "row 1: folded NumPy": probe("paths", "folded", SAMPLES),
        "row 1: diffrax": probe("paths", "diffrax", 51).scaled(200),
        "SIS: jaxlim": probe(*TASKS["sis"]),
        "SIS: NumPy": probe("sis", "numpy"),
    }
    show("Simulation", timings, {})


def scaling() -> None:
    """Larger problems."""
    timings = {}
    for name in "25-variables", "100-variables", "long-record":
        _, n, samples = TASKS[name]
        timings[f"fit_colored, {n} variables, {samples:,} samples"] = probe(*TASKS[name])
    timings["row 1, 10,240 members"] = probe(*TASKS["many-members"])
    timings["row 1 by likelihood"] = probe(*TASKS["row-1-likelihood"])
    show("Scaling", timings, {})


if __name__ == "__main__":
    run(__doc__, [indices, seasons, linear, paths, scaling])
