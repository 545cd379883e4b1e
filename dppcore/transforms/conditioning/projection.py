"""Conditioning a projection of finite rank, for which I - K is singular or nearly so.

What is left is again a projection: onto the functions of its range that vanish at the points, made
orthonormal outside the window whose pattern is given.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.core.spectrum import Spectrum
from dppcore.errors import NotApplicableError, ToleranceError, TooLargeError
from dppcore.finite_rank.gram import Gram, OrthonormalBasis
from dppcore.finite_rank.kernel import Combinations, OrthonormalSum
from dppcore.formulas.mass import holding_box
from dppcore.support import linalg
from dppcore.support.arrays import Matrix, Points, squared_norms
from dppcore.support.resources import require_memory
from dppcore.transforms.conditioning.base import Given, Nothing, impossible
from dppcore.windows import Box, Layers, Window
from dppcore.windows.layers import layer_count, one_layer

_EPSILON = float(np.finfo(float).eps)
_ASKED = 1e-11  # of a numerical spectrum, whose error conditioning magnifies
_SLOW_SPECTRUM = 60.0  # estimated seconds, beyond which the kernel is not examined
_TAIL = 1e-13  # the share of the mass that lies beyond a box, in an unbounded domain
_WIDENINGS = 1.5, 2.2  # of that box: to hold what is left, and to measure the mass beyond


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
        """`_whole` restricted to what is left of `window`; `None` if no point can lie there."""
        if not isinstance(whole := self._whole, OrthonormalSum):
            return None
        if window == self.domain:
            return whole
        part = _within(window, whole.domain) if math.isinf(window.volume) else window
        if part is None or (rest := self._remainder(part)) is None:
            return None
        is_all = math.isclose(rest.volume, whole.domain.volume, rel_tol=1e-13)
        is_all = is_all and math.isfinite(self.domain.volume)
        return dataclasses.replace(whole, space=rest, support=None, is_whole=is_all)

    @functools.cached_property
    def _whole(self) -> Kernel:
        """The conditional kernel on all of the domain outside the given window."""
        mixing, rounding = self._vanishing()
        if not (rank := mixing.shape[1]):
            return Nothing(self.domain)
        rest, wider = (self._remainder(self._bounded(x)) for x in _WIDENINGS)
        if rest is None or wider is None:
            raise impossible(f"the process has {rank} more, and no room is left for them")
        modes = functools.partial(self.base.modes, indices=np.arange(len(mixing)))
        places = self.domain.as_points(self.parent.landmarks, "landmarks")
        basis = OrthonormalBasis(Combinations(modes, mixing), rank, rest, places)
        functions = Combinations(modes, mixing @ basis.mixing)
        error = rounding * float(linalg.svdvals(basis.mixing)[0]) + basis.error
        if math.isinf(self.domain.volume) and error < self.tolerance:
            beyond = Gram(functions, rank, wider, places, tolerance=error).matrix - np.eye(rank)
            error += float(abs(beyond).max())
        parts = functions, np.ones(rank), basis.support, self.base.assumptions
        return OrthonormalSum(rest, rank, places, error, *parts)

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

    def _bounded(self, factor: float) -> Window:
        """The domain, or if that is unbounded a box around its mass, widened by this factor."""
        if math.isfinite(self.domain.volume):
            return self.domain
        held = self._holding_box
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
