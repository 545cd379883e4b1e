"""Finding the few functions through which a part of the window acts on all the others.

A part is compressed against a sample of the others' points: all of its neighbours', and ever fewer
further away. The result is then tested at validation points, which are drawn afresh. A part in
which one of those fails is added to the sample in full, and the compression is repeated.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dppcore import Torus
from dppcore.toolkit import Array, Indices, Matrix, Points, chunks, linalg, squared_norms
from dppcore_tree.hierarchy.context import BuildContext
from dppcore_tree.hierarchy.interpolation import Interpolation, decomposed

_ANYWHERE = 20  # points that a sample takes from all over the window, beside the near ones
_LEAST_MASS = 0.3  # for which a skeleton point stands, or errors would peak at corners
_NEAR, _NEAR_POINTS = 2e-3, 2  # a part with more nearness has so many validation points in any case
# These three are multiples of the precision.
_NEGLIGIBLE_ROW = 1e-3  # a smaller row adds nothing, even with many others
_ALLOWED_RESIDUAL = 3.0  # at a validation point, where it is itself estimated roughly
_MISSED_COUPLING = 1e3  # a sample that is merely too thin leaves far smaller residuals


class MissedCouplingError(Exception):
    """Validation has found a strong coupling that the sample missed, so there may be others."""


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Points that stand for a part: the coordinates of K(·, y) on it are weights K(points, y).

    Attributes:
        box: The lower and upper corner of the part, in units of the resolution.
        intensities: Those to which errors at the points are relative.
    """

    points: Points
    weights: Matrix
    box: Array
    intensities: Array

    @functools.cached_property
    def scales(self) -> Array:
        """About the root of the volume that each point stands for, but no less than a floor."""
        return np.sqrt(np.maximum(squared_norms(self.weights.T), _LEAST_MASS / self.intensities))

    def reduced(self, interpolation: Interpolation) -> tuple[Matrix, "Skeleton"]:
        """The outgoing functions and their skeleton, from a decomposition of the scaled points."""
        kept, rest, coefficients, _ = interpolation
        moved = self.weights[:, rest] / self.scales[rest] @ coefficients.conj().T
        outgoing, weights = linalg.qr(self.weights[:, kept] + moved * self.scales[kept])
        return outgoing, Skeleton(self.points[kept], weights, self.box, self.intensities[kept])


