"""One draw: proposals over the padded window, a band at a time.

The front moves down the last local axis. Outside the padded window there are no proposals, which
inside the window is screened like any other far point.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from dppcore import Region, SamplingError
from dppcore.toolkit import Array, Points, ThreadPool, linalg, report_progress
from dppcore_front.cascade import Cascade

BAND = 40_000  # proposals: fewer calls against more memory
_PER_CELL = 4  # proposals at least, or listing the cells would cost more than it saves
_TOP_SLACK = 1e-7  # by which the search for the largest intensity may have fallen short


@dataclass(frozen=True, eq=False)
class FrontSweep:
    """The pass of the front over a window, which draws one pattern when it is called.

    Positions are taken from the window's midpoint, so that a far window loses no digits. Proposals
    fall in the listed `cells` of a grid with this `corner` and these `sides`. If `thins`, the
    points are then thinned to the kernel's own intensity.
    """

    cascade: Cascade
    window: Region
    midpoint: Array
    palm: Points
    corner: Array
    sides: Array
    cells: Array
    thins: bool

    @classmethod
    def over(cls, cascade: Cascade, window: Region, palm: Points, *, thins: bool) -> "FrontSweep":
        model, midpoint = cascade.model, window.midpoint
        window, axis = window.affine(1.0, -midpoint), sweep_axis(model.frame)
        pad = cascade.stages[-1].radius * np.linalg.norm(model.frame, axis=1)
        lower, upper = window.bounds[0] - pad, window.bounds[1] + pad
        lower[axis] += pad[axis]  # nothing that comes later matters
        per_cell = model.intensity * cascade.rate * (pad / 2).prod()
        counts = np.ceil(
            (upper - lower) / (pad / 2) * min(per_cell / _PER_CELL, 1) ** (1 / model.dim)
        )
        sides = (upper - lower) / counts
        cells = window.cells_near(lower, sides, counts, pad)
        cells = cells[np.argsort(-cells[:, axis], kind="stable")]
        return cls(cascade, window, midpoint, palm - midpoint, lower, sides, cells, thins)

    def __call__(self, rng: np.random.Generator) -> Points:
        model, radius = self.cascade.model, self.cascade.stages[-1].radius
        to_local = linalg.inv(model.frame).T
        palm = self.palm @ to_local
        known, found = palm[:0], [palm[:0]]
        with ThreadPool():
            for start, stop in itertools.pairwise(self._band_edges()):
                proposals = self._proposals(self.cells[start:stop], rng)
                if not len(local := proposals @ to_local):
                    continue
                top, bottom = local[0, -1] + radius, local[-1, -1] - radius
                known, given = known[known[:, -1] <= top], palm[palm[:, -1] <= top]
                thresholds = self.cascade.rate * rng.random(len(local))
                points = np.vstack([known, local])
                for kept in self.cascade.decide(points, thresholds, given[given[:, -1] >= bottom]):
                    share = len(kept) / len(points)
                    report_progress((start + share * (stop - start)) / len(self.cells))
                found.append(self._visible(proposals[kept[len(known) :]], rng))
                known = points[kept]
        return np.concatenate(found)

    @property
    def _per_cell(self) -> float:
        return float(self.cascade.model.intensity * self.cascade.rate * self.sides.prod())

    def _band_edges(self) -> list[int]:
        """Where each band starts in `cells`, and where the last ends. Bands hold whole layers."""
        layers = -self.cells[:, sweep_axis(self.cascade.model.frame)]
        starts = np.searchsorted(layers, layers[:: math.ceil(BAND / self._per_cell)])
        return [*np.unique(starts).tolist(), len(layers)]

    def _proposals(self, cells: Array, rng: np.random.Generator) -> Points:
        """Poisson points in these cells, in the order in which the front meets them."""
        chosen = cells[rng.integers(len(cells), size=rng.poisson(self._per_cell * len(cells)))]
        points = self.corner + (chosen + rng.random(chosen.shape)) * self.sides
        return np.asarray(points[np.argsort(-points[:, sweep_axis(self.cascade.model.frame)])])

    def _visible(self, points: Points, rng: np.random.Generator) -> Points:
        """Those in the window, thinned to the kernel's own intensity."""
        model, points = self.cascade.model, points[self.window.contains(points)] + self.midpoint
        if not (self.thins and len(points)):
            return np.asarray(points)
        shares = model.kernel.diagonal(points) / model.intensity
        if shares.max() > 1 + _TOP_SLACK:
            raise SamplingError(
                f"the intensity has a peak at {points[shares.argmax()].tolist()} that is too "
                "narrow to have been found; name that place in the kernel's `landmarks`"
            )
        return np.asarray(points[rng.random(len(points)) < shares])


def sweep_axis(frame: Array) -> int:
    """The true axis that the last local coordinate follows."""
    return int(abs(frame[:, :-1]).sum(axis=1).argmin())
