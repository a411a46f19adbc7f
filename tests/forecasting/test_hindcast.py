"""Hindcasts: what each fit may see, and what is kept of its forecasts."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import A2, Q2, relative, sample

import jaxlim as jl
from jaxlim import preprocess as pp

MONTHS = pd.date_range("1950-01", periods=500, freq="MS")
X = sample(A2, Q2, None, 0.3, 500) + np.array([20, -3])
FRAME = pd.DataFrame(X, MONTHS, ["sst", "depth"])
LEADS = [1, 4]


@cache
def usual():
    return jl.hindcast(FRAME, LEADS, first="1969-12", refit=120, fit=jl.fit_white)


def test_each_start_uses_the_latest_fit_to_the_past():
    h = usual()
    assert h.mean.dims == ("time", "lead", "variable")
    assert h.mean[:239].isnull().all()
    assert h.mean.valid_time[239, 1] == np.datetime64("1970-04-01")
    for last in 239, 359, 479:
        mean = X[: last + 1].mean(0)
        z = X[: last + 1] - mean
        G = (z[1:].T @ z[:-1] / last) @ np.linalg.inv(z.T @ z / len(z))
        rows = slice(last, last + 120)
        expected = (X[rows] - mean) @ np.linalg.matrix_power(G, 4).T + mean
        np.testing.assert_allclose(h.mean[rows, 1], expected)
    np.testing.assert_array_equal(h.observed[:, 1], FRAME.shift(-4))


def test_fits_that_run_side_by_side_are_those_made_in_turn():
    options = {"first": 299, "refit": 36}
    together = jl.hindcast(FRAME, LEADS, **options)
    in_turn = jl.hindcast(FRAME, LEADS, fit=lambda x, dt: jl.fit_lim(x, dt), **options)
    xr.testing.assert_equal(together.mean, in_turn.mean)
    past = FRAME[:480]
    np.testing.assert_allclose(
        together.std[479], jl.forecast(jl.fit_lim(past), past, LEADS).std[-1]
    )


def test_the_scores_are_those_of_xskillscore():
    xs = pytest.importorskip("xskillscore")
    h, scores = usual(), usual().skill()
    np.testing.assert_allclose(scores.rmse, xs.rmse(h.mean, h.observed, "time", skipna=True))
    np.testing.assert_allclose(scores.crps, xs.crps_gaussian(h.observed, h.mean, h.std, "time"))
    np.testing.assert_array_equal(scores.count[:, 0], [260, 257])


def test_climpred_gets_starts_leads_and_observations():
    forecasts, observed = usual().to_climpred()
    assert (forecasts.sst.dims, forecasts.lead.attrs["units"]) == (("init", "lead"), "months")
    np.testing.assert_array_equal(forecasts.depth, usual().mean[239:, :, 1])
    pd.testing.assert_frame_equal(
        observed.to_pandas(), FRAME[1:], check_names=False, check_freq=False
    )


def test_scores_by_start_month_and_for_chosen_starts():
    h = usual()
    squares = (h.mean - h.observed) ** 2
    by_month = squares.groupby("time.month").mean() ** 0.5
    np.testing.assert_allclose(h.skill(by_phase=True).rmse, by_month.transpose("month", ...))
    strong = h.signal_to_noise > 0.4
    for starts, mask in [
        (strong, strong),
        (strong.values, strong),
        (strong.sel(lead=1, variable="sst"), strong.sel(lead=1, variable="sst", drop=True)),
        (FRAME.sst[::-1] > 20, FRAME.sst.rename_axis("time").to_xarray() > 20),
        (MONTHS.month == 3, h.mean.time.dt.month == 3),
        (slice("1980", "1984"), h.mean.time.dt.year.isin(range(1980, 1985))),
    ]:
        expected = squares.where(mask).mean("time") ** 0.5
        np.testing.assert_allclose(h.skill(starts=starts).rmse, expected)


@pytest.mark.parametrize(
    "steps",
    [
        [pp.Cycle(), pp.Trend(), pp.ZScore(), pp.EOF(1)],
        [pp.Cycle(sliding=120), pp.Trend()],
        [pp.Cycle(base=("1951", "1960"))],
        [pp.RunningMean(3, centred=False)],
        [pp.LowPass(4, centred=False)],
    ],
    ids=["baselines", "sliding", "base", "mean", "low-pass"],
)
@pytest.mark.filterwarnings("ignore::jaxlim.JaxlimWarning")
def test_later_data_change_no_hindcast(steps):
    changed = FRAME.copy()
    changed.iloc[360:] = 1.2 * (X[:140] - [20, -3]) + X[359]
    changed.iloc[400] = np.nan
    options = {"first": 239, "refit": 120, "fit": jl.fit_white, "preprocess": steps}
    before, after = (jl.hindcast(x, LEADS, **options) for x in (FRAME, changed))
    assert before.mean[239:].notnull().all()
    xr.testing.assert_allclose(before.mean[:360], after.mean[:360], rtol=1e-12)
    xr.testing.assert_allclose(before.std[:360], after.std[:360], rtol=1e-12)
    assert (before.mean[360] != after.mean[360]).all()


def test_a_centred_filter_is_warned_of():
    with pytest.warns(jl.DataWarning, match="later samples"):
        jl.hindcast(FRAME, LEADS, fit=jl.fit_white, preprocess=[pp.RunningMean(3)])


def test_cross_validation_learns_nothing_from_the_test_block():
    t = np.arange(500)
    x, errors = X + t[:, None] * [0.002, 0], []
    for test, train in (t[:250], t[250:]), (t[250:], t[:250]):
        z = x - np.polynomial.polynomial.polyval(t, np.polyfit(train, x[train], 1)[::-1]).T
        G = (z[train[1:]].T @ z[train[:-1]] / 249) @ np.linalg.inv(z[train].T @ z[train] / 250)
        errors.append(z[test[4:]] - z[test[:-4]] @ np.linalg.matrix_power(G, 4).T)
    options = {"dt": 1, "folds": 2, "fit": jl.fit_white, "preprocess": [pp.Trend()]}
    found = jl.cross_validate(x, LEADS, **options)
    np.testing.assert_array_equal(found.count[1], [492, 492])
    assert relative(found.rmse[1], np.sqrt(np.mean(np.vstack(errors) ** 2, 0))) < 1e-10
    assert np.isnan(jl.hindcast(x, LEADS, **options).mean[246:250, 1]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": 2}, "3 rows up to 1950-03 failed.*too early"),
        ({"first": "1949-06"}, "too early. The data run from 1950-01"),
        ({"first": "2100"}, "no later row"),
        ({"first": 500}, "only 500"),
        ({"first": "spring"}, "no time of these data"),
        ({"refit": 2.5}, "refit = 2.5 is not a multiple"),
        ({"first": 300, "folds": 3}, "cannot be combined"),
        ({"folds": 300}, "too few for 300 folds"),
        ({"method": "lags"}, r"fit_white has no option 'method'\. It takes lag"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(jl.InputError, match=message):
        jl.hindcast(FRAME, LEADS, fit=jl.fit_white, **options)


def test_bad_starts_name_their_cause():
    for starts, message in [
        (np.ones(7, bool), "each of the 500 times"),
        ([3, 4], "must be booleans"),
        (np.zeros(500, bool), "picks no forecast"),
    ]:
        with pytest.raises(jl.InputError, match=message):
            usual().skill(starts=starts)
