"""Responses, against SciPy's integration of the same system."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
from compiling import compilations
from fine import dense_rows, system
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import impulse, lsim, step
from support import A2, Q2, fit_of, gridded, random_system, seasonal

import jaxlim as jl
from jaxlim.dynamics.response import forced_response, response

LEADS = np.array([0, 0.75, 1.5, 2.25, np.inf])
B2 = np.array([[1.0, 0.0], [-0.5, 2.0]])
U = np.random.default_rng(0).normal(size=(12, 2))


@given(st.integers(0, 10**6), st.sampled_from([1.0, 1e-7]))
def test_responses_agree_with_scipy_in_any_units(seed, rate):
    A, Q = random_system(3, seed)
    B = np.random.default_rng(seed).normal(size=(3, 2))
    units = np.array([1e6, 1, 1e-3])
    model = jl.ColoredLIM(A, Q, 0.5).with_inputs(B).rescaled(units, 1 / rate)
    steps = np.asarray(response(model, LEADS / rate)) / units[:, None]
    impulses = np.asarray(response(model, LEADS / rate, kind="impulse")) / units[:, None] / rate
    for k in range(2):
        peer = A, B[:, [k]], np.eye(3), np.zeros((3, 1))
        np.testing.assert_allclose(steps[:-1, :, k], step(peer, T=LEADS[:-1])[1], atol=1e-10)
        np.testing.assert_allclose(impulses[:-1, :, k], impulse(peer, T=LEADS[:-1])[1], atol=1e-10)
    np.testing.assert_allclose(steps[-1], -np.linalg.solve(A, B), atol=1e-10)
    assert not impulses[-1].any()


def test_a_periodic_response_depends_on_when_it_starts():
    model = seasonal().with_inputs(B2)

    def exact(phase, lead):
        state = np.eye(4)
        for quarter in range(round(4 * phase), round(4 * (phase + lead))):
            drift = np.block([[np.asarray(model.A)[quarter // 4 % 4], B2], [np.zeros((2, 4))]])
            state = sl.expm(drift / 4) @ state
        return state[:2, 2:]

    leads = [5.25, 0.5, 2]
    found = response(model, leads, phase=2.75)
    np.testing.assert_allclose(found, [exact(2.75, lead) for lead in leads], atol=1e-10)
    means = [np.mean([exact(phase, lead) for phase in range(4)], 0) for lead in (5.25, 0.5, 160)]
    np.testing.assert_allclose(response(model, [5.25, 0.5, np.inf]), means, atol=1e-10)


def test_a_map_of_force_gives_maps_of_response():
    data, fit = gridded()
    pipeline = fit.preprocessing
    pushes = np.array([[1.0, 0], [0, 2], [-1, 1]])
    maps = pipeline.layout.label((pipeline.matrix @ pushes).T, ("case",), {"case": ["p", "q"]})
    found = response(fit, LEADS, to=maps)
    assert found.sst.dims == ("lead", "lat", "lon", "input")
    assert list(found.input) == ["p", "q"]
    steady = pipeline.matrix @ -np.linalg.solve(fit.model.A, pushes)
    np.testing.assert_allclose(found.sst.sel(lead=np.inf).values.reshape(20, 2), steady[:20])
    np.testing.assert_allclose(response(fit, LEADS, to=pushes).ssh, found.ssh, atol=1e-12)
    box = data.sst[0].notnull() & (data.lat > 0)
    summed = response(fit, LEADS, to=maps, index={"sst": box})
    np.testing.assert_allclose(summed[:, 0], (found.sst * box).sum(["lat", "lon"]), atol=1e-12)


def test_the_steady_response_has_its_derivative():
    def steady(A):
        model = jl.WhiteLIM.unchecked(A=A, Q=Q2).with_inputs(B2)
        return response(model, LEADS)[-1, 0, 0]

    inverse = np.linalg.inv(A2)
    expected = np.outer(inverse[0], inverse @ B2[:, 0])
    np.testing.assert_allclose(jax.jit(jax.grad(steady))(A2), expected)


def test_the_forced_response_agrees_with_scipy_and_has_the_dates_of_its_inputs():
    model = jl.WhiteLIM(A2, Q2).with_inputs(B2)
    frame = pd.DataFrame(U + 5, pd.date_range("2000", periods=12, freq="MS"), ["u0", "u1"])
    found = forced_response(model, frame[["u1", "u0"]])
    expected = lsim((A2, B2, np.eye(2), 0 * B2), U - U[0], np.arange(12), interp=False)[1]
    np.testing.assert_allclose(found, expected, atol=1e-10)
    assert (found.time == frame.index).all()
    with compilations() as compiled:
        forced_response(model, U[:9], dt=1)
    assert not compiled


def test_the_forced_response_is_sampled_as_the_record_was():
    model = seasonal().with_inputs(B2)
    fit = fit_of(model, averaged=3)
    labels = replace(fit.labels, input_names=("u0", "u1"), input_units=("", ""))
    found = forced_response(replace(fit, labels=labels), U, phase=0)
    systems = [system(np.asarray(part.A), np.asarray(part.Q)) for part in model.models]
    expected = dense_rows(systems, [(-1, 2)] * 2, len(U), (U - U[0]) @ B2.T)[0]
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "no inputs to respond to"),
        ({"to": [1, 2, 3]}, r"shape \(2,\)"),
        ({"to": [1, np.nan]}, "must be finite"),
        ({"to": {"heat": 1}}, "names 'heat'"),
        ({"to": [1, 0], "kind": "ramp"}, "kind must be"),
        ({"to": [1, 0], "leads": -np.inf}, "times from 0 on"),
        ({"to": [1, 0], "phase": 1}, "needs a periodic model"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(jl.InputError, match=cause):
        response(jl.WhiteLIM(A2, Q2), **{"leads": 1} | options)


def test_an_unstable_model_has_no_steady_response():
    with pytest.raises(jl.InputError, match="unstable"):
        response(jl.WhiteLIM.unchecked(A=-A2, Q=Q2), np.inf, to=[1, 0])
