"""The filter, the smoother, windows and offsets, against dense Gaussian computations."""

import jax
import numpy as np
import pytest
import scipy.linalg as sl
from fine import dense_log_density, dense_rows, seasonal_parts, system
from support import A2, Q2, relative

import jaxlim as jl
from jaxlim.statespace import kalman
from jaxlim.statespace.filtering import ModelAndData
from jaxlim.statespace.sampling import Sampling

B = np.array([[0.7, -0.2], [0.1, 0.5]])


def test_the_filter_and_smoother_match_a_dense_gaussian():
    rng = np.random.default_rng(0)
    rows, d, m = 7, 4, 3
    G = rng.normal(size=(d, d)) / 3
    W, P0, R = (root @ root.T for root in (rng.normal(size=(k, k)) for k in (d, d, m)))
    H = rng.normal(size=(rows, m, d))
    offsets = rng.normal(size=(rows, d))
    m0 = rng.normal(size=d)
    y = rng.normal(size=(rows, m))
    seen = rng.random((rows, m)) > 0.3
    seen[3] = False

    @jax.jit
    def ours():
        arguments = (
            lambda row, belief: kalman.Step(G, row[0], W),
            lambda row: kalman.Observation(row[1], row[2], R, row[3]),
            kalman.Gaussian(m0, P0),
            (offsets, np.where(seen, y, np.nan), H, seen),
        )
        return kalman.log_likelihood(*arguments), kalman.smooth(*arguments)

    spread = np.linalg.inv(np.eye(rows * d) - np.kron(np.eye(rows, k=-1), G))
    mean = spread @ np.r_[m0, offsets[:-1].ravel()]
    covariance = spread @ sl.block_diag(P0, *[W] * (rows - 1)) @ spread.T
    used = seen.ravel()
    operator = sl.block_diag(*H)[used]
    S = operator @ covariance @ operator.T + np.kron(np.eye(rows), R)[used][:, used]
    gain = covariance @ operator.T @ np.linalg.inv(S)
    after = (covariance - gain @ operator @ covariance).reshape(rows, d, rows, d)

    density, smoothed = ours()
    assert density == pytest.approx(dense_log_density(y[seen], operator @ mean, S), rel=1e-10)
    assert relative(smoothed.mean.ravel(), mean + gain @ (y[seen] - operator @ mean)) < 1e-9
    assert relative(smoothed.covariance, np.einsum("titj->tij", after)) < 1e-9


@pytest.mark.parametrize(
    ("averaged", "windows", "period"),
    [
        (0, [(0, 0)] * 2, None),
        (2, [(-0.5, 1.5)] * 2, 12),
        ({"p": 3, "q": 0}, [(-1, 2), (0, 0)], 12),
        ({0: (-2, 1), 1: 0.5}, [(-2, 1), (0.25, 0.75)], None),
    ],
)
def test_windows_and_inputs_give_the_exact_likelihood(averaged, windows, period):
    rng = np.random.default_rng(1)
    rows = 9
    parts = list(zip(*seasonal_parts(), strict=True)) if period else [(A2, Q2)]
    models = [jl.ColoredLIM(A, Q, 0.8) for A, Q in parts]
    model = (jl.PeriodicLIM(models, period) if period else models[0]).with_inputs(B)
    u = rng.normal(size=(rows + 2, 2))
    x = np.where(rng.random((rows, 2)) < 0.2, np.nan, rng.normal(size=(rows, 2)))
    noise = np.array([0.1, 0.0])

    sampling = Sampling.of(averaged, 1.0, ("p", "q")).in_cycle(period)
    slots = np.arange(rows) % sampling.slots
    data = ModelAndData(model, x, np.float64(1), noise, slots, sampling, inputs=u)

    mean, covariance = dense_rows([system(A, Q, 0.8) for A, Q in parts], windows, rows, u @ B.T)
    expected = dense_log_density(x.ravel(), mean, covariance + np.diag(np.tile(noise, rows)))
    assert jax.jit(ModelAndData.log_likelihood)(data) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("averaged", "words"),
    [
        ({"p": 2, "q": 1}, r"cannot be placed.*\(-1, 1\)"),
        ({"p": (0.5, 2), "q": 1}, "cannot be placed"),
        ({"r": 1}, "'p', 'q'"),
        ({"p": 1, 0: 3}, "twice"),
        ({"p": (1, 0)}, "before it starts"),
        ({"p": "month"}, "numbers"),
        ([1, 3], "dict"),
    ],
)
def test_a_window_that_cannot_be_placed_is_refused(averaged, words):
    with pytest.raises(jl.InputError, match=words):
        Sampling.of(averaged, 1.0, ("p", "q"))


def test_windows_that_are_alike_are_one_shared_mean():
    assert Sampling.of({0: 4, 1: 4}, 2.0, ("p", "q")) == Sampling.of(4, 2.0)
    assert Sampling.of({0: 0}, 2.0, ("p", "q")) == Sampling()
