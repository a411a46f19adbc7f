"""Count what JAX compiles."""

from contextlib import contextmanager

import jax

from jaxlim._jax.process import COMPILED


@contextmanager
def compilations():
    """A list, which gains the name of each program that is compiled or read from the cache."""
    names = []

    def hear(event, duration_secs, **details):
        if event == COMPILED:
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(hear)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(hear)
