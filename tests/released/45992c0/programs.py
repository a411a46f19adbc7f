"""Programs as a user of the first release wrote them. They use only its public interface.

Each returns its results by name. They must not change: `record.py` stored what they gave.
"""

import contextlib
import io
import json
from functools import cache
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from support import A2, Q2, sample

import jaxlim as jl
from jaxlim.cli import main
from jaxlim.preprocess import EOF, Cycle, LowPass, RunningMean, Trend, ZScore

HERE = Path(__file__).parent
LEADS = [1.0, 0.4, 0.2]
X = sample(A2, Q2, dt=0.2, count=4000)
SPOILT = X + 0.1 * np.random.default_rng(1).normal(size=X.shape)
SPOILT[np.arange(len(X)) % 97 < 3] = np.nan

MONTHS = pd.date_range("1950", periods=400, freq="MS", name="time")
ANOMALIES = sample(A2 / 4, Q2, None, 1.0, 400)
SEASON = np.cos(2 * np.pi * np.arange(400) / 12)[:, None]
FRAME = pd.DataFrame(ANOMALIES + 2 * SEASON + [20, -3], MONTHS, ["sst", "depth"])
PATTERNS = np.array([[1.0, 2.0, np.nan, 0.5, 0.0, -1.0], [0.5, -1.0, np.nan, 1.0, 2.0, 0.0]])
SPECKLE = 0.1 * np.random.default_rng(2).normal(size=(400, 6))
GRID = xr.DataArray(
    (25 + 2 * SEASON + ANOMALIES @ PATTERNS + SPECKLE).reshape(400, 2, 3),
    {"time": MONTHS, "lat": [-10.0, 30.0], "lon": [150.0, 180.0, 210.0]},
    name="sst",
    attrs={"units": "°C"},
)


def drift(x):
    """A checkpoint's digest holds values of this, so every product in it is exact."""
    return x[::-1] / 4 - x / 2 - jnp.clip(x, -1, 1) / 2


def models():
    nonlinear = jl.NonlinearModel(drift, Q2, 0.5, equilibrium=[0.0, 0.0])
    return jl.WhiteLIM(A2, Q2), jl.ColoredLIM(A2, Q2, 0.5), nonlinear


