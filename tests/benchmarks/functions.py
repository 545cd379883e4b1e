"""Kernels from functions and from a potential: one draw with its set-up, over one `eigvals`.

Run as `python tests/benchmarks/functions.py`.
"""

import itertools
import time
import tracemalloc

import numpy as np
from scipy.special import eval_hermite

import dppcore as dpp
from dppcore_polynomial import log_gas

SHELLS = np.array([k for k in itertools.product(range(8), repeat=3) if sum(k) < 8])


def trap(x):
    axes = [
        eval_hermite(np.arange(8), column[:, None])[:, k]
        for column, k in zip(x.T, SHELLS.T, strict=True)
    ]
    return axes[0] * axes[1] * axes[2] * np.exp(-(x**2).sum(axis=1, keepdims=True) / 2)


def oblong(x):
    return x**2 @ [1.5, 0.5] + 1e-3 * x[:, 0] ** 4


def with_source():
    shifts = np.linspace(-3, 3, 8)
    return dpp.from_functions(
        lambda x: x ** np.arange(8), dpp.Euclidean(1), duals=lambda x: np.exp(x * shifts - x**2 / 2)
    )


JOBS = {
    "120 fermions in a 3-D trap": lambda: dpp.from_functions(trap, dpp.Euclidean(3)),
    "quartic gas, 1,000 on the line": lambda: log_gas(lambda x: x**4, 1000, dpp.Euclidean(1)),
    "oblong gas, 500 in the plane": lambda: log_gas(oblong, 500, dpp.Euclidean(2)),
    "8 points from two families": with_source,
}

if __name__ == "__main__":
    matrix = np.random.default_rng(0).standard_normal((2000, 2000, 2)) @ [1, 1j]
    start = time.perf_counter()
    np.linalg.eigvals(matrix)
    print(f"T = {(unit := time.perf_counter() - start):.2f} s")
    for n in 3, 300:  # loads the compiled loops
        dpp.sample(dpp.make_kernel("gue", n=n), method="rejection")
        dpp.sample(dpp.make_kernel("cue", n=n), method="rejection")
    for name, make in JOBS.items():
        start = time.perf_counter()
        sampler = dpp.Sampler(make())
        ready = time.perf_counter()
        sampler.draw(rng=0)
        seconds = (end := time.perf_counter()) - start
        print(
            f"{name}: {seconds:.2f} s, {seconds / unit:.2f} T; the draw alone {end - ready:.3f} s"
        )
    tracemalloc.start()  # it slows the work, so this draw is not timed
    dpp.sample(log_gas(oblong, 500, dpp.Euclidean(2)), rng=0)
    print(f"peak memory of the gas in the plane: {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB")
