import json
import shlex
from dataclasses import replace
from inspect import signature
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lsim
from support import sample

import jaxlim as jl
from jaxlim.cli import main
from jaxlim.cli.fitter import TAKES, Fitter
from jaxlim.cli.flags import parser
from jaxlim.cli.repetition import _options_for, repetition

SAVED = Path(__file__).parents[1] / "saved"
A, Q = np.array([[-1, 0.5], [-0.5, -0.8]]) / 4, np.array([[1, 0.3], [0.3, 0.5]])
NAMES = ["NINO1+2", "sea level, m.s.l."]
WHITE = "--method white"


def table(path, seed=0, tau=None):
    times = pd.date_range("1950", periods=400, freq="MS", name="date")
    frame = pd.DataFrame(sample(A, Q, tau, 1.0, 400, seed), times, NAMES)
    Path(path).parent.mkdir(exist_ok=True)
    frame.to_csv(path)
    return frame


@pytest.fixture(autouse=True)
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return table("a.csv")


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == status, err
        assert all(line.startswith("jaxlim: ") for line in err.splitlines()), err
        if "--json" in line:
            out = json.loads(out, parse_constant=pytest.fail)
            assert out["ok"] == (status == 0)
        return out, err

    return run


def test_help_and_version(run):
    assert "--measurement-noise" in run("fit --help")[0]
    assert "--checkpoint" in run("validate --help")[0]
    for command in ("", "fit", "validate"):
        assert run(f"{command} --version")[0] == f"jaxlim {jl.__version__}\n"


def test_fit_prints_saves_and_draws(run, frame):
    out, err = run(f"fit a.csv {WHITE} --preprocess cycle --save a.nc --figure new/a.png")
    expected = jl.fit_white(frame, preprocess=["cycle"])
    assert repr(expected) in out
    assert not err
    np.testing.assert_allclose(jl.load("a.nc").model.A, expected.model.A)
    assert Path("new/a.png").read_bytes().startswith(b"\x89PNG")


def test_columns_times_and_dt(run, frame):
    frame.assign(extra=1.0).iloc[[*range(399, 0, -1), 1]].to_csv("b.csv")  # February twice
    columns = shlex.join(NAMES[::-1])
    line = f"fit b.csv {WHITE} --columns {columns} --start 1951 --end 1980 --dt 1/2 --json"
    (fit,) = run(line)[0]["fits"]
    assert (fit["names"], fit["samples"], fit["tau"]) == (NAMES[::-1], 360, None)
    expected = jl.fit_white(frame.loc["1951":"1980", NAMES[::-1]], 0.5)
    np.testing.assert_allclose(fit["A"], expected.model.A)


def test_a_float32_netcdf_file_is_fitted_in_float64_and_no_setting_leaks(run, frame):
    frame.set_axis(["u", "v"], axis=1).astype("float32").to_xarray().to_netcdf("a.nc")
    with jax.enable_x64(False):
        run(f"fit a.nc {WHITE} --columns v,u --end 1979-06 --save fit.nc")
        assert jnp.zeros(1).dtype == "float32"
    fit = jl.load("fit.nc")
    assert (fit.model.A.dtype, fit.names, fit.samples) == ("float64", ("v", "u"), 354)


def test_a_batch_goes_on_past_a_bad_file_and_keeps_outputs_apart(run, monkeypatch):
    monkeypatch.setattr("jaxlim.cli.fit.write_figure", lambda draw, path: path.touch())
    frames = [table(f"{folder}/2019.csv", seed) for seed, folder in enumerate("xy")]
    out, err = run(f"fit x/2019.csv absent.csv y/2019.csv {WHITE} --out out --json", 1)
    assert [fit["ok"] for fit in out["fits"]] == [True, False, True]
    assert err == "jaxlim: error: absent.csv: No such file or directory.\n"
    assert len(list(Path("out").iterdir())) == 4
    for folder, frame in zip("xy", frames, strict=True):
        np.testing.assert_allclose(jl.load(f"out/{folder}-2019.fit.nc").mean, frame.mean())


