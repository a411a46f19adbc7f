"""Times that a file holds as numbers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxlim as jl
from jaxlim.data.series import as_series


@pytest.mark.parametrize(
    ("units", "freq"), [("days", "h"), ("days", "3h"), ("seconds", "h"), ("days", "30min")]
)
def test_times_in_float32(tmp_path, units, freq):
    times = pd.date_range("2015-03-01", periods=200, freq=freq)
    numbers = np.float32((times - pd.Timestamp("1900")) / pd.Timedelta(1, units))
    time = ("time", numbers, {"units": f"{units} since 1900-01-01"})
    xr.Dataset({"x": ("time", np.arange(200.0))}, {"time": time}).to_netcdf(tmp_path / "a.nc")
    for opened in jl.read(tmp_path / "a.nc"), xr.load_dataset(tmp_path / "a.nc").x:
        assert (as_series(opened).index == times).all()


@pytest.mark.parametrize(
    ("units", "numbers", "step", "second"),
    [
        ("day as %Y%m%d.%f", [20000228.75, 20000229, 20000229.25], (6, "hour"), "2000-02-29"),
        ("day as %Y%m%d.%f", [10701, 20701, 30701], (1, "year"), "0002-07-01"),
        ("month as %Y%m.%f", [199912.5, 200001.5, 200002.5], (1, "month"), "2000-01-16"),
        (
            "",
            [19500115.5, 19500215.5, 19500315.5] + [19500015.5 + 100 * m for m in range(4, 13)],
            (1, "month"),
            "1950-02-15",
        ),
        (
            "",
            [10_000 * y + 100 * m + 15 for y in (1, 2) for m in range(1, 13)],
            (1, "month"),
            "0001-02-15",
        ),
        ("", [100 * y + m for y in (850, 851) for m in range(1, 13)], (1, "month"), "0850-02-01"),
    ],
)
def test_dates_in_digits(units, numbers, step, second):
    series = as_series(
        xr.DataArray(np.ones(len(numbers)), {"time": ("time", numbers, {"units": units})})
    )
    assert (series.dt, series.time_unit) == step and str(series.index[1]).startswith(second)


@pytest.mark.parametrize(("form", "freq"), [("%Y%m%d%H%M", "30min"), ("%Y%m%d%H%M%S", "20s")])
def test_digits_down_to_the_second(form, freq):
    times = pd.date_range("2019-12-31 23:00", periods=200, freq=freq)
    digits = pd.Index(times.strftime(form).astype(int), name="TIMESTAMP_START")
    assert (as_series(pd.Series(np.arange(200.0), digits)).index == times).all()


@pytest.mark.parametrize(("form", "freq"), [("%Y%j", "D"), ("%Y.%m", "MS"), ("%G%V", "W")])
def test_other_numbers_that_leap_each_year_get_a_warning(form, freq):
    times = pd.date_range("2018-10", periods=200, freq=freq)
    x = pd.Series(np.arange(200.0), pd.Index(times.strftime(form).astype(float), name="date"))
    with pytest.warns(jl.DataWarning, match="times leap"):
        as_series(x)
    counted = x.set_axis(pd.Index(np.arange(200.0), name="time"))
    assert len(as_series(counted.drop(np.arange(90.0, 120))).values) == 200
