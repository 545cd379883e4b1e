"""Waves, harmonics and balls."""

from __future__ import annotations

import functools
import math
from typing import TypeVar

import numpy as np
from scipy import special

from dppcore.support import linalg
from dppcore.support.arrays import Array

_Size = TypeVar("_Size", float, Array)
_TABULATED_FROM = 500  # values; for fewer, the calls cost more than the Bessel functions
_TABULATED_UP_TO = 4000  # beyond, a table costs more to build than it saves
_PIECE_NODES = 10  # which match the Bessel functions of orders 0, 1 and 1.5 to 2e-15
_ROOTS_OF_UNITY = np.exp(2j * np.pi * np.fft.fftfreq(1 << 14))


def phasors(turns: Array, moduli: Array | float = 1.0) -> Array:
    r"""Compute complex numbers from their moduli a and their angles t, in turns.

    $$a \, e^{2 \pi i t}$$

    A table makes this up to twice as fast as `numpy.exp`, and it is right to rounding.

    Args:
        turns: An array of angles with at least one axis, where 1 is a full turn.
        moduli: A real number, or a real array that broadcasts to the shape of `turns`.

    Returns:
        A complex array with the shape of `turns`.

    Examples:
        >>> np.allclose(phasors(np.array([0, 0.25, 0.5]), 2), [2, 2j, -2])
        True
    """
    rest = turns * len(_ROOTS_OF_UNITY)
    nearest = np.rint(rest)
    rest -= nearest
    rest *= 2 * np.pi / len(_ROOTS_OF_UNITY)  # the angles left over from the nearest entries
    nearest.clip(-(2.0**62), 2.0**62, out=nearest)  # whole turns only, out there
    entries, squares = nearest.astype(np.int64) & (len(_ROOTS_OF_UNITY) - 1), rest * rest
    result = np.empty(turns.shape, dtype=complex)
    np.multiply(1 - squares * 0.5, moduli, out=result.real)
    np.multiply(rest - rest * squares * (1 / 6), moduli, out=result.imag)
    result *= _ROOTS_OF_UNITY.take(entries)
    return result


def plane_wave_average(order: float, z: Array) -> Array:
    r"""Compute the mean of a plane wave over a ball or a sphere.

    $$\Gamma(\nu + 1) \, (2 / z)^\nu J_\nu(z)$$

    This is the mean over a centred ball in 2ν dimensions, and also that over the surface of one
    in 2ν + 2 dimensions. It is 1 at z = 0.

    Args:
        order: The order ν of the Bessel function, at least -1/2.
        z: An array of wavenumbers times the radius, none of them negative.

    Returns:
        The real means, with the shape of `z`.

    Examples:
        >>> plane_wave_average(1.5, np.array([0, np.pi])).round(4)  # 1 and 3 / π², in a 3-d ball
        array([1.   , 0.304])
    """
    if order == -0.5:
        return np.asarray(np.cos(z))
    if order == 0.5:
        return np.sinc(z / np.pi)
    if z.size > _TABULATED_FROM and (largest := z.max()) < _TABULATED_UP_TO:
        # Short polynomials match the slow Bessel functions to rounding, which makes a draw of the
        # planar Fermi-sphere limit 9 times as fast.
        table = _pieces(order, max(64, 1 << math.ceil(math.log2(2 * largest + 1))))
        places = (2 * z).astype(np.intp)
        offsets = 4 * z - (2 * places + 1)
        values = table[-1].take(places)
        for coefficients in table[-2::-1]:
            values *= offsets
            values += coefficients.take(places)
        return np.asarray(values)
    return _from_bessel(order, z)


@functools.lru_cache(maxsize=32)
def _pieces(order: float, count: int) -> Array:
    """Coefficients of a polynomial on [-1, 1] for each of `count` intervals of length 1/2."""
    nodes = np.polynomial.chebyshev.chebpts1(_PIECE_NODES)
    values = _from_bessel(order, (nodes[:, None] + 1 + 2 * np.arange(count)) / 4)
    return np.ascontiguousarray(linalg.solve(np.vander(nodes, increasing=True), values))


def _from_bessel(order: float, z: Array) -> Array:
    small = z < 0.5 + math.sqrt(order + 1)
    safe = np.where(small, 1.0 + order, z)
    scales = np.exp(math.lgamma(order + 1) + order * np.log(2 / safe))
    values = np.asarray(special.jv(order, safe) * scales)
    values[small] = special.hyp0f1(order + 1, -(z[small] ** 2) / 4)
    return values


def harmonic_count(degree: int, dim: int) -> int:
    r"""Count the independent spherical harmonics of degree l in d dimensions.

    $$\binom{l + d - 1}{d - 1} - \binom{l + d - 3}{d - 1}$$

    The second term is 0 for l below 2.

    Args:
        degree: The degree l, at least 0.
        dim: The dimension d of the space around the sphere, so 3 for the ordinary sphere.

    Returns:
        The number of harmonics.

    Examples:
        >>> [harmonic_count(degree, 3) for degree in range(4)]
        [1, 3, 5, 7]
    """
    lower = math.comb(degree + dim - 3, dim - 1) if degree >= 2 else 0
    return math.comb(degree + dim - 1, dim - 1) - lower


def ball_volume(dim: int, radius: _Size) -> _Size:
    """The volume of a ball in `dim` dimensions."""
    volume: _Size = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * radius**dim
    return volume
