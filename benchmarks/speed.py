"""jaxlim beside its peers, and how it scales: `python -m benchmarks.speed`."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxlim as jl
from benchmarks import peers
from benchmarks.report import run, table, target
from jaxlim.simulation.members import map_members
from jaxlim.simulation.noise import normals

MEMBERS, SAMPLES, KEY = 1024, 10_001, jax.random.key(0)


class Clock:
    """Times tasks after their first call, and keeps a row for each."""

    def __init__(self) -> None:
        self.rows: list[list[str]] = []

    def __call__(
        self, name: str, task: Callable[[], Any], scale: float = 1, jit: bool = True
    ) -> float:
        """The best of three, times `scale` for a task that does only a slice of the work."""
        times = []
        for _ in range(3 + jit):
            start = time.perf_counter()
            jax.block_until_ready(task())
            times.append(time.perf_counter() - start)
        best = min(times)
        note = f"1/{scale:.0f} of it, scaled" if scale > 1 else "all"
        self.rows.append([name, f"{best * scale:.3g}", f"{times[0] - best:.1f}" * jit, note])
        return best * scale

    def show(self, title: str, ratios: list[tuple[str, float, str]]) -> None:
        """Print the times, and ratios beside targets such as `≥ 20`."""
        table(title, ["task", "seconds", "compile (s)", "timed on"], self.rows)
        table(f"{title}: ratios", ["ratio", "measured", "target"], map(_judged, ratios))


def _judged(ratio: tuple[str, float, str]) -> list[str]:
    name, value, goal = ratio
    met = not goal or (value >= float(goal[2:]) if goal[0] == "≥" else value <= float(goal[2:]))
    return [name, f"{value:.3g}", target(goal, met)]


def _floor(draw: Callable[[jax.Array, jax.Array], jax.Array]) -> Callable[[], jax.Array]:
    """Draw as many normals as row 1 needs, in cached blocks, on the same cores as jaxlim."""

    def member(key: jax.Array, index: jax.Array) -> jax.Array:
        key = jax.random.fold_in(key, index)
        return jax.lax.fori_loop(0, 6 * SAMPLES // 96, lambda k, s: s + draw(key, k), jnp.zeros(96))

    return partial(map_members, member, KEY, MEMBERS, member_bytes=2**20)


def linear() -> None:
    """Row 1 of Table I: 1024 members, T = 1000, Milstein with step 0.001."""
    from linear_inverse_model import STLIM

    clock, model, options = Clock(), jl.paper.linear_problem(), jl.paper.TABLE_I_OPTIONS
    arrays = np.asarray(model.A), np.asarray(model.Q), 0.5
    study = partial(jl.monte_carlo, model, KEY, duration=1000, members=MEMBERS, progress=False)
    paths = partial(
        jl.simulate,
        model,
        KEY,
        dt=0.1,
        duration=1000,
        members=MEMBERS,
        scheme="milstein",
        step=0.001,
    )
    task = _floor(lambda key, k: jax.random.normal(jax.random.fold_in(key, k), (96,)))
    usual = clock("just the normals, by `jax.random`", task)
    task = _floor(lambda key, k: normals(jax.random.key_data(key), k, 96, jnp.float64))
    floor = clock("just the normals, as jaxlim draws them", task)
    ours = clock("jaxlim: simulate and fit", lambda: study(**options))
    likelihood = clock(
        "jaxlim: the same by likelihood", lambda: study(**options | {"method": "likelihood"})
    )
    ensemble = clock("jaxlim: simulate", paths)

    x = paths()
    colored = jax.jit(
        jax.vmap(lambda x: jl.fit_colored(x, 0.1, 1.0, method="derivatives", standardize=False))
    )
    fitting = clock("jaxlim: fit, `vmap(fit_colored)`", lambda: colored(x))
    white = clock(
        "jaxlim: fit, `vmap(fit_white)`",
        partial(jax.jit(jax.vmap(lambda x: jl.fit_white(x, 0.1))), x),
    )

    fits, series = colored(x), np.asarray(x)
    grids, rows = np.asarray(fits.profile.tau) / 0.1, np.ascontiguousarray(series.mT)
    np.testing.assert_allclose(
        peers.scipy_fit(series[0], grids[0])[0] / 0.1, fits.model.A[0], atol=1e-3
    )
    loop = clock(
        "SciPy: fit, on the same grid",
        lambda: list(map(peers.scipy_fit, series[:128], grids)),
        8,
        False,
    )
    peer = clock(
        "linear-inverse-model: A and Q",
        lambda: [STLIM(x - x.mean(1, keepdims=True)).noise_covariance_Q() for x in rows],
        jit=False,
    )
    numpy = partial(peers.numpy_linear, arrays, members=MEMBERS)
    stepwise = clock("NumPy: simulate, stepwise", lambda: numpy(200, fold=False), 50, False)
    folded = clock("NumPy: simulate, folded", lambda: numpy(SAMPLES, fold=True), jit=False)
    M, S = peers.augmented(*arrays)
    task = peers.diffrax_ensemble(
        lambda z: jnp.asarray(M) @ z, S, np.zeros(6), 51, MEMBERS, order=2
    )
    diffrax = clock("diffrax: simulate", task, 200)
    clock.show(
        "Row 1 of Table I",
        [
            (
                "simulate and fit: stepwise NumPy with SciPy / jaxlim",
                (stepwise + loop) / ours,
                "≥ 20",
            ),
            (
                "the gain from folding: stepwise / folded, both NumPy with SciPy",
                (stepwise + loop) / (folded + loop),
                "",
            ),
            ("the gain from JAX: folded NumPy with SciPy / jaxlim", (folded + loop) / ours, ""),
            ("simulate and fit: jaxlim / its own normals", ours / floor, "≤ 3"),
            ("simulate and fit: jaxlim / the normals by `jax.random`", ours / usual, "≤ 3"),
            ("simulate and fit: likelihood / derivatives", likelihood / ours, "≤ 5"),
            ("simulate: diffrax / jaxlim", diffrax / ensemble, "≥ 100"),
            ("fit: SciPy / jaxlim", loop / fitting, "≥ 8"),
            ("classical fit: linear-inverse-model / jaxlim", peer / white, "≥ 1"),
        ],
    )


def sis() -> None:
    """The SIS network: 1024 members, Euler with step 0.001, for 20 time units."""
    clock, model = Clock(), jl.paper.sis_problem()
    W, start = np.asarray(model.drift.W), np.asarray(model.equilibrium)  # type: ignore[attr-defined]
    options = {"dt": 0.1, "duration": 20, "members": MEMBERS, "scheme": "euler", "step": 0.001}
    ours = clock("jaxlim", partial(jl.simulate, model, KEY, x0=start, **options))
    numpy = clock("NumPy", partial(peers.numpy_sis, W, start, 201, MEMBERS), jit=False)

    def drift(z: jax.Array) -> jax.Array:
        return jnp.concatenate([model.drift(z[:4]) + 0.01 * z[4:], -z[4:]])

    task = peers.diffrax_ensemble(
        drift, np.eye(8, 4, -4), np.r_[start, 0 * start], 51, MEMBERS, order=1
    )
    diffrax = clock("diffrax", task, 4)
    ratios = [("NumPy / jaxlim", numpy / ours, "≥ 2"), ("diffrax / jaxlim", diffrax / ours, "≥ 5")]
    clock.show("The SIS ensemble", ratios)


def _probe(*arguments: object) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.probe", *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def first_call() -> None:
    """A first fit of the ENSO series in a new process. It needs the data, or a network."""
    clock, found = Clock(), min((_probe("enso") for _ in range(3)), key=lambda f: f["first"])
    command = [sys.executable, "-c", "import jax; jax.numpy.ones(3).sum()"]
    start = clock("start Python and JAX", lambda: subprocess.run(command, check=True), jit=False)
    for name, key in (
        ("import jaxlim, and JAX with it", "import"),
        ("first fit", "first"),
        ("second fit", "second"),
    ):
        clock.rows.append([name, f"{found[key]:.3g}", "", "all"])
    clock.show(
        "The first call",
        [
            ("first fit / start", found["first"] / start, "≤ 6"),
            ("import and first fit / start", (found["import"] + found["first"]) / start, ""),
            ("second fit / first", found["second"] / found["first"], "≤ 0.01"),
        ],
    )


def scaling() -> None:
    """Time and peak memory, each case in a process of its own."""
    sizes = [(25, 20_000), (50, 20_000), (100, 20_000), (3, 10**6), (3, 10**7)]
    fits = {size: _probe("fit", *size) for size in sizes}
    studies = {members: _probe("study", members) for members in (1024, 10_240)}
    rows = {f"default fit, {n} variables, {count:,} samples": f for (n, count), f in fits.items()}
    rows |= {f"row 1, {members:,} members": found for members, found in studies.items()}
    table(
        "Scaling",
        ["task", "seconds", "compile (s)", "peak memory (GB)"],
        [
            [
                name,
                f"{f['second']:.3g}",
                f"{max(f['first'] - f['second'], 0):.1f}",
                f"{f['peak']:.2f}",
            ]
            for name, f in rows.items()
        ],
    )
    small, _, large, short, long = fits.values()
    ratios = [
        (
            "the power of n, from 25 to 100",
            np.log(large["second"] / small["second"]) / np.log(4),
            "≤ 3",
        ),
        ("GB for 100 variables", large["peak"], "≤ 2"),
        ("time for ten times the samples", long["second"] / short["second"], "≤ 12"),
        (
            "memory for ten times the members",
            studies[10_240]["peak"] / studies[1024]["peak"],
            "≤ 1.3",
        ),
    ]
    table("Scaling: ratios", ["ratio", "measured", "target"], map(_judged, ratios))


if __name__ == "__main__":
    run(__doc__, [linear, sis, first_call, scaling])
