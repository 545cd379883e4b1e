"""Jobs for the built-in kernels, each of which one fast path makes quick.

    python tests/benchmarks/kernels.py [part of a row's name]

T is one `eigvals` of a 2,000 x 2,000 complex matrix in the same run.
"""

from timing import print_times

SET_UP = """
from dppcore import Ball, Box, make_kernel as make, sample, theory
random = np.random.default_rng(0)
def draws(kernel, count, **options):
    sampler = dpp.Sampler(kernel, **options)
    for _ in range(count): sampler.draw(rng=random)
def values(kernel, window): x = window.uniform(3000, rng=0); kernel(x, x)
tall, square = random.normal(size=(50_000, 50)), random.normal(size=(1500, 1500)) / 40
sample(make("ginibre"), Ball(10))  # loads Numba
"""
# Each comment names the fast path.
JOBS = {
    # dppcore/spectra/matrix.py, `_proposal_for_all_modes`
    "500 draws of 5 from 50,000 items": (
        "draws(make('feature-ensemble', features=tall), 500, size=5)"
    ),
    # dppcore/spectra/table.py, `_TRIES`
    "500 draws of 10 Jacobi points": "draws(make('jacobi', n=10, exponents=[[0, 0]] * 2), 500)",
    # dppcore_finite/spectra.py, `_spans_every_row`
    "A draw from 100 features of rank 50": (
        "sample(make('feature-ensemble', features=np.tile(tall, 2)), size=10, rng=0)"
    ),
    # dppcore_finite/spectra.py, `_EVEN`
    "20 of 1,500 items of equal quality": (
        "sample(make('l-ensemble', matrix=square @ square.T), size=20, rng=0)"
    ),
    # dppcore_ginibre/finite_rank.py, `_in_bulk`
    "Variance in the bulk of 10,000 Ginibre points": (
        "theory.count_variance(make('truncated-ginibre', n=10_000), Box((30, 30), (40, 40)))"
    ),
    # dppcore_ginibre/palm.py, `_is_far`
    "Palm-Ginibre far from the origin": "sample(make('palm-ginibre'), Ball(5, (100, 0)), rng=0)",
    # dppcore_ginibre/spherical.py, the power in polar form
    "Values of the spherical ensemble": "values(make('spherical-ensemble', n=200), dpp.Sphere())",
    # dppcore_stationary/base.py, `_OVERSIZE`
    "1,000 draws in a small window under a long tail": (
        "draws(make('power-exponential', intensity=1, scale=1.6, nu=10), 1000, "
        "window=Box((0, 0), (1, 1)))"
    ),
    # dppcore_front/method.py, `_FEW_POINTS`
    "1,000 draws of about one Palm-Cauchy point": (
        "draws(dpp.palm(make('cauchy', intensity=1, scale=0.3, nu=0.5, dim=1), [[0.2]]), 1000, "
        "window=Box(0, 1))"
    ),
    # dppcore_stationary/families.py, `_matern_pieces`
    "Values of Matérn's kernel": "values(make('matern', intensity=1, scale=0.15, nu=2.5), Ball(3))",
    # dppcore_graphs/multifrontal.py, `_BLOCK`
    "A tree of a random graph with uneven weights": (
        "sample(make('spanning-tree', edges=random.integers(10_000, size=(40_000, 2)), "
        "weights=np.exp(9 * random.normal(size=40_000))), rng=0)"
    ),
}

if __name__ == "__main__":
    print_times(SET_UP, JOBS)
