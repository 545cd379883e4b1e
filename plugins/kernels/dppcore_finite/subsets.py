"""Restriction and complement."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.spectra import MatrixSpectrum
from dppcore.toolkit import Array, Matrix, Points, Rates, linalg, require_memory
from dppcore_finite.base import checked_items, ground_set, items_of

_RATES = Rates(call=1e-4, products=1e-10)
_ENTRY_BYTES = 48  # of the complete basis, while it is built

_ROUNDING = 4e-15  # of a difference from 1


def restrict(kernel: dpp.Kernel, items: ArrayLike) -> dpp.Kernel:
    """The part of the sample that falls among `items`.

    Its marginal kernel is the submatrix of K on those items. Unlike `condition`, it assumes nothing
    about the others.

    Args:
        kernel: A finite kernel.
        items: The indices of the items to keep.

    Returns:
        A kernel on those items alone, which keep their indices.

    Examples:
        >>> part = restrict(Marginal(np.diag([1, 0, 1, 1])), [1, 2])
        >>> dpp.sample(part, rng=0).tolist()
        [2]
    """
    return _Restricted(kernel, dpp.Items(checked_items("items", items, ground_set(kernel))))


def complement(kernel: dpp.Kernel) -> dpp.Kernel:
    """The process of the items that the sample leaves out, whose marginal kernel is I - K.

    Args:
        kernel: A finite kernel.

    Returns:
        A kernel on the same items.

    Examples:
        >>> rest = complement(Marginal(np.diag([0.1, 0.75])))
        >>> inclusion_probabilities(rest).round(6).tolist()
        [0.9, 0.25]
    """
    ground_set(kernel)
    return kernel.parent if isinstance(kernel, Complement) else Complement(kernel)


@dataclass(frozen=True)
class _Restricted(dpp.Kernel, dpp.Derived):
    parent: dpp.Kernel
    items: dpp.Items

    @property
    def domain(self) -> dpp.Window:
        return self.items

    @property
    def entry_error(self) -> float:
        return self.parent.entry_error

    @property
    def opposite(self) -> dpp.Kernel | None:
        whole = self.parent.opposite
        return None if whole is None else _Restricted(whole, self.items)

    def __call__(self, x: Points, y: Points) -> Matrix:
        return self.parent(x, y)

    def diagonal(self, x: Points) -> Array:
        return self.parent.diagonal(x)

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        return self.parent.spectrum(window, tolerance)

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        return self.parent.spectrum_cost(window, tolerance)

    def parent_requests(self, request: dpp.Request) -> Sequence[dpp.Request]:
        return [dataclasses.replace(request, process=self.parent)]

    def from_parents(
        self, patterns: Sequence[Points], window: dpp.Window, rng: np.random.Generator
    ) -> Points:
        return patterns[0]


@dataclass(frozen=True)
class Complement(dpp.Kernel, dpp.Derived):
    parent: dpp.Kernel

    @property
    def domain(self) -> dpp.Window:
        return self.parent.domain

    @property
    def entry_error(self) -> float:
        return self.parent.entry_error + _ROUNDING / 16

    @property
    def opposite(self) -> dpp.Kernel:
        return self.parent

    def __call__(self, x: Points, y: Points) -> Matrix:
        values = (np.ravel(x)[:, None] == np.ravel(y)) - self.parent(x, y)
        possible = np.outer(self.diagonal(x) > 0, self.diagonal(y) > 0)
        return np.where(possible | (abs(values) > _ROUNDING**0.5), values, 0)

    def diagonal(self, x: Points) -> Array:
        rest = 1 - self.parent.diagonal(x)
        return np.where(rest > _ROUNDING, rest, 0.0)

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        own = dpp.Cost(_RATES.seconds(products=window.volume**3), _ENTRY_BYTES * window.volume**2)
        return self.parent.spectrum_cost(window, tolerance) + own

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        items = items_of(window)
        require_memory(
            self.spectrum_cost(window, tolerance).memory, "a complement's modes", "use fewer items"
        )
        base = self.parent.spectrum(window, tolerance)
        rank = len(base.eigenvalues)
        modes = base.modes(items.indices, np.arange(rank))
        others = linalg.qr(modes, complete=True)[0][:, rank:]
        return MatrixSpectrum(
            items,
            np.hstack([modes, others]),
            log_eigenvalues=np.append(base.log_complements, np.zeros(others.shape[1])),
            log_complements=np.append(base.log_eigenvalues, np.full(others.shape[1], -np.inf)),
            eigenvalue_error=max(base.error_bound, _ROUNDING if others.size else 0.0),
        )

    def parent_requests(self, request: dpp.Request) -> Sequence[dpp.Request]:
        count = int(request.window.volume)
        if request.size is not None and request.size > count:
            raise dpp.InputError(
                f"size must be at most {count}, the number of items, got {request.size}"
            )
        size = None if request.size is None else count - request.size
        return [dataclasses.replace(request, process=self.parent, size=size)]

    def from_parents(
        self, patterns: Sequence[Points], window: dpp.Window, rng: np.random.Generator
    ) -> Points:
        return np.setdiff1d(items_of(window).indices, patterns[0], assume_unique=True)
