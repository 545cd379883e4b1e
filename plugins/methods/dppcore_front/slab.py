"""The kernel on a slab behind the front, which is periodic along it.

There it splits into one small problem in the depth for each frequency. Those are solved in
polynomials, which are finest at the front, where a rough kernel needs them to be.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev, legendre

from dppcore import NotApplicableError
from dppcore.formulas import StationaryModel
from dppcore.toolkit import (
    Array,
    Matrix,
    chunks,
    linalg,
    phasors,
    product_grid,
    require_memory,
    unit_gauss,
)
from dppcore_front import transforms
from dppcore_front.screening import typical_eigenvalue

# The slab, in spans and local units. Neighbours reach one span; what lies beyond is screened.
_DEPTH, _PERIOD = (1.2, 1.5), (2.0, 3.0)
_SMOOTH_BANDWIDTH = 0.7  # a Gaussian's; higher frequencies matter only close to the front
_ROUGH_DEGREES = 2.2  # resolves those there; `calibrate` measures whether that was enough
_RESOLVED = 30.0  # local units; beyond, only a faint tail matters, and less of its detail
_NEAR_ONE = 1e-5  # an eigenvalue this close to 1 leaves H too large to subtract from
_MAX_WORK = 6e9  # frequencies times the cube of the degree: about half a minute


class Slab:
    """A slab for neighbours within `span`, with frequencies up to `bandwidth`.

    Attributes:
        depth: How far the slab extends behind the front.
        period: Its length along the front.
        degree: The number of polynomials.
        frequencies: The (m, dim - 1) frequencies; for a real kernel, one of each opposite pair.
        weights: What each of them counts for in the Fourier series.
    """

    def __init__(self, model: StationaryModel, span: float, bandwidth: float) -> None:
        self._model, self._bandwidth = model, bandwidth
        self.depth = _DEPTH[0] * span + _DEPTH[1]
        self.period = _PERIOD[0] * span + _PERIOD[1]
        smooth = math.pi * _effective(self.depth) * min(bandwidth, _SMOOTH_BANDWIDTH)
        self.degree = math.ceil(smooth + _ROUGH_DEGREES * bandwidth * self.depth**0.5) + 4
        self._reach = min(model.extent(1e-13), self.depth + span)
        self._choose_frequencies()
        if (work := (len(self.frequencies) + 10) * self.degree**3 / _MAX_WORK) > 1:
            raise transforms.too_rough(2 * work)
        rule = transforms.gauss_rule(min(self.period / 2, self._reach), bandwidth)
        self._lateral = transforms.both_ways(rule)

    def eigenpairs(self) -> Iterator[tuple[Array, Matrix]]:
        """For each frequency, the significant eigenvalues and their modes' coefficients."""
        z, weights = (self.depth * part for part in unit_gauss(self.degree + 8))
        halves = (self._polynomials(z) * weights[:, None] / 2).T
        for image in self.applied(z):
            matrix = halves @ image
            eigenvalues, modes = linalg.eigh(matrix + matrix.conj().T)
            if self._model.field and eigenvalues[-1] > 1 + _NEAR_ONE:
                raise transforms.invalid_density(eigenvalues[-1])
            if eigenvalues[-1] > 1 - _NEAR_ONE:
                raise NotApplicableError("screening is too weak, as in any projection")
            kept = eigenvalues > 1e-9 * typical_eigenvalue(self._model)
            kept[-1] = True
            yield eigenvalues[kept], modes[:, kept]

    def applied(self, depths: Array) -> Array:
        """∫ K(depth, z) p(z) dz over the slab, for each frequency, depth and polynomial p."""
        size = 32.0 * len(self.frequencies) * len(depths) * self.degree
        require_memory(size, "the front's table", "raise the tolerance")
        one = self._in_field if self._model.field else self._without_field
        parts = chunks(len(depths), self.degree * (self.degree + len(self.frequencies)), 1 << 20)
        return np.concatenate([self._model.density * one(depths[x]) for x in parts], axis=1)

    def _choose_frequencies(self) -> None:
        """Set `frequencies` and `weights`: those of the period that lie within the bandwidth."""
        model, bandwidth = self._model, self._bandwidth
        # In a magnetic field, each frequency lives at a depth of its own.
        drift = model.field * self.depth / math.pi
        ends = np.array([min(drift, 0) - bandwidth, max(drift, 0) + bandwidth]) * self.period
        axis = np.arange(math.floor(ends[0]), math.ceil(ends[1]) + 1) / self.period
        self._axes = [axis] * (model.dim - 1)
        grid = product_grid(self._axes) if self._axes else np.empty((1, 0))
        if model.field:
            self._chosen = np.ones(len(grid), dtype=bool)
        else:
            self._chosen = np.linalg.norm(grid, axis=1) <= bandwidth + 1e-9
        if model.is_real:  # the first half holds the opposites of the second
            self._chosen[: len(grid) // 2] = False
        self.frequencies = grid[self._chosen]
        paired = model.is_real & self.frequencies.any(axis=1)
        self.weights = np.where(paired, 2, 1) / self.period ** (model.dim - 1)

    def _polynomials(self, depths: Array) -> Matrix:
        """The Legendre polynomials that are orthonormal on the slab's depth, a column each."""
        norms = np.sqrt((2 * np.arange(self.degree) + 1) / self.depth)
        return np.asarray(legendre.legvander(2 * depths / self.depth - 1, self.degree - 1) * norms)

    @functools.cached_property
    def _by_gap(self) -> Matrix:
        """Chebyshev coefficients of K(s, s + gap) / density on [0, reach], a column a frequency."""
        wave_counts = math.pi * _effective(self._reach) * 1.5 * min(self._bandwidth, 1.0)
        nodes = chebyshev.chebpts1(math.ceil(wave_counts + 8 * self._bandwidth) + 12)
        gaps = self._reach * (nodes + 1) / 2
        values = transforms.along_front(self._model, self._lateral, self._axes, gaps)[self._chosen]
        is_even = abs(values.imag).max() <= 1e-13 * abs(values).max()
        vandermonde = chebyshev.chebvander(nodes, len(nodes) - 1)
        return linalg.solve(vandermonde, values.real.T if is_even else values.T)

    def _without_field(self, depths: Array) -> Array:
        """`applied` over the density, where K depends only on the gap between two depths.

        K may have a kink where the gap is 0, so the two sides of each depth are integrated apart.
        """
        deeper = self._one_side(depths, 1, -depths, self.depth - depths)
        shallower = self._one_side(depths, -1, np.zeros_like(depths), depths)
        return np.tensordot((deeper + shallower).swapaxes(0, 1), self._from_chebyshev, 1)

    def _one_side(self, depths: Array, direction: int, first: Array, last: Array) -> Array:
        """∫ K(depth, z) T(z) dz for each depth, frequency and Chebyshev polynomial T.

        Here z = depth + direction * gap. The gaps run from `first` to `last`, where z is in the
        slab, as far as they lie between 0 and the kernel's reach.
        """
        terms = len(self._by_gap)
        nodes, shares = unit_gauss((self.degree + terms) // 2 + 1)  # exact for the product
        first, last = (np.clip(end, 0, self._reach)[:, None] for end in (first, last))
        gaps, weights = first + (last - first) * nodes, (last - first) * shares

        series = chebyshev.chebvander(2 * gaps / self._reach - 1, terms - 1)
        kernel = np.tensordot(self._by_gap, series, (0, 2)) * weights  # frequency, depth, node
        if direction < 0:
            kernel = kernel.conj()

        z = np.clip(depths[:, None] + direction * gaps, 0, self.depth)
        polynomials = chebyshev.chebvander(2 * z / self.depth - 1, self.degree - 1)
        return np.asarray(kernel.swapaxes(0, 1) @ polynomials)

    @functools.cached_property
    def _from_chebyshev(self) -> Matrix:
        """The Chebyshev coefficients of `_polynomials`, a column each."""
        nodes = chebyshev.chebpts1(self.degree)
        values = self._polynomials(self.depth * (nodes + 1) / 2)
        return linalg.solve(chebyshev.chebvander(nodes, self.degree - 1), values)

    def _in_field(self, depths: Array) -> Array:
        """`applied` over the density, in a magnetic field.

        Such kernels are smooth, so one Gauss rule does. Each pair of depths has few frequencies.
        """
        z, weights = (self.depth * part for part in unit_gauss(self.degree + 8))
        rows, columns = np.nonzero(abs(z - depths[:, None]) < self._reach)
        (u, steps), axis = self._lateral, self.frequencies[:, 0]
        centers = self._model.field / (2 * np.pi) * (z[columns] + depths[rows])
        nearest = np.rint((centers - axis[0]) * self.period).astype(int)
        detuning = axis[0] + nearest / self.period - centers
        samples = self._model.correlation(product_grid([u, z[columns] - depths[rows]]))
        samples = samples.reshape(len(u), -1) * phasors(np.outer(u, detuning))
        most = math.ceil(1.5 * self._bandwidth * self.period)
        shifts = np.arange(-most, most + 1)[:, None]
        # Frequencies beyond the list go to a spare row.
        owners = nearest + shifts
        owners[(owners < 0) | (owners >= len(axis))] = -1
        values = np.zeros((len(axis) + 1, len(depths), len(z)), dtype=complex)
        values[owners, rows, columns] = phasors(shifts * u / self.period, steps) @ samples
        return np.tensordot(values[:-1], self._polynomials(z) * weights[:, None], 1)


def _effective(length: float) -> float:
    """The length that takes as many polynomials to resolve, if only its first part needs it."""
    return math.sqrt(length * min(length, _RESOLVED))
