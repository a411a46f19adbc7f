"""`Fitted`: what is needed of a fit, or of a bare model, to set data beside it."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeGuard

import numpy as np

from jaxlim._jax.control import is_traced, namespace
from jaxlim.encoding.labels import Labels
from jaxlim.errors import InputError
from jaxlim.models.lim import AbstractLIM, require_single, require_valid
from jaxlim.statespace.sampling import Sampling

SINGLE_ROUNDING = 1e-5  # of the variance: about a hundred times the precision of float32


class FitLike(Protocol):
    """The parts of a `jaxlim.Fit` that are read here. A forced one has `inputs` and their mean."""

    model: AbstractLIM
    labels: Labels
    dt: Any
    mean: Any
    measurement_noise: Any
    K_obs: Any
    settings: Any
    turns: tuple[float, ...]


def is_fit(fit: Any) -> TypeGuard[FitLike]:
    """Whether this is a fit, as opposed to a bare model or anything else."""
    return isinstance(getattr(fit, "labels", None), Labels) and hasattr(fit, "K_obs")


def model_and_labels(fit: Any) -> tuple[AbstractLIM, Labels]:
    """The parts of a single `Fit`, or of a bare model."""
    model = getattr(fit, "model", fit)
    if isinstance(model, AbstractLIM):
        require_single(model)
    if is_fit(fit):
        return fit.model, with_input_names(fit.labels, fit.model)
    if isinstance(fit, AbstractLIM):
        return fit, with_input_names(Labels.plain(fit.A.shape[-1]), fit)
    raise InputError(f"Expected a Fit or a model, not a {type(fit).__name__}.")


def with_input_names(labels: Labels, model: AbstractLIM) -> Labels:
    """The labels, with the model's inputs numbered if they have no names."""
    B = model.terms.B
    if B is None or labels.input_names:
        return labels
    names = tuple(f"u{i}" for i in range(B.shape[-1]))
    return replace(labels, input_names=names, input_units=("",) * len(names))


def require_own_inputs(fit: Any, remedy: str = "Fit that record by itself.") -> None:
    """Refuse a forced fit that has not kept the inputs of its record."""
    if fit.model.terms.B is not None and fit.inputs is None:
        raise InputError(
            "This needs the inputs of the fitted record, which a member of a study does not keep. "
            + remedy
        )


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit and a bare model in one form. A bare model has zero means, and sees snapshots.

    Attributes:
        model: the LIM.
        labels: what is known of the user's data.
        dt: the time between samples. For a bare model it is None until the data tell.
        mean: of the model's variables, `(n,)` or `(phase, n)`.
        measurement_variance: `(n,)`.
        sampling: how the fitted record was sampled.
        input_mean: what is taken from the inputs before they drive the model.
        correlation: that of the fitted record, `(lag, n, n)`. It is None for a bare model.
        inputs: those of the fitted record, less their mean, or None.
    """

    model: AbstractLIM
    labels: Labels
    dt: Any
    mean: Any
    measurement_variance: Any
    sampling: Sampling
    input_mean: Any = None
    correlation: Any = None
    inputs: Any = None

    @classmethod
    def of(cls, fit: Any, dt: Any = None) -> "Fitted":
        """From a single `Fit`, or from a bare model with its `dt`."""
        model, labels = model_and_labels(fit)
        require_valid(model)
        if not is_fit(fit):
            zeros = np.zeros(model.n, model.A.dtype)
            return cls(model, labels, dt, zeros, zeros, Sampling())
        if dt is not None:
            raise InputError("dt is taken from the fit. Give it only with a bare model.")
        return cls(
            model,
            labels,
            fit.dt,
            fit.mean,
            _measurement_variance(fit),
            fit.settings.sampling,
            getattr(fit, "input_mean", None),
            fit.K_obs,
            getattr(fit, "inputs", None),
        )

    @property
    def bare(self) -> bool:
        """Whether this is a model that came with no fit."""
        return self.correlation is None

    @property
    def dtype(self) -> Any:
        """The precision of the model."""
        return self.model.A.dtype

    @property
    def step(self) -> Any:
        """`dt`. A periodic fit that has passed through `jit` still knows it, from its cycle."""
        if self.bare or not (is_traced(self.dt) and self.model.period):
            return self.dt
        season = self.labels.season
        return self.model.period / (season.length if season else self.sampling.length)


def _measurement_variance(fit: FitLike) -> Any:
    """The fit's, with a floor where the filter of running means would amplify its own rounding."""
    variance = fit.measurement_noise
    if not fit.settings.sampling.is_running or fit.model.A.dtype != np.float32:
        return variance
    xp = namespace(fit.K_obs, variance)
    return xp.maximum(variance, SINGLE_ROUNDING * xp.diagonal(fit.K_obs[0]))
