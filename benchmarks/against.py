"""This checkout beside another, as ratios in one run: `python -m benchmarks.against CHECKOUT`.

The tasks are jaxlim's own in `benchmarks.speed`, and no peer is run. The two checkouts take turns,
so that a change in the machine's load reaches both. A ratio below 1 means that this one is faster.
"""

import argparse
import compileall
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.report import table
from benchmarks.speed import TASKS, TIMES, probe

HERE = Path(__file__).parents[1]
MOST = 1.25  # the ratio beyond which a task is marked
CACHED = "analysis-cached"  # the analysis, with a filled cache


def seconds(task: str, checkout: Path) -> np.ndarray:
    """The times of a task, in the order of `TIMES`."""
    if task != CACHED:
        return probe(*TASKS[task], PROBE_CHECKOUT=str(checkout)).seconds
    with tempfile.TemporaryDirectory() as folder:
        variables = {"PROBE_CHECKOUT": str(checkout), "PROBE_CACHE": folder}
        probe(*TASKS["analysis"], **variables)
        return probe(*TASKS["analysis"], **variables).seconds


def rows(tasks: list[str], other: Path, repeats: int) -> Iterator[list[str]]:
    """For each task, the best times of the two checkouts and their ratio."""
    for task in tasks:
        runs = [[seconds(task, checkout) for checkout in (HERE, other)] for _ in range(repeats)]
        ours, theirs = np.min(runs, axis=0)
        yield [task, *map(_cell, ours, theirs)]


def _cell(ours: float, theirs: float) -> str:
    ratio = f"{ours / theirs:.2f}"
    return f"{ours:.3g} / {theirs:.3g} = {f'**{ratio}**' if ours > MOST * theirs else ratio}"


def main() -> None:
    names = [*TASKS, CACHED]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="the folder of the other checkout")
    parser.add_argument("tasks", nargs="*", help=f"any of {', '.join(names)}; default all")
    parser.add_argument("--repeats", type=int, default=1, help="runs of each; the best counts")
    options = parser.parse_intermixed_args()
    if not (options.checkout / "jaxlim" / "__init__.py").exists():
        parser.error(f"{options.checkout} is no checkout of jaxlim")
    unknown = set(options.tasks) - set(names)
    if unknown:
        parser.error(f"no such task: {', '.join(unknown)}")
    for checkout in HERE, options.checkout:  # as installing does, so that no import has to
        compileall.compile_dir(checkout / "jaxlim", quiet=1)
    found = rows(options.tasks or names, options.checkout.resolve(), options.repeats)
    table(f"This checkout / {options.checkout}", ["task", *TIMES], found)


if __name__ == "__main__":
    main()
