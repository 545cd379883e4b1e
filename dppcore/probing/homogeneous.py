"""A kernel seen from one point, for the functions of distance alone."""

import functools
import math
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError, KernelError, ToleranceError
from dppcore.probing.formula import Probed, evaluate
from dppcore.probing.witnesses import anchors_of, at_every_scale
from dppcore.support import validate
from dppcore.support.arrays import Array, chunks
from dppcore.support.special import ball_volume
from dppcore.windows import Ball, Euclidean, Sphere, Torus, Window
from dppcore.windows.patch import Patch, directions, random_directions

_Kernel = TypeVar("_Kernel", bound=Probed)


class Homogeneous(Generic[_Kernel]):
    """A kernel whose intensity and pair correlation are the same everywhere.

    Plugins need not declare that: it is tried at random points around the origin.
    """

    def __init__(self, kernel: _Kernel, *, allow_sphere: bool = False) -> None:
        domain = kernel.domain
        self.kernel, self.on_sphere = kernel, isinstance(domain, Sphere)
        if not isinstance(domain, Euclidean | Torus) and not (self.on_sphere and allow_sphere):
            raise InputError(
                f"kernel must be stationary on flat space or a torus, but lives on {domain}; "
                "use joint_intensity or log_hole_probability"
            )
        self.dim = domain.dim - self.on_sphere
        self.origin = np.array([[0.0, 0.0, 1.0]]) if self.on_sphere else np.zeros((1, self.dim))
        self.largest_radius = math.pi if self.on_sphere else math.inf
        if isinstance(domain, Torus):
            self.largest_radius = min(domain.sides) / 2
        self.intensity = float(kernel.diagonal(self.origin)[0]) if kernel.may_be_stationary else 0.0
        self.spacing = self.intensity ** (-1 / self.dim) if self.intensity > 0 else 1.0
        rng = np.random.default_rng(0)
        self._lengths = np.minimum(self.spacing * np.geomspace(1e-4, 4, 48), self.largest_radius)
        self._steps = random_directions(48, self.dim, rng) * self._lengths[:, None]
        self._places = (
            rng.normal(size=(4, 1, self.dim))
            * self.spacing
            * np.geomspace(0.1, 30, 4)[:, None, None]
        )
        if not (self.intensity > 0 and self._is_stationary()):
            raise InputError(
                "kernel must be stationary, with a positive intensity, for a function of distance; "
                "use joint_intensity or log_hole_probability"
            )

    @classmethod
    def if_so(cls, kernel: _Kernel) -> "Homogeneous[_Kernel] | None":
        """The kernel as a stationary one, if it is that around the origin."""
        try:
            return cls(kernel)
        except InputError:
            return None

    @classmethod
    def within(cls, kernel: _Kernel, window: Window) -> "Homogeneous[_Kernel] | None":
        """The kernel as a stationary one, if it is that around the origin and in `window` too."""
        if math.isinf(window.volume) or not kernel.domain.encloses(window):
            return None
        if (seen := cls.if_so(kernel)) is None:
            return None
        probes = window.uniform(int(min(20 * seen.intensity * window.volume, 2e5)) + 200, rng=0)
        anchors = anchors_of(window, window.as_points(kernel.landmarks, "landmarks"))
        near_anchors = at_every_scale(kernel.diagonal, window, anchors, 0.5).values
        values = np.append(kernel.diagonal(probes), near_anchors[np.isfinite(near_anchors)])
        level = np.allclose(values, seen.intensity, rtol=1e-10, atol=0)
        return seen if level and seen._looks_alike_from(probes[:6, None]) else None

    def radii(self, r: ArrayLike, name: str = "r", *, within_period: bool = True) -> Array:
        radii = validate.distances(name, r)
        if within_period and radii.max(initial=0.0) > self.largest_radius * (1 + 1e-12):
            raise InputError(
                f"{name} must be at most {self.largest_radius:g} on {self.kernel.domain}, got "
                f"{radii.max():g}"
            )
        return radii

    def ball(self, radius: float) -> Ball:
        return Ball(radius, self.origin[0])

    def surface(self, radii: Array) -> Array:
        return np.asarray(self.dim * ball_volume(self.dim, 1.0) * radii ** (self.dim - 1))

    def correlation_at(self, steps: Array) -> Array:
        """K(0, step) / intensity."""
        return self._section(steps, lambda y: evaluate(self.kernel, self.origin, y)[0])

    def exchange_at(self, steps: Array) -> Array:
        """K(0, step) K(step, 0) / intensity², which is 1 - g."""
        forward = self.correlation_at(steps)
        products = forward * (forward.conj() if self.is_hermitian else self._backward(steps))
        flaws = np.maximum(abs(products.imag), products.real - 1)
        if flaws.max(initial=0.0) > 1e-8:
            raise KernelError(
                f"the kernel gives a pair correlation of {1 - products[flaws.argmax()]:.3g}, so it "
                "has an eigenvalue outside [0, 1] and no such process exists; mend the formula"
            )
        return np.asarray(products.real)

    @functools.cached_property
    def is_hermitian(self) -> bool:
        return _close(self.correlation_at(self._steps).conj(), self._backward(self._steps))

    def _backward(self, steps: Array) -> Array:
        return self._section(steps, lambda y: evaluate(self.kernel, y, self.origin)[:, 0])

    def _section(self, steps: Array, values_at: Callable[[Array], Array]) -> Array:
        if self.on_sphere:
            angles = np.linalg.norm(steps, axis=1, keepdims=True)
            steps = np.hstack([steps * np.sinc(angles / np.pi), np.cos(angles)])
        parts = [values_at(steps[part]) for part in chunks(len(steps), 1, 1 << 14)]
        return np.concatenate(parts) / self.intensity if parts else np.empty(0)

    def _on_axis(self, radii: Array) -> Array:
        return np.asarray(radii.reshape(-1, 1) * np.eye(self.dim)[0])

    def along_axis(self, radii: Array) -> Array:
        return self.correlation_at(self._on_axis(radii)).reshape(radii.shape)

    def repulsion(self, radii: Array) -> Array:
        """1 - g(r), averaged over directions."""
        if self.is_isotropic:
            return self.exchange_at(self._on_axis(radii)).reshape(radii.shape)
        patch, before = Patch(directions, (2.0, *[1.0] * (self.dim - 2)), 0), None
        for density in (4 * 1.5**step for step in range(14)):
            if math.prod(patch.orders(density)) * radii.size > 3e7:
                break
            units, weights = patch.quadrature(density)
            squares = self.exchange_at((radii.reshape(-1, 1, 1) * units).reshape(-1, self.dim))
            average = squares.reshape(-1, len(units)) @ weights / weights.sum()
            if before is not None and np.all(abs(average - before) < 1e-11):
                return np.asarray(average.reshape(radii.shape))
            before = average
        raise ToleranceError(
            "the average over directions does not converge; use fewer or smaller r"
        )

    @functools.cached_property
    def is_isotropic(self) -> bool:
        return _close(self.exchange_at(self._steps), self.exchange_at(self._on_axis(self._lengths)))

    @functools.cached_property
    def depends_on_distance_alone(self) -> bool:
        """Whether K itself does, and not just its modulus."""
        expected = self.along_axis(self._lengths).real
        return all(_close(self._seen_from(place), expected) for place in self._places)

    def _seen_from(self, place: Array) -> Array:
        return np.asarray(evaluate(self.kernel, place, place + self._steps)[0] / self.intensity)

    def _seen_towards(self, place: Array) -> Array:
        return np.asarray(evaluate(self.kernel, place + self._steps, place)[:, 0] / self.intensity)

    def _is_stationary(self) -> bool:
        if self.on_sphere:
            x = random_directions(24, 3, np.random.default_rng(0))
            expected = abs(self.along_axis(np.arccos(np.clip(x @ x.T, -1, 1))))
            return _close(abs(evaluate(self.kernel, x, x)) / self.intensity, expected)
        return self._looks_alike_from(self._places)

    def _looks_alike_from(self, places: Array) -> bool:
        expected = self.correlation_at(self._steps) * self._backward(self._steps)
        return all(
            _close(self._seen_from(place) * self._seen_towards(place), expected)
            and _close(self.kernel.diagonal(place + self._steps) / self.intensity, 1.0)
            for place in places
        )


def _close(first: Array, second: Array | float) -> bool:
    return bool(abs(first - second).max() < 1e-8)
