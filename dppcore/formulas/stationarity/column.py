"""A kernel with one of its points fixed, as a function of the offset to the other."""

import functools
from typing import Generic, TypeVar

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import KernelError
from dppcore.formulas.formula import declares, exchange, with_limits
from dppcore.support.arrays import Array, Points, chunks
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import from_origin, injectivity_radius, is_flat

_Kernel = TypeVar("_Kernel", bound=Kernel)
_DIAGONAL_BLOCK = 32  # points: more need fewer calls, and waste more off-diagonal values


class KernelColumn(Generic[_Kernel]):
    """The function y -> K(origin, y), for an origin at `shift` or at the sphere's pole.

    It assumes no symmetry. Where the formula overflows, its values are left as NaN.
    """

    def __init__(self, kernel: _Kernel, shift: Points | float = 0.0) -> None:
        self.kernel, self.dim, self._shift = kernel, kernel.domain.intrinsic_dim, shift
        self.origin = self._ends(np.zeros((1, self.dim)))[0]
        self.largest_radius = injectivity_radius(kernel.domain)
        self.on_sphere = not is_flat(kernel.domain)
        self.intensity = float(kernel.diagonal(self.origin)[0])
        self.spacing = self.intensity ** (-1 / self.dim) if self.intensity > 0 else 1.0

    def correlation_at(self, steps: Array) -> Array:
        """K(0, step) / intensity."""
        parts = [with_limits(self.kernel, self.origin, y)[0] for y in self._ends(steps)]
        return np.concatenate(parts) / self.intensity if parts else np.empty(0)

    def exchange_at(self, steps: Array) -> Array:
        """K(0, step) K(step, 0) / intensity², which is 1 minus the pair correlation g."""
        forward = self.correlation_at(steps)
        if not len(steps) or (declares(self.kernel, "is_isotropic") and self.seems_hermitian):
            return np.asarray((forward * forward.conj()).real)
        return exchange(forward, self._backward(steps))

    def diagonal_at(self, steps: Array) -> Array:
        """K(step, step) / intensity."""
        places = self.origin + steps
        try:
            return self.kernel.diagonal(places) / self.intensity
        except KernelError:  # it need not be valid beyond the window
            blocks = (places[part] for part in chunks(len(places), 1, _DIAGONAL_BLOCK))
            parts = [with_limits(self.kernel, x, x).diagonal().real for x in blocks]
            return np.asarray(np.concatenate(parts) / self.intensity)

    def on_axis(self, radii: Array) -> Array:
        """The steps of these lengths along the first axis."""
        return np.asarray(radii.reshape(-1, 1) * np.eye(self.dim)[0])

    def along_axis(self, radii: Array) -> Array:
        """The correlation at these distances along the first axis."""
        return self.correlation_at(self.on_axis(radii)).reshape(radii.shape)

    @functools.cached_property
    def seems_hermitian(self) -> bool:
        """Whether the kernel is Hermitian near the origin, where a gauge would show."""
        lengths = np.minimum(self.spacing * np.geomspace(1e-4, 4, 48), self.largest_radius)
        steps = random_directions(48, self.dim, np.random.default_rng(0)) * lengths[:, None]
        return bool(abs(self.correlation_at(steps).conj() - self._backward(steps)).max() < 1e-8)

    def _backward(self, steps: Array) -> Array:
        parts = [with_limits(self.kernel, y, self.origin)[:, 0] for y in self._ends(steps)]
        return np.asarray(np.concatenate(parts) / self.intensity)

    def _ends(self, steps: Array) -> list[Array]:
        """The points to which the steps lead, in pieces that stay in the cache."""
        ends = from_origin(self.kernel.domain, steps) + self._shift
        return [ends[part] for part in chunks(len(ends), 1, 1 << 14)]
