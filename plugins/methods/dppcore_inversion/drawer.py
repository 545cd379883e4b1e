"""Stage two for radial spectra without rejection.

This is Algorithm 2 of Decreusefond and Moroz, "Optimal transport between determinantal point
processes and application to fast simulation": each point's modulus and then its argument come
from inverting their distribution functions, and each mode is cut down to the ring that holds it.
"""

import math
from dataclasses import dataclass

import numpy as np

from dppcore import NotApplicableError, PointDrawer, Spectrum
from dppcore.spectra import RadialSpectrum
from dppcore.toolkit import Array, Indices, Matrix, Points, ThreadPool, report_progress


class InversionDrawer(PointDrawer):
    r"""Inverse transform sampling on rings, for rotation-invariant kernels on discs.

    The modes have the form $f_k(r) e^{i k \theta}$. Given the earlier points, the next one's radius
    follows a mixture of the modes' radial laws, and its angle then has a trigonometric polynomial
    as its density. Both are drawn by inverting their distribution functions. Each mode is cut down
    to a ring, and `error_bound` covers the total variation distance that this causes.

    This is Algorithm 2 of Decreusefond and Moroz, "Optimal transport between determinantal point
    processes and application to fast simulation". It is slower than `RejectionDrawer`, so "auto"
    tries it last.
    """

    def __init__(self, rings: "_Rings | None" = None) -> None:
        self._rings = rings
        self.error_bound = 0.0 if rings is None else rings.error_bound

    def prepare(self, spectrum: Spectrum, tolerance: float) -> PointDrawer:
        return InversionDrawer(_Rings.of(spectrum, tolerance))

    def draw(self, spectrum: Spectrum, indices: Indices, rng: np.random.Generator) -> Points:
        from scipy.linalg import blas  # noqa: TID251  (products only)

        rings = self._rings or _Rings.of(spectrum, 1e-6)
        count = len(indices)
        projector = np.eye(count, dtype=complex, order="F")
        positions = np.empty(count, dtype=complex)
        with ThreadPool():
            for step in range(count):
                # The modulus follows a mixture of the modes', weighted by the diagonal.
                mode = indices[_pick(np.maximum(projector.diagonal().real, 0), rng)]
                panel = _pick(rings.masses[mode], rng)
                radius = rings.spectrum.table.invert(mode, panel, 1 - rng.random())
                band = np.flatnonzero(rings.masses[indices, panel])
                orders = indices[band]
                amplitudes = rings.spectrum.profile(orders, np.array(radius)) / rings.norms[orders]
                amplitudes /= abs(amplitudes).max()
                columns = projector[:, band]
                angle = _draw_angle(columns[band] * np.outer(amplitudes, amplitudes), orders, rng)
                values = amplitudes * np.exp(1j * angle * (orders - orders[0]))
                direction = blas.zgemv(1.0, columns, values.conj())
                weight = -1 / (values @ direction[band]).real
                projector = blas.zgerc(weight, direction, direction, a=projector, overwrite_a=1)
                positions[step] = radius * np.exp(1j * angle)
                report_progress((step + 1) / count)
        return positions.view(float).reshape(count, 2)


@dataclass(frozen=True, eq=False)
class _Rings:
    """Each mode's mass on each radial panel, with the far panels cut away."""

    spectrum: RadialSpectrum
    masses: Array
    norms: Array
    error_bound: float

    @classmethod
    def of(cls, spectrum: Spectrum, tolerance: float) -> "_Rings":
        if not isinstance(spectrum, RadialSpectrum):
            raise NotApplicableError("it needs a rotation-invariant spectrum on a disc")
        table = spectrum.table
        modes = len(table.masses)
        # Modes of different orders stay orthogonal on any rings. The two Slater states overlap
        # by the product of the kept masses, so their laws differ by at most sqrt(Σ lost mass).
        allowance = (tolerance / 2) ** 2 / (2 * modes)
        inner = np.cumsum(table.masses, axis=1) <= allowance
        outer = np.cumsum(table.masses[:, ::-1], axis=1)[:, ::-1] <= allowance
        lost = float(table.masses[inner | outer].sum())
        masses = np.where(inner | outer, 0.0, table.masses)
        interpolation = table.error * max(1.0, float(spectrum.eigenvalues.sum()))
        norms = np.sqrt(masses.sum(axis=1))
        return cls(spectrum, masses, norms, math.sqrt(lost) + interpolation)


def _pick(weights: Array, rng: np.random.Generator) -> int:
    """A random index, with chances in proportion to the weights."""
    cumulative = np.cumsum(weights)
    return int(np.searchsorted(cumulative, (1 - rng.random()) * cumulative[-1]))


def _draw_angle(form: Matrix, orders: Array, rng: np.random.Generator) -> float:
    """An angle from the density Σ form[j, k] exp(i (orders[j] - orders[k]) θ)."""
    from scipy.optimize import brentq

    gaps = abs(orders[:, None] - orders).ravel()
    # The form is Hermitian, so gaps m and -m together give twice the real part of one term.
    cosines = np.bincount(gaps, form.real.ravel())
    sines = -np.bincount(gaps, (form.imag * np.sign(orders[:, None] - orders)).ravel())
    steps = np.flatnonzero(abs(cosines[1:]) + abs(sines[1:])) + 1
    first, second = cosines[steps] / (steps * cosines[0]), sines[steps] / (steps * cosines[0])
    target = 2 * math.pi * rng.random()

    def excess(angle: float) -> float:
        waves = first @ np.sin(steps * angle) + second @ (1 - np.cos(steps * angle))
        return float(angle + waves - target)

    return float(brentq(excess, -1e-9, 2 * math.pi + 1e-9, xtol=1e-14))
