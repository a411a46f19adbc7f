"""Which fit the flags ask for, and with which options."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxlim.cli import flags
from jaxlim.cli.flags import UsageError, flag, given
from jaxlim.fitting.fit_colored import fit_colored
from jaxlim.fitting.fit_lim import fit_lim
from jaxlim.fitting.fit_white import fit_white
from jaxlim.fitting.result import Fit
from jaxlim.models.lim import FAMILIES

TAKES = {
    fit_lim: flags.LIM | flags.CYCLE | flags.LIKELIHOOD,
    fit_white: flags.WHITE | flags.CYCLE | flags.MOMENTS,
    fit_colored: flags.COLORED | flags.LIKELIHOOD | flags.MOMENTS,
}
NEED_PERIOD = ("harmonics", "phase", "smoothing")


class Fitter(NamedTuple):
    """One of the three fits, with its options."""

    function: Callable[..., Fit]
    options: dict[str, Any]

    @classmethod
    def named(cls, method: str, **options: Any) -> "Fitter":
        """The fit that `--method` names."""
        functions: dict[str, Callable[..., Fit]] = {"lim": fit_lim, "white": fit_white}
        if method in functions:
            return cls(functions[method], options)
        return cls(fit_colored, options | {"method": method})

    @classmethod
    def from_flags(cls, arguments: Namespace) -> "Fitter":
        """The fit that the flags of `jaxlim fit` name or imply, if they agree."""
        options = given(arguments, flags.FITTING)
        implying = [
            _as_typed(name, value)
            for name, value in options.items()
            if name in flags.LIM | flags.CYCLE or (name in flags.LIKELIHOOD and not value)
        ]
        method = arguments.method or ("lim" if implying else "auto")
        for name, value in options.items():
            if name not in TAKES[cls.named(method).function]:
                cause = "" if arguments.method or not implying else f", which {implying[0]} implies"
                raise UsageError(f"{_as_typed(name, value)} {_objection(name, method, cause)}.")
        _refuse_contradictions(options)
        return cls.named(method, **_as_arguments(options), **given(arguments, ("preprocess",)))

    def __call__(self, x: Any, dt: float | None, inputs: Any = None) -> Fit:
        return self.function(
            x, dt, **self.options, **({} if inputs is None else {"inputs": inputs})
        )


def _as_typed(name: str, value: Any) -> str:
    return flag(f"no-{name}" if value is False else name)


def _objection(name: str, method: str, cause: str) -> str:
    if name in flags.WHITE:
        return "needs --method white"
    if name in flags.CYCLE:
        return "needs --method lim or white"
    if name in flags.LIM:
        return "needs --method lim"
    return f"does not go with --method {method}{cause}"


def _refuse_contradictions(options: dict[str, Any]) -> None:
    for name in NEED_PERIOD:
        if name in options and "period" not in options:
            raise UsageError(f"{flag(name)} describes a cycle, so it needs --period.")
    if "quadratic" in options and "quadratic_term" in options:
        raise UsageError("--quadratic adds every term, so it does not go with --quadratic-term.")
    family = FAMILIES.get(options.get("noise", ""))
    has_memory = family is None or any(row.is_memory for row in family.parameters)
    if options.get("shared_tau") is False and not has_memory:
        raise UsageError(
            f"--no-shared-tau asks for a tau for each variable, but --noise {options['noise']} "
            "has none."
        )


def _as_arguments(flagged: dict[str, Any]) -> dict[str, Any]:
    """The values of the flags, in the forms that the fits take. Inputs are read with the data."""
    options = {k: v for k, v in flagged.items() if k not in ("inputs", "input_columns")}
    if len(options.get("phase", ())) == 1:
        options["phase"] = options["phase"][0]
    if "averaged" in options:
        options["averaged"] = _windows(options["averaged"])
    if "quadratic_term" in options:
        options["quadratic"] = [tuple(term) for term in options.pop("quadratic_term")]
    if "zeros" in options:
        options["zeros"] = {}
        for variable, source in flagged["zeros"]:
            options["zeros"].setdefault(variable, []).append(source)
    return options


def _windows(windows: Sequence[Any]) -> Any:
    """One window for all the variables, or a dict of those that were named."""
    named = [window for window in windows if isinstance(window, dict)]
    if not named:
        return windows[-1]
    if len(named) < len(windows):
        raise UsageError("Give --averaged once for all the variables, or with a NAME= each time.")
    return {name: value for window in named for name, value in window.items()}
