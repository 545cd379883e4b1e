"""Conditioning by a plugin's solver, which may leave out all that is far from the places wanted."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core import registry
from dppcore.core.kernel import Kernel
from dppcore.core.solver import Solver
from dppcore.errors import NotApplicableError, ToleranceError
from dppcore.formulas.ranges import reach_in, resolution_at
from dppcore.formulas.spectrum.cost import numerical_cost, slow_convergence
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.cost import Cost
from dppcore.support.memo import remembering
from dppcore.support.resources import require_memory
from dppcore.transforms.conditioning.base import Given, Nothing
from dppcore.windows import Window
from dppcore.windows.layers import one_layer

_SHARE = 0.5  # of a method's tolerance, for the error of the formula
_TILE = 14  # resolutions: the places asked about are split into groups that are no wider
_SLOWER = 5  # than the parent's, for a numerical spectrum
_PLACE_BYTES = 200


@dataclass(frozen=True, eq=False)
class GivenLocally(Given):
    """A conditional kernel that a solver computes anew, with its error, for each set of places."""

    def __post_init__(self) -> None:
        self._solver(self.tolerance)  # so that a kernel which none serves is refused at once

    @property
    def entry_error(self) -> float:
        return self.tolerance

    @property
    def given_parent(self) -> tuple[Kernel, Points, Window]:
        return self.parent, self.points, self.window

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        """The cost, estimated from the parent's formula since this one is slow to find."""
        kernel, rest = self._reduced(self._window_for(window), tolerance)
        if isinstance(kernel, Nothing):
            return Cost(0.0)
        cost = numerical_cost(rest, kernel.expected_count(rest))
        if (region := rest.bounded_region) is not None:
            cost += slow_convergence(region, *reach_in(self.parent, region, tolerance))
        return Cost(_SLOWER * cost.seconds, cost.memory)

    def _solver(self, tolerance: float) -> Solver:
        """The fastest solver that offers a conditional kernel."""
        offers, reason = [], "no installed plugin offers a solver for that, as 'neighbors' does"
        for name in registry.plugins.names("solver"):
            family = registry.plugins.get("solver", name)
            if family.conditional_kernel is not Solver.conditional_kernel:
                solver: Solver = family(self.parent, self.window, lambda _: tolerance)
                try:
                    offers.append((solver.estimate("conditional_kernel").seconds, solver))
                except NotApplicableError as error:
                    reason = str(error)
        if not offers:
            raise NotApplicableError(f"the kernel cannot be conditioned on {self.window}: {reason}")
        return min(offers, key=lambda offer: offer[0])[1]

    @remembering()
    def _smooth_at(self, places: Points, tolerance: float | None = None) -> Kernel:
        allowed = tolerance or self.tolerance
        kernel, error = self._solver(allowed).conditional_kernel(self.points, places)
        if not error <= allowed:
            raise ToleranceError(
                "the conditional kernel cannot be computed accurately enough, since the kernel is "
                "too rough, far points matter, or points nearly repeat; use a smaller window",
                excess=error / allowed,
            )
        return kernel

    @remembering()
    def _intensity(self, places: Points) -> Array:
        extents = np.ptp(places[:, : len(self._resolution)], axis=0) / self._resolution
        if extents.max() <= _TILE:
            return super()._intensity(places)
        along, values = places[:, extents.argmax()], np.empty(len(places))
        is_low = along < along.min() / 2 + along.max() / 2
        for half in (is_low, ~is_low):
            values[half] = self._intensity(places[half])
        return values

    def _smooth_on(self, window: Window, tolerance: float) -> Kernel | None:
        if math.isinf(window.volume):
            raise NotApplicableError(
                f"window must be bounded for this conditional kernel, got {window}; use a Box"
            )
        rest = self._remainder(window)
        return None if rest is None else _Outside(self, rest, _SHARE * tolerance)

    @functools.cached_property
    def _resolution(self) -> Array:
        return self._resolution_for(self.window)

    def _resolution_for(self, window: Window) -> Array:
        """The parent's resolution in the surveyed window, up to the larger window's diameter."""
        longest = 8 * max(math.dist(*one_layer(x).coordinate_bounds) for x in (self.window, window))
        places = self.window.uniform(5, rng=0)
        return resolution_at(self.parent, places, longest)[: one_layer(window).dim]


@dataclass(frozen=True, eq=False)
class _Outside(Kernel):
    """One smooth formula for all of a window outside the one whose pattern is given."""

    given: GivenLocally
    window: Window
    tolerance: float

    @functools.cached_property
    def _formula(self) -> Kernel:
        rule = 1 / self.given._resolution_for(self.window).min(), -3
        memory = _PLACE_BYTES * self.window.quadrature_size(*rule)
        require_memory(memory, f"the conditional kernel on {self.window}", "use a smaller window")
        return self.given._smooth_at(self.window.quadrature(*rule)[0], self.tolerance)

    @property
    def domain(self) -> Window:
        return self.window

    def __call__(self, x: Points, y: Points) -> Matrix:
        return self._formula(x, y)

    def diagonal(self, x: Points) -> Array:
        return self._formula.diagonal(x)

    def expected_count(self, window: Window) -> float:
        return self.given.parent.expected_count(window)

    @property
    def may_be_stationary(self) -> bool:
        return False

    @property
    def landmarks(self) -> ArrayLike:
        return self.given.parent.landmarks

    @property
    def terms_per_entry(self) -> float:
        return self._formula.terms_per_entry

    @property
    def entry_error(self) -> float:
        return self._formula.entry_error

    def _probe_assumptions(self) -> tuple[str, ...]:
        return self.given.parent._probe_assumptions()

    def _require_smooth(self, window: Window) -> None:
        self.given.parent._require_smooth(window)
