import numpy as np
import pytest
from compiling import compilations
from scipy.signal import lsim
from support import A2, Q2, near, relative, sample

import jaxlim as jl

X = sample(A2, Q2, dt=0.2, count=20_000)
WHITE = sample(A2, Q2, tau=None, dt=0.2, count=20_000)
MODEL = jl.ColoredLIM(A2, Q2, 0.5)


def test_the_lag_test_tells_white_from_colored():
    lags = [0.2, 0.6, 1.6]
    assert jl.lag_test(jl.fit_white(WHITE, 0.2), WHITE, lags).departure.max() < 0.05
    fit = jl.fit_white(X, 0.2)
    wrong = jl.lag_test(fit, X, lags)
    assert wrong.departure[-1] > 0.3
    assert relative(wrong.expected[-1], fit.model.A) < 1e-10
    assert relative(wrong.observed[1], jl.fit_white(X, 0.2, 0.6).model.A) < 1e-10
    assert jl.lag_test(MODEL, X, lags, dt=0.2).departure.max() < 0.05


def test_the_nyquist_check_measures_the_turn_in_one_lag():
    omega = np.linalg.eigvals(A2).imag.max()
    check = jl.nyquist_check(WHITE, 0.2, lag=1.0)
    np.testing.assert_allclose(check.fraction, omega / np.pi, atol=0.025)
    assert check.ok
    np.testing.assert_allclose(
        jl.nyquist_check(jl.fit_white(WHITE, 0.2, 1.0)).fraction, check.fraction
    )
    flipping = jl.nyquist_check(WHITE[:, 0] * (-1) ** np.arange(len(WHITE)), 1)
    assert (flipping.fraction[0], bool(flipping.ok)) == (1, False)


def test_whiteness_agrees_with_statsmodels_and_rejects_the_wrong_model():
    from statsmodels.tsa.api import VAR

    found = jl.whiteness(jl.fit_white(WHITE, 0.2, paired=True), WHITE)
    peer = VAR(WHITE).fit(1).test_whiteness(20, adjusted=True)
    assert found.degrees == peer.df
    assert found.statistic == near(peer.test_statistic, rel=0.01)
    assert found.p_value == near(peer.pvalue, abs=0.02)
    assert jl.whiteness(jl.fit_white(X, 0.2), X).p_value < 1e-10
    gappy = np.where(np.arange(len(X))[:, None] % 11 == 5, np.nan, X)
    right = jl.whiteness(MODEL, gappy, dt=0.2)
    assert right.p_value > 0.01
    np.testing.assert_allclose(np.nanstd(right.residuals, 0), 1, atol=0.02)


def test_results_print_their_values():
    fit = jl.fit_white(WHITE, 0.2, paired=True)
    found = jl.whiteness(fit, WHITE)
    assert f"p_value: {found.p_value:.4g}" in repr(found)
    assert "residuals: shape (20000, 2)" in repr(found)
    assert "ok: True" in repr(jl.nyquist_check(fit))
    with pytest.raises(jl.InputError, match="write lag="):
        jl.nyquist_check(fit, 0.2)


def test_whiteness_uses_every_cell():
    x = np.where(np.random.default_rng(0).random(X.shape) < 0.3, np.nan, X)
    x[::2, 0] = x[1::2, 1] = np.nan  # so no row is complete
    right = jl.whiteness(MODEL, x, dt=0.2)
    np.testing.assert_array_equal(np.isnan(right.residuals), np.isnan(x))
    np.testing.assert_allclose(np.nanstd(right.residuals, 0), 1, atol=0.03)
    assert right.degrees == 2 * 20
    assert right.p_value > 0.01
    assert jl.whiteness(jl.ColoredLIM(A2, Q2, 0.2), x, dt=0.2).p_value < 1e-6
    with pytest.raises(jl.InputError, match="never seen 0 sample"):
        jl.lag_test(MODEL, x, [0.2, 0.6, 1.6], dt=0.2)


def test_the_lag_test_takes_missing_cells():
    x = np.where(np.random.default_rng(0).random(X.shape) < 0.3, np.nan, X)
    assert jl.lag_test(MODEL, x, [0.2, 0.6, 1.6], dt=0.2).departure[1:].max() < 0.1


def test_what_inputs_force_is_no_error_of_the_model():
    B = np.array([[1.0], [-2.0]])
    u = np.random.default_rng(0).normal(size=(200, 1)).repeat(100, 0)
    u[:100] = 0
    forced = lsim((A2, B, np.eye(2), 0 * B), u, 0.2 * np.arange(len(u)), interp=False)[1]
    model = MODEL.with_inputs(B)
    free = jl.whiteness(MODEL, X, dt=0.2)
    assert jl.whiteness(model, X + forced, dt=0.2, inputs=u).statistic == near(free.statistic)
    lags = [0.2, 0.6, 1.6]
    found = jl.lag_test(model, X + forced, lags, dt=0.2, inputs=u)
    np.testing.assert_allclose(found.observed, jl.lag_test(MODEL, X, lags, dt=0.2).observed)
    with pytest.raises(jl.InputError, match="inputs="):
        jl.whiteness(model, X + forced, dt=0.2)


def test_another_length_of_record_compiles_nothing():
    def analyse(x):
        jl.whiteness(MODEL, x, dt=0.2)
        jl.lag_test(MODEL, x, [0.2, 0.6, 1.6], dt=0.2)
        jl.nyquist_check(x, 0.2, lag=1.0)
        jl.projected_dmd(x, 0.2)
        jl.mode_filter(MODEL, x, keep=0)

    analyse(X)
    with compilations() as compiled:
        analyse(X[:-7])
    assert not compiled
