"""Dates, counters and flags are not fitted in silence, and measurements are left alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import jaxlim as jl
from jaxlim.data.bookkeeping import state_variables
from jaxlim.data.series import as_runs, as_series

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("1990-07", periods=120, freq="MS", name="time")
DAYS = pd.date_range("1990-07", periods=120, name="time")
NO_LEAP = xr.date_range("1990-07", periods=120, freq="MS", calendar="noleap", name="time")
TABLE = pd.DataFrame(RNG.normal(size=(120, 2)), MONTHS, ["p", "q"])
FLAGS = RNG.integers(0, 3, 120)


@pytest.mark.parametrize(
    ("times", "name", "values"),
    [
        (MONTHS, "month", MONTHS.month),
        (MONTHS, "m", MONTHS.month - 1),
        (MONTHS, "extra", MONTHS.year),
        (MONTHS, "extra", MONTHS.days_in_month),
        (MONTHS, "written", MONTHS.shift(1).strftime("%Y%m%d").astype(int)),
        (MONTHS, "written", (MONTHS.year - 1989) * 10_000 + MONTHS.month * 100 + 1),
        (MONTHS, "written", MONTHS.strftime("%Y%m").astype(int)),
        (MONTHS, "elapsed", (MONTHS - MONTHS[0]).days),
        (MONTHS, "decimal", np.round(1990.5 + np.arange(120) / 12, 2)),
        (MONTHS, "water_year", MONTHS.year + (MONTHS.month > 9)),
        (MONTHS, "datesec", np.zeros(120)),
        (NO_LEAP, "extra", MONTHS.month),
        (DAYS, "extra", DAYS.month),
        (DAYS, "extra", DAYS.day_of_week),
        (DAYS, "Unnamed: 0", np.arange(120)),
        (pd.RangeIndex(120), "extra", MONTHS.month),
    ],
)
def test_dates_and_counters_are_left_out(times, name, values):
    x = TABLE.set_axis(times).assign(**{name: np.asarray(values)})
    for form in x, x.to_xarray(), [x, x[:50]], x.drop(x.index[[5, 60]]):
        with pytest.warns(jl.DataWarning, match=f"Left out.*'{name}'"):
            runs = state_variables(as_runs(form))
        assert {run.layout.names for run in runs} == {("p", "q")}
        assert_array_equal(runs[0].values[:5], TABLE[:5])


def test_whole_numbers_on_a_models_calendar_are_variables():
    x = TABLE.assign(count=RNG.poisson(9, 120)).set_axis(NO_LEAP).to_xarray()
    assert state_variables(as_runs(x))[0].layout.names == ("p", "q", "count")


def test_a_counter_that_skips_the_absent_dates_is_left_out():
    x = TABLE.drop(MONTHS[30:50]).assign(row=np.arange(100))
    with pytest.warns(jl.DataWarning, match="'row' only counts"):
        assert state_variables(as_runs(x))[0].layout.names == ("p", "q")


def test_the_stamps_that_a_model_writes_for_each_row_are_left_out():
    stamps = {"start": MONTHS, "length": MONTHS - MONTHS[0], "written": np.full(120, b"01/02/20")}
    x = TABLE.to_xarray().assign({name: ("time", np.asarray(v)) for name, v in stamps.items()})
    with pytest.warns(jl.DataWarning, match="Left out.*'start', 'length', 'written'"):
        assert_array_equal(as_series(x).values, TABLE)


def test_flags():
    data = TABLE.to_xarray()
    named = data.assign(p=data.p.assign_attrs(ancillary_variables="a b"), a=data.q, b=data.q)
    assert as_series(named).layout.names == ("p", "q")
    for attrs in {"flag_values": [0, 1, 2]}, {"standard_name": "sea_level status_flag"}:
        with pytest.warns(jl.DataWarning, match="Left out.*'s' is marked as a flag"):
            (run,) = state_variables(as_runs(data.assign(s=("time", FLAGS, attrs))))
        assert run.layout.names == ("p", "q")
    for name in "p_qc", "QC", "quality_flag", "TEMP_FLAG":
        with pytest.warns(jl.DataWarning, match=f"Fitted.*'{name}' seems to be a quality flag"):
            state_variables(as_runs(TABLE.assign(**{name: FLAGS})))


def test_a_date_beside_a_field_is_not_the_first_eof():
    field = xr.DataArray(RNG.normal(size=(120, 5)), {"time": MONTHS, "lon": np.arange(5.0)})
    data = xr.Dataset({"warmth": field, "date": ("time", MONTHS.strftime("%Y%m%d").astype(int))})
    for form in data, data.chunk():
        with pytest.warns(jl.DataWarning, match="'date'"):
            pipeline = jl.preprocess.fit("eof=2", form)
        expected = jl.preprocess.fit("eof=2", field).transform(field)
        assert_array_equal(pipeline.transform(form).to_dataarray(), expected.T)


def test_dates_that_arithmetic_has_changed_are_still_dates():
    data = TABLE.assign(date=MONTHS.strftime("%Y%m%d").astype(int), month=MONTHS.month).to_xarray()
    sea = xr.DataArray([False, True], dims="lon")
    for form in (data - data.mean()) / data.std(), data.where(sea):
        with pytest.warns(jl.DataWarning, match="Left out.*'date'.*'month'"):
            (run,) = state_variables(as_runs(form))
        assert list(run.layout.columns_by_variable()) == ["p", "q"]


def test_a_bare_array_keeps_its_columns():
    with pytest.warns(jl.DataWarning, match="Fitted.*'x0' is a date"):
        (run,) = state_variables(as_runs(np.c_[MONTHS.month, TABLE]))
    assert run.values.shape == (120, 3)


def test_measurements_draw_no_warning():
    ice = xr.DataArray(RNG.random(120), dims="time", attrs={"flag_values": [251, 254]})
    columns = {
        "counts": RNG.poisson(3, 120),
        "cumulative": 20_000 + RNG.poisson(30, 120).cumsum(),
        "co2": 350 + 0.15 * np.arange(120) + 0.001 * np.arange(120) ** 2,
        "wet": RNG.random(120) > 0.7,
        "days": RNG.integers(0, 31, 120),
        "flag_pole": RNG.normal(size=120),
    }
    x = TABLE.assign(**columns).to_xarray().assign(ice=ice)
    assert len(state_variables(as_runs(x))[0].layout.names) == 9
