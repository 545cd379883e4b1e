"""A window cut by a regular grid, with a quadrature rule in each cell."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Patch, Points, product_grid
from dppcore_neighbors.conditioning import MatrixRule
from dppcore_neighbors.lengths import Problem

Index = tuple[int, ...]

_GROWTH = 1.2  # of the nodes per unit length, from one level to the next
_CROWDED = 2  # times the nodes of a whole cell, above which a cell's rule is compressed
_FINEST_PRECISION = 1e-13  # of that compression, which is near rounding
_FEW_CELLS = 4  # across a disc: up to so many, hardly any is whole
_SLIVER = 1e-12  # of a cell's area: a smaller piece is an artefact of rounding


@dataclass(frozen=True, eq=False)
class Grid:
    """Equal boxes, which are the cells, over the window's bounding box.

    A cell that the window fills has a product Gauss rule. Any other has the nodes, from a rule for
    the rest of the window, that fall in it. So only the sum over all cells is an accurate integral,
    and that is all that conditioning needs.

    Attributes:
        problem: The kernel and the window.
        shape: The number of cells along each axis.
        level: The fineness of the rules, from 0. Every rule has more nodes at the next level.
    """

    problem: Problem
    shape: Index
    level: int

    @staticmethod
    def shape_for(problem: Problem, side: float) -> Index:
        """The most cells whose sides are at least so many resolutions long."""
        lower, upper = problem.region.coordinate_bounds
        return tuple(max(1, int(x)) for x in (upper - lower) / problem.resolution / side)

    @functools.cached_property
    def sides(self) -> Array:
        lower, upper = self.problem.region.coordinate_bounds
        return np.asarray((upper - lower) / self.shape)

    @property
    def nodes_per_cell(self) -> int:
        """The size of a whole cell's rule."""
        layers = round(self.problem.window.volume / self.problem.region.volume)
        return layers * math.prod(self.orders(self.sides / self.problem.resolution))

    def corner(self, index: Index | Array) -> Array:
        """The lower corner of a cell."""
        return np.asarray(self.problem.region.coordinate_bounds[0] + self.sides * index)

    def indices_of(self, points: Points) -> Array:
        """The cell of each point, as a row of integers."""
        steps = (self.problem.places(points) - self.corner(np.zeros(1))) // self.sides
        return np.asarray(steps.astype(int).clip(0, np.subtract(self.shape, 1)))

    def rows_by_cell(self, points: Points) -> dict[Index, Array]:
        """The rows of `points` in each cell that has any."""
        owners = np.ravel_multi_index(tuple(self.indices_of(points).T), self.shape)
        order = np.argsort(owners, kind="stable")
        found, starts = np.unique(owners[order], return_index=True)
        indices = np.transpose(np.unravel_index(found, self.shape)).tolist()
        return dict(zip(map(tuple, indices), np.split(order, starts)[1:], strict=True))

    @functools.cached_property
    def is_whole(self) -> Array:
        """Whether the window is known to fill each cell."""
        region = self.problem.region.flat_region
        if self._outline is None:
            return np.full(self.shape, type(region) is dpp.Box)
        import shapely

        outline = shapely.from_wkb(
            self._outline.geometry.wkb
        )  # a copy, since its index is not thread-safe
        shapely.prepare(outline)
        return np.asarray(shapely.covers(outline, self._boxes))

    @functools.cached_property
    def is_met(self) -> Array:
        """Whether each cell has any nodes."""
        met = self.is_whole.copy()
        for index in self._partial_rules:
            met[index] = True
        return met

    def cell(self, index: Index) -> MatrixRule:
        """The rule of a cell that `is_met`."""
        if self.is_whole[index]:
            nodes, weights = self._whole_rule
            return self.in_layers(self.corner(index) + nodes, weights)
        cell = self.in_layers(*self._partial_rules[index])
        if len(cell) <= (most := _CROWDED * self.nodes_per_cell):
            return cell
        precision = max(10.0 ** -(6 + 2 * self.level), _FINEST_PRECISION)
        return cell.compressed(self.problem.kernel, precision, most)

    def mass(self) -> float:
        """The integral of the intensity by the cells' rules."""
        nodes, weights = self._whole_rule
        whole = ((self.corner(index) + nodes, weights) for index in np.argwhere(self.is_whole))
        cells = (
            self.in_layers(*rule)
            for rules in (whole, self._partial_rules.values())
            for rule in rules
        )
        return sum(float(c.roots**2 @ self.problem.kernel.diagonal(c.nodes)) for c in cells)

    def in_layers(self, nodes: Points, weights: Array) -> MatrixRule:
        """A rule for one layer, repeated in each if the window has several."""
        if isinstance(window := self.problem.window, dpp.Layers):
            layers = np.arange(window.count).repeat(len(nodes))
            nodes = np.column_stack([np.tile(nodes, (window.count, 1)), layers])
            weights = np.tile(weights, window.count)
        return MatrixRule(nodes, np.sqrt(weights))

    def orders(self, lengths: Array) -> list[int]:
        """The nodes along each axis of a patch that is so many resolutions long."""
        return [math.ceil(_GROWTH ** (self.level + 1) * x) + self.level + 1 for x in lengths]

    @functools.cached_property
    def _whole_rule(self) -> tuple[Points, Array]:
        (box,) = dpp.Box(0 * self.sides, self.sides).patches()
        return box.rule(self.orders(self.sides / self.problem.resolution))

    @functools.cached_property
    def _partial_rules(self) -> dict[Index, tuple[Points, Array]]:
        finest = self.problem.resolution.min()
        rules = [x.rule(self.orders(np.divide(x.lengths, finest))) for x in self._rest()]
        if not rules:
            return {}
        nodes, weights = map(np.concatenate, zip(*rules, strict=True))
        rows = self.rows_by_cell(nodes)
        return {index: (nodes[found], weights[found]) for index, found in rows.items()}

    def _rest(self) -> Iterator[Patch]:
        """Patches that tile the part of the window outside the whole cells."""
        region = self.problem.region.flat_region
        assert region is not None
        if self._outline is None:
            yield from () if self.is_whole.all() else region.patches()
            return
        if dpp.Ball.is_shape_of(region):
            yield from (_segment(region, *ends) for ends in itertools.pairwise(self._angles))
        import shapely

        # Column by column, so that each cell is cut from few vertices.
        for boxes, is_whole in zip(self._boxes, self.is_whole, strict=True):
            column = shapely.intersection(
                self._outline.geometry, shapely.box(*shapely.total_bounds(boxes))
            )
            for piece in shapely.get_parts(shapely.intersection(column, boxes[~is_whole])):
                if piece.area > _SLIVER * self.sides.prod():
                    rings = map(shapely.get_coordinates, shapely.get_rings(piece))
                    yield from dpp.Polygon(next(rings), rings).patches()

    @functools.cached_property
    def _outline(self) -> dpp.Outline | None:
        """The window if it has straight edges, or the polygon that is inscribed in a large disc."""
        region = self.problem.region.flat_region
        if dpp.Ball.is_shape_of(region) and region.dim == 2 and min(self.shape) > _FEW_CELLS:
            rays = np.column_stack([np.cos(self._angles), np.sin(self._angles)])[:-1]
            return dpp.Polygon(region.center + region.radius * rays)
        return region if dpp.Outline.is_shape_of(region) else None

    @property
    def _angles(self) -> Array:
        """Those of that polygon's corners, whose edges are a few cells long."""
        return np.linspace(0, 2 * np.pi, 2 * max(self.shape) + 1)

    @functools.cached_property
    def _boxes(self) -> Array:
        """The cells of a planar grid, as an array of Shapely objects."""
        import shapely

        indices = product_grid([np.arange(count) for count in self.shape])
        corners = np.hstack([self.corner(indices), self.corner(indices + 1)])
        return np.asarray(shapely.box(*corners.T)).reshape(self.shape)


def _segment(disc: dpp.Ball, start: float, end: float) -> Patch:
    """The part of a disc between the arc with these angles and its chord."""
    half = (end - start) / 2

    def place(square: Array) -> tuple[Array, Array]:
        angles = start + 2 * half * square[:, 0]
        depths = disc.radius * (1 - math.cos(half) / np.cos(angles - start - half))
        radii = disc.radius - depths * square[:, 1]
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
        return disc.center + radii[:, None] * rays, 2 * half * depths * radii

    return Patch(place, (2 * half * disc.radius, disc.radius * (1 - math.cos(half))))
