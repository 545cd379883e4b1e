"""Spectra of matrices and of feature maps, accurate at any scale."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.spectra import MatrixSpectrum
from dppcore.toolkit import (
    Array,
    Indices,
    Matrix,
    Points,
    chunks,
    linalg,
    require_memory,
    squared_norms,
)
from dppcore_finite.validity import unit_diagonal

_EPSILON = float(np.finfo(float).eps)
_APART = 1e3  # the least ratio of the last true eigenvalue to the rounding, in a sharp rank
_EVEN = 30  # the ratio of the items' scales up to which a plain eigensolver loses under 3 digits
_GRAM_FLOOR = 1e-7  # of a Gram matrix's largest eigenvalue; smaller ones keep under 9 digits
_GRADED = 1e6  # the ratio of singular values from which the quick SVD keeps under 10 digits


def marginal_spectrum(window: dpp.Items, eigenvalues: Array, vectors: Matrix) -> dpp.Spectrum:
    """The spectrum of K, with eigenvalues that are within rounding of 0 or 1 set to that."""
    largest = eigenvalues.max(initial=0.0)
    rounding = 4 * _EPSILON * (len(eigenvalues) + 4) * largest
    # An eigenvalue outside [0, 1] shows how large the rounding errors are.
    kept = eigenvalues > max(-4 * eigenvalues.min(initial=0.0), rounding)
    values = np.where(eigenvalues > 1 - max(4 * (largest - 1), rounding), 1.0, eigenvalues)[kept]
    vectors = np.ascontiguousarray(vectors[:, kept])
    return MatrixSpectrum(window, vectors, values, eigenvalue_error=rounding / 4)


@dataclass(frozen=True, eq=False)
class Root:
    """B with L = B B^H. The rank is judged on a unit diagonal, whatever the items' scales."""

    features: Matrix
    rank_is_uncertain: bool

    @classmethod
    def of(cls, matrix: Matrix) -> "Root":
        values, vectors, uncertain = _above_rounding(unit_diagonal(matrix)[0])
        features = vectors * np.sqrt(values) * np.sqrt(matrix.diagonal().real.clip(0))[:, None]
        features.flags.writeable = False
        return cls(features, uncertain)


def likelihood_spectrum(
    window: dpp.Items, matrix: Matrix, root: Callable[[], Root]
) -> dpp.Spectrum:
    """The spectrum of K = L (I + L)^-1 for a positive semidefinite L."""
    scales = np.sqrt(matrix.diagonal().real.clip(0))
    if scales.max() >= _EVEN * scales.min():
        return mark_as_rounded(_graded_spectrum(window, root().features), root().rank_is_uncertain)
    values, vectors, uncertain = _above_rounding(matrix / scales.max() / scales.max())
    log_odds = np.log(values) + 2 * math.log(scales.max())
    return mark_as_rounded(_OddsSpectrum(window, vectors, log_odds), uncertain)


def mark_as_rounded(spectrum: dpp.Spectrum, rank_is_uncertain: bool) -> dpp.Spectrum:
    """Mark a spectrum as coming from the entries of L, and so sharing their rounding."""
    spectrum.likelihood_error = 4 * _EPSILON * math.sqrt(spectrum.window.volume + 1)
    spectrum.rank_is_uncertain = rank_is_uncertain
    return spectrum


def _above_rounding(matrix: Matrix) -> tuple[Array, Array, bool]:
    """The eigenpairs above rounding, and whether the rank is uncertain for lack of a gap."""
    values, vectors = linalg.eigh(matrix)
    floor = max(_EPSILON * (len(matrix) + 8) * values[-1], -2 * values[0])
    kept = values > floor
    has_no_gap = not kept.all() and values[kept].min(initial=math.inf) < _APART * floor
    return values[kept], np.ascontiguousarray(vectors[:, kept]), bool(has_no_gap)


def feature_spectrum(window: dpp.Items, features: Matrix) -> dpp.Spectrum:
    """The spectrum for L = B B^H, from the small Gram matrix where that is accurate enough."""
    items, width = features.shape
    scale = max(abs(features[rows]).max(initial=0.0) for rows in chunks(items, width))
    if not scale:
        return MatrixSpectrum(window, features[:, :0], [])
    if width <= items:
        values, directions = linalg.eigh(gram(features, scale))
        kept = values > _GRAM_FLOOR * values[-1]
        if kept.all() or _spans_every_row(features, directions[:, ~kept], scale):
            mixing = directions[:, kept] / (np.sqrt(values[kept]) * scale)
            log_odds = np.log(values[kept]) + 2 * math.log(scale)
            return _MixedSpectrum(window, features, log_odds, mixing)
    require_memory(5.0 * features.nbytes, "ill-conditioned features", "use fewer features")
    # The rank is judged on unit rows, so that an item of low quality is not taken for rounding.
    peaks = abs(features).max(axis=1, keepdims=True)
    triangle = linalg.qr_triangle(features / np.where(peaks > 0, peaks, 1))
    _, singular, directions = linalg.svd(triangle)
    floor = 10 * _EPSILON * (max(items, width) ** 0.5 + width) * singular[0]
    kept = singular > floor
    spectrum = _graded_spectrum(window, features @ directions[kept].conj().T)
    has_no_gap = singular[kept][-1] < _APART * floor
    spectrum.rank_is_uncertain = bool(has_no_gap and not kept.all())
    return spectrum


