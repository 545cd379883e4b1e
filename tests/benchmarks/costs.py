"""Refit the rates from which `method="auto"` estimates time.

    python tests/benchmarks/costs.py [part of a module's name]

Run it on an idle machine. For each `Rates` it times a few jobs, fits the rates to their relative
error, and prints them beside the present ones. Only ratios between methods matter: on a machine of
another speed, copy all, or scale a new one by what the others are off.
"""

import functools
import importlib
import sys
import time
from unittest import mock

import numpy as np
from scipy.optimize import nnls

import dppcore as dpp
from dppcore import stats
from dppcore.core.choice import cheapest_cost
from dppcore.formulas.spectrum.cost import level_seconds
from dppcore.formulas.spectrum.nystrom import Nystrom
from dppcore.stats import envelopes
from dppcore_finite import complement
from dppcore_finite.ldl import LDLMethod
from dppcore_graphs import wilson
from dppcore_graphs.multifrontal import Multifrontal
from dppcore_neighbors import cells, lengths
from dppcore_neighbors.density import BlockSum, cost_of
from dppcore_survey import design
from dppcore_tree.build import build_tree, builder_for, tree_cost

make, RNG = dpp.make_kernel, np.random.default_rng(0)
GINIBRE = make("ginibre")


def drawing(kernel, window, method):
    """A job is an estimate and the work that it is of."""
    estimate = functools.partial(dpp.Sampler, kernel, window, method=method)
    return lambda: estimate().cost, lambda: dpp.sample(kernel, window, method=method)


def drawing_by_cells(kernel, window, tolerance):
    request = dpp.Request(kernel, window, None, tolerance, repeated=False)
    return lambda: cheapest_cost(request, "neighbors"), lambda: dpp.sample(
        kernel, window, method="neighbors", tolerance=tolerance
    )


def drawing_once(kernel, window):
    request = dpp.Request(kernel, window, None, 1e-6, repeated=False)
    return lambda: cheapest_cost(request, "front"), lambda: dpp.sample(
        kernel, window, method="front"
    )


def chaining(kernel):
    sampler = functools.partial(dpp.Sampler, kernel, method="chain", repeated=False)
    return lambda: sampler().cost, lambda: sampler().draw(rng=RNG)


def building(kernel, window):
    builder = builder_for(kernel, kernel.resolve_window(window), True)
    return lambda: tree_cost(builder, 1e-6)[0], lambda: build_tree(builder, 1e-6)


def drawing_from_tree(kernel, window):
    builder = builder_for(kernel, kernel.resolve_window(window), True)
    sampler = functools.cache(lambda: dpp.Sampler(kernel, window, method="tree"))
    return lambda: tree_cost(builder, 1e-6)[1], lambda: sampler().draw(rng=RNG)


def listing(build, window=None):
    """The kernel is built anew, since it may keep its spectrum."""
    kernels = [build() for _ in range(4)]
    window = window or kernels[0].domain
    return lambda: kernels[0].spectrum_cost(window, 1e-6), lambda: kernels.pop().spectrum(window)


def rejecting(count):
    spectrum, drawer = (
        make("truncated-ginibre", n=count).spectrum(dpp.Euclidean(2)),
        dpp.RejectionDrawer(),
    )
    return lambda: drawer.cost(count), lambda: drawer.draw(spectrum, np.arange(count), RNG)


def factoring(count):
    kernel = marginal(count)
    request = dpp.Request(kernel, kernel.domain, None, 1e-6, repeated=False)
    return lambda: LDLMethod().estimate(request), lambda: dpp.sample(kernel, method="ldl")


def marginal(count):
    return make("marginal", matrix=0.3 * np.sinc(0.3 * np.subtract.outer(*[np.arange(count)] * 2)))


def tall(count):
    return make("feature-ensemble", features=RNG.normal(size=(count, 100)))


def gaussian():
    return make("gaussian", intensity=1, scale=0.5)


