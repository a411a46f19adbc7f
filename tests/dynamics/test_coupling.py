"""The mode filter, decoupling, information flow and edge weights."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
from hypothesis import given
from hypothesis import strategies as st
from support import A2, A3, Q2, Q3, fit_of, gridded, random_system, sample, seasonal

import jaxlim as jl

X = sample(A3, Q3, None, 0.3, 600)
FRAME = pd.DataFrame(X, pd.date_range("1900-07", periods=600, freq="MS"), ["a", "b", "c"])


@pytest.fixture(scope="module")
def fit():
    return jl.fit_white(FRAME)


@given(st.integers(0, 10**6), st.integers(0, 2))
def test_the_filter_is_the_projector_on_a_mode_and_its_conjugate(seed, k):
    A, Q = random_system(3, seed)
    units = np.array([1e6, 1, 1e-3])
    model = jl.WhiteLIM(A, Q).rescaled(units)
    values, U = sl.eig(A)
    wanted = complex(jl.modes(model).eigenvalues[k])
    chosen = np.isclose(values, wanted) | np.isclose(values, wanted.conjugate())
    expected = (X @ (U[:, chosen] @ sl.inv(U)[chosen]).T).real
    kept, dropped = (
        np.asarray(jl.mode_filter(model, X * units, **{way: k})) / units for way in ("keep", "drop")
    )
    np.testing.assert_allclose(kept, expected, atol=1e-8)
    np.testing.assert_allclose(kept + dropped, X, atol=1e-12)


def test_maps_are_split_by_their_own_adjoint_patterns():
    data, fit = gridded()
    anomalies = data.groupby("time.month") - data.groupby("time.month").mean()
    kept, dropped = jl.mode_filter(fit, data, keep=[0]), jl.mode_filter(fit, data, drop=[0])
    modes = jl.modes(fit)
    products = modes.adjoints.isel(mode=0) * anomalies
    amplitude = products.sst.sum(["lat", "lon"]) + products.ssh.sum("gauge")
    for name in "sst", "ssh":
        np.testing.assert_allclose((kept + dropped)[name], anomalies[name], atol=1e-10)
        np.testing.assert_allclose(
            kept[name], (amplitude * modes.patterns[name][..., 0]).real, atol=1e-10
        )


@pytest.mark.parametrize(("dt", "averaged"), [(1.0, 0), (0.5, 0), (1.0, 1)])
def test_a_periodic_filter_is_the_projector_of_the_cycle_from_each_row(dt, averaged):
    parts = [np.array([[-0.1 + c / 5, 0.2 * c], [0.1, -0.9]]) for c in (1, 0.3, -1, -0.3)]
    model = jl.PeriodicLIM([jl.WhiteLIM(A, Q2) for A in parts], 4)
    modes = model.modes()
    np.testing.assert_allclose(
        np.asarray(modes.adjoints).mT @ np.asarray(modes.patterns), [np.eye(2)] * 4, atol=1e-12
    )
    kept = jl.mode_filter(fit_of(model, dt=dt, averaged=averaged), X[:9, :2], 0, phase=1)
    for row in range(9):
        first, cycle = round(2 * (1 + row * dt + averaged / 2)), np.eye(2)
        for half in range(first, first + 8):
            cycle = sl.expm(parts[half // 2 % 4] / 2) @ cycle
        values, U = sl.eig(cycle)
        k = np.abs(values).argmax()
        np.testing.assert_allclose(kept[row], U[:, k] * (sl.inv(U)[k] @ X[row, :2]), atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("A", [[[-1, 1], [0, -1]], [[-0.7, 0.3], [-0.3, -1.3]]])
def test_a_defective_model_has_modes_but_no_filter(A, dtype):
    white = jl.WhiteLIM(np.array(A, dtype), Q2.astype(dtype))
    for model in white, jl.PeriodicLIM([white] * 2, 2):
        assert np.isnan(jl.modes(model).adjoints).all()
        with pytest.raises(jl.InputError, match="defective"):
            jl.mode_filter(model, X[:, :2], keep=0, dt=1)


@pytest.mark.parametrize("choice", [{}, {"keep": 0, "drop": 1}, {"keep": 3}, {"drop": [0.5]}])
def test_a_bad_choice_of_modes_is_refused(fit, choice):
    with pytest.raises(jl.InputError, match=r"either keep|numbers 0 to 2"):
        jl.mode_filter(fit, FRAME, **choice)


def test_a_decoupled_fit_saves_and_forecasts(fit, tmp_path):
    jl.save(jl.decouple(fit, [["c", 0], "b"]), tmp_path / "fit.nc")
    apart = jl.load(tmp_path / "fit.nc")
    A = np.asarray(fit.model.A) * [[1, 0, 1], [0, 1, 0], [1, 0, 1]]
    np.testing.assert_array_equal(apart.model.A, A)
    np.testing.assert_array_equal(apart.model.Q, fit.model.Q)
    np.testing.assert_array_equal(jl.decouple(fit, [["b"]]).model.A, A)
    assert "decoupled after the fit: a, c | b" in repr(apart)
    mean = np.asarray(fit.mean)
    np.testing.assert_allclose(
        jl.forecast(apart, FRAME, 2).mean[:, 0], (X - mean) @ sl.expm(2 * A).T + mean
    )
    assert jl.decouple(gridded()[1], ["ssh"]).labels.groups[1] == ("sst_PC1", "sst_PC2")
    periodic = seasonal()
    np.testing.assert_array_equal(
        jl.decouple(periodic, [0, 1]).A, np.asarray(periodic.A) * np.eye(2)
    )


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ([["a"], ["d"]], "no variable 'd'"),
        ([["a", "b"], [1, 2]], "overlap: 'b'"),
        ([[3]], "no variable 3"),
        ([["a"], []], "empty"),
        ("a", "list of lists"),
    ],
)
def test_bad_groups_are_named(fit, groups, cause):
    with pytest.raises(jl.InputError, match=cause):
        jl.decouple(fit, groups)


def test_a_decoupled_model_may_be_unstable():
    fit = fit_of(jl.WhiteLIM([[0.1, 1.0], [-1.0, -0.5]], Q2))
    with pytest.raises(jl.InputError, match="decoupled model is unstable"):
        jl.decouple(fit, [[0], [1]])
    assert jax.jit(lambda fit: jl.decouple(fit, [[0], [1]]))(fit).status == jl.Status.UNSTABLE


def test_information_flow_is_liangs(fit):
    A, Q = np.asarray(fit.model.A), np.asarray(fit.model.Q)
    C = sl.solve_continuous_lyapunov(A, -2 * Q)
    flow = jl.information_flow(fit)
    assert flow.sel(variable="a", source="c") == pytest.approx(A[0, 2] * C[0, 2] / C[0, 0])
    # A variable's entropy is steady: the flows into it balance what the noise adds.
    np.testing.assert_allclose(flow.sum("source"), -np.diag(Q) / np.diag(C))
    one_way = jl.information_flow(seasonal(lambda A, Q: jl.ColoredLIM(np.triu(A), Q, 0.5)))
    assert one_way.shape == (4, 2, 2)
    assert np.asarray(one_way)[:, 0, 1].all()
    assert not np.asarray(one_way)[:, 1, 0].any()
    colored = jl.ColoredLIM(A2, Q2, 0.5)
    np.testing.assert_allclose(
        jl.information_flow(colored.rescaled(np.array([1e6, 1]))), jl.information_flow(colored)
    )


def test_edge_weights_of_a_directed_network_are_recovered():
    W = np.array([[0, 2.0], [1.0, 0]])
    x = np.full((2, 200), 0.3)  # many epidemics, stepped by Euler's rule
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(4000):
        x = x + 0.01 * ((1 - x) * (W @ x) - x) + 3e-4 * rng.normal(size=x.shape)
        rows.append(x)
    runs = list(np.array(rows[1000::20]).transpose(2, 0, 1))
    np.testing.assert_allclose(jl.edge_weights(jl.fit_white(runs, 0.2)), W, atol=0.1)


def test_decoupling_cuts_the_products_that_join_groups():
    model = jl.WhiteLIM(A3, Q3).with_inputs(np.ones(3)).with_quadratic(np.ones((3, 3, 3)), 2)
    apart = jl.decouple(model, [[0, 1]])
    expected = np.zeros((3, 3, 3))
    expected[:2, :2, :2] = expected[2, 2, 2] = 1
    np.testing.assert_array_equal(apart.quadratic, expected)
    np.testing.assert_array_equal(apart.B, model.B)
