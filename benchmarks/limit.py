"""The Cramér-Rao limit of the sampled colored process, in NumPy and SciPy alone."""

import numpy as np
import scipy.linalg as sl

from benchmarks.peers import augmented


def cramer_rao(A: np.ndarray, Q: np.ndarray, tau: float, dt: float, samples: int) -> np.ndarray:
    """The mean relative errors in A, Q and tau of a Gaussian at the inverse Whittle information."""
    n, upper = len(A), np.triu_indices(len(A))
    circle = np.exp(1j * np.pi * (np.arange(2000) + 0.5) / 2000)[:, None, None]

    def unpack(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        Q = np.zeros((*theta.shape[:-1], n, n))
        Q[..., *upper] = Q[..., *upper[::-1]] = theta[..., n * n : -1]
        return theta[..., : n * n].reshape(Q.shape), Q, theta[..., -1]

    def spectrum(theta: np.ndarray) -> np.ndarray:
        A, Q, tau = unpack(theta)
        M, S = augmented(A, Q, float(tau))
        G, covariance = sl.expm(M * dt), sl.solve_continuous_lyapunov(M, -S @ S.T)
        H = np.linalg.inv(circle * np.eye(2 * n) - G)[:, :n]
        return H @ (covariance - G @ covariance @ G.T) @ H.conj().mT

    theta = np.r_[A.ravel(), Q[upper], tau]
    slopes = [(spectrum(theta + e) - spectrum(theta - e)) / 2e-5 for e in 1e-5 * np.eye(len(theta))]
    scores = np.linalg.inv(spectrum(theta)) @ np.array(slopes)
    information = samples / 2 * np.einsum("awij,bwji->ab", scores, scores).real / len(circle)
    draws = np.random.default_rng(0).multivariate_normal(
        0 * theta, np.linalg.inv(information), 10**5
    )
    errors = [np.linalg.norm(e.reshape(len(draws), -1), axis=1).mean() for e in unpack(draws)]
    return np.array(errors) / [np.linalg.norm(A), np.linalg.norm(Q), tau]
