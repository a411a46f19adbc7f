"""A fit in words, for a terminal or a notebook."""

import html
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlim._tables import TextTable, format_table, phase_label, printable
from jaxlim.encoding.fitted import with_input_names
from jaxlim.fitting.misses import check_line
from jaxlim.fitting.settings import noise_threshold
from jaxlim.fitting.status import Status
from jaxlim.fitting.term_names import describe_terms

if TYPE_CHECKING:
    from jaxlim.fitting.result import Fit

MAX_SHOWN = 10  # variables or modes
MAX_PHASES = 12


def count_statuses(codes: Any) -> str:
    """How many members ended in each way."""
    counts = Counter(np.asarray(codes).ravel().tolist())
    return ", ".join(f"{count} {Status(code).name}" for code, count in sorted(counts.items()))


def phase_name(fit: "Fit", turn: float) -> str:
    """The name of the place at a share of a periodic fit's cycle, such as "March"."""
    season = fit.labels.season
    return season.name(turn) if season else phase_label(turn, fit.period or 0.0)


def _cycle_means(fit: "Fit") -> dict[str, np.ndarray]:
    """The model's parameters, averaged over any cycle."""
    axes = tuple(range(len(fit.model.phase_shape)))
    return {name: np.asarray(value, float).mean(axes) for name, value in fit.model.values().items()}


def _facts(fit: "Fit") -> list[str]:
    kind = type(fit.model.parts).__name__
    if fit.period:
        kind = f"periodic {kind}"
    if not fit.is_single:
        return [f"{np.size(fit.status_code)} fits of a {kind}: {count_statuses(fit.status_code)}"]
    unit = f" {fit.time_unit}" if fit.time_unit else ""
    dt = float(fit.dt)
    n = len(fit.names)
    settings = fit.settings
    method = fit.method + (f" ({fit.stencil})" if fit.stencil else "")
    if fit.log_likelihood is not None:
        method += f", log likelihood = {float(fit.log_likelihood):.6g}"
    elif fit.period:
        method += f", moments smoothed over {settings.smoothing} of the cycle's parts"
    else:
        span = f"{'lag' if fit.method == 'white' else 'window'} = {float(fit.window):.6g}{unit}"
        method += f", {span}, residual = {float(fit.residual):.4g}"
    facts = [
        f"{kind} fit of {n} variable{'s' * (n > 1)} to {fit.used_samples} samples, "
        f"dt = {dt:.6g}{unit}",
        f"method: {method}",
        f"status: {fit.status.name}" + (f". {fit.message}" if fit.status != Status.OK else ""),
    ]
    if fit.period:
        facts.append(
            f"period: {fit.period:.6g}{unit} in {fit.model.phase_shape[0]} parts, and the record "
            f"starts at {phase_name(fit, fit.turns[0])}. The matrices are means over the cycle."
        )
    facts += _use_of_cells(fit)
    facts += _choices(fit, unit)
    facts += _terms(fit)
    if fit.check is not None:
        facts.append(check_line(fit, fit.check))
    if fit.preprocessing is not None:
        facts.append("preprocessing: " + ", ".join(map(repr, fit.preprocessing.steps)))
        facts += fit.preprocessing.notes
    groups = fit.labels.groups
    if groups:
        facts.append("decoupled after the fit: " + " | ".join(map(", ".join, groups)))
    if fit.repaired:
        facts.append("Q was repaired: negative eigenvalues clipped, trace kept.")
    values = _cycle_means(fit)
    fixed = fit.known.fixed()
    for row in fit.model.parameters:
        if values[row.name].ndim == 0:
            given = " (given)" if row.name in fixed else ""
            facts.append(f"{row.name} = {values[row.name]:.4g}{unit * row.is_memory}{given}")
    if not fixed:
        facts += fit.model.caveats()
    if n > MAX_SHOWN:
        facts.append(f"The first {MAX_SHOWN} variables and the slowest modes are shown.")
    return facts


def _use_of_cells(fit: "Fit") -> list[str]:
    """How much of each variable was used, if they differ. The sparsest come first."""
    if fit.seen is None:
        return []
    counts = np.sum(fit.seen, axis=0)
    if counts.min() == fit.used_samples:
        return []
    order = np.argsort(counts, kind="stable").tolist()
    shown = [f"{fit.names[k]} {counts[k]} ({counts[k] / fit.used_samples:.0%})" for k in order]
    if len(shown) > 2 * MAX_SHOWN:
        shown[2 * MAX_SHOWN :] = ["and as many or more of the others"]
    return [f"values used, by the exact likelihood: {', '.join(shown)}"]


def _terms(fit: "Fit") -> list[str]:
    """The inputs and the quadratic terms."""
    facts = []
    if fit.model.terms.B is not None:
        names = list(_input_names(fit))
        if fit.choice is not None and fit.choice.kept_inputs is not None:
            shares = np.asarray(fit.choice.kept_inputs)
            names = [f"{a} ({b:.0%} supported)" for a, b in zip(names, shares, strict=True)]
        facts.append(f"inputs: {', '.join(names)}")
    if fit.model.terms.quadratic is not None and fit.quadratic_error is not None:
        count, *terms = describe_terms(fit.model.terms.quadratic, fit.quadratic_error, fit.names)
        facts.append(f"quadratic: {count}. The modes and the likelihood are of the linear part.")
        facts += [f"  {term}" for term in terms]
    return facts


def _input_names(fit: "Fit") -> tuple[str, ...]:
    return with_input_names(fit.labels, fit.model).input_names