def command(*words):
    """What the command line prints."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main(list(map(str, words)))
    return json.loads(out.getvalue()) if "--json" in words else out.getvalue()


def paths():
    (white, colored, _), key = models(), jax.random.key(7)
    span = {"dt": 0.2, "duration": 20}
    return {
        "white": jl.simulate(white, key, **span),
        "colored": jl.simulate(colored, key, **span),
        "long": jl.simulate(colored, key, dt=0.2, duration=2000),
        "members": jl.simulate(colored, key, **span, members=3),
        "milstein": jl.simulate(colored, key, **span, scheme="milstein", step=0.02),
        "euler": jl.simulate(white, key, **span, scheme="euler", step=0.02, x0=[1.0, -1.0]),
        "ensemble": jl.forecast_ensemble(colored, X[:7], LEADS, key, members=3, dt=0.2),
        "white ensemble": jl.forecast_ensemble(white, X[:7], LEADS, key, members=3, dt=0.2),
    }


def nonlinear_path():
    return {"nonlinear": jl.simulate(models()[2], jax.random.key(7), dt=0.2, duration=20)}


def theory():
    _, model, nonlinear = models()
    return {
        "covariance": model.covariance(),
        "correlation": model.correlation(np.array(LEADS)),
        "spectrum": model.spectrum(np.array(LEADS)),
        "noise_state_covariance": model.noise_state_covariance(),
        "linearise": nonlinear.linearise(),
        "linear_problem": jl.paper.linear_problem(),
        "sis_problem": jl.paper.sis_problem().linearise(),
        "expm": jl.linalg.expm(A2),
        "logm": jl.linalg.logm(Q2),
        "sqrtm": jl.linalg.sqrtm(Q2),
        "solve_lyapunov": jl.linalg.solve_lyapunov(A2, Q2),
    }


@cache
def default_fit():
    return jl.fit_colored(X, 0.2)


@cache
def likelihood_fit():
    return jl.fit_colored(SPOILT, 0.2, measurement_noise=True)


@cache
def grid_fit():
    return jl.fit_white(GRID, preprocess=[Cycle(), EOF(2)])


def fits():
    K = jl.correlation(X, 10)
    return {
        "white": jl.fit_white(X, 0.2, 0.4),
        "auto": default_fit(),
        "profile": default_fit().profile,
        "derivatives": jl.fit_colored(X, 0.2, 1.0, method="derivatives", standardize=False),
        "lags": jl.fit_colored(X, 0.2, method="lags"),
        "likelihood": jl.fit_colored(X, 0.2, method="likelihood"),
        "gaps and measurement noise": likelihood_fit(),
        "compare_noise": jl.compare_noise(X, 0.2),
        "correlation": K,
        "tau_objective": jl.tau_objective(0.4, K, 0.2),
    }


def forecasts():
    return {
        "history": jl.forecast(default_fit(), X, LEADS),
        "state": jl.forecast(default_fit(), X[:7], LEADS, "state"),
        "skill": jl.skill(default_fit(), X, LEADS),
        "cross_validate": jl.cross_validate(FRAME, [1, 3], fit=jl.fit_white, preprocess=[Cycle()]),
        "grid": jl.forecast(grid_fit(), GRID, [1, 6]),
    }


def diagnostics():
    fit = default_fit()
    return {
        "modes": jl.modes(fit),
        "optimal_growth": jl.optimal_growth(fit, LEADS),
        "noise_modes": jl.noise_modes(fit),
        "lag_test": jl.lag_test(fit, X, [0.2, 0.4]),
        "whiteness": jl.whiteness(fit, X),
        "nyquist_check": jl.nyquist_check(fit),
        "projected_dmd": jl.projected_dmd(X, 0.2),
    }


def intervals():
    fit = jl.fit_colored(X[:1500], 0.2, method="lags")
    found = jl.confidence_intervals(fit, jax.random.key(7), 0.9, members=100)
    return {"intervals": found, "lower": found.lower}


def preprocessing():
    steps = [Cycle(), Trend(2), RunningMean(3), LowPass(6), ZScore(), EOF(1)]
    pipeline = jl.preprocess.fit(steps, FRAME)
    reduced = pipeline.transform(FRAME)
    return {"pipeline": pipeline, "transform": reduced, "inverse": pipeline.inverse(reduced)}


def command_line():
    FRAME.to_csv("monthly.csv")
    options = "--method", "white", "--preprocess", "cycle", "--json"
    return {
        "fit": command("fit", "monthly.csv", *options, "--save", "monthly.nc"),
        "validate": command("validate", "monthly.nc", "--members", 32, "--show-fit", "--json"),
    }


def saved_fits():
    likelihood, grid, batch = (jl.load(HERE / f"{n}.nc") for n in ("likelihood", "grid", "batch"))
    return {
        "likelihood": likelihood,
        "likelihood in xarray": jl.to_xarray(likelihood),
        "likelihood forecast": jl.forecast(likelihood, SPOILT, LEADS),
        "grid": grid,
        "grid forecast": jl.forecast(grid, GRID, [1, 6]),
        "batch": batch,
        "batch in xarray": jl.to_xarray(batch),
        "batch forecast": jax.vmap(lambda fit: jl.forecast(fit, X[:7], LEADS).mean)(batch),
    }


# With the tolerance of each, as a share of a result's largest entry. That of the fits leaves room
# for where an optimiser stops.
PROGRAMS = {
    paths: 1e-10,
    nonlinear_path: 1e-5,  # its normals are float32, and their last bits vary with JAX's version
    theory: 1e-10,
    preprocessing: 1e-10,
    saved_fits: 1e-9,
    fits: 1e-6,
    forecasts: 1e-6,
    diagnostics: 1e-6,
    intervals: 1e-6,
    command_line: 1e-6,
}


def _study(model, folder, members, **options):
    sizes = {"dt": 0.2, "duration": 400, "members": members, "chunk_size": 2}
    return jl.monte_carlo(model, jax.random.key(7), **sizes, checkpoint=folder, **options)


def _validate(folder, *file):
    found = command("validate", *file, "--members", 2, "--checkpoint", folder, "--json")
    return found | {"file": None}


# The checkpoint of each study holds its first two members, so those of four have more to run.
STUDIES = {
    "colored": lambda folder: _study(models()[1], folder, 4),
    "white": lambda folder: _study(models()[0], folder, 4, missing=0.1, noise_variance=[0.1, 0]),
    "nonlinear": lambda folder: _study(models()[2], folder, 2, method="lags"),
    "known-tau": lambda folder: _study(models()[1], folder, 2, method="derivatives", tau=0.5),
    "validate-fit": lambda folder: _validate(folder, HERE / "likelihood.nc"),
    "validate-paper": _validate,
}

SAVED = {
    "likelihood": likelihood_fit,
    "grid": grid_fit,
    "batch": lambda: STUDIES["colored"](None).fits,
}
COMMANDS = "fit", "validate"
ESTIMATES = {}
UNFINISHED = ["colored", "white"]
