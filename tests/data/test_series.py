import json

import dask.array as da
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from jaxlim.data.layout import Layout
from jaxlim.data.series import align, as_runs, as_series
from jaxlim.errors import InputError

X = np.arange(24.0).reshape(12, 2)
TIME = pd.date_range("2000", periods=12, freq="MS")
FRAME = pd.DataFrame(X, TIME, ["Niño", "水温"])
GRID = xr.DataArray(
    np.arange(72.0).reshape(2, 12, 3),
    {"lat": [-10.0, 40.0], "time": TIME, "lon": [0, 5, 10]},
    ("lat", "time", "lon"),
    "sst",
    {"units": "K"},
)


@pytest.mark.parametrize(
    ("x", "dtype"),
    [
        (X, "f8"),
        (X.tolist(), "f8"),
        (list(X), "f8"),
        (X.astype(int), "f8"),
        (X.astype(">f4"), "f4"),
        (X.astype("f2"), "f4"),
        (jnp.asarray(X, "float32"), "f4"),
        (jnp.asarray(X, "bfloat16"), "f4"),
        (pd.DataFrame(X, dtype="Float32"), "f4"),
        (pd.DataFrame(X).astype("Int64"), "f8"),
        (xr.DataArray(X), "f8"),
    ],
)
def test_plain_tables(x, dtype):
    (series,) = as_runs(x)
    assert type(series.values) is np.ndarray and series.values.dtype == dtype
    assert_array_equal(series.values, X)
    assert (series.layout.names, series.time, series.dt) == (("x0", "x1"), None, None)
    assert as_series(series) is series


@pytest.mark.parametrize(
    "x",
    [
        [1, None, 3],
        np.ma.masked_equal([1, -99, 3], -99),
        list(np.ma.masked_equal([[1], [-99], [3]], -99)),
        da.ma.masked_equal(da.from_array(np.array([1, -99, 3])), -99),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.Series([1, pd.NA, 3], dtype=object),
    ],
)
def test_missing_values(x):
    assert_array_equal(np.asarray(as_series(x).values), [[1], [np.nan], [3]])


def test_large_arrays_stay_lazy(tmp_path):
    np.save(tmp_path / "x.npy", X)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    for x in mapped, xr.DataArray(mapped, {"time": TIME}, ("time", "k")):
        assert np.shares_memory(as_series(x).values, mapped)
    for x in da.from_array(X), GRID.chunk(time=4), xr.Dataset({"a": GRID, "b": GRID}).chunk():
        assert isinstance(as_series(x).values, da.Array)


@pytest.mark.parametrize(
    "x",
    [
        FRAME,
        FRAME.reset_index(),
        FRAME.assign(date=TIME.astype(str)).reset_index(drop=True),
        FRAME.assign(Year=TIME.year, Month=TIME.month).reset_index(drop=True),
        FRAME.to_xarray(),
        FRAME.to_xarray().to_dataarray(),
        FRAME.reset_index(names="when").rename_axis("obs").to_xarray(),
    ],
)
def test_labelled_tables(x):
    series = as_series(x)
    assert (series.layout.names, series.dt, series.time_unit) == (("Niño", "水温"), 1, "month")
    assert series.labelled and not series.layout.gridded
    assert_array_equal(series.values, X)


def test_units_and_labels_round_trip():
    frame = FRAME.rename_axis("date")
    frame.attrs["units"] = {"Niño": "K"}
    series = as_series(frame)
    labelled = series.layout.label(series.values, ["time"], {"time": series.time.index})
    assert labelled.dims == ("time", "variable") and list(labelled.units) == ["K", ""]
    assert as_series(labelled).layout == series.layout


def test_row_numbers():
    frame = pd.DataFrame(X)
    holed = as_series(frame.drop([3, 4]))
    assert holed.dt is None and np.isnan(holed.values[3:5]).all() and len(holed.values) == 12
    assert_array_equal(as_series(frame[::-1]).values, X[::-1])
    assert_array_equal(as_series(frame[::2]).values, X[::2])
    with pytest.raises(InputError, match="shuffled or repeated"):
        as_series(pd.concat([frame, frame]))


