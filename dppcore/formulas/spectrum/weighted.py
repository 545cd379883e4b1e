"""The spectrum of sqrt(p(x)) K(x, y) sqrt(p(y)), for a smooth K and a p that jumps between cells.

With the features f = sqrt(λ) φ of K on a box, its eigenvalues are those of the matrix ∫ p f* f.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import legvander

from dppcore.core.proposal import Proposal
from dppcore.core.spectrum import Spectrum
from dppcore.formulas.quadrature import Rule
from dppcore.formulas.spectrum.factor import SIZE_ADVICE, significant_eigenpairs
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore.support.work import spend
from dppcore.windows import Window
from dppcore.windows.cells import CellRule
from dppcore.windows.patch import product_grid

_Function = Callable[[Points], Array]

_MARGIN = 2.5  # over the largest of 3 by 3 values, which see at least 0.46 of a resolved peak
_PRODUCT_SECONDS = 3e-10


def lobatto_lines(box: Window, counts: Array) -> list[Array]:
    """Lines that cut a box's sides into so many parts, finer towards the ends, where modes peak."""
    return [
        start + (end - start) * np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2
        for start, end, count in zip(*box.coordinate_bounds, counts, strict=True)
    ]


def gram_matrix(
    base: Spectrum, intensity: _Function, rule: CellRule, retentions: Array, orders: Array
) -> tuple[Matrix, float]:
    """∫ p f* f, and ∫ p |intensity - |f|²|. `retentions` is p at the rule's nodes.

    This is product integration: the smooth factor is interpolated from a Gauss grid of these
    orders, so that the features are not evaluated in every pixel.
    """
    axes, bases = [], []
    for start, end, order, fine in zip(
        *base.window.coordinate_bounds, orders, rule.axes, strict=True
    ):
        gauss = Rule.gauss(int(order))
        places = np.clip(2 * (fine - start) / (end - start) - 1, -1, 1)  # beyond the box, p is 0
        axes.append(start + (end - start) * gauss.nodes)
        bases.append(legvander(places, order - 1) @ gauss.to_series)
    nodes = product_grid(axes)
    weights = (bases[0].T @ (rule.weights * retentions) @ bases[1]).ravel()
    count = len(base.eigenvalues)
    spend(_PRODUCT_SECONDS * len(nodes) * count**2)
    gram, lost = np.zeros((count, count)), 0.0
    for rows in chunks(len(nodes), count):
        features = base.modes(nodes[rows], np.arange(count)) * np.sqrt(base.eigenvalues)
        gram = gram + (features.conj().T * weights[rows]) @ features
        lost += float(abs(weights[rows]) @ abs(intensity(nodes[rows]) - squared_norms(features)))
    return gram, lost


class WeightedSpectrum(Spectrum):
    """Modes that are sqrt(p) times combinations of those of `base`, which are smooth."""

    size_advice = SIZE_ADVICE

    def __init__(
        self,
        window: Window,
        base: Spectrum,
        retention: _Function,
        rule: CellRule,
        retentions: Array,
        orders: Array,
        gram: Matrix,
        lost: float,
        error: float,
        tolerance: float,
    ) -> None:
        """Diagonalise `gram`, whose eigenvalues have this `error`. `retention` is p.

        `gram` and `lost` are what `gram_matrix` gives for `base`, `rule`, `retentions`, `orders`.
        """
        eigenvalues, vectors, truncated = significant_eigenpairs(gram, tolerance)
        largest, lost = eigenvalues.max(initial=1e-300), lost + truncated
        super().__init__(
            window,
            eigenvalues,
            dropped_mass=lost,
            kernel_error=max(base.kernel_error, lost / max(float(gram.trace().real), largest)),
            eigenvalue_error=max(error, 1e-15 * largest),
        )
        self.assumptions = base.assumptions
        self._base, self._retention = base, retention
        self._mixing = vectors * np.sqrt(base.eigenvalues[:, None] / eigenvalues)
        self._lines, self._maxima = rule.lines, rule.largest_in_cells(retentions)
        self._block_lines = lobatto_lines(base.window, orders // 2)

    def modes(self, points: Points, indices: Indices) -> Matrix:
        inside = self.window.contains(points) & self._base.window.contains(points)
        if not inside.any() or not len(indices):
            return np.zeros((len(points), len(indices)), self._mixing.dtype)
        smooth = self._smooth_modes(points[inside], indices)
        values = np.zeros((len(points), len(indices)), smooth.dtype)
        values[inside] = np.sqrt(self._retention(points[inside]))[:, None] * smooth
        return values

    def proposal(self, indices: Indices) -> Proposal:
        """An envelope that is p in each cell, times a bound on the smooth part in each block."""
        *_, cumulative, starts, bounds = self._blocks
        heights = bounds[:, indices].sum(axis=1)
        masses = np.cumsum(heights * np.diff(cumulative[starts]))
        return Proposal(float(masses[-1]), functools.partial(self._draw, heights, masses), True)

    def _smooth_modes(self, points: Points, indices: Indices) -> Matrix:
        everything = np.arange(len(self._mixing))
        return np.asarray(self._base.modes(points, everything) @ self._mixing[:, indices])

    @functools.cached_property
    def _blocks(self) -> tuple[Points, Points, Array, Array, Indices, Matrix]:
        """The cells in which p is not 0, sorted into blocks.

        Returns:
            The cells' lower corners, sides and largest p; the running sum of p times their areas;
            each block's first cell; and each block's bound on the smooth part of each mode.
        """
        cells = np.nonzero(self._maxima)
        lower, upper = (
            np.column_stack([x[i + step] for x, i in zip(self._lines, cells, strict=True)])
            for step in (0, 1)
        )
        column, row = map(np.searchsorted, self._block_lines, (lower + upper).T / 2)
        blocks = column * (row.max() + 1) + row
        # Blocks of small mass come first, so that they keep their digits in the running sum.
        masses = self._maxima[cells] * (upper - lower).prod(axis=1)
        order = np.lexsort((blocks, np.bincount(blocks, masses)[blocks]))
        lower, upper = lower[order], upper[order]
        starts = np.flatnonzero(np.diff(blocks[order], prepend=-1))
        low, high = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
        everything = np.arange(len(self.eigenvalues))
        bounds = np.zeros((len(starts), len(everything)))
        for share in product_grid([np.array([0.01, 0.5, 0.99])] * 2):
            values = self._smooth_modes(low + share * (high - low), everything)
            bounds = np.maximum(bounds, _MARGIN * abs(values) ** 2)
        cumulative, starts = np.append(0, masses[order].cumsum()), np.append(starts, len(order))
        return lower, upper - lower, self._maxima[cells][order], cumulative, starts, bounds

    def _draw(
        self, heights: Array, masses: Array, count: int, rng: np.random.Generator
    ) -> tuple[Points, Array]:
        lower, sides, maxima, cumulative, starts, _ = self._blocks
        blocks = np.searchsorted(masses, (1 - rng.random(count)) * masses[-1])
        first, last = starts[blocks], starts[blocks + 1]
        places = rng.uniform(cumulative[first], cumulative[last])
        cells = np.clip(np.searchsorted(cumulative, places) - 1, first, last - 1)
        return lower[cells] + sides[cells] * rng.random((count, 2)), heights[blocks] * maxima[cells]
