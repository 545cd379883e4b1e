"""The generic sampler: select modes by their eigenvalues, then hand them to a drawer.

This is the algorithm of Hough, Krishnapur, Peres and Virág, "Determinantal processes and
independence". It is presented as a `Method`, so that it competes with the others on its cost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.core.drawer import PointDrawer
from dppcore.core.kernel import checked_cover, checked_spectrum
from dppcore.core.method import Method, Plan, Request
from dppcore.core.rejection import RejectionDrawer, draw_together, draws_per_batch
from dppcore.core.selection import FixedSizeSelection, IndependentSelection
from dppcore.core.spectrum import Spectrum
from dppcore.errors import NotApplicableError, SamplingError, ToleranceError, TooLargeError
from dppcore.support.arrays import Array, Indices, Points
from dppcore.support.cost import Cost
from dppcore.support.resources import require_memory
from dppcore.windows import Box, Outline, Window

Selection = IndependentSelection | FixedSizeSelection

_MAX_REFINEMENTS = 24  # each doubles the modes, so memory runs out first
_BATCH_GAIN = 30  # points at which a batch is twice as fast; see `tests/benchmarks/ends.py small`
_FIRST_DRAW = Cost(1.5e-3)  # for tables that later draws share; see tests/benchmarks/choice.py
_AIM = 0.1  # of the tolerance, so that one refinement is usually enough; the result is checked
_LEAST_GAIN = 10  # by which a refinement divides the tolerance, so that each makes progress
_FINEST_STEP = 1e-4  # of the last tolerance: the least that a refinement asks for
_DEVIATIONS = 6  # above the mean count, up to which there must be memory for a draw


class StageOne:
    """One request's spectra and selections, each found once however many drawers ask."""

    def __init__(self, request: Request, first_tolerance: float | None = None) -> None:
        self._request = request
        self._first_tolerance = first_tolerance or request.tolerance
        self._results: dict[Window, tuple[Spectrum, Selection] | Exception] = {}

    def windows(self) -> list[Window]:
        """Where the process can be drawn: the kernel's cover, the window, and a polygon's box."""
        kernel, window = self._request.kernel, self._request.window
        if self._request.size is not None:  # cropping would change the count
            return [window]
        cover = checked_cover(kernel, window, self._request.tolerance)
        if cover == window:
            return [window]
        options = [window] if cover is None else [cover, window]
        if Outline.is_shape_of(window) and kernel.domain.encloses(
            box := Box(*window.coordinate_bounds)
        ):
            options.append(box)
        return options

    def on(self, window: Window) -> tuple[Spectrum, Selection]:
        """The spectrum on one of the `windows`, and the rule that selects its modes."""
        if window not in self._results:
            try:
                self._results[window] = self._solve(window)
            except (NotApplicableError, ToleranceError, TooLargeError) as error:
                self._results[window] = error
        result = self._results[window]
        if isinstance(result, Exception):
            raise result
        return result

    def _solve(self, window: Window) -> tuple[Spectrum, Selection]:
        """Find the spectrum, and for a fixed size refine it until the selection is accurate."""
        kernel, size, tolerance = self._request.kernel, self._request.size, self._request.tolerance
        spectrum = checked_spectrum(kernel, window, self._first_tolerance)
        if size is None:
            return spectrum, IndependentSelection(spectrum)
        selection = FixedSizeSelection(spectrum, size)
        asked = self._first_tolerance
        for _ in range(_MAX_REFINEMENTS):
            if selection.error_bound <= tolerance:
                break
            finer = spectrum.extended()
            if finer is None:
                if _is_beyond_rounding(spectrum, size, tolerance):
                    break
                wanted = _AIM * spectrum.error_bound * tolerance / selection.error_bound
                asked = min(asked / _LEAST_GAIN, max(wanted, asked * _FINEST_STEP, 1e-300))
                try:
                    finer = kernel.spectrum(window, asked)
                except ToleranceError:
                    break
            spectrum, selection = finer, FixedSizeSelection(finer, size)
        if selection.error_bound > tolerance:
            raise _too_unlikely(spectrum, size, selection.error_bound / tolerance)
        return spectrum, selection


