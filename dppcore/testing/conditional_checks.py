"""A check that needs no guess about the fault: each point against its conditional density.

Give the points independent uniform times. Those before t form the process of kernel tK, so the
point at t has a density in proportion to L(x, x) given the earlier points, with L = K (I - tK)^-1.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dppcore.formulas.formula import evaluate
from dppcore.support import linalg
from dppcore.support.arrays import Array, chunks, squared_norms
from dppcore.testing.case import Case
from dppcore.testing.groups import SizeGroup, pooled
from dppcore.testing.report import CheckError, NotCheckedError, require
from dppcore.testing.thresholds import EVIDENCE_PER_BATCH, MOST_BATCHES, sequential_evidence

_TIMES = 0.35, 0.98  # earlier points have few neighbours; later, L magnifies the quadrature's error
_SCALES = np.array([[0.04], [0.12], [0.4]])  # of the density, relative to that with no neighbours
_PAIR_SCALES = np.array([[0.07], [0.15], [0.3]])  # of the pair correlation
_MOST_EARLIER = 48  # points to condition on; the work grows with their square
_REPEATED = 30  # patterns that are done on both rules, to estimate the error
_SMALLEST = 1e-3  # eigenvalue that is kept; it enters L - K by its square
_IN_CACHE = 1 << 16  # values of the formula between points and nodes that are worked on together
_JITTERS = np.geomspace(1e-12, 1e3, 6)  # the least of these that makes a Gram matrix positive


def check_conditional_density(case: Case) -> None:
    """Points fall where the earlier ones make them unlikely just as often as they must."""
    if not case.is_hermitian():
        raise NotCheckedError("the kernel is not Hermitian")
    rng, rows = case.rng("times"), list[Array]()
    coarse, fine = (_Conditionals(case, level) for level in (0, 1))
    for turn, groups in enumerate(itertools.islice(case.batches(), MOST_BATCHES), 1):
        timed = [_Timed.of(group, rng) for group in groups]
        if turn == 1:
            errors = _errors(coarse, fine, timed)
        rows += coarse.scores(timed)
        scores = np.concatenate(rows)
        observed, expected = scores.mean(axis=0)
        evidence = sequential_evidence(observed, expected, errors, len(scores))
        ratio = (observed / np.maximum(expected, 1e-12))[evidence.argmax()]
        require(
            evidence.max() <= 1,
            f"points fall where the others repel them {ratio:.3g} times as often as they must",
        )
        if evidence.max() < EVIDENCE_PER_BATCH * turn:
            return


class _Timed(NamedTuple):
    """Patterns of one size in the order of their points' times, and the kernel on each."""

    points: Array
    matrices: Array
    times: Array

    @classmethod
    def of(cls, group: SizeGroup, rng: np.random.Generator) -> "_Timed":
        times = rng.random(group.points.shape[:2])
        order, rows = times.argsort(axis=1)[:, :_MOST_EARLIER], np.arange(len(times))[:, None]
        matrices = group.matrices[rows[..., None], order[..., None], order[:, None]]
        return cls(group.points[rows, order], matrices, times[rows, order])

    def only(self, rows: slice) -> "_Timed":
        return _Timed(self.points[rows], self.matrices[rows], self.times[rows])


def _errors(coarse: "_Conditionals", fine: "_Conditionals", timed: list[_Timed]) -> Array:
    """A bound on the quadrature error of each score, from some patterns on both rules."""
    share = _REPEATED / max(sum(len(x.times) for x in timed if x.times.shape[1] > 1), 1)
    few = [x.only(slice(math.ceil(share * len(x.times)))) for x in timed]
    first, second = (list(level.scores(few)) for level in (coarse, fine))
    if not first:
        raise NotCheckedError("too few patterns have two points")
    gaps = np.diff(np.concatenate(first) - np.concatenate(second), axis=1)
    return np.asarray(2 * abs(gaps).mean(axis=(0, 1)) + 1e-5)


