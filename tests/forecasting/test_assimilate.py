from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as sl
import xarray as xr
from compiling import compilations
from conditional import conditioned, dense_smoother
from fine import system
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from support import A2, Q2, fit_of, gridded, sample, seasonal

import jaxlim as jl
from jaxlim import assimilate
from jaxlim.encoding.rewindowing import climate_over
from jaxlim.encoding.unobserved import like_record
from jaxlim.statespace.readings import _share_sums
from jaxlim.statespace.sampling import Sampling
from jaxlim.statespace.windows import Window

WHITE = jl.WhiteLIM(A2, Q2)
OPERATOR = np.array([[1.0, 0.0], [0.5, -2.0], [1.0, 1.0]])
ERROR = np.array([0.3, 1.0, 0.5])


def gappy(rows, m, share=0.3):
    rng = np.random.default_rng(0)
    return np.where(rng.random((rows, m)) < share, np.nan, rng.normal(size=(rows, m)))


def agree(found, mean, std):
    np.testing.assert_allclose(found.mean, mean, atol=1e-8, rtol=0)
    np.testing.assert_allclose(np.square(found.std), np.square(std), atol=1e-8, rtol=0)


@pytest.mark.parametrize("m", [1, 40])
def test_it_is_the_smoother_of_statsmodels(m):
    rng = np.random.default_rng(1)
    y = gappy(60, m)
    operator = rng.normal(size=(m, 2))
    error = rng.uniform(0.2, 2, (60, m))
    G = sl.expm(A2 * 0.4)
    C = sl.solve_continuous_lyapunov(A2, -2 * Q2)
    peer = KalmanSmoother(m, 2, nobs=60, design=operator, transition=G)
    peer.bind(y.copy())
    peer["obs_cov"] = np.eye(m)[:, :, None] * error.T[None] ** 2
    peer["selection"] = np.eye(2)
    peer["state_cov"] = C - G @ C @ G.T
    peer.initialize_known(np.zeros(2), C)
    theirs = peer.smooth()

    mean = np.array([300, -2])
    fit = fit_of(WHITE, dt=0.4, mean=mean, noise=0.3)  # that noise is the fitted record's alone
    found = assimilate(fit, y + operator @ mean, operator, error)
    std = np.sqrt(np.diagonal(theirs.smoothed_state_cov))
    agree(found, theirs.smoothed_state.T + mean, std)


def test_windows_in_a_forced_cycle_agree_with_a_dense_gaussian():
    own = [(-1, 2), (0, 1)]
    B = np.array([[1.0], [-0.5]])
    u = np.random.default_rng(2).normal(size=(16, 1))
    model = seasonal(lambda A, Q: jl.ColoredLIM(A, Q, 0.7))
    systems = [system(np.asarray(part.A), np.asarray(part.Q), 0.7) for part in model.models]
    windows = [None, (0, 4), (-5, 1), (0, 0), (0, 4), (0, 4)]
    operator = np.vstack([OPERATOR, OPERATOR[::-1] + 0.3])
    y = gappy(12, 6)
    error = np.array([0.3, 0.2, 0.0, 0.5, 1.0, 0.1])

    fit = fit_of(model.with_inputs(B))
    sampling = Sampling.of(dict(enumerate(own)), 1, fit.names).in_cycle(4)
    labels = replace(fit.labels, input_names=("u0",), input_units=("",))
    fit = replace(fit, settings=replace(fit.settings, sampling=sampling), labels=labels)
    averaged = {k: window for k, window in enumerate(windows) if window}
    found = assimilate(fit, y, operator, error, averaged=averaged, inputs=u)
    mean, std, forcing = dense_smoother(systems, own, windows, operator, y, error, u @ B.T)
    agree(found, mean, std)
    np.testing.assert_allclose(found.forcing, forcing, atol=1e-8)

    found = jl.reconstruct(fit, y[:, :2], inputs=u)
    mean, std, forcing = dense_smoother(systems, own, [None] * 2, np.eye(2), y[:, :2], 0, u @ B.T)
    agree(found, mean, std)
    np.testing.assert_allclose(found.forcing, forcing, atol=1e-8)


