"""The check of a fit against its own record."""

import json
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from compiling import compilations
from fine import fine_records, seasonal_parts, system
from scipy.signal import lfilter, lsim
from support import A2, Q2, fit_of, sample

import jaxlim as jl
from jaxlim.fitting.check import check_fit
from jaxlim.fitting.misses import warn_if_missed
from jaxlim.statespace.steps import sample_system

RHO = np.exp(-0.2)
RED = jl.WhiteLIM(-0.2 * np.eye(2), 0.2 * np.eye(2))


def red(rows, rho=RHO, seed=0, columns=2):
    white = np.random.default_rng(seed).normal(size=(rows + 500, columns))
    return lfilter([(1 - rho**2) ** 0.5], [1, -rho], white, axis=0)[500:]


@partial(jax.jit, static_argnames="sampling")
def sampled_of(model, sampling):
    return sample_system(model.system(), 1.0, sampling)


def checked(fit, *runs):
    return check_fit(fit, runs, jax.device_get(sampled_of(fit.model, fit.settings.sampling)))


def test_the_correlations_and_their_errors_are_those_of_the_textbook():
    x = red(2000)
    check = checked(fit_of(RED), x)
    k = np.arange(31)
    observed = [x[k:, 0] @ x[: 2000 - k, 0] / (x[:, 0] @ x[:, 0]) * 2000 / (2000 - k) for k in k]
    np.testing.assert_allclose(check.observed[:, 0], observed, atol=0.003)
    np.testing.assert_allclose(check.expected[:, 0], RHO**k)
    variance = (1 + RHO**2) * (1 - RHO ** (2 * k)) / (1 - RHO**2) - 2 * k * RHO ** (2 * k)
    np.testing.assert_allclose(check.error[:, 0], np.sqrt(variance / (2000 - k)), 0.01, 1e-9)
    with compilations() as compiled:
        checked(fit_of(RED), x[:1234])
    assert not compiled


def test_a_true_model_passes_with_any_gaps_and_runs():
    rng = np.random.default_rng(0)
    fit = fit_of(RED, noise=0.3, mean=7.0)
    scores = []
    for seed in range(60):
        x = 7 + red(900, seed=seed) + 0.3**0.5 * rng.normal(size=(900, 2))
        x[rng.random(x.shape) < 0.2] = np.nan
        x[np.arange(900) % 3 > 0, 1] = np.nan
        check = checked(fit, x[:200], x[300:])
        assert check.ok
        assert np.isnan(check.observed[[1, 2, 4], 1]).all()
        scores.append((check.observed - check.expected)[1:] / check.error[1:])
    assert 0.6 < np.nanstd(scores) < 1.1


def test_a_record_of_one_season_is_compared_with_that_season():
    parts = list(zip(*seasonal_parts(), strict=True))
    x = fine_records([system(*part) for part in parts], 2, 120, 1, members=60, substeps=4)
    x[:, np.arange(120) % 12 > 4] = np.nan
    fit = fit_of(jl.PeriodicLIM([jl.WhiteLIM(*part) for part in parts], 12), averaged=1)
    turns = tuple((np.arange(121) / 12 % 1).tolist()) * 60
    check = checked(replace(fit, turns=turns, mean=np.zeros((12, 2))), *x)
    assert check.gaps().max() < 0.07


def test_what_inputs_force_is_taken_out():
    u = np.sin(np.arange(2000) / 3)[:, None]
    B = np.array([[1.0], [0.0]])
    x = red(2000) + lsim((RED.A, B, np.eye(2), 0 * B), u, np.arange(2000), interp=False)[1]
    fit = replace(fit_of(RED.with_inputs(B)), inputs=u, samples=2000)
    np.testing.assert_allclose(checked(fit, x).observed, checked(fit_of(RED), red(2000)).observed)


def test_the_lags_of_a_long_and_fine_record_reach_past_its_decay():
    x = red(300_000, rho=0.99)
    fit = replace(fit_of(RED.rescaled(np.ones(2), 20.0)), K_obs=jl.correlation(x, 8))
    check = checked(fit, x)
    assert 200 < check.lags[-1] < 400
    assert check.ok


@pytest.mark.parametrize(
    ("added", "remedy"),
    [
        (1.5 * np.sin(np.arange(4000) * np.pi / 6), "after about 12.*period="),
        (np.linspace(-2, 2, 4000), "slower part.*trend"),
        (3 * np.convolve(red(4009, 0.0, 1)[:, 0], np.ones(10) / 10**0.5, "valid"), "averaged="),
    ],
)
def test_a_miss_is_named_with_its_remedy(added, remedy):
    x = red(4000)
    x[:, 1] += added
    fit = fit_of(RED)
    check = checked(fit, x)
    with pytest.warns(jl.FitWarning, match=f"of 'x1' at lags? [0-9]+ .*{remedy}"):
        warn_if_missed(fit, check)
    (miss,) = json.loads(json.dumps(check.as_json(fit.names, 1.0)))["misses"]
    assert miss["variable"] == "x1"


def test_a_plain_fit_warns_and_the_variable_that_leads_mends_it():
    x = sample(np.array([[-0.03, 0.4], [-0.4, -0.03]]), Q2, None, 1.0, 600)
    with pytest.warns(jl.FitWarning, match="'x0'.*second variable, which leads"):
        fit = jl.fit_lim(
            np.column_stack([x[:, 0], sample(A2, Q2, None, 1, 600, 1)[:, 0]]), 1, noise="white"
        )
    assert "MISSES" in repr(fit)
    assert "check: passed" in repr(jl.fit_lim(x, 1, noise="white"))
