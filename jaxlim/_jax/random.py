"""Random numbers by the block. Drawing them is most of the cost of a simulation.

They come from Threefry, as JAX's own do. On a CPU, `jax.random` runs its rounds as a loop over
memory and keeps half of its bits. Written out, the rounds fuse into one kernel that is two to
four times as fast, and a test holds it to JAX's bit for bit.

Gain: the warm paths of row 1 take 1.2 times as long with JAX's Threefry. XLA's `erf_inv` takes
14 ns for a normal where `double_normal` takes 6, which would add two fifths to those paths.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, UInt32

ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
Seed = UInt32[Array, " 2"]
# `√2 erfinv(x) / x` in powers of `32 / (12 - log(1 - x²)) - 5/3`, which runs from -1 to 1. They are
# a least-squares fit to SciPy's values at 4,000 Chebyshev points, and a test holds them to those.
# fmt: off
QUANTILE = (
    3.559558803728061, -3.0129023306166736, 0.7425854997160692, -0.38800786705568857,
    0.42308545557621274, 0.032903016234229907, 0.03327023377647715, -0.19416052423856736,
    -0.04445430061018954, 0.07211825920608819, 0.09176008428269403, -0.018404011942145908,
    -0.05535220592159584, -0.023639481318977307, 0.02063732282543737, 0.0280742310550674,
    0.006435749866699874, -0.018258514762648635, -0.01572606832801214, 0.005128063258663799,
    0.01411931177593919, 0.0026607048006685825, -0.008374769747769371, -0.004511533373930983,
    0.003565733330065661, 0.003065554911251903, -0.0010424515390535548, -0.0012670504783081301,
    0.00018778614831884376, 0.00030915135278746235, -1.4794973028686224e-05, -3.491962264183382e-05,
)
# fmt: on


def member_seed(key: Array, index: Array) -> Seed:
    """The two words from which all of one member's path follows."""
    return jnp.stack(words(jax.random.bits(key, (2,), jnp.uint32), index, jnp.uint32(0)))


def member_key(key: Array, index: Array) -> Array:
    """A key for a member's gaps or measurement noise, independent of its path."""
    return jax.random.fold_in(jax.random.fold_in(threefry_key(key), 2**31 - 1), index)


def threefry_key(key: Array) -> Array:
    """`key`, or a Threefry key drawn from it. The other kinds' numbers depend on the batch."""
    if jax.random.key_impl(key) == "threefry2x32":
        return key
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl="threefry2x32")


@jax.jit
def words(seed: Seed, block: Array | int, counters: Array) -> tuple[Array, Array]:
    """Threefry-2x32: two random words for each counter of a block."""
    keys = seed[0], seed[1], seed[0] ^ seed[1] ^ np.uint32(0x1BD11BDA)
    a = jnp.asarray(block).astype(jnp.uint32) + keys[0]
    b = counters + keys[1]
    for group in range(1, 6):
        for bits in ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = ((b << bits) | (b >> (32 - bits))) ^ a
        a = a + keys[group % 3]
        b = b + keys[(group + 1) % 3] + np.uint32(group)
    return a, b


def single_normal(word: Array) -> Array:
    """A float32 normal from one word. It is symmetric, and reaches 5.4."""
    return as_normal(_single_uniform(word))


def _single_uniform(word: Array) -> Array:
    odd = (lax.bitcast_convert_type(word, jnp.int32) >> 7) | 1
    return odd.astype(jnp.float32) * 2.0**-24


def normals(seed: Seed, block: Array | int, count: int, dtype: Any) -> Array:
    """`count` standard normals. The float32 ones are the float64 ones, rounded."""
    return as_normal(uniforms(seed, block, count, dtype))


def uniforms(seed: Seed, block: Array | int, count: int, dtype: Any) -> Array:
    """The numbers between -1 and 1 from which `normals` follow."""
    high, low = words(seed, block, jnp.arange(count, dtype=jnp.uint32))
    if dtype == jnp.float32:
        return _single_uniform(high)
    fraction = ((low >> 12).astype(dtype) + 0.5) * 2.0**-20
    return (lax.bitcast_convert_type(high, jnp.int32).astype(dtype) + fraction) * 2.0**-31


def as_normal(uniform: Array) -> Array:
    """The normal with the same quantile."""
    return double_normal(uniform) if uniform.dtype == jnp.float64 else lax.erf_inv(uniform) * 2**0.5


@jax.jit
def double_normal(x: Array) -> Array:
    """`√2 erfinv(x)` in float64, twice as fast as XLA's, which chooses among three polynomials."""
    return x * _polynomial(QUANTILE, 32 / (12 - _log(1 - x * x)) - 5 / 3)


def _log(y: Array) -> Array:
    """The logarithm of a positive float64. XLA's is taken one number at a time on a CPU."""
    bits = lax.bitcast_convert_type(y, jnp.int64)
    exponent = (bits - np.float64(0.5**0.5).view(np.int64)) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), y.dtype)  # from √½ to √2
    ratio = (mantissa - 1) / (mantissa + 1)
    series = ratio * _polynomial([2 / k for k in range(1, 20, 2)], ratio * ratio)
    return exponent.astype(jnp.int32).astype(y.dtype) * math.log(2) + series


def _polynomial(terms: Sequence[Any], x: Array) -> Array:
    """Estrin's scheme. Its products do not wait for each other, as those of Horner's do."""
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = [*pairs, *terms[2 * len(pairs) :]]
        x = x * x
    return terms[0]
