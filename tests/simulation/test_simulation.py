import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg as sl
from jax.extend.random import threefry_2x32
from scipy.integrate import quad, solve_ivp
from scipy.special import erfinv
from scipy.stats import kstest, norm
from support import A2, A3, Q2, Q3, augmented, relative, true_correlation

import jaxlim as jl
from jaxlim._jax import random as noise
from jaxlim.simulation.linear import scheme_flow

KEY = jax.random.key(0)
MODEL = jl.ColoredLIM(A2, Q2, 0.5)
STEPWISE = jl.NonlinearModel(lambda x: A2 @ x, Q2, 0.5, equilibrium=[0, 0])


def moments(paths):
    """The mean and covariance of whole paths."""
    flat = np.asarray(paths).reshape(len(paths), -1)
    return flat.mean(0), np.cov(flat.T)


def test_exact_paths_are_stationary_from_the_start_and_across_blocks():
    paths = np.asarray(jl.simulate(MODEL, KEY, dt=0.2, duration=12, members=20_000))
    K = true_correlation(A2, Q2, 0.5, 0.2 * np.arange(6))
    assert paths.shape == (20_000, 61, 2)
    for t in (0, 21, 55):
        found = np.einsum("mki,mj->kij", paths[:, t : t + 6], paths[:, t]) / len(paths)
        assert relative(found, K) < 0.025


def test_the_generator_is_jaxs_threefry_and_its_normals_are_normal():
    seed, counters = noise.member_seed(KEY, 3), jnp.arange(1000, dtype=jnp.uint32)
    expected = threefry_2x32(seed, jnp.concatenate([jnp.full_like(counters, 7), counters]))
    np.testing.assert_array_equal(jnp.concatenate(noise.words(seed, 7, counters)), expected)
    double, single = (
        np.asarray(noise.normals(seed, 0, 10**6, t)) for t in (np.float64, np.float32)
    )
    assert kstest(double, "norm").pvalue > 0.01
    np.testing.assert_allclose(norm.cdf(single), norm.cdf(double), atol=1e-6)
    extremes = noise.single_normal(jnp.array([2**31 - 1, 2**31], jnp.uint32))
    np.testing.assert_allclose(extremes, [5.42, -5.42], atol=0.01)


def test_double_normals_are_scipys_quantiles_out_to_the_last_bit():
    x = np.r_[np.linspace(-1, 1, 2000)[1:-1], 1 - 2.0 ** -np.arange(1, 53)]
    np.testing.assert_allclose(noise.double_normal(x), 2**0.5 * erfinv(x), rtol=1e-9)
    np.testing.assert_allclose(noise.double_normal(x[:1998]), 2**0.5 * erfinv(x[:1998]), rtol=3e-14)


def test_x0_is_honoured_and_the_noise_is_conditioned_on_it():
    x0 = np.array([3.1, -0.7])
    paths = jl.simulate(MODEL, KEY, dt=0.2, duration=0.2, members=20_000, x0=x0)
    np.testing.assert_array_equal(paths[:, 0], np.broadcast_to(x0, (20_000, 2)))
    C, K = true_correlation(A2, Q2, 0.5, [0, 0.2])
    mean, covariance = moments(paths[:, 1])
    np.testing.assert_allclose(mean, K @ np.linalg.solve(C, x0), atol=0.006)
    assert relative(covariance, C - K @ np.linalg.solve(C, K.T)) < 0.03
    starts = np.arange(6.0).reshape(3, 2)
    each = jl.simulate(jl.WhiteLIM(A2, Q2), KEY, dt=1, duration=1, members=3, x0=starts)
    np.testing.assert_array_equal(each[:, 0], starts)


