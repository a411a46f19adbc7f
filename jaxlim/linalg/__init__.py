"""Matrix functions that JAX lacks on a GPU, built from products and inverses.

Each takes one real square matrix (use `vmap` for more), costs O(n³) and is differentiable.
Like `jax.numpy.linalg`, they return NaN where there is no answer.
"""

from jaxlim.linalg.exponential import expm
from jaxlim.linalg.logarithm import logm, sqrtm
from jaxlim.linalg.lyapunov import is_stable, solve_lyapunov

__all__ = ["expm", "is_stable", "logm", "solve_lyapunov", "sqrtm"]
