"""Sequences of ever finer quadrature rules, for all the products of many functions at once.

Product rules need the fewest nodes if the functions are smooth. Poles, kinks, jumps and slow tails
need rules that are adapted to them. Those follow one random quadratic form in the functions, which
is rough wherever any of the products is.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self, TypeAlias

import numpy as np

from dppcore.formulas.cells import ROUGH
from dppcore.formulas.iterated import IteratedIntegral, TooRoughError
from dppcore.formulas.mass import Mass, intensity_mass
from dppcore.formulas.quadrature import Rule
from dppcore.support.arrays import Array, Points, squared_norms
from dppcore.windows import Ball, Window
from dppcore.windows.patch import equal_steps, product_grid, unit_gauss
from dppcore.windows.queries import is_whole_space

Nodes: TypeAlias = tuple[Points, Array]
"""The nodes of a rule, and their weights."""

_MANY = 200  # functions on a line, from which a product rule is tried before adaptive ones
# By the number of axes; the last entry serves any more. The first rule has, along an axis,
# `_FIRST_ORDER` times count^(1 / axes) nodes, and at least `_LEAST_NODES` in all.
_FIRST_ORDER, _LEAST_NODES = (1.5, 2.5, 3.2), (0, 2500, 4000)
_MOST_ORDER, _SPARE_NODES = 14, (0, 1e5, 1e6, 4e6)  # likewise, caps for the last rule
_GROWTH, _LAST_GROWTH, _NEARLY = 1.3, 1.12, 1e-5  # of the order, above and below that change
_MARGIN = 2.5  # half steps of a grid, by which the next reaches beyond the nodes that had any mass
_EDGE_MARGINS, _WIDENING = 5, 1.25  # if the mass reached the last grid's edge; the largest factor
_TOLERANCES = (1e-5, 1e-8, 1e-11, 1e-13, 1e-13)  # of the adaptive rules; Gauss's error is far less
_CELL_ORDERS, _LINE_ORDER = (24, 16, 12), 12  # Gauss nodes along a side of a cell, and on a panel
_FIRST_PANELS = (128, 6)  # across the window, on a line and in the plane
_HEAVY = 2e-3  # of the whole mass: the edges of such a cell start panels
_CROWDED = 1e-15  # the step between nodes, relative to their size, at which they are rounded
_TINY_STEP, _ABOVE_NOISE = 1e-6, 30.0  # of a cell's side; a tolerance over the values' noise
_LINE_VALUES = 6e6  # caps the time that is spent on locating jumps


class Integrand(Protocol):
    """What the rules need to know of the functions. It changes as the rules are applied."""

    count: int
    change: float  # between the last two rules
    noise: float  # the relative rounding error of the density
    floor: float  # a relative error that no finer rule would remove; the rules set it
    occupied: Points  # the last rule's nodes and the probe points that have any mass

    def density(self, points: Points) -> Array:
        """The random quadratic form, which is about as large as the sum of the squares."""


def rule_sequences(
    integrand: Integrand, window: Window, landmarks: Points
) -> Iterator[tuple[Iterator[Nodes], bool]]:
    """The sequences to try on a continuous window, cheapest first, and whether each is adaptive."""
    axes = window.intrinsic_dim
    if axes > 1 or integrand.count > _MANY:
        yield _product_rules(integrand, window), False
    if axes == 3 and is_whole_space(window):
        yield _spherical_rules(integrand, [*landmarks, np.zeros(3)][0]), False
    if axes == 3 or (axes == 2 and not _has_jumps(integrand, window, landmarks)):
        yield _by_cells(integrand, window, landmarks), True
    if axes < 3:
        yield _along_lines(integrand, window, landmarks), True


def _product_rules(integrand: Integrand, window: Window) -> Iterator[Nodes]:
    """Yield ever finer product rules: on the window, or if unbounded on a box around the mass."""
    axes, count = window.intrinsic_dim, integrand.count
    first, least, spare = (x[:axes][-1] for x in (_FIRST_ORDER, _LEAST_NODES, _SPARE_NODES))
    order = max(first * count ** (1 / axes), least ** (1 / axes))
    most = spare + count * _MOST_ORDER ** min(axes, 3)
    is_bounded = math.isfinite(window.volume)
    if is_bounded:
        most += 16 * window.quadrature_size(0) * (axes < 3)  # a polygon may have many patches
    extent = None
    for level in itertools.count():
        rule = order / window.volume ** (1 / axes), 2 * level - 2
        if (window.quadrature_size(*rule) if is_bounded else order**axes) > most:
            return
        if is_bounded:
            yield window.quadrature(*rule)
        elif len(occupied := integrand.occupied):
            is_inside = extent is not None and extent.holds(occupied, 1 - _MARGIN / order).all()
            margin = _MARGIN / order * (1 if is_inside else _EDGE_MARGINS)
            extent = _Extent.of(occupied, min(1 + margin, _WIDENING))
            yield extent.rule(window, math.ceil(order))
        order = max(order + 1, order * (_LAST_GROWTH if integrand.change < _NEARLY else _GROWTH))


@dataclass(frozen=True, eq=False)
class _Extent:
    """A box, less its corners beyond an ellipsoid of this `radius`, in units of its half sides."""

    middle: Array
    half: Array
    radius: float

    @classmethod
    def of(cls, points: Points, stretch: float) -> Self:
        """The least one that holds the points, made larger by a factor."""
        middle, half = points.min(axis=0) / 2 + points.max(axis=0) / 2, np.ptp(points, axis=0) / 2
        half += 1e-9 * abs(middle) + 1e-100
        return cls(middle, stretch * half, squared_norms((points - middle) / half).max() ** 0.5)

    def holds(self, points: Points, share: float = 1.0) -> Array:
        """Whether each point lies inside, once the extent is scaled by `share`."""
        offsets = (points - self.middle) / (share * self.half)
        return np.asarray(
            (abs(offsets) <= 1).all(axis=1) & (squared_norms(offsets) <= self.radius**2)
        )

    def rule(self, window: Window, order: int) -> Nodes:
        """A product rule on the part that lies in an unbounded box.

        Along an axis on which the functions decay both ways, the midpoint rule converges fastest.
        """
        first, last = window.coordinate_bounds
        lower, upper = (np.clip(self.middle + x, first, last) for x in (-self.half, self.half))
        is_cut = (lower == first) | (upper == last)
        rules = [unit_gauss(order) if cut else equal_steps(order) for cut in is_cut]
        nodes = lower + (upper - lower) * product_grid([x for x, _ in rules])
        weights = functools.reduce(np.kron, [w for _, w in rules]) * (upper - lower).prod()
        return nodes[kept := self.holds(nodes)], weights[kept]


def _spherical_rules(integrand: Integrand, centre: Array) -> Iterator[Nodes]:
    """Product rules in spherical coordinates, in which the cusp of an atom's orbitals is smooth."""
    order = _LEAST_NODES[-1] ** (1 / 3)
    while len(integrand.occupied) and 2 * order**3 < _SPARE_NODES[2]:
        radius = _WIDENING * squared_norms(integrand.occupied - centre).max() ** 0.5
        (patch,) = Ball(radius, centre).patches()
        yield patch.rule([math.ceil(x * order) for x in (2, 1, 1)])
        order *= _GROWTH


