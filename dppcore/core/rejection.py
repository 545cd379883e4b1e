"""Stage two for any spectrum: blocked rejection sampling.

The law is that of the sequential algorithm of Hough, Krishnapur, Peres and Virág: a proposal x is
accepted with probability |Q v(x)|² / ceiling(x), where v(x) holds the modes at x and Q projects
away from the points accepted so far. Here proposals are handled a batch at a time, so that nearly
all the arithmetic is matrix products.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dppcore.core.complement import Complement
from dppcore.core.drawer import PointDrawer
from dppcore.core.proposal import Proposal, scaled_proposal
from dppcore.core.spectrum import Spectrum
from dppcore.errors import SamplingError
from dppcore.support.arrays import Array, Indices, Points, chunks, squared_norms
from dppcore.support.cost import Cost, Rates
from dppcore.support.progress import report_progress
from dppcore.support.threads import single_threaded_blas

_RATES = Rates(call=5e-4, points=2e-5, mode_values=1e-7, products=2e-10)
_BASIS_BYTES, _BATCH_BYTES = 24, 3e7  # for each entry of the basis, and for one batch

_BLOCK, _MOST_BLOCKS = 96, 16  # points accepted per batch, or more where it would take more batches
_LAST_BLOCK = 5000  # points left times modes, below which one batch beats several
_MAX_BATCH = 1 << 20  # proposals at once; caps their memory
_CHUNK = 1 << 19  # mode values held at once
_THREADED_FROM = 400  # modes; below, starting BLAS threads costs more than they save
# Skipping the modes outside their bands makes a draw of 2,000 Ginibre points 1.6 times as fast.
_BANDED_FROM = 300  # modes; below, sorting the proposals costs more than skipping modes saves
_BANDED_CHUNK = 128  # proposals; more need fewer calls, and share a wider band
_SHARE = 0.7  # of the points left, at most, in one batch
_LEAST_SHARE = 1e-14  # of a ceiling; keeps rounding from letting the same item in twice
_ROUNDING = 1e-9  # by which modes may exceed a ceiling that touches them
PATIENCE = 100  # a valid proposal fails for this many mean waiting times with probability e^-100
_LEAST_CHUNK = 256  # proposals, however many modes there are
_MOST_BATCHES = 64  # full ones, that a lifted ceiling may add before it is taken to be wrong


class RejectionDrawer(PointDrawer):
    r"""Blocked rejection sampling; exact, for any spectrum.

    This is the method `rejection`. Let the vector $v(x)$ hold the n selected modes at x, and let
    $Q_k$ project away from its values at the first k points. The next point has the density

    $$p(x) = |Q_k \, v(x)|^2 / (n - k)$$

    (Hough, Krishnapur, Peres and Virág, "Determinantal processes and independence"). Candidates
    come from the spectrum's `Proposal`, with a density in proportion to a bound $e(x)$ on
    $|v(x)|^2$, and each is accepted with probability $|Q_k \, v(x)|^2 / e(x)$. They are judged a
    batch at a time, by matrix products. A draw takes n³ time and n² memory.

    Examples:
        >>> cue = dpp.make_kernel("cue", n=5)
        >>> dpp.sample(cue, method=RejectionDrawer(), rng=0).shape
        (5, 1)
    """

    _checking = "if cheap"  # what it uses of a plugin is also checked directly

    def prepare(self, spectrum: Spectrum, tolerance: float) -> PointDrawer:
        if spectrum.eigenvalues.any():
            # Builds any cached ceiling now, once, and not in each worker.
            spectrum.proposal(np.array([spectrum.eigenvalues.argmax()]))
        return self

    def draw(self, spectrum: Spectrum, indices: Indices, rng: np.random.Generator) -> Points:
        return draw_modes(spectrum, indices, rng)

    def cost(self, count: float) -> Cost:
        count = min(count, 1e50)
        seconds = _RATES.seconds(points=count, mode_values=count**2, products=count**3)
        return Cost(seconds, _BASIS_BYTES * count**2 + _BATCH_BYTES)


def draw_modes(
    spectrum: Spectrum, indices: Indices, rng: np.random.Generator, given: Array | None = None
) -> Points:
    """The points of the selected modes, other than any that are `given`."""
    values = None if given is None else spectrum.modes(given, indices)
    with single_threaded_blas() if len(indices) < _THREADED_FROM else nullcontext():
        return draw_projection(Selected(spectrum, indices), spectrum.proposal(indices), rng, values)


class Modes(Protocol):
    """Orthonormal functions whose span is to be sampled."""

    def __len__(self) -> int: ...

    def in_chunks(self, points: Points) -> Iterator[tuple[Array | slice, slice, Array]]:
        """Some of the points, the modes that are alive there, and their values."""


@dataclass(frozen=True, eq=False)
class Selected:
    spectrum: Spectrum
    indices: Indices

    def __len__(self) -> int:
        return len(self.indices)

    def in_chunks(self, points: Points) -> Iterator[tuple[Array | slice, slice, Array]]:
        bands = self.spectrum.bands(points) if len(self) >= _BANDED_FROM else None
        if bands is None:
            for part in chunks(len(points), len(self), max(_CHUNK, _LEAST_CHUNK * len(self))):
                yield part, slice(None), self.spectrum.modes(points[part], self.indices)
            return
        first, last = (np.searchsorted(self.indices, ends) for ends in bands)
        order = np.argsort(first + last)
        for part in chunks(len(points), 1, _BANDED_CHUNK):
            rows = order[part]
            alive = slice(first[rows].min(), last[rows].max())
            yield rows, alive, self.spectrum.modes(points[rows], self.indices[alive])


def draw_projection(
    modes: Modes,
    proposal: Proposal,
    rng: np.random.Generator,
    given: Array | None = None,
    first: Candidates | None = None,
) -> Points:
    """One point for each mode, from the projection process on their span.

    `given` holds the modes at points that are known to be present. Only the others are drawn.
    `first` are candidates to start with.
    """
    count = remaining = len(modes)
    complement = Complement(count)
    if given is not None:
        complement.remove(given)
        remaining -= len(given)
    accepted = []
    wasted = 0
    while remaining:
        batch = batch_size(count, remaining, proposal.mass)
        candidates, first = first or Candidates.drawn(proposal, batch, rng), None
        while isinstance(judged := _survivors(modes, complement, candidates), float):
            proposal, candidates = raise_ceiling(proposal, candidates, judged, rng)
        points, rows, thresholds = judged
        chosen = accept_in_order(rows.conj() @ rows.T, thresholds, remaining)
        wasted = 0 if chosen else wasted + batch
        if wasted * remaining > PATIENCE * max(proposal.mass, count):
            raise no_progress()
        accepted.append(points[chosen])
        remaining -= len(chosen)
        if chosen and remaining:
            complement.remove(rows[chosen])
        report_progress(1 - (remaining / count) ** 1.5)
    return np.concatenate(accepted)


def no_progress() -> SamplingError:
    return SamplingError(
        "no proposal is being accepted, so the modes are not orthonormal or the proposal "
        "misses them; run dppcore.testing.check_kernel on this kernel"
    )


def batch_size(count: int, remaining: int, mass: float) -> int:
    block = max(_BLOCK, count // _MOST_BLOCKS)
    wanted = (
        remaining if remaining * count <= _LAST_BLOCK else min(block, math.ceil(_SHARE * remaining))
    )
    expected = mass * math.log((remaining + 0.5) / (remaining - wanted + 0.5))
    return min(int(expected) + 4, _MAX_BATCH)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Proposed points, the ceiling at each, and a uniform share of it that the point must beat."""

    points: Points
    ceiling: Array | None
    shares: Array

    @classmethod
    def drawn(cls, proposal: Proposal, count: int, rng: np.random.Generator) -> Candidates:
        points, ceiling = proposal.draw(count, rng)
        return cls(points, ceiling, draw_shares(count, rng))


