"""Conditioning on items being in or out of the sample."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, Points, linalg, require_memory
from dppcore_finite.base import block, checked_items, ground_set, items_of
from dppcore_finite.dense import DenseKernel, LEnsemble, Marginal, stems_from_a_matrix
from dppcore_finite.low_rank import FeatureEnsemble, LowRankKernel
from dppcore_finite.spectra import factor_of, factor_spectrum, gram
from dppcore_finite.subsets import Complement

_RENUMBERING = dpp.Cost(1e-3)  # so that `parent`, which is spared it, wins a tie

_SINGULAR = 1e-9  # dividing by less would magnify rounding beyond the default tolerance
_LARGEST_ERROR = 1e-7  # the same for entries that were computed with loss


def condition(
    kernel: dpp.Kernel, *, include: ArrayLike = (), exclude: ArrayLike = ()
) -> dpp.Kernel:
    """The law of the sample given that it has all of `include` and none of `exclude`.

    With C the items in either list, the kernel of the remaining items R is

    $$K_{RR} - K_{RC} (K_{CC} - D)^{-1} K_{CR}$$

    where the diagonal matrix D has 1 for an excluded item and 0 for an included one. See Kulesza
    and Taskar, "Determinantal point processes for machine learning".

    Args:
        kernel: A finite kernel.
        include: The indices of items that are in the sample.
        exclude: The indices of items that are not.

    Returns:
        A kernel on the same items, which keep their indices. Its draws contain `include`, and
        `size=` counts those items too.

    Raises:
        InputError: If the event has probability 0, or too near it for `float64`.

    Examples:
        >>> given = condition(LEnsemble(np.eye(3)), include=[2], exclude=[0])
        >>> inclusion_probabilities(given).round(6).tolist()
        [0.0, 0.5, 1.0]
        >>> dpp.sample(given, size=2, rng=0).tolist()
        [1, 2]
    """
    domain = ground_set(kernel)
    taken = checked_items("include", include, domain)
    excluded = checked_items("exclude", exclude, domain)
    if len(both := np.intersect1d(taken, excluded)):
        raise dpp.InputError(f"include and exclude must not overlap, but both hold item {both[0]}")
    if not len(taken) + len(excluded):
        return kernel
    if isinstance(kernel, _Conditioned):
        return kernel.given(taken, excluded)
    free = np.setdiff1d(domain.indices, np.union1d(taken, excluded))
    return _Conditioned(domain, taken, dpp.Items(free), _on_the_rest(kernel, taken, excluded, free))


def _on_the_rest(
    kernel: dpp.Kernel, taken: Indices, excluded: Indices, free: Indices
) -> dpp.Kernel | None:
    """The conditional kernel on the free items, numbered from 0, in the kernel's own form."""
    if isinstance(kernel, LEnsemble) and not kernel.hermitian:
        matrix = _schur_complement(kernel.matrix, taken, free, len(taken))
        return LEnsemble(matrix, assume_valid=True) if len(free) else None
    if isinstance(kernel, FeatureEnsemble | LEnsemble):
        features = kernel.features if isinstance(kernel, FeatureEnsemble) else kernel.features()
        remaining = _projected_out(features, taken, free)
        return FeatureEnsemble(remaining) if len(free) else None
    if kernel.opposite is not None:
        inner = _on_the_rest(kernel.opposite, excluded, taken, free)
        return inner and Complement(inner)
    factor = _accurate_factor(kernel, np.concatenate([taken, excluded, free]))
    if factor is None:
        return _from_marginals(kernel, taken, excluded, free)
    factor = _projected_out(factor, np.arange(len(taken)), np.arange(len(taken), len(factor)))
    # Leaving items out turns A A^H into A (I - A_out^H A_out)^-1 A^H.
    eigenvalues, directions = linalg.eigh(gram(factor[: len(excluded)]))
    if eigenvalues.max(initial=0.0) > 1 - _SINGULAR:
        raise _impossible()
    remaining = factor[len(excluded) :] @ (directions / np.sqrt(1 - eigenvalues))
    return _Factored(remaining) if len(free) else None


