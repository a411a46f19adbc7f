"""The units of the variables and of time change nothing but the units of a result."""

from decimal import Decimal, getcontext

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import A3, Q3, random_system, sample

import jaxlim as jl
from jaxlim.linalg.symmetric import eigh

SCALES = [[1, 1.5e14, 1], [1e-14, 1, 1e-3], [1e7, 1e-7, 1]]


def in_units(A, Q, scale, rate=1.0):
    scale = np.asarray(scale, float)
    return np.float32(A * np.outer(scale, 1 / scale) * rate), np.float32(Q * np.outer(scale, scale))


def below(S, bound):
    """How many eigenvalues are below a bound, by Sylvester's law of inertia in 120 digits."""
    getcontext().prec = 120
    rows = np.vectorize(Decimal)(np.asarray(S, float)) - Decimal(bound) * np.eye(len(S), dtype=int)
    negative = 0
    while len(rows):
        negative += rows[0, 0] < 0
        rows = rows[1:, 1:] - np.outer(rows[1:, 0], rows[0, 1:]) / rows[0, 0]
    return negative


@pytest.mark.parametrize("A", [A3, np.triu(A3 + np.diag([0.3, 0, 0]))])
@pytest.mark.parametrize(("scale", "rate"), [*((s, 1) for s in SCALES), ([1, 1, 1], 1e-15)])
def test_modes(A, scale, rate):
    values, vectors = np.linalg.eig(A)
    found = jl.WhiteLIM(*in_units(A, Q3, scale, rate)).modes()
    for value, pattern in zip(np.asarray(found.eigenvalues), found.patterns.T, strict=True):
        k = np.abs(values - value / rate).argmin()
        assert_allclose(value / rate, values[k], rtol=1e-5)
        pattern = np.asarray(pattern, complex) / scale
        assert_allclose(abs(np.vdot(vectors[:, k], pattern)), np.linalg.norm(pattern), rtol=1e-5)


@given(st.sampled_from([1, 2, 5, 8]), st.integers(0, 1000), st.sampled_from([0, 8]))
def test_each_eigenvalue_of_q_is_right_to_its_own_size(n, seed, decades):
    scale = 10 ** np.random.default_rng(seed).uniform(-decades, decades, n)
    model = jl.WhiteLIM(*in_units(*random_system(n, seed), scale))
    found = jl.noise_modes(model)
    for k, value in enumerate(np.asarray(found.eigenvalues, float)[::-1]):
        assert below(model.Q, value * (1 - 1e-4)) <= k < below(model.Q, value * (1 + 1e-4))
    assert_allclose(found.patterns.T @ found.patterns, np.eye(n), atol=1e-5)


@pytest.mark.parametrize("S", [np.zeros((3, 3)), np.eye(4), np.ones((5, 5)), 1 - np.eye(30)])
def test_repeated_zero_and_negative_eigenvalues(S):
    values, vectors = map(np.asarray, eigh(S, graded=True))
    assert_allclose(values, np.linalg.eigvalsh(S), atol=1e-12)
    assert_allclose(vectors * values @ vectors.T, S, atol=1e-12)


@pytest.mark.parametrize("scale", SCALES)
def test_the_noise_state_covariance(scale):
    """The root of Q turns with the units, but its square does not."""
    cross = jl.ColoredLIM(*in_units(A3, Q3, scale), 0.5).noise_state_covariance()
    cross, B = np.asarray(cross, float) / scale, np.linalg.inv(np.eye(3) - 0.5 * A3)
    assert_allclose(cross.T @ cross, B @ Q3 @ B.T / 2, rtol=1e-4)


@pytest.mark.parametrize("scale", SCALES[:2])
def test_everything_that_follows_a_fit(scale):
    def results(scale):
        x = np.float32(sample(count=1000) * scale)
        fit, ratio = jl.fit_colored(x, 0.1, method="lags"), np.outer(scale, 1 / scale)
        forecast, scores = jl.forecast(fit, x, [0.5]), jl.skill(fit, x, [0.5])
        growth = jl.optimal_growth(fit, 0.5, norm=scale**-2)
        path = jl.simulate(fit.model, jax.random.key(0), dt=0.1, duration=1)
        vectors = forecast.mean, forecast.std, scores.rmse, scores.crps, abs(growth.final), path
        moments = fit.model.covariance(), fit.model.spectrum([0.2]), fit.model.correlation([1])
        return [
            *(np.asarray(vector) / scale for vector in vectors),
            *(np.asarray(moment) / np.outer(scale, scale) for moment in moments),
            np.asarray(jl.lag_test(fit, x, [0.3]).observed) / ratio,
            jl.modes(fit).eigenvalues,
            jl.nyquist_check(fit).fraction,
            jl.whiteness(fit, x).statistic / 100,
            growth.growth,
        ]

    for ours, plain in zip(results(np.array(scale)), results(np.ones(3)), strict=True):
        assert_allclose(ours, plain, atol=5e-3)


def test_runs_and_new_data_must_agree_in_their_units():
    bare, metres, centimetres = (
        pd.DataFrame({"h": sample(dt=1, count=300)[:, 0]}) for _ in range(3)
    )
    metres.attrs["units"], centimetres.attrs["units"] = {"h": "m"}, {"h": "cm"}
    assert jl.fit_white([bare, metres], 1).units == ("m",)
    with pytest.raises(jl.InputError, match="'h' is in 'cm', but 'm'"):
        jl.fit_white([bare, metres, centimetres], 1)
    with pytest.raises(jl.InputError, match="'h' is in 'cm', but 'm'"):
        jl.preprocess.fit("zscore", metres).transform(centimetres)


def test_ages_are_not_taken_for_times_silently(tmp_path):
    x = sample(dt=1, count=300)
    frame = pd.DataFrame(x, pd.Index(np.arange(300)[::-1], name="age_ka"), list("abc"))
    frame.to_csv(tmp_path / "core.csv")
    for ages in frame, frame[::-1], jl.read(tmp_path / "core.csv", time="age_ka"):
        with pytest.warns(jl.DataWarning, match="look like ages"):
            jl.fit_white(ages)
    assert_allclose(jl.fit_white(frame.set_axis(-frame.index)).model.A, jl.fit_white(x, 1).model.A)
