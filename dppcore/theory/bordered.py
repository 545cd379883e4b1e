"""The density of a pattern from a spectrum."""

import functools
import math

import numpy as np
from scipy.special import expit

from dppcore.core.selection import centring_shift
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError
from dppcore.formulas.spectrum.cost import product_seconds
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, quiet_log, squared_norms
from dppcore.support.resources import require_memory
from dppcore.support.work import spend
from dppcore.theory.counts import bernoulli_sum

_EPSILON = 4 * float(np.finfo(float).eps)


class TiltedOdds:
    """The odds λ / (1 - λ), all multiplied by one factor so that `size` is a typical count.

    Attributes:
        shift: The log of that factor.
        log_odds: The logs of the odds after it.
        log_untilting: Added to a tilted log probability at that size, it gives the true one.
    """

    def __init__(self, spectrum: Spectrum, size: int) -> None:
        log_odds = spectrum.log_eigenvalues - spectrum.log_complements
        uncertain = size - int(np.isposinf(log_odds).sum())
        self._size, self.shift = size, centring_shift(log_odds[np.isfinite(log_odds)], uncertain)
        self.log_odds = log_odds + self.shift
        factors = np.logaddexp(spectrum.log_complements, spectrum.log_eigenvalues + self.shift)
        self.log_untilting = float(factors.sum()) - size * self.shift - spectrum.dropped_mass

    @property
    def log_size_probability(self) -> float:
        """log P(N = size) under the tilted odds."""
        law = bernoulli_sum(expit(self.log_odds), expit(-self.log_odds))
        return float(quiet_log(law[self._size]))


class Bordered:
    """The density as one determinant, well scaled however near 0 or 1 the eigenvalues are.

    The unlikely modes, whose tilted odds are below 1, enter through Σ odds φ φ^H. The likely ones
    form a border, with -1 / odds on the diagonal.
    """

    def __init__(self, spectrum: Spectrum, points: Points) -> None:
        count = len(points)
        require_memory(300.0 * count**2, f"the density of {count} points", "use fewer")
        spend(product_seconds(len(spectrum.eigenvalues), count))
        self._spectrum, self._count, self.odds = spectrum, count, TiltedOdds(spectrum, count)
        self._log_odds = self.odds.log_odds
        self._likely = np.flatnonzero(self._log_odds > 0)
        self._unlikely = np.flatnonzero(self._log_odds <= 0)
        self._points = points
        border = self._modes(points, self._likely)
        inverse_odds = np.diag(np.exp(-self._log_odds[self._likely]))
        self._matrix = np.block(
            [[self._unlikely_kernel(points, points), border], [border.conj().T, -inverse_odds]]
        )
        weights = np.logaddexp(0, -abs(self._log_odds)).sum()
        self.log_determinant = float(linalg.slogdet(self._matrix)[1] - weights)

    def log_density(self, *, given_size: bool) -> float:
        """The log of the Janossy density; with `given_size`, less log P(N = size)."""
        rest = -self.odds.log_size_probability if given_size else self.odds.log_untilting
        return self.log_determinant + rest

    def error(self) -> float:
        """The effect of the spectrum's error on the log density, for each point, to first order."""
        spectrum, count = self._spectrum, self._count
        if not count or not spectrum.kernel_error or self.log_determinant == -math.inf:
            return 0.0
        intensities = squared_norms(
            self._modes(self._points, np.arange(len(self._log_odds))) * spectrum.eigenvalues**0.5
        )
        level = max(spectrum.eigenvalues.sum() / spectrum.window.volume, intensities.mean())
        return self.sensitivity(np.full(count, math.log(level * spectrum.kernel_error))) / count

    def sensitivity(self, log_changes: Array) -> float:
        """The change in the log density if L changes by these amounts at the points themselves."""
        responses = abs(self._inverse.diagonal()[: self._count])
        logs = quiet_log(responses) + log_changes + self.odds.shift
        return float(np.exp(np.minimum(logs, 600)).sum())

    def rounding(self) -> float:
        """The effect of rounding on the log density. It nears 1 if the determinant is noise."""
        if self.log_determinant == -math.inf:
            return math.inf
        # An entry of the first block is a sum, which is rounded like its diagonal's entries.
        sizes, count = abs(self._matrix), self._count
        roots = np.sqrt(sizes.diagonal()[:count])
        sizes[:count, :count] = np.outer(roots, roots)
        sizes[:count, count:] = np.sqrt(squared_norms(sizes[:count, count:]))[:, None]
        sizes[count:, :count] = sizes[:count, count:].T
        with np.errstate(over="ignore"):
            return float(_EPSILON * np.linalg.norm(self._inverse * sizes))

    @functools.cached_property
    def _inverse(self) -> Matrix:
        return linalg.inv(self._matrix)

    def removal_ratios(self) -> Array:
        """The density without each point, over that with it."""
        logs = quiet_log(abs(self._inverse.diagonal()[: self._count])) + self.odds.shift
        return np.asarray(np.exp(np.minimum(logs, 700)))

    def ratios(self, locations: Points) -> Array:
        """The density with a further point at each location, over that without it."""
        result = np.empty(len(locations))
        roots = np.exp(self._log_odds[self._unlikely] / 2)
        for part in chunks(len(locations), len(self._log_odds), 1 << 22):
            new = locations[part]
            rows = np.hstack(
                [self._unlikely_kernel(new, self._points), self._modes(new, self._likely)]
            )
            own = squared_norms(self._modes(new, self._unlikely) * roots)
            result[part] = own - np.einsum("ij,ij->i", rows @ self._inverse, rows.conj()).real
        logs = quiet_log(np.maximum(result, 0)) - self.odds.shift
        if logs.max(initial=0.0) > 700:
            raise InputError(
                f"the intensity reaches exp({logs.max():.6g}), beyond float64; "
                "points is far too sparse"
            )
        return np.asarray(np.exp(logs))

    def _modes(self, x: Points, indices: Indices) -> Matrix:
        if len(x) and len(indices):
            return self._spectrum.modes(x, indices)
        return np.zeros((len(x), len(indices)))

    def _unlikely_kernel(self, x: Points, y: Points) -> Matrix:
        total = np.zeros((len(x), len(y)))
        for part in chunks(len(self._unlikely), len(x) + len(y), 1 << 22):
            indices = self._unlikely[part]
            right = self._modes(y, indices)
            left = right if x is y else self._modes(x, indices)
            total = total + (left * np.exp(self._log_odds[indices])) @ right.conj().T
        return total
