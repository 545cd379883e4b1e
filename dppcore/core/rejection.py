"""Stage two for any spectrum: rejection sampling.

The law is that of the sequential algorithm of Hough, Krishnapur, Peres and Virág: a proposal x is
accepted with probability |Q v(x)|² / envelope(x), where v(x) holds the modes at x and Q projects
away from the points accepted so far. A compiled loop judges the proposals one by one. For many
modes they are first screened a batch at a time, so that nearly all the work is matrix products.

The loop sees only arrays from `Spectrum.modes`, so it serves every spectrum and bypasses no
override. Small draws of `sample_many` share one stream of proposals. Each uses only those that the
earlier ones have not seen, so they are independent.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from dppcore.core.complement import OrthogonalComplement
from dppcore.core.drawer import PointDrawer
from dppcore.core.proposal import Proposal, scaled_proposal
from dppcore.core.spectrum import Spectrum
from dppcore.errors import SamplingError
from dppcore.support import validate
from dppcore.support.acceptance import ROUNDING, AboveEnvelopeError, Sequential, accept_in_order
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore.support.cost import Cost, Rates
from dppcore.support.progress import report_progress
from dppcore.support.threads import single_threaded_blas

_RATES = Rates(call=1.8e-4, mode_values=1.3e-7, products=1.7e-10)
_BASIS_BYTES, _BATCH_BYTES = 24, 3e7  # for each entry of the basis, and for one batch

_BLOCKED_FROM = 260  # modes; below, the basis fits in the cache and the plain loop is faster
_STREAM = 1 << 17  # mode values that the plain loop is given at once
_CALL, _CANDIDATE = 15_000, 30  # overheads of a draw and of a candidate, in mode values
_GROUPS = np.array([1, 2, 5, 10, 25, 50, 250])  # numbers of draws that may share their candidates
_BATCH_ENTRIES, _BATCH_MODES = 40_000, 1e6  # caps on draws × points², and on draws × modes
_BLOCK, _MOST_BLOCKS = 96, 16  # points accepted per batch, or more where it would take more batches
_LAST_BLOCK = 5000  # points left times modes, below which one batch beats several
_MAX_BATCH = 1 << 20  # proposals at once; caps their memory
_CHUNK = 1 << 19  # mode values held at once
_THREADED_FROM = 400  # modes; below, starting BLAS threads costs more than they save
_BANDED_FROM = 300  # modes; below, sorting the proposals costs more than skipping modes saves
_BANDED_CHUNK = 128  # proposals; more need fewer calls, and share a wider band
_SHARE = 0.7  # of the points left, at most, in one batch
_LEAST_SHARE = 1e-14  # least threshold over envelope, so that rounding accepts no item twice
_PATIENCE = 100  # a valid proposal fails for this many mean waiting times with probability e^-100
_LEAST_CHUNK = 256  # proposals, however many modes there are
_MOST_BATCHES = 64  # of `_MAX_BATCH` candidates; an envelope whose raising needs more is refused


class RejectionDrawer(PointDrawer):
    r"""Rejection sampling; exact, for any spectrum.

    This is the method `rejection`. Let the vector $v(x)$ hold the n selected modes at x, and let
    $Q_k$ project away from its values at the first k points. The next point has the density

    $$p(x) = |Q_k \, v(x)|^2 / (n - k)$$

    (Hough, Krishnapur, Peres and Virág, "Determinantal processes and independence"). Candidates
    come from the spectrum's `Proposal`, with a density in proportion to a bound $e(x)$ on
    $|v(x)|^2$, and each is accepted with probability $|Q_k \, v(x)|^2 / e(x)$. A compiled loop
    judges them, after matrix products have screened those of a large draw. A draw takes
    n³ time and n² memory.

    Examples:
        >>> cue = dpp.make_kernel("cue", n=5)
        >>> dpp.sample(cue, method=RejectionDrawer(), rng=0).shape
        (5, 1)
    """

    def prepare(self, spectrum: Spectrum, tolerance: float) -> PointDrawer:
        if spectrum.eigenvalues.any():
            # Builds any cached envelope now, once, and not in each worker.
            spectrum.proposal(np.array([spectrum.eigenvalues.argmax()]))
        return self

    def draw(self, spectrum: Spectrum, indices: Indices, rng: np.random.Generator) -> Points:
        if not len(indices):  # a plugin's method may call this without the core's first stage
            return spectrum.window.as_points([])
        return draw_modes(spectrum, indices, rng)

    def cost(self, count: float) -> Cost:
        count = min(count, 1e50)
        seconds = _RATES.seconds(mode_values=count**2, products=count**3)
        return Cost(seconds, _BASIS_BYTES * count**2 + _BATCH_BYTES)


def draw_modes(
    spectrum: Spectrum, indices: Indices, rng: np.random.Generator, given: Array | None = None
) -> Points:
    """The points of the selected modes, other than any that are `given`."""
    values = None if given is None else spectrum.modes(given, indices)
    with single_threaded_blas() if len(indices) < _THREADED_FROM else nullcontext():
        return draw_projection(Selected(spectrum, indices), spectrum.proposal(indices), rng, values)


def draws_per_batch(drawer: PointDrawer, count: float, modes: int) -> int:
    """The batch size for `draw_together`, at about `count` points a draw; 1 for other drawers."""
    if type(drawer).draw is not RejectionDrawer.draw:
        return 1
    most = min(_BATCH_ENTRIES / (min(count, 1e6) + 3) ** 2, _BATCH_MODES / (modes + 1))
    return next((size for size in (250, 50, 10) if size <= most), 1)


def draw_together(spectrum: Spectrum, taken: Array, rng: np.random.Generator) -> Points:
    """Independent patterns, concatenated. `taken[i, k]` says whether pattern i has mode k.

    An envelope of all the modes in a group of draws bounds each draw's own, so they can share one
    stream of candidates. Larger groups need fewer calls, and waste more candidates.
    """
    chances = taken.mean(axis=0)
    widths = (1 - (1 - chances[chances > 0]) ** _GROUPS[:, None]).sum(axis=1)
    values = _harmonic(chances.sum()) * widths * (widths + _CANDIDATE)
    length, parts = int(_GROUPS[np.argmin(_CALL / _GROUPS + values)]), []
    for start in range(0, len(taken), length):
        group = taken[start : start + length]
        if len(union := np.flatnonzero(group.any(axis=0))):
            loop = Sequential(
                group[:, union].ravel().nonzero()[0] % len(union),
                group.sum(axis=1).tolist(),
                len(union),
            )
            modes = Selected(spectrum, union)
            parts.append(_draw_in_turn(loop, modes, spectrum.proposal(union), rng))
    return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Selected:
    """The modes of a spectrum with these indices."""

    spectrum: Spectrum
    indices: Indices

    def __len__(self) -> int:
        return len(self.indices)

    def in_chunks(self, points: Points) -> Iterator[tuple[Array | slice, slice, Array]]:
        """Yield rows of `points`, the slice of modes that do not vanish there, and the values."""
        bands = self.spectrum.bands(points) if len(self) >= _BANDED_FROM else None
        if bands is None:
            for part in chunks(len(points), len(self), max(_CHUNK, _LEAST_CHUNK * len(self))):
                yield part, slice(None), self.spectrum._modes_in_draws(points[part], self.indices)
            return
        first, last = (np.searchsorted(self.indices, ends) for ends in bands)
        order = np.argsort(first + last)
        for part in chunks(len(points), 1, _BANDED_CHUNK):
            rows = order[part]
            columns = slice(first[rows].min(), last[rows].max())
            yield rows, columns, self.spectrum._modes_in_draws(points[rows], self.indices[columns])


class ChainRule(ABC):
    """One draw of a projection process by rejection, for any way of conditioning its kernel.

    Given the points X so far, the next has a density in proportion to the conditional intensity

    $$K(x, x) - K(x, X) K(X, X)^{-1} K(X, x)$$

    `draw` is the loop of `RejectionDrawer`. It takes candidates in batches, gives each a uniform
    threshold below its envelope, and accepts in turn those whose conditional intensity is above
    that. A subclass holds X, and must define `screen` and `accept`. If you have orthonormal
    functions, a `Spectrum` and `RejectionDrawer` are simpler.

    Examples:
        The projection on 1 and exp(2πix) on [0, 1], conditioned by the formula above.

        >>> def K(x, y):
        ...     return 1 + np.exp(2j * np.pi * (x - y.T))
        >>> class Plain(ChainRule):
        ...     known = np.empty((0, 1))
        ...
        ...     def screen(self, points, thresholds):
        ...         self.batch, X = points, self.known
        ...         thresholds(np.full(len(points), 2.0), slice(None))
        ...         explained = K(points, X) @ np.linalg.solve(K(X, X), K(X, points))
        ...         return np.arange(len(points)), K(points, points) - explained
        ...
        ...     def accept(self, chosen):
        ...         self.known = np.vstack([self.known, self.batch[chosen]])
        >>> uniform = dpp.Proposal(2.0, lambda count, rng: (rng.random((count, 1)), None))
        >>> Plain().draw(2, uniform, np.random.default_rng(0)).shape
        (2, 1)
    """

    @abstractmethod
    def screen(
        self, points: Points, thresholds: Callable[[Array, Indices | slice], Array]
    ) -> tuple[Indices, Matrix]:
        """The candidates that may still be accepted, and the conditional kernel between them.

        Args:
            points: A batch of candidates.
            thresholds: `thresholds(intensities, rows)` takes K(x, x) at `points[rows]`, checks it
                against the envelope, and returns the thresholds there. Call it for every
                candidate, at once or in parts. A candidate whose conditional intensity is below
                its threshold may be left out.

        Returns:
            The rising indices of the m candidates that are left, and the (m, m) matrix of their
            kernel, given the points of earlier batches. The matrix will be overwritten.
        """

    @abstractmethod
    def accept(self, chosen: list[int]) -> None:
        """Condition on the candidates at these rows of the matrix that `screen` last returned."""

    def draw(self, rank: int, proposal: Proposal, rng: np.random.Generator) -> Points:
        """The `rank` points of the projection, given a `proposal` with an envelope of K(x, x)."""
        rank = validate.integer("rank", rank, at_least=1)
        return _draw_remaining(self, rank, rank, proposal, rng)


class _ModeChain(ChainRule):
    """Conditions by projecting the modes' values away from those at the accepted points."""

    def __init__(self, modes: Selected, given: Array | None) -> None:
        self._modes, self.complement = modes, OrthogonalComplement(len(modes))
        if given is not None:
            self.complement.remove(given)

    def screen(
        self, points: Points, thresholds: Callable[[Array, Indices | slice], Array]
    ) -> tuple[Indices, Matrix]:
        found, levels = [], np.empty(len(points))
        for part, columns, values in self._modes.in_chunks(points):
            levels[part] = thresholds(squared_norms(values), part)
            passed, rows = self.complement.project(values, columns, levels[part])
            found.append((np.arange(len(points))[part][passed], rows))
        survivors, rows = map(np.concatenate, zip(*found, strict=True))
        passed, rows = self.complement.catch_up(rows, levels[survivors])
        # Chunks may be sorted by place, but candidates must be judged in the order they were drawn.
        order = np.argsort(survivors[passed])
        self._residuals = rows[order]
        return survivors[passed][order], self._residuals.conj() @ self._residuals.T

    def accept(self, chosen: list[int]) -> None:
        if len(chosen) < self.complement.rank:
            self.complement.remove(self._residuals[chosen])