def test_grids_round_trip():
    curved = GRID.assign_coords(area=(("lon", "lat"), np.ones((3, 2))), tag=("lon", list("aé水")))
    both = xr.Dataset({"sst": curved, "index": ("time", X[:, 0], {"units": "m"})})
    extras = both.assign(time_bnds=(("time", "nv"), X), mask=GRID.isel(time=0, drop=True))
    for x, expected in (curved, curved), (curved.to_dataset(), curved), (extras, both):
        series = as_series(x)
        back = series.layout.label(series.values, ["time"], {"time": series.time.index})
        xr.testing.assert_identical(back, expected.transpose("time", "lat", "lon"))
        description, arrays = series.layout.to_record()
        copy = Layout.from_record(json.loads(json.dumps(description)), arrays)
        assert copy == series.layout and hash(copy) == hash(series.layout)
    assert series.layout.names[1] == "sst[lat=-10.0, lon=5]"


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (FRAME.assign(site="a"), "'site' holds text"),
        ([[1, "a"], [2, "b"]], "'x1' holds text"),
        (FRAME.assign(z=1j), "'z' is complex"),
        (X * [1, 1j], "'x1' is complex"),
        (FRAME.set_axis(["a", "a"], axis=1), "'a' is repeated"),
        ([], "empty"),
        (FRAME[:0], "empty"),
        (GRID[:, :0], "empty"),
        ("data.csv", "jaxlim.read"),
        (np.ones((3, 4, 5)), r"list\(x\).*vmap.*EOF"),
        ([[1, 2], [3, 4], [5], [6, 7]], "row 2 has 1"),
        (GRID.isel(time=0), "which of the dimensions"),
        ([X[:, 0], X[:, 1]], "ambiguous.*column_stack"),
        ([X, X[:, :1]], "Run 1 has the variables"),
        ([FRAME, FRAME.add_prefix("a")], "Run 1 has the variables"),
        ([FRAME, FRAME[::2]], "Run 1 has dt = 2 month"),
        ([FRAME, FRAME.assign(a="b")], "Run 1: Column 'a'"),
    ],
)
def test_bad_input_is_named(x, message):
    with pytest.raises(InputError, match=message):
        as_runs(x)


@pytest.mark.parametrize("dt", [0, -1, np.nan, np.inf, "1D", [1, 2], pd.Timedelta(days=1)])
def test_bad_dt(dt):
    with pytest.raises(InputError, match="dt"):
        as_series(X, dt)


def test_runs():
    assert [len(run.values) for run in as_runs([X[:5, 0], X[:, 0]], 0.5)] == [5, 12]
    assert [run.dt for run in as_runs((X, X.tolist()), 0.5)] == [0.5, 0.5]
    first, second = as_runs([FRAME, FRAME.iloc[:, ::-1]])
    assert_array_equal(first.values, second.values)
    with pytest.raises(InputError, match="Run 1 has dt"):
        as_runs([FRAME, FRAME[::2]], 1)


def test_align():
    table, grid = as_series(FRAME).layout, as_series(GRID)
    assert_array_equal(align(as_series(FRAME.assign(a=1).iloc[:, ::-1]), table).values, X)
    assert align(as_series(X), table).layout == table
    assert_array_equal(align(as_series(pd.DataFrame(X)[[1, 0]]), as_series(X).layout).values, X)
    turned = GRID.transpose("lon", "lat", "time").sortby("lat", ascending=False)
    assert_array_equal(align(as_series(turned), grid.layout).values, grid.values)
    for x, layout, message in [
        (FRAME[["Niño"]], table, "no column '水温'"),
        (X[:, :1], table, "1 columns, but 2"),
        (GRID.assign_coords(lat=[0, 1]), grid.layout, "coordinate 'lat'"),
        (GRID[:1], grid.layout, "The grid is"),
        (FRAME, grid.layout, "Expected a grid"),
    ]:
        with pytest.raises(InputError, match=message):
            align(as_series(x), layout)
