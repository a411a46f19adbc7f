"""A monthly table and an ensemble of maps, which the tests put into many forms."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy import nan

ROWS = 120


def record():
    x = np.random.default_rng(0).normal(size=(ROWS, 2))
    for t in range(1, ROWS):
        x[t] += np.array([[0.6, 0.3], [-0.3, 0.6]]) @ x[t - 1]
    x[[7, 50]] = nan
    return np.round(x + 3 * np.cos(np.arange(ROWS) * np.pi / 6)[:, None], 2)


X = record()
TABLE = pd.DataFrame(X, pd.date_range("1990-07", periods=ROWS, freq="MS", name="time"), ["p", "q"])
MAPS = xr.DataArray(
    np.random.default_rng(0).normal(size=(3, ROWS, 2, 2)),
    {"time": TABLE.index, "lat": [0.0, 40.0]},
    ("member", "time", "lat", "lon"),
    "warmth",
)


def starts_of(days, months):
    first = pd.date_range("2003", "2006", freq=f"{months}MS", inclusive="left")
    return pd.DatetimeIndex([t + pd.Timedelta(days=day) for t in first for day in days])
