import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
import xarray as xr
from scipy.integrate import quad
from scipy.stats import norm
from support import A2, Q2, near, sample, true_correlation

import jaxlim as jl
from jaxlim import preprocess as pp

KEY = jax.random.key(0)
MODEL = jl.ColoredLIM(A2, Q2, 0.5)
X = sample(A2, Q2, dt=0.2, count=40_000)
LEADS = [1.0, 0.07, 0.2]
MONTHS = pd.date_range("1900-01", periods=600, freq="MS")
FRAME = pd.DataFrame(sample(A2, Q2, None, 0.3, 600) + np.array([20, -3]), MONTHS, ["sst", "depth"])
FRAME.attrs["units"] = {"sst": "°C", "depth": "m"}


def conditional(x, times, target):
    """The law at time `target` given the finite entries of x, by one Gaussian conditioning."""

    def K(s):
        found = true_correlation(A2, Q2, 0.5, [abs(s)])[0]
        return found if s >= 0 else found.T

    seen = np.isfinite(x).ravel()
    past = np.block([[K(s - t) for t in times] for s in times])[np.ix_(seen, seen)]
    cross = np.hstack([K(target - t) for t in times])[:, seen]
    gain = np.linalg.solve(past, cross.T).T
    return gain @ x.ravel()[seen], K(0) - gain @ cross.T


@pytest.mark.parametrize("start", ["history", "state"])
def test_forecasts_are_gaussian_conditioning_gaps_included(start):
    x, times = X[:7].copy(), 0.2 * np.arange(7)
    x[2], x[4, 0] = np.nan, np.nan
    found = jl.forecast(MODEL, x, LEADS, start, dt=0.2)
    covariances = found.covariance
    for t in range(7):
        given = slice(0 if start == "history" else t, t + 1)
        for k, lead in enumerate(LEADS):
            mean, covariance = conditional(x[given], times[given], times[t] + lead)
            np.testing.assert_allclose(found.mean[t, k], mean, atol=1e-9)
            np.testing.assert_allclose(covariances[t, k], covariance, atol=1e-9)
            np.testing.assert_allclose(found.std[t, k] ** 2, np.diag(covariance), atol=1e-9)

    paths = np.asarray(
        jl.forecast_ensemble(MODEL, x, LEADS, KEY, members=20_000, start=start, dt=0.2)
    )
    std = np.asarray(found.std)
    assert (np.abs(paths.mean(0) - found.mean) < 0.03 * std).all()
    np.testing.assert_allclose(paths.std(0), std, rtol=0.025)
    assert np.corrcoef(paths[:, -1, 1, 0], paths[:, -1, 2, 0])[0, 1] > 0.7  # one path, two leads


def test_a_white_forecast_is_the_propagator():
    fit = jl.fit_white(FRAME.to_numpy(), 1)
    found, mean = jl.forecast(fit, FRAME.to_numpy(), [0, 2.5]), np.asarray(fit.mean)
    G = sl.expm(2.5 * np.asarray(fit.model.A))
    np.testing.assert_allclose(found.mean[:, 0], FRAME)
    np.testing.assert_allclose(found.mean[:, 1], (FRAME.to_numpy() - mean) @ G.T + mean)
    np.testing.assert_array_equal(found.std[:, 0], 0)


@pytest.mark.parametrize("start", ["history", "state"])
def test_the_true_model_is_calibrated(start):
    ratio = jl.calibration_ratio(MODEL, X, [0.2, 0.6, 2.0, 6.0], start, dt=0.2)
    np.testing.assert_allclose(ratio, 1, atol=0.05)


def test_scores_by_their_definitions():
    x = X[:7].copy()
    x[2] = np.nan
    found = jl.skill(MODEL, x, [0.4], dt=0.2)
    forecast, used = jl.forecast(MODEL, x, [0.4], dt=0.2), np.array([1, 3, 4])
    mean, std = (np.asarray(a)[used, 0, 0] for a in (forecast.mean, forecast.std))
    start, outcome = x[used, 0], x[used + 2, 0]

    def crps(mean, std, y):
        below = quad(lambda v: norm.cdf(v, mean, std) ** 2, -30, y)[0]
        return below + quad(lambda v: norm.sf(v, mean, std) ** 2, y, 30)[0]

    spread = np.sqrt(MODEL.covariance()[0, 0])
    for ours, expected in [
        (found.count, 3),
        (found.rmse, np.sqrt(np.mean((mean - outcome) ** 2))),
        (found.correlation, mean @ outcome / np.linalg.norm(mean) / np.linalg.norm(outcome)),
        (found.calibration_ratio, np.mean(((mean - outcome) / std) ** 2)),
        (found.crps, np.mean(list(map(crps, mean, std, outcome)))),
        (found.persistence.crps, np.abs(start - outcome).mean()),
        (found.climatology.rmse, np.sqrt(np.mean(outcome**2))),
        (found.climatology.crps, np.mean([crps(0, spread, y) for y in outcome])),
    ]:
        assert ours[0, 0] == near(expected, rel=1e-6)


