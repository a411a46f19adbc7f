from dataclasses import replace

import jax
import numpy as np
import pytest
from compiling import compilations
from fine import dense_rows, system
from scipy.signal import lfilter
from support import A2, Q2, fit_of

import jaxlim as jl
from jaxlim.statespace.sampling import Sampling

KEY = jax.random.key(0)


def lag_one(x):
    return np.corrcoef(x[..., 1:].ravel(), x[..., :-1].ravel())[0, 1]


def test_what_eofs_discard_keeps_its_memory():
    white = np.random.default_rng(0).normal(size=(3, 4000))
    memories = [0.5, 0.9, 0.2]
    parts = [lfilter([(1 - r**2) ** 0.5], [1, -r], w) for r, w in zip(memories, white, strict=True)]
    x = np.transpose(parts) @ np.array([[5, 5, 5.0], [1, -1, 0], [0.5, 0.5, -1]])
    fit = jl.fit_white(x, 1, preprocess=[jl.preprocess.EOF(1)])
    new = np.asarray(jl.surrogates(fit, KEY, members=8))
    for weights in [1, -1, 0], [1, 1, -2], [1, 0, -1]:
        assert lag_one(new @ weights) == pytest.approx(lag_one(x @ weights), abs=0.02)
        assert (new @ weights).std() == pytest.approx((x @ weights).std(), rel=0.04)
    index = jl.surrogates(fit, KEY, members=8, index=[1, -1, 0])
    np.testing.assert_allclose(index[..., 0], new @ [1, -1, 0], atol=1e-6)
    with compilations() as compiled:
        shorter = jl.surrogates(fit, KEY, members=8, duration=3499)
    assert not compiled
    np.testing.assert_allclose(shorter, new[:, :3500])


def test_surrogates_follow_the_inputs_and_the_window_of_each_variable():
    B = np.array([[1.0], [-2.0]])
    u = np.array([[1.0], [0], [3], [3], [-2], [0]])
    fit = fit_of(jl.WhiteLIM(A2, Q2).with_inputs(B))
    settings = replace(fit.settings, sampling=Sampling.of({"x0": 3, "x1": 0}, 1.0, fit.names))
    labels = replace(fit.labels, input_names=("u0",), input_units=("",))
    fit = replace(fit, settings=settings, labels=labels)
    new = np.asarray(jl.surrogates(fit, KEY, members=4000, duration=5, inputs=u)).reshape(4000, -1)
    mean, covariance = dense_rows([system(A2, Q2)], [(-1, 2), (0, 0)], 6, u @ B.T)
    np.testing.assert_allclose(new.mean(0), mean, atol=0.08)
    np.testing.assert_allclose(np.cov(new.T), covariance, atol=0.12)