def test_windows_of_a_bare_model_agree_with_a_dense_gaussian():
    y = gappy(12, 3)
    found = assimilate(WHITE, y, OPERATOR, ERROR, dt=1, averaged={1: (0, 2)})
    windows = [None, (0, 2), None]
    systems = [system(A2, Q2)]
    expected = dense_smoother(systems, [(0, 0)] * 2, windows, OPERATOR, y, ERROR, np.zeros((12, 2)))
    agree(found, *expected[:2])


def test_exact_rows_give_what_reconstruct_gives():
    x = gappy(50, 2)
    fit = fit_of(WHITE, dt=0.4, mean=3.0)
    ours = assimilate(fit, x, np.eye(2), 0)
    theirs = jl.reconstruct(fit, x)
    agree(ours, theirs.mean, theirs.std)
    np.testing.assert_allclose(ours.forcing, theirs.forcing, atol=1e-8)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=5), st.integers(0, 99))
def test_each_value_is_read_from_a_sum_that_opened_with_its_window(lengths, seed):
    read = np.random.default_rng(seed).random((40, len(lengths))) < 0.2
    read[:10] = False
    sums, opened = _share_sums(read, np.array(lengths))
    for step, series in np.argwhere(read):
        assert np.flatnonzero(opened[:step, sums[step, series]])[-1] == step - lengths[series]
    assert opened.shape[1] <= max(lengths)


def test_annual_series_share_one_sum():
    read = np.zeros((120, 300), bool)
    read[12::12] = True
    assert _share_sums(read, np.full(300, 12))[1].shape == (120, 1)


def test_it_works_under_jit_vmap_and_grad():
    y = gappy(20, 3)

    def run(A, y, operator, error):
        found = assimilate(jl.WhiteLIM(A, Q2), y, operator, error, dt=1, averaged={1: (0, 2)})
        xp = jnp if isinstance(A, jax.Array) else np
        return xp.square(found.mean).sum() + xp.sum(xp.asarray(found.std))

    arguments = A2, y, OPERATOR, ERROR
    both = jax.jit(jax.vmap(jax.value_and_grad(run, (0, 1, 2, 3)), (None, 0, None, None)))
    values, slopes = both(A2, jnp.stack([y, 2 * y]), OPERATOR, ERROR)
    assert float(values[0]) == pytest.approx(float(run(*arguments)), rel=1e-10)
    for k, slope in enumerate(slopes):
        move = np.random.default_rng(k).normal(size=slope.shape[1:])
        up, down = (
            run(*(a + h * move if j == k else a for j, a in enumerate(arguments)))
            for h in (1e-5, -1e-5)
        )
        assert np.sum(np.asarray(slope)[0] * move) == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_another_length_needs_no_new_program():
    assimilate(WHITE, gappy(60, 3), OPERATOR, ERROR, dt=1)
    jl.reconstruct(WHITE, gappy(60, 2), dt=1)
    with compilations() as compiled:
        assimilate(WHITE, gappy(71, 3), OPERATOR, ERROR, dt=1)
        jl.reconstruct(WHITE, gappy(71, 2), dt=1)
    assert not compiled


@pytest.fixture(scope="module")
def table():
    months = pd.date_range("1990-04", periods=200, freq="MS")
    frame = pd.DataFrame(sample(A2, Q2, None, 0.3, 200), months, ["a", "b"])
    y = pd.DataFrame(gappy(200, 3), months, ["p", "q", "r"])
    return jl.fit_white(frame), y


def test_labelled_forms_are_matched_by_name(table):
    fit, y = table
    plain = assimilate(fit, y.to_numpy(), OPERATOR, ERROR, averaged={1: 3})
    frame = pd.DataFrame(OPERATOR, y.columns, ["a", "b"]).iloc[::-1, ::-1]
    errors = pd.Series(ERROR, y.columns)[::-1]
    each = np.broadcast_to(ERROR, y.shape)
    sites = xr.DataArray(y.rename_axis(index="time", columns="site"))
    forms = [
        (y, frame, errors),
        (y, frame.to_dict("index"), errors.to_dict()),
        (
            y,
            {"b": OPERATOR[:, 1], "a": frame.a},
            pd.DataFrame(each, y.index, y.columns)[["r", "p", "q"]],
        ),
        (y.rename_axis("time").to_xarray(), OPERATOR, xr.Dataset(errors.to_dict())),
        (y[::-1], [{"a": 1}, frame.loc["q"], [1, 1]], each),
        (sites.T, xr.DataArray(frame.rename_axis(index="site", columns="variable")).T, errors),
    ]
    for series, operator, error in forms:
        found = assimilate(fit, series, operator, error, averaged={"q": 3})
        agree(found, plain.mean, plain.std)
        assert (found.mean.time == y.index).all()
        assert list(found.mean["variable"]) == ["a", "b"]


