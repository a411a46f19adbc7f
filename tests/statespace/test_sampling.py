"""The exact step of means and cycles, against sums over a fine grid of time."""

import jax
import numpy as np
import pytest
import scipy.linalg as sl
from fine import (
    fine_steps,
    joint_covariance,
    mean_weights,
    seasonal_parts,
    start_covariance,
    system,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from support import A2, Q2, near, relative

import jaxlim as jl
from jaxlim.fitting.likelihood.gram import gram_deviance
from jaxlim.forecasting.moments import Reach, forecast_moments
from jaxlim.models.floquet import slowest_decay
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.plans import plan_leads, plan_stretches
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.steps import sample_system
from jaxlim.statistics.sums import Grams

KEY, H = jax.random.key(0), 1 / 32
A, Q = seasonal_parts()
TAUS, D = np.array([0.7, 1.5]), np.array([[0.02, -0.004], [-0.004, 0.01]])
SEASONAL = jl.PeriodicLIM([jl.MixedLIM(a, q, TAUS, D) for a, q in zip(A, Q, strict=True)], 12)
SYSTEMS = [system(a, q, TAUS, D) for a, q in zip(A, Q, strict=True)]
STEPS = [step for step in fine_steps(SYSTEMS, H) for _ in range(32)]


def rows_covariance(starts, dt, averaged):
    """That of the seasonal model's rows, which start at the given times."""
    centres = 12 + np.asarray(starts) + (dt / 2 if averaged else 0)
    return joint_covariance(STEPS, mean_weights(centres, averaged, H), 2)


@pytest.mark.parametrize("count", [1, 3])
def test_the_correlation_of_means_is_the_closed_form(count):
    M, N = system(A2, Q2, 0.5)
    F, C = sl.expm(M * 0.2), sl.solve_continuous_lyapunov(M, -N)
    J = np.linalg.solve(M, F - np.eye(4)) / 0.2
    half = (np.linalg.solve(M, J - np.eye(4)) @ C)[:2, :2] / 0.2
    K = [half + half.T] + [(np.linalg.matrix_power(F, k) @ J @ J @ C)[:2, :2] for k in range(8)]
    pairs = [i - j for i in range(count) for j in range(count)]
    K = [np.mean([K[k + s] if k + s >= 0 else K[-k - s].T for s in pairs], 0) for k in range(5)]
    sampling = Sampling.of(0.2 * count, 0.2)
    found = jax.jit(lambda m: sample_system(m.system(), 0.2, sampling).correlation(sampling, 4))
    assert relative(found(jl.ColoredLIM(A2, Q2, 0.5))[:, 0], np.array(K)) < 1e-10


@pytest.mark.parametrize(
    ("dt", "averaged", "phase", "leads"),
    [
        (1, 0, 6, [14, 0.5, 2.25]),
        (1, 3, 10, [1, 7, 2, 3.5]),
        (3, 0.75, 1, [3, 13.5, 6]),
        (1.25, 2.5, 0, [1.25, 5, 15]),
    ],
)
def test_a_forecast_is_the_conditional_gaussian(dt, averaged, phase, leads):
    starts = phase + dt * np.arange(5)
    x, variance = np.random.default_rng(0).normal(size=(5, 2)), np.array([0.01, 0.0])
    x[2, 1] = np.nan
    sampling = Sampling.of(averaged, dt).in_cycle(12 / dt, starts / 12 % 1)
    data = ModelAndData(SEASONAL, x, float(dt), variance, sampling.slots_of(starts / 12), sampling)
    plan = plan_leads(sampling, 12, np.divide(leads, dt))
    mean, variances, _ = forecast_moments(data, Reach(plan))[0]

    joint = rows_covariance(np.r_[starts, starts[-1] + np.array(leads)], dt, averaged)
    joint += np.diag(np.resize(variance, len(joint)))
    seen = np.flatnonzero(~np.isnan(x))
    gain = np.linalg.solve(joint[np.ix_(seen, seen)], joint[seen, 10:]).T
    np.testing.assert_allclose(mean[-1].ravel(), gain @ x.ravel()[seen], atol=3e-3)
    spread = np.diag(joint[10:, 10:] - gain @ joint[seen, 10:])
    np.testing.assert_allclose(variances[-1].ravel(), spread, rtol=1e-3)


def test_the_likelihood_of_a_short_run_of_seasonal_means_is_its_gaussian_density():
    x = np.random.default_rng(0).normal(size=(4, 2))
    exact = multivariate_normal(cov=rows_covariance(7 + np.arange(4), 1, 1)).logpdf(x.ravel())
    sums, counts = np.zeros((12, 4, 8, 8)), np.zeros((12, 4))
    for k in range(4):  # a window counts at the slot of its third row, of four
        window = np.where(np.arange(8) < 2 * k + 2, x.ravel(), 0)
        sums[9, k], counts[9, k] = np.outer(window, window), 1
    ours = jax.jit(gram_deviance, static_argnums=3)(
        SEASONAL, np.zeros(2), Grams(sums, counts), Sampling.of(1, 1).in_cycle(12)
    )
    assert -ours / 2 - 4 * np.log(2 * np.pi) == near(exact, rel=1e-3)


def test_simulated_means_have_that_covariance_from_any_phase():
    x = jl.simulate(SEASONAL, KEY, dt=1, duration=3, members=20_000, averaged=3, phase=10)
    assert relative(np.cov(x.reshape(-1, 8).T), rows_covariance(10 + np.arange(4), 1, 3)) < 0.025


def test_means_of_a_nonlinear_model_agree_with_those_of_its_linear_twin():
    model = jl.NonlinearModel(lambda x: A2 @ x, Q2, equilibrium=[0, 0])
    options = {"dt": 1, "duration": 1, "members": 20_000, "step": 0.05, "spin_up": 0}
    steps = fine_steps([system(A2, Q2)], H)
    for averaged in (0.5, 2):
        x = jl.simulate(model, KEY, averaged=averaged, **options)
        expected = joint_covariance(steps, mean_weights([2, 3], averaged, H), 2)
        assert relative(np.cov(x.reshape(-1, 4).T), expected) < 0.03


def test_covariance_and_correlation_by_phase():
    C = [start_covariance(STEPS[32 * j :] + STEPS[: 32 * j])[:2, :2] for j in range(12)]
    assert relative(SEASONAL.covariance(), np.array(C)) < 1e-9
    lags = np.array([0, 2.5, -1.25, 14])
    K = rows_covariance(np.r_[3, 3 + lags], 1, 0)[2:, :2].reshape(4, 2, 2)
    assert relative(SEASONAL.correlation(lags)[3], K) < 1e-9


def test_floquet_modes_solve_the_equation_and_follow_the_cycle():
    modes = SEASONAL.modes()
    values, patterns = np.asarray(modes.eigenvalues), np.asarray(modes.patterns)
    assert values[0] == near(values[1].conj(), abs=1e-12) and values[0].imag > 0
    assert values.real.sum() == near(np.trace(A.mean(0)))  # Liouville's formula
    later = np.roll(patterns, -1, 0) * np.exp(values)
    np.testing.assert_allclose(sl.expm(A) @ patterns, later, atol=1e-10)


def test_a_constant_cycle_has_the_modes_of_its_matrix_however_fast_they_are():
    """A year's product would hold exp(-110) beside exp(-4), and alias the period of 45 days."""
    fast = sl.block_diag([[-0.01, 0.14], [-0.14, -0.01]], -0.3) + np.eye(3, k=2)
    model = jl.WhiteLIM(fast, np.eye(3))
    modes, expected = jl.PeriodicLIM([model] * 365, 365).modes(), model.modes()
    np.testing.assert_allclose(modes.eigenvalues, expected.eigenvalues, atol=1e-9)
    np.testing.assert_allclose(modes.magnitudes[100], expected.magnitudes, atol=1e-7)


def test_stability_is_that_of_the_whole_cycle():
    # Each of these decays, but each lifts what the other then amplifies.
    shear = np.array([[-0.1, 3], [0, -0.1]])
    model = jl.PeriodicLIM([jl.WhiteLIM(M, np.eye(2)) for M in (shear, shear.T)], 2)
    assert not model.is_stable()
    with pytest.raises(jl.InputError, match=r"Floquet mode is multiplied by 8\.9"):
        model.covariance()


@given(
    st.sampled_from([12, 365.25, 52.18, 9.6, 8766]),
    st.integers(2, 24),
    st.sampled_from([0, 0.25, 1]),
    st.floats(0, 400),
    st.floats(1, 40),
)
def test_the_pieces_of_a_stretch_add_up(length, parts, width, start, duration):
    sampling = Sampling.of(width, 1).in_cycle(length)
    assert sampling.length == near(length, rel=1e-3)
    plan = plan_stretches(sampling, parts, [start], [duration])
    pieces = plan.pieces[plan.index[0]]
    assert plan.duration[pieces].sum() == near(duration, abs=1e-6)
    assert (plan.duration * plan.weight[:, 0])[pieces].sum() == near(float(width > 0), abs=1e-6)
    times = start + duration * (np.arange(2000) + 0.5) / 2000
    shares = np.bincount((times / sampling.length * parts).astype(int) % parts, minlength=parts)
    spent = np.bincount(plan.part[pieces], plan.duration[pieces], parts)
    np.testing.assert_allclose(spent / duration, shares / 2000, atol=0.01)


WHITE = jl.WhiteLIM(A2, Q2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jl.ColoredLIM(A2, Q2, [1, 2, 3]), "one for each of the 2 variables"),
        (lambda: jl.MixedLIM(A2, Q2, [1, -2], Q2), "Every tau must be positive"),
        (lambda: jl.MixedLIM(A2, Q2, 1, np.eye(3)), r"D has \(3, 3\)"),
        (lambda: jl.MixedLIM(A2, Q2, 1, -Q2).covariance(), "D is indefinite"),
        (lambda: jl.PeriodicLIM([WHITE, jl.ColoredLIM(A2, Q2, 1)], 2), "one family"),
        (lambda: jl.PeriodicLIM([WHITE, jl.WhiteLIM(-1, 1)], 2), "shape"),
        (lambda: jl.PeriodicLIM(WHITE, 2), "a list"),
        (lambda: SEASONAL.spectrum([1]), "no one spectrum"),
        (lambda: jl.simulate(WHITE, KEY, dt=1, duration=9, averaged=-1), "cannot be negative"),
        (lambda: jl.simulate(WHITE, KEY, dt=1, duration=9, averaged=1.5), "not a multiple of dt"),
        (lambda: jl.simulate(WHITE, KEY, dt=1, duration=9, phase=3), "needs a periodic model"),
        (lambda: plan_leads(Sampling.of(3, 1), 1, np.array([1.5])), "overlaps"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(jl.InputError, match=cause):
        call()


def test_the_slowest_decay_is_that_of_the_product_over_the_cycle():
    A = np.random.default_rng(0).normal(size=(5, 3, 3)) - 2 * np.eye(3)
    cycle = np.linalg.multi_dot([sl.expm(0.4 * part) for part in A[::-1]])
    expected = -np.log(np.abs(np.linalg.eigvals(cycle)).max()) / 2
    assert slowest_decay(A, 2.0) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("rate", [-4.0, 4.0])
def test_the_slowest_decay_is_found_where_the_product_would_overflow_or_underflow(rate):
    A = np.broadcast_to([[-rate, 1.0], [0.0, -rate - 1]], (365, 2, 2))
    assert slowest_decay(A, 365.0) == pytest.approx(rate, rel=1e-5)
