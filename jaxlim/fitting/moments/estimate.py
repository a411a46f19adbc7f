"""The paper's fits: estimate from the moments, and go on to the likelihood where that is wanted."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxlim._jax.compile import program
from jaxlim._jax.control import is_traced, select, when
from jaxlim.fitting.likelihood.maximum import Effort, Maximum, likelihood_status, maximise
from jaxlim.fitting.likelihood.objective import Problem
from jaxlim.fitting.likelihood.parameterisation import Parameterisation
from jaxlim.fitting.likelihood.starts import valid_start
from jaxlim.fitting.moments.classical import estimate_white
from jaxlim.fitting.moments.tau_search import Data, Rules, search
from jaxlim.fitting.screening import Screen, screen_correlation, screen_grams
from jaxlim.fitting.settings import METHODS, Estimate, Known, Settings, misfit, misfit_weights
from jaxlim.fitting.status import INVALID, Status, among, code, first_status
from jaxlim.linalg.dense import Scalar
from jaxlim.models.colored import ColoredLIM
from jaxlim.models.parameters import SMALLEST_TIME
from jaxlim.models.white_or_colored import WhiteOrColored
from jaxlim.statistics.record import Record, Summary
from jaxlim.statistics.sums import Grams

NOISY_RESOLUTION = 0.25  # samples: a smaller tau cannot be told from 0 under measurement noise


def estimate_by_moments(
    record: Record, summary: Summary, dt: Scalar, known: Known, settings: Settings, fall_back: bool
) -> Estimate:
    """The estimate of `fit_white` or `fit_colored`, by the method that the settings name.

    Unless it may `fall_back`, `"auto"` stops at the search. That is its answer where the status is
    `OK` and the record has no gap.
    """
    # Each stage sees only the settings that it uses, so that other fits can share its program.
    scoring = Settings(
        "", settings.window, standardize=settings.standardize, adaptive=settings.adaptive
    )
    if settings.method == "white":
        screen = screen_correlation(summary.K, summary.rows, settings.window)
        return estimate_white(summary, screen, scoring)
    alone = settings.method in ("derivatives", "lags")
    searching = replace(scoring, method=settings.method if alone else "", repair=settings.repair)
    maximising = replace(scoring, measurement_noise=settings.measurement_noise)
    screen = screen_correlation(summary.K, summary.rows)
    rules = Rules.of(settings, summary.K)
    estimate, colorless = _by_moments(summary, screen, rules, dt, known, np.False_, searching)

    def improve(estimate: Estimate, grams: Grams | None = None) -> Estimate:
        grams = record.grams(settings.depth) if grams is None else grams
        start, problem = _start_of(estimate, grams, summary, dt, known, maximising)
        maximum = maximise(start, start.origin(), problem, Effort.of(start))
        return _from_maximum(maximum, estimate, screen_grams(grams), summary, known, maximising)

    if settings.method != "auto" or not fall_back:
        return improve(estimate) if settings.method == "likelihood" else estimate
    if all(value is None for value in known):
        estimate = _if(colorless, lambda e: _classical_limit(e, summary, screen, scoring), estimate)
    wanted = _wants_likelihood(estimate.status, summary.gaps)
    # A record on the host cannot be read from inside a traced branch.
    early = is_traced(wanted) and not is_traced(summary)
    grams = record.grams(settings.depth) if early else None
    return _if(wanted, partial(improve, grams=grams), estimate)


def starts_from_moments(
    record: Record, settings: Settings
) -> tuple[Problem, list[Parameterisation]]:
    """The plain likelihood of snapshots, and a white and a colored start from `"lags"`.

    The search over tau sees every time scale, where the likelihood can have several maxima.
    """
    summary = record.summary(settings.window)
    known = Known()
    one: Any = np.ones((), record.dtype)
    # With the settings of a default fit, whose programs these then are.
    shared = Settings("", settings.window, adaptive=True)
    grams = record.grams(settings.depth)
    screen = screen_correlation(summary.K, summary.rows)
    rules = Rules.of(settings, summary.K)
    colored, _ = _by_moments(summary, screen, rules, one, known, np.True_, shared)
    white = colored._replace(model=colored.model.replace(tau=np.zeros_like(one)))
    found = [_start_of(each, grams, summary, one, known, shared) for each in (white, colored)]
    return found[0][1], [start for start, _ in found]


def _wants_likelihood(status: Array, gaps: Array) -> Any:
    return among(status, INVALID) | (gaps if is_traced(gaps) else np.asarray(gaps))


def _if(condition: Any, update: Any, estimate: Estimate) -> Estimate:
    """`when`, but a plain call compiles only what it needs."""
    if is_traced(condition):
        return when(condition, update, estimate)
    return update(estimate) if condition else estimate


@program(static="settings")
def _by_moments(
    summary: Summary,
    screen: Screen,
    rules: Rules,
    dt: Scalar,
    known: Known,
    whole_window: Any,
    settings: Settings,
) -> tuple[Estimate, Array]:
    """The moment fit, and whether the noise looks white."""
    weights = misfit_weights(summary, settings, whole_window)
    known = known.standardised(summary.scale, dt)
    estimate = search(Data(summary.K, weights, known, rules), settings)
    colorless = screen.colorless & (known.tau is None)
    at_edge = estimate.status == int(Status.TAU_AT_EDGE)
    at_floor = at_edge & (known.taus is None) & (estimate.model.values()["tau"] < 1)
    status = first_status(
        (~screen.sound, Status.BAD_DATA),
        (screen.nyquist, Status.NYQUIST),
        (at_floor | (colorless & (estimate.status == int(Status.OK))), Status.TAU_UNRESOLVED),
        (True, estimate.status),
    )
    return estimate._replace(status=status), colorless & ~summary.gaps & screen.sound


@program(static="settings")
def _classical_limit(
    estimate: Estimate, summary: Summary, screen: Screen, settings: Settings
) -> Estimate:
    """The classical fit with a vanishing tau, if it is valid.

    The colored estimators tend to a classical fit from lag 1 to lag 2, which is far noisier.
    """
    white = estimate_white(summary, screen, replace(settings, window=1, adaptive=False))
    tau = jnp.asarray(SMALLEST_TIME, white.misfit.dtype)
    limit = white._replace(
        model=ColoredLIM.unchecked(**white.model.values(), tau=tau),
        status=code(Status.TAU_UNRESOLVED),
        profile=estimate.profile,
    )
    return select(white.status == int(Status.OK), with_misfit(limit, summary, settings), estimate)


@program(static="settings")
def _start_of(
    estimate: Estimate, grams: Grams, summary: Summary, dt: Scalar, known: Known, settings: Settings
) -> tuple[Parameterisation, Problem]:
    known = known.standardised(summary.scale, dt)
    problem = Problem(grams, known.fixed(), known.zeros)
    guess, grams, fixed = jax.lax.stop_gradient((estimate.model.values(), grams, problem.fixed))
    options: Any = {"fixed": fixed, "zeros": known.zeros, "noisy": settings.measurement_noise}
    start = valid_start(WhiteOrColored, guess["A"], guess["Q"], guess["tau"], grams, **options)
    return Parameterisation.about(start, None, grams.counts.sum()), problem


@program(static="settings")
def _from_maximum(
    maximum: Maximum,
    start: Estimate,
    screen: Screen,
    summary: Summary,
    known: Known,
    settings: Settings,
) -> Estimate:
    model = ColoredLIM.unchecked(**maximum.parameters.model.values())
    model = model if known.fixed() else model.canonical()
    status = likelihood_status(maximum.log_likelihood, maximum.converged, screen)
    if known.tau is None:
        colorless = model.tau < NOISY_RESOLUTION if settings.measurement_noise else screen.colorless
        failed = status != int(Status.OK)
        status = first_status((failed, status), (colorless, Status.TAU_UNRESOLVED))
    found = start._replace(
        model=model,
        measurement_variance=maximum.parameters.measurement_variance,
        status=status,
        method=code(METHODS.index("likelihood")),
    )
    return with_misfit(found, summary, settings)


def with_misfit(estimate: Estimate, summary: Summary, settings: Settings) -> Estimate:
    """The estimate, with the misfit of its model over the window."""
    K = estimate.model.sampled_correlation(1.0, settings.window)
    K = K.at[0].add(jnp.diag(estimate.measurement_variance))
    return estimate._replace(misfit=misfit(K, summary.K, misfit_weights(summary, settings)))
