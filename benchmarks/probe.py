"""One task in a new process, for `speed`. It prints its times and peak memory as JSON.

Each task imports only what it needs, so that its first call can be timed from the start of Python.
"""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

Task = Callable[[], Any]
MEMBERS = 1024
SAMPLES = 10_001
LEADS = 18
REPEAT_SECONDS = 2  # for which a task is run again


def _jaxlim(double: bool = False) -> tuple[Any, Any]:
    checkout = os.environ.get("PROBE_CHECKOUT")
    if checkout:
        sys.path.insert(0, checkout)
    import jax

    import jaxlim

    assert not checkout or Path(jaxlim.__file__).is_relative_to(checkout)
    name = os.environ.get("PROBE_WITHOUT")
    if name:
        from benchmarks.workarounds import WORKAROUNDS

        WORKAROUNDS[name].remove()
    jax.config.update("jax_enable_x64", double)
    folder = os.environ.get("PROBE_CACHE")
    if folder:
        jaxlim.enable_cache(folder)
    return jaxlim, jax.random.key(0)


def analysis() -> Task:
    jl, _ = _jaxlim()

    def run() -> None:
        x = jl.datasets.oras5()
        leads = [1, 3, 6, 12]
        jl.fit_white(x)
        fit = jl.fit_colored(x)
        repr((fit, jl.fit_colored(x, method="likelihood")))
        jl.forecast(fit, x, np.arange(1, 13))
        repr((jl.skill(fit, x, leads), jl.compare_noise(x), jl.cross_validate(x, leads)))

    return run


def indices(name: str, method: str = "") -> Task:
    jl, _ = _jaxlim()
    return partial(getattr(jl, name), jl.datasets.oras5(), **({"method": method} if method else {}))


def intervals() -> Task:
    jl, key = _jaxlim()
    return partial(jl.confidence_intervals, jl.fit_colored(jl.datasets.oras5()), key)


def seasonal() -> Task:
    jl, _ = _jaxlim()
    x = jl.datasets.oras5()
    return lambda: jl.forecast(jl.fit_lim(x, period="year"), x, np.arange(1, LEADS + 1)).mean


def seasonal_paths() -> Task:
    jl, key = _jaxlim()
    model = jl.fit_lim(jl.datasets.oras5(), period="year").model
    return partial(jl.simulate, model, key, dt=1, duration=1199, members=100, averaged=1)


def xro(what: str) -> Task:
    import xarray
    from XRO import XRO

    x = xarray.load_dataset(os.environ["PROBE_INDICES"])
    model = XRO(ncycle=12, ac_order=2)
    fit = partial(model.fit_matrix, x, maskb=["IOD"], maskNT=["T2", "TH"])
    if what == "paths":
        return partial(model.simulate, fit_ds=fit(), X0_ds=x.isel(time=0), nyear=100, ncopy=100)
    return lambda: model.reforecast(fit_ds=fit(), init_ds=x, n_month=LEADS, noise_type="zero")


def _series(n: int, samples: int, dt: float) -> np.ndarray:
    jl, key = _jaxlim(double=True)
    A = np.random.default_rng(0).normal(size=(n, n)) / (2 * n**0.5) - np.eye(n)
    model = jl.ColoredLIM(A, np.eye(n), 0.5)
    return np.asarray(jl.simulate(model, key, dt=dt, duration=dt * (samples - 1)))


def daily() -> Task:
    jl, _ = _jaxlim(double=True)
    return partial(jl.fit_lim, _series(20, 40 * 365, 0.25), 1, period=365, averaged=1)


def fit(n: str, samples: str) -> Task:
    return partial(_jaxlim(double=True)[0].fit_colored, _series(int(n), int(samples), 0.25), 0.25)


def study(members: str, method: str = "derivatives") -> Task:
    jl, key = _jaxlim(double=True)
    options = jl.paper.TABLE_I_OPTIONS | {"members": int(members), "method": method}
    return partial(jl.monte_carlo, jl.paper.linear_problem(), key, duration=1000, **options)


def numpy_study() -> Task:
    """Row 1 by folded NumPy, with a loop of SciPy fits."""
    from benchmarks import peers

    paths = partial(peers.numpy_linear, peers.LINEAR, SAMPLES, MEMBERS, fold=True)
    return lambda: [peers.scipy_fit(x) for x in paths()]


def paths(by: str, samples: str) -> Task:
    """The paths of row 1."""
    if by == "jaxlim":
        jl, key = _jaxlim(double=True)
        options = {"dt": 0.1, "members": MEMBERS, "scheme": "milstein", "step": 0.001}
        duration = (int(samples) - 1) / 10
        return partial(jl.simulate, jl.paper.linear_problem(), key, duration=duration, **options)
    from benchmarks import peers

    if by != "diffrax":
        return partial(peers.numpy_linear, peers.LINEAR, int(samples), MEMBERS, fold=by == "folded")
    M, S = peers.augmented(*peers.LINEAR)
    return peers.diffrax_ensemble(lambda z: M @ z, S, np.zeros(6), int(samples), MEMBERS, order=2)


def sis(by: str) -> Task:
    if by == "numpy":
        from benchmarks import peers

        return partial(peers.numpy_sis, 201, MEMBERS)
    jl, key = _jaxlim(double=True)
    model = jl.paper.sis_problem()
    options = {"dt": 0.1, "duration": 20, "members": MEMBERS, "scheme": "euler", "step": 0.001}
    return partial(jl.simulate, model, key, x0=model.equilibrium, **options)


def _finish(task: Task) -> None:
    result = task()
    if "jax" in sys.modules:
        sys.modules["jax"].block_until_ready(result)
        assert np.mean(getattr(result, "ok", True)) > 0.99


def main(started: str, name: str, *arguments: str) -> None:
    """Time a task, in seconds on the clock and of the processor."""
    warnings.simplefilter("ignore")
    task = globals()[name](*arguments)
    _finish(task)
    cold = (time.time() - float(started), time.process_time())
    warm = []
    while not warm or (len(warm) < 20 and np.sum(warm, 0)[1] < REPEAT_SECONDS):
        start = time.time(), time.process_time()
        _finish(task)
        warm.append((time.time() - start[0], time.process_time() - start[1]))
    # Linux's high-water mark: `getrusage` would start from the parent's.
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    print(json.dumps({"cold": cold, "warm": np.min(warm, 0).tolist(), "peak": peak / 1e9}))


if __name__ == "__main__":
    main(*sys.argv[1:])
