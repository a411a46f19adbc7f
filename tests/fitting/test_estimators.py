"""The moment estimators, against exact correlations, SciPy, peers and the paper's recipe."""

import jax
import numpy as np
import pytest
import scipy.linalg as sl
from scipy.optimize import minimize_scalar
from support import (
    A2,
    Q2,
    augmented,
    near,
    random_system,
    relative,
    sample,
    true_correlation,
)

import jaxlim as jl
from jaxlim.fitting.moments.derivatives import dynamics_from_derivatives
from jaxlim.fitting.moments.lags import dynamics_from_lags
from jaxlim.fitting.moments.tau_search import diffusion

X = sample(A2, Q2, dt=0.2, count=4000)
WHITE = sample(A2, Q2, tau=None, dt=0.2, count=4000)


def derivatives(x, **options):
    return jl.fit_colored(x, 0.2, window=2.4, method="derivatives", **options)


@pytest.mark.parametrize("n", [1, 2, 3, 8, 9, 30])
def test_exact_derivatives_and_exact_lags_give_the_model(n):
    @jax.jit
    def solve(derivatives, K, tau):
        A = dynamics_from_derivatives(derivatives, tau)
        return A, diffusion(A, derivatives[0], tau)[0], dynamics_from_lags(K, tau / 0.4) / 0.4

    for seed, tau in enumerate([0.05, 0.5, 1, 4]):
        A, Q = random_system(n, seed)
        M, covariance = augmented(A, Q, tau)
        D = np.array([(np.linalg.matrix_power(M, m) @ covariance)[:n, :n] for m in range(4)])
        D[3] = (D[3] - D[3].T) / 2  # the mean of the two one-sided values
        found = solve(D, true_correlation(A, Q, tau, [0, 0.4, 0.8]), tau)
        assert max(map(relative, found, (A, Q, A))) < 1e-9


def reference(K, tau, dt):
    """The paper's estimator, written out with Kronecker products and SciPy."""
    n, C = K.shape[1], K[0]
    one, swap = np.eye(n), np.eye(n * n).reshape(n, n, -1).swapaxes(0, 1).reshape(n * n, -1)
    D1 = (-3 * K[0] + 4 * K[1] - K[2]) / (2 * dt)
    D2 = (2 * K[0] - 5 * K[1] + 4 * K[2] - K[3]) / dt**2
    D3 = (-5 * K[0] + 18 * K[1] - 24 * K[2] + 14 * K[3] - 3 * K[4]) / (2 * dt**3)
    D1, D2, D3 = (D1 - D1.T) / 2, (D2 + D2.T) / 2, (D3 - D3.T) / 2
    AU, AV = np.kron(one, (D1 + C / tau).T), np.kron(one, (D2 - C / tau**2).T)
    system = (AU + swap @ AU + AV - swap @ AV) / 2
    A = np.linalg.solve(system, (D2 + D3 - D1 / tau**2).ravel()).reshape(n, n)
    Q = sl.solve_continuous_lyapunov(np.linalg.inv(one - tau * A), -A @ C - C @ A.T)
    return A, Q, np.linalg.norm(true_correlation(A, Q, tau, dt * np.arange(len(K))) - K)


def test_the_papers_algorithm_agrees_with_a_scipy_version():
    x = sample(count=10_000)
    K = np.asarray(jl.correlation(x, 10))
    best = minimize_scalar(lambda tau: reference(K, tau, 0.1)[2], (0.4, 0.6), tol=1e-10)
    A, Q, _ = reference(K, best.x, 0.1)
    fit = jl.fit_colored(x, 0.1, window=1.0, method="derivatives", standardize=False)
    assert (fit.status, fit.method, fit.stencil) == (jl.Status.OK, "derivatives", jl.Stencil())
    assert fit.model.tau == near(best.x, rel=1e-6)
    assert max(relative(fit.model.A, A), relative(fit.model.Q, Q)) < 1e-5
    assert fit.residual == near(best.fun)
    assert jl.tau_objective(0.8, K, 0.1, standardize=False) == near(reference(K, 0.8, 0.1)[2])
    taus, misfits, valid = map(np.asarray, fit.profile)
    for tau, misfit, is_valid in zip(taus[:20], misfits, valid, strict=False):
        A, Q, expected = reference(K, tau, 0.1)
        stable = np.linalg.eigvals(A).real.max() < 0
        assert is_valid == (stable and np.linalg.eigvalsh(Q)[0] > 0)
        assert not is_valid or misfit == near(expected)


