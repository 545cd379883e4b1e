"""Stage one: which modes take part in a draw."""

import math

import numpy as np
from scipy.special import expit, log_expit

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
        return (rng.random(len(self._probabilities)) < self._probabilities).nonzero()[0]

    def batch(self, count: int, rng: np.random.Generator) -> Array:
        """For each of `count` draws and each mode, whether it is taken."""
        return np.asarray(rng.random((count, len(self._probabilities))) < self._probabilities)


class FixedSizeSelection:
    """Independent selection of modes, conditioned on taking exactly `size` of them.

    Multiplying all odds by one factor leaves the conditional law alone. We pick the factor that
    makes `size` the mean and so the likeliest count, and then draw until the count is right:
    about sqrt(2π variance) tries, at any scale of the odds.

    Conditioning magnifies the spectrum's errors by P(size ± 1) / P(size). `error_bound` includes
    that, and is infinite if the listed modes cannot give `size` but unlisted ones might.
    """

    def __init__(self, spectrum: Spectrum, size: int) -> None:
        log_odds = spectrum.log_eigenvalues - spectrum.log_complements
        free, certain = np.isfinite(log_odds), log_odds == math.inf
        self._size, self._probabilities = size, certain.astype(float)
        self._tries = max(1, min(_MOST_TRIES, _BATCH_ENTRIES // max(len(log_odds), 1)))
        fewest = int(np.count_nonzero(certain))
        most = fewest + int(np.count_nonzero(free))
        if not fewest <= size <= most:
            _refuse_if_impossible(spectrum, size, fewest, most)
            # Whatever the eigenvalues' errors, the only empty pattern is the empty one.
            self._probabilities[:], self.error_bound = 0, math.inf if size else 0.0
            return
        self._probabilities[free], log_fewer, log_more = _tilt(log_odds[free], size - fewest)
        log_errors = [spectrum.log_dropped_mass + log_fewer if size else -math.inf]
        if spectrum.eigenvalue_error and size:
            log_errors.append(math.log(spectrum.eigenvalue_error) + max(0, log_fewer, log_more))
        self.error_bound = max(spectrum.kernel_error, math.exp(min(max(log_errors), 700)))

    def draw(self, rng: np.random.Generator) -> Indices:
        while True:
            tries = rng.random((self._tries, len(self._probabilities))) < self._probabilities
            for taken in tries:
                if len(indices := taken.nonzero()[0]) == self._size:
                    return np.asarray(indices)

    def batch(self, count: int, rng: np.random.Generator) -> Array:
        """For each of `count` draws and each mode, whether it is taken."""
        taken = np.empty((0, len(self._probabilities)), dtype=bool)
        while len(taken) < count:
            tries = rng.random((2 * (count - len(taken)) + 8, taken.shape[1])) < self._probabilities
            taken = np.concatenate([taken, tries[tries.sum(axis=1) == self._size]])
        return taken[:count]


def _refuse_if_impossible(spectrum: Spectrum, size: int, fewest: int, most: int) -> None:
    """Raise for a size outside [fewest, most], unless the spectrum's errors might allow it."""
    if size > most and spectrum.log_dropped_mass == -math.inf:
        raise ImpossibleSizeError(
            f"size must be at most {most}, the kernel's usable rank on this window, "
            f"got {size}; {spectrum.size_advice}"
        )
    if size < fewest and (spectrum.window.is_discrete or not spectrum.eigenvalue_error):
        raise ImpossibleSizeError(
            f"size must be at least {fewest}, since that many eigenvalues equal 1, "
            f"got {size}; thin the kernel to allow fewer points"
        )


def _tilt(log_odds: Array, wanted: int) -> tuple[Array, float, float]:
    """Probabilities that sum to `wanted`, and bounds on log P(wanted ∓ 1) / P(wanted)."""
    if wanted == 0:
        return np.zeros(len(log_odds)), -math.inf, float(np.logaddexp.reduce(log_odds))
    if wanted == len(log_odds):
        return np.ones(len(log_odds)), float(np.logaddexp.reduce(-log_odds)), -math.inf
    shift = centring_shift(log_odds, wanted)
    tilted = log_odds + shift
    log_variance = float(np.logaddexp.reduce(log_expit(tilted) + log_expit(-tilted)))
    neighbours = min(0.0, math.log(2) + log_variance)
    return expit(tilted), shift + neighbours, neighbours - shift


def centring_shift(log_odds: Array, wanted: int) -> float:
    """The constant to add to all finite log-odds to bring the mean count to `wanted`, or near.

    The mean is `wanted` where Σ (1 - p) over the `wanted` largest equals Σ p over the rest. The log
    of their ratio has a slope between 1 and 2 in the shift, so the secant method needs few steps.
    """
    if not len(log_odds):
        return 0.0
    ordered = np.sort(log_odds)[::-1]
    if not 0 < wanted < len(ordered):
        slack = math.log(len(ordered)) + 1
        return float(-ordered[0] - slack if wanted <= 0 else -ordered[-1] + slack)

    def log_ratio(shift: float) -> float:
        tilted = ordered + shift
        tilted[:wanted] *= -1
        largest, rest = np.logaddexp.reduceat(log_expit(tilted), [0, wanted]).tolist()
        return float(rest - largest)

    last_in, first_out = ordered[wanted - 1 : wanted + 1].tolist()
    accuracy = 1e-3 / len(ordered) + 1e-13 * (abs(last_in) + abs(first_out))
    shift, slope = -float(last_in + first_out) / 2, 1.5
    excess = log_ratio(shift)
    while abs(excess) > accuracy:
        step = excess / slope
        shift -= step
        before, excess = excess, log_ratio(shift)
        slope = min(max((before - excess) / step, 1.1), 2)  # above 1, each step is a contraction
    return shift
