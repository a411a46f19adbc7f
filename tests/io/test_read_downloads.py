"""Real files, as their publishers serve them, against a plain reading of each."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from jaxlim.io.read import read


@pytest.fixture
def downloads(data_file):
    return lambda name: data_file(f"as-downloaded/{name}")


def check(frame, values, start, end, step):
    assert_array_equal(frame.index, pd.date_range(start, end, freq=step))
    assert_array_equal(frame, values)


def test_nina34(downloads):
    values = np.loadtxt(downloads("nina34.data"), skiprows=1, max_rows=75)[:, 1:].reshape(-1, 1)
    frame = read(downloads("nina34.data"))
    check(frame, np.where(values == -99.99, np.nan, values), "1948-01", "2022-12", "MS")
    assert frame.loc["1950-02-01", "nina34"] == 25.06


def test_sstoi(downloads):
    frame = read(downloads("sstoi.indices"))
    values = np.loadtxt(downloads("sstoi.indices"), skiprows=1)[:, 2:]
    check(frame, values, "1982-01", "2025-01", "MS")
    assert " ".join(frame) == "NINO1+2 ANOM_1 NINO3 ANOM_2 NINO4 ANOM_3 NINO3.4 ANOM_4"


def test_oni(downloads):
    values = np.loadtxt(downloads("oni.ascii.txt"), skiprows=1, usecols=(2, 3))
    check(read(downloads("oni.ascii.txt")), values, "1950-01", "2024-12", "MS")


def test_rmm(downloads):
    path = downloads("rmm.74toRealtime.txt")
    values = np.loadtxt(path, skiprows=2, usecols=(3, 4, 5, 6))
    frame = read(path)
    assert list(frame) == ["RMM1", "RMM2", "phase", "amplitude", "column8"]
    check(
        frame.iloc[:, :4], np.where(values < 999, values, np.nan), "1974-06-01", "2016-03-14", "D"
    )
    assert frame["RMM1"].isna().sum() == 290


def test_campus(downloads):
    path = downloads("campus_101_meters.csv")
    values = np.loadtxt(path, skiprows=1, delimiter=",", usecols=range(1, 102))
    frame = read(path, missing=0)
    check(frame, np.where(values == 0, np.nan, values), "2019-04-04", "2019-07-15 23:00", "h")


@pytest.mark.parametrize("name", ["XRO_indices_oras5.nc", "HadISST_sst_5x5.nc"])
def test_netcdf(data_folder, name):
    xr.testing.assert_identical(read(data_folder / name), xr.load_dataset(data_folder / name))
