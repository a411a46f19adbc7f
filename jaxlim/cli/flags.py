"""The flags of each command."""

import argparse
import re
from typing import Any, NoReturn

from jaxlim._version import __version__
from jaxlim.cli.values import period, seed, step, time, time_or_span, window
from jaxlim.fitting.settings import METHODS
from jaxlim.models.lim import FAMILIES

SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
READING: dict[str, dict[str, Any]] = {
    "columns": {**SEVERAL, "metavar": "NAME", "help": "columns or NetCDF variables (default all)"},
    "time": {**SEVERAL, "metavar": "NAME", "help": "the time column, its parts, months, or none"},
    "missing": {**SEVERAL, "metavar": "CODE", "help": "more marks for a missing value"},
    "keep": {**SEVERAL, "metavar": "NUMBER", "help": "values that look like codes but are data"},
    "header": {"metavar": "LINE", "help": "the line with the names, from 1, or none"},
    "skip": {**SEVERAL, "metavar": "LINE", "help": "lines to leave out"},
    "separator": {"metavar": "MARK", "help": "one character, tab or space"},
    "decimal": {"metavar": "MARK", "help": "a point or a comma"},
    "encoding": {"metavar": "NAME", "help": "such as cp1251"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "01/02 is 1 February"},
    "date_format": {"metavar": "FORMAT", "help": "such as %%d/%%m/%%y"},
    "sheet": {"metavar": "NAME", "help": "of a workbook (default: the first with a table)"},
}
SWITCH: dict[str, Any] = {"action": "store_true", "default": None}
YES_OR_NO: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
LIM: dict[str, dict[str, Any]] = {
    "noise": {"choices": ("auto", *FAMILIES), "help": "(default auto: white or colored)"},
    "shared_tau": {**YES_OR_NO, "help": "one tau for all variables (default), or one for each"},
    "averaged": {
        "type": window,
        "action": "append",
        "metavar": "[NAME=]TIME",
        "help": "each sample is a mean over this time, or from START:END; 0 for snapshots. Repeat "
        "the flag with a NAME for each variable (default: inferred)",
    },
    "harmonics": {"type": int, "metavar": "COUNT", "help": "of the cycle in A and Q (default 2)"},
    "shrink": {**YES_OR_NO, "help": "pull what the record cannot support to zero (default yes)"},
    "zeros": {
        "nargs": 2,
        "action": "append",
        "metavar": ("VARIABLE", "SOURCE"),
        "help": "SOURCE does not act on VARIABLE; repeat the flag for each such entry of A",
    },
    "quadratic": {**SWITCH, "help": "add every product of two variables to every rate"},
    "quadratic_term": {
        "nargs": 3,
        "action": "append",
        "metavar": ("TARGET", "FIRST", "SECOND"),
        "help": "add only FIRST times SECOND to the rate of TARGET; repeat the flag for each term",
    },
    "inputs": {**SEVERAL, "metavar": "FILE", "help": "tables of known inputs, matched by date"},
    "input_columns": {
        **SEVERAL,
        "metavar": "NAME",
        "help": "the columns that are inputs: of --inputs, or without it of the data's own file",
    },
}
CYCLE: dict[str, dict[str, Any]] = {
    "period": {"type": period, "help": "year, week, day or a time: fit a periodic model"},
    "phase": {
        **SEVERAL,
        "type": time,
        "metavar": "TIME",
        "help": "for undated data, the time into the cycle of the first row, or of each run's",
    },
}
LIKELIHOOD: dict[str, dict[str, Any]] = {
    "measurement_noise": {**YES_OR_NO, "help": "estimate white measurement noise too"},
}
MOMENTS: dict[str, dict[str, Any]] = {
    "repair": {**SWITCH, "help": "clip small negative eigenvalues of Q"},
}
WHITE: dict[str, dict[str, Any]] = {
    "lag": {"type": time, "help": "the lag of the propagator (default dt)"},
    "paired": {**SWITCH, "help": "least squares, as in VAR and DMD"},
    "smoothing": {
        "type": int,
        "metavar": "PARTS",
        "help": "with --period, average the moments over so many parts of the cycle (default 3)",
    },
}
COLORED: dict[str, dict[str, Any]] = {
    "window": {"type": time, "help": "the span of lags to match (default: adaptive)"},
    "tau": {"type": time, "help": "the memory of the noise, if known"},
    "taus": {**SEVERAL, "type": float, "metavar": "TAU", "help": "the grid of tau to search"},
    "stencil": {**SEVERAL, "metavar": "KIND", "help": "forward, central or polynomial"},
    "standardize": {**YES_OR_NO, "help": "weigh every variable alike in the misfit (default yes)"},
    "depth": {"type": int, "help": "on how many earlier samples the likelihood conditions"},
}
FITTING = LIM | CYCLE | LIKELIHOOD | MOMENTS | WHITE | COLORED
METHOD_NAMES = ("lim", "auto", *METHODS)
STATUSES = "Exit status: 0 on success, 1 on failure or an untrustworthy fit, 2 for wrong usage."


