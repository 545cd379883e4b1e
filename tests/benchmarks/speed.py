"""Speed and memory, as ratios to a baseline measured in the same run.

    python tests/benchmarks/speed.py [GROUP ...]

Run it on an idle machine. The group `finite` needs `pip install dppy==0.3.3`.
"""

import contextlib
import multiprocessing
import statistics
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import dppcore as dpp
import dppcore_survey
from dppcore import stats, theory
from dppcore.testing import check_kernel

make = dpp.make_kernel
RANDOM = np.random.default_rng(0)
GINIBRE = make("ginibre")


def seconds(job, *arguments):
    start = time.perf_counter()
    with contextlib.redirect_stdout(None):  # DPPy prints as it goes
        job(*arguments)
    return time.perf_counter() - start


def race(label, ours, baseline, target, rounds, runs=1):
    """Medians of alternating runs, so that both sides meet the same load."""
    ours(0)
    times = [
        (seconds(baseline), [seconds(ours, runs * i + j + 1) for j in range(runs)])
        for i in range(rounds)
    ]
    theirs = statistics.median(slow for slow, _ in times)
    mine = statistics.median(fast for _, group in times for fast in group)
    verdict = "met" if theirs / mine >= target else "MISSED"
    print(
        f"{label:<52} {mine:8.4f} s {theirs:8.3f} s {theirs / mine:7.1f}x  target {target}x "
        f"{verdict}",
        flush=True,
    )


def eigvals(order):
    matrix = RANDOM.standard_normal((order, 2 * order)).view(complex)
    return lambda: np.linalg.eigvals(matrix)


def drawing(kernel, window=None, **options):
    return lambda seed: dpp.sample(kernel, window, rng=seed, **options)


