"""The skill and the cost of `reconstruct` and `assimilate`: `python -m benchmarks.assimilation`."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxlim as jl
from benchmarks.report import run, table
from jaxlim.preprocess import EOF, Cycle

STATIONS = 40
ERROR = 0.3  # K


def sst() -> None:
    """Maps of 2011-2021 from part of their cells, by a fit to 1991-2010."""
    maps = jl.datasets.sst().astype(float)
    truth = maps.sel(time=slice("2011", None))
    fit = jl.fit_lim(maps.sel(time=slice(None, "2010")), preprocess=[Cycle(), EOF(20)])
    rng = np.random.default_rng(0)

    cells = truth.stack(site=truth.dims[1:]).dropna("site").reset_index("site")
    y = cells.isel(site=rng.choice(cells.sizes["site"], STATIONS, replace=False))
    y = y + ERROR * rng.normal(size=y.shape)
    north, east = truth.dims[1:]
    weights = (truth[north] == y[north].variable) & (truth[east] == y[east].variable)
    hidden = truth.where(rng.random(truth.shape) < 0.3).notnull()

    cases = {
        "nothing: the climatology": (jl.assimilate(fit, y * np.nan, weights, ERROR), True),
        f"{STATIONS} cells, with errors of {ERROR} K": (
            jl.assimilate(fit, y, weights, ERROR),
            True,
        ),
        "70% of the cells, scored on the rest": (jl.reconstruct(fit, truth.where(~hidden)), hidden),
    }

    def rms(values: Any, scored: Any) -> float:
        return float(np.sqrt((values**2).where(scored).mean()))

    rows = (
        [name, f"{rms(found.mean - truth, scored):.2f}", f"{rms(found.std, scored):.2f}"]
        for name, (found, scored) in cases.items()
    )
    table("SST out of sample", ["given", "RMS error (K)", "RMS of `std` (K)"], rows)


def scaling() -> None:
    """Processor time, once compiled, for a model of ten variables and 500 years of months."""
    rng = np.random.default_rng(0)
    model = jl.WhiteLIM(0.03 * rng.normal(size=(10, 10)) - 0.2 * np.eye(10), np.eye(10))

    def seconds(count: int, length: int, every: int) -> float:
        y = np.full((6000, count), np.nan)
        y[::every] = rng.normal(size=y[::every].shape)
        operator = rng.normal(size=(count, 10))
        for _ in range(2):
            start = time.process_time()
            jl.assimilate(model, y, operator, 1.0, dt=1, averaged=(0, length))
        return time.process_time() - start

    def rows() -> Iterator[list[str]]:
        kinds = {"annual means": (12, 12), "decadal means": (120, 120), "running years": (12, 1)}
        for name, (length, every) in kinds.items():
            yield [name, *(f"{seconds(count, length, every):.1f}" for count in (30, 300))]

    table("Seconds", ["the series are", "30 series", "300 series"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", jl.DataWarning)  # of a slow mode in twenty years
    run(__doc__, [sst, scaling])
