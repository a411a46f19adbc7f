"""The posterior spread of a fit's coefficients, rebuilt from what a `Fit` holds.

The coefficients are those of each variable's innovation, in its standard deviations, on the
`Regressors`. Their covariance is the inverse of the record's information plus the prior's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxlim import limits
from jaxlim.fitting.result import Fit
from jaxlim.forecasting.regressors import Regressors, fitted_mean_waves, seen_cells

MOST_DRAWS = 128
ROUNDS = 30  # in the search for the prior's strength
FIXED = 1e12  # times the weight of the data: the prior of a coefficient that was not fitted
RIDGE = 1e-9  # likewise, for terms that the record cannot tell apart


@dataclass(frozen=True)
class Posterior:
    """The errors of the coefficients.

    Attributes:
        roots: for each variable, a root of the covariance of its coefficients.
        product_std: the standard error of each quadratic term, which come last.
        counts: how many values of each variable the record had.
        other_parameters: how many more parameters each variable has, in its noise.
    """

    roots: Float[np.ndarray, "n term term"]
    product_std: Float[np.ndarray, "n pair"]
    counts: Float[np.ndarray, " n"]
    other_parameters: Float[np.ndarray, " n"]

    @classmethod
    def of(cls, fit: Fit, record: Regressors, covariance: Float[np.ndarray, "n n"]) -> "Posterior":
        """For a fit whose noise gives its rows this `covariance`."""
        n = fit.model.n
        counts = seen_cells(fit).sum(0).astype(float)
        terms = n * (1 + record.waves) + len(record.mean_waves)
        limits.check_bytes(32 * n * terms**2, "The error of the fit", "Use fewer variables.")

        moments = _moments(record, covariance)
        blocks: list[np.ndarray] = []
        for wave in range(1 + record.waves):
            information = moments if wave == 0 else moments[:n, :n] / 2
            kept = _kept(fit, (wave + 1) // 2, len(information) - n)
            is_sine = wave > 0 and wave % 2 == 0  # which has the prior of its cosine
            blocks.append(blocks[-1] if is_sine else _roots(information, counts, kept, _free(fit)))

        power = np.where(record.mean_waves == 0, 1, 0.5)
        of_mean = fitted_mean_waves(fit)[:, record.mean_waves] / np.sqrt(power[None, :])
        of_time = np.hstack([of_mean, np.ones((n, record.baselines.shape[1]))])
        of_time /= np.sqrt(counts[:, None])
        blocks.append(of_time[:, :, None] * np.eye(of_time.shape[1])[None])

        from scipy.linalg import block_diag

        roots = np.stack([block_diag(*own) for own in zip(*blocks, strict=True)])
        return cls(roots, _product_std(fit, record), counts, _other_parameters(fit, record))

    def draws(self, correlation: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "draw n term"]:
        """Errors whose outer products sum to the covariance, for innovations with a `correlation`.

        That is exact for up to `MOST_DRAWS` coefficients. Beyond, it holds for a fixed sample.
        """
        n, linear, _ = self.roots.shape
        size = n * (linear + self.product_std.shape[1])
        if size <= MOST_DRAWS:
            flat = np.eye(size)
        else:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (MOST_DRAWS, size))
            flat = signs / np.sqrt(MOST_DRAWS)
        units = flat.reshape(len(flat), n, -1)
        tied = root_of(correlation) @ units[..., :linear]
        errors = (self.roots @ tied.transpose(1, 2, 0)).transpose(2, 0, 1)
        return np.concatenate([errors, units[..., linear:] * self.product_std[None]], axis=2)


def root_of(covariance: np.ndarray) -> np.ndarray:
    """The symmetric root of each covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(-1, -2)


def _moments(record: Regressors, covariance: np.ndarray) -> np.ndarray:
    """The mean products of the row and the inputs, over the fitted record."""
    if record.forced is None:
        return covariance
    driven = np.hstack([record.forced, record.inputs])[record.used]
    return driven.T @ driven / len(driven) + np.pad(covariance, (0, record.inputs.shape[1]))