def allocated(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _draw_and_measure(kernel, window):
    dpp.sample(GINIBRE, dpp.Ball(1))  # loads the plugins
    elapsed = seconds(drawing(kernel, window), 1)
    with open("/proc/self/status") as status:  # noqa: PTH123
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return elapsed, peak * 1024 / 1e9


def in_new_process(kernel, window):
    """Seconds, and the whole process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_draw_and_measure, kernel, window).result()


def dense():
    for name, count, sampler, target in (
        ("Ginibre", 36, dpp.Sampler(GINIBRE, dpp.Ball(6)), 3),
        ("Ginibre", 100, dpp.Sampler(GINIBRE, dpp.Ball(10)), 7),
        ("Fermi sphere", 109, dpp.Sampler(make("fermi-sphere", n=109)), 8),
    ):
        label = f"{name}, {count} points, prepared"
        race(label, lambda _, s=sampler: s.draw(rng=RANDOM), eigvals(count), target, 15, 10)
    race("Ginibre, 900 points", drawing(GINIBRE, dpp.Ball(30)), eigvals(900), 6, 5, 3)
    race(
        "Bergman, 1,000 points", drawing(make("bergman"), dpp.Ball(0.9995)), eigvals(1000), 4, 5, 3
    )
    gaussian = make("gaussian", intensity=1000, scale=0.9 / np.sqrt(1000 * np.pi))
    race(
        "Gaussian, 1,000 points", drawing(gaussian, dpp.Box((0, 0), (1, 1))), eigvals(1000), 3, 3, 3
    )
    for radius in (30, 50):
        peak = allocated(
            lambda radius=radius: dpp.sample(GINIBRE, dpp.Ball(radius), method="rejection", rng=0)
        )
        print(
            f"Dense path, {radius**2} points: "
            f"{peak / 16 / radius**4:.1f} complex n x n arrays  target 3"
        )


def finite():
    from dppy.finite_dpps import FiniteDPP
    from dppy.multivariate_jacobi_ope import MultivariateJacobiOPE

    for rank, target, rounds in ((100, 80, 5), (1000, 300, 1)):
        basis = np.linalg.qr(RANDOM.standard_normal((10_000, rank)))[0]
        theirs = FiniteDPP("correlation", projection=True, K_eig_dec=(np.ones(rank), basis))
        ours = drawing(make("projection", basis=basis))
        race(f"Projection, 10,000 items, rank {rank}", ours, theirs.sample_exact, target, rounds, 7)
    vectors = np.linalg.qr(RANDOM.standard_normal((3000, 3000)))[0]
    matrix = (vectors * RANDOM.random(3000)) @ vectors.T
    race(
        "Dense 3,000 x 3,000, first draw with validation",
        lambda seed: dpp.sample(make("marginal", matrix=matrix), rng=seed),
        lambda: FiniteDPP("correlation", K=matrix).sample_exact(),
        10,
        1,
        3,
    )
    exponents = np.array([[0.3, -0.2], [-0.3, 0.4]])
    race(
        "Jacobi, d = 2, 1,000 points",
        lambda seed: dpp.sample(make("jacobi", n=1000, exponents=exponents), rng=seed),
        lambda: MultivariateJacobiOPE(1000, exponents).sample(),
        10,
        1,
        5,
    )
    features = RANDOM.standard_normal((1_000_000, 128))
    start = time.perf_counter()
    extra = allocated(
        lambda: dpp.sample(make("feature-ensemble", features=features), size=100, rng=0)
    )
    share = 1 + extra / features.nbytes
    print(
        f"100 of 1,000,000 items: {time.perf_counter() - start:.1f} s, {share:.2f}x the features' "
        "memory, theirs included  target 3x"
    )


def tiled():
    baseline = eigvals(2000)
    beta, box = make("beta-ginibre", beta=0.7, intensity=1), dpp.Box((0, 0), (100, 100))
    for label, kernel, window, most_time, most_memory, rounds in (
        ("Ginibre, 10,000 points", GINIBRE, dpp.Ball(100), 0.55, 0.5, 3),
        ("β = 0.7, 10,000 points in a box", beta, box, 1, 0.7, 1),
        ("Ginibre, 100,000 points", GINIBRE, dpp.Ball(316), 10, 2, 1),
    ):
        unit, elapsed, memory = np.median(
            [(seconds(baseline), *in_new_process(kernel, window)) for _ in range(rounds)], axis=0
        )
        verdict = "met" if elapsed <= most_time * unit and memory <= most_memory else "MISSED"
        print(
            f"{label:<34} {elapsed:6.1f} s = {elapsed / unit:.2f} T (T = {unit:.1f} s), "
            f"{memory:.2f} GB  target {most_time} T, {most_memory} GB {verdict}",
            flush=True,
        )


def growth():
    for count in (1000, 3000, 10_000, 30_000, 100_000):
        elapsed, memory = in_new_process(GINIBRE, dpp.Ball(count**0.5))
        print(f"Ginibre, {count:>7,} points: {elapsed:6.2f} s, {memory:.2f} GB", flush=True)


def many():
    def with_workers(workers, kernel, draws):
        return lambda seed=0: dpp.sample_many(
            kernel, dpp.Ball(10), draws=draws, workers=workers, rng=seed
        )

    thinned = dpp.thin(GINIBRE, lambda x: np.full(len(x), 0.9))
    for kind, *job in ("threads", GINIBRE, 1000), ("processes", thinned, 2000):
        label = f"{job[1]:,} draws of 100 points, two {kind} against one"
        race(label, with_workers(2, *job), with_workers(1, *job), 1.7, 3)


def applications():
    square = dpp.Box((0, 0), (500**0.5,) * 2)
    pattern = dpp.sample(make("beta-ginibre", beta=0.7, intensity=1), square, rng=0)
    large, r = dpp.Box((0, 0), (316, 316)), np.linspace(0, 3, 100)
    points, sizes = large.uniform(100_000, rng=0), RANDOM.lognormal(size=100_000)
    jobs = {
        "Sine kernel from its formula, 500 points": lambda: dpp.sample(
            make("fermi-sphere-limit", dim=1), dpp.Box(0, 500)
        ),
        "Jinc kernel from its formula, 500 points": lambda: dpp.sample(
            make("fermi-sphere-limit"), square
        ),
        "K of 100,000 points": lambda: stats.k_function(points, large, r),
        "J of 100,000 points": lambda: stats.j_function(points, large, r / 3),
        "Voronoi cells of 100,000 points": lambda: stats.voronoi_cells(points, large),
        "Survey of 1,000 from 100,000 units": lambda: dpp.sample(
            dppcore_survey.design(sizes, 1000)
        ),
    }
    for method in ("k", "j", "likelihood"):
        jobs[f"Fit of β to 500 points by {method}"] = lambda method=method: stats.fit(
            pattern, square, "beta-ginibre", method=method
        )
    unit = seconds(eigvals(1000))
    for label, job in jobs.items():
        elapsed = seconds(job)
        print(
            f"{label:<44} {elapsed:6.2f} s = {elapsed / unit:5.2f} eigvals at 1,000; "
            f"{allocated(job) / 1e9:.2f} GB",
            flush=True,
        )


def formulas():
    sys.path.append(str(Path(__file__).parents[1] / "helpers"))
    import formulas as typed

    bergman = typed.OnDomain(typed.weighted_bergman_formula, dpp.Ball(1))
    jobs = {
        "Weyl-Heisenberg, 2,500 points": drawing(
            typed.Formula(typed.weyl_heisenberg_formula), dpp.Box((0, 0), (50, 50))
        ),
        "Weighted Bergman, radius 0.98": drawing(bergman, dpp.Ball(0.98)),
        "Mittag-Leffler, 500 points": drawing(typed.Formula(typed.mittag_leffler_formula(500))),
        "The harness on Ginibre": lambda seed: check_kernel(GINIBRE),
        "The harness on the sine formula": lambda seed: check_kernel(typed.Sine()),
    }
    for label, job in jobs.items():
        print(f"{label:<44} {seconds(job, 0):6.2f} s", flush=True)
    tails = [dpp.Box(s, np.inf) for s in np.arange(-6, 6, 0.25)]
    times = [seconds(theory.log_hole_probability, make("airy"), tail) for tail in tails]
    print(f"One Tracy-Widom value: median {np.median(times):.3f} s, most {max(times):.3f} s")


if __name__ == "__main__":
    every = dense, finite, tiled, many, growth, applications, formulas
    groups = {group.__name__: group for group in every}
    for name in sys.argv[1:] or groups:
        groups[name]()
