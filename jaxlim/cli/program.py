"""Parse the arguments, run a command, and turn the outcome into an exit status."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

import jax

from jaxlim._jax.cache import enable_cache
from jaxlim.cli import check, fit, forecast, validate
from jaxlim.cli.flags import UsageError, parser
from jaxlim.cli.report import Report

COMMANDS = {"fit": fit.run, "forecast": forecast.run, "validate": validate.run, "check": check.run}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 0 on success, 1 on failure, and 2 for wrong usage."""
    argv = sys.argv[1:] if argv is None else list(argv)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the terminal
    report = Report(as_json="--json" in argv)
    status = _run(argv, report)
    report.finish()
    if report.closed:  # or Python complains of the broken pipe as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return status


def _wants_cache(options: Namespace) -> bool:
    return not options.no_cache and os.environ.get("JAXLIM_NO_CACHE", "") in ("", "0")


def _run(argv: list[str], report: Report) -> int:
    try:
        with report.watching():
            options = parser().parse_args(argv)
            if _wants_cache(options):
                enable_cache()
            with jax.enable_x64(not options.float32):
                COMMANDS[options.command](options, report)
    except SystemExit:  # --help and --version
        report.as_json = False
    except UsageError as error:
        report.error(str(error))
        return 2
    except KeyboardInterrupt:
        report.error("Interrupted.")
        return 130
    return int(bool(report.errors))
