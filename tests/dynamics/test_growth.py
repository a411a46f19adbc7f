from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as sl
from support import A2, A3, Q2, Q3, fit_of, gridded, near, sample, true_correlation

import jaxlim as jl

MODEL = jl.ColoredLIM(A2, Q2, 0.5)


def test_optimal_growth_agrees_with_linear_inverse_model():
    from linear_inverse_model import STLIM

    x = sample(A3 * [[1, 1, 4], [0.2, 1, 1], [1, 0.3, 1]], Q3, None, 0.1)
    x -= x.mean(0)
    growth, initial, final = STLIM(x.T).optimal_initial_condition(6)
    found = jl.optimal_growth(jl.fit_white(x, 1, paired=True), [6])
    assert found.growth[0] == near(growth.real, rel=1e-9)
    assert found.growth[0] > 1
    sign = np.sign(initial.real @ found.initial[0])
    np.testing.assert_allclose(sign * found.initial[0], initial.real, atol=1e-9)
    np.testing.assert_allclose(sign * found.final[0], final.real, atol=1e-9)


@pytest.mark.parametrize("start", ["rest", "state"])
def test_optimal_growth_under_chosen_norms(start):
    C, K = true_correlation(A2, Q2, 0.5, [0, 0.7])
    G = sl.expm(0.7 * A2) if start == "rest" else K @ np.linalg.inv(C)
    values, vectors = sl.eigh(G.T @ np.diag([1, 0]) @ G, Q2)
    found = jl.optimal_growth(MODEL, 0.7, norm=Q2, final_norm=[1, 0], start=start)
    assert found.growth[0] == near(values[-1])
    np.testing.assert_allclose(np.abs(found.initial[0]), np.abs(vectors[:, -1]))
    np.testing.assert_allclose(found.final[0], G @ found.initial[0])
    with pytest.raises(jl.InputError, match="positive definite"):
        jl.optimal_growth(MODEL, 1, norm=[1, 0])


def test_growth_towards_an_index_of_maps_starts_from_its_adjoint():
    data, fit = gridded()
    box = data.sst[0].notnull() & (data.lat > 0)
    found = jl.optimal_growth(fit, [6, 1, 20], index={"sst": box})
    weights = np.r_[box.values.ravel(), np.zeros(6)]
    row = weights @ np.nan_to_num(fit.preprocessing.matrix)
    adjoints = np.array([row @ sl.expm(lead * np.asarray(fit.model.A)) for lead in (6, 1, 20)])
    np.testing.assert_allclose(found.growth, (adjoints**2).sum(1))
    np.testing.assert_allclose((found.final.sst * box).sum(["lat", "lon"]), found.growth**0.5)
    with pytest.raises(jl.InputError, match="Give one of them"):
        jl.optimal_growth(fit, 1, index={"sst": box}, final_norm=np.ones(3))


def test_patterns_keep_their_sign_from_lead_to_lead():
    # The optimal pattern turns slowly, so its largest entry changes, and that entry's sign too.
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    model = jl.WhiteLIM(turn @ [[-0.1, 0.5], [-0.1, -0.1]] @ turn.T, Q2)
    leads = np.random.default_rng(0).permutation(np.arange(0.5, 13, 0.5))
    found = jl.optimal_growth(model, leads)
    for patterns in found.initial, found.final:
        patterns = np.asarray(patterns)[leads.argsort()]
        assert ((patterns[1:] * patterns[:-1]).sum(1) > 0).all()
    peaks = [max(pattern, key=abs) for pattern in np.asarray(found.initial)]
    assert min(peaks) < 0 < peaks[np.argmax(found.growth)]


def test_growth_says_what_it_leaves_out():
    shrunk = fit_of(jl.WhiteLIM([[-0.5, 1.0], [0.0, -1.0]], Q2))
    assert not jl.optimal_growth(shrunk, 1).note
    unshrunk = jl.WhiteLIM([[-0.5, 5.0], [0.0, -1.0]], Q2)
    shrunk = replace(shrunk, settings=replace(shrunk.settings, shrink=True), unshrunk=unshrunk)
    found = jl.optimal_growth(shrunk, 1)
    assert "lowers the growth" in repr(found)
    assert found.unshrunk[0] == near(np.linalg.norm(sl.expm(np.asarray(unshrunk.A)), 2) ** 2)
    quadratic = unshrunk.with_quadratic(np.ones((2, 2, 2)), 3)
    assert jl.optimal_growth(quadratic, 1).growth == found.unshrunk
    assert "linear part" in repr(jl.optimal_growth(quadratic, 1))
    assert "linear part" in repr(jl.modes(quadratic))
