"""Markdown tables, and the command line that the benchmarks share."""

import argparse
import os
import platform
from collections.abc import Callable, Iterable, Sequence

import jax


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as it comes."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def target(text: str, met: object) -> str:
    """A target, marked if it is missed."""
    return text if met else f"{text} **MISSED**"


def run(description: str | None, sections: Sequence[Callable[[], None]]) -> None:
    """Run the sections that are named on the command line, or all, in float64."""
    named = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(named)}; default all")
    chosen = parser.parse_args().sections or list(named)
    if unknown := set(chosen) - set(named):
        parser.error(f"no such section: {', '.join(unknown)}")
    jax.config.update("jax_enable_x64", True)
    print(
        f"jax {jax.__version__}, Python {platform.python_version()}, {os.cpu_count()} cores, "
        f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    )
    for name in chosen:
        named[name]()
