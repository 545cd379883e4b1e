"""The choice between the spectrum and the plugins' solvers, for one exact value."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dppcore.core import registry
from dppcore.core.kernel import Kernel
from dppcore.core.solver import Solver
from dppcore.errors import DPPError, NotApplicableError, ToleranceError, TooLargeError
from dppcore.formulas.formula import NotHermitianError
from dppcore.formulas.mass import mass_of, scattered_mass
from dppcore.support.cost import Cost
from dppcore.support.resources import require_memory
from dppcore.support.work import allowance_for, allowing
from dppcore.theory.accuracy import has_own_spectrum, inaccurate
from dppcore.windows import Window

Estimate = tuple[Any, float]  # a value and its absolute error

_SLOW_SPECTRUM = 5.0  # estimated seconds; a quicker one is preferred, since it has more digits
_SLOW_FOR_DENSITY = 0.1  # that limit for a density, which a fit asks for many times
_LONG_SPECTRUM = 60.0  # a slower spectrum is not tried once another route has missed the tolerance
_COST_TOLERANCE = 1e-6  # at which the spectrum's time is estimated
_KINK_MARGIN = 10  # at a kink, two refinements may differ by several times less than their error
_MOST_CELLS = 100  # of the intensity, in a patch: a smooth peak takes dozens, and a jump a thousand
_DECLINED = (NotApplicableError, ToleranceError, TooLargeError)


class UnresolvedError(ToleranceError):
    """The routes without a spectrum fell short, and a spectrum is too slow or does not exist."""


@dataclass
class Dispatch:
    """One value of a kernel on a window, and the least error that has been reached for it.

    Attributes:
        kernel: The process.
        window: Where it is restricted to.
        quantity: The name of the `Solver` method that gives the value.
        what: Its name in an error message.
        allowed: Maps a value to the absolute error that is accepted in it.
        arguments: Those of the solver's method.
        excess: The least error so far over the allowed one, or `None` before any estimate.
        refusals: Why solvers have declined, when they were last asked.
    """

    kernel: Kernel
    window: Window
    quantity: str
    what: str
    allowed: Callable[[Any], float]
    arguments: tuple[Any, ...] = ()
    excess: float | None = None
    refusals: list[DPPError] = field(default_factory=list)

    def solve(
        self,
        by_spectrum: Callable[[], Any],
        before: Iterable[Estimate] = (),
        after: Iterable[Estimate] = (),
    ) -> Any:
        """The first value that is accurate enough.

        The order is: the estimates `before`, the solvers that are faster than a slow spectrum, the
        estimates `after`, and `by_spectrum`. All solvers are tried if the kernel is not Hermitian.
        """
        try:
            for value, error in before:
                if self._accepts(value, error):
                    return value
            seconds = self._spectrum_seconds()
            slow = _SLOW_FOR_DENSITY if self.quantity == "log_density" else _SLOW_SPECTRUM
            faster = self._by_solvers(seconds) if seconds >= slow else ()
            for value, error in itertools.chain(faster, after):
                if self._accepts(value, error):
                    return value
            if self.excess is None or not seconds > _LONG_SPECTRUM:
                return self._spectrum_first(by_spectrum, seconds)
        except NotHermitianError as asymmetry:
            return self._without_symmetry(asymmetry)
        except (ToleranceError, TooLargeError) as error:
            if self.excess is None or self.excess >= getattr(error, "excess", math.inf):
                raise
            raise inaccurate(self.what, self.excess) from error  # an earlier route came closer
        raise self._unresolved()

    def _accepts(self, value: Any, error: float, margin: float = 1.0) -> bool:
        """Whether the error is allowed, even times `margin`. If not, its excess is recorded."""
        excess = math.inf
        if error < math.inf and not np.isnan(value).any():
            excess = margin * error / max(self.allowed(value), 1e-300)
        self.excess = excess if self.excess is None else min(self.excess, excess)
        return excess <= 1

    def _unresolved(self) -> UnresolvedError:
        error = inaccurate(self.what, self.excess or math.inf)
        return UnresolvedError(*error.args, excess=error.excess)

    def _spectrum_seconds(self) -> float:
        """The spectrum's estimated time, or NaN where no solver should compete with it."""
        with suppress(*_DECLINED):
            if not has_own_spectrum(self.kernel, self.window):
                return self.kernel.spectrum_cost(self.window, _COST_TOLERANCE).seconds
        return math.nan

    def _solvers(self) -> list[type[Solver]]:
        """The installed solvers that define the quantity's method."""
        installed = [registry.plugins.get("solver", x) for x in registry.plugins.names("solver")]
        default = getattr(Solver, self.quantity)
        return [solver for solver in installed if getattr(solver, self.quantity) is not default]

    def _by_solvers(
        self, most_seconds: float = math.inf, margin: float = 1.0, lacks_symmetry: bool = False
    ) -> Iterator[Estimate]:
        """Each solver's estimate, the fastest first, asked for `margin` times the accuracy."""
        problem = self.kernel, self.window, lambda x: self.allowed(x) / margin, lacks_symmetry
        # An estimate takes time too, so it is asked for only when the solver's turn may have come.
        queue: list[tuple[float, Solver, Cost | None]]
        queue = [(family.least_seconds, family(*problem), None) for family in self._solvers()]
        self.refusals = []
        while queue:
            queue.sort(key=lambda entry: entry[0])
            seconds, solver, cost = queue.pop(0)
            if seconds > most_seconds:
                break
            try:
                if cost is None:
                    cost = solver.estimate(self.quantity)
                    queue.append((cost.seconds, solver, cost))
                else:
                    require_memory(cost.memory, self.what, "use a smaller window")
                    yield getattr(solver, self.quantity)(*self.arguments)
            except _DECLINED as refusal:
                self.refusals.append(refusal)

    def _spectrum_first(self, by_spectrum: Callable[[], Any], seconds: float) -> Any:
        """The spectrum's value, or a solver's if a quick spectrum fails or far outruns its time."""
        if not (seconds < _SLOW_SPECTRUM and _is_uneven(self.kernel, self.window)):
            return by_spectrum()
        if self._solvers():
            with suppress(ToleranceError), allowing(allowance_for(seconds)):
                return by_spectrum()
        margin = _KINK_MARGIN if self.window.intrinsic_dim == 1 else 1
        with suppress(DPPError):  # if no solver succeeds, the spectrum is tried without a limit
            for value, error in self._by_solvers(margin=margin):
                if self._accepts(value, error, margin):
                    return value
        return by_spectrum()

    def _without_symmetry(self, asymmetry: NotHermitianError) -> Any:
        """A solver's value for a kernel that has no spectrum, or the reason why there is none."""
        for value, error in self._by_solvers(lacks_symmetry=True):
            if self._accepts(value, error):
                return value
        if not self._solvers():
            raise NotApplicableError(
                f"{asymmetry}; {self.what} then needs a solver, but no installed plugin offers one "
                "for it through the hook dpp_solvers, as dppcore's plugin 'tree' does"
            ) from None
        every_one_declined = len(self.refusals) == len(self._solvers())
        raise (self.refusals[-1] if every_one_declined else self._unresolved()) from None


def _is_uneven(kernel: Kernel, window: Window) -> bool:
    """Whether a solver that refines locally may converge where a spectrum does not.

    That is so at a kink on a line, and where the scale changes over the plane. In the plane, an
    even intensity or a jump would only delay the refusal.
    """
    if window.is_discrete or window.intrinsic_dim > 2 or not kernel.expected_count(window):
        return False
    if scattered_mass(kernel, window) is not None or (mass := mass_of(kernel, window)) is None:
        return False
    if window.intrinsic_dim == 1:
        return not mass.is_concentrated  # beside a pole, all refinements would miss the same mass
    return 1 < len(mass.cells) / len(mass.patches) <= _MOST_CELLS
