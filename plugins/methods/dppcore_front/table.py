"""H - K behind the front, as a sum of products of features.

With the eigenpairs (μ, ψ) of K on a `slab`, H - K = Σ (Kψ)(x) conj((Kψ)(y)) / (1 - μ).
However coarse the table, H stays positive definite in this form, and so more neighbours can only
lower the intensity.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from dppcore.formulas import StationaryModel
from dppcore.toolkit import Array, Indices, Matrix, Points, linalg, phasors
from dppcore_front.screening import correlation_bound
from dppcore_front.slab import Slab
from dppcore_front.transforms import bandwidth_for

_DEEP_WEIGHT = 1e-2  # of an error at a deep neighbour, beside the same at the front
_FEATURE_SHARE = 1e-4  # of the error, over all frequencies; smaller features are dropped at once


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """Feature j is a polynomial in the depth times the wave of frequency `owners[j]`.

    Attributes:
        span: The distance from the front's point up to which the table holds.
        frequencies: The (m, dim - 1) frequencies along the front, multiples of 1 / `period`.
        owners: The frequency of each feature.
        behind: The features' Chebyshev coefficients on the depths [0, span], a column each.
        ahead: The same on [-span, 0], for Palm points.
        is_real: Whether each frequency also stands for its opposite.
    """

    span: float
    period: float
    frequencies: Array
    owners: Indices
    behind: Matrix
    ahead: Matrix | None
    is_real: bool

    def __call__(self, offsets: Points) -> Matrix:
        """Rows f such that (H - K)(x, y) / intensity = f(x) f(y)^H."""
        values = self.at(offsets[:, -1])
        if offsets.shape[1] > 1:
            values *= phasors(offsets[:, :-1] @ self.frequencies.T).take(self.owners, axis=1)
        return values.view(float) if self.is_real else values

    def at(self, depths: Array) -> Matrix:
        """The features at these depths, without their waves."""
        values = _series(2 * np.maximum(depths / self.span, 0) - 1, self.behind)
        if self.ahead is not None and (early := depths < 0).any():
            values[early] = _series(2 * depths[early] / self.span + 1, self.ahead)
        return values


def build_table(
    model: StationaryModel, span: float, error: float, *, ahead: bool = False
) -> FeatureTable:
    """The table with about this error, relative to the intensity; for Palm points, `ahead` too."""
    error /= 2  # one half for the high frequencies, and one for the features that are left out
    slab = Slab(model, span, bandwidth_for(model, error))
    nodes = chebyshev.chebpts1(math.ceil(slab.degree * (span / slab.depth) ** 0.5) + 2)
    depths = span * (nodes + 1) / 2
    depths = np.append(depths, depths - span) if ahead else depths
    threshold = _FEATURE_SHARE * error / len(slab.frequencies)
    features, sizes = _features(model, slab, depths, threshold)
    owners = np.repeat(np.arange(len(sizes)), list(map(len, sizes)))
    order = np.argsort(all_sizes := np.concatenate(sizes))
    kept = np.sort(order[np.cumsum(all_sizes[order]) > error])
    used, owners = np.unique(owners[kept], return_inverse=True)
    to_series = linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    halves = np.split(np.hstack(features)[:, kept], 2 if ahead else 1)
    behind, *others = (np.ascontiguousarray(to_series @ x, dtype=complex) for x in halves)
    frequencies, before = slab.frequencies[used], others[0] if ahead else None
    return FeatureTable(span, slab.period, frequencies, owners, behind, before, model.is_real)


def _features(
    model: StationaryModel, slab: Slab, depths: Array, floor: float
) -> tuple[list[Matrix], list[Array]]:
    """For each frequency, its features at these depths and how much each can matter."""
    importance = np.maximum(correlation_bound(model, abs(depths)), _DEEP_WEIGHT)[:, None] ** 0.5
    features, sizes = [], []
    eigenpairs = list(slab.eigenpairs())
    for (eigenvalues, modes), image, weight in zip(
        eigenpairs, slab.applied(depths), slab.weights, strict=True
    ):
        values = image @ (modes * np.sqrt(weight / (1 - eigenvalues) / model.density))
        # Rotating the features among themselves changes nothing, and lets most of them go.
        left, singular, right = linalg.svd(values * importance)
        size = (abs(left).max(axis=0) * singular) ** 2
        features.append(values @ right[size > floor].conj().T)
        sizes.append(size[size > floor])
    return features, sizes


def _series(x: Array, coefficients: Matrix) -> Matrix:
    """The Chebyshev series at x, one for each column of the complex coefficients."""
    polynomials = np.polynomial.chebyshev.chebvander(x, len(coefficients) - 1)
    return np.asarray((polynomials @ coefficients.view(float)).view(complex))
