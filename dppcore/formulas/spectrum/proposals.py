"""Proposals for a spectrum that defines none, from envelopes of its modes."""

import functools
import math

import numpy as np
from scipy.special import expit

from dppcore.core.proposal import Proposal, scaled_proposal
from dppcore.core.spectrum import Spectrum
from dppcore.errors import KernelError
from dppcore.formulas.mass import Mass, survey
from dppcore.formulas.spectrum.envelope import grid_proposals
from dppcore.spectra.proposal import item_proposal
from dppcore.support.arrays import Array, Indices, Points, chunks
from dppcore.windows import Window
from dppcore.windows.finite import FiniteSet

_UNFOUND = 1e-2  # of one mode; more than the rounding of a weak one
_RIDGES = (1e-1, 1e-2, 1e-3, 1e-5)  # relative to the largest eigenvalue


class EnvelopeProposals:
    """Proposals above Σ w_k |φ_k|², for several weights w_k = λ_k / (λ_k + ridge).

    Weak modes are many and peaked but seldom selected, so most draws can use an envelope that all
    but leaves them out. Smooth weights keep the sum smooth, and so safe to bound on a grid.

    `focus` is the part of the window that holds the modes' mass, if that is known already.
    """

    def __init__(self, spectrum: Spectrum, focus: Window | None = None) -> None:
        count = len(spectrum.eigenvalues)
        log_ridges = spectrum.log_eigenvalues.max() + np.log(_RIDGES)
        weights = np.maximum(expit(spectrum.log_eigenvalues[:, None] - log_ridges), 1e-200)
        self._weights = np.column_stack([weights, np.ones(count)])
        sums = functools.partial(_weighted_sums, spectrum, self._weights)
        if isinstance(window := spectrum.window, FiniteSet):
            self._proposals = [item_proposal(window, column) for column in sums(window.indices).T]
        else:
            focus = focus or _focus_of(spectrum)
            axes = len(focus.patches()[0].lengths)
            self._proposals = grid_proposals(focus, sums, 2 * (count / focus.volume) ** (1 / axes))

    def __call__(self, indices: Indices) -> Proposal:
        """The proposal of least mass among those that lie above the modes with these indices."""
        factors = 1 / self._weights[indices].min(axis=0)
        best = int(np.argmin(factors * [proposal.mass for proposal in self._proposals]))
        return scaled_proposal(self._proposals[best], float(factors[best]))


def _weighted_sums(spectrum: Spectrum, weights: Array, points: Points) -> Array:
    everything = np.arange(len(weights))
    parts = chunks(len(points), len(weights), 1 << 18)
    blocks = (spectrum.modes(points[part], everything) for part in parts)
    return np.concatenate([(values * values.conj()).real @ weights for values in blocks])


def _focus_of(spectrum: Spectrum) -> Window:
    """Where the modes' mass lies. They have norm 1, which tells whether all was found."""
    window, count = spectrum.window, len(spectrum.eigenvalues)
    if window.intrinsic_dim > 3:
        return window
    density = functools.partial(spectrum.mode_density, indices=np.arange(count))
    mass = survey(density, window, window.as_points([]))
    if mass is None or mass.total + mass.error < count - _UNFOUND:
        raise KernelError(
            f"the modes must have norm 1 on {window}, but their squares integrate to less: "
            "normalise them, or if they have narrow peaks, override Spectrum.proposal"
        )
    return focus_on(mass, window)[0]


def focus_on(mass: Mass, window: Window) -> tuple[Window, float]:
    """The part of the window that is worth a grid, and the mass outside it."""
    is_even = math.isfinite(window.volume) and not mass.is_concentrated
    return (window, 0.0) if is_even else mass.focus(window.dim)
