"""The one record of a kernel's structure in a window, which every shortcut reads.

A fact is declared by the kernel, or else it is tried: between neighbours at all `places`, at all
`offsets`, and between all `pairs` of places, or a sample of them if they are too many. Each is
found when it is first asked for.
"""

import dataclasses
import functools
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dppcore.errors import InputError, NotApplicableError
from dppcore.probing.claims import Claim, FollowsModel, OfDistanceAlone, SameCorrelations
from dppcore.probing.fact import Fact
from dppcore.probing.formula import Probed, declares
from dppcore.probing.offsets import Offsets, affordable_span, offset_grid
from dppcore.probing.pairs import COARSE_STEP, VALUE_SECONDS, Groups, over_pairs
from dppcore.probing.places import Findings, at_all_places, values_at_all_places
from dppcore.probing.ranges import resolution_at
from dppcore.probing.rotation import rotation_gap, turned_neighbors
from dppcore.probing.section import Section
from dppcore.probing.stationary import LEVEL, Stationary, highest_near, read_as_stationary
from dppcore.probing.witnesses import anchors_of, at_every_scale
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points
from dppcore.support.memo import remembered
from dppcore.support.progress import duration, stage
from dppcore.windows import Box, Region, Window
from dppcore.windows.patch import random_directions

DECLARE = "if the kernel is stationary, declare `is_stationary = True` in its class"
_SAME = 1e-9  # correlations that differ by less are the same; it leaves room for a formula's noise
_MISREAD = 1e-6  # a larger departure of a declared kernel from our reading of it is no rounding
_JOB_SHARE = 0.25  # of the rest of the job, which all pairs may cost
_ECHO = 10.0  # times the least that the correlation has been; a dying oscillation stays below
_UNSEEN = 1.5  # times the distance at which the kernel was read to end
_PLACES = 6  # at which the resolution is measured


@dataclass(frozen=True)
class Effort:
    """The most values of the formula that are spent on places, on pairs and on offsets."""

    places: float
    pairs: float
    offsets: float


THOROUGH = Effort(math.inf, 8e7, 8e7)  # about two seconds, by `VALUE_SECONDS`
GLANCE = Effort(1e5, 0.0, 8e7)


@remembered
def structure_of(
    kernel: Probed, window: Window, tolerance: float = _SAME, effort: Effort = THOROUGH
) -> "Structure":
    """The record for a bounded window. `tolerance` is the departure that a fact may have."""
    return Structure(kernel, window, tolerance, effort)


