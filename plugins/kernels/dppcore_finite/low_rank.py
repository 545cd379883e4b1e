"""Kernels given by a tall matrix. None of them forms an N x N matrix."""

from __future__ import annotations

import functools
from abc import abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import Annotated, Any

import numpy as np

import dppcore as dpp
from dppcore.spectra import MatrixSpectrum
from dppcore.toolkit import Array, Indices, Matrix, Points, Rates, chunks, linalg, squared_norms
from dppcore_finite.base import FiniteKernel, own_matrix, random_columns
from dppcore_finite.spectra import (
    factor_of,
    factor_spectrum,
    feature_spectrum,
    gram,
    restricted_feature_spectrum,
)

_RATES = Rates(products=3e-11)
_ITEM_BYTES = 40  # of the proposal's tables
_DEPENDENT = 1e-7  # of the largest singular value: about the rounding of single precision


class LowRankKernel(FiniteKernel):
    """K = A A^H, where A comes from the spectrum."""

    @property
    @abstractmethod
    def tall(self) -> Matrix:
        """The matrix that defines the kernel, with a row for each of the N items."""

    @functools.cached_property
    def domain(self) -> dpp.Items:
        return dpp.Items(len(self.tall))

    def _rows(self, items: Indices) -> Matrix:
        """These rows of A."""
        return factor_of(self._spectrum, items)

    def __call__(self, x: Points, y: Points) -> Matrix:
        return np.asarray(self._rows(x) @ self._rows(y).conj().T)

    def diagonal(self, x: Points) -> Array:
        result = np.empty(len(x))
        for rows in chunks(len(x), self.tall.shape[1]):
            result[rows] = squared_norms(self._rows(x[rows]))
        return result

    def expected_count(self, window: dpp.Window) -> float:
        return min(window.volume, self.tall.shape[1])  # an upper bound

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        items, width = self.tall.shape
        seconds = _RATES.seconds(products=items * width * min(items, width))
        return dpp.Cost(seconds, _ITEM_BYTES * items + self.tall.nbytes)

    def part_spectrum(self, window: dpp.Items) -> dpp.Spectrum:
        return factor_spectrum(window, self._rows(window.indices))


@dataclass(frozen=True, eq=False)
class FeatureEnsemble(LowRankKernel):
    r"""The L-ensemble of a matrix B that has a row of features for each item.

    $$P(X = A) = \det L_A / \det(I + L), \quad L = B B^H$$

    So the chance that the sample X is the set A is in proportion to the squared volume that A's
    rows span. With N items and d features, a draw has at most d items, and the set-up takes time
    N d². L itself is never formed. Its name for `make_kernel` is "feature-ensemble". See the dual
    representation in Kulesza and Taskar, "Determinantal point processes for machine learning".

    Args:
        features: The (N, d) matrix B, real or complex. A longer row makes its item more likely.

    Examples:
        >>> kernel = FeatureEnsemble([[1, 0], [1, 0], [0, 1]])  # the first two never come together
        >>> inclusion_probabilities(kernel, size=2).round(6).tolist()
        [0.5, 0.5, 1.0]
    """

    features: Annotated[Matrix, dpp.Parameter("The matrix B, one row for each item.")]

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", own_matrix("features", self.features, square=False))

    @property
    def tall(self) -> Matrix:
        return self.features

    def whole_spectrum(self) -> dpp.Spectrum:
        return feature_spectrum(self.domain, self.features)

    def part_spectrum(self, window: dpp.Items) -> dpp.Spectrum:
        return restricted_feature_spectrum(window, self.features)

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        return random_columns(st, "features", np.asarray)


@dataclass(frozen=True, eq=False)
class Projection(LowRankKernel):
    """The projection onto the span of a matrix's columns; it draws one item for each column.

    $$K = V (V^H V)^{-1} V^H$$

    The chance of a draw is in proportion to the squared absolute determinant of its rows of V. K
    itself is never formed. Its name for `make_kernel` is "projection". See Lyons, "Determinantal
    probability measures".

    Args:
        basis: The (N, r) matrix V, real or complex, with a row for each item. Its columns must be
            independent. If they are not orthonormal, the attribute `basis` holds ones that are.

    Raises:
        KernelError: If the columns are not independent.

    Examples:
        >>> lines = Projection([[1, -1], [1, 0], [1, 1]])
        >>> len(dpp.sample(lines, rng=0))
        2
        >>> (6 * inclusion_probabilities(lines)).round(6).tolist()  # the leverages of a line fit
        [5.0, 2.0, 5.0]
    """

    basis: Annotated[Matrix, dpp.Parameter("Independent columns, one row for each item.")]

    def __post_init__(self) -> None:
        basis = own_matrix("basis", self.basis, square=False)
        items, rank = basis.shape
        if rank > items:
            raise dpp.KernelError(
                f"basis must have one row for each item and at most as many columns, got shape "
                f"{basis.shape}; transpose it"
            )
        with np.errstate(over="ignore", invalid="ignore"):
            orthonormal = abs(gram(basis) - np.eye(rank)).max(initial=0.0) < 1e-12
        object.__setattr__(self, "basis", basis if orthonormal else _orthonormalised(basis))

    @property
    def tall(self) -> Matrix:
        return self.basis

    def whole_spectrum(self) -> dpp.Spectrum:
        return MatrixSpectrum(self.domain, self.basis, np.ones(self.basis.shape[1]))

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        return random_columns(st, "basis", np.asarray)


def _orthonormalised(basis: Matrix) -> Matrix:
    peaks = abs(basis).max(axis=0)
    vectors = basis / np.where(peaks > 0, peaks, 1)
    _, singular, directions = linalg.svd(vectors)
    rank = int((singular > _DEPENDENT * singular[0]).sum())
    if rank < basis.shape[1]:
        raise dpp.KernelError(
            f"basis must have independent columns, but its {basis.shape[1]} have rank {rank}; "
            "drop the others, or use 'marginal' for a projection matrix"
        )
    # Mixing the columns, and once more to polish, keeps each row's digits however small it is.
    vectors = vectors @ (directions.conj().T / singular)
    vectors = vectors @ linalg.inv(linalg.qr_triangle(vectors))
    vectors.flags.writeable = False
    return np.asarray(vectors)
