"""Run on the CPU the code that a GPU is given."""

from jaxlim._jax.platforms import assumed_platform


def gpu_branches():
    """A context in which each choice by platform takes the side that a GPU takes."""
    return assumed_platform("gpu")
