"""A stationary kernel at all offsets: how far it reaches, and whether it has distant peaks.

For the structure factor, such peaks are sought out to about 10,000 spacings on a line, 2,000
resolutions in the plane, and 150 in space.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dppcore.formulas.stationarity.pairs import COARSE_STEP
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.support.progress import report_progress

_FINEST_STEP, _CHEAP_VALUES = 0.5, 2e4  # in resolutions, for as long as it takes this few values
_FIRST_BAND, _GROWTH = 4.0, 1.25  # bands of lengths are wide enough to hold a few oscillations


@dataclass(frozen=True, eq=False)
class Decay:
    """The largest modulus of the correlation in each band of lengths.

    Attributes:
        edges: The edges of the bands, in local units.
        peaks: The largest modulus in each.
        unit: The longest true length of a local unit.
        limit: The true distance at which the budget ended the scan, or infinity if it did not.
    """

    edges: Array
    peaks: Array
    unit: float
    limit: float

    @classmethod
    def scan(
        cls,
        modulus: Callable[[Points], Array],
        span: Array,
        resolution: Array,
        frame: Matrix,
        budget: float,
    ) -> "Decay":
        """Read `modulus` at the offsets up to `span` along each axis, or the nearest `budget`."""
        to_local, affordable = linalg.inv(frame).T, affordable_span(span, resolution, budget)
        count = _band(np.abs(to_local).T @ (affordable + resolution * COARSE_STEP))[0] + 1
        peaks = np.zeros(count)
        for offsets in offset_grid(affordable, resolution):
            with np.errstate(all="ignore"):
                np.fmax.at(peaks, _band(offsets @ to_local), modulus(offsets))
        edges = _FIRST_BAND * (_GROWTH ** np.arange(count + 1) - 1) / (_GROWTH - 1)
        limit = float(affordable[affordable < span].min(initial=math.inf))
        return cls(edges, peaks, float(linalg.svdvals(frame)[0]), limit)

    def last_above(self, level: float) -> tuple[float, float]:
        """The edges of the last band in which the modulus exceeds `level`, in local units."""
        last = np.flatnonzero(self.peaks > level).max(initial=0)
        return float(self.edges[last]), float(self.edges[last + 1])

    def reach(self, level: float) -> float:
        """A true distance beyond which the modulus stays below `level`, between the nodes too."""
        return (self.last_above(level / 10)[1] + COARSE_STEP) * self.unit

    def last_peak(self, level: float, rise: float) -> float:
        """The true distance of the last band above `level` and `rise` times a nearer one, or 0."""
        lowest = np.minimum.accumulate(self.peaks)
        rises = np.flatnonzero(self.peaks > np.maximum(level, rise * lowest))
        return float(self.edges[rises[-1] + 1]) * self.unit if len(rises) else 0.0


def affordable_span(span: Array, resolution: Array, budget: float) -> Array:
    """`span`, with its long axes shortened until its grid has at most about `budget` offsets."""
    nodes = np.maximum(span / (COARSE_STEP * resolution), 1)
    most = 2 * budget / 2.0 ** len(span)
    for kept, shortest in enumerate(np.sort(nodes)):
        even = most ** (1 / (len(span) - kept))
        if shortest > even:
            return np.where(nodes > even, even * COARSE_STEP * resolution, span)
        most /= shortest
    return span


def offset_grid(span: Array, resolution: Array) -> Iterator[Points]:
    """Yield in chunks a grid on [-span, span], without the half whose first offset is negative."""
    coarse = 2.0 ** (len(span) - 1) * np.prod(span / (COARSE_STEP * resolution) + 1)
    # The step is `COARSE_STEP` resolutions, or less while the grid stays small.
    ratio = np.clip((coarse / _CHEAP_VALUES) ** (1 / len(span)), _FINEST_STEP / COARSE_STEP, 1)
    steps = np.ceil(span / (ratio * COARSE_STEP * resolution)).astype(int)
    first = np.append(0, -steps[1:])
    shape = tuple(steps - first + 1)
    for part in chunks(total := math.prod(shape), 1, 1 << 14):
        indices = np.column_stack(np.unravel_index(np.arange(part.start, part.stop), shape))
        yield (indices + first) * (span / steps)
        report_progress(part.stop / total)


def _band(local: Array) -> Array:
    """The index of the band that holds each local offset."""
    lengths = np.sqrt(np.einsum("ij,ij->i", *[np.atleast_2d(local)] * 2))
    return np.asarray(np.log1p(lengths * (_GROWTH - 1) / _FIRST_BAND) / math.log(_GROWTH), int)
