"""What bounds and cell methods say of a row's interval, also when they are stale."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxlim as jl
from jaxlim.data.cycle import Cycle
from jaxlim.data.series import align, as_series
from jaxlim.data.time.averaging import inferred_averaging, stated_spans

JULY = pd.date_range("1999-07", periods=30, freq="MS")


def bounded(lower, upper, stamps, **attrs):
    values = np.random.default_rng(0).normal(size=len(stamps))
    variables = {"a": ("time", values, attrs), "edges": (("time", "side"), np.c_[lower, upper])}
    return xr.Dataset(variables, {"time": ("time", stamps, {"bounds": "edges"})})


EDGES = pd.date_range("2000", periods=120, freq="MS")
DAYS = pd.date_range("2000", periods=40)
BOUNDS = {
    "months at their end": (EDGES[:-1], EDGES[1:], EDGES[1:], 1, EDGES[0]),
    "days at their end": (DAYS[:-1], DAYS[1:], DAYS[1:], 1, DAYS[0]),
    "running at the end": (EDGES[:-3], EDGES[3:], EDGES[3:], 3, EDGES[1]),
    "running at the start": (EDGES[:-3], EDGES[3:], EDGES[:-3], 3, EDGES[1]),
    "running in the middle": (DAYS[:-5], DAYS[5:], DAYS[2:-3], 5, DAYS[2]),
    "winters": (EDGES[11:-1:12], EDGES[14::12], EDGES[12::12], 0.25, EDGES[12]),
    "instants": (EDGES, EDGES, EDGES, 0, EDGES[0]),
}


@pytest.mark.parametrize("case", BOUNDS.values(), ids=BOUNDS)
def test_time_bounds_give_the_interval(case, tmp_path):
    *times, length, first = case
    data = bounded(*times)
    data.to_netcdf(path := tmp_path / "a.nc", encoding={"time": {"units": "days since 1990-01-01"}})
    for form in data, jl.read(path), jl.read(path).a, jl.read(path, columns="a"):
        series = as_series(form)
        assert inferred_averaging(series) == (length, "the time bounds")
        assert series.index[0] == first
    changed = jl.preprocess.fit("zscore", data).apply(as_series(data, 2))
    assert inferred_averaging(replace(changed, values=changed.values * 2))[0] == 2 * length


def test_late_stamps_without_their_bounds_get_a_warning():
    with pytest.warns(jl.DataWarning, match="1 February to 1 January"):
        as_series(bounded(EDGES[:24], EDGES[1:25], EDGES[1:25]).a)


def test_bounds_left_over_from_before_a_resampling_are_ignored():
    days = pd.date_range("2000", "2002")
    monthly = bounded(days[:-1], days[1:], days[:-1]).resample(time="MS").mean()
    assert inferred_averaging(as_series(monthly))[0] == 1


def test_cell_methods():
    def marked(index, **methods):
        ones = np.ones(len(index))
        variables = {name: ("time", ones, {"cell_methods": m}) for name, m in methods.items()}
        return as_series(xr.Dataset(variables, {"time": index}))

    assert inferred_averaging(marked(JULY, a="area: mean time: point"))[0] == 0
    for text in "area: time: mean", "time: sum (interval: 1 hr)", "time: maximum time: mean":
        assert inferred_averaging(marked(DAYS, a=text))[0] == 1
    assert inferred_averaging(marked(DAYS, a="area: mean"))[0] == 0
    with pytest.warns(jl.DataWarning, match="maximum"):
        inferred_averaging(marked(DAYS, a="time: maximum"))
    both = marked(DAYS, a="time: point", b="time: mean")
    assert inferred_averaging(both)[0] == {"a": 0, "b": 1}
    assert inferred_averaging(align(both, marked(DAYS, b="").layout))[0] == 1


def test_overlapping_seasons_in_a_table_are_three_month_means(tmp_path):
    seasons = ["DJFMAMJJASONDJ"[k : k + 3] for k in range(12)]
    rows = [f"{name} {year} {k / 7:.2f}" for year in (2001, 2002) for k, name in enumerate(seasons)]
    (path := tmp_path / "index.txt").write_text("\n".join(["SEAS YR ANOM", *rows]))
    series = as_series(jl.read(path).ANOM)
    assert inferred_averaging(series)[0] == 3
    assert Cycle.of("year", [series]).turns(series)[0] == 0


def span_and_doubt(x):
    series = as_series(x)
    doubt = series.axis.interval.doubt
    return inferred_averaging(series)[0], doubt.text if doubt and doubt.stands != "smooth" else ""


def read_back(data, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # xarray's, of the units of the bounds
        data.to_netcdf(path / "a.nc")
    return jl.read(path / "a.nc")


def test_climatological_bounds_are_bounds(tmp_path):
    data = bounded(EDGES[11:-1:12], EDGES[14::12], EDGES[12::12])
    data.time.attrs = {"climatology": "edges"}
    for form in data, data.set_coords("edges"), read_back(data, tmp_path).a:
        assert span_and_doubt(form) == (0.25, "")
        assert as_series(form).layout.names == ("a",)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("stamp", ["middle", "end"])
@pytest.mark.parametrize("months", [2, 3, 6, 12])
def test_bounds_that_coarsen_has_averaged(months, stamp, calendar):
    edges = xr.date_range("2000", periods=121, freq="MS", calendar=calendar)
    stamps = edges[1:] if stamp == "end" else edges[:-1] + pd.Timedelta(days=15).to_pytimedelta()
    data = bounded(edges[:-1], edges[1:], stamps).coarsen(time=months).mean()
    series = as_series(data)
    assert inferred_averaging(series)[0] == series.dt == (months if months < 12 else 1)
    assert "coarsen" in span_and_doubt(data)[1]
    if months < 12:
        assert Cycle.of("year", [series]).turns(series)[0] == 0


MIDDLES = EDGES[:-1] + (EDGES[1:] - EDGES[:-1]) / 2
FROM_STAMP_TO_STAMP = {
    "seasons": (EDGES[:-3:3], EDGES[2:-1:3], EDGES[1:-2:3], 3),
    "seasons of middles": (MIDDLES[:-3:3], MIDDLES[2:-1:3], MIDDLES[1:-2:3], 3),
    "years": (EDGES[::12], EDGES[11::12], EDGES[::12] + pd.Timedelta(days=167), 1),
    "running": (MIDDLES[:-2], MIDDLES[2:], MIDDLES[1:-1], 3),
    "days": (DAYS, DAYS + pd.Timedelta(hours=18), DAYS + pd.Timedelta(hours=9), 1),
}


@pytest.mark.parametrize("case", FROM_STAMP_TO_STAMP.values(), ids=FROM_STAMP_TO_STAMP)
def test_bounds_from_the_first_stamp_to_the_last_are_widened(case, tmp_path):
    *times, length = case
    opened = read_back(bounded(*times), tmp_path)
    for form in bounded(*times), opened, opened.a:
        span, doubt = span_and_doubt(form)
        assert span == length and "first stamp" in doubt
        series = as_series(form)
        if series.dt == 3:
            assert Cycle.of("year", [series]).turns(series)[0] == 0


@pytest.mark.parametrize("stamp", [0, 0.5, 1])
@pytest.mark.parametrize(("freq", "days"), [("QS-DEC", 31), ("YS", 181), ("MS", 15), ("7D", 3)])
def test_means_that_are_cut_short_at_the_ends_are_gaps(freq, days, stamp, tmp_path):
    whole = pd.date_range("2000-12", periods=13, freq=freq)
    cut = pd.Timedelta(days=days)
    edges = pd.DatetimeIndex([whole[0] + cut, *whole[1:-1], whole[-2] + cut])
    data = bounded(edges[:-1], edges[1:], edges[:-1] + stamp * (edges[1:] - edges[:-1]))
    expected = as_series(bounded(whole[:-1], whole[1:], whole[:-1]))
    opened = read_back(data, tmp_path)
    for form in data, opened, opened.a:
        with pytest.warns(jl.DataWarning, match="cut short"):
            series = as_series(form)
        assert np.isnan(series.values[:, 0]).tolist() == [True, *[False] * 10, True]
        assert inferred_averaging(series)[0] == series.dt == expected.dt
        assert expected.axis.samples(series)[0] == 0
    assert not np.isnan(as_series(opened.a[1:-1]).values).any()


def test_the_short_steps_of_a_calendar_are_kept_with_their_stamps():
    edges = pd.DatetimeIndex([t + pd.Timedelta(days=d) for t in EDGES[:27] for d in (0, 10, 20)])[
        :-2
    ]
    stamps = edges[1:] - pd.Timedelta(days=1)
    series = as_series(bounded(edges[:-1], edges[1:], stamps))
    assert list(series.index) == list(stamps) and not np.isnan(series.values).any()


def test_rows_that_were_picked_are_told_from_rows_that_were_resampled(tmp_path):
    months = read_back(bounded(EDGES[:-1], EDGES[1:], EDGES[:-1]), tmp_path)
    table = months.a.to_pandas()
    table.attrs = dict(months.time.attrs)
    assert span_and_doubt(months.isel(time=slice(0, None, 12))) == (pytest.approx(1 / 12), "")
    for picked in months.a[::12], months.a[1::3], table[table.index.month == 7]:
        assert "picked" in span_and_doubt(picked)[1]
    for resampled in months.a.resample(time="YS").mean(), table.resample("YE").mean():
        assert span_and_doubt(resampled) == (1, "")
    assert span_and_doubt(months.a.groupby("time.year").mean()) == (1, "")
    assert "mid-January" in span_and_doubt(pd.Series(1.0, MIDDLES[::12]))[1]
    assert span_and_doubt(pd.Series(1.0, MIDDLES[6::12])) == (1, "")


def test_each_variable_keeps_its_own_averaging(tmp_path):
    running = read_back(bounded(EDGES[:-3], EDGES[3:], EDGES[1:-2]), tmp_path).a
    plain = xr.DataArray(np.ones(50), {"time": EDGES[30:80]})
    column = running.to_pandas()
    column.attrs = dict(running.time.attrs)
    for form in {"a": running, "b": plain}, {"b": plain.to_pandas(), "a": column}:
        series = as_series(form)
        assert inferred_averaging(series)[0] == {"a": 3, "b": 1}
        assert set(stated_spans(series)) == {3, None}
    assert inferred_averaging(as_series({"a": column, "b": column}))[0] == 3


def test_a_variable_on_other_times_is_not_dropped_in_silence():
    data = xr.Dataset({"a": ("time", np.ones(120)), "b": ("quarter", np.ones(40))})
    with pytest.warns(jl.DataWarning, match="'b' is left out"):
        as_series(data.assign_coords(time=EDGES, quarter=EDGES[::3]))


@pytest.mark.parametrize("rows", [2, 3])
def test_a_short_last_mean_is_a_gap_among_few_rows_too(rows):
    upper = EDGES[1:rows].append(EDGES[rows - 1 : rows] + pd.Timedelta(days=3))
    with pytest.warns(jl.DataWarning, match="cut short"):
        series = as_series(bounded(EDGES[:rows], upper, EDGES[:rows]))
    assert np.isnan(series.values[:, 0]).tolist() == [False] * (rows - 1) + [True]


def test_one_season_of_resampled_seasons_is_doubted_but_whole_years_are_not():
    months = pd.Series(np.arange(120.0), EDGES)
    for freq, month in ("QS-DEC", 12), ("QS-DEC", 6), ("QE-FEB", 2):
        seasons = months.resample(freq).mean()
        assert (
            "one season" in as_series(seasons[seasons.index.month == month]).axis.interval.doubt[0]
        )
    for freq in "YS", "YE", "YS-DEC", "YS-OCT":
        assert as_series(months.resample(freq).mean()).axis.interval.doubt is None