class _Conditionals:
    """L = K + Σ f(x) conj(f(y)) tλ / (1 - tλ), with features f from one quadrature rule."""

    def __init__(self, case: Case, level: int) -> None:
        self.case = case
        self.nodes, self.weights = case.rules()[level]
        eigenvalues, vectors = case.eigenpairs()[level]
        kept = eigenvalues > _SMALLEST
        roots, vectors = np.sqrt(eigenvalues[kept]), vectors[:, kept]
        self.eigenvalues = np.minimum(eigenvalues[kept], 1)
        self.to_features = np.sqrt(self.weights)[:, None] * vectors / roots
        self.features = vectors * roots / np.sqrt(np.maximum(self.weights, 1e-300))[:, None]
        self.squares = abs(self.features) ** 2
        self.intensities = case.kernel.diagonal(self.nodes)

    def scores(self, timed: list[_Timed]) -> Iterator[Array]:
        """For each point, scores in [0, 1] that rise as its density falls, and their means."""
        # The same on both rules, so that their scores come in one order.
        width = len(self.case.rules()[0][1])
        for group in timed:
            count, size = group.times.shape
            for part in chunks(count if size > 1 else 0, size * width, _IN_CACHE):
                yield from self._scores(group.only(part))

    def _scores(self, timed: _Timed) -> Iterator[Array]:
        """Yield `scores` for one group. The first axis of each array runs over the patterns."""
        within, times = timed.matrices, timed.times
        across = evaluate(self.case.formula(), pooled(timed.points), self.nodes)
        own = (across @ self.to_features).reshape(*times.shape, -1)
        across = across.reshape(*times.shape, -1)
        diagonal = within.diagonal(0, 1, 2).real[..., None] + 1e-150
        correlations = abs(across) ** 2 / diagonal / (self.intensities + 1e-150)
        closest = np.maximum.accumulate(correlations, axis=1)
        mutual = abs(within) ** 2 / diagonal / diagonal.mT
        for index in range(1, times.shape[1]):
            rows = np.flatnonzero((times[:, index] > _TIMES[0]) & (times[:, index] < _TIMES[1]))
            if not len(rows):
                continue
            upto = slice(index + 1)
            free, shares = self._densities(
                within[rows, upto, upto], across[rows, :index], own[rows, upto], times[rows, index]
            )
            # Late in time all shares are small, which would hide a fault in the closest pairs.
            nearest = mutual[rows, :index, index].max(axis=1)
            apart = 1 - np.column_stack([closest[rows, index - 1], nearest])
            exponents = [shares[:, None] / _SCALES, (apart[:, None] / _PAIR_SCALES) ** 2]
            scores = np.exp(-np.concatenate(exponents, axis=1))
            density = self.weights * (free * shares)[:, :-1] + 1e-300
            means = scores[..., :-1] @ (density / density.sum(axis=1, keepdims=True))[..., None]
            yield np.stack([scores[..., -1], means[..., 0]], axis=1)

    def _densities(
        self, within: Array, across: Array, own: Array, times: Array
    ) -> tuple[Array, Array]:
        """At the nodes and the last point: L(x, x), and the share of it that earlier ones leave."""
        odds = np.outer(times, self.eigenvalues)
        odds /= 1 - odds
        weighted = own * odds[:, None]
        gram = within + weighted @ own.conj().mT
        corrections = (pooled(weighted[:, :-1]) @ self.features.conj().T).reshape(across.shape)
        columns = np.concatenate([across + corrections, gram[:, :-1, -1:]], axis=2)
        free = np.column_stack([self.intensities + odds @ self.squares.T, gram[:, -1, -1].real])
        free += 1e-300
        return free, np.clip(1 - _quadratic_forms(gram[:, :-1, :-1], columns) / free, 0, 1)


def _quadratic_forms(grams: Array, columns: Array) -> Array:
    """The diagonal of columns^H gram^-1 columns, even if a faulty pattern makes gram singular."""
    scales = np.sqrt(abs(grams.diagonal(0, 1, 2)))[:, None] + 1e-150
    for jitter in _JITTERS:
        factors = linalg.cholesky(grams / scales / scales.mT + jitter * np.eye(grams.shape[1]))
        if factors is not None:
            return squared_norms((linalg.inv(factors) / scales @ columns).mT)
    raise CheckError("the formula is far from positive semidefinite at the points of a pattern")
