"""Dekads, pentads and other calendars whose steps are nearly even."""

import numpy as np
import pandas as pd
import pytest
from forms import ROWS, TABLE, starts_of
from numpy.testing import assert_allclose

import jaxlim as jl
from jaxlim.data.series import as_series
from jaxlim.preprocess import Cycle


@pytest.mark.parametrize(
    ("index", "per_year"),
    [
        (starts_of([0, 10, 20], 1), 36),
        (starts_of([0, 10, 20], 1)[1:] - pd.Timedelta(days=1), 36),
        (starts_of([4, 14, 24], 1), 36),
        (starts_of([0, 15], 1), 24),
        (starts_of(range(0, 30, 5), 1), 72),
        (starts_of(range(0, 365, 8), 12), 46),
        (starts_of(range(0, 365, 16), 12), 23),
        (starts_of(range(0, 365, 5), 12), 73),
    ],
)
def test_calendars_of_nearly_even_steps(index, per_year):
    x = pd.Series(np.arange(len(index)) % per_year, index, float)
    series = as_series(x.drop(index[[5, 40]]))
    assert series.dt == pytest.approx(365.25 / per_year, rel=1e-3) and series.time_unit == "day"
    assert (series.index == index).all()
    assert (as_series(x[:-3]).time.shifted(3 * series.dt) == index[3:]).all()
    assert_allclose(jl.preprocess.fit(Cycle(), x).transform(x[-6:-2]), 0, atol=1e-12)


def test_a_short_stretch_follows_the_calendar_of_the_fit():
    index = starts_of(range(0, 365, 8), 12)[:ROWS]
    fit = jl.fit_white(TABLE.set_axis(index))
    for rows in slice(89, 92), slice(91, 92):
        forecast = jl.forecast(fit, TABLE.set_axis(index)[rows], [fit.dt])
        assert forecast.mean.valid_time[-1, 0] == pd.Timestamp("2005-01-01")
