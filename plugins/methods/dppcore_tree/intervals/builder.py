"""Cutting intervals into cells on which polynomials give a kernel's rows and columns."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from dppcore import Cost, Kernel, KernelError, Layers, NotApplicableError
from dppcore.formulas import balanced_form, evaluate
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    Points,
    Rates,
    report_progress,
    unit_gauss,
    work_step,
)
from dppcore_tree.cells.basis import Fitted
from dppcore_tree.cells.cell import Cell, CellIntensity, in_every_layer
from dppcore_tree.cells.partition import Partition
from dppcore_tree.hierarchy.assembly import assembled
from dppcore_tree.hierarchy.context import NON_HERMITIAN_PRECISION, BuildContext, Builder
from dppcore_tree.hierarchy.parts import Part
from dppcore_tree.intervals.basis import PolynomialBasis, polynomials
from dppcore_tree.nodes import Tree

_RATES = Rates(call=0.05, cells=0.02, layered_cells=2e-3)
_DRAW_RATES = Rates(cells=6e-4, points=8e-4)
_CELL_BYTES = 1e5  # with the pairs above it

_MOST_POINTS = 5.0  # in a cell; each of them costs the cube of its polynomials, a dozen times
_LEAST_ORDER, _ORDER_PER_DIGIT = 18, 2  # what the sine kernel needs on a cell of that size
_TAIL = 3  # the last coefficients, which must be negligible
_STALLED, _NOISIEST = 5, 30  # a tail that falls less is rounding, up to so many times the precision
_APART = 0.01  # of a cell's length, by which a probe point lies outside it
_AT_FACES = 30  # times the precision: an error there is the sum of all the coefficients left out
_MOST_IMBALANCE = 30.0  # |K(x, y)| over sqrt|K(x, y) K(y, x)|, beyond which a cell is cut
_GAUGE_NODES = 4  # in each cell, by which the cells are balanced against each other
_NEIGHBOURS, _OTHERS, _ALL_NODES = 3, 200, 2000  # cells in each layer, random nodes, or up to all
_NEGLIGIBLE = 0.1  # of the precision: a cell with a jump and so few points is left out
_SMALL, _MOST_FAILURES = 1e-3, 120  # points in a cell, and such cells in a row that may be cut
_SLACK = 1e-6  # of a pair correlation, below 0


class IntervalBuilder(Builder):
    """Expands the kernel in polynomials on each cell, in a gauge that is constant on each."""

    def __init__(self, partition: Partition) -> None:
        self._partition, self.window = partition, partition.window
        self._layers = self.window.count if isinstance(self.window, Layers) else 1

    def without_symmetry(self) -> Builder:
        return self

    def context(self, tolerance: float) -> BuildContext:
        return self._partition.context(NON_HERMITIAN_PRECISION * tolerance, is_hermitian=False)

    def costs(self, tolerance: float) -> tuple[Cost, Cost]:
        count, layers = self._partition.total, self._layers
        cells = len(self._partition.cells) + 2 * count / _MOST_POINTS
        set_up = _RATES.seconds(cells=cells, layered_cells=cells * layers**2)
        draw = _DRAW_RATES.seconds(cells=cells, points=count)
        return Cost(set_up, _CELL_BYTES * cells * layers), Cost(draw)

    def build(self, context: BuildContext, most_points: float | None) -> Tree:
        """It cuts cells until the gauge can be constant on each, and then as the fit needs."""
        wholes = self._partition.cut_by_mass(context, most_points or _MOST_POINTS)
        is_constant = functools.partial(_has_constant_gauge, context)
        cells = [cell for whole in wholes for cell, _ in _cut_until(context, whole, is_constant)]
        if not cells:
            raise NotApplicableError("the kernel is negligible all over the window")
        context = dataclasses.replace(context, kernel=_balanced(context, cells))
        probes, rng = _ProbePoints(context, cells, self._layers), np.random.default_rng(0)
        parts = []
        with work_step("writing the kernel in polynomials on each cell"):
            for index, whole in enumerate(cells):
                order_on = functools.partial(_order_needed, context, *probes.around(index, rng))
                for cell, order in _cut_until(context, whole, order_on):
                    parts.append(_part(context, cell, order, rng))
                report_progress(index / len(cells))
        return assembled(context, parts)


def _order(context: BuildContext) -> int:
    """The even number of polynomials that is tried on each cell."""
    digits = -math.log10(context.precision)
    return 2 * math.ceil((_LEAST_ORDER + _ORDER_PER_DIGIT * digits) / 2)


def _cut_until(
    context: BuildContext, whole: Cell, test: Callable[[Cell, CellIntensity], int]
) -> Iterator[tuple[Cell, int]]:
    """Halve a cell until `test` is not 0 on each piece, and yield the pieces with its results."""
    pending, failures = [whole], 0
    while pending:
        intensity = CellIntensity(context, cell := pending.pop())
        points = max(intensity.mass, min(1.0, context.peak * intensity.volume))
        if result := test(cell, intensity):
            failures = failures if points < _SMALL else 0
            yield cell, result
        elif intensity.mass > _NEGLIGIBLE * context.precision or not _is_negligible(context, cell):
            failures += points < _SMALL
            if failures > _MOST_FAILURES:
                raise KernelError(
                    "the kernel is not Hermitian, so it must be smooth on an interval, but near "
                    f"{np.round(cell.middle, 4).tolist()} it has a kink or a jump along the "
                    "diagonal, or too much rounding for this tolerance; if it should be Hermitian, "
                    "is a conjugate missing?"
                )
            pending += cell.halves()[::-1]


def _is_negligible(context: BuildContext, cell: Cell) -> bool:
    nodes, weights = cell.rule(np.array([_order(context)]))
    return bool(weights @ abs(context.kernel.diagonal(nodes)) <= _NEGLIGIBLE * context.precision)


def _has_constant_gauge(context: BuildContext, cell: Cell, intensity: CellIntensity) -> bool:
    """Whether one constant will do for the gauge on a cell."""
    x, y = (cell.rule(np.array([order]))[0] for order in (2 * _GAUGE_NODES, 2 * _GAUGE_NODES + 2))
    x = np.vstack([x, cell.outline])  # a pole at a face unbalances it, however weak it is
    forward, backward = np.sqrt(abs(np.array(context.both_ways(x, y))))
    largest = max(forward.max(), backward.max()) ** 2
    return bool(largest <= _MOST_IMBALANCE * max((forward * backward).max(), intensity.level))


def _balanced(context: BuildContext, cells: list[Cell]) -> Kernel:
    """The kernel in a balanced gauge that is constant on each cell."""
    nodes = np.array([cell.rule(np.array([_GAUGE_NODES]))[0] for cell in cells])
    roots = np.sqrt([CellIntensity(context, cell).level for cell in cells])

    def sizes(rows: Indices, columns: Indices) -> Matrix:
        x, y = np.concatenate(nodes[rows]), np.concatenate(nodes[columns])
        values = evaluate(context.kernel, x, y)
        largest = abs(values).reshape(len(rows), _GAUGE_NODES, len(columns), -1).max(axis=(1, 3))
        return np.asarray(largest / roots[rows, None] / roots[columns])

    places = np.array([cell.middle for cell in cells]) / context.resolution
    ends = np.array([cell.place(np.array([[0.0], [1.0]]))[0] for cell in cells])
    starts = _keys(ends.min(axis=1))
    order = np.argsort(starts)
    cell_of = functools.partial(_cell_of, starts[order][1:], order)
    return balanced_form(context.kernel, places, sizes, cell_of)


def _keys(points: Points) -> Array:
    """Keys that sort points by layer and then by place, as complex numbers sort by parts."""
    return np.asarray(points[:, -1] + 1j * points[:, 0])


def _cell_of(starts: Array, order: Indices, points: Points) -> Indices:
    return np.asarray(order[np.searchsorted(starts, _keys(points), side="right")])


class _ProbePoints:
    """The nodes of the first cells, as the places y at which K(x, y) and K(y, x) are tried."""

    def __init__(self, context: BuildContext, cells: list[Cell], layers: int) -> None:
        self._nodes = np.array([cell.rule(np.array([_order(context) + 2]))[0] for cell in cells])
        self._levels = np.array([CellIntensity(context, cell).level for cell in cells])
        self._ends = np.sort([cell.outline[[0, -1], 0] for cell in cells])
        self._neighbours = _NEIGHBOURS * layers

    def around(self, index: int, rng: np.random.Generator) -> tuple[Points, Array]:
        """The probe points for one cell, and the intensity to which errors at each are relative."""
        count, order = self._nodes.shape[:2]
        chosen = np.arange(count * order)
        if len(chosen) > _ALL_NODES:
            (lower, upper), (starts, stops) = self._ends[index], self._ends.T
            gaps = np.maximum(np.maximum(starts - upper, lower - stops), 0)
            near = gaps <= np.sort(gaps)[: self._neighbours][-1]
            chosen = np.append(chosen[near.repeat(order)], rng.choice(chosen, _OTHERS))
        return self._nodes[chosen // order, chosen % order], self._levels[chosen // order]


def _order_needed(
    context: BuildContext, others: Points, levels: Array, cell: Cell, intensity: CellIntensity
) -> int:
    """How many polynomials give all the rows and columns on a cell, or 0 if it must be cut."""
    order = _order(context)
    (nodes, weights), faces = unit_gauss(order), np.array([1e-9, 1 - 1e-9])
    points, factors = cell.place(np.append(nodes, faces)[:, None])
    # A formula that divides by x - y is noisy where the two are close, so the cell's own places
    # keep away from its nodes and its faces.
    own = cell.place((nodes[2:-3, None] + nodes[3:-2, None]) / 2)[0]
    own = in_every_layer(context.window, own)
    (lower, upper), place = np.sort(points[-2:, 0]), others[:, 0]
    apart = np.maximum(lower - place, place - upper) > _APART * (upper - lower)
    others = np.vstack([others[apart], own])
    levels = np.append(levels[apart], np.full(len(own), intensity.level))
    row_scales = np.sqrt(factors / (intensity.level * intensity.volume))
    scales = np.outer(row_scales, np.tile(levels, 2) ** -0.5)
    columns = np.hstack(context.both_ways(points, others)) * scales
    coefficients = polynomials(nodes, order).T * weights @ columns[:order]
    # For each degree, the largest coefficient from there on.
    sizes = np.maximum.accumulate(abs(coefficients).max(axis=1)[::-1])[::-1]
    earlier, last = sizes[-3 * _TAIL], sizes[-_TAIL]
    is_rounding = earlier < _STALLED * last and last < _NOISIEST * context.precision
    allowed = max(context.precision, earlier if is_rounding else 0.0)
    at_faces = polynomials(faces, order) @ coefficients - columns[order:]
    if last > allowed or abs(at_faces).max() > _AT_FACES * allowed:
        return 0
    return 2 * math.ceil((int((sizes > allowed).sum()) + 1) / 2)


def _part(context: BuildContext, cell: Cell, order: int, rng: np.random.Generator) -> Part:
    """The cell as a leaf, with so many polynomials."""

    def transform(count: int) -> tuple[Points, Matrix]:
        """Nodes, and the weights that turn a function there into its coefficients."""
        nodes, weights = unit_gauss(count)
        points, factors = cell.place(nodes[:, None])
        return points, polynomials(nodes, order).T * weights * np.sqrt(factors)

    # Two rules keep the formula off its diagonal, where it may be 0/0.
    (skeleton, weights), (others, back) = transform(order), transform(order + 2)
    basis = PolynomialBasis(cell, weights @ evaluate(context.kernel, skeleton, others) @ back.T)
    values, level = basis(skeleton), CellIntensity(context, cell).level
    kernel = values @ basis.block @ values.T
    _require_pairs(skeleton, kernel, level)
    fitted = Fitted(basis, skeleton, weights, kernel.diagonal().real, level, error=0.0)
    return fitted.as_part(context, rng)


def _require_pairs(points: Points, kernel: Matrix, level: float) -> None:
    """Require a real and positive two-point intensity, which most wrong formulas lack."""
    intensities = kernel.diagonal()
    pairs = np.outer(intensities, intensities) - kernel * kernel.T + np.diag(level * intensities)
    flaws = np.maximum(-pairs.real, abs(pairs.imag))
    if flaws.max() > _SLACK * max(abs(intensities).max(), level) ** 2:
        row, column = np.unravel_index(flaws.argmax(), flaws.shape)
        raise KernelError(
            f"the kernel is not Hermitian, and gives points at {points[row].tolist()} and "
            f"{points[column].tolist()} a negative or complex probability, so the formula defines "
            "no process; correct it"
        )
