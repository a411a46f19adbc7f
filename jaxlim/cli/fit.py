"""`jaxlim fit`."""

import re
from argparse import Namespace
from typing import Any, NamedTuple

from jaxlim.cli.as_json import fit_as_json
from jaxlim.cli.destinations import Job, plan, write_figure
from jaxlim.cli.fitter import Fitter
from jaxlim.cli.reading import read_inputs, read_runs
from jaxlim.cli.report import Report
from jaxlim.data.series import Series
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.io.save import save
from jaxlim.plot import overview


class Run(NamedTuple):
    """One series of a fit."""

    file: str
    series: Series
    inputs: Any


def run(options: Namespace, report: Report) -> None:
    """Fit each file, or all as runs, and go on past a failure."""
    fitter = Fitter.from_flags(options)
    results = report.results["fits"] = []
    for job in plan(options):
        result: dict[str, Any] = {"files": job.files, "ok": False, "saved": None, "figure": None}
        results.append(result)
        earlier_warnings = len(report.warnings)
        earlier_errors = len(report.errors)
        _work(job, fitter, options, report, result)
        result["warnings"] = report.warnings[earlier_warnings:]
        result["errors"] = report.errors[earlier_errors:]
        result["ok"] = not result["errors"]
    if len(results) > 1:
        report.say(f"{len(results)} files, {sum(not r['ok'] for r in results)} failed")


def _work(
    job: Job, fitter: Fitter, options: Namespace, report: Report, result: dict[str, Any]
) -> None:
    runs: list[Run] = []
    for file in job.files:
        with report.watching(file):
            inputs = read_inputs(file, options, options.input_columns)
            runs += [Run(file, series, inputs) for series in read_runs(file, options)]
    if {run.file for run in runs} != set(job.files):
        return
    title = ", ".join(job.files)
    with report.watching(title if len(job.files) == 1 else f"{len(runs)} runs"):
        fit = _fit(fitter, runs, options.dt)
        result |= fit_as_json(fit)
        report.show(title, fit)
        report.judge(fit)
        if job.save is not None:
            save(fit, job.save)
            report.wrote("saved", job.save, result)
        if job.figure is not None:
            write_figure(lambda: overview(fit), job.figure)
            report.wrote("figure", job.figure, result)


def _fit(fitter: Fitter, runs: list[Run], dt: float | None) -> Fit:
    x = [run.series for run in runs]
    inputs = None if runs[0].inputs is None else [run.inputs for run in runs]
    try:
        if len(runs) == 1:
            return fitter(x[0], dt, runs[0].inputs)
        return fitter(x, dt, inputs)
    except InputError as error:
        named = re.sub(r"\b[Rr]un (\d+)(?= has)", lambda m: runs[int(m[1])].file, str(error))
        raise InputError(named) from None
