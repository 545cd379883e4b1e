"""Free fermions between two walls, at a temperature: a kernel, its spectrum and a drawer."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import expit, log_expit

import dppcore as dpp


def waves(x, k):
    """The standing waves √2 sin(πkx), with a row for each point and a column for each k."""
    return np.sqrt(2) * np.sin(np.pi * x * k)


@dataclass(frozen=True)
class WarmFermions(dpp.Kernel):
    """Free fermions on [0, 1], whose standing waves are occupied by Fermi and Dirac's law."""

    level: Annotated[
        float, dpp.Parameter("The k that is occupied half the time.", at_least=1, typical=(1, 12))
    ] = 6.0
    temperature: Annotated[
        float, dpp.Parameter("In units of the energy at that level.", above=0, typical=(0.01, 2))
    ] = 0.2
    domain = dpp.Box(0, 1)

    def log_odds(self, k):
        """log(λ / (1 - λ)) for wave k, whose energy is (k / level)²."""
        return (1 - (k / self.level) ** 2) / self.temperature

    def terms(self):
        """Each k and its λ, until λ is below exp(-40) and so is lost in rounding."""
        k = np.arange(1, self.level * math.sqrt(1 + 40 * self.temperature) + 1)
        return k, expit(self.log_odds(k))

    def __call__(self, x, y):
        k, occupation = self.terms()
        return (waves(x, k) * occupation) @ waves(y, k).T

    def diagonal(self, x):
        k, occupation = self.terms()
        return waves(x, k) ** 2 @ occupation

    def cover(self, window, tolerance=1e-6):
        return self.domain

    def spectrum(self, window, tolerance=1e-6):
        if window != self.domain:
            return super().spectrum(window, tolerance)
        spectrum = StandingWaves(self, math.ceil(self.level))
        while spectrum.dropped_mass > tolerance:
            spectrum = spectrum.extended()
        return spectrum


class StandingWaves(dpp.Spectrum):
    """The first `count` waves of a `WarmFermions` kernel. Index 0 is the wave k = 1."""

    def __init__(self, kernel, count):
        self.kernel, self.count = kernel, count
        log_odds = kernel.log_odds(np.arange(1, count + 1))
        # Each λ is below its odds, and the odds fall faster than a geometric series.
        first, second = kernel.log_odds(count + 1), kernel.log_odds(count + 2)
        super().__init__(
            kernel.domain,
            log_eigenvalues=log_expit(log_odds),
            log_complements=log_expit(-log_odds),
            log_dropped_mass=first - math.log(-math.expm1(second - first)),
        )

    def modes(self, points, indices):
        return waves(points, indices + 1)

    def extended(self):
        return StandingWaves(self.kernel, 2 * self.count)

    def proposal(self, indices):
        envelope = 2.0 * len(indices)  # no wave's square exceeds 2

        def draw(count, rng):
            return rng.random((count, 1)), np.full(count, envelope)

        return dpp.Proposal(mass=envelope * self.window.volume, draw=draw)


class ChainRule(dpp.PointDrawer):
    """Places each point given the earlier ones, for standing waves."""

    def prepare(self, spectrum, tolerance):
        if not isinstance(spectrum, StandingWaves):
            raise dpp.NotApplicableError("it needs the standing waves of warm fermions on [0, 1]")
        return self

    def draw(self, spectrum, indices, rng):
        proposal, count = spectrum.proposal(indices), len(indices)
        projector, points = np.eye(count), []
        while len(points) < count:
            candidates, envelope = proposal.draw(2 * count, rng)
            values = spectrum.modes(candidates, indices)
            residuals = values @ projector
            density = (residuals**2).sum(axis=1)
            accepted = np.flatnonzero(rng.random(len(candidates)) * envelope < density)
            if len(accepted):
                first = accepted[0]  # the others were judged without this point, so they go
                points.append(candidates[first])
                projector -= np.outer(residuals[first], residuals[first]) / density[first]
        return np.array(points)


@dpp.hookimpl
def dpp_kernels():
    return {"warm-fermions": WarmFermions}


@dpp.hookimpl
def dpp_drawers():
    return {"chain-rule": ChainRule()}
