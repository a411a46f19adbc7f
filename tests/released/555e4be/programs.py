"""Programs as a user of the second release wrote them. They use only its public interface.

Each returns its results by name. They must not change: `record.py` stored what they gave.
"""

import contextlib
import io
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

import jaxlim as jl
from jaxlim.cli import main
from jaxlim.preprocess import EOF, Cycle, Trend

HERE = Path(__file__).parent
A = np.array([[-0.25, 0.25], [-0.125, -0.375]])
Q = np.array([[1.0, 0.25], [0.25, 0.75]])
D = np.array([[0.25, 0.0], [0.0, 0.125]])
SWING = np.array([[0.1875, 0.0], [0.0, -0.0625]])  # of A over the year
TAU = 2.0
ROWS = 480
STEPS = 10  # from one row to the next
LEADS = [1, 3]
MONTHS = pd.date_range("1950-03", periods=ROWS, freq="MS", name="time")
SEASON = np.cos(2 * np.pi * np.arange(ROWS) / 12)[:, None]
PATTERNS = np.array([[1.0, 2.0, np.nan, 0.5, 0.0, -1.0], [0.5, -1.0, np.nan, 1.0, 2.0, 0.0]])


def fine_path(seed, *, colored=0.0, white=1.0, swing=0.0):
    """Euler steps, `(ROWS, STEPS, 2)`, with so much of each forcing and of the cycle in A."""
    step = 1 / STEPS
    kicks = np.sqrt(step) * np.random.default_rng(seed).normal(size=(ROWS * STEPS, 2, 2))
    root = np.linalg.cholesky(2 * Q)
    path = np.zeros((ROWS * STEPS, 2))
    noise = np.zeros(2)
    for t in range(1, len(path)):
        dynamics = A + swing * np.cos(2 * np.pi * t * step / 12) * SWING
        forcing = root @ (colored * noise * step + white * kicks[t, 0])
        path[t] = path[t - 1] + dynamics @ path[t - 1] * step + forcing
        noise += (kicks[t, 1] - noise * step) / TAU
    return path.reshape(ROWS, STEPS, 2)


def snapshots(seed=0, white=0.0):
    return fine_path(seed, colored=1.0, white=white)[:, 0]


def monthly_means(seed=0):
    climate = 2 * SEASON + np.linspace(0, 1, ROWS)[:, None] + [20, -3]
    return pd.DataFrame(fine_path(seed, swing=1.0).mean(1) + climate, MONTHS, ["sst", "depth"])


def running_means(seed=0):
    """Means over three rows, with measurement noise."""
    means = pd.DataFrame(fine_path(seed).mean(1)).rolling(3, min_periods=1).mean().to_numpy()
    return means + 0.3 * np.random.default_rng([seed, 1]).normal(size=means.shape)


def maps():
    speckle = 0.1 * np.random.default_rng(2).normal(size=(ROWS, 6))
    values = 25 + 2 * SEASON + fine_path(0).mean(1) @ PATTERNS + speckle
    coords = {"time": MONTHS, "lat": [-10.0, 30.0], "lon": [150.0, 180.0, 210.0]}
    return xr.DataArray(values.reshape(ROWS, 2, 3), coords, name="sst", attrs={"units": "°C"})


