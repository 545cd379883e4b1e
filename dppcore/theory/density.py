"""The likelihood of a pattern, and the intensity given a pattern."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from dppcore import validate
from dppcore.arrays import Array, chunks, quiet_log, squared_norms
from dppcore.errors import InputError, NotApplicableError
from dppcore.kernel import Kernel
from dppcore.method import Request
from dppcore.resources import require_memory
from dppcore.sampling.selection import ImpossibleSizeError, centring_shift
from dppcore.sampling.two_stage import StageOne
from dppcore.spectrum import Spectrum
from dppcore.theory.accuracy import (
    accurate_spectrum,
    checked,
    inaccurate,
    log_chance_of_subset,
    points_in,
    signed_matrix,
    spectrum_tolerance,
)
from dppcore.theory.counts import bernoulli_sum, count_pmf
from dppcore.theory.holes import log_hole_probability
from dppcore.windows import Items, Window


def log_density(
    kernel: Kernel,
    points: ArrayLike,
    window: Window | None = None,
    *,
    size: int | None = None,
    tolerance: float = 1e-6,
) -> float:
    """The log of the Janossy density: of there being exactly these points in the window.

    For a finite kernel that is the subset's probability. An impossible pattern gives `-inf`.

    Args:
        kernel: The process.
        points: The pattern.
        window: Where it was observed.
        size: Condition on this number of points.
        tolerance: The cap on the estimated absolute error, for each point.
    """
    window = checked(kernel, window, tolerance)
    x = points_in(window, points)
    size = None if size is None else validate.integer("size", size)
    if size not in (None, len(x)) or len(np.unique(x, axis=0)) < len(x):
        return -math.inf
    if size is None and not len(x):
        return log_hole_probability(kernel, window, tolerance=tolerance)
    try:
        system = _accurate_system(kernel, window, x, tolerance)
    except NotApplicableError:
        if not isinstance(window, Items):
            raise
        log = log_chance_of_subset(kernel, window, x, tolerance)
        chance = 1.0 if size is None else count_pmf(kernel, window)[size]
        if chance < 1e-12:
            raise InputError(
                f"size must be a count that the kernel can produce, got {size}"
            ) from None
        return log - math.log(chance)
    except ImpossibleSizeError:
        if size is not None:
            raise
        return -math.inf
    return system.log_determinant + (
        system.log_untilting if size is None else -system.log_chance_of_size()
    )


def papangelou(
    kernel: Kernel,
    locations: ArrayLike,
    points: ArrayLike,
    window: Window | None = None,
    *,
    tolerance: float = 1e-6,
) -> Array:
    """The intensity at each of `locations`, given that the rest of the pattern is `points`.

    It is the density of the pattern with the location added, over its density without.
    """
    window = checked(kernel, window, tolerance)
    x, new = points_in(window, points), points_in(window, locations, "locations")
    if log_density(kernel, x, window, tolerance=tolerance) == -math.inf:
        raise InputError(
            "points must be a pattern that the kernel can produce, but its density is 0"
        )
    if isinstance(window, Items):
        try:
            system = _accurate_system(kernel, window, x, tolerance)
        except NotApplicableError:
            inverse = np.linalg.inv(signed_matrix(kernel, window, x))
            values = abs(1 + inverse.diagonal()[window.positions(new)])
        else:
            values = system.ratios(new)
        return np.where(np.isin(new, x), 0.0, values)
    return _accurate_system(kernel, window, x, tolerance).ratios(new)


class _System:
    """The density as one determinant, well scaled however near 0 or 1 the eigenvalues are.

    All odds λ / (1 - λ) are first multiplied by one factor, so that the pattern's size is typical.
    Modes with odds below 1 then enter through Σ odds φ φ^H, and the others as a border with
    -1 / odds on the diagonal.
    """

    def __init__(self, spectrum: Spectrum, points: Array) -> None:
        count = len(points)
        require_memory(300.0 * count**2, f"the density of {count} points", "use fewer")
        log_odds = spectrum.log_eigenvalues - spectrum.log_complements
        self._spectrum, self._count = spectrum, count
        self._shift = centring_shift(
            log_odds[np.isfinite(log_odds)], count - int(np.isposinf(log_odds).sum())
        )
        self._log_odds = log_odds + self._shift
        self._strong, self._weak = (
            np.flatnonzero(self._log_odds > 0),
            np.flatnonzero(self._log_odds <= 0),
        )
        self._points = points
        border = self._modes(points, self._strong)
        inverse_odds = np.diag(np.exp(-self._log_odds[self._strong]))
        self._matrix = np.block(
            [[self._weak_kernel(points, points), border], [border.conj().T, -inverse_odds]]
        )
        weights = np.logaddexp(0, -abs(self._log_odds)).sum()
        self.log_determinant = float(np.linalg.slogdet(self._matrix)[1] - weights)
        factors = np.logaddexp(spectrum.log_complements, spectrum.log_eigenvalues + self._shift)
        self.log_untilting = float(factors.sum()) - count * self._shift - spectrum.dropped_mass

    def log_chance_of_size(self) -> float:
        law = bernoulli_sum(expit(self._log_odds), expit(-self._log_odds))
        return float(quiet_log(law[self._count]))

    def error(self) -> float:
        """The effect of the spectrum's error on the log density, for each point, to first order."""
        spectrum, count = self._spectrum, self._count
        if not count or not spectrum.kernel_error or self.log_determinant == -math.inf:
            return 0.0
        sensitivity = abs(np.linalg.inv(self._matrix).diagonal()[:count]).mean()
        level = spectrum.eigenvalues.sum() / spectrum.window.volume
        return float(
            sensitivity * level * math.exp(min(math.log(spectrum.kernel_error) + self._shift, 600))
        )

    def ratios(self, locations: Array) -> Array:
        result = np.empty(len(locations))
        inverse = np.linalg.inv(self._matrix)
        roots = np.exp(self._log_odds[self._weak] / 2)
        for part in chunks(len(locations), len(self._log_odds), 1 << 22):
            new = locations[part]
            rows = np.hstack([self._weak_kernel(new, self._points), self._modes(new, self._strong)])
            own = squared_norms(self._modes(new, self._weak) * roots)
            result[part] = own - np.einsum("ij,ij->i", rows @ inverse, rows.conj()).real
        logs = quiet_log(np.maximum(result, 0)) - self._shift
        if logs.max(initial=0.0) > 700:
            raise InputError(
                f"the intensity reaches exp({logs.max():.6g}), beyond float64; "
                "points is far too sparse"
            )
        return np.asarray(np.exp(logs))

    def _modes(self, x: Array, indices: Array) -> Array:
        return (
            self._spectrum.modes(x, indices)
            if len(x) and len(indices)
            else np.zeros((len(x), len(indices)))
        )

    def _weak_kernel(self, x: Array, y: Array) -> Array:
        total = np.zeros((len(x), len(y)))
        for part in chunks(len(self._weak), len(x) + len(y), 1 << 22):
            indices = self._weak[part]
            right = self._modes(y, indices)
            left = right if x is y else self._modes(x, indices)
            total = total + (left * np.exp(self._log_odds[indices])) @ right.conj().T
        return total


def _accurate_system(kernel: Kernel, window: Window, points: Array, tolerance: float) -> _System:
    if isinstance(window, Items):
        spectrum = accurate_spectrum(kernel, window, tolerance)
        certain, rank = (
            np.isneginf(spectrum.log_complements).sum(),
            np.isfinite(spectrum.log_eigenvalues).sum(),
        )
        if not certain <= len(points) <= rank:
            raise ImpossibleSizeError(
                f"size must lie between {certain} and {rank} for this kernel, got {len(points)}"
            )
        return _System(spectrum, points)
    if not len(points):
        return _System(accurate_spectrum(kernel, window, tolerance), points)
    best = math.inf
    for asked in (tolerance / 30, tolerance / 1e4):
        # Stage one refines the spectrum until it is good enough for this many points.
        request = Request(kernel, window, len(points), tolerance, repeated=False)
        spectrum, _ = StageOne(request, spectrum_tolerance(kernel, window, asked)).on(window)
        system = _System(spectrum, points)
        best = min(best, system.error())
        if best <= tolerance:
            return system
    raise inaccurate("the density", tolerance, best)
