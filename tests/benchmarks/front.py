"""The method `front`: its speed and memory, its margins, and the law of large draws.

    python tests/benchmarks/front.py [speed] [growth] [many] [margins] [law] [kernel's label ...]

Run `speed`, `growth` and `many` on an idle machine.
"""

import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import dppcore as dpp

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))
import front_evidence
from formulas import Formula, oblong_gaussian


def family(name, scale, **shape):
    return dpp.make_kernel(name, intensity=1, scale=scale, **shape)


SEED = int(os.environ.get("SEED", "0"))
DRAWS, POINTS = (
    int(os.environ.get("DRAWS", "20")),
    int(os.environ.get("POINTS", "50000")),
)  # in `law`
KERNELS = {
    "gaussian": family("gaussian", 0.5),
    "largest": family("gaussian", np.pi**-0.5),
    "matern": family("matern", 0.35, nu=0.5),
    "oblong": Formula(oblong_gaussian),
    "cauchy": family("cauchy", 0.5, nu=1),
    "beta": dpp.make_kernel("beta-ginibre", beta=0.4, intensity=1),
    "line": family("gaussian", 0.5, dim=1),
    "space": family("gaussian", 0.5, dim=3),
}
# The kernel, the points, and the most time (in eigvals) and memory (in GB).
TARGETS = [
    ("gaussian", 1e4, 0.3, 0.3),
    ("gaussian", 1e6, 0.5, 1),
    ("gaussian", 1e7, 4, 1),
    ("largest", 1e5, 4, 0.5),
    ("matern", 1e5, 4, 0.5),
    ("oblong", 1e5, 4, 0.5),
    ("space", 1e4, 2, 0.5),
]


def cube(label, count):
    dim = KERNELS[label].domain.dim
    return dpp.Box([0] * dim, [count ** (1 / dim)] * dim)


def _draw(label, count):
    dpp.kernel_names()
    start = time.perf_counter()
    dpp.sample(KERNELS[label], cube(label, count), rng=0)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _eigvals():
    matrix = np.random.default_rng(0).standard_normal((2000, 4000)).view(complex)
    start = time.perf_counter()
    np.linalg.eigvals(matrix)
    return time.perf_counter() - start


def apart(job, *arguments):
    """In a new process, whose peak memory is then the job's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def speed(labels):
    unit = apart(_eigvals)
    print(f"T = {unit:.1f} s")
    for label, count, most_time, most_memory in TARGETS:
        if label in labels:
            seconds, memory = apart(_draw, label, count)
            verdict = "met" if seconds <= most_time * unit and memory <= most_memory else "MISSED"
            print(
                f"{label:<9} {count:9.0f} {seconds:6.2f} s {seconds / unit:5.2f} T {memory:.2f} GB"
                f"  target {most_time} T, {most_memory} GB {verdict}"
            )


def growth(labels):
    for count in (1e3, 1e4, 1e5, 1e6):
        seconds, memory = apart(_draw, "gaussian", count)
        print(f"gaussian {count:9.0f} {seconds:6.2f} s {memory:.2f} GB")


def many(labels):
    """Draws as for an envelope."""
    start = time.perf_counter()
    dpp.sample_many(KERNELS["gaussian"], cube("gaussian", 1000), draws=999, rng=0)
    print(f"999 draws of 1,000 points {time.perf_counter() - start:6.2f} s")


def margins(labels):
    """How near to its margins each stage comes, at many more places than the pilot has."""
    for label in labels:
        sampler = dpp.Sampler(KERNELS[label], cube(label, 2e4), method="front")
        places = 1500 if label in ("cauchy", "space", "matern") else 10_000
        used, error = front_evidence.audit(sampler, places)
        shares = ", ".join(f"{share:.2f}" for share in used)
        print(
            f"{label:<9} margins used {shares}; error {error:.1e}, bound {sampler.error_bound:.1e}"
        )


def law(labels):
    for label in labels:
        kernel, window = KERNELS[label], cube(label, POINTS)
        patterns = dpp.sample_many(kernel, window, draws=DRAWS, method="front", workers=2, rng=SEED)
        for name, scores, power in front_evidence.statistics(kernel, window, patterns):
            print(
                f"{label:<9} {name:<28} {len(scores):3} values, furthest {abs(scores).max():.1f} "
                f"standard errors, of {np.median(power):.2%} each",
                flush=True,
            )


if __name__ == "__main__":
    groups = [group for group in (speed, growth, many, margins, law) if group.__name__ in sys.argv]
    for group in groups or (speed, growth, many, margins, law):
        group([label for label in KERNELS if label in sys.argv] or list(KERNELS))