def discretising(density):
    kernel, rule = make("matern", intensity=1, scale=0.2, nu=1.5), square(3).quadrature(density)
    nystrom = Nystrom(kernel, square(3))
    return (
        lambda: dpp.Cost(level_seconds(len(rule[1]), len(rule[1])), 0),
        lambda: nystrom.discretise(rule, 1e-14, 10**4),
    )


def grid(side, spread=0):
    vertices = np.arange(side**2).reshape(side, side)
    rows = [np.column_stack([x[:-1].ravel(), x[1:].ravel()]) for x in (vertices, vertices.T)]
    weights = np.exp(spread * np.random.default_rng(0).normal(size=2 * len(rows[0])))
    return make("spanning-tree", edges=np.vstack(rows), weights=weights)


def eliminating(graph):
    return lambda: Multifrontal(graph).cost, lambda: Multifrontal(graph)(RNG)


def walking(case):
    """The steps are counted, since their rate also decides when walks are given up."""
    graph, rng = grid(*case)._walked, mock.Mock(wraps=np.random.default_rng(0))

    def work(rng):
        with mock.patch.object(wilson._Route, "_is_worth_walking", return_value=True):
            wilson._Route(graph)._walked_tree(rng)

    work(rng)
    steps = sum(call.args[0] for call in rng.random.call_args_list)
    return (
        lambda: dpp.Cost(wilson._RATES.seconds(edges=len(graph.ends), steps=steps)),
        lambda: work(np.random.default_rng(0)),
    )


def simulating(side, refits):
    sampler = dpp.Sampler(gaussian(), square(side))

    def work():
        points = sampler.draw(rng=RNG)
        return stats.fit(points, sampler.window, "gaussian") if refits else points

    return lambda: dpp.Cost(envelopes._RATES.seconds(points=side**2, fits=refits), 0), work


def adding_blocks(kernel, window, count, level, width):
    grid = cells.Grid(lengths.problem_of(kernel, window), (count, count), level)
    points = window.uniform(round(window.volume), rng=0)
    return lambda: cost_of(grid, width), lambda: BlockSum(grid, points, width).compute()


def square(side):
    return dpp.Box((0, 0), (side, side))


TREES = [
    (make("airy"), dpp.Box(-30, 8)),
    (make("airy"), dpp.Box(-400, 8)),
    (make("gaussian", intensity=1, scale=0.5, dim=1), dpp.Ball(400, [0])),
    (GINIBRE, square(20)),
    (GINIBRE, square(70)),
    (gaussian(), dpp.Ball(3)),
    (make("fermi-sphere-limit"), dpp.Ball(9)),
]
SITES = [
    (make("plancherel", theta=1e8), dpp.Box(0, 4000)),
    (make("plancherel", theta=1e8), dpp.Box(0, 20_000)),
    (make("discrete-sine"), dpp.Box(0, 100_000)),
    (make("aztec-diamond", n=30), None),
    (make("descents", n=20_000), None),
]
SINGLE_LEAVES = [(make("aztec-diamond", n=n), None) for n in (2, 6, 12)]
SINGLE_LEAVES += [(make("discrete-sine"), dpp.Box(1, count)) for count in (300, 900)]
INTERVALS = [
    (make("extended-sine", times=range(layers)), dpp.Box(0, length))
    for layers, length in ((2, 3), (2, 30), (2, 300), (5, 30))
]

