"""Scaling all lengths."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, Locality, require_kernel
from dppcore.core.method import Request
from dppcore.core.spectrum import Spectrum
from dppcore.spectra import MappedSpectrum
from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.support.cost import Cost
from dppcore.transforms.derived import Transformed
from dppcore.windows import Window
from dppcore.windows.cells import Lines


def dilate(kernel: Kernel, factor: float) -> Kernel:
    """Multiply every point by a factor c, which divides the intensity by c^d in d dimensions.

    $$K'(x, y) = K(x / c, y / c) / c^d$$

    This is `pushforward` for the transformation x -> c x, but it keeps the kernel's fast methods.

    Args:
        kernel: A kernel on flat space or a torus.
        factor: The number c, from 1e-50 to 1e50.

    Returns:
        The dilated kernel, whose domain is scaled too.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> dpp.theory.intensity(dilate(ginibre, 2), [0, 0]).round(6).tolist()
        [0.25]
    """
    factor = validate.number("factor", factor, at_least=1e-50, at_most=1e50)
    require_kernel(kernel).domain.affine(factor)  # refuses spheres and finite sets
    return Dilated(kernel, factor)


@dataclass(frozen=True)
class Dilated(Transformed):
    """K(x / factor, y / factor) / factor^dim."""

    factor: float

    _is_uniform = True

    @functools.cached_property
    def domain(self) -> Window:
        return self.parent.domain.affine(self.factor)

    @property
    def landmarks(self) -> ArrayLike:
        return self.factor * self.domain.as_points(self.parent.landmarks)

    def _origins(self, points: Points) -> Points:
        return points / self.factor

    def _weights(self, points: Points) -> Array:
        return np.full(len(points), self.factor**-self.domain.dim)

    def _moved_grids(self, grids: Sequence[Lines]) -> Sequence[Lines]:
        return [[self.factor * lines for lines in grid] for grid in grids]

    def check_window(self, window: Window) -> None:
        if window.dim != self.domain.dim:
            super().check_window(window)
        self.parent.check_window(self._preimage(window))

    def expected_count(self, window: Window) -> float:
        return self.parent.expected_count(self._preimage(window))

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        return MappedSpectrum(
            self.parent.spectrum(self._preimage(window), tolerance),
            window,
            functools.partial(np.multiply, self.factor),
            self._origins,
            self._mode_factor,
        )

    def cover(self, window: Window, tolerance: float = 1e-6) -> Window | None:
        preimage = self._preimage(window)
        cover = self.parent.cover(preimage, tolerance)
        if cover is None:
            return None
        return window if cover == preimage else cover.affine(self.factor)

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        return self.parent.spectrum_cost(self._preimage(window), tolerance)

    def locality(self, tolerance: float) -> Locality | None:
        base = self.parent.locality(tolerance)
        if base is None:
            return None
        return Locality(
            Dilated(base.kernel, self.factor),
            base.reach * self.factor,
            base.phase and functools.partial(_dilated_phase, base.phase, self.factor),
            None if base.palm_points is None else base.palm_points * self.factor,
        )

    def precise_hole(self, window: Window) -> tuple[float, float] | None:
        return self.parent.precise_hole(self._preimage(window))

    def _reduced(self, window: Window, tolerance: float) -> tuple[Kernel, Window]:
        if self._before_given is self:
            return self, window
        parent, rest = self.parent._reduced(self._preimage(window), tolerance)
        return Dilated(parent, self.factor), rest.affine(self.factor)

    def parent_requests(self, request: Request) -> Sequence[Request]:
        window = self._preimage(request.window)
        return [dataclasses.replace(request, process=self.parent, window=window)]

    def from_parents(
        self, patterns: Sequence[Points], window: Window, rng: np.random.Generator
    ) -> Points:
        return patterns[0] * self.factor

    def _preimage(self, window: Window) -> Window:
        return self.parent.domain if window == self.domain else window.affine(1 / self.factor)


def _dilated_phase(
    phase: Callable[[Array, Array], Array], factor: float, points: Points, shift: Array
) -> Array:
    return phase(points / factor, shift / factor)
