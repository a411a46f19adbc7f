"""Means over time, windows and inputs in forecasts, against one dense Gaussian conditioning."""

import warnings
from dataclasses import replace

import jax
import nonlinear
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
from compiling import compilations
from fine import dense_rows, system
from scipy.signal import lfilter
from scipy.stats import norm
from support import A2, Q2, fit_of, sample

import jaxlim as jl
from jaxlim import preprocess as pp
from jaxlim.forecasting import cases, prediction
from jaxlim.statespace.sampling import Sampling

KEY = jax.random.key(0)
ROWS, LEADS = 6, [4, 0, 1, 2]
PARTS = [(A2 + c * np.array([[0.3, 0.1], [0.0, -0.1]]), Q2 * np.exp(c)) for c in (1, -0.2, -0.8)]
B = np.array([[1.0], [-0.4]])
NOISE = np.array([0.02, 0.0])
WHITE = jl.WhiteLIM(A2, Q2)
MONTHS = pd.date_range("1950-01", periods=500, freq="MS")
FRAME = pd.DataFrame(sample(A2, Q2, None, 0.3, 500), MONTHS, ["sst", "depth"])


def seasonal_fit(windows, forced):
    model = jl.PeriodicLIM([jl.ColoredLIM(A, Q, 0.6) for A, Q in PARTS], 3)
    fit = fit_of(model.with_inputs(B) if forced else model, noise=NOISE)
    sampling = Sampling.of(dict(enumerate(windows)), 1, fit.names).in_cycle(3)
    labels = replace(fit.labels, input_names=("u0",) * forced, input_units=("",) * forced)
    return replace(fit, settings=replace(fit.settings, sampling=sampling), labels=labels)


def conditional(x, windows, u, start, over):
    """The law of the means at LEADS after a row, and the climate's variance of those means."""
    count = ROWS + max(LEADS)
    systems = [system(A, Q, 0.6) for A, Q in PARTS]
    mean, joint = dense_rows(systems, windows, count, None if u is None else u @ B.T)
    joint += np.diag(np.tile(NOISE, count))
    values = x[: start + 1].ravel()
    seen = np.flatnonzero(~np.isnan(values))
    gain = np.linalg.solve(joint[np.ix_(seen, seen)], joint[seen]).T
    before = start + np.array(LEADS)[:, None] - np.arange(count)[None, :]
    weights = np.kron(((before >= 0) & (before < over)) / over, np.eye(2))
    mean = weights @ (mean + gain @ (values[seen] - mean[seen]))
    covariance = weights @ (joint - gain @ joint[seen]) @ weights.T
    blocks = [covariance[k : k + 2, k : k + 2] for k in range(0, len(mean), 2)]
    return mean.reshape(-1, 2), np.array(blocks), np.diag(weights @ joint @ weights.T)


@pytest.mark.parametrize(
    ("windows", "over", "forced"),
    [([(0, 1), (0, 1)], 3, False), ([(-1, 2), (0, 1)], 1, True), ([(0, 0), (0, 0)], 2, True)],
    ids=["means", "a window each, inputs", "snapshots, inputs"],
)
def test_forecasts_are_the_conditional_gaussian(windows, over, forced):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 2))
    x[3, 1] = x[5, 0] = np.nan
    u = rng.normal(size=(ROWS + 6, 1)) if forced else None
    fit = seasonal_fit(windows, forced)
    found = jl.forecast(fit, x, LEADS, over=over, inputs=u)
    with warnings.catch_warnings(action="ignore", category=jl.DataWarning):
        paths = jl.forecast_ensemble(fit, x, LEADS, KEY, members=4000, over=over, inputs=u)
    paths = np.asarray(paths)
    ahead = [0, 1, 2, 3] if over > 1 else [0, 2, 3]  # a plain lead of 0 is measured anew
    for start in range(4, ROWS):
        mean, covariance, climate = conditional(x, windows, u, start, over)
        variance = np.diagonal(covariance, axis1=1, axis2=2)[ahead]
        std = np.sqrt(np.maximum(variance, 0))
        np.testing.assert_allclose(np.asarray(found.mean)[start, ahead], mean[ahead], atol=1e-8)
        np.testing.assert_allclose(np.asarray(found.std)[start, ahead] ** 2, variance, atol=1e-8)
        np.testing.assert_allclose(found.covariance[start, 0], covariance[0], atol=1e-8)
        drawn = paths[:, start, ahead]
        whole = ~np.isnan(drawn[0])  # a member has no mean over a row that is missing
        assert whole.sum() >= 4
        assert (np.abs(drawn.mean(0) - mean[ahead]) < 0.06 * std + 1e-8)[whole].all()
        np.testing.assert_allclose(drawn.std(0)[whole], std[whole], rtol=0.05, atol=1e-6)
        if not forced:
            edge = norm.ppf(2 / 3) * np.sqrt(climate[:2])
            np.testing.assert_allclose(found.terciles[start, 0, 2], norm.sf(edge, mean[0], std[0]))


