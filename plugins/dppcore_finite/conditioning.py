"""Conditioning on items being in or out of the sample."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, require_memory
from dppcore_finite.base import block, checked_items, ground_set, items_of
from dppcore_finite.dense import DenseKernel, LEnsemble, Marginal
from dppcore_finite.low_rank import FeatureEnsemble, LowRankKernel
from dppcore_finite.spectra import factor_of, factor_spectrum

_SINGULAR = 1e-11


def condition(
    kernel: dpp.Kernel, *, include: ArrayLike = (), exclude: ArrayLike = ()
) -> dpp.Kernel:
    """The law of the sample given that it has all of `include` and none of `exclude`.

    Items keep their indices. Draws contain `include`, and `size=` counts those items too.
    """
    domain = ground_set(kernel)
    taken, left = (
        checked_items("include", include, domain),
        checked_items("exclude", exclude, domain),
    )
    if len(both := np.intersect1d(taken, left)):
        raise dpp.InputError(f"include and exclude must not overlap, but both hold item {both[0]}")
    if not len(taken) + len(left):
        return kernel
    if isinstance(kernel, _Conditioned):
        if len(np.setdiff1d(taken, np.union1d(kernel.taken, kernel.free.indices))) or (
            len(np.intersect1d(left, kernel.taken))
        ):
            raise _impossible()
        if kernel.inner is None:
            return kernel
        more, fewer = (kernel.free.positions(x[kernel.free.contains(x)]) for x in (taken, left))
        free = np.setdiff1d(kernel.free.indices, np.union1d(taken, left))
        inner = _on_the_rest(kernel.inner, more, fewer, kernel.free.positions(free))
        return _Conditioned(domain, np.union1d(kernel.taken, taken), dpp.Items(free), inner)
    free = np.setdiff1d(domain.indices, np.union1d(taken, left))
    return _Conditioned(domain, taken, dpp.Items(free), _on_the_rest(kernel, taken, left, free))


def _on_the_rest(kernel: dpp.Kernel, taken: Array, left: Array, free: Array) -> dpp.Kernel | None:
    """The conditional kernel on the free items, numbered from 0, in the kernel's own form."""
    if isinstance(kernel, LEnsemble) and not kernel.hermitian:
        matrix = _schur_complement(kernel.matrix, taken, free)
        return LEnsemble(matrix) if len(free) else None
    if isinstance(kernel, FeatureEnsemble | LEnsemble):
        features = kernel.features if isinstance(kernel, FeatureEnsemble) else kernel.features()
        remaining = _without(features, taken, free)
        return FeatureEnsemble(remaining) if len(free) else None
    try:
        spectrum = kernel.spectrum(kernel.domain)
    except dpp.NotApplicableError:
        items = np.concatenate([taken, left, free])
        require_memory(64.0 * len(items) ** 2, "conditioning", "use fewer items")
        matrix = kernel(items, items) - np.diag(np.isin(items, left))
        known = len(taken) + len(left)
        matrix = _schur_complement(matrix, np.arange(known), np.arange(known, len(items)))
        return Marginal(matrix) if len(free) else None
    factor = factor_of(spectrum, np.concatenate([taken, left, free]))
    factor = _without(factor, np.arange(len(taken)), np.arange(len(taken), len(factor)))
    # Leaving items out turns A A^H into A (I - A_left^H A_left)^-1 A^H.
    strengths, directions = np.linalg.eigh(factor[: len(left)].conj().T @ factor[: len(left)])
    if strengths.max(initial=0.0) > 1 - _SINGULAR:
        raise _impossible()
    return (
        _Factored(factor[len(left) :] @ (directions / np.sqrt(1 - strengths)))
        if len(free)
        else None
    )


def _without(rows: Array, taken: Array, kept: Array) -> Array:
    """The rows `kept`, in the coordinates of what the rows `taken` do not span."""
    if not len(taken):
        return np.asarray(rows[kept])
    peaks = abs(rows[taken]).max(axis=1, keepdims=True, initial=0.0)
    if len(taken) > rows.shape[1] or not peaks.all():
        raise _impossible()
    _, singular, directions = np.linalg.svd(rows[taken] / peaks)
    if singular[-1] ** 2 < 1e-3 * _SINGULAR:
        raise _impossible()
    before = rows[kept]
    after = before @ directions[len(taken) :].conj().T
    # A row that the taken ones span is zero, not a small item of its own.
    after[abs(after).max(axis=1, initial=0.0) < 1e-13 * abs(before).max(axis=1)] = 0
    return np.asarray(after)


def _schur_complement(matrix: Array, known: Array, free: Array) -> Array:
    pivot = block(matrix, known, known)
    if len(known) and np.linalg.svd(pivot, compute_uv=False)[-1] <= _SINGULAR * abs(matrix).max():
        raise _impossible()
    change = block(matrix, free, known) @ np.linalg.solve(pivot, block(matrix, known, free))
    return np.asarray(block(matrix, free, free) - change)


def _impossible() -> dpp.InputError:
    return dpp.InputError(
        "include and exclude must describe an event that can happen, but its probability is 0 "
        "to rounding; condition on fewer items"
    )


@dataclass(frozen=True, eq=False)
class _Factored(LowRankKernel):
    factor: Array

    @property
    def tall(self) -> Array:
        return self.factor

    def whole_spectrum(self) -> dpp.Spectrum:
        return factor_spectrum(dpp.Items(len(self.factor)), self.factor)


@dataclass(frozen=True, eq=False)
class _Conditioned(dpp.Kernel, dpp.Derived):
    """Certain items, a kernel on the free ones, and nothing on the others."""

    items: dpp.Items
    taken: Array
    free: dpp.Items
    inner: dpp.Kernel | None

    @property
    def domain(self) -> dpp.Window:
        return self.items

    def __call__(self, x: Array, y: Array) -> Array:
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
        own = dpp.Cost(1e-3)
        return (
            own + self.inner.spectrum_cost(self._split(window)[1], tolerance) if self.inner else own
        )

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
        self, patterns: Sequence[Array], window: dpp.Window, rng: np.random.Generator
    ) -> Array:
        return np.concatenate(
            [self.taken[window.contains(self.taken)], self.free.indices[patterns[0]]]
        )

    def _split(self, window: dpp.Window) -> tuple[Array, dpp.Items]:
        """The window's certain items, and its free ones as the inner kernel numbers them."""
        inside = np.flatnonzero(items_of(window).contains(self.free.indices))
        return self.taken[window.contains(self.taken)], dpp.Items(inside)


class _ConditionedSpectrum(dpp.Spectrum):
    """One mode for each certain item, then the inner kernel's."""

    def __init__(
        self, window: dpp.Window, taken: Array, free: dpp.Items, inner: dpp.Spectrum
    ) -> None:
        super().__init__(
            window,
            log_eigenvalues=np.append(np.zeros(len(taken)), inner.log_eigenvalues),
            log_complements=np.append(np.full(len(taken), -np.inf), inner.log_complements),
            eigenvalue_error=inner.eigenvalue_error,
        )
        self.size_advice = inner.size_advice
        self._taken, self._free, self._inner = taken, free, inner

    def modes(self, points: Array, indices: Array) -> Array:
        certain = indices < len(self._taken)
        free = self._free.contains(points)
        inner = self._inner.modes(
            self._free.positions(points[free]), indices[~certain] - len(self._taken)
        )
        values = np.zeros((len(points), len(indices)), dtype=inner.dtype)
        values[:, certain] = points[:, None] == self._taken[indices[certain]]
        values[np.ix_(free, ~certain)] = inner
        return values
