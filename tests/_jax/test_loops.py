"""Loops that end when the data say so: their derivatives, and the side that a GPU takes."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg as sl
from platforms import gpu_branches
from support import random_system, relative

from jaxlim import linalg

A, Q = random_system(3, 1)
BATCH = np.stack([0.01 * A, A, 30 * A])  # from no doubling to many


def test_expm_has_scipys_derivative_in_both_directions_for_each_member():
    pushed = jax.jit(jax.vmap(lambda M: jax.jvp(linalg.expm, (M,), (Q,))[1]))(BATCH)
    pulled = jax.jit(jax.grad(lambda Ms: (jax.vmap(linalg.expm)(Ms) * Q[None]).sum()))(BATCH)
    for M, forward, reverse in zip(BATCH, pushed, pulled, strict=True):
        assert relative(forward, sl.expm_frechet(M, Q)[1]) < 1e-11
        assert relative(reverse, sl.expm_frechet(M.T, Q)[1]) < 1e-11


def test_second_derivatives_of_expm():
    def trace(t):
        return jnp.trace(linalg.expm(t * A))

    expected = np.trace(A @ A @ sl.expm(2 * A))
    for outer in jax.jacfwd, jax.grad:
        assert relative(jax.jit(outer(jax.grad(trace)))(2.0), expected) < 1e-11


def test_a_gpu_gets_the_same_answers():
    with gpu_branches():
        X, G = jax.jit(jax.vmap(lambda M: (linalg.solve_lyapunov(M, Q), linalg.expm(M))))(BATCH)
    for k, M in enumerate(BATCH):
        assert relative(X[k], sl.solve_continuous_lyapunov(M, Q)) < 1e-11
        assert relative(G[k], sl.expm(M)) < 1e-11