# For each `Rates`: how to make a job of some size, and the sizes.
JOBS = {
    "dppcore_front.method._RATES": (
        lambda case: drawing_once(*case),
        [
            (gaussian(), square(10)),
            (gaussian(), square(300)),
            (make("gaussian", intensity=1, scale=0.2), square(300)),
            (make("gaussian", intensity=1, scale=0.564), square(20)),
            (make("gaussian", intensity=1, scale=0.564), square(200)),
            (make("beta-ginibre", intensity=1, beta=0.55), square(100)),
            (make("gaussian", intensity=1, scale=0.5, dim=3), dpp.Ball(12, (0, 0, 0))),
            (dpp.thin(gaussian(), lambda x: np.ones(len(x))), square(100)),
        ],
    ),
    "dppcore_neighbors.conditioning.RATES": (
        lambda case: adding_blocks(*case),
        [
            (gaussian(), square(17), 9, 0, 2),
            (gaussian(), square(17), 6, 3, 2),
            (gaussian(), square(17), 6, 0, 3),
            (gaussian(), square(50), 28, 1, 2),
            (gaussian(), dpp.Ball(8), 9, 0, 3),
            (dpp.thin(gaussian(), lambda x: np.ones(len(x))), square(17), 16, 0, 2),
        ],
    ),
    "dppcore_neighbors.sampling.drawing._RATES": (
        lambda case: drawing_by_cells(*case),
        [
            (make("gaussian", intensity=1, scale=0.5, dim=1), dpp.Box(0, 2000), 1e-6),
            (gaussian(), square(4), 1e-6),
            (gaussian(), square(16), 1e-6),
            (gaussian(), square(20), 1e-3),
            (gaussian(), square(8), 1e-9),
            (make("gaussian", intensity=1, scale=0.3), square(8), 1e-6),
            (make("gaussian", intensity=1, scale=0.4, dim=3), dpp.Box((0, 0, 0), (3, 3, 3)), 1e-2),
        ],
    ),
    "dppcore.core.rejection._RATES": (rejecting, (3, 10, 30, 100, 300, 1000, 2000)),
    "dppcore_tree.tiled.method._RATES": (
        lambda radius: drawing(GINIBRE, dpp.Ball(radius), "tiled"),
        (15, 30, 60, 120, 240),
    ),
    "dppcore_tree.chain._RATES": (
        lambda degree: chaining(make("spherical-harmonics", degree=degree)),
        (3, 10, 30, 50),
    ),
    "dppcore_tree.smooth.builder._RATES": (lambda case: building(*case), TREES),
    "dppcore_tree.smooth.builder._DRAW_RATES": (lambda case: drawing_from_tree(*case), TREES),
    "dppcore_tree.sites.cost._RATES": (lambda case: building(*case), SITES),
    "dppcore_tree.sites.cost._DRAW_RATES": (lambda case: drawing_from_tree(*case), SITES),
    "dppcore_tree.sites.cost._SINGLE_RATES": (lambda case: building(*case), SINGLE_LEAVES),
    "dppcore_tree.intervals.builder._RATES": (lambda case: building(*case), INTERVALS),
    "dppcore_tree.intervals.builder._DRAW_RATES": (
        lambda case: drawing_from_tree(*case),
        INTERVALS,
    ),
    "dppcore.formulas.spectrum.cost._RATES": (
        lambda side: listing(lambda: make("fermi-sphere-limit"), square(side)),
        (2, 5, 10, 16, 22),
    ),
    "dppcore.formulas.spectrum.cost._LEVEL_RATES": (discretising, (2, 5, 10, 15)),
    "dppcore.formulas.spectrum.cost._FINITE_RATES": (
        lambda n: listing(lambda: dpp.thin(marginal(n), lambda x: np.full(len(x), 0.5))),
        (1000, 2000),
    ),
    "dppcore.stats.envelopes._RATES": (
        lambda case: simulating(*case),
        [(side, refits) for side in (5, 20, 60) for refits in (0, 1)],
    ),
    "dppcore.transforms.palm_conditioning._RATES": (
        lambda radius: listing(lambda: dpp.palm(GINIBRE, [[1, 0]]), dpp.Ball(radius)),
        (3, 10, 20, 30),
    ),
    "dppcore.support.circular._MATRIX_RATES": (
        lambda n: drawing(make("cue", n=n), None, "matrix"),
        (5, 20, 60),
    ),
    "dppcore.support.circular._PHASE_RATES": (
        lambda case: drawing(dpp.make_process("beta-circular", **case), None, "ensemble"),
        [{"n": n, "beta": beta} for n in (200, 2000, 10_000) for beta in (0.3, 2, 20)],
    ),
    "dppcore_bergman.series._RATES": (
        lambda n: drawing(make("bergman"), dpp.Ball((n / (n + 1)) ** 0.5), "series"),
        (10, 100, 1000, 10_000),
    ),
    "dppcore_ginibre.ring_method._RATES": (
        lambda kernel: drawing(kernel, None, "rings"),
        [
            make(name, n=n)
            for name in ("truncated-ginibre", "spherical-ensemble")
            for n in (1000, 3000, 10_000)
        ],
    ),
    "dppcore_finite.dense._RATES": (lambda n: listing(lambda: marginal(n)), (1000, 2000)),
    "dppcore_finite.ldl._RATES": (factoring, (100, 500, 3000)),
    "dppcore_finite.low_rank._RATES": (lambda n: listing(lambda: tall(n)), (30_000, 100_000)),
    "dppcore_finite.subsets._RATES": (
        lambda n: listing(lambda: complement(tall(n))),
        (100, 1000, 2000),
    ),
    "dppcore_ginibre.matrices._RATES": (
        lambda n: drawing(make("truncated-ginibre", n=n), None, "matrix"),
        (5, 50, 200, 800),
    ),
    "dppcore_ginibre.stationary._LISTING_RATES": (
        lambda radius: listing(lambda: GINIBRE, dpp.Ball(radius)),
        (3, 30, 300),
    ),
    "dppcore_graphs.multifrontal._RATES": (
        lambda side: eliminating(grid(side, spread=5)._walked),
        (5, 20, 50, 100, 200, 400),
    ),
    "dppcore_graphs.kernels._RATES": (lambda side: listing(lambda: grid(side)), (5, 20, 40)),
    "dppcore_graphs.wilson._RATES": (walking, [(5, 0), (50, 0), (50, 4), (300, 0)]),
    "dppcore_polynomial.ensembles._RATES": (
        lambda n: drawing(make("gue", n=n), None, "matrix"),
        (10, 300, 3000),
    ),
    "dppcore_stationary.base._LISTING_RATES": (
        lambda side: listing(gaussian, dpp.Torus((side, side))),
        (5, 50, 200),
    ),
    "dppcore_stationary.base._NUMERICAL_RATES": (
        lambda side: listing(gaussian, square(side)),
        (4, 6),
    ),
    "dppcore_survey.designs._SPECTRUM_RATES": (
        lambda n: listing(lambda: design(RNG.random(n), 10)),
        (30, 3000, 30_000),
    ),
    "dppcore_survey.designs._SWEEP_RATES": (
        lambda n: drawing(design(RNG.random(n), 10), None, "sweep"),
        (30_000, 100_000),
    ),
}