@dataclass(frozen=True, eq=False)
class Structure:
    """What is known of a kernel in a window, and on what grounds.

    Unless it is `trusting`, declared facts are tried like any others, as the harness needs.
    """

    kernel: Probed
    window: Window
    tolerance: float
    effort: Effort
    trusting: bool = True

    @functools.cached_property
    def resolution(self) -> Array:
        """For each axis, the least distance found over which the kernel begins to fall."""
        scattered = self.window.uniform(8 * _PLACES, rng=0)
        bright = scattered[np.argsort(-self.kernel.diagonal(scattered))[: 4 * _PLACES : 4]]
        longest = math.hypot(*self.span)
        return resolution_at(self.kernel, bright[:1] if self.is_declared else bright, longest)

    @property
    def is_declared(self) -> bool:
        """Whether the kernel is declared to be stationary."""
        return self.trusting and declares(self.kernel, "is_stationary")

    @property
    def span(self) -> Array:
        """The longest offset along each axis."""
        if self._region is None:
            return np.full(self.window.dim, 2.0)
        return np.asarray(np.subtract(*self._region.bounds[::-1]))

    @property
    def seconds(self) -> float:
        """About how long it takes to try whether the kernel is stationary."""
        if self.is_declared or self._region is None:
            return 0.0
        pairs = min(self._coarse_nodes**2 / 2, self.effort.pairs)
        return float(VALUE_SECONDS * (min(self._place_values, self.effort.places) + pairs))

    # What functions of distance need.

    @functools.cached_property
    def section(self) -> Section[Probed]:
        return Section(self.kernel)

    @functools.cached_property
    def seems_homogeneous(self) -> bool:
        """A glance, which rules out most kernels that are not, before any long work."""
        if not (self.kernel.domain._is_homogeneous and self.kernel.may_be_stationary):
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
        if self._region is None or not self.homogeneity or not self.isotropy:
            return Fact("refuted", remark="the kernel is not isotropic")
        claim = OfDistanceAlone(self.section)
        if not self.is_declared:
            return self._tried(claim)
        return self._glance(claim, self._region)  # only a gauge is in doubt

    @functools.cached_property
    def isotropy(self) -> Fact:
        """For a homogeneous kernel: the pair correlation is the same in all directions."""
        section, dim = self.section, self.section.dim
        if dim == 1 or section.on_sphere or self._declares("is_isotropic"):
            return Fact("declared")
        alive = np.minimum(self.span, self.correlations.reach(_SAME**0.5))
        lengths = np.geomspace(1e-4 * self.resolution.min(), alive.max(), 500)[:, None]
        scattered = random_directions(len(lengths), dim, np.random.default_rng(0)) * lengths
        grid = offset_grid(affordable_span(alive, self.resolution, self._offsets), self.resolution)
        for steps in (scattered, *grid) if dim <= 3 else (scattered,):
            on_axis = section.on_axis(np.linalg.norm(steps, axis=1))
            if np.any(abs(section.exchange_at(steps) - section.exchange_at(on_axis)) > _SAME):
                return Fact("refuted", remark="the kernel is not isotropic")
        return Fact("checked" if dim <= 3 and math.isinf(self.correlations.horizon) else "sampled")

    @functools.cached_property
    def correlations(self) -> Offsets:
        """For a homogeneous kernel: the root of |1 - g| at all offsets."""
        frame = np.eye(self.window.dim) * self.resolution.min()
        return Offsets.scan(
            self._root_of_exchange, self.span, self.resolution, frame, self._offsets
        )

    # What the methods that sweep or tile a window need.

    @functools.cached_property
    def model(self) -> Stationary:
        """The kernel read as a stationary one, which `stationarity` confirms or refutes."""
        assert self._region is not None
        return read_as_stationary(self.kernel, self._region, self.is_declared)

    @functools.cached_property
    def stationarity(self) -> Fact:
        """The kernel follows its `model`, apart from its intensity."""
        claim = FollowsModel(self.model)
        if self.is_declared:  # the declaration is trusted, but not our reading of it
            corner = np.linalg.norm(self.model.frame, axis=1)
            near = at_all_places(claim, Box(-corner, corner), corner, _MISREAD, GLANCE.places)
            return Fact("declared") if near.fact else near.fact
        near_fact = self._findings.fact
        if not near_fact or self._declares("is_stationary"):
            return near_fact
        claim.reach = self.reach(self.tolerance / 2)
        advice = DECLARE
        if self.brightest_model.varies:
            advice = f"to remove the doubt, write it as thin(kernel, retention), and {DECLARE}"
        return self._with_pairs(
            near_fact,
            claim,
            "the kernel was found stationary at all places and all offsets, but between distant "
            f"places at a random sample of pairs only; {advice}",
        )

    @functools.cached_property
    def brightest_model(self) -> Stationary:
        """The `model` with the window's largest intensity, once `stationarity` holds."""
        model = self.model
        if self.is_declared:
            return model
        seen = self._findings
        if not model.varies and max(seen.highest, model.intensity) * (1 - LEVEL) <= seen.dimmest:
            return model
        assert self._region is not None
        starts = np.vstack([seen.brightest, model.origin])
        top = highest_near(model.kernel, self._region, starts, 4 * float(self.resolution.max()))
        intensity = max(float(model.kernel.diagonal(top)[0]), model.intensity)
        return dataclasses.replace(model, intensity=intensity, varies=True)

    @functools.cached_property
    def locality(self) -> Fact:
        """The `model`, once it has died away, does not come back at any offset in the window."""
        if self._declares("is_isotropic"):
            return Fact("declared")
        # What a far point does to the law is the square of the correlation.
        level, offsets = self.tolerance**0.5, self._model_offsets
        inner, outer = offsets.last_above(level)
        far = offsets.last_return(level, _ECHO)
        if far or inner > _UNSEEN * self.model.extent(level / 4):
            return Fact(
                "refuted",
                remark="the kernel dies away and then comes back, within a distance of "
                f"{far or outer * offsets.unit:.3g}, so it is not local",
            )
        return self.all_offsets

    @property
    def all_offsets(self) -> Fact:
        """`reach` and `locality` rest on all the offsets that occur in the window."""
        if self._declares("is_isotropic"):
            return Fact("declared")
        horizon = self._model_offsets.horizon
        return Fact(
            "checked" if math.isinf(horizon) else "sampled",
            remark=f"the kernel is taken not to come back beyond a distance of {horizon:.3g}; if "
            "its modulus depends on the distance alone and dies away for good, declare "
            "`is_isotropic = True` in its class",
        )

    def reach(self, level: float) -> float:
        """The distance beyond which the correlation of the `model` stays below `level`."""
        unit = float(np.linalg.norm(self.model.frame, 2))
        along_rays = self.model.extent(level) * unit
        if self._declares("is_isotropic"):
            return along_rays
        inner, _ = self._model_offsets.last_above(level)
        return along_rays if inner * unit < along_rays else self._model_offsets.reach(level)

    def rotation(self, radius: float, job_seconds: float) -> Fact:
        """The kernel is unchanged by turns about the origin, within the disc of this radius."""
        with stage("checking that the kernel is unchanged by turns"):
            error, largest, nodes = turned_neighbors(self.kernel, radius, self.tolerance)
            gap = functools.partial(rotation_gap, self.kernel, largest)
            budget = max(self.effort.pairs, _JOB_SHARE * job_seconds / VALUE_SECONDS) / 2
            far = error <= self.tolerance and over_pairs(
                gap, Groups.of(nodes), self.tolerance, budget
            )
        if not far:
            return Fact("refuted", remark="the kernel is not rotation-invariant everywhere")
        return Fact(
            far.basis,
            max(error, far.error),
            "the kernel was found unchanged by turns at all places, but between distant places at "
            "a random sample of pairs only; to remove the doubt, declare its `spectrum` with "
            "dppcore.spectra.radial_spectrum",
        )

    # How the facts are tried.

    @property
    def _region(self) -> Region | None:
        return self.window._region

    def _declares(self, name: str) -> bool:
        """For the kernel apart from a thinning, which changes its intensity alone."""
        kernel = self.kernel
        while (parent := getattr(kernel, "_before_thinning", None)) is not None:
            kernel = parent
        return self.trusting and declares(kernel, name)

    @property
    def _coarse_nodes(self) -> float:
        return float(self.window.volume / (COARSE_STEP * self.resolution).prod())

    @property
    def _place_values(self) -> float:
        return 0.0 if self._region is None else values_at_all_places(self._region, self.resolution)

    @property
    def _offsets(self) -> float:
        """The budget for offsets. Where all places are tried, all offsets cost far less."""
        tried = 0.0 if self.is_declared else min(self._place_values, self.effort.places)
        return max(self.effort.offsets, tried)

    @property
    def _allowed(self) -> float:
        """For `Claim`s of theory. Far from the origin, the nodes themselves are rounded."""
        size = 1.0 if self._region is None else float(np.abs(self._region.bounds).max())
        return max(self.tolerance, _SAME) + 1e-15 * size / float(self.resolution.min())

    def _root_of_exchange(self, steps: Points) -> Array:
        return np.asarray(np.sqrt(abs(self.section.exchange_at(steps))))

    @functools.cached_property
    def _model_offsets(self) -> Offsets:
        model = self.model
        to_local = linalg.inv(model.frame).T

        def modulus(steps: Points) -> Array:
            return abs(model.correlation(steps @ to_local))

        with stage("reading the kernel at all offsets"):
            return Offsets.scan(modulus, self.span, self.resolution, model.frame, self._offsets)

    @functools.cached_property
    def _findings(self) -> Findings:
        return self._at_all_places(FollowsModel(self.model), self.tolerance)

    def _at_all_places(self, claim: Claim, allowed: float) -> Findings:
        assert self._region is not None
        with stage("checking that the kernel is stationary", self.seconds, DECLARE):
            return at_all_places(claim, self._region, self.resolution, allowed, self.effort.places)

    def _glance(self, claim: Claim, region: Region) -> Fact:
        return at_all_places(claim, region, self.resolution, self._allowed, GLANCE.places).fact

    def _passes_a_glance(self) -> bool:
        return self._region is None or bool(
            self._glance(SameCorrelations(self.section), self._region)
        )

    def _is_level_near_anchors(self) -> bool:
        """Features far narrower than the resolution are sought at corners and landmarks."""
        anchors = anchors_of(self.window, self.window.as_points(self.kernel.landmarks, "landmarks"))
        values = at_every_scale(self.kernel.diagonal, self.window, anchors, 0.5).values
        return not np.any(abs(values / self.section.intensity - 1) > self._allowed)

    def _tried(self, claim: Claim) -> Fact:
        if self._region is None:  # the sphere, whose neighbours are among the pairs
            nodes = self.window.quadrature(1 / float(self.resolution.min()))[0]
            budget = max(self.effort.pairs / 3, self.effort.places if self.effort is GLANCE else 0)
            return over_pairs(claim.gap, Groups.of(nodes), self._allowed, budget)
        near = self._at_all_places(claim, self._allowed).fact
        # Even a sample of pairs takes in every node once.
        if not near or self.window.dim > 3 or 4 * self._coarse_nodes > self.effort.pairs:
            return near
        claim.reach = self.correlations.reach(_SAME)
        return self._with_pairs(near, claim, "", self._allowed)

    def _with_pairs(self, near: Fact, claim: Claim, doubt: str, allowed: float = 0.0) -> Fact:
        assert self._region is not None
        budget = max(self.effort.pairs, _JOB_SHARE * min(self._place_values, self.effort.places))
        with stage("checking the kernel between distant places"):
            groups = Groups.over(self._region, self.resolution)
            far = over_pairs(claim.gap, groups, allowed or self.tolerance, budget)
        basis = near.basis if far.basis == "checked" else far.basis
        return Fact(basis, max(near.error, far.error), doubt) if far else far

    def require_a_glance(self, seconds: float) -> None:
        """Raises `NotApplicableError` if a glance refutes `stationarity`, or it takes too long."""
        if not self.is_declared:
            self._first_look.require()
            self.refuse_beyond(seconds)

    @functools.cached_property
    def _first_look(self) -> Fact:
        assert self._region is not None
        claim = FollowsModel(self.model)
        return at_all_places(claim, self._region, self.resolution, self.tolerance, 1e4).fact

    def refuse_beyond(self, seconds: float) -> None:
        """Raises `NotApplicableError` if trying all places would take longer than this."""
        if self.seconds > seconds:
            raise NotApplicableError(
                f"checking that the kernel is stationary all over {self.window} would take "
                f"{duration(self.seconds)}; {DECLARE}, or use a smaller window"
            )
