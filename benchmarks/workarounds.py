"""What each workaround in `jaxlim/_jax` gains: `python -m benchmarks.workarounds [NAME ...]`.

A task of `benchmarks.speed` is run with the workaround patched out, and the table has the ratio of
its times to the usual ones. The package has no switch for this. Gains from threads show only on
the clock, and only on a machine that is otherwise idle.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple


def _replace(name: str, new: Any) -> None:
    """Put `new` in place of `jaxlim._jax.<name>`, in every module that has imported it."""
    import sys

    module, _, attribute = name.partition(".")
    old = getattr(import_module(f"jaxlim._jax.{module}"), attribute)
    for each in [m for key, m in sys.modules.items() if key.startswith("jaxlim")]:
        for key in [key for key, value in vars(each).items() if value is old]:
            setattr(each, key, new)


def _options() -> None:
    _replace("effort.options_at", lambda level: {})


def _rehearsal() -> None:
    _replace("compile._rehearse", lambda call, programs: programs.add(0))


def _threads() -> None:
    from contextlib import nullcontext

    _replace("threads.in_threads", lambda function, items, _: nullcontext(map(function, items)))


def _platform() -> None:
    from contextlib import nullcontext

    _replace("platforms.on_this_machine", nullcontext)


def _product() -> None:
    import jax.numpy as jnp

    _replace("product._multiply", lambda a, b: jnp.matmul(a, b, precision="highest"))


def _strips() -> None:
    _replace("lapack.in_strips", lambda solve, B: solve(B))


def _loops() -> None:
    from jaxlim._jax.loops import _Loop

    def padded(go_on: Any, step: Any, limit: int, primals: Any, tangents: Any) -> Any:
        import jax

        start, tree = jax.tree.flatten(primals[0])
        loop = _Loop.of(go_on, step, limit, tree)
        found = jax.jvp(loop.padded, (start,), (jax.tree.leaves(tangents),))
        return tuple(map(tree.unflatten, found))

    import_module("jaxlim._jax.loops").bounded_while.defjvp(padded)


def _grouping() -> None:
    _replace("control.in_cache", lambda function, series: function(series))


def _host() -> None:
    import jax.numpy as jnp

    _replace("control.as_array", jnp.asarray)


def _threefry() -> None:
    import jax.numpy as jnp
    from jax.extend.random import threefry_2x32

    def words(seed: Any, block: Any, counters: Any) -> Any:
        blocks = jnp.full(counters.shape, jnp.asarray(block).astype(jnp.uint32))
        return tuple(threefry_2x32(seed, jnp.stack([blocks, counters])))

    _replace("random.words", words)


def _quantile() -> None:
    from jax import lax

    _replace("random.double_normal", lambda x: lax.erf_inv(x) * 2**0.5)


class Workaround(NamedTuple):
    """How to patch one out, and the task of `benchmarks.speed` that it serves."""

    remove: Callable[[], None]
    task: str


WORKAROUNDS = {
    "options": Workaround(_options, "seasonal"),
    "rehearsal": Workaround(_rehearsal, "seasonal"),
    "loops": Workaround(_loops, "seasonal"),
    "strips": Workaround(_strips, "seasonal"),
    "host": Workaround(_host, "seasonal"),
    "platform": Workaround(_platform, "row-1"),
    "threads": Workaround(_threads, "row-1"),
    "product": Workaround(_product, "row-1-likelihood"),
    "grouping": Workaround(_grouping, "row-1"),
    "threefry": Workaround(_threefry, "paths"),
    "quantile": Workaround(_quantile, "paths"),
}


def main() -> None:
    import numpy as np

    from benchmarks.report import table
    from benchmarks.speed import TASKS, TIMES, probe

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(WORKAROUNDS)}; default all")
    parser.add_argument("--task", choices=TASKS, help="in place of each one's own")
    parser.add_argument("--repeats", type=int, default=1, help="runs of each; the best counts")
    options = parser.parse_intermixed_args()
    unknown = set(options.names) - set(WORKAROUNDS)
    if unknown:
        parser.error(f"no such workaround: {', '.join(unknown)}")

    @cache
    def seconds(task: str, without: str = "") -> np.ndarray:
        runs = [probe(*TASKS[task], PROBE_WITHOUT=without) for _ in range(options.repeats)]
        return np.min([run.seconds for run in runs], axis=0)

    def rows() -> Iterator[list[str]]:
        for name in options.names or WORKAROUNDS:
            task = options.task or WORKAROUNDS[name].task
            yield [name, task, *(f"{ratio:.2f}" for ratio in seconds(task, name) / seconds(task))]

    header = [time.replace(" (s)", "") for time in TIMES]
    table("Times without each workaround, over those with it", ["without", "task", *header], rows())


if __name__ == "__main__":
    main()
