"""Independent thinning."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, Locality, require_kernel
from dppcore.core.method import Request
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError, KernelError, NotApplicableError
from dppcore.formulas.formula import declares
from dppcore.formulas.mass import mass_of, scattered_mass
from dppcore.formulas.spectrum.cost import numerical_cost
from dppcore.support import validate
from dppcore.support.arrays import Array, Points
from dppcore.support.cost import Cost
from dppcore.transforms.derived import Transformed, pixelwise, unconditioned
from dppcore.transforms.pixelwise import Pixelwise
from dppcore.windows import Raster, Window
from dppcore.windows.cells import Lines
from dppcore.windows.queries import is_flat, periods_of
from dppcore.windows.raster import NoDataError, noting_readings

_WORTH_A_SEARCH = 2000  # points of the parent; fewer are drawn sooner than their mass is located
_MODES_PER_POINT = 20  # of a concentrated intensity, whose tails need modes too
_NO_SPIKE = (
    "the retention was read at a sample of places, so a spike or a dip between them would be "
    "missed; to remove the doubt, give it as a Raster, or use method='parent', or for a size near "
    "the mean method='retry'"
)


def thin(kernel: Kernel, retention: float | Callable[[Points], ArrayLike]) -> Kernel:
    r"""Keep each point x independently, with a probability p(x).

    $$K'(x, y) = \sqrt{p(x)} \, K(x, y) \sqrt{p(y)}$$

    See Lavancier, Møller and Rubak, "Determinantal point process models and statistical inference".

    Draws are made by thinning the kernel's own. `theory` sees a function p only at quadrature
    nodes, so it can miss a narrow dip or spike that the kernel's `landmarks` do not name.

    Args:
        kernel: The process to thin.
        retention: The probability p: a number in [0, 1], a function from (n, d) points to n such
            numbers, or a `Raster` of them.

    Returns:
        The kernel of the points that are kept, on the same domain.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> dpp.theory.intensity(thin(ginibre, 0.25), [0, 0]).round(6).tolist()
        [0.25]
    """
    if callable(retention):
        return VariablyThinned(require_kernel(kernel), retention)
    probability = validate.number("retention", retention, at_least=0, at_most=1)
    return Thinned(require_kernel(kernel), probability)


class _Thinning(Transformed):
    """The weights are the probabilities that points are kept."""

    @property
    def domain(self) -> Window:
        return self.parent.domain

    @property
    def landmarks(self) -> ArrayLike:
        return self.parent.landmarks

    @property
    def _unthinned(self) -> Kernel:
        return self.parent._unthinned

    def _moved_grids(self, grids: Sequence[Lines]) -> Sequence[Lines]:
        return grids

    def _reduced(self, window: Window, tolerance: float) -> tuple[Kernel, Window]:
        parent, rest = self.parent._reduced(window, tolerance)
        return self if parent is self.parent else dataclasses.replace(self, parent=parent), rest

    def parent_requests(self, request: Request) -> Sequence[Request]:
        if math.isinf(self.parent.expected_count(request.window)):
            raise NotApplicableError("the parent has infinitely many points there")
        return [unconditioned(request, self.parent)]

    def from_parents(
        self, patterns: Sequence[Points], window: Window, rng: np.random.Generator
    ) -> Points:
        (points,) = patterns
        return np.asarray(points[rng.random(len(points)) < self._weights(points)])


@dataclass(frozen=True)
class Thinned(_Thinning):
    """retention K(x, y): the parent's modes, with smaller eigenvalues."""

    retention: float

    _is_uniform = True

    def _weights(self, points: Points) -> Array:
        return np.full(len(points), self.retention)

    def check_window(self, window: Window) -> None:
        self.parent.check_window(window)

    def expected_count(self, window: Window) -> float:
        count = self.parent.expected_count(window)
        return count if math.isinf(count) else self.retention * count

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        return self.parent.spectrum(window, tolerance).thinned(self.retention)

    def cover(self, window: Window, tolerance: float = 1e-6) -> Window | None:
        return self.parent.cover(window, tolerance)

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        return self.parent.spectrum_cost(window, tolerance)

    def locality(self, tolerance: float) -> Locality | None:
        locality = self.parent.locality(tolerance)
        if locality is None or self.retention < 1e-100:  # products of entries could underflow
            return None
        return dataclasses.replace(locality, kernel=Thinned(locality.kernel, self.retention))