def draw_shares(shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
    return np.maximum(rng.random(shape), _LEAST_SHARE)


def lie_below(norms: Array, ceiling: Array) -> Array:
    """Whether each is a number and keeps to its ceiling, as the law requires."""
    return np.asarray(np.isfinite(norms) & (norms <= ceiling * (1 + _ROUNDING)))


def raise_ceiling(
    proposal: Proposal, old: Candidates, breach: float, rng: np.random.Generator
) -> tuple[Proposal, Candidates]:
    """A higher ceiling, and the batch that it would have given.

    Starting afresh would lose the very points that revealed the breach, and so bias the law. The
    old candidates stay, and those of the layer that was missing above them are mixed in.
    """
    count, factor = len(old.points), 2 * breach
    if not (
        proposal.estimated
        and old.ceiling is not None
        and count * factor < _MOST_BATCHES * _MAX_BATCH
    ):
        raise SamplingError(
            "a proposal lies above its envelope, the ceiling that came with it, or has a NaN "
            "mode, so the law would be wrong; mend Spectrum.proposal or Spectrum.modes"
        )
    # The batch still ends with an old candidate, whatever the number of new ones before it.
    new = Candidates.drawn(proposal, int(rng.negative_binomial(count, 1 / factor)), rng)
    order = np.append(rng.permutation(len(new.points) + count - 1), -1)
    shares = np.append(1 + (factor - 1) * new.shares, old.shares) / factor
    ceiling = factor * np.append(np.asarray(new.ceiling), old.ceiling)
    points = np.concatenate([new.points, old.points])
    raised = Candidates(points[order], ceiling[order], shares[order])
    return scaled_proposal(proposal, factor), raised


def _survivors(
    modes: Modes, complement: Complement, candidates: Candidates
) -> tuple[Array, Array, Array] | float:
    """The candidates that pass against the earlier batches, their residuals and thresholds.

    If one lies above its envelope, the result is only the factor by which it does.
    """
    points, ceiling, thresholds = candidates.points, candidates.ceiling, candidates.shares.copy()
    places, residuals = [], []
    for part, alive, values in modes.in_chunks(points):
        norms = squared_norms(values)
        heights = norms if ceiling is None else ceiling[part]
        if not lie_below(norms, heights).all():
            with np.errstate(all="ignore"):
                return float(np.max(norms / heights))
        thresholds[part] *= heights
        passed, rows = complement.project(values, alive, thresholds[part])
        places.append(np.arange(len(points))[part][passed])
        residuals.append(rows)
    survivors = np.concatenate(places)
    passed, rows = complement.catch_up(np.concatenate(residuals), thresholds[survivors])
    # Chunks may be sorted by place, but proposals must be judged in the order they were drawn.
    order = np.argsort(survivors[passed])
    survivors = survivors[passed][order]
    return points[survivors], rows[order], thresholds[survivors]


def accept_in_order(gram: Array, thresholds: Array, most: int) -> list[int]:
    """A Cholesky factorisation that skips rows below their threshold. It overwrites `gram`."""
    chosen: list[int] = []
    for row, slack in enumerate((gram.diagonal().real - thresholds).tolist()):
        done = len(chosen)
        # The factor's rows overwrite rows of the Gram matrix that have been passed.
        column = gram[:done, row]
        slack -= np.vdot(column, column).real
        if slack <= 0:
            continue
        chosen.append(row)
        if done + 1 == most:
            break
        line = column.conj() @ gram[:done, row + 1 :]
        np.subtract(gram[row, row + 1 :], line, out=line)
        np.multiply(line, (slack + thresholds.item(row)) ** -0.5, out=gram[done, row + 1 :])
    return chosen
