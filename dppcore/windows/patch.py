"""Smooth pieces of a window, on which quadrature rules and envelopes are built."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_legendre

from dppcore.support.arrays import Array, Points

_BASE_NODES = 6  # on the shortest axis; fewer would be fooled by a slight curve
_MAX_PANEL_NODES = 600  # finding Gauss nodes is quadratic in their number


@dataclass(frozen=True)
class Patch:
    """A piece of a window, given as the image of the unit cube under a smooth function.

    A window's `patches` returns these, and integrals over the window are sums over them.

    Attributes:
        place: Maps (n, k) cube coordinates to the (n, dim) points and to n volume factors, which
            say by how much it stretches volumes there.
        lengths: The longest extent of the image along each of the k cube axes.
        circle: The axis, if any, that closes on itself. Equal steps are best there.
        locate: The inverse of `place`, if known: it maps (n, dim) points to (n, k) cube
            coordinates. Points outside the image fall outside the cube.

    Examples:
        >>> parabola = Patch(lambda u: (u**2, 2 * u[:, 0]), lengths=(1.0,))
        >>> round(float(parabola.quadrature(4)[1].sum()), 12)
        1.0
    """

    place: Callable[[Array], tuple[Array, Array]]
    lengths: tuple[float, ...]
    circle: int | None = None
    locate: Callable[[Array], Array] | None = None

    def orders(self, density: float, level: int = 0) -> list[int]:
        """The number of nodes along each axis, for about `density` nodes per unit length.

        `level` adds nodes to every axis, which refines those too short to gain from `density`.
        """
        orders = [math.ceil(density * length) + _BASE_NODES + level for length in self.lengths]
        if self.circle is not None:
            # Gauss nodes are π / 2 times as far apart as their mean in the middle of their range.
            orders[self.circle] = math.ceil(0.66 * density * self.lengths[self.circle]) + 2 * (
                _BASE_NODES + level
            )
        return orders

    def quadrature(self, density: float, level: int = 0) -> tuple[Array, Array]:
        """The (m, dim) nodes and m weights of the `rule` for `orders(density, level)`."""
        return self.rule(self.orders(density, level))

    def _cut(self, longest: float) -> list[Patch]:
        """Equal parts of the cube, whose images are at most this long."""
        sides = 1 / np.ceil(np.array(self.lengths) / longest).clip(1)
        lengths = tuple((sides * self.lengths).tolist())
        corners = sides * product_grid([np.arange(round(1 / side)) for side in sides])
        return [Patch(functools.partial(self._place_in, x, sides), lengths) for x in corners]

    def _place_in(self, corner: Array, sides: Array, cube: Array) -> tuple[Array, Array]:
        points, factors = self.place(corner + sides * cube)
        return points, factors * sides.prod()

    def rule(self, orders: list[int]) -> tuple[Array, Array]:
        """The (m, dim) nodes and m weights of a product rule, with at least `orders` on the axes.

        The nodes are Gauss-Legendre ones, but equally spaced along the axis `circle`.
        """
        rules = [
            equal_steps(n) if axis == self.circle else unit_gauss(n)
            for axis, n in enumerate(orders)
        ]
        points, volumes = self.place(product_grid([nodes for nodes, _ in rules]))
        weights = functools.reduce(np.multiply.outer, [weights for _, weights in rules])
        return points, volumes * weights.ravel()


def box_patch(start: Array, end: Array) -> Patch:
    """The box between two opposite corners, with the cube's origin at `start`."""
    place = functools.partial(_place_in_box, start, end)
    locate = functools.partial(_locate_in_box, start, end)
    return Patch(place, tuple(abs(end - start).tolist()), locate=locate)


def _place_in_box(start: Array, end: Array, cube: Array) -> tuple[Array, Array]:
    points = np.clip(cube * (end - start) + start, np.minimum(start, end), np.maximum(start, end))
    return points, np.full(len(cube), abs(end - start).prod())


def _locate_in_box(start: Array, end: Array, points: Points) -> Array:
    return np.asarray((points - start) / (end - start))


def graded_patch(end: float, other: float, power: float) -> Patch:
    """The interval from `end` to `other`, for integrands that go as distance^power at `end`."""
    grading = _grading(power)
    place = functools.partial(_place_graded, end, other, grading, round(grading * (power + 1)) - 1)
    locate = functools.partial(_locate_graded, end, other, grading)
    return Patch(place, (abs(other - end),), locate=locate)


def _grading(power: float) -> float:
    """A p for which x^power dx is a whole power of u times du, with x = u^p; whole if it can be."""
    for whole in (1, 2, 3):
        if abs(whole * power - round(whole * power)) < 1e-6 < power + 1:
            return whole
    return math.ceil(4 * (power + 1) / (power + 2)) / (power + 1)


