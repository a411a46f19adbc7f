import gc
import os
import time
from functools import partial
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from jaxlim._jax import process

# Compiling is most of the suite's time, so XLA is told to hurry. Each worker has one core, so it
# does not split a program among threads. Tests of default settings use `plain_environment`.
HURRY = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
OLD_EMITTERS = jax.__version_info__ < (0, 11)
if OLD_EMITTERS:
    HURRY += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", HURRY)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, whose idle threads would spin
os.environ["JAXLIM_NO_CACHE"] = "1"  # or the command line would write to the user's cache

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_traceback_in_locations_limit", 0)  # programs need not record their source
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# The shares of its memory mappings at which a worker frees its programs. The newer emitters take
# several times as many for one program, so they need more room.
SHARE_BETWEEN_TESTS = 0.7 if OLD_EMITTERS else 0.5
process.SHARE = 0.85

# Tracing makes so many objects that, by default, a tenth of its time goes to collecting.
gc.set_threshold(200_000, 20, 20)


def with_deep_stack(function):
    """Call a function with a megabyte of room for Python's frames.

    Python maps and unmaps 16 kB of them each time that a call crosses the end of the last block.
    JAX's deep calls do so all the time, which takes nearly a tenth of the time of tracing.
    """
    return function()


with_deep_stack.__code__ = with_deep_stack.__code__.replace(co_stacksize=2**17)


def pytest_collection_modifyitems(items):
    for item in items:
        item.runtest = partial(with_deep_stack, item.runtest)


def pytest_collection_finish():
    gc.freeze()


def pytest_sessionfinish():
    gc.freeze()  # or the last collections would take seconds


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Free the programs between tests, before jaxlim would do so in the middle of one.

    A test that counts what is compiled or traced would otherwise depend on those before it.
    """
    start = time.monotonic()
    yield
    if time.monotonic() - start > 2:
        process.PROCESS.make_room(SHARE_BETWEEN_TESTS)


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real data. A test that asks for it is skipped if JAXLIM_DATA is unset."""
    if not os.environ.get("JAXLIM_DATA"):
        pytest.skip("JAXLIM_DATA is not set")
    return Path(os.environ["JAXLIM_DATA"])


@pytest.fixture(scope="session")
def data_file(data_folder):
    """The path of a file of real data, by name. `make data` cannot fetch every download."""

    def find(name):
        if name.startswith("as-downloaded/") and not (data_folder / name).exists():
            pytest.skip(f"JAXLIM_DATA has no {name}")
        return data_folder / name

    return find


@pytest.fixture
def plain_environment():
    """The environment of a user who has set nothing for JAX or XLA."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
