import json
import os
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import sample

import jaxlim as jl
from jaxlim.data.series import as_series
from jaxlim.encoding.labels import Labels
from jaxlim.fitting.settings import Known, Settings
from jaxlim.io import to_xarray as storage

SAVED = Path(__file__).parents[1] / "saved"
A, Q = np.array([[-1, 0.5], [-0.5, -0.8]]) / 4, np.array([[1, 0.3], [0.3, 0.5]])
NAMES = ["Niño 3.4", "温度"]


@pytest.fixture(scope="module")
def frame():
    times = pd.date_range("1950", periods=400, freq="MS")
    frame = pd.DataFrame(sample(A, Q, None, 1.0, 400), times, NAMES)
    frame.attrs["units"] = {"Niño 3.4": "°C"}
    return frame


@pytest.fixture(scope="module")
def white(frame):
    return jl.fit_white(frame, preprocess=["cycle", "trend", "zscore"])


@pytest.fixture(scope="module")
def colored():
    return jl.load(SAVED / "colored-1.nc")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "résultat 結果.nc"


def assert_same(ours, theirs):
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        assert isinstance(a, float) == isinstance(b, float)
        np.testing.assert_array_equal(a, b, strict=True)


def reloaded(fit, path):
    jl.save(fit, path)
    loaded = jl.load(path)
    assert_same(loaded, fit)
    return loaded


def stacked(fit, count):
    return jax.tree.map(lambda leaf: np.stack([leaf] * count), fit)


def rescaled(fit, factor):
    return replace(fit, model=fit.model.replace(Q=fit.model.Q * factor))


def on_a_grid(fit):
    coords = {"time": [0.0, 1.0], "level": ["près"], "lon": np.float32([0.1, 0.2])}
    layout = as_series(xr.DataArray(np.ones((2, 1, 2)), coords, name="T")).layout
    return replace(fit, labels=Labels(layout.names, layout.units, grid=layout))


