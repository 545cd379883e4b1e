"""One random pair of transforms, with or without a size, against quadrature before any map.

The reference calls no kernel, window or transform of the library. A map only renames its nodes, so
that it needs no Jacobian for the counts, and its rule is cut at the edges of every pixel.
"""

import functools
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

import dppcore as dpp
from dppcore import theory
from formulas import distances, ginibre_formula
from laws import assert_mean, assert_probability
from sweep_rule import REFUSED, agrees, attempt, pick, refusable

KINDS = ("thin", "vary", "raster", "palm", "dilate", "pushforward")
NAMES = [f"{kind}, then another" for kind in KINDS]
SIDE = 2.0  # of the window before any map, where the intensity is 1 or less
MOST_POINTS = 16  # the chance of so many in that window is below rounding
DRAWS = 300
REFERENCE_ERROR = 1e-7


@dataclass
class Case:
    """A transformed `kernel`, and beside it the same process as a `formula` before any map."""

    kernel: dpp.Kernel
    formula: object
    cuts: list  # for each axis, the window's ends and the places where the formula jumps
    maps: list = field(default_factory=list)  # with their inverses; they rise along each axis

    def forward(self, points):
        return functools.reduce(lambda x, pair: pair[0](x), self.maps, points)

    def back(self, points):
        return functools.reduce(lambda x, pair: pair[1](x), self.maps[::-1], points)

    def corners(self):
        return np.array([(min(axis), max(axis)) for axis in self.cuts]).T

    def places(self, count, rng):
        return rng.uniform(*self.corners(), (count, len(self.cuts)))

    def scale_by(self, retention):
        formula, forward = self.formula, Case(None, None, None, self.maps.copy()).forward
        self.formula = lambda x, y: (
            formula(x, y) * np.sqrt(np.outer(retention(forward(x)), retention(forward(y))))
        )


def run(name, rng, log):
    kinds = name.split(",")[0], pick(rng, *KINDS)
    with refusable():
        case = _base(rng, needs_plane="raster" in kinds)
        for kind in kinds:
            TRANSFORMS[kind](case, rng)
        window = dpp.Box(*case.forward(case.corners()))
        size = pick(rng, None, int(rng.integers(1, 4)))
        check = pick(rng, _check_draws, _check_values)
        log(f"{check.__name__} {kinds}: {case.kernel} on {window}, size={size}")
        return check(case, window, size, rng, log)
    return False


def _base(rng, needs_plane):
    dim = 2 if needs_plane else pick(rng, 1, 2, 2)
    cuts = [[start, start + SIDE * (3 - dim)] for start in rng.uniform(-2, 1, dim)]
    if dim == 2 and rng.random() < 0.6:
        kernel = dpp.make_kernel("ginibre", intensity=2 / math.pi)
        return Case(kernel, lambda x, y: 2 * ginibre_formula(2**0.5 * x, 2**0.5 * y), cuts)
    kernel = dpp.make_kernel("gaussian", intensity=0.6, scale=0.7, dim=dim)
    return Case(kernel, lambda x, y: 0.6 * np.exp(-((distances(x, y) / 0.7) ** 2)), cuts)


def _thin(case, rng):
    share = rng.uniform(0.5, 0.9)
    case.kernel = dpp.thin(case.kernel, share)
    case.scale_by(lambda x: np.full(len(x), share))


def _vary(case, rng):
    wave = rng.normal(size=len(case.cuts))

    def retention(x):
        return 0.65 + 0.35 * np.sin(x @ wave)

    case.kernel = dpp.thin(case.kernel, retention)
    case.scale_by(retention)


def _raster(case, rng):
    """Two rows and three columns, which reach beyond the window."""
    lower, upper = case.forward(case.corners())
    lower, upper = (lower, upper) + (upper - lower) * rng.uniform(0, 0.2, (2, 2)) * [[-1], [1]]
    values = rng.permutation([pick(rng, 0, 0.1), 0.3, 0.6, 0.8, 0.9, 1]).reshape(2, 3)
    case.kernel = dpp.thin(case.kernel, dpp.Raster(values, lower, upper))

    def retention(x):
        column, row = ((x - lower) / (upper - lower) * (3, 2)).astype(int).T
        return values[1 - row, column]

    case.scale_by(retention)
    edges = case.back(lower + (upper - lower) * np.array([(1 / 3, 1 / 2), (2 / 3, 1 / 2)]))
    for axis, places in zip(case.cuts, edges.T, strict=True):
        axis.extend(places)


def _palm(case, rng):
    formula, places = case.formula, case.places(20, rng)
    given = places[formula(places, places).diagonal().real > 0.05][: pick(rng, 1, 2)]
    case.kernel = dpp.palm(case.kernel, case.forward(given))
    case.formula = lambda x, y: (
        formula(x, y)
        - formula(x, given) @ np.linalg.solve(formula(given, given), formula(given, y))
    )


def _dilate(case, rng):
    factor = pick(rng, 0.4, 1.7) * rng.uniform(0.8, 1.2)
    case.kernel = dpp.dilate(case.kernel, factor)
    case.maps.append((lambda x: factor * x, lambda x: x / factor))


