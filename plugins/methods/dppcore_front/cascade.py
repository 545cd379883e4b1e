"""Deciding which proposals of a band are points.

A proposal is kept if its threshold lies below the intensity that the points before it leave. Only
near misses go on to a stage with more neighbours and a finer table. Those that are too close to
call by interpolation are decided from the formula itself.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dppcore import SamplingError
from dppcore.formulas import StationaryModel
from dppcore.toolkit import Array, Points
from dppcore_front.grids import feature_grid, kernel_grid
from dppcore_front.loop import KEPT, OPEN, STAGES, advance
from dppcore_front.neighbors import intensities, neighbor_count
from dppcore_front.table import FeatureTable

_STRIPS = (1, 1), (1, 4096), (128, 128)  # by dimension; a wider window shares them


@dataclass(frozen=True, eq=False)
class Stage:
    """One way to find the intensity, and by how much it may be off.

    Attributes:
        table: For H - K.
        radius: The distance within which neighbours are used.
        table_margin: The table's error, either way.
        screening_margins: By how much the points beyond each multiple of `spacing` may lower the
            intensity.
    """

    table: FeatureTable
    radius: float
    table_margin: float
    screening_margins: Array
    spacing: float

    @classmethod
    def last(cls, table: FeatureTable, radius: float) -> "Stage":
        """A stage with no margins, which keeps a proposal only given all within `radius`."""
        return cls(table, radius, 0.0, np.array([np.inf, 0.0]), radius)

    @functools.cached_property
    def for_loop(self) -> tuple[Any, ...]:
        grid, error = feature_grid(self.table)
        return grid, self.radius, error, self.table_margin, self.screening_margins, self.spacing


@dataclass(frozen=True, eq=False)
class Cascade:
    """Stages from the cheapest to the last. Each passes on the proposals within its margins."""

    model: StationaryModel
    stages: Sequence[Stage]
    rate: float  # of the proposals, over the kernel's intensity

    def decide(self, points: Points, thresholds: Array, palm: Points) -> Iterator[Array]:
        """Yield whether each of the points so far is kept, at least once a second and at the end.

        The points are local, and in the order of the sweep. The last of them are proposals, with
        these thresholds, and the others were kept before. `palm` are any that are given.
        """
        dim, given = self.model.dim, len(palm)
        places = np.zeros((given + len(points), 3))
        places[:, 3 - dim :] = np.vstack([palm[np.argsort(-palm[:, -1])], points])
        known = len(places) - len(thresholds)
        verdicts = np.repeat(np.array([KEPT, OPEN], np.int8), [known, len(thresholds)])
        thresholds = np.append(np.zeros(known), thresholds)
        # The loop takes a fixed number of stages, so the last may be repeated.
        stages = tuple(self.stages[min(k, len(self.stages) - 1)].for_loop for k in range(STAGES))
        # The Palm points are chained from the start, in one strip of their own.
        newest, previous = np.full(_STRIPS[dim - 1], -1), np.arange(len(places)) - 1
        strips = newest, np.array([[given - 1]]), previous, self.stages[0].radius
        work, index = self._work_arrays(len(places)), given
        while index < len(places):
            index, count = advance(
                index, places, thresholds, verdicts, self.rate, stages, self._kernel, strips, work
            )
            if count >= 0:
                offsets = work[0][1 : count + 1, 3 - dim : 3]
                verdicts[index] = thresholds[index] < self._intensity(offsets)
            yield verdicts[given:index].view(bool)

    def _intensity(self, offsets: Points) -> float:
        """The last stage's intensity given these neighbours, with nothing interpolated."""
        table, counts = self.stages[-1].table, np.array([len(offsets)])
        values = intensities(self.model, table, offsets[None], counts)
        if not values.max() <= self.rate * (1 + 1e-9):
            raise SamplingError(
                "a conditional intensity exceeds the proposals' rate, so the law would be wrong; "
                "run dppcore.testing.check_kernel on this kernel"
            )
        return float(values[0, -1])

    @functools.cached_property
    def _kernel(self) -> tuple[Array, Array, float, float, bool]:
        extent = 2 * self.stages[-1].radius
        return *kernel_grid(self.model, extent), extent, self.model.field, bool(self.model.is_real)

    def _work_arrays(self, points: int) -> tuple[Array, ...]:
        """For neighbours, their features, the Cholesky factor, and the norms of its inverse.

        The first holds all points. A proposal whose neighbours outgrow the others is left open.
        """
        rows = int(2 * neighbor_count(self.model, self.stages[-1].radius)) + 20
        width = max(len(stage.table.owners) for stage in self.stages)
        near, features = np.zeros((points + 1, 4)), np.empty((rows, 2, width))
        return near, features, np.empty((rows, rows), complex), np.empty(rows)