def _accurate_factor(kernel: dpp.Kernel, items: Indices) -> Matrix | None:
    """A with K = A A^H on these items; `None` if the row of an unlikely item would lose digits."""
    if isinstance(kernel, LowRankKernel):
        return kernel._rows(items)
    if isinstance(kernel, DenseKernel):
        return None
    try:
        spectrum = kernel.spectrum(kernel.domain)
    except dpp.NotApplicableError:
        return None
    return None if spectrum.eigenvalue_error else factor_of(spectrum, items)


def _from_marginals(
    kernel: dpp.Kernel, taken: Indices, excluded: Indices, free: Indices
) -> Marginal | None:
    items, known = np.concatenate([taken, excluded, free]), len(taken) + len(excluded)
    require_memory(64.0 * len(items) ** 2, "conditioning", "use fewer items")
    matrix = kernel(items, items) - np.diag(np.isin(items, excluded))
    rest = _schur_complement(matrix, np.arange(known), np.arange(known, len(items)), len(taken))
    least = linalg.svdvals(matrix[:known, :known]).min(initial=1.0)
    if kernel.entry_error > _LARGEST_ERROR * least:
        raise _impossible()
    return Marginal(rest, stems_from_a_matrix(kernel)) if len(free) else None


def _projected_out(rows: Array, taken: Indices, kept: Array) -> Matrix:
    """The rows `kept`, in the coordinates of what the rows `taken` do not span."""
    if not len(taken):
        return np.asarray(rows[kept])
    peaks = abs(rows[taken]).max(axis=1, keepdims=True, initial=0.0)
    if len(taken) > rows.shape[1] or not peaks.all():
        raise _impossible()
    directions, triangle = linalg.qr((rows[taken] / peaks).conj().T, complete=True)
    if linalg.svdvals(triangle)[-1] < 100 * _SINGULAR:
        raise _impossible()
    before = rows[kept]
    after = before @ directions[:, len(taken) :]
    # A row that the taken ones span is zero, not a small item of its own.
    after[abs(after).max(axis=1, initial=0.0) < 1e-13 * abs(before).max(axis=1)] = 0
    return np.asarray(after)


def _schur_complement(matrix: Matrix, known: Array, free: Indices, taken: int) -> Matrix:
    """The Schur complement of the `known` items, on the `free` ones.

    The first `taken` known items are included. Their rounding is relative to their own diagonal,
    however small, so they are scaled to a unit one before the pivot block is judged.
    """
    scales = np.sqrt(abs(matrix.diagonal()[known]))
    scales[taken:] = 1
    scales[scales == 0] = 1
    pivot = block(matrix, known, known) / scales / scales[:, None]
    singular = linalg.svdvals(pivot)
    if singular.min(initial=1.0) <= _SINGULAR * singular.max(initial=1.0):
        raise _impossible()
    weights = linalg.solve(pivot, block(matrix, known, free) / scales[:, None])
    before = block(matrix, free, free)
    after = before - block(matrix, free, known) / scales @ weights
    # An item that the known ones rule out has no chance, and not a small one.
    rounding = 1e-15 * (len(known) + 1) / singular.min(initial=1.0)
    sizes = np.maximum(abs(after).max(axis=0, initial=0.0), abs(after).max(axis=1, initial=0.0))
    gone = (abs(after.diagonal()) < rounding * abs(before.diagonal())) & (sizes**2 < rounding)
    after[gone] = after[:, gone] = 0
    return np.asarray(after)


def _impossible() -> dpp.InputError:
    return dpp.InputError(
        "include and exclude must describe an event that can happen, but its probability is 0 "
        "or too near it for float64; condition on fewer items"
    )


@dataclass(frozen=True, eq=False)
class _Factored(LowRankKernel):
    """K = A A^H for a given A."""

    factor: Matrix

    @property
    def tall(self) -> Matrix:
        return self.factor

    def _rows(self, items: Indices) -> Matrix:
        return np.asarray(self.factor[np.ravel(items)])

    def whole_spectrum(self) -> dpp.Spectrum:
        return factor_spectrum(dpp.Items(len(self.factor)), self.factor)