class UsageError(Exception):
    """The arguments are wrong, whatever the files hold."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False, epilog=STATUSES)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e30 is no flag
        self.add_argument("--version", action="version", version=f"jaxlim {__version__}")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


def flag(name: str) -> str:
    """The flag for a Python option."""
    return "--" + name.replace("_", "-")


def given(options: argparse.Namespace, names: Any) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    values = {name: getattr(options, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = _Parser(prog="jaxlim", description="Linear inverse models with white or colored noise.")
    commands = top.add_subparsers(dest="command", required=True)
    for name, add_flags, purpose in (
        ("fit", _fit_flags, "Fit a model to each table or NetCDF file."),
        ("forecast", _forecast_flags, "Forecast from a saved fit and the latest data."),
        ("validate", _validate_flags, "Run a Monte Carlo study of a saved fit or of the paper's."),
        ("check", _check_flags, "Compare the GPU's results with the CPU's, and time it."),
    ):
        command = commands.add_parser(name, help=purpose, description=purpose)
        command.add_argument("--json", action="store_true", help="print one JSON object")
        command.add_argument("--float32", action="store_true", help="compute in single precision")
        command.add_argument("--no-cache", action="store_true", help="keep no compiled programs")
        add_flags(command)
    return top


def _check_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--members", type=int, default=1024, help="of each task (default 1024)")
    command.set_defaults(no_cache=True)  # it times the compilation too


def _fit_flags(command: argparse.ArgumentParser) -> None:
    command.usage = "%(prog)s FILE [FILE ...] [options]"
    command.add_argument("files", nargs="+", metavar="FILE", help="a table or a NetCDF file")

    add = command.add_argument_group("output").add_argument
    add("--save", metavar="FIT.nc", help="save the fit")
    add("--figure", metavar="FIGURE.png", help="save a figure, in the format of its suffix")
    add("--out", metavar="FOLDER", help="save NAME.fit.nc and NAME.fit.png for each file")

    add = command.add_argument_group("data", "Times are in the unit of dt.").add_argument
    add("--dt", type=time, help="the time between samples, as 0.5 or 1/12 (default: the file's)")
    add("--start", metavar="TIME", help="the first time to use, such as 1990 or 1990-06-01")
    add("--end", metavar="TIME", help="the last time to use")
    add("--runs", action="store_true", help="fit the files jointly, as runs of one system")
    steps = (
        "cycle[=PERIOD], cycle=base:FIRST/LAST, cycle=sliding:LENGTH, trend[=DEGREE], "
        "[causal-]mean=WIDTH, [causal-]lowpass=PERIOD, zscore, eof=RANK|SHARE"
    )
    add("--preprocess", **SEVERAL, type=step, metavar="STEP", help=steps)

    command.add_argument_group("model").add_argument(
        "--method",
        choices=METHOD_NAMES,
        help="lim is the likelihood of the record as sampled, and the one to start with. white is "
        "the classical LIM, and the others fit colored noise to snapshots (default auto)",
    )
    for title, flags in (
        ("--method lim, which these imply", LIM),
        ("--method lim, which these imply, or white", CYCLE),
        ("--method lim or likelihood", LIKELIHOOD),
        ("--method white", WHITE),
        ("--method auto, derivatives, lags or likelihood", COLORED),
        ("all methods but lim", MOMENTS),
        ("reading", READING),
    ):
        _add_group(command, title, flags)


def _forecast_flags(command: argparse.ArgumentParser) -> None:
    command.usage = "%(prog)s FIT.nc FILE [options]"
    command.add_argument("fit", metavar="FIT.nc", help="a fit, as jaxlim fit --save writes it")
    command.add_argument("file", metavar="FILE", help="the data, in the form that was fitted")

    add = command.add_argument_group(
        "forecast", "Times are in the unit of the fit's dt."
    ).add_argument
    spans = "times ahead, such as 1 3 6 or 1:18 (default: the next 12 samples)"
    add("--leads", **SEVERAL, type=time_or_span, metavar="TIME", help=spans)
    add("--origin", metavar="TIME", help="the time to forecast from, or all (default: the latest)")
    add("--over", type=time, metavar="TIME", help="forecast means over this time, up to each lead")
    edges = "give the chances below, between and above these values"
    add("--thresholds", **SEVERAL, type=float, metavar="VALUE", help=edges)
    add("--fit-error", action="store_true", help="add the fit's own uncertainty to the spread")
    weights = "forecast one weighted sum; for maps, give a NetCDF file of weights"
    add("--index", **SEVERAL, metavar="NAME=WEIGHT", help=weights)
    inputs = "the fit's inputs, as far as the last lead (default: the columns of FILE)"
    add("--inputs", **SEVERAL, metavar="FILE", help=inputs)

    add = command.add_argument_group("output").add_argument
    add("--save", metavar="TABLE.csv", help="save the forecast as .csv, .tsv or .nc")
    add("--figure", metavar="FIGURE.png", help="save the plume, in the format of its suffix")
    add("--variable", metavar="NAME", help="the one that the figure shows (default: the first)")

    add = command.add_argument_group("data").add_argument
    add("--start", metavar="TIME", help="the first time to use, such as 1990 or 1990-06-01")
    add("--end", metavar="TIME", help="the last time to use")
    add("--phase", type=time, metavar="TIME", help="of undated data's first row, in the cycle")
    _add_group(command, "reading", READING)


def _add_group(command: argparse.ArgumentParser, title: str, flags: dict[str, Any]) -> None:
    group = command.add_argument_group(title)
    for name, definition in flags.items():
        group.add_argument(flag(name), **definition)


def _validate_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", nargs="?", metavar="FIT.nc", help="a saved fit (default: the paper's system)")
    add("--row", type=int, choices=(1, 2, 3, 4), help="of the paper's Table I (default 1)")
    add("--members", type=int, default=1024, help="how many series to simulate (default 1024)")
    add("--seed", type=seed, default=0, help="of the random numbers (default 0)")
    add("--method", choices=METHOD_NAMES, help="(default: the fit's own, or the paper's)")
    add("--checkpoint", metavar="FOLDER", help="keep finished chunks here, and resume from them")
    add("--show-fit", action="store_true", help="first print the saved fit, or fit one series")
