"""`jaxlim validate`."""

import sys
from argparse import Namespace
from collections import Counter
from typing import Any

import jax
import numpy as np

from jaxlim import limits, paper
from jaxlim._tables import format_table
from jaxlim.cli.as_json import fit_as_json, model_as_json
from jaxlim.cli.fitter import Fitter
from jaxlim.cli.flags import UsageError
from jaxlim.cli.reading import load_single
from jaxlim.cli.repetition import method_of, repetition
from jaxlim.cli.report import Report
from jaxlim.data.layout import listed
from jaxlim.fitting.result import Fit
from jaxlim.fitting.settings import Settings
from jaxlim.fitting.status import Status
from jaxlim.fitting.summary import count_statuses
from jaxlim.models.lim import AbstractLIM, require_valid
from jaxlim.simulation.simulate import simulate
from jaxlim.validation.monte_carlo import Study, monte_carlo, run_study

ERRORS = {
    "A_error": "e_A (%)",
    "Q_error": "e_Q (%)",
    "tau_error": "e_tau (%)",
    "E0": "E0",
    "E1": "E1",
}
Errors = dict[str, tuple[float, float]]  # means and standard deviations; relative ones as fractions


def run(options: Namespace, report: Report) -> None:
    """Study a saved fit, or else the paper's system."""
    if options.members < 1:
        raise UsageError(f"--members must be at least 1, not {options.members}.")
    if options.file is not None and options.row is not None:
        raise UsageError("--row chooses among the paper's studies, so it takes no saved fit.")
    limits.check_members(options.members)
    report.results |= {"file": options.file, "members": options.members, "seed": options.seed}
    with report.watching(options.file or ""):
        (_of_paper if options.file is None else _of_fit)(options, report)


def _of_paper(options: Namespace, report: Report) -> None:
    number = options.row or 1
    row = paper.TABLE_I[number - 1]
    key = jax.random.key(options.seed)
    model = paper.linear_problem(row.tau)
    fitting = paper.TABLE_I_OPTIONS | ({"method": options.method} if options.method else {})
    sampling = {name: fitting.pop(name) for name in ("dt", "scheme", "step")}
    sampling["duration"] = row.duration
    method = fitting.pop("method")
    fitter = Fitter.named(method, **({} if method in ("white", "lim") else fitting))

    if options.show_fit:
        fit = fitter(simulate(model, key, **sampling), sampling["dt"])
        _show_fit("One simulated series of the paper's system", fit, report)
        report.say(_beside_truth(fit, model))
    report.say(
        f"Row {number} of the paper's Table I: duration = {row.duration:g}, tau = {row.tau:g}, "
        f"dt = {sampling['dt']:g}, method = {method}"
    )
    study = monte_carlo(
        model, key, **_running(options), **sampling, fit=fitter.function, **fitter.options
    )
    published = {name: tuple(np.divide(getattr(row, name), _scale(name))) for name in ERRORS}
    report.results |= {"row": number, "method": method, **sampling, "paper": _as_json(published)}
    _show_study(study, report, published)
    report.say("E0 is not comparable: the norm that roughly gives the paper's E1 misses its E0.")


def _of_fit(options: Namespace, report: Report) -> None:
    fit = load_single(options.file)
    if options.show_fit:
        _show_fit(options.file, fit, report)
    report.judge(fit)
    require_valid(fit.model)

    experiment = repetition(fit, options.method, jax.random.key(options.seed))
    facts = ", ".join(_facts(fit, experiment.settings))
    report.say(f"Series simulated from {options.file}: {facts}")

    limits.check_bytes(2 * options.members * fit.K_obs.nbytes, "The fits", "Use fewer members.")
    study = run_study(experiment, **_running(options))
    report.results |= {
        "method": method_of(experiment.settings),
        "dt": float(fit.dt),
        "duration": float(fit.dt) * (fit.samples - 1),
        "gaps": fit.samples - fit.complete_samples,
        "averaged": fit.averaged,
    }
    _show_study(study, report, {})