@dataclass(frozen=True, eq=False)
class TreeLevel:
    """The skeletons of all the parts that cover the window at one stage, end to end.

    Attributes:
        starts: Where each part's points start, and where the last one's end.
        boxes: The corners of each part.
        validation_points: How many each part gives. Infinity is all, and a fraction is a mean.
    """

    context: BuildContext
    points: Points
    scales: Array
    starts: Indices
    boxes: Array
    validation_points: float

    @classmethod
    def of(cls, context: BuildContext, parts: Sequence[Skeleton], validation: float) -> "TreeLevel":
        return cls(
            context,
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.scales for part in parts]),
            np.cumsum([0] + [len(part.points) for part in parts]),
            np.array([part.box for part in parts]),
            validation,
        )

    @classmethod
    def of_copies(
        cls, context: BuildContext, part: Skeleton, shifts: Array, validation: float
    ) -> "TreeLevel":
        return cls(
            context,
            (part.points + shifts[:, None]).reshape(-1, shifts.shape[1]),
            np.tile(part.scales, len(shifts)),
            len(part.points) * np.arange(len(shifts) + 1),
            part.box + shifts[:, None] / context.resolution,
            validation,
        )

    def interpolation(self, own: int, part: Skeleton, rng: np.random.Generator) -> Interpolation:
        """The decomposition of the kernel between all other parts and the one numbered `own`."""
        context = self.context
        # Beside a pole, all the points of a part can round to one.
        width = 2 * math.hypot(*self._half_sides[own]) or 1e-300
        gaps = self._gaps(own, self._middles, self._half_sides)
        nearness = (width / (width + gaps)) ** (context.window.intrinsic_dim + 2)
        # The shares of each part's points that are sampled, and that are used for validation.
        sampled = np.minimum(1.1 * nearness + _ANYWHERE / max(len(self.points), 1), 1)
        if_near = 1.0 if context.validation_failed else _NEAR_POINTS / self._counts
        tested = np.where(nearness > _NEAR, if_near, 0)
        tested = np.maximum(tested, self.validation_points / self._counts).clip(0, 1)
        sampled[own] = tested[own] = 0
        # Where every site would be a validation point, it is quicker to take them all in at once.
        whole = np.full(len(gaps), math.isinf(self.validation_points) & context.window.is_discrete)
        while True:
            whole[own] = False
            blocks = self._blocks(own, part, np.where(whole, 0, sampled), whole, rng)
            result = decomposed(blocks, len(part.points), context.precision, rng)
            if not len(failed := self._failed(part, result, np.where(whole, 0, tested), rng)):
                return result
            for other in failed:  # what reaches into a part may reach into its neighbours
                whole |= self._gaps(other, self._middles, self._half_sides) <= 1e-6 * width

    @functools.cached_property
    def _middles(self) -> Array:
        return np.asarray(self.boxes.mean(axis=1))

    @functools.cached_property
    def _half_sides(self) -> Array:
        return np.asarray((self.boxes[:, 1] - self.boxes[:, 0]) / 2)

    @functools.cached_property
    def _counts(self) -> Array:
        return np.diff(self.starts) + 1e-9  # some parts have no points left

    def _gaps(self, own: int, middles: Array, half_sides: Array | float) -> Array:
        """The distances from a part's box to other boxes, or to points."""
        offsets = abs(middles - self._middles[own])
        if isinstance(domain := self.context.kernel.domain, Torus):
            offsets = np.minimum(offsets, abs(domain.sides / self.context.resolution - offsets))
        return np.sqrt(squared_norms(np.maximum(offsets - half_sides - self._half_sides[own], 0)))

    def _sample(self, shares: Array, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """A systematic sample of these shares of each part's points, and the part of each."""
        ends = np.cumsum(shares * self._counts)
        steps = np.arange(rng.random(), ends[-1])
        parts = np.searchsorted(ends, steps, side="right")
        behind = np.ceil((ends[parts] - steps) / shares[parts]).clip(1, self._counts[parts])
        return self.starts[parts + 1] - behind.astype(int), parts

    def _rows(self, part: Skeleton, others: Indices, weights: Array | float = 1.0) -> Matrix:
        """The scaled kernel from other points to a part: a row each, or two if not Hermitian."""
        scales = (self.scales[others] * weights)[:, None] * part.scales
        ways = [x * scales for x in self.context.both_ways(self.points[others], part.points)]
        return ways[0] if len(ways) == 1 else np.hstack(ways).reshape(-1, len(part.points))

    def _blocks(
        self, own: int, part: Skeleton, shares: Array, whole: Array, rng: np.random.Generator
    ) -> Iterator[Matrix]:
        """Rows for all points of the `whole` parts, and for a sample until the kernel is tiny."""
        least = (_NEGLIGIBLE_ROW * self.context.precision) ** 2
        for chances in (1.0 * whole, shares) if len(part.points) else ():
            others, parts = self._sample(chances, rng)
            order = np.argsort(self._gaps(own, self.points[others] / self.context.resolution, 0.0))
            for chunk in chunks(len(order), 1, max(len(part.points) // 2, 100)):
                taken = order[chunk]
                rows = self._rows(part, others[taken], chances[parts[taken]] ** -0.5)
                matters = squared_norms(rows) > least
                yield rows[matters]
                if chances is shares and not matters[len(matters) // 2 :].any():
                    break

    def _failed(
        self, part: Skeleton, result: Interpolation, shares: Array, rng: np.random.Generator
    ) -> Indices:
        """The parts in which a validation point has too large a residual."""
        others, parts = self._sample(shares, rng)
        found, precision = [parts[:0]], self.context.precision
        for chunk in chunks(len(others) if len(result.rest) else 0, len(part.points), 1 << 15):
            residuals = result.residuals(self._rows(part, others[chunk]), rng)
            residuals = residuals.reshape(chunk.stop - chunk.start, -1).max(axis=1) / precision
            if not self.context.validation_failed and residuals.max() > _MISSED_COUPLING:
                raise MissedCouplingError
            found.append(parts[chunk][residuals > _ALLOWED_RESIDUAL])
        return np.unique(np.concatenate(found))
