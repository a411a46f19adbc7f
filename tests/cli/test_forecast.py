"""`jaxlim forecast`, against the closed form and against the library."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import norm
from support import A2, Q2, sample

import jaxlim as jl
from jaxlim.cli import main
from jaxlim.cli.history import History
from jaxlim.preprocess import Cycle, LowPass, RunningMean

MONTHS = pd.date_range("1950", periods=400, freq="MS", name="time")
FRAME = pd.DataFrame(sample(A2 / 4, Q2, None, 1.0, 400) + np.array([20, 0]), MONTHS, ["p", "q"])


@pytest.fixture(scope="module")
def fit():
    return jl.fit_white(FRAME)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, fit):
    monkeypatch.chdir(tmp_path)
    jl.save(fit, "fit.nc")
    FRAME.assign(other="text").to_csv("x.csv")

    def run(line, status=0):
        found = main(["forecast", *shlex.split(line)])
        out, err = capsys.readouterr()
        assert found == status, err
        assert all(line.startswith("jaxlim: ") for line in err.splitlines()), err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out + err

    return run


def closed_form(fit, state, lead):
    """The mean and covariance of a white model's forecast."""
    G = expm(lead * np.asarray(fit.model.A))
    C = np.asarray(fit.model.covariance())
    mean = np.asarray(fit.mean)
    return mean + G @ (np.asarray(state) - mean), C - G @ C @ G.T


def test_the_latest_forecast_and_its_chances(run, fit):
    out = run("fit.nc x.csv --leads 3 1:2 --thresholds 19.5 20.5 --json")
    assert (out["names"], out["origins"], out["leads"]) == (["p", "q"], ["1983-04-01"], [1, 2, 3])
    assert out["valid_times"] == [["1983-05-01", "1983-06-01", "1983-07-01"]]
    mean, covariance = closed_form(fit, FRAME.iloc[-1], 3)
    std = np.sqrt(np.diag(covariance))
    assert_allclose([out["mean"][0][2], out["std"][0][2]], [mean, std], rtol=1e-6)
    chances = np.diff(norm.cdf([-np.inf, 19.5, 20.5, np.inf], mean[0], std[0]))
    assert_allclose(np.array(out["chances"])[0, 2, :, 0], chances, rtol=1e-5)

    text = run("fit.nc x.csv --leads 1:3 --thresholds 19.5 20.5")
    row = next(line.split() for line in text.splitlines() if "1983-07-01" in line)
    assert float(row[2]) == pytest.approx(mean[0], abs=0.01)
    assert row[4:] == [f"{chance:.0%}" for chance in chances]


def test_an_earlier_origin_and_empty_rows_at_the_end(run, fit):
    FRAME.where(FRAME.index.to_series() < "1980-07", axis=0).to_csv("ended.csv")
    for line in "ended.csv", "x.csv --origin 1980-06", "x.csv --end 1980-06":
        out = run(f"fit.nc {line} --leads 1:3 --json")
        assert out["origins"] == ["1980-06-01"]
        assert_allclose(out["mean"][0][0], closed_form(fit, FRAME.loc["1980-06-01"], 1)[0])


def test_a_mean_over_time_of_an_index(run, fit):
    out = run("fit.nc x.csv --leads 1:3 --over 2 --index p=1 q=-2 --json")
    expected = (FRAME.iloc[-1] + closed_form(fit, FRAME.iloc[-1], 1)[0]) / 2
    assert out["mean"][0][0] == pytest.approx([expected @ [1, -2]])


def test_every_origin_in_each_kind_of_file(run, fit):
    expected = jl.forecast(fit, FRAME, [1, 2, 3])
    for name in "out.csv", "out.nc":
        run(f"fit.nc x.csv --leads 1:3 --origin all --thresholds 0 --save {name}")
    table = pd.read_csv("out.csv")
    assert list(table)[:3] == ["origin", "lead", "variable"]
    assert_allclose(table["mean"], expected.mean.values.ravel())
    assert_allclose(table.iloc[:, -1], expected.exceedance(0).values.ravel())
    saved = xr.load_dataset("out.nc")
    assert_allclose(saved["std"], expected.std)
    assert (saved.valid_time.values == expected.mean.valid_time.values).all()


def test_the_figure(run):
    out = run(
        "fit.nc x.csv --leads 1:3 --origin 1980 --variable q --thresholds 0 --figure a.png --json"
    )
    assert Path(out["figure"]).read_bytes().startswith(b"\x89PNG")


