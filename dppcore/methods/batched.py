"""The rejection drawer for many small draws at once, along a leading axis.

Each round gives every unfinished draw some proposals, projects them on the orthogonal complement of
its accepted points, and accepts them in order, one step for all draws at a time. Draws of unequal
size are padded with zeros.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dppcore.core.proposal import Proposal
from dppcore.core.rejection import (
    PATIENCE,
    Candidates,
    Selected,
    draw_projection,
    draw_shares,
    lie_below,
    no_progress,
)
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Points, chunks, squared_norms

_LEAST_VALUES = 20_000  # in a round, so that the last few draws end soon
_CHUNK = 1 << 18  # values that are judged at once, and stay in the cache
_ENTRIES = 300_000  # of all the draws' square matrices: fewer calls against the cache
_SIZES = 1, 10, 20, 25, 50, 100, 125, 250, 500, 1000
# These size the batches and their rounds, and bear on speed alone.
_SPARE_POINTS = 12  # added to the mean count, since a batch is as wide as its largest draw
_USUAL_ROUND, _LARGEST_ROUND = 0.9, 6  # proposals in a round, over the envelope's mass


@dataclass(frozen=True, eq=False)
class Round:
    """One round's proposals, with axes (draw, proposal), and the modes there on a third.

    Attributes:
        points: The proposals.
        values: Modes that include each draw's own.
        envelope: The envelope at each proposal.
        norms: The sum of the squared modes there, which must not exceed the envelope.
    """

    points: Points
    values: Array
    envelope: Array
    norms: Array


class Source(Protocol):
    """Where the proposals of a batch come from."""

    @property
    def columns(self) -> Indices | None:
        """For each draw, the places of its modes in `Round.values`, padded with any.

        `None` if the values are each draw's own modes, padded with zeros.
        """

    @property
    def width(self) -> int:
        """The number of modes in `Round.values`."""

    @property
    def empty(self) -> Points:
        """A pattern with no points."""

    def mass(self, draws: Indices) -> Array:
        """The integral of each draw's envelope."""

    def propose(self, draws: Indices, count: int, rng: np.random.Generator) -> Round:
        """`count` proposals for each of these draws."""

    def alone(self, draw: int) -> tuple[Selected, Proposal]:
        """One draw's modes and proposal, in the form that `draw_projection` takes."""


def draws_per_batch(count: float, modes: int) -> int:
    """How many draws of about `count` points to make together. Round sizes leave fewest unused."""
    most = min(_ENTRIES / (min(count, 1e6) + _SPARE_POINTS) ** 2, 4 * _ENTRIES / (modes + 1))
    return max(size for size in _SIZES if size <= max(most, 1))


def draw_together(source: Source, sizes: Indices, rng: np.random.Generator) -> Points:
    """For each draw in turn, the `sizes[draw]` points of the projection process on its modes."""
    batch = _Batch(source, sizes, rng)
    while len(batch.draws):
        batch.advance()
    return batch.points