def test_labels_carry_through_and_columns_match_by_name():
    fit = jl.fit_white(FRAME)
    found = jl.forecast(fit, FRAME[["depth", "sst"]].iloc[::-1], [3, 1])
    np.testing.assert_allclose(found.mean, jl.forecast(fit, FRAME.to_numpy(), [3, 1]).mean)
    last = found.mean.sel(variable="sst", lead=3).isel(time=-1)
    assert (last.valid_time, last.units) == (np.datetime64("1950-03-01"), "°C")
    assert found.std.lead.attrs["units"] == "month"
    scores = jl.skill(fit, FRAME, [1, 2])
    assert scores.rmse.dims == scores.persistence.rmse.dims == ("lead", "variable")
    assert f"{scores.crps.sel(lead=2, variable='depth'):.3f}" in repr(scores)
    assert jl.modes(fit).patterns.dims == ("variable", "mode")


def test_a_grid_is_forecast_through_its_eofs_in_its_own_units():
    patterns = np.random.default_rng(0).normal(size=(2, 3, 4))
    patterns[:, 1, 2] = np.nan
    anomalies = FRAME.to_numpy() - FRAME.groupby(MONTHS.month).transform("mean").to_numpy()
    cycle = 280 + 5 * np.cos(np.arange(603) * np.pi / 6)[:, None, None]
    field = xr.DataArray(
        np.tensordot(anomalies, patterns, 1) + cycle[:600],
        {"time": MONTHS, "lat": [0, 30, 60], "lon": np.arange(4)},
        name="t",
    )
    fit, plain = jl.fit_white(field, preprocess=[pp.Cycle(), pp.EOF(2)]), jl.fit_white(anomalies, 1)
    found, expected = jl.forecast(fit, field, [3]), jl.forecast(plain, anomalies, [3])
    assert found.mean.dims == ("time", "lead", "lat", "lon")
    np.testing.assert_allclose(
        found.mean[:, 0], np.tensordot(expected.mean[:, 0], patterns, 1) + cycle[3:]
    )
    variance = np.einsum("iab,ij,jab->ab", patterns, expected.covariance[0, 0], patterns)
    np.testing.assert_allclose(found.std[0, 0] ** 2, variance)
    ratio = jl.modes(fit).patterns[..., 0] / np.tensordot(
        plain.model.modes().patterns[:, 0], patterns, 1
    )
    assert np.isnan(ratio[1, 2])
    np.testing.assert_allclose(ratio.values[0], ratio.values[2])
    assert jl.forecast(fit, field, [3], original=False).mean.shape == (600, 1, 2)


def test_forecasts_stay_calibrated_when_eofs_are_discarded():
    rng = np.random.default_rng(0)
    signal = sample(A2, Q2, None, 0.1, 6000) @ rng.normal(size=(2, 30))
    x = (signal / signal.std(0) + 0.4 * rng.normal(size=signal.shape)) * np.arange(1, 31)
    fit = jl.fit_white(x, 1, preprocess=[pp.ZScore(), pp.EOF(2)])
    np.testing.assert_allclose(jl.calibration_ratio(fit, x, [1]), 1, atol=0.03)
    found, paths = (
        jl.forecast(fit, x[:1], [1]),
        jl.forecast_ensemble(fit, x[:1], [1], KEY, members=9000),
    )
    np.testing.assert_allclose(paths.std(0), found.std, rtol=0.03)
    np.testing.assert_allclose(np.diag(found.covariance[0, 0]), found.std[0, 0] ** 2)


