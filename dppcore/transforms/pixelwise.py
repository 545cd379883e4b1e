"""The mean count and the spectrum of a kernel that is thinned by rasters, by sums over pixels.

Such a kernel is sqrt(p(x)) K(x, y) sqrt(p(y)), where K is smooth and p jumps along known lines.
A grid or a random probe can miss a pixel, so every rule here is cut along those lines.
`derived.pixelwise` finds K, p and the lines, and each result is refined until two rules agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import Kernel, checked_spectrum
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError, ToleranceError
from dppcore.formulas.spectrum.numerical import EmptySpectrum
from dppcore.formulas.spectrum.weighted import WeightedSpectrum, gram_matrix, lobatto_lines
from dppcore.formulas.trace import trace
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points
from dppcore.support.cost import Cost
from dppcore.support.work import spend
from dppcore.windows import Box, Region, Window
from dppcore.windows.cells import CellRule, Lines, cell_rule

_LEAST_CELLS = 32  # along each axis, however large the pixels are
_LEVELS, _GROWTH = 8, 1.3  # each level has one more node in a cell, and so many times the cells
_CELLS_PER_MODE = 1.5  # along an axis, at first: a product of two modes has twice their degree
_NODE_SECONDS = 2e-7
_FEW_POINTS = 100  # of the smooth kernel; with no more, an estimate need not read the pixels
_ROUNDING = 1e-13  # relative, of a sum over the nodes
_OUTLINE_ERROR = 1e-9  # relative; a curved window is integrated over as a fine polygon
_SAMPLE_INSTEAD = "sample it with no size or one near the mean, and estimate from the draws"


@dataclass(frozen=True, eq=False)
class Pixelwise:
    """A kernel, split into a smooth one and the chances that rasters give.

    Attributes:
        smooth: The kernel without the thinnings that read a raster.
        factors: The retention functions of those thinnings, whose product is p.
        grids: For each raster, the x and the y at which p may jump. `None` if a transformation has
            moved the pixels to places that are not known.
    """

    smooth: Kernel
    factors: Sequence[Callable[[Points], Array]]
    grids: Sequence[Lines] | None

    def chances(self, points: Points) -> Array:
        """p at each of the (n, d) points."""
        return np.asarray(math.prod(factor(points) for factor in self.factors))

    def mean(self, window: Window, tolerance: float) -> float:
        """The mean count, within a relative `tolerance`."""
        region, before, error = self._region(window), math.inf, math.inf
        # Two rules may both miss a narrow feature of the smooth kernel, which this would show.
        unthinned = trace(self.smooth, window, max(tolerance / 4, _ROUNDING))
        for _, rule, chances in self._rules(region, Box(*region.bounds)):
            masses = rule.weights * rule.values_of(self._intensity)
            mean = float((masses * chances).sum())
            error = max(
                _relative_error(mean, before), _relative_error(float(masses.sum()), unthinned)
            )
            if error <= tolerance:
                return max(mean, 0.0)
            before = mean
        raise _not_converged("the mean count", error / tolerance)

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        """The cost of the smooth kernel's spectrum, with as much time again for weighting it."""
        if self.grids is not None and (region := window.flat_region) is not None:
            is_large = self.smooth.expected_count(window) > _FEW_POINTS
            if (box := self._support(region) if is_large else Box(*region.bounds)) is None:
                return Cost(0.0)
            window = box if self.smooth.domain.encloses(box) else window
        cost = self.smooth.spectrum_cost(window, tolerance)
        return Cost(2 * cost.seconds, cost.memory)

    def spectrum(self, window: Window, tolerance: float) -> Spectrum:
        """Combine the smooth kernel's modes, on a box around the pixels that are not 0."""
        region = self._region(window)
        if (box := self._support(region)) is None:
            return EmptySpectrum(window, "the retention is 0 all over the window, so use another")
        if not self.smooth.domain.encloses(box):
            raise self._beyond_domain()
        base = checked_spectrum(self.smooth, box, tolerance / 10)
        aspects = np.divide(box.sides, box.sides[::-1])
        first = _CELLS_PER_MODE * np.sqrt(len(base.eigenvalues) * aspects)
        before, error = None, math.inf
        for orders, rule, chances in self._rules(region, box, 8 + np.minimum(first, first.prod())):
            gram, lost = gram_matrix(base, self.smooth.diagonal, rule, chances, orders)
            mass, eigenvalues = float(gram.trace().real), linalg.eigvalsh(gram)
            if before is not None:
                error = float(abs(eigenvalues - before).sum())
                if error <= max(tolerance * min(mass, 1.0) / 2, _ROUNDING * mass):
                    break
            before = eigenvalues
        else:
            raise _not_converged("the spectrum", error / tolerance / min(mass, 1.0))
        # The trace must be the mean count, which is found without the modes.
        accuracy = max(tolerance, _OUTLINE_ERROR)
        if (gap := _relative_error(mass + lost, self.mean(window, accuracy))) > 3 * accuracy:
            raise _not_converged("the spectrum", gap / accuracy)
        return WeightedSpectrum(
            window, base, self.chances, rule, chances, orders, gram, lost, error, tolerance
        )

    def _rules(
        self, region: Region, box: Box, first: Array | int = _LEAST_CELLS
    ) -> Iterator[tuple[Array, CellRule, Array]]:
        """Yield ever finer (Gauss orders for the box, rule cut along the pixels, p at nodes)."""
        for level in range(_LEVELS):
            orders = np.ceil(np.full(2, first) * _GROWTH**level).astype(int)
            lines = lobatto_lines(box, 2 * orders)
            rule = cell_rule(region, [*(self.grids or ()), lines], level + 1)
            spend(_NODE_SECONDS * rule.weights.size)
            try:
                chances = rule.values_of(self.chances)
            except InputError as error:  # the cells along the boundary reach beyond the window
                raise ToleranceError(
                    f"the retention fails in a pixel that the window meets ({error}); "
                    "use a Box, or thin once by a Raster, and again by any smooth function"
                ) from None
            yield orders, rule, chances

    def _support(self, region: Region) -> Box | None:
        """The least box around the cells that keep any points."""
        _, rule, chances = next(self._rules(region, Box(*region.bounds)))
        if not chances.any():
            return None
        used = (np.flatnonzero(chances.any(axis=axis)) for axis in (1, 0))
        ends = [line[[i[0], i[-1] + 1]] for line, i in zip(rule.lines, used, strict=True)]
        return Box(*np.transpose(ends))

    def _region(self, window: Window) -> Region:
        """The window as a region, if the pixels' lines are known in it."""
        if self.grids is None or (region := window.flat_region) is None:
            raise ToleranceError(
                "the kernel is thinned by a raster whose pixels have been moved, by a pushforward "
                "or within the retention, so they cannot be summed over; thin last, by a Raster "
                f"in the window's own coordinates, or {_SAMPLE_INSTEAD}"
            )
        return region

    def _intensity(self, points: Points) -> Array:
        if not self.smooth.domain.contains(points).all():
            raise self._beyond_domain()
        return self.smooth.diagonal(points)

    def _beyond_domain(self) -> ToleranceError:
        return ToleranceError(
            "sums over a raster's pixels need a box around the window within the kernel's domain "
            f"{self.smooth.domain}; use a smaller window, or {_SAMPLE_INSTEAD}"
        )


def _relative_error(value: float, other: float) -> float:
    return abs(value - other) / max(abs(value), 1e-300)


def _not_converged(what: str, excess: float) -> ToleranceError:
    problem = f"{what} does not converge, as the kernel or the retention is rough within a pixel"
    return ToleranceError(f"{problem}; use a smaller window, or {_SAMPLE_INSTEAD}", excess=excess)