@pytest.mark.parametrize("model", [MODEL, STEPWISE])
def test_a_path_depends_on_the_key_and_its_index_alone(model):
    many = jl.simulate(model, KEY, dt=0.2, duration=12, members=5)
    few = jl.simulate(model, jax.random.PRNGKey(0), dt=0.2, duration=6, members=2)
    np.testing.assert_allclose(few, many[:2, :31], atol=1e-12)
    np.testing.assert_allclose(jl.simulate(model, KEY, dt=0.2, duration=12), many[0], atol=1e-12)
    assert np.abs(many[0] - many[1]).mean() > 0.3


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("milstein", 2)])
def test_folding_is_the_scheme_repeated_and_has_its_weak_order(scheme, order):
    system = jl.ColoredLIM(A3, Q3, 0.5).system()
    M, N, one = np.asarray(system.drift), np.asarray(system.noise), np.eye(6)
    covariance = sl.solve_continuous_lyapunov(M, -N)
    exact = covariance - sl.expm(M) @ covariance @ sl.expm(M).T
    errors = []
    for steps in (25, 50):
        half = one + M / (2 * steps) * (scheme == "milstein")
        G, total = one + M @ half / steps, 0 * one
        for _ in range(steps):
            total = G @ total @ G.T + half @ N @ half.T / steps
        folded = scheme_flow(system, jnp.asarray(1.0), scheme, steps)
        assert relative(folded.propagator, np.linalg.matrix_power(G, steps)) < 1e-13
        assert relative(folded.noise, total) < 1e-13
        errors.append(relative(folded.noise, exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)
    assert relative(system.step(1.0).noise, exact) < 1e-12


@pytest.mark.filterwarnings("ignore::jaxlim.PrecisionWarning")
@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_folded_and_stepwise_have_the_same_law(scheme):
    # The step is so coarse that the law differs plainly from the exact one.
    run = {"dt": 1.0, "duration": 2.0, "members": 200_000, "x0": [2.0, 0.0]}
    folded = moments(jl.simulate(MODEL, KEY, scheme=scheme, step=0.5, **run))
    stepwise = moments(jl.simulate(STEPWISE, KEY, scheme=scheme, step=0.5, **run))
    exact = moments(jl.simulate(MODEL, KEY, **run))
    np.testing.assert_allclose(stepwise[0], folded[0], atol=0.015)
    assert relative(stepwise[1], folded[1]) < 0.012
    assert relative(exact[1], folded[1]) > 0.04


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("milstein", 2)])
def test_weak_order_on_a_nonlinear_drift(scheme, order):
    """The stationary variance in the well x²/2 + x⁴/40, which is known by quadrature."""
    model = jl.NonlinearModel(lambda x: -x - 0.1 * x**3, [[0.2]])
    weight = lambda x: np.exp(-(x**2 / 2 + x**4 / 40) / 0.2)  # noqa: E731
    variance = quad(lambda x: x**2 * weight(x), -9, 9)[0] / quad(weight, -9, 9)[0]

    def error(step):
        run = {"dt": 2, "duration": 2000, "members": 4000, "x0": [0.0], "scheme": scheme}
        return np.mean(np.asarray(jl.simulate(model, KEY, step=step, **run))[:, 5:] ** 2) - variance

    assert np.log2(error(0.4) / error(0.2)) == pytest.approx(order, abs=0.35)


def test_a_noiseless_path_follows_the_ode_over_several_blocks_of_steps():
    sis = jl.paper.sis_problem().drift
    model, x0 = jl.NonlinearModel(sis, np.zeros((4, 4))), np.array([0.9, 0, 0.2, 0])
    path = jl.simulate(model, KEY, dt=0.3, duration=0.6, step=0.001, x0=x0)
    exact = solve_ivp(
        lambda _, x: sis(x), (0, 0.6), x0, t_eval=[0, 0.3, 0.6], rtol=1e-10, atol=1e-12
    )
    np.testing.assert_allclose(path, exact.y.T, atol=2e-6)


def test_the_sis_network_starts_stationary():
    model = jl.paper.sis_problem()
    first = np.asarray(jl.simulate(model, KEY, dt=0.1, duration=0.1, step=0.02, members=4000))[:, 0]
    covariance = augmented(np.asarray(model.drift.jacobian()), np.asarray(model.Q), 1)[1][:4, :4]
    np.testing.assert_allclose(first.mean(0), model.equilibrium, atol=2e-3)
    assert relative(np.cov(first.T), covariance) < 0.1


def test_noise_on_one_variable_only():
    Q = np.diag([0.0, 1.0])
    paths = jl.simulate(jl.ColoredLIM(A2, Q, 0.5), KEY, dt=0.2, duration=12, members=20_000)
    C = sl.solve_continuous_lyapunov(
        np.block([[A2, np.eye(2)], [np.zeros((2, 2)), -2 * np.eye(2)]]),
        -sl.block_diag(0 * Q, 8 * Q),
    )
    assert relative(moments(paths[:, -1])[1], C[:2, :2]) < 0.03


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jl.WhiteLIM(-A2, Q2), {}, "A is unstable"),
        (jl.WhiteLIM([[0, 1], [-1, 0]], Q2), {}, "A is unstable"),
        (jl.ColoredLIM(A2, np.diag([1, -0.1]), 1), {}, "Q is indefinite"),
        (
            jl.ColoredLIM(A2, Q2, 0.1),
            {"scheme": "milstein", "step": 0.5},
            "step = 0.5 is too large",
        ),
        (MODEL, {"scheme": "euler", "step": 0.3}, "not a multiple of step"),
        (MODEL, {"scheme": "euler", "step": 0}, "step must be positive"),
        (MODEL, {"scheme": "heun"}, "scheme must be one of"),
        (MODEL, {"duration": 2.5}, "not a multiple of dt"),
        (MODEL, {"dt": np.nan}, "dt must be positive"),
        (MODEL, {"members": 0}, "members must be a whole number"),
        (MODEL, {"x0": [1, 2, 3]}, "x0 must have shape"),
        (MODEL, {"members": 10**8}, "past the limit"),
        (MODEL, {"members": 10**6, "duration": 10**6}, "use monte_carlo"),
        (STEPWISE, {"scheme": "exact"}, "scheme must be one of"),
        (jl.NonlinearModel(lambda x: -x, Q2), {}, "no equilibrium"),
        (jl.NonlinearModel(lambda x: x**3, Q2), {"x0": [5, 5]}, "diverged"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(jl.InputError, match=message):
        jl.simulate(model, KEY, **({"dt": 1, "duration": 2} | options))


def test_a_stable_but_biased_step_warns():
    with pytest.warns(jl.PrecisionWarning, match="off by 33%"):
        jl.simulate(jl.WhiteLIM([[-1]], [[1]]), KEY, dt=1, duration=1, scheme="euler", step=0.5)