def test_the_mean_of_a_window_has_the_cycle_of_that_window(table):
    months = table[1].index
    cycle = np.outer(10 * np.cos(2 * np.pi * months.month / 12), [1, 0.5]) + 280
    frame = pd.DataFrame(sample(A2, Q2, None, 0.3, 200) + cycle, months, ["a", "b"])
    fit = jl.fit_white(frame, preprocess=[jl.preprocess.Cycle()])
    fit = replace(fit, settings=replace(fit.settings, sampling=Sampling.of(1, 1)))
    climate = assimilate(fit, frame.a * np.nan, {"a": 1}, 0.1).mean.to_pandas()
    found = assimilate(fit, climate.a.rolling(4).mean(), {"a": 1}, 0.1, averaged=(-3, 1))
    np.testing.assert_allclose(found.mean, climate, atol=1e-8)


@pytest.mark.parametrize("own", [(0, 0), (0, 1), (-2, 1), (-1, 2)])
@pytest.mark.parametrize("window", [(0, 0), (0, 1), (-2, 1), (0, 4), (0, 12)])
@pytest.mark.filterwarnings("ignore:.*sawtooth")  # the record has no noise
def test_a_cycle_and_a_trend_are_averaged_once_over_any_window(own, window):
    def mean_over(start, end):
        times = np.arange(120)[:, None] + start + (end - start) * (np.arange(500) + 0.5) / 500
        return (280 + 10 * np.cos(2 * np.pi * times / 12) + 0.1 * times).mean(1)

    months = pd.date_range("1980-01", periods=120, freq="MS")
    exact = pd.DataFrame({"a": mean_over(0, 1), "b": mean_over(*own)}, months)
    steps = [jl.preprocess.Trend(), jl.preprocess.Cycle()] * 4  # each takes a little of the other
    fit = jl.fit_white(exact + sample(A2, Q2, None, 0.3, 120), preprocess=steps)
    fit = replace(
        fit,
        mean=0 * fit.mean,
        labels=replace(fit.labels, preprocessing=jl.preprocess.fit(steps, exact)),
        settings=replace(fit.settings, sampling=Sampling.of({"a": 1, "b": own}, 1, fit.names)),
    )
    found = climate_over(like_record(fit, 120), np.array([[0.0], [1.0]]), Window(*window))
    np.testing.assert_allclose(found[:, 0], mean_over(*window), atol=0.04)


def test_the_fits_own_windows_may_be_restated_and_a_conflict_is_named(table):
    months = table[1].index
    frame = pd.DataFrame(sample(A2, Q2, None, 0.3, 200), months, ["a", "b"])
    frame = frame.add(10 * np.cos(2 * np.pi * months.month / 12), axis=0)
    fit = jl.fit_white(frame, preprocess=[jl.preprocess.Cycle()])
    own = {"a": 1, "b": (-2, 1)}
    fit = replace(fit, settings=replace(fit.settings, sampling=Sampling.of(own, 1, fit.names)))
    plain = assimilate(fit, frame, np.eye(2), 0.1)
    agree(assimilate(fit, frame, np.eye(2), 0.1, averaged=own), plain.mean, plain.std)

    marked = frame.rename_axis("time").to_xarray()
    marked.a.attrs["cell_methods"] = "time: point"
    with pytest.warns(jl.DataWarning, match="'a' are snapshots"):
        assimilate(fit, marked, np.eye(2), 0.1)

    smooth = jl.fit_white(frame, preprocess=[jl.preprocess.Cycle(), jl.preprocess.RunningMean(3)])
    with pytest.raises(jl.InputError, match="smooths its data"):
        assimilate(smooth, frame, np.eye(2), 0.1, averaged=(0, 12))


