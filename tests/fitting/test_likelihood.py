import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binom, multivariate_normal
from support import A2, Q2, near, relative, sample, true_correlation

import jaxlim as jl
from jaxlim.fitting.descent import minimise
from jaxlim.fitting.likelihood import maximum as likelihood
from jaxlim.fitting.likelihood.gram import gram_deviance
from jaxlim.statespace.sampling import Sampling
from jaxlim.statistics.streaming import StreamedRecord
from jaxlim.statistics.survey import Survey

X = sample(A2, Q2, dt=0.2, count=4000)


def fit(x, **options):
    return jl.fit_colored(x, 0.2, method="likelihood", **options)


@jax.jit
def per_sample(model, variance, grams):
    return gram_deviance(model, variance, grams, Sampling()) / (2 * grams.counts.sum())


def test_the_likelihood_of_short_runs_is_the_exact_gaussian_density():
    runs, error = [X[:9], X[50:54], X[99:100]], np.array([0.01, 0.0])
    record = StreamedRecord(Survey(runs), np.float64, centre=False)
    record.scale = np.ones(2)
    K = true_correlation(A2, Q2, 0.5, 0.2 * np.arange(9))
    K[0] += np.diag(error)
    full = np.block([[K[i - j] if i >= j else K[j - i].T for j in range(9)] for i in range(9)])
    exact = sum(multivariate_normal(cov=full[: r.size, : r.size]).logpdf(r.ravel()) for r in runs)
    ours = per_sample(jl.ColoredLIM(A2 * 0.2, Q2 * 0.2, 2.5), error, record.grams(8))
    assert -14 * (ours + np.log(2 * np.pi)) == near(exact, rel=1e-10)


def test_the_fit_is_a_maximum_and_near_the_truth():
    found, record = fit(X), StreamedRecord(Survey([X]), np.float64)
    A, Q, tau, s = found.model.A, found.model.Q, found.model.tau, record.scale
    assert (found.status, found.method) == (jl.Status.OK, "likelihood")
    assert max(relative(A, A2), relative(Q, Q2), abs(tau / 0.5 - 1)) < 0.1
    best = jl.ColoredLIM(A * np.outer(1 / s, s) * 0.2, Q / np.outer(s, s) * 0.2, tau / 0.2)
    slope = jax.jit(jax.grad(per_sample))(best, jnp.zeros(2), record.grams(8))
    assert max(np.abs(part).max() for part in (slope.A, slope.Q + slope.Q.T, slope.tau)) < 1e-6


def test_auto_takes_the_likelihood_for_gaps_and_for_runs():
    whole, rng = fit(X).model, np.random.default_rng(0)
    runs = np.split(X, np.sort(rng.choice(len(X), 19, replace=False)))
    for x, tolerance in [
        (np.where(rng.random((len(X), 1)) < 0.05, np.nan, X), 0.04),
        (np.where(rng.random((len(X), 1)) < 0.5, np.nan, X), 0.2),
        ([runs[k] for k in rng.permutation(20)], 0.02),
    ]:
        found = jl.fit_colored(x, 0.2)
        assert (found.method, found.status) == ("likelihood", jl.Status.OK)
        assert relative(found.model.A, whole.A) < tolerance


def test_known_values_are_kept():
    A = np.array([[-0.5, 1.0], [0, -0.7]])
    x = sample(A, Q2, dt=0.2)
    masked = jl.fit_colored(x, 0.2, zeros=A == 0, tau=0.5).model
    assert (masked.A[1, 0], masked.tau) == (0, 0.5)
    assert relative(masked.A, A) < 0.1
    given = fit(x, A=A).model
    np.testing.assert_array_equal(given.A, A)
    assert max(relative(given.Q, Q2), abs(given.tau / 0.5 - 1)) < 0.07


def test_measurement_noise_is_found_and_no_longer_biases_tau():
    x = sample(A2, Q2, dt=0.2, count=20_000)
    noisy = x + np.random.default_rng(1).normal(size=x.shape) * [0.1, 0.2]
    found = jl.fit_colored(noisy, 0.2, measurement_noise=True)
    np.testing.assert_allclose(found.measurement_noise, [0.01, 0.04], rtol=0.1)
    assert found.model.tau == near(0.5, rel=0.1)
    assert fit(noisy).model.tau < 0.25
    np.testing.assert_allclose(
        jl.forecast(found, noisy[:50], [0.0]).std[-1, 0] ** 2, [0.017, 0.06], rtol=0.3
    )
    assert jl.fit_colored(x, 0.2, measurement_noise=True).measurement_noise.max() < 1e-3


def test_compare_noise():
    colored = jl.compare_noise(X, 0.2)
    assert (colored.preferred, bool(colored.ok)) == ("colored", True)
    assert colored.tau == near(fit(X).model.tau, rel=1e-5)
    results = [jl.compare_noise(sample(A2, Q2, None, 0.2, 1000, s), 0.2) for s in range(100)]
    statistic, p_value = np.array([(r.statistic, r.p_value) for r in results]).T
    assert sum(r.preferred == "white" for r in results) >= 96
    assert 35 <= (statistic < 1e-2).sum() <= 70  # half of them sit on the boundary
    # Under white noise a p-value is uniform below a half, so 100 of them fall as a binomial does.
    for level in (0.1, 0.25):
        low, high = binom.interval(0.99, 100, level)
        assert low <= (p_value < level).sum() <= high


def test_descent_on_rosenbrocks_valley_and_against_a_wall():
    def value(x, wall):
        return jnp.where(x[0] > wall, jnp.inf, 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)

    def evaluate(x):
        return *jax.vmap(jax.value_and_grad(value))(x, jnp.array([9, 0.5])), None

    start = jnp.array([[-1.2, 1.0]] * 2)
    end = minimise(evaluate, start, None, enough=1e-12, wall=1e-4, max_steps=500)
    np.testing.assert_allclose(end.x[0], 1, atol=1e-6)
    assert end.walled.tolist() == [False, True]
    assert 0.499 < end.x[1, 0] <= 0.5


def test_running_out_of_steps_is_reported(monkeypatch):
    monkeypatch.setattr(likelihood, "MAX_STEPS", 2)
    with pytest.warns(jl.FitWarning, match="not converged"):
        found = fit(X[:, 0], depth=3)  # a depth that no other test compiles
    assert (found.status, bool(found.ok)) == (jl.Status.NOT_CONVERGED, False)
