"""NetCDF files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_array_equal

from jaxlim import limits
from jaxlim.data.reading import read
from jaxlim.errors import FileError, LimitError


def write(folder, units="days since 2000-01-01", calendar="standard", **options):
    dataset = xr.Dataset(
        {
            "sst": ("time", np.float32([24.5, -99.99, 27]), {"units": "°C"}),
            "count": ("time", np.int16([3, 0, -9999])),
            "load": ("time", [700.0, 999, 1100]),
            "stated": ("time", [1.0, 2, 3], {"missing_value": 2.0}),
        },
        {"time": ("time", [0, 1, 2], {"units": units, "calendar": calendar})},
    )
    dataset.to_netcdf(folder / "data.nc", **options)
    return folder / "data.nc"


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_values_are_loaded_and_codes_masked(tmp_path, form):
    path = write(tmp_path, format=form)
    dataset = read(path)
    path.write_bytes(b"")
    assert_array_equal(dataset.time, pd.date_range("2000-01-01", periods=3))
    assert_array_equal(dataset["sst"], [24.5, nan, 27])
    assert_array_equal(dataset["count"], [3, 0, nan])
    assert_array_equal(dataset["load"], [700, 999, 1100])
    assert_array_equal(dataset["stated"], [1, nan, 3])
    assert dataset["sst"].attrs == {"units": "°C"}


def test_options(tmp_path):
    dataset = read(write(tmp_path), columns=["count", "SST"], missing=0, keep=-9999)
    assert list(dataset) == ["count", "sst"]
    assert_array_equal(dataset["count"], [3, nan, -9999])
    with pytest.raises(FileError, match=r"no variable 'wind'\. The variables are 'sst'"):
        read(tmp_path / "data.nc", columns="wind")


def test_calendars(tmp_path):
    months = read(write(tmp_path, "months since 1960-12-01", "360"))
    assert_array_equal(months.time, pd.date_range("1960-12", periods=3, freq="MS"))
    model = read(write(tmp_path, "days since 0004-02-28", "noleap"))
    assert_array_equal(model.time.dt.day, [28, 1, 2])
    path = write(tmp_path, "days since the flood")
    with pytest.raises(FileError, match='time="none"'):
        read(path)
    assert_array_equal(read(path, time="none").time, [0, 1, 2])


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_cut_short_is_refused(tmp_path, form):
    path = tmp_path / "cut.nc"
    xr.Dataset({"x": ("time", np.ones(1000))}).to_netcdf(path, format=form)
    path.write_bytes(path.read_bytes()[:-80])
    with pytest.raises(FileError, match="incomplete"):
        read(path)


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_OUTPUT_BYTES", 10)
    with pytest.raises(LimitError, match="columns="):
        read(write(tmp_path))