KINDS = {
    "known": lambda fit: replace(
        fit, known=Known(jnp.array(2.0), jnp.array(A), jnp.eye(2) < 1, jnp.array([1.0, 2, 3]))
    ),
    "likelihood": lambda fit: replace(
        fit,
        settings=Settings("likelihood", 10, (jl.Stencil("polynomial", 3, 7),), depth=16),
        method_code=jnp.int32(3),
        measurement_noise=jnp.array([0.1, 0.2]),
    ),
    "repaired": lambda fit: replace(fit, repaired=jnp.array(True)),
    "gaps": lambda fit: replace(fit, present=np.arange(fit.samples) % 7 > 0),
    "failed": lambda fit: replace(rescaled(fit, np.nan), status_code=jnp.int32(jl.Status.NYQUIST)),
    "float32": lambda fit: jax.tree.map(
        lambda a: a.astype("float32") if getattr(a, "dtype", None) == "float64" else a, fit
    ),
    "array dt": lambda fit: replace(fit, dt=jnp.array(0.1)),
    "odd names": lambda fit: replace(fit, labels=Labels(("", "a\0/\udce9 "), ("", "\n"), "µs")),
    "grid": on_a_grid,
    "batch": lambda fit: stacked(fit, 3),
    "batch of batches": lambda fit: replace(stacked(stacked(fit, 2), 3), dt=0.1),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_comes_back(kind, colored, path):
    reloaded(KINDS[kind](colored), path)


def test_a_loaded_fit_prints_and_forecasts_the_same(white, frame, path):
    loaded = reloaded(white, path)
    assert repr(loaded) == repr(white)
    before, after = (jl.forecast(fit, frame, [1, 6]) for fit in (white, loaded))
    np.testing.assert_array_equal(after.mean, before.mean)
    np.testing.assert_array_equal(after.std, before.std)


def test_xarray_opens_the_file_with_its_labels(colored, path):
    jl.save(colored, path)
    with xr.open_dataset(path, engine="netcdf4") as opened:
        xr.testing.assert_identical(opened, jl.to_xarray(colored))
        assert opened.A.sel(variable="温度", source="Niño 3.4") == colored.model.A[1, 0]
        assert opened.units.values.tolist() == ["°C", ""]
        assert opened.tau.units == opened.time_unit == "month"
        assert opened.method.flag_meanings.split()[int(opened.method)] == "derivatives"


def test_a_copy_in_netcdf4_loads(colored, path):
    jl.to_xarray(colored).to_netcdf(path, engine="netcdf4")
    assert_same(jl.load(path), colored)


def test_statuses_and_methods_are_read_by_name(colored, path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(storage.FLAGS, "status", {"UNSTABLE": 0, "OK": 6})
        patch.setitem(storage.FLAGS, "method", {"derivatives": 0, "lags": 1})
        jl.save(colored, path)
    loaded = jl.load(path)
    assert (loaded.status, loaded.method) == (jl.Status.UNSTABLE, "lags")


def test_version_1_of_a_colored_fit(colored):
    assert (colored.names, colored.units) == (tuple(NAMES), ("°C", ""))
    assert (colored.dt, colored.time_unit, colored.samples) == (1.0, "month", 1200)
    assert (colored.status, colored.method) == (jl.Status.OK, "derivatives")
    assert colored.stencil == jl.Stencil("forward", 2)
    np.testing.assert_allclose(
        colored.model.A, [[-0.147569, 0.102634], [-0.092164, -0.151029]], 1e-5
    )
    np.testing.assert_allclose(colored.model.Q, [[0.559912, 0.142876], [0.142876, 0.257346]], 1e-5)
    np.testing.assert_allclose(colored.model.tau, 1.751571, 1e-5)
    february = pd.DataFrame(0.0, pd.to_datetime(["1900-02-01"]), NAMES)
    np.testing.assert_allclose(colored.preprocessing.inverse(february), [[26.07389138, 0.32863038]])


def test_version_1_of_a_white_fit_to_a_grid():
    fit = jl.load(SAVED / "white-1.nc")
    assert isinstance(fit.model, jl.WhiteLIM)
    assert (fit.model.A.dtype, fit.names, fit.settings.window) == ("float32", ("PC1", "PC2"), 2)
    assert np.flatnonzero(~fit.present).tolist() == list(range(100, 110))
    np.testing.assert_allclose(fit.model.A, [[-0.22894, -0.066703], [0.064493, -0.315754]], 1e-5)
    patterns = fit.preprocessing.layout.label(fit.preprocessing.matrix[:, 0])
    np.testing.assert_allclose(patterns, [[1.28590235, 2.67329118], [np.nan, 1.1844159]])
    assert patterns.lat.values.tolist() == [-5, 5]


def test_the_format_has_not_changed_without_a_new_version(colored):
    """A new field of `Settings`, `Labels` or a step would be a file that version 1 cannot read."""
    with xr.open_dataset(SAVED / f"colored-{storage.FORMAT}.nc") as released:
        written = jl.to_xarray(colored)
        assert json.loads(written.description) == json.loads(released.description)
        assert written.checksum == released.checksum


def test_float64_is_not_rounded_silently(colored, path):
    jl.save(rescaled(colored, 1e-60), path)
    with jax.enable_x64(False):
        with pytest.warns(jl.PrecisionWarning, match="jax_enable_x64"):
            assert jl.load(SAVED / "colored-1.nc").model.A.dtype == "float32"
        with pytest.raises(jl.FileError, match="float32's range"):
            jl.load(path)
        jl.load(SAVED / "white-1.nc")


def test_a_failed_write_leaves_the_earlier_file(white, colored, path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    jl.save(white, path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(jl.FileError, match="No space left"):
        jl.save(colored, path)
    assert list(path.parent.iterdir()) == [path]
    assert_same(jl.load(path), white)


def test_what_cannot_be_saved(colored, tmp_path, path):
    with pytest.raises(jl.FileError, match="folder does not exist"):
        jl.save(colored, tmp_path / "absent" / "fit.nc")
    with pytest.raises(jl.FileError, match="is a folder"):
        jl.save(colored, tmp_path)
    with pytest.raises(jl.InputError, match="the type ColoredLIM"):
        jl.save(colored.model, path)
    with pytest.raises(jl.InputError, match="traced"):
        jax.jit(lambda fit: jl.save(fit, path))(colored)


def test_files_that_are_no_fit(colored, path):
    def refused(words):
        with pytest.raises(jl.FileError, match=f"{path.name}: .*{words}"):
            jl.load(path)

    refused("No such file")
    path.touch()
    refused("empty")
    path.write_text("a,b\n1,2\n")
    refused("no saved fit")
    for engine in ("scipy", "netcdf4"):
        xr.Dataset({"A": ("x", [1.0])}).to_netcdf(path, engine=engine)
        refused("no saved fit")
    dataset = jl.to_xarray(colored)
    dataset.drop_vars("A").assign_attrs(jaxlim_format=99).to_netcdf(path)
    refused("version 99, from a newer jaxlim")
    dataset.assign(tau=2 * dataset.tau).to_netcdf(path)
    refused("checksum")


def test_damage_is_reported_or_harmless(colored, path):
    whole, caught = (SAVED / "colored-1.nc").read_bytes(), 0
    places = range(3, len(whole), 41)
    for place in places:
        path.write_bytes(whole[:place])
        with pytest.raises(jl.FileError, match="damaged"):
            jl.load(path)
        damaged = bytearray(whole)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            assert_same(jl.load(path), colored)
        except jl.FileError:
            caught += 1
    assert caught > len(places) / 2


def test_what_is_no_fit_is_pointed_to_its_own_way_of_saving(tmp_path):
    with pytest.raises(jl.InputError, match=r"the type Intervals.*\.to_netcdf"):
        jl.save(jl.Intervals(None, None, 0.95), tmp_path / "intervals.nc")
