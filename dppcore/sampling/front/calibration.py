"""Measuring how many neighbours and how fine a table the tolerance asks for.

A small pilot pattern is drawn roughly. At random places in it the intensity is found with the
finest table and with more neighbours than will be used, and cheaper ways are compared with that.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.probing.stationary import Stationary
from dppcore.sampling.front.neighbors import intensities
from dppcore.sampling.front.sweep import Judge, Stage
from dppcore.sampling.front.table import Table, build_table
from dppcore.sampling.front.transforms import Bandwidths, require_valid_density, too_rough
from dppcore.support.arrays import Array, Matrix, Points

_PROBES, _PROBED_NEIGHBORS = (100, 600), 20_000  # steadier margins against a longer set-up
_FEW = 64  # of the probes serve to compare two tables, whose difference is steady
_PILOT_POINTS = 300  # among which the probes lie
_WIDER = 1.3  # than the radius in use; beyond it, the rest is taken to be as much again
_SAFETY = 8.0  # times the largest error seen; tests/benchmarks/front.py measures what that leaves
_BINS = 64  # of distances, for the margins: tighter ones against fewer samples in each
_MAX_NEIGHBORS = 500  # the last stage costs their cube
_FINER, _REFINEMENTS = 5.0, 6  # each table than the one before, and how many are tried
_SCREENING_SHARE = 0.6  # of the tolerance: fewer neighbours against a finer table
# For each early stage: its table's error, and the share of proposals that it may pass on.
_EARLY = ((5e-4, 3e-2), (1e-5, 1e-3))


def guessed_radius(model: Stationary, tolerance: float) -> float:
    """Where single points stop mattering, plus the length over which crowds screen each other."""
    alone = max(model.unscreened_radius(tolerance / 8), 2.0)
    # Fitted to Gaussian kernels. It only saves `calibrate` a round or two.
    crowd = 2.2 * 2.0 ** (model.dim - 2) * model.typical_eigenvalue**2 * -math.log(tolerance)
    if not neighbor_count(model, alone + crowd) <= _MAX_NEIGHBORS:
        raise _weak_screening(tolerance)
    return 1.05 * (alone + crowd)


def neighbor_count(model: Stationary, radius: float) -> float:
    return float(model.typical_eigenvalue * radius**model.dim / 2)


def calibrate(model: Stationary, tolerance: float, palm: Points) -> tuple[Judge, float]:
    """The stages, and the mean error of the intensity over the kernel's. `palm` are local."""
    tables = Tables(model, ahead=bool(len(palm)))
    radius = guessed_radius(model, tolerance)
    if not model.field:
        require_valid_density(model, tables.bandwidths(1e-5), 2 * _WIDER * radius)
    screening = _measure_screening(tables, radius, tolerance)
    last, table_error = _last_table(tables, screening, palm, tolerance - screening.error)
    stages = _early_stages(tables, screening, last)
    judge = Judge(model, [*stages, Stage(last, None, screening.radius)], _rate(model, last))
    return judge, screening.error + table_error


class Tables:
    def __init__(self, model: Stationary, *, ahead: bool) -> None:
        self.model, self.bandwidths, self._ahead = model, Bandwidths(model), ahead

    def __call__(self, span: float, error: float, *, whole: bool = False) -> Table:
        """If `whole`, it also reaches any Palm points ahead of the front."""
        bandwidth = self.bandwidths(error / 2)
        return build_table(self.model, span, bandwidth, error / 2, ahead=whole and self._ahead)


@dataclass(frozen=True, eq=False)
class _Screening:
    """The pilot, its intensities by `table`, the radius that is enough, and the error left."""

    pilot: "Pilot"
    table: Table
    values: Matrix
    radius: float
    error: float


def _measure_screening(tables: Tables, radius: float, tolerance: float) -> _Screening:
    model, allowed = tables.model, _SCREENING_SHARE * tolerance
    rough = tables(min(radius, guessed_radius(model, 1e-3)), _EARLY[0][0])
    while True:
        pilot = Pilot.drawn(model, rough, _WIDER * radius)
        # What a far point does is a square, so the table's error enters it squared.
        table = tables(pilot.span, 3e-3 * tolerance**0.5)
        values = pilot.intensities(table)
        radius, error = pilot.enough_radius(values, allowed)
        if error <= allowed:
            return _Screening(pilot, table, values, radius, error)
        radius = _next_radius(model, pilot, values, tolerance)


