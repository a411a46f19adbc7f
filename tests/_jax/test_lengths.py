"""Padding makes no programs, and a process frees those that it has too many of."""

import jax
import numpy as np
import pytest
from compiling import compilations
from hypothesis import given
from hypothesis import strategies as st

from jaxlim._jax import process
from jaxlim._jax.compile import program
from jaxlim._jax.lengths import bucket, first_rows, pad_rows


@given(st.integers(256, 10**8), st.booleans())
def test_a_doubling_has_at_most_two_new_lengths_and_wastes_under_half(rows, fine):
    sizes = {bucket(int(k), fine=fine) for k in np.linspace(rows, 2 * rows, 50)}
    assert len(sizes) <= 3
    assert rows <= bucket(rows, fine=fine) < (1.5 if fine else 2) * rows


def test_padding_and_cutting_compile_nothing():
    x = jax.device_put(np.arange(14.0).reshape(7, 2))
    with compilations() as compiled:
        padded = jax.device_put(pad_rows(x, bucket(7), np.nan))
        back = first_rows(padded, 7)
    assert not compiled
    assert np.isnan(np.asarray(padded)[7:]).all()
    assert isinstance(back, jax.Array)
    np.testing.assert_array_equal(back, x)


def test_nothing_is_padded_under_jit():
    assert jax.eval_shape(lambda x: pad_rows(x, bucket(len(x))), np.ones(7)).shape == (7,)


@pytest.mark.skipif(not process.LIMIT.exists(), reason="only Linux limits the mappings")
def test_programs_are_freed_before_the_mappings_run_out(tmp_path, monkeypatch):
    double = program(lambda x: 2 * x)
    freed = []
    monkeypatch.setattr(jax, "clear_caches", lambda: freed.append(True))  # others need theirs
    monkeypatch.setattr(process.PROCESS, "kept", 0)
    monkeypatch.setattr(process, "RECOUNT_SECONDS", 0)
    monkeypatch.setattr(process, "LIMIT", tmp_path / "limit")
    process.LIMIT.write_text(str(10 * process.count_mappings()))
    double(np.ones(1))
    double(np.ones(2))
    assert not freed
    process.LIMIT.write_text(str(process.count_mappings() + 200))
    double(np.ones(3))
    assert freed == [True]
    double(np.ones(4))  # what cannot be freed does not make it try again at once
    assert freed == [True]
