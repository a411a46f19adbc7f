import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from plot.drawn import X

import jaxlim as jl
from jaxlim.preprocess import EOF

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def rendered():
    """Every figure must render, and leave the global settings as they were."""
    before = dict(matplotlib.rcParams)
    yield
    for number in plt.get_fignums():
        plt.figure(number).draw_without_rendering()
    plt.close("all")
    assert dict(matplotlib.rcParams) == before


@pytest.fixture(scope="module")
def frame():
    frame = pd.DataFrame(X, pd.date_range("1950", periods=len(X), freq="MS"), ["sst", "depth"])
    frame.attrs["units"] = {"sst": "K", "depth": "1"}
    return frame


@pytest.fixture(scope="module")
def colored(frame):
    return jl.fit_colored(frame, method="lags")


@pytest.fixture(scope="module")
def white(frame):
    return jl.fit_white(frame)


@pytest.fixture(scope="module")
def plain():
    return jl.fit_white(X, 1.0)


@pytest.fixture(scope="module")
def grid(frame):
    values = (X @ np.random.default_rng(0).normal(size=(2, 12))).reshape(-1, 3, 4)
    values[:, 0, 1] = np.nan
    coords = {"time": frame.index, "lat": [-5, 0, 5], "lon": [100, 110, 120, 130]}
    field = xr.DataArray(values, coords, name="sst", attrs={"units": "K"})
    field["lon"].attrs["units"] = "degrees_east"
    return field


@pytest.fixture(scope="module")
def gridded(grid):
    return jl.fit_white(grid, preprocess=[EOF(2)])
