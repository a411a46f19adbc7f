"""`program` gives what `jax.jit` gives, wherever it is called."""

import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np

import jaxlim as jl
from jaxlim._jax import effort
from jaxlim._jax.compile import program, rehearsed


@program(static=("power",))
def total(x, power):
    return (x**power).sum() if power else x.sum()


def test_a_program_runs_plainly_and_under_every_transformation():
    x = np.arange(3.0)
    assert total(x, 2) == total(x, power=2) == 5
    assert jax.jit(lambda: total(x, 2))() == 5
    assert jax.jit(lambda x: total(x, 2))(x) == 5
    np.testing.assert_array_equal(jax.grad(total)(x, 2), 2 * x)
    np.testing.assert_array_equal(jax.vmap(lambda s: s * total(x, 2))(x), 5 * x)


def test_calls_side_by_side_keep_their_order_and_the_callers_precision():
    double, calls = program(lambda x: 2 * x), [(np.ones(2),), (np.array([3, np.nan]),)]
    for wide, dtype in (True, np.float64), (False, np.float32):
        with jax.enable_x64(wide), jax.debug_nans(True):
            results = double.side_by_side(calls)
        assert {result.dtype for result in results} == {np.dtype(dtype)}
        np.testing.assert_array_equal(results, [[2, 2], [6, np.nan]])


def test_a_rehearsal_happens_once_and_its_zeros_reach_no_result():
    seen = []

    @program
    def shifted(x):
        with jax.core.eval_context():
            constant = float(total(np.ones(4), 1))
        return x + constant

    @rehearsed
    def both(x, power):
        seen.append(float(total(x, power)))
        return shifted(total(x, power))

    assert both(np.arange(3.0), 2) == both(np.arange(3.0), 2) == 9
    assert seen == [0, 5, 5]


def test_a_program_keeps_no_executable_of_its_own():
    executable = weakref.ref(total.compile(np.ones(5), 3))
    gc.collect()
    assert executable() is None  # what JAX itself keeps, `jax.clear_caches` frees


def test_an_option_that_xla_lacks_is_left_out(monkeypatch):
    monkeypatch.setitem(effort.EFFORTS[0].options, "xla_no_such_option", True)
    assert program(lambda x: jnp.sum(2 * x))(np.ones(3)) == 6


def test_nan_that_marks_a_gap_does_not_stop_jaxs_search_for_nan():
    with jax.debug_nans(True):
        assert np.isnan(np.asarray(total(np.array([1.0, np.nan]), 2)))
        model = jl.WhiteLIM([[-0.5]], [[1.0]])
        study = jl.monte_carlo(model, jax.random.key(0), dt=1, duration=999, members=8)
        assert int(study.failed) == 0
