"""The library's own messages, as the command line rewords them to name flags."""

import re
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from support import A2, Q2, sample

import jaxlim as jl
from jaxlim.cli.rewording import with_flags
from jaxlim.encoding.averaging import warn_if_averaging_explains
from jaxlim.encoding.training import read_training
from jaxlim.preprocess import EOF, Cycle, LowPass

SAVED = Path(__file__).parents[1] / "saved"
X = sample(A2, Q2, None, 1.0, 400)
MONTHLY = pd.DataFrame(X, pd.date_range("1950", periods=len(X), freq="MS"))
WINTERS = MONTHLY.where(pd.Series(MONTHLY.index.month < 4, MONTHLY.index), axis=0)
ROWS = "".join(f"{a:.3f},{b:.3f}\n" for a, b in X[:40])
# Modules, functions, calls and keyword arguments.
PYTHON = r"\b(?:jaxlim|jax|pandas)\.\w|\bfit_\w+|compare_noise|\b[A-Z]\w+\(|\b\w+=(?!\d)"


def read(text, name="table.csv", **options):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    jl.read(name, **options)


def in_float32(call):
    with jax.enable_x64(False):
        call()


# A call that makes the library complain, and what the command line must say in its place.
CASES = {
    "a switch": (
        lambda: read("date,a\n01/02/2000,1\n02/03/2000,2\n05/04/2000,4\n"),
        "Give --dayfirst or --no-dayfirst.",
    ),
    "quoted marks": (
        lambda: read("a;b\n1,234;5,678\n2,345;6,789\n"),
        "Give --decimal , or --decimal ..",
    ),
    "no value": (
        lambda: read("date,a\n01/02/03,1\n01/02/04,2\n01/02/05,4\n"),
        "Give --date-format, such as",
    ),
    "a space": (
        lambda: read(f"a,b\n{ROWS}1,no reading\n{ROWS}"),
        "--missing 'no reading', --skip 42, or --columns without",
    ),
    "a negative number": (
        lambda: read("a\n" + "".join(f"{50 * a:.1f}\n" for a in X[:, 0]) + "-999\n"),
        "--missing -999 or --keep -999.",
    ),
    "a grid": (lambda: jl.fit_white(X.T, 1), "with --preprocess eof=20."),
    "a trend": (
        lambda: jl.fit_white(X + np.arange(400)[:, None] * [0.03, 0], 1),
        "(--preprocess trend)",
    ),
    "a share": (lambda: EOF(0.9), "as in eof=0.9."),
    "no dt": (lambda: jl.fit_white(X), "--dt, the time between samples, is needed"),
    "two options": (
        lambda: jl.fit_colored(X, 1, method="lags", measurement_noise=True),
        "--measurement-noise needs --method likelihood.",
    ),
    "no fit": (lambda: jl.load(__file__), "For data, use jaxlim fit."),
    "a rounded fit": (
        lambda: in_float32(lambda: jl.load(SAVED / "colored-1.nc")),
        "Leave out --float32.",
    ),
    "a wide range": (
        lambda: in_float32(lambda: jl.fit_white(1e25 * X, 1)),
        "Change its units or leave out --float32.",
    ),
    "fine sampling": (
        lambda: in_float32(lambda: jl.fit_white(np.sin(np.arange(9000)[:, None] / [400, 270]), 1)),
        "Subsample the series, or leave out --float32.",
    ),
    "text": (
        lambda: jl.fit_white(pd.DataFrame({"a": X[:, 0], "b": "dry"}), 1),
        "Name the others with --columns.",
    ),
    "negative means": (lambda: jl.fit_lim(X, 1, averaged=-1), "--averaged, the time of which"),
    "means taken for snapshots": (
        lambda: warn_if_averaging_explains(read_training(MONTHLY, None), 0.4),
        "Use --method lim, which allows",
    ),
    "a filter": (
        lambda: jl.fit_lim(X, 1, preprocess=[LowPass(6)]),
        "or use --preprocess mean=WIDTH.",
    ),
    "dates and a phase": (
        lambda: jl.fit_lim(MONTHLY, period=12, phase=3),
        "--phase is for undated data.",
    ),
    "one season": (
        lambda: jl.fit_lim(WINTERS, period="year"),
        "leave --period out and remove the mean cycle with --preprocess cycle.",
    ),
    "even smoothing": (
        lambda: jl.fit_white(X, 1, period=12, smoothing=2),
        "--smoothing must be an odd number",
    ),
    "few cycles": (
        lambda: jl.fit_white(X, 1, period=120, smoothing=1),
        "Raise --smoothing, use fewer variables, or use --method lim, which",
    ),
}


def complaint(call):
    """The first error or warning that a call gives."""
    with warnings.catch_warnings(), pytest.raises((jl.InputError, jl.JaxlimWarning)) as caught:
        warnings.simplefilter("error", jl.JaxlimWarning)
        call()
    return str(caught.value)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("case", CASES)
def test_messages_name_flags(case):
    call, words = CASES[case]
    message = complaint(call)
    assert words not in message
    assert words in with_flags(message)


@pytest.mark.parametrize("status", jl.Status, ids=lambda status: status.name)
def test_no_status_speaks_of_python(status):
    assert not re.findall(PYTHON, with_flags(status.message))


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("averaged={'a b': 3, 'c': (-2, 1)}", "--averaged 'a b=3' --averaged c=-2:1"),
        ("averaged=(0, 12)", "--averaged 0:12"),
        ("preprocess=[jaxlim.preprocess.Cycle('day')]", "--preprocess cycle=day"),
        ("fit_error=True", "--fit-error"),
    ],
)
def test_values_become_those_of_flags(python, flags):
    assert with_flags(f"Give {python}.") == f"Give {flags}."


def test_the_users_own_names_are_left_alone():
    table = f"a,'x[time=3]'\n{ROWS}1,no reading\n{ROWS}".replace("'", "")
    reworded = with_flags(complaint(lambda: read(table, "run/time=3.csv")))
    assert "run/time=3.csv" in reworded
    assert "'x[time=3]'" in reworded
    assert "--skip 42" in reworded


@pytest.mark.parametrize("text", ["fit_lim.csv", "fit_white/a.nc", repr(Cycle(period="day"))])
def test_files_and_steps_keep_their_names(text):
    assert with_flags(f"See {text}.") == f"See {text}."
