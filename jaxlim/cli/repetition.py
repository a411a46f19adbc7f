"""The experiment that `jaxlim validate` repeats for a saved fit, by its own method or another."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlim.data.cycle import Cycle, Phases
from jaxlim.fitting.options import colored_options, lim_options, require_samples, white_options
from jaxlim.fitting.result import Fit
from jaxlim.fitting.settings import Known, Settings
from jaxlim.statespace.sampling import SNAPSHOTS
from jaxlim.validation.experiment import Experiment


def repetition(fit: Fit, method: str | None, key: jax.Array) -> Experiment:
    """The experiment that gave the fit, in this run's precision, and by another method if named."""
    fit = jax.tree.map(lambda a: jnp.asarray(a, float) if _is_float(a) else a, fit)
    experiment = Experiment.repeating(fit, key)
    if method is None or method == method_of(fit.settings):
        return experiment
    settings, known = _options_for(fit, method)
    require_samples(fit.samples, len(fit.names), settings)
    return replace(
        experiment, settings=settings, known=known, turns=fit.turns if settings.period else ()
    )


def _is_float(leaf: Any) -> bool:
    return np.asarray(leaf).dtype.kind == "f"


def _options_for(fit: Fit, method: str) -> tuple[Settings, Known]:
    """Those of the fit's options that another method can take."""
    n = len(fit.names)
    own = fit.settings
    if method == "white":
        return white_options(n, 1, _cycle_of(fit), repair=own.repair)
    noisy = bool(np.any(fit.measurement_noise))
    zeros = fit.known.zeros
    if method == "lim":  # the fit is then by another method, and so of snapshots
        return lim_options(
            n, SNAPSHOTS, _cycle_of(fit), zeros=zeros, measurement_noise=noisy or None
        )
    if method_of(own) in ("white", "lim"):
        kept = {"zeros": zeros, "measurement_noise": noisy} if method == "likelihood" else {}
        return colored_options(n, 1, float, method=method, repair=own.repair, **kept)  # type: ignore[arg-type]
    stencils = colored_options(n, 1, float, method=method)[0].stencils
    settings = replace(own, method=method, stencils=stencils)
    if method == "likelihood":
        return settings, fit.known
    return replace(settings, measurement_noise=False), fit.known._replace(zeros=None)


def _cycle_of(fit: Fit) -> Phases | None:
    """Where the rows of the fitted record lay in its cycle, if it has one."""
    if not fit.period:
        return None
    cycle = fit.labels.season or Cycle.undated(fit.period, float(fit.dt))
    present = None if fit.present is None else np.asarray(fit.present)
    return Phases(cycle, np.array(fit.turns), present)


def method_of(settings: Settings) -> str:
    """What `--method` calls an estimator."""
    return "lim" if settings.noise else settings.method
