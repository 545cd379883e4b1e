"""The frequencies of a torus, weighted by a falling spectral density."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.spectra import FourierSpectrum
from dppcore.toolkit import Array, product_grid, quiet_log, require_memory

IMAGES_SHARE = 0.25  # of the tolerance, for the images of a padded box; the cutoff takes half
_STEP = 0.01  # between the logs of tabulated radii
_RADII = 30_000  # they span 130 decades, for the heaviest tails
_STRIDE = 200  # radii between the nodes of the coarse grid: a factor of 7
_LOG_UNDERFLOW = -800  # the log of a sum of eigenvalues that underflows in any case


def listing_bytes(count: float, dim: int) -> float:
    """Ten numbers for each frequency and five more for each of its axes, while they are listed."""
    return 8 * (10 + 5 * dim) * count


@dataclass(frozen=True, eq=False)
class DualLattice:
    """A torus's integer frequencies k, whose eigenvalue is the spectral density at |k / sides|."""

    torus: dpp.Torus
    log_density: Callable[[Array], Array]
    intensity: float

    def log_eigenvalues(self, frequencies: Array) -> Array:
        return self.log_density(np.linalg.norm(frequencies / self.torus.sides, axis=1))

    def half_widths(self, radius: float) -> Array:
        """The half-widths of the box of integer frequencies that holds all up to this length."""
        return np.asarray(np.floor(radius * np.array(self.torus.sides)))

    def box(self, radius: float) -> Array:
        return product_grid([np.arange(-half, half + 1) for half in self.half_widths(radius)])

    def cutoff(self, tolerance: float) -> tuple[float, float]:
        """A length beyond which the eigenvalues are negligible, and a bound on their sum."""
        radii, log_tails = self._tails
        count = self.intensity * self.torus.volume
        # Half the tolerance: a padded torus spends the rest on its images.
        enough = log_tails <= math.log(tolerance / 2 * min(1.0, count))
        place = int(enough.argmax()) if enough.any() else -1
        return float(radii[place]), math.exp(min(log_tails[place], 700))

    def listed_count(self, tolerance: float) -> float:
        logs = np.log(2 * self.half_widths(self.cutoff(tolerance)[0]) + 1)
        return math.exp(min(logs.sum(), 230))

    def spectrum(self, tolerance: float) -> dpp.Spectrum:
        radius, dropped = self.cutoff(tolerance)
        count, dim = self.listed_count(tolerance), self.torus.dim
        require_memory(
            listing_bytes(count, dim), f"a list of {count:.3g} frequencies", "raise the tolerance"
        )
        frequencies = self.box(radius)
        frequencies = frequencies[np.linalg.norm(frequencies / self.torus.sides, axis=1) <= radius]
        logs = self.log_eigenvalues(frequencies)
        present = logs > -math.inf
        return FourierSpectrum(
            self.torus,
            frequencies[present],
            log_eigenvalues=logs[present],
            dropped_mass=dropped,
            kernel_error=self.kernel_error(dropped, tolerance),
        )

    def kernel_error(self, dropped: float, tolerance: float) -> float:
        """What is dropped, plus the allowance that `cover` gives to the images of a padded box."""
        return dropped / (self.intensity * self.torus.volume) + IMAGES_SHARE * tolerance

    @functools.cached_property
    def _tails(self) -> tuple[Array, Array]:
        """Radii, and the log of a bound on the sum of the eigenvalues beyond each.

        Summing by parts, that is at most the sum over outer rings of the density's fall across a
        ring times the number of frequencies inside it, which a box around it bounds.
        """
        sides = np.array(self.torus.sides)
        log_radii = math.log(0.5 / sides.max()) + _STEP * np.arange(_RADII)
        radii = np.exp(log_radii)
        # Most densities underflow long before the last radius, and are not evaluated beyond that.
        coarse = self.log_density(radii[::_STRIDE]) + len(sides) * (
            log_radii[::_STRIDE] - log_radii[0]
        )
        representable = np.flatnonzero(coarse > _LOG_UNDERFLOW)
        radii = radii[: _STRIDE * (int(representable.max(initial=0)) + 1) + 1]
        logs = self.log_density(radii)
        falls = np.minimum(logs[1:] - np.where(np.isfinite(logs[:-1]), logs[:-1], 0), 0)
        counts = np.log(2 * np.floor(radii[1:, None] * sides) + 1).sum(axis=1)
        terms = logs[:-1] + quiet_log(-np.expm1(falls)) + counts
        rest = logs[-1] + counts[-1] + 10
        return radii, np.logaddexp.accumulate(np.append(terms, rest)[::-1])[::-1]
