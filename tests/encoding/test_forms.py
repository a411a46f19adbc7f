"""One series in the many forms that users have it in: containers, ensembles and coded files."""

import warnings

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from forms import ROWS, TABLE, X
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose

import jaxlim as jl
from jaxlim.data import cycle
from jaxlim.data.series import as_series
from jaxlim.data.time.averaging import inferred_averaging
from jaxlim.preprocess import Cycle, Trend


def as_netcdf(path, draw):
    calendar = draw(st.sampled_from(["standard", "noleap", "360_day", "julian"]))
    year = draw(st.sampled_from(["1990", "0002", "2400"]))
    edges = xr.date_range(
        f"{year}-07-01", periods=ROWS + 1, freq="MS", calendar=calendar, use_cftime=True
    )
    units = draw(
        st.sampled_from(
            [f"days since {year}-01-01", f"months since {year}-01-01", "day as %Y%m%d.%f"]
        )
    )
    share = draw(st.sampled_from([0, 0.5, 1]))
    if "%" in units:
        numbers = np.array(10_000 * edges.year + 100 * edges.month + 1.0)
        stamps = numbers[1:] if share == 1 else numbers[:-1] + 29 * share
    else:
        numbers = (
            6.0 + np.arange(ROWS + 1)
            if "months" in units
            else netCDF4.date2num(edges.values, units, calendar)
        )
        stamps = numbers[:-1] + share * np.diff(numbers)
    kind = draw(st.sampled_from(["f8", "i2", "i4", "u2"]))
    marks = draw(st.sampled_from(["default", "fill", "flag"]))
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", ROWS)
        file.createDimension("side", 2)
        file.createVariable("time", "f8", "time")[:] = stamps
        file["time"].setncatts({"units": units, "calendar": calendar})
        if share == 1 or draw(st.booleans()):
            file.createVariable("span", "f8", ("time", "side"))[:] = np.c_[
                numbers[:-1], numbers[1:]
            ]
            file["time"].bounds = "span"
        for name, column in TABLE.items():
            code = netCDF4.default_fillvals[kind] if marks == "default" else 4321
            variable = file.createVariable(
                name, kind, "time", fill_value=code if marks == "fill" else None
            )
            stored = column.to_numpy() if kind == "f8" else np.rint(100 * column.to_numpy() + 2000)
            variable[:] = np.where(np.isnan(stored), code, stored).astype(kind)
            variable.setncatts({} if kind == "f8" else {"scale_factor": 0.01, "add_offset": -20.0})
            variable.setncatts({"flag_values": np.array([code], kind)} if marks == "flag" else {})
    if draw(st.booleans()):
        return jl.read(path)
    with netCDF4.Dataset(path) as file:
        return as_series(file)


def as_text(path, draw):
    stamp = draw(st.sampled_from(["%Y %m", "%Y%m", "%Y-%m-%d", "15%b%Y"]))
    width, code = draw(st.sampled_from([(6, -99.99), (8, -9999.0), (9, nan)]))
    names = ("year month" if " " in stamp else "date") + "   p   q"
    rows = [
        t.strftime(stamp) + " " + "".join(f"{v:{width}.2f}" for v in row)
        for t, row in TABLE.fillna(code).iterrows()
    ]
    top = draw(st.sampled_from([[], ["# made for a test"], ["AN INDEX", ""]]))
    page = draw(st.sampled_from([[], ["", names], ["# more"]]))
    path.write_text("\n".join([*top, names, *rows[:60], *page, *rows[60:]]))
    return jl.read(path)


def as_object(path, draw):
    shift = draw(
        st.sampled_from([pd.Timedelta(0), pd.Timedelta(days=14.5), pd.offsets.MonthEnd(0)])
    )
    table = TABLE.set_axis(TABLE.index + shift).iloc[:: draw(st.sampled_from([1, -1]))]
    table = table.dropna() if draw(st.booleans()) else table
    array = table.to_xarray().to_dataarray()
    forms = [
        table,
        table.reset_index(),
        dict(table.items()),
        array,
        array.T.chunk(),
        table.to_xarray(),
        pl.from_pandas(table.reset_index()),
        pl.from_pandas(table.reset_index()).lazy(),
        pa.table(table.reset_index()),
        pa.record_batch(table.reset_index()),
    ]
    return forms[draw(st.integers(0, len(forms) - 1))]


