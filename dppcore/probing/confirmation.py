"""Trying, all over a window, whether a kernel is what it seemed to be around one point.

The kernel is compared with the hypothesis between all nodes of each block of a lattice that
resolves it. Blocks overlap, and have a few satellites further out for the kernel's tail.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dppcore.errors import KernelError, NotApplicableError
from dppcore.probing.formula import evaluate
from dppcore.probing.stationary import LEVEL, Stationary, highest_near
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.windows import Box, Region
from dppcore.windows.lattice import cells_near
from dppcore.windows.patch import product_grid, random_directions

_STEP = 0.6  # local units; a Gaussian defect a sixth as wide still shows at 1e-7 of its height
_STRIDES = (40, 6, 3)  # steps along a block, by dimension: fewer calls against more pairs
_SATELLITES = (1.5, 2.5, 4.0)  # in lengths of a block
_FAINT = 1e-6  # of the largest intensity; below it, errors count beside this and not their own


@dataclass(frozen=True, eq=False)
class Findings:
    """The largest departure from the hypothesis, and where the intensity peaks if it varies."""

    error: float
    brightest: Points
    varies: bool


def values_needed(model: Stationary, volume: float) -> float:
    """About how many values of the kernel `confirm` takes for a window of this volume."""
    stride = _STRIDES[model.dim - 1]
    blocks = volume / _steps(model).prod() / stride**model.dim
    return float(blocks * ((stride + 1) ** model.dim + len(_SATELLITES)) ** 2)


def confirm(model: Stationary, window: Region, allowed: float, given: Points) -> Findings:
    """Raises `NotApplicableError` at the first place that departs by more than `allowed`.

    Points that are `given` act from outside the window too, so the box around them is tried.
    """
    if not window.contains(given).all():
        corners = np.vstack([given, *window.bounds])
        window = Box(corners.min(axis=0), corners.max(axis=0))
    lower, upper = window.bounds
    stride = _STRIDES[window.dim - 1]
    counts = np.ceil((upper - lower) / (_steps(model) * stride))
    sides = (upper - lower) / counts
    cells = cells_near(window, lower, sides, counts, np.zeros(window.dim))
    cells = np.random.default_rng(0).permutation(cells)  # so that a wide defect shows at once
    strides = np.ceil(sides / _steps(model)).astype(int)
    block = _Block(model, window, _template(model, sides, strides), allowed)
    peaks, dimmest = np.zeros((len(cells), window.dim + 1)), math.inf
    for row, corner in enumerate(lower + cells * sides):
        nodes, intensities = block.check(corner)
        if len(nodes):
            peaks[row] = *nodes[intensities.argmax()], intensities.max()
            dimmest = min(dimmest, intensities.min())
    _refuse_echoes(
        model, window, lower + cells * sides, block.template[: -len(_SATELLITES)], allowed
    )
    starts = peaks[np.argsort(-peaks[:, -1])[:32], :-1]
    starts = np.vstack([starts[window.contains(starts)], model.origin])
    varies = model.varies or max(peaks[:, -1].max(), model.intensity) * (1 - LEVEL) > dimmest
    brightest = highest_near(model.kernel, window, starts, sides.max()) if varies else model.origin
    return Findings(block.error, brightest, bool(varies))


def _steps(model: Stationary) -> Array:
    """The lattice's step along each true axis."""
    return np.asarray(_STEP / np.linalg.norm(linalg.inv(model.frame), axis=0))


def _template(model: Stationary, sides: Array, strides: Array) -> Points:
    nodes = product_grid([np.linspace(0, x, n + 1) for x, n in zip(sides, strides, strict=True)])
    directions = random_directions(len(_SATELLITES), model.dim, np.random.default_rng(0))
    distances = np.array(_SATELLITES)[:, None] * _STEP * min(_STRIDES[model.dim - 1], 6)
    return np.vstack([nodes, (directions * distances) @ model.frame.T])


