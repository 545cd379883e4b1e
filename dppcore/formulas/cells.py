"""Cutting a window into cells on each of which the intensity is a polynomial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from dppcore.errors import ToleranceError
from dppcore.formulas.probes import Intensity, ProbePoints
from dppcore.formulas.quadrature import Rule, Subdivision, joined, subdivide
from dppcore.support.arrays import Array, Indices, Points, chunks
from dppcore.windows.patch import Patch

_ORDERS = (24, 16, 12, 9, 6)  # nodes along an axis, by dimension: more, and fewer cells are cut
_NARROWEST = 1e-12  # of a coordinate; the nodes of a narrower cell would round onto its faces
_NOISE = 1e-9  # of the whole mass; errors that sum to less and do not fall are rounding
_CUT_AT_ONCE = 200  # cells: more need fewer rounds, and overshoot the budget further
NEGLIGIBLE = 1e-15  # of the whole mass
ROUGH = 1e-2  # of each cell's mass: enough to place nodes by
_ROUGH_NODES, _FINE_NODES = 4e5, 3e6  # these cap the time that a rough intensity can take


@dataclass(frozen=True, eq=False)
class PatchCells(Subdivision):
    """Cells in the cubes of some patches, which are their `owners`.

    Attributes:
        volumes: The volume of each in the window.
        lengths: About how far it extends in the window, along each axis of the cube.
    """

    volumes: Array
    lengths: Array


def integrate(
    intensity: Intensity, patches: Sequence[Patch], probes: ProbePoints, tolerance: float | None
) -> PatchCells:
    """Cells that give the mass roughly, or within a relative `tolerance`.

    Once a budget of nodes is spent, the cells are returned with the errors that they have.
    """
    count, axes = len(patches), len(patches[0].lengths)
    rule = Rule.gauss(_ORDERS[min(axes, len(_ORDERS)) - 1], axes)
    if (nodes := len(rule.nodes) ** axes) > _FINE_NODES:
        raise ToleranceError(
            f"the intensity cannot be integrated in the {axes} dimensions of the window; "
            "use the whole domain, or give the kernel a closed-form spectrum"
        )
    if tolerance is None:
        choose = _WorstFirst(ROUGH, NEGLIGIBLE, _ROUGH_NODES / nodes)
    else:
        half = max(tolerance / 2, 1e-13)  # below this, the last coefficients are rounding
        choose = _WorstFirst(half, half, _FINE_NODES / nodes)
    boxes = np.arange(count), np.zeros((count, axes)), np.ones((count, axes))
    return subdivide(_Measure(intensity, patches, probes, rule), boxes, choose)


@dataclass
class _WorstFirst:
    """Picks the cells to split next, those whose error most exceeds what is allowed first.

    A cell is allowed `relative` times its own mass, plus an equal share of `absolute` times the
    whole mass. None is picked once the budget is spent, or the errors are only rounding.
    """

    relative: float
    absolute: float
    budget: float  # in cells
    _last_round: tuple[int, int, float] = 0, 0, 0.0  # cells kept, cells split, and their error

    def __call__(self, cells: PatchCells) -> Indices:
        axes, whole = cells.lower.shape[1], (abs(cells.masses) + cells.errors).sum()
        kept, split, before = self._last_round
        if split > 2**axes:  # closing in on one point is cheap, and must not stop
            self.budget -= len(cells) - kept
        after = cells.errors[kept:].sum()
        is_rounding = split > 4**axes and before / 1.5 < after < min(self.relative, _NOISE) * whole
        if is_rounding or self.budget <= 0:
            return np.empty(0, dtype=int)
        allowed = self.relative * abs(cells.masses) + self.absolute * whole / len(cells)
        excess = np.where(cells.cuts.any(axis=1), cells.errors - allowed, 0)
        worst = np.flatnonzero(excess > _NOISE * excess.max(initial=0.0))  # the others can wait
        worst = worst[np.argsort(-excess[worst])[:_CUT_AT_ONCE]]
        self._last_round = len(cells) - len(worst), len(worst), cells.errors[worst].sum()
        return worst


class _Measure:
    """Integrates over cells, and compares their polynomials with the probe points inside them."""

    def __init__(
        self, intensity: Intensity, patches: Sequence[Patch], probes: ProbePoints, rule: Rule
    ) -> None:
        self._intensity, self._patches, self._probes, self._rule = intensity, patches, probes, rule
        self._axes, self._order = rule.axes, len(rule.nodes)
        self._located = [_locate(patch, probes) for patch in patches]

    def __call__(self, owners: Indices, lower: Array, upper: Array) -> PatchCells:
        return joined(
            [
                self._in_patch(owner, lower[owners == owner][part], upper[owners == owner][part])
                for owner in np.unique(owners).tolist()
                for part in chunks(int((owners == owner).sum()), self._order**self._axes, 1 << 16)
            ]
        )

    def _in_patch(self, owner: int, lower: Array, upper: Array) -> PatchCells:
        """The integrals, errors and axes to split, for boxes in the cube of patch `owner`."""
        rule, axes, sides = self._rule, self._axes, upper - lower
        points, factors = self._patches[owner].place(rule.nodes_in(lower, upper).reshape(-1, axes))
        values = self._intensity(points).reshape(len(lower), -1)
        factors = factors.reshape(values.shape) * sides.prod(axis=1)[:, None]
        tails = rule.tails(values * factors)
        missed = self._probe_errors(owner, lower, sides, values, factors)
        lengths = self._lengths(points)
        # An error at a probe point singles out no axis, so the longest sides are then cut.
        scores = np.where((missed > 10 * tails.sum(axis=1))[:, None], lengths**2, tails)
        reach = abs(points).reshape(len(lower), -1).max(axis=1, keepdims=True)
        wide = (lengths > _NARROWEST * reach) & (sides > _NARROWEST * upper + 1e-290)
        return PatchCells(
            np.full(len(lower), owner),
            lower,
            upper,
            masses=rule.means(values * factors),
            errors=np.maximum(tails.sum(axis=1), missed),
            cuts=wide & (scores >= scores.max(axis=1, keepdims=True) / 4),
            splits=np.stack([lower + sides / 2] * 2, axis=1),
            volumes=rule.means(factors),
            lengths=lengths / np.ptp(rule.nodes),
        )

    def _lengths(self, points: Points) -> Array:
        """For each cell and axis, the longest path through a row of its nodes."""
        mesh = points.reshape(-1, *[self._order] * self._axes, points.shape[1])
        paths = (abs(np.diff(mesh, axis=a + 1)).sum(axis=(a + 1, -1)) for a in range(self._axes))
        return np.column_stack([path.reshape(len(mesh), -1).max(axis=1) for path in paths])

    def _probe_errors(
        self, owner: int, lower: Array, sides: Array, values: Array, factors: Array
    ) -> Array:
        """For each cell, the largest interpolation error at a probe point, times its volume."""
        indices, cube = self._located[owner]
        missed, jacobians = np.zeros(len(lower)), np.ones(len(cube))
        if not len(indices):
            return missed
        if self._axes == 1:  # on a graded patch, only the values times the Jacobian are smooth
            jacobians = self._patches[owner].place(cube)[1] + 1e-300
            values = values * factors / sides
        volumes = self._rule.means(factors)
        starts = np.searchsorted(cube[:, 0], lower[:, 0])
        stops = np.searchsorted(cube[:, 0], lower[:, 0] + 2 * sides[:, 0])
        for cell, tensor in enumerate(self._rule.series(values)):
            offsets = cube[starts[cell] : stops[cell]] - lower[cell]
            if not (is_inside := ((offsets >= 0) & (offsets <= sides[cell])).all(axis=1)).any():
                continue
            inside, offsets = starts[cell] + np.flatnonzero(is_inside), offsets[is_inside]
            first, *others = legvander(2 * (offsets / sides[cell]).T - 1, self._order - 1)
            expected = np.tensordot(first, tensor, 1)
            for polynomials in others:
                expected = np.einsum("ij...,ij->i...", expected, polynomials)
            gaps = abs(self._probes.values[indices[inside]] - expected / jacobians[inside])
            weights = np.minimum(self._probes.volumes[indices[inside]], volumes[cell])
            missed[cell] = (gaps * weights).max(initial=0.0)
        return missed


def _locate(patch: Patch, probes: ProbePoints) -> tuple[Array, Array]:
    """Which probe points lie in the patch, and where in its cube, in order along its first axis."""
    if patch.locate is None or len(patch.lengths) > 3:
        return np.empty(0, dtype=int), np.empty(0)
    with np.errstate(all="ignore"):
        cube = patch.locate(probes.points)
    # One on a face may sit on a pole, where rounding alone would look like missed mass.
    inside = ((cube > 0) & (cube <= 1)).all(axis=1) & np.isfinite(probes.values)
    indices = np.flatnonzero(inside)[cube[inside, 0].argsort()]
    return indices, cube[indices]
