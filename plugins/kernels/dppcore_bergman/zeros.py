"""The zeros of a long power series with coefficients of about one size, in time n log n.

The depth of z is -log |z|, about its distance from the unit circle. On a circle, the series is
smooth over angles of about that circle's depth. So one FFT gives it at equal steps there, and a
polynomial through the nearest values continues it into an annulus around the circle. Newton's
method starts wherever the values change fast. The argument principle on the outer circle then says,
independently, how many zeros there must be.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, chunks, linalg, phasors, report_progress

TERMS = 30.0  # TERMS / depth terms are summed; the later ones have e^-30 of the series' size
PRECISION = 1e-8  # of a zero, relative to its depth; tests compare with all terms

_STEPS = 48.0  # a circle has _STEPS / depth steps
_STENCIL = 28  # values that each local polynomial interpolates
_MID_FREQUENCY = 0.75  # of the terms, in radians a step; dividing it out makes the values smoother
_CENTRAL = 0.9  # the depth beyond which the series is short enough for a companion matrix
_RATIOS = 0.75, 0.87, 0.93  # of the depths of an annulus's edges, in each of three searches
_FAST = 0.35  # a relative change over one step; a zero in the annulus makes at least twice that
_NEWTON_STEPS = 30
_CONVERGED = 1e-7  # the size of Newton's last correction, in steps; the error left is its square
_KEPT, _FARTHEST = 1.5, 6.0  # steps from a start, within which a zero is kept and Newton goes on
_SAME = 1e-6  # of the depth: closer zeros count as one. Distinct ones are so close once in 1e20
_HALVINGS = 45  # of a step of the outer circle, towards a zero that all but lies on it
_IN_CACHE, _STARTS_AT_ONCE = 1 << 15, 3000  # values and Newton starts that are worked on together


def zeros_within(coefficients: Array, depth: float) -> Array:
    """All zeros of Σ coefficients[k] z^k with |z| < exp(-depth), as complex numbers."""
    wanted = _Circle.of(coefficients, depth).winding()
    for ratio in _RATIOS:
        if len(zeros := _search(coefficients, depth, ratio)) == wanted:
            return zeros
    raise dpp.SamplingError(
        f"the series has {wanted} zeros, but {len(zeros)} were found; use method='rejection'"
    )


def _search(coefficients: Array, depth: float, ratio: float) -> Array:
    """The zeros that one search finds, in annuli whose edges' depths have this ratio."""
    central = _central_zeros(coefficients, max(depth, _CENTRAL))
    annuli = max(math.ceil(math.log(depth / _CENTRAL) / math.log(ratio)), 0)
    edges = np.geomspace(_CENTRAL, depth, annuli + 1)
    logs, waiting = [central[:0]], list[tuple[Matrix, Matrix]]()
    for inner, outer in itertools.pairwise(edges):
        for starts in _Circle.of(coefficients, (inner + outer) / 2).starts(inner, outer):
            waiting.append(starts)
            if sum(places.shape[1] for _, places in waiting) > _STARTS_AT_ONCE:
                logs += _log_zeros(waiting)
                waiting = []
        report_progress(depth / outer)
    logs += _log_zeros(waiting) if waiting else []
    return np.concatenate([central, _distinct(np.concatenate(logs))])


def _central_zeros(coefficients: Array, depth: float) -> Array:
    """The zeros with |z| < exp(-depth), as inverses of a companion matrix's large eigenvalues."""
    leading = coefficients[: math.ceil(TERMS / depth) + 2]
    companion = np.eye(len(leading) - 1, k=-1, dtype=complex)
    companion[0] = -leading[1:] / leading[0]
    inverses = linalg.eigvals(companion)
    return np.asarray(1 / inverses[abs(inverses) > math.exp(depth)])


