import re
from dataclasses import replace

import jax
import nonlinear
import numpy as np
import pytest
from compiling import compilations
from fine import dense_rows, system
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter, lsim
from scipy.stats import norm
from support import random_system, relative, sample

import jaxlim as jl
from jaxlim.fitting.quadratic import fit_quadratic
from jaxlim.fitting.term_names import all_terms, describe_terms, select_terms
from jaxlim.fitting.term_prior import Dense, Separable, overdispersion
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.kalman import Gaussian
from jaxlim.statespace.quadratic import expected_products
from jaxlim.statespace.sampling import Sampling

LINEAR = jl.WhiteLIM(nonlinear.A, nonlinear.Q)


def observations(x, model=LINEAR, averaged=0, inputs=None):
    slots = np.zeros(len(x), np.int32)
    sampling = Sampling.of(averaged, 1)
    return ModelAndData(model, x, np.ones(()), np.zeros(model.n), slots, sampling, inputs=inputs)


def test_fit_lim_recovers_named_terms_from_means_in_any_units():
    units = np.array([1e3, 1e-2])
    runs = nonlinear.quadratic_paths(np.zeros((20, 2)), 1550)[1][:, 50:] * units + 5
    terms = [(0, 0, 0), ("x0", "x1", "x0"), (1, 0, 0)]
    fit = jl.fit_lim(list(runs), 0.5, averaged=0.5, noise="white", quadratic=terms)
    found = np.asarray(fit.model.quadratic) * np.outer(units, units) / units[:, None, None] / 2
    assert relative(found, nonlinear.N) < 0.25
    np.testing.assert_array_equal(found == 0, nonlinear.N == 0)
    np.testing.assert_allclose(fit.model.terms.bounds[1], runs.max((0, 1)) - np.asarray(fit.mean))
    assert "x0 * x1" in repr(fit)


def test_terms_are_recovered_beside_strong_inputs_and_through_gaps():
    rng = np.random.default_rng(0)
    B = np.array([[0.2], [0.0]])
    u = np.sign(np.sin(2 * np.pi * np.arange(300) / 37))[:, None]
    path = lsim((nonlinear.A, B, np.eye(2), 0 * B), u, np.arange(300), interp=False)[1]
    # The truth takes away only the noise's part of the products, so the rest comes as a force.
    mean_force = np.einsum("ijk,tj,tk->i", nonlinear.N, path, path) / len(path)
    force = u @ B.T - mean_force
    x = nonlinear.quadratic_paths(np.zeros((60, 2)), 300, force=force, bound=9)[0]
    x[rng.random(x.shape) < 0.2] = np.nan
    x[:, -1] = np.nan
    last = np.tile(np.arange(300) == 299, 60)
    inputs = np.tile(u, (60, 1))
    data = observations(x.reshape(-1, 2), LINEAR.with_inputs(B), inputs=inputs)
    found = fit_quadratic(replace(data, last=last), True)
    assert relative(found.terms.quadratic, nonlinear.N) < 0.2
    assert relative(found.terms.forced, path.T @ path / len(path)) < 0.1


def test_unshrunk_terms_are_the_generalised_least_squares_of_a_dense_gaussian():
    x = sample(nonlinear.A, nonlinear.Q, None, 1, 30)
    x[[4, 9, 10], [0, 1, 1]] = np.nan
    data = observations(x, averaged=1)
    found = fit_quadratic(data, ((0, 0, 1), (1, 0, 0)), shrink=False).terms

    @jax.jit
    def products(data):
        sampled = data.sampled()
        driven = replace(data, model=LINEAR.replace(terms=found)).driven(sampled)
        return data.filter(sampled, lambda b: driven.products(b.row, b.slot, Gaussian(*b[:2])))

    # The force that follows row k acts in the interval of row k + 1.
    held = np.pad(products(data), [(1, 0), (0, 0), (0, 0)])
    forces = np.outer(held[:, 0, 1], [1, 0]), np.outer(held[:, 0, 0], [0, 1])
    means, covariances = zip(
        *(dense_rows([system(nonlinear.A, nonlinear.Q)], [(0, 1)] * 2, 30, f) for f in forces),
        strict=True,
    )
    seen = ~np.isnan(x.ravel())
    root = np.linalg.cholesky(covariances[0][np.ix_(seen, seen)])
    whitened = np.linalg.solve(root, np.column_stack([*means, x.ravel()])[seen])
    expected = np.linalg.lstsq(whitened[:, :2], whitened[:, 2])[0]
    ours = 2 * found.quadratic[0, 0, 1], found.quadratic[1, 0, 0]
    np.testing.assert_allclose(ours, expected, rtol=1e-3)


def test_among_many_terms_the_real_one_remains_and_the_rest_shrink_away():
    A, Q = random_system(7, 0)
    model = jl.WhiteLIM(0.2 * A, 0.1 * Q)
    linear = sample(0.2 * A, 0.1 * Q, None, 1, 1500)

    rng = np.random.default_rng(1)
    x = np.zeros((15_001, 7))
    mean = np.asarray(model.covariance())[2, 4]
    for k, kick in enumerate(rng.normal(size=(15_000, 7)) @ np.linalg.cholesky(0.02 * Q).T):
        x[k + 1] = x[k] + 0.02 * A @ x[k] + kick
        x[k + 1, 0] += 0.1 * 0.12 * (np.clip(x[k, [2, 4]], -5, 5).prod() - mean)

    found = fit_quadratic(observations(x[:-1:10], model), True)
    with compilations() as compiled:
        none = fit_quadratic(observations(linear, model), True)
        free = fit_quadratic(observations(linear, model), True, shrink=False)
    assert not compiled
    lines = describe_terms(found.terms.quadratic, found.error, "abcdefg")
    assert lines[1].startswith("d(a)/dt: +0.1")
    assert lines[1].endswith("c * e")
    assert np.linalg.norm(none.terms.quadratic) < 0.03 * np.linalg.norm(free.terms.quadratic)
    z = (free.terms.quadratic / free.error).ravel()
    assert np.std(z) == pytest.approx(1, abs=0.2)