def test_bad_forecast_requests_are_refused():
    fit, other_units = jl.fit_white(FRAME), FRAME.copy()
    other_units.attrs["units"] = {"sst": "K"}
    for call, message in [
        (lambda: jl.forecast(fit, FRAME, [-1]), "not negative"),
        (lambda: jl.forecast(fit, FRAME, [np.nan]), "finite"),
        (lambda: jl.forecast(fit, FRAME, []), "flat list"),
        (lambda: jl.forecast(fit, FRAME, [1], "past"), "start must be"),
        (lambda: jl.forecast(fit, FRAME[["sst"]], [1]), "no column 'depth'"),
        (lambda: jl.forecast(fit, FRAME.iloc[::3], [1]), "step of 3"),
        (lambda: jl.forecast(fit, other_units, [1]), "'sst' is in 'K'"),
        (lambda: jl.forecast(fit, FRAME * [np.inf, 1], [1]), "'sst' holds infinity"),
        (lambda: jl.forecast(MODEL, X, [1]), "dt"),
        (lambda: jl.skill(fit, FRAME, [1.5]), "not a multiple"),
        (lambda: jl.skill(fit, FRAME, [600]), "past the end"),
        (lambda: jl.forecast_ensemble(fit, FRAME, [1], KEY, members=10**7), "past the limit"),
    ]:
        with pytest.raises(jl.InputError, match=message):
            call()


def test_names_stay_with_their_values():
    x = FRAME.to_numpy()
    fit, scaled = jl.fit_white(x, 1), jl.fit_white(x, 1, preprocess=[pp.ZScore()])
    expected = jl.forecast(fit, x, [1]).mean[..., 0]
    swapped = pd.DataFrame(x, columns=["x0", "x1"])[["x1", "x0"]].assign(z=0)
    np.testing.assert_allclose(jl.forecast(fit, swapped, [1]).mean.sel(variable="x0"), expected)
    np.testing.assert_allclose(jl.forecast(scaled, FRAME, [1]).mean.sel(variable="sst"), expected)

    fit, growth = jl.fit_white(FRAME), jl.optimal_growth(fit, 2, norm=[1, 9]).growth
    for weights in {"depth": 9, "sst": 1}, pd.Series({"depth": 9, "sst": 1}):
        np.testing.assert_allclose(jl.optimal_growth(fit, 2, norm=weights).growth, growth)
    with pytest.raises(jl.InputError, match="labelled 'a', 'b'"):
        jl.optimal_growth(fit, 2, norm={"a": 1, "b": 1})
    A = pd.DataFrame(A2, ["a", "b"], ["a", "b"])
    given = jl.fit_colored(
        pd.DataFrame(X[:4000], columns=["a", "b"])[["b", "a"]], 0.2, A=A, method="lags"
    )
    np.testing.assert_array_equal(given.model.A, A2[::-1, ::-1])


def test_leads_select_exactly_and_decimal_years_are_months():
    fit = jl.fit_white(FRAME.astype(np.float32), 1 / 12)
    dated = jl.forecast(fit, FRAME, [1 / 12]).mean.sel(lead=1 / 12)
    decimal = jl.forecast(fit, FRAME.set_axis(1900 + np.arange(600) / 12), [1 / 12])
    np.testing.assert_allclose(decimal.mean[:, 0], dated)


def test_doubtful_starting_data():
    x = FRAME.to_numpy()
    with pytest.raises(jl.InputError, match="no times"):
        jl.forecast(jl.fit_white(FRAME, preprocess=[pp.Cycle()]), x[-5:], [1])
    with pytest.warns(jl.DataWarning, match="row 0"):
        jl.forecast(jl.fit_white(x, 1, preprocess=[pp.Trend()]), x[-5:], [1])
    with pytest.warns(jl.DataWarning, match="'sst' is -999 in row 599"):
        jl.forecast(jl.fit_white(FRAME), np.vstack([x[1:], [-999, 0]]), [1])
    with pytest.raises(jl.InputError, match="nothing to start from"):
        jl.forecast(jl.fit_white(FRAME, preprocess=["causal-mean=3"]), FRAME[-1:], [1])
    with pytest.raises(jl.InputError, match="rows of one length"):
        jl.forecast(MODEL, x, [[1, 2], [3]], dt=1)


@pytest.mark.parametrize("steps", [None, [pp.Cycle(), pp.Trend()]])
def test_one_state_is_one_row_whatever_its_form(steps):
    fit, dataset = jl.fit_white(FRAME, preprocess=steps), FRAME.rename_axis("time").to_xarray()
    expected = jl.forecast(fit, FRAME, [1, 2.5]).mean[[-7]]
    for state in (
        FRAME.iloc[[-7]],
        FRAME.iloc[-7],
        FRAME.iloc[-7, ::-1],
        FRAME.reset_index().iloc[-7],
        dataset.isel(time=-7),
        dataset.to_dataarray().isel(time=-7),
    ):
        found = jl.forecast(fit, state, [1, 2.5]).mean
        np.testing.assert_allclose(found, expected)
        np.testing.assert_array_equal(found.valid_time, expected.valid_time)


