"""A family from outside the package works everywhere. It is the one in docs/contributing.md."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import jaxlim as jl


class OscillatingLIM(jl.AbstractLIM):
    """Forcing with the correlation `(Q / tau) exp(-|s| / tau) cos(omega s)` at the lag `s`."""

    A: jax.Array
    Q: jax.Array
    tau: jax.Array
    omega: jax.Array
    family: ClassVar = "oscillating"
    parameters: ClassVar = (
        *jl.ColoredLIM.parameters,  # A, Q and tau
        jl.Parameter("omega", "angular frequency of the forcing", "positive", time=-1),
    )

    def drift_and_noise(self):
        # The state is (x, u, v). The pair (u, v) turns and fades, and u / tau forces x.
        one, zero = jnp.eye(self.n, dtype=self.A.dtype), jnp.zeros_like(self.A)
        fade, turn = one / self.tau, one * self.omega
        drift = jnp.block([[self.A, fade, zero], [zero, -fade, -turn], [zero, turn, -fade]])
        return drift, jax.scipy.linalg.block_diag(zero, 2 * self.Q, 2 * self.Q)

    @classmethod
    def first_guess(cls, A, Q, memory):
        # Time is in samples here, so this starts at a period of about six samples.
        return cls(A, Q, 1 + memory, jnp.ones((), A.dtype))


RATE, DIFFUSION, TAU, OMEGA, DT = -1.0, 2.0, 2.0, 2.5, 0.5


@pytest.fixture(scope="module")
def truth():
    return OscillatingLIM(*map(jnp.asarray, ([[RATE]], [[DIFFUSION]], TAU, OMEGA)))


@pytest.fixture(scope="module")
def x(truth):
    return jl.simulate(truth, jax.random.key(0), dt=DT, duration=2000)


@pytest.fixture(scope="module")
def fit(x):
    return jl.fit_lim(x, DT, noise=OscillatingLIM)


def correlation(lags):
    """That of `x`, in closed form: the forcing's, passed through `dx/dt = RATE x + forcing`."""
    a, b, s = -RATE, 1 / TAU + 1j * OMEGA, np.asarray(lags)
    return (DIFFUSION / TAU * (b * np.exp(-a * s) - a * np.exp(-b * s)) / (a * (b**2 - a**2))).real


def test_the_page_shows_this_family():
    source = inspect.getsource(OscillatingLIM)
    assert source in (Path(__file__).parents[2] / "docs/contributing.md").read_text()
    assert len(source.splitlines()) < 80


def test_it_simulates(truth, x):
    expected = correlation(lags := DT * np.arange(7))
    assert_allclose(truth.correlation(lags)[:, 0, 0], expected)
    assert_allclose(jl.correlation(x, 6)[:, 0, 0], expected, atol=0.1 * expected[0])


def test_it_is_fitted_by_likelihood(fit):
    assert (fit.status, fit.noise, type(fit.model)) == (jl.Status.OK, "oscillating", OscillatingLIM)
    found = [value.item() for value in fit.model.values().values()]
    assert_allclose(found, [RATE, DIFFUSION, TAU, OMEGA], 0.15)
    assert f"omega = {found[-1]:.4g}" in repr(fit)


def test_it_forecasts_as_a_gaussian_process_would(truth, fit, x):
    past, K = np.asarray(x[:40, 0]), toeplitz(correlation(DT * np.arange(42)))
    weights = np.linalg.solve(K[:40, :40], K[:40, -1])
    found = jl.forecast(replace(fit, model=truth, mean=0 * fit.mean), past, [2 * DT])
    assert_allclose(found.mean[-1, 0, 0], weights @ past)
    assert_allclose(found.std[-1, 0, 0] ** 2, K[0, 0] - weights @ K[:40, -1])


def test_it_has_intervals(fit):
    found = jl.confidence_intervals(fit, jax.random.key(1), members=40)
    assert OMEGA - 0.2 < found.lower.omega < OMEGA < found.upper.omega < OMEGA + 0.2
    assert found.lower.tau < TAU < found.upper.tau


def test_it_is_saved_and_loaded(fit, tmp_path):
    jl.save(fit, tmp_path / "fit.nc")
    loaded = jl.load(tmp_path / "fit.nc")
    assert type(loaded.model) is OscillatingLIM
    assert (loaded.model.omega, repr(loaded)) == (fit.model.omega, repr(fit))


def test_a_subclass_that_names_no_family_is_refused_by_save(fit, tmp_path):
    class Tweaked(jl.ColoredLIM):
        pass

    with pytest.raises(jl.InputError, match="A Tweaked cannot be saved"):
        jl.save(replace(fit, model=Tweaked([[-1.0]], [[1.0]], 1.0)), tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
