"""The averaging that a fit is given: by the user, by the metadata, and against the values."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import jaxlim as jl
from jaxlim.encoding.averaging import sampling_of
from jaxlim.encoding.training import read_training
from jaxlim.preprocess import EOF

POINT = {"cell_methods": "time: point"}
MEAN = {"cell_methods": "time: mean"}


def path(index, rate):
    """Snapshots of two variables that white noise drives."""
    noise = np.random.default_rng(0).normal(size=(len(index), 2))
    return pd.DataFrame(lfilter([1], [1, -np.exp(-rate)], noise, axis=0), index, ["p", "q"])


DAILY = path(pd.date_range("1950", "2009-12-31", name="time"), 0.01)
MONTHLY = DAILY.resample("MS").mean()


def marked(frame, **attrs):
    return xr.Dataset({k: ("time", frame[k], attrs.get(k)) for k in frame}, {"time": frame.index})


def found(x, averaged=None, **options):
    sampling, _ = sampling_of(read_training(x, partial_rows=True, **options), averaged)
    return [tuple(window) for window in sampling.windows] or sampling.averaged


def test_a_dict_is_completed_from_the_metadata():
    x = MONTHLY.assign(p=MONTHLY.p.rolling(3, center=True).mean())
    for key in "p", 0, -2:
        assert found(x, {key: 3}) == [(-1, 2), (0, 1)]
    assert found(x.to_numpy(), {0: 1.5}, dt=0.5) == [(-1, 2), (0, 0)]
    assert found(x, {"p": 3}, preprocess="zscore") == [(-1, 2), (0, 1)]
    assert found(marked(MONTHLY, p=POINT, q=MEAN)) == [(0, 0), (0, 1)]
    assert found(marked(MONTHLY, p=POINT, q=MEAN), {"p": 1}) == 1
    for bad, message in ({"r": 1}, "names 'r'"), ({2: 1}, "0 to 1"), ({"p": 3, 0: 3}, "twice"):
        with pytest.raises(jl.InputError, match=message):
            found(x, bad)


def test_a_field_gives_its_averaging_to_its_points_and_its_eofs():
    data = marked(MONTHLY, p=POINT, q=MEAN)
    noise = xr.DataArray(np.random.default_rng(1).normal(size=(720, 2)), dims=("time", "lon"))
    data = data.assign(
        p=(data.p + noise).assign_attrs(POINT), q=(data.q - noise).assign_attrs(MEAN)
    )
    assert found(data) == [(0, 0), (0, 0), (0, 1), (0, 1)]
    assert found(data, preprocess=[EOF({"p": 1, "q": 2})]) == [(0, 0), (0, 1), (0, 1)]
    with pytest.raises(jl.InputError, match=r"PC1 mixes 'p' and 'q'.*own EOFs"):
        found(data, preprocess=[EOF(2)])


@pytest.mark.parametrize("averaged", [None, 0, 1, {"q": 1}])
def test_a_running_mean_that_is_left_out_is_named(averaged):
    with pytest.warns(jl.DataWarning, match=r"of 'p' has the notch.*averaged=\{'p': 3\}"):
        found(MONTHLY.assign(p=MONTHLY.p.rolling(3).mean()), averaged)
    with pytest.warns(jl.DataWarning, match=r"averaged=\{'q': \(-3, 1\)\}"):
        found(MONTHLY.assign(q=MONTHLY.q.rolling(4).mean()), averaged)
    smooth = DAILY.rolling(7).mean()
    winters = [smooth[f"{year}-11" : f"{year + 1}-03"] for year in range(1950, 1980)]
    with pytest.warns(jl.DataWarning, match="averaged=7,"):
        found(winters, averaged)
    assert found(winters, 7) == 7


def with_bounds(frame, before, after):
    edges = np.c_[frame.index.shift(-before), frame.index.shift(after)]
    return marked(frame).assign(time_bnds=(("time", "side"), edges))


def test_the_notch_is_weighed_against_the_bounds():
    smooth = MONTHLY.rolling(3, center=True).mean()
    assert found(with_bounds(smooth, 1, 2)) == 3
    with pytest.warns(jl.DataWarning, match="one step short.*averaged=3"):
        assert found(with_bounds(smooth, 1, 1)) == 3
    with pytest.warns(jl.DataWarning, match="one step short.*averaged=5"):
        assert found(with_bounds(DAILY.rolling(5, center=True).mean(), 2, 2)) == 5
    with pytest.warns(jl.DataWarning, match="mark 'q' as a running mean.*lacks the notch"):
        found(with_bounds(smooth.assign(q=MONTHLY.q), 1, 2))


def test_snapshots_that_were_averaged_since_get_a_warning():
    points = marked(DAILY, p=POINT, q=POINT)
    stale = [points.resample(time="MS").mean(), points.coarsen(time=10, boundary="trim").mean()]
    stale.append(with_bounds(DAILY, 0, 1).coarsen(time=15, boundary="trim").mean())
    for x in stale:
        with pytest.warns(jl.DataWarning, match="as smooth as means.*averaged="):
            found(x)
        assert found(x, 0) == 0
    assert found(points) == found(points.resample(time="MS").first()) == 0
    assert found(with_bounds(DAILY, 0, 1).isel(time=slice(0, None, 10))) == pytest.approx(0.1)
    seasonal = DAILY.resample("MS").first() + 20 * np.cos(np.arange(720) * np.pi / 6)[:, None]
    assert found(marked(seasonal, p=POINT, q=POINT), period="year") == 0


def test_a_picked_season_gets_a_warning():
    x = MONTHLY.rolling(3, center=True).mean()
    x.attrs = {"interval_start_end_step": [-30.4, 60.9, 30.4]}
    with pytest.warns(jl.DataWarning, match="picked.*0.25 of a step.*averaged="):
        found(x[x.index.month == 1])
    assert found(x[x.index.month == 1], 0.25) == 0.25


def test_quarters_among_months_need_their_window():
    x = MONTHLY.assign(q=MONTHLY.q.resample("QS").mean())
    with pytest.warns(jl.DataWarning, match=r"every 3 rows.*\(0, 3\).*\(-2, 1\)"):
        found(x)
    assert found(x, {"q": (0, 3)}) == [(0, 1), (0, 3)]
    assert found(x, {"q": 1}) == 1
