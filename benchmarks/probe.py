"""One task in a new process, for `speed`: it prints its times and peak memory as JSON."""

import json
import sys
import time
from functools import partial
from pathlib import Path


def main(task: str, *sizes: str) -> None:
    start = time.perf_counter()
    import jax
    import numpy as np

    import jaxlim as jl

    found = {"import": time.perf_counter() - start}
    jax.config.update("jax_enable_x64", True)
    if task == "enso":
        call = partial(jl.fit_colored, jl.datasets.enso())
    elif task == "study":
        options = {"duration": 1000, "members": int(sizes[0]), **jl.paper.TABLE_I_OPTIONS}
        model = jl.paper.linear_problem()
        call = partial(jl.monte_carlo, model, jax.random.key(0), progress=False, **options)
    else:
        n, samples = map(int, sizes)
        A = np.random.default_rng(0).normal(size=(n, n)) / (2 * n**0.5) - np.eye(n)
        model = jl.ColoredLIM(A, np.eye(n), 0.5)
        x = jl.simulate(model, jax.random.key(0), dt=0.25, duration=0.25 * (samples - 1))
        call = partial(jl.fit_colored, np.asarray(x), 0.25)

    times = []
    for _ in range(2 if task == "study" else 4):
        start = time.perf_counter()
        result = jax.block_until_ready(call())
        times.append(time.perf_counter() - start)
    assert np.mean(result.ok) > 0.99
    # Linux's high-water mark: `getrusage` would start from the parent's.
    status = Path("/proc/self/status").read_text()
    host = 1024 * int(status.split("VmHWM:")[1].split()[0])
    device = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use", 0)
    found |= {"first": times[0], "second": min(times[1:]), "peak": max(host, device) / 1e9}
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