def _free(fit: Fit) -> Bool[np.ndarray, "n n"]:
    """Which entries of `A` were fitted. Those that were fixed or decoupled are exactly zero."""
    n = fit.model.n
    nonzero = np.asarray(fit.model.A).reshape(-1, n, n).any(0)
    return np.asarray(nonzero & (fit.known.A is None))


def _kept(fit: Fit, harmonic: int, inputs: int) -> np.ndarray:
    """The shares that the prior left to the data: off the diagonal of `A`, on it, of each input."""
    kept = np.ones(2 + inputs)
    if fit.choice is not None and fit.choice.kept is not None:
        kept[:2] = np.asarray(fit.choice.kept)[harmonic]
    if fit.choice is not None and fit.choice.kept_inputs is not None and inputs:
        kept[2:] = np.asarray(fit.choice.kept_inputs)
    return kept


def _roots(moments: np.ndarray, counts: np.ndarray, kept: np.ndarray, free: Any) -> np.ndarray:
    """For each variable, a root of the covariance of its coefficients on terms with `moments`.

    The terms are the variables, and then any inputs. Each class of coefficients has a prior, with
    the strength that leaves its share `kept` to the data.
    """
    n = len(counts)
    inputs = len(moments) - n
    size = np.sqrt(np.where(np.diagonal(moments) > 0, np.diagonal(moments), 1))
    information = counts[:, None, None] * (moments / np.outer(size, size))[None]
    classes = np.hstack([np.eye(n, dtype=int), np.tile(2 + np.arange(inputs), (n, 1))])
    members = np.bincount(classes.ravel(), minlength=len(kept))
    shrunk = (kept < 0.999) & (members > 0)
    odds = (1 - kept) / np.maximum(kept, 1e-6)
    strengths = np.where(shrunk, counts.mean() * odds, 0)

    def covariance(prior: np.ndarray) -> np.ndarray:
        prior = prior + RIDGE * counts[:, None]
        return np.linalg.inv(information + prior[:, :, None] * np.eye(len(size))[None])

    for _ in range(ROUNDS if shrunk.any() else 0):
        taken = strengths[classes] * np.diagonal(covariance(strengths[classes]), axis1=1, axis2=2)
        shares = np.bincount(classes.ravel(), taken.ravel(), len(kept))[shrunk] / members[shrunk]
        change = odds[shrunk] * np.maximum(1 - shares, 1e-9) / shares
        strengths[shrunk] *= change
        if np.abs(np.log(change)).max() < 0.01:
            break
    fitted = np.pad(free, [(0, 0), (0, inputs)], constant_values=True)
    prior = np.where(fitted, strengths[classes], FIXED * counts[:, None])
    return root_of(covariance(prior)) / size[None, :, None]


def _product_std(fit: Fit, record: Regressors) -> np.ndarray:
    """The errors of the quadratic terms, in standard deviations of the noise of one step."""
    n = fit.model.n
    if record.products is None:
        return np.zeros((n, 0))
    first, second = np.triu_indices(n)
    errors = np.asarray(fit.quadratic_error, float)[:, first, second]
    errors *= np.where(first == second, 1, 2)[None, :]
    forcing = np.asarray(fit.model.forcing(), float).reshape(-1, n, n).mean(0)
    return errors * np.sqrt(float(fit.dt) / (2 * np.diagonal(forcing)))[:, None]


def _other_parameters(fit: Fit, record: Regressors) -> np.ndarray:
    """For each variable: the waves of its noise, its measurement noise, and its share of tau."""
    n = fit.model.n
    values = fit.model.values()
    parts = np.prod(fit.model.phase_shape, dtype=int)
    sizes = [values[name].size / parts for name in values if name not in ("A", "Q")]
    noisy = np.asarray(fit.measurement_noise) > 0
    return record.waves + noisy + sum(min(size / n, 1) for size in sizes)
