"""Users' options for a fit, checked and turned into `Settings` and `Known`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlim import _arguments, limits
from jaxlim._jax.control import is_traced
from jaxlim.data.cycle import Phases
from jaxlim.encoding.labels import Labels
from jaxlim.errors import InputError
from jaxlim.fitting.cycle import likelihood_grid, model_parts, periodic_settings
from jaxlim.fitting.settings import Known, Settings
from jaxlim.fitting.term_names import select_terms
from jaxlim.linalg.dense import as_float
from jaxlim.models.checks import require_stable
from jaxlim.models.lim import FAMILIES, AbstractLIM
from jaxlim.statespace.sampling import Sampling
from jaxlim.statistics.stencils import Stencil

DEFAULT_WINDOW = 10  # samples, at most
AUTO_STENCILS = (Stencil("forward", 2), Stencil("forward", 3), Stencil("central", 2))
DEFAULT_HARMONICS = 2
DEFAULT_SMOOTHING = 3  # parts of the cycle
MOST_CLASSICAL_PARTS = 366
# How many predecessors `fit_lim` conditions a sample on. Means and memory leave the errors a
# moving average with a root of at most 0.43, so after four the information lost is 0.1%.
# Measurement noise reaches further back, and a stationary fit can afford more. While the data
# decide on measurement noise, all kinds of noise share the shorter depth, and so one likelihood.
DEPTHS = {"periodic": 4, "stationary": 6, "periodic, noisy": 8, "stationary, noisy": 16}
Stencils = str | Stencil | Sequence[str | Stencil] | None


def white_options(
    n: int,
    dt: Any,
    cycle: Phases | None = None,
    *,
    lag: Any = None,
    paired: bool = False,
    repair: bool = False,
    smoothing: int | None = None,
) -> tuple[Settings, Known]:
    """The options of `fit_white`."""
    lags = 1 if lag is None else _arguments.multiple(lag, dt, "lag")
    settings = Settings("white", lags, paired=bool(paired), repair=bool(repair))
    if cycle is None:
        if smoothing is not None:
            raise InputError("smoothing= is a running mean over the cycle, so it needs period=.")
        return _sized(settings, n), Known()
    if lags > 1:
        raise InputError("With period=, each part of the cycle is one step, so lag must be dt.")
    parts = round(cycle.length)
    if parts > MOST_CLASSICAL_PARTS:
        raise InputError(
            f"The classical fit would have {parts} operators, one for each sample of the cycle. "
            "Use fit_lim, which fits a smooth cycle, or take means over longer steps."
        )
    if smoothing is None:
        smoothing = DEFAULT_SMOOTHING if parts > DEFAULT_SMOOTHING else 1
    if _arguments.whole(smoothing, "smoothing") % 2 == 0 or smoothing > parts:
        raise InputError(
            f"smoothing must be an odd number of parts of the cycle, so that it is centred, and "
            f"at most the {parts} that there are. It is {smoothing}; 1 is no smoothing."
        )
    pairs = smoothing * cycle.fewest(parts)
    if pairs <= n + 1:
        raise InputError(
            f"Too few cycles: an operator for {n} variables would rest on only {pairs} pairs of "
            "samples. Raise smoothing=, use fewer variables, or use fit_lim, which shares the "
            "whole record among the parts."
        )
    settings = replace(settings, depth=1, smoothing=int(smoothing))
    return _sized(periodic_settings(settings, cycle), n), Known()


def lim_options(
    n: int,
    sampling: Sampling,
    cycle: Phases | None,
    *,
    noise: Any = "auto",
    shared_tau: bool = True,
    harmonics: int = DEFAULT_HARMONICS,
    shrink: bool = True,
    zeros: Any = None,
    measurement_noise: bool | None = None,
    quadratic: Any = None,
    names: Sequence[str] = (),
    forced: bool = False,
) -> tuple[Settings, Known]:
    """The options of `fit_lim`, for variables with these `names`, and inputs if it is `forced`."""
    terms = select_terms(quadratic, names or Labels.plain(n).names)
    if isinstance(noise, type) and issubclass(noise, AbstractLIM):
        if FAMILIES.get(str(noise.family)) is not noise:
            raise InputError(f"{noise.__name__} must name its own family, to be fitted.")
        noise = noise.family
    _arguments.choice(noise, "noise", ("auto", *FAMILIES))
    for name, switch in {"shrink": shrink, "shared_tau": shared_tau}.items():
        _require_switch(switch, name)
    if measurement_noise is not None:
        _require_switch(measurement_noise, "measurement_noise")
    has_memory = noise == "auto" or any(row.is_memory for row in FAMILIES[noise].parameters)
    if not shared_tau and not has_memory:
        raise InputError(
            f"shared_tau=False asks for a tau for each variable, but {noise} noise has none."
        )
    noisy = bool(measurement_noise)
    kind = "stationary" if cycle is None else "periodic"
    depth = DEPTHS[f"{kind}, noisy" if noisy else kind]
    if forced:  # what inputs did before a window is unknown, and must be forgotten within it
        depth = max(depth, 2 * DEPTHS[kind])
    width = round(sampling.averaged)
    if width > 1:
        # A running mean loses whole frequencies, so its errors never forget. Windows of a whole
        # number of its widths come nearest to the exact likelihood.
        depth = width * max(math.ceil(max(depth, 2 * DEPTHS[kind]) / width), 2)
    settings = Settings(
        "likelihood",
        depth,
        depth=depth,
        measurement_noise=None if measurement_noise is None and noise == "auto" else noisy,
        noise=noise,
        shared_tau=bool(shared_tau),
        shrink=bool(shrink),
        sampling=sampling,
        quadratic=terms,
    )
    harmonics = _arguments.whole(harmonics, "harmonics")
    if cycle is not None:
        settings = periodic_settings(settings, cycle)
        most = min(likelihood_grid(settings.sampling)[1], model_parts(settings.sampling)) // 2
        if harmonics > max(most, DEFAULT_HARMONICS):
            raise InputError(
                f"A cycle of {cycle.length:g} samples is fitted with at most {most} harmonics, "
                f"not {harmonics}."
            )
        settings = replace(settings, harmonics=min(harmonics, most))
    elif harmonics != DEFAULT_HARMONICS:
        raise InputError("harmonics= are those of a cycle, so they need period=.")
    return _sized(settings, n), Known(zeros=None if zeros is None else _zeros(zeros, n))


def _require_switch(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def colored_options(
    n: int,
    dt: Any,
    dtype: Any,
    *,
    window: Any = None,
    tau: Any = None,
    A: Any = None,
    method: str = "auto",
    standardize: bool = True,
    stencil: Stencils = None,
    taus: Any = None,
    zeros: Any = None,
    measurement_noise: bool = False,
    depth: int | None = None,
    repair: bool = False,
) -> tuple[Settings, Known]:
    """The options of `fit_colored`."""
    if isinstance(method, str) and method == "white":
        raise InputError("For white noise, call fit_white (in cross_validate, fit=fit_white).")
    _arguments.choice(method, "method", ("auto", "derivatives", "lags", "likelihood"))
    if zeros is not None or measurement_noise:
        if method not in ("auto", "likelihood"):
            raise InputError("zeros= and measurement_noise= need method='likelihood'.")
        method = "likelihood"
    lags = DEFAULT_WINDOW if window is None else _arguments.multiple(window, dt, "window")
    if lags < 2:
        raise InputError("window must be at least 2 dt: one lag cannot tell one tau from another.")
    if tau is not None and taus is not None:
        raise InputError("Give tau= to fix tau, or taus= to search for it, but not both.")
    if A is not None and zeros is not None:
        raise InputError("Give A= to fix all of A, or zeros= to fix some of it, but not both.")
    depth = (16 if measurement_noise else 8) if depth is None else depth
    settings = Settings(
        method,
        lags,
        _stencils(stencil, method),
        standardize=bool(standardize),
        repair=bool(repair),
        depth=_arguments.whole(depth, "depth", 2),
        measurement_noise=bool(measurement_noise),
        adaptive=window is None,
    )
    known = Known(
        None if tau is None else jnp.asarray(_arguments.positive(tau, "tau"), dtype),
        None if A is None else _known_dynamics(A, n, dtype),
        None if zeros is None else _zeros(zeros, n),
        None if taus is None else _grid(taus, dtype),
    )
    return _sized(settings, n), known


def require_samples(count: int, n: int, settings: Settings) -> None:
    """Refuse a series that is too short to fit."""
    reach = max(settings.lags, settings.depth if settings.method == "likelihood" else 0)
    unknowns = n + 1 if settings.method == "white" else 2 * n + 1
    if count > reach + unknowns:
        return
    demand = f"{n} variables"
    remedy = "a longer record"
    if not settings.of_fit_lim:  # which has no option that changes the reach
        span = "lag" if settings.method == "white" else "window"
        demand += f" with a {span} of {reach} samples"
        remedy += f", a shorter {span}"
    raise InputError(
        f"Too few samples: there are {count}, and {demand} need more than {reach + unknowns}. "
        f"Use {remedy}, or fewer variables (reduce them to EOFs). Time is the first axis: "
        "transpose an (n, time) array."
    )


def _sized(settings: Settings, n: int) -> Settings:
    limits.check_variables(n)
    limits.check_lags(settings.lags)
    limits.check_bytes(
        8 * 8 * settings.lags * n * n,
        "The correlations",
        "Use a shorter window or fewer variables.",
    )
    if settings.method == "likelihood":
        check_gram_size(n, settings.depth, likelihood_grid(settings.sampling)[0].slots)
    return settings


def check_gram_size(n: int, depth: int, phases: int) -> None:
    """Refuse a likelihood whose Gram matrices would not fit."""
    size = 3 * 8 * phases * (depth + 1) ** 3 * n * n
    limits.check_bytes(
        size,
        "The likelihood",
        "Reduce the variables to EOFs, use a shorter running mean, or in fit_colored lower depth=.",
    )


def _stencils(stencil: Stencils, method: str) -> tuple[Stencil, ...]:
    if stencil is None:
        return {"lags": (), "auto": AUTO_STENCILS}.get(method, (Stencil(),))
    if method == "lags":
        raise InputError("method='lags' takes no stencil.")
    several = [stencil] if not isinstance(stencil, list | tuple) else stencil
    if not several:
        raise InputError("stencil is empty: name at least one, such as 'forward'.")
    return tuple(s if isinstance(s, Stencil) else Stencil(s) for s in several)  # type: ignore[arg-type]


def _matrix(value: Any, name: str, n: int) -> Any:
    value = jnp.atleast_2d(jnp.asarray(_arguments.numbers(value, name)))
    if value.shape != (n, n):
        raise InputError(f"{name} has shape {value.shape}, but the data have {n} variables.")
    return value


def _known_dynamics(A: Any, n: int, dtype: Any) -> Any:
    A = as_float(_matrix(A, "A", n)).astype(dtype)
    if not is_traced(A):
        if not np.isfinite(A).all():
            raise InputError("A holds NaN or infinity. To fix only its zeros, use zeros=.")
        require_stable(A)
    return A


def _zeros(zeros: Any, n: int) -> Any:
    zeros = _matrix(zeros, "zeros", n)
    if zeros.dtype != bool:
        raise InputError("zeros must be a boolean matrix, True where A is known to be zero.")
    if not is_traced(zeros) and (np.diag(zeros).all() or np.all(zeros, 0).any()):
        raise InputError("No stable A has these zeros: they fill its diagonal or a column.")
    return zeros


def _grid(taus: Any, dtype: Any) -> Any:
    taus = as_float(taus).astype(dtype)
    if taus.ndim != 1 or len(taus) < 2:
        raise InputError("taus must be a flat list of two or more values. Use tau= for one.")
    if not is_traced(taus) and not (np.isfinite(taus) & (np.asarray(taus) > 0)).all():
        raise InputError("taus must all be positive and finite.")
    limits.check_lags(len(taus))
    return jnp.sort(taus)
