"""The command line: `jaxlim fit` and `jaxlim validate`."""

from jaxlim.cli.program import main

__all__ = ["main"]
