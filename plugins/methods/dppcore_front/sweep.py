"""Deciding which proposals of a band are points.

A proposal is kept if its threshold lies below the intensity that the points before it leave. It
need not wait for them all: more points only lower the intensity. So those already kept give an
upper bound, and with the undecided ones a lower bound. All proposals are tried at once, round after
round, and only near misses go on to a stage with more neighbours and a finer table.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dppcore import SamplingError
from dppcore.formulas import StationaryModel
from dppcore.toolkit import Array, Indices, Points, chunks
from dppcore_front.neighbors import NeighborLists, intensities, neighbor_count
from dppcore_front.table import FeatureTable

_KEPT, _OPEN, _DROPPED = 0, 1, 2  # open is undecided; neighbours are listed in this order
# A proposal is tried again once its number of undecided neighbours, with less weight on far ones,
# has fallen to this share. A lower one takes fewer tries and more rounds.
_RETRY_SHARE = 0.6
_ROWS_AT_ONCE = 1 << 18  # times their neighbours; caps the memory of one step


@dataclass(frozen=True, eq=False)
class Stage:
    """One way to find the intensity, and by how much it may be off.

    Attributes:
        table: For H - K.
        count: The most neighbours that are used; `None` for all within `radius`.
        radius: The distance beyond which none is used.
        table_margin: The table's error, either way.
        distances: Rising distances, from 0.
        screening_margins: By how much the points beyond each of them may lower the intensity.
    """

    table: FeatureTable
    count: int | None
    radius: float
    table_margin: float = 0.0
    distances: tuple[float, ...] = (0.0,)
    screening_margins: tuple[float, ...] = (0.0,)

    def screening_margin(self, omitted: Array) -> Array:
        """The margin where the nearest neighbour that was left out lies at these distances."""
        bins = np.searchsorted(self.distances, omitted, "right") - 1
        return np.take(self.screening_margins, bins)


@dataclass(frozen=True, eq=False)
class Cascade:
    """Stages from the cheapest to the last. Each passes on the proposals within its margins.

    The last has no margins, and so decides all that reach it.
    """

    model: StationaryModel
    stages: Sequence[Stage]
    rate: float  # of the proposals, over the kernel's intensity

    def keep(self, known: Points, proposals: Points, thresholds: Array, palm: Points) -> Array:
        """Whether each proposal is a point. All are local, and in the order of the sweep.

        `known` are the points that were kept before, and `palm` any that are given.
        """
        return _Band(self, np.vstack([palm, known, proposals]), thresholds, len(palm)).decide()


class _Band:
    """The proposals of one band, with the state of each and a queue for each stage."""

    def __init__(
        self, cascade: Cascade, points: Points, thresholds: Array, palm_count: int
    ) -> None:
        from scipy.spatial import KDTree

        self._cascade, self._points, self._first = cascade, points, len(points) - len(thresholds)
        self._tree = KDTree(points, balanced_tree=False)
        self._thresholds = np.append(np.zeros(self._first), thresholds)
        # One more entry, for the index -1 that pads the lists.
        self._states = np.repeat(
            np.array([_KEPT, _OPEN, _DROPPED], np.int8), [self._first, len(thresholds), 1]
        )
        self._queues: list[list[_Queue]] = [[] for _ in cascade.stages]
        rows = np.arange(self._first, len(points))
        if palm_count:  # the margins were measured without such points
            near = KDTree(points[:palm_count]).query(points[rows])[0] <= cascade.stages[-1].radius
            self._enter(len(cascade.stages) - 1, rows[near])
            rows = rows[~near]
        self._enter(0, rows)

    def decide(self) -> Array:
        """Whether each proposal is kept."""
        # Each round moves the earliest open proposal on, as nothing that it depends on is open.
        while any(self._queues):
            for level, queues in enumerate(self._queues):
                passed = [self._try(self._cascade.stages[level], queue) for queue in queues]
                queues[:] = [queue for queue in queues if len(queue.rows)]
                if passed:
                    self._enter(level + 1, np.concatenate(passed))
        return np.asarray(self._states[self._first : -1] == _KEPT)

    def _enter(self, level: int, rows: Indices) -> None:
        """Put these proposals in the queue of a stage, with their lists of neighbours."""
        if not len(rows):
            return
        stage, model = self._cascade.stages[level], self._cascade.model
        in_reach = neighbor_count(model, stage.radius)
        count = math.ceil(self._cascade.rate * (stage.count or 1.2 * in_reach + 4))
        for part in chunks(len(rows), count, _ROWS_AT_ONCE):
            found = NeighborLists.find(
                self._tree, rows[part], count, stage.radius, whole=not stage.count
            )
            unseen = np.full(len(rows[part]), math.inf)
            self._queues[level].append(_Queue(rows[part], found.indices, found.distances, unseen))

    def _try(self, stage: Stage, queue: "_Queue") -> Indices:
        """Decide what can be decided, and return the rows that need the next stage."""
        states = self._states[queue.indices]
        waiting = np.einsum("ij,ij->i", states == _OPEN, 1 / (1 + queue.distances[:, :-1] ** 2))
        due = np.flatnonzero(waiting < _RETRY_SHARE * queue.waiting)
        queue.waiting[due] = waiting[due]
        if not len(due):
            return due
        rows, thresholds = queue.rows[due], self._thresholds[queue.rows[due]]
        upper, lower, omitted = self._bounds(stage, queue, due, states[due])
        margin = stage.table_margin + stage.screening_margin(omitted)
        dropped, kept = thresholds >= upper + stage.table_margin, thresholds < lower - margin
        self._states[rows[dropped]], self._states[rows[kept]] = _DROPPED, _KEPT
        # Waiting for the open neighbours would not take these out of the margins.
        passed = (
            ~(dropped | kept)
            & (thresholds >= upper - margin)
            & (thresholds < lower + stage.table_margin)
        )
        queue.remove(due[dropped | kept | passed])
        return np.asarray(rows[passed])

    def _bounds(
        self, stage: Stage, queue: "_Queue", due: Indices, states: Array
    ) -> tuple[Array, Array, Array]:
        """The intensity given the kept neighbours and given the open ones too, and what is omitted.

        The last is the distance of the first neighbour that was left out.
        """
        ranks = np.cumsum(states != _DROPPED, axis=1)
        listed = ranks <= (stage.count or states.shape[1])
        omitted = queue.distances[due, listed.sum(axis=1)]
        states = np.where(listed, states, _DROPPED)
        counts, each = (states != _DROPPED).sum(axis=1), np.arange(len(due))
        order = np.argsort(states, axis=1, kind="stable")[:, : counts.max()]
        neighbors = np.take_along_axis(queue.indices[due], order, axis=1)
        offsets = self._points[neighbors] - self._points[queue.rows[due], None]
        values = intensities(self._cascade.model, stage.table, offsets, counts)
        upper = values[each, (states == _KEPT).sum(axis=1)]
        if stage is self._cascade.stages[-1] and not np.all(
            upper <= self._cascade.rate * (1 + 1e-9)
        ):
            raise SamplingError(
                "a conditional intensity exceeds the proposals' rate, so the law would be wrong; "
                "run dppcore.testing.check_kernel on this kernel"
            )
        return upper, values[each, counts], omitted


@dataclass(eq=False)
class _Queue:
    """Open proposals of one stage, their neighbours, and how many were open at the last try."""

    rows: Indices
    indices: Indices
    distances: Array
    waiting: Array

    def remove(self, positions: Indices) -> None:
        for name, column in list(vars(self).items()):
            setattr(self, name, np.delete(column, positions, axis=0))
