"""Late threads, forks and the compiler's options, in a process with a user's settings."""

import subprocess
import sys

PROGRAM = """
import os, sys, threading, warnings
import jax, numpy as np, scipy.linalg as sl
import jaxlim as jl
from jaxlim._jax import effort

A = np.array([[-0.5, 1.0], [-0.8, -0.7]])
model, key = jl.WhiteLIM(A, np.eye(2)), jax.random.key(0)


def late():
    threading.main_thread().join()
    paths = np.asarray(jl.simulate(model, key, dt=0.5, duration=1000, members=256))
    found = np.cov(paths.reshape(-1, 2).T)
    np.testing.assert_allclose(found, sl.solve_continuous_lyapunov(A, -2 * np.eye(2)), atol=0.02)
    fit = jl.fit_lim(paths[0], 0.5)
    np.testing.assert_allclose(fit.model.A, A, atol=0.15)
    assert effort.options_at(0)["xla_backend_optimization_level"] == 0
    print("fitted", flush=True)

    warnings.simplefilter("ignore")
    if hasattr(os, "fork") and not os.fork():
        try:
            jl.fit_lim(paths[0], 0.5)
        except RuntimeError as error:
            print(error, flush=True)
        os._exit(0)


threading.Thread(target=late).start()
"""


def test_a_thread_may_outlive_the_main_one_and_a_fork_is_told_to_spawn(plain_environment):
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(
        command, env=plain_environment, capture_output=True, text=True, timeout=300, check=True
    )
    assert "fitted" in done.stdout, done.stderr
    assert "spawn" in done.stdout or sys.platform != "linux"
