"""Fits and models as JSON."""

import math
from typing import Any

import numpy as np

from jaxlim.cli.rewording import with_flags
from jaxlim.fitting.result import Fit
from jaxlim.fitting.summary import phase_name
from jaxlim.models.lim import AbstractLIM
from jaxlim.models.parameters import ALWAYS_REPORTED


def fit_as_json(fit: Fit) -> dict[str, Any]:
    """What the summary of a single fit shows, in full."""
    modes = fit.model.modes() if np.isfinite(fit.model.A).all() else None
    return {
        "status": fit.status.name,
        "message": with_flags(fit.message),
        "method": fit.method,
        "noise": fit.noise,
        "averaged": fit.averaged,
        "log_likelihood": fit.log_likelihood,
        "choice": fit.choice and fit.choice._asdict(),
        "names": fit.names,
        "units": fit.units,
        "time_unit": fit.time_unit,
        "dt": fit.dt,
        "window": fit.window,
        "samples": fit.complete_samples,
        "values_used": _values_used(fit),
        "preprocessing": list(map(repr, fit.preprocessing.steps if fit.preprocessing else ())),
        **model_as_json(fit.model),
        **_cycle_as_json(fit),
        "inputs": fit.labels.input_names,
        "input_units": fit.labels.input_units,
        "input_mean": fit.input_mean,
        "quadratic_error": fit.quadratic_error,
        "check": None if fit.check is None else fit.check.as_json(fit.names, float(fit.dt)),
        **{key: getattr(fit, key) for key in ("mean", "measurement_noise", "residual", "repaired")},
        **{key: getattr(modes, key, None) for key in ("decay_times", "periods")},
    }


def _values_used(fit: Fit) -> Any:
    """How many values of each variable the fit rests on."""
    if fit.seen is None:
        return [fit.complete_samples] * len(fit.names)
    return np.sum(fit.seen, axis=0)


def _cycle_as_json(fit: Fit) -> dict[str, Any]:
    """The time into the cycle of the first row, and the name of each part's start."""
    if not fit.period:
        return {"phase": None, "phases": None}
    (parts,) = fit.model.phase_shape
    names = [phase_name(fit, part / parts) for part in range(parts)]
    return {"phase": round(fit.turns[0] * fit.period, 9), "phases": names}


def model_as_json(model: AbstractLIM) -> dict[str, Any]:
    """The parameters and the period, with None for those that the model lacks."""
    absent = dict.fromkeys([*ALWAYS_REPORTED, "B", "quadratic", "bounds"])
    terms = {name: value for name, value in model.terms.values().items() if name in absent}
    return absent | terms | model.values() | {"period": model.period}


def plain(value: Any) -> Any:
    """Lists for arrays, and None for the NaN and infinity that JSON lacks."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
