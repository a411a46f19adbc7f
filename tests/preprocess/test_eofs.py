"""EOFs of several fields, the covariance of what they drop, and the areas that weigh them."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from eofs.standard import Eof
from numpy.testing import assert_allclose

import jaxlim as jl
from jaxlim.preprocess import EOF, Pipeline, ZScore, discarded, fit, parse

TIME = pd.date_range("2000", periods=120, freq="MS")
LATITUDE = np.array([0.0, 30, 60, 80])
COSINES = np.cos(np.deg2rad(LATITUDE))[:, None] * np.ones(5)


def red(*shape, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(120, np.prod(shape)))
    for t in range(1, 120):
        x[t] += 0.7 * x[t - 1]
    return (x @ rng.normal(size=(x.shape[1],) * 2)).reshape(120, *shape)


SST = xr.DataArray(290 + red(4, 5), {"time": TIME, "lat": LATITUDE, "lon": np.arange(5.0)})
SST[:, 1, 2] = np.nan
SSH = xr.DataArray(0.01 * red(3, 2, seed=1), {"time": TIME, "y": [-50.0, 0, 20], "x": [0, 9]})
SSH.y.attrs["units"] = "degrees_north"
STATE = xr.Dataset({"sst": SST, "ssh": SSH})
BARE = xr.DataArray(red(4, 5), {"time": TIME}, ("time", "j", "i"), name="s")


def saved(pipeline):
    description, arrays = pipeline.to_record()
    return Pipeline.from_record(json.loads(json.dumps(description, allow_nan=False)), arrays)


def test_each_field_agrees_with_the_eofs_package():
    pipeline = fit(parse("eof=ssh:2, sst:3"), STATE)
    pcs = pipeline.transform(STATE).to_dataarray().T
    assert list(pcs["variable"].values) == ["ssh_PC1", "ssh_PC2", "sst_PC1", "sst_PC2", "sst_PC3"]
    for field, latitude, own in (SSH, SSH.y, slice(0, 2)), (SST, SST.lat, slice(2, 5)):
        solver = Eof(field.values, np.sqrt(np.cos(np.deg2rad(latitude.values)))[:, None], ddof=0)
        rank = own.stop - own.start
        expected = solver.pcs(npcs=rank) / np.sqrt(solver.totalAnomalyVariance())
        assert_allclose(pcs[:, own], expected * np.sign(expected[0] * pcs.values[0, own]))
        assert_allclose(pipeline.explained_variance[own], solver.varianceFraction(rank))
    assert saved(pipeline) == pipeline and saved(pipeline).steps == (EOF({"ssh": 2, "sst": 3}),)
    whole = fit(EOF({"sst": 19, "ssh": 0.999999}), STATE)
    xr.testing.assert_allclose(whole.inverse(whole.transform(STATE)), STATE)


def test_units_do_not_change_the_forecasts(tmp_path):
    def forecast(state):
        fitted = jl.fit_white(state, preprocess=[EOF({"sst": 1, "ssh": 1})])
        jl.save(fitted, tmp_path / "fit.nc")
        return jl.forecast(jl.load(tmp_path / "fit.nc"), state, [2])

    plain = forecast(STATE)
    scaled = forecast(STATE.assign(ssh=1e6 * SSH))
    for name, factor in ("sst", 1), ("ssh", 1e6):
        assert_allclose(scaled.mean[name], factor * plain.mean[name], rtol=1e-8)
        assert_allclose(scaled.std[name], factor * plain.std[name], rtol=1e-8)


@pytest.mark.parametrize("rows", [15, 120])
@pytest.mark.parametrize(
    "steps", [[EOF(3)], [ZScore(), EOF({"sst": 3, "ssh": 1})], [EOF(8), ZScore(), EOF(2)]]
)
def test_the_factor_gives_the_covariance_of_what_was_dropped(steps, rows):
    state = STATE.isel(time=slice(rows))
    pipeline = saved(fit(steps, state))
    lost = state - pipeline.inverse(pipeline.transform(state))
    lost = np.nan_to_num(np.hstack([lost[name].values.reshape(rows, -1) for name in state]))
    F = pipeline.discarded_factor
    C = np.cov(lost.T, ddof=0)
    assert len(F) <= rows and not F[:, 7].any()
    assert_allclose(F.T @ F, C, atol=1e-9)
    assert_allclose(pipeline.discarded_variance, np.diag(C), atol=1e-9)


def test_a_large_factor_is_cut_and_an_absent_one_is_none(monkeypatch):
    full = fit(EOF(2), SST)
    monkeypatch.setattr(discarded, "MAX_FACTOR_VALUES", 100)
    cut = fit(EOF(2), SST)
    leading = full.discarded_factor[:5]
    assert_allclose(cut.discarded_factor.T @ cut.discarded_factor, leading.T @ leading, atol=1e-9)
    assert_allclose(cut.discarded_variance, full.discarded_variance)
    description, arrays = full.to_record()
    del description["steps"][0]["arrays"]["factor"]
    older = Pipeline.from_record(description, arrays)
    assert older.discarded_factor is None and fit(ZScore(), SST).discarded_factor is None
    assert_allclose(older.discarded_variance, full.discarded_variance)


def marked(**attrs):
    return BARE.assign_coords(j=("j", LATITUDE, attrs))


PLANE = (("j", "i"), LATITUDE[:, None] + np.arange(5))
AREAS = 1 + np.arange(20.0).reshape(4, 5)
MEASURED = (
    BARE.assign_attrs(cell_measures="area: size").to_dataset().assign(size=(("j", "i"), AREAS))
)
GRIDS = {
    "degree_N": (marked(units="degree_N"), COSINES, "cosine"),
    "degreesN": (marked(units="degreesN"), COSINES, "cosine"),
    "axis": (marked(axis="Y", units="degrees"), COSINES, "cosine"),
    "radians": (
        BARE.assign_coords(clat=("j", np.deg2rad(LATITUDE), {"units": "radian"})),
        COSINES,
        "cosine",
    ),
    "among the data": (BARE.to_dataset().assign(XLAT=("j", LATITUDE)), COSINES, "cosine"),
    "rotated": (marked(standard_name="grid_latitude").assign_coords(lat=PLANE), COSINES, "of j"),
    "projected": (marked(axis="Y", units="km").assign_coords(lat=PLANE), 1, "projection"),
    "cell measures": (MEASURED, AREAS, "'size'"),
    "nothing": (BARE, 1, "no area weights"),
}


@pytest.mark.parametrize(("grid", "areas", "note"), GRIDS.values(), ids=GRIDS)
def test_areas_follow_the_marks_of_the_grid(grid, areas, note):
    pipeline = saved(fit(EOF(2), grid))
    expected = Eof(BARE.values, np.sqrt(areas * np.ones((4, 5)))).varianceFraction(2)
    assert_allclose(pipeline.explained_variance, expected)
    assert note in pipeline.notes[0]


def test_a_curvilinear_grid_is_measured():
    """Lambert's azimuthal projection keeps areas, though its latitudes run from 70 to 90."""
    x, y = np.meshgrid(0.05 * np.arange(5), 0.07 * np.arange(4))
    north = 90 - 2 * np.rad2deg(np.arcsin(np.hypot(x, y) / 2))
    east = np.rad2deg(np.arctan2(y, x))
    grid = BARE.assign_coords(lat=(("j", "i"), north), lon=(("j", "i"), east))
    expected = fit(EOF(2), BARE).explained_variance
    assert_allclose(fit(EOF(2), grid).explained_variance, expected, rtol=5e-3)