def restricted_feature_spectrum(window: dpp.Items, features: Matrix) -> dpp.Spectrum:
    """The spectrum on some of the items, in the form that keeps 1 - λ accurate.

    Seen on those items alone, the process has the features B (I + B_others^H B_others)^(-1/2).
    """
    require_memory(4.0 * features.nbytes, "a part of an L-ensemble", "use fewer items")
    if not features.size or not window.volume:
        return MatrixSpectrum(window, features[window.indices, :0], [])
    others = np.vstack([np.delete(features, window.indices, axis=0), np.eye(features.shape[1])])
    triangle = linalg.qr_triangle(others[np.argsort(-abs(others).max(axis=1))])
    seen = linalg.solve_triangular(triangle.T, features[window.indices].T, lower=True).T
    return feature_spectrum(window, seen)


def gram(features: Matrix, scale: float = 1.0) -> Matrix:
    """B^H B / scale², a block of rows at a time."""
    total = np.zeros((features.shape[1],) * 2, dtype=features.dtype)
    for rows in chunks(len(features), features.shape[1], 1 << 22):
        part = features[rows] if scale == 1 else features[rows] / scale
        total += part.conj().T @ part
    return total


class _OddsSpectrum(MatrixSpectrum):
    """Eigenvalues from the logs of L's, which are their odds."""

    size_advice = "add a ridge to the diagonal, or use a narrower or nonlinear similarity"

    def __init__(self, window: dpp.Items, vectors: Matrix, log_odds: Array) -> None:
        super().__init__(
            window,
            vectors,
            log_eigenvalues=-np.logaddexp(0, -log_odds),
            log_complements=-np.logaddexp(0, log_odds),
        )


class _MixedSpectrum(_OddsSpectrum):
    """Modes `vectors @ mixing`, formed only at the items that are proposed."""

    def __init__(self, window: dpp.Items, vectors: Matrix, log_odds: Array, mixing: Matrix) -> None:
        super().__init__(window, vectors, log_odds)
        self._mixing = mixing

    def modes(self, points: Points, indices: Indices) -> Matrix:
        return np.asarray(self.vectors[self.window.positions(points)] @ self._mixing[:, indices])


def _spans_every_row(features: Matrix, dropped: Matrix, scale: float) -> bool:
    """Whether each row, relative to its own norm, is orthogonal to the `dropped` directions."""
    for rows in chunks(len(features), features.shape[1]):
        part = features[rows] / scale
        norms = squared_norms(part)
        if np.any(
            (squared_norms(part @ dropped) > 1e-20 * norms) | (part.any(axis=1) & (norms < 1e-250))
        ):
            return False
    return True


def _graded_spectrum(window: dpp.Items, features: Matrix) -> dpp.Spectrum:
    """The spectrum for L = B B^H. Sorted rows and pivoted QR keep small eigenvalues accurate."""
    if not features.shape[1]:
        return MatrixSpectrum(window, features, [])
    order = np.argsort(-abs(features).max(axis=1), kind="stable")
    basis, triangle = linalg.pivoted_qr(features[order])
    graded = abs(triangle[0, 0]) > _GRADED * abs(triangle[-1, -1])
    rotation, singular, _ = linalg.svd(triangle, graded=graded)
    vectors = (basis @ rotation[:, singular > 0])[np.argsort(order)]
    return _OddsSpectrum(window, vectors, 2 * np.log(singular[singular > 0]))


def factor_of(spectrum: dpp.Spectrum, items: Indices) -> Matrix:
    """Rows A such that the kernel on these items is A A^H."""
    modes = spectrum.modes(np.ravel(items), np.arange(len(spectrum.eigenvalues)))
    return np.asarray(modes * np.exp(spectrum.log_eigenvalues / 2))


def factor_spectrum(window: dpp.Items, factor: Matrix) -> dpp.Spectrum:
    """The spectrum of K = A A^H."""
    if not factor.size:
        return MatrixSpectrum(window, factor[:, :0], [])
    vectors, singular, _ = linalg.svd(factor)
    return marginal_spectrum(window, singular**2, vectors)
