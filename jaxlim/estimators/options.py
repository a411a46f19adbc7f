"""Users' options for a fit, checked and turned into `Settings` and `Known`."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlim import _arguments, limits
from jaxlim._control import is_traced
from jaxlim.errors import InputError
from jaxlim.estimators.problem import Known, Settings
from jaxlim.linalg.dense import as_float
from jaxlim.models.lim import require_stable
from jaxlim.statistics.stencils import Stencil

DEFAULT_WINDOW = 10  # samples, at most
AUTO_STENCILS = (Stencil("forward", 2), Stencil("forward", 3), Stencil("central", 2))
Stencils = str | Stencil | Sequence[str | Stencil] | None


def white_options(
    n: int, dt: Any, *, lag: Any = None, paired: bool = False, repair: bool = False
) -> tuple[Settings, Known]:
    """The options of `fit_white`."""
    lags = 1 if lag is None else _arguments.multiple(lag, dt, "lag")
    return _sized(Settings("white", lags, paired=bool(paired), repair=bool(repair)), n), Known()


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
    if count <= reach + unknowns:
        span = "lag" if settings.method == "white" else "window"
        raise InputError(
            f"Too few samples: there are {count}, and {n} variables with a {span} of {reach} "
            f"samples need more than {reach + unknowns}. Use a longer record, a shorter {span}, or "
            "fewer variables (reduce them to EOFs). Time is the first axis: transpose an "
            "(n, time) array."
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
        check_gram_size(n, settings.depth)
    return settings


def check_gram_size(n: int, depth: int) -> None:
    """Refuse a likelihood whose Gram matrices would not fit."""
    size = 3 * 8 * (depth + 1) ** 3 * n * n
    limits.check_bytes(size, "The likelihood", "Lower depth=, or reduce the variables to EOFs.")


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
