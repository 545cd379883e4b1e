"""The probability of one subset of a finite set, with its error.

A determinant that is 0 to rounding may be 0 or merely tiny. It counts as 0 where a gap parts the
singular values at rounding level from the rest, as in a projection. Where they decay steadily to
that level, as those of a smooth kernel do, it has no digits and is refused.
"""

import bisect
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from dppcore.core.kernel import Kernel
from dppcore.core.selection import FixedSizeSelection, ImpossibleSizeError
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError, NotApplicableError
from dppcore.formulas.formula import is_hermitian
from dppcore.formulas.possible import no_process
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, quiet_log, squared_norms
from dppcore.theory.accuracy import accurate_spectrum, inaccurate, whole_matrix
from dppcore.theory.bordered import Bordered, TiltedOdds
from dppcore.theory.counts import count_pmf
from dppcore.windows.finite import FiniteSet

_EPSILON = float(np.finfo(float).eps)
_GAP = 1e5  # the least ratio of a true value to the rounding; smooth spectra fall more slowly
_SINGULAR = 1e-10  # below this, the rank of the kernel's own spectrum is believed
_SURELY_NEGATIVE = 1e-4  # a least singular value beyond what a matrix may be off by
_MATRIX_UP_TO = 3000  # items


@dataclass(frozen=True, eq=False)
class Chance:
    """A log probability, its absolute error, and the factors by which toggling items changes it."""

    log: float
    error: float
    ratios: Callable[[Array], Array] = np.zeros_like

    def log_within(self, allowed: float) -> float:
        """The log probability, or a `ToleranceError` if its error is above `allowed`."""
        if self.error <= max(allowed, _EPSILON) and self.error < 1:
            return self.log
        excess = self.error / max(allowed, _EPSILON) if self.error < 1 else math.inf
        advice = "it depends on digits that float64 lacks, so thin the kernel or add a ridge to it"
        raise inaccurate("the subset's probability", excess, advice)


_IMPOSSIBLE, _UNKNOWN = Chance(-math.inf, 0.0), Chance(0.0, math.inf)


def subset_chance(
    kernel: Kernel, window: FiniteSet, subset: Indices, size: int | None, tolerance: float
) -> Chance:
    """P(the sample is `subset`), given its size if that is not `None`."""
    if size is not None and window == kernel.domain:
        kernel = kernel.up_to_scale
    others = window.indices[~window._mask(subset)]
    if kernel.opposite is not None:
        rest = None if size is None else len(others)
        return subset_chance(kernel.opposite, window, others, rest, tolerance)
    try:
        spectrum = accurate_spectrum(kernel, window, tolerance)
    except NotApplicableError:
        chance = _from_matrix(kernel, window, subset, ruled_out=False)
        # With no spectrum to say that an eigenvalue is 1, I - K may only have lost its digits.
        if chance is _IMPOSSIBLE and not _is_plainly_impossible(kernel, window, subset):
            chance = _UNKNOWN
        if chance.error >= 1 and _is_never_empty(kernel, window._only(others)):
            chance = _IMPOSSIBLE
        return chance if size is None else _given_size(chance, *_size_by_pmf(kernel, window, size))
    ruled_out = _rules_out(spectrum, len(subset))
    if ruled_out and size is not None:
        certain, rank = _size_range(spectrum)
        raise ImpossibleSizeError(
            f"size must lie between {certain} and {rank} for this kernel, got {size}"
        )
    # Eigenvalues with an absolute error are less accurate than the matrix they came from.
    if spectrum.eigenvalue_error and window.volume <= _MATRIX_UP_TO:
        chance = _from_matrix(kernel, window, subset, ruled_out)
        return chance if size is None else _given_size(chance, *_size_by_spectrum(spectrum, size))
    return _IMPOSSIBLE if ruled_out else _from_spectrum(spectrum, window, subset, size)


