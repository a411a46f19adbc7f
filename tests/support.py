"""Independent NumPy and SciPy references, shared by the tests."""

import numpy as np
import pytest
import scipy.linalg as sl

A3 = np.array([[-1.0, 0.5, 1.0], [0.5, -2.0, 0.0], [0.0, 1.0, -1.0]])
Q3 = np.array([[1.0, 0.0, 0.5], [0.0, 2.0, 1.0], [0.5, 1.0, 2.0]])
A2 = np.array([[-0.5, 1.0], [-0.8, -0.7]])
Q2 = np.array([[1.0, 0.3], [0.3, 0.7]])


def relative(ours, reference):
    return np.linalg.norm(np.asarray(ours) - reference) / np.linalg.norm(reference)


def random_system(n, seed):
    """A stable A and a positive Q."""
    rng = np.random.default_rng(seed)
    A, root = rng.normal(size=(2, n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(n)
    return A, root @ root.T + 0.2 * np.eye(n)


def augmented(A, Q, tau):
    """The paper's system on (x, eta): its drift, and its stationary covariance."""
    one, zero = np.eye(len(A)), np.zeros_like(A)
    M = np.block([[A, sl.sqrtm(2 * Q)], [zero, -one / tau]])
    return M, sl.solve_continuous_lyapunov(M, -sl.block_diag(zero, one / tau**2))


def true_correlation(A, Q, tau, lags):
    M, covariance = augmented(A, Q, tau)
    return np.array([(sl.expm(M * s) @ covariance)[: len(A), : len(A)] for s in lags])


def sample(A=A3, Q=Q3, tau=0.5, dt=0.1, count=4000, seed=0):
    """An exact path of the colored model, or of the white one if tau is None."""
    M, covariance = (
        (A, sl.solve_continuous_lyapunov(A, -2 * Q)) if tau is None else augmented(A, Q, tau)
    )
    G, rng = sl.expm(M * dt), np.random.default_rng(seed)
    z = rng.normal(size=(count, len(M))) @ np.linalg.cholesky(covariance - G @ covariance @ G.T).T
    z[0] = np.linalg.cholesky(covariance) @ rng.normal(size=len(M))
    for t in range(1, count):
        z[t] += G @ z[t - 1]
    return z[:, : len(A)]


def near(expected, **tolerance):
    """`pytest.approx`, for JAX arrays too."""
    return pytest.approx(np.asarray(expected).tolist(), **tolerance)
