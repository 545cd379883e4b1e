"""Selecting frequencies without listing them, for spectra with a heavy or very wide tail."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.spectra import FourierSpectrum
from dppcore.toolkit import Array, Points, unit_gauss
from dppcore_stationary.base import Isotropic
from dppcore_stationary.frequencies import DualLattice

_SELECTING = dpp.Cost(0.02)  # a few dozen shells, whatever they hold
_TIE_BREAK = 1.02  # on the count, so that a list that is cheap to make wins a near tie

_FINEST = 2.0**36  # periods across the torus; float64 points cannot resolve much more
_DENSE = 0.3  # an eigenvalue from which a Bernoulli trial each is no more work than thinning
_DRAWER = dpp.RejectionDrawer()


class ShellMethod(dpp.Method):
    """Picks Fourier modes shell by shell, for stationary kernels with too many to list.

    It takes an `Isotropic` kernel, without a `size`. The points are drawn on a torus that is larger
    than the window by the kernel's range, and then cropped. It does not apply where
    `Isotropic.cover` gives no such torus, as for a kernel that decays too slowly.

    On a torus the eigenfunctions are plane waves, and each is selected with a chance λ, the
    spectral density at its frequency. The points then come from the projection onto the selected
    waves. See Lavancier, Møller and Rubak, "Determinantal point process models and statistical
    inference".

    The frequencies are split into shells between nested boxes, each of about twice the volume of
    the last. Where λ is large, each frequency gets a Bernoulli trial. Elsewhere, a Poisson process
    on the shell is thinned to the rate -log(1 - λ), so that it has a point at a frequency with the
    chance λ. The work thus follows the number of points, and not that of the frequencies. This way
    of selecting follows no paper.

    Waves with over 2^36 periods across the torus give independent points, since they repel only at
    distances that float64 barely resolves. The error bound then includes the chance of such a pair.
    """

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        kernel, torus = _kernel_and_torus(request)
        return _SELECTING + _DRAWER.cost(_TIE_BREAK * kernel.expected_count(torus))

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        kernel, torus = _kernel_and_torus(request)
        lattice = kernel.lattice(torus)
        radius, dropped = lattice.cutoff(request.tolerance)
        finest, unresolved = _FINEST / max(torus.sides), 0.0
        if radius > finest:
            # Such modes repel only within a distance that float64 barely holds, so they give
            # independent points. The bound is on the chance of a pair that close.
            radius, unresolved = finest, _intensity_beyond(kernel, finest) * torus.volume
            dropped = unresolved * kernel.intensity * (8 / finest) ** torus.dim
        growth = 2 ** (1 / torus.dim)
        count = max(1, math.ceil(math.log(2 * radius * max(torus.sides), growth)) + 1)
        radii = radius / growth ** np.arange(count)[::-1]
        draw = _Draw(lattice, radii.tolist(), unresolved)
        error = max(dropped, lattice.kernel_error(dropped, request.tolerance))
        return dpp.Plan(draw, error, self.estimate(request).seconds)


@dataclass(frozen=True, eq=False)
class _Draw:
    """Selects frequencies in the shells between these radii, and draws points from them."""

    lattice: DualLattice
    radii: list[float]
    unresolved: float

    def __call__(self, rng: np.random.Generator) -> Points:
        torus = self.lattice.torus
        parts = [self._bernoulli_sample(self.lattice.box(self.radii[0]), rng)]
        parts += [
            self._select(inner, outer, rng) for inner, outer in itertools.pairwise(self.radii)
        ]
        frequencies = np.concatenate(parts)
        if self.unresolved:
            lengths = np.linalg.norm(frequencies / torus.sides, axis=1)
            frequencies = frequencies[lengths <= self.radii[-1]]
        points = torus.uniform(rng.poisson(self.unresolved), rng=rng)
        spectrum = FourierSpectrum(torus, frequencies, np.ones(len(frequencies)))
        return np.concatenate([_DRAWER.draw(spectrum, np.arange(len(frequencies)), rng), points])

    def _bernoulli_sample(self, frequencies: Array, rng: np.random.Generator) -> Array:
        eigenvalues = np.exp(self.lattice.log_eigenvalues(frequencies))
        return np.asarray(frequencies[rng.random(len(frequencies)) < eigenvalues])

    def _select(self, inner: float, outer: float, rng: np.random.Generator) -> Array:
        """The selected frequencies in one box and outside a smaller one."""
        lattice = self.lattice
        hole, half = lattice.half_widths(inner), lattice.half_widths(outer)
        envelope = math.exp(lattice.log_density(np.array([inner]))[0])
        if envelope > _DENSE:
            box = lattice.box(outer)
            return self._bernoulli_sample(box[(abs(box) > hole).any(axis=1)], rng)
        # A Poisson count with the mean -log(1 - λ) is positive with the chance λ.
        rate = -math.log1p(-envelope)
        mean = math.exp(math.log(rate) + np.log(2 * half + 1).sum()) if rate else 0.0
        proposed = rng.integers(-half, half, (rng.poisson(mean), len(half)), endpoint=True)
        proposed = proposed[(abs(proposed) > hole).any(axis=1)].astype(float)
        rates = -np.log1p(-np.exp(lattice.log_eigenvalues(proposed)))
        proposed = proposed[rng.random(len(proposed)) * rate < rates]
        return np.unique(proposed, axis=0) if len(proposed) > 1 else proposed


def _kernel_and_torus(request: dpp.Request) -> tuple[Isotropic, dpp.Torus]:
    kernel = request.kernel
    if not isinstance(kernel, Isotropic) or request.size is not None:
        raise dpp.NotApplicableError("it needs an isotropic stationary kernel and no size")
    torus = kernel.cover(request.window, request.tolerance)
    if not isinstance(torus, dpp.Torus):
        raise dpp.NotApplicableError("the kernel decays too slowly for a padded torus")
    return kernel, torus


def _intensity_beyond(kernel: Isotropic, radius: float) -> float:
    """The intensity that is carried by frequencies longer than `radius`."""
    nodes, weights = unit_gauss(16)
    # Integrating what lies inside, in the log of the frequency, is safe however heavy the tail.
    logs = math.log(radius) - 0.25 * (np.arange(800)[:, None] + nodes)
    inside = np.exp(kernel.log_spectral_density(np.exp(logs)) + kernel.dim * logs) @ weights / 4
    surface = kernel.dim * dpp.Ball(1, [0] * kernel.dim).volume
    return max(kernel.intensity - surface * float(inside.sum()), 0.0)
