"""New data beside a fit: the same thing in another form is accepted, and another thing is named."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import A2, Q2, fit_of

import jaxlim as jl
from jaxlim.encoding.arguments import by_name
from jaxlim.encoding.encode import encode
from jaxlim.encoding.labels import Labels
from jaxlim.encoding.training import read_training
from jaxlim.preprocess import EOF, Cycle, RunningMean

ROWS = 600
EDGES = pd.date_range("1901", periods=ROWS + 3, freq="MS")
RNG = np.random.default_rng(0)


def monthly(seed):
    """Means of a finely stepped red noise."""
    noise = np.random.default_rng(seed).normal(size=(ROWS * 12, 2)) / 12**0.5
    fine = scipy.signal.lfilter([1], [1, -np.exp(-0.2 / 12)], noise, axis=0)
    return pd.DataFrame(fine.reshape(ROWS, 12, 2).mean(axis=1), EDGES[:ROWS], ["p", "q"])


def smooth(table):
    return table.rolling(3, center=True).mean()[1:-1]


def bounded(table, months):
    """With CF's bounds, which span so many months about each row."""
    data = table.rename_axis("time").to_xarray()
    first = table.index - pd.DateOffset(months=months // 2)
    data.time.attrs["bounds"] = "time_bnds"
    return data.assign(
        time_bnds=(("time", "two"), np.c_[first, first + pd.DateOffset(months=months)])
    )


def fitted(x, averaged=None, preprocess=None):
    """Any model, with the labels that a fit to `x` has. `averaged` makes it one by `fit_lim`."""
    labels = read_training(x, None, preprocess).labels
    fit = fit_of(jl.WhiteLIM(A2, Q2), averaged=averaged or 0)
    return replace(fit, labels=replace(labels, averaging="" if averaged is None else "as given"))


def words(fit, x):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        encode(fit, x)
    return " ".join(str(each.message) for each in caught)


OLD = monthly(1)
NEW = monthly(2)
POINTS = NEW.rename_axis("time").to_xarray()
POINTS.p.attrs["cell_methods"] = "time: point"
UNLIKE = {
    "by bounds": (bounded(smooth(OLD), 3), 3, bounded(NEW[:2], 1), "fit's were running means"),
    "by moments": (bounded(smooth(OLD), 3), None, bounded(NEW, 1), "fit's were running means"),
    "as given": (smooth(OLD), 3, bounded(NEW[:2], 1), "fit's were running means over 3"),
    "unmarked": (smooth(OLD), 3, NEW, "times as rough"),
    "bare and short": (bounded(smooth(OLD), 3), 3, NEW.to_numpy()[:48], "times as rough"),
    "one column": (smooth(OLD), 3, smooth(NEW).assign(q=NEW.q), "'q' is 2.. times as rough"),
    "smoothed": (OLD, 1, bounded(smooth(NEW), 3), "are running means over 3"),
    "smoothed, unmarked": (OLD, None, smooth(NEW), "are running means"),
    "snapshots": (OLD, 1, POINTS, "'p' are snapshots, but the fit's were means"),
}


@pytest.mark.parametrize(("old", "averaged", "new", "cause"), UNLIKE.values(), ids=UNLIKE)
def test_other_averaging_is_named(old, averaged, new, cause):
    with pytest.warns(jl.DataWarning, match=cause):
        encode(fitted(old, averaged), new)


def test_the_same_averaging_gets_no_word():
    running = fitted(bounded(smooth(OLD), 3), 3)
    plain = fitted(OLD, 1)
    assert not words(running, bounded(smooth(NEW), 3))
    assert not words(fitted(bounded(OLD, 1), 0), bounded(NEW, 1))  # the user overruled both
    assert not words(fitted(OLD, 3, [RunningMean(3)]), bounded(NEW, 1))
    for rows in 6, 12, 40, 200:
        for start in range(0, 400, 20):
            stretch = slice(start, start + rows)
            assert not words(running, smooth(NEW).to_numpy()[stretch])
            assert not words(plain, NEW.to_numpy()[stretch])


MAPS = xr.DataArray(
    np.einsum("tk,kij->tij", OLD[:60], RNG.normal(size=(2, 3, 8)) / 5),
    {"time": EDGES[:60], "lat": [-20.0, 0.4712345, 20], "lon": 45.0 * np.arange(8)},
    name="warmth",
).assign_coords(level=500, member=1, init=EDGES[0])


@pytest.fixture(scope="module")
def of_maps():
    return fitted(MAPS, preprocess=[EOF(2)])


@settings(max_examples=20)
@given(
    st.integers(-8, 8), st.sampled_from([2, 5, 12]), st.lists(st.booleans(), min_size=5, max_size=5)
)
def test_the_same_grid_is_accepted_in_any_convention(of_maps, cut, decimals, changes):
    flipped, transposed, renamed, single, unsorted = changes
    x = MAPS.assign_coords(lon=(MAPS.lon - 45 * cut) % 360 + 45 * cut, lat=MAPS.lat.round(decimals))
    x = x if unsorted else x.sortby("lon")
    x = x.assign_coords(lat=x.lat.astype("f4"), member=7, init=EDGES[9]) if single else x
    x = x[:, ::-1] if flipped else x
    x = x.transpose("lon", "time", "lat") if transposed else x
    x = x.rename(lat="latitude", lon="longitude") if renamed else x
    assert not words(of_maps, x)
    assert_allclose(encode(of_maps, x).data.x, encode(of_maps, MAPS).data.x)


def test_a_map_with_gaps_is_used_or_named(of_maps):
    x = MAPS.copy()
    x[-1, 0] = np.nan
    assert_allclose(encode(of_maps, x).data.x, encode(of_maps, MAPS).data.x, atol=1e-6)
    x.values[-1].flat[:-1] = np.nan
    assert "1 map(s) have too many gaps" in words(of_maps, x)


def test_a_curvilinear_grid_and_stations_may_change_convention():
    lon, lat = np.meshgrid(MAPS.lon + 0.123456, MAPS.lat)
    plane = MAPS.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
    plane = plane.assign_coords(nav_lon=(("j", "i"), lon + lat), nav_lat=(("j", "i"), lat))
    stations = plane.stack(site=["j", "i"], create_index=False)
    for x in plane, stations:
        other = x.assign_coords(nav_lon=((x.nav_lon + 180) % 360 - 180).round(3))
        pipeline = jl.preprocess.fit(EOF(2), x)
        xr.testing.assert_allclose(pipeline.transform(other), pipeline.transform(x))
        with pytest.raises(jl.InputError, match="coordinate 'nav_lon'"):
            pipeline.transform(x.assign_coords(nav_lon=x.nav_lon + 0.5))


@pytest.mark.parametrize(
    "change", [{"lon": MAPS.lon + 0.5}, {"lat": [-20, 0.4, 20]}, {"lon": MAPS.lon - 180.1}]
)
def test_another_grid_is_refused(of_maps, change):
    with pytest.raises(jl.InputError, match=f"differs in its coordinate '{next(iter(change))}'"):
        encode(of_maps, MAPS.assign_coords(change))


def test_levels_along_an_axis_are_not_taken_for_rounded():
    x = MAPS.rename(lat="depth").assign_coords(depth=[5.0, 1000, 3000])
    with pytest.raises(jl.InputError, match=r"has 15\.0 where 5\.0"):
        jl.preprocess.fit(EOF(2), x).transform(x.assign_coords(depth=[15.0, 1000, 3000]))


def test_another_level_is_named(of_maps, tmp_path):
    jl.save(of_maps, tmp_path / "fit.nc")
    for fit in of_maps, jl.load(tmp_path / "fit.nc"):
        assert "level = 850.0, but the fit's were for level = 500" in words(
            fit, MAPS.assign_coords(level=850)
        )
        assert not words(fit, MAPS.drop_vars("level"))
    table = OLD.rename_axis("time").to_xarray()
    for name, old, new in ("depth", 5.0, 15.0), ("layer", "top", "bottom"), ("lat", 0, -5):
        fit = fitted(table.assign_coords({name: old}))
        assert f"for {name} = {new}" in words(fit, table.assign_coords({name: new}))


@pytest.mark.parametrize(
    ("old", "new", "differs"),
    [
        ({"level": 500}, {"pressure_level": 850}, True),
        ({"level": 500}, {"plev": 85_000}, True),
        ({"level": 500}, {"plev": 50_000}, False),
        ({"level": 10}, {"level": 1000}, True),
        ({"lon": -90}, {"longitude": 270}, False),
        ({"lon": -90}, {"longitude": 90}, True),
        ({"level": 5, "pressure": 850}, {"level": 5, "pressure": 850}, False),
        ({"level": 500}, {"depth": 5}, False),
    ],
)
def test_a_level_is_known_under_another_name_or_unit(old, new, differs):
    table = OLD.rename_axis("time").to_xarray()
    found = words(fitted(table.assign_coords(old)), table.assign_coords(new))
    assert ("but the fit's were for" in found) == differs


def test_a_unit_is_known_in_another_spelling():
    def stating(unit):
        table = OLD.copy()
        table.attrs["units"] = {"p": unit}
        return table

    same = ("degC", "°C"), ("degrees_Celsius", "deg C"), ("K", "kelvin"), ("m s**-1", "m/s")
    for old, new in *same, ("W m-2", "W/m^2"), ("hPa", "mbar"):
        assert not words(fitted(stating(old)), stating(new))
    for old, new in ("degC", "K"), ("mm", "Mm"), ("m/s", "m s"), ("hPa", "Pa"):
        with pytest.raises(jl.InputError, match="was expected"):
            encode(fitted(stating(old)), stating(new))


def test_anomalies_are_not_taken_for_full_values():
    cycle = 12 * np.cos(np.arange(ROWS) * np.pi / 6)[:, None]
    for mean, steps in (cycle, [Cycle()]), (15, ["trend=0"]):
        fit = fitted(OLD + mean, preprocess=steps)
        assert "as anomalies only if" in words(fit, NEW[:24])
        assert not words(fit, (NEW + mean)[:24])
    assert not words(fitted(OLD), NEW[:3] + 10)  # which may be one event


def test_a_single_row_is_a_mean_over_its_bounds():
    assert not words(fitted(OLD, 1), bounded(NEW[:1], 1))
    assert "running means over 3" in words(fitted(OLD, 1), bounded(NEW[:1], 3))
    days = bounded(NEW[:1], 1)
    days.time_bnds[0, 1] = EDGES[0] + pd.Timedelta(days=3)
    assert "means over 0.09" in words(fitted(OLD, 1), days)

    # A winter is stamped on 1 January, which without its bounds would start in January.
    winters = pd.date_range("1900-12", periods=ROWS, freq="QS-DEC")
    seasons = (OLD + 9 * np.cos(np.arange(ROWS) * np.pi / 2)[:, None]).set_axis(winters)
    fit = fitted(seasons, 1, [Cycle()])
    one = bounded(seasons[4:5].set_axis(winters[4:5] + pd.DateOffset(months=1)), 3)
    assert_allclose(encode(fit, one).data.x, encode(fit, seasons).data.x[4:5])


def test_zeros_may_be_a_dict_of_names():
    labels = Labels(("p", "q", "r"), ("",) * 3, labelled=True)
    for zeros in {"p": ["q", "r"], "r": "p"}, {0: (1, 2), "r": {"p"}, "q": []}:
        assert_array_equal(by_name(zeros, labels, "zeros"), [[0, 1, 1], [0, 0, 0], [1, 0, 0]])
    for zeros in {"p": ["z"]}, {"p": True}, {"p": [False, True, True]}, {("p", "q"): True}:
        with pytest.raises(jl.InputError, match="zeros names"):
            by_name(zeros, labels, "zeros")
    with pytest.raises(jl.InputError, match="A must"):
        by_name({"p": {"q": 1.0}}, labels, "A")


@pytest.mark.parametrize("steps", [[Cycle()], [Cycle(), EOF(2)]])
def test_running_means_are_known_under_a_cycle_that_fills_their_notch(steps):
    fit = jl.fit_white(monthly(0), preprocess=steps)
    with pytest.warns(jl.DataWarning, match="are running means"):
        encode(fit, smooth(monthly(1)))
