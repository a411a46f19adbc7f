import numpy as np
import pandas as pd
import pytest
from support import A2, Q2, near, relative, sample

import jaxlim as jl

X = sample(A2, Q2, dt=0.2, count=20_000)
WHITE = sample(A2, Q2, tau=None, dt=0.2, count=20_000)


def test_noise_modes():
    found = jl.noise_modes(jl.WhiteLIM(A2, [[1, 2], [2, 1]]))
    np.testing.assert_allclose(found.eigenvalues, [3, -1])
    np.testing.assert_allclose(found.patterns[:, 0], 0.5**0.5)
    assert found.negative_share == near(0.25)


def test_noise_patterns_are_mapped_back_and_labelled():
    frame = pd.DataFrame(WHITE * [1, 50], columns=["a", "b"])
    found = jl.noise_modes(jl.fit_white(frame, 0.2, preprocess=["zscore"]))
    assert found.patterns.dims == ("variable", "mode")
    patterns = found.patterns.sel(variable=["a", "b"]).values
    Q = patterns * np.asarray(found.eigenvalues) @ patterns.T
    assert relative(Q, jl.fit_white(frame, 0.2).model.Q) < 1e-10


def test_projected_dmd_is_the_classical_lim_at_lag_1():
    assert relative(jl.projected_dmd(X, 0.2).A, jl.fit_white(X, 0.2, paired=True).model.A) < 1e-10
    assert relative(jl.projected_dmd(X, 0.2).A, jl.fit_white(X, 0.2).model.A) < 2e-3


@pytest.mark.parametrize("width", [6, 300])
def test_projected_dmd_agrees_with_pydmd(width):
    from pydmd import DMD

    rng = np.random.default_rng(0)
    x = sample(count=200) @ rng.normal(size=(3, width)) + 0.01 * rng.normal(size=(200, width)) + 1
    peer = DMD(svd_rank=3, exact=False).fit(x.T)
    modes = jl.projected_dmd(x, 0.1, rank=3, centre=False).modes()
    for value, pattern in zip(modes.eigenvalues, modes.patterns.T, strict=True):
        k = np.abs(peer.eigs - np.exp(0.1 * value)).argmin()
        assert peer.eigs[k] == near(complex(np.exp(0.1 * value)), abs=1e-9)
        assert abs(np.vdot(peer.modes[:, k], pattern)) == near(np.linalg.norm(peer.modes[:, k]))
