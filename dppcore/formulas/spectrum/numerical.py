"""The spectrum of any smooth kernel, from its formula alone."""

import functools
import math
from contextlib import suppress
from typing import Any

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.core.spectrum import Spectrum
from dppcore.errors import NotApplicableError, ToleranceError
from dppcore.formulas.formula import (
    Formula,
    NotHermitianError,
    evaluate,
    is_hermitian,
    matrix_on,
)
from dppcore.formulas.mass import Mass, mass_of
from dppcore.formulas.probes import leniently
from dppcore.formulas.ranges import reach_in
from dppcore.formulas.rotation import on_circles, seems_rotation_invariant
from dppcore.formulas.rounding import is_positive_within_rounding
from dppcore.formulas.spectrum.cost import (
    MODES_PER_REACH,
    level_seconds,
    most_modes,
    numerical_cost,
)
from dppcore.formulas.spectrum.factor import (
    ADVICE,
    SIZE_ADVICE,
    IndefiniteError,
    require_positive,
    significant_eigenpairs,
)
from dppcore.formulas.spectrum.nystrom import LEAST_ERROR, Nystrom, not_converged
from dppcore.formulas.spectrum.proposals import EnvelopeProposals
from dppcore.formulas.spectrum.rotational import rotational_spectrum
from dppcore.formulas.stationarity.check import check_of
from dppcore.formulas.stationarity.pairs import VALUE_SECONDS
from dppcore.formulas.trace import trace
from dppcore.spectra.matrix import MatrixSpectrum
from dppcore.support import linalg, validate
from dppcore.support.arrays import Indices, Matrix, Points
from dppcore.support.memo import cached_per_call, remembering
from dppcore.support.resources import require_memory
from dppcore.support.work import spend
from dppcore.windows import Window
from dppcore.windows.finite import FiniteSet
from dppcore.windows.queries import disc_radius

_LEAST_MASS = 1e-250  # a smaller mass is all but underflow
_UNRESOLVED = 0.2  # the error of the mass, relative to it, beyond which its cells are no guide
_TRACE_ROUNDING = 1e-9  # of the mean count; less is no sign of a missed feature
_ROTATION_FROM = 15  # points; with fewer, the plain way is as quick and has more digits
_SMALL_EIGENVALUE = 1e-2  # of the largest eigenvalue; for estimates only


class EmptySpectrum(Spectrum):
    """The spectrum of a kernel that is 0 all over the window, apart from any `dropped_mass`."""

    def __init__(self, window: Window, size_advice: str, dropped_mass: float = 0.0) -> None:
        super().__init__(window, [], dropped_mass=dropped_mass)
        self.size_advice = size_advice

    def modes(self, points: Points, indices: Indices) -> Matrix:
        return np.zeros((len(points), 0))


class NumericalSpectrum(Spectrum):
    """Modes of the form K(x, pivots) @ coefficients.T, with a row of coefficients for each."""

    size_advice = SIZE_ADVICE
    _least_error = LEAST_ERROR
    _support: Window | None = None

    def __init__(
        self, window: Window, formula: Formula, pivots: Points, coefficients: Matrix, **details: Any
    ) -> None:
        super().__init__(window, **details)
        self.formula, self.pivots, self.coefficients = formula, pivots, coefficients

    def modes(self, points: Points, indices: Indices) -> Matrix:
        everything = len(indices) == len(self.eigenvalues)
        coefficients = self.coefficients if everything else self.coefficients[indices]
        if not coefficients.size or not len(points):
            return np.zeros((len(points), len(indices)))
        return np.asarray(evaluate(self.formula, points, self.pivots) @ coefficients.T)

    @functools.cached_property
    def _default_proposals(self) -> EnvelopeProposals:
        return EnvelopeProposals(self, self._support)

    def _mode_seconds(self, count: float) -> float:
        # About 2 `large` (1 + log count) candidates are drawn, and each needs K at every pivot.
        large = (self.eigenvalues > _SMALL_EIGENVALUE * self.eigenvalues.max(initial=0.0)).sum()
        return float(VALUE_SECONDS * len(self.pivots) * 2 * large * (1 + math.log1p(count)))


@remembering()
def numerical_spectrum(kernel: Kernel, window: Window, tolerance: float) -> Spectrum:
    """Refine a Nyström discretisation until it stops changing and fits random probes."""
    tolerance = validate.tolerance(tolerance)
    if isinstance(window, FiniteSet):
        return _finite_spectrum(kernel, window)
    try:
        return _continuous_spectrum(kernel, window, tolerance)
    except IndefiniteError as error:
        places = None if error.points is None else error.points[:, : kernel.domain.dim]
        if places is None or not is_positive_within_rounding(kernel, places):
            raise
        raise not_converged(window, tolerance, math.inf, is_rounding=True) from None


@cached_per_call
def _continuous_spectrum(kernel: Kernel, window: Window, tolerance: float) -> Spectrum:
    spend(level_seconds(0, 0))
    if window.intrinsic_dim > 3:
        raise ToleranceError(
            f"the numerical spectrum works in 1 to 3 dimensions and {window} has {window.dim}, so "
            "no tolerance can be met; give the kernel a closed-form spectrum on this window"
        )
    mass = mass_of(kernel, window)
    if mass is None:
        raise NotApplicableError(f"the kernel has infinitely many points on {window}")
    require_positive(mass.cells.masses, mass.cells.masses.max())
    if mass.error > _UNRESOLVED * mass.total + _LEAST_MASS:
        raise _unresolved(window)
    spectrum = _spectrum_for(mass, kernel, window, tolerance)
    spectrum.assumptions = (*mass.assumptions, *spectrum.assumptions)
    return spectrum


