"""Conditioning a projection of finite rank, for which I - K has no inverse to speak of.

What is left is again a projection: onto the functions of its range that vanish at the points, made
orthonormal outside the surveyed window.
"""

from __future__ import annotations

import functools
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.core.spectrum import Spectrum
from dppcore.errors import NotApplicableError, ToleranceError, TooLargeError
from dppcore.formulas.mass import holding_box
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore.support.resources import require_memory
from dppcore.transforms.conditioning.base import Given, Nothing, impossible
from dppcore.windows import Box, Layers, Window
from dppcore.windows.layers import layer_count, one_layer

_EPSILON = float(np.finfo(float).eps)
_ASKED = 1e-11  # of a numerical spectrum, whose error conditioning magnifies
_SLOW_SPECTRUM = 60.0  # estimated seconds, beyond which the kernel is not examined
_LEVELS, _GROWTH = 12, 1.3  # of the rules outside the window, and of their nodes along an axis
_TAIL, _WIDENING = 1e-13, 0.1  # the mass beyond the first level's box, and that box's growth


def projection_spectrum(kernel: Kernel) -> Spectrum | None:
    """The spectrum on the whole domain, if that shows a projection of finite rank."""
    domain = kernel.domain
    if not 0.5 < (count := kernel.expected_count(domain)) < math.inf:
        return None
    if kernel.cover(domain) != domain and abs(count - round(count)) > 0.1:
        return None  # which spares a numerical spectrum
    with suppress(NotApplicableError, ToleranceError, TooLargeError):
        if kernel.spectrum_cost(domain, _ASKED).seconds < _SLOW_SPECTRUM:
            spectrum = kernel.spectrum(domain, _ASKED)
            eigenvalues = spectrum.eigenvalues
            if np.minimum(eigenvalues, 1 - eigenvalues).sum() <= _ASKED + spectrum.error_bound:
                return spectrum
    return None


@dataclass(frozen=True, eq=False)
class GivenProjection(Given):
    """Combinations of the modes of `base`, the parent's spectrum on its whole domain."""

    base: Spectrum

    def __post_init__(self) -> None:
        if not (error := self.entry_error) <= self.tolerance:
            raise ToleranceError(
                "the conditional kernel cannot be computed accurately enough, since the pattern is "
                "all but impossible, it leaves too many points to be placed, or the intensity has "
                "a pole or a heavy tail; drop points that nearly repeat, or survey a larger window",
                excess=error / self.tolerance,
            )

    @property
    def entry_error(self) -> float:
        return self._whole.entry_error

    def expected_count(self, window: Window) -> float:
        left = self._whole.expected_count(self._whole.domain)
        return left if window == self.domain else min(left, super().expected_count(window))

    def _smooth_at(self, places: Points) -> Kernel:
        return self._whole

    def _smooth_on(self, window: Window, tolerance: float) -> Kernel | None:
        if not isinstance(whole := self._whole, _Projection):
            return None
        if window == self.domain:
            return whole
        part = _within(window, whole.domain) if math.isinf(window.volume) else window
        if part is None or (rest := self._remainder(part)) is None:
            return None
        is_all = math.isclose(rest.volume, whole.domain.volume, rel_tol=1e-13)
        is_all = is_all and math.isfinite(self.domain.volume)
        return _Projection(self.base, whole.mixing, rest, whole.error, is_all)

    @functools.cached_property
    def _whole(self) -> Kernel:
        """The kernel on all that is left, from rules that are refined until two agree."""
        mixing, rounding = self._vanishing()
        if not mixing.shape[1]:
            return Nothing(self.domain)
        rank, error = mixing.shape[1], math.inf
        for level in range(_LEVELS):
            if (rest := self._remainder(self._bounded(level))) is None:
                raise impossible(f"the process has {rank} more, and no room is left for them")
            spacing = (self._bounded(level).volume / len(mixing)) ** (1 / rest.intrinsic_dim)
            rule = _GROWTH**level / spacing, 2 * level + math.ceil(rank ** (1 / rest.intrinsic_dim))
            memory = 64.0 * rest.quadrature_size(*rule) * rank
            require_memory(memory, f"placing {rank} points", "survey a larger window")
            nodes, weights = rest.quadrature(*rule)
            values = _Projection(self.base, mixing, rest).features(nodes)
            _, singular, directions = linalg.svd(values * np.sqrt(weights)[:, None])
            if not singular.min() > _EPSILON:
                break
            mixing = mixing @ (directions.conj().T / singular)
            noise = rounding * float(linalg.svdvals(mixing)[0])
            error = noise + float(abs(singular**2 - 1).max())
            if error <= 2 * noise + _ASKED:
                break
        assert rest is not None
        return _Projection(self.base, mixing, rest, error, is_whole=True)

    def _vanishing(self) -> tuple[Matrix, float]:
        """An orthonormal basis of the combinations that vanish at the points, and its error."""
        kept, count = np.flatnonzero(self.base.eigenvalues > 0.5), len(self.points)
        if count > len(kept):
            raise impossible(f"the process has only {len(kept)} points in all")
        total = len(self.base.eigenvalues)
        require_memory(64.0 * total**2, f"conditioning {total} modes", "use fewer points")
        basis, separation = np.eye(total)[:, kept], 1.0
        if count:
            rows = self.base.modes(self.points, kept)
            rows = rows / np.sqrt(squared_norms(rows))[:, None]
            directions, triangle = linalg.qr(rows.conj().T, complete=True)
            basis, separation = basis @ directions[:, count:], linalg.svdvals(triangle)[-1]
        if separation <= count * _EPSILON:
            raise impossible("its density is 0, or too near it for float64")
        return basis, float((_EPSILON + self.base.error_bound) / separation)

    def _bounded(self, level: int) -> Window:
        """The domain, or if that is unbounded a box around its mass, which grows with `level`."""
        if math.isfinite(self.domain.volume):
            return self.domain
        held = self._holding_box
        factor = 1 + _WIDENING * level
        box = _within(self.domain, held.affine(factor, (1 - factor) * held.midpoint))
        assert box is not None
        return box

    @functools.cached_property
    def _holding_box(self) -> Box:
        return holding_box(self.parent, self.domain, _TAIL)


