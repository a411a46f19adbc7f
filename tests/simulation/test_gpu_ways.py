"""The code that a GPU is given, run on the CPU, gives the paths that the CPU's code gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from platforms import gpu_branches
from support import A2, Q2, seasonal

import jaxlim as jl

KEY = jax.random.key(0)
N = np.array([[[0.04, 0.04], [0.04, 0]], [[-0.08, 0], [0, 0]]])
INPUTS = np.sin(np.arange(101.0))


def sorted_drift(x):
    """Sorting has no rule by which to split it into scalars."""
    return A2 @ x - 0.1 * jnp.sort(x) ** 3


CASES = {
    "blocks": (jl.ColoredLIM(A2, Q2, 0.5), {"duration": 1000}),
    "cycle": (seasonal().with_inputs([1.0, 2.0]), {"duration": 100, "inputs": INPUTS}),
    "quadratic": (jl.WhiteLIM(A2, Q2).with_quadratic(N, 3.0), {"duration": 20}),
    "network": (jl.paper.sis_problem(), {"duration": 3, "step": 1 / 7, "averaged": {1: 1}}),
    "whole vectors": (
        jl.NonlinearModel(sorted_drift, Q2),
        {"duration": 3, "step": 1 / 131, "scheme": "euler", "x0": [1.0, 0.0]},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_same_key_gives_the_same_path(name):
    model, options = CASES[name]
    expected = jl.simulate(model, KEY, dt=1, members=2, **options)
    with gpu_branches():
        found = jl.simulate(model, KEY, dt=1, members=2, **options)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * np.abs(expected).max())
