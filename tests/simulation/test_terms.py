"""Paths with inputs, a window for each variable, and quadratic terms, against NumPy and SciPy."""

import fine
import jax
import numpy as np
import pytest
import scipy.linalg as sl
from scipy.integrate import solve_ivp
from scipy.stats import skew
from support import A2, Q2, relative, seasonal

import jaxlim as jl

KEY = jax.random.key(0)
B = np.array([[1.0, 0.0], [0.5, -2.0]])
U = np.random.default_rng(0).normal(size=(12, 2)) + 1
WINDOWS = {0: (-2, 1)}  # beside a snapshot
SEASONAL = seasonal(lambda A, Q: jl.ColoredLIM(A, Q, 0.7))
SYSTEMS = [
    fine.system(np.asarray(A), np.asarray(Q), 0.7)
    for A, Q in zip(SEASONAL.A, SEASONAL.Q, strict=True)
]

# A recharge oscillator, with stronger warm events than cold ones.
A = np.array([[-0.15, 0.15], [-0.17, -0.05]])
Q = np.array([[0.05, 0.015], [0.015, 0.04]])
N = np.array([[[0.04, 0.04], [0.04, 0]], [[-0.08, 0], [0, 0]]])
BOUNDS = [[-9, -9], [1.5, 9]]


@pytest.mark.parametrize("quadratic", [False, True])
def test_the_law_of_a_forced_seasonal_path_with_mixed_windows_is_the_dense_one(quadratic):
    model = SEASONAL.with_inputs(B)
    model = model.with_quadratic(0 * N, 1.0) if quadratic else model
    run = {"dt": 1, "duration": 7, "members": 40_000, "averaged": WINDOWS}
    run |= {"spin_up": 3} if quadratic else {}
    paths = np.asarray(jl.simulate(model, KEY, inputs=U, **run))
    mean, covariance = fine.dense_rows(SYSTEMS, [(-2, 1), (0, 0)], 8, U @ B.T)
    unforced = np.asarray(jl.simulate(model, KEY, inputs=0 * U, **run))
    np.testing.assert_allclose((paths - unforced)[:3], [mean.reshape(8, 2)] * 3, atol=1e-9)
    assert np.abs(np.cov(paths.reshape(-1, 16).T) - covariance).max() < 0.03 * covariance.max()


def test_a_forced_path_starts_at_x0_and_has_the_noise_of_the_unforced_one():
    model, run = jl.WhiteLIM(A2, Q2), {"dt": 0.5, "duration": 5.5, "x0": [3.0, -1.0]}
    forced = jl.simulate(model.with_inputs(B), KEY, inputs=U, **run)
    G = sl.expm(0.5 * A2)
    expected = np.zeros((12, 2))
    for k in range(11):
        expected[k + 1] = G @ expected[k] + np.linalg.solve(A2, (G - np.eye(2)) @ B @ U[k])
    np.testing.assert_allclose(forced - jl.simulate(model, KEY, **run), expected, atol=1e-12)


def test_a_noiseless_quadratic_path_converges_to_the_ode_at_second_order():
    model = jl.WhiteLIM(A, 1e-20 * Q).with_inputs(0.1 * B).with_quadratic(N, BOUNDS)

    def rate(t, x):
        clipped = np.minimum(x, [1.5, 9])
        return A @ x + N @ clipped @ clipped + 0.1 * B @ U[int(t)]

    exact = [np.array([2.0, 1.0])]
    for k in range(11):
        exact.append(
            solve_ivp(rate, (k, k + 1 - 1e-12), exact[-1], rtol=1e-11, atol=1e-12).y[:, -1]
        )
    run = {"dt": 1, "duration": 11, "x0": exact[0], "inputs": U}
    coarse, finer = (relative(jl.simulate(model, KEY, step=h, **run), exact) for h in (None, 1 / 6))
    assert coarse < 2e-3
    assert np.log2(coarse / finer) == pytest.approx(2, abs=0.3)


