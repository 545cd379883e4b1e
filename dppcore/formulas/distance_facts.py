"""Whether the pair correlation is a function of the offset or the distance, as theory needs."""

import functools
import math
from contextlib import suppress

import numpy as np

from dppcore.errors import InputError
from dppcore.formulas.claims import Claim, OfDistanceAlone, SameCorrelations
from dppcore.formulas.fact import Fact
from dppcore.formulas.formula import Probed
from dppcore.formulas.offsets import Offsets, affordable_span, offset_grid
from dppcore.formulas.pairs import Groups, over_pairs
from dppcore.formulas.probes import at_every_scale, search_centres
from dppcore.formulas.section import Section
from dppcore.formulas.trials import Trials
from dppcore.support.arrays import Array, Points
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import is_homogeneous

SAME = 1e-9  # correlations that differ by less are the same; it leaves room for a formula's noise
_RAYS = 500  # random offsets, at all scales, that are compared with the first axis


class DistanceFacts(Trials):
    """The part of a `Structure` that functions of distance read."""

    @functools.cached_property
    def section(self) -> Section[Probed]:
        return Section(self.kernel)

    @functools.cached_property
    def seems_homogeneous(self) -> bool:
        """A glance, which rules out most kernels that are not, before any long work."""
        if not (is_homogeneous(self.kernel.domain) and self.kernel.may_be_stationary):
            return False
        with suppress(InputError):  # the formula need not hold at the origin
            return self.section.intensity > 0 and (
                self.is_declared or (self._is_level_near_anchors() and self._passes_a_glance())
            )
        return False

    @functools.cached_property
    def homogeneity(self) -> Fact:
        """The intensity and the pair correlation are everywhere those at the origin."""
        if not self.seems_homogeneous:
            return Fact("refuted", remark="the kernel is not stationary")
        return Fact("declared") if self.is_declared else self._tried(SameCorrelations(self.section))

    @functools.cached_property
    def distance_alone(self) -> Fact:
        """The kernel itself, and not just its modulus, is a real function of the distance."""
        if self.window.flat_region is None or not self.homogeneity or not self.isotropy:
            return Fact("refuted", remark="the kernel is not isotropic")
        claim = OfDistanceAlone(self.section)
        if not self.is_declared:
            return self._tried(claim)
        return self._glance(claim, self._allowed)  # only a gauge is in doubt

    @functools.cached_property
    def isotropy(self) -> Fact:
        """For a homogeneous kernel: the pair correlation is the same in all directions."""
        section, dim = self.section, self.section.dim
        if dim == 1 or section.on_sphere or self._declares("is_isotropic"):
            return Fact("declared")
        alive = np.minimum(self.span, self.correlations.reach(SAME**0.5))
        lengths = np.geomspace(1e-4 * self.resolution.min(), alive.max(), _RAYS)[:, None]
        scattered = random_directions(len(lengths), dim, np.random.default_rng(0)) * lengths
        grid = offset_grid(affordable_span(alive, self.resolution, self._offsets), self.resolution)
        for steps in (scattered, *grid) if dim <= 3 else (scattered,):
            on_axis = section.on_axis(np.linalg.norm(steps, axis=1))
            if np.any(abs(section.exchange_at(steps) - section.exchange_at(on_axis)) > SAME):
                return Fact("refuted", remark="the kernel is not isotropic")
        return Fact("checked" if dim <= 3 and math.isinf(self.correlations.horizon) else "sampled")

    @functools.cached_property
    def correlations(self) -> Offsets:
        """For a homogeneous kernel: the root of |1 - g| at all offsets."""
        frame = np.eye(self.window.dim) * self.resolution.min()
        return Offsets.scan(
            self._root_of_exchange, self.span, self.resolution, frame, self._offsets
        )

    @property
    def _allowed(self) -> float:
        """Far from the origin, the nodes themselves are rounded."""
        size = (
            1.0 if self.window.flat_region is None else float(np.abs(self.flat_region.bounds).max())
        )
        return max(self.tolerance, SAME) + 1e-15 * size / float(self.resolution.min())

    def _root_of_exchange(self, steps: Points) -> Array:
        return np.asarray(np.sqrt(abs(self.section.exchange_at(steps))))

    def _passes_a_glance(self) -> bool:
        claim = SameCorrelations(self.section)
        return self.window.flat_region is None or bool(self._glance(claim, self._allowed))

    def _is_level_near_anchors(self) -> bool:
        """Features far narrower than the resolution are sought at corners and landmarks."""
        anchors = search_centres(
            self.window, self.window.as_points(self.kernel.landmarks, "landmarks")
        )
        values = at_every_scale(self.kernel.diagonal, self.window, anchors, 0.5).values
        return not np.any(abs(values / self.section.intensity - 1) > self._allowed)

    def _tried(self, claim: Claim) -> Fact:
        if self.window.flat_region is None:  # the sphere, whose neighbours are among the pairs
            nodes = self.window.quadrature(1 / float(self.resolution.min()))[0]
            return over_pairs(claim.gap, Groups.of(nodes), self._allowed, self.effort.pairs / 3)
        near = self._at_all_places(claim, self._allowed).fact
        # Even a sample of pairs takes in every node once.
        if not near or self.window.dim > 3 or 4 * self._coarse_nodes > self.effort.pairs:
            return near
        claim.reach = self.correlations.reach(SAME)
        return self._with_pairs(near, claim, self._allowed)
