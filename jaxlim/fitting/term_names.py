"""Quadratic terms by name: those that the user asks for, and those that the record supports."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from jaxlim.data.layout import listed
from jaxlim.errors import InputError, LimitError

MOST_VARIABLES = 24  # for all the terms, whose number grows as the cube
MOST_NAMED = 1000
MOST_LISTED = 10

Term = tuple[int, int, int]  # the target and the two sources, the lower of those first
Selection = Literal[True] | tuple[Term, ...]


def select_terms(quadratic: Any, names: Sequence[str]) -> Selection | None:
    """What `quadratic=` asks for, among the model's variables: all terms, some, or None."""
    if quadratic is None or isinstance(quadratic, bool | np.bool_):
        if quadratic:
            _require_few_variables(names)
        return True if quadratic else None
    if not _is_list(quadratic):
        raise InputError(
            f"quadratic must be True or a list of terms, not {quadratic!r}. {_how_to_name(names)}"
        )
    given = list(quadratic)
    if len(given) == 3 and not any(map(_is_list, given)):  # one term, without its list
        given = [given]
    terms = sorted({_term(term, names) for term in given})
    if len(terms) > MOST_NAMED:
        raise LimitError(
            f"{len(terms):,} named quadratic terms are past the limit of {MOST_NAMED:,}. Name "
            f"fewer, or for up to {MOST_VARIABLES} variables ask for all with quadratic=True."
        )
    return tuple(terms) or None


def all_terms(n: int) -> np.ndarray:
    """Every term of `n` variables, `(term, 3)`, with the target changing slowest."""
    pairs = np.transpose(np.triu_indices(n))
    targets = np.repeat(np.arange(n), len(pairs))
    return np.column_stack([targets, np.tile(pairs, (n, 1))]).astype(np.int32)


def describe_terms(coefficients: Any, errors: Any, names: Sequence[str]) -> list[str]:
    """Lines for a summary: how many terms remain above their errors, and the clearest of them.

    Each is given as it stands in the equation: a product of two variables has both its entries.
    """
    terms = all_terms(len(names))
    entries = np.where(terms[:, 1] == terms[:, 2], 1, 2)
    values = np.asarray(coefficients, float)[tuple(terms.T)] * entries
    spreads = np.asarray(errors, float)[tuple(terms.T)] * entries
    fitted = spreads > 0
    clarity = np.abs(values) / np.where(fitted, spreads, np.inf)
    clear = np.argsort(-clarity, kind="stable")[: np.count_nonzero(clarity > 1)]

    count = f"{len(clear) or 'none'} of {np.count_nonzero(fitted)}"
    lines = [f"{count} terms remain larger than their standard error"]
    for k in clear[:MOST_LISTED]:
        target, first, second = (names[index] for index in terms[k])
        product = f"{first}²" if first == second else f"{first} * {second}"
        lines.append(f"d({target})/dt: {values[k]:+.3g} ± {spreads[k]:.2g} {product}")
    if len(clear) > MOST_LISTED:
        lines.append(f"and {len(clear) - MOST_LISTED} more, in model.quadratic")
    return lines


def _require_few_variables(names: Sequence[str]) -> None:
    n = len(names)
    if n > MOST_VARIABLES:
        raise LimitError(
            f"{n} variables have {n * n * (n + 1) // 2:,} quadratic terms, and quadratic=True "
            f"takes at most {MOST_VARIABLES} variables. Name a few terms, or keep fewer EOFs. "
            f"{_how_to_name(names)}"
        )


def _how_to_name(names: Sequence[str]) -> str:
    one = names[0]
    other = names[min(1, len(names) - 1)]
    return (
        "Each term is (target, first, second), by name or index: "
        f"quadratic=[{(one, one, other)!r}] adds {one} * {other} to d({one})/dt."
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _term(given: Any, names: Sequence[str]) -> Term:
    parts = list(given) if _is_list(given) else []
    if len(parts) != 3:
        raise InputError(f"{given!r} is no quadratic term. {_how_to_name(names)}")
    target, first, second = (_variable(part, names) for part in parts)
    return target, min(first, second), max(first, second)


def _variable(key: Any, names: Sequence[str]) -> int:
    if isinstance(key, str) and key in names:
        return list(names).index(key)
    is_number = isinstance(key, int | np.integer) and not isinstance(key, bool)
    if is_number and -len(names) <= key < len(names):
        return int(key) % len(names)
    raise InputError(
        f"A quadratic term names the unknown variable {key!r}. The model's variables are "
        f"{listed(list(names))}: give one of those names, or an index from 0 to {len(names) - 1}."
    )
