"""How a claim about a kernel is tried in a window, and what that may cost.

It is tried between neighbours at all `places`, at all `offsets`, and between all `pairs` of
places, or a sample of them if they are too many.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.formulas.claims import Claim
from dppcore.formulas.fact import Fact
from dppcore.formulas.formula import Probed, declares
from dppcore.formulas.pairs import COARSE_STEP, VALUE_SECONDS, Groups, over_pairs
from dppcore.formulas.places import Findings, at_all_places, values_at_all_places
from dppcore.formulas.ranges import resolution_at
from dppcore.support.arrays import Array
from dppcore.support.progress import duration, stage
from dppcore.windows import Region, Window

DECLARE = "if the kernel is stationary, declare `is_stationary = True` in its class"
GLANCE = 1e5  # values of the formula: a few milliseconds, by `VALUE_SECONDS`
JOB_SHARE = 0.25  # of the rest of the job, which all pairs may cost
_PLACES = 6  # at which the resolution is measured


@dataclass(frozen=True)
class Effort:
    """The most values of the formula that are spent on places, on pairs and on offsets."""

    places: float
    pairs: float
    offsets: float


THOROUGH = Effort(math.inf, 8e7, 8e7)  # about two seconds, by `VALUE_SECONDS`


@dataclass(frozen=True, eq=False)
class Trials:
    """A kernel in a window, and the ways to try a claim about it there.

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
        lower, upper = self.window.coordinate_bounds
        is_open = np.isinf(upper - lower) & (
            self.window.flat_region is None
        )  # as a sphere's box is
        return np.where(is_open, 2.0, upper - lower)

    @property
    def seconds(self) -> float:
        """About how long it takes to try whether the kernel is stationary."""
        if self.is_declared or self.window.flat_region is None:
            return 0.0
        pairs = min(self._coarse_nodes**2 / 2, self.effort.pairs)
        return float(VALUE_SECONDS * (min(self._place_values, self.effort.places) + pairs))

    def refuse_beyond(self, seconds: float) -> None:
        """Raises `NotApplicableError` if trying all places would take longer than this."""
        if self.seconds > seconds:
            raise NotApplicableError(
                f"checking that the kernel is stationary all over {self.window} would take "
                f"{duration(self.seconds)}; {DECLARE}, or use a smaller window"
            )

    @property
    def flat_region(self) -> Region:
        """For the facts that are asked for in flat windows only."""
        assert self.window.flat_region is not None
        return self.window.flat_region

    def _declares(self, name: str) -> bool:
        """For the kernel apart from a thinning, which changes its intensity alone."""
        return self.trusting and declares(self.kernel._unthinned, name)

    @property
    def _coarse_nodes(self) -> float:
        return float(self.window.volume / (COARSE_STEP * self.resolution).prod())

    @property
    def _place_values(self) -> float:
        region = self.window.flat_region
        return 0.0 if region is None else values_at_all_places(region, self.resolution)

    @property
    def _offsets(self) -> float:
        """The budget for offsets. Where all places are tried, all offsets cost far less."""
        tried = 0.0 if self.is_declared else min(self._place_values, self.effort.places)
        return max(self.effort.offsets, tried)

    def _glance(self, claim: Claim, allowed: float, values: float = GLANCE) -> Fact:
        return at_all_places(claim, self.flat_region, self.resolution, allowed, values).fact

    def _at_all_places(self, claim: Claim, allowed: float) -> Findings:
        with stage("checking that the kernel is stationary", self.seconds, DECLARE):
            return at_all_places(
                claim, self.flat_region, self.resolution, allowed, self.effort.places
            )

    def _with_pairs(self, near: Fact, claim: Claim, allowed: float, doubt: str = "") -> Fact:
        budget = max(self.effort.pairs, JOB_SHARE * min(self._place_values, self.effort.places))
        with stage("checking the kernel between distant places"):
            far = over_pairs(
                claim.gap, Groups.over(self.flat_region, self.resolution), allowed, budget
            )
        basis = near.basis if far.basis == "checked" else far.basis
        return Fact(basis, max(near.error, far.error), doubt) if far else far
