"""`jaxlim check`: does the GPU give the CPU's results, and how fast is it?"""

import platform
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxlim import limits, paper
from jaxlim._tables import format_table
from jaxlim._version import __version__
from jaxlim.cli.flags import UsageError
from jaxlim.cli.report import Report
from jaxlim.fitting.fit_lim import fit_lim
from jaxlim.models.colored import ColoredLIM
from jaxlim.simulation.simulate import simulate
from jaxlim.validation.monte_carlo import monte_carlo

COMPARED = 16  # members, which the CPU runs too
# The largest difference, relative to the largest value. A search ends where rounding lets it, so
# a fit has about the square root of the rounding error of a path.
TOLERANCE = {"float64": 1e-5, "float32": 2e-2}
# The paper's scheme and step. Its ensemble is 150 times as long.
SIS_ENSEMBLE: dict[str, Any] = {"dt": 0.1, "duration": 20, "scheme": "euler", "step": 0.001}
Task = Callable[[int, list[Any]], Any]  # from members and devices to an array, members first


def _paths(model: Any, members: int, devices: list[Any], **options: Any) -> Any:
    return simulate(model, jax.random.key(0), members=members, devices=devices, **options)


def _study(model: Any, members: int, devices: list[Any], **options: Any) -> Any:
    running: dict[str, Any] = {"members": members, "devices": devices, "progress": False}
    return monte_carlo(model, jax.random.key(0), **running, **options).fits.model.A


def tasks() -> dict[str, Task]:
    """Between them these take every path of the linear algebra, and every kind of loop."""
    three = paper.linear_problem()
    sis = paper.sis_problem()
    twelve = ColoredLIM(np.kron(np.eye(4), three.A), np.kron(np.eye(4), three.Q), 0.5)
    sampling: dict[str, Any] = {"dt": 0.1, "duration": 1000}
    return {
        "simulate 3 variables": partial(_paths, three, **sampling),
        "simulate the SIS network": partial(_paths, sis, **SIS_ENSEMBLE),
        "row 1 of Table I": partial(_study, three, duration=1000, **paper.TABLE_I_OPTIONS),
        "fit_lim, with gaps": partial(_study, three, **sampling, fit=fit_lim, missing=0.05),
        "fit_white, 12 variables": partial(_study, twelve, **sampling, method="white"),
    }


def run(options: Namespace, report: Report) -> None:
    """Run each task on the default devices, and its first members on the CPU."""
    if options.members < 1:
        raise UsageError(f"--members must be at least 1, not {options.members}.")
    limits.check_members(options.members)
    devices = jax.local_devices()
    dtype = "float32" if options.float32 else "float64"
    machine = {
        "jax": jax.__version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "devices": f"{len(devices)} x {devices[0].device_kind}",
        "dtype": dtype,
        "members": options.members,
    }
    facts = {"jaxlim": __version__} | machine
    report.say(", ".join(f"{name} {value}" for name, value in facts.items()))
    if devices[0].platform == "cpu":
        report.warning("JAX finds no GPU, so the CPU is compared with itself.")

    rows = [["task", "first call (s)", "second call (s)", "difference from the CPU", ""]]
    report.results |= machine | {"tasks": []}
    for name, task in tasks().items():
        with report.watching(name):
            found = _measure(task, options.members, devices)
            agrees = found["difference"] <= TOLERANCE[dtype]
            report.results["tasks"].append({"name": name, **found, "agrees": agrees})
            rows.append([name, *(f"{v:.3g}" for v in found.values()), "ok" if agrees else "WRONG"])
            if not agrees:
                report.error(f"The result differs from the CPU's by {found['difference']:.3g}.")
    report.say(format_table(rows))


def _measure(task: Task, members: int, devices: list[Any]) -> dict[str, float]:
    seconds = {}
    for call in ("first", "second"):
        start = time.perf_counter()
        result = jax.block_until_ready(task(members, devices))
        seconds[call] = time.perf_counter() - start
    cpu = jax.local_devices(backend="cpu")[0]
    with jax.default_device(cpu):
        expected = np.asarray(task(min(members, COMPARED), [cpu]))
    error = np.abs(np.asarray(result)[:COMPARED] - expected).max() / np.abs(expected).max()
    return seconds | {"difference": float(error)}