def _from_matrix(kernel: Kernel, window: FiniteSet, subset: Indices, ruled_out: bool) -> Chance:
    """The subset's probability as |det(K - D)|, where D has a 1 for each item outside it."""
    marginals, inside = whole_matrix(kernel, window), window._mask(subset)
    # A rare item of the subset is scaled up, as its entries are rounded like its own diagonal.
    rescaled = inside & (marginals.diagonal() != 0)
    scales = np.sqrt(np.where(rescaled, abs(marginals.diagonal()), 1.0))
    matrix = (marginals - np.diag(~inside)) / scales / scales[:, None]
    if not (matrix.any(axis=0).all() and matrix.any(axis=1).all()):
        return _IMPOSSIBLE
    singular = linalg.svdvals(matrix)
    rounding = _EPSILON * singular.max(initial=1.0)
    least = singular.min(initial=1.0)
    if least < _SINGULAR and ruled_out:
        return _IMPOSSIBLE
    if least < 4 * (len(matrix) + 4) * rounding and _has_gap(singular, len(matrix), rounding):
        return (
            _IMPOSSIBLE
            if is_hermitian(matrix) or _is_abruptly_singular(matrix, rounding)
            else _UNKNOWN
        )
    if least < rounding:
        return _UNKNOWN

    def ratios(items: Indices) -> Array:
        responses = linalg.inv(matrix).diagonal() / scales**2 * np.where(inside, -1, 1)
        return np.asarray(abs(1 + responses[window.positions(items)]))

    sign, log = linalg.slogdet(matrix)
    if (sign * (-1) ** (~inside).sum()).real < 0 and least > _SURELY_NEGATIVE:
        raise no_process(subset)
    log = float(log + 2 * np.log(scales).sum())
    computed = 0.0
    if kernel.entry_error:
        responses = linalg.inv(matrix) / scales / scales[:, None]
        computed = 2 * kernel.entry_error * np.linalg.norm(responses) * len(matrix) ** 0.5
    return Chance(min(log, 0.0), float(2 * (rounding / singular).sum() + computed), ratios)


def _is_abruptly_singular(matrix: Matrix, rounding: float) -> bool:
    """Whether the first singular leading block follows one that is far from singular.

    Without symmetry, a pattern that is merely rare can have one tiny singular value too.
    """

    def least(count: int) -> float:
        return float(linalg.svdvals(matrix[:count, :count]).min(initial=1.0))

    floor = 4 * (len(matrix) + 4) * rounding
    first = bisect.bisect(range(len(matrix)), False, key=lambda count: least(count) < floor)
    return least(first - 1) > _GAP * floor


def _is_plainly_impossible(kernel: Kernel, window: FiniteSet, subset: Indices) -> bool:
    """Whether the subset's items cannot occur together, or one that it lacks is certain."""
    marginals = whole_matrix(kernel, window)
    certain = ~(marginals - np.eye(len(marginals))).any(axis=1)
    together = _from_matrix(kernel, window._only(subset), subset, ruled_out=False)
    return together is _IMPOSSIBLE or not window._mask(subset)[certain].all()


def _is_never_empty(kernel: Kernel, window: FiniteSet) -> bool:
    precise = kernel.precise_hole(window)
    return precise is not None and precise[0] == -math.inf


def _has_gap(singular: Array, count: int, rounding: float) -> bool:
    """Whether the singular values that are rounding lie far below all the others, if any."""
    others = singular[singular >= 4 * (count + 4) * rounding]
    return bool(others.min(initial=1.0) > _GAP * count * rounding)


def _from_spectrum(
    spectrum: Spectrum, window: FiniteSet, subset: Indices, size: int | None
) -> Chance:
    """The probability as a bordered determinant of the modes."""
    certain, rank = _size_range(spectrum)
    if not certain <= len(subset) <= rank:
        return _UNKNOWN
    rows = spectrum.modes(subset, np.arange(len(spectrum.eigenvalues)))
    if _are_dependent(rows[:, spectrum.log_eigenvalues > -math.inf]) or (
        _are_dependent(rows[:, np.isneginf(spectrum.log_complements)].T, scaled=False)
    ):
        return _UNKNOWN if _rank_is_uncertain(spectrum) else _IMPOSSIBLE
    system = Bordered(spectrum, subset)
    if not (error := system.rounding()) < 1:
        return _UNKNOWN
    if spectrum.eigenvalue_error:
        complements = spectrum.log_complements[np.isfinite(spectrum.log_complements)]
        error += spectrum.eigenvalue_error * np.exp(np.minimum(-complements, 600)).sum()
        error += system.sensitivity(np.full(len(subset), math.log(spectrum.eigenvalue_error)))
    if spectrum.likelihood_error:
        error += _likelihood_error(spectrum, system, rows, size)

    def ratios(items: Indices) -> Array:
        result, places, own = system.ratios(items), *map(window.positions, (items, subset))
        taken, order = np.isin(places, own), np.argsort(own)
        result[taken] = system.removal_ratios()[order[np.searchsorted(own[order], places[taken])]]
        return result

    return Chance(min(system.log_density(given_size=size is not None), 0.0), error, ratios)


