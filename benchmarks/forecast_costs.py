"""The time, programs and memory that hindcasts take: `python -m benchmarks.forecast_costs`.

Each figure is from a new process, so that it includes the imports and all compiling.
"""

import resource
import subprocess
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxlim as jl
from benchmarks.report import run, table, target
from tests.compiling import compilations

LEADS = np.arange(1, 13)


def _in_new_process(job: Callable[[], Any]) -> tuple[str, float, float]:
    """What a job returns, and the seconds that it took on the clock and on the processor."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    began = time.monotonic()
    code = f"from benchmarks import forecast_costs as c; c._do(c.{job.__name__})"
    found = subprocess.run(
        [sys.executable, "-c", code], check=True, stdout=subprocess.PIPE, text=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    used = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return found.stdout.strip(), time.monotonic() - began, used


def _do(job: Callable[[], Any]) -> None:
    warnings.simplefilter("ignore", jl.JaxlimWarning)
    jax.config.update("jax_enable_x64", True)
    print(job())


def _one_fit() -> bool:
    return bool(jl.fit_lim(jl.datasets.oras5(), period="year").ok)


def _hindcast() -> Any:
    return jl.hindcast(jl.datasets.oras5(), LEADS, first="1999-12", refit=12, period="year").leads


def hindcast() -> None:
    """A monthly hindcast of the ten indices over 25 years, refitted each year, beside one fit."""
    first, whole = (np.array(_in_new_process(job)[1:]) for job in (_one_fit, _hindcast))
    rows = [
        ["one seasonal fit", *(f"{seconds:.1f}" for seconds in first)],
        ["the hindcast", *(f"{seconds:.1f}" for seconds in whole)],
        ["ratio", *(target(f"{ratio:.2f}", ratio <= 3) for ratio in whole / first)],
    ]
    table("Seconds from the start of Python", ["", "clock", "processor"], rows)


def _loop() -> dict[int, int]:
    model = jl.WhiteLIM([[-0.1, 0.15], [-0.17, -0.05]], [[0.05, 0.015], [0.015, 0.04]])
    x = np.asarray(jl.simulate(model, jax.random.key(0), dt=1, duration=1600))
    programs: Counter[int] = Counter()
    for rows in range(600, 1600):
        with compilations() as compiled:
            fit = jl.fit_lim(x[:rows], 1, period=12)
            jl.forecast(fit, x[:rows], [1, 3])
            jl.skill(fit, x[:rows], [1, 3])
        programs[rows] = len(compiled)
    return dict(+programs)


def loop() -> None:
    """A seasonal fit, its forecasts and their skill, for each length from 600 to 1599 rows."""
    programs, _, seconds = _in_new_process(_loop)
    header = ["programs compiled, by length", "processor seconds"]
    table("A loop over 1000 lengths", header, [[programs, f"{seconds:.0f}"]])


def _grid() -> list[float]:
    import pandas as pd
    import xarray as xr

    rng = np.random.default_rng(0)
    model = jl.WhiteLIM(-0.2 * np.eye(10), np.eye(10))
    pcs = np.asarray(jl.simulate(model, jax.random.key(0), dt=1, duration=359), np.float32)
    maps = pcs @ rng.standard_normal((10, 180 * 360), np.float32)
    maps += rng.standard_normal(maps.shape, np.float32)
    grid = {"lat": np.arange(-89.5, 90), "lon": np.arange(0.5, 360)}
    coords = {"time": pd.date_range("1991", periods=360, freq="MS"), **grid}
    x = xr.DataArray(maps.reshape(360, 180, 360), coords, name="sst")

    def peak() -> float:
        return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, 2)

    fit = jl.fit_lim(x, preprocess=[jl.preprocess.Cycle(), jl.preprocess.EOF(10)])
    after_fit = peak()
    jl.skill(fit, x, LEADS)
    return [after_fit, peak()]


def grid() -> None:
    """`skill` at 12 leads, of 360 one-degree maps."""
    peaks, _, seconds = _in_new_process(_grid)
    header = ["most GiB, after the fit and after skill", "processor seconds"]
    table("A large grid", header, [[peaks, f"{seconds:.0f}"]])


if __name__ == "__main__":
    run(__doc__, [hindcast, loop, grid])
