"""What an estimator is asked, and what it answers."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlim._jax.control import is_traced, namespace
from jaxlim.fitting.status import code
from jaxlim.linalg.dense import Matrix, Scalar, safe_sqrt
from jaxlim.models.lim import AbstractLIM
from jaxlim.statespace.sampling import SNAPSHOTS, Sampling
from jaxlim.statespace.steps import SampledSystem
from jaxlim.statistics.record import Summary
from jaxlim.statistics.stencils import Stencil

METHODS = ("white", "derivatives", "lags", "likelihood")
FEWEST_SAMPLES = 4  # for each variable: with no more, measurement noise is never chosen
AMPLE_SAMPLES = 12  # for each variable: from so many on, Schwarz's criterion is safe as it is
COLOR_LEVEL = 0.01  # the chance that `fit_lim` calls white noise colored


@dataclass(frozen=True, repr=False)
class Settings:
    """The options that shape the compiled program."""

    method: str  # the estimator: one of METHODS, or "auto". The classical one is called "white".
    window: int  # in samples; for the classical estimator, the lag
    stencils: tuple[Stencil, ...] = ()
    standardize: bool = True
    repair: bool = False
    paired: bool = False
    depth: int = 8  # on how many earlier rows the Gram likelihood conditions each one
    measurement_noise: bool | None = False  # None leaves it to the data
    adaptive: bool = False  # whether the window is cut short where the correlation fades
    _: KW_ONLY
    noise: str = ""  # for `fit_lim`, a family or "auto". The paper's methods imply their own.
    shared_tau: bool = True
    shrink: bool = False
    sampling: Sampling = SNAPSHOTS
    period: float | None = None  # in the unit of dt
    harmonics: int = 0
    smoothing: int = 1  # parts of the cycle, for the classical estimator
    mean_points: int = 0  # at how many phases the mean cycle is kept
    quadratic: Any = None  # True for all the terms, or each as (target, first, second)

    def __repr__(self) -> str:
        # Checkpoints know a study by this text, so a keyword stays out of it until it is used.
        shown = (f for f in fields(self) if not f.kw_only or getattr(self, f.name) != f.default)
        return f"Settings({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in shown)})"

    @property
    def of_fit_lim(self) -> bool:
        """Whether these are the settings of `fit_lim`, and not of one of the paper's fits."""
        return bool(self.noise)

    @property
    def compares_noise(self) -> bool:
        """Whether the noise is weighed against white noise, in the family that holds both."""
        return self.noise in ("auto", "colored")

    @property
    def lags(self) -> int:
        """The last lag of `K` that is needed."""
        return max([self.window, *(stencil.points - 1 for stencil in self.stencils)])

    @property
    def rules(self) -> tuple[Stencil | None, ...]:
        """The moment estimators that compete: stencils, and None for `"lags"`."""
        return self.stencils if self.method == "derivatives" else (*self.stencils, None)


class Known(NamedTuple):
    """What the user has fixed."""

    tau: Scalar | None = None
    A: Matrix | None = None
    zeros: Bool[Array, "n n"] | None = None
    taus: Float[Array, " grid"] | None = None

    def fixed(self) -> dict[str, Array]:
        """The parameters that are given, by name."""
        given = {"tau": self.tau, "A": self.A}
        return {name: value for name, value in given.items() if value is not None}

    def standardised(self, scale: Array, dt: Scalar) -> "Known":
        """The same, for standardised variables and time in samples."""
        return Known(
            None if self.tau is None else self.tau / dt,
            None if self.A is None else self.A * (scale[None, :] / scale[:, None]) * dt,
            self.zeros,
            None if self.taus is None else self.taus / dt,
        )


class Profile(NamedTuple):
    """The search over tau. The misfit is infinite where the equations have no solution."""

    tau: Float[Array, " grid"]
    misfit: Float[Array, " grid"]
    valid: Bool[Array, " grid"]


class Choice(NamedTuple):
    """The evidence on which `fit_lim` chose. NaN marks a question that it was not asked.

    Under shrinkage, each likelihood in a ratio is multiplied by the prior, which both share.

    Attributes:
        color_statistic: twice the log of the ratio of the colored likelihood to the white one.
        color_p_value: the chance of so large a ratio under white noise.
        noise_statistic: twice the log of the ratio with measurement noise to that without. It is
            allowed for if this exceeds `n log(samples)`, or on a short record more than that.
        kept: `(1 + harmonics, 2)`: the share of each harmonic of `A`, off the diagonal and on it,
            that the prior left to the data. None without shrinkage.
        kept_inputs: `(m,)`: likewise the share of each input's column of `B`. None without inputs.
    """

    color_statistic: Scalar
    color_p_value: Scalar
    noise_statistic: Scalar
    kept: Float[Array, "harmonic 2"] | None = None
    kept_inputs: Float[Array, " m"] | None = None

    @property
    def white(self) -> Any:
        """Whether the noise was compared with white noise, and could not be told from it."""
        return (
            self.color_p_value if is_traced(self) else np.asarray(self.color_p_value)
        ) >= COLOR_LEVEL


def noise_threshold(n: int, count: Any) -> Any:
    """What `Choice.noise_statistic` must exceed, for `n` variables and so many samples.

    It is Schwarz's criterion, raised where the samples are few beside the parameters. There a model
    of undamped modes under measurement noise can follow any record, and forecasts none.
    """
    xp = namespace(count)
    shortage = xp.maximum(AMPLE_SAMPLES * n / count, 1)
    return xp.where(count > FEWEST_SAMPLES * n, n * xp.log(count) * shortage**1.5, np.inf)


class Estimate(NamedTuple):
    """An answer for standardised variables, with time in samples."""

    model: AbstractLIM
    measurement_variance: Float[Array, " n"]
    misfit: Scalar
    status: Array
    method: Array  # an index into METHODS
    rule: Array  # an index into Settings.rules
    profile: Profile | None = None
    log_likelihood: Scalar | None = None
    choice: Choice | None = None
    level: Float[Array, " n"] | None = None  # of the model's mean above that of the record
    unshrunk: AbstractLIM | None = None
    sampled: SampledSystem | None = None  # the model at the rows, for the check of the fit


def window_used(K: Array, settings: Settings) -> Array:
    """The last lag in the misfit, in samples.

    An adaptive window ends where the mean autocorrelation falls below a half: later lags hold
    mostly sampling error, and on coarsely sampled data they double the error of the fit.
    """
    if not settings.adaptive:
        return code(settings.window)
    variance = jnp.diagonal(K[: settings.window + 1], axis1=1, axis2=2)
    strong = (variance[1:] / variance[:1]).mean(1) >= 0.5
    return code(jnp.maximum(jnp.cumprod(strong).sum(), 3))


def misfit_weights(
    summary: Summary, settings: Settings, whole: Any = False
) -> Float[Array, "window+1 n n"]:
    """The weight of each entry of the standardised `K` in the misfit.

    If `whole`, an adaptive window is not cut short.
    """
    used = whole | (code(np.arange(settings.window + 1)) <= window_used(summary.K, settings))
    scale = jnp.ones_like(summary.scale) if settings.standardize else summary.scale
    return jnp.where(used[:, None, None], jnp.outer(scale, scale)[None], 0)


def misfit(K_model: Array, K: Array, weights: Array) -> Scalar:
    """The Frobenius norm of the weighted difference, over all lags of `K_model`."""
    largest = weights.max()  # taken out, so that squares cannot overflow
    difference = (K_model - K[: len(K_model)]) * jnp.broadcast_to(weights / largest, K_model.shape)
    return largest * safe_sqrt(jnp.square(difference).sum())
