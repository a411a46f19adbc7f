"""What a command says: text or JSON on stdout, and warnings and errors on stderr."""

import json
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxlim._version import __version__
from jaxlim.cli.as_json import plain
from jaxlim.cli.flags import UsageError
from jaxlim.cli.rewording import with_flags
from jaxlim.errors import InputError, JaxlimWarning
from jaxlim.fitting.result import Fit


class Report:
    """Prints text as it comes, or gathers `results` and prints them as JSON at the end."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.results: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.errors: list[str] = []
        self.closed = False  # whether the reader of stdout has left
        self._subject = ""
        self._gap = ""

    def say(self, text: str) -> None:
        """Print a paragraph, unless the output is JSON."""
        if not self.as_json:
            self._print(self._gap + text)
            self._gap = "\n"

    def show(self, title: str, fit: Fit) -> None:
        """Print the summary of a fit."""
        self.say(f"{title}\n{fit!r}".replace(fit.message, with_flags(fit.message)))

    def wrote(self, key: str, path: Path, results: dict[str, Any]) -> None:
        """Tell of a file that is now complete, and enter it in `results`."""
        results[key] = str(path)
        self.say(f"Wrote {path}")

    def warning(self, message: Any, *_: Any) -> None:
        """Give a warning, once."""
        self._note("warning", str(message), self.warnings)

    def error(self, message: str) -> None:
        """Give an error, which makes the command fail."""
        self._note("error", message, self.errors)

    def judge(self, fit: Fit) -> None:
        """Fail if the fit cannot be trusted."""
        if not fit.ok:
            self.error(f"The fit cannot be trusted: its status is {fit.status}.")

    @contextmanager
    def watching(self, subject: str = "") -> Iterator[None]:
        """Report the block's warnings, and its error if it fails, as being about `subject`."""
        outer = self._subject
        self._subject = subject
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", JaxlimWarning)
                warnings.showwarning = self.warning  # type: ignore[assignment]
                yield
        except UsageError:
            raise
        except (InputError, OSError) as error:
            self.error(str(error))
        except MemoryError:
            self.error("Out of memory. Use fewer variables, samples or members.")
        except Exception as error:  # one file must not end a batch, nor spoil its JSON
            traceback.print_exc()
            self.error(f"Unexpected {type(error).__name__}: {error}")
        finally:
            self._subject = outer

    def finish(self) -> None:
        """Print the JSON, if it was asked for."""
        if self.as_json:
            head = {"version": __version__, "ok": not self.errors}
            whole = head | self.results | {"warnings": self.warnings, "errors": self.errors}
            self._print(json.dumps(plain(whole), allow_nan=False))

    def _note(self, kind: str, message: str, notes: list[str]) -> None:
        prefix = f"{self._subject}: " if self._subject else ""
        message = prefix + with_flags(message.removeprefix(prefix))
        if message not in notes:
            notes.append(message)
            print(f"jaxlim: {kind}: {message}", file=sys.stderr)

    def _print(self, text: str) -> None:
        try:
            print(text, flush=True)
        except BrokenPipeError:  # the files that were asked for are still wanted
            self.closed = True
