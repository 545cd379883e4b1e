"""Cutting a window into cells on each of which the intensity is a polynomial."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from dppcore.formulas.witnesses import Intensity, Witnesses
from dppcore.support.arrays import Array, Indices, Points, chunks
from dppcore.windows.patch import Patch, product_grid, unit_gauss

_ORDERS = (24, 16, 12, 9, 6)  # nodes along an axis, by dimension: more, and fewer cells are cut
_NARROWEST = 1e-12  # of a coordinate; the nodes of a narrower cell would round onto its faces
_NOISE = 1e-9  # of the whole mass; errors that sum to less and do not fall are rounding
_CUT_AT_ONCE = 200  # fewer rounds against overshooting the budget


@dataclass(frozen=True, eq=False)
class Cells:
    """Boxes in the cubes of some patches, one a row.

    Attributes:
        owners: The patch of each.
        lower: Its lower corner in that patch's cube.
        sides: Its sides there.
        masses: The integral of the intensity over it.
        volumes: Its volume.
        lengths: About how far it extends in the window, along each axis of the cube.
        errors: An estimate of the error of its mass.
        cuts: The axes along which cutting it would lower that error.
    """

    owners: Indices
    lower: Array
    sides: Array
    masses: Array
    volumes: Array
    lengths: Array
    errors: Array
    cuts: Array

    def __getitem__(self, rows: Array) -> "Cells":
        return Cells(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.owners)


def nodes_per_cell(axes: int) -> int:
    return int(_order(axes) ** axes)


def subdivide(
    intensity: Intensity,
    patches: Sequence[Patch],
    witnesses: Witnesses,
    *,
    relative: float,
    absolute: float,
    budget: float,
) -> Cells:
    """Halve cells until each is accurate `relative` to its mass, or `absolute` to the whole.

    After `budget` further nodes, the cells are returned with the errors that they have.
    """
    measure = _Measure(intensity, patches, witnesses)
    shape = len(patches), len(patches[0].lengths)
    cells = measure(np.arange(len(patches)), np.zeros(shape), np.ones(shape))
    while budget > 0:
        whole = (abs(cells.masses) + cells.errors).sum()
        excess = cells.errors - relative * abs(cells.masses) - absolute * whole / len(cells)
        excess[~cells.cuts.any(axis=1)] = 0
        worst = np.flatnonzero(excess > _NOISE * excess.max(initial=0.0))  # the others can wait
        worst = worst[np.argsort(-excess[worst])[:_CUT_AT_ONCE]]
        if not len(worst):
            break
        halves = measure(*_halves(cells[worst]))
        before, after = cells.errors[worst].sum(), halves.errors.sum()
        cells = joined([cells[np.delete(np.arange(len(cells)), worst)], halves])
        if len(worst) > 4 ** shape[1] and before / 1.5 < after < min(relative, _NOISE) * whole:
            break
        if len(worst) > 2 ** shape[1]:  # closing in on one point is cheap, and must not stop
            budget -= len(halves) * nodes_per_cell(shape[1])
    return cells


class _Measure:
    """Integrates over cells, and compares their polynomials with the witnesses inside them."""

    def __init__(self, intensity: Intensity, patches: Sequence[Patch], seen: Witnesses) -> None:
        self._intensity, self._patches, self._seen = intensity, patches, seen
        self._axes = len(patches[0].lengths)
        self._order = _order(self._axes)
        nodes, weights = unit_gauss(self._order)
        self._nodes = product_grid([nodes] * self._axes)
        self._weights = functools.reduce(np.multiply.outer, [weights] * self._axes).ravel()
        norms = 2 * np.arange(self._order)[:, None] + 1
        self._to_legendre = norms * legvander(2 * nodes - 1, self._order - 1).T * weights
        self._located = [_locate(patch, seen) for patch in patches]

    def __call__(self, owners: Indices, lower: Array, sides: Array) -> Cells:
        return joined(
            [
                self._in_patch(owner, lower[owners == owner][part], sides[owners == owner][part])
                for owner in np.unique(owners).tolist()
                for part in chunks(int((owners == owner).sum()), len(self._nodes), 1 << 16)
            ]
        )

    def _in_patch(self, owner: int, lower: Array, sides: Array) -> Cells:
        cube = (lower[:, None] + sides[:, None] * self._nodes).reshape(-1, self._axes)
        points, factors = self._patches[owner].place(cube)
        values = self._intensity(points).reshape(len(lower), -1)
        factors = factors.reshape(values.shape) * sides.prod(axis=1)[:, None]
        volumes = factors @ self._weights
        tails = self._tails(values * factors)
        missed = self._missed(owner, lower, sides, values, factors)
        lengths = self._lengths(points)
        # A witness that disagrees tells no direction, so the cell is then made rounder.
        scores = np.where((missed > 10 * tails.sum(axis=1))[:, None], lengths**2, tails)
        reach = abs(points).reshape(len(lower), -1).max(axis=1, keepdims=True)
        wide = (lengths > _NARROWEST * reach) & (sides > _NARROWEST * (lower + sides))
        cuts = wide & (scores >= scores.max(axis=1, keepdims=True) / 4)
        masses, errors = (values * factors) @ self._weights, np.maximum(tails.sum(axis=1), missed)
        owners, lengths = np.full(len(lower), owner), lengths / np.ptp(self._nodes)
        return Cells(owners, lower, sides, masses, volumes, lengths, errors, cuts)

    def _coefficients(self, values: Array) -> Array:
        tensor = values.reshape(-1, *[self._order] * self._axes)
        for _ in range(self._axes):
            tensor = np.tensordot(tensor, self._to_legendre, (1, 1))
        return tensor

    def _tails(self, values: Array) -> Array:
        """For each cell and axis, the largest coefficient of the two highest degrees."""
        sizes = abs(self._coefficients(values))
        last = (sizes.take([-2, -1], axis + 1) for axis in range(self._axes))
        return np.column_stack([part.reshape(len(values), -1).max(axis=1) for part in last])

    def _lengths(self, points: Points) -> Array:
        mesh = points.reshape(-1, *[self._order] * self._axes, points.shape[1])
        walks = (abs(np.diff(mesh, axis=a + 1)).sum(axis=(a + 1, -1)) for a in range(self._axes))
        return np.column_stack([walk.reshape(len(mesh), -1).max(axis=1) for walk in walks])

    def _missed(
        self, owner: int, lower: Array, sides: Array, values: Array, factors: Array
    ) -> Array:
        """For each cell, the most mass that a witness finds and the polynomial does not."""
        indices, cube = self._located[owner]
        missed, volumes, stretch = np.zeros(len(lower)), factors @ self._weights, np.ones(len(cube))
        if self._axes == 1 and len(indices):  # a graded patch smooths the product, not the values
            stretch = self._patches[owner].place(cube)[1] + 1e-300
            values = values * factors / sides
        for cell, tensor in enumerate(self._coefficients(values) if len(indices) else ()):
            offsets = cube - lower[cell]
            inside = ((offsets >= 0) & (offsets <= sides[cell])).all(axis=1)
            first, *others = legvander(2 * (offsets[inside] / sides[cell]).T - 1, self._order - 1)
            expected = np.tensordot(first, tensor, 1)
            for polynomials in others:
                expected = np.einsum("ij...,ij->i...", expected, polynomials)
            gaps = abs(self._seen.values[indices[inside]] - expected / stretch[inside])
            shares = np.minimum(self._seen.volumes[indices[inside]], volumes[cell])
            missed[cell] = (gaps * shares).max(initial=0.0)
        return missed


def _order(axes: int) -> int:
    return _ORDERS[min(axes, len(_ORDERS)) - 1]


def _locate(patch: Patch, seen: Witnesses) -> tuple[Array, Array]:
    """Which witnesses lie in the patch, and where in its cube."""
    if patch.locate is None or len(patch.lengths) > 3:
        return np.empty(0, dtype=int), np.empty(0)
    with np.errstate(all="ignore"):
        cube = patch.locate(seen.points)
    # One on a face may sit on a pole, where rounding alone would look like missed mass.
    inside = ((cube > 0) & (cube <= 1)).all(axis=1) & np.isfinite(seen.values)
    return np.flatnonzero(inside), cube[inside]


def _halves(cells: Cells) -> tuple[Array, Array, Array]:
    corners = np.array(list(itertools.product((False, True), repeat=cells.lower.shape[1])))
    rows, which = np.nonzero((corners <= cells.cuts[:, None]).all(axis=2))
    sides = (cells.sides / (1 + cells.cuts))[rows]
    return cells.owners[rows], cells.lower[rows] + corners[which] * sides, sides


def joined(parts: Sequence[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