def test_known_tau_or_known_dynamics():
    fit = derivatives(X, tau=0.5)
    A, Q, _ = reference(np.asarray(jl.correlation(X, 12)), 0.5, 0.2)
    assert fit.model.tau == 0.5
    assert max(relative(fit.model.A, A), relative(fit.model.Q, Q)) < 1e-10
    fit = derivatives(X, A=A2)
    np.testing.assert_array_equal(fit.model.A, A2)
    assert fit.model.tau == near(0.5, rel=0.15)
    assert relative(fit.model.covariance(), np.cov(X.T, bias=True)) < 1e-10


def test_auto_takes_the_best_of_its_rules():
    K, fit = jl.correlation(X, 12), jl.fit_colored(X, 0.2, window=2.4)
    objective = jax.value_and_grad(lambda tau: jl.tau_objective(tau, K, 0.2, method="lags"))
    value, slope = objective(fit.model.tau)
    assert fit.method == "lags"
    assert value == near(fit.residual)
    assert abs(slope) < 1e-5
    assert fit.residual < derivatives(X).residual


def test_a_search_over_stencils_beats_a_biased_one():
    fit = derivatives(X, stencil=["central", jl.Stencil("forward", 3), "polynomial"])
    assert fit.stencil.kind != "central"
    assert fit.residual <= derivatives(X).residual


def test_the_default_window_is_short_for_coarse_sampling():
    x = sample(A2, Q2, dt=1.0, count=4000)
    fit = jl.fit_colored(x, 1.0)
    assert (fit.method, fit.window) == ("lags", 3)
    assert relative(fit.model.A, A2) < 0.1
    assert jl.fit_colored(sample(A2, Q2, dt=0.05), 0.05).window == near(0.5)


def test_white_data_give_the_classical_fit_and_say_so():
    with pytest.warns(jl.FitWarning, match="tau is not resolved"):
        fit = jl.fit_colored(WHITE, 0.2)
    classical = jl.fit_white(WHITE, 0.2).model
    assert (fit.status, bool(fit.ok)) == (jl.Status.TAU_UNRESOLVED, True)
    assert relative(fit.model.A, classical.A) < 1e-10
    assert relative(fit.model.covariance(), classical.covariance()) < 1e-3


def test_one_variable_takes_the_branch_with_the_faster_noise():
    x = sample(np.array([[-2.0]]), np.eye(1), tau=4.0, count=40_000)[:, 0]
    for method in ("lags", "likelihood"):
        fit = jl.fit_colored(x, 0.1, method=method)
        assert (fit.model.tau, fit.model.A[0, 0]) == near((0.5, -0.25), rel=0.15)
        assert fit.model.covariance()[0, 0] == near(x.var(), rel=0.02)
        assert "ambiguous" in repr(fit)


def test_statuses_of_the_search():
    with pytest.warns(jl.FitWarning, match="edge of the grid"):
        fit = derivatives(X, taus=[0.1, 0.2])
    assert (fit.status, bool(fit.ok), fit.model.tau) == (jl.Status.TAU_AT_EDGE, False, 0.2)
    with pytest.warns(jl.FitWarning, match="no valid tau"):
        fit = derivatives(X, A=[[-1, 20], [0, -1]], taus=[0.1, 0.2])
    assert fit.status == jl.Status.NO_VALID_TAU
    assert not fit.profile.valid.any()


def test_under_vmap_a_bad_member_gets_a_status_and_spoils_no_other():
    flipping = sample(-np.eye(2) / 2, Q2, None, 1.0) * (-1) ** np.arange(4000)[:, None]
    batch = np.stack(
        [X, X * [1, 0], X[:, [0, 0]], np.where(X > 3, np.inf, X), flipping, X * np.nan]
    )
    expected = [jl.Status.OK, *[jl.Status.BAD_DATA] * 3, jl.Status.NYQUIST, jl.Status.BAD_DATA]
    for fit in derivatives, lambda x: jl.fit_white(x, 0.2, lag=0.6):
        fits = jax.vmap(fit)(batch)
        assert fits.status.tolist() == expected
        assert fits.ok.tolist() == [True] + [False] * 5
        np.testing.assert_allclose(fits.model.A[0], fit(X).model.A, rtol=1e-7)
    assert np.isfinite(fits.model.A[4]).all()
    assert "1 OK, 1 NYQUIST, 4 BAD_DATA" in repr(fits)


def test_classical_fit_is_algorithm_1():
    K = np.asarray(jl.correlation(X, 3))
    A = sl.logm(K[3] @ np.linalg.inv(K[0])) / 0.6
    fit = jl.fit_white(X + 7, 0.2, lag=0.6)
    assert relative(fit.model.A, A) < 1e-10
    assert relative(fit.model.Q, -(A @ K[0] + K[0] @ A.T) / 2) < 1e-10
    np.testing.assert_allclose(fit.mean, X.mean(0) + 7)


