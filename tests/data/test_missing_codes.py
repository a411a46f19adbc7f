"""Fill values, flags and other numbers that stand for no value."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from forms import TABLE
from numpy import nan
from numpy.testing import assert_array_equal

import jaxlim as jl
from jaxlim.data.series import as_series


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_unwritten_cells_of_every_type(tmp_path, kind):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 100)
        file.createVariable("x", kind, "time")[:97] = np.arange(97)
    assert_array_equal(jl.read(tmp_path / "a.nc").x, [*range(97), nan, nan, nan])


def test_flags(tmp_path):
    flags = {"flag_values": np.int8([0, -5, -4, -3, -2]), "_Unsigned": "true", "scale_factor": 0.5}
    stored = np.uint8([0, 20, 40, 60, 80, 251, 252, 253, 254]).astype(np.int8)
    variables = {
        "ice": ("time", stored, flags),
        "kind": ("time", np.arange(9) % 3, {"flag_values": [0, 1, 2]}),
    }
    variables["snow"] = "time", [1, 2, 3, 4, 5, 6, 7, 200, 237], {"flag_values": "200, 237"}
    xr.Dataset(variables).to_netcdf(tmp_path / "a.nc")
    opened = jl.read(tmp_path / "a.nc")
    assert_array_equal(opened.ice, [0, 10, 20, 30, 40, *[nan] * 4])
    assert (opened.kind.count(), opened.snow.count()) == (9, 7)
    with pytest.warns(jl.DataWarning, match=r"'snow' holds 200.*jaxlim\.read"):
        as_series(xr.load_dataset(tmp_path / "a.nc").snow)


def test_an_unlisted_code_is_found_without_preprocessing():
    spoilt = TABLE.assign(q=TABLE.q.where(TABLE.index.year != 1995, -1000))
    with pytest.warns(jl.DataWarning) as caught:
        jl.fit_white(spoilt)
    assert "'q' holds -1000" in str(caught[0].message)