def _spectrum_for(mass: Mass, kernel: Kernel, window: Window, tolerance: float) -> Spectrum:
    """The spectrum, by the route that suits the kernel and the places of its `mass`."""
    if not mass.total > _LEAST_MASS:
        return EmptySpectrum(window, SIZE_ADVICE, max(mass.total, 0.0))
    support, elsewhere = mass.worth_a_grid(window)
    nystrom = Nystrom(kernel, support)
    kernel = nystrom.kernel
    if suits_rotation(kernel, window, mass.total):
        with suppress(NotApplicableError):
            radius = _radius(kernel, window, mass)
            return rotational_spectrum(kernel, window, radius, mass.total, tolerance)
    if support is window:
        _refuse_short_range(kernel, window, mass.total, tolerance)
    level, change = nystrom.converge(window, mass.total, tolerance)
    if _misses_mass(level.eigenvalues.sum(), mass, kernel, window, tolerance):
        raise _unresolved(window)
    eigenvalues, vectors, lost = significant_eigenpairs(level.gram, tolerance)
    largest = eigenvalues.max(initial=0.0)
    spectrum = NumericalSpectrum(
        window,
        kernel,
        level.pivots,
        np.ascontiguousarray((level.whitening @ (vectors / np.sqrt(eigenvalues))).T),
        eigenvalues=eigenvalues,
        dropped_mass=level.dropped_mass + elsewhere + lost,
        kernel_error=level.kernel_error + (lost / max(largest, lost) if lost else 0.0),
        eigenvalue_error=max(change, 1e-15 * largest),
    )
    spectrum._support = support  # known already, which spares the search for it
    return spectrum


def _misses_mass(
    found: float, mass: Mass, kernel: Kernel, window: Window, tolerance: float
) -> bool:
    """Whether the sum of the eigenvalues is off, as when two grids miss the same narrow feature.

    The rough mass may miss it too. The trace has finer nodes, which on a line are always cheap.
    """
    allowed = max(tolerance, 1e-11) * (1 + mass.total)
    agrees = abs(found - mass.total) <= 3 * mass.error + allowed
    if agrees and window.intrinsic_dim > 1:
        return False
    try:
        mean = trace(kernel, window, max(tolerance, 1e-10))
    except ToleranceError:
        if not agrees:
            raise
        return False
    return abs(found - mean) > 2 * allowed + agrees * _TRACE_ROUNDING * mean


def suits_rotation(kernel: Kernel, window: Window, count: float) -> bool:
    """Whether to try the radial problems of a kernel that is unchanged by rotations."""
    return count >= _ROTATION_FROM and seems_rotation_invariant(kernel, window)


def _radius(kernel: Kernel, window: Window, mass: Mass) -> float:
    """The radius of the window, or a smaller one beyond which the mass is negligible."""
    limit = disc_radius(window) or math.inf
    if math.isfinite(limit) and not mass.is_concentrated:
        return limit
    nodes = mass.effective_support(2)[0].quadrature(0.0, -4)[0]
    radii = np.linspace(0, min(2 * np.hypot(*nodes.T).max(), limit), 1001)
    masses = leniently(kernel.diagonal, on_circles(radii[1:-1], 0.0)) * radii[1:-1]
    return float(radii[np.flatnonzero(masses > 1e-16 * np.nanmax(masses))[-1] + 2])


def _refuse_short_range(kernel: Kernel, window: Window, count: float, tolerance: float) -> None:
    """Refuse a real kernel of so short a range that minutes of work would find too many modes."""
    if (region := window.bounded_region) is None:
        return
    probes = window.uniform(8, rng=0)
    reach, _ = reach_in(kernel, region, tolerance)
    if reach is not None and not evaluate(kernel, probes, probes).imag.any():
        modes = window.volume * (MODES_PER_REACH / reach) ** window.dim
        # On a line, an uneven kernel may have far fewer, and trying takes less long.
        if modes > most_modes(count) and (
            window.dim > 1 or check_of(kernel, window)._seems_homogeneous
        ):
            raise ToleranceError(
                f"the kernel's range is too short for a numerical spectrum on {window}, which "
                f"would need some {modes:.0f} modes; {ADVICE}"
            )


def _finite_spectrum(formula: Formula, window: FiniteSet) -> Spectrum:
    require_memory(numerical_cost(window, 0).memory, f"the spectrum on {window}", ADVICE)
    matrix = matrix_on(formula, window.indices)
    if not is_hermitian(matrix):
        raise NotHermitianError("the kernel is not Hermitian, so it has no orthonormal modes")
    eigenvalues, vectors = linalg.eigh(matrix)
    return MatrixSpectrum(window, vectors, eigenvalues, eigenvalue_error=1e-15 * len(matrix))


def _unresolved(window: Window) -> ToleranceError:
    return ToleranceError(
        f"the intensity has features too narrow to resolve in {window}, so no tolerance can be "
        "met; name their edges in the kernel's `landmarks`, use a window close around the points, "
        "or give the kernel a closed-form spectrum"
    )
