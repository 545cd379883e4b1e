"""A kernel whose intensity and pair correlation are the same everywhere, for theory.

For a function of the distance, such as the pair correlation g(r), that is checked within the
largest r of the origin, and at a sample of places out to 4 r and at least 32 mean spacings. The
places within r are a sample too in over three dimensions, or in the plane beyond 400 resolutions.
"""

import dataclasses
import functools
import math
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError, KernelError, ToleranceError
from dppcore.formulas.formula import declares
from dppcore.formulas.rounding import require_digits
from dppcore.formulas.stationarity.check import QUICK, THOROUGH, Effort, StationarityCheck, check_of
from dppcore.formulas.stationarity.column import KernelColumn
from dppcore.formulas.stationarity.offsets import affordable_span
from dppcore.formulas.stationarity.places import values_at_all_places
from dppcore.support import validate
from dppcore.support.arrays import Array, chunks
from dppcore.support.special import ball_volume
from dppcore.windows import Ball, Window
from dppcore.windows.layers import layer_count
from dppcore.windows.patch import Patch, directions
from dppcore.windows.queries import from_origin, is_flat, is_homogeneous, is_whole_space

_Kernel = TypeVar("_Kernel", bound=Kernel)

_LONGEST_CHECK = 120.0  # seconds, as theory gives no notice; a million points take less
_AROUND = dataclasses.replace(THOROUGH, places=1e8)  # some seconds, for want of a window
_FAR_OUT = Effort(QUICK, 2e6, THOROUGH.offsets)  # beyond the distances that were asked for
_SPACINGS = 32  # out to which a kernel is looked at in any case
_PANEL = 6.0  # resolutions that a panel of 30 Gauss nodes surely resolves
_NEGLIGIBLE = 1e-8  # a correlation whose square is lost beside 1
_FAR_PANELS, _CHEAP_OFFSETS = 1e4, 2e6  # how far a distant peak is sought, and at what cost
_REGROWTH = 1.5  # times the least that the correlation has been
_MAX_DIRECTIONS = 3e7  # for one radius: seconds


