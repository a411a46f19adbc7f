"""The error of the fit, against least squares in closed form and against simulated records."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
from support import A2, Q2, fit_of, sample

import jaxlim as jl
from jaxlim import preprocess as pp

ROWS = 400
LEADS = [1, 4]
X = sample(A2, Q2, None, 0.2, ROWS)
FRAME = pd.DataFrame(X, pd.date_range("1950-01", periods=ROWS, freq="MS"), ["sst", "depth"])


def added(fit, x, **options):
    """The share by which the fit's error raises the variance, times the rows of the record."""
    wide, narrow = (jl.forecast(fit, x, LEADS, fit_error=each, **options) for each in (True, False))
    np.testing.assert_array_equal(wide.mean, narrow.mean)
    return ROWS * (np.asarray(wide.std) ** 2 / np.asarray(narrow.std) ** 2 - 1)


def test_one_step_has_the_prediction_interval_of_least_squares(tmp_path):
    # That is s² (1 + leverage), for an unbiased s², times the variance of Student's t.
    fit = jl.fit_white(X, 1)
    design = np.column_stack([np.ones(ROWS), X])
    leverage = (design * np.linalg.solve(design.T @ design, design.T).T).sum(1)
    free = ROWS - 3
    expected = ROWS * (ROWS / free * (1 + leverage) * free / (free - 2) - 1)
    found = added(fit, X)
    np.testing.assert_allclose(found[:, 0], np.c_[expected, expected], rtol=0.02)
    jl.save(fit, tmp_path / "fit.nc")
    np.testing.assert_allclose(added(jl.load(tmp_path / "fit.nc"), X), found)


def test_a_longer_lead_follows_the_delta_method():
    fit = jl.fit_white(X, 1)
    G = sl.expm(np.asarray(fit.model.A))
    C = np.asarray(fit.model.covariance())
    noise = C - G @ C @ G.T
    powers = [np.linalg.matrix_power(G, k) for k in range(5)]
    z = X - X.mean(0)

    def by_coefficients(x):
        slope = sum(np.kron(powers[3 - k], powers[k] @ x) for k in range(4))
        return np.diag(slope @ np.kron(noise, np.linalg.inv(C)) @ slope.T)

    variance = np.diag(C - powers[4] @ C @ powers[4].T)
    expected = np.array([by_coefficients(x) / variance for x in z])
    found = added(fit, X)[:, 1]
    np.testing.assert_allclose(found - found.mean(0), expected - expected.mean(0), 0.03, 1e-6)


def test_a_scenario_far_from_the_record_has_the_leverage_of_least_squares():
    u = np.linspace(-1, 1, ROWS)[:, None]
    G = sl.expm(0.2 * A2)
    B = np.array([[0.3], [0.1]])
    push = np.linalg.solve(0.2 * A2, G - np.eye(2)) @ B
    forced = np.tile(-np.linalg.solve(0.2 * A2, B) @ u[0], (ROWS, 1))
    for t in range(1, ROWS):
        forced[t] = G @ forced[t - 1] + push @ u[t - 1]
    x = X + forced
    plain = jl.fit_white(X, 1)
    labels = replace(plain.labels, input_names=("u0",), input_units=("",))
    fit = replace(plain, model=jl.WhiteLIM(0.2 * A2, 0.2 * Q2).with_inputs(B), labels=labels)
    fit = replace(fit, inputs=u, input_mean=np.zeros(1))

    scenario = np.vstack([u[:-1], np.full((4, 1), 6.0)])
    # The expected moments of the design, since a fit does not keep its record.
    design = np.column_stack([np.ones(ROWS), forced, u])
    moments = design.T @ design + ROWS * np.pad(sl.solve_continuous_lyapunov(A2, -2 * Q2), 1)
    last = np.r_[1, x[-1], 6]
    leverage = last @ np.linalg.solve(moments, last)
    found = added(fit, x, inputs=scenario)[-1, 0]
    np.testing.assert_allclose(found, ROWS * leverage + 4 + 2, rtol=0.02)


def test_a_cycle_and_a_trend_count_with_their_parameters():
    def beyond_plain(step, x):
        fits = jl.fit_white(FRAME, preprocess=[step]), jl.fit_white(FRAME)
        return (added(fits[0], x) - added(fits[1], x))[:, 0]

    assert beyond_plain(pp.Cycle(), FRAME).mean() == pytest.approx(2 * 11, rel=0.15)
    # A line's leverage is 1 on average, and 27 at one record's length past the end.
    assert beyond_plain(pp.Trend(), FRAME).mean() == pytest.approx(2, rel=0.25)
    later = FRAME.set_axis(FRAME.index + pd.DateOffset(months=ROWS))
    assert beyond_plain(pp.Trend(), later)[-1].mean() == pytest.approx(28, rel=0.25)