def test_runs_are_fitted_jointly(run, frame):
    other = table("b.csv", 1)
    (fit,) = run(f"fit a.csv b.csv --runs {WHITE} --json")[0]["fits"]
    assert fit["samples"] == 800
    np.testing.assert_allclose(fit["A"], jl.fit_white([frame, other]).model.A)
    other.iloc[::2].to_csv("b.csv")
    assert "b.csv has dt = 2 month, but a.csv has" in run("fit a.csv b.csv --runs", 1)[1]


def test_a_colored_fit_at_the_edge_of_its_grid_is_saved_but_fails(run):
    table("b.csv", tau=2.0)
    line = "fit b.csv --method lags --window 4 --json --save b.nc --taus"
    (fit,) = run(f"{line} 0.5 2 8")[0]["fits"]
    assert (fit["method"], fit["window"]) == ("lags", 4)
    assert fit["tau"] == pytest.approx(2, rel=0.3)
    out, err = run(f"{line} 0.3 0.4 0.5", 1)
    assert "Widen the grid with --taus," in out["warnings"][0]
    assert "cannot be trusted" in err
    assert jl.load("b.nc").status == jl.Status.TAU_AT_EDGE


@pytest.mark.parametrize(
    ("flags", "function", "options"),
    [
        ("", jl.fit_colored, {"method": "auto"}),
        ("--measurement-noise", jl.fit_colored, {"method": "auto", "measurement_noise": True}),
        ("--method lim --measurement-noise", jl.fit_lim, {"measurement_noise": True}),
        ("--no-measurement-noise", jl.fit_lim, {"measurement_noise": False}),
        ("--noise mixed --no-shared-tau", jl.fit_lim, {"noise": "mixed", "shared_tau": False}),
        ("--averaged 1/4 --no-shrink", jl.fit_lim, {"averaged": 0.25, "shrink": False}),
        ("--averaged -2:1", jl.fit_lim, {"averaged": (-2, 1)}),
        ("--averaged a=3 --averaged b=-2:1", jl.fit_lim, {"averaged": {"a": 3, "b": (-2, 1)}}),
        ("--quadratic", jl.fit_lim, {"quadratic": True}),
        ("--quadratic-term a a b", jl.fit_lim, {"quadratic": [("a", "a", "b")]}),
        ("--zeros a b --zeros a c", jl.fit_lim, {"zeros": {"a": ["b", "c"]}}),
        ("--inputs u.csv", jl.fit_lim, {}),
        ("--period Year --harmonics 1", jl.fit_lim, {"period": "year", "harmonics": 1}),
        ("--period 12 --phase 6", jl.fit_lim, {"period": 12, "phase": 6}),
        ("--period 12 --phase 6 0", jl.fit_lim, {"period": 12, "phase": [6, 0]}),
        (f"{WHITE} --period 12 --smoothing 1", jl.fit_white, {"period": 12, "smoothing": 1}),
    ],
)
def test_flags_choose_the_fit_and_its_options(flags, function, options):
    arguments = parser().parse_args(["fit", "a.csv", *flags.split()])
    assert Fitter.from_flags(arguments) == (function, options)


def test_every_option_of_fit_lim_and_fit_white_has_a_flag():
    for function in jl.fit_lim, jl.fit_white:
        flags = set(TAKES[function]) - {"quadratic_term", "input_columns"}
        assert set(signature(function).parameters) == {"x", "dt", "preprocess", *flags}