def draw_projection(
    modes: Selected, proposal: Proposal, rng: np.random.Generator, given: Array | None = None
) -> Points:
    """One point for each mode, from the projection process on their span.

    `given` holds the modes at points that are known to be present. Only the others are drawn.
    """
    rank = len(modes)
    if rank >= _BLOCKED_FROM:
        chain = _ModeChain(modes, given)
        return _draw_remaining(chain, rank, chain.complement.rank, proposal, rng)
    loop = Sequential(np.arange(rank), [rank], rank)
    if given is not None:
        try:
            loop.accept(given, None, np.zeros(len(given)))
        except AboveEnvelopeError:
            raise _above_envelope() from None
        if loop.remaining != rank - len(given):
            raise _no_progress()
    return _draw_in_turn(loop, modes, proposal, rng)


def _draw_in_turn(
    loop: Sequential, modes: Selected, proposal: Proposal, rng: np.random.Generator
) -> Points:
    """Draw the points that `loop` still needs, by passing it every candidate in order.

    Each round draws about as many candidates as should finish the job. If one lies above an
    estimated envelope, the envelope is raised and the round is repeated.
    """
    accepted, wasted, candidates = [], 0, None
    while loop.remaining:
        draws = max(loop.remaining / loop.mean_size, 1)
        expected = proposal.mass * draws * _harmonic(loop.remaining / draws)
        # Spare candidates make another round unlikely, as far as they are cheaper than one.
        spare = proposal.mass * math.log1p(_CALL / (proposal.mass * (len(modes) + _CANDIDATE))) / 2
        size = min(int(expected + spare) + 1, max(_STREAM // len(modes), _LEAST_CHUNK))
        candidates = candidates or Candidates.drawn(proposal, size, rng)
        values = modes.spectrum._modes_in_draws(candidates.points, modes.indices)
        try:
            chosen = loop.accept(values, candidates.envelope, candidates.shares)
        except AboveEnvelopeError as error:
            proposal, candidates = _raise_envelope(proposal, candidates, error.args[0], rng)
            continue
        wasted = 0 if len(chosen) else wasted + size
        if wasted and wasted * loop.left > _PATIENCE * max(proposal.mass, len(modes)):
            raise _no_progress()
        accepted.append(candidates.points.take(chosen, axis=0))
        candidates = None
    return accepted[0] if len(accepted) == 1 else np.concatenate(accepted)


def _harmonic(count: float) -> float:
    """About 1 + 1/2 + ... + 1/count: the mean number of candidates in a draw, over their mass."""
    return math.log(2 * count + 1)


def _draw_remaining(
    chain: ChainRule, rank: int, remaining: int, proposal: Proposal, rng: np.random.Generator
) -> Points:
    """Draw the last `remaining` points of a projection, screening the candidates in batches."""
    accepted, wasted, candidates = [], 0, None
    while remaining:
        size = _batch_size(rank, remaining, proposal.mass)
        candidates = candidates or Candidates.drawn(proposal, size, rng)
        thresholds = np.full(len(candidates.points), np.nan)
        try:
            survivors, gram = chain.screen(
                candidates.points, functools.partial(candidates.checked_thresholds, thresholds)
            )
        except AboveEnvelopeError as error:
            proposal, candidates = _raise_envelope(proposal, candidates, error.args[0], rng)
            continue
        if np.isnan(thresholds).any():
            raise SamplingError("ChainRule.screen must call `thresholds` for every candidate")
        chosen = accept_in_order(gram, thresholds[survivors], remaining)
        wasted = 0 if chosen else wasted + size
        if wasted * remaining > _PATIENCE * max(proposal.mass, rank):
            raise _no_progress()
        if chosen:
            chain.accept(chosen)
        accepted.append(candidates.points[survivors[chosen]])
        remaining, candidates = remaining - len(chosen), None
        report_progress(1 - (remaining / rank) ** 1.5)
    return np.concatenate(accepted)


def _above_envelope() -> SamplingError:
    return SamplingError(
        "a proposal lies above its envelope, or has a NaN mode, so the law would be wrong; "
        "correct Spectrum.proposal or Spectrum.modes"
    )


def _no_progress() -> SamplingError:
    return SamplingError(
        "no proposal is being accepted, so the modes are not orthonormal or the proposal "
        "misses them; run dppcore.testing.check_kernel on this kernel"
    )


def _batch_size(count: int, remaining: int, mass: float) -> int:
    """How many candidates it should take to accept the next block of points."""
    block = max(_BLOCK, count // _MOST_BLOCKS)
    wanted = (
        remaining if remaining * count <= _LAST_BLOCK else min(block, math.ceil(_SHARE * remaining))
    )
    expected = mass * math.log((remaining + 0.5) / (remaining - wanted + 0.5))
    return min(int(expected) + 4, _MAX_BATCH)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Proposed points and the envelope at each. A threshold is that times a uniform `share`."""

    points: Points
    envelope: Array | None
    shares: Array

    @classmethod
    def drawn(cls, proposal: Proposal, count: int, rng: np.random.Generator) -> Candidates:
        points, envelope = proposal.draw(count, rng)
        return cls(points, envelope, np.maximum(rng.random(count), _LEAST_SHARE))

    def checked_thresholds(self, out: Array, intensities: Array, rows: Indices | slice) -> Array:
        """The thresholds at these rows, which are also stored in `out`."""
        heights = intensities if self.envelope is None else self.envelope[rows]
        if not np.all(np.isfinite(intensities) & (intensities <= heights * (1 + ROUNDING))):
            with np.errstate(all="ignore"):
                raise AboveEnvelopeError(float(np.max(intensities / heights)))
        out[rows] = self.shares[rows] * heights
        return out[rows]


def _raise_envelope(
    proposal: Proposal, old: Candidates, excess: float, rng: np.random.Generator
) -> tuple[Proposal, Candidates]:
    """A higher envelope, and the batch that it would have given.

    Starting afresh would lose the very points that showed it to be low, and so bias the law. The
    old candidates stay, and those of the layer that was missing above them are mixed in.
    """
    count, factor = len(old.points), 2 * excess
    if not (
        proposal.estimated
        and old.envelope is not None
        and count * factor < _MOST_BATCHES * _MAX_BATCH
    ):
        raise _above_envelope()
    # The batch still ends with an old candidate, whatever the number of new ones before it.
    new = Candidates.drawn(proposal, int(rng.negative_binomial(count, 1 / factor)), rng)
    order = np.append(rng.permutation(len(new.points) + count - 1), -1)
    shares = np.append(1 + (factor - 1) * new.shares, old.shares) / factor
    envelope = factor * np.append(np.asarray(new.envelope), old.envelope)
    points = np.concatenate([new.points, old.points])
    raised = Candidates(points[order], envelope[order], shares[order])
    return scaled_proposal(proposal, factor), raised