@pytest.fixture(scope="module")
def expected():
    return jl.fit_white(TABLE, preprocess=[Cycle()])


WRITERS = st.sampled_from([as_netcdf, as_text, as_object])


@pytest.fixture(scope="module")
def forecast(expected):
    return jl.forecast(expected, TABLE, [1, 5]).mean


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning", "error::jaxlim.JaxlimWarning")
@settings(max_examples=30)
@given(WRITERS, WRITERS, st.data())
def test_every_form_gives_the_same_fit_and_forecast(
    tmp_path_factory, expected, forecast, write, write_again, data
):
    folder = tmp_path_factory.mktemp("form")
    x = write(folder / "training", data.draw)
    fit = jl.fit_white(x, preprocess=[Cycle()])
    assert_allclose(
        jl.forecast(fit, write_again(folder / "new", data.draw), [1, 5]).mean, forecast, atol=1e-7
    )
    series = as_series(x)
    assert (fit.names, fit.dt, fit.time_unit) == (("p", "q"), 1, "month")
    assert_allclose(fit.model.A, expected.model.A, atol=1e-8)
    assert_allclose(fit.model.Q, expected.model.Q, atol=1e-8)
    assert (
        cycle.Cycle.of(12, [series]).turns(series)[0] == 0.5 and inferred_averaging(series)[0] == 1
    )


def stamped(starts, step, form):
    """The rows of `X`, which stand for the intervals from `starts`, under one kind of stamp."""
    ends = starts + step
    if form == "bounds":
        data = TABLE.set_axis(ends.rename("time")).to_xarray()
        return data.assign(time_bnds=(("time", "side"), np.c_[starts, ends]))
    stamps = {
        "start": starts,
        "middle": starts + (ends - starts) / 2,
        "last day": (ends - pd.Timedelta(seconds=1)).floor("D"),
        "decimal": pd.Index(starts.year + (starts.day_of_year - 1) / 365.25, name="year"),
    }
    return TABLE.set_axis(stamps[form]) if form in stamps else X


STEPS = {
    "MS": pd.DateOffset(months=1),
    "QS-DEC": pd.DateOffset(months=3),
    "YS": pd.DateOffset(years=1),
    "D": pd.DateOffset(days=1),
}
STAMPS = st.sampled_from(["start", "middle", "last day", "bounds", "decimal", "none"])


@settings(max_examples=30)
@given(st.sampled_from(list(STEPS)), STAMPS, STAMPS, st.integers(0, 13))
def test_another_stamp_gives_the_same_forecast_or_a_message(freq, trained_on, used_on, first):
    starts = pd.date_range("1890-12", periods=ROWS, freq=freq)
    assume(trained_on != "none" and (freq != "D" or "decimal" not in (trained_on, used_on)))
    x = stamped(starts, STEPS[freq], trained_on)
    y = stamped(starts, STEPS[freq], used_on)
    dt = as_series(x).dt
    fit = jl.fit_white(x, preprocess=[Cycle(12 * dt), Trend()])

    def last_forecast(data):
        data = (
            data.isel(time=slice(first, None))
            if hasattr(data, "isel")
            else data.iloc[first:]
            if hasattr(data, "iloc")
            else data
        )
        return np.asarray(jl.forecast(fit, data, [dt, 5 * dt]).mean)[-1]

    with warnings.catch_warnings():
        warnings.simplefilter("error", jl.JaxlimWarning)
        if used_on == "none":
            with pytest.raises(jl.InputError, match="no times"):
                last_forecast(y)
        else:
            assert_allclose(last_forecast(y), last_forecast(x), atol=1e-8)