def _within(unbounded: Window, other: Window) -> Window | None:
    """The part of an unbounded box or space that lies in the other's bounding box."""
    (first, last), (lower, upper) = (one_layer(x).coordinate_bounds for x in (unbounded, other))
    lower, upper = np.maximum(first, lower), np.minimum(last, upper)
    if not (lower < upper).all():
        return None
    count = layer_count(unbounded)
    return Layers(Box(lower, upper), count) if count else Box(lower, upper)


@dataclass(frozen=True, eq=False)
class _Projection(Kernel):
    """f(x) f(y)*, for f = modes @ mixing. If `is_whole`, f is orthonormal on `window`."""

    base: Spectrum
    mixing: Matrix
    window: Window
    error: float = 0.0
    is_whole: bool = False

    def features(self, x: Points) -> Matrix:
        everything = np.arange(len(self.mixing))
        parts = chunks(len(x), len(everything), 1 << 20)
        blocks = [self.base.modes(x[rows], everything) @ self.mixing for rows in parts]
        return np.concatenate([self.mixing[:0], *blocks])

    @property
    def domain(self) -> Window:
        return self.window

    def __call__(self, x: Points, y: Points) -> Matrix:
        return np.asarray(self.features(x) @ self.features(y).conj().T)

    def diagonal(self, x: Points) -> Array:
        return squared_norms(self.features(x))

    def expected_count(self, window: Window) -> float:
        is_all = self.cover(window) == window
        return float(self.mixing.shape[1]) if is_all else super().expected_count(window)

    def cover(self, window: Window, tolerance: float = 1e-6) -> Window | None:
        return window if self.is_whole and window == self.window else None

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        return _Modes(self) if self.cover(window) else super().spectrum(window, tolerance)

    @property
    def may_be_stationary(self) -> bool:
        return False

    @property
    def entry_error(self) -> float:
        return self.error

    @property
    def terms_per_entry(self) -> float:
        return float(self.mixing.shape[1])


class _Modes(Spectrum):
    """The features of a projection, each with the eigenvalue 1."""

    size_advice = "the number of points that the pattern leaves is certain, so give no size"

    def __init__(self, kernel: _Projection) -> None:
        super().__init__(kernel.window, np.ones(kernel.mixing.shape[1]), kernel_error=kernel.error)
        self._kernel, self.assumptions = kernel, kernel.base.assumptions

    def modes(self, points: Points, indices: Indices) -> Matrix:
        return self._kernel.features(points)[:, indices]