@dataclass(frozen=True, eq=False)
class _Conditioned(dpp.Kernel, dpp.Derived):
    """Certain items, a kernel on the free ones, and nothing on the others."""

    items: dpp.Items
    taken: Indices
    free: dpp.Items
    inner: dpp.Kernel | None

    @property
    def domain(self) -> dpp.Window:
        return self.items

    @property
    def entry_error(self) -> float:
        return self.inner.entry_error if self.inner else 0.0

    def __call__(self, x: Points, y: Points) -> Matrix:
        x, y = np.ravel(x), np.ravel(y)
        values = ((x[:, None] == y) & np.isin(y, self.taken)).astype(float)
        if self.inner is None:
            return np.asarray(values)
        rows, columns = self.free.contains(x), self.free.contains(y)
        inner = self.inner(self.free.positions(x[rows]), self.free.positions(y[columns]))
        values = values.astype(inner.dtype)
        values[np.ix_(rows, columns)] = inner
        return np.asarray(values)

    def expected_count(self, window: dpp.Window) -> float:
        taken, inside = self._split(window)
        return len(taken) + (self.inner.expected_count(inside) if self.inner else 0.0)

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        if self.inner is None:
            return _RENUMBERING
        return _RENUMBERING + self.inner.spectrum_cost(self._split(window)[1], tolerance)

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        taken, inside = self._split(window)
        inner = self.inner or _Factored(np.empty((0, 0)))
        return _ConditionedSpectrum(window, taken, self.free, inner.spectrum(inside, tolerance))

    def parent_requests(self, request: dpp.Request) -> Sequence[dpp.Request]:
        taken, inside = self._split(request.window)
        size = None if request.size is None else request.size - len(taken)
        if self.inner is None or (size is not None and size < 0):
            raise dpp.NotApplicableError("the conditions leave nothing to draw")
        if size is not None and not isinstance(self.inner, DenseKernel):
            raise dpp.NotApplicableError("the spectrum serves a size directly")
        return [dataclasses.replace(request, process=self.inner, window=inside, size=size)]

    def from_parents(
        self, patterns: Sequence[Points], window: dpp.Window, rng: np.random.Generator
    ) -> Points:
        return np.concatenate(
            [self.taken[window.contains(self.taken)], self.free.indices[patterns[0]]]
        )

    def given(self, taken: Indices, excluded: Indices) -> _Conditioned:
        """This kernel, conditioned further."""
        possible = np.union1d(self.taken, self.free.indices)
        if not np.isin(taken, possible).all() or np.isin(excluded, self.taken).any():
            raise _impossible()
        if self.inner is None:
            return self
        more, fewer = (self.free.positions(x[self.free.contains(x)]) for x in (taken, excluded))
        free = np.setdiff1d(self.free.indices, np.union1d(taken, excluded))
        inner = _on_the_rest(self.inner, more, fewer, self.free.positions(free))
        return _Conditioned(self.items, np.union1d(self.taken, taken), dpp.Items(free), inner)

    def _split(self, window: dpp.Window) -> tuple[Array, dpp.Items]:
        """The window's certain items, and its free ones as the inner kernel numbers them."""
        inside = np.flatnonzero(items_of(window).contains(self.free.indices))
        return self.taken[window.contains(self.taken)], dpp.Items(inside)


class _ConditionedSpectrum(dpp.Spectrum):
    """One mode for each certain item, then the inner kernel's."""

    def __init__(
        self, window: dpp.Window, taken: Indices, free: dpp.Items, inner: dpp.Spectrum
    ) -> None:
        super().__init__(
            window,
            log_eigenvalues=np.append(np.zeros(len(taken)), inner.log_eigenvalues),
            log_complements=np.append(np.full(len(taken), -np.inf), inner.log_complements),
            eigenvalue_error=inner.eigenvalue_error,
        )
        self.size_advice, self.likelihood_error = inner.size_advice, inner.likelihood_error
        self.rank_is_uncertain, self.assumptions = inner.rank_is_uncertain, inner.assumptions
        self._taken, self._free, self._inner = taken, free, inner

    def modes(self, points: Points, indices: Indices) -> Matrix:
        certain = indices < len(self._taken)
        free = self._free.contains(points)
        inner = self._inner.modes(
            self._free.positions(points[free]), indices[~certain] - len(self._taken)
        )
        values = np.zeros((len(points), len(indices)), dtype=inner.dtype)
        values[:, certain] = points[:, None] == self._taken[indices[certain]]
        values[np.ix_(free, ~certain)] = inner
        return values
