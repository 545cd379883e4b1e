"""One pattern or several, each in its window, as the data of a fit or a test."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.special import chdtrc

from dppcore.core.many import iter_samples
from dppcore.core.process import PointProcess
from dppcore.core.sampler import Sampler
from dppcore.errors import InputError
from dppcore.stats.edges import edge_correction
from dppcore.stats.patterns import Flat, Patterns, grid_in, observed, one_pattern, quarter_side
from dppcore.stats.second_order import BANDWIDTH, Corrected, Intensity, Pairs, weighted_pairs
from dppcore.support.arrays import Array, Points
from dppcore.windows import Window
from dppcore.windows.cells import cells_in
from dppcore.windows.queries import has_many_corners

Windows: TypeAlias = Window | Sequence[Window]
_Rule: TypeAlias = Callable[[Flat, float], tuple[Points, Array]]

LEAST_POINTS = 3  # for a fit: the fewest with more than one distance between them
_COUNTS_P_VALUE = 0.01  # the p-value below which patterns do not share an intensity
_SMOOTHING_SHARE = 0.2  # of a correction's limit: a quarter of the distances that are then left
_NODES = 2e4  # of the quadrature: its error is then far below the count's noise
_MOST_NODES = 10 * _NODES  # beyond those that the window's shape needs, or the rule is thinned


@dataclass(frozen=True, eq=False)
class Dataset:
    """Independent patterns, and the window of each."""

    patterns: Sequence[Points]
    windows: Sequence[Flat]

    @classmethod
    def of(cls, points: Patterns, window: Windows) -> "Dataset":
        """The checked data, from a user's arguments."""
        if not isinstance(window, list | tuple):
            patterns, flat = observed(points, window)  # type: ignore[arg-type]
            return cls(patterns, [flat] * len(patterns))
        if not (isinstance(points, list | tuple | np.ndarray) and len(points) == len(window) > 0):
            raise InputError(
                f"points must be a list with one pattern for each of the {len(window)} windows; "
                "for one pattern in several pieces use as_window(windows)"
            )
        each, windows = zip(*map(one_pattern, points, window), strict=True)
        if len({flat.dim for flat in windows}) > 1:
            raise InputError("window must list windows of one dimension; fit the others apart")
        return cls(each, windows)

    @property
    def dim(self) -> int:
        return self.windows[0].dim

    @property
    def count(self) -> int:
        return sum(map(len, self.patterns))

    @functools.cached_property
    def volume(self) -> float:
        return sum(window.volume for window in self.windows)

    @property
    def spacing(self) -> float:
        """The side of a cube that holds one point on average."""
        return float((self.volume / max(self.count, 1)) ** (1 / self.dim))

    @functools.cached_property
    def longest_distance(self) -> float:
        """A quarter of a typical piece's shortest side, or less if the correction ends there."""
        return self.share_of_limit(quarter_side(self.windows), 1 - _SMOOTHING_SHARE)

    @functools.cached_property
    def bandwidth(self) -> float:
        """The half-width over which the pair correlation is smoothed."""
        return self.share_of_limit(BANDWIDTH * self.spacing, _SMOOTHING_SHARE)

    def share_of_limit(self, distance: float, share: float) -> float:
        """`distance`, or if that is less, this share of the largest that can be corrected."""
        limit = max(edge.limits.max() for edge, _ in self.corrected(distance / share))
        return distance if limit >= distance / share else float(share * limit)

    def corrected(self, reach: float) -> Corrected:
        """Each window's edge correction up to `reach`, with its patterns."""
        return [(edge_correction(window, reach), xs) for window, xs in self.by_window().items()]

    @functools.cached_property
    def counts_differ(self) -> bool:
        """Whether the counts vary more than those of independent points at one intensity."""
        if len(self.patterns) < 2 or not self.count:
            return False
        expected = np.array([window.volume for window in self.windows]) * self.count / self.volume
        chi_square = ((list(map(len, self.patterns)) - expected) ** 2 / expected).sum()
        return bool(chdtrc(len(expected) - 1, chi_square) < _COUNTS_P_VALUE)

    def rescaled_to_one_intensity(self) -> "Dataset":
        """Each pattern dilated to the common intensity, which leaves out the empty ones."""
        parts = [
            (x, w, (len(x) / w.volume) ** (1 / self.dim) * self.spacing) for x, w in self if len(x)
        ]
        windows: list[Any] = [window.affine(factor) for _, window, factor in parts]
        return Dataset([factor * pattern for pattern, _, factor in parts], windows)

    def __iter__(self) -> Iterator[tuple[Points, Flat]]:
        return zip(self.patterns, self.windows, strict=True)

    def by_window(self) -> dict[Flat, list[Points]]:
        """The patterns in each distinct window."""
        groups: dict[Flat, list[Points]] = {}
        for pattern, window in self:
            try:
                groups.setdefault(window, []).append(pattern)
            except TypeError:
                raise InputError(
                    f"window must be hashable; add __hash__ to {type(window).__name__}"
                ) from None
        return groups

    @functools.cached_property
    def quadrature(self) -> tuple[Points, Array]:
        """Nodes and weights for a smooth function."""
        return self._joined(_smooth_rule, _NODES)

    def grid_nodes(self, count: int) -> tuple[Points, Array]:
        """About `count` evenly spread points, and the volume that each stands for."""
        return self._joined(_grid_rule, count)

    def _joined(self, rule: _Rule, count: float) -> tuple[Points, Array]:
        """A rule of about `count` nodes in all, in which a window counts once for each pattern."""
        groups = self.by_window()
        volume, nodes, weights = sum(window.volume for window in groups), [], []
        for window, patterns in groups.items():
            points, shares = rule(window, count * window.volume / volume)
            nodes.append(points)
            weights.append(shares * len(patterns))
        return np.concatenate(nodes), np.concatenate(weights)

    def pairs(self, reach: float, intensity: Intensity = None) -> Pairs:
        """The edge-corrected pairs of all patterns, by default at their common intensity."""
        if intensity is None and self.count > 1:
            intensity = (self.count * (self.count - 1)) ** 0.5 / self.volume
        return weighted_pairs(self.corrected(reach), reach, intensity)

    def simulated(
        self, process: PointProcess, draws: int, workers: int, rng: np.random.Generator
    ) -> Iterator["Dataset"]:
        """Datasets in the same windows, drawn from `process`."""
        groups, streams = self.by_window(), dict[Flat, Iterator[Points]]()
        for window, patterns in groups.items():
            stream = iter_samples(
                Sampler(process, window), draws=draws * len(patterns), workers=workers, rng=rng
            )
            # One pool of workers at a time.
            streams[window] = iter(list(stream)) if len(groups) > 1 else stream
        for _ in range(draws):
            yield Dataset([next(streams[window]) for window in self.windows], self.windows)
        next(itertools.chain(*streams.values()), None)  # lets the workers end


def _smooth_rule(window: Flat, count: float) -> tuple[Points, Array]:
    """A Gauss rule of about `count` nodes, or for an intricate outline, the midpoint rule."""
    if has_many_corners(window.flat_region):
        cells = cells_in(window.flat_region, [], math.ceil(count))
        return cells.nodes, cells.areas
    density = (count / window.volume) ** (1 / window.dim)
    while window.quadrature_size(density) > _MOST_NODES + 2 * window.quadrature_size(0):
        density /= 2
    return window.quadrature(density)


def _grid_rule(window: Flat, count: float) -> tuple[Points, Array]:
    grid = grid_in(window, math.ceil(count))
    return grid, np.full(len(grid), window.volume / len(grid))
