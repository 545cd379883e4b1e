"""The resolution and the reach of a kernel on a window."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.formulas import declares, evaluate, hermitian_form, resolution_at
from dppcore.toolkit import Array, Points, cached_per_call, chunks

_FIRST_PROBES = 24  # for the symmetry and the resolution
_LEAST_PROBES, _MOST_PROBES = 1000, 200_000  # for the reach; between these, one for each point
_MOST_PAIRS = 100_000_000  # of those probes; above 14,000 of them, only some are paired with all
_FEW_ROWS = 200  # probes that are paired with all, which meet every offset if K is stationary
_BINS_PER_DOUBLING, _BINS = 4, 160  # of the distance, in resolutions


@dataclass(frozen=True, eq=False)
class Problem:
    """A Hermitian kernel on a bounded window.

    Attributes:
        kernel: The kernel, in a gauge in which it is Hermitian.
        window: The window, with its layers if it has any.
        resolution: For each axis of one layer, a typical distance at which K has begun to fall.
        count: Roughly, the mean number of points.
        is_stationary: Whether the kernel declares that its law does not change under shifts.
    """

    kernel: dpp.Kernel
    window: dpp.Window
    resolution: Array
    count: float
    is_stationary: bool

    @property
    def region(self) -> dpp.Window:
        """The window of one layer."""
        return one_layer(self.window)

    def places(self, points: Points) -> Points:
        """The points without their layers."""
        return points[:, : len(self.resolution)]


def one_layer(window: dpp.Window) -> dpp.Window:
    """The window of each layer, or the window itself if it has none."""
    return window.window if isinstance(window, dpp.Layers) else window


@cached_per_call
def problem_of(kernel: dpp.Kernel, window: dpp.Window) -> Problem:
    """The kernel on this window, or a `NotApplicableError` if it cannot be cut into cells."""
    region = one_layer(window)
    if region.flat_region is None or region.dim > 3 or not 0 < region.volume < math.inf:
        raise dpp.NotApplicableError("it needs a bounded window in flat space of 1 to 3 dimensions")
    probes = window.uniform(_FIRST_PROBES, rng=0)
    hermitian = hermitian_form(kernel, probes)
    longest = 8 * math.dist(*region.coordinate_bounds)
    is_stationary = declares(kernel, "is_stationary")
    found = [resolution_at(kernel, x, longest) for x in probes[: 1 if is_stationary else 5, None]]
    resolution = np.median(found, axis=0)[: region.dim]
    return Problem(hermitian, window, resolution, kernel.expected_count(window), is_stationary)


def reach(
    problem: Problem, allowed: float, roughly: bool = False, points: Points | None = None
) -> float:
    """The distance, in resolutions, beyond which the pairs add at most `allowed` to tr K² / 2.

    That is the leading term of what is lost if distant places are taken to be independent. It is
    a Monte Carlo sum over all pairs of some probe points, so a coupling between two distant places
    shows unless it is much narrower than the spacing of the pattern's points. Any `points` of a
    pattern join the probes, since a narrow coupling matters most where it meets one of them.
    """
    count = int(np.clip(problem.count, _LEAST_PROBES, _MOST_PROBES))
    probes = problem.window.uniform(count, rng=0)
    has_no_echo = problem.is_stationary and declares(problem.kernel, "is_isotropic")
    if points is None or has_no_echo:
        roughly = roughly or problem.is_stationary
    else:
        probes, count = np.concatenate([points, probes]), count + len(points)
    places = problem.places(probes) / problem.resolution
    rows = _FEW_ROWS if roughly else min(count, 2 * _MOST_PAIRS // count)
    sums, pairs = np.zeros(_BINS), 0
    for part in chunks(rows, count, 1 << 16):
        others = slice(part.stop, None)
        squares = abs(evaluate(problem.kernel, probes[part], probes[others])) ** 2
        # The others add up to less than a hundredth of what is allowed.
        i, j = np.nonzero(squares > 0.01 * allowed / problem.window.volume**2)
        distances = np.linalg.norm(places[part][i] - places[others][j], axis=1)
        bins = _BINS_PER_DOUBLING * np.log2(distances.clip(1))
        sums += np.bincount(bins.astype(int).clip(0, _BINS - 1), squares[i, j], _BINS)
        pairs += squares.size
    beyond = sums[::-1].cumsum() * problem.window.volume**2 / (2 * pairs)
    return float(2 ** (np.count_nonzero(beyond > allowed) / _BINS_PER_DOUBLING))
