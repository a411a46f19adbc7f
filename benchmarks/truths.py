"""Records whose law is known, simulated in NumPy and SciPy. A model serves only to hold arrays."""

from typing import Any

import numpy as np
import scipy.linalg as sl


def random_dynamics(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A stable `A` with decay times of about 1.5 to 20 samples, sparse or dense, and a `Q`."""
    while True:
        rates = np.exp(rng.uniform(np.log(0.05), np.log(0.7), n))
        linked = (rng.random((n, n)) < rng.uniform(0.2, 1)) & ~np.eye(n, dtype=bool)
        A = linked * rng.normal(size=(n, n)) * rng.uniform(0.05, 0.4) / n**0.5 - np.diag(rates)
        if np.linalg.eigvals(A).real.max() < -0.03:
            root = rng.normal(size=(n, n))
            return A, root @ root.T / n + 0.3 * np.eye(n)


def record(
    model: Any, rows: int, rng: np.random.Generator, averaged: int = 0, inputs: Any = None
) -> np.ndarray:
    """Exact snapshots, or if `averaged` is 1 exact means, with `dt = 1`."""
    values = {name: np.asarray(value, float) for name, value in model.values().items()}
    n = len(values["A"])
    drift, noise = _system(**values)
    d = len(drift)
    B = np.zeros((n, 0)) if inputs is None else np.asarray(model.B)
    u = np.zeros((rows, 0)) if inputs is None else inputs

    # The state is (z, the integral of x over the step, u). Van Loan's exponential gives its step.
    size = d + n + B.shape[1]
    M = np.zeros((size, size))
    M[:d, :d] = drift
    M[d : d + n, :n] = np.eye(n)
    M[:n, d + n :] = B
    E = sl.expm(np.block([[-M, np.pad(noise, (0, size - d))], [0 * M, M.T]]) / 16)
    G = E[size:, size:].T
    W = G @ E[:size, size:]
    for _ in range(4):
        W = W + G @ W @ G.T
        G = G @ G

    kicks = rng.multivariate_normal(np.zeros(size), (W + W.T) / 2, rows, method="eigh")
    kicks += u @ G[:, d + n :].T
    steady = -np.linalg.solve(drift, M[:d, d + n :] @ u[0])
    z = rng.multivariate_normal(steady, sl.solve_continuous_lyapunov(drift, -noise), method="eigh")
    x = np.empty((rows, n))
    for t, kick in enumerate(kicks):
        after = G[:, :d] @ z + kick
        x[t] = after[d : d + n] if averaged else z[:n]
        z = after[:d]
    return x


def _system(A: Any, Q: Any, tau: Any = None, D: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """The drift and the noise of `x`, or of `x` and its colored forcing."""
    if tau is None:
        return A, 2 * Q
    rate = np.diag(np.ones(len(A)) / tau)
    drift = np.block([[A, np.eye(len(A))], [0 * A, -rate]])
    return drift, 2 * sl.block_diag(0 * A if D is None else D, rate @ Q @ rate)