def numpy_means(parts, tau, bound, members, rows, substeps=25):
    """Monthly means by Heun's scheme on a fine grid, after a spin-up of 60 rows."""
    systems = [fine.system(A, Q, tau) for A, Q in parts]
    steps = [step for step in fine.fine_steps(systems, 1 / substeps) for _ in range(substeps)]
    roots = [np.linalg.cholesky(W) for _, W in steps]
    covariance, rng = fine.start_covariance(steps), np.random.default_rng(0)
    z = np.linalg.cholesky(covariance) @ rng.normal(size=(len(covariance), members))
    means = np.zeros((60 + rows, 2, members))

    def push(z, covariance):
        x = np.clip(z[:2], -bound, bound)
        products = x[:, None] * x[None] - covariance[:2, :2, None]
        return np.eye(len(z), 2) @ N.reshape(2, 4) / 2 @ products.reshape(4, -1) / substeps

    for k in range(len(means) * substeps):
        G, W = steps[k % len(steps)]
        before = push(z, covariance)
        covariance = G @ covariance @ G.T + W
        guess = G @ (z + before) + roots[k % len(steps)] @ rng.normal(size=z.shape)
        after = guess + (push(guess, covariance) - G @ before) / 2
        means[k // substeps] += (z[:2] + after[:2]) / (2 * substeps)
        z = after
    return means[60:].transpose(2, 0, 1)


def test_quadratic_means_have_the_moments_of_a_finely_stepped_simulation():
    parts = [(A + c * np.diag([0.1, 0]), Q * np.exp(c)) for c in (1, 0, -1, 0)]
    model = jl.PeriodicLIM([jl.ColoredLIM(*part, 0.7) for part in parts], 4).with_quadratic(
        N / 2, 4.0
    )
    found = np.asarray(jl.simulate(model, KEY, dt=1, duration=79, members=4000, averaged=1))
    expected = numpy_means(parts, 0.7, 4.0, 4000, 80)
    assert skew(expected[..., 0].ravel()) > 0.2
    for phase in range(4):
        ours, theirs = (x[:, phase::4].reshape(-1, 2) for x in (found, expected))
        np.testing.assert_allclose(ours.mean(0), theirs.mean(0), atol=0.012)
        np.testing.assert_allclose(np.cov(ours.T), np.cov(theirs.T), atol=0.015)
        np.testing.assert_allclose(skew(ours), skew(theirs), atol=0.04)


def test_no_quadratic_path_blows_up_and_a_long_step_warns():
    model = jl.WhiteLIM(A, Q).with_inputs(B).with_quadratic(1000 * N, BOUNDS)
    with pytest.warns(jl.PrecisionWarning, match="large for the quadratic terms"):
        path = jl.simulate(model, KEY, dt=1, duration=200, x0=[1e6, -1e6], inputs=0)
    assert np.abs(path).max() < 2e6


def test_a_nonlinear_model_takes_a_window_for_each_variable():
    model = jl.NonlinearModel(lambda x: A2 @ x, 0 * Q2)
    run = {"dt": 1, "duration": 2, "x0": [1.0, 2.0], "averaged": {0: (-2, 1)}}
    G = [sl.expm(k * A2) @ [1.0, 2.0] for k in range(6)]
    expected = [[np.linalg.solve(A2, G[k + 3] - G[k])[0] / 3, G[k + 2][1]] for k in range(3)]
    np.testing.assert_allclose(jl.simulate(model, KEY, **run), expected, atol=1e-4)


DRIVEN = jl.WhiteLIM(A2, Q2).with_inputs(B)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (DRIVEN, {}, "driven by inputs"),
        (DRIVEN.linear, {"inputs": U}, "has no B"),
        (DRIVEN, {"inputs": U[:2]}, "inputs have 2 rows, but the path has 3"),
        (DRIVEN, {"inputs": U[:, 0]}, r"must have shape \(time, 2\)"),
        (DRIVEN, {"inputs": U * np.nan}, "NaN or an infinity in inputs"),
        (DRIVEN.linear, {"averaged": {2: 1}}, "averaged names 2"),
        (DRIVEN.linear, {"spin_up": 5}, "No other start needs one"),
        (DRIVEN.linear.with_quadratic(N, 1.0), {"scheme": "exact"}, "one of 'exponential'"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(jl.InputError, match=message):
        jl.simulate(model, KEY, dt=1, duration=2, **options)
