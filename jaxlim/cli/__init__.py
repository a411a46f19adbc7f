"""The command line: a file for each command, beside those that the commands share."""

from jaxlim.cli.program import main

__all__ = ["main"]