@dataclass(frozen=True)
class TwoStage(Method):
    """One drawer on one window, presented like any other method."""

    drawer: PointDrawer
    window: Window
    stage_one: StageOne

    def estimate(self, request: Request) -> Cost:
        kernel = request.kernel
        count = kernel.expected_count(self.window) if request.size is None else request.size
        cost = self.drawer.cost(count)
        if request.repeated and draws_per_batch(self.drawer, count, 0) > 1:
            cost = Cost(cost.seconds / (1 + _BATCH_GAIN / (count + 1)), cost.memory)
        if not request.repeated:
            cost += _FIRST_DRAW
        return kernel.spectrum_cost(self.window, request.tolerance) + cost

    def prepare(self, request: Request) -> Plan:
        spectrum, selection = self.stage_one.on(self.window)
        mean = float(spectrum.eigenvalues.sum())
        most = mean + _DEVIATIONS * math.sqrt(mean) if request.size is None else request.size
        usual = mean if request.size is None else request.size
        memory = self.drawer.cost(min(most, len(spectrum.eigenvalues))).memory
        require_memory(memory, f"drawing {most:.0f} points", "use a smaller window")
        source, forward = spectrum.source()
        drawer = self.drawer.prepare(source, request.tolerance)
        draw = _Draw(source, selection, drawer, forward, request.window.as_points([]))
        seconds = drawer.cost(usual).seconds + source._mode_seconds(usual)
        return Plan(
            draw,
            error_bound=max(selection.error_bound, drawer.error_bound),
            draw_seconds=seconds if seconds < math.inf else 0.0,
            assumptions=spectrum.assumptions,
            batch_size=draws_per_batch(drawer, usual, len(source.eigenvalues)),
            draw_batch=draw.batch,
        )


@dataclass(frozen=True, eq=False)
class _Draw:
    """Both stages: select modes, place their points, and map those to the user's window."""

    spectrum: Spectrum
    selection: Selection
    drawer: PointDrawer
    forward: Callable[[Array], Array]
    empty: Array

    def __call__(self, rng: np.random.Generator) -> Points:
        indices = self.selection.draw(rng)
        if not len(indices):
            return self.empty.copy()
        return self._mapped(self.drawer.draw(self.spectrum, indices, rng), len(indices))

    def batch(self, count: int, rng: np.random.Generator) -> tuple[Points, Indices]:
        taken = self.selection.batch(count, rng)
        sizes = taken.sum(axis=1)
        if not sizes.any():
            return self.empty, sizes
        return self._mapped(draw_together(self.spectrum, taken, rng), sizes.sum()), sizes

    def _mapped(self, points: Points, modes: int) -> Points:
        """Map the drawer's points to the user's window. Raises unless there is one a mode."""
        if len(points) != modes:
            raise SamplingError(
                f"{type(self.drawer).__name__} must return one point for each of the "
                f"{modes} selected modes, but returned {len(points)}"
            )
        return self.forward(points)


def is_thread_safe(plan: Plan) -> bool:
    """Whether the plan's draws are known to run no code of a user's."""
    return (
        isinstance(draw := plan.draw, _Draw)
        and type(draw.drawer) is RejectionDrawer
        and draw.forward is np.asarray
        and bool(vars(type(draw.spectrum)).get("is_thread_safe"))
    )


def _is_beyond_rounding(spectrum: Spectrum, size: int, tolerance: float) -> bool:
    """Whether the eigenvalues that `size` needs are too small for any spectrum to resolve."""
    if not size:
        return False
    weak = np.sort(spectrum.eigenvalues)[::-1][size - 1 :].sum() + spectrum.dropped_mass
    least = spectrum._least_error * spectrum.eigenvalues.sum()
    return bool(weak < 0.1 and weak * tolerance < least)


def _too_unlikely(spectrum: Spectrum, size: int, excess: float) -> ToleranceError:
    problem = (
        f"the error bound cannot be met for size={size}: the mean count is "
        f"{spectrum.eigenvalues.sum():.4g} and the eigenvalues are not accurate enough for a size "
        "so unlikely"
    )
    return ToleranceError(f"{problem}; ask for a size nearer the mean", excess=excess)
