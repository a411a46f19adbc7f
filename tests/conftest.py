import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real data. A test that asks for it is skipped if JAXLIM_DATA is unset."""
    if not os.environ.get("JAXLIM_DATA"):
        pytest.skip("JAXLIM_DATA is not set")
    return Path(os.environ["JAXLIM_DATA"])


@pytest.fixture
def plain_environment():
    """The environment of a user who has set nothing for JAX or XLA."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
