"""Moving every point by a diffeomorphism."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, require_kernel
from dppcore.core.method import Request
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError, NotApplicableError
from dppcore.spectra import MappedSpectrum
from dppcore.support import linalg, validate
from dppcore.support.arrays import Array, Points
from dppcore.transforms.derived import Transformed, unconditioned
from dppcore.windows import Ball, Box, Window
from dppcore.windows.patch import product_grid
from dppcore.windows.queries import is_whole_space

_Function = Callable[[Points], ArrayLike]

_ONTO_PROBES, _CONSISTENCY_PROBES = (
    500,
    64,
)  # a wrong domain shows in few places, a wrong map in all
_COVER_PROBES = 4096  # at which the image is compared with the domain
_GRID_ORDERS = 1025, 129, 33, 13  # nodes on an axis, by dimension: at most 36,000 on a patch
_ROUND_TRIP_ERROR = 1e-7  # of the points' spread, by which forward(inverse(x)) may miss x
_STEP = 1e-5  # of that spread, for central differences: about the cube root of the rounding
_JACOBIAN_ERROR = 1e-4  # relative; far above the error of those differences for a smooth function


def pushforward(
    kernel: Kernel,
    forward: _Function,
    *,
    inverse: _Function,
    jacobian: _Function,
    domain: Window | None = None,
) -> Kernel:
    r"""Move every point by a smooth one-to-one transformation T, whose Jacobian determinant is J.

    $$K'(T(x), T(y)) = K(x, y) / \sqrt{|J(x) \, J(y)|}$$

    See Lavancier, Møller and Rubak, "Determinantal point process models and statistical inference".
    The three functions are checked against each other when the result is used on a bounded window.

    Args:
        kernel: The process to move. It must live on flat space or a torus.
        forward: The transformation T, from (n, d) points to (n, d) points.
        inverse: Its inverse, with the same shapes.
        jacobian: Maps (n, d) points, before they are moved, to the n values of J. A single number
            stands for all n.
        domain: Where the result lives; by default the kernel's own domain. If that is bounded,
            this must be its image. Otherwise the points that are moved out of it are dropped.

    Returns:
        The kernel of the points `forward(x)`.

    Examples:
        Stretching the plane fourfold along one axis leaves a quarter of the intensity.

        >>> stretched = pushforward(
        ...     dpp.make_kernel("ginibre", intensity=1),
        ...     lambda x: x * [4, 1],
        ...     inverse=lambda x: x / [4, 1],
        ...     jacobian=lambda x: 4,
        ... )
        >>> dpp.theory.intensity(stretched, [0, 0]).round(6).tolist()
        [0.25]
    """
    source = require_kernel(kernel).domain
    target = source if domain is None else domain
    for name, function in {"forward": forward, "inverse": inverse, "jacobian": jacobian}.items():
        if not callable(function):
            raise InputError(f"{name} must be a function of (n, d) points, got {function!r}")
    if not isinstance(target, Window) or target.dim != source.dim:
        raise InputError(f"domain must be a Window of dimension {source.dim}, got {target!r}")
    for rule, space in ("kernel must live on", source), ("domain must be a part of", target):
        if space.is_discrete or space.intrinsic_dim < space.dim:
            raise InputError(f"{rule} flat space for a pushforward, got {space}")
    mapped = Mapped(kernel, forward, inverse, jacobian, target)
    if math.isfinite(source.volume):
        mapped.require_onto_domain()
    return mapped


@dataclass(frozen=True)
class Mapped(Transformed):
    """K(u, v) / sqrt(|J(u) J(v)|), with u = inverse(x) and v = inverse(y)."""

    forward: _Function
    inverse: _Function
    jacobian: _Function
    image: Window

    @property
    def domain(self) -> Window:
        return self.image

    @property
    def landmarks(self) -> ArrayLike:
        source = self.parent.domain
        places = np.vstack([source.as_points(self.parent.landmarks), np.zeros(source.dim)])
        return _where_defined(self.forward, places)

    def check_window(self, window: Window) -> None:
        super().check_window(window)
        if math.isfinite(window.volume):
            self._require_consistent(window)

    def expected_count(self, window: Window) -> float:
        if window == self.domain and self._covers_parent:
            return self.parent.expected_count(self.parent.domain)
        count = super().expected_count(window)  # infinite also where a tail is merely heavy
        return self.parent.expected_count(self.parent.domain) if math.isinf(count) else count

    def cover(self, window: Window, tolerance: float = 1e-6) -> Window | None:
        finite = self._covers_parent and math.isfinite(self.expected_count(self.domain))
        if finite and self.parent.cover(self.parent.domain, tolerance) == self.parent.domain:
            return self.domain
        return None

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        if window != self.domain or not self._covers_parent:
            return super().spectrum(window, tolerance)
        whole = self.parent.spectrum(self.parent.domain, tolerance)
        return MappedSpectrum(whole, window, self._images, self._origins, self._mode_factor)

    def parent_requests(self, request: Request) -> Sequence[Request]:
        if request.window == self.domain and self._covers_parent:
            return [dataclasses.replace(request, process=self.parent, window=self.parent.domain)]
        wider = unconditioned(request, self.parent)
        around: list[Window] = []
        with suppress(InputError):  # the window's boundary may be the image of infinity
            around = self._around_preimage(request.window)
        for window in (*around, self.parent.domain):
            try:
                return [dataclasses.replace(wider, window=self.parent.resolve_window(window))]
            except InputError:
                continue
        raise NotApplicableError(
            "no box or ball in the parent's domain holds the window's preimage"
        )

    def from_parents(
        self, patterns: Sequence[Points], window: Window, rng: np.random.Generator
    ) -> Points:
        images = self._images(patterns[0])
        return images if self._covers_parent else images[self.domain.contains(images)]

    def require_onto_domain(self) -> None:
        """Raise unless `forward` maps the parent's domain onto this one, at random points."""
        source = self.parent.domain
        # Further out, an inverse such as tanh rounds to the end of its range.
        targets = _points_of(self.domain, decades=1)[:_ONTO_PROBES]
        images = self._images(source.uniform(_ONTO_PROBES, rng=0))
        origins = _where_defined(self.inverse, targets)
        if not (
            self.domain.contains(images).all()
            and len(origins) == len(targets)
            and self._in_source(origins).all()
        ):
            raise InputError(
                f"domain must be the image of {source} under forward, and {self.domain} is not; "
                "pass the image as domain="
            )

    @functools.cached_property
    def _covers_parent(self) -> bool:
        """Whether the domain holds the whole image of the parent's, so that no point is dropped.

        The transformation takes boundary to boundary, so the points tried are dense near that.
        """
        source = self.parent.domain
        if is_whole_space(self.domain):
            return True
        points = _points_of(source, decades=100)
        with suppress(InputError):  # an unbounded window has no patches
            points = np.vstack([points, *_patch_grids(source, margin=1e-9)])
        return bool(self.domain.contains(_where_defined(self.forward, points)).all())

    def _in_source(self, origins: Points) -> Array:
        source = self.parent.domain
        return source.contains(source.wrap_points(origins))

    def _images(self, points: Points) -> Points:
        return _apply("forward", self.forward, points, points.shape)

    def _preimages(self, points: Points) -> Points:
        return _apply("inverse", self.inverse, points, points.shape)

    def _origins(self, points: Points) -> Points:
        """The preimages. A point off the image has weight 0, and gets an arbitrary valid one."""
        origins = self._preimages(points)
        if (inside := self._in_source(origins)).all():
            return origins
        return np.where(inside[:, None], origins, self._any_origin)

    @functools.cached_property
    def _any_origin(self) -> Array:
        return np.array(_points_of(self.parent.domain, decades=0)[0])

    def _weights(self, points: Points) -> Array:
        origins = self._preimages(points)
        inside = self._in_source(origins)
        stretch = abs(_apply("jacobian", self.jacobian, origins[inside], (int(inside.sum()),)))
        if not stretch.all():
            raise InputError("jacobian must not vanish in the window: forward must be one-to-one")
        weights = np.zeros(len(points))
        weights[inside] = 1 / stretch
        return weights

    def _require_consistent(self, window: Window) -> None:
        """Raise unless `forward`, `inverse` and `jacobian` agree at random points."""
        points = window.uniform(_CONSISTENCY_PROBES, rng=0)
        spread = np.ptp(points, axis=0)
        origins = self._preimages(points)
        if not (inside := self._in_source(origins)).any():
            return
        points, origins = points[inside], origins[inside]
        if np.any(
            abs(self._images(origins) - points) > _ROUND_TRIP_ERROR * spread + 1e-12 * abs(points)
        ):
            raise InputError("inverse must undo forward, but forward(inverse(x)) differs from x")
        steps = np.diag(_STEP * spread + 1e-10 * abs(points).max(axis=0))
        slopes = [
            (self._preimages(points + h) - self._preimages(points - h)) / (2 * h.max())
            for h in steps
        ]
        ratios = abs(linalg.det(np.stack(slopes, axis=-1))) / self._weights(points)
        if np.median(abs(ratios - 1)) > _JACOBIAN_ERROR:
            raise InputError(
                "jacobian must be the determinant of the derivative of forward, but is off by a "
                f"factor of about {np.median(ratios):.4g}"
            )

    def _around_preimage(self, window: Window) -> list[Window]:
        """A ball and a box around a grid's preimage, widened by the grid's longest step."""
        if window.bounded_region is None or window.dim > len(_GRID_ORDERS):
            return []
        order = _GRID_ORDERS[window.dim - 1]
        grids = [self._preimages(grid) for grid in _patch_grids(window)]
        meshes = [grid.reshape(*[order] * window.dim, -1) for grid in grids]
        step = max(
            np.linalg.norm(np.diff(mesh, axis=axis), axis=-1).max()
            for mesh in meshes
            for axis in range(window.dim)
        )
        points = np.concatenate(grids)
        box = Box(points.min(axis=0) - step, points.max(axis=0) + step)
        ball = Ball(np.linalg.norm(points - box.midpoint, axis=1).max() + step, box.midpoint)
        return sorted([box, ball], key=lambda region: region.volume)


