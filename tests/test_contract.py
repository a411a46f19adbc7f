"""What every public numerical function promises: jit, vmap, grad, both dtypes, and CUDA export."""

import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import CASES, NEEDS_EIG, fitted, results_of
from jax.interpreters import mlir

import jaxlim as jl
from jaxlim._jax import product

pytestmark = pytest.mark.slow

# Here each dtype draws its own normals, so their values differ.
RANDOM = {"forecast_ensemble", "surrogates"}
# These batch their own fits, or share the fit of `fit_lim`. Their batch in float32 is traced and
# exported, but not compiled for the CPU.
COSTLY = {"compare_noise", "confidence_intervals", "monte_carlo"}
# Files, loops over fits with preprocessing on the host, and a test of what those return.
NOT_NUMERICAL = {"read", "save", "load", "to_xarray", "enable_cache"}
NOT_NUMERICAL |= {"cross_validate", "hindcast", "compare_skill"}


def lower_products_for_the_cpu_as(function):
    lowering = mlir.lower_fun(function, multiple_results=False)
    mlir.register_lowering(product._product, lowering, "cpu")


@pytest.fixture
def short_products():
    """Written out, small products are a third of what the CPU's compiler gets in a gradient.

    Their rules for derivatives and batches still apply, and they are still written out for CUDA.
    Every other test runs them written out.
    """
    lower_products_for_the_cpu_as(jnp.matmul)
    yield
    lower_products_for_the_cpu_as(product._outer_products)


def test_every_public_function_has_a_case():
    public = [
        name
        for module in (jl, jl.linalg)
        for name in module.__all__
        if callable(value := getattr(module, name)) and not isinstance(value, type)
    ]
    assert set(public) - NOT_NUMERICAL <= {name.split("/")[0] for name in CASES}


def check_export(function, argument):
    module = jax.export.export(function, platforms=["cuda"])(argument).mlir_module()
    assert "callback" not in module
    assert "lapack" not in " ".join(re.findall(r"custom_call @\w+", module))
    products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)


@pytest.mark.parametrize("name", CASES)
def test_contract(name, short_products):
    function, *arguments = CASES[name]
    traces = []

    def outputs(argument):
        traces.append(argument.dtype)
        leaves = results_of(function, argument)
        assert {leaf.dtype for leaf in leaves} == {argument.dtype}
        return jnp.concatenate([leaf.ravel() for leaf in leaves])

    def total(argument):
        values = outputs(argument)
        return (values * np.cos(np.arange(len(values)))).sum(), values

    # Two programs cover every promise: a gradient in float64, and a batch in float32.
    gradient = jax.jit(jax.value_and_grad(total, has_aux=True))
    batched = jax.jit(jax.vmap(outputs))
    public = name.split("/")[0]
    for argument in arguments:
        change = np.random.default_rng(0).normal(size=argument.shape)
        (_, values), slope = gradient(argument)
        assert np.isfinite(values).all()
        up, down = (float(gradient(argument + h * change)[0][0]) for h in (1e-4, -1e-4))
        found = np.sum(np.asarray(slope) * change)
        assert found == pytest.approx((up - down) / 2e-4, rel=2e-3, abs=1e-6)

        batch = np.stack([argument, argument + 0.01 * change]).astype(np.float32)
        if public in COSTLY:
            continue
        single = np.asarray(batched(batch))
        tolerance = 3e-3 * np.abs(np.asarray(values)).max()
        assert np.isfinite(single).all()
        assert not np.array_equal(single[0], single[1])
        np.testing.assert_allclose(batched(batch[::-1]), single[::-1], atol=tolerance)
        if public not in RANDOM:
            double = [gradient(member.astype(float))[0][1] for member in batch]
            np.testing.assert_allclose(single, double, atol=tolerance)

    if name not in NEEDS_EIG:  # a gradient holds the function too
        check_export(gradient, argument)
    if public in COSTLY:
        check_export(batched, batch)
    assert traces == [np.float64, np.float32]


def test_a_larger_fit_exports_too():
    """Past eight variables, the linear algebra takes another path, in every estimator."""
    check_export(
        jax.jit(jax.vmap(lambda x: fitted(jl.fit_colored(x, 1.0)))),
        jax.ShapeDtypeStruct((2, 200, 10), np.float32),
    )


def test_a_seasonal_fit_of_means_with_its_choice_of_noise_exports_too():
    check_export(
        jax.jit(jax.vmap(lambda x: fitted(jl.fit_lim(x, 1.0, averaged=1.0, period=4)))),
        jax.ShapeDtypeStruct((2, 200, 10), np.float32),
    )


def test_batched_solves_do_not_deadlock_with_default_settings(plain_environment):
    program = """
import jax, numpy as np, jaxlim as jl
from jaxlim.linalg.symmetric import eigh
from jaxlim.linalg.symmetric import symmetric_sqrt

def both(A, B):
    solved = jl.linalg.solve_lyapunov(A, B), jl.linalg.solve_lyapunov(B, A)
    vectors = eigh(A + A.T)[1], eigh(B + B.T)[1]
    return *solved, *vectors, symmetric_sqrt(-A - A.T), symmetric_sqrt(-B - B.T)

for members, n in (20000, 8), (500, 40):
    noise = np.random.default_rng(0).normal(size=(2, members, n, n)) / (9 * n)
    assert np.isfinite(jax.jit(jax.vmap(both))(*(noise - np.eye(n)))).all()
"""
    subprocess.run([sys.executable, "-c", program], env=plain_environment, timeout=300, check=True)


def test_import_is_light_and_changes_no_setting(plain_environment):
    program = """
import sys, jax
before = dict(jax.config.values)
import jaxlim, jaxlim.cli, numpy
assert {name: jax.config.values[name] for name in before} == before
x = numpy.random.default_rng(0).random((40, 2))
jaxlim.preprocess.fit(["cycle=4", "trend", "eof=1"], x, 1).matrix  # plain arrays need none either
assert not {"matplotlib", "xarray", "pandas", "pooch", "scipy", "tqdm"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], env=plain_environment, check=True)