def test_the_runs_of_a_trend_count_where_they_lie_in_time(tmp_path):
    def leverage(runs, x):
        jl.save(jl.fit_white(runs, preprocess=[pp.Trend()]), tmp_path / "fit.nc")
        return (added(jl.load(tmp_path / "fit.nc"), x) - added(jl.fit_white(runs), x))[-1, 0].mean()

    early = FRAME[:200]
    late = FRAME[200:].set_axis(early.index + pd.DateOffset(years=100))
    # That of a line is 1 + (t - mean)² / variance. The plain fit has the first 1, and the rest
    # of the 1 that is added is the mean over the record.
    for runs in [early, late], [late, early]:
        assert leverage(runs, late) == pytest.approx(1 + 700**2 / (600**2 + 200**2 / 12), rel=0.25)
    members = [early, late.set_axis(early.index)]
    assert leverage(members, early) == pytest.approx(1 + 3, rel=0.25)


@pytest.mark.parametrize("over", [None, 3])
def test_the_trend_of_a_column_that_ends_early_errs_as_it_is_extrapolated(over):
    A = np.diag([-0.5, -0.4])
    x = pd.DataFrame(sample(A, np.eye(2), None, 1.0, ROWS), FRAME.index, FRAME.columns)
    ragged = x.assign(depth=x.depth[:100])
    fit = jl.fit_lim(ragged, averaged=0, noise="white", preprocess=[pp.Trend()])

    # The variance of a line by least squares at the last row, under the fitted red noise.
    memory = np.exp(fit.model.A[1, 1])
    red = sl.toeplitz(memory ** np.arange(100)) * float(fit.model.covariance()[1, 1])
    weights = np.array([1, ROWS]) @ np.linalg.pinv(np.vander(np.arange(100), 2, increasing=True))
    of_line = weights @ red @ weights

    def variance(data):
        each = (jl.forecast(fit, data, [1], over=over, fit_error=wide) for wide in (True, False))
        return np.subtract(*(found.std.values[-1, 0] ** 2 for found in each))

    assert variance(ragged)[1] == pytest.approx(of_line, rel=0.25)
    assert variance(ragged)[0] < 0.02 * of_line
    # Where the column is seen, most of that error carries over into the forecast, and cancels.
    assert variance(x)[1] == pytest.approx(of_line * ((1 - memory) / (over or 1)) ** 2, rel=0.4)


def test_coefficients_that_were_shrunk_or_fixed_do_not_count():
    fit = jl.fit_white(X, 1)
    plain = added(fit, X)[:, 0].mean()
    nothing = np.array(np.nan)
    for kept in 0.0, 0.5:
        choice = jl.Choice(nothing, nothing, nothing, np.array([[kept, 1.0]]))
        found = added(replace(fit, choice=choice), X)[:, 0].mean()
        assert plain - found == pytest.approx(2 * (1 - kept), abs=0.1)
    apart = jl.WhiteLIM(np.diag(np.diag(fit.model.A)), fit.model.Q)
    assert plain - added(fit_of(apart, like=fit), X)[:, 0].mean() == pytest.approx(2, abs=0.3)


@pytest.mark.filterwarnings("ignore::jaxlim.JaxlimWarning")  # of so short a record
def test_short_records_are_calibrated():
    ratios = []
    for seed in range(60):
        x = sample(A2, Q2, None, 0.2, ROWS, seed)
        past = np.where(np.arange(ROWS)[:, None] < 100, x, np.nan)
        fit = jl.fit_white(past, 1, paired=True)
        if fit.ok:
            each = [jl.calibration_ratio(fit, x[100:], LEADS, fit_error=e) for e in (False, True)]
            ratios.append(np.mean(each, axis=2))
    narrow, wide = np.mean(ratios, axis=0)
    assert (narrow > 1.09).all()
    np.testing.assert_allclose(wide, 1, atol=0.05)


def test_a_fit_by_moments_is_warned_of():
    with pytest.warns(jl.FitWarning, match="stays too narrow"):
        jl.forecast(jl.fit_white(X, 1, lag=2), X, LEADS, fit_error=True)
