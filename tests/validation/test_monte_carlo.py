import jax
import numpy as np
import pytest
from support import A2, Q2, near, relative, true_correlation

import jaxlim as jl

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
WHITE = jl.WhiteLIM(A2, Q2)


def test_row_1_of_the_papers_table():
    model, row, options = jl.paper.linear_problem(), jl.paper.TABLE_I[0], jl.paper.TABLE_I_OPTIONS
    study = jl.monte_carlo(model, KEY, duration=row.duration, members=256, **options)
    assert study.failed == 0
    # The paper names no stencil, and ours errs more in Q and tau. So each mean is held to within
    # three standard errors of the one in docs/accuracy.md, and that of A to the paper's as well.
    for name, expected in [
        ("A_error", row.A_error[0]),
        ("A_error", 10.7),
        ("Q_error", 10.8),
        ("tau_error", 5.5),
    ]:
        standard_error = getattr(row, name)[1] / np.sqrt(256)
        assert 100 * study.summary()[name][0] == near(expected, abs=3 * standard_error), name

    x = jl.simulate(model, KEY, dt=0.1, duration=1000, members=4, scheme="milstein", step=0.001)[3]
    fit = jl.fit_colored(x, 0.1, window=1.0, method="derivatives", standardize=False)
    K = np.asarray(jl.correlation(x, 10))
    lags, (A, Q, tau) = 0.1 * np.arange(11), map(np.asarray, jax.tree.leaves(fit.model))
    expected = {
        "A_error": relative(A, model.A),
        "Q_error": relative(Q, model.Q),
        "tau_error": abs(tau / 0.5 - 1),
        "E0": np.linalg.norm(true_correlation(*map(np.asarray, (model.A, model.Q)), 0.5, lags) - K),
        "E1": np.linalg.norm(true_correlation(A, Q, tau, lags) - K),
    }
    for name, value in expected.items():
        assert getattr(study, name)[3] == near(value, rel=1e-5)
    assert f"{100 * study.A_error.mean():.2f}" in repr(study)


def test_failed_members_are_kept_and_counted(capsys):
    study = jl.monte_carlo(WHITE, KEY, dt=1, duration=60, members=50, lag=3, progress=True)
    assert study.A_error.shape == study.ok.shape == (50,)
    assert 0 < study.failed == (study.status != 0).sum() < 50
    assert f"50 members, {study.failed} failed" in repr(study)
    assert "NYQUIST" in repr(study)
    assert study.summary()["A_error"][0] == near(study.A_error[study.ok].mean())
    assert "0/50" in capsys.readouterr().err


def test_missing_rows_and_measurement_noise_are_applied():
    study = jl.monte_carlo(
        WHITE, KEY, dt=0.5, duration=2000, members=50, missing=0.3, noise_variance=[0.5, 0]
    )
    expected = WHITE.covariance() + np.diag([0.5, 0])
    assert relative(study.fits.K_obs[:, 0].mean(0), expected) < 0.02