def _place_graded(
    end: float, other: float, grading: float, degree: int, cube: Array
) -> tuple[Array, Array]:
    length = other - end
    nearest = np.nextafter(end, other) if end else math.copysign(1e-300, other) * max(abs(other), 1)
    points = np.clip(end + length * cube**grading, min(nearest, other), max(nearest, other))
    # Near the end, rounding moves a node by much of its distance. The factor cancels the pole at
    # the rounded node, and then restores the u^degree that the integrand has at the exact one.
    rounded = _locate_graded(end, other, grading, points)[:, 0]
    factors = abs(length) * grading * rounded ** (grading - 1)
    return points, factors * (cube[:, 0] / rounded) ** degree


def _locate_graded(end: float, other: float, grading: float, points: Array) -> Array:
    return np.asarray(((points - end) / (other - end)) ** (1 / grading))


def in_layer(points: Points, layer: Array | int) -> Points:
    """The points with their layer, or each with its own, as a last coordinate."""
    return np.column_stack([points, np.broadcast_to(layer, len(points))])


def patch_in_layer(patch: Patch, layer: int) -> Patch:
    """The same patch, with `layer` as a last coordinate of its points."""
    place = functools.partial(_place_in_layer, patch, layer)
    locate = functools.partial(_locate_in_layer, patch.locate, layer) if patch.locate else None
    return Patch(place, patch.lengths, patch.circle, locate)


def _place_in_layer(patch: Patch, layer: int, cube: Array) -> tuple[Array, Array]:
    points, factors = patch.place(cube)
    return in_layer(points, layer), factors


def _locate_in_layer(locate: Callable[[Array], Array], layer: int, points: Points) -> Array:
    return np.where(points[:, -1:] == layer, locate(points[:, :-1]), -1.0)


@functools.lru_cache(maxsize=256)
def unit_gauss(order: int) -> tuple[Array, Array]:
    """The Gauss-Legendre rule on [0, 1], which is exact for polynomials of degree 2 order - 1.

    Args:
        order: The number of nodes. Above 600, the interval is cut into equal panels with a rule
            of at most that order on each, and there may be a few nodes more.

    Returns:
        The rising nodes and their weights. They are cached, and so are read-only.

    Examples:
        >>> nodes, weights = unit_gauss(2)
        >>> round(float(weights @ nodes**3), 12)
        0.25
    """
    panels = math.ceil(order / _MAX_PANEL_NODES)
    nodes, weights = roots_legendre(math.ceil(order / panels))
    nodes = ((nodes + 1) / 2 + np.arange(panels)[:, None]).ravel() / panels
    weights = np.tile(weights / (2 * panels), panels)
    nodes.flags.writeable = weights.flags.writeable = False
    return nodes, weights


def equal_steps(order: int) -> tuple[Array, Array]:
    """The midpoint rule on [0, 1]."""
    return (np.arange(order) + 0.5) / order, np.full(order, 1 / order)


def product_grid(axes: Sequence[Array]) -> Array:
    """The points of a tensor-product grid.

    Args:
        axes: The coordinates along each of the d axes.

    Returns:
        An array of shape (n, d) with every combination, the last axis varying fastest.

    Examples:
        >>> product_grid([np.array([0, 1]), np.array([5, 6])]).tolist()
        [[0, 5], [0, 6], [1, 5], [1, 6]]
    """
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def directions(cube: Array) -> tuple[Array, Array]:
    """Unit vectors in k + 1 dimensions from k cube coordinates, and the surface factor."""
    angle = 2 * np.pi * cube[:, 0]
    vectors = np.column_stack([np.cos(angle), np.sin(angle)])
    surface = np.full(len(cube), 2 * np.pi)
    for axis in range(1, cube.shape[1]):
        sine, cosine = np.sin(np.pi * cube[:, axis]), np.cos(np.pi * cube[:, axis])
        vectors = np.column_stack([vectors * sine[:, None], cosine])
        surface *= np.pi * sine**axis
    return vectors, surface


def angles_of(vectors: Array) -> Array:
    """The cube coordinates from which `directions` gives the directions of these vectors."""
    turn = np.arctan2(vectors[:, 1], vectors[:, 0]) / (2 * np.pi) % 1
    tilts = (
        np.arctan2(np.linalg.norm(vectors[:, :axis], axis=1), vectors[:, axis]) / np.pi
        for axis in range(2, vectors.shape[1])
    )
    return np.column_stack([turn, *tilts])


def random_directions(count: int, dim: int, rng: np.random.Generator) -> Points:
    """Independent uniform unit vectors, of shape (count, dim)."""
    vectors = rng.standard_normal((count, dim))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
