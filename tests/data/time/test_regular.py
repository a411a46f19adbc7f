import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from jaxlim.data.series import as_series
from jaxlim.errors import DataWarning, InputError, LimitError


def dates(freq, periods=60, start="2000-01-01", **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def cf_dates(freq, calendar, start="0001-01-01"):
    return xr.date_range(start, periods=60, freq=freq, calendar=calendar, use_cftime=True)


def middles(edges):
    return edges[:-1] + (edges[1:] - edges[:-1]) / 2


def on(index, dt=None):
    return as_series(pd.Series(np.arange(len(index), dtype=float), index), dt)


LONDON = {"tz": "Europe/London"}
EXACT = {
    "first": (dates("MS"), 1, "month"),
    "fifteenth": (dates("MS") + pd.Timedelta(days=14), 1, "month"),
    "middle": (middles(dates("MS")), 1, "month"),
    "end": (dates("ME"), 1, "month"),
    "zoned months": (dates("MS", **LONDON), 1, "month"),
    "seasons": (dates("QS-DEC"), 3, "month"),
    "quarter ends": (dates("QE"), 3, "month"),
    "years": (dates("YS"), 1, "year"),
    "year ends": (dates("YE"), 1, "year"),
    "30 days": (dates("30D"), 30, "day"),
    "weeks": (dates("W"), 7, "day"),
    "days": (dates("D"), 1, "day"),
    "local days": (dates("D", start="2019-03-01", **LONDON), 1, "day"),
    "UTC days": (dates("D", start="2019-03-01", tz="UTC").tz_convert("Europe/London"), 1, "day"),
    "spring": (dates("h", start="2019-03-30", **LONDON), 1, "hour"),
    "autumn": (dates("h", start="2019-10-26", **LONDON), 1, "hour"),
    "minutes": (dates("90min"), 90, "minute"),
    "durations": (pd.timedelta_range(0, periods=60, freq="10ms"), 0.01, "second"),
    "noleap": (cf_dates("MS", "noleap"), 1, "month"),
    "360 days": (cf_dates("ME", "360_day"), 1, "month"),
    "noleap days": (cf_dates("D", "noleap", "2000-02-01"), 1, "day"),
    "julian hours": (cf_dates("6h", "julian", "1900-02-25"), 6, "hour"),
    "numbers": (pd.Index(np.arange(60) * 0.25), 0.25, ""),
    "numbered years": (pd.Index(np.arange(1950, 2010), name="year"), 1, "year"),
}


@pytest.mark.parametrize(("index", "dt", "unit"), EXACT.values(), ids=EXACT)
def test_step_gaps_order_and_leads(index, dt, unit):
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(len(index)), [1, 13, 14, 30]))
    series = as_series(pd.Series(kept, index[kept]))
    assert (series.dt, series.time_unit) == (dt, unit)
    assert list(series.time.index) == list(index)
    assert np.array_equal(series.values[kept, 0], kept)
    assert np.isnan(series.values).sum() == 4
    assert list(on(index[:40]).time.shifted(14 * dt)) == list(index[14:54])
    between = series.time.shifted(dt / 2)[:-1]
    assert all(a < b < c for a, b, c in zip(index, between, index[1:], strict=False))


