"""The exceptions and warnings that jaxlim raises."""

import warnings
from pathlib import Path
from sys import _getframe


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class LimitError(InputError):
    """The request is past one of the limits in `jaxlim.limits`."""


class NyquistError(InputError):
    """A mode changes sign at every step, which no real `A` can describe."""


class FileError(InputError):
    """A file is missing, damaged, ambiguous, or from a newer version."""


class JaxlimWarning(UserWarning):
    """The base of every jaxlim warning."""


class DataWarning(JaxlimWarning):
    """The data are doubtful, or were changed on the way in."""


class FitWarning(JaxlimWarning):
    """The fit is doubtful."""


class PrecisionWarning(JaxlimWarning):
    """The floating-point type is too coarse for these data."""


def warn(message: str, category: type[JaxlimWarning]) -> None:
    """Warn, pointing at the first caller outside jaxlim."""
    frame = _getframe()
    level = 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(Path(__file__).parent):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
