import jax
import numpy as np
import pandas as pd
import pytest
from support import A2, Q2, sample

import jaxlim as jl

X = sample(A2, Q2, None, 0.3, 600)
FRAME = pd.DataFrame(X, pd.date_range("1900-07", periods=600, freq="MS"), ["sst", "depth"])
MODEL = jl.WhiteLIM(0.3 * A2, 0.3 * Q2)


def rmse_by(model, frame, groups, lead=2):
    errors = frame.shift(-lead) - np.asarray(jl.forecast(model, frame, [1, lead]).mean[:, 1])
    return np.sqrt((errors**2).groupby(groups).mean()).to_numpy()


def test_scores_by_start_month_are_those_of_each_months_forecasts():
    found = jl.skill(MODEL, FRAME, [1, 2], by_phase=True)
    assert found.rmse.dims == found.persistence.crps.dims == ("phase", "lead", "variable")
    assert found.phases[2] == found.rmse.phase[2] == "March"
    np.testing.assert_allclose(found.rmse[:, 1], rmse_by(MODEL, FRAME, FRAME.index.month))
    np.testing.assert_array_equal(found.count.sum("phase"), jl.skill(MODEL, FRAME, [1, 2]).count)
    assert "December" in repr(found)
    undated = jl.skill(MODEL, X, [1, 2], dt=1, by_phase=12, phase=6)
    np.testing.assert_allclose(undated.rmse, found.rmse)
    traced = jax.jit(lambda x: jl.skill(MODEL, x, [1, 2], dt=1, by_phase=12, phase=6).rmse)(X)
    np.testing.assert_allclose(traced, found.rmse)


@pytest.mark.parametrize(
    ("step", "cycle", "part", "second"),
    [
        ("D", True, "month", "February"),
        ("D", "week", "day_of_week", "Tuesday"),
        ("h", "day", "hour", "01:00"),
        ("QS-DEC", "year", "month", "June"),
    ],
)
def test_the_parts_follow_the_calendar(step, cycle, part, second):
    frame = FRAME.set_axis(pd.date_range("1903-12-01", periods=600, freq=step))
    dt = 3 if step == "QS-DEC" else 1
    found = jl.skill(MODEL, frame, [dt, 2 * dt], by_phase=cycle)
    assert found.phases[1] == second
    counts = frame[:-2].groupby(getattr(frame.index[:-2], part)).count()
    np.testing.assert_array_equal(found.count[:, 1], counts)


def test_a_periodic_fit_is_scored_against_its_seasonal_climatology():
    angle = 2 * np.pi * FRAME.index.month.to_numpy()[:, None] / 12
    frame = FRAME * np.exp(0.5 * np.cos(angle)) + 10 * np.sin(angle)
    options = {"period": "year", "smoothing": 1, "repair": True}
    found = jl.cross_validate(frame, [1, 2], folds=2, fit=jl.fit_white, by_phase=True, **options)
    spread = frame.groupby(frame.index.month).std().to_numpy()
    np.testing.assert_allclose(found.climatology.rmse[:, 1], np.roll(spread, -2, 0), rtol=0.2)


@pytest.mark.parametrize(
    ("by_phase", "cause"),
    [(True, "needs dates"), ("month", "must be True"), (-1, "must be True"), (1, "at least 2")],
)
def test_a_cycle_that_cannot_be_placed_is_refused(by_phase, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.skill(MODEL, X, [1, 2], dt=1, by_phase=by_phase)
