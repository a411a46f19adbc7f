"""`Fit`: the result of a fit."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim._jax.compile import program
from jaxlim._jax.control import as_array, is_traced
from jaxlim.encoding.labels import Labels
from jaxlim.fitting.misses import FitCheck
from jaxlim.fitting.settings import METHODS, Choice, Known, Profile, Settings, window_used
from jaxlim.fitting.status import USABLE, Status, among
from jaxlim.fitting.summary import as_html, as_text
from jaxlim.linalg.dense import Scalar
from jaxlim.models.lim import AbstractLIM
from jaxlim.statistics.stencils import Stencil

if TYPE_CHECKING:  # a fit carries these for the layers above, and never calls them
    from jaxlim.preprocess import Pipeline

# The usual advice names fits that take means for snapshots, and options that fit_lim lacks.
_OF_FIT_LIM = {
    Status.TAU_UNRESOLVED: (
        "tau is not resolved: at this sampling the noise cannot be told from white. The model is "
        "usable, but its tau means nothing, and noise='white' is simpler."
    ),
    Status.NYQUIST: (
        "Successive samples are negatively correlated: a Nyquist mode, which changes sign at every "
        "step and has no real A. Use finer sampling, or drop the variables that carry it."
    ),
}


class Fit(eqx.Module):
    """A fitted model, with its quality and all that is needed to use or repeat it.

    Under `vmap` every array gains a leading axis of members.

    Attributes:
        model: the LIM, in the units of the data and of `dt`. If the samples are means, it is the
            system before averaging.
        mean: the mean that was removed, `(n,)`. For a periodic fit it is `(phase, n)`: the mean of
            the rows that start at equal steps round the cycle.
        dt: the sampling interval.
        residual: the misfit `|K - K_obs|` over the window (up to the lag, for `fit_white`).
        K_obs: the observed correlation at lags `0, dt, ...`, shape `(lag, n, n)`. For a periodic
            fit it is that of the anomalies, over all phases.
        profile: the grid of tau, with the misfit and validity at each point. For the likelihood
            it is that of the moment fit which gave the start. None unless by `fit_colored`.
        measurement_noise: the variance of white measurement noise, `(n,)`. It is zero unless it was
            asked for, or `fit_lim` found some, or allowed for the rounding of running means.
        repaired: whether negative eigenvalues of `Q` were clipped.
        present: which rows were complete, or None if all were.
        samples: the number of rows, with gaps and the spaces between runs.
        log_likelihood: the log density of the record, each sample given its last few. It leaves
            out any prior. None unless by `fit_lim`.
        choice: the evidence on which `fit_lim` chose, or None.
        turns: for a periodic fit, the share of the cycle at which each row starts.
        seen: which cells held a value, `(samples, n)`. It is None where `present` tells that.
        inputs: for a fit with inputs, those of each row less `input_mean`, `(samples, m)`.
        input_mean: what is taken from the inputs before they drive the model: their mean `(m,)`,
            or for a periodic fit their mean cycle. `mean` is the state that it would maintain.
        unshrunk: for a shrunk fit, the model that the same record gives without the prior.
            Intervals rest on it.
        quadratic_error: the standard error of each quadratic term, under its prior.
        check: the model's autocorrelation beside the record's, from a plain call of `fit_lim`.

    Examples:
        >>> x = jl.simulate(jl.WhiteLIM([[-0.5]], [[1.0]]), jax.random.key(0), dt=1, duration=999)
        >>> fit = jl.fit_white(x, dt=1)
        >>> fit.noise, fit.status.name, fit.model.A.shape
        ('white', 'OK', (1, 1))
    """

    model: AbstractLIM
    mean: Float[Array, " n"]
    dt: Any
    residual: Scalar
    K_obs: Float[Array, "lag n n"]
    profile: Profile | None
    measurement_noise: Float[Array, " n"]
    repaired: Bool[Array, ""]
    status_code: Array
    method_code: Array
    rule_code: Array
    known: Known
    present: Bool[Array, " time"] | None
    samples: int = eqx.field(static=True)
    settings: Settings = eqx.field(static=True)
    labels: Labels = eqx.field(static=True)
    log_likelihood: Scalar | None = None
    choice: Choice | None = None
    turns: tuple[float, ...] = eqx.field(static=True, default=())
    seen: Bool[Array, "time n"] | None = None
    inputs: Float[Array, "time m"] | None = None
    input_mean: Float[Array, " m"] | None = None
    unshrunk: AbstractLIM | None = None
    quadratic_error: Float[Array, "n n n"] | None = None
    check: FitCheck | None = None

    @property
    def ok(self) -> Bool[Array, ""]:
        """Whether the model can be trusted: stable, with positive `Q`, and converged."""
        return as_array(among(self.status_code, USABLE))

    @property
    def status(self) -> Any:
        """A `Status`. For a batch, or under tracing, an array that compares equal to one."""
        return Status(int(self.status_code)) if self.is_single else self.status_code

    @property
    def message(self) -> str:
        """The status of a single fit, in words."""
        status = Status(int(self.status_code))
        return (
            _OF_FIT_LIM.get(status, status.message) if self.settings.of_fit_lim else status.message
        )

    @property
    def method(self) -> Any:
        """The method that gave the model (never `"auto"`). For a batch, an array of strings."""
        names = np.array(METHODS)[np.asarray(self.method_code)]
        return str(names) if self.is_single else names

    @property
    def noise(self) -> Any:
        """The family of the noise, such as `"white"`. For a batch, an array of strings.

        Under `jit` or `vmap`, `noise="auto"` cannot change the model's class. Where it finds white
        noise, the model is a `ColoredLIM` with a vanishing `tau`, and this says `"white"`.
        """
        white = np.zeros(np.shape(self.status_code), bool)
        if self.choice is not None and self.settings.noise == "auto":
            white = self.choice.white
        names = np.where(white, "white", self.model.family)
        return names if names.ndim else str(names)

    @property
    def averaged(self) -> Any:
        """The time of which the model takes each sample for a mean; 0 for snapshots.

        If the variables differ, it is a dict of a length, or of a start and an end, for each.
        """
        sampling = self.settings.sampling
        if not sampling.windows:
            return sampling.averaged * self.dt
        widened = sampling.whole_windows()
        return {name: w.as_given(self.dt) for name, w in zip(self.names, widened, strict=True)}

    @property
    def period(self) -> float | None:
        """The length of the cycle in the unit of `dt`, or None for a stationary fit."""
        return self.model.period

    @property
    def stencil(self) -> Stencil | None:
        """The stencil that won, for a single fit by `"derivatives"`."""
        used = self.method == "derivatives" and self.known.A is None
        return self.settings.rules[int(self.rule_code)] if used else None

    @property
    def window(self) -> Any:
        """The span of lags in `residual`, in the unit of `dt`. For `fit_white` it is the lag."""
        return _window(
            self.K_obs, self.dt, Settings("", self.settings.window, adaptive=self.settings.adaptive)
        )

    @property
    def complete_samples(self) -> int:
        """The number of rows that are no gaps, for a single fit."""
        return self.samples if self.present is None else int(np.sum(self.present))

    @property
    def used_samples(self) -> int:
        """The number of rows of which any value was used, for a single fit."""
        return self.complete_samples if self.seen is None else int(np.any(self.seen, 1).sum())

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the model's variables."""
        return self.labels.names

    @property
    def units(self) -> tuple[str, ...]:
        """The units of the model's variables; empty where unknown."""
        return self.labels.units

    @property
    def time_unit(self) -> str:
        """The unit of `dt`, `tau` and `1/A`; empty if unknown."""
        return self.labels.time_unit

    @property
    def preprocessing(self) -> "Pipeline | None":
        """The fitted `jaxlim.preprocess.Pipeline`, or None."""
        return self.labels.preprocessing

    @property
    def is_single(self) -> bool:
        """Whether this is one fit, and its values can be read."""
        return np.ndim(self.status_code) == 0 and not is_traced(self)

    def __repr__(self) -> str:
        return eqx.tree_pformat(self) if is_traced(self) else as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


@program(static="settings")
def _window(K: Array, dt: Any, settings: Settings) -> Array:
    last = jnp.vectorize(lambda K: window_used(K, settings), signature="(l,n,n)->()")
    return last(K).astype(K.dtype) * dt
