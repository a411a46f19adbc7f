"""A function that is split into scalars is the same function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxlim._jax.product import mm
from jaxlim._jax.scalars import ELEMENTWISE, on_scalars

RNG = np.random.default_rng(0)
W, N, X = RNG.normal(size=(3, 3)), RNG.normal(size=(3, 3, 3)), RNG.normal(size=3)


def lorenz(state):
    x, y, z = state
    return jnp.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


@pytest.mark.parametrize(
    "function",
    [
        lorenz,
        lambda x: jnp.tanh(W @ x) - x @ W + x.sum() * jnp.where(x > 0, x, 0.5),
        lambda x: (1 - x) * mm(jnp.asarray(W), x[:, None])[:, 0],
        lambda x: jnp.einsum("ijk,j,k->i", N, x, jnp.clip(x, -0.5, 0.5)),
        lambda x: (jnp.roll(x, -1) - jnp.roll(x, 2)) * x[::-1] + jnp.stack([x[2], x[0], x[1] ** 3]),
        lambda x: (jnp.outer(x, W[0]).T * jnp.eye(3)[::-1]).mean(1),
    ],
)
def test_a_split_function_has_the_same_values_and_no_arrays_of_its_argument(function):
    split = on_scalars(function, X).function
    np.testing.assert_allclose(split(tuple(X)), jax.jit(function)(X), rtol=1e-12, atol=1e-14)
    equations = split.trace(tuple(X)).jaxpr.eqns
    assert not {"dot_general", "reduce_sum", "small_matmul"} & {e.primitive.name for e in equations}
    assert {e.primitive.name for e in equations} & ELEMENTWISE


def test_what_has_no_rule_or_is_long_is_left_whole():
    assert on_scalars(jnp.sort, X) is None
    assert on_scalars(jax.nn.relu, X) is None  # its own rule for the derivative would be lost
    assert on_scalars(lambda x: np.ones((30, 30)) @ x, np.ones(30)) is None
