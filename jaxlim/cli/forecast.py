"""`jaxlim forecast`: from a saved fit and a file to a table, a NetCDF file or a figure."""

from argparse import Namespace
from typing import Any

import numpy as np

from jaxlim.cli.destinations import forecast_paths, write_figure
from jaxlim.cli.flags import UsageError, given
from jaxlim.cli.forecast_table import Outlook
from jaxlim.cli.history import History
from jaxlim.cli.reading import between, known_at, load_single, read_data, read_inputs
from jaxlim.cli.report import Report
from jaxlim.cli.values import Span
from jaxlim.data.ensembles import member_dims
from jaxlim.errors import FileError, InputError
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.forecast import forecast
from jaxlim.io.read import read
from jaxlim.limits import check_lags

DEFAULT_LEADS = 12  # samples


def run(options: Namespace, report: Report) -> None:
    """Forecast from the latest row, from an earlier one, or from all."""
    _refuse_contradictions(options)
    table_path, figure_path = forecast_paths(options)
    report.results |= {"fit": options.fit, "file": options.file, "saved": None, "figure": None}
    fit = load_single(options.fit)
    report.judge(fit)
    if not fit.ok:
        return

    record = between(_read_for(fit, options), options.start, options.end)
    if member_dims(record):
        raise InputError(f"{options.file} holds an ensemble. Save one member in a file of its own.")
    leads = _leads(options.leads, float(fit.dt))
    arguments = given(options, ("over", "phase")) | {
        "fit_error": options.fit_error,
        "index": _index(options.index),
        "inputs": read_inputs(options.file, options, fit.labels.input_names),
    }
    every = options.origin == "all"
    history = History(fit, record, arguments)
    if not every:
        history = History(fit, known_at(record, options.origin), arguments).shortened(len(leads))
    found = forecast(history.fit, history.past, leads, **history.arguments)
    outlook = Outlook.of(found, fit, options.thresholds, options.over, every)

    report.results |= outlook.as_json() | {"fit_error": options.fit_error}
    if table_path is None or not (every or outlook.gridded):
        report.say(outlook.as_text())
    if table_path is not None:
        outlook.write(table_path)
        report.wrote("saved", table_path, report.results)
    if figure_path is not None:
        arguments |= {"origin": outlook.origin, "variable": options.variable or 0}
        write_figure(lambda: _draw(fit, record, leads, options, arguments), figure_path)
        report.wrote("figure", figure_path, report.results)
    if outlook.is_empty:
        report.error("There is no forecast at any lead.")


def _refuse_contradictions(options: Namespace) -> None:
    if options.figure and options.origin == "all":
        raise UsageError("--figure shows one forecast, so it does not go with --origin all.")
    if options.variable and (options.index or not options.figure):
        raise UsageError("--variable chooses what --figure shows, if that is no --index.")
    if options.thresholds and np.any(np.diff(options.thresholds) <= 0):
        raise UsageError("--thresholds must rise, as in -0.5 0.5.")


def _read_for(fit: Fit, options: Namespace) -> Any:
    """The columns that the flags name; or those of the fit, if the file has them; or all."""
    if options.columns is None and fit.labels.labelled:
        try:
            return read_data(options.file, options, list(fit.labels.layout().columns_by_variable()))
        except FileError:
            pass  # the forecast will say which column is lacking
    return read_data(options.file, options)


def _leads(asked: list[float | Span] | None, dt: float) -> np.ndarray:
    """The leads in order. A span stands for each sample from its start to its end."""
    leads: list[float] = []
    for each in asked or [Span(dt, DEFAULT_LEADS * dt)]:
        if isinstance(each, Span):
            count = int((each.end - each.start) / dt + 1e-6) + 1
            check_lags(count)
            leads += list(each.start + dt * np.arange(count))
        else:
            leads.append(each)
    return np.unique(np.round(leads, 12))


def _index(terms: list[str] | None) -> Any:
    """Weights by name, from `NAME=WEIGHT` pairs or from the fields of a NetCDF file."""
    if terms is None:
        return None
    if len(terms) == 1 and terms[0].lower().endswith((".nc", ".nc4")):
        fields = read(terms[0])
        if not hasattr(fields, "data_vars"):
            raise FileError(f"{terms[0]} is no NetCDF file, as the weights of --index must be.")
        return next(iter(fields.values())) if len(fields) == 1 else dict(fields.items())
    weights = {}
    for term in terms:
        name, _, weight = term.rpartition("=")
        try:
            weights[name] = float(weight)
        except ValueError:
            name = ""
        if not name:
            raise UsageError(f"--index takes NAME=WEIGHT, or one NetCDF file, but not {term!r}.")
    if len(weights) < len(terms):
        raise UsageError("--index names a variable twice.")
    return weights


def _draw(fit: Fit, record: Any, leads: Any, options: Namespace, arguments: dict[str, Any]) -> Any:
    """The plume; and under it, if there are thresholds, the chances of their categories."""
    from jaxlim import plot

    if options.index is None and options.variable is None and fit.labels.layout().gridded:
        raise InputError("The figure shows one series, and these are maps. Give --index.")
    if options.thresholds:
        return plot.outlook(fit, record, leads, thresholds=options.thresholds, **arguments)
    return plot.plume(fit, record, leads, **arguments).figure