def with_gaps(data):
    """Whole rows are lost, and single values."""
    lost = np.zeros((ROWS, data.size // ROWS), bool)
    lost[::7] = True
    lost[::3, 0] = True
    return data + np.where(lost, np.nan, 0).reshape(data.shape)


def drift(x):
    return x[::-1] / 4 - x / 2 - jnp.clip(x, -1, 1) / 2


def mixed_model():
    return jl.MixedLIM(A, Q, [TAU, 1.0], D)


def periodic_model():
    """A checkpoint's digest holds these values, so every product in them is exact."""
    parts = [jl.WhiteLIM(A + c * SWING, Q * (1 + c / 2)) for c in (1, 0.25, -1, -0.25)]
    return jl.PeriodicLIM(parts, 4)


def command(*words):
    """What the command line prints."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main(list(map(str, words)))
    return json.loads(out.getvalue()) if "--json" in words else out.getvalue()


def outline(value):
    """The keys and the shapes, without the values."""
    if isinstance(value, dict):
        return {key: outline(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return list(map(outline, value))
    return np.shape(value)


def stationary_fit(seed=0):
    return jl.fit_lim(snapshots(seed), 1)


def seasonal_fit(seed=0):
    steps = [Cycle(), Trend()]
    return jl.fit_lim(monthly_means(seed), noise="white", period="year", preprocess=steps)


def means_fit(seed=0):
    return jl.fit_lim(fine_path(seed).mean(1), 1, noise="white", averaged=1, shrink=False)


def running_fit(seed=0):
    return jl.fit_lim(running_means(seed), 1, noise="white", averaged=3, measurement_noise=True)


def mixed_fit(seed=0):
    return jl.fit_lim(snapshots(seed, white=0.25), 1, noise="mixed", shrink=False)


def grid_fit():
    return jl.fit_lim(maps(), noise="white", preprocess=[Cycle(), EOF(2)])


def _estimates(fitter):
    def program(seed=0):
        fit = fitter(seed)
        names = "noise", "status", "averaged", "period", "mean", "measurement_noise"
        return dict(fit.model.values()) | {name: getattr(fit, name) for name in names}

    return program


# Each takes the seed of its data, so that `record.py` can find the standard errors.
ESTIMATES = {
    fitter.__name__: _estimates(fitter)
    for fitter in (stationary_fit, seasonal_fit, means_fit, running_fit, mixed_fit)
}
SAVED = {"seasonal": seasonal_fit, "grid": grid_fit, "running": running_fit}


def saved(name):
    return jl.load(HERE / f"{name}.nc")


def paths():
    key = jax.random.key(7)
    span = {"dt": 1, "duration": 24}
    seasonal = saved("seasonal")
    return {
        "periodic": jl.simulate(periodic_model(), key, **span, phase=1),
        "mixed means": jl.simulate(mixed_model(), key, **span, averaged=1),
        "running means": jl.simulate(jl.WhiteLIM(A, Q), key, **span, averaged=3),
        "ensemble": jl.forecast_ensemble(seasonal, monthly_means(), LEADS, key, members=2),
        "seasonal surrogates": jl.surrogates(seasonal, key, members=2),
        "running surrogates": jl.surrogates(saved("running"), key, members=2),
    }


def nonlinear_path():
    model = jl.NonlinearModel(drift, Q, 0.5, equilibrium=[0.0, 0.0])
    return {"means": jl.simulate(model, jax.random.key(7), dt=0.2, duration=20, averaged=0.2)}


def theory():
    return {
        "mixed covariance": mixed_model().covariance(),
        "mixed information_flow": jl.information_flow(mixed_model()),
        "periodic covariance": periodic_model().covariance(),
    }


def saved_fits():
    fits = {name: saved(name) for name in SAVED}
    return fits | {f"{name} in xarray": jl.to_xarray(fit) for name, fit in fits.items()}


def forecasts():
    seasonal = jl.forecast(saved("seasonal"), monthly_means(), LEADS)
    box = np.array([[0.25, 0.25, 0.0], [0.25, 0.25, 0.0]])
    running = jl.forecast(saved("running"), running_means(), LEADS)
    return {
        "seasonal": seasonal,
        "exceedance": seasonal.exceedance({"sst": 21.0, "depth": -3.0}),
        "grid": jl.forecast(saved("grid"), maps(), LEADS),
        "index": jl.forecast(saved("grid"), maps(), LEADS, index=box),
        "running": {"mean": running.mean, "std": running.std},
    }


def analyses():
    fit = saved("seasonal")
    data = monthly_means()
    return {
        "skill": jl.skill(fit, data, LEADS, by_phase=True),
        "expected_skill": jl.expected_skill(fit, LEADS, by_phase=True),
        "reconstruct": jl.reconstruct(fit, with_gaps(data)),
        "mode_filter": jl.mode_filter(saved("grid"), maps(), keep=[0]),
        "one mode": jl.mode_filter(jl.WhiteLIM(np.triu(A), Q), data.to_numpy(), drop=[0]),
        "decouple": jl.decouple(fit, [["sst"], ["depth"]]).model,
        "information_flow": jl.information_flow(fit),
    }


def intervals():
    found = jl.confidence_intervals(saved("grid"), jax.random.key(7), 0.5, members=20)
    names = "A", "Q", "decay_times", "periods"
    return {
        "level": found.level,
        "lower": outline({name: getattr(found.lower, name) for name in names}),
        "upper": outline({name: getattr(found.upper, name) for name in names}),
    }


def command_line():
    monthly_means().to_csv("monthly.csv")
    options = "--noise", "white", "--period", "year", "--preprocess", "cycle", "trend"
    found = command("fit", "monthly.csv", *options, "--json")
    return {"ok": found["ok"], "keys": outline(found)}


# With the tolerance of each, as a share of a result's largest entry.
PROGRAMS = {
    paths: 1e-9,
    nonlinear_path: 1e-5,  # its normals are float32, and their last bits vary with JAX's version
    theory: 1e-10,
    saved_fits: 1e-10,
    forecasts: 1e-9,
    analyses: 1e-9,
    intervals: 0,
    command_line: 0,
}
COMMANDS = "fit", "validate", "check"


def _study(model, folder, seed, members, **options):
    sizes = {"dt": 1, "duration": ROWS - 1, "members": members, "chunk_size": 2}
    key = jax.random.key(7 + seed)
    study = jl.monte_carlo(model, key, **sizes, checkpoint=folder, fit=jl.fit_lim, **options)
    fitted = {"A": study.fits.model.A, "Q": study.fits.model.Q, "mean": study.fits.mean}
    errors = {name: getattr(study, name) for name in ("A_error", "Q_error", "E0", "E1", "ok")}
    return {
        "restored": {name: np.asarray(value)[:2] for name, value in (fitted | errors).items()},
        "fresh": {name: np.asarray(value)[2:] for name, value in fitted.items()},
    }


def means_study(folder, seed=0):
    return _study(jl.WhiteLIM(A, Q), folder, seed, 4, averaged=1, noise="white", shrink=False)


def periodic_study(folder):
    return _study(periodic_model(), folder, 0, 2, noise="white", harmonics=1, phase=1)


def validate(folder):
    options = "--members", 2, "--checkpoint", folder, "--show-fit", "--json"
    found = command("validate", HERE / "running.nc", *options)
    return {"study": found["study"], "keys": outline(found)}


# The checkpoint of each study holds its first two members, so that of four has more to run.
STUDIES = {"means": means_study, "periodic": periodic_study, "validate-fit": validate}
UNFINISHED = ["means"]
