import jax
import numpy as np
import pytest
import scipy.linalg as sl
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.optimize import fsolve
from support import A2, A3, Q2, Q3, augmented, random_system, relative, true_correlation

import jaxlim as jl

LAGS = [0.0, 0.03, 0.7, 5.0]


@given(st.integers(0, 10_000), st.floats(0.01, 20))
def test_colored_moments_are_those_of_the_augmented_system(seed, tau):
    A, Q = random_system(3, seed)
    model, covariance = jl.ColoredLIM(A, Q, tau), augmented(A, Q, tau)[1]
    assert relative(model.covariance(), covariance[:3, :3]) < 1e-9
    assert relative(model.noise_state_covariance(), covariance[3:, :3]) < 1e-9
    K = true_correlation(A, Q, tau, LAGS)
    assert relative(model.correlation(LAGS), K) < 1e-9
    assert relative(model.correlation(-np.array(LAGS)), K.mT) < 1e-9


def test_white_moments():
    model, C = jl.WhiteLIM(A3, Q3), sl.solve_continuous_lyapunov(A3, -2 * Q3)
    assert relative(model.correlation(LAGS), [sl.expm(A3 * s) @ C for s in LAGS]) < 1e-12
    nearly_white = jl.ColoredLIM(A3, Q3, 1e-7)
    assert relative(nearly_white.noise_state_covariance(), model.noise_state_covariance()) < 1e-6


def test_one_variable_where_the_noise_and_the_state_decay_alike():
    s = np.array(LAGS)
    K = jl.ColoredLIM([[-2]], [[3]], 0.5).correlation(s)
    np.testing.assert_allclose(K[:, 0, 0], 0.75 * (1 + 2 * s) * np.exp(-2 * s))


def test_spectrum_is_the_fourier_transform_of_the_correlation():
    def integrand(s):
        K, wave = true_correlation(A2, Q2, 0.5, [s])[0], np.exp(-2j * np.pi * 0.3 * s)
        return K * wave + K.T * wave.conjugate()

    assert (
        relative(jl.ColoredLIM(A2, Q2, 0.5).spectrum(0.3)[0], quad_vec(integrand, 0, 60)[0]) < 1e-8
    )
    assert jl.WhiteLIM([[-1]], [[1]]).spectrum(1 / (2 * np.pi))[0, 0, 0] == pytest.approx(1)


def test_units_cost_no_accuracy_in_float32():
    scale = np.array([1e14, 1, 1e-3])
    units = np.outer(scale, scale)
    A, Q = A3 * np.outer(scale, 1 / scale) / 1e6, Q3 * units / 1e6
    model = jl.ColoredLIM(A.astype(np.float32), Q.astype(np.float32), 0.5e6)
    K = model.correlation(1e6 * np.array(LAGS))
    assert relative(np.asarray(K) / units, true_correlation(A3, Q3, 0.5, LAGS)) < 1e-5
    assert model.is_stable()


def test_modes_are_sorted_paired_and_normalised():
    basis = np.random.default_rng(0).normal(size=(4, 4))
    A = basis @ sl.block_diag(-2, [[-0.5, 3], [-3, -0.5]], -0.1) @ np.linalg.inv(basis)
    modes = jl.WhiteLIM(A, np.eye(4)).modes()
    np.testing.assert_allclose(modes.eigenvalues, [-0.1, -0.5 + 3j, -0.5 - 3j, -2], atol=1e-12)
    np.testing.assert_allclose(modes.decay_times, [10, 2, 2, 0.5])
    np.testing.assert_allclose(modes.periods, [np.inf, 2 * np.pi / 3, 2 * np.pi / 3, np.inf])
    patterns = np.asarray(modes.magnitudes) * np.exp(1j * np.asarray(modes.phases))
    np.testing.assert_allclose(A @ patterns, patterns * np.asarray(modes.eigenvalues), atol=1e-10)
    np.testing.assert_allclose(np.linalg.norm(patterns, axis=0), 1)
    np.testing.assert_allclose(patterns[:, 1], patterns[:, 2].conj(), atol=1e-12)


def test_gradient_at_a_multiple_of_the_identity():
    def total(Q):
        return jl.WhiteLIM(A2, Q).noise_state_covariance().sum()

    np.testing.assert_allclose(jax.grad(total)(2 * np.eye(2)), np.full((2, 2), 0.25))


def test_the_endemic_state_and_jacobian_of_the_papers_network():
    sis = jl.paper.sis_problem().drift
    W, x = np.asarray(sis.W), np.asarray(sis.endemic_state())
    np.testing.assert_allclose(x, fsolve(lambda x: (1 - x) * (W @ x) - 2 * x, np.full(4, 0.2)))
    np.testing.assert_allclose(x, [0.088904, 0.076299, 0.076299, 0.042560], atol=1e-6)
    np.testing.assert_allclose(sis.jacobian(), (1 - x[:, None]) * W - np.diag(W @ x + 2))
    with pytest.raises(jl.InputError, match="below the epidemic threshold"):
        jl.SIS(W, 1, 2.2).endemic_state()
    assert np.isnan(jax.jit(jl.SIS.endemic_state)(jl.SIS(W, 1, 2.2))).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jl.ColoredLIM(A2, Q2, 0), "tau must be positive"),
        (lambda: jl.ColoredLIM(A2, Q2, np.nan), "tau must be positive"),
        (lambda: jl.WhiteLIM(A2, Q3), "must be the same"),
        (lambda: jl.WhiteLIM(A2, A2), "symmetric"),
        (lambda: jl.WhiteLIM(A2 * np.nan, Q2), "A holds NaN"),
        (lambda: jl.WhiteLIM(A2 + 1j, Q2), "Complex"),
        (lambda: jl.WhiteLIM(-A2, Q2).covariance(), "unstable"),
        (lambda: jl.WhiteLIM(A2, Q2).correlation([np.nan]), "finite"),
        (lambda: jl.NonlinearModel(lambda x: x.sum(), Q2), "drift must map"),
        (lambda: jl.NonlinearModel(lambda x: -x, Q2, equilibrium=[1, 1]).linearise(), "no zero"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(jl.InputError, match=message):
        make()
