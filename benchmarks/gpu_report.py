"""What XLA's GPU compiler makes of jaxlim, for an A100: `make gpu-report`.

No GPU is needed, and nothing is run. Each launch of a kernel costs a few microseconds however
little it does, so a count is a floor on the time. A loop whose length depends on the data counts
once. The report fails if a program does not compile, or misses a target.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxlim as jl
from benchmarks import a100
from benchmarks.report import table, target
from jaxlim._jax.process import PROCESS
from jaxlim.simulation import members
from jaxlim.simulation.planning import FIXED_BYTES

COLUMNS = ["type", "kernels", "stops", "memory (MB)", "compile (s)"]
MOST_SECONDS = 60  # to compile an ensemble of paths
SIS = {"dt": 0.1, "duration": 3000, "members": 256, "scheme": "euler", "step": 0.001}
ROW_1 = {"dt": 0.1, "duration": 1000, "members": 1024, "scheme": "milstein", "step": 0.001}
MONTHS = {"dt": 1, "duration": 1199, "members": 100, "averaged": 1}


class Ensemble(NamedTuple):
    """A call of `simulate` or `monte_carlo`, and the most kernels that it may take."""

    function: Callable[..., Any]
    model: Callable[[Any], Any]  # from the type
    options: dict[str, Any]
    most: int | None = None


def _own_drift(fuses: bool) -> Callable[[Any], jl.NonlinearModel]:
    """The SIS network as a user might write it. A `custom_jvp` function keeps it from fusing."""

    def model(dtype: Any) -> jl.NonlinearModel:
        sis = jl.paper.sis_problem(dtype)
        W = np.asarray(sis.drift.W)  # type: ignore[attr-defined]
        positive = (lambda x: jnp.maximum(x, 0)) if fuses else jax.nn.relu
        return jl.NonlinearModel(
            lambda x: (1 - x) * (W @ positive(x)) - 2 * x, sis.Q, 1, equilibrium=sis.equilibrium
        )

    return model


def _linear(dtype: Any) -> jl.AbstractLIM:
    return jl.paper.linear_problem(dtype=dtype)


def _seasonal(dtype: Any) -> jl.AbstractLIM:
    """A model of the size of the seasonal one of the ten indices. The values change no count."""
    A = -0.4 * np.eye(10, dtype=dtype)
    Q = np.eye(10, dtype=dtype)
    return jl.PeriodicLIM([jl.ColoredLIM(A, Q, 0.5)] * 12, 12)


def _quadratic(dtype: Any) -> jl.AbstractLIM:
    return _seasonal(dtype).with_quadratic(np.full((10, 10, 10), 1e-3), 5.0)


ENSEMBLES = {
    "sis": Ensemble(jl.simulate, jl.paper.sis_problem, SIS, 1_000_000),
    "sis-milstein": Ensemble(jl.simulate, jl.paper.sis_problem, SIS | {"scheme": "milstein"}),
    "own-drift": Ensemble(jl.simulate, _own_drift(True), SIS),
    "own-drift-unfused": Ensemble(jl.simulate, _own_drift(False), SIS),
    "row-1-paths": Ensemble(jl.simulate, _linear, ROW_1, 1000),
    "row-1": Ensemble(jl.monte_carlo, _linear, ROW_1 | jl.paper.TABLE_I_OPTIONS, 2500),
    "seasonal-paths": Ensemble(jl.simulate, _seasonal, MONTHS),
    "quadratic-paths": Ensemble(jl.simulate, _quadratic, MONTHS, 20 * 1200),
    "seasonal-fits": Ensemble(jl.monte_carlo, _seasonal, MONTHS | {"duration": 539}),
}


class Report:
    """The rows of the tables, and the names of the programs that fall short."""

    def __init__(self) -> None:
        self.failed: list[str] = []

    def compiled(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """The cost of a program, or None if it does not compile."""
        PROCESS.prepare()
        try:
            return a100.cost(function, *arguments)
        except Exception as error:
            print(f"{name} does not compile: {error}", file=sys.stderr)
            self.failed.append(name)
            return None

    def checked(self, name: str, text: str, met: bool) -> str:
        """A cell that has a target."""
        if not met:
            self.failed.append(name)
        return target(text, met)

    def ensemble(self, name: str, dtype: str) -> list[str]:
        """The row of one chunk that holds every member."""
        function, build, options, most = ENSEMBLES[name]
        arrays, rest = eqx.partition(build(np.dtype(dtype)), eqx.is_array)
        with _one_chunk() as planned:
            cost = self.compiled(
                name,
                lambda arrays, key: function(eqx.combine(arrays, rest), key, **options),
                arrays,
                jax.random.key(0),
            )
        if cost is None:
            return [name, dtype, *["**FAILED**"] * 5]
        kernels, stops, memory, seconds = _cells(cost)
        if most is not None:
            kernels = self.checked(name, f"{kernels} (≤ {most:,})", cost.launches.kernels <= most)
        if most is not None and function is jl.simulate:
            seconds = self.checked(name, seconds, cost.seconds <= MOST_SECONDS)
        plan = self.checked(name, f"{planned[0] / 1e6:,.0f}", planned[0] >= cost.memory)
        return [name, dtype, kernels, stops, memory, seconds, plan]

    def case(self, name: str, function: Callable[..., Any], argument: Any, dtype: str) -> list[str]:
        """The row of a public function."""
        cost = self.compiled(name, function, argument.astype(dtype))
        return [name, dtype, *(["**FAILED**"] * 4 if cost is None else _cells(cost))]


@contextmanager
def _one_chunk() -> Iterator[list[float]]:
    """Put all members in one chunk, and note the memory that was planned for it."""
    planned: list[float] = []

    def sizes(job: Any, arrays: Any, count: int, member_bytes: float) -> tuple[int, int]:
        planned.append(count * member_bytes + FIXED_BYTES)
        return count, count

    with mock.patch.object(members, "traced_sizes", sizes):
        yield planned


def _cells(cost: a100.Cost) -> list[str]:
    kernels, stops = cost.launches
    return [f"{kernels:,}", f"{stops:,}", f"{cost.memory / 1e6:,.2f}", f"{cost.seconds:.1f}"]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jl.JaxlimWarning)
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from cases import CASES, NEEDS_EIG, results_of

    functions = [name for name in CASES if name not in NEEDS_EIG]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="ensembles, functions, or rows; default all")
    parser.add_argument("--type", choices=["float32", "float64"], help="default both")
    options = parser.parse_args()
    groups = {"ensembles": list(ENSEMBLES), "functions": functions}
    names = [name for given in options.names or groups for name in groups.get(given, [given])]
    unknown = set(names) - {*ENSEMBLES, *functions}
    if unknown:
        parser.error(f"no such row: {', '.join(unknown)}")

    types = [options.type] if options.type else ["float32", "float64"]
    report = Report()
    print(f"jax {jax.__version__}, compiled for an A100. Times are of the processor.")
    rows = (report.ensemble(name, t) for name in names if name in ENSEMBLES for t in types)
    table("Ensembles, as one chunk", ["ensemble", *COLUMNS, "planned memory (MB)"], rows)
    rows = (
        report.case(name, partial(results_of, CASES[name][0]), CASES[name][1], t)
        for name in names
        if name in CASES
        for t in types
    )
    table("Every numerical function, on a small problem", ["function", *COLUMNS], rows)
    if report.failed:
        sys.exit(f"These fall short: {', '.join(dict.fromkeys(report.failed))}.")


if __name__ == "__main__":
    main()
