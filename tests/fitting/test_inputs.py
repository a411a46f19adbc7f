"""`fit_lim` with known inputs. The records are simulated in NumPy."""

import numpy as np
import pytest
from scipy.linalg import expm
from statsmodels.tsa.api import VAR
from support import Q2, relative

import jaxlim as jl
from benchmarks.truths import record

A = np.array([[-0.2, 0.25], [-0.3, -0.15]])
B = np.array([[0.5, -1.0], [0.2, 0.6]])
COLORED = jl.ColoredLIM(A, Q2, 1.0).with_inputs(B)


def trend_and_spikes(rows, rng):
    spikes = (rng.random(rows) < 0.03) * rng.exponential(4, rows)
    return np.column_stack([np.linspace(0, 8, rows), spikes])


@pytest.mark.parametrize("strength", [1, 10])
def test_white_snapshots_agree_with_a_var_with_exogenous_terms(strength):
    rng = np.random.default_rng(0)
    u = np.column_stack([np.linspace(280, 290, 1000), rng.normal(size=1000)])
    truth = jl.WhiteLIM(A, Q2).with_inputs(strength * B)
    x = record(truth, 1000, rng, inputs=u)
    fit = jl.fit_lim(x, 0.5, inputs=u, noise="white", shrink=False)

    peer = VAR(x, exog=np.roll(u, 1, axis=0)).fit(1)  # its rows are the constant, u, and then x
    step = expm(0.5 * np.block([[np.asarray(fit.model.A), fit.model.B], [np.zeros((2, 4))]]))
    G, H = step[:2, :2], step[:2, 2:]
    constant = (np.eye(2) - G) @ np.asarray(fit.mean) - H @ np.asarray(fit.input_mean)
    assert np.abs((np.vstack([constant, H.T, G.T]) - peer.params) / peer.stderr).max() < 0.1


def test_colored_means_under_a_trend_and_spikes_are_recovered(tmp_path):
    rng = np.random.default_rng(0)
    u = trend_and_spikes(8000, rng)
    x = record(COLORED, 8000, rng, averaged=1, inputs=u)
    fit = jl.fit_lim(x, 1, averaged=1, inputs=u)
    assert (fit.noise, fit.status) == ("colored", jl.Status.OK)
    assert max(relative(fit.model.A, A), relative(fit.model.B, B), abs(fit.model.tau - 1)) < 0.08
    np.testing.assert_allclose(fit.mean, -np.linalg.solve(A, B @ u.mean(0)), atol=0.25)
    assert "inputs: u0 (100% supported), u1 (100% supported)" in repr(fit)

    jl.save(fit, tmp_path / "forced.nc")
    loaded = jl.load(tmp_path / "forced.nc")
    assert repr(loaded) == repr(fit)
    np.testing.assert_array_equal(loaded.unshrunk.B, fit.unshrunk.B)
    np.testing.assert_array_equal(loaded.inputs, fit.inputs)
    assert jl.to_xarray(fit).B.dims == ("variable", "input")

    with pytest.warns(jl.DataWarning, match=r"'u0' lies \+269 from its fitted mean in row 0"):
        jl.forecast(fit, x[:50], [1], inputs=u + np.array([273, 0]))


@pytest.mark.parametrize("size", [1e22, 1e-22])
def test_an_input_that_the_precision_cannot_hold_is_named(size):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 2)).astype(np.float32)
    with pytest.raises(jl.InputError, match=r"input 'u0' varies by .* float32 cannot hold"):
        jl.fit_lim(x, 1, inputs=size * rng.normal(size=100))


def test_an_input_of_pure_noise_shrinks_away():
    sizes = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        u = trend_and_spikes(8000, rng)
        x = record(COLORED.with_inputs(B[:, :1]), 8000, rng, averaged=1, inputs=u[:, :1])
        fit = jl.fit_lim(x, 1, averaged=1, inputs=u)
        assert relative(fit.model.B[:, 0], B[:, 0]) < 0.1
        sizes.append([np.abs(model.B[:, 1]).sum() for model in (fit.model, fit.unshrunk)])
    shrunk, unshrunk = np.mean(sizes, axis=0)
    assert shrunk < 0.7 * unshrunk


@pytest.mark.slow
def test_inputs_with_a_cycle_runs_and_missing_cells():
    rng = np.random.default_rng(0)
    season = np.cos(np.arange(480) * np.pi / 6)[:, None]
    inputs = [trend_and_spikes(480, rng) + 3 * season + level for level in (0, -6, 4)]
    truth = jl.WhiteLIM(A, Q2).with_inputs(B)
    runs = [record(truth, 480, rng, averaged=1, inputs=u) + 5 * season for u in inputs]
    runs = [np.where(rng.random(x.shape) < 0.1, np.nan, x) for x in runs]
    fit = jl.fit_lim(runs, 1, averaged=1, period=12, inputs=inputs, noise="white")
    assert max(relative(fit.model.A.mean(0), A), relative(fit.model.B, B)) < 0.12
    assert relative(fit.model.Q.mean(0), Q2) < 0.15
    assert fit.input_mean.shape == (12, 2)

    season = np.cos(np.arange(4000) * np.pi / 6)[:, None]
    u = trend_and_spikes(4000, rng) + 3 * season
    later = record(truth, 4000, rng, averaged=1, inputs=u) + 5 * season
    ratio = jl.calibration_ratio(fit, later, [1, 6], inputs=u, phase=0)
    np.testing.assert_allclose(ratio, 1, atol=0.15)
