"""Means and cycles the slow way, on a fine grid of time, in NumPy and SciPy alone."""

import numpy as np
import scipy.linalg as sl

ENSO_A = np.array([[-0.0746, 0.1408], [-0.1621, -0.0002]])
ENSO_Q = np.array([[0.0411, 0.0196], [0.0196, 0.0388]])


def seasonal_parts():
    """Twelve months of `(A, Q)`, which grow in autumn."""
    angle = (2 * np.pi * (np.arange(12) + 0.5) / 12)[:, None, None]
    A = np.array([[-0.12, 0.15], [-0.17, -0.03]]) + np.cos(angle) * [[0.05, 0.04], [0, 0]]
    A += np.sin(angle) * [[-0.18, 0], [0.04, 0.03]]
    return A, np.array([[0.04, 0.015], [0.015, 0.04]]) * np.exp(0.5 * np.cos(angle))


def system(A, Q, tau=None, D=None):
    """The drift and the noise of `x`, or of `x` and its colored forcing `f`."""
    if tau is None:
        return A, 2 * Q
    rate = np.diag(np.ones(len(A)) / tau)
    M = np.block([[A, np.eye(len(A))], [0 * A, -rate]])
    return M, 2 * sl.block_diag(0 * A if D is None else D, rate @ Q @ rate)


def fine_steps(systems, h):
    """The propagator and the noise covariance of each system over a time `h`, by Van Loan."""
    steps = []
    for M, N in systems:
        E, d = sl.expm(h * np.block([[-M, N], [0 * M, M.T]])), len(M)
        steps.append((E[d:, d:].T, E[d:, d:].T @ E[:d, d:]))
    return steps


def start_covariance(steps):
    """The stationary covariance before the first of a cycle of steps."""
    total, noise = np.eye(len(steps[0][0])), 0 * steps[0][1]
    for G, W in steps:
        total, noise = G @ total, G @ noise @ G.T + W
    return sl.solve_discrete_lyapunov(total, noise)


def joint_covariance(steps, weights, n):
    """That of the rows `Σₖ weights[row, k] x(k h)`, with the cycle of `steps` starting at 0."""
    d, rows = len(steps[0][0]), len(weights)
    joint = sl.block_diag(np.zeros((rows * n, rows * n)), start_covariance(steps))
    for k, column in enumerate(weights.T):
        G, W = steps[k % len(steps)]
        move = sl.block_diag(np.eye(rows * n), G)
        move[:-d, -d:] = np.kron(column[:, None], np.eye(n, d))
        joint = move @ joint @ move.T
        joint[-d:, -d:] += W
    return joint[:-d, :-d]


def mean_weights(centres, width, h):
    """Simpson's rule for means over `width` about each of `centres`; snapshots if it is 0."""
    count = round(width / h)
    rule = np.r_[1, np.tile([4, 2], count // 2)[:-1], 1] / (3 * count) if count else [1]
    firsts = np.rint((np.asarray(centres) - width / 2) / h).astype(int)
    weights = np.zeros((len(firsts), firsts.max() + len(rule)))
    for row, first in zip(weights, firsts, strict=True):
        row[first : first + len(rule)] = rule
    return weights


def fine_records(systems, n, rows, averaged=0, members=1, seed=0, substeps=20):
    """`(members, rows, n)`, a row and a system for each unit of time. `averaged` is 0, 1, 3, ...

    The first row is at the start of the cycle.
    """
    steps = [step for step in fine_steps(systems, 1 / substeps) for _ in range(substeps)]
    rng, before = np.random.default_rng(seed), averaged // 2
    steps = steps[-before * substeps % len(steps) :] + steps[: -before * substeps % len(steps)]
    roots = [np.linalg.cholesky(W) for _, W in steps]
    z = np.linalg.cholesky(start_covariance(steps)) @ rng.normal(size=(len(roots[0]), members))
    x = np.zeros((rows + 2 * before, n, members))
    for t, row in enumerate(x):
        row += z[:n] * (not averaged)
        for k, kick in enumerate(rng.normal(size=(substeps, *z.shape)), t * substeps):
            after = steps[k % len(steps)][0] @ z + roots[k % len(steps)] @ kick
            row += (z[:n] + after[:n]) / (2 * substeps) * bool(averaged)
            z = after
    return np.mean([x[k : k + rows] for k in range(2 * before + 1)], 0).transpose(2, 0, 1)


def dense_log_density(values, mean, covariance):
    """The normal log density of the values that are not NaN."""
    seen = ~np.isnan(values)
    S = covariance[seen][:, seen]
    error = (values - mean)[seen]
    return -(np.linalg.slogdet(2 * np.pi * S)[1] + error @ np.linalg.solve(S, error)) / 2


def dense_rows(systems, windows, rows, force=None):
    """The exact mean and covariance of so many rows, flat, with a system for each unit of time.

    Variable `i` of row `k` is the mean over `k + windows[i]`, whose ends are multiples of 1/4.
    `force[k]` is added to `dx/dt` from `k` to `k + 1`, and `force[0]` at all earlier times.
    """
    n, d, cycle = len(windows), len(systems[0][0]), len(systems)
    force = np.zeros((1, n)) if force is None else force
    first = -cycle * (400 // cycle + 1)  # long enough ago for any start to be forgotten
    ends = np.array(windows, float)[None] + np.arange(rows)[:, None, None]

    # The state is (integral of x over a quarter, z, force).
    quarters = []
    for M, N in systems:
        drift = sl.block_diag(np.zeros((n, n)), M, np.zeros((n, n)))
        drift[:n, n : 2 * n] = drift[n : 2 * n, -n:] = np.eye(n)
        quarters += fine_steps([(drift, np.pad(N, n))], 0.25)

    size = rows * n
    mean, covariance = np.zeros(size + d), np.zeros((size + d, size + d))
    for k in range(4 * first, round(4 * ends.max())):
        G, W = quarters[k // 4 % cycle]
        start, end = ends[..., 0], ends[..., 1]
        inside = (start <= k / 4) & (k / 4 < end)
        instant = (start == end) & (end == (k + 1) / 4)
        share = inside / np.where(end > start, end - start, 1)
        gather = np.zeros((size + d, n + d))
        gather[:size, :n] = (share[:, :, None] * np.eye(n)).reshape(size, n)
        gather[:size, n : 2 * n] = (instant[:, :, None] * np.eye(n)).reshape(size, n)
        gather[size:, n:] = np.eye(d)
        move = np.hstack([np.eye(size + d, size), gather @ G[:-n, n:-n]])
        mean = move @ mean + gather @ G[:-n, -n:] @ force[np.clip(k // 4, 0, len(force) - 1)]
        covariance = move @ covariance @ move.T + gather @ W[:-n, :-n] @ gather.T
    return mean[:size], covariance[:size, :size]
