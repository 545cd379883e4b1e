"""Checking that a kernel is stationary all over a window, as a sampler or `theory` needs it."""

from __future__ import annotations

import dataclasses
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError, NotApplicableError
from dppcore.formulas.formula import declares
from dppcore.formulas.ranges import resolution_at
from dppcore.formulas.stationarity.column import KernelColumn
from dppcore.formulas.stationarity.hypotheses import (
    FollowsModel,
    Hypothesis,
    Radial,
    SameCorrelations,
)
from dppcore.formulas.stationarity.model import (
    CONSTANT,
    StationaryModel,
    fit_model,
    intensity_peak,
    near_landmarks,
)
from dppcore.formulas.stationarity.offsets import Decay, affordable_span, offset_grid
from dppcore.formulas.stationarity.pairs import COARSE_STEP, VALUE_SECONDS, NodeGroups, over_pairs
from dppcore.formulas.stationarity.places import IntensityRange, at_all_places, values_at_all_places
from dppcore.formulas.stationarity.result import DECLARE, CheckResult
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points
from dppcore.support.memo import cached_per_call
from dppcore.support.progress import duration, stage
from dppcore.windows import Box, Region, Window
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import is_homogeneous

QUICK = 1e5  # values of the formula: a few milliseconds, by `VALUE_SECONDS`
JOB_SHARE = 0.25  # of the rest of the job, which all pairs may cost
_SAME = 1e-9  # correlations that differ by less are the same; it leaves room for a formula's noise
_MISFIT = 1e-6  # a larger departure of a declared kernel from its model is no rounding
_DISTANT_PEAK = 10.0  # times the least correlation nearer by; a damped oscillation stays below
_BEYOND_RAYS = 1.5  # times the range along the model's rays, from which they have missed a peak
_RAYS = 500  # random offsets at which g is compared with its value on the first axis
_PLACES = 6  # at which the resolution is measured
_NO_PAIRS = f"the kernel was not compared between distant places; {DECLARE}"
_SAMPLED_PAIRS = (
    "the kernel was found stationary at all places and all offsets, but between distant places at "
    "a random sample of pairs only; "
)


@dataclass(frozen=True)
class Effort:
    """The most values of the formula that are spent on places, on pairs and on offsets."""

    places: float
    pairs: float
    offsets: float


THOROUGH = Effort(math.inf, 8e7, 8e7)  # about two seconds, by `VALUE_SECONDS`


@cached_per_call
def check_of(
    kernel: Kernel, window: Window, tolerance: float = _SAME, effort: Effort = THOROUGH
) -> StationarityCheck:
    """The check of this kernel and window, cached for one call by the user."""
    return StationarityCheck(kernel, window, tolerance, effort)


