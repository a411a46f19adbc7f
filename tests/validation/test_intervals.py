from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import A2, Q2, near, sample

import jaxlim as jl
from jaxlim.validation import refits
from jaxlim.validation.function_bounds import interval_about

KEY = jax.random.key(0)


def test_intervals_match_the_theory_of_an_ornstein_uhlenbeck_process():
    x = sample(-np.eye(1), np.eye(1), None, 0.1, 20_000)
    fit = jl.fit_white(x, 0.1)
    found, rate = jl.confidence_intervals(fit, KEY, members=1000), -fit.model.A[0, 0]
    error = np.sqrt(np.expm1(0.2 * rate) / len(x)) / 0.1
    assert (found.upper.A - found.lower.A)[0, 0] == near(2 * 1.96 * error, rel=0.1)
    assert found.lower.decay_times == near(1 / (rate + 1.96 * error), rel=0.02)
    assert found.lower.tau is None
    assert found.lower.periods == np.inf

    x[np.arange(len(x)) % 1000 >= 250] = np.nan
    sparse = jl.confidence_intervals(jl.fit_white(x, 0.1), KEY, members=1000)
    assert (sparse.upper.A - sparse.lower.A)[0, 0] == near(4 * 1.96 * error, rel=0.12)


def test_intervals_of_a_colored_fit_cover_the_truth():
    truth = jl.ColoredLIM(A2, Q2, 0.5)
    values = {"A": A2, "Q": Q2, "tau": 0.5}
    values |= {name: getattr(truth.modes(), name) for name in ("decay_times", "periods")}
    hits = {name: [] for name in values}
    for seed in range(40):
        x = sample(A2, Q2, dt=0.2, count=1500, seed=seed)
        fit = jl.fit_colored(x, 0.2, method="lags")
        found = jl.confidence_intervals(fit, jax.random.key(seed), 0.9, members=100)
        for name, value in values.items():
            low, high = getattr(found.lower, name), getattr(found.upper, name)
            hits[name].append((low < value) & (value < high))
    assert all(0.75 < np.mean(hit) < 0.99 for hit in hits.values()), hits
    assert "90% interval" in repr(found)


def test_an_unresolved_tau_has_no_bounds():
    with pytest.warns(jl.FitWarning, match="not resolved"):
        fit = jl.fit_colored(sample(A2, Q2, None, 0.2, 1500), 0.2, method="lags")
    with pytest.warns(jl.FitWarning, match="cannot bound"):
        found = jl.confidence_intervals(fit, KEY, 0.9, members=100)
    assert (found.lower.tau, found.upper.tau) == (0, np.inf)


@pytest.fixture(scope="module")
def shrunk():
    """A shrunk fit, and its intervals."""
    fit = jl.fit_lim(sample(-0.3 * np.eye(2), Q2, None, 1.0, 600), 1, noise="white")
    return fit, jl.confidence_intervals(fit, KEY, members=100)


def test_shrinkage_does_not_move_the_intervals(shrunk):
    fit, found = shrunk
    plain = jl.fit_lim(sample(-0.3 * np.eye(2), Q2, None, 1.0, 600), 1, noise="white", shrink=False)
    expected = jl.confidence_intervals(plain, KEY, members=100)
    error = (expected.upper.A - expected.lower.A) / 4
    assert (abs(fit.model.A - plain.model.A) > 0.5 * error).any()
    assert (abs(found.lower.A - expected.lower.A) < 0.2 * error).all()
    assert (abs(found.upper.A - expected.upper.A) < 0.2 * error).all()
    assert "estimates are shrunk" in repr(found)


@pytest.mark.parametrize("cause", ["saved without", "too short"])
def test_a_shrunk_fit_with_no_unshrunk_model_says_so(shrunk, cause):
    fit = shrunk[0]
    failed = jax.tree.map(lambda a: np.nan * a, fit.model)
    with pytest.warns(jl.FitWarning, match=cause):
        unshrunk = failed if cause == "too short" else None
        jl.confidence_intervals(replace(fit, unshrunk=unshrunk), KEY, members=100)


def test_noisy_unshrunk_products_are_not_simulated_but_centre_the_refits(shrunk, monkeypatch):
    def perfect_refits(_, experiment, members, **running):
        model = experiment.simulation.model
        assert not np.any(model.quadratic)
        return jax.tree.map(lambda a: np.stack([a] * members), model), np.zeros(members, np.int32)

    monkeypatch.setattr(refits, "map_members", perfect_refits)
    fit = shrunk[0]
    N = np.ones((2, 2, 2))
    model = fit.model.with_quadratic(0 * N, 3)
    fit = replace(fit, model=model, unshrunk=fit.unshrunk.with_quadratic(N, 3))
    found = jl.confidence_intervals(fit, KEY, members=100)
    np.testing.assert_allclose([found.lower.quadratic, found.upper.quadratic], [N, N])


def test_a_function_gets_intervals_in_its_own_form(shrunk):
    fit, found = shrunk

    def function(model):
        A = np.asarray(model.A)
        return {"link": A[0, 1], "decay": pd.Series(-1 / np.diag(A), ["a", "b"])}

    ours = jl.confidence_intervals(fit, KEY, members=100, of=function)
    width = float(found.upper.A[0, 1] - found.lower.A[0, 1])
    assert ours.lower["link"] == near(found.lower.A[0, 1], abs=0.2 * width)
    assert ours.upper["link"] == near(found.upper.A[0, 1], abs=0.2 * width)
    assert 2 < ours.lower["decay"]["b"] < 1 / 0.3 < ours.upper["decay"]["b"] < 5.5
    assert ours.estimate["link"] == fit.model.A[0, 1]
    assert ours.failed == 0
    assert "decay[1]" in repr(ours)

    traced = jax.jit(lambda found: found.of(lambda model: model.A[0, 1]).upper)(found)
    assert traced == near(ours.upper["link"])
    assert found.of(lambda model: model.modes().periods).upper[0] == np.inf


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        ("A", "must be a function"),
        (lambda model: None, "must return a number"),
        (lambda model: np.asarray(model.A) * 1j, "complex"),
        (lambda model: np.ones(1 + int(model.A[0, 0] > -0.3)), "same shape"),
    ],
)
def test_a_bad_function_is_named(shrunk, function, cause):
    with pytest.raises(jl.InputError, match=cause):
        shrunk[1].of(function)


@pytest.mark.parametrize(
    ("function", "truth"),
    [
        (lambda M: M[..., 0, 1], np.zeros((6, 6))),
        (lambda M: np.exp(M[..., 0, 0] / 2), np.zeros((6, 6))),
        (lambda M: np.linalg.eigvalsh(M + M.mT)[..., -1], np.diag([4.0, 0, 0, 0, 0, 0])),
        (lambda M: np.linalg.eigvalsh(M + M.mT)[..., -1], np.zeros((6, 6))),
    ],
    ids=["linear", "skewed", "maximum", "tied maximum"],
)
def test_the_interval_of_a_function_holds_where_the_errors_are_known(function, truth):
    rng = np.random.default_rng(0)
    estimates = truth + rng.normal(size=(200, 6, 6))
    draws = estimates + rng.normal(size=(100, 200, 6, 6))
    lower, upper = interval_about(function(estimates), function(draws), 0.95)
    assert np.mean((lower <= function(truth)) & (function(truth) < upper)) > 0.88
    assert np.median(upper - lower) < 2.5 * 2 * norm.ppf(0.975) * function(estimates).std()
