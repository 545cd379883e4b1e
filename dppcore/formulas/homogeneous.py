"""A kernel whose intensity and pair correlation are the same everywhere, for theory."""

import dataclasses
import functools
import math
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError, KernelError, ToleranceError
from dppcore.formulas.formula import Probed, declares
from dppcore.formulas.offsets import affordable_span
from dppcore.formulas.places import values_at_all_places
from dppcore.formulas.rounding import require_digits
from dppcore.formulas.section import Section
from dppcore.formulas.structure import Structure, structure_of
from dppcore.formulas.trials import GLANCE, THOROUGH, Effort
from dppcore.support import validate
from dppcore.support.arrays import Array, chunks
from dppcore.support.special import ball_volume
from dppcore.windows import Ball, Window
from dppcore.windows.layers import layer_count
from dppcore.windows.patch import Patch, directions
from dppcore.windows.queries import from_origin, is_flat, is_homogeneous, is_whole_space

_Kernel = TypeVar("_Kernel", bound=Probed)

_LONGEST_CHECK = 120.0  # seconds, as theory gives no notice; a million points take less
_AROUND = dataclasses.replace(THOROUGH, places=1e8)  # some seconds, for want of a window
_FAR_OUT = Effort(GLANCE, 2e6, THOROUGH.offsets)  # beyond the distances that were asked for
_SPACINGS = 32  # out to which a kernel is looked at in any case
_PANEL = 6.0  # resolutions that a panel of 30 Gauss nodes surely resolves
_DEAD = 1e-8  # a correlation whose square is lost beside 1
_FAR_PANELS, _CHEAP_OFFSETS = 1e4, 2e6  # out to which an echo is sought, if it takes no more values
_REGROWTH = 1.5  # times the least that the correlation has been
_MAX_DIRECTIONS = 3e7  # for one radius: seconds


class Homogeneous(Section[_Kernel]):
    """The kernel from the origin, with the record that shows it to be the same elsewhere."""

    def __init__(self, kernel: _Kernel, structure: Structure) -> None:
        super().__init__(kernel)
        self.structure = structure

    @classmethod
    def within(
        cls, kernel: _Kernel, window: Window, tolerance: float = 1e-8
    ) -> "Homogeneous[_Kernel] | None":
        """The kernel as a stationary one, if it is that all over the window."""
        if math.isinf(window.volume) or layer_count(window) or not kernel.domain.encloses(window):
            return None
        structure = structure_of(kernel, window, tolerance / 10)
        if not structure.seems_homogeneous:
            return None
        structure.refuse_beyond(_LONGEST_CHECK)
        return cls(kernel, structure) if structure.homogeneity else None

    @classmethod
    def out_to(
        cls, kernel: _Kernel, r: ArrayLike, *, allow_sphere: bool = False
    ) -> "Homogeneous[_Kernel]":
        """The same for a function of the distances `r`, which is refused for other kernels."""
        domain, distance = kernel.domain, float(validate.distances("r", r).max(initial=0.0))
        if not (is_homogeneous(domain) and (is_flat(domain) or allow_sphere)):
            raise InputError(
                f"kernel must be stationary on flat space or a torus, but lives on {domain}; "
                "use joint_intensity or log_hole_probability"
            )
        records = _around_origin(kernel, distance) if kernel.may_be_stationary else []
        flaws = (record.homogeneity.remark for record in records if not record.homogeneity)
        if (flaw := next(flaws, None)) is not None or not records:
            raise InputError(
                "kernel must be stationary, with a positive intensity, for a function of distance, "
                f"but {flaw or 'it is not'}; use joint_intensity or log_hole_probability"
            )
        return cls(kernel, records[-1])

    def with_far_offsets(self) -> "Homogeneous[_Kernel]":
        """With offsets read as far as is cheap, for a transform to which every distance adds."""
        if declares(self.kernel, "is_isotropic"):
            return self
        # Not from this record, whose window may be too small to show the resolution.
        resolution = structure_of(self.kernel, self.ball(_SPACINGS * self.spacing)).resolution
        wanted = _FAR_PANELS * np.minimum(self.spacing, _PANEL * resolution)
        cheap = affordable_span(wanted, resolution, _CHEAP_OFFSETS).min()
        ball = self.ball(max(cheap, self.structure.span.max()) / 2)
        return Homogeneous(self.kernel, structure_of(self.kernel, ball, effort=_FAR_OUT))

    def last_return(self, level: float) -> float:
        """The distance up to which the correlation grows again to above `level`, or 0."""
        if declares(self.kernel, "is_isotropic"):
            return 0.0
        return self.structure.correlations.last_return(level, _REGROWTH)

    @property
    def is_isotropic(self) -> bool:
        return bool(self.structure.isotropy)

    @property
    def depends_on_distance_alone(self) -> bool:
        """Whether K itself does, and not just its modulus."""
        return bool(self.structure.distance_alone)

    @functools.cached_property
    def panel(self) -> float:
        """A length of which an integral over the distance must look at every stretch."""
        if declares(self.kernel, "is_isotropic"):
            return self.spacing
        return min(self.spacing, _PANEL * float(self.structure.resolution.min()))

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
                "has an eigenvalue outside [0, 1] and no such process exists; mend the formula"
            )
        return np.asarray(products.real)

    def repulsion(self, radii: Array) -> Array:
        """1 - g(r), averaged over directions."""
        if self.structure.isotropy.basis == "declared":
            return self.repulsion_at(self.on_axis(radii)).reshape(radii.shape)
        seen, values = self.structure.correlations, np.zeros(radii.shape)
        # Beyond what the record has seen, every direction is looked at.
        unseen = (radii > min(seen.horizon, math.hypot(*self.structure.span))) & (self.dim <= 3)
        if self.is_isotropic:
            values[~unseen] = self.repulsion_at(self.on_axis(radii[~unseen]))
            uneven = unseen
        else:
            uneven = unseen | (radii <= seen.reach(_DEAD)) | (self.dim > 3)
        values[uneven] = self._mean_over_directions(radii[uneven])
        return values

    def _mean_over_directions(self, radii: Array) -> Array:
        order, means = np.argsort(-radii), np.empty(len(radii))
        for part in chunks(len(radii), 1, 64):
            means[order[part]] = self._mean_on_spheres(radii[order[part]])
        return means

    def _mean_on_spheres(self, radii: Array) -> Array:
        patch, before = Patch(directions, (2.0, *[1.0] * (self.dim - 2)), 0), None
        first = 4.0
        if self.dim <= 3:  # a node for every resolution, so that no feature lies between them
            first += math.pi * radii.max() / float(self.structure.resolution.min())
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


def _around_origin(kernel: Probed, distance: float) -> list[Structure]:
    """Records that together cover the distance and more. The last one has just its offsets."""
    domain, section = kernel.domain, Section(kernel)
    if not is_whole_space(domain):
        return [structure_of(kernel, domain, effort=_AROUND)]
    if not section.intensity > 0:
        return []

    def record(radius: float, effort: Effort) -> Structure:
        return structure_of(kernel, Ball(radius, section.origin[0]), effort=effort)

    distance = min(max(distance, 1e-3 * section.spacing), 1e20 * section.spacing)
    asked = record(distance, _AROUND)
    if asked.is_declared:
        return [asked]
    wide = record(max(4 * distance, _SPACINGS * section.spacing), _FAR_OUT)
    values = values_at_all_places(Ball(distance, section.origin[0]), wide.resolution)
    share = min(_AROUND.places / (values + 1), 1) ** (1 / domain.dim)
    return [wide, *([record(0.99 * share * distance, _AROUND)] if share < 1 else []), asked]