@dataclass(frozen=True, eq=False)
class StationarityCheck:
    """Finds out whether a kernel is stationary in a bounded window. Get one with `of`.

    What the kernel declares is trusted. Anything else is compared with the formula all over the
    window. Each member is computed when it is first used: `pretest`, `seconds` and `model` are
    quick enough for a method's `estimate`, and the others belong in its `prepare`.

    Examples:
        >>> kernel = dpp.make_kernel("gaussian", intensity=1, scale=0.5)
        >>> check = StationarityCheck.of(kernel, dpp.Box((0, 0), (9, 9)))
        >>> check.stationary.require().assumptions
        ()
        >>> 1.8 < check.reach(1e-6) < 2
        True
    """

    _kernel: Kernel
    _window: Window
    _tolerance: float
    _effort: Effort
    _trusting: bool = True  # or else declarations are checked too, as the harness needs

    @staticmethod
    def of(kernel: Kernel, window: Window, tolerance: float = _SAME) -> StationarityCheck:
        """Return the check that allows a departure of `tolerance`, relative to the intensity.

        Within one call by the user, the same arguments share their work.
        """
        return check_of(kernel, window, tolerance)

    @property
    def is_declared(self) -> bool:
        """Whether the kernel declares `is_stationary`, so that its intensity is constant too."""
        return self._trusting and declares(self._kernel, "is_stationary")

    @property
    def seconds(self) -> float:
        """About how long `stationary` takes."""
        if self.is_declared or self._window.flat_region is None:
            return 0.0
        pairs = min(self._coarse_nodes**2 / 2, self._effort.pairs)
        return VALUE_SECONDS * (self._place_values + pairs)

    def pretest(self, seconds: float) -> None:
        """Raise `NotApplicableError` if a few values refute the `model`.

        It is raised too if the full check would take longer than `seconds`.
        """
        if not self.is_declared:
            self._model_pretest.require()
            self._refuse_beyond(seconds)

    @cached_property
    def model(self) -> StationaryModel:
        """The kernel as a function of the offset, fitted around one point and not yet checked.

        It needs a Euclidean domain of 1 to 3 dimensions, and may raise `NotApplicableError`.
        """
        return fit_model(self._kernel, self._region, self.is_declared)

    @property
    def stationary(self) -> CheckResult:
        """Whether the kernel follows the `model`, with any intensity, and has no distant peak."""
        return self._follows_model[0] & self._decays if self._decays else self._decays

    @property
    def checked_model(self) -> StationaryModel:
        """The `model` with the window's largest intensity. It requires `stationary`."""
        self.stationary.require()
        return self._follows_model[1]

    def reach(self, level: float) -> float:
        """Return the distance beyond which the `model`'s correlation stays below `level`."""
        unit = float(np.linalg.norm(self.model.frame, 2))
        along_rays = self.model.extent(level) * unit
        if self._declares("is_isotropic"):
            return along_rays
        inner, _ = self._model_decay.last_above(level)
        return along_rays if inner * unit < along_rays else self._model_decay.reach(level)

    @cached_property
    def radial(self) -> CheckResult:
        """Whether the kernel is a real function of the distance alone, in any dimension."""
        if self._window.flat_region is None or not self._homogeneous or not self._isotropic:
            return CheckResult(failure="the kernel is not isotropic")
        if self.is_declared:  # only its gauge is unknown
            return CheckResult(failure=self._quickly(Radial(self._column), self._allowed).failure)
        return self._homogeneous & self._everywhere(Radial(self._column))

    # What samplers need: the whole law repeats, though the intensity may vary.

    @cached_property
    def _model_pretest(self) -> CheckResult:
        return self._quickly(FollowsModel(self.model), self._tolerance, QUICK / 10)

    @cached_property
    def _follows_model(self) -> tuple[CheckResult, StationaryModel]:
        """Whether the kernel follows the `model`, and that model with the largest intensity."""
        model, hypothesis = self.model, FollowsModel(self.model)
        if self.is_declared:  # the declaration is trusted, but not the fit
            corner = np.linalg.norm(model.frame, axis=1)
            result, _ = at_all_places(hypothesis, Box(-corner, corner), corner, _MISFIT, QUICK)
            return CheckResult(failure=result.failure), model
        result, seen = self._at_all_places(hypothesis, self._tolerance)
        if not result:
            return result, model
        advice = DECLARE
        if model.varies or seen.values.max(initial=model.intensity) * (1 - CONSTANT) > seen.least:
            starts, step = np.vstack([seen.places, model._column.origin]), self._resolution.max()
            peak = intensity_peak(model.kernel, self._region, starts, 4 * float(step))
            intensity = max(float(model.kernel.diagonal(peak)[0]), model.intensity)
            model = dataclasses.replace(model, intensity=intensity, varies=True)
            advice = f"to remove the doubt, write it as thin(kernel, retention), and {DECLARE}"
        if not self._declares("is_stationary"):
            hypothesis.reach = self.reach(self._tolerance / 2)
            result &= self._between_places(hypothesis, self._tolerance, advice)
        return result, model

    @cached_property
    def _decays(self) -> CheckResult:
        """Whether the `model`, once it has decayed, has no further peak at any offset."""
        if self._declares("is_isotropic"):
            return CheckResult()
        # A distant point changes the law by the square of its correlation.
        level, decay = self._tolerance**0.5, self._model_decay
        inner, outer = decay.last_above(level)
        peak = decay.last_peak(level, _DISTANT_PEAK)
        if peak or inner > _BEYOND_RAYS * self.model.extent(level / 4):
            return CheckResult(
                failure="the kernel dies away and then comes back, within a distance of "
                f"{peak or outer * decay.unit:.3g}, so it is not local"
            )
        return CheckResult(assumptions=self._reach_assumptions)

    @property
    def _reach_assumptions(self) -> tuple[str, ...]:
        """What `reach` assumes, if the window has too many offsets to read them all."""
        if self._declares("is_isotropic") or math.isinf(limit := self._model_decay.limit):
            return ()
        return (
            f"the kernel is taken not to come back beyond a distance of {limit:.3g}; if its "
            "modulus depends on the distance alone and dies away for good, declare "
            "`is_isotropic = True` in its class",
        )

    @cached_property
    def _model_decay(self) -> Decay:
        model, to_local = self.model, linalg.inv(self.model.frame).T

        def modulus(steps: Points) -> Array:
            return abs(model.correlation(steps @ to_local))

        with stage("reading the kernel at all offsets"):
            return Decay.scan(modulus, self._span, self._resolution, model.frame, self._offsets)

    # What theory needs: the intensity and the pair correlation repeat, on any homogeneous domain.

    @cached_property
    def _column(self) -> KernelColumn[Kernel]:
        return KernelColumn(self._kernel)

    @cached_property
    def _seems_homogeneous(self) -> bool:
        """A quick check, which rules out most kernels that are not `_homogeneous`."""
        if not (is_homogeneous(self._kernel.domain) and self._kernel.may_be_stationary):
            return False
        with suppress(InputError):  # the formula need not hold at the origin
            if self.is_declared or not self._column.intensity > 0:
                return self._column.intensity > 0
            # Features far narrower than the resolution are sought at corners and landmarks.
            ratios = near_landmarks(self._kernel, self._window).values / self._column.intensity
            if np.any(abs(ratios - 1) > self._allowed):
                return False
            return self._window.flat_region is None or bool(
                self._quickly(SameCorrelations(self._column), self._allowed)
            )
        return False

    @cached_property
    def _homogeneous(self) -> CheckResult:
        """Whether the intensity and the pair correlation are everywhere those at the origin."""
        if not self._seems_homogeneous:
            return CheckResult(failure="the kernel is not stationary")
        if self.is_declared:
            return CheckResult()
        return self._everywhere(SameCorrelations(self._column))

    @property
    def _known_isotropic(self) -> bool:
        return self._column.dim == 1 or self._column.on_sphere or self._declares("is_isotropic")

    @cached_property
    def _isotropic(self) -> bool:
        """Whether the pair correlation of a homogeneous kernel is the same in all directions."""
        if self._known_isotropic:
            return True
        column, resolution = self._column, self._resolution
        span = np.minimum(self._span, self._decay.reach(_SAME**0.5))
        lengths = np.geomspace(1e-4 * resolution.min(), span.max(), _RAYS)[:, None]
        scattered = random_directions(_RAYS, column.dim, np.random.default_rng(0)) * lengths
        grid = offset_grid(affordable_span(span, resolution, self._offsets), resolution)
        for steps in (scattered, *grid) if column.dim <= 3 else (scattered,):
            on_axis = column.on_axis(np.linalg.norm(steps, axis=1))
            if np.any(abs(column.exchange_at(steps) - column.exchange_at(on_axis)) > _SAME):
                return False
        return True

    @cached_property
    def _decay(self) -> Decay:
        """The decay of sqrt|1 - g| over all offsets, where g is the pair correlation."""

        def modulus(steps: Points) -> Array:
            return np.asarray(np.sqrt(abs(self._column.exchange_at(steps))))

        frame = np.eye(self._window.dim) * self._resolution.min()
        return Decay.scan(modulus, self._span, self._resolution, frame, self._offsets)

    @property
    def _allowed(self) -> float:
        """The tolerance, with room for the rounding of nodes that lie far from the origin."""
        size = 1.0 if self._window.flat_region is None else np.abs(self._region.bounds).max()
        return max(self._tolerance, _SAME) + 1e-15 * float(size / self._resolution.min())

    def _everywhere(self, hypothesis: Hypothesis) -> CheckResult:
        """Compare a hypothesis about the `_column` at all places, and between them."""
        if self._window.flat_region is None:  # the sphere, whose neighbours are among the pairs
            groups = NodeGroups.of(self._window.quadrature(1 / float(self._resolution.min()))[0])
            budget = self._effort.pairs / 3
            return over_pairs(
                hypothesis.error, groups, self._allowed, budget, _SAMPLED_PAIRS + DECLARE
            )
        result, _ = self._at_all_places(hypothesis, self._allowed)
        # Even a sample of pairs takes in every node once.
        if not result or self._window.dim > 3 or 4 * self._coarse_nodes > self._effort.pairs:
            return result & CheckResult(assumptions=(_NO_PAIRS,))
        hypothesis.reach = self._decay.reach(_SAME)
        return result & self._between_places(hypothesis, self._allowed, DECLARE)

    # The comparisons, and their budgets.

    def _quickly(
        self, hypothesis: Hypothesis, allowed: float, budget: float = QUICK
    ) -> CheckResult:
        """Compare between close points only, within a small budget of the formula's values."""
        return at_all_places(hypothesis, self._region, self._resolution, allowed, budget)[0]

    def _at_all_places(
        self, hypothesis: Hypothesis, allowed: float
    ) -> tuple[CheckResult, IntensityRange]:
        with stage("checking that the kernel is stationary", self.seconds, DECLARE):
            budget = self._effort.places
            return at_all_places(hypothesis, self._region, self._resolution, allowed, budget)

    def _between_places(self, hypothesis: Hypothesis, allowed: float, advice: str) -> CheckResult:
        budget = max(self._effort.pairs, JOB_SHARE * self._place_values)
        with stage("checking the kernel between distant places"):
            groups = NodeGroups.over(self._region, self._resolution)
            return over_pairs(hypothesis.error, groups, allowed, budget, _SAMPLED_PAIRS + advice)

    def _refuse_beyond(self, seconds: float) -> None:
        """Raise `NotApplicableError` if the comparison would take longer than this."""
        if self.seconds > seconds:
            raise NotApplicableError(
                f"checking that the kernel is stationary all over {self._window} would take "
                f"{duration(self.seconds)}; {DECLARE}, or use a smaller window"
            )

    def _declares(self, name: str) -> bool:
        """Whether the kernel declares this apart from a thinning, which changes only ρ."""
        return self._trusting and declares(self._kernel._unthinned, name)

    @cached_property
    def _resolution(self) -> Array:
        """For each axis, the least distance found over which the kernel begins to fall."""
        scattered = self._window.uniform(8 * _PLACES, rng=0)
        places = scattered[np.argsort(-self._kernel.diagonal(scattered))[: 4 * _PLACES : 4]]
        longest = math.hypot(*self._span)
        return resolution_at(self._kernel, places[:1] if self.is_declared else places, longest)

    @property
    def _span(self) -> Array:
        """The longest offset along each axis. A sphere's coordinates have no bounds."""
        lower, upper = self._window.coordinate_bounds
        is_sphere = self._window.flat_region is None
        return np.where(np.isinf(upper - lower) & is_sphere, 2.0, upper - lower)

    @property
    def _region(self) -> Region:
        assert self._window.flat_region is not None
        return self._window.flat_region

    @property
    def _coarse_nodes(self) -> float:
        return float(self._window.volume / (COARSE_STEP * self._resolution).prod())

    @property
    def _place_values(self) -> float:
        """How many values of the formula the comparison between close points takes."""
        if self.is_declared or self._window.flat_region is None:
            return 0.0
        return min(values_at_all_places(self._region, self._resolution), self._effort.places)

    @property
    def _offsets(self) -> float:
        """How many values the scan of offsets may take: at least as many as `_place_values`."""
        return max(self._effort.offsets, self._place_values)
