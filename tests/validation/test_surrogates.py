from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from compiling import compilations
from fine import dense_rows, system
from scipy.linalg import expm
from scipy.signal import lfilter
from support import A2, Q2, fit_of, sample

import jaxlim as jl
from jaxlim.encoding.unobserved import like_record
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


def test_a_member_of_a_forced_study_takes_inputs_and_has_none_of_its_own():
    B = np.array([1.0, -2.0])
    member = fit_of(jl.WhiteLIM(A2, Q2).with_inputs(B))
    found = jl.forecast(member, np.zeros((5, 2)), [1], inputs=np.ones(6)).mean[-1, 0]
    np.testing.assert_allclose(found, np.linalg.solve(A2, expm(A2) @ B - B))
    with pytest.raises(jl.InputError, match="driven by the inputs 'u0'"):
        jl.forecast(member, np.zeros((5, 2)), [1])
    with pytest.raises(jl.InputError, match=r"member of a study.*inputs="):
        jl.surrogates(member, KEY, members=8)
    with pytest.raises(jl.InputError, match=r"member of a study.*by itself"):
        jl.confidence_intervals(member, KEY)
    with pytest.raises(jl.InputError, match=r"member of a study.*by itself"):
        jl.forecast(member, np.zeros((5, 2)), [1], inputs=np.ones(6), fit_error=True)


def test_inputs_that_are_held_over_empty_rows_get_a_warning():
    x = pd.DataFrame(sample(A2, Q2, None, 0.3, 600), pd.date_range("1950", periods=600, freq="MS"))
    sliding = jl.preprocess.Cycle(sliding=120)
    fit = jl.fit_white(x.where(np.arange(600)[:, None] < [590, 590]), preprocess=[sliding])
    labels = replace(fit.labels, input_preprocessing=jl.preprocess.fit(sliding, x[[0]]))
    model = fit.model.with_inputs([1.0, 0.0])
    fit = replace(fit, model=model, labels=labels, inputs=np.ones((590 - 36, 1)))
    like_record(fit, 590)  # the first 36 rows have no mean cycle, and so no surrogates
    with pytest.warns(jl.DataWarning, match=r"no inputs for 10 row.*inputs="):
        like_record(fit, 600)
