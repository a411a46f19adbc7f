"""A warning for quadratic terms that are too strong to be added to a linear fit that is kept."""

import numpy as np

from jaxlim.errors import FitWarning, warn
from jaxlim.fitting.anomalies import own_model_and_data
from jaxlim.fitting.cells import Cells
from jaxlim.fitting.result import Fit

NOTABLE = 0.2  # of a variable's variance
MOST_ROWS = 4096


def warn_if_terms_add_variance(fit: Fit, cells: Cells) -> None:
    """The linear fit explains the whole variance, so in simulations that of the terms is extra."""
    shares = added_variance(fit, cells)
    if shares.max() > NOTABLE:
        warn(
            f"The quadratic terms add about {shares.max():.0%} to the variance of "
            f"{fit.names[int(shares.argmax())]!r}, which the linear part already explains whole. "
            "So surrogates and ensembles are too wide there, and the terms are rough. They suit "
            "a weaker nonlinearity. The std of a forecast does not count them.",
            FitWarning,
        )


def added_variance(fit: Fit, cells: Cells) -> np.ndarray:
    """The variance of the response to the terms along the record, as a share of the record's."""
    from scipy.linalg import expm

    n = fit.model.n
    x = np.asarray(own_model_and_data(fit, cells).x, float)[: min(fit.samples, MOST_ROWS)]
    first, second = np.triu_indices(n)
    products = x[:, first] * x[:, second]
    known = ~np.isnan(products)
    means = np.nansum(products, axis=0) / np.maximum(known.sum(axis=0), 1)
    terms = np.asarray(fit.model.quadratic, float)[:, first, second]
    forces = np.where(known, products - means, 0) @ (terms * np.where(first == second, 1, 2)).T

    half_steps = expm(np.asarray(fit.model.A, float).reshape(-1, n, n) * float(fit.dt) / 2)
    turns = np.array(fit.turns[: len(x)]) if fit.period else np.zeros(len(x))
    parts = (turns * len(half_steps) + 1e-6).astype(int) % len(half_steps)
    response = np.zeros((len(x) + 1, n))
    for row, (part, force) in enumerate(zip(parts, forces * float(fit.dt), strict=True)):
        response[row + 1] = half_steps[part] @ (half_steps[part] @ response[row] + force)
    return response.var(axis=0) / np.diagonal(np.asarray(fit.K_obs, float)[0])
