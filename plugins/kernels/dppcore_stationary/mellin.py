"""The power-exponential correlation, which has no closed form, from its Mellin transform.

With s on a vertical line, C(y) = 1/(2πi) ∫ Γ(s) Γ(d/2) Γ((d - 2s)/ν) (πy)^(-2s) ds
/ (Γ(d/2 - s) Γ(d/ν)). That is a Fourier transform in log y, so one FFT gives a whole table.
"""

import functools
import math

import numpy as np
from scipy.special import loggamma

from dppcore.toolkit import Array, quiet_log

_SPACING = 1e-3  # of the table, in log y
_LENGTH = 1 << 19  # of the FFT: long enough that its period folds nothing back
_HALF_RANGE = 30_000  # entries each way: 13 decades
_DEGREE = 7  # of the spline between them


class _Correlation:
    """C as a spline in log y, and a falling bound on |C|."""

    def __init__(self, nu: float, dim: int) -> None:
        from scipy.interpolate import make_interp_spline

        # Centred where the correlation starts to fall: at 1 / (π times the mean frequency).
        center = math.lgamma(dim / nu) - math.lgamma((dim + 1) / nu)
        steps = np.arange(-_HALF_RANGE, _HALF_RANGE + 1)
        logs = center + _SPACING * steps
        t = np.pi / (_LENGTH * _SPACING) * np.arange(_LENGTH // 2 + 1)
        t = t[t < 14 * nu + 3 * dim + 20]
        values, least = np.empty(len(steps)), np.full(len(steps), math.inf)
        # Each y takes the line on which its terms are smallest. Left of 0 lies a pole of residue 1.
        for line in (-0.5, 0.125, 0.25 * dim + 0.05, 0.5 * dim + min(nu / 4, 1) - 0.03):
            s = line + 1j * t
            log_terms = loggamma(s) - loggamma(dim / 2 - s) + loggamma((dim - 2 * s) / nu)
            log_terms += math.lgamma(dim / 2) - math.lgamma(dim / nu) - 2 * s * center
            peak = log_terms.real.max()
            sums = np.fft.irfft(np.exp(log_terms - peak).conj(), _LENGTH)[steps] / (2 * _SPACING)
            size = peak - 2 * line * _SPACING * steps
            better, residue = size < least, 1.0 if line < 0 else 0.0
            values[better] = residue + sums[better] * np.exp(size[better])
            least = np.minimum(size, least)
        self._logs = logs - math.log(math.pi)
        # Its Taylor coefficients at each knot, since its own search for an interval is slow.
        spline = make_interp_spline(self._logs, values, k=_DEGREE)
        self._taylor = [spline(self._logs, i) / math.factorial(i) for i in range(_DEGREE, -1, -1)]
        self._bounds = np.maximum.accumulate(abs(values)[::-1])[::-1]

    def value(self, y: Array) -> Array:
        logs = quiet_log(y)
        clipped = np.clip(logs, self._logs[0], self._logs[-1])
        entries = ((clipped - self._logs[0]) / _SPACING).astype(np.intp)
        offsets, inside = clipped - self._logs[entries], np.zeros(np.shape(y))
        for term in self._taylor:
            inside = inside * offsets + term[entries]
        return np.where(logs > self._logs[-1], 0.0, inside)

    def bound(self, y: Array) -> Array:
        return np.asarray(np.interp(np.log(y), self._logs, self._bounds, right=0.0))


@functools.lru_cache(maxsize=16)
def power_exponential_table(nu: float, dim: int) -> _Correlation:
    return _Correlation(nu, dim)
