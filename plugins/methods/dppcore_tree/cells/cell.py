"""One cell of a continuous window, its quadrature rules, and the intensity on it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from dppcore import KernelError, Layers, NotApplicableError, Window
from dppcore.toolkit import Array, Patch, Points, product_grid
from dppcore_tree.hierarchy.context import BuildContext

_LEAST_ORDER = 4  # nodes across a thin cell, and along each axis for a cell's rough mass
_ORDER_EXPONENT = 0.7  # nodes on an axis go as its length to this; a short one needs extra
_ON_A_FACE = 1e-12  # of a patch's cube, by which a point on a face may be found outside it
_DIAGONAL_ERROR = 3e-6  # relative; a diagonal that is a limit of 0/0 may be off by a third of it
_ROUNDING = 1e-6  # of the largest intensity, by which another may be negative
_OUTLINES = [product_grid([np.array([1e-9, 0.5, 1 - 1e-9])] * axes) for axes in (1, 2, 3)]


@dataclass(frozen=True, eq=False)
class Cell:
    """The image under a patch of the box with this lower corner and these sides.

    Its lengths are in units of the kernel's `resolution`, which has one for each coordinate.
    """

    patch: Patch
    lower: Array
    sides: Array
    resolution: Array

    @property
    def axes(self) -> int:
        return len(self.sides)

    def place(self, cube: Array) -> tuple[Points, Array]:
        """Points of the cell for those of the unit cube, and the volume factor at each."""
        points, factors = self.patch.place(self.lower + self.sides * cube)
        return points, factors * self.sides.prod()

    def locate(self, points: Points) -> Array:
        """The inverse of `place`."""
        if self.patch.locate is None:
            raise NotApplicableError("the window's patches cannot locate a point")
        with np.errstate(all="ignore"):
            return np.asarray((self.patch.locate(points) - self.lower) / self.sides)

    def contains(self, points: Points) -> Array:
        distances = abs(self.locate(points) - 0.5)
        return np.asarray((distances <= 0.5 + _ON_A_FACE / self.sides).all(axis=1))

    def rule(self, orders: Array) -> tuple[Points, Array]:
        """Gauss nodes and weights, with these numbers of nodes along the axes."""
        cube, weights = _cube_rule(*orders.tolist())
        points, factors = self.place(cube)
        return points, factors * weights

    def even_rule(self, orders: Array) -> tuple[Points, Array]:
        """The same nodes with equal weights in the cube, so that errors at faces count in full."""
        points, factors = self.place(_cube_rule(*orders.tolist())[0])
        return points, factors / len(factors)

    @functools.cached_property
    def outline(self) -> Points:
        """A small grid that all but reaches the cell's faces."""
        return self.place(_OUTLINES[self.axes - 1])[0]

    @property
    def middle(self) -> Array:
        return np.asarray(self.outline[len(self.outline) // 2])

    @functools.cached_property
    def lengths(self) -> Array:
        """Its longest extent along each axis of the cube."""
        mesh = (self.outline / self.resolution).reshape(*[3] * self.axes, -1)
        steps = (np.linalg.norm(np.diff(mesh, axis=a), axis=-1) for a in range(self.axes))
        return np.array([step.sum(axis=a).max() + 1e-300 for a, step in enumerate(steps)])

    def orders(self, nodes: float) -> Array:
        """The number of Gauss nodes on each axis, for a product rule of about `nodes` in all."""
        shares = self.lengths**_ORDER_EXPONENT
        most = math.ceil(nodes / _LEAST_ORDER ** (self.axes - 1))
        orders = shares * (nodes / shares.prod()) ** (1 / self.axes)
        return np.asarray(np.ceil(orders.clip(_LEAST_ORDER, most)).astype(int))

    def halves(self) -> list["Cell"]:
        """The two sides of a cut across its longest axis."""
        step = self.sides / 2 * (np.arange(self.axes) == self.lengths.argmax())
        corners = self.lower, self.lower + step
        return [Cell(self.patch, corner, self.sides - step, self.resolution) for corner in corners]


@functools.lru_cache(maxsize=64)
def _cube_rule(*orders: int) -> tuple[Array, Array]:
    """The Gauss rule on the unit cube. Thousands of cells use the same few."""
    return Patch(lambda cube: (cube, np.ones(len(cube))), (1.0,) * len(orders)).rule(list(orders))


class CellIntensity:
    """The intensity at a few nodes of a cell, and the rough mass that follows.

    Attributes:
        level: The intensity to which errors in the cell are relative.
        allowed: The relative error that a basis on the cell may have.
    """

    def __init__(self, context: BuildContext, cell: Cell) -> None:
        self.nodes, weights = cell.rule(np.full(cell.axes, _LEAST_ORDER))
        self.values = context.kernel.diagonal(self.nodes)
        if self.values.min() < -_ROUNDING * abs(context.peak):
            raise KernelError(
                "the kernel has a negative intensity, and so an eigenvalue below 0, outside "
                "[0, 1]: no such process exists"
            )
        self.mass, self.volume = float(weights @ self.values), float(weights.sum())
        self.level = max(self.mass / self.volume, min(1 / self.volume, context.peak))
        self.allowed = max(_DIAGONAL_ERROR, 10 * context.precision)

    def agrees_with(self, values: Array | float) -> bool:
        """Whether a basis that gives these intensities at the nodes is accurate there.

        This catches a kernel whose range is far shorter than the steps of the basis's grid.
        """
        gaps = abs(values - self.values)
        return bool(np.all(gaps <= self.allowed * np.maximum(self.values, self.level)))


def in_every_layer(window: Window, points: Points) -> Points:
    """These points, each in all the layers of the window, if it has any."""
    if not isinstance(window, Layers):
        return points
    layers = np.tile(np.arange(window.count), len(points))
    return np.column_stack([points[:, :-1].repeat(window.count, axis=0), layers])