class _Block:
    """The hypothesis between the nodes of a block, which is the same wherever the block lies."""

    def __init__(self, model: Stationary, window: Region, template: Points, allowed: float) -> None:
        self._model, self._window, self.template, self._allowed = model, window, template, allowed
        self._to_local = linalg.inv(model.frame).T
        self._local = template @ self._to_local
        self._expected = model.between(self._local, self._local)
        self.error = 0.0

    def check(self, corner: Array) -> tuple[Points, Array]:
        """The block's nodes and their intensities. The kernel need only be right in the window."""
        nodes = corner + self.template
        inside = self._window.contains(nodes)
        if not inside.all():
            with suppress(KernelError):  # a window thinner than a step may pass between the nodes
                gap, intensities = self._compare(corner, nodes, slice(None))
                if gap <= self._allowed:
                    self.error = max(self.error, gap)
                    return nodes[inside], intensities[inside]
            if 4 * inside.sum() < len(nodes):
                return self._check_at_random(corner)
        gap, intensities = self._compare(corner, nodes, slice(None) if inside.all() else inside)
        self._record(gap, nodes[inside])
        return nodes[inside], intensities

    def _check_at_random(self, corner: Array) -> tuple[Points, Array]:
        """The same for a block that the window only grazes."""
        model, count = self._model, len(self.template)
        sides = self.template[-len(_SATELLITES) - 1]
        nodes = corner + sides * np.random.default_rng(0).random((50 * count, model.dim))
        nodes = nodes[self._window.contains(nodes)][:count]
        if not len(nodes):
            return nodes, np.empty(0)
        local = (nodes - model.origin) @ self._to_local
        gauge = model.gauge(local)
        gap, intensities = self._gap(
            nodes, gauge[:, None] * model.between(local, local) * gauge.conj()
        )
        self._record(gap, nodes)
        return nodes, intensities

    def _record(self, gap: float, nodes: Points) -> None:
        if not gap <= self._allowed:
            raise NotApplicableError(
                f"the kernel is not stationary near {nodes.mean(axis=0).tolist()}, even apart from "
                f"its intensity: it departs by {gap:.2g}"
            )
        self.error = max(self.error, gap)

    def _compare(self, corner: Array, nodes: Points, rows: Array | slice) -> tuple[float, Array]:
        model = self._model
        expected: Matrix = self._expected[rows][:, rows]
        if model.carrier is not None:
            shift = (corner - model.origin) @ self._to_local
            gauge = model.gauge(self._local[rows] + shift)
            if model.field:
                gauge = gauge * model.phases(self._local[rows], shift)[:, 0]
            expected = gauge[:, None] * expected * gauge.conj()
        return self._gap(nodes[rows], expected)

    def _gap(self, nodes: Points, expected: Matrix) -> tuple[float, Array]:
        values = evaluate(self._model.kernel, nodes, nodes)
        intensities = values.diagonal().real
        roots = np.sqrt(np.maximum(intensities, 0))
        scale = max(intensities.max(), _FAINT * self._model.intensity)
        return float(abs(values - roots[:, None] * expected * roots).max() / scale), intensities


def _refuse_echoes(
    model: Stationary, window: Region, corners: Points, nodes: Points, allowed: float
) -> None:
    """A kernel that returns at some long offset, as a periodic one does, is not local."""
    to_local = linalg.inv(model.frame).T
    rim = window.uniform(4000, rng=0)
    diagonals = product_grid([np.array([-1.0, 1.0])] * window.dim)[: 2 ** (window.dim - 1)]
    ends = rim[((rim - window.midpoint) @ diagonals.T).argmax(axis=0)]
    far = max(2 * model.extent(allowed**0.5), _STEP)
    for part in chunks(len(corners), len(nodes), 1 << 15):
        places = (corners[part, None] + nodes).reshape(-1, window.dim)
        places = places[window.contains(places)]
        if not len(places):
            continue
        strong = abs(evaluate(model.kernel, ends, places)) > allowed**0.5 * model.intensity
        rows, columns = np.nonzero(strong)
        if np.any(np.linalg.norm((ends[rows] - places[columns]) @ to_local, axis=1) > far):
            raise NotApplicableError("the kernel comes back at a long distance, so it is not local")
