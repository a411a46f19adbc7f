"""The library's messages name Python options. Here they come to name flags."""

import ast
import re
import shlex
from typing import Any

from jaxlim.cli.flags import FITTING, READING, flag

OPTIONS = "|".join([*READING, *FITTING, "method", "preprocess", "over", "fit_error", "index"])
QUOTED = r"""(?:'[^']*'|"[^"]*")"""
VALUE = rf"{QUOTED}|True|False|dt\b|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
FIT = r"fit_(lim|white)(?!\.?[\w/-])"
# Quoted text on its own is the user's, and a call is a step as the summary prints it. Both are
# matched so as to be left alone.
OPTION = re.compile(rf"(?<![\w/=-])(?:({OPTIONS})=({VALUE})?|{FIT}|{QUOTED}|[A-Z]\w+\([^()]*\))")
# Each pattern is replaced in turn, before the options are.
PHRASES: dict[str, Any] = {
    r"jaxlim\.fit_lim\(x, inputs=u\)": "jaxlim fit --inputs",
    r"quadratic=\[.*?\]": "--quadratic-term TARGET FIRST SECOND",
    r"Pass them as inputs=": "Give them with --inputs",
    r"as with u\.interpolate\(\)": "by interpolation",
    r"jaxlim\.plot\.overview\(fit\)": "--figure",
    r"index=\{(.*?): weights\}": r"a file that has a variable \1",
    r"as with EOF\(\{.*?\}\)": "as with eof=FIELD:10,FIELD:10",
    r"preprocess=\[[\w.]*Cycle\(['\"]?([\w.]+)['\"]?\)\]": r"--preprocess cycle=\1",
    r"averaged=(\{[^{}]*\}|\([^()]*\))": lambda found: _windows_as_flags(found[1]),
    r"preprocess=\[jaxlim\.preprocess\.EOF\((\d+)\)\]": r"--preprocess eof=\1",
    r"preprocess=\[jaxlim\.preprocess\.EOF\(\{.*?\}\)\]": "--preprocess eof=FIELD:10,FIELD:10",
    r"jaxlim\.preprocess\.Trend": "--preprocess trend",
    r"in EOF\(variance=([\d.]+)\)": r"in eof=\1",
    r"^dt, the time between samples,": "--dt, the time between samples,",
    r"zeros= and (measurement_noise=) need": r"\1 needs",
    r"use jaxlim\.read\b": "use jaxlim fit",
    r"Call jax\.config\.update\('jax_enable_x64', True\) first": "Leave out --float32",
    r"(enable float64 \(|use float64 data with )JAX_ENABLE_X64=1\)?": "leave out --float32",
    r"Drop the column, or convert it with pandas\.to_numeric": "Name the others with --columns",
    r"See compare_noise\.": "--method lim tests for color.",
    r"fit_lim with shrink=True": "fit_lim, and let it shrink",
    r"in fit_colored lower": "with method='likelihood' lower",
    r"preprocess=\[jaxlim\.preprocess\.Cycle\(\)\]": "--preprocess cycle",
    r"or use RunningMean\b": "or use --preprocess mean=WIDTH",
    r"^(averaged|phase|smoothing|harmonics|zeros|over|leads)"
    r"(?=,? (?:the time|must|has|names|=))": r"--\1",
    r"^quadratic(?= names| must| has)": "--quadratic-term",
    r"\(jaxlim\.limits\.\w+\)": "on memory",
}


def with_flags(message: str) -> str:
    """The message on one line, with `skip=3` as `--skip 3`, and so on."""
    for pattern, replacement in PHRASES.items():
        message = re.sub(pattern, replacement, message)
    return " ".join(line.strip() for line in OPTION.sub(_as_flag, message).splitlines())


def _windows_as_flags(text: str) -> str:
    """`{'a': 3, 'b': (-2, 1)}` as `--averaged a=3 --averaged b=-2:1`."""
    try:
        windows = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return "--averaged NAME=TIME" if text.startswith("{") else "--averaged START:END"
    flags = []
    for name, window in windows.items() if isinstance(windows, dict) else [(None, windows)]:
        value = ":".join(map(str, window)) if isinstance(window, tuple) else str(window)
        flags.append("--averaged " + shlex.quote(value if name is None else f"{name}={value}"))
    return " ".join(flags)


def _as_flag(match: re.Match[str]) -> str:
    name, value, method = match.groups()
    if method is not None:
        return f"--method {method}"
    if name is None:
        return match[0]
    if value in (None, "True", "False"):
        return flag(f"no-{name}" if value == "False" else name)
    return flag(name) + " " + shlex.quote(value[1:-1] if value[0] in "'\"" else value)
