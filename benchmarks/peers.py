"""The same work without jaxlim: vectorised NumPy, SciPy, and diffrax.

Members are on the last axis while stepping, which is the fast layout for NumPy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as sl
from scipy.optimize import minimize_scalar

Array = np.ndarray
FORWARD = np.array([[-1.5, 2, -0.5, 0, 0], [2, -5, 4, -1, 0], [-2.5, 9, -12, 7, -1.5]])
# The paper's two systems: A, Q and tau of the linear one, and the links of the SIS network.
LINEAR = (
    np.array([[-1, 0.5, 1], [0.5, -2, 0], [0, 1, -1]]),
    np.array([[1, 0, 0.5], [0, 2, 1], [0.5, 1, 2]]),
    0.5,
)
NETWORK = np.array([[0.0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0]])


def augmented(A: Array, Q: Array, tau: float) -> tuple[Array, Array]:
    """`M` and `S` in `dz = M z dt + S dW`, for `z = (x, eta)`."""
    one = np.eye(len(A))
    zero = np.zeros_like(A)
    return np.block([[A, sl.sqrtm(2 * Q)], [zero, -one / tau]]), np.vstack([zero, one / tau])


def numpy_linear(
    model: tuple[Array, Array, float], samples: int, members: int, *, fold: bool
) -> Array:
    """Milstein with step 0.001, sampled at 0.1: step by step, or folded into one step a sample."""
    M, S = augmented(*model)
    d = len(M)
    h = 0.001
    substeps = 100
    half = np.eye(d) + M * h / 2
    G = np.eye(d) + h * M @ half
    H = half @ S * h**0.5
    if fold:
        powers = np.array([np.linalg.matrix_power(G, k) for k in range(substeps + 1)])
        G = powers[-1]
        H = np.linalg.cholesky((powers[:-1] @ H @ H.T @ powers[:-1].mT).sum(0))
        substeps = 1
    rng = np.random.Generator(np.random.SFC64(0))
    z = np.linalg.cholesky(sl.solve_continuous_lyapunov(M, -S @ S.T))
    z = z @ rng.standard_normal((d, members))
    paths = np.empty((samples, d // 2, members))
    normals = np.empty((substeps, H.shape[1], members))
    for t in range(samples):
        paths[t] = z[: d // 2]
        for kick in H @ rng.standard_normal(out=normals):
            z = G @ z
            z += kick
    return np.ascontiguousarray(paths.transpose(2, 0, 1))


def endemic_state() -> Array:
    """The equilibrium of the SIS network."""
    x = np.ones(len(NETWORK))
    for _ in range(500):
        x = NETWORK @ x / (2 + NETWORK @ x)
    return x


def numpy_sis(samples: int, members: int) -> Array:
    """The paper's SIS network by Euler with step 0.001, sampled at 0.1, in place."""
    W = NETWORK
    start = endemic_state()
    h = 0.001
    shape = (100, len(W), members)
    rng = np.random.Generator(np.random.SFC64(0))
    x = np.repeat(start[:, None], members, axis=1)
    push = h * 5e-5**0.5 * rng.standard_normal(x.shape)  # h √(2Q) eta
    hW = h * W
    size = h * (2 * 5e-5 * h) ** 0.5
    paths = np.empty((samples, *x.shape))
    pressure = np.empty_like(x)
    healthy = np.empty_like(x)
    for t in range(samples):
        paths[t] = x
        kicks = np.multiply(rng.standard_normal(shape, np.float32), size, dtype=float)
        for kick in kicks:
            np.matmul(hW, x, out=pressure)
            pressure *= np.subtract(1, x, out=healthy)
            x *= 1 - 2 * h
            x += pressure
            x += push
            push *= 1 - h
            push += kick
    return paths.transpose(2, 0, 1)


def scipy_fit(x: Array) -> tuple[Array, Array, float]:
    """The paper's estimator on jaxlim's grid, refined by Brent's method. Time is in samples."""
    x, n = x - x.mean(0), x.shape[1]
    K = np.array([x[k:].T @ x[: len(x) - k] / (len(x) - k) for k in range(11)])
    D1, D2, D3 = np.tensordot(FORWARD, K[:5], 1)
    C = K[0]
    D1 = (D1 - D1.T) / 2
    D2 = (D2 + D2.T) / 2
    D3 = (D3 - D3.T) / 2
    one = np.eye(n)
    M = np.zeros((2 * n, 2 * n))
    variance = np.diagonal(K, axis1=1, axis2=2)
    memory = (np.arange(1, 11)[:, None] / (1 - variance[1:] / variance[:1])).min(0).max()
    taus = np.geomspace(0.05, 10 * memory, 32)

    def solve(tau: float) -> tuple[float, Array, Array]:
        V_inverse = np.linalg.inv(D2 - C / tau**2)
        R = D3 - D1 / tau**2
        Z = V_inverse @ (D1 + C / tau)
        A = (R + sl.solve_continuous_lyapunov(Z.T, 2 * D2 - R @ Z - Z.T @ R.T)) @ V_inverse
        B_inverse = one - tau * A
        QBt = B_inverse @ sl.solve_continuous_lyapunov(B_inverse, -A @ C - C @ A.T)
        Q = QBt @ B_inverse.T
        if np.linalg.eigvalsh(Q)[0] <= 0 or np.linalg.eigvals(A).real.max() >= 0:
            return 1e30, A, Q
        M[:n, :n] = A
        M[:n, n:] = one
        M[n:, n:] = -one / tau
        G = sl.expm(M)
        moment = np.vstack([C, QBt])
        model = np.empty_like(K)
        for k in range(11):
            model[k] = moment[:n]
            moment = G @ moment
        return float(np.linalg.norm(model - K)), A, Q

    best = int(np.argmin([solve(tau)[0] for tau in taus]))
    bounds = taus[max(best - 1, 0)], taus[min(best + 1, len(taus) - 1)]
    tau = minimize_scalar(lambda tau: solve(tau)[0], bounds=bounds, method="bounded").x
    return *solve(tau)[1:], tau


def diffrax_ensemble(
    drift: Callable, S: Array, z0: Array, samples: int, members: int, *, order: int
) -> Callable[[], Any]:
    """Heun (which is the paper's Milstein) or Euler, with step 0.001, sampled at 0.1.

    It has diffrax's fastest settings: fixed steps, unrepeatable noise, and no adjoint.
    """
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def path(key: jax.Array) -> jax.Array:
        noise = diffrax.UnsafeBrownianPath(jax.ShapeDtypeStruct(S.shape[1:], S.dtype), key)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, z, _: drift(z)),
            diffrax.ControlTerm(lambda t, z, _: jnp.asarray(S), noise),
        )
        times = 0.1 * jnp.arange(samples)
        return diffrax.diffeqsolve(
            terms,
            diffrax.Heun() if order == 2 else diffrax.Euler(),
            0,
            times[-1],
            0.001,
            jnp.asarray(z0),
            saveat=diffrax.SaveAt(ts=times, fn=lambda t, z, _: z[: S.shape[1]]),
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
            throw=False,
        ).ys

    ensemble = jax.jit(jax.vmap(path))
    keys = jax.random.split(jax.random.key(0), members)
    return lambda: ensemble(keys)