def _facts(fit: Fit, refit: Settings) -> list[str]:
    """What the simulated series are like, and which of that the method passes over."""
    gaps = fit.samples - fit.complete_samples
    facts = [f"{fit.samples} samples ({gaps} of them gaps)" if gaps else f"{fit.samples} samples"]
    if fit.seen is not None:
        facts = [f"{fit.samples} samples ({np.sum(~np.asarray(fit.seen))} values missing)"]
    facts += [f"dt = {_time(fit.dt, fit)}", f"method = {method_of(refit)}"]
    if np.any(fit.measurement_noise):
        facts.append("with measurement noise")

    by_lim = bool(refit.noise)
    if isinstance(fit.averaged, dict):
        facts.append(_noted("a window for each variable", by_lim, "fitted as snapshots"))
    elif fit.averaged:
        facts.append(
            _noted(f"means over {_time(fit.averaged, fit)}", by_lim, "fitted as snapshots")
        )
    if fit.period:
        period = f"period = {_time(fit.period, fit)}"
        facts.append(_noted(period, bool(refit.period), "fitted as stationary"))
    if fit.labels.input_names:
        inputs = f"the inputs {listed(fit.labels.input_names)}"
        facts.append(_noted(inputs, by_lim, "fitted without them"))
    if fit.model.terms.quadratic is not None:
        facts.append(_noted("quadratic terms", by_lim, "fitted as linear"))
    return facts


def _time(time: Any, fit: Fit) -> str:
    return f"{float(time):g} {fit.time_unit}".strip()


def _noted(fact: str, modelled: bool, otherwise: str) -> str:
    return fact if modelled else f"{fact} ({otherwise})"


def _running(options: Namespace) -> dict[str, Any]:
    progress = None if sys.stderr.isatty() else False  # a bar would litter a log
    return {"members": options.members, "checkpoint": options.checkpoint, "progress": progress}


def _show_fit(title: str, fit: Fit, report: Report) -> None:
    report.show(title, fit)
    report.results["fit"] = fit_as_json(fit)


def _beside_truth(fit: Fit, truth: AbstractLIM) -> str:
    """The parameters that both models have, each with the true value to its right."""
    n = len(fit.names)
    true = truth.values()
    table = [["", "fitted", *[""] * n, "true", *[""] * (n - 1)]]
    for name, found in fit.model.values().items():
        if name in true:
            pairs = zip(np.atleast_2d(found), np.atleast_2d(true[name]), strict=True)
            for i, pair in enumerate(pairs):
                left, right = ([f"{v:.3f}" for v in row] + [""] * (n - len(row)) for row in pair)
                table.append([name if i == 0 else "", *left, "|", *right])
    return format_table(table)


def _show_study(study: Study, report: Report, published: Errors) -> None:
    members = len(study.ok)
    failed = int(study.failed)
    found = study.summary()
    codes, counts = np.unique(np.asarray(study.status), return_counts=True)
    noises = Counter(np.asarray(study.fits.noise)[np.asarray(study.ok)].tolist())
    report.results |= {
        "truth": model_as_json(study.truth),
        "failed": failed,
        "statuses": {Status(code).name: count for code, count in zip(codes, counts, strict=True)},
        "noises": dict(noises),
        "study": _as_json(found),
    }
    columns = {"jaxlim": found} | ({"paper": published} if published else {})
    table = [["mean (std)", *columns]]
    table += [
        [
            ERRORS.get(name, f"e_{name.removesuffix('_error')} (%)"),
            *(_cell(name, *c[name]) for c in columns.values()),
        ]
        for name in found
    ]
    report.say(f"{members} members, {failed} failed ({count_statuses(study.status)})")
    if study.fits.settings.noise == "auto" and noises:
        report.say("Noise chosen: " + ", ".join(f"{k} {name}" for name, k in noises.most_common()))
    if found:
        report.say(format_table(table))
    if failed:
        tell = report.error if 2 * failed > members else report.warning
        tell(f"{failed} of {members} members failed, and are left out of the means.")


def _scale(name: str) -> int:
    return 100 if name.endswith("_error") else 1


def _cell(name: str, mean: float, std: float) -> str:
    return f"{100 * mean:.1f} ({100 * std:.1f})" if _scale(name) > 1 else f"{mean:.4g} ({std:.3g})"


def _as_json(errors: Errors) -> dict[str, Any]:
    return {name: {"mean": mean, "std": std} for name, (mean, std) in errors.items()}
