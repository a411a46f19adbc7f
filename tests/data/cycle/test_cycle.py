"""The place of each row in a cycle."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxlim as jl
from jaxlim.data.cycle import Cycle, Phases
from jaxlim.data.series import as_series
from jaxlim.data.time.averaging import inferred_averaging


def on(index, seed=0):
    values = np.random.default_rng(seed).normal(size=len(index))
    return as_series(pd.Series(values, index))


def undated(seed=0):
    return as_series(np.random.default_rng(seed).normal(size=(30, 2)), 0.5)


def pentads(day=3):
    days = pd.date_range(f"2001-01-0{day}", periods=73, freq="5D")
    return pd.DatetimeIndex([d.replace(year=year) for year in range(2003, 2006) for d in days])


JULY = pd.date_range("1999-07", periods=30, freq="MS")
MONTHLY = {
    "start": JULY,
    "middle": JULY + pd.Timedelta(days=14.5),
    "end": JULY + pd.offsets.MonthEnd(0),
    "360 days": xr.date_range("0001-07-01", periods=30, freq="MS", calendar="360_day"),
    "decimal": pd.Index(np.round(1999.5 + np.arange(30) / 12, 2)),
    "decimal middle": pd.Index(np.round(1999.5 + (np.arange(30) + 0.5) / 12, 3)),
}


@pytest.mark.parametrize("index", MONTHLY.values(), ids=MONTHLY)
def test_months_start_on_the_first(index):
    series = on(index)
    for period in "year", 12 * series.dt:
        season = Cycle.of(period, [series])
        assert season.length == 12
        assert season.turns(series).tolist() == [(6 + k) % 12 / 12 for k in range(30)]
        assert season.turns(on(index[8:9])) == [2 / 12]
        assert season.turns(on(JULY[3:]))[0] == 9 / 12
    assert season.name(2 / 12) == "March"
    assert Cycle.from_record(json.loads(json.dumps(season.to_record()))) == season
    assert inferred_averaging(series) == (series.dt, "calendar months are taken for means")


@pytest.mark.parametrize("freq", ["QS-DEC", "QE-FEB"])
def test_seasons_start_with_their_first_month(freq):
    series = on(pd.date_range("1999-12", periods=8, freq=freq))
    assert Cycle.of("year", [series]).turns(series)[:2] * 12 == pytest.approx([11, 2])


@pytest.mark.parametrize(
    ("calendar", "days"), [("standard", 366), ("noleap", 365), ("360_day", 360)]
)
def test_days_follow_their_calendar(calendar, days):
    series = on(xr.date_range("2000-01-01T12:00", periods=400, calendar=calendar))
    season = Cycle.of("year", [series])
    assert season.length == min(days, 365.25)
    assert season.turns(series)[: days + 1] == pytest.approx(np.arange(days + 1) % days / days)
    assert inferred_averaging(series)[0] == 0


def test_days_and_weeks_follow_the_local_clock():
    index = pd.date_range("2019-03-28 05:30", periods=200, freq="h", tz="Europe/London")
    day, week = (Cycle.of(period, [on(index)]) for period in (24, "week"))
    assert day.turns(on(index.tz_convert("UTC"))) * 24 == pytest.approx(index.hour)
    assert week.turns(on(index)) * 168 == pytest.approx(24 * index.day_of_week + index.hour)
    assert (day.name(14 / 24), week.name(25 / 168)) == ("14:00", "Tuesday 01:00")


@pytest.mark.parametrize("day", [1, 3, 5])
def test_pentads(day):
    series = on(pentads(day))
    season = Cycle.of("year", [series])
    assert season.turns(series) * 73 == pytest.approx(np.arange(219) % 73)
    assert season.turns(on(pentads(day)[150:160])) * 73 == pytest.approx(np.arange(4, 14))
    assert inferred_averaging(series) == (5, "pentads are taken for means")


def test_other_periods_count_from_january_or_from_the_first_row():
    assert Cycle.of(4, [on(JULY)]).turns(on(JULY[1:]))[:2].tolist() == [0.75, 0]
    days = pd.date_range("2001-03-05", periods=40)
    assert Cycle.of(10, [on(days)]).turns(on(days[13:]))[0] == 0.3


def test_the_phase_of_undated_data_is_never_guessed_silently():
    runs = [undated(0), undated(1)]
    season = Cycle.of(2, runs, [0.5, 1.5])
    assert hash(Cycle.from_record(json.loads(json.dumps(season.to_record())))) == hash(season)
    assert [season.turns(run)[0] for run in runs] == [0.25, 0.75]
    assert season.turns(undated(2), 1)[:3].tolist() == [0.5, 0.75, 0]
    assert season.turns(undated(2), training=True)[0] == 0
    with pytest.warns(jl.DataWarning, match="phase="):
        assert season.turns(undated(2))[0] == 0
    table = pd.DataFrame(runs[0].values)
    assert Cycle.of(4, [as_series(table, 1)], 1).turns(as_series(table[9:], 1))[0] == 0.5
    with pytest.raises(jl.InputError, match="phase="):
        Cycle.of("year", [on(JULY)]).turns(undated())


@pytest.mark.parametrize(
    ("period", "dated", "phase", "cause"),
    [
        ("year", False, None, "needs dates"),
        ("day", True, None, "at least 2"),
        (-3, True, None, "positive"),
        ("month", True, None, "'year', 'week'"),
        (12, True, 3, "have dates"),
        (12, False, [1, 2], "2 entries"),
        (12, False, "May", "one number"),
    ],
)
def test_a_period_that_does_not_suit(period, dated, phase, cause):
    with pytest.raises(jl.InputError, match=cause):
        Cycle.of(period, [on(JULY) if dated else undated()], phase)


def test_the_tail_of_a_table_is_known_by_its_values_and_not_by_its_row_numbers():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)))
    training = as_series(table[:400], 1)
    cycle = Cycle.from_record(json.loads(json.dumps(Cycle.of(12, [training]).to_record())))
    for own in table[:400].tail(1), table[390:420], table[401:], table[201:230].astype("f4"):
        assert cycle.turns(as_series(own, 1))[0] * 12 == pytest.approx(own.index[0] % 12)
    other = table[106:].reset_index(drop=True)
    for foreign in other.tail(24), other.tail(1), other[50:62], other[3:]:
        with pytest.warns(jl.DataWarning, match="phase="):
            cycle.turns(as_series(foreign, 1))
        with pytest.warns(jl.DataWarning, match="values differ"):
            jl.preprocess.fit("cycle=12", training).transform(foreign)


@pytest.mark.parametrize(("freq", "month"), [("ME", 1), ("BME", 1), ("QE", 3), ("MS", 0)])
def test_a_snapshot_at_the_end_of_a_month_starts_the_next(freq, month):
    index = pd.date_range("2000", periods=20, freq=freq)
    marked = xr.DataArray(np.ones(20), {"time": index}, attrs={"cell_methods": "time: point"})
    for cycle in Cycle.of("year", [on(index)], snapshots=True), Cycle.of(12, [as_series(marked)]):
        saved = Cycle.from_record(cycle.to_record())
        assert saved.turns(on(index))[0] * 12 == pytest.approx(month)
    for means in Cycle.of("year", [on(index)]), Cycle.of(12, [as_series(marked)], snapshots=False):
        assert means.turns(on(index))[0] == 0


def test_snapshots_in_the_middle_of_a_month_get_a_warning():
    with pytest.warns(jl.DataWarning, match="snapshots are stamped in the middle"):
        Cycle.of("year", [on(MONTHLY["middle"])], snapshots=True)


@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("start", ["2021-03-26", "2021-10-29"])
@pytest.mark.parametrize("freq", ["h", "30min", "3h"])
def test_a_lead_follows_the_local_clock(period, start, freq):
    series = on(pd.date_range(start, periods=200, freq=freq, tz="Europe/Berlin"))
    cycle = Cycle.of(period, [series])
    turns = cycle.turns(series)
    elsewhere = on(series.index.tz_convert("Asia/Tokyo"))
    for rows in 1, 24, 60:
        miss = cycle.ahead(turns, elsewhere, rows * series.dt)[:-rows] - turns[rows:]
        assert (miss + 0.5) % 1 == pytest.approx(0.5)


def test_parts_are_named_for_the_calendar():
    days = on(pd.date_range("2000-03-01", periods=800))
    for period, names in ("year", days.index.month_name()), ("week", days.index.day_name()):
        cycle = Cycle.of(period, [days])
        parts = Phases(cycle, cycle.turns(days)).parts(days.index)
        assert [parts.names[k] for k in parts.rows.argmax(axis=0)] == list(names)
