"""A fit in words, for a terminal or a notebook."""

import html
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlim.estimators.fit import Fit
from jaxlim.estimators.status import Status

MAX_SHOWN = 10  # variables or modes
Table = list[list[str]]


def count_statuses(codes: Any) -> str:
    """How many members ended in each way."""
    counts = Counter(np.asarray(codes).ravel().tolist())
    return ", ".join(f"{count} {Status(code).name}" for code, count in sorted(counts.items()))


def _facts(fit: Fit) -> list[str]:
    kind = type(fit.model).__name__
    if not fit.is_single:
        return [f"{np.size(fit.status_code)} fits of a {kind}: {count_statuses(fit.status_code)}"]
    unit = f" {fit.time_unit}" if fit.time_unit else ""
    dt, n, tau = float(fit.dt), len(fit.names), getattr(fit.model, "tau", None)
    rows = fit.complete_samples
    span = f"{'lag' if tau is None else 'window'} = {float(fit.window):.6g}{unit}"
    method = fit.method + (f" ({fit.stencil})" if fit.stencil else "")
    facts = [
        f"{kind} fit of {n} variable{'s' * (n > 1)} to {rows} samples, dt = {dt:.6g}{unit}",
        f"method: {method}, {span}, residual = {float(fit.residual):.4g}",
        f"status: {fit.status.name}" + (f". {fit.message}" if fit.status else ""),
    ]
    if fit.preprocessing is not None:
        facts.append("preprocessing: " + ", ".join(map(repr, fit.preprocessing.steps)))
    if fit.repaired:
        facts.append("Q was repaired: negative eigenvalues clipped, trace kept.")
    if tau is not None:
        facts.append(f"tau = {float(tau):.4g}{unit}" + " (given)" * (fit.known.tau is not None))
        if n == 1 and fit.known.tau is None and fit.known.A is None:
            facts.append(
                "One variable is ambiguous: swapping tau and -1/A fits as well. "
                "This is the branch where the noise is the faster."
            )
    if n > MAX_SHOWN:
        facts.append(f"The first {MAX_SHOWN} variables and the slowest modes are shown.")
    return facts


def _tables(fit: Fit) -> list[Table]:
    if not fit.is_single:
        return []
    names = [
        f"{name} [{unit}]" if unit not in ("", "1") else name
        for name, unit in zip(fit.names[:MAX_SHOWN], fit.units, strict=False)
    ]

    def table(title: str, columns: Sequence[str], labels: Sequence[str], values: Any) -> Table:
        rows = zip(labels, np.asarray(values), strict=False)
        body = [[label, *(f"{v:.4g}" for v in row[:MAX_SHOWN])] for label, row in rows]
        return [[title, *columns[:MAX_SHOWN]], *body]

    A, Q = np.asarray(fit.model.A, float), fit.model.Q
    tables = [table("A", fit.names, names, A), table("Q", fit.names, names, Q)]
    if fit.settings.measurement_noise:
        tables.append(table("measurement noise", fit.names, ["variance"], [fit.measurement_noise]))
    if np.isfinite(A).all():
        values = np.linalg.eigvals(A)
        values = -np.sort(-values[values.imag >= 0])[:MAX_SHOWN]
        with np.errstate(divide="ignore"):
            times = np.stack([-1 / values.real, 2 * np.pi / np.abs(values.imag)], axis=1)
        kinds = ["pair" if value.imag else "real" for value in values]
        tables.append(table("mode", ["decay time", "period"], kinds, times))
    return tables


def _printable(text: str) -> str:
    return "".join(c if unicodedata.category(c) != "Cc" else repr(c)[1:-1] for c in text)


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def align(table: Table) -> str:
    """A table as text: the first column to the left, the others to the right."""
    table = [[_printable(cell) for cell in row] for row in table]
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        pads = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [row[0] + pads[0], *map(str.__add__, pads[1:], row[1:])]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def as_text(fit: Fit) -> str:
    """The summary as plain text."""
    return "\n\n".join(["\n".join(map(_printable, _facts(fit))), *map(align, _tables(fit))])


def as_html(fit: Fit) -> str:
    """The summary as HTML, in which the user's names stay text."""

    def row(cells: list[str], tag: str) -> str:
        head, *rest = map(html.escape, cells)
        return f"<tr><th>{head}</th>{''.join(f'<{tag}>{cell}</{tag}>' for cell in rest)}</tr>"

    parts = ["<p>" + "<br>".join(map(html.escape, _facts(fit))) + "</p>"]
    for header, *body in _tables(fit):
        parts.append(f"<table>{row(header, 'th')}{''.join(row(r, 'td') for r in body)}</table>")
    # The classes keep MathJax from typesetting a name with dollar signs in it.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
