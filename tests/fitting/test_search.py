"""The cases in which the nearest maximum, or the usual prior, is the wrong one."""

import numpy as np
import pytest
from support import relative

import jaxlim as jl
from benchmarks.truths import random_dynamics, record

A = np.array([[-0.5, 0.1], [-0.15, -0.2]])


@pytest.mark.parametrize("tau", [8, 30])
def test_a_memory_longer_than_the_decay_times_is_found(tau):
    truth = jl.ColoredLIM(A, np.eye(2) / 2, tau)
    for seed in range(4):
        x = record(truth, 6000, np.random.default_rng(seed), averaged=1)
        fit = jl.fit_lim(x, 1, averaged=1)
        assert (fit.status, np.any(fit.measurement_noise)) == (jl.Status.OK, False)
        assert 0.75 < fit.model.tau / tau < 1.33
        assert relative(fit.model.A, A) < 0.15  # so the prior has not flattened the links
        assert jl.log_likelihood(fit, x) > jl.log_likelihood(truth, x, dt=1, averaged=1) - 3


def test_a_long_memory_is_found_under_measurement_noise():
    rng = np.random.default_rng(0)
    x = record(jl.ColoredLIM(A, np.eye(2) / 2, 20), 20_000, rng, averaged=1)
    fit = jl.fit_lim(x + 0.01 * rng.normal(size=x.shape), 1, averaged=1)
    np.testing.assert_allclose(fit.measurement_noise, 1e-4, rtol=0.25)
    assert 15 < fit.model.tau < 27
    assert relative(fit.model.A, A) < 0.15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxlim.JaxlimWarning")  # such records are short indeed
def test_a_short_record_is_not_given_measurement_noise():
    rng = np.random.default_rng(0)
    for _ in range(8):
        x = record(jl.WhiteLIM(*random_dynamics(10, rng)), 55, rng, averaged=1)
        assert not np.any(jl.fit_lim(x, 1, averaged=1).measurement_noise)
    assert "none (the record is too short to tell)" in repr(jl.fit_lim(x[:33], 1, averaged=1))


@pytest.mark.filterwarnings("ignore:The record spans only")
@pytest.mark.parametrize(("size", "found"), [(0.11, False), (0.13, True)])
def test_an_ample_record_is_judged_by_schwarzs_criterion_alone(size, found):
    rng = np.random.default_rng(0)
    x = record(jl.WhiteLIM(*random_dynamics(10, rng)), 150, rng, averaged=1)
    fit = jl.fit_lim(x + size * x.std(0) * rng.normal(size=x.shape), 1, averaged=1)
    assert fit.choice.noise_statistic == pytest.approx(10 * np.log(150), rel=0.2)  # a close call
    assert np.any(fit.measurement_noise) == found