def test_classical_fit_agrees_with_its_peers():
    from linear_inverse_model import STLIM
    from statsmodels.tsa.api import VAR

    x = WHITE - WHITE.mean(0)
    peer, paired = STLIM(x.T), jl.fit_white(x, 1, paired=True).model
    assert relative(paired.A, peer.dynamical_operator_L().real) < 1e-10
    assert relative(2 * paired.Q, peer.noise_covariance_Q()[0].real) < 1e-3
    assert relative(paired.A, sl.logm(VAR(x).fit(1, trend="n").coefs[0])) < 1e-10
    assert relative(jl.fit_white(x, 1).model.A, paired.A) < 10 / len(x)


def test_no_pair_spans_a_gap_or_two_runs():
    runs = [X[:900], X[3000:], X[1500:1530]]
    mean = np.vstack(runs).mean(0)
    early, late = (np.vstack([run[s] for run in runs]) - mean for s in (np.s_[:-3], np.s_[3:]))
    A = sl.logm(np.linalg.lstsq(early, late)[0].T) / 0.6
    gap = np.full((3, 2), np.nan)
    joined = np.vstack([gap, runs[0], gap, runs[1], gap, runs[2]])
    for fit in (
        jl.fit_white(runs, 0.2, 0.6),
        jl.fit_white(joined, 0.2, 0.6),
        jax.jit(lambda runs: jl.fit_white(runs, 0.2, 0.6))(runs),
    ):
        assert relative(fit.model.A, A) < 1e-10


def test_moment_fits_survive_scattered_gaps():
    lost = np.random.default_rng(0).random(len(X)) < 0.02
    with pytest.warns(jl.FitWarning, match="less accurate than method='likelihood'"):
        fit = derivatives(np.where(lost[:, None], np.nan, X))
    assert relative(fit.model.A, A2) < 0.25


def test_repair_clips_and_keeps_the_trace():
    x = sample(A2, np.diag([1.0, 1e-3]), tau=None, dt=0.2, count=300, seed=2)
    with pytest.warns(jl.FitWarning, match="repair=True"):
        raw = jl.fit_white(x, 0.2, lag=1.0)
    fit = jl.fit_white(x, 0.2, lag=1.0, repair=True)
    values, vectors = np.linalg.eigh(raw.model.Q)
    assert values[0] < 0
    assert relative(fit.model.Q, values.sum() * np.outer(vectors[:, 1], vectors[:, 1])) < 1e-10
    assert (bool(fit.repaired), bool(fit.ok), bool(raw.repaired)) == (True, True, False)
    assert "repaired" in repr(fit)
    assert not jl.fit_white(X, 0.2, lag=1.0, repair=True).repaired


def test_a_large_unit_does_not_make_a_repair_look_small():
    """A delayed copy has a Q that is far from positive."""
    x = sample(-np.eye(1), np.eye(1), None, 0.3)[:, 0]
    x = np.column_stack([x[1:], x[:-1] + 0.1 * np.roll(x, 900)[1:]])
    for scale in [1, 1], [1e6, 1]:
        with pytest.warns(jl.FitWarning, match="negative eigenvalue"):
            assert not jl.fit_white(x * scale, 1, repair=True).repaired


@pytest.mark.parametrize("x64", [True, False])
def test_units_and_offsets_change_only_the_units(x64):
    scale = np.array([1e14, 1])
    with jax.enable_x64(x64):
        for method in ("auto", "likelihood"):
            plain = jl.fit_colored(X, 0.2, method=method).model
            moved = X * scale + [0, 300]
            for x in moved, moved.astype(np.float64 if x64 else np.float32):
                model = jl.fit_colored(x, 0.2, method=method).model
                tolerance = 1e-7 if x64 else 1e-3
                assert model.A.dtype == (np.float64 if x64 else np.float32)
                assert (
                    relative(np.asarray(model.A) / np.outer(scale, 1 / scale), plain.A) < tolerance
                )
                assert relative(np.asarray(model.Q) / np.outer(scale, scale), plain.Q) < tolerance
                assert model.tau == near(plain.tau, rel=tolerance)


def test_the_summary_keeps_names_as_text():
    import pandas as pd

    index = pd.date_range("1700-01", periods=len(X), freq="MS")
    fit = jl.fit_white(pd.DataFrame(X, index, ["<b>Niño</b>", "海温\x1b[2J"]))
    assert "dt = 1 month" in repr(fit)
    assert "\x1b" not in repr(fit)
    assert f"{fit.model.A[0, 1]:.4g}" in repr(fit)
    assert "&lt;b&gt;Niño&lt;/b&gt;" in fit._repr_html_()
    assert "<b>" not in fit._repr_html_()