def test_monthly_means_with_an_input_and_a_known_zero(run, frame):
    times = pd.date_range("1950", periods=403, freq="MS", name="date")
    u = pd.DataFrame({"push": np.random.default_rng(5).normal(size=403)}, times)
    held = np.repeat(u.push.to_numpy()[:400], 20)
    forced = lsim((A, [[2], [0]], np.eye(2), [[0], [0]]), held, np.arange(8000) / 20, interp=False)[
        1
    ]
    x = frame + forced.reshape(400, 20, 2).mean(axis=1)
    x.to_csv("x.csv")
    u.to_csv("u.csv")
    x.join(u, how="outer").to_csv("both.csv")  # the data end, and the scenario goes on

    model = f"--noise white --zeros {shlex.join(NAMES[::-1])} --json"
    (fit,) = run(f"fit x.csv --inputs u.csv {model} --save a.nc")[0]["fits"]
    (same,) = run(f"fit both.csv --input-columns push {model}")[0]["fits"]
    assert (fit["noise"], fit["averaged"], fit["tau"], fit["period"]) == ("white", 1, None, None)
    assert (fit["inputs"], fit["values_used"], same["names"]) == (["push"], [400, 400], NAMES)
    assert fit["check"]["ok"]
    assert fit["A"][1][0] == 0 != fit["A"][0][1]
    np.testing.assert_allclose(fit["B"], [[2], [0]], atol=0.4)
    np.testing.assert_allclose(same["B"], fit["B"], atol=1e-6)
    saved = jl.load("a.nc")
    assert saved.log_likelihood == fit["log_likelihood"]

    expected = jl.forecast(saved, x, [1, 2, 3], inputs=u).mean[-1]
    for files in "x.csv --inputs u.csv", "both.csv":
        out, _ = run(f"forecast a.nc {files} --leads 1:3 --json")
        np.testing.assert_allclose(out["mean"][0], expected)
    assert "give --inputs" in run("forecast a.nc x.csv", 1)[1]
    u.to_csv("undated.csv", index=False)
    assert "cannot cut it" in run("forecast a.nc x.csv --inputs undated.csv --start 1960", 1)[1]

    # Another method is given the same means, and takes them for snapshots.
    own, other = (repetition(saved, m, jax.random.key(0)) for m in ("lim", "likelihood"))
    assert (own.settings.noise, own.settings.sampling.averaged) == ("white", 1)
    assert (other.settings.noise, other.settings.sampling.averaged) == ("", 0)
    assert other.simulation.sampling.averaged == 1
    assert other.known.zeros.tolist() == [[False, False], [True, False]]


def test_a_seasonal_fit_is_saved_and_repeated(run, frame):
    (fit,) = run(f"fit a.csv {WHITE} --period year --start 1950-07 --save a.nc --json")[0]["fits"]
    assert (fit["period"], fit["phase"], fit["phases"][2]) == (12, 6, "March")
    np.testing.assert_allclose(fit["A"], jl.fit_white(frame["1950-07":], period="year").model.A)

    saved = jl.load("a.nc")
    smooth, flat = (repetition(saved, method, jax.random.key(0)) for method in ("lim", "lags"))
    assert (smooth.settings.period, smooth.settings.harmonics, smooth.turns) == (12, 2, saved.turns)
    assert (flat.settings.period, flat.turns) == (None, ())
    assert _options_for(saved, "white")[0] == saved.settings


