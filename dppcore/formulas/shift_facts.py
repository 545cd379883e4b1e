"""Whether a kernel repeats under shifts and dies away, as the sweeping and tiling methods need."""

import dataclasses
import functools
import math

import numpy as np

from dppcore.formulas.claims import FollowsModel
from dppcore.formulas.fact import Fact
from dppcore.formulas.offsets import Offsets
from dppcore.formulas.places import Findings, at_all_places
from dppcore.formulas.stationary import LEVEL, StationaryModel, highest_near, read_as_stationary
from dppcore.formulas.trials import DECLARE, GLANCE, Trials
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points
from dppcore.support.progress import stage
from dppcore.windows import Box

_MISREAD = 1e-6  # a larger departure of a declared kernel from our reading of it is no rounding
_ECHO = 10.0  # times the least that the correlation has been; a dying oscillation stays below
_UNSEEN = 1.5  # times the distance at which the kernel was read to end


class ShiftFacts(Trials):
    """The part of a `Structure` that `front` and `tiled` read."""

    @functools.cached_property
    def model(self) -> StationaryModel:
        """The kernel read as a stationary one, which `stationarity` confirms or refutes."""
        return read_as_stationary(self.kernel, self.flat_region, self.is_declared)

    @functools.cached_property
    def stationarity(self) -> Fact:
        """The kernel follows its `model`, apart from its intensity."""
        claim = FollowsModel(self.model)
        if self.is_declared:  # the declaration is trusted, but not our reading of it
            corner = np.linalg.norm(self.model.frame, axis=1)
            near = at_all_places(claim, Box(-corner, corner), corner, _MISREAD, GLANCE)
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
            self.tolerance,
            "the kernel was found stationary at all places and all offsets, but between distant "
            f"places at a random sample of pairs only; {advice}",
        )

    @functools.cached_property
    def brightest_model(self) -> StationaryModel:
        """The `model` with the window's largest intensity, once `stationarity` holds."""
        model = self.model
        if self.is_declared:
            return model
        seen = self._findings
        if not model.varies and max(seen.highest, model.intensity) * (1 - LEVEL) <= seen.dimmest:
            return model
        starts = np.vstack([seen.brightest, model._origin])
        top = highest_near(model.kernel, self.flat_region, starts, 4 * float(self.resolution.max()))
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

    def require_a_glance(self, seconds: float) -> None:
        """Raises `NotApplicableError` if a glance refutes `stationarity`, or it takes too long."""
        if not self.is_declared:
            self._first_look.require()
            self.refuse_beyond(seconds)

    @functools.cached_property
    def _first_look(self) -> Fact:
        return self._glance(FollowsModel(self.model), self.tolerance, GLANCE / 10)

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
