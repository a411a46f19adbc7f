"""Bad data get a message that names the cause; odd but sound data simply work."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from forms import MAPS
from scipy.signal import lfilter
from support import A2, Q2, sample

import jaxlim as jl

X = sample(A2, Q2, dt=0.2, count=1000)
FRAME = pd.DataFrame(X, columns=["a", "b"])
NOISE = np.random.default_rng(0).normal(size=(1000, 2))
BOTH = pytest.mark.parametrize("fit", [jl.fit_white, jl.fit_colored])


@BOTH
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("x", "dt", "message"),
    [
        (FRAME.assign(c=0.1), 1, "'c' is constant"),
        (FRAME.assign(c=(50 * FRAME.a).round(1)), 1, "proportional: 'a' and 'c'"),
        (FRAME.assign(c=FRAME.a - FRAME.b), 1, "'a', 'b', 'c' are linearly dependent"),
        (FRAME.assign(c=np.nan), 1, "'c' is all NaN"),
        (FRAME.assign(c="warm"), 1, "'c'"),
        (FRAME.assign(b=FRAME.b.mask(FRAME.index == 7, -np.inf)), 1, "'b' holds infinity.*row 7"),
        (FRAME.assign(b=FRAME.b * 1e200), 1, "'b' varies by"),
        (FRAME.assign(a=FRAME.a[::2]), 1, "Too few samples between the gaps"),
        (X.T, 1, "transpose"),
        (X[:4], 1, "Too few samples"),
        (np.broadcast_to(0.0, (10**6, 10**4)), 1, "EOFs"),
        (X, None, "dt.* is needed"),
        (X, 0, "dt.* must be positive"),
        (X, -1, "dt.* must be positive"),
        (X, np.nan, "dt.* must be positive"),
        (lfilter([1], [1, 0.6], NOISE + NOISE[::-1, ::-1], axis=0), 1, "Nyquist mode"),
        (FRAME.assign(b=lfilter([1], [1, 0.6], NOISE[:, 0])), 1, "Nyquist mode.*largest in 'b'"),
        (FRAME.assign(b=lfilter([1], [1, 0.6], NOISE[:, 0])), 1, "eigenvalue is -0.[56]"),
    ],
)
def test_bad_data(fit, x, dt, message):
    with pytest.raises(jl.InputError, match=message):
        fit(x, dt)


def test_too_short_a_record_is_told_only_of_options_that_its_fit_has():
    with pytest.raises(jl.InputError, match="a longer record, or fewer variables"):
        jl.fit_lim(X[:9], 1)
    with pytest.raises(jl.InputError, match="a longer record, a shorter window, or fewer"):
        jl.fit_colored(X[:9], 1)


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        *((jl.fit_white, {"lag": v}, "lag must be positive") for v in (0, -1, np.nan)),
        *((jl.fit_colored, {"tau": v}, "tau must be positive") for v in (0, -1, np.nan)),
        (jl.fit_white, {"lag": 0.3}, "lag = 0.3 is not a multiple of dt = 0.2"),
        (jl.fit_white, {"lag": 1e6}, "past the limit"),
        (jl.fit_colored, {"window": 0.2}, "at least 2 dt"),
        (jl.fit_colored, {"window": 400}, "Too few samples"),
        (jl.fit_colored, {"method": "best"}, "method must be one of"),
        (jl.fit_colored, {"stencil": "backward"}, "stencil must be one of"),
        (jl.fit_colored, {"A": np.eye(3)}, "2 variables"),
        (jl.fit_colored, {"A": np.eye(2)}, "unstable"),
        (jl.fit_colored, {"zeros": np.eye(2)}, "boolean"),
        (jl.fit_colored, {"zeros": np.eye(2, dtype=bool)}, "No stable A"),
        (jl.fit_colored, {"method": "lags", "measurement_noise": True}, "likelihood"),
        (jl.fit_colored, {"taus": [1, -1]}, "positive"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(jl.InputError, match=message):
        fit(X, 0.2, **options)


@BOTH
@pytest.mark.filterwarnings("ignore::jaxlim.FitWarning")
@pytest.mark.parametrize(
    ("x", "category", "message"),
    [
        (NOISE.cumsum(0), jl.DataWarning, "random walk"),
        (X + np.arange(1000)[:, None] * [0, 0.01], jl.DataWarning, "'x1' has a strong trend"),
        (np.where(np.arange(1000)[:, None] == 9, [-99.99, 0], X), jl.DataWarning, "missing-value"),
        (sample(A2, Q2, dt=0.002, count=100_000).astype("f4"), jl.PrecisionWarning, "too fine"),
    ],
)
def test_doubtful_data_warn(fit, x, category, message):
    with pytest.warns(category, match=message) as caught:
        fit(x, 1)
    assert caught[0].filename == __file__


def test_lists_integers_masks_and_flat_series_work():
    whole = np.round(100 * X)
    expected = jl.fit_white(whole, 1).model.A
    for x in whole.tolist(), whole.astype(int), whole.astype(np.int16), jax.numpy.asarray(whole):
        np.testing.assert_allclose(jl.fit_white(x, 1).model.A, expected, rtol=1e-4)
    masked = np.ma.masked_greater(whole, 250)
    np.testing.assert_array_equal(
        jl.fit_white(masked, 1).model.A, jl.fit_white(masked.filled(np.nan), 1).model.A
    )
    assert jl.fit_white(X[:, 0], 1).model.A == jl.fit_white(X[:, :1], 1).model.A


def test_values_that_are_closed_over_can_be_used_under_jit():
    x = jax.numpy.asarray(X / 100 + 0.5)
    fit, K, leads = jl.fit_white(x, 0.2), jl.correlation(x, 6), jax.numpy.array([0.2, 0.4])
    key = jax.random.key(0)

    def everything():
        return (
            jl.tau_objective(0.5, K, 0.2),
            jl.fit_white(x, 0.2).model,
            jl.forecast(fit, x, leads).std,
            jl.skill(fit, x, leads).crps,
            jl.lag_test(fit, x, leads),
            jl.whiteness(fit, x),
            jl.optimal_growth(fit, leads, norm=K[0]),
            jl.modes(fit),
            jl.nyquist_check(fit),
            jl.edge_weights(fit),
            jl.projected_dmd(x, 0.2),
            jl.confidence_intervals(fit, key),
            jl.simulate(fit.model, key, dt=0.2, duration=1, members=2, x0=x[0]),
            fit.model.correlation(leads),
        )

    assert jax.eval_shape(everything)[2].shape == (1000, 2, 2)


def test_a_traced_lag_is_explained():
    with pytest.raises(jl.InputError, match="cannot be traced"):
        jax.jit(lambda lag: jl.fit_white(X, 1, lag))(2.0)
    assert jax.jit(jl.fit_white)(X, -1.0).status == jl.Status.BAD_DATA


def test_grids_are_not_told_to_transpose():
    maps = xr.Dataset({"a": MAPS[0, :6], "b": MAPS[1, :6]})
    with pytest.raises(jl.InputError, match=r"EOF\(\{'a': 10, 'b': 10\}\)") as error:
        jl.fit_white(maps)
    assert "transpose" not in str(error.value)
