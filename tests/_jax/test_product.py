"""The small matrix product, written out, against NumPy."""

import jax
import numpy as np
import pytest

from jaxlim._jax.product import SMALL, mm


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 1), (3, SMALL, 5), (SMALL + 2, 2, SMALL + 1)])
def test_a_batch_and_its_derivatives_are_those_of_numpy(shape):
    rows, inner, columns = shape
    rng = np.random.default_rng(0)
    a = rng.normal(size=(4, rows, inner))
    b = rng.normal(size=(inner, columns))
    weights = rng.normal(size=(4, rows, columns))

    @jax.jit
    def with_slopes(a, b):
        found, pull_back = jax.vjp(jax.vmap(mm, (0, None)), a, b)
        return found, *pull_back(weights)

    lowered = with_slopes.lower(a, b)
    assert ("dot_general" in lowered.as_text()) == (max(shape) > SMALL)
    expected = a @ b, weights @ b.T, (a.mT @ weights).sum(0)
    for ours, reference in zip(lowered.compile()(a, b), expected, strict=True):
        np.testing.assert_allclose(ours, reference, atol=1e-13)