def _has_jumps(integrand: Integrand, window: Window, landmarks: Points) -> bool:
    """Whether cells fail to reach even a rough accuracy, as they do along a curve of jumps."""
    if (mass := intensity_mass(integrand.density, window, landmarks)) is None:
        return False
    return bool((mass.cells.errors - ROUGH * abs(mass.cells.masses)).max() > 1e-9 * mass.size)


def _by_cells(integrand: Integrand, window: Window, landmarks: Points) -> Iterator[Nodes]:
    """Gauss rules on cells that are halved towards singular points, and doubled along tails."""
    for level, tolerance in enumerate(_TOLERANCES[:-1]):
        tolerance = max(tolerance, integrand.noise)
        mass = intensity_mass(integrand.density, window, landmarks, tolerance)
        if mass is None or mass.error > 100 * tolerance * mass.size:
            return
        cells = mass.cells[abs(mass.cells.masses) + mass.cells.errors > 0]
        axes, parts = window.intrinsic_dim, [_nothing(window)]
        rule = Rule.gauss(_CELL_ORDERS[axes - 1] + level, axes)
        for owner in np.unique(cells.owners):
            own = cells[cells.owners == owner]
            cube = rule.nodes_in(own.lower, own.upper).reshape(-1, axes)
            nodes, factors = mass.patches[owner].place(cube)
            parts.append((nodes, factors * rule.weights_in(own.lower, own.upper).ravel()))
        yield _joined(parts)


