"""Kernels given by a full matrix."""

from __future__ import annotations

import copy
import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import Annotated, Any, Self

import numpy as np

import dppcore as dpp
from dppcore.spectra import ListingCost
from dppcore.toolkit import Array, Matrix, Points, Rates, as_array, linalg, require_memory
from dppcore_finite import validity
from dppcore_finite.base import FiniteKernel, block, own_matrix, random_columns
from dppcore_finite.spectra import (
    Root,
    factor_of,
    likelihood_spectrum,
    marginal_spectrum,
    mark_as_rounded,
    restricted_feature_spectrum,
)

_RATES = Rates(products=2e-10)
_COPIES = 5  # of the matrix, during its eigendecomposition
_LARGEST_SOLVED = 1e7  # a bound on L's trace up to which solving with I + L keeps nine digits

_AssumeValid = Annotated[bool, dpp.Parameter("Vouch for a large matrix that is not Hermitian.")]


class DenseKernel(FiniteKernel):
    """A kernel that holds a square matrix, which is checked when it is made."""

    matrix: Matrix
    assume_valid: bool
    _noise_floor = 0.0  # items with a smaller diagonal are judged as if it were this large
    hermitian: bool
    needs_spectrum: bool  # whether K must be rebuilt from eigenpairs, to remove rounding errors

    def __post_init__(self) -> None:
        matrix = own_matrix("matrix", self.matrix, square=True)
        symmetric = validity.symmetrised(matrix, self._noise_floor)
        object.__setattr__(self, "matrix", matrix if symmetric is None else symmetric)
        object.__setattr__(self, "hermitian", symmetric is not None)
        if symmetric is None:
            validity.require_valid_pencil(*self.pencil(), self.assume_valid)
        object.__setattr__(self, "needs_spectrum", self.hermitian and self._check_hermitian())

    @abstractmethod
    def _check_hermitian(self) -> bool:
        """Refuse a Hermitian matrix that defines no process, and return `needs_spectrum`."""

    @abstractmethod
    def pencil(self) -> tuple[Array, Array]:
        """Two commuting (N, N) matrices A and B with K = A (A + B)^-1."""

    @property
    @abstractmethod
    def marginals(self) -> Matrix:
        """The marginal kernel K, of shape (N, N)."""

    @functools.cached_property
    def domain(self) -> dpp.Items:
        return dpp.Items(len(self.matrix))

    def __call__(self, x: Points, y: Points) -> Matrix:
        return block(self.marginals, x, y)

    def diagonal(self, x: Points) -> Array:
        return np.asarray(self.marginals.diagonal().real[np.ravel(x)])

    def _rebuilt(self) -> Matrix:
        """K from the spectrum, without the eigenvalues that are rounding errors."""
        factor = factor_of(self._spectrum, np.arange(len(self.matrix)))
        factor[self.matrix.diagonal() == 0] = 0
        return np.asarray(factor @ factor.conj().T)

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        if not self.hermitian:
            raise dpp.NotApplicableError(
                "the matrix is not Hermitian, so it has no orthonormal modes"
            )
        memory = _COPIES * self.matrix.itemsize * window.volume**2
        return ListingCost(_RATES.seconds(products=window.volume**3), memory, window.volume)

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        memory = self.spectrum_cost(window, tolerance).memory
        require_memory(memory, "the eigendecomposition", "use fewer items, or features")
        return super().spectrum(window, tolerance)


@dataclass(frozen=True, eq=False)
class Marginal(DenseKernel):
    r"""A finite process given by its marginal kernel K.

    $$P(A \subseteq X) = \det K_A$$

    Here X is the sample, and the determinant is that of the rows and columns in A. So the diagonal
    holds each item's chance of being drawn. Its name for `make_kernel` is "marginal". See Kulesza
    and Taskar, "Determinantal point processes for machine learning".

    Args:
        matrix: The (N, N) matrix K, real or complex. If it is Hermitian, its eigenvalues must lie
            in [0, 1], to within 1e-5. Any other must give no subset a negative probability.
        assume_valid: Accept a matrix that is not Hermitian and cannot be shown to be valid, which
            happens only beyond 14 items. Each draw then checks the probabilities that it meets.

    Raises:
        KernelError: If the matrix defines no process, or cannot be shown to.

    Examples:
        >>> from dppcore import theory
        >>> kernel = Marginal([[0.5, 0.4], [0.4, 0.5]])
        >>> theory.count_pmf(kernel).round(6).tolist()  # both items: 0.5² - 0.4²
        [0.09, 0.82, 0.09]
    """

    matrix: Annotated[Matrix, dpp.Parameter("The square matrix K, with eigenvalues in [0, 1].")]
    assume_valid: _AssumeValid = False
    _noise_floor = 1e-4

    def _check_hermitian(self) -> bool:
        return validity.require_marginal(self.matrix)

    def pencil(self) -> tuple[Array, Array]:
        return self.matrix, np.eye(len(self.matrix)) - self.matrix

    def expected_count(self, window: dpp.Window) -> float:
        return self._mean_count if window == self.domain else super().expected_count(window)

    @functools.cached_property
    def _mean_count(self) -> float:
        return super().expected_count(self.domain)

    @functools.cached_property
    def marginals(self) -> Matrix:
        return self._rebuilt() if self.needs_spectrum else self.matrix

    def whole_spectrum(self) -> dpp.Spectrum:
        return marginal_spectrum(self.domain, *linalg.eigh(self.matrix))

    def part_spectrum(self, window: dpp.Items) -> dpp.Spectrum:
        return marginal_spectrum(window, *linalg.eigh(self(window.indices, window.indices)))

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        return random_columns(st, "matrix", lambda b: b @ b.conj().T / linalg.svdvals(b)[0] ** 2)