def test_warnings_are_single_lines_and_in_the_json(run, frame):
    frame.assign(**{NAMES[0]: frame[NAMES[0]] + np.arange(400) / 30}).to_csv("b.csv")
    out, err = run(f"fit b.csv {WHITE} --json")
    assert err == f"jaxlim: warning: {out['warnings'][0]}\n"
    assert "--preprocess trend" in err
    assert out["fits"][0]["warnings"] == out["warnings"]


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("", 2, "required"),
        ("fit a.csv --lag 2", 2, "--lag needs --method white"),
        (f"fit a.csv {WHITE} --tau 2", 2, "--tau does not go with"),
        ("fit a.csv --averaged 0 --tau 2", 2, "--method lim, which --averaged implies."),
        ("fit a.csv --method lim --repair", 2, "--repair does not go with --method lim."),
        ("fit a.csv --method auto --no-shrink", 2, "--no-shrink needs --method lim."),
        (f"fit a.csv {WHITE} --period 12 --harmonics 1", 2, "--harmonics needs --method lim."),
        ("fit a.csv --method lags --period year", 2, "--period needs --method lim or white."),
        ("fit a.csv --period year --smoothing 3", 2, "--smoothing needs --method white."),
        ("fit a.csv --harmonics 2", 2, "needs --period"),
        ("fit a.csv --noise white --no-shared-tau", 2, "--noise white has none"),
        ("fit a.csv --averaged 1 --averaged b=3", 2, "with a NAME= each time"),
        ("fit a.csv --averaged wind=3", 1, "--averaged names 'wind'"),
        ("fit a.csv --quadratic --quadratic-term a b c", 2, "does not go with"),
        ("fit a.csv --quadratic-term NINO1+2 NINO1+2 wind", 1, "'wind'"),
        (f"fit a.csv {WHITE} --inputs u.csv", 2, "--inputs needs --method lim"),
        ("fit a.csv --input-columns wind", 1, "give --inputs"),
        ("fit a.csv --inputs a.csv a.csv", 1, "Rename one"),
        ("fit a.csv --inputs u.csv --save u.csv", 2, "overwrite an input"),
        ("fit a.csv --period month", 2, "invalid period value"),
        ("fit a.csv --averaged 1.5", 1, "not a multiple of dt"),
        ("fit a.csv --zeros NINO1+2 wind", 1, "--zeros names 'wind'"),
        ("fit a.csv --preprocess smooth", 2, "no preprocessing step"),
        ("fit a.csv --save ./a.csv", 2, "overwrite an input"),
        ("fit a.csv --save b.png --figure b.png", 2, "another output"),
        ("fit a.csv b.csv --save fit.nc", 2, "--out FOLDER"),
        ("fit a.csv ./a.csv", 2, "given twice"),
        ("fit a.csv --figure a.txt", 2, ".png"),
        ("fit a.csv --save .", 2, "give --out"),
        ("fit a.csv --out a.csv", 1, "Cannot make the folder"),
        ("fit a.csv --columns NINO4", 1, "no column 'NINO4'"),
        ("fit a.csv --encoding nope", 1, "--encoding nope is not"),
        ("fit a.csv --missing -1e30 --dt -1", 1, "--dt, the time between samples, must be"),
        ("fit a.csv --start 01/02/1960", 1, "dates such as"),
        ("fit a.csv --start 2000", 1, "run from 1950-01-01"),
        ("fit a.csv --window 2.5", 1, "not a multiple of dt"),
        ("fit a.csv --method lags --measurement-noise", 1, "needs --method likelihood"),
        ("validate a.csv", 1, "no saved fit"),
        ("validate a.nc --row 2", 2, "takes no saved fit"),
        ("validate --members 0", 2, "at least 1"),
        ("validate --members 99999999999", 1, "past the limit"),
        ("validate --seed -1", 2, "no whole number"),
    ],
)
def test_mistakes_get_one_line(run, line, status, words):
    out, err = run(f"{line} --json", status)
    assert err == f"jaxlim: error: {out['errors'][0]}\n"
    assert words in err


def test_validate_repeats_a_saved_fit(run):
    run(f"fit a.csv {WHITE} --save a.nc")
    line = "validate a.nc --members 32 --seed 3 --checkpoint kept"
    out, _ = run(f"{line} --json")
    assert (out["duration"], out["method"], out["statuses"]) == (399, "white", {"OK": 32})
    model = jl.load("a.nc").model
    study = jl.monte_carlo(model, jax.random.key(3), dt=1, duration=399, members=32)
    mean, std = study.summary()["A_error"]
    assert out["study"]["A_error"] == pytest.approx({"mean": mean, "std": std})
    assert f"{100 * mean:.1f} ({100 * std:.1f})" in run(line)[0]
    assert "another study" in run(f"{line} --seed 4", 1)[1]


