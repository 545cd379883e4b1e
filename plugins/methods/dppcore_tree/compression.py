"""Keeping of a part of the window only what the other parts can see of it.

A part is compressed against the points of its neighbours, and of ever fewer parts further away.
*Scouts*, which are points that the compression has not seen, then try the result. A part in which
one is surprised joins the neighbours.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dppcore import Torus
from dppcore.formulas.formula import evaluate
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore_tree.cell import Setting
from dppcore_tree.interpolation import Kept, decomposed

_ANYWHERE = 20  # points that a sample takes from all over the window, beside the near ones
_LEAST_SHARE = 0.3  # of a point, that a skeleton's stands for: else errors would peak at corners
_FAINT = 1e-3  # of the precision: a row that is smaller adds nothing, even with many others
_SURPRISE = 3.0  # times the precision; a scout's error is itself estimated roughly
_ALWAYS_SCOUTED, _NEAR_SCOUTS = 2e-3, 2  # the nearness from which a part has so many in any case
_ALARM = 1e3  # times the precision; a sample that is merely too thin surprises by far less


class FarCouplingError(Exception):
    """A scout has met a coupling that the sample missed, so others may have been missed too."""


def both_ways(setting: Setting, x: Points, y: Points) -> list[Matrix]:
    """K(x, y), and the adjoint of K(y, x) unless that is known to be the same."""
    forward = evaluate(setting.kernel, x, y)
    return [forward] if setting.is_hermitian else [forward, evaluate(setting.kernel, y, x).conj().T]


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Points that stand for a part: its functions' share of K(·, y) is weights K(points, y).

    Attributes:
        box: The lower and upper corner of the part, in units of the resolution.
        intensities: Those to which errors at the points are relative.
    """

    points: Points
    weights: Matrix
    box: Array
    intensities: Array

    @functools.cached_property
    def sizes(self) -> Array:
        """About the root of the volume that each point stands for, but no less than a floor."""
        return np.sqrt(np.maximum(squared_norms(self.weights.T), _LEAST_SHARE / self.intensities))

    def only(self, kept: Array, weights: Matrix) -> "Skeleton":
        return Skeleton(self.points[kept], weights, self.box, self.intensities[kept])


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The skeletons of all parts, end to end, with the start of each and the corners of its box.

    Attributes:
        scouts: How many each part has. Infinity is all its points, and a fraction is a mean.
    """

    setting: Setting
    points: Points
    sizes: Array
    starts: Indices
    boxes: Array
    scouts: float

    @classmethod
    def of(cls, setting: Setting, parts: Sequence[Skeleton], scouts: float) -> "Surroundings":
        return cls(
            setting,
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.sizes for part in parts]),
            np.cumsum([0] + [len(part.points) for part in parts]),
            np.array([part.box for part in parts]),
            scouts,
        )

    @classmethod
    def of_copies(
        cls, setting: Setting, part: Skeleton, shifts: Array, scouts: float
    ) -> "Surroundings":
        return cls(
            setting,
            (part.points + shifts[:, None]).reshape(-1, shifts.shape[1]),
            np.tile(part.sizes, len(shifts)),
            len(part.points) * np.arange(len(shifts) + 1),
            part.box + shifts[:, None] / setting.units,
            scouts,
        )

    def compressed(
        self, own: int, part: Skeleton, rng: np.random.Generator
    ) -> tuple[Matrix, Skeleton, float]:
        """The part's functions that are seen, their skeleton and the error. `own` is its row."""
        # Beside a pole, all the points of a part can round to one.
        width, precision = 2 * math.hypot(*self._halves[own]) or 1e-300, self.setting.precision
        gaps = self._gaps(own, self._middles, self._halves)
        nearness = (width / (width + gaps)) ** (self.setting.window.intrinsic_dim + 2)
        nearness[own] = 0
        shares = np.minimum(1.1 * nearness + _ANYWHERE / max(len(self.points), 1), 1)
        shares[own] = 0
        is_near = nearness > _ALWAYS_SCOUTED
        scouted = np.where(is_near, 1.0 if self.setting.is_wary else _NEAR_SCOUTS / self._counts, 0)
        scouted = np.maximum(scouted, self.scouts / self._counts).clip(0, 1)
        scouted[own] = 0
        # Where every site would be a scout, it is quicker to take them all in at once.
        whole = np.full(len(gaps), math.isinf(self.scouts) and self.setting.window.is_discrete)
        whole[own] = False
        while True:
            blocks = self._blocks(own, part, np.where(whole, 0, shares), whole, rng)
            kept = decomposed(blocks, len(part.points), precision, rng)
            surprised = self._surprised(part, kept, np.where(whole, 0, scouted), rng)
            if not len(surprised):
                return _with_only(part, kept)
            for other in surprised:  # what reaches into a part may reach into its neighbours
                whole |= self._gaps(other, self._middles, self._halves) <= 1e-6 * width
            whole[own] = False

    @functools.cached_property
    def _middles(self) -> Array:
        return np.asarray(self.boxes.mean(axis=1))

    @functools.cached_property
    def _halves(self) -> Array:
        return np.asarray((self.boxes[:, 1] - self.boxes[:, 0]) / 2)

    @functools.cached_property
    def _counts(self) -> Array:
        return np.diff(self.starts) + 1e-9  # some parts have no points left

    def _gaps(self, own: int, middles: Array, halves: Array | float) -> Array:
        """From a part's box to other boxes, or to points."""
        offsets = abs(middles - self._middles[own])
        if isinstance(domain := self.setting.kernel.domain, Torus):
            offsets = np.minimum(offsets, abs(domain.sides / self.setting.units - offsets))
        return np.sqrt(squared_norms(np.maximum(offsets - halves - self._halves[own], 0)))

    def _picked(self, shares: Array, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """These shares of each part's points, at equal steps, and the part of each."""
        ends = np.cumsum(shares * self._counts)
        steps = np.arange(rng.random(), ends[-1])
        parts = np.searchsorted(ends, steps, side="right")
        behind = np.ceil((ends[parts] - steps) / shares[parts]).clip(1, self._counts[parts])
        return self.starts[parts + 1] - behind.astype(int), parts

    def _rows(self, part: Skeleton, others: Indices, weights: Array | float = 1.0) -> Matrix:
        """One for each of the other points, or two in a row if the kernel is not Hermitian."""
        scales = (self.sizes[others] * weights)[:, None] * part.sizes
        ways = [x * scales for x in both_ways(self.setting, self.points[others], part.points)]
        return ways[0] if len(ways) == 1 else np.hstack(ways).reshape(-1, len(part.points))

    def _blocks(
        self, own: int, part: Skeleton, shares: Array, whole: Array, rng: np.random.Generator
    ) -> Iterator[Matrix]:
        """Rows for all points of the `whole` parts, and for a sample until the kernel has died."""
        least, height = (_FAINT * self.setting.precision) ** 2, max(len(part.points) // 2, 100)
        for chances in (1.0 * whole, shares) if len(part.points) else ():
            others, parts = self._picked(chances, rng)
            order = np.argsort(self._gaps(own, self.points[others] / self.setting.units, 0.0))
            for chunk in chunks(len(order), 1, height):
                taken = order[chunk]
                rows = self._rows(part, others[taken], chances[parts[taken]] ** -0.5)
                alive = squared_norms(rows) > least
                yield rows[alive]
                if chances is shares and not alive[len(alive) // 2 :].any():
                    break

    def _surprised(
        self, part: Skeleton, kept: Kept, shares: Array, rng: np.random.Generator
    ) -> Indices:
        others, parts = self._picked(shares, rng)
        found = [parts[:0]]
        for chunk in chunks(len(others) if len(kept.rest) else 0, len(part.points), 1 << 15):
            missed = kept.missed(self._rows(part, others[chunk]), rng)
            missed = missed.reshape(chunk.stop - chunk.start, -1).max(axis=1)
            if not self.setting.is_wary and missed.max() > _ALARM * self.setting.precision:
                raise FarCouplingError
            found.append(parts[chunk][missed > _SURPRISE * self.setting.precision])
        return np.unique(np.concatenate(found))


def _with_only(part: Skeleton, decomposition: Kept) -> tuple[Matrix, Skeleton, float]:
    kept, rest, shares, error = decomposition
    spread = part.weights[:, rest] / part.sizes[rest] @ shares.conj().T * part.sizes[kept]
    seen, weights = linalg.qr(part.weights[:, kept] + spread)
    return seen, part.only(kept, weights), error