def _pushforward(case, rng):
    rate, shift = rng.uniform(0.2, 0.5, len(case.cuts)), rng.normal(size=len(case.cuts))
    pair = (
        lambda x: np.sinh(rate * x) / rate + shift,
        lambda x: np.arcsinh(rate * (x - shift)) / rate,
    )
    case.kernel = dpp.pushforward(
        case.kernel, pair[0], inverse=pair[1], jacobian=lambda x: np.cosh(rate * x).prod(axis=1)
    )
    case.maps.append(pair)


TRANSFORMS = dict(zip(KINDS, (_thin, _vary, _raster, _palm, _dilate, _pushforward), strict=True))


def _rule(cuts):
    """A product of Gauss rules, with one panel between each two cuts."""
    axes = []
    for places in cuts:
        panels = []
        for start, end in itertools.pairwise(np.unique(places)):
            nodes, weights = np.polynomial.legendre.leggauss(4 + math.ceil(6 * (end - start)))
            panels.append(np.array([nodes + 1, weights]) * (end - start) / 2 + [[start], [0]])
        axes.append(np.hstack(panels).T)
    grid = np.array(list(itertools.product(*axes)))
    return grid[..., 0], grid[..., 1].prod(axis=1)


def _joint_law(case, middle):
    """The chances of i points before `middle` on the first axis and j beyond it, as [i, j].

    They are the coefficients of Det(I - K + Z K), where Z is s before it and t beyond it.
    """
    nodes, weights = _rule([[*case.cuts[0], middle], *case.cuts[1:]])
    matrix = case.formula(nodes, nodes) * np.sqrt(np.outer(weights, weights))
    values, vectors = np.linalg.eigh(matrix)
    factor = vectors[:, values > 1e-12] * np.sqrt(values[values > 1e-12])
    before, beyond = (x.conj().T @ x for x in np.split(factor, [np.sum(nodes[:, 0] < middle)]))
    steps = np.exp(2j * np.pi * np.arange(MOST_POINTS) / MOST_POINTS) - 1
    identity = np.eye(len(before))
    table = [[np.linalg.det(identity + s * before + t * beyond) for t in steps] for s in steps]
    return np.maximum(np.fft.fft2(table).real / MOST_POINTS**2, 0)


def _check_draws(case, window, size, rng, log):
    """The counts in two halves of the window: each pair's chance, and their moments up to two."""
    middle = case.corners().mean(axis=0, keepdims=True)
    law = _joint_law(case, middle[0, 0])
    i, j = np.indices(law.shape)
    if size is not None:
        law = law * (i + j == size) / law[i + j == size].sum()
    log(method := pick(rng, "auto", "rejection"))
    sampler, _ = attempt(
        lambda t: dpp.Sampler(case.kernel, window, size=size, method=method, tolerance=t), 1e-4
    )
    if sampler is REFUSED:
        return False
    log(sampler)
    patterns = list(dpp.iter_samples(sampler, draws=DRAWS, rng=rng))
    assert window.contains(np.concatenate(patterns)).all()
    edge = case.forward(middle)[0, 0]
    a, b = np.array([(np.sum(x[:, 0] < edge), np.sum(x[:, 0] >= edge)) for x in patterns]).T
    for first, second in set(zip(a, b, strict=True)):
        assert_probability((a == first) & (b == second), law[first, second])
    for seen, exact in ((a, i), (b, j), (a * b, i * j), (a * a, i * i), (b * b, j * j)):
        mean = (law * exact).sum()
        assert_mean(seen, mean, (law * (exact - mean) ** 2).sum())
    return True


def _check_values(case, window, size, rng, log):
    """The count's mean and variance, and the density of a pattern."""
    joint = _joint_law(case, case.cuts[0][0])
    law, counts, kernel = joint[0], np.arange(MOST_POINTS), case.kernel
    mean = law @ counts
    places = case.places(20, rng)
    places = places[case.formula(places, places).diagonal().real > 0.02][: size or 2]
    density = _log_density(case, places) - (math.log(law[size]) if size else 0)
    wanted = [
        (functools.partial(theory.count_mean, kernel), mean),
        (functools.partial(theory.count_variance, kernel), law @ (counts - mean) ** 2),
        (functools.partial(theory.log_density, kernel, case.forward(places), size=size), density),
    ]
    answered = [
        agrees(lambda t, f=f: f(window, tolerance=t), 1e-5, x, scale=3, slack=REFERENCE_ERROR)
        for f, x in wanted
    ]
    log(f"answered: {answered}")
    return all(answered)


def _log_density(case, places):
    """Janossy's density at the images of `places`, from a bordered Fredholm determinant."""
    nodes, weights = _rule(case.cuts)
    # A step along the imaginary axis gives each axis's stretch without cancellation.
    stretches = (case.forward(places + 1e-20j).imag / 1e-20).prod(axis=1)
    every, roots = np.vstack([nodes, places]), np.sqrt(np.append(weights, 1 / stretches))
    matrix = case.formula(every, every) * np.outer(roots, roots)
    matrix[: len(nodes), : len(nodes)] -= np.eye(len(nodes))
    return np.linalg.slogdet(matrix)[1]
