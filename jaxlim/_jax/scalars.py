"""Rewrite a function of a short vector as arithmetic on its separate entries.

Under `vmap` each entry is then one array over the members, and every operation is elementwise.
XLA fuses many steps of such code into one GPU kernel, which it will not do across a matrix product.

Gain: the SIS ensemble of the paper takes a tenth of the kernels that it takes on whole vectors.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal, jaxprs_in_params
from jaxtyping import Array

Places = np.ndarray  # stands for an array: the place of each of its entries in a list of scalars
MOST_SCALARS = 400  # a longer function would take too long to compile

# fmt: off
ELEMENTWISE = {
    "abs", "add", "and", "atan", "atan2", "clamp", "convert_element_type", "copy", "cos", "cosh",
    "div", "eq", "erf", "exp", "expm1", "ge", "gt", "integer_pow", "le", "log", "log1p", "logistic",
    "lt", "max", "min", "mul", "ne", "neg", "not", "or", "pow", "rsqrt", "select_n", "sign", "sin",
    "sinh", "sqrt", "square", "sub", "tan", "tanh",
}
# fmt: on


class _CannotSplit(Exception):
    """The function is too long, or does something that has no rule here."""


class Rewritten(NamedTuple):
    """A function from a tuple of scalars to another, and how many scalars it computes."""

    function: Callable[[tuple], tuple]
    operations: int


def on_scalars(function: Callable[[Array], Array], like: Array) -> Rewritten | None:
    """`function` of the entries of an array `like` this one. None if it cannot be rewritten."""
    closed = jax.make_jaxpr(function)(like)

    def rewritten(entries: tuple) -> tuple:
        scalars = _Scalars(entries)
        (result,) = scalars.evaluate(closed, [_Split(np.arange(len(entries)))])
        return tuple(scalars.values[place] for place in scalars.places_of(result))

    # As one function, it is traced and batched once, however often it is called.
    compiled = jax.jit(rewritten)
    try:
        traced = compiled.trace((jax.ShapeDtypeStruct((), like.dtype),) * len(like))
    except _CannotSplit:
        return None
    return Rewritten(compiled, sum(e.primitive.name in ELEMENTWISE for e in traced.jaxpr.eqns))


class _Split:
    """An array that depends on the function's argument, and so is held as scalars."""

    def __init__(self, places: Any) -> None:
        self.places: Places = np.asarray(places)


class _Scalars:
    """An interpreter of jaxprs, with the list of all the scalars that it has computed."""

    def __init__(self, entries: Sequence[Array]) -> None:
        self.values = list(entries)

    def evaluate(self, closed: Any, arguments: Sequence[Any]) -> list:
        jaxpr = closed if hasattr(closed, "invars") else closed.jaxpr
        known = dict(zip(jaxpr.constvars, closed.consts, strict=True))
        known.update(zip(jaxpr.invars, arguments, strict=True))

        def read(variables: Sequence[Any]) -> list:
            return [v.val if isinstance(v, Literal) else known[v] for v in variables]

        for equation in jaxpr.eqns:
            results = self.apply(equation, read(equation.invars))
            known.update(zip(equation.outvars, results, strict=True))
        return read(jaxpr.outvars)

    def apply(self, equation: Any, operands: list) -> list:
        primitive = equation.primitive
        params = equation.params
        if primitive.name == "jit":
            return self.evaluate(params["jaxpr"], operands)
        if list(jaxprs_in_params(params)):
            raise _CannotSplit
        bind = partial(primitive.bind, **params)
        if not any(isinstance(operand, _Split) for operand in operands):
            return bind(*operands) if primitive.multiple_results else [bind(*operands)]
        places = [self.places_of(operand) for operand in operands]
        if primitive.name in ELEMENTWISE:
            found = self.each(bind, *places)
        elif primitive.name == "reduce_sum":
            found = self.total(places[0], params["axes"])
        elif primitive.name == "small_matmul" and places[0].ndim == 2:
            found = self.product(places[0], places[1], [1], [0])
        elif primitive.name == "dot_general" and _is_plain_product(equation):
            found = self.product(places[0], places[1], *params["dimension_numbers"][0])
        else:
            found = _move(primitive.name, places, params, equation.outvars[0].aval.shape)
        return [_Split(part) for part in (found if primitive.multiple_results else [found])]

    def add(self, value: Any) -> int:
        if len(self.values) >= MOST_SCALARS:
            raise _CannotSplit
        self.values.append(value)
        return len(self.values) - 1

    def places_of(self, array: Any) -> Places:
        if isinstance(array, _Split):
            return array.places
        if not np.ndim(array):
            return np.asarray(self.add(array))
        flat = jnp.ravel(array)
        places = [self.add(lax.index_in_dim(flat, k, keepdims=False)) for k in range(len(flat))]
        return np.reshape(np.array(places, int), np.shape(array))

    def each(self, function: Callable[..., Any], *places: Places) -> Places:
        def one(*at: int) -> int:
            return self.add(function(*(self.values[place] for place in at)))

        return np.vectorize(one, otypes=[int])(*places)

    def total(self, places: Places, axes: Sequence[int]) -> Places:
        if not places.size:
            raise _CannotSplit
        first = np.moveaxis(places, axes, range(len(axes)))
        return reduce(partial(self.each, lax.add), first.reshape(-1, *first.shape[len(axes) :]))

    def product(self, a: Places, b: Places, of_a: Sequence[int], of_b: Sequence[int]) -> Places:
        """`tensordot`, over the axes `of_a` and `of_b`."""
        shared = range(len(of_a))
        a = np.moveaxis(a, of_a, shared)
        b = np.moveaxis(b, of_b, shared)
        left = np.expand_dims(a, tuple(range(a.ndim, a.ndim + b.ndim - len(shared))))
        right = np.expand_dims(b, tuple(range(len(shared), a.ndim)))
        return self.total(self.each(lax.mul, left, right), shared)


def _is_plain_product(equation: Any) -> bool:
    """Whether a `dot_general` has one type throughout, and no batch."""
    types = {variable.aval.dtype for variable in (*equation.invars, *equation.outvars)}
    return len(types) == 1 and not equation.params["dimension_numbers"][1][0]


def _move(name: str, places: list[Places], params: dict[str, Any], shape: tuple) -> Any:
    """An operation that only rearranges entries, done to their places."""
    first = places[0]
    match name:
        case "squeeze" | "reshape" if name == "squeeze" or params["dimensions"] is None:
            return first.reshape(shape)
        case "broadcast_in_dim":
            sizes = np.ones(len(shape), int)
            sizes[list(params["broadcast_dimensions"])] = first.shape
            return np.broadcast_to(first.reshape(sizes), shape)
        case "slice":
            strides = params["strides"] or [1] * first.ndim
            return first[
                tuple(map(slice, params["start_indices"], params["limit_indices"], strides))
            ]
        case "transpose":
            return first.transpose(params["permutation"])
        case "rev":
            return np.flip(first, params["dimensions"])
        case "concatenate":
            return np.concatenate(places, params["dimension"])
        case "stack":
            return np.stack(places, params["axis"])
        case "unstack":
            return list(np.moveaxis(first, params["axis"], 0))
        case "split":
            return np.split(first, np.cumsum(params["sizes"])[:-1], params["axis"])
    raise _CannotSplit
