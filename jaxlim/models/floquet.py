"""The Floquet modes of dynamics that follow a cycle, on the host and in float64."""

import numpy as np

from jaxlim.models.eigenmodes import is_resolved

LARGEST = 400  # the side of the eigenproblem, where the number of variables allows


def floquet_modes(A: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The exponents `(mode,)`, and the patterns `(phase, n, mode)` at the start of each part.

    A solution is `exp(exponent t)` times a pattern that repeats with the cycle. That fixes a
    frequency only to within a multiple of the cycle's, and the one taken is that whose pattern
    changes least. So a constant `A` has its own eigenvalues.
    """
    from scipy.linalg import expm, matrix_balance

    parts, n = A.shape[:2]
    units = matrix_balance(np.abs(A).mean(0), permute=False, separate=True)[1][0]
    steps = expm(A * np.outer(1 / units, units) * (period / parts))

    # The product over a whole cycle would lose the fast modes in rounding. A cyclic matrix of
    # shorter products has the roots of the same eigenvalues, each at every angle.
    blocks = np.array_split(np.arange(parts), min(parts, max(LARGEST // n, 4)))
    count = len(blocks)
    within = np.empty_like(steps)
    cyclic = np.zeros((count, n, count, n))
    for k, block in enumerate(blocks):
        product = np.eye(n)
        for part in block:
            within[part] = product
            product = steps[part] @ product
        cyclic[(k + 1) % count, :, k] = product
    roots, vectors = np.linalg.eig(cyclic.reshape(count * n, -1))
    # The small turn settles which of a conjugate pair stands for a negative multiplier.
    chosen = np.argsort(np.abs(np.angle(roots) - 1e-7), kind="stable")[:n]
    logs = np.log(np.where(roots[chosen] == 0, 1e-300, roots[chosen]).astype(complex))
    vectors = vectors[:, chosen].reshape(count, n, n)

    block_of = np.repeat(np.arange(count), [len(block) for block in blocks])
    turns = np.arange(parts) / parts
    patterns = (
        within @ vectors[block_of] * np.exp(np.outer(block_of - count * turns, logs))[:, None]
    )
    power = (np.abs(np.fft.fft(patterns, axis=0)) ** 2).sum(1)
    harmonic = np.fft.fftfreq(parts, 1 / parts)[power.argmax(0)]
    patterns *= np.exp(-2j * np.pi * np.outer(turns, harmonic))[:, None] * units[:, None]
    exponents = (count * logs + 2j * np.pi * harmonic) / period

    flat = patterns.reshape(-1, n)
    peak = flat[np.abs(flat).argmax(0), np.arange(n)]
    patterns *= np.abs(peak) / peak / np.linalg.norm(flat, axis=0) * parts**0.5
    size = np.abs(exponents).max() or 1
    rounded = (exponents / size).round(9)  # so that a pair stays together
    exponents = np.where(rounded.imag == 0, exponents.real, exponents)
    order = np.lexsort((-rounded.imag, np.abs(rounded.imag), -rounded.real))
    return exponents[order], patterns[..., order]


def slowest_decay(A: np.ndarray, period: float) -> float:
    """Minus the largest real part of an exponent. It costs far less than all the modes."""
    substeps = 2**24  # of Euler's method, which squaring makes cheap
    steps = np.linalg.matrix_power(np.eye(A.shape[1]) + A * (period / len(A) / substeps), substeps)
    product = np.eye(A.shape[1])
    growth = 0.0
    for step in steps:  # rescaled as it goes, since the product of many may leave float64's range
        product = step @ product
        size = max(np.abs(product).max(), 1e-300)
        product = product / size
        growth = growth + np.log(size)
    multiplier = np.abs(np.linalg.eigvals(product)).max()
    return -(growth + np.log(max(multiplier, 1e-300))) / period


def floquet_adjoints(A: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """The adjoint patterns in each phase. NaN if two modes merge, for the precision of `A`."""
    from scipy.linalg import matrix_balance

    units = matrix_balance(np.abs(A).mean(0), permute=False, separate=True)[1][0][:, None]
    size = np.abs(patterns / units).max(1, keepdims=True)
    try:
        adjoints = np.linalg.inv(patterns / units / size).mT
    except np.linalg.LinAlgError:
        return np.nan * patterns
    return adjoints / size / units if is_resolved(adjoints, A.dtype) else np.nan * patterns
