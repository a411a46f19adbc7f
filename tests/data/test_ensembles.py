"""The members of an ensemble are independent runs."""

import pandas as pd
import pytest
import xarray as xr
from forms import MAPS, ROWS, TABLE, X
from numpy.testing import assert_allclose, assert_array_equal

import jaxlim as jl
from jaxlim.data.series import as_runs, as_series
from jaxlim.preprocess import EOF, Cycle


@pytest.mark.parametrize("dim", ["member", "realization", "ens", "number", "member_id", "M", "run"])
def test_members_are_runs(dim):
    ensemble = MAPS.rename(member=dim).transpose("time", "lat", dim, "lon")
    for form in ensemble, ensemble.to_dataset(), [ensemble.isel({dim: [0, 1]}), MAPS[2]]:
        assert_array_equal([run.values for run in as_runs(form)], MAPS.values.reshape(3, ROWS, 4))
    with pytest.raises(jl.InputError, match=f"independent runs along '{dim}'"):
        as_series(ensemble)


def test_an_ensemble_is_preprocessed_run_by_run():
    ensemble = MAPS.assign_coords(member=("member", [5, 6, 9], {"standard_name": "realization"}))
    ensemble = ensemble.rename(member="draw")
    pipeline = jl.preprocess.fit([Cycle(), EOF()], ensemble)
    assert pipeline == jl.preprocess.fit([Cycle(), EOF()], list(MAPS))
    xr.testing.assert_allclose(pipeline.inverse(pipeline.transform(ensemble)), ensemble)
    stacked = pd.concat({"b": TABLE, "a": 2 * TABLE}, names=["member"])
    pipeline = jl.preprocess.fit("zscore", stacked)
    pd.testing.assert_frame_equal(pipeline.inverse(pipeline.transform(stacked)), stacked)
    with pytest.raises(jl.InputError, match="xarray Dataset"):
        as_runs([MAPS[0], MAPS[1].rename("depth")])


def test_a_long_table_of_members_and_one_member_alone():
    fit = jl.fit_white(TABLE, preprocess=[Cycle()])
    ensemble = xr.concat([TABLE.to_xarray(), -TABLE.to_xarray()], "member")
    long = ensemble.to_dataframe()
    for form in long, long.reset_index(), long.reset_index("member"), long.swaplevel().sort_index():
        assert_array_equal([run.values for run in as_runs(form)], [X, -X])
    assert as_series(TABLE.rename(columns={"p": "number"})).layout.names == ("number", "q")
    one, plain = (jl.forecast(fit, x, [1]).mean for x in (ensemble.isel(member=[0]), TABLE))
    assert_allclose(one, plain)
