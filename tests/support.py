"""Independent NumPy and SciPy references, and a few fits, shared by the tests."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.linalg as sl

import jaxlim as jl
from jaxlim.encoding.origin import Origin
from jaxlim.statespace.sampling import Sampling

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


def seasonal(family=None):
    """A model with four parts in a period of 4, each `family(A, Q)`."""
    swing = np.array([[0.3, 0.1], [0.0, -0.1]])
    parts = [(0.4 * A2 + c * swing, Q2 * np.exp(0.5 * c)) for c in (1, 0.3, -1, -0.3)]
    return jl.PeriodicLIM([(family or jl.WhiteLIM)(*part) for part in parts], 4)


@cache
def _any_fit():
    return jl.fit_white(sample(A2, Q2, None, 0.3, 600), 1)


def fit_of(model, *, dt=1.0, averaged=0, noise=0.0, mean=0.0, like=None):
    """A fit that has found this very model: of undated rows, or with the labels of another."""
    fit, each = like or _any_fit(), np.ones(model.n)
    sampling = Sampling.of(averaged, dt).in_cycle(model.period and model.period / dt)
    fit = replace(fit, model=model, measurement_noise=noise * each)
    if like is not None:
        return fit
    settings = replace(fit.settings, sampling=sampling, period=model.period)
    labels = replace(fit.labels, origin=Origin())  # what it says of other data does not hold
    return replace(fit, dt=dt, mean=mean * each, settings=settings, labels=labels)


@cache
def gridded(rows=6000):
    """Two fields with land, a cycle and small-scale noise that is correlated, and a fit to them."""
    import pandas as pd
    import xarray as xr

    rng, time = np.random.default_rng(0), pd.date_range("1500-03", periods=rows, freq="MS")
    state = sample(A3, Q3, None, 0.15, rows)
    sst = state[:, :2] @ rng.normal(size=(2, 20)) + 290 + np.sin(time.month.to_numpy())[:, None]
    sst += 0.15 * rng.normal(size=(rows, 20)) + 0.15 * rng.normal(size=(rows, 1))
    sst[:, 0] = np.nan
    ssh = state[:, 2:] @ rng.normal(size=(1, 6)) + 0.03 * rng.normal(size=(rows, 6))
    fields = {
        "sst": (("time", "lat", "lon"), sst.reshape(rows, 4, 5), {"units": "K"}),
        "ssh": (("time", "gauge"), ssh / 100, {"units": "m"}),
    }
    grid = {"lat": [-30.0, -10, 10, 30], "lon": 20.0 * np.arange(5), "gauge": np.arange(6)}
    data = xr.Dataset(fields, {"time": time, **grid})
    steps = [jl.preprocess.Cycle(), jl.preprocess.EOF({"sst": 2, "ssh": 1})]
    return data, jl.fit_white(data, preprocess=steps)
