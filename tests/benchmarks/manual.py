"""The tables of docs/performance.md, in seconds. Each job runs in a new process.

    pip install dppy==0.3.3 pyversity
    python tests/benchmarks/manual.py [peers] [large] [formulas] [data]

Run it on an idle machine, once the compiled loops are cached. The other scripts here measure one
part each, against its targets.
"""

import sys

import masks
import neighbors
import tree
from timing import ROOT, apart

COMMON = f"""
import sys; sys.path.append({str(ROOT / "tests" / "benchmarks")!r})
from dppcore import Ball, Box, make_process as make, stats, theory
from dppcore_finite import rerank, select
random = np.random.default_rng(0)
def square(area): return Box((0, 0), (area**0.5,) * 2)
def eigvals(n): np.linalg.eigvals(random.standard_normal((n, 2 * n)).view(complex))
dpp.sample(make("ginibre"), Ball(10))  # loads Numba
"""
DPPY = "from dppy.finite_dpps import FiniteDPP\n"
GRID = "import networkx as n; grid = n.convert_node_labels_to_integers(n.grid_2d_graph(100, 100))\n"

# The set-up, our call, the peer's name and call, and how often the calls are repeated.
PEERS = {
    "Ginibre, 100 points, from a `Sampler`": (
        "sampler = dpp.Sampler(make('ginibre'), Ball(10))",
        "sampler.draw(rng=random)",
        "`eigvals`",
        "eigvals(100)",
        200,
    ),
    "Ginibre, 2,000 points": (
        "",
        "dpp.sample(make('truncated-ginibre', n=2000))",
        "`eigvals`",
        "eigvals(2000)",
        1,
    ),
    "3 of 10 items, from a `Sampler`": (
        DPPY + "b = random.normal(size=(10, 10)); theirs = FiniteDPP('likelihood', L=b @ b.T)\n"
        "sampler = dpp.Sampler(make('l-ensemble', matrix=b @ b.T), size=3)",
        "sampler.draw(rng=random)",
        "DPPy",
        "theirs.sample_exact_k_dpp(3)",
        5000,
    ),
    "The same, by `sample` in a loop": (
        DPPY + "b = random.normal(size=(10, 10)); theirs = FiniteDPP('likelihood', L=b @ b.T)\n"
        "kernel = make('l-ensemble', matrix=b @ b.T)",
        "dpp.sample(kernel, size=3, rng=random)",
        "DPPy",
        "theirs.sample_exact_k_dpp(3)",
        2000,
    ),
    "1,000 of 10,000 items, from a projection": (
        DPPY + "basis = np.linalg.qr(random.normal(size=(10_000, 1000)))[0]\n"
        "theirs = FiniteDPP('correlation', projection=True, K_eig_dec=(np.ones(1000), basis))\n"
        "kernel = make('projection', basis=basis)",
        "dpp.sample(kernel)",
        "DPPy",
        "theirs.sample_exact()",
        1,
    ),
    "A marginal kernel on 3,000 items": (
        DPPY + "q = np.linalg.qr(random.normal(size=(3000, 3000)))[0]\n"
        "matrix = q * random.random(3000) @ q.T",
        "dpp.sample(make('marginal', matrix=matrix))",
        "DPPy",
        "FiniteDPP('correlation', K=matrix).sample_exact()",
        1,
    ),
    "Jacobi, 1,000 points in the plane": (
        "from dppy.multivariate_jacobi_ope import MultivariateJacobiOPE as Theirs\n"
        "exponents = np.array([[0.3, -0.2], [-0.3, 0.4]])",
        "dpp.sample(make('jacobi', n=1000, exponents=exponents))",
        "DPPy",
        "Theirs(1000, exponents).sample()",
        1,
    ),
    "A spanning tree of a 100 x 100 grid": (
        GRID + "from dppy.exotic_dpps_core import ust_sampler_wilson as wilson\n"
        "kernel, lists = make('spanning-tree', edges=grid), [list(grid[v]) for v in grid]",
        "dpp.sample(kernel)",
        "DPPy",
        "wilson(lists)",
        3,
    ),
    "`rerank`, 10 of 1,000 embeddings of width 384": (
        "import pyversity\n"
        "x = random.normal(size=(1000, 384)).astype('f'); scores = x @ x[0] / 384",
        "rerank(x, scores, 10)",
        "pyversity",
        "pyversity.diversify(x, scores, 10)",
        500,
    ),
}