def test_points_of_a_map_agree_with_a_dense_gaussian_that_has_what_eofs_discard():
    data, fit = gridded()
    pipeline = fit.preprocessing
    part = data.isel(time=slice(5, 11))
    points = {"lat": xr.DataArray([-10.0, 10, 30, 30], dims="site")}
    points["lon"] = xr.DataArray([0.0, 40, 20, 80], dims="site")
    y = part.sst.sel(points).where(~np.isnan(gappy(6, 4, 0.2)))
    operator = ((data.lat == points["lat"]) & (data.lon == points["lon"])).rename("sst")

    P = np.nan_to_num(pipeline.matrix)
    F = pipeline.discarded_factor
    A = np.asarray(fit.model.A)
    C = np.asarray(fit.model.covariance())
    lagged = [P @ sl.expm(A * lag) @ C @ P.T for lag in range(6)]
    covariance = np.block(
        [[lagged[s - t] if s >= t else lagged[t - s].T for t in range(6)] for s in range(6)]
    )
    covariance += np.kron(np.eye(6), F.T @ F)
    climate = assimilate(fit, y * np.nan, operator, 0.05).mean
    mean = np.nan_to_num(np.hstack([climate.sst.values.reshape(6, -1), climate.ssh.values])).ravel()
    design = np.kron(np.eye(6), np.eye(26)[[5, 12, 16, 19]])
    box = xr.ones_like(data.sst[0], float).where(data.lat > 0, 0).drop_vars("time")
    for index, wanted in (
        (None, np.eye(26)[1:20]),
        (box, np.pad(box.values.reshape(1, -1), [(0, 0), (0, 6)])),
    ):
        found = assimilate(fit, y, operator, 0.05, index=index)
        if index is None:
            assert found.mean.sst[:, 0, 0].isnull().all()  # land
            found = jl.Reconstruction(
                *(a.sst.values.reshape(6, -1)[:, 1:] for a in (found.mean, found.std)), None
            )
        wanted = np.kron(np.eye(6), wanted)
        agree(found, *conditioned(mean, covariance, wanted, design, y.values, 0.05**2 * np.eye(24)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"operator": OPERATOR.T}, r"shape \(3, 2\).*Transpose"),
        ({"operator": OPERATOR[:, :1]}, r"shape \(3, 2\)"),
        ({"operator": [{"a": 1}] * 2}, "for 2 series, but y has 3"),
        ({"operator": [{"a": 1}, {"c": 1}, {"b": 1}]}, "series 'q'.*'c'"),
        ({"operator": pd.DataFrame(OPERATOR, ["p", "q", "z"], ["a", "b"])}, "Rename"),
        ({"error": [1.0, 2.0]}, "each of the 3 series"),
        ({"error": np.ones((5, 3))}, "one for each value"),
        ({"error": [1.0, -1.0, 1.0]}, "not negative.*'q'"),
        ({"error": {"p": 1.0}}, "for 1 series, but y has 3"),
        ({"error": [[1], [1, 2]]}, "rows of one length"),
        ({"error": 0}, "follow exactly from the others"),
        ({"averaged": 12}, r"cannot be placed.*\(0, 12\)"),
        ({"averaged": {"q": (0, 1.5)}}, "'q'.*cannot be placed"),
        ({"averaged": {"z": 3}}, "names 'z'"),
        ({"averaged": (3, 0)}, "cannot end before"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(table, change, message):
    with pytest.raises(jl.InputError, match=message):
        assimilate(*table, **{"operator": OPERATOR, "error": ERROR} | change)


def test_a_series_at_another_level_or_step_is_not_taken_in_silence(table):
    fit, y = table
    with pytest.warns(jl.DataWarning, match="'q' lies about 273"):
        assimilate(fit, y + np.array([0, 273, 0]), OPERATOR, ERROR)
    with pytest.raises(jl.InputError, match="rows of NaN"):
        assimilate(fit, y[::12], OPERATOR, ERROR)
