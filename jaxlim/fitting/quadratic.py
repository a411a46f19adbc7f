"""Quadratic terms, fitted to what the linear fit leaves unexplained.

A force that is held over each step moves the filter's forecasts, but not its gains. So the
innovations are linear in the coefficients, and to find these is a Bayesian linear regression.
Its prior is in `term_prior.py`, and what the user asks for and is told in `term_names.py`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Float, Int

from jaxlim._jax.compile import program
from jaxlim._jax.product import mm
from jaxlim.fitting.term_names import Selection, all_terms
from jaxlim.fitting.term_prior import Dense, Separable, find_prior, overdispersion, vague_prior
from jaxlim.linalg.dense import Matrix
from jaxlim.models.terms import Terms
from jaxlim.statespace.filtering import ModelAndData, Row
from jaxlim.statespace.kalman import Gaussian, Update, kalman
from jaxlim.statespace.offsets import Driven
from jaxlim.statespace.quadratic import middle_of_step
from jaxlim.statespace.steps import SampledSystem, at_slot

MOST_DENSE = 130  # terms: all those of six variables. Beyond, the Gram matrix is never formed.
SOLVER_STEPS = 50
SOLVER_TOLERANCE = 1e-5


class QuadraticFit(NamedTuple):
    """The model's terms with the quadratic ones added, and the standard error of each of those."""

    terms: Terms
    error: Float[Array, "n n n"]


def fit_quadratic(data: ModelAndData, selection: Selection, *, shrink: bool = True) -> QuadraticFit:
    """Fit the selected terms to a linear model and its record. Rows of NaN may follow the record.

    Nothing here raises on a value. If the linear fit has failed, the terms are zero.
    """
    chosen = all_terms(data.model.n) if selection is True else np.array(selection, np.int32)
    separable = selection is True and len(chosen) > MOST_DENSE
    pairs, pair_of_term = np.unique(chosen[:, 1:], axis=0, return_inverse=True)
    layout = _Layout(chosen, pairs, pair_of_term.reshape(-1).astype(np.int32))
    return _fit(data, layout, np.bool_(shrink), separable)


class _Layout(NamedTuple):
    """The terms as `(target, first, second)`, their distinct products, and that of each term."""

    terms: Int[Any, "term 3"]
    pairs: Int[Any, "pair 2"]
    pair_of_term: Int[Any, " term"]


class _Rows(NamedTuple):
    """The linear filter at each row. Values that are missing have zeros throughout."""

    slot: Array
    seen: Array
    innovation: Array
    precision: Array
    gain: Array
    products: Array  # of each pair, held over the step to the next row
    last: Array  # whether the row lies between two runs


class _Regression(NamedTuple):
    """The innovations, as a linear function of the forces that are held over each step."""

    rows: _Rows
    propagators: Float[Array, "slot d d"]
    pushes: Float[Array, "slot d n"]  # what a unit force adds to the state
    layout: _Layout

    def advance(self, state: Array, row: _Rows, force: Array) -> Array:
        """What forces have added to the filter's forecast of a row, carried on to the next row."""
        left = state - mm(row.gain, state[: row.gain.shape[1]])
        carried = mm(at_slot(self.propagators, row.slot), left)
        return jnp.where(row.last, 0, carried + mm(at_slot(self.pushes, row.slot), force))

    def explained(self, forces: Float[Array, "time n"]) -> Float[Array, "time n"]:
        """The part of the innovations that these forces would account for."""

        def step(state: Array, inputs: tuple[_Rows, Array]) -> tuple[Array, Array]:
            return self.advance(state, *inputs), state[: forces.shape[1]]

        return lax.scan(step, jnp.zeros_like(self.pushes[0, :, 0]), (self.rows, forces))[1]

    def slopes(self, innovations: Float[Array, "time n"]) -> Float[Array, "time n"]:
        """The slope of the log likelihood of these innovations, in the force on each step."""
        weighted = (self.rows.precision * innovations[:, None, :]).sum(2)
        return jax.vjp(self.explained, jnp.zeros_like(innovations))[1](weighted)[0]

    def gram_times(self, table: Float[Array, "n pair"]) -> Float[Array, "n pair"]:
        """The exact Gram matrix of all the terms, times their coefficients."""
        innovations = self.explained(mm(self.rows.products, table.T))
        return mm(self.slopes(innovations).T, self.rows.products)

    def sum_over_regressors(self, of: Callable[[Matrix, Matrix], Any]) -> Any:
        """The sum over rows of `of(X, precision X)`, where `X` is `(n, term)`."""
        n = self.pushes.shape[-1]
        targets = jax.nn.one_hot(self.layout.terms[:, 0], n, dtype=self.pushes.dtype).T

        def step(carry: tuple[Array, Any], row: _Rows) -> tuple[tuple[Array, Any], None]:
            state, total = carry
            total = jax.tree.map(jnp.add, total, of(state[:n], mm(row.precision, state[:n])))
            forces = targets * row.products[self.layout.pair_of_term][None, :]
            return (self.advance(state, row, forces), total), None

        start = jnp.zeros((self.pushes.shape[1], targets.shape[1]), targets.dtype)
        return lax.scan(jax.checkpoint(step), (start, of(targets * 0, targets)), self.rows)[0][1]

    def dense_gram(self) -> Dense:
        """The Gram matrix of the terms."""
        return Dense(self.sum_over_regressors(lambda X, weighted: mm(X.T, weighted)))

    def separable_gram(self) -> Separable:
        """The Kronecker product that has the same partial traces as the Gram matrix."""
        n = self.pushes.shape[-1]

        def traces(X: Matrix, weighted: Matrix) -> tuple[Matrix, Matrix]:
            cubes = X.reshape(n, n, -1), weighted.reshape(n, n, -1)
            by_target = jnp.einsum("oip,ojp->ij", *cubes, precision="highest")
            return by_target, jnp.einsum("oip,oiq->pq", *cubes, precision="highest")

        by_target, by_pair = self.sum_over_regressors(traces)
        return Separable(by_target / jnp.trace(by_target), by_pair)