@dataclass(frozen=True, eq=False)
class LEnsemble(DenseKernel):
    r"""A finite process given by a matrix L of similarities.

    $$P(X = A) = \det L_A / \det(I + L)$$

    Here X is the sample, and the first determinant is that of the rows and columns in A. So a large
    diagonal entry makes an item likely, and similar items seldom come together. The marginal kernel
    is K = L (I + L)⁻¹, and a draw of a given size k is a k-DPP. Its name for `make_kernel` is
    "l-ensemble". See Kulesza and Taskar, "Determinantal point processes for machine learning".

    Args:
        matrix: The (N, N) matrix L, real or complex. If it is Hermitian, it must be positive
            semidefinite. Any other must give no subset a negative probability.
        assume_valid: Accept a matrix that is not Hermitian and cannot be shown to be valid, which
            happens only beyond 14 items. Each draw then checks the probabilities that it meets.

    Raises:
        KernelError: If the matrix defines no process, or cannot be shown to.
        ToleranceError: On use without a size, if L is nearly singular and so large that its
            rounding is not small beside 1.

    Examples:
        >>> from dppcore import theory
        >>> kernel = LEnsemble([[2, 1], [1, 2]])
        >>> (8 * theory.count_pmf(kernel)).round(6).tolist()  # det(I + L) is 8
        [1.0, 4.0, 3.0]
    """

    matrix: Annotated[Matrix, dpp.Parameter("The positive semidefinite matrix L.")]
    assume_valid: _AssumeValid = False
    _epsilon = 0.0  # of the format in which the matrix came

    def __post_init__(self) -> None:
        given = self.matrix
        super().__post_init__()
        kind = as_array("matrix", given).dtype
        vars(self)["_epsilon"] = float(np.finfo(kind if kind.kind in "fc" else float).eps)

    @functools.cached_property
    def _has_small_rounding(self) -> bool:
        return not self.hermitian or validity.has_small_rounding(self.matrix, self._epsilon)

    def _require_small_rounding(self) -> None:
        if not self._has_small_rounding:
            raise dpp.ToleranceError(
                "matrix is nearly singular and so large that its rounding is not small beside 1, "
                "which leaves the number of items unknown; for L = B B^H pass B to "
                "'feature-ensemble', or else scale the matrix down, which keeps the law of a draw "
                "with a given size"
            )

    @property
    def up_to_scale(self) -> Self:
        """The kernel for uses in which the scale of L is immaterial, as it is given a size."""
        return self if self._has_small_rounding else self._unchecked

    @functools.cached_property
    def _unchecked(self) -> Self:
        unchecked = copy.copy(self)
        vars(unchecked)["_has_small_rounding"] = True
        return unchecked

    def _check_hermitian(self) -> bool:
        validity.require_semidefinite(self.matrix)
        # Solving with I + L loses as many digits as L has before the point.
        return bool(self.matrix.diagonal().real.max() > _LARGEST_SOLVED / len(self.matrix)) or (
            not validity.is_positive(self.matrix, 1e-9)
        )

    def pencil(self) -> tuple[Array, Array]:
        return self.matrix, np.eye(len(self.matrix))

    @functools.cached_property
    def marginals(self) -> Matrix:
        self._require_small_rounding()
        if not self.needs_spectrum:
            return linalg.solve(self.matrix + np.eye(len(self.matrix)), self.matrix)
        return self._rebuilt()

    @functools.cached_property
    def entry_error(self) -> float:
        if self.needs_spectrum:
            return 0.0
        # The condition number of I + L, whose inverse is I - K.
        inverse = np.eye(len(self.matrix)) - self.marginals
        sizes = (abs(matrix).sum(axis=1).max() for matrix in (self.matrix, inverse))
        condition = float(math.prod(sizes))
        return 1e-16 * condition if condition > 10 else 0.0

    def features(self) -> Matrix:
        """For a Hermitian L, a matrix B of shape (N, rank) with L = B B^H."""
        return self._root.features.copy()

    @functools.cached_property
    def _root(self) -> Root:
        self._require_small_rounding()
        return Root.of(self.matrix)

    def expected_count(self, window: dpp.Window) -> float:
        return min(window.volume, self._count_bound)

    @functools.cached_property
    def _count_bound(self) -> float:
        diagonal = self.matrix.diagonal().real
        return float((diagonal / (1 + diagonal)).sum())

    def whole_spectrum(self) -> dpp.Spectrum:
        self._require_small_rounding()
        return likelihood_spectrum(self.domain, self.matrix, lambda: self._root)

    def part_spectrum(self, window: dpp.Items) -> dpp.Spectrum:
        spectrum = restricted_feature_spectrum(window, self._root.features)
        return mark_as_rounded(spectrum, self._root.rank_is_uncertain)

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        return random_columns(st, "matrix", lambda b: b @ b.conj().T)


def stems_from_a_matrix(kernel: object) -> bool:
    """Whether it transforms a matrix that was checked or assumed valid, and so is valid too."""
    source = getattr(kernel, "parent", None) or getattr(kernel, "inner", None)
    return isinstance(kernel, DenseKernel) or (source is not None and stems_from_a_matrix(source))