class Homogeneous(KernelColumn[_Kernel]):
    """The kernel's column at the origin, with the check that shows it to be the same elsewhere."""

    def __init__(self, kernel: _Kernel, check: StationarityCheck) -> None:
        super().__init__(kernel)
        self._check = check

    @classmethod
    def within(
        cls, kernel: _Kernel, window: Window, tolerance: float = 1e-8
    ) -> "Homogeneous[_Kernel] | None":
        """The kernel as a homogeneous one, or `None` unless it is that all over the window."""
        if math.isinf(window.volume) or layer_count(window) or not kernel.domain.encloses(window):
            return None
        check = check_of(kernel, window, tolerance / 10)
        if not check._seems_homogeneous:
            return None
        check._refuse_beyond(_LONGEST_CHECK)
        return cls(kernel, check) if check._homogeneous else None

    @classmethod
    def out_to(
        cls, kernel: _Kernel, r: ArrayLike, *, allow_sphere: bool = False
    ) -> "Homogeneous[_Kernel]":
        """The kernel as a homogeneous one out to the distances `r`. Raises if it is not that."""
        domain, distance = kernel.domain, float(validate.distances("r", r).max(initial=0.0))
        if not (is_homogeneous(domain) and (is_flat(domain) or allow_sphere)):
            raise InputError(
                f"kernel must be stationary on flat space or a torus, but lives on {domain}; "
                "use joint_intensity or log_hole_probability"
            )
        checks = _around_origin(kernel, distance) if kernel.may_be_stationary else []
        failure = next((x._homogeneous.failure for x in checks if not x._homogeneous), "")
        if failure or not checks:
            raise InputError(
                "kernel must be stationary, with a positive intensity, for a function of distance, "
                f"but {failure or 'it is not'}; use joint_intensity or log_hole_probability"
            )
        return cls(kernel, checks[-1])

    def with_far_offsets(self) -> "Homogeneous[_Kernel]":
        """This kernel with its offsets scanned as far as is cheap, as a Fourier transform needs."""
        if declares(self.kernel, "is_isotropic"):
            return self
        # Not from this check, whose window may be too small to show the resolution.
        resolution = check_of(self.kernel, self.ball(_SPACINGS * self.spacing))._resolution
        wanted = _FAR_PANELS * np.minimum(self.spacing, _PANEL * resolution)
        cheap = affordable_span(wanted, resolution, _CHEAP_OFFSETS).min()
        ball = self.ball(max(cheap, self._check._span.max()) / 2)
        return Homogeneous(self.kernel, check_of(self.kernel, ball, effort=_FAR_OUT))

    def last_peak(self, level: float) -> float:
        """The distance up to which the correlation grows again to above `level`, or 0."""
        if declares(self.kernel, "is_isotropic"):
            return 0.0
        return self._check._decay.last_peak(level, _REGROWTH)

    def reach(self, level: float) -> float:
        """The distance beyond which the correlation stays below `level`."""
        return self._check._decay.reach(level)

    @property
    def resolution(self) -> Array:
        """For each axis, the distance over which the kernel begins to fall."""
        return self._check._resolution

    @property
    def is_isotropic(self) -> bool:
        return self._check._isotropic

    @property
    def depends_on_distance_alone(self) -> bool:
        """Whether K itself, and not just its modulus, is a real function of the distance."""
        return bool(self._check.radial)

    @functools.cached_property
    def panel(self) -> float:
        """The longest quadrature panel over the distance that misses no feature."""
        if declares(self.kernel, "is_isotropic"):
            return self.spacing
        return min(self.spacing, _PANEL * float(self.resolution.min()))

    def radii(self, r: ArrayLike, name: str = "r", *, within_period: bool = True) -> Array:
        """The distances `r` as an array, once they are validated."""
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
        """The areas of the spheres of these radii."""
        return np.asarray(self.dim * ball_volume(self.dim, 1.0) * radii ** (self.dim - 1))

    def repulsion_at(self, steps: Array) -> Array:
        """1 - g at these offsets."""
        products = self.exchange_at(steps)
        flaws = np.maximum(abs(products.imag), products.real - 1)
        if not np.isfinite(products).all():
            raise KernelError(
                f"the kernel returned NaN or infinity at an offset of {steps[flaws.argmax()]}; "
                "write it so that it does not overflow"
            )
        if flaws.max(initial=0.0) > 1e-8:
            worst = from_origin(self.kernel.domain, steps[[flaws.argmax()]])
            require_digits(self.kernel, np.vstack([self.origin, worst]))
            raise KernelError(
                f"the kernel gives a pair correlation of {1 - products[flaws.argmax()]:.3g}, so it "
                "has an eigenvalue outside [0, 1] and no such process exists; correct the formula"
            )
        return np.asarray(products.real)

    def repulsion(self, radii: Array) -> Array:
        """1 minus the pair correlation at these distances, averaged over directions."""
        if self._check._known_isotropic:
            return self.repulsion_at(self.on_axis(radii)).reshape(radii.shape)
        # Beyond the offsets that were checked, every direction is looked at.
        limit = min(self._check._decay.limit, math.hypot(*self._check._span))
        unseen, values = (radii > limit) & (self.dim <= 3), np.zeros(radii.shape)
        if self.is_isotropic:
            values[~unseen] = self.repulsion_at(self.on_axis(radii[~unseen]))
            uneven = unseen
        else:
            uneven = unseen | (radii <= self.reach(_NEGLIGIBLE)) | (self.dim > 3)
        values[uneven] = self._mean_over_directions(radii[uneven])
        return values

    def _mean_over_directions(self, radii: Array) -> Array:
        order, means = np.argsort(-radii), np.empty(len(radii))
        for part in chunks(len(radii), 1, 64):
            means[order[part]] = self._mean_on_spheres(radii[order[part]])
        return means

    def _mean_on_spheres(self, radii: Array) -> Array:
        """The mean of 1 - g on each sphere, by finer rules until two of them agree."""
        patch, before = Patch(directions, (2.0, *[1.0] * (self.dim - 2)), 0), None
        first = 4.0
        if self.dim <= 3:  # a node for every resolution, so that no feature lies between them
            first += math.pi * radii.max() / float(self.resolution.min())
        for density in (first * 1.5**step for step in range(14)):
            if math.prod(patch.orders(density)) * len(radii) > _MAX_DIRECTIONS:
                break
            units, weights = patch.quadrature(density)
            squares = self.repulsion_at((radii[:, None, None] * units).reshape(-1, self.dim))
            mean = squares.reshape(-1, len(units)) @ weights / weights.sum()
            if before is not None and np.all(abs(mean - before) < 1e-11):
                return np.asarray(mean)
            before = mean
        raise ToleranceError(
            f"the mean over directions at a distance of {radii.max():g} cannot be computed; use "
            "smaller distances, or declare `is_isotropic = True` if the kernel is that"
        )


def _around_origin(kernel: Kernel, distance: float) -> list[StationarityCheck]:
    """Checks on balls about the origin, out to beyond `distance`. The last has that radius."""
    domain, column = kernel.domain, KernelColumn(kernel)
    if not is_whole_space(domain):
        return [check_of(kernel, domain, effort=_AROUND)]
    if not column.intensity > 0:
        return []

    def check(radius: float, effort: Effort) -> StationarityCheck:
        return check_of(kernel, Ball(radius, column.origin[0]), effort=effort)

    distance = min(max(distance, 1e-3 * column.spacing), 1e20 * column.spacing)
    asked = check(distance, _AROUND)
    if asked.is_declared:
        return [asked]
    wide = check(max(4 * distance, _SPACINGS * column.spacing), _FAR_OUT)
    values = values_at_all_places(Ball(distance, column.origin[0]), wide._resolution)
    share = min(_AROUND.places / (values + 1), 1) ** (1 / domain.dim)
    return [wide, *([check(0.99 * share * distance, _AROUND)] if share < 1 else []), asked]