def _along_lines(integrand: Integrand, window: Window, landmarks: Points) -> Iterator[Nodes]:
    """Gauss rules on panels of lines, which end at the jumps."""
    for level, tolerance in enumerate(_TOLERANCES):
        if (mass := intensity_mass(integrand.density, window, landmarks)) is None:
            return
        tolerance = tolerance if window.intrinsic_dim > 1 else 1e-5 * tolerance
        noise = _noise(integrand, mass)
        tolerance = max(tolerance, _TOLERANCES[-1], integrand.noise, _ABOVE_NOISE * noise)
        share = tolerance * mass.size / len(mass.patches) + 1e-300
        lines = IteratedIntegral(integrand.density, share, tolerance, _LINE_VALUES)
        try:
            parts = [
                lines.rule(patch, _first_edges(mass, owner), _LINE_ORDER + level)
                for owner, patch in enumerate(mass.patches)
            ]
        except TooRoughError:
            return
        nodes, weights = _joined(parts)
        unresolved = mass.rounding or _unresolved(integrand, nodes, weights)
        integrand.floor = max(unresolved / (mass.size or 1), noise)
        yield nodes, weights


def _noise(integrand: Integrand, mass: Mass) -> float:
    """The relative noise of the density, from fourth differences in the cell of most mass.

    It is far above the usual rounding in a narrow well far from the origin, or if a large constant
    cancels in an exponent.
    """
    cell = mass.cells[abs(mass.cells.masses).argsort()[-1:]]
    shares = np.linspace(0.02, 0.98, 64)[:, None] * (1 + _TINY_STEP * np.arange(5))
    cube = cell.lower + shares.reshape(-1, 1) * cell.sides
    values = integrand.density(mass.patches[cell.owners[0]].place(cube)[0]).reshape(shares.shape)
    return float(abs(np.diff(values, 4)).sum() / (abs(values).sum() + 1e-300))


def _unresolved(integrand: Integrand, nodes: Points, weights: Array) -> float:
    """The mass at nodes that are too crowded for float64, as beside a pole of unknown power."""
    crowded = weights < (_CROWDED * abs(nodes).max(axis=1)) ** nodes.shape[1]
    return (
        float(weights[crowded] @ abs(integrand.density(nodes[crowded]))) if crowded.any() else 0.0
    )


def _first_edges(mass: Mass, owner: int) -> list[Array]:
    """Along each axis of one patch: equal steps, and the edges of its cells that have much mass."""
    cells, lengths = mass.cells, mass.patches[owner].lengths
    axes = len(lengths)
    is_heavy = (abs(cells.masses) > _HEAVY * mass.size) & (cells.errors < ROUGH * mass.size)
    own = cells[(cells.owners == owner) & (is_heavy | (axes == 1))]
    step = cells.volumes.sum() ** (1 / axes) / _FIRST_PANELS[axes - 1]
    counts = np.ceil(np.divide(lengths, step)).clip(1, _FIRST_PANELS[axes - 1]).astype(int)
    return [
        np.unique(np.concatenate([np.linspace(0, 1, count + 1), lower, upper]))
        for count, lower, upper in zip(counts, own.lower.T, own.upper.T, strict=True)
    ]


def _nothing(window: Window) -> Nodes:
    return window.as_points([]), np.empty(0)


def _joined(parts: list[Nodes]) -> Nodes:
    nodes, weights = zip(*parts, strict=True)
    return np.concatenate(nodes), np.concatenate(weights)