def test_weights_can_be_given():
    grid = marked().assign_coords(w=(("j", "i"), AREAS))
    expected = Eof(BARE.values, np.sqrt(AREAS)).varianceFraction(2)
    for weights in AREAS, AREAS.tolist(), "w", grid.w[::-1].T, {"s": 1e6 * grid.w}:
        pipeline = fit(EOF(2, weights=weights), grid)
        assert_allclose(pipeline.explained_variance, expected)
        assert saved(pipeline).steps == pipeline.steps and "given" in pipeline.notes[0]
    by_row = fit(EOF(2, weights=np.cos(np.deg2rad(grid.j))), grid)
    assert_allclose(by_row.explained_variance, Eof(BARE.values, COSINES**0.5).varianceFraction(2))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fit(EOF({"sst": 2, "sla": 1}), STATE), "'sla', but the data have 'sst', 'ssh'"),
        (lambda: fit(EOF({"sst": 2}), STATE), "no rank for the field 'ssh'"),
        (lambda: fit(EOF({"sst": 2, "ssh": 7}), STATE), "'ssh'.*only 6"),
        (lambda: fit(EOF({"sst": 2, "ssh": 1}), STATE.assign(ssh=SSH * np.nan)), "'ssh'.*only 0"),
        (lambda: EOF({"sst": 0}), "rank for 'sst'"),
        (lambda: EOF([11, 5]), "a dict such as"),
        (lambda: parse("eof=sst:3,4"), "each field once"),
        (lambda: EOF(2, weights=-AREAS), "negative"),
        (lambda: fit(EOF(2, weights=AREAS.T), BARE), "shape"),
        (lambda: fit(EOF(2, weights=SST.lat.assign_coords(lat=LATITUDE + 1)), SST), "not on the"),
        (lambda: fit(EOF(2, weights="area"), SST), "coordinate 'area'"),
        (lambda: fit(EOF(2, weights={"sla": AREAS}), STATE), "'sla'"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(jl.InputError, match=cause):
        call()