def _last_table(
    tables: Tables, screening: _Screening, palm: Points, allowed: float
) -> tuple[Table, float]:
    """A table that a coarser and smaller one agrees with, and its error.

    That is a quarter of their difference if the error falls as planned, and is taken as a third.
    """
    trial = screening.pilot.within(screening.radius).few().with_points_ahead(palm)
    span, error = screening.radius, 2 * allowed
    before = trial.intensities(tables(span, error, whole=True))[:, -1]
    for _ in range(_REFINEMENTS):
        span, error = 1.1 * span, error / _FINER
        table = tables(span, error, whole=True)
        values = trial.intensities(table)[:, -1]
        if (change := float(abs(values - before).mean()) / 3) <= allowed:
            return table, change
        before = values
    raise too_rough(change / allowed)


def _early_stages(tables: Tables, screening: _Screening, last: Table) -> list[Stage]:
    pilot, stages = screening.pilot, []
    trial = pilot.within(screening.radius).few()
    # The pilot's own table is the yardstick for the margins, so its error is added to them.
    doubt = abs(trial.intensities(last) - trial.intensities(screening.table))[:, -1].max()
    for error, share in _EARLY:
        count, reach = pilot.enough_neighbors(screening.values, share)
        if count < neighbor_count(tables.model, screening.radius) + 8:
            table = tables(min(reach, screening.radius), error)
            stages.append(pilot.measured(Stage(table, count, table.span), screening.values, doubt))
    return stages


def _rate(model: Stationary, table: Table) -> float:
    nobody = np.empty((1, 0, model.dim)), np.zeros(1, dtype=int)
    return float(intensities(model, table, *nobody)[0, 0])


def _next_radius(model: Stationary, pilot: "Pilot", exact: Matrix, tolerance: float) -> float:
    """Extrapolates the fall of the error, so that a hopeless kernel is declined soon."""
    far = pilot.span / _WIDER
    errors = [pilot.omission_error(exact, radius) + 1e-300 for radius in (0.7 * far, far)]
    rate = max(math.log(errors[0] / errors[1]), 1e-3) / (0.3 * far)
    radius = far + max(math.log(4 * errors[1] / tolerance) / rate, 0.1 * far)
    if neighbor_count(model, radius) > _MAX_NEIGHBORS:
        raise _weak_screening(tolerance)
    return radius


def _weak_screening(tolerance: float) -> NotApplicableError:
    return NotApplicableError(
        f"screening is too weak: an error of {tolerance:g} would take over {_MAX_NEIGHBORS} "
        "neighbours for each point"
    )


