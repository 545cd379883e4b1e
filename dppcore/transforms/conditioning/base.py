"""The base class of the conditional kernels on a continuous domain."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError, NotApplicableError
from dppcore.formulas.mass import mass_of
from dppcore.formulas.spectrum.numerical import EmptySpectrum
from dppcore.spectra.mapped import MappedSpectrum
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.cost import Cost
from dppcore.windows import Torus, Window
from dppcore.windows.layers import one_layer
from dppcore.windows.patch import Patch
from dppcore.windows.remainder import Remainder, remainder

_PROBES = 2000  # random points, for the share of a window that is left


def impossible(reason: str) -> InputError:
    """The error for a pattern of probability 0."""
    return InputError(f"points must be a pattern that the window can hold, but {reason}")


@dataclass(frozen=True, eq=False)
class Given(Kernel):
    """The process outside `window`, given that this holds exactly `points`.

    A subclass gives the formula outside the window, which continues smoothly across its edge.
    """

    parent: Kernel
    points: Points
    window: Window
    tolerance: float

    @abstractmethod
    def _smooth_at(self, places: Points) -> Kernel:
        """A smooth formula that holds between these places, which lie outside the window."""

    @abstractmethod
    def _smooth_on(self, window: Window, tolerance: float) -> Kernel | None:
        """A smooth kernel whose domain is what is left of `window`, or `None` if nothing is."""

    @property
    def domain(self) -> Window:
        return self.parent.domain

    @property
    def may_be_stationary(self) -> bool:
        return False

    def check_window(self, window: Window) -> None:
        self.parent.check_window(window)

    @staticmethod
    def holds(domain: Window, window: Window, x: Points) -> Array:
        """Whether each point lies in the window. On a torus, it may be given in any cell."""
        if isinstance(torus := one_layer(domain), Torus):
            x = x.copy()
            x[:, : torus.dim] = torus.around(one_layer(window)).wrap(x[:, : torus.dim])
        return window.contains(x)

    def is_surveyed(self, x: Points) -> Array:
        """Whether each point lies in the window whose pattern is given."""
        return self.holds(self.domain, self.window, x)

    def __call__(self, x: Points, y: Points) -> Matrix:
        rows, columns = ~self.is_surveyed(x), ~self.is_surveyed(y)
        if not (rows.any() and columns.any()):
            return np.zeros((len(x), len(y)))
        block = self._smooth_at(np.concatenate([x[rows], y[columns]]))(x[rows], y[columns])
        values = np.zeros((len(x), len(y)), block.dtype)
        values[np.ix_(rows, columns)] = block
        return values

    def diagonal(self, x: Points) -> Array:
        values = np.zeros(len(x))
        if (outside := ~self.is_surveyed(x)).any():
            values[outside] = self._intensity(x[outside])
        return values

    def _intensity(self, places: Points) -> Array:
        return self._smooth_at(places).diagonal(places)

    def expected_count(self, window: Window) -> float:
        count, window = self.parent.expected_count(window), self._window_for(window)
        if math.isinf(window.volume):
            return count
        # Laplace's rule of succession, since the probes may miss a small gap.
        left = np.count_nonzero(~self.is_surveyed(window.uniform(_PROBES, rng=0)))
        return float(count * (left + 1) / (_PROBES + 1))

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        kernel, rest = self._reduced(window := self._window_for(window), tolerance)
        base = kernel.spectrum(rest, tolerance)
        spectrum = MappedSpectrum(base, window, np.asarray, np.asarray, rest.contains)
        spectrum.kernel_error = max(spectrum.kernel_error, kernel.entry_error)
        return spectrum

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        kernel, rest = self._reduced(self._window_for(window), tolerance)
        return kernel.spectrum_cost(rest, tolerance)

    def cover(self, window: Window, tolerance: float = 1e-6) -> Window | None:
        return None

    def _remainder(self, window: Window) -> Window | None:
        """The part of `window` outside the one whose pattern is given, or `None` if empty."""
        rest = remainder(window, self.window, self.domain)
        if not (isinstance(rest, Remainder) and rest.dim == 1):
            return rest
        # The parent's own patches on each interval are graded towards any pole at an end.
        graded: list[Patch] = []
        for interval in rest.intervals():
            mass = mass_of(self.parent, interval)
            graded += mass.patches if mass else interval.patches()
        return Remainder(rest.outer, rest.holes, graded)

    def _reduced(self, window: Window, tolerance: float) -> tuple[Kernel, Window]:
        kernel = self._smooth_on(window, tolerance) or Nothing(window)
        return kernel, kernel.domain

    @property
    def _before_given(self) -> Kernel:
        return self.parent

    def _require_smooth(self, window: Window) -> None:
        raise NotApplicableError("it needs a smooth kernel, and one from `given` has a jump")


@dataclass(frozen=True, eq=False)
class Nothing(Kernel):
    """No points at all."""

    window: Window

    @property
    def domain(self) -> Window:
        return self.window

    def __call__(self, x: Points, y: Points) -> Matrix:
        return np.zeros((len(x), len(y)))

    def expected_count(self, window: Window) -> float:
        return 0.0

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        advice = "no points are left for this window, given the pattern, so use another"
        return EmptySpectrum(window, advice)