def test_maps(run, monkeypatch):
    patterns = np.random.default_rng(0).normal(size=(2, 2, 3))
    grid = {"lat": [0.0, 10], "lon": [0.0, 10, 20]}
    maps = xr.DataArray(np.tensordot(FRAME.values, patterns, 1), {"time": MONTHS, **grid}, name="t")
    maps.to_netcdf("maps.nc")
    weights = xr.DataArray(np.full((2, 3), 1 / 6), grid, name="weights")
    weights.to_netcdf("box.nc")
    fit = jl.fit_white(maps, preprocess=["eof=2"])
    jl.save(fit, "fit.nc")
    expected = jl.forecast(fit, maps, [1, 2, 3]).mean[-1]

    monkeypatch.setattr("jaxlim.cli.history.HISTORY_BYTES", 1)  # as if the grid were large
    run("fit.nc maps.nc --leads 1:3 --save out.nc")
    assert_allclose(xr.load_dataset("out.nc")["t_mean"][0], expected)
    out = run("fit.nc maps.nc --leads 1:3 --index box.nc --json")
    assert_allclose(np.ravel(out["mean"]), expected.mean(["lat", "lon"]))
    assert "Give --index" in run("fit.nc maps.nc --leads 1:3 --figure a.png", 1)


def test_a_large_grid_keeps_the_past_of_a_sliding_cycle(run, monkeypatch):
    warming = FRAME.add(np.arange(400) / 50, axis=0)
    warming.to_xarray().to_netcdf("x.nc")
    fit = jl.fit_white(warming[:200], preprocess=[Cycle(sliding=120)])
    jl.save(fit, "fit.nc")
    monkeypatch.setattr("jaxlim.cli.history.HISTORY_BYTES", 1)
    out = run("fit.nc x.nc --leads 1:3 --json")
    april, may = (warming[row::-12][:10].mean().to_numpy() for row in (387, 388))
    expected = may + closed_form(fit, warming.iloc[-1] - april, 1)[0]
    assert_allclose(out["mean"][0][0], expected)
    assert not out["warnings"]


@pytest.mark.parametrize("step", [RunningMean(60, False), LowPass(60, False), Cycle(sliding=120)])
def test_the_latest_rows_give_the_forecast_of_all(monkeypatch, fit, step):
    monkeypatch.setattr("jaxlim.cli.history.HISTORY_BYTES", 1)
    labels = replace(fit.labels, preprocessing=jl.preprocess.fit(step, FRAME[:200]))
    inputs = None
    if step.follows_data:  # undated inputs, whose own cycle slides too
        inputs = np.linspace(0, 2, 403) ** 2
        own = jl.preprocess.fit(step, pd.DataFrame({"u0": inputs[:200]}, MONTHS[:200]))
        labels = replace(labels, input_names=("u0",), input_units=("",), input_preprocessing=own)
        fit = replace(fit, model=fit.model.with_inputs([1.0, 0.5]), mean=np.zeros(2))
    whole = History(replace(fit, labels=labels), FRAME.to_xarray(), {"inputs": inputs})
    short = whole.shortened(3)
    assert short.past.sizes["time"] < 300
    found, expected = (
        jl.forecast(each.fit, each.past, [1, 2, 3], **each.arguments).mean[-1]
        for each in (short, whole)
    )
    assert_allclose(found, expected, atol=1e-5, equal_nan=False)


def test_the_latest_rows_hold_a_long_mean(monkeypatch, fit):
    monkeypatch.setattr("jaxlim.cli.history.HISTORY_BYTES", 1)
    short = History(fit, FRAME.to_xarray(), {"inputs": None, "over": 120}).shortened(3)
    assert 120 <= short.past.sizes["time"] < 400


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("x.csv x.csv", 1, "no saved fit"),
        ("fit.nc x.csv --columns p", 1, "'q'"),
        ("fit.nc x.csv --leads 3:1", 2, "to a later one"),
        ("fit.nc x.csv --leads 1:1e9", 1, "past the limit"),
        ("fit.nc x.csv --over 1.5", 1, "--over"),
        ("fit.nc x.csv --origin 1900", 1, "No time is left by --origin"),
        ("fit.nc x.csv --origin 2000", 1, "past the last"),
        ("fit.nc x.csv --thresholds 1 0", 2, "must rise"),
        ("fit.nc x.csv --index p", 2, "NAME=WEIGHT"),
        ("fit.nc x.csv --index r=1", 1, "names 'r'"),
        ("fit.nc x.csv --inputs x.csv", 1, "no inputs"),
        ("fit.nc x.csv --save fit.nc", 2, "overwrite"),
        ("fit.nc x.csv --save out.txt", 2, ".csv"),
        ("fit.nc x.csv --origin all --figure a.png", 2, "one forecast"),
    ],
)
def test_mistakes_get_one_line(run, line, status, words):
    (error,) = run(f"{line} --json", status)["errors"]
    assert words in error
    assert "jaxlim." not in error