@dataclass(frozen=True, eq=False)
class Pilot:
    """The neighbours of some places on the front, nearest first and padded.

    `distances` has one more column, and is `span` for the padding.
    """

    model: Stationary
    span: float
    offsets: Array
    distances: Array

    @classmethod
    def drawn(cls, model: Stationary, table: Table, span: float) -> "Pilot":
        rng, dim = np.random.default_rng(0), model.dim
        rate = _rate(model, table)
        judge = Judge(model, [Stage(table, 6 * dim, table.span)], rate)
        half = (_PILOT_POINTS / model.density) ** (1 / dim) / 2
        probes = int(np.clip(_PROBED_NEIGHBORS / (neighbor_count(model, span) + 1), *_PROBES))
        places = rng.uniform(-half, half, (probes, dim))
        extent = half + span + table.span / 2
        count = rng.poisson(rate * model.density * (2 * extent) ** dim)
        proposals = rng.uniform(-extent, extent, (count, dim))
        proposals = proposals[np.argsort(-proposals[:, -1])]
        proposals = proposals[proposals[:, -1] > -half]
        bars = rate * rng.random(len(proposals))
        points = proposals[judge.keep(places[:0], proposals, bars, places[:0])]
        return cls.around(model, points, places, span)

    @classmethod
    def around(cls, model: Stationary, points: Points, places: Points, span: float) -> "Pilot":
        from scipy.spatial import KDTree

        lists = KDTree(points).query_ball_point(places, span)
        behind = [
            x[x[:, -1] >= 0] for x in (points[i] - y for i, y in zip(lists, places, strict=True))
        ]
        offsets = np.zeros((len(places), max(map(len, behind)), model.dim))
        distances = np.full((len(places), offsets.shape[1] + 1), span)
        for row, x in enumerate(behind):
            lengths = np.linalg.norm(x, axis=1)
            offsets[row, : len(x)], distances[row, : len(x)] = (
                x[lengths.argsort()],
                np.sort(lengths),
            )
        return cls(model, span, offsets, distances)

    @property
    def counts(self) -> Array:
        return np.asarray((self.distances < self.span).sum(axis=1))

    def intensities(self, table: Table) -> Matrix:
        return intensities(self.model, table, self.offsets, self.counts)

    def within(self, radius: float, count: int | None = None) -> "Pilot":
        distances = np.minimum(self.distances, radius)
        most = min(int((distances < radius).sum(axis=1).max()), count or self.offsets.shape[1])
        padded = np.column_stack([distances[:, :most], np.full(len(distances), radius)])
        return Pilot(self.model, radius, self.offsets[:, :most], padded)

    def few(self) -> "Pilot":
        return Pilot(self.model, self.span, self.offsets[:_FEW], self.distances[:_FEW])

    @property
    def _safety(self) -> float:
        """The largest of fewer errors says less about the next."""
        return float(_SAFETY * (_PROBES[1] / len(self.offsets)) ** 0.25)

    def with_points_ahead(self, palm: Points) -> "Pilot":
        """With the two closest Palm points put just ahead of the front, where they matter most."""
        from scipy.spatial import KDTree

        if not len(palm):
            return self
        gaps, nearest = KDTree(palm).query(palm, 2)
        pair = palm[nearest[gaps[:, 1].argmin(), : 1 + (gaps[:, 1].min() < 1)]]
        shifts = np.random.default_rng(0).uniform(-1, 1, (len(self.offsets), 1, palm.shape[1]))
        shifts[..., -1] = -abs(shifts[..., -1])
        ahead = (pair - pair[pair[:, -1].argmax()] + shifts) * min(1, self.span / 3)
        distances = np.pad(self.distances, ((0, 0), (len(pair), 0)))
        return Pilot(self.model, self.span, np.hstack([ahead, self.offsets]), distances)

    def omission_error(self, exact: Matrix, radius: float) -> float:
        """The mean error from leaving out all that lies beyond `radius`."""
        given = exact[np.arange(len(exact)), (self.distances < radius).sum(axis=1)]
        # A sparse pilot may have no point out there, and then single points are what counts.
        return 2 * max(float((given - exact[:, -1]).mean()), self.model.unscreened(radius) / 2)

    def enough_radius(self, exact: Matrix, allowed: float) -> tuple[float, float]:
        """The least radius whose error is allowed, or else the largest that can be judged."""
        for radius in np.linspace(0.5, 1, 21) * self.span / _WIDER:
            if (error := self.omission_error(exact, radius)) <= allowed:
                break
        return float(radius), error

    def enough_neighbors(self, exact: Matrix, share: float) -> tuple[int, float]:
        """The fewest neighbours whose mean margin is this share of the rate, and their reach."""
        distances, margins = self._screening_margins(exact)
        means = margins[np.searchsorted(distances, self.distances, "right") - 1].mean(axis=0)
        count = max(int(np.count_nonzero(means > share * exact[0, 0])), 2)
        needless = distances[min(int((margins > share / 10).sum()), _BINS)]
        return count, float(max(needless, 2.0))

    def measured(self, stage: Stage, exact: Matrix, doubt: float) -> Stage:
        """The stage with its margins."""
        near = self.within(stage.radius, stage.count)
        values, rows = near.intensities(stage.table), np.arange(len(exact))
        too_low = (exact[:, -1:] - values).max()
        at_full_count = abs(values[:, -1] - exact[rows, near.counts]).max()
        omitted = np.minimum(self.distances[:, : values.shape[1]], stage.radius)
        distances, margins = self._screening_margins(exact)
        margins = np.maximum(margins, self._margins(omitted, values - exact[:, -1:]))
        return dataclasses.replace(
            stage,
            table_margin=self._safety * float(max(too_low, at_full_count / 2) + doubt),
            distances=tuple(distances),
            screening_margins=tuple(margins),
        )

    def _screening_margins(self, exact: Matrix) -> tuple[Array, Array]:
        """Distances, and the most that the points beyond each may lower the intensity."""
        distances = np.linspace(0, self.span, _BINS + 1)
        alone = self._safety * self.model.bound(distances) ** 2  # where the pilot has no such point
        return distances, np.maximum(alone, self._margins(self.distances, exact - exact[:, -1:]))

    def _margins(self, omitted: Matrix, errors: Matrix) -> Array:
        """For each bin of distances, a bound on the errors from omitting that far or further."""
        largest = np.zeros(_BINS + 1)
        np.maximum.at(largest, (omitted / self.span * _BINS).astype(int), errors)
        return np.asarray(self._safety * np.maximum.accumulate(largest[::-1])[::-1])
