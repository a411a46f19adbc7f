"""The same intervals under other stamps are the same rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxlim as jl
from jaxlim.data.cycle import Cycle
from jaxlim.data.series import as_series
from jaxlim.preprocess import Trend

ROWS = 60
DAY = pd.Timedelta(days=1)
STEPS = {"MS": "year", "QS-DEC": "year", "QS": "year", "2MS": "year", "YS": 4, "D": "week"}
STAMPS = {
    "start": lambda lower, upper: lower,
    "noon": lambda lower, upper: lower + DAY / 2,
    "middle": lambda lower, upper: lower + (upper - lower) / 2,
    "last day": lambda lower, upper: upper - DAY,
    "last second": lambda lower, upper: upper - pd.Timedelta(seconds=1),
    "end": lambda lower, upper: upper,
}


def stamped(values, edges, stamp, bounds=False):
    times = STAMPS[stamp](edges[:-1], edges[1:])
    data = xr.Dataset({"a": ("time", values)}, {"time": times})
    if bounds or stamp == "end":  # which only bounds can tell from a start
        data["time_bnds"] = ("time", "side"), np.c_[edges[:-1], edges[1:]]
        data.time.attrs["bounds"] = "time_bnds"
    return data


FORMS = st.tuples(st.sampled_from(list(STAMPS)), st.booleans())


@settings(max_examples=50)
@pytest.mark.filterwarnings("ignore:.*sawtooth")  # the values are little but a trend
@given(st.sampled_from(list(STEPS)), FORMS, FORMS, st.integers(0, ROWS - 1))
def test_any_stamp_gives_the_same_place_cycle_and_trend(freq, ours, theirs, first):
    if freq == "2MS" and ("middle", False) in (ours, theirs):
        return  # such stamps fall on either side of a month's edge
    edges = pd.date_range("1990-12", periods=ROWS + 1, freq=freq)
    values = np.random.default_rng(0).normal(size=ROWS) + np.arange(ROWS)
    training = stamped(values, edges, *ours)
    later = stamped(values[first:], edges[first:], *theirs)
    if first == ROWS - 1 and "end" in theirs and freq != "MS":
        later = stamped(values[first:], edges[first:], "start")
    plain = as_series(stamped(values, edges, "start"))

    axis = as_series(training).axis.kept(ROWS)
    assert axis.samples(as_series(later)).tolist() == list(range(first, ROWS))
    cycle = Cycle.of(STEPS[freq], [as_series(training)])
    expected = Cycle.of(STEPS[freq], [plain]).turns(plain)
    assert_allclose(cycle.turns(as_series(later)), expected[first:], atol=1e-9)
    steps = [jl.preprocess.Cycle(STEPS[freq]), Trend()]
    expected = jl.preprocess.fit(steps, plain).apply(plain).values[first:, 0]
    assert_allclose(jl.preprocess.fit(steps, training).transform(later).a, expected, atol=1e-9)


@pytest.mark.parametrize("per_year", [1, 4, 12])
def test_decimal_years_at_the_start_or_the_middle(per_year):
    def series(first, share, digits):
        years = np.round(1979 + (np.arange(first, 50) + share) / per_year, digits)
        return as_series(pd.Series(1.0, pd.Index(years, name="year")))

    for ours, theirs in (0, 0.5), (0.5, 0), (0.5, 0.5):
        assert series(0, ours, 2).axis.samples(series(7, theirs, 3))[0] == 7
    ends = pd.date_range("1979", periods=9, freq={1: "YE", 4: "QE", 12: "ME"}[per_year])
    dated = as_series(pd.Series(1.0, ends))
    assert dated.axis.samples(series(7, 0.5, 2))[0] == 7
    assert series(7, 0.5, 2).axis.samples(dated)[0] == -7


@pytest.mark.parametrize("month", [0, 1, 11])
def test_seasons_in_decimal_years_start_in_their_own_month(month):
    def decimal(stamp):
        years = np.round(1890 + (month + stamp + 3 * np.arange(40)) / 12, 2)
        return as_series(pd.Series(1.0, pd.Index(years, name="year")))

    dates = pd.date_range(f"1890-{month + 1}", periods=40, freq="3MS")
    forms = decimal(0), decimal(1.5), as_series(pd.Series(1.0, dates))
    for training in forms:
        cycle = Cycle.of("year", [training])
        for new in forms:
            assert training.axis.samples(new)[0] == 0
            assert cycle.turns(new)[0] * 12 == pytest.approx(month)
        with pytest.warns(jl.DataWarning, match="of a step after"):
            cycle.turns(decimal(1))


@pytest.mark.parametrize("freq", ["h", "7D"])
def test_hours_and_weeks_go_by_their_bounds(freq):
    edges = pd.date_range("2001", periods=ROWS + 1, freq=freq)
    axis = as_series(stamped(np.ones(ROWS), edges, "middle", True)).axis.kept(ROWS)
    for form in ("start", False), ("middle", False), ("end", True), ("start", True):
        assert axis.samples(as_series(stamped(np.ones(ROWS - 9), edges[9:], *form)))[0] == 9


@pytest.mark.parametrize(
    ("ours", "theirs", "period"),
    [("QS-DEC", "QS", "year"), ("QS-DEC", "QE-DEC", "year"), ("W-MON", "W-SUN", "year")],
)
def test_rows_that_straddle_those_of_the_fit_get_a_warning(ours, theirs, period):
    values = np.random.default_rng(0).normal(size=200)
    x, y = (pd.Series(values, pd.date_range("1990", periods=200, freq=f)) for f in (ours, theirs))
    with pytest.warns(jl.DataWarning, match="of a step after"):
        jl.preprocess.fit("cycle", x).transform(y)
    with pytest.warns(jl.DataWarning, match="of a step after"):
        Cycle.of(period, [as_series(x)]).turns(as_series(y))
    jl.preprocess.fit("cycle", [x, y]).transform(y)  # a fit to both has no rows to straddle
    Cycle.of(period, [as_series(x), as_series(y)]).turns(as_series(y))


@pytest.mark.parametrize("freq", ["MS", "D", "6h"])
def test_a_variable_that_has_lost_its_bounds(freq):
    edges = pd.date_range("1990-03", periods=ROWS + 1, freq=freq)
    values = np.random.default_rng(0).normal(size=ROWS)
    late = stamped(values, edges, "end")
    for training, new in (late, late.a[20:]), (late, late[["a"]].isel(time=[-1])), (late.a, late):
        with pytest.warns(jl.DataWarning, match="bounds that they no longer hold"):
            jl.preprocess.fit("trend", training).transform(new)
    for stamp in "start", "middle":
        sound = stamped(values, edges, stamp, True)
        jl.preprocess.fit("trend", sound).transform(sound.a[20:])
    jl.preprocess.fit("trend", late).transform(sound.a[20:])


@pytest.mark.parametrize("shift", [1, -1, 6])
def test_the_values_show_data_that_are_out_of_phase(shift):
    months = pd.date_range("1950", periods=600, freq="MS")
    noise = np.random.default_rng(0).normal(size=(600, 2))
    x = pd.DataFrame(noise + 10 * np.cos(np.arange(600) * np.pi / 6)[:, None], months)
    pipeline = jl.preprocess.fit("cycle", x[:400])
    side = "earlier" if shift == 1 else "later"
    with pytest.warns(jl.DataWarning, match=f"out of phase.* {abs(shift)} row.*({side}|earlier)"):
        pipeline.transform(x[500:524].shift(shift, freq="MS"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for first in range(400, 588, 12):  # a warmer and wilder climate is not out of phase
            pipeline.transform((x + 5 + noise)[first : first + 12])


@pytest.mark.parametrize(
    ("index", "first", "last", "rows"),
    [
        (pd.date_range("1990", periods=40, freq="ME"), "1991", 1991, range(12, 24)),
        (pd.date_range("1990", periods=40, freq="MS"), "1990-03", "1990-04-30", [2, 3]),
        (pd.date_range("1989-12", periods=40, freq="QS-DEC"), "1991", "1991", range(4, 8)),
        (pd.date_range("1990-02", periods=40, freq="QE-FEB"), "1991", "1991", range(4, 8)),
        (
            pd.date_range("1990", periods=60, freq="h", tz="Asia/Tokyo"),
            *["1990-01-02"] * 2,
            range(24, 48),
        ),
        (pd.date_range("1990-01-01 12:00", periods=70), "1990-02", "1990-02", range(31, 59)),
        (
            xr.date_range("0001", periods=70, calendar="360_day"),
            "0001-02",
            "0001-02-30",
            range(30, 60),
        ),
        (pd.Index(np.round(1990 + np.arange(40) / 12, 2)), "1991", "1991-06", range(12, 18)),
        (pd.Index(np.arange(1950, 1990), name="year"), 1961, "1963", [11, 12, 13]),
        (pd.Index(np.arange(40) * 0.1, name="t"), 0.3, 0.7, range(3, 8)),
        (pd.RangeIndex(5, 45), 7, 9, [2, 3, 4]),
    ],
)
def test_rows_between_two_times(index, first, last, rows):
    axis = as_series(pd.Series(1.0, index)).axis
    assert np.flatnonzero(axis.rows_between(first, last)).tolist() == list(rows)
