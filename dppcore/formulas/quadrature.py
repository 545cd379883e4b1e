"""Adaptive quadrature, for functions that are cheap only when evaluated at many points at once.

A product rule is applied to each cell, the last coefficients of the polynomial through its values
are taken as the error, and `subdivide` splits the cells in which that is too large. Along a line it
locates jumps, which the module `iterated` uses for one axis inside another. The module `cells` runs
it on a window with probe points, which find spikes. To integrate over a window, call `trace`, which
combines the two.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias, TypeVar

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.legendre import legvander

from dppcore.errors import ToleranceError
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, chunks
from dppcore.windows.patch import product_grid, unit_gauss

Boxes: TypeAlias = tuple[Indices, Array, Array]
"""The owners, the lower corners and the upper corners of some cells."""

OnLines: TypeAlias = Callable[[Indices, Array], Array]
"""Maps the numbers of n lines, and a place on each, to n values."""

_NARROWEST = 1e-13  # of a coordinate: a narrower cell is not split, as its nodes would coincide
_BISECTIONS = 34  # of the step between two nodes in which a jump lies
_GAUSS_NODES = 28  # on a panel of a cumulative integral: enough that few panels need splitting
_GAUSS_GAIN = 8  # the last coefficients exceed that rule's error by so much, at a jump or in noise
_AT_ONCE = 8000  # panels of a cumulative integral; this caps its memory
_MAX_PANELS = 250_000  # caps the time of a cumulative integral over a very long range


@dataclass(frozen=True, eq=False)
class Rule:
    """A product rule on the unit cube.

    Attributes:
        nodes: Those along one axis.
        weights: Their weights.
        to_series: The matrix from values there to the coefficients of the polynomial through them.
        axes: The dimension of the cube.
    """

    nodes: Array
    weights: Array
    to_series: Array
    axes: int = 1

    @classmethod
    @functools.cache
    def gauss(cls, order: int, axes: int = 1) -> Self:
        """Gauss's rule, with Legendre series. It avoids the ends, where a pole may lie."""
        nodes, weights = unit_gauss(order)
        norms = 2 * np.arange(order)[:, None] + 1
        return cls(nodes, weights, norms * legvander(2 * nodes - 1, order - 1).T * weights, axes)

    @classmethod
    @functools.cache
    def clenshaw_curtis(cls, steps: int) -> Self:
        """The Clenshaw-Curtis rule, with Chebyshev series. Its end nodes find jumps at faces."""
        nodes = np.sin(np.linspace(0, np.pi / 2, steps + 1)) ** 2
        to_series = linalg.inv(chebvander(2 * nodes - 1, steps))
        return cls(nodes, 1 / (1 - np.arange(0, steps + 1, 2) ** 2) @ to_series[::2], to_series)

    @functools.cached_property
    def _product(self) -> tuple[Array, Array]:
        weights = functools.reduce(np.kron, [self.weights] * self.axes)
        return product_grid([self.nodes] * self.axes), weights

    def nodes_in(self, lower: Array, upper: Array) -> Array:
        """The (m, n, axes) nodes in m cells."""
        nodes = lower[:, None] + (upper - lower)[:, None] * self._product[0]
        return np.asarray(np.minimum(nodes, upper[:, None], out=nodes))

    def weights_in(self, lower: Array, upper: Array) -> Array:
        """The (m, n) weights of those nodes."""
        return np.outer((upper - lower).prod(axis=1), self._product[1])

    def means(self, values: Array) -> Array:
        """The mean over each cell, from a row of values at its nodes."""
        return np.asarray(values @ self._product[1])

    def series(self, values: Array) -> Array:
        """For each cell's row of values, the coefficients of their interpolant, by degree."""
        tensor = values.reshape(-1, *[len(self.nodes)] * self.axes)
        for _ in range(self.axes):
            tensor = np.tensordot(tensor, self.to_series, (1, 1))
        return tensor

    def tails(self, values: Array) -> Array:
        """For each cell and axis, the interpolant's largest coefficient of the top two degrees."""
        if self.axes == 1:  # the other coefficients are not needed
            return np.asarray(np.maximum(*abs(self.to_series[-2:] @ values.T))[:, None])
        sizes = abs(self.series(values))
        last = (sizes.take([-2, -1], axis + 1) for axis in range(self.axes))
        return np.column_stack([part.reshape(len(values), -1).max(axis=1) for part in last])


@dataclass(frozen=True, eq=False)
class Subdivision:
    """Cells, which are boxes, and the integral over each. Every attribute has a row for each.

    Attributes:
        owners: The number of the patch, line or interval to which the cell belongs.
        lower: Its lower corner.
        upper: Its upper corner.
        masses: The integral over it.
        errors: An estimate of the error of that integral.
        cuts: The axes along which splitting it would lower that error.
        splits: Where its first part would end and its second begin, with the shape (2, axes). That
            is the middle, or either side of a jump.
    """

    owners: Indices
    lower: Array
    upper: Array
    masses: Array
    errors: Array
    cuts: Array
    splits: Array

    @property
    def sides(self) -> Array:
        return np.asarray(self.upper - self.lower)

    def parts(self) -> Boxes:
        """The boxes that come from splitting each cell along its `cuts`."""
        corners = np.array(list(itertools.product((False, True), repeat=self.lower.shape[1])))
        rows, which = np.nonzero((corners <= self.cuts[:, None]).all(axis=2))
        is_first, is_second = self.cuts[rows] & ~corners[which], corners[which]
        lower = np.where(is_second, self.splits[rows, 1], self.lower[rows])
        return self.owners[rows], lower, np.where(is_first, self.splits[rows, 0], self.upper[rows])

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.owners)