def test_it_runs_under_vmap_and_a_failed_member_gets_no_terms():
    x = nonlinear.quadratic_paths(np.zeros((2, 2)), 200)[0]

    def terms(A, x):
        return fit_quadratic(observations(x, LINEAR.replace(A=A)), True).terms.quadratic

    both = jax.vmap(terms)(np.stack([nonlinear.A, np.nan * nonlinear.A]), x)
    assert np.isfinite(both).all()
    assert both[0].any()
    assert not both[1].any()


def test_a_separable_gram_matrix_gives_the_posterior_of_its_kronecker_product():
    rng = np.random.default_rng(0)
    by_target, by_pair = (random_system(size, size)[1] for size in (3, 6))
    prior = np.kron(rng.uniform(0.1, 2, 3), rng.uniform(0.1, 2, 6))
    expected = np.linalg.inv(np.eye(18) + np.kron(by_target, by_pair) * np.outer(prior, prior))
    for gram in Separable(by_target, by_pair), Dense(np.kron(by_target, by_pair)):
        parts = jax.jit(lambda g, p: (g.posterior(p).solve(p), *g.posterior(p)[1:]))(gram, prior)
        wanted = expected @ prior, expected.diagonal(), 1 - expected.diagonal()
        np.testing.assert_allclose(parts, wanted, atol=1e-12)


def test_a_score_that_comes_from_one_episode_counts_for_little():
    rng = np.random.default_rng(0)
    slopes, products = rng.normal(size=(2, 3200, 2))
    slopes[100:200, 0] += 3 * products[100:200, 0]
    place = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    excess = jax.jit(overdispersion)(
        slopes, products, np.ones(3200, bool), np.full(4, 3200.0), place
    )
    z = (slopes.T @ products).ravel() / np.sqrt(3200)
    assert z[0] > 4
    assert z[0] / np.sqrt(excess[0]) < 1.5
    assert excess[3] < 1.5


@given(st.floats(-4, 4), st.floats(0.01, 3))
def test_the_mean_of_a_clipped_product_is_exact_for_independent_variables(mean, std):
    bounds = np.array([[-1.0, -2.0], [2.0, 0.5]])
    x = Gaussian(np.array([mean, 1.0]), np.diag([std**2, 1.0]))
    quantiles = norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    clipped = np.clip(x.mean + quantiles * [std, 1], *bounds)
    found = jax.jit(expected_products)(x, bounds)
    assert float(found[0, 1]) == pytest.approx(clipped.mean(0).prod(), abs=1e-5)


def test_terms_are_named_in_any_order_and_once():
    assert select_terms([("b", "b", "a"), (1, 0, -1), np.array([0, 0, 0])], "ab") == (
        (0, 0, 0),
        (1, 0, 1),
    )
    assert select_terms(("a", "a", "b"), "ab") == ((0, 0, 1),)
    assert select_terms([], "ab") is None
    assert len({tuple(term) for term in all_terms(10)}) == 550


@pytest.mark.parametrize(
    ("n", "quadratic", "message"),
    [
        (40, True, r"32,800 quadratic terms.*Name a few.*quadratic=\[\('x0', 'x0', 'x1'\)\]"),
        (2, [("x0", "x0", "sst")], "unknown variable 'sst'.*'x0', 'x1'"),
        (2, [(0, 0, 2)], "unknown variable 2"),
        (2, [(0, 1)], r"no quadratic term.*\(target, first, second\)"),
        (2, "all", "True or a list"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_any_work(n, quadratic, message):
    x = np.random.default_rng(0).normal(size=(300, n))
    with compilations() as compiled, pytest.raises(jl.InputError, match=message):
        jl.fit_lim(x, 1, quadratic=quadratic)
    assert not compiled


def test_terms_that_make_surrogates_too_wide_are_named():
    rng = np.random.default_rng(0)

    def relaxing(rate, force):
        return lfilter(
            [0.05], [1, -np.exp(-0.05 * rate)], force + 5**0.5 * rng.normal(size=120_000)
        )

    a = relaxing(0.4, 0)
    x = np.column_stack([a, relaxing(0.3, 0.45 * a**2)]).reshape(-1, 20, 2).mean(1)
    with pytest.warns(jl.FitWarning, match="to the variance of 'x1'") as said:
        fit = jl.fit_lim(x, 1, averaged=1, noise="white", quadratic=[(1, 0, 0)])
    made = np.asarray(jl.surrogates(fit, jax.random.key(0), members=4))
    stated = int(re.search(r"(\d+)%", str(said[0].message))[1]) / 100
    assert made[..., 1].var() / x[:, 1].var() - 1 == pytest.approx(stated, rel=0.25)
