"""NetCDF files."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from jaxlim import limits
from jaxlim.data.netcdf.open_file import from_open_file
from jaxlim.errors import DataWarning, FileError, LimitError
from jaxlim.io.read import read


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


@pytest.mark.parametrize(
    ("units", "second"),
    [
        ("months since mar 1931", "1931-04-01"),
        ("Months since 15-March-1931 00:00", "1931-04-01"),
        ("months since 1931/03", "1931-04-01"),
        ("months since 03/1931", "1931-04-01"),
        ("months since 193103", "1931-04-01"),
        ("years since Sept. 1931", "1932-09-01"),
        ("days since 02-MAR-1931 06:00:00", "1931-03-03 06:00"),
        ("days since March 2nd, 1931", "1931-03-03"),
        ("days since 1931-Mar-02T06:00:00Z", "1931-03-03 06:00"),
        ("days since 25/03/1931", "1931-03-26"),
        ("hours since 2 Mar 1931 06:00 +01:00", "1931-03-02 06:00"),
        ("hours since 1931-3-2 6", "1931-03-02 07:00"),
    ],
)
def test_an_origin_in_any_spelling(tmp_path, units, second):
    assert read(write(tmp_path, units)).time[1] == pd.Timestamp(second)


@pytest.mark.parametrize("units", ["months since 01-03-1931", "days since 15-JAN-31"])
def test_an_origin_with_two_readings_is_refused(tmp_path, units):
    with pytest.raises(FileError, match="cannot be told apart"):
        read(write(tmp_path, units))


def test_a_group_takes_its_times_from_above(tmp_path):
    dates = pd.to_datetime(["2000-01-01", "2000-01-02", "2000-01-06"])
    with netCDF4.Dataset(path := tmp_path / "groups.nc", "w") as file:
        file.createDimension("time", 3)
        file.createVariable("time", "f8", ("time",))[:] = [0, 1, 5]
        file["time"].units = "days since 2000-01-01"
        file.createVariable("north/p", "f8", ("time",))[:] = [1, 2, 4]
        file.createVariable("south/deep/p", "f8", ("time",))[:] = [3, 2, 7]
        file.createGroup("own").createDimension("time", 2)
        file.createVariable("own/q", "f8", ("time",))[:] = [5, 6]
        assert_array_equal(from_open_file(file["south/deep/p"]).time, dates)
        assert_array_equal(from_open_file(file["north"]).time, dates)
        assert "time" not in from_open_file(file["own/q"]).coords
    found = read(path, columns="south/deep/p")
    assert_array_equal(found.time, dates)
    assert_array_equal(found.p, [3, 2, 7])
    with pytest.raises(FileError, match=r"'p'.*columns='north/p'"):
        read(path)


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


def one_variable(folder, stored, attrs, **options):
    xr.Dataset({"x": ("time", stored, attrs)}).to_netcdf(folder / "x.nc")
    return read(folder / "x.nc", **options)["x"].values


PACKING = {"scale_factor": 0.01, "add_offset": 280.0}


@pytest.mark.parametrize("code", [-32768, -32767, 32767, -9999])
def test_undeclared_codes_are_found_before_unpacking(tmp_path, code):
    stored = np.int16([-150, 0, code, 220])
    assert_allclose(one_variable(tmp_path, stored, PACKING), [278.5, 280, nan, 282.2])
    assert one_variable(tmp_path, stored, PACKING, keep=code)[2] == pytest.approx(280 + code / 100)


def test_packed_data_may_fill_their_type(tmp_path):
    stored = np.int16([-32767, -30000, 0, -31000, 32767])
    assert_allclose(one_variable(tmp_path, stored, PACKING, missing=0), 280 + stored / 100)


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (np.float32([0.1, -5, 45.7]), {"valid_range": [0.1, 45.7]}),
        (np.float32([0.1, -5, 45.7]), {"valid_min": 0}),
        (np.int16([10, 7000, 4570]), {"scale_factor": 0.01, "valid_max": np.int16(4570)}),
        (np.int16([10, 7000, 4570]), {"scale_factor": 0.01, "valid_range": [0.1, 45.7]}),
        (
            np.uint16([100, 65533, 45700]).astype(np.int16),
            {"scale_factor": 0.001, "_Unsigned": "true", "valid_range": np.int16([0, -6])},
        ),
    ],
)
def test_values_outside_the_valid_range_are_missing(tmp_path, stored, attrs):
    with pytest.warns(DataWarning, match="'x' has 1 value.s. outside its valid range"):
        assert_allclose(one_variable(tmp_path, stored, attrs), [0.1, nan, 45.7], rtol=1e-6)


def test_anomalies_survive_the_range_of_their_full_field(tmp_path):
    anomalies, attrs = np.linspace(-3, 3, 61), {"valid_range": [-1.8, 45]}
    with pytest.warns(DataWarning, match="kept as data"):
        assert_array_equal(one_variable(tmp_path, anomalies, attrs), anomalies)
    assert_array_equal(one_variable(tmp_path, [1.0, -2], attrs, keep=-2), [1, -2])
    assert_array_equal(one_variable(tmp_path, [1.0, -2], attrs, missing=-2), [1, nan])
