"""The parametric bootstrap: records like the fitted one are simulated, and fitted again."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool

from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim.encoding.fitted import require_own_inputs
from jaxlim.errors import FitWarning, InputError, warn
from jaxlim.fitting.result import Fit
from jaxlim.fitting.settings import Settings
from jaxlim.fitting.status import USABLE, Status, among
from jaxlim.models.lim import AbstractLIM, require_valid
from jaxlim.simulation.members import Shortcut, map_members
from jaxlim.validation.experiment import Experiment


class Replicates(eqx.Module):
    """A fitted model, and the fits of records that were simulated like its own.

    Attributes:
        model: the fit's model.
        refits: the model that was fitted to each record, with no shrinkage.
        ok: which of those can be used.
        unshrunk: for a shrunk fit, its model without the prior. Else None.
        width_only: whether a shrunk fit lacks that model, so that the refits tell no bias.
    """

    model: AbstractLIM
    refits: AbstractLIM
    ok: Bool[Array, " members"]
    unshrunk: AbstractLIM | None = None
    width_only: bool = eqx.field(static=True, default=False)

    @property
    def centre(self) -> AbstractLIM:
        """The model about which the refits scatter, and on which the intervals rest."""
        return self.model if self.unshrunk is None else self.unshrunk


def replicate(fit: Fit, key: Array, members: int, **running: Any) -> Replicates:
    """Simulate and fit so many records. `running` goes to `map_members`.

    A shrunk estimate is biased by an amount that depends on the unknown truth, and most for the
    largest links. No simulation from it can show that, so the prior is left out on both sides.
    """
    require_own_inputs(fit)
    unshrunk = _unshrunk(fit)
    source = fit if unshrunk is None else replace(fit, model=_to_simulate(unshrunk, fit.model))
    experiment = replace(Experiment.repeating(source, key), settings=_settled(fit)).padded()
    shortcut = None
    if fit.is_single and fit.status == Status.OK:
        quick = experiment.without_fallbacks()
        shortcut = None if quick is None else Shortcut(quick, _is_ok)
    refits, status = map_members(
        _refit,
        experiment,
        members,
        member_bytes=experiment.member_bytes,
        shortcut=shortcut,
        **running,
    )
    if unshrunk is not None:
        refits = _moved(refits, source.model, unshrunk)
    ok = as_array(among(status, USABLE))
    return Replicates(fit.model, refits, ok, unshrunk, fit.settings.shrink and unshrunk is None)


def _unshrunk(fit: Fit) -> AbstractLIM | None:
    """The model of a shrunk fit without its prior, or None with a warning if that is unknown."""
    if not fit.settings.shrink:
        return None
    doubt = (
        "so the intervals lie about the shrunk estimate. They are too near zero for strong links, "
        "and too low for growth."
    )
    if fit.unshrunk is None:
        warn(
            f"This fit was saved without its unshrunk estimate, {doubt} Fit the data again.",
            FitWarning,
        )
        return None
    if not is_traced(fit.unshrunk):
        try:
            require_valid(fit.unshrunk)
        except InputError:
            warn(
                f"Without shrinkage the record is too short to fit this model, {doubt} Use fewer "
                "variables or harmonics.",
                FitWarning,
            )
            return None
    return fit.unshrunk


def _to_simulate(unshrunk: AbstractLIM, shrunk: AbstractLIM) -> AbstractLIM:
    """The unshrunk model, but with the shrunk quadratic terms.

    Without a prior most of those are noise, and together they drive paths far from the record.
    """
    return unshrunk.replace(terms=unshrunk.terms._replace(quadratic=shrunk.terms.quadratic))


def _moved(refits: AbstractLIM, simulated: AbstractLIM, centre: AbstractLIM) -> AbstractLIM:
    """The refits, with the errors of their quadratic terms laid about those of `centre`."""
    if refits.terms.quadratic is None:
        return refits
    xp = namespace(refits, simulated, centre)
    shift = xp.asarray(centre.quadratic) - xp.asarray(simulated.quadratic)
    quadratic = as_array(xp.asarray(refits.quadratic) + shift[None])
    return refits.replace(terms=refits.terms._replace(quadratic=quadratic))


def _settled(fit: Fit) -> Settings:
    """The settings of the refits: what the fit chose is not chosen again, and nothing is shrunk."""
    settings = fit.settings
    if fit.is_single and fit.method == "likelihood":
        settings = replace(settings, method="likelihood")
    if not settings.noise:
        return settings
    noisy = settings.measurement_noise
    if fit.is_single:
        noisy = bool(np.asarray(fit.measurement_noise).any())
    return replace(settings, noise=fit.model.family, measurement_noise=noisy, shrink=False)


def _refit(experiment: Experiment, index: Array) -> tuple[AbstractLIM, Array]:
    fit = experiment.fit(index)
    return fit.model, fit.status_code


def _is_ok(found: tuple[AbstractLIM, Any]) -> np.ndarray:
    return found[1] == Status.OK
