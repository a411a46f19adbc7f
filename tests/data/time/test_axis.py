import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxlim.data.series import Series, as_series
from jaxlim.data.time import TimeAxis

ROWS = 400
MONTHS = pd.date_range("1979-07", periods=ROWS, freq="MS")
INDEXES = {
    "month starts": MONTHS,
    "month ends": pd.date_range("1979-07", periods=ROWS, freq="ME"),
    "mid-months": MONTHS + (MONTHS.shift(1) - MONTHS) / 2,
    "years": pd.date_range("1700", periods=ROWS, freq="YS"),
    "local days": pd.date_range("2019-03-01", periods=ROWS, freq="D", tz="Europe/London"),
    "local hours": pd.date_range("2019-03-25", periods=ROWS, freq="h", tz="Europe/London"),
    "no leap days": xr.date_range("0001", periods=ROWS, calendar="noleap", use_cftime=True),
    "360 days": xr.date_range("0850", periods=ROWS, freq="MS", calendar="360_day", use_cftime=True),
    "durations": pd.timedelta_range("1s", periods=ROWS, freq="250ms"),
    "year numbers": pd.Index(np.arange(1500, 1500 + ROWS), name="year"),
    "numbers": pd.Index(3 + 0.25 * np.arange(ROWS), name="t"),
    "row numbers": pd.RangeIndex(7, 7 + ROWS),
}


@pytest.mark.parametrize("name", INDEXES)
def test_a_saved_axis_carries_the_times_on(name):
    index = INDEXES[name]
    series = as_series(pd.Series(np.arange(70.0), index[:70]))
    axis = TimeAxis.from_record(json.loads(json.dumps(series.axis.kept(70).to_record())))
    assert axis == series.axis
    for rows in 5, ROWS:
        blank = Series.blank(axis, rows, series.layout, True)
        assert list(blank.index) == list(index[:rows])
        assert (blank.dt, blank.time_unit) == (series.dt, series.time_unit)
    assert axis.samples(as_series(pd.Series(1.0, index[33:35]))).tolist() == [33, 34]


def test_the_two_records_of_format_2_are_read():
    clock = {"dt": 1.0, "kind": "months", "step": 1.0, "unit": "month", "origin": 12 * 1979 + 6}
    clock |= {"calendar": "standard", "zone": "", "landmarks": [[0, 0, 1.5]]}
    ends = INDEXES["month ends"]
    labels = {"kind": "M", "stamps": ends[:50].as_unit("us").asi8.tolist(), "name": "t"}
    timeline = {"clock": clock, "rows": 70, "lag": None, "months": [], **labels}
    later = as_series(pd.Series(1.0, MONTHS[9:11]))
    for record in clock, timeline:
        assert TimeAxis.from_record(record).samples(later).tolist() == [9, 10]
    assert list(TimeAxis.from_record(timeline).resized(ROWS).index) == list(ends)
