"""Stage one: which modes take part in a draw."""

import math

import numpy as np
from scipy.special import expit, logsumexp

from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError
from dppcore.support.arrays import Array, Indices

_MOST_TRIES, _BATCH_ENTRIES = 8, 4096  # caps on the tries made at once, and on tries times modes


class ImpossibleSizeError(InputError):
    """The kernel never has that many points."""


class IndependentSelection:
    """Each mode is taken with probability its eigenvalue."""

    def __init__(self, spectrum: Spectrum) -> None:
        self._probabilities = spectrum.eigenvalues
        self.error_bound = spectrum.error_bound

    def draw(self, rng: np.random.Generator) -> Indices:
        return np.flatnonzero(rng.random(len(self._probabilities)) < self._probabilities)

    def batch(self, count: int, rng: np.random.Generator) -> Array:
        """For each of `count` draws and each mode, whether it is taken."""
        return np.asarray(rng.random((count, len(self._probabilities))) < self._probabilities)


class FixedSizeSelection:
    """The same, conditioned on taking exactly `size` modes.

    Multiplying all odds by one factor leaves the conditional law alone. We pick the factor that
    makes `size` the mean and so the likeliest count, and then draw until the count is right:
    about sqrt(2π variance) tries, at any scale of the odds.

    Conditioning magnifies the spectrum's errors by P(size ± 1) / P(size). `error_bound` includes
    that, and is infinite if the listed modes cannot give `size` but unlisted ones might.
    """

    def __init__(self, spectrum: Spectrum, size: int) -> None:
        log_odds = spectrum.log_eigenvalues - spectrum.log_complements
        self._modes, self._certain = len(log_odds), np.flatnonzero(log_odds == math.inf)
        self._free = np.flatnonzero(np.isfinite(log_odds))
        self._wanted = size - len(self._certain)
        self._probabilities = np.zeros(len(self._free))
        self.error_bound = math.inf
        if not 0 <= self._wanted <= len(self._free):
            self._refuse_if_impossible(spectrum, size)
            return
        self._probabilities, log_fewer, log_more = _tilt(log_odds[self._free], self._wanted)
        log_errors = [spectrum.log_dropped_mass + log_fewer if size else -math.inf]
        if spectrum.eigenvalue_error and size:
            log_errors.append(math.log(spectrum.eigenvalue_error) + max(0, log_fewer, log_more))
        self.error_bound = max(spectrum.kernel_error, math.exp(min(max(log_errors), 700)))

    def draw(self, rng: np.random.Generator) -> Indices:
        count = len(self._free)
        batch = max(1, min(_MOST_TRIES, _BATCH_ENTRIES // max(count, 1)))
        while True:
            taken = rng.random((batch, count)) < self._probabilities
            hits = np.flatnonzero(taken.sum(axis=1) == self._wanted)
            if len(hits):
                return np.sort(np.concatenate([self._certain, self._free[taken[hits[0]]]]))

    def batch(self, count: int, rng: np.random.Generator) -> Array:
        """For each of `count` draws and each mode, whether it is taken."""
        taken, done = np.zeros((count, self._modes), dtype=bool), 0
        taken[:, self._certain] = True
        while done < count:
            tries = rng.random((2 * (count - done) + 8, len(self._free))) < self._probabilities
            hits = tries[tries.sum(axis=1) == self._wanted][: count - done]
            taken[done : done + len(hits), self._free] = hits
            done += len(hits)
        return taken

    def _refuse_if_impossible(self, spectrum: Spectrum, size: int) -> None:
        certain, rank = len(self._certain), len(self._certain) + len(self._free)
        if size > rank and spectrum.log_dropped_mass == -math.inf:
            raise ImpossibleSizeError(
                f"size must be at most {rank}, the kernel's usable rank on this window, "
                f"got {size}; {spectrum.size_advice}"
            )
        if size < certain and (spectrum.window.is_discrete or not spectrum.eigenvalue_error):
            raise ImpossibleSizeError(
                f"size must be at least {certain}, since that many eigenvalues equal 1, "
                f"got {size}; thin the kernel to allow fewer points"
            )
        if size == 0:  # whatever the eigenvalues' errors, the only empty pattern is the empty one
            self._certain, self._wanted, self.error_bound = self._certain[:0], 0, 0.0


def _tilt(log_odds: Array, wanted: int) -> tuple[Array, float, float]:
    """Probabilities that sum to `wanted`, and bounds on log P(wanted ∓ 1) / P(wanted)."""
    if not len(log_odds):
        return log_odds, -math.inf, -math.inf
    if wanted == 0:
        return np.zeros(len(log_odds)), -math.inf, float(logsumexp(log_odds))
    if wanted == len(log_odds):
        return np.ones(len(log_odds)), float(logsumexp(-log_odds)), -math.inf
    shift = centring_shift(log_odds, wanted)
    variance = float(expit(log_odds + shift) @ expit(-log_odds - shift))
    neighbours = math.log(min(1.0, 2 * variance + 1e-300))
    return expit(log_odds + shift), shift + neighbours, neighbours - shift


def centring_shift(log_odds: Array, wanted: int) -> float:
    """What to add to all finite log-odds to bring the mean count to `wanted`, or near."""
    if not len(log_odds):
        return 0.0
    ordered = np.sort(log_odds)[::-1]
    slack = math.log(len(ordered)) + 1
    if not 0 < wanted < len(ordered):
        return float(-ordered[0] - slack if wanted <= 0 else -ordered[-1] + slack)
    low, high = -ordered[wanted - 1] - slack, -ordered[wanted] + slack
    while high - low > 1e-3 / len(ordered) + 1e-13 * abs(high):
        shift = (low + high) / 2
        # The mean is `wanted` where Σ (1 - p) over the `wanted` largest equals Σ p over the rest.
        if expit(-ordered[:wanted] - shift).sum() > expit(ordered[wanted:] + shift).sum():
            low = shift
        else:
            high = shift
    return float(low + high) / 2