_Cells = TypeVar("_Cells", bound=Subdivision)


def joined(parts: Sequence[_Cells]) -> _Cells:
    """The cells of all the parts, in order."""
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*map(np.concatenate, columns))


def subdivide(
    measure: Callable[[Indices, Array, Array], _Cells],
    boxes: Boxes,
    choose: Callable[[_Cells], Indices] | None = None,
) -> _Cells:
    """The cells that come from splitting the boxes, again and again.

    `measure` integrates over boxes. In each round, `choose` picks the cells to split from among all
    so far. Without it, a cell is split if it has `cuts`, and is otherwise final.
    """
    cells, final = measure(*boxes), []
    while len(rows := choose(cells) if choose else np.flatnonzero(cells.cuts.any(axis=1))):
        others, cells = cells[np.delete(np.arange(len(cells)), rows)], measure(*cells[rows].parts())
        if choose:
            cells = joined([others, cells])
        else:
            final.append(others)
    return joined([*final, cells]) if final else cells


def along_lines(
    function: OnLines, rule: Rule, boxes: Boxes, allowed: Callable[[Array, Array, Array], Array]
) -> Subdivision:
    """Integrate over panels of lines, until each error is within `allowed(mass, width, end)`.

    If the rule has nodes at its ends, a panel is split at a jump, and the gap between two panels
    then shows where that lies.
    """

    def measure(lines: Indices, lower: Array, upper: Array) -> Subdivision:
        nodes, widths = rule.nodes_in(lower, upper)[..., 0], (upper - lower)[:, 0]
        values = function(np.repeat(lines, len(rule.nodes)), nodes.ravel()).reshape(nodes.shape)
        masses, errors = rule.means(values) * widths, rule.tails(values)[:, 0] * widths
        ends = upper[:, 0]
        cuts = ~(errors <= allowed(masses, widths, ends)) & (widths > _NARROWEST * ends)
        splits = np.repeat((lower + upper) / 2, 2, axis=1)
        if rule.nodes[0] == 0 and len(rough := np.flatnonzero(cuts)):
            is_jump, brackets = _jumps(function, lines[rough], nodes[rough], values[rough])
            splits[rough[is_jump]] = brackets[is_jump]
        return Subdivision(lines, lower, upper, masses, errors, cuts[:, None], splits[..., None])

    return subdivide(measure, boxes)


def _jumps(function: OnLines, lines: Indices, nodes: Array, values: Array) -> tuple[Array, Array]:
    """Whether each panel's steepest step is a jump, and a bracket around it, found by bisection."""
    rows, steepest = np.arange(len(lines)), abs(np.diff(values)).argmax(axis=1)
    pair = rows[:, None], steepest[:, None] + np.arange(2)
    ends, heights = nodes[pair], values[pair]
    least = abs(np.diff(heights))[:, 0] / 3
    for _ in range(_BISECTIONS):
        if not len(rows):
            break
        middles = ends[rows].mean(axis=1)
        found = function(lines[rows], middles)
        nearer = abs(heights[rows] - found[:, None]).argmin(axis=1)
        ends[rows, nearer], heights[rows, nearer] = middles, found
        rows = rows[abs(np.diff(heights[rows]))[:, 0] > least[rows]]  # a slope halves, a jump stays
    # In rounding noise, one place can give both heights. A cut there would gain nothing.
    return np.isin(np.arange(len(lines)), rows) & (ends[:, 0] < ends[:, 1]), ends


def cumulative_integral(
    function: Callable[[Array], Array], ends: Array, scale: float, absolute: float
) -> Array:
    """The integral from 0 to each of `ends`, to 1e-12 relative or `absolute` per unit length.

    `scale` is the length over which the function is expected to change. Features near 0 may be
    far smaller.
    """
    largest = float(ends.max(initial=0.0))
    if not largest:
        return np.zeros(ends.shape)
    fine = min(largest, scale) * 0.25 ** np.arange(16)
    regular = np.linspace(0, largest, min(int(largest / scale), _MAX_PANELS) + 2)
    if largest > _MAX_PANELS * scale:  # what the kernel does nearby must still be seen
        regular = np.append(regular, scale * np.arange(_MAX_PANELS))
    edges = np.unique(np.concatenate([regular, fine, ends.ravel()]))

    def in_chunks(_: Indices, places: Array) -> Array:
        if len(places) > _GAUSS_NODES * (32 * min(len(edges), _AT_ONCE) + 8000):
            raise ToleranceError(
                "an integral of the kernel does not converge; it is too rough or the range too long"
            )
        return np.concatenate([function(places[part]) for part in chunks(len(places), 1, 20_000)])

    def allowed(masses: Array, widths: Array, far: Array) -> Array:
        relative = 1e-12 + 1e-14 * far / scale  # far out, the nodes themselves are rounded
        return _GAUSS_GAIN * (relative * abs(masses) + absolute * (widths + 1e-9 * scale))

    integrals: list[Array] = [np.zeros(1)]
    for part in chunks(len(edges) - 1, 1, _AT_ONCE):
        boxes = np.arange(part.stop - part.start), edges[:-1, None][part], edges[1:, None][part]
        panels = along_lines(in_chunks, Rule.gauss(_GAUSS_NODES), boxes, allowed)
        integrals.append(np.bincount(panels.owners, panels.masses))
    return np.asarray(np.concatenate(integrals).cumsum()[np.searchsorted(edges, ends)])
