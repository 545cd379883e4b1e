"""Kernels that are finite sums over orthonormal functions, and their spectra."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.defaults import SEARCHED_SUPPORT
from dppcore.core.kernel import Kernel
from dppcore.core.spectrum import Spectrum
from dppcore.errors import ToleranceError
from dppcore.finite_rank.functions import VALUES_AT_ONCE, Features
from dppcore.finite_rank.gram import ENTRY_BYTES, PRODUCT_SECONDS, VALUE_SECONDS, Gram
from dppcore.formulas.spectrum.factor import significant_eigenpairs
from dppcore.formulas.spectrum.proposals import EnvelopeProposals
from dppcore.spectra import ListingCost
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore.support.cost import Cost
from dppcore.windows import Window

_NODES_PER_FUNCTION, _LEAST_NODES = 40, 10_000  # in all the rules for one window, roughly
_AT_NODES = (
    "the functions were integrated by quadrature, which can miss a spike or a gap between its "
    "nodes; name such places in `landmarks`"
)


@dataclass(frozen=True, eq=False)
class Combinations:
    """The functions `features(x) @ mixing`."""

    features: Features
    mixing: Matrix

    def __call__(self, points: Points) -> Matrix:
        parts = chunks(len(points), len(self.mixing), VALUES_AT_ONCE)
        blocks = [self.features(points[rows]) @ self.mixing for rows in parts]
        return blocks[0] if len(blocks) == 1 else np.concatenate([self.mixing[:0], *blocks])


@dataclass(frozen=True, eq=False, repr=False)
class FiniteSum(Kernel):
    """The base class of kernels that are made from `count` functions.

    Attributes:
        space: The domain.
        count: The number of functions.
        places: The landmarks.
        error: The relative error of the kernel's values.
    """

    space: Window
    count: int
    places: Points
    error: float

    def __repr__(self) -> str:
        return f"<kernel from {self.count} functions on {self.space}>"

    @property
    def domain(self) -> Window:
        return self.space

    @property
    def landmarks(self) -> ArrayLike:
        return self.places

    @property
    def entry_error(self) -> float:
        return self.error

    @property
    def terms_per_entry(self) -> float:
        return self.count

    @functools.cached_property
    def _all_sites(self) -> Window:
        """On a lattice, the sites at which the intensity is not 0; otherwise the domain."""
        return self._window_for(self.space)

    def _probe_assumptions(self) -> tuple[str, ...]:
        searched = (SEARCHED_SUPPORT,) if math.isinf(self.space.volume) else ()
        return searched if self.space.is_discrete else (_AT_NODES, *searched)

    def _gram(self, features: Features, count: int, window: Window, tolerance: float) -> Gram:
        """The Gram matrix on a part of the domain, within the tolerance."""
        gram = Gram(features, count, window, self.places, tolerance=tolerance / 4 + self.error)
        if gram.error > max(tolerance, 10 * self.error):
            raise ToleranceError(
                f"the functions cannot be integrated accurately enough on {window}; use a window "
                "that ends where they jump",
                excess=gram.error / tolerance,
            )
        return gram

    def _gram_cost(self, window: Window) -> Cost:
        nodes = _LEAST_NODES + _NODES_PER_FUNCTION * self.count
        values = self.count * (window.volume if window.is_discrete else nodes)
        seconds = values * (VALUE_SECONDS + PRODUCT_SECONDS * self.count)
        return Cost(seconds, ENTRY_BYTES * self.count**2)


@dataclass(frozen=True, eq=False, repr=False)
class OrthonormalSum(FiniteSum):
    """Σ p_k φ_k(x) conj φ_k(y).

    Attributes:
        functions: The φ_k, which are orthonormal on the domain.
        occupations: The p_k.
        support: A bounded window over which they are evenly enough spread, if one is known.
        assumptions: What was assumed in finding them, if they are not the user's.
        is_whole: If `False`, the domain is only a part of that on which they are orthonormal.
    """

    functions: Features
    occupations: Array
    support: Window | None = None
    assumptions: tuple[str, ...] | None = None
    is_whole: bool = True

    def _probe_assumptions(self) -> tuple[str, ...]:
        return super()._probe_assumptions() if self.assumptions is None else self.assumptions

    def _features(self, points: Points) -> Matrix:
        return np.asarray(self.functions(points) * np.sqrt(self.occupations))

    def __call__(self, x: Points, y: Points) -> Matrix:
        return np.asarray((self.functions(x) * self.occupations) @ self.functions(y).conj().T)

    def diagonal(self, x: Points) -> Array:
        parts = chunks(len(x), self.count, VALUES_AT_ONCE)
        return np.concatenate([[], *(squared_norms(self._features(x[rows])) for rows in parts)])

    def expected_count(self, window: Window) -> float:
        return float(self.occupations.sum())  # an upper bound on a part of the domain

    def cover(self, window: Window, tolerance: float = 1e-6) -> Window | None:
        return window if window.is_discrete else self.space if self.is_whole else None

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        if window == self.space and self.is_whole:
            return ListingCost(0.0, ENTRY_BYTES * self.count, self.count)
        return self._gram_cost(window)

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        window = self._window_for(window)
        if window == self._all_sites and self.is_whole:
            return self._whole
        gram = self._gram(self._features, self.count, window, tolerance)
        eigenvalues, vectors, lost = significant_eigenpairs(gram.matrix, tolerance)
        largest = eigenvalues.max(initial=1e-300)
        return Modes(
            self,
            window,
            Combinations(self._features, vectors / np.sqrt(eigenvalues)),
            eigenvalues,
            gram.support,
            dropped_mass=lost,
            kernel_error=self.error + lost / max(largest, lost),
            eigenvalue_error=largest * (gram.error + self.error + 1e-15),
        )

    @functools.cached_property
    def _whole(self) -> Spectrum:
        modes = self.functions, self.occupations, self.support
        return Modes(self, self._all_sites, *modes, kernel_error=self.error)


class Modes(Spectrum):
    """A spectrum whose modes are the given functions."""

    size_advice = "there is at most one point for each function, so ask for fewer"

    def __init__(
        self,
        kernel: FiniteSum,
        window: Window,
        functions: Features,
        eigenvalues: Array,
        support: Window | None,
        **errors: Any,
    ) -> None:
        super().__init__(window, eigenvalues, **errors)
        self._functions, self._support, self._landmarks = functions, support, kernel.places
        self.assumptions = kernel._probe_assumptions()

    def modes(self, points: Points, indices: Indices) -> Matrix:
        values = self._functions(points)
        return values if len(indices) == values.shape[1] else values[:, indices]

    @functools.cached_property
    def _default_proposals(self) -> EnvelopeProposals:
        return EnvelopeProposals(self, self._support, self._landmarks)
