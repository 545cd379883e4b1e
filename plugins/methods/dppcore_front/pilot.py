"""A small pattern, and the neighbours of random places in it, on which errors are measured."""

from dataclasses import dataclass

import numpy as np

from dppcore.formulas import StationaryModel
from dppcore.toolkit import Array, Matrix, Points
from dppcore_front.cascade import Cascade, Stage
from dppcore_front.neighbors import intensities, neighbor_count, rate_of
from dppcore_front.screening import correlation_bound, unscreened
from dppcore_front.table import FeatureTable

_PROBES, _PROBED_NEIGHBORS = (100, 600), 20_000  # more give less noisy margins, but take longer
_FEW = 64  # of the probes serve to compare two tables, whose difference varies little
_PILOT_POINTS = 300  # among which the probes lie
_PILOT_NEIGHBORS = 6  # for each dimension: the pilot need only look like the process
WIDER = 1.3  # a pilot's span over the radius in use; the error beyond it is taken to be as much
_SAFETY = 12.0  # times the largest error seen; tests/benchmarks/front.py measures what is left
_BINS = 64  # of distances, for the margins: tighter ones against fewer samples in each


@dataclass(frozen=True, eq=False)
class Pilot:
    """The neighbours of some places on the front, nearest first and padded.

    `distances` has one more column, and is `span` for the padding.
    """

    model: StationaryModel
    span: float
    offsets: Array
    distances: Array

    @classmethod
    def drawn(cls, model: StationaryModel, table: FeatureTable, span: float) -> "Pilot":
        """Draw a pattern with this table and few neighbours, and probe it at random places."""
        rng, dim = np.random.default_rng(0), model.dim
        rate = rate_of(model, table)
        radius = (_PILOT_NEIGHBORS * dim / neighbor_count(model, 1.0)) ** (1 / dim)
        cascade = Cascade(model, [Stage.last(table, min(radius, table.span))], rate)
        half = (_PILOT_POINTS / model.density) ** (1 / dim) / 2
        probes = int(np.clip(_PROBED_NEIGHBORS / (neighbor_count(model, span) + 1), *_PROBES))
        places = rng.uniform(-half, half, (probes, dim))
        extent = half + span + table.span / 2
        count = rng.poisson(rate * model.density * (2 * extent) ** dim)
        proposals = rng.uniform(-extent, extent, (count, dim))
        proposals = proposals[np.argsort(-proposals[:, -1])]
        proposals = proposals[proposals[:, -1] > -half]
        thresholds = rate * rng.random(len(proposals))
        *_, kept = cascade.decide(proposals, thresholds, places[:0])
        return cls.around(model, proposals[kept], places, span)

    @classmethod
    def around(cls, model: StationaryModel, points: Points, places: Points, span: float) -> "Pilot":
        """The `points` that lie behind each of the `places`, and within `span` of it."""
        lists = []
        for place in places:
            x = points[(points[:, -1] >= place[-1]) & (points[:, -1] < place[-1] + span)] - place
            squares = np.einsum("ij,ij->i", x, x)
            lists.append(x[squares < span**2][squares[squares < span**2].argsort()])
        counts = np.array([len(x) for x in lists])
        present = np.arange(counts.max() + 1) < counts[:, None]
        offsets = np.zeros((*present.shape, model.dim))
        offsets[present] = np.concatenate(lists)
        distances = np.where(present, np.linalg.norm(offsets, axis=2), span)
        return cls(model, span, offsets[:, :-1], distances)

    @property
    def counts(self) -> Array:
        return np.asarray((self.distances < self.span).sum(axis=1))

    def intensities(self, table: FeatureTable) -> Matrix:
        return intensities(self.model, table, self.offsets, self.counts)

    def within(self, radius: float) -> "Pilot":
        """The same places, with no neighbours beyond `radius`."""
        most = int((self.distances < radius).sum(axis=1).max())
        distances = np.minimum(self.distances[:, : most + 1], radius)
        return Pilot(self.model, radius, self.offsets[:, :most], distances)

    def few(self) -> "Pilot":
        return Pilot(self.model, self.span, self.offsets[:_FEW], self.distances[:_FEW])

    @property
    def _safety(self) -> float:
        """The factor on the largest error seen. It is higher where fewer places were probed."""
        return float(_SAFETY * (_PROBES[1] / len(self.offsets)) ** 0.25)

    def with_points_ahead(self, palm: Points) -> "Pilot":
        """A copy with the two closest Palm points just ahead of the front, the worst place."""
        if not len(palm):
            return self
        gaps = np.linalg.norm(palm - palm[:, None], axis=2) + np.eye(len(palm))
        closest = np.unravel_index(gaps.argmin(), gaps.shape)
        # Points over a local unit apart hardly magnify each other's errors, so one will do.
        pair = palm[list(closest[: 2 if gaps.min() < 1 else 1])]
        shifts = np.random.default_rng(0).uniform(-1, 1, (len(self.offsets), 1, palm.shape[1]))
        shifts[..., -1] = -abs(shifts[..., -1])
        ahead = (pair - pair[pair[:, -1].argmax()] + shifts) * min(1, self.span / 3)
        distances = np.pad(self.distances, ((0, 0), (len(pair), 0)))
        return Pilot(self.model, self.span, np.hstack([ahead, self.offsets]), distances)

    def omission_error(self, exact: Matrix, radius: float) -> float:
        """The mean error from leaving out all points beyond `radius`, given the `intensities`.

        The pilot shows the effect of those within its span. Those beyond are taken to add as much.
        """
        with_near = exact[np.arange(len(exact)), (self.distances < radius).sum(axis=1)]
        seen = float((with_near - exact[:, -1]).mean())
        # A sparse pilot may have no point out there, and then single points are what counts.
        return max(2 * seen, unscreened(self.model, radius))

    def extrapolation(self, exact: Matrix) -> float:
        """The `omission_error` at the span, over that at the largest radius that can be judged.

        It falls as it did just before that radius, but no faster than the effect of single points.
        """
        far = self.span / WIDER
        inner, outer = (self.omission_error(exact, r) + 1e-300 for r in (far / WIDER, far))
        alone = unscreened(self.model, self.span) / (unscreened(self.model, far) + 1e-300)
        return min(max(outer / inner, alone), 1.0)

    def enough_radius(self, exact: Matrix, allowed: float) -> tuple[float, float]:
        """The least radius whose error is allowed, or else the largest that can be judged."""
        for radius in np.linspace(0.5, 1, 21) * self.span / WIDER:
            if (error := self.omission_error(exact, radius)) <= allowed:
                break
        return float(radius), error

    def reach(self, exact: Matrix, margin: float) -> float:
        """The radius beyond which points lower the intensity by no more than `margin`."""
        bins = np.count_nonzero(self._screening_margins(exact) > margin)
        return max(self.span * int(bins) / _BINS, 2.0)

    def stage(self, table: FeatureTable, exact: Matrix, exact_error: float) -> Stage:
        """The stage with this table, from intensities that are `exact` up to `exact_error`."""
        near = self.within(table.span)
        values, rows = near.intensities(table), np.arange(len(exact))
        too_low = (exact[:, -1:] - values).max()
        at_full_count = abs(values[:, -1] - exact[rows, near.counts]).max()
        table_margin = self._safety * float(max(too_low, at_full_count / 2) + exact_error)
        margins = self._margins(near.distances, values - exact[:, -1:])
        margins = np.maximum(margins, self._screening_margins(exact))
        return Stage(table, table.span, table_margin, margins, self.span / _BINS)

    def _screening_margins(self, exact: Matrix) -> Array:
        """For each bin of distances, the most that the points beyond may lower the intensity."""
        # This serves where the pilot has no such point.
        alone = correlation_bound(self.model, np.linspace(0, self.span, _BINS + 1)) ** 2
        seen = self._margins(self.distances, exact - exact[:, -1:])
        return np.asarray(np.maximum(self._safety * alone, seen))

    def _margins(self, omitted: Matrix, errors: Matrix) -> Array:
        """For each bin of distances, a bound on the error if no nearer neighbour is left out.

        `omitted` holds, for each of the `errors`, the distance of the nearest one left out.
        """
        largest = np.zeros(_BINS + 1)
        np.maximum.at(largest, (omitted / self.span * _BINS).astype(int), errors)
        return np.asarray(self._safety * np.maximum.accumulate(largest[::-1])[::-1])
