"""The state given a record, by one dense Gaussian computation in NumPy."""

import numpy as np
from fine import dense_rows


def conditioned(mean, covariance, wanted, design, y, noise):
    """The mean and the standard deviation of `wanted @ z`, given `y = design @ z + noise`."""
    seen = ~np.isnan(y.ravel())
    design = design[seen]
    cross = wanted @ covariance @ design.T
    gain = cross @ np.linalg.inv(design @ covariance @ design.T + noise[np.ix_(seen, seen)])
    variance = np.diag(wanted @ covariance @ wanted.T - gain @ cross.T)
    found = wanted @ mean + gain @ (y.ravel()[seen] - design @ mean)
    return found.reshape(len(y), -1), np.sqrt(np.maximum(variance, 0)).reshape(len(y), -1)


def dense_smoother(systems, own, windows, operator, y, error, force):
    """The mean, std and forcing of rows with the windows `own`, given series with `windows`.

    A window of None is the rows' own. The other arguments are as for `dense_rows`.
    """
    n = len(own)
    d = len(systems[0][0])
    rows = np.eye(len(y))
    others = list(dict.fromkeys([(0, 0), (1, 1), (0, 1), *filter(None, windows)]))
    kinds = np.eye(1 + len(others))

    # Each window has a copy of the variables, which follows them exactly.
    copy = np.vstack([np.eye(n, d)] * len(kinds) + [np.eye(d)[n:]])
    back = np.linalg.pinv(copy)
    one = np.eye(len(copy))
    copied = [(copy @ (M + np.eye(d)) @ back - one, copy @ N @ copy.T) for M, N in systems]
    each = [*own, *(window for window in others for _ in own)]
    mean, covariance = dense_rows(copied, each, len(y), np.tile(force, len(kinds)))

    places = kinds[[1 + others.index(window) if window else 0 for window in windows]]
    design = (places[:, :, None] * operator[:, None, :]).reshape(len(windows), -1)
    noise = np.diag(np.broadcast_to(error, y.shape).ravel() ** 2)
    found, std = conditioned(mean, covariance, np.eye(len(mean)), np.kron(rows, design), y, noise)
    state, start, end, middle = np.split(found[:, : 4 * n], 4, axis=1)
    drift = [systems[k % len(systems)][0][:n, :n] @ x for k, x in enumerate(middle)]
    return state, std[:, :n], end - start - drift - force[: len(y)]
