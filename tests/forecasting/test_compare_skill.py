"""The paired test of skill: its size, its power, and which forecasts it pairs."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from support import A2, Q2, sample

import jaxlim as jl
from jaxlim.forecasting.paired_test import paired_test

MONTHS = pd.date_range("1950-01", periods=500, freq="MS")
FRAME = pd.DataFrame(sample(A2, Q2, None, 0.3, 500), MONTHS, ["sst", "depth"])
LEADS = [1, 4]


@cache
def usual(first=239):
    return jl.hindcast(FRAME, LEADS, first=first, fit=jl.fit_white)


def red_noise(rng, persistence, rows):
    white = rng.normal(size=(rows + 200, 1000))
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], white, axis=0)[200:]


@pytest.mark.parametrize("persistence", [0.3, 0.8, 0.95])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_equal_skill_at_lead_6_is_rejected_as_often_as_the_level_says(persistence, missing):
    rng = np.random.default_rng(0)
    x = red_noise(rng, persistence, 406)
    error = x[6:] - persistence**6 * x[:-6]
    ours, theirs = (error + 0.4 * red_noise(rng, persistence, 400) for _ in range(2))
    differences = np.where(rng.random((400, 1)) < missing, np.nan, ours**2 - theirs**2)
    found = paired_test(differences, 6)
    assert 0.025 < (found.p_value < 0.05).mean() < 0.075
    np.testing.assert_array_equal(found.p_value < 0.05, (found.lower > 0) | (found.upper < 0))


def test_the_interval_is_as_wide_as_the_long_run_variance_says():
    found = paired_test(red_noise(np.random.default_rng(1), 0.6, 2000), 1, level=0.6827)
    exact = np.sqrt((1 + 0.6) / (1 - 0.6) / 2000)
    assert (found.upper - found.mean).mean() == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("baseline", ["persistence", "climatology"])
def test_differences_from_a_baseline_are_those_of_the_scores(baseline):
    scores = usual().skill()
    theirs = getattr(scores, baseline)
    found = jl.compare_skill(usual(), baseline)
    np.testing.assert_allclose(found.difference, scores.crps - theirs.crps)
    np.testing.assert_allclose(found.reference, theirs.crps)
    assert (found.upper[0] < 0).all()
    assert f"{found.difference[0, 1]:#.3g}" in repr(found)
    found = jl.compare_skill(usual(), baseline, score="mse")
    np.testing.assert_allclose(found.difference, scores.rmse**2 - theirs.rmse**2)


def test_two_hindcasts_are_paired_by_date_and_name():
    other = jl.hindcast(FRAME.iloc[100:, ::-1], LEADS[::-1], first=199, fit=jl.fit_white)
    found = jl.compare_skill(usual(), other)
    ours = usual().skill(starts=slice(MONTHS[299], None))
    np.testing.assert_allclose(found.difference, ours.crps - other.skill().crps)
    np.testing.assert_array_equal(found.count, ours.count)
    np.testing.assert_array_equal(jl.compare_skill(usual(), usual()).p_value, 1)


def test_stored_forecasts_in_any_form():
    h, stored = usual(), usual(299).mean + 0.1
    expected = ((h.mean - h.observed) ** 2 - (stored - h.observed) ** 2).mean("time")
    dataset = stored.drop_vars("units").to_dataset("variable").rename(time="init")
    for other in stored, stored.values, stored[::-1].T, dataset.isel(init=slice(299, None)):
        np.testing.assert_allclose(jl.compare_skill(h, other, score="mse").difference, expected)
    one = jl.compare_skill(h, dataset.depth.sel(lead=4), score="mse").difference
    np.testing.assert_allclose(one, [[np.nan, np.nan], [np.nan, expected[1, 1]]])


def test_stored_forecasts_under_other_stamps_longitudes_and_units():
    grid = {"time": MONTHS, "lon": [120.0, 240.0]}
    maps = xr.DataArray(FRAME.values, grid, name="sst", attrs={"units": "degC"})
    h = jl.hindcast(maps, LEADS, first=239, fit=jl.fit_white)
    stored = (h.mean + 0.1).drop_vars("valid_time")
    expected = jl.compare_skill(h, stored, score="mse").difference
    for other in [
        stored.assign_coords(lon=[120.0, -120.0]).sortby("lon"),
        stored.assign_coords(time=MONTHS + pd.offsets.MonthEnd())[200:],
        stored.convert_calendar("noleap"),
    ]:
        np.testing.assert_allclose(jl.compare_skill(h, other, score="mse").difference, expected)

    kelvin = (stored + 273.15).assign_attrs(units="K")
    with pytest.raises(jl.InputError, match="in 'K', but the forecasts are in 'degC'"):
        jl.compare_skill(h, kelvin, score="mse")
    with pytest.warns(jl.DataWarning, match="threshold is in 'K'"):
        h.exceedance(kelvin.isel(time=-1, lead=0, drop=True))

    table = FRAME.copy()
    table.attrs["units"] = {"sst": "degC", "depth": "m"}
    h = jl.hindcast(table, LEADS, first=239, fit=jl.fit_white)
    stored = h.mean.drop_vars("units").to_dataset("variable")
    stored.depth.attrs["units"] = "m"
    assert not jl.compare_skill(h, stored, score="mse").difference.any()
    stored.depth.attrs["units"] = "cm"
    for other in stored, stored.depth:
        with pytest.raises(jl.InputError, match="in 'cm', but the forecasts are in 'm'"):
            jl.compare_skill(h, other, score="mse")


def test_what_cannot_be_compared_is_named():
    h = usual()
    later = FRAME.set_axis(MONTHS + pd.DateOffset(years=100))
    early = h.mean.copy(data=np.where(np.isnan(h.mean), 0, np.nan))
    in_days = h.mean.assign_coords(lead=("lead", [1, 4], {"units": "days"}))
    for other, score, message in [
        (jl.hindcast(later, LEADS, fit=jl.fit_white), "crps", "share no dates"),
        (jl.hindcast(2 * FRAME, LEADS, fit=jl.fit_white), "crps", "different values"),
        (early, "mse", "no date from which both"),
        (h.mean, "crps", "score='mse'"),
        (h.mean.values[1:], "mse", r"shape \(499, 2, 2\)"),
        (h.mean.expand_dims(member=3), "mse", "mean over any members"),
        (h.mean.isel(variable=0, drop=True), "mse", "do not say which"),
        (jl.forecast(jl.fit_white(FRAME), FRAME, LEADS), "mse", r"Pass its \.mean"),
        (in_days, "mse", "unit 'month'"),
        ("damped", "mse", "other must be one of"),
    ]:
        with pytest.raises(jl.InputError, match=message):
            jl.compare_skill(h, other, score=score)
    with pytest.warns(jl.DataWarning, match="only 5 starts"):
        assert jl.compare_skill(h, "persistence", starts=slice(300, 305)).p_value.isnull().all()