@dataclass(frozen=True)
class VariablyThinned(_Thinning):
    """sqrt(p(x)) K(x, y) sqrt(p(y))."""

    retention: Callable[[Points], ArrayLike]

    def _weights(self, points: Points) -> Array:
        if not len(points):
            return np.empty(0)
        values = validate.finite_array("retention(points)", self.retention(points))
        if values.shape not in ((len(points),), (len(points), 1), ()):
            raise InputError(
                f"retention must return one number for each of {len(points)} points, "
                f"got shape {values.shape}"
            )
        if values.min() < 0 or values.max() > 1:
            worst = values.min() if values.min() < 0 else values.max()
            raise InputError(f"retention must lie in [0, 1], got {worst:g}; scale its values")
        return np.broadcast_to(values.ravel(), len(points))

    def check_window(self, window: Window) -> None:
        self.parent.check_window(window)
        super().check_window(window)
        if isinstance(self.retention, Raster):  # every pixel can be checked
            self._weights(self.retention._cells_in(window, "retention").nodes)
        elif 0 < window.volume < math.inf:  # a function that fails should do so before the draws
            self._weights(window.uniform(256, rng=0))

    def expected_count(self, window: Window) -> float:
        if self._before_given is not self or pixelwise(self, window) is not None:
            return super().expected_count(window)
        count = self._concentrated_count(window)
        return self.parent.expected_count(window) if count is None else count  # an upper bound

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        if self._before_given is not self or pixelwise(self, window) is not None:
            return super().spectrum_cost(window, tolerance)
        if window.is_discrete:
            self.parent.spectrum_cost(window, tolerance)  # refuses one that is not Hermitian
        if (count := self._concentrated_count(window)) is not None:
            return numerical_cost(window, _MODES_PER_POINT * count)
        cost = super().spectrum_cost(window, tolerance)
        if window.bounded_region is not None and declares(self.parent, "is_stationary"):
            # It needs about as many modes as its parent, which may know their number.
            theirs = self.parent.spectrum_cost(window, tolerance)
            return Cost(max(cost.seconds, theirs.seconds), max(cost.memory, theirs.memory))
        return cost

    def _probe_assumptions(self) -> tuple[str, ...]:
        is_known = isinstance(self.retention, Raster) or self.domain.is_discrete
        return super()._probe_assumptions() + (() if is_known else (_NO_SPIKE,))

    def _split(self, probes: Points) -> Pixelwise | None:
        """Split off this retention too, if calling it at the probes reads any raster."""
        with noting_readings() as readings:
            self._weights(probes)
        if not readings:
            return super()._split(probes)
        inner = self._split_parent(probes) or Pixelwise(self.parent, (), ())
        factors = (*inner.factors, self._weights)
        # A function may move the points before it reads a raster at them.
        if inner.grids is None or not all(_are_among(x, probes) for _, x in readings):
            return Pixelwise(inner.smooth, factors, None)
        grids = [raster._pixels.lines for raster, _ in readings]
        return Pixelwise(inner.smooth, factors, [*grids, *inner.grids])

    def _concentrated_count(self, window: Window) -> float | None:
        """The mean count, if what is kept lies in a small part of a window of many points."""
        flat = is_flat(window) and not periods_of(window) and window.dim <= 3
        is_crowded = flat and self.parent.expected_count(window) > _WORTH_A_SEARCH
        if is_crowded and scattered_mass(self, window) is None:
            # If the search finds no mass or leaves a raster, the parent's count is used.
            with suppress(KernelError, NoDataError):
                mass = mass_of(self, window)
                return mass.total if mass is not None and mass.is_concentrated else None
        return None


def _are_among(points: Points, probes: Points) -> bool:
    return probes.shape[1] == 2 and bool(np.isin(points @ [1, 1j], probes @ [1, 1j]).all())
