import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg as sl
from hypothesis import given
from hypothesis import strategies as st
from support import random_system, relative

from jaxlim import InputError, linalg
from jaxlim.linalg import dense, exponential, lyapunov, symmetric

STABLE = {
    "identity": -np.eye(3),
    "defective": np.array([[-1.0, 1, 0], [0, -1, 1], [0, 0, -1]]),
    "oscillatory": np.array([[-0.01, 3, 0], [-3, -0.01, 0], [0, 1, -1]]),
    "non-normal": np.array([[-1.0, 50, 0], [0, -2, 1], [0, 0, -0.1]]),
    "large": random_system(30, 0)[0],
}
PRECISIONS = [(np.float64, 1e-11), (np.float32, 2e-4)]


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
@pytest.mark.parametrize("name", STABLE)
def test_agrees_with_scipy(name, dtype, tolerance):
    A = STABLE[name]
    G, C = sl.expm(A), np.random.default_rng(0).normal(size=A.shape)
    pairs = [
        (linalg.expm(A.astype(dtype)), G),
        (linalg.logm(G.astype(dtype)), sl.logm(G)),
        (linalg.sqrtm(G.astype(dtype)), sl.sqrtm(G)),
        (lyapunov.solve_stein(G.astype(dtype), C.astype(dtype)), sl.solve_discrete_lyapunov(G, C)),
        (
            linalg.solve_lyapunov(A.astype(dtype), C.astype(dtype)),
            sl.solve_continuous_lyapunov(A, C),
        ),
        (
            linalg.solve_lyapunov(-A.astype(dtype), C.astype(dtype)),
            sl.solve_continuous_lyapunov(-A, C),
        ),
    ]
    for ours, reference in pairs:
        assert ours.dtype == dtype
        assert relative(ours, reference) < tolerance


@pytest.mark.parametrize("w", [1, 7, 21, 40])
def test_expm_of_a_fast_rotation_in_float32(w):
    A = np.array([[-0.1, w], [-w, -0.1]])
    assert relative(linalg.expm(A.astype(np.float32)), sl.expm(A)) < 1e-5


def test_expm_keeps_slow_modes_and_tiny_results():
    stiff = linalg.expm(np.diag(np.float32([-1e7, -0.01])))
    assert stiff[1, 1] == pytest.approx(np.exp(-0.01), rel=1e-6)
    A = 60 * STABLE["defective"]
    assert relative(linalg.expm(A), sl.expm(A)) < 1e-11


@pytest.mark.parametrize("rate", [0.01, 1, 6])
def test_a_tall_drift_has_van_loans_propagator_and_noise(rate):
    A, Q = random_system(3, 4)
    M, N = np.zeros((5, 5)), np.pad(Q, (2, 0))
    M[:2, 2:4], M[2:, 2:] = np.eye(2), rate * A / np.linalg.norm(A, 2)
    blocks = sl.expm(np.block([[M, N], [0 * M, -M.T]]))
    G, noise = jax.jit(exponential.expm_and_integral)(M[:, 2:], N)
    assert relative(G, blocks[:5, :5]) < 1e-12
    assert relative(noise, blocks[:5, 5:] @ blocks[:5, :5].T) < 1e-10


def test_derivatives_at_the_identity():
    E, one = np.arange(9.0).reshape(3, 3), np.eye(3)
    for function, at, expected in [
        (linalg.logm, one, E),
        (linalg.sqrtm, one, E / 2),
        (linalg.expm, 0 * one, E),
        (symmetric.symmetric_sqrt, 4 * one, (E + E.T) / 8),
    ]:
        np.testing.assert_allclose(jax.vjp(function, at)[1](E)[0], expected, atol=1e-12)


def test_no_answer_is_nan():
    assert np.isnan(linalg.logm(np.diag([-0.6, 0.5]))).all()
    assert np.isnan(linalg.sqrtm(np.diag([-1.0, -1.0]))).all()
    assert np.isnan(linalg.solve_lyapunov(np.diag([-1.0, 0.5]), np.eye(2))).all()
    assert not linalg.is_stable(np.array([[0.0, 1.3], [-1.3, 0.0]]))
    assert not linalg.is_stable(np.zeros((2, 2)))
    with pytest.raises(InputError, match="square"):
        linalg.expm(np.ones((2, 3)))


@given(st.integers(0, 10_000), st.sampled_from([3, 30]), st.floats(1e-4, 1), st.booleans())
def test_stability_follows_the_rightmost_eigenvalue(seed, n, margin, stable):
    A = np.random.default_rng(seed).normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + (margin if stable else -margin)) * np.eye(n)
    assert bool(linalg.is_stable(A)) == stable


@given(st.integers(0, 10_000), st.sampled_from([3, 30]))
def test_log_undoes_exp_and_inverse_inverts(seed, n):
    A, Q = random_system(n, seed)
    A = A / max(1, np.abs(np.linalg.eigvals(A).imag).max() / 3)
    assert relative(linalg.logm(linalg.expm(A)), A) < 1e-10
    inverse, log_det = dense.inverse_and_log_det(jnp.asarray(A[::-1]))
    assert relative(inverse, np.linalg.inv(A[::-1])) < 1e-11
    assert log_det == pytest.approx(np.linalg.slogdet(A)[1], abs=1e-10)
    assert relative(dense.cholesky(Q), np.linalg.cholesky(Q)) < 1e-11


@pytest.mark.parametrize("n", [31, 32, 50, 93, 100])
def test_an_inverse_is_the_same_however_its_columns_are_cut_into_strips(n):
    A = np.random.default_rng(n).normal(size=(2, n, n))
    assert relative(jax.vmap(dense.inv)(A), np.linalg.inv(A)) < 1e-10


def test_cholesky_of_a_singular_matrix():
    S = np.outer([1.0, 2, 3], [1.0, 2, 3]) + np.diag([0, 0, 1.0])
    L = dense.cholesky(S)
    np.testing.assert_allclose(L @ L.T, S, atol=1e-12)
    assert not dense.is_positive(S)
