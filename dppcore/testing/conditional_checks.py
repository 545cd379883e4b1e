"""A check that needs no guess about the fault: each point against its conditional density.

Give the points independent uniform times. Those before t form the process of kernel tK, so the
point at t has a density in proportion to L(x, x) given the earlier points, with L = K (I - tK)^-1.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dppcore.probing.formula import evaluate
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, squared_norms
from dppcore.support.threads import single_threaded_blas
from dppcore.testing.case import Case
from dppcore.testing.report import NotCheckedError, require
from dppcore.testing.thresholds import evidence_in_turn

_TIMES = 0.35, 0.98  # earlier points have few neighbours; later, L magnifies the quadrature's error
_SCALES = np.array([[0.04], [0.12], [0.4]])  # of the density, relative to that with no neighbours
_PAIR_SCALES = np.array([[0.07], [0.15], [0.3]])  # of the pair correlation
_MOST_EARLIER = 48  # points to condition on; the work grows with their square
_REPEATED = 30  # patterns that are done on both rules, to estimate the error
_SUSPICIOUS = 0.06  # evidence for each batch that earns another; lower, right kernels wait longer
_MOST_BATCHES = 16
_WEAKEST = 1e-3  # eigenvalue that is kept; it enters L - K by its square

_Timed: TypeAlias = tuple[Points, Array]


def check_conditional_density(case: Case) -> None:
    """Points fall where the earlier ones make them unlikely just as often as they must."""
    if not case.is_hermitian():
        raise NotCheckedError("the kernel is not Hermitian")
    rng, rows = case.rng("times"), list[Array]()
    with single_threaded_blas():
        coarse, fine = (_Conditionals.on(case, level) for level in (0, 1))
        for turn, patterns in enumerate(itertools.islice(case.batches(), _MOST_BATCHES), 1):
            timed = _timed(case, patterns, rng)
            rows += [row for x, times in timed for row in coarse.scores(x, times)]
            if turn == 1:
                errors = _errors(rows, fine, timed[:_REPEATED])
            observed, expected = np.mean(rows, axis=0)
            evidence = evidence_in_turn(observed, expected, errors, len(rows))
            ratio = (observed / np.maximum(expected, 1e-12))[evidence.argmax()]
            require(
                evidence.max() <= 1,
                f"points fall where the others repel them {ratio:.3g} times as often as they must",
            )
            if evidence.max() < _SUSPICIOUS * turn:
                return


def _timed(case: Case, patterns: list[Points], rng: np.random.Generator) -> list[_Timed]:
    inside = [rng.permutation(x[case.region().contains(x)]) for x in patterns]
    return [(x, np.sort(rng.random(len(x)))) for x in inside if len(x) > 1]


def _errors(rows: list[Array], fine: "_Conditionals", timed: list[_Timed]) -> Array:
    finer = [row for x, times in timed for row in fine.scores(x, times)]
    if not finer:
        raise NotCheckedError("too few patterns have two points")
    gaps = np.diff(np.subtract(rows[: len(finer)], finer), axis=1)
    return np.asarray(2 * abs(gaps).mean(axis=(0, 1)) + 1e-5)


@dataclass(frozen=True, eq=False)
class _Conditionals:
    """L = K + Σ f(x) conj(f(y)) tλ / (1 - tλ), with features f from one quadrature rule."""

    case: Case
    nodes: Points
    weights: Array
    eigenvalues: Array
    to_features: Matrix
    features: Matrix
    squares: Matrix
    intensities: Array

    @classmethod
    def on(cls, case: Case, level: int) -> "_Conditionals":
        nodes, weights = case.rules()[level]
        eigenvalues, vectors = case.eigenpairs()[level]
        strong = eigenvalues > _WEAKEST
        roots, vectors = np.sqrt(eigenvalues[strong]), vectors[:, strong]
        to_features = np.sqrt(weights)[:, None] * vectors / roots
        features = vectors * roots / np.sqrt(np.maximum(weights, 1e-300))[:, None]
        kept, intensities = np.minimum(eigenvalues[strong], 1), case.kernel.diagonal(nodes)
        return cls(
            case, nodes, weights, kept, to_features, features, abs(features) ** 2, intensities
        )

    def scores(self, x: Points, times: Array) -> Iterator[Array]:
        """For each point, scores in [0, 1] that rise as its density falls, and their means."""
        x, formula = x[:_MOST_EARLIER], self.case.formula()
        across, within = evaluate(formula, x, self.nodes), evaluate(formula, x, x)
        own = across @ self.to_features
        conjugates, heights = self.features.conj().T, within.diagonal().real[:, None] + 1e-150
        closest = np.maximum.accumulate(abs(across) ** 2 / heights / (self.intensities + 1e-150))
        mutual = abs(within) ** 2 / heights / heights.T
        for index, time in enumerate(times[: len(x)]):
            if not (index and _TIMES[0] < time < _TIMES[1]):
                continue
            odds = time * self.eigenvalues / (1 - time * self.eigenvalues)
            weighted = own[: index + 1] * odds
            gram = within[: index + 1, : index + 1] + weighted @ own[: index + 1].conj().T
            columns = np.hstack([across[:index] + weighted[:-1] @ conjugates, gram[:-1, -1:]])
            free = np.append(self.intensities + self.squares @ odds, gram[-1, -1].real) + 1e-300
            shares = np.clip(1 - _explained(gram[:-1, :-1], columns) / free, 0, 1)
            # Late in time all shares are small, which would hide a fault in the closest pairs.
            apart = 1 - np.append(closest[index - 1], mutual[:index, index].max())
            scores = np.exp(-np.vstack([shares / _SCALES, (apart / _PAIR_SCALES) ** 2]))
            density = self.weights * (free * shares)[:-1] + 1e-300
            yield np.array([scores[:, -1], scores[:, :-1] @ density / density.sum()])


def _explained(gram: Matrix, columns: Matrix) -> Array:
    """The diagonal of columns^H gram^-1 columns, even if a faulty pattern makes gram singular."""
    scales = np.sqrt(abs(gram.diagonal())) + 1e-150
    strengths, vectors = linalg.eigh(gram / scales / scales[:, None])
    whitening = vectors.conj() / scales[:, None] / np.sqrt(np.maximum(strengths, 1e-13))
    return squared_norms(columns.T @ whitening)
