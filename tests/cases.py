"""A small call of every public numerical function, for the contract test and the GPU report."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from support import A2, Q2, random_system, sample

import jaxlim as jl

KEY = jax.random.key(0)
LEADS = [0.6, 0.2]
PARAMETERS = np.r_[A2.ravel(), 1.0, 0.7, 0.5]
SERIES = sample(A2, Q2, dt=0.2, count=400)
GAPPY = np.where(np.arange(400)[:, None] % 37 == 20, np.nan, SERIES)
RAGGED = np.where(np.arange(800).reshape(400, 2) % 13 == 5, np.nan, SERIES)
INPUTS = np.sin(np.arange(410) / 3)
MATRIX = random_system(3, 0)[0]
RUN = {"dt": 0.2, "duration": 40.0}


def colored(p):
    return jl.ColoredLIM(p[:4].reshape(2, 2), jnp.diag(p[4:6]), p[6])


def white(p):
    return jl.WhiteLIM(p[:4].reshape(2, 2), jnp.diag(p[4:6]))


def with_terms(p):
    """A model with inputs and quadratic terms."""
    N = p[6] * np.array([[[0.1, 0.1], [0.1, 0]], [[-0.2, 0], [0, 0]]], p.dtype)
    return white(p).with_inputs(p[4:6]).with_quadratic(N, 5.0)


def network(p):
    return jl.SIS(jnp.array([[0, 1], [2, 0]], p.dtype), p[4], p[5])


def described(model):
    spectrum = model.spectrum([0.1, 1.0])
    moments = model.covariance(), model.correlation([-0.3, 1.0]), model.noise_state_covariance()
    return *moments, spectrum.real, spectrum.imag


def fitted(fit):
    return fit.model, fit.residual, fit.mean


def of_white_fit(function):
    return lambda x: function(jl.fit_white(x, 0.2, lag=0.4), x)


def of_colored_model(function, **options):
    return lambda p: function(colored(p), GAPPY.astype(p.dtype), dt=0.2, **options)


def log_likelihood(p):
    x = RAGGED.astype(p.dtype)
    return jl.log_likelihood(with_terms(p), x, dt=0.2, inputs=INPUTS, averaged={0: 0.6})


def fit_with_terms(x):
    """The exact likelihood and the Gram one are both in this program."""
    inputs = INPUTS.astype(x.dtype)
    return fitted(jl.fit_lim(x, 0.2, noise="white", inputs=inputs, quadratic=[(0, 0, 1)]))


def assimilate(p):
    operator = jnp.stack([p[4:6], p[:2]])
    return jl.assimilate(
        colored(p), RAGGED.astype(p.dtype), operator, p[5:], dt=0.2, averaged={0: 0.6}
    )


def study(p):
    found = jl.monte_carlo(colored(p), KEY, members=3, method="derivatives", tau=p[6], **RUN)
    return found.A_error, found.Q_error, found.tau_error, found.E0, found.E1


def intervals(fit, _):
    found = jl.confidence_intervals(fit, KEY, members=20, of=lambda model: model.A * model.Q)
    return found.lower, found.upper


def forecast(p):
    found = of_colored_model(jl.forecast, leads=LEADS)(p)
    chances = found.terciles, found.exceedance(0.5), found.signal_to_noise
    return found.mean, found.std, found.covariance, *chances


def forecast_of_means(p):
    x = SERIES.astype(p.dtype)
    found = jl.forecast(with_terms(p), x, LEADS, dt=0.2, over=0.4, inputs=INPUTS)
    return jnp.nan_to_num(found.mean), jnp.nan_to_num(found.std)


def surrogates(fit, _):
    return jl.surrogates(jl.decouple(fit, [[0], [1]]), KEY, members=2)


# name: (function, arguments to try). The part of a name before a slash is the public function.
CASES = {
    "expm": (jl.linalg.expm, MATRIX),
    "logm": (lambda A: jl.linalg.logm(-A), MATRIX),
    "sqrtm": (lambda A: jl.linalg.sqrtm(-A), MATRIX),
    "solve_lyapunov": (lambda A: jl.linalg.solve_lyapunov(A, A + 1), MATRIX),
    "solve_lyapunov/large": (lambda A: jl.linalg.solve_lyapunov(A, A), random_system(10, 0)[0]),
    "is_stable": (lambda A: jnp.where(jl.linalg.is_stable(A), A, 0), MATRIX),
    "WhiteLIM": (lambda p: described(white(p)), PARAMETERS),
    "ColoredLIM": (lambda p: described(colored(p)), PARAMETERS),
    "SIS": (lambda p: (network(p).endemic_state(), network(p).jacobian()), PARAMETERS),
    "correlation": (lambda x: jl.correlation(x, 3), SERIES),
    "correlation/fft": (lambda x: jl.correlation(x, 40), SERIES),
    "tau_objective": (lambda x: jl.tau_objective(x.var(), jl.correlation(x, 6), 0.2), SERIES),
    "fit_white": (lambda x: fitted(jl.fit_white(x, 0.2, lag=0.4, repair=True)), GAPPY),
    # One program holds every estimator: gaps take it from the moments to the likelihood.
    "fit_colored": (lambda x: fitted(jl.fit_colored(x, 0.2)), SERIES, GAPPY),
    "fit_lim": (fit_with_terms, GAPPY, RAGGED),
    "log_likelihood": (log_likelihood, PARAMETERS),
    "compare_noise": (lambda x: jl.compare_noise(x, 0.2).statistic, SERIES, RAGGED),
    "confidence_intervals": (of_white_fit(intervals), SERIES),
    "simulate/exact": (
        lambda p: jl.simulate(colored(p).with_inputs(p[:2]), KEY, members=2, inputs=INPUTS, **RUN),
        PARAMETERS,
    ),
    "simulate/milstein": (
        lambda p: jl.simulate(white(p), KEY, scheme="milstein", x0=p[:2], **RUN),
        PARAMETERS,
    ),
    "simulate/quadratic": (
        lambda p: jl.simulate(with_terms(p), KEY, inputs=INPUTS, averaged=0.2, **RUN),
        PARAMETERS,
    ),
    "NonlinearModel": (
        lambda p: jl.simulate(network(p).with_noise(1e-4, p[6]), KEY, step=0.05, **RUN),
        PARAMETERS,
    ),
    "monte_carlo": (study, PARAMETERS),
    "forecast": (forecast, PARAMETERS),
    "forecast/over": (forecast_of_means, PARAMETERS),
    "forecast_ensemble": (
        of_colored_model(jl.forecast_ensemble, leads=LEADS, key=KEY, members=2),
        PARAMETERS,
    ),
    "skill": (of_colored_model(jl.skill, leads=LEADS), PARAMETERS),
    "calibration_ratio": (
        of_white_fit(lambda fit, x: jl.calibration_ratio(fit, x, LEADS, "state")),
        GAPPY,
    ),
    "expected_skill": (
        lambda p: jl.expected_skill(colored(p), LEADS, dt=0.2, index=p[4:6]),
        PARAMETERS,
    ),
    "reconstruct": (of_colored_model(jl.reconstruct), PARAMETERS),
    "assimilate": (assimilate, PARAMETERS),
    "response": (lambda p: jl.response(colored(p).with_inputs(p[:2]), [0.5, np.inf]), PARAMETERS),
    "forced_response": (
        lambda p: jl.forced_response(colored(p).with_inputs(p[:2]), INPUTS, dt=0.2),
        PARAMETERS,
    ),
    "surrogates": (of_white_fit(surrogates), SERIES),
    "mode_filter": (
        lambda A: jl.mode_filter(jl.WhiteLIM(A, np.eye(3, dtype=A.dtype)), A**2, drop=0),
        MATRIX,
    ),
    "decouple": (lambda p: jl.decouple(colored(p), [[0], [1]]), PARAMETERS),
    "information_flow": (lambda p: jl.information_flow(colored(p)), PARAMETERS),
    "lag_test": (of_colored_model(jl.lag_test, lags=LEADS), PARAMETERS),
    "whiteness": (lambda p: of_colored_model(jl.whiteness)(p).statistic, PARAMETERS),
    "noise_modes": (lambda p: jl.noise_modes(colored(p)), PARAMETERS),
    "optimal_growth": (lambda p: jl.optimal_growth(colored(p), LEADS, start="state"), PARAMETERS),
    "optimal_growth/index": (
        lambda p: jl.optimal_growth(white(p), LEADS, index=p[4:6]),
        PARAMETERS,
    ),
    "projected_dmd": (lambda x: jl.projected_dmd(x, 0.2).A, SERIES),
    "edge_weights": (of_white_fit(lambda fit, _: jl.edge_weights(fit)), SERIES),
    "modes": (lambda p: jl.modes(colored(p)).decay_times, PARAMETERS),
    "nyquist_check": (lambda x: jl.nyquist_check(x, 0.2).fraction, SERIES),
}
# These report eigenvalues of a general matrix, for which JAX can export no CUDA program.
NEEDS_EIG = {"modes", "mode_filter", "nyquist_check"}


def results_of(function, argument):
    """The floats that a case returns."""
    return jax.tree.leaves(eqx.filter(function(argument), eqx.is_inexact_array))