def test_validate_keeps_gaps_known_values_and_measurement_noise():
    fit = jl.load(SAVED / "colored-1.nc")
    fit = replace(
        fit,
        present=np.arange(fit.samples) % 50 > 0,
        measurement_noise=jnp.array([0.1, 0.2]),
        known=fit.known._replace(tau=jnp.array(2.0)),
        settings=replace(fit.settings, method="likelihood", measurement_noise=True),
    )
    same, other = (repetition(fit, method, jax.random.key(0)) for method in (None, "lags"))
    assert same.settings == fit.settings
    assert (other.settings.rules, other.settings.measurement_noise) == ((None,), False)
    for experiment in same, other:
        np.testing.assert_array_equal(experiment.present, fit.present)
        assert (experiment.known.tau, experiment.measurement_variance.tolist()) == (2, [0.1, 0.2])


def test_validate_refuses_a_batch(run):
    jl.save(jax.tree.map(lambda a: np.stack([a, a]), jl.load(SAVED / "white-1.nc")), "b.nc")
    assert "batch of 2 fits" in run("validate b.nc", 1)[1]


def test_validate_runs_the_papers_study_by_default(run, monkeypatch):
    def refuse(model, key, **options):
        asked.update(options, tau=model.tau)
        raise jl.InputError("Not now.")

    asked = {}
    monkeypatch.setattr("jaxlim.cli.validate.monte_carlo", refuse)
    run("validate", 1)
    expected = jl.paper.TABLE_I_OPTIONS | {"members": 1024, "duration": 1000, "tau": 0.5}
    assert expected.items() <= asked.items()
    run("validate --row 4", 1)
    assert (asked["duration"], asked["tau"]) == (5000, 1)


def test_validate_shows_a_fit_beside_the_truth_and_the_study_beside_the_paper(run, monkeypatch):
    # A small system in place of the paper's, so that the programs compiled above serve again.
    monkeypatch.setattr(jl.paper, "linear_problem", lambda tau: jl.WhiteLIM(A, Q))
    monkeypatch.setattr(jl.paper, "TABLE_I", [jl.paper.TABLE_I[0]._replace(duration=399)])
    monkeypatch.setattr(jl.paper, "TABLE_I_OPTIONS", {"dt": 1.0, "scheme": "exact", "step": None})
    line = f"validate --show-fit --members 32 {WHITE}"
    out, _ = run(f"{line} --json")
    assert out["paper"]["A_error"] == pytest.approx({"mean": 0.105, "std": 0.04})
    assert 0.1 < out["study"]["A_error"]["mean"] < 0.4
    np.testing.assert_allclose(out["fit"]["A"], A, atol=0.15)
    text, _ = run(line)
    for words in "|  -0.250   0.125", "32 members, 0 failed", "10.5 (4.0)":
        assert words in text


@pytest.mark.parametrize(
    ("file", "columns", "samples", "unit"),
    [
        ("XRO_indices_oras5.nc", "Nino34 WWV", 552, "month"),
        ("as-downloaded/sstoi.indices", "NINO1+2 NINO3.4", 517, "month"),
        ("as-downloaded/rmm.74toRealtime.txt", "RMM1 RMM2", 14973, "day"),
    ],
)
def test_real_files(run, data_file, file, columns, samples, unit):
    path = shlex.quote(str(data_file(file)))
    (fit,) = run(f"fit {path} --columns {columns} {WHITE} --json")[0]["fits"]
    assert (fit["names"], fit["samples"], fit["time_unit"]) == (columns.split(), samples, unit)


def test_the_campus_meters_name_their_copies(run, data_file):
    path = shlex.quote(str(data_file("as-downloaded/campus_101_meters.csv")))
    assert "'b60' and 'b118'" in run(f"fit {path} --columns b60 b118 {WHITE}", 1)[1]