@pytest.mark.parametrize(
    ("index", "dt", "unit"),
    [
        (pd.period_range("2000", periods=30, freq="M"), 1, "month"),
        (pd.period_range("2000", periods=30, freq="Q"), 3, "month"),
        (dates("BMS"), 1, "month"),
        (dates("BME"), 1, "month"),
        (dates("MS", 3, "2001-07-01"), 1, "month"),
        (dates("YS", 500, "1700", unit="ns"), 1, "year"),
        (dates("D").strftime("%Y-%m-%d"), 1, "day"),
        (dates("h", start="2019-10-26", **LONDON).astype(str), 1, "hour"),
        (pd.Index(dates("D").date), 1, "day"),
        (dates("MS").strftime("%Y%m").astype(int), 1, "month"),
        (dates("D").strftime("%Y%m%d").astype(int), 1, "day"),
        (dates("h") + pd.to_timedelta(np.resize([0, 3, -2, 1], 60), "s"), 1, "hour"),
        (np.round(1979 + (np.arange(100) + 0.5) / 12, 2), 1 / 12, "year"),
        (np.float32(1979 + np.arange(100) / 12), 1 / 12, "year"),
        (np.round(dates("MS").year + (dates("MS").day_of_year - 1) / 365, 3), 1 / 12, "year"),
        (np.round(1979 + np.arange(2000) / 365.25, 3), 1 / 365.25, "year"),
        (np.round(1979.125 + np.arange(100) / 4, 1), 1 / 4, "year"),
        (np.round(np.arange(100) / 3, 3), 1 / 3, ""),
        (np.arange(50_000, dtype=np.float32) * np.float32(0.1), 0.1, ""),
        (1900 + np.arange(100) * 0.1, 0.1, ""),
    ],
)
def test_other_ways_to_write_times(index, dt, unit):
    series = on(pd.Index(index))
    assert (series.dt, series.time_unit, len(series.values)) == (dt, unit, len(index))


@given(st.sets(st.integers(1, 198), max_size=80), st.sampled_from(["MS", "ME", "D", "h"]))
def test_gaps_agree_with_reindexing(holes, freq):
    full = pd.Series(np.arange(200.0), dates(freq, 200))
    holed = full.drop(full.index[list(holes)])
    np.testing.assert_array_equal(as_series(holed[::-1]).values[:, 0], holed.reindex(full.index))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (dates("D").insert(5, pd.Timestamp("2000-01-03")), "2000-01-03 00:00:00 is a duplicate"),
        (dates("h", start="2019-10-26", **LONDON).tz_localize(None), "01:00:00.*tz_localize"),
        (dates("D").insert(5, pd.NaT), "Row 5 has no time"),
        (pd.Index([0, 1, np.inf]), "Row 2 has no time"),
        (dates("h").insert(5, pd.Timestamp("2000-01-01 04:30")), "irregular: 2000-01-01 04:30"),
        (dates("MS").delete(7).insert(7, pd.Timestamp("2000-08-12")), "irregular: 2000-08-12"),
        (pd.DatetimeIndex([dates("MS")[k : k + 3].mean() for k in range(0, 24, 3)]), "coarsen"),
        (dates("MS").insert(8, pd.Timestamp("2000-08-02")), "irregular: 2000-08-02"),
        (dates("MS").union(dates("MS") + pd.Timedelta(days=11)), "irregular"),
        (dates("s", 5000)[np.random.default_rng(0).random(5000) < 0.05], "irregular"),
        (pd.Index(np.random.default_rng(0).random(100).cumsum()), "irregular"),
        (pd.Index([0, 1, 2, 3.1, 4, 5, 6]), "irregular: 3.1"),
        (pd.Index(np.append(1979 + np.arange(99) / 12, 1987.28)), "irregular: 1987.28"),
        (dates("D").strftime("%d/%m/%Y"), "01/01/2000.*to_datetime"),
        (pd.MultiIndex.from_product([[1, 2], [1, 2]]), "several levels"),
    ],
)
def test_bad_times_are_named(index, message):
    with pytest.raises(InputError, match=message):
        on(index)


def test_a_stray_time_does_not_fill_the_memory():
    with pytest.raises(LimitError, match="1900-01-01"):
        on(dates("s").insert(0, pd.Timestamp("1900")))
    with pytest.warns(DataWarning, match="1990-01-01"):
        on(dates("D").insert(0, pd.Timestamp("1990")))


@pytest.mark.parametrize(
    ("freq", "dt", "unit"),
    [("MS", 1, "month"), ("MS", 1 / 12, "year"), ("h", 1 / 24, "day"), ("D", 0.3, "")],
)
def test_a_given_dt_wins(freq, dt, unit):
    series = on(dates(freq), dt)
    assert (series.dt, series.time_unit, series.time.unit) == (dt, unit, unit)
    assert list(series.time.shifted(3 * dt)) == list(dates(freq, 63)[3:])
