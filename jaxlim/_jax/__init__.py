"""Workarounds for JAX and XLA. The statistics use them, and need not understand them.

`python -m benchmarks.workarounds` measures what each gains.
"""
