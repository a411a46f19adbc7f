import jax
import nonlinear
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
from jax.scipy.linalg import block_diag
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from support import A2, Q2, augmented, fit_of, gridded, sample

import jaxlim as jl

KEY = jax.random.key(0)
ROWS = 6000


def spoilt(x, share=0.3):
    rng = np.random.default_rng(0)
    x = np.array(x)
    x[rng.random(x.shape) < share] = np.nan
    x[5:9] = np.nan
    return x


@pytest.mark.parametrize(("tau", "noise"), [(None, [0, 0]), (0.5, [0, 0]), (0.5, [0.2, 0])])
def test_the_smoother_is_that_of_statsmodels(tau, noise):
    x = spoilt(sample(A2, Q2, tau, 0.4, 60))
    dt = 0.4
    M, C = augmented(A2, Q2, tau) if tau else (A2, sl.solve_continuous_lyapunov(A2, -2 * Q2))
    G = sl.expm(M * dt)
    d = len(M)
    peer = KalmanSmoother(2, d, design=np.eye(2, d), obs_cov=1.0 * np.diag(noise), transition=G)
    peer["selection"] = np.eye(d)
    peer["state_cov"] = C - G @ C @ G.T
    peer.bind(x.copy())
    peer.initialize_known(np.zeros(d), C)
    theirs = peer.smooth()

    mean = np.array([300, -2])
    model = jl.ColoredLIM(A2, Q2, tau) if tau else jl.WhiteLIM(A2, Q2)
    ours = jl.reconstruct(fit_of(model, dt=dt, noise=noise, mean=mean), x + mean)
    np.testing.assert_allclose(ours.mean, theirs.smoothed_state[:2].T + mean, atol=1e-9)
    variance = np.diagonal(theirs.smoothed_state_cov)[:, :2]
    np.testing.assert_allclose(np.square(ours.std), variance, atol=1e-9)
    if not tau:  # E[∫dw | w], where w is that noise carried to the end of the step
        cross = 2 * Q2 @ np.linalg.solve(A2, G - np.eye(2)).T
        forcing = cross @ np.linalg.solve(C - G @ C @ G.T, theirs.smoothed_state_disturbance)
        np.testing.assert_allclose(ours.forcing, forcing.T / dt, atol=1e-9)


def test_a_gap_follows_quadratic_terms():
    # From a state far out, the terms change the path by several times what is tolerated here.
    x = np.full((12, 2), np.nan)
    x[0] = 1.8, 0.8
    paths = nonlinear.quadratic_paths(np.tile(x[0], (20_000, 1)), 12, substeps=4)[0]
    linear = jl.WhiteLIM(nonlinear.A, nonlinear.Q)
    found = jl.reconstruct(linear.with_quadratic(nonlinear.N), x, dt=1)
    np.testing.assert_allclose(found.mean, paths.mean(0), atol=0.04)
    assert np.abs(np.asarray(jl.reconstruct(linear, x, dt=1).mean) - paths.mean(0)).max() > 0.3
    np.testing.assert_allclose(found.forcing, np.zeros_like(x), atol=1e-12)


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_missing_cells_and_fields_are_filled_with_the_right_spread(noise):
    fit = gridded()[1]
    truth = jl.surrogates(fit, KEY, members=1, duration=ROWS).isel(member=0)
    given = truth.copy(deep=True)
    rng = np.random.default_rng(1)
    if noise:
        fit = fit_of(fit.model, noise=[noise] * 3, like=fit)
        errors = rng.normal(0, noise**0.5, (len(truth.time), 3)) @ fit.preprocessing.matrix.T
        given = given + fit.preprocessing.layout.label(errors, ["time"])
    holes = rng.random((8, *truth.sst.shape[1:])) < 0.4
    holes[0] = False
    holes[1] = True
    holes[2, :2] = True
    given["sst"] = given.sst.where(~holes[rng.integers(8, size=len(truth.time))])
    given["ssh"] = given.ssh.where(truth.time.dt.month % 5 > 0)
    found = jl.reconstruct(fit, given)
    for name in "sst", "ssh":
        z = (found.mean[name] - truth[name]) / found.std[name].where(found.std[name] > 0)
        assert float((z**2).where(given[name].isnull()).mean()) == pytest.approx(1, abs=0.08)
        if noise:
            assert float((z**2).where(given[name].notnull()).mean()) == pytest.approx(1, abs=0.08)
        else:
            np.testing.assert_allclose(found.mean[name].where(given[name].notnull()), given[name])
    assert found.mean.sst[:, 0, 0].isnull().all()  # land
    assert found.std.sst.where(given.sst.isnull()).mean() < 0.6 * truth.sst.std("time").mean()
    assert found.forcing.sst.units == "K/month"


def test_a_table_comes_back_in_its_units_and_dates():
    months = pd.date_range("1990-04", periods=200, freq="MS")
    frame = pd.DataFrame(sample(A2, Q2, None, 0.3, 200) * [[1e6, 1]] + 5, months, ["a", "b"])
    gappy = frame.mask(np.isnan(spoilt(frame, 0.1)))
    scaled, plain = (
        jl.reconstruct(jl.fit_white(frame, preprocess=steps), gappy) for steps in ("zscore", None)
    )
    for part in "mean", "std", "forcing":
        np.testing.assert_allclose(getattr(scaled, part), getattr(plain, part), 1e-6, 1e-6)
    assert (scaled.mean.time == months).all()


def test_a_family_of_ones_own_needs_nothing_more():
    class Doubled(jl.AbstractLIM):
        """White noise, with a state that also holds a variable which nothing sees."""

        A: jax.Array
        Q: jax.Array
        parameters = jl.WhiteLIM.parameters

        def drift_and_noise(self):
            spare = np.ones((1, 1))
            return block_diag(self.A, -spare), block_diag(2 * self.Q, spare)

    x = spoilt(sample(A2, Q2, None, 0.4, 60))
    ours, plain = (jl.reconstruct(kind(A2, Q2), x, dt=0.4) for kind in (Doubled, jl.WhiteLIM))
    for part in "mean", "std", "forcing":
        np.testing.assert_allclose(getattr(ours, part), getattr(plain, part), atol=1e-9)