def _averaging(averaged: Any, unit: str) -> str:
    """What the samples are means of, in words."""
    if isinstance(averaged, dict):
        kinds: dict[str, list[str]] = {}
        for name, window in averaged.items():
            kinds.setdefault(_averaging(window, unit), []).append(name)
        return "; ".join(f"{kind} for {', '.join(names)}" for kind, names in kinds.items())
    if isinstance(averaged, tuple):
        return f"means from {float(averaged[0]):.6g} to {float(averaged[1]):.6g}{unit}"
    return f"means over {float(averaged):.6g}{unit}" if averaged else "snapshots"


def _choices(fit: "Fit", unit: str) -> list[str]:
    """What `fit_lim` chose, and why."""
    choice = fit.choice
    if choice is None:
        return []
    settings = fit.settings
    facts = []
    samples = _averaging(fit.averaged, unit)
    facts.append(f"samples: {samples} ({fit.labels.averaging or 'as given'})")
    reason = "as given"
    if np.isfinite(choice.color_statistic):
        test = f"statistic {choice.color_statistic:.3g}, p = {choice.color_p_value:.2g}"
        verdict = "no better than white" if choice.white else "better than white"
        reason = f"colored fits {verdict}: {test}"
        if settings.noise != "auto":
            reason = f"as given; {reason}"
    facts.append(f"noise: {fit.noise} ({reason})")
    if settings.measurement_noise is None:
        count = fit.complete_samples if fit.seen is None else np.sum(fit.seen) / len(fit.names)
        needed = noise_threshold(len(fit.names), count)
        verdict = "allowed for" if np.any(fit.measurement_noise) else "none"
        if np.any(fit.measurement_noise) and settings.sampling.is_running:
            verdict = (
                verdict if choice.noise_statistic > needed else "only the rounding of running means"
            )
        evidence = f"statistic {choice.noise_statistic:.3g}, where {needed:.3g} is needed"
        if np.isinf(needed):
            evidence = "the record is too short to tell"
        facts.append(f"measurement noise: {verdict} ({evidence})")
    if choice.kept is None:
        return [*facts, "shrinkage: none"]
    kept = np.asarray(choice.kept)
    n = len(fit.names)
    shares = [f"{kept[0, 0]:.0%} of the links between variables"] if n > 1 else []
    for harmonic, (off, on) in enumerate(kept[1:], 1):
        shares.append(f"{(on + (n - 1) * off) / n:.0%} of harmonic {harmonic} of A")
    if shares:
        facts.append(f"shrinkage: the data support {', '.join(shares)}")
    return facts


def _tables(fit: "Fit") -> list[TextTable]:
    if not fit.is_single:
        return []
    names = [
        f"{name} [{unit}]" if unit not in ("", "1") else name
        for name, unit in zip(fit.names[:MAX_SHOWN], fit.units, strict=False)
    ]

    def table(title: str, columns: Sequence[str], labels: Sequence[str], values: Any) -> TextTable:
        rows = zip(labels, np.asarray(values), strict=False)
        body = [[label, *(f"{v:.4g}" for v in row[:MAX_SHOWN])] for label, row in rows]
        return [[title, *columns[:MAX_SHOWN]], *body]

    tables = [
        table(name, fit.names, names, value)
        if value.ndim == 2
        else table("", fit.names, [name], [value])
        for name, value in _cycle_means(fit).items()
        if value.ndim
    ]
    if fit.model.terms.B is not None:
        tables.append(table("B", _input_names(fit), names, fit.model.terms.B))
    if fit.settings.measurement_noise or np.asarray(fit.measurement_noise).any():
        tables.append(table("measurement noise", fit.names, ["variance"], [fit.measurement_noise]))
    A = np.asarray(fit.model.A, float)
    if fit.period:
        parts = range(0, len(A), -(-len(A) // MAX_PHASES))
        phases = [phase_name(fit, part / len(A)) for part in parts]
        tables.append(table("diagonal of A", fit.names, phases, [np.diag(A[k]) for k in parts]))
    if np.isfinite(A).all():
        values = np.asarray(fit.model.modes().eigenvalues) if fit.period else np.linalg.eigvals(A)
        # A Floquet mode that changes sign in each cycle has no partner.
        paired = np.isclose(values[:, None], values.conj()[None, :], atol=0).any(1)
        values = -np.sort(-values[(values.imag >= 0) | ~paired])[:MAX_SHOWN]
        with np.errstate(divide="ignore"):
            times = np.stack([-1 / values.real, 2 * np.pi / np.abs(values.imag)], axis=1)
        kinds = ["pair" if value.imag else "real" for value in values]
        title = "Floquet mode" if fit.period else "mode"
        tables.append(table(title, ["decay time", "period"], kinds, times))
    return tables


def as_text(fit: "Fit") -> str:
    """The summary as plain text."""
    return "\n\n".join(["\n".join(map(printable, _facts(fit))), *map(format_table, _tables(fit))])


def as_html(fit: "Fit") -> str:
    """The summary as HTML, in which the user's names stay text."""

    def row(cells: list[str], tag: str) -> str:
        head, *rest = map(html.escape, cells)
        return f"<tr><th>{head}</th>{''.join(f'<{tag}>{cell}</{tag}>' for cell in rest)}</tr>"

    parts = ["<p>" + "<br>".join(map(html.escape, _facts(fit))) + "</p>"]
    for header, *body in _tables(fit):
        parts.append(f"<table>{row(header, 'th')}{''.join(row(r, 'td') for r in body)}</table>")
    # The classes keep MathJax from typesetting a name with dollar signs in it.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