def rates_named(name):
    module, _, constant = name.rpartition(".")
    return getattr(importlib.import_module(module), constant)


def amounts(rates, estimate):
    """An estimate is linear in the rates: its part without them, and what each one multiplies."""

    def with_only(chosen):
        with mock.patch.dict(rates._per_unit, {kind: kind == chosen for kind in rates._per_unit}):
            return estimate().seconds

    rest = with_only(None)
    return [rest, *(with_only(kind) - rest for kind in list(rates._per_unit))]


def best_of_three(work):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def refit(name):
    rates, (job, sizes) = rates_named(name), JOBS[name]
    rows = np.array(
        [[best_of_three(work), *amounts(rates, cost)] for cost, work in map(job, sizes)]
    )
    seconds, rest, terms = rows[:, 0], rows[:, 1], rows[:, 2:]
    scales = terms.max(axis=0)
    fitted = nnls(terms / scales / seconds[:, None], 1 - rest / seconds)[0] / scales
    print(name)
    for label, values in (("present", list(rates._per_unit.values())), ("refitted", fitted)):
        listed = ", ".join(
            f"{kind}={x:.2g}" for kind, x in zip(rates._per_unit, values, strict=True)
        )
        ratios = (rest + terms @ values) / seconds
        print(
            f"  {label:<8} Rates({listed})  # {ratios.min():.2f} to {ratios.max():.2f} of the time"
        )


if __name__ == "__main__":
    for name in JOBS:
        if all(part in name for part in sys.argv[1:]):
            refit(name)