def test_without_the_history_a_mean_that_needs_a_missing_row_is_nan():
    x = FRAME.copy()
    x.iloc[-2, 1] = np.nan
    with pytest.warns(jl.DataWarning, match="'depth' lacks one"):
        found = jl.forecast(WHITE, x, [1, 2, 3], "state", over=3)
    np.testing.assert_array_equal(found.mean[-1].isnull(), [[0, 1], [0, 0], [0, 0]])
    np.testing.assert_array_equal(found.std.isnull(), found.mean.isnull())
    np.testing.assert_array_equal(found.mean[0].isnull(), [[1, 1], [0, 0], [0, 0]])


def test_an_index_over_a_ragged_end_is_the_sum_of_its_terms():
    x = FRAME.copy()
    x.iloc[-1, 1] = np.nan
    fit = jl.fit_white(FRAME, preprocess=[pp.ZScore()])
    each = jl.forecast(fit, x, [1, 2, 3], over=3)
    found = jl.forecast(fit, x, [1, 2, 3], over=3, index=[2, -1])
    assert found.mean[-1].notnull().all()
    np.testing.assert_allclose(found.mean[..., 0], each.mean.values @ [2, -1])
    variance = np.asarray(each.covariance)[1:] @ [2, -1] @ [2, -1]
    np.testing.assert_allclose(found.std[1:, :, 0] ** 2, variance)


@pytest.mark.parametrize("cycle", [pp.Cycle(), pp.Cycle(sliding=120)], ids=["fixed", "sliding"])
def test_scores_of_means_are_against_the_running_mean(cycle):
    x = FRAME + np.cos(MONTHS.month.to_numpy())[:, None] + np.arange(500)[:, None] / 100
    options = {"first": 249, "fit": jl.fit_white, "preprocess": [cycle, pp.Trend()]}
    h = jl.hindcast(x, [1, 2, 3], over=3, **options)
    rows = jl.hindcast(x, [1, 2, 3], **options).mean
    np.testing.assert_allclose(h.observed[1:, 0], x.rolling(3).mean().shift(-1)[1:])
    np.testing.assert_allclose(h.mean[:, 0], (x.shift() + x + rows[:, 0].values) / 3)
    np.testing.assert_allclose(h.mean[:, 2], rows.mean("lead", skipna=False))
    rmse = ((h.mean - h.observed) ** 2).mean("time") ** 0.5
    np.testing.assert_allclose(h.skill().rmse, rmse)


def test_means_are_calibrated_where_eofs_discard_what_has_a_memory():
    rng = np.random.default_rng(0)
    rest = lfilter([0.3], [1, -0.8], rng.normal(size=(8000, 12)), axis=0)
    x = sample(A2, Q2, None, 0.5, 8000) @ rng.normal(size=(2, 12)) + rest
    fit = jl.fit_white(x, 1, preprocess=[pp.EOF(2)])
    np.testing.assert_allclose(jl.calibration_ratio(fit, x, [1, 2, 3], over=3), 1, atol=0.08)


def test_pieces_of_the_columns_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    x = FRAME.to_numpy() @ rng.normal(size=(2, 7)) + 0.1 * rng.normal(size=(500, 7))
    fit = jl.fit_white(x, 1, preprocess=[pp.EOF(2)])

    def results():
        found = jl.forecast(fit, x, [1, 2, 3], over=3)
        return found.mean, found.std, jl.skill(fit, x, [1, 2, 3], over=3, by_phase=4)

    whole = results()
    monkeypatch.setattr(prediction, "EXPANDED_AT_ONCE", 3 * 1500)
    monkeypatch.setattr(cases, "SCORED_AT_ONCE", 2 * 1500)
    jax.tree.map(np.testing.assert_allclose, results(), whole)