def test_one_state_as_a_vector():
    expected = jl.forecast(MODEL, X[:3], LEADS, "state", dt=0.2).mean[-1:]
    for state in X[2], X[2].tolist():
        np.testing.assert_allclose(jl.forecast(MODEL, state, LEADS, dt=0.2).mean, expected)
    traced = jax.jit(lambda state: jl.forecast(MODEL, state, LEADS, dt=0.2).mean)
    np.testing.assert_allclose(traced(X[2]), expected)


@pytest.mark.parametrize(("freq", "zone"), [("D", "Europe/London"), ("6h", None), ("QE", None)])
def test_one_row_takes_its_valid_times_from_the_fit(freq, zone):
    frame = FRAME.set_axis(pd.date_range("2001-03-01", periods=600, freq=freq, tz=zone))
    fit = jl.fit_white(frame, 0.5)
    found = jl.forecast(fit, frame.iloc[20], [0.5, 5]).mean.valid_time.values[0]
    assert list(map(pd.Timestamp, found)) == list(frame.index[[21, 30]])


def test_options_that_cannot_be_passed_on_are_named():
    with pytest.raises(jl.InputError, match=r"fit_white has no option 'method'\. It takes lag"):
        jl.cross_validate(FRAME, [1], fit=jl.fit_white, method="lags")
    with pytest.raises(jl.InputError, match="method='auto' has no option 'lag'"):
        jl.monte_carlo(MODEL, KEY, dt=1, duration=100, members=2, lag=2)


# Rows that are misplaced are also out of phase, and keep their cycle.
@pytest.mark.filterwarnings("ignore:These data seem out of phase", "ignore:.*has a cycle of 12")
@pytest.mark.filterwarnings("ignore:These data seem out of phase")  # as some of them are
def test_without_dates_a_cycle_follows_the_row_numbers_or_warns():
    dated = FRAME + 5 * np.cos(np.pi * np.arange(600) / 6)[:, None]
    rows, steps = dated.reset_index(drop=True), [pp.Cycle(12), pp.Trend()]
    fits = [jl.fit_white(x[5:186], 1, preprocess=steps) for x in (dated, rows, rows.to_numpy())]
    expected = jl.forecast(fits[0], dated[186:], [3]).mean
    np.testing.assert_allclose(jl.forecast(fits[1], rows[186:], [3]).mean, expected)
    np.testing.assert_allclose(jl.forecast(fits[1], rows.iloc[-1], [3]).mean, expected[-1:])
    np.testing.assert_allclose(jl.forecast(fits[2], dated[5:], [3]).mean[181:], expected)
    runs = [jl.fit_white([x[:186], x[186:]], 1, preprocess=steps).model.A for x in (dated, rows)]
    np.testing.assert_allclose(*runs)
    for call in (
        lambda: jl.forecast(fits[2], dated[-30:], [1]),
        lambda: jl.forecast(fits[2], rows.to_numpy()[186:], [1]),
        lambda: jl.forecast(fits[1], rows[186:].to_numpy(), [1]),
        lambda: jl.forecast(fits[1], rows[186:].reset_index(drop=True), [1]),
        lambda: jl.fit_white(np.split(rows.to_numpy(), [186]), 1, preprocess=steps),
        lambda: fits[0].preprocessing.transform(rows.to_numpy()),
    ):
        with pytest.warns(jl.DataWarning, match="row 0"):
            call()


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_smoothed_forecast_is_scored_against_the_smoothed_series(place):
    steps, smooth = [pp.ZScore(), pp.EOF(2)], FRAME.rolling(3).mean()
    steps.insert(place, pp.RunningMean(3, centred=False))
    found = jl.skill(jl.fit_white(FRAME, preprocess=steps), FRAME, [1, 4])
    expected = jl.skill(jl.fit_white(smooth), smooth, [1, 4])
    for name in ("rmse", "crps", "calibration_ratio", "count"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=2e-3)
    np.testing.assert_allclose(found.persistence.rmse, expected.persistence.rmse)


def test_the_table_of_scores_keeps_small_values_and_several_fields():
    x = 1e-6 * FRAME.to_numpy()
    found = jl.skill(jl.fit_white(x, 1), x, [1])
    assert f"{found.rmse[0, 1]:.2e}" in repr(found)
    fields = xr.Dataset({"u": (("time", "y"), x[:, :1]), "v": (("time", "y"), x[:, 1:])})
    assert f"{found.rmse[0, 1]:.2e}" in repr(jl.skill(jl.fit_white(fields, 1), fields, [1]))