@program(static="separable")
def _fit(data: ModelAndData, layout: _Layout, shrink: Any, separable: bool) -> QuadraticFit:
    sampled = data.sampled()
    driven = _with_zero_terms(data, sampled)
    rows = _filter(data, driven, layout.pairs)

    # Forces are counted in innovations per sample, and the variables in their standard deviations.
    target, first, second = layout.terms.T
    force_unit = _rms(rows.innovation, rows.seen) * sampled.scale / data.dt
    spread = _rms(data.x, rows.seen)
    product_unit = spread[layout.pairs[:, 0]] * spread[layout.pairs[:, 1]]
    rows = rows._replace(products=rows.products / product_unit[None, :])
    pushes = jax.vmap(driven.gain)(jnp.arange(data.sampling.slots)) * force_unit[None, None, :]
    regression = _Regression(rows, sampled.steps.propagator, pushes, layout)

    found, error = _regress(regression, shrink, separable=separable)

    def as_tensor(values: Array) -> Array:
        values = values * force_unit[target] / product_unit[layout.pair_of_term]
        values = jnp.where(jnp.isfinite(found).all(), values, 0)
        upper = jnp.zeros((sampled.n,) * 3, values.dtype).at[target, first, second].set(values)
        return (upper + upper.mT) / 2

    return QuadraticFit(driven.terms._replace(quadratic=as_tensor(found)), as_tensor(error))


def _regress(regression: _Regression, shrink: Array, *, separable: bool) -> tuple[Array, Array]:
    """The posterior mean and standard deviation of each coefficient."""
    rows = regression.rows
    terms = regression.layout.terms
    place = terms[:, 0], regression.layout.pair_of_term
    slopes = regression.slopes(rows.innovation)
    score = mm(slopes.T, rows.products)[place]
    gram = regression.separable_gram() if separable else regression.dense_gram()

    excess = overdispersion(slopes, rows.products, rows.seen.any(1), gram.diagonal(), place)
    prior = find_prior(gram, score / jnp.sqrt(excess), terms, slopes.shape[1])
    prior = jnp.where(shrink, prior, vague_prior(gram))  # a fit needs both, so they share a program
    posterior = gram.posterior(prior)

    def precision_times(values: Array) -> Array:
        table = (prior * values).reshape(slopes.shape[1], -1)
        return values + prior * regression.gram_times(table).ravel()

    if separable:  # that Gram matrix is only near the true one, and so serves as a preconditioner
        settings = {"tol": SOLVER_TOLERANCE, "maxiter": SOLVER_STEPS}
        found = cg(precision_times, prior * score, M=posterior.solve, **settings)[0]
    else:
        found = posterior.solve(prior * score)
    return prior * found, prior * jnp.sqrt(excess * posterior.left)


def _with_zero_terms(data: ModelAndData, sampled: SampledSystem) -> Driven:
    """The linear steps, with the bounds and the mean of the products that the record gives."""
    seen = ~jnp.isnan(data.x)
    x = jnp.where(seen, data.x, 0)
    terms = data.model.terms._replace(
        quadratic=jnp.zeros((sampled.n,) * 3, x.dtype), bounds=jnp.stack([x.min(0), x.max(0)])
    )
    if data.inputs is not None:
        terms = terms._replace(forced=_forced_products(data, sampled))
    return replace(data, model=data.model.replace(terms=terms)).driven(sampled)


def _forced_products(data: ModelAndData, sampled: SampledSystem) -> Matrix:
    """What the inputs add to `<x xᵀ>`, over the rows that have data."""
    driven = data.driven(sampled)
    rows = data.rows()

    def middle(row: Row, state: Array) -> Array:
        known = Gaussian(state, jnp.zeros_like(sampled.covariance[0]))
        step = driven.linear_step(row.number, row.slot)
        return middle_of_step(sampled, data.sampling, known, step).mean

    used = ~jnp.isnan(data.x).all(1, keepdims=True)
    path = jnp.where(used, jax.vmap(middle)(rows, driven.forced_path(rows.slot)), 0)
    return mm(path.T, path) / used.sum(dtype=path.dtype)


def _filter(data: ModelAndData, driven: Driven, pairs: Array) -> _Rows:
    def read(row: Row, update: Update) -> _Rows:
        seen = ~jnp.isnan(row.x)
        products = driven.products(row.number, row.slot, update.belief)
        return _Rows(
            slot=row.slot,
            seen=seen,
            innovation=update.innovation,
            precision=jnp.where(seen[:, None] & seen[None, :], update.precision, 0),
            gain=update.gain,
            products=products[pairs[:, 0], pairs[:, 1]],
            last=jnp.zeros((), bool) if data.last is None else jnp.asarray(data.last)[row.number],
        )

    rows = data.rows()
    return kalman(
        lambda row, _: data.restarting(
            driven.sampled, row, driven.linear_step(row.number, row.slot)
        ),
        lambda row: data.observation(driven.sampled, row),
        driven.start(rows.slot[0]),
        rows,
        read,
    ).readings


def _rms(values: Float[Array, "time n"], seen: Array) -> Float[Array, " n"]:
    squares = jnp.square(jnp.where(seen, values, 0))
    return jnp.sqrt(squares.sum(0) / seen.sum(0, dtype=values.dtype))