class _Batch:
    """Draws in progress. `_basis` spans each one's orthogonal complement, or is `None` as yet."""

    def __init__(self, source: Source, sizes: Indices, rng: np.random.Generator) -> None:
        self._source, self._sizes, self._ends, self._rng = source, sizes, sizes.cumsum(), rng
        self.points = np.zeros((self._ends[-1], *source.empty.shape[1:]), dtype=source.empty.dtype)
        self.draws = np.flatnonzero(sizes)
        self._left, self._wasted = sizes.copy(), np.zeros(len(sizes))
        self._basis: Array | None = None

    def advance(self) -> None:
        """Run one round for all the unfinished draws."""
        draws, source = self.draws, self._source
        masses = source.mass(draws)
        count = self._round_size(float(masses.mean()))
        parts = [
            self._survivors(part, count)
            for part in chunks(len(draws), count * source.width, _CHUNK)
        ]
        points, rows, thresholds = (_joined(list(arrays)) for arrays in zip(*parts, strict=True))
        chosen, counts = _accept_in_order(rows, thresholds, self._left[draws])

        owners, steps = np.nonzero(np.arange(chosen.shape[1]) < counts[:, None])
        self.points[(self._ends - self._left)[draws][owners] + steps] = points[
            owners, chosen[owners, steps]
        ]
        self._left[draws] -= counts
        self._wasted[draws] = np.where(counts, 0, self._wasted[draws] + count)
        patience = PATIENCE * np.maximum(masses, self._sizes[draws])
        if np.any(self._wasted[draws] * self._left[draws] > patience):
            raise no_progress()
        going = np.flatnonzero(self._left[draws])
        self.draws = draws[going]
        if len(going):
            self._shrink(going, rows[going[:, None], chosen[going]], counts[going])

    def _round_size(self, mass: float) -> int:
        """The proposals for each draw in a round. `mass` of them find two thirds of its points."""
        width = self._source.width
        usual = mass * (_USUAL_ROUND + 3 / self._sizes.max())
        at_the_end = min(_LEAST_VALUES / (len(self.draws) * width), _LARGEST_ROUND * mass)
        return min(math.ceil(max(usual, at_the_end)), 4 * _CHUNK // width + 1)

    def _survivors(self, part: slice, count: int) -> tuple[Points, Array, Array]:
        """The proposals that pass against the earlier rounds, first and in order."""
        draws = self.draws[part]
        proposed = self._source.propose(draws, count, self._rng)
        shares = draw_shares(proposed.envelope.shape, self._rng)
        sound = lie_below(proposed.norms, proposed.envelope).all(axis=1)
        for row in np.flatnonzero(~sound):
            self._finish_alone(
                draws[row], Candidates(proposed.points[row], proposed.envelope[row], shares[row])
            )
        values, each = proposed.values, np.arange(len(draws))[:, None]
        if self._basis is not None:
            rows = values @ self._basis[part]
        elif self._source.columns is None:
            rows = values
        else:
            width = self._sizes.max()
            own = values.transpose(0, 2, 1)[each, self._source.columns[draws]]
            own[np.arange(width) >= self._sizes[draws, None]] = 0
            rows = own.transpose(0, 2, 1)
        thresholds = shares * proposed.envelope
        passed = squared_norms(rows) > thresholds
        order = np.argsort(~passed, axis=1, kind="stable")[:, : max(passed.sum(axis=1).max(), 1)]
        return proposed.points[each, order], rows[each, order], thresholds[each, order]

    def _finish_alone(self, draw: int, candidates: Candidates) -> None:
        """Finish a draw whose modes exceeded their envelope, starting from those very proposals."""
        modes, proposal = self._source.alone(draw)
        end = self._ends[draw]
        done = self.points[end - self._sizes[draw] : end - self._left[draw]]
        given = np.vstack([x for *_, x in modes.in_chunks(done)]) if len(done) else None
        rest = draw_projection(modes, proposal, self._rng, given, candidates)
        self.points[end - len(rest) : end] = rest
        self._left[draw] = 0

    def _shrink(self, going: Indices, accepted: Array, counts: Indices) -> None:
        """Keep the directions on which the accepted rows vanish."""
        left, each = self._left[self.draws], np.arange(len(going))[:, None]
        accepted[np.arange(accepted.shape[1]) >= counts[:, None]] = 0
        # Reflections leave the padding alone, so the directions wanted follow the accepted ones.
        rotations = linalg.qr(accepted.conj().transpose(0, 2, 1), complete=True)[0]
        steps = np.arange(left.max())
        wanted = np.minimum(counts[:, None] + steps, rotations.shape[1] - 1)
        kept = rotations.transpose(0, 2, 1)[each, wanted]
        kept[steps >= left[:, None]] = 0
        kept = kept.transpose(0, 2, 1)
        if self._basis is not None or self._source.columns is None:
            self._basis = kept if self._basis is None else self._basis[going] @ kept
            return
        self._basis = np.zeros((len(going), self._source.width, len(steps)), dtype=kept.dtype)
        owners, modes = np.nonzero(np.arange(kept.shape[1]) < self._sizes[self.draws, None])
        self._basis[owners, self._source.columns[self.draws[owners], modes]] = kept[owners, modes]


def _joined(parts: list[Array]) -> Array:
    """Concatenate arrays, padding the second axis with zeros, which are never accepted."""
    if len(parts) == 1:
        return parts[0]
    shape = sum(map(len, parts)), max(x.shape[1] for x in parts), *parts[0].shape[2:]
    whole, start = np.zeros(shape, dtype=np.result_type(*parts)), 0
    for part in parts:
        whole[start : (start := start + len(part)), : part.shape[1]] = part
    return whole


def _accept_in_order(rows: Array, thresholds: Array, most: Indices) -> tuple[Indices, Indices]:
    """Cholesky factorisations of the Gram matrices that skip rows below their threshold.

    Lengths only shrink, so the next row to accept is the first that is still above it.
    """
    gram = rows.conj() @ rows.transpose(0, 2, 1)
    slack = np.einsum("ijj->ij", gram).real - thresholds
    steps, each = min(most.max(), rows.shape[1]), np.arange(len(rows))
    factor = np.empty((len(rows), steps, rows.shape[1]), dtype=gram.dtype)
    chosen, counts = np.zeros((len(rows), max(steps, 1)), dtype=np.intp), np.zeros_like(most)
    for step in range(steps):
        first = (slack > 0).argmax(axis=1)
        pivots = slack[each, first]
        takes = (pivots > 0) & (step < most)
        if not takes.any():
            return chosen[:, : max(step, 1)], counts
        chosen[:, step] = first
        counts += takes
        line = gram[each, first]
        if step:
            line -= (factor[each, :step, first].conj()[:, None] @ factor[:, :step])[:, 0]
        line *= np.where(takes, pivots + thresholds[each, first], np.inf)[:, None] ** -0.5
        factor[:, step] = line
        slack -= line.real**2 + line.imag**2 if line.dtype.kind == "c" else line**2
        slack[each, first] = -1
    return chosen, counts