def _likelihood_error(spectrum: Spectrum, system: Bordered, rows: Array, size: int | None) -> float:
    """The error of the log probability from the rounding in L, in its minor and normaliser."""
    log_odds = spectrum.log_eigenvalues - spectrum.log_complements
    log_odds = np.where(np.isfinite(log_odds), log_odds, -math.inf)
    log_error = math.log(spectrum.likelihood_error)
    diagonal = logsumexp(2 * quiet_log(abs(rows)) + log_odds, axis=1) if len(rows) else np.empty(0)
    error = system.sensitivity(diagonal + log_error)
    if _rank_is_uncertain(spectrum):  # the modes that were dropped as rounding may be real
        noise = log_odds[np.isfinite(log_odds)].min() + (0.0 if size is None else system.odds.shift)
        error += 4 * math.exp(min(noise, 600))
    return error


def _are_dependent(rows: Array, *, scaled: bool = True) -> bool:
    """Whether the rows are linearly dependent to rounding; if `scaled`, once each is normalised."""
    if scaled:
        peaks = abs(rows).max(axis=1, initial=0.0, keepdims=True)
        rows = rows / np.where(peaks > 0, peaks, 1)
        rows = rows / np.maximum(np.sqrt(squared_norms(rows)), 1)[:, None]
    singular, count = linalg.svdvals(rows), max(rows.shape)
    least = singular.min(initial=1.0)
    if not scaled:  # a small entry that comes from no cancellation has relative accuracy
        least /= max(abs(rows).max(axis=1, initial=0.0).min(initial=1.0), 1e-300)
    return bool(least < 4 * (count + 4) * _EPSILON)


def _size_range(spectrum: Spectrum) -> tuple[int, int]:
    """The least and the greatest size of a sample."""
    certain = np.isneginf(spectrum.log_complements).sum()
    return int(certain), int(np.isfinite(spectrum.log_eigenvalues).sum())


def _rules_out(spectrum: Spectrum, size: int) -> bool:
    """Whether there are too many eigenvalues of 1 for this size, or too few above 0."""
    certain, rank = _size_range(spectrum)
    if size >= certain:
        return size > rank and not _rank_is_uncertain(spectrum)
    complements = spectrum.log_complements[np.isfinite(spectrum.log_complements)]
    return bool(np.exp(complements.min(initial=0.0)) >= _GAP * spectrum.eigenvalue_error)


def _rank_is_uncertain(spectrum: Spectrum) -> bool:
    """Whether the eigenvalues that are given as 0 may just be the next of a decaying sequence."""
    positive = np.isfinite(spectrum.log_eigenvalues)
    if not 0 < positive.sum() < spectrum.window.volume:
        return False
    if spectrum.eigenvalue_error:
        return bool(spectrum.eigenvalues[positive].min() < _GAP * spectrum.eigenvalue_error)
    return spectrum.rank_is_uncertain


def _given_size(chance: Chance, log_chance: float, error: float) -> Chance:
    """`chance` divided by the probability of the size, whose log and error are given."""
    log = min(chance.log - log_chance, 0.0)
    return dataclasses.replace(chance, log=log, error=chance.error + error)


def _size_by_spectrum(spectrum: Spectrum, size: int) -> tuple[float, float]:
    """log P(size) and its error."""
    certain, rank = _size_range(spectrum)
    if not certain <= size <= rank:
        return 0.0, math.inf
    error = FixedSizeSelection(spectrum, size).error_bound * math.sqrt(rank)
    odds = TiltedOdds(spectrum, size)
    return odds.log_size_probability + odds.log_untilting, error


def _size_by_pmf(kernel: Kernel, window: FiniteSet, size: int) -> tuple[float, float]:
    """log P(size) and its error, for a kernel that is not Hermitian."""
    # The kernel's own error is counted below, against the caller's tolerance.
    chance = count_pmf(kernel, window, tolerance=min(max(1e-8, kernel.entry_error), 0.5))[size]
    if chance < 1e-12:
        raise InputError(f"size must be a count that the kernel can produce, got {size}")
    return math.log(chance), (4 * _EPSILON + kernel.entry_error) * window.volume / chance
