"""Objects of other libraries than NumPy, pandas and xarray."""

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from forms import ROWS, TABLE, X
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import jaxlim as jl
from jaxlim.data.series import as_runs, as_series


def test_foreign_objects_keep_names_dates_and_masks(tmp_path):
    hours = pd.date_range("2019-03-30", periods=48, freq="h", tz="Europe/London")
    series = as_series(
        pl.from_pandas(pd.DataFrame({"when": hours, "n": pd.array([None, *range(47)])}))
    )
    assert (series.index == hours).all() and np.isnan(series.values[0, 0])
    assert as_series(pl.Series("p", [1.0, None])).layout.names == ("p",)
    assert_array_equal(as_series(pa.array([1, None])).values[:, 0], [1, nan])
    assert len(as_runs([pl.from_pandas(TABLE), pl.from_pandas(TABLE[["q", "p"]])], 1)) == 2

    packing = {"p": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": 77 * 100}}
    TABLE.to_xarray().to_netcdf(tmp_path / "a.nc", encoding=packing)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        series = as_series(file["p"])
        assert file["p"][:].count() == ROWS - 2
    assert (series.layout.names, series.time_unit) == (("p",), "month")
    assert_allclose(series.values[:, 0], X[:, 0])

    class Masked:
        mask = True

        def __array__(self, dtype=None, copy=None):
            return X

    with pytest.raises(jl.InputError, match="Masked carries labels or a mask"):
        as_series(Masked())