def test_forecasts_that_the_inputs_do_not_reach_are_nan():
    model = WHITE.with_inputs(B)
    u = pd.Series(np.sin(np.arange(502)), pd.date_range("1950-01", periods=502, freq="MS"))
    with pytest.warns(jl.DataWarning, match="leads of 4 or more"):
        found = jl.forecast(model, FRAME, [1, 3, 4], inputs=u[::-1])
    np.testing.assert_array_equal(found.std[-2:, :, 0].isnull(), [[0, 0, 0], [0, 0, 1]])
    G = sl.expm(A2)
    push = np.linalg.solve(A2, G - np.eye(2)) @ B
    expected = FRAME.to_numpy() @ G.T + u.to_numpy()[:500, None] @ push.T
    np.testing.assert_allclose(found.mean[:, 0], expected)
    scores = jl.skill(model, FRAME, [1, 3, 4], inputs=u[:500])  # which needs no scenario
    np.testing.assert_array_equal(scores.count[:, 0], [499, 497, 496])


def test_bad_horizons_name_their_cause():
    for options, message in [
        ({"leads": [3], "over": 2.5}, "2.5 rows of dt = 1, but a mean needs a whole number"),
        ({"leads": [3], "over": 0}, "over must be positive"),
        ({"leads": [3], "over": "season"}, "over must be one positive number"),
        ({"leads": [1.5], "over": 2}, "With over=.*lead 1.5 is not a multiple"),
        ({"leads": [1], "fit_error": True}, "needs a Fit"),
        ({"leads": [1], "inputs": np.ones(501)}, "has no inputs"),
    ]:
        with pytest.raises(jl.InputError, match=message):
            jl.forecast(WHITE, FRAME, **options)


def test_a_new_length_of_record_compiles_nothing():
    def use(rows):
        x = FRAME[:rows]
        found = jl.forecast(WHITE, x, [1, 2, 3], over=3)
        jl.skill(WHITE, x, [1, 2, 3], over=3, by_phase=True)
        jl.forecast_ensemble(WHITE, x, [1], KEY, members=2)
        return found.terciles, found.signal_to_noise, found.categories([0, 1])

    use(500)
    with compilations() as compiled:
        use(431)
    assert not compiled


def test_forecasts_follow_quadratic_terms():
    start = np.array([2.0, 1.0])
    truth = nonlinear.quadratic_paths(np.tile(start, (20_000, 1)), 7, substeps=5)[0][:, [2, 6]]
    linear = jl.WhiteLIM(nonlinear.A, nonlinear.Q)
    model = linear.with_quadratic(nonlinear.N, 4.0)
    change = np.abs(truth.mean(0) - jl.forecast(linear, start, [2, 6], dt=1).mean[0]).max(1)
    mean = jl.forecast(model, start, [2, 6], dt=1).mean[0]
    paths = np.asarray(jl.forecast_ensemble(model, start, [2, 6], KEY, members=8000, dt=1))[:, 0]
    for found in mean, paths.mean(0):
        assert (np.abs(found - truth.mean(0)).max(1) < 0.08 * change).all()
    np.testing.assert_allclose(paths.std(0), truth.std(0), rtol=0.04)


def test_a_quarterly_series_is_scored_from_the_months_between_its_values():
    x = np.random.default_rng(0).normal(size=(60, 2))
    x[np.arange(60) % 3 != 2, 1] = np.nan
    x[30, 0] = np.nan
    fit = fit_of(jl.WhiteLIM(A2, Q2))
    sampling = Sampling.of({0: 1, 1: (-2, 1)}, 1, fit.names)
    fit = replace(fit, settings=replace(fit.settings, sampling=sampling))
    found = jl.skill(fit, x, [1, 2])
    mean = np.asarray(jl.forecast(fit, x, [1, 2]).mean)
    for k, lead in enumerate([1, 2]):
        errors = (x[lead:] - mean[:-lead, k])[2:, 1]  # from the first value on
        assert found.rmse[k, 1] == pytest.approx(np.sqrt(np.nanmean(errors**2)))
    last = np.sqrt(np.mean(np.diff(x[2::3, 1]) ** 2))
    np.testing.assert_allclose(found.persistence.rmse[:, 1], last)
    assert found.count[0, 0] == 57  # a monthly value does not stand in for the next
