"""Proposals for a batch of draws.

Any spectrum is served through `proposal` and `modes`. Radial and Fourier ones can also give each
draw its own mixture, all in one call.

Each of the three sources is the fastest on some job: mixtures on small Ginibre and Gaussian draws,
a shared proposal on a few of ten items, and separate ones on a few of hundreds.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from dppcore.core.proposal import Proposal
from dppcore.core.rejection import Selected
from dppcore.core.spectrum import Spectrum
from dppcore.methods.batched import Round, Source
from dppcore.spectra.fourier import FourierSpectrum, wave_points, wave_values
from dppcore.spectra.power import radial_values
from dppcore.spectra.radial import RadialSpectrum, radial_points
from dppcore.support.arrays import Array, Indices, Points, squared_norms

_SPARSE = 12  # modes in use over those of one draw, beyond which evaluating all is a loss
_CALL = 3000  # mode values that cost as much as one call for proposals and their modes

_Kind = TypeVar("_Kind", bound=Spectrum)


def source_for(spectrum: Spectrum, taken: Array) -> Source:
    """The fastest source of candidates. `taken[i, k]` says whether draw i selects mode k."""
    union, sizes = np.flatnonzero(taken.any(axis=0)), taken.sum(axis=1)
    kind = type(spectrum)
    if isinstance(spectrum, RadialSpectrum) and kind.proposal is RadialSpectrum.proposal:
        if len(union) <= _SPARSE * sizes.max():
            return _Mixtures(spectrum, taken, radial_points, radial_values)
    elif isinstance(spectrum, FourierSpectrum) and kind.modes is FourierSpectrum.modes:
        return _Mixtures(spectrum, taken, wave_points, wave_values)
    # m modes need about m candidates, so m² values, if the envelope is tight; checking is costly.
    if len(union) ** 2 <= sizes.max() ** 2 + _CALL:
        return _Shared(spectrum, union, taken[:, union])
    return _Separate(spectrum, taken)


class _Shared:
    """One proposal for all modes that any draw uses, whose envelope bounds each draw's own."""

    def __init__(self, spectrum: Spectrum, union: Indices, taken: Array) -> None:
        self._spectrum, self._union, self._taken = spectrum, union, taken
        self.empty = spectrum.window.as_points([])
        self._proposal, self.width = spectrum.proposal(union), len(union)
        self.columns = _padded_indices(taken)

    def mass(self, draws: Indices) -> Array:
        return np.full(len(draws), self._proposal.mass)

    def propose(self, draws: Indices, count: int, rng: np.random.Generator) -> Round:
        shape = len(draws), count
        points, envelope = self._proposal.draw(len(draws) * count, rng)
        values = self._spectrum.modes(points, self._union).reshape(*shape, self.width)
        norms = squared_norms(values)
        heights = norms if envelope is None else envelope.reshape(shape)
        return Round(points.reshape(*shape, *points.shape[1:]), values, heights, norms)

    def alone(self, draw: int) -> tuple[Selected, Proposal]:
        proposal = Proposal(self._proposal.mass, self._with_envelope, self._proposal.estimated)
        return Selected(self._spectrum, self._union[self._taken[draw]]), proposal

    def _with_envelope(self, count: int, rng: np.random.Generator) -> tuple[Points, Array]:
        proposed = self.propose(np.zeros(1, dtype=int), count, rng)
        return proposed.points[0], proposed.envelope[0]


class _Separate:
    """Each draw's own proposal and modes, where the draws have few modes in common."""

    def __init__(self, spectrum: Spectrum, taken: Array) -> None:
        self._spectrum, self._indices = spectrum, [np.flatnonzero(row) for row in taken]
        self._proposals = {i: spectrum.proposal(x) for i, x in enumerate(self._indices) if len(x)}
        self.width = max(map(len, self._indices))
        self.columns, self.empty = None, spectrum.window.as_points([])

    def mass(self, draws: Indices) -> Array:
        return np.array([self._proposals[draw].mass for draw in draws.tolist()])

    def propose(self, draws: Indices, count: int, rng: np.random.Generator) -> Round:
        drawn = [self._proposals[draw].draw(count, rng) for draw in draws.tolist()]
        modes = [
            self._spectrum.modes(points, self._indices[draw])
            for draw, (points, _) in zip(draws.tolist(), drawn, strict=True)
        ]
        values = np.zeros((len(draws), count, self.width), dtype=np.result_type(*modes))
        for padded, own in zip(values, modes, strict=True):
            padded[:, : own.shape[1]] = own
        norms = squared_norms(values)
        heights = [
            norms[i] if envelope is None else envelope for i, (_, envelope) in enumerate(drawn)
        ]
        return Round(np.array([points for points, _ in drawn]), values, np.array(heights), norms)

    def alone(self, draw: int) -> tuple[Selected, Proposal]:
        return Selected(self._spectrum, self._indices[draw]), self._proposals[draw]


class _Mixtures(Generic[_Kind]):
    """Each draw proposes from one of its own modes at random, which needs no envelope."""

    def __init__(
        self,
        spectrum: _Kind,
        taken: Array,
        points_from: Callable[[_Kind, Indices, np.random.Generator], Points],
        values_at: Callable[[_Kind, Points, Indices, Array], Array],
    ) -> None:
        self._spectrum, self._points_from, self._values_at = spectrum, points_from, values_at
        self._indices, self._sizes = _padded_indices(taken), taken.sum(axis=1)
        self.columns, self.width = None, self._indices.shape[1]
        self.empty = spectrum.window.as_points([])

    def mass(self, draws: Indices) -> Array:
        return np.asarray(self._sizes[draws])

    def propose(self, draws: Indices, count: int, rng: np.random.Generator) -> Round:
        sizes = self._sizes[draws, None]
        picks = (rng.random((len(draws), count)) * sizes).astype(np.intp)
        modes = self._indices.take(draws[:, None] * self.width + picks).ravel()
        points = self._points_from(self._spectrum, modes, rng).reshape(len(draws), count, -1)
        used = np.arange(self.width) < sizes
        values = self._values_at(self._spectrum, points, self._indices[draws], used)
        norms = squared_norms(values)
        return Round(points, values, norms, norms)

    def alone(self, draw: int) -> tuple[Selected, Proposal]:
        indices = self._indices[draw, : self._sizes[draw]]
        return Selected(self._spectrum, indices), self._spectrum.proposal(indices)


def _padded_indices(taken: Array) -> Indices:
    """Each draw's modes, and then the first that any draw uses."""
    sizes, modes = taken.sum(axis=1), np.flatnonzero(taken) % taken.shape[1]
    indices = np.full((len(taken), sizes.max()), modes.min())
    indices[np.arange(sizes.max()) < sizes[:, None]] = modes
    return indices
