"""`decouple`: a model with the links between groups of variables cut."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, overload

import jax.numpy as jnp
import numpy as np

from jaxlim import _arguments
from jaxlim._jax.control import as_array, is_traced, namespace
from jaxlim.data.layout import listed
from jaxlim.encoding.fitted import model_and_labels
from jaxlim.encoding.labels import Labels
from jaxlim.errors import InputError
from jaxlim.fitting.result import Fit
from jaxlim.fitting.status import Status, code
from jaxlim.models.lim import AbstractLIM


@overload
def decouple(fit: Fit, groups: Any) -> Fit: ...


@overload
def decouple(fit: AbstractLIM, groups: Any) -> AbstractLIM: ...


def decouple(fit: Fit | AbstractLIM, groups: Any) -> Fit | AbstractLIM:
    """The fit with the blocks of `A` between groups of variables set to zero, in every phase.

    Quadratic terms that join groups go too. The noise and the inputs stay as they are, so the
    groups may still be forced alike. Nothing is fitted again: for that, pass `zeros=` to `fit_lim`.
    The result has no `residual` or `log_likelihood` (NaN).

    Args:
        fit: a `Fit` or a model.
        groups: a list of groups, each a list of the model's variables by name or number. A field
            with EOFs of its own stands for its PCs. The variables left over form one more group.

    Returns:
        A `Fit`, or a model for a model. If it is unstable, `InputError` is raised; under `jit` or
        `vmap`, the fit has the status `UNSTABLE`.

    Examples:
        >>> model = jl.WhiteLIM([[-1.0, 0.5], [0.25, -2.0]], np.eye(2))
        >>> print(jl.decouple(model, [[0], [1]]).A)
        [[-1.  0.]
         [ 0. -2.]]

    References:
        Newman (2007), J. Climate 20, 2333.
    """
    model, labels = model_and_labels(fit)
    group = _group_of_each(groups, labels)
    between = group[:, None] != group[None, :]

    def cut(links: Any, where: np.ndarray = between) -> Any:
        return as_array(namespace(links).where(np.broadcast_to(where, links.shape), 0, links))

    def without_links(model: AbstractLIM) -> AbstractLIM:
        terms = model.terms
        if terms.quadratic is not None:  # a product links its target to both of its sources
            either = between[:, :, None] | between[:, None, :]
            terms = terms._replace(quadratic=cut(terms.quadratic, either))
        return model.replace(A=cut(model.A), terms=terms)

    apart = without_links(model)
    if not is_traced(apart):
        if not np.isfinite(model.A).all():
            raise InputError("The model holds NaN or infinity: it comes from a failed fit.")
        model.require_stable()
        try:
            apart.require_stable()
        except InputError:
            raise InputError(
                "The decoupled model is unstable: a group was damped only through its coupling to "
                "the others. Put the variables that damp each other in one group, or fit again "
                "with those entries of A held at zero, by fit_lim(x, zeros=...)."
            ) from None
    if not isinstance(fit, Fit):
        return apart
    status = fit.status_code
    if is_traced(apart):
        status = jnp.where(fit.ok & ~apart.is_stable(), code(Status.UNSTABLE), status)
    names = np.array(labels.names, object)
    unknown = as_array(np.nan, model.A.dtype)
    return replace(
        fit,
        model=apart,
        unshrunk=None if fit.unshrunk is None else without_links(fit.unshrunk),
        check=None,
        status_code=status,
        residual=unknown,
        log_likelihood=None if fit.log_likelihood is None else unknown,
        known=fit.known._replace(A=None if fit.known.A is None else cut(fit.known.A)),
        labels=replace(labels, groups=tuple(tuple(names[group == k]) for k in np.unique(group))),
    )


def _group_of_each(groups: Any, labels: Labels) -> np.ndarray:
    """The number of each variable's group."""
    _arguments.require_concrete(groups, "Each group")
    groups = groups.values() if isinstance(groups, Mapping) else groups
    if isinstance(groups, str) or not np.iterable(groups):
        raise InputError(f"groups must be a list of lists of variables, not {groups!r}.")
    groups = list(groups)
    names = labels.names
    owner = np.full(len(names), len(groups))
    for k, group in enumerate(groups):
        members = [group] if isinstance(group, str) or not np.iterable(group) else list(group)
        if not members:
            raise InputError(f"Group {k} is empty.")
        for i in (i for member in members for i in _variables(member, labels)):
            if owner[i] < k:
                raise InputError(
                    f"The groups overlap: {names[i]!r} is in both group {owner[i]} and group {k}. "
                    "Put each variable in one."
                )
            owner[i] = k
    return owner


def _variables(member: Any, labels: Labels) -> list[int]:
    names = labels.names
    if not isinstance(member, str):
        whole = np.ndim(member) == 0 and np.asarray(member).dtype.kind in "iu"
        if whole and -len(names) <= member < len(names):
            return [int(member)]
        raise InputError(
            f"There is no variable {member!r}: give a name, or a number from 0 to {len(names) - 1}."
        )
    if member in names:
        return [names.index(member)]
    fields = {} if labels.grid is None else labels.grid.columns_by_variable()
    if member in fields:
        return list(range(len(names))[fields[member]])
    components = [
        i for i, name in enumerate(names) if name.rpartition("_PC")[:2] == (member, "_PC")
    ]
    if components:
        return components
    raise InputError(f"There is no variable {member!r}. The model has {listed(names)}.")