LARGE = {
    "`gaussian`, 1,000,000 points": "make('gaussian', intensity=1, scale=0.5), square(1e6)",
    "`ginibre`, 10,000": "make('ginibre'), Ball(100)",
    "`ginibre`, 100,000": "make('ginibre'), Ball(316)",
    "`bergman`, 100,000": "make('bergman'), Ball((1e5 / (1e5 + 1)) ** 0.5)",
    "`cue`, 10,000": "make('cue', n=10_000)",
    "`spherical-ensemble`, 10,000": "make('spherical-ensemble', n=10_000)",
    "`airy`, 10,000": "make('airy'), Box(-1305, np.inf)",
}

TREE_ROWS = "Sine, 100,000", "Ginibre with a hole, 1,000"
FUNCTIONS = COMMON + "from functions import JOBS"
FORMULAS = {
    **{name: (tree.SET_UP, f"dpp.sample({tree.JOBS[name]}, rng=0)") for name in TREE_ROWS},
    "A Gaussian of varying scale, 1,000": (
        neighbors.SET_UP,
        neighbors.JOBS["Draw of 1,000 points, varying scale"],
    ),
    **{
        name: (FUNCTIONS, f"dpp.sample(JOBS[{name!r}](), rng=0)")
        for name in (
            "120 fermions in a 3-D trap",
            "quartic gas, 1,000 on the line",
            "oblong gas, 500 in the plane",
        )
    },
}

PATTERN = COMMON + (
    "window, kernel = square({}), make('gaussian', intensity=1, scale=0.5)\n"
    "points = dpp.sample(kernel, window, rng=0)"
)
ROWS = COMMON + "x = random.normal(size=(100_000, 128))"
DATA = {
    "Ripley's K of 100,000 points": (
        PATTERN.format(1e5),
        "stats.k_function(points, window, np.linspace(0, 3, 100))",
    ),
    "A Gaussian fit to 300 points, by likelihood": (
        PATTERN.format(300),
        "stats.fit(points, window, 'gaussian', method='likelihood')",
    ),
    "A Gaussian fit to 10,000 points in a mask": (masks.SET_UP, masks.JOBS["Gaussian fit"]),
    "`log_density` of 10,000 points": (
        PATTERN.format(1e4),
        "theory.log_density(kernel, points, window)",
    ),
    "`select`, 50 of 100,000 x 128, greedy": (ROWS, "select(x, 50, greedy=True)"),
    "A survey of 1,000 from 100,000 units": (
        COMMON + "from dppcore_survey import design; sizes = random.lognormal(size=100_000)",
        "dpp.sample(design(sizes, 1000))",
    ),
}


def peers():
    for name, (set_up, ours, peer, theirs, repeats) in PEERS.items():
        times = []
        for call in ours, theirs:
            warm_up = call if repeats > 1 or call is ours else ""  # which loads any compiled loop
            loop = f"for _ in range({repeats}): {call}"
            times.append(apart(f"{COMMON}\n{set_up}\n{warm_up}", loop)[0] / repeats)
        print(f"| {name} | {times[0]:.2g} s | {peer}, {times[1]:.2g} s |", flush=True)


def print_table(jobs):
    for name, job in jobs.items():
        print("| {} | {:.2g} s | {:.2g} GB |".format(name, *apart(*job)), flush=True)


def large():
    print_table({name: (COMMON, f"dpp.sample({job}, rng=0)") for name, job in LARGE.items()})


def formulas():
    print_table(FORMULAS)


def data():
    print_table(DATA)


if __name__ == "__main__":
    groups = {group.__name__: group for group in (peers, large, formulas, data)}
    for name in sys.argv[1:] or groups:
        groups[name]()