def _apply(name: str, function: _Function, points: Points, shape: tuple[int, ...]) -> Array:
    """A user's function at the points, checked to be finite and to have this shape."""
    if not len(points):
        return np.empty(shape)
    with np.errstate(all="ignore"):  # a NaN is reported below
        values = validate.finite_array(f"{name}(points)", function(points))
    if values.ndim == 0 and len(shape) == 1:
        return np.full(shape, values)
    if values.size != math.prod(shape) or len(values) != shape[0]:
        raise InputError(f"{name} must return shape {shape} here, got {values.shape}")
    return values.reshape(shape)


def _where_defined(function: _Function, points: Points) -> Points:
    """The finite images of the points."""
    with np.errstate(all="ignore"):
        images = np.reshape(function(points), points.shape)
    return np.asarray(images[np.isfinite(images).all(axis=1)])


def _patch_grids(window: Window, margin: float = 0.0) -> list[Points]:
    """A grid on each patch, which reaches to within `margin` of its faces; none in 5 dimensions."""
    if window.dim > len(_GRID_ORDERS):
        return []
    axis = np.linspace(margin, 1 - margin, _GRID_ORDERS[window.dim - 1])
    return [patch.place(product_grid([axis] * window.dim))[0] for patch in window.patches()]


def _points_of(window: Window, decades: float) -> Points:
    """Uniform points; if it is unbounded, at 10^-decades to 10^decades from its faces or from 0."""
    if math.isfinite(window.volume):
        return window.uniform(_COVER_PROBES, rng=0)
    rng = np.random.default_rng(0)
    shape = _COVER_PROBES, window.dim
    lower, upper = window.coordinate_bounds
    # The odd power puts half of the steps within three decades of 1, if there are 100 in all.
    steps = np.minimum(10 ** (decades * rng.uniform(-1, 1, shape) ** 5), (upper - lower) / 2)
    is_half_line = np.isinf(lower) != np.isinf(upper)
    upwards = np.where(is_half_line, np.isinf(upper), rng.random(shape) < 0.5)
    starts = np.nan_to_num(np.where(upwards, lower, upper), posinf=0, neginf=0)
    points = starts + np.where(upwards, steps, -steps)
    return np.asarray(points[window.contains(points)])
