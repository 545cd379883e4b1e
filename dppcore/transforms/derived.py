"""A process that is made from others, so that the method `parent` can draw it."""

from __future__ import annotations

import dataclasses
import functools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.core.method import Request
from dppcore.core.process import PointProcess
from dppcore.core.spectrum import Spectrum
from dppcore.errors import NotApplicableError
from dppcore.formulas.formula import declares, with_limits
from dppcore.spectra.mapped import composed
from dppcore.support import validate
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.cost import Cost
from dppcore.support.memo import cached_per_call
from dppcore.transforms.pixelwise import Pixelwise
from dppcore.windows import Window
from dppcore.windows.cells import Lines

_PROBES = 2000  # random points, to detect rasters in a retention and to estimate its mean


class Derived(PointProcess):
    """A process whose patterns are a simple function of the patterns of others, its parents.

    A subclass defines `domain`, `expected_count`, `parent_requests` and `from_parents`. The method
    `parent` then draws each parent independently, by its own fastest method, and hands over the
    patterns. If the result is determinantal, extend `Kernel` as well.

    Examples:
        >>> from dataclasses import replace
        >>> class Jittered(Derived):  # 5 points on a circle, each moved a little
        ...     parent = dpp.make_kernel("cue", n=5)
        ...     domain = parent.domain
        ...
        ...     def expected_count(self, window):
        ...         return self.parent.expected_count(window)
        ...
        ...     def parent_requests(self, request):
        ...         if request.size is not None:
        ...             raise dpp.NotApplicableError("it takes no size")
        ...         return [replace(request, process=self.parent, window=self.domain)]
        ...
        ...     def from_parents(self, patterns, window, rng):
        ...         return self.domain.wrap(rng.normal(patterns[0], 0.1))
        >>> dpp.sample(Jittered(), rng=0).shape
        (5, 1)
    """

    @abstractmethod
    def parent_requests(self, request: Request) -> Sequence[Request]:
        """What to ask of each parent, in order to serve `request`.

        The parents' error bounds add up, so several parents should share the tolerance.

        Raises:
            NotApplicableError: If no requests would do, as when `size` cannot be passed on.
        """

    @abstractmethod
    def from_parents(
        self, patterns: Sequence[Points], window: Window, rng: np.random.Generator
    ) -> Points:
        """Make one pattern from one pattern of each parent.

        Args:
            patterns: The parents' points, in the order of `parent_requests`.
            window: Where points are wanted.
            rng: The only source of randomness that it may use.

        Returns:
            Points of shape (n, d), or (n,) on `Items`. The sampler drops those outside the window,
            unless the request has a `size` or is for the whole domain.
        """


@dataclass(frozen=True)
class Transformed(Kernel, Derived):
    """sqrt(w(x)) K(u(x), u(y)) sqrt(w(y)): the parent's K, with its points moved or thinned.

    A subclass gives the origins u and the weights w. It must not override `__call__`, or
    `declares` would no longer trust the symmetries that this class passes on from the parent.
    """

    parent: Kernel

    _is_uniform: ClassVar[bool] = False  # whether all places and directions are treated alike

    def _origins(self, points: Points) -> Points:
        """The preimages u(x) of the points, in the parent's domain."""
        return points

    @abstractmethod
    def _weights(self, points: Points) -> Array:
        """The intensity at each point, over the parent's at its origin."""

    def __call__(self, x: Points, y: Points) -> Matrix:
        factors = np.outer(self._mode_factor(x), self._mode_factor(y))
        return np.asarray(factors * with_limits(self.parent, self._origins(x), self._origins(y)))

    def diagonal(self, x: Points) -> Array:
        return np.asarray(self._weights(x) * self.parent.diagonal(self._origins(x)))

    @property
    def may_be_stationary(self) -> bool:
        return self._is_uniform and self.parent.may_be_stationary

    @property
    def is_stationary(self) -> bool:
        return self._is_uniform and declares(self.parent, "is_stationary")

    @property
    def is_isotropic(self) -> bool:
        return self._is_uniform and declares(self.parent, "is_isotropic")

    @property
    def entry_error(self) -> float:
        return self.parent.entry_error

    @property
    def terms_per_entry(self) -> float:
        return self.parent.terms_per_entry

    def _mode_factor(self, points: Points) -> Array:
        return np.asarray(np.sqrt(self._weights(points)))

    def expected_count(self, window: Window) -> float:
        if (before := self._before_given) is not self:
            return before.expected_count(window)
        if (split := pixelwise(self, window)) is None:
            return super().expected_count(window)
        # Laplace's rule of succession, since the probes may miss the only pixels that are not 0.
        share = (split.chances(window.uniform(_PROBES, rng=0)).sum() + 1) / (_PROBES + 1)
        return float(share * split.smooth.expected_count(window))

    def cover(self, window: Window, tolerance: float = 1e-6) -> Window | None:
        return None

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        if self._before_given is not self:
            self._require_smooth(window)
        if (split := pixelwise(self, window)) is None:
            return super().spectrum(window, tolerance)
        return self._with_assumptions(split.spectrum(window, validate.tolerance(tolerance)))

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        if self._before_given is not self:
            self._require_smooth(window)
        if (split := pixelwise(self, window)) is None:
            return super().spectrum_cost(window, tolerance)
        return split.spectrum_cost(window, tolerance)

    @property
    def _before_given(self) -> Kernel:
        before = self.parent._before_given
        return self if before is self.parent else dataclasses.replace(self, parent=before)

    def _require_smooth(self, window: Window) -> None:
        if self._before_given is not self:
            raise NotApplicableError(
                "it needs a smooth kernel, and one from `given` jumps at an edge that a transform "
                "hides; transform the kernel and the pattern first, and apply `given` last"
            )
        if pixelwise(self, window) is not None:
            raise NotApplicableError("it needs a smooth kernel, and this is thinned by a raster")

    def _probe_assumptions(self) -> tuple[str, ...]:
        return self.parent._probe_assumptions()

    def _split(self, probes: Points) -> Pixelwise | None:
        """The kernel as a smooth one times raster retentions; `None` if the probes read none."""
        if (inner := self._split_parent(probes)) is None:
            return None
        return Pixelwise(
            dataclasses.replace(self, parent=inner.smooth),
            [functools.partial(composed, inner.chances, self._origins)],
            None if inner.grids is None else self._moved_grids(inner.grids),
        )

    def _split_parent(self, probes: Points) -> Pixelwise | None:
        parent = self.parent
        return parent._split(self._origins(probes)) if isinstance(parent, Transformed) else None

    def _moved_grids(self, grids: Sequence[Lines]) -> Sequence[Lines] | None:
        """The images of the parent's lines of constant x and y, if they are such lines."""
        return None


@cached_per_call
def pixelwise(kernel: Kernel, window: Window) -> Pixelwise | None:
    """The kernel's parts, if rasters thin it on a window that is continuous and bounded."""
    if isinstance(kernel, Transformed) and not window.is_discrete and 0 < window.volume < math.inf:
        return kernel._split(window.uniform(_PROBES, rng=0))
    return None


def unconditioned(request: Request, parent: PointProcess) -> Request:
    """`request` with `parent` as its process. A `size` is declined, as the count will change."""
    if request.size is not None:
        raise NotApplicableError("the transform changes the count, so it cannot be given a size")
    return dataclasses.replace(request, process=parent)
