"""The matrix product, tuned for large batches of small matrices.

XLA multiplies a batch of small matrices one library call at a time, which is three to eight times
slower than a fused sum of outer products. Written inline, that sum would be differentiated term by
term into programs several times the size. As a primitive, its derivatives are again such products.

Gain: a warm study of row 1 by likelihood takes 1.7 times as long without it.
"""

from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxlim._jax.control import batch_first
from jaxlim._jax.platforms import by_platform

# Up to this size, elementwise code that XLA fuses beats a library call for each matrix.
SMALL = 8


def mm(*factors: Array) -> Array:
    """The matrix product, at full precision (`@` rounds float32 to TF32 on recent GPUs)."""
    return reduce(_multiply, factors)


def fused_product(matrix: Array, vector: Array) -> Array:
    """`matrix @ vector`. On a GPU it is one kernel with the elementwise work around it."""
    return by_platform(matrix, vector, cpu=mm, default=lambda a, v: (a * v[None]).sum(1))


def _multiply(a: Any, b: Any) -> Array:
    if a.ndim == b.ndim == 2 and a.dtype == b.dtype and 0 < a.shape[1] == len(b) <= SMALL:
        return _product.bind(a, b)
    return jnp.matmul(a, b, precision="highest")


def _outer_products(a: Array, b: Array) -> Array:
    """`a @ b`, for operands with the same leading axes."""
    inner = a.shape[-1]
    if inner > SMALL:  # a cotangent of a wide product
        return jnp.matmul(a, b, precision="highest")
    columns = (lax.slice_in_dim(a, k, k + 1, axis=-1) for k in range(inner))
    rows = (lax.slice_in_dim(b, k, k + 1, axis=-2) for k in range(inner))
    return reduce(lax.add, map(lax.mul, columns, rows))


def _batched(batch: Any, operands: tuple[Array, Array], axes: tuple[Any, Any]) -> Any:
    if all(axis is None for axis in axes):
        return _product.bind(*operands), None
    return _product.bind(*map(partial(batch_first, batch.size), operands, axes)), 0


def _shape(a: Any, b: Any) -> Any:
    return a.update(shape=(*a.shape[:-1], b.shape[-1]), weak_type=False)


def _transpose(cotangent: Any, a: Any, b: Any) -> tuple[Any, Any]:
    cotangent = ad.instantiate_zeros(cotangent)
    if ad.is_undefined_primal(a):
        return _product.bind(cotangent, jnp.matrix_transpose(b)), None
    return None, _product.bind(jnp.matrix_transpose(a), cotangent)


_product = Primitive("small_matmul")
_product.def_impl(jax.jit(_outer_products))
_product.def_abstract_eval(_shape)
mlir.register_lowering(_product, mlir.lower_fun(_outer_products, multiple_results=False))
ad.defjvp(_product, lambda da, a, b: _product.bind(da, b), lambda db, a, b: _product.bind(a, db))
ad.primitive_transposes[_product] = _transpose
batching.fancy_primitive_batchers[_product] = _batched
