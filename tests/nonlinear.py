"""A quadratic system, stepped finely in NumPy alone."""

import numpy as np
import scipy.linalg as sl

A = np.array([[-0.15, 0.15], [-0.17, -0.05]])
Q = np.array([[0.05, 0.015], [0.015, 0.04]])
N = np.array([[[0.02, 0.02], [0.02, 0.0]], [[-0.04, 0.0], [0.0, 0.0]]])
C = sl.solve_continuous_lyapunov(A, -2 * Q)


def quadratic_paths(start, rows, *, N=N, force=None, bound=4.0, substeps=10, seed=0):
    """Snapshots and means, each `(members, rows, 2)`, from states `(members, 2)`, by Heun's rule.

    `force[k]` is added to the rate during row `k`.
    """
    rng = np.random.default_rng(seed)
    h = 1 / substeps
    root = np.linalg.cholesky(2 * Q * h)
    table = N.reshape(2, 4).T

    def rate(x):
        clipped = np.clip(x, -bound, bound)
        products = clipped[:, :, None] * clipped[:, None, :] - C
        return x @ A.T + products.reshape(-1, 4) @ table

    x = np.array(start, float)
    snapshots, means = np.zeros((2, rows, *x.shape))
    for row in range(rows):
        snapshots[row] = x
        kicks = rng.normal(size=(substeps, *x.shape)) @ root.T
        for kick in kicks + (0 if force is None else h * force[row]):
            slope = rate(x)
            after = x + h * (slope + rate(x + h * slope + kick)) / 2 + kick
            means[row] += h * (x + after) / 2
            x = after
    return snapshots.swapaxes(0, 1), means.swapaxes(0, 1)


def quadratic_record(rows, *, runs=100, **options):
    """Snapshots and means of so many rows, as independent runs with a gap after each."""
    settling = 60
    paths = quadratic_paths(np.zeros((runs, 2)), settling + rows // runs, **options)
    gap = [(0, 0), (0, settling), (0, 0)]
    return [np.pad(p[:, settling:], gap, constant_values=np.nan).reshape(-1, 2) for p in paths]
