"""Indexes in other forms, and columns that are stamped in different ways."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import jaxlim as jl
from jaxlim.data.series import as_series

MONTHS = pd.date_range("1990-07", periods=48, freq="MS", name="time")
AGES = ["calBP", "yearBP", "yrsBP", "cal_yr_BP", "kyrBP", "AgeBP", "iceAge", "yb2k"]
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(48, 2)), MONTHS, ["p", "q"])


@pytest.mark.parametrize(
    ("freq", "parts", "names"),
    [
        ("MS", ["year", "month"], ["year", "month"]),
        ("MS", ["month", "year"], ["Month", "YR"]),
        ("MS", ["year", "month"], ["time", "time"]),
        ("MS", ["year", "month"], [None, None]),
        ("QS", ["year", "quarter"], ["year", "quarter"]),
        ("D", ["year", "month", "day"], ["year", "month", "day"]),
        ("D", ["year", "day_of_year"], ["year", "doy"]),
        ("h", ["date", "hour"], ["date", "hour"]),
    ],
)
def test_an_index_of_parts_of_dates(freq, parts, names):
    times = pd.date_range("1990-07", periods=48, freq=freq)
    x = TABLE.set_axis(pd.MultiIndex.from_arrays([getattr(times, p) for p in parts], names=names))
    assert list(as_series(x).index) == list(times)


def test_model_years_and_intervals():
    levels = pd.MultiIndex.from_arrays([MONTHS.year - 1989, MONTHS.month], names=["year", "month"])
    for x in TABLE.set_axis(levels), TABLE.set_axis(levels).reset_index():
        series = as_series(x)
        assert (series.dt, series.time_unit, str(series.index[-1])[:10]) == (
            1,
            "month",
            "0005-06-01",
        )
    intervals = pd.IntervalIndex.from_arrays(MONTHS, MONTHS.shift(1))
    assert list(as_series(TABLE.set_axis(intervals)).index) == list(MONTHS)


def test_years_and_months_stacked_by_xarray():
    grouped = TABLE.groupby([MONTHS.year.rename("year"), MONTHS.month.rename("month")]).mean()
    stacked = grouped.to_xarray().stack(time=["year", "month"]).dropna("time")
    assert list(as_series(stacked).index) == list(MONTHS)
    with pytest.raises(jl.InputError, match="several levels"):
        as_series(grouped.rename_axis(["year", "station"]))


@pytest.mark.parametrize(
    ("times", "kind"),
    [
        (MONTHS, pa.timestamp("ns")),
        (MONTHS, pa.date32()),
        (pd.date_range("2019-03-30", periods=48, freq="h", tz="Europe/London"), None),
        (pd.timedelta_range(0, periods=48, freq="s"), None),
        (pd.Index(np.arange(1950, 1998)), None),
    ],
)
def test_a_frame_backed_by_arrow(times, kind):
    plain = TABLE.set_axis(times.rename("time")).mask(TABLE.to_numpy() > 1.5)
    table = pa.Table.from_pandas(plain.reset_index())
    table = table.set_column(0, "time", table["time"].cast(kind)) if kind else table
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    expected = as_series(plain)
    for series in as_series(frame), as_series(frame.set_index("time")):
        assert_array_equal(series.values, expected.values)
        assert series.axis == expected.axis


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        *((name, {}) for name in AGES),
        ("time", {"units": "years BP"}),
        ("time", {"long_name": "time before present"}),
    ],
)
def test_ages_get_a_warning(name, attrs):
    ages = xr.DataArray(np.ones(9), {name: (name, np.arange(9) * 10.0, attrs)})
    with pytest.warns(jl.DataWarning, match="ages"):
        as_series(ages)
    as_series(ages.assign_coords({name: (name, -ages[name].values, attrs)}))


@pytest.mark.parametrize("name", ["time", "average", "stage", "image", "gdbp_step"])
def test_other_names_are_no_ages(name):
    assert as_series(pd.Series(1.0, pd.Index(np.arange(9.0), name=name))).dt == 1


@pytest.mark.parametrize(
    ("index", "unit"),
    [
        (pd.Index(np.arange(1521, 2021), name="time"), "year"),
        (pd.Index(np.arange(1900, 2000) + 0.5, name="date"), "year"),
        (pd.Index(np.arange(850, 1850), name="Year (CE)"), "year"),
        (pd.Index(np.arange(1, 200), name="years_AD"), "year"),
        (pd.Index(np.arange(1600, 1700), name="step"), ""),
        (pd.Index(np.arange(2000), name="time"), ""),
    ],
)
def test_whole_years(index, unit):
    assert as_series(pd.Series(1.0, index)).time_unit == unit


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (MONTHS, MONTHS + pd.offsets.MonthEnd(0)),
        (MONTHS + pd.Timedelta(days=14), MONTHS),
        (
            pd.date_range("1990-12", periods=48, freq="QS-DEC"),
            pd.date_range("1991", periods=48, freq="QE-FEB"),
        ),
        (
            pd.date_range("1950", periods=48, freq="YS"),
            pd.date_range("1950", periods=48, freq="YE"),
        ),
        (pd.date_range("1990", periods=48), pd.date_range("1990-01-01 12:00", periods=48)),
        (pd.Index(1990 + np.arange(48) / 12), pd.Index(1990 + (np.arange(48) + 0.5) / 12)),
    ],
)
def test_columns_are_joined_by_their_intervals(ours, theirs):
    p = TABLE.p.set_axis(ours.rename("time"))[:40]
    q = TABLE.q.set_axis(theirs.rename("time"))[5:]
    expected = TABLE.assign(p=TABLE.p[:40], q=TABLE.q[5:])
    frame = pd.concat([p, q], axis=1, sort=True)
    for x in frame, frame.to_xarray(), {"p": p, "q": q}:
        with pytest.warns(jl.DataWarning, match="stamped at different times"):
            series = as_series(x)
        assert_array_equal(series.values, expected)
        assert series.axis == as_series(p).axis


def test_quarters_join_the_months_in_which_they_are_stamped():
    quarters = TABLE.q[2::3]
    x = {"p": TABLE.p, "q": quarters.set_axis(quarters.index + pd.offsets.MonthEnd(0))}
    with pytest.warns(jl.DataWarning, match="stamped"):
        assert_array_equal(as_series(x).values, TABLE.assign(q=quarters))


def test_columns_of_different_intervals_are_left_apart():
    days = TABLE.set_axis(pd.date_range("1990", periods=48))
    for x in TABLE, days:
        for apart in x.assign(p=x.p[:20], q=x.q[20:]), x.assign(p=x.p[::2], q=x.q[1::2]):
            assert_array_equal(as_series(apart).values, apart)


@pytest.mark.parametrize(
    ("freq", "columns"),
    [
        ("MS", {"YR": "year", "MON": "month"}),
        ("QS", {"year": "year", "qtr": "quarter"}),
        ("D", {"year": "year", "doy": "day_of_year"}),
        ("D", {"YEAR": "year", "MO": "month", "DY": "day"}),
        ("h", {"year": "year", "doy": "day_of_year", "HR": "hour"}),
    ],
)
def test_columns_with_short_names_make_dates_but_only_as_many_as_are_needed(freq, columns):
    times = pd.date_range("1990-10", periods=48, freq=freq)
    parts = {name: getattr(times, part) for name, part in columns.items()}
    series = as_series(TABLE.reset_index(drop=True).assign(minutes=np.arange(48) % 7, **parts))
    assert series.layout.names == ("p", "q", "minutes")
    assert (series.index == times).all()


def test_periods_are_dates_in_a_dict_and_in_an_arrow_table():
    for x in {"p": TABLE.p, "q": TABLE.q.to_period()}, pa.Table.from_pandas(TABLE.to_period()):
        series = as_series(x)
        assert (series.index == MONTHS).all()
        assert_array_equal(series.values, TABLE)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Berlin", "America/New_York"])
@pytest.mark.parametrize("freq", ["MS", "D"])
def test_local_midnights_as_text_keep_their_dates(zone, freq, tmp_path):
    times = pd.date_range("2019-03", periods=48, freq=freq, name="time")
    x = TABLE.set_axis(times.tz_localize(zone))
    x.to_csv(tmp_path / "x.csv")
    for form in jl.read(tmp_path / "x.csv"), x.set_axis(x.index.astype(str)):
        assert (as_series(form).index.tz_localize(None) == times).all()
