import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
from support import A2, A3, Q2, Q3, near, relative, sample, true_correlation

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


def test_noise_modes():
    found = jl.noise_modes(jl.WhiteLIM(A2, [[1, 2], [2, 1]]))
    np.testing.assert_allclose(found.eigenvalues, [3, -1])
    np.testing.assert_allclose(found.patterns[:, 0], 0.5**0.5)
    assert found.negative_share == near(0.25)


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


def test_optimal_growth_agrees_with_linear_inverse_model():
    from linear_inverse_model import STLIM

    x = sample(A3 * [[1, 1, 4], [0.2, 1, 1], [1, 0.3, 1]], Q3, None, 0.1)
    x -= x.mean(0)
    growth, initial, final = STLIM(x.T).optimal_initial_condition(6)
    found = jl.optimal_growth(jl.fit_white(x, 1, paired=True), [6])
    assert found.growth[0] == near(growth.real, rel=1e-9)
    assert found.growth[0] > 1
    sign = np.sign(initial.real @ found.initial[0])
    np.testing.assert_allclose(sign * found.initial[0], initial.real, atol=1e-9)
    np.testing.assert_allclose(sign * found.final[0], final.real, atol=1e-9)


@pytest.mark.parametrize("start", ["rest", "state"])
def test_optimal_growth_under_chosen_norms(start):
    C, K = true_correlation(A2, Q2, 0.5, [0, 0.7])
    G = sl.expm(0.7 * A2) if start == "rest" else K @ np.linalg.inv(C)
    values, vectors = sl.eigh(G.T @ np.diag([1, 0]) @ G, Q2)
    found = jl.optimal_growth(MODEL, 0.7, norm=Q2, final_norm=[1, 0], start=start)
    assert found.growth[0] == near(values[-1])
    np.testing.assert_allclose(np.abs(found.initial[0]), np.abs(vectors[:, -1]))
    np.testing.assert_allclose(found.final[0], G @ found.initial[0])
    with pytest.raises(jl.InputError, match="positive definite"):
        jl.optimal_growth(MODEL, 1, norm=[1, 0])


def test_projected_dmd_is_the_classical_lim_at_lag_1():
    assert relative(jl.projected_dmd(X, 0.2).A, jl.fit_white(X, 0.2, paired=True).model.A) < 1e-10
    assert relative(jl.projected_dmd(X, 0.2).A, jl.fit_white(X, 0.2).model.A) < 2e-3


@pytest.mark.parametrize("width", [6, 300])
def test_projected_dmd_agrees_with_pydmd(width):
    from pydmd import DMD

    rng = np.random.default_rng(0)
    x = sample(count=200) @ rng.normal(size=(3, width)) + 0.01 * rng.normal(size=(200, width)) + 1
    peer = DMD(svd_rank=3, exact=False).fit(x.T)
    modes = jl.projected_dmd(x, 0.1, rank=3, centre=False).modes()
    for value, pattern in zip(modes.eigenvalues, modes.patterns.T, strict=True):
        k = np.abs(peer.eigs - np.exp(0.1 * value)).argmin()
        assert peer.eigs[k] == near(complex(np.exp(0.1 * value)), abs=1e-9)
        assert abs(np.vdot(peer.modes[:, k], pattern)) == near(np.linalg.norm(peer.modes[:, k]))


def test_edge_weights_of_a_directed_network_are_recovered():
    W = np.array([[0, 2.0], [1.0, 0]])
    model = jl.SIS(W, 1, 1).with_noise(1e-5, tau=0.5)
    x = jl.simulate(model, jax.random.key(0), dt=0.2, duration=20_000, step=0.02)
    weights = jl.edge_weights(jl.fit_colored(x, 0.2, method="likelihood"))
    np.testing.assert_allclose(weights, W, atol=0.06)


def test_noise_patterns_are_mapped_back_and_labelled():
    frame = pd.DataFrame(WHITE * [1, 50], columns=["a", "b"])
    found = jl.noise_modes(jl.fit_white(frame, 0.2, preprocess=["zscore"]))
    assert found.patterns.dims == ("variable", "mode")
    patterns = found.patterns.sel(variable=["a", "b"]).values
    Q = patterns * np.asarray(found.eigenvalues) @ patterns.T
    assert relative(Q, jl.fit_white(frame, 0.2).model.Q) < 1e-10


def test_results_print_their_values():
    fit = jl.fit_white(WHITE, 0.2, paired=True)
    found = jl.whiteness(fit, WHITE)
    assert f"p_value: {found.p_value:.4g}" in repr(found)
    assert "residuals: shape (20000, 2)" in repr(found)
    assert "ok: True" in repr(jl.nyquist_check(fit))
    with pytest.raises(jl.InputError, match="write lag="):
        jl.nyquist_check(fit, 0.2)
