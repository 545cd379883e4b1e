"""A box in a patch's cube, and the setting in which such cells are given a basis."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from dppcore import Layers, Window
from dppcore.formulas.formula import Probed
from dppcore.support.arrays import Array, Points
from dppcore.windows.patch import Patch, product_grid, unit_gauss

_LEAST_ORDER = 4  # nodes across a thin cell
_THIN_LAYERS = 1e6  # so many of them make one resolution
_SLENDER = 0.7  # the power of its length as which an axis gets nodes; a short one needs extra


@dataclass(frozen=True, eq=False)
class Setting:
    """What all the cells of a tree share.

    Attributes:
        kernel: The formula.
        window: Where the points lie that a cell may act on.
        units: For each coordinate, the kernel's resolution. Cells are kept round in these units.
        peak: The largest intensity.
        precision: What a basis or a compression may leave out of the kernel.
        is_wary: Whether the kernel has shown couplings that its near field does not foretell.
        threads: How many may work at once. The result does not depend on it.
        witnesses: How many places in each unit of volume look for features between the nodes.
        is_hermitian: If not, a part must keep what its rows and what its columns show.
        noise: The error of the formula itself.
    """

    kernel: Probed
    window: Window
    units: Array
    peak: float
    precision: float
    is_wary: bool = False
    threads: int = 1
    witnesses: float = 0.0
    is_hermitian: bool = True
    noise: float = 0.0

    @property
    def surroundings(self) -> Window:
        """Where sections are sought. A far point may act like one just outside the window."""
        return self.kernel.domain if self.is_wary else self.window


def units_of(window: Window, resolution: Array) -> Array:
    """Those in which a window's layers lie on top of each other, so that they are joined first."""
    is_layered = isinstance(window, Layers) or (
        window.is_discrete and window.intrinsic_dim < window.dim
    )
    return np.append(resolution[:-1], _THIN_LAYERS) if is_layered else resolution


def layer_count(window: Window) -> int:
    """The number of layers of a continuous window, which is 1 for a plain one."""
    return window.count if isinstance(window, Layers) else 1


def in_every_layer(window: Window, points: Points) -> Points:
    """These points, each in all the layers of the window, if it has any."""
    if not isinstance(window, Layers):
        return points
    layers = np.tile(np.arange(window.count), len(points))
    return np.column_stack([points[:, :-1].repeat(window.count, axis=0), layers])


@dataclass(frozen=True, eq=False)
class Cell:
    """The image under a patch of the box with this lower corner and these sides.

    Its lengths are measured in `units`, which has one for each coordinate.
    """

    patch: Patch
    lower: Array
    sides: Array
    units: Array

    @property
    def axes(self) -> int:
        return len(self.sides)

    def place(self, cube: Array) -> tuple[Points, Array]:
        """Points of the cell for those of the unit cube, and the volume factor at each."""
        points, factors = self.patch.place(self.lower + self.sides * cube)
        return points, factors * self.sides.prod()

    def rule(self, orders: Array) -> tuple[Points, Array]:
        """Gauss nodes and weights, with these numbers of nodes along the axes."""
        cube, weights = _unit_rule(tuple(orders.tolist()))
        points, factors = self.place(cube)
        return points, factors * weights

    def even_rule(self, orders: Array) -> tuple[Points, Array]:
        """The same nodes with equal weights in the cube, so that errors at faces count in full."""
        points, factors = self.place(_unit_rule(tuple(orders.tolist()))[0])
        return points, factors / len(factors)

    @functools.cached_property
    def outline(self) -> Points:
        """A small grid that all but reaches the cell's faces."""
        return self.place(_outline(self.axes))[0]

    @property
    def middle(self) -> Array:
        return np.asarray(self.outline[len(self.outline) // 2])

    @functools.cached_property
    def lengths(self) -> Array:
        """Its longest extent along each axis of the cube."""
        mesh = (self.outline / self.units).reshape(*[3] * self.axes, -1)
        steps = (np.linalg.norm(np.diff(mesh, axis=a), axis=-1) for a in range(self.axes))
        return np.array([step.sum(axis=a).max() + 1e-300 for a, step in enumerate(steps)])

    def orders(self, nodes: float) -> Array:
        """About so many nodes, shared among the axes."""
        shares, most = self.lengths**_SLENDER, math.ceil(nodes / _LEAST_ORDER ** (self.axes - 1))
        orders = shares * (nodes / shares.prod()) ** (1 / self.axes)
        return np.asarray(np.ceil(orders.clip(_LEAST_ORDER, most)).astype(int))

    def halves(self) -> list["Cell"]:
        """Cut across its longest axis."""
        step = self.sides / 2 * (np.arange(self.axes) == self.lengths.argmax())
        corners = self.lower, self.lower + step
        return [Cell(self.patch, corner, self.sides - step, self.units) for corner in corners]


@functools.lru_cache(maxsize=64)
def _unit_rule(orders: tuple[int, ...]) -> tuple[Array, Array]:
    nodes, weights = zip(*map(unit_gauss, orders), strict=True)
    return product_grid(nodes), functools.reduce(np.multiply.outer, weights).ravel()


@functools.cache
def _outline(axes: int) -> Array:
    return product_grid([np.array([1e-9, 0.5, 1 - 1e-9])] * axes)