@dataclass(frozen=True, eq=False)
class _Circle:
    """The series at equal steps around a circle. An offset counts from the middle of a step."""

    depth: float
    values: Array

    @classmethod
    def of(cls, coefficients: Array, depth: float) -> "_Circle":
        from scipy.fft import next_fast_len

        values = np.zeros(next_fast_len(math.ceil(_STEPS / min(depth, _CENTRAL))), dtype=complex)
        for part in chunks(min(len(coefficients), math.ceil(TERMS / depth) + 2), 1, _IN_CACHE):
            values[part] = coefficients[part] * np.exp(-depth * np.arange(part.start, part.stop))
        return cls(depth, np.fft.ifft(values, norm="forward", out=values))

    def starts(self, inner: float, outer: float) -> Iterator[tuple[Matrix, Matrix]]:
        """Yield pairs of matrices, with a column for each step over which the values change fast.

        The first has the local polynomials. The second has the middle of the step, the angle of one
        step, the circle's depth, and the depths `inner` and `outer` of its annulus.
        """
        for steps, first, second in self._steps():
            fast = steps[_is_fast(first, second)]
            places = fast + 0.5, 2 * math.pi / len(self.values), self.depth, inner, outer
            yield self._polynomials(fast), np.array(np.broadcast_arrays(*places))

    def winding(self) -> int:
        """The winding number of the values around 0. Steps of fast change are bisected."""
        turning, fast = 0.0, []
        for steps, first, second in self._steps():
            is_fast = _is_fast(first, second)
            turning += np.angle(second * first.conj())[~is_fast].sum()
            fast.append(steps[is_fast])
        polynomials = self._polynomials(np.concatenate(fast))
        turning += _MID_FREQUENCY * polynomials.shape[1]
        owners, lower = np.arange(polynomials.shape[1]), np.full(polynomials.shape[1], -0.5)
        for width in 0.5 ** np.arange(1, _HALVINGS):
            owners, lower = np.tile(owners, 2), np.append(lower, lower + width)
            first, second = polynomial.polyval(
                [lower, lower + width], polynomials[:, owners], False
            )
            is_fast = _is_fast(first, second)
            turning += np.angle(second * first.conj())[~is_fast].sum()
            owners, lower = owners[is_fast], lower[is_fast]
            if not len(owners):
                break
        return round(float(turning) / (2 * math.pi))

    def _steps(self) -> Iterator[tuple[Indices, Array, Array]]:
        """Yield the steps in batches: their indices, and the values at their starts and ends."""
        for part in chunks(len(self.values), 1, _IN_CACHE):
            steps = np.arange(part.start, part.stop)
            yield steps, self.values[part], self.values.take(steps + 1, mode="wrap")

    def _polynomials(self, steps: Indices) -> Matrix:
        """As columns: polynomials in the offset t, for the series over exp(i _MID_FREQUENCY t)."""
        around = np.arange(1 - _STENCIL // 2, 1 + _STENCIL // 2)[:, None]
        return np.asarray(_to_coefficients() @ self.values.take(steps + around, mode="wrap"))


@functools.cache
def _to_coefficients() -> Matrix:
    """The matrix that takes the values on a stencil to the coefficients of their polynomial."""
    nodes = np.arange(_STENCIL) - (_STENCIL - 1) / 2
    others = [np.delete(nodes, k) for k in range(_STENCIL)]
    lagrange = [
        polynomial.polyfromroots(x) / (node - x).prod()
        for node, x in zip(nodes, others, strict=True)
    ]
    return np.asarray(np.transpose(lagrange) * np.exp(-1j * _MID_FREQUENCY * nodes))


def _is_fast(first: Array, second: Array) -> Array:
    return np.asarray(abs(second - first) > _FAST * abs(first))


def _log_zeros(starts: list[tuple[Matrix, Matrix]]) -> Iterator[Array]:
    """Yield log z for the zeros that Newton's method finds near a start and within its annulus."""
    polynomials, places = (np.hstack(column) for column in zip(*starts, strict=True))
    middles, step, depth, inner, outer = places
    first = _by_newton(polynomials, None)
    # Two zeros may lie near one start, so the search is repeated after deflation.
    for offsets in (first, _by_newton(polynomials, np.nan_to_num(first, nan=_STENCIL))):
        logs = 1j * step * (middles + offsets) - depth
        yield logs[(abs(offsets.real) <= _KEPT) & (-logs.real <= inner) & (-logs.real > outer)]


def _by_newton(polynomials: Matrix, known: Array | None) -> Array:
    """A root of each column, other than the `known` one; NaN if the search does not converge."""
    roots = np.full(polynomials.shape[1], np.nan, dtype=complex)
    left, offsets = np.arange(len(roots)), np.zeros(len(roots), dtype=complex)
    for _ in range(_NEWTON_STEPS):
        value, slope = polynomials[-1].copy(), np.zeros(len(left), dtype=complex)
        for coefficients in polynomials[-2::-1]:
            slope *= offsets
            slope += value
            value *= offsets
            value += coefficients
        # The step is that for the series itself: the polynomial times exp(i _MID_FREQUENCY t).
        with np.errstate(all="ignore"):  # a search that fails ends in NaN, and is dropped
            deflation = 0 if known is None else 1 / (offsets - known[left])
            change = value / (slope + value * (1j * _MID_FREQUENCY - deflation))
        offsets = offsets - change
        has_converged = abs(change) < _CONVERGED
        roots[left[has_converged]] = offsets[has_converged]
        active = ~has_converged & (abs(offsets) < _FARTHEST)
        left, offsets, polynomials = left[active], offsets[active], polynomials[:, active]
        if not len(left):
            break
    return roots


def _distinct(logs: Array) -> Array:
    """The zeros, once each. Those that were found twice are neighbours in the order of angle."""
    logs = logs[np.argsort(logs.imag % (2 * math.pi))]
    zeros = phasors(logs.imag / (2 * math.pi), np.exp(logs.real))
    is_new = abs(np.diff(zeros, prepend=np.inf)) > -_SAME * logs.real
    return np.asarray(zeros[is_new])
