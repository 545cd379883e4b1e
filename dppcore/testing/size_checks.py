"""Checks of the patterns of one size, against the law that the formula gives them."""

import itertools
from collections.abc import Iterator

import numpy as np

from dppcore.formulas.formula import evaluate
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points, quiet_log
from dppcore.support.patterns import JoinedPatterns
from dppcore.testing.bumps import Bumps
from dppcore.testing.case import Case
from dppcore.testing.groups import pooled
from dppcore.testing.quadrature import with_error
from dppcore.testing.report import NotCheckedError, require
from dppcore.testing.thresholds import bernstein, evidence_for_another
from dppcore.theory.counts import bernoulli_sum

_BUMPS = (0.08, 0.2, 0.4), 6  # their widths, in that of the patterns, and how many of each
_WEAKEST = 1e-7  # eigenvalue that is kept
_SUREST = 1e5  # the largest odds of a mode; more would cost the determinants their digits
_RIVALS = {0.6: "too evenly", 2.0: "too greedily", 30.0: "by taking the strongest"}  # by power
_MOST_BATCHES, _SUSPICIOUS = 16, 0.06  # evidence for each batch that earns another
_REPEATED = 60  # patterns that are done on both rules, to estimate the error
_LEAST_SLACK = 1e-3  # of a log density, for the cap on the odds


def check_intensity_given_size(case: Case, size: int) -> None:
    """Errors at two sizes could cancel in the mixture, so each is also seen alone."""
    if not case.is_hermitian():
        return
    patterns = case.patterns()
    bumps, means = Bumps(case, *_BUMPS), []
    for (nodes, _), (eigenvalues, vectors) in zip(case.rules(), case.eigenpairs(), strict=True):
        alive = eigenvalues > _WEAKEST
        chances = _chances_given_size(np.minimum(eigenvalues[alive], 1), size)
        means.append(abs(vectors[:, alive]) ** 2 @ chances @ bumps(nodes))
    exact, error = with_error(*means)
    observed = bumps(np.concatenate(patterns)).sum(axis=0) / len(patterns)
    allowed = error.max() + bernstein(exact + error, 1.0, len(patterns))
    bumps.require_close(observed, exact, allowed, "the weighted count")


def check_selection(case: Case, size: int, batches: Iterator[list[Points]]) -> None:
    """The patterns are not likelier with the modes' odds λ / (1 - λ) raised to some power."""
    if not case.is_hermitian():
        return
    known, slacks = np.empty((len(_RIVALS), 0)), None
    for turn, patterns in enumerate(itertools.islice(batches, _MOST_BATCHES), 1):
        stack = JoinedPatterns.of(patterns)
        inside = stack.only(case.region().contains(stack.points)).patterns()
        points = np.array([x for x in inside if len(x) == size])
        if not len(points):
            return
        known = np.hstack([known, _log_ratios(case, 0, points)])
        if slacks is None:
            finer = _log_ratios(case, 1, points[:_REPEATED])
            # Where a rival's density is negligible, so is the error of its logarithm.
            changes = np.logaddexp(0, finer) - np.logaddexp(0, known[:, :_REPEATED])
            slacks = 8 * abs(changes).mean(axis=1) + _LEAST_SLACK
        evidence = np.array(list(map(evidence_for_another, known, slacks)))
        require(
            evidence.max() <= 1,
            f"the modes seem to be selected {list(_RIVALS.values())[evidence.argmax()]}; a set of "
            "them must be taken in proportion to the product of λ / (1 - λ)",
        )
        if evidence.max() < _SUSPICIOUS * turn:
            return


def _log_ratios(case: Case, level: int, points: Array) -> Array:
    """For each rival and pattern, the log of the rival's density over the right one."""
    (nodes, weights), (eigenvalues, vectors) = case.rules()[level], case.eigenpairs()[level]
    alive, (count, size) = eigenvalues > _WEAKEST, points.shape[:2]
    if alive.sum() <= size:
        raise NotCheckedError("there is no choice of modes")
    to_modes = np.sqrt(weights)[:, None] * vectors[:, alive] / eigenvalues[alive]
    modes = evaluate(case.formula(), pooled(points), nodes) @ to_modes
    modes = modes.reshape(count, size, -1)
    logs = np.log(eigenvalues[alive] / np.maximum(1 - eigenvalues[alive], 1e-16))
    logs -= logs[[-size, -size - 1]].mean()  # so that `size` is a likely count at any power

    def log_densities(power: float) -> Array:
        odds = np.exp(np.minimum(power * logs, np.log(_SUREST)))
        chance = bernoulli_sum(odds / (1 + odds), 1 / (1 + odds))[size]
        total = quiet_log(chance) + np.log1p(odds).sum()
        volumes = linalg.slogdet(modes * odds @ modes.conj().mT)[1]
        return np.asarray(np.maximum(volumes - total, -1e300))

    return np.asarray([log_densities(power) for power in _RIVALS] - log_densities(1.0))


def _chances_given_size(eigenvalues: Array, size: int) -> Array:
    """That each mode is selected, given that `size` are."""
    if size > len(eigenvalues):
        raise NotCheckedError("the size exceeds the rank")
    before, after = _counts_before(eigenvalues, size), _counts_before(eigenvalues[::-1], size)
    weights = eigenvalues * (before * after[::-1, ::-1]).sum(axis=1)
    if not weights.sum() > 1e-6:
        raise NotCheckedError("the size is all but impossible")
    return np.asarray(size * weights / weights.sum())


def _counts_before(eigenvalues: Array, size: int) -> Array:
    """For each mode, the chances that 0 to `size` - 1 of the earlier ones are selected."""
    laws = np.zeros((len(eigenvalues), size))
    laws[0, 0] = 1
    for row, chance in enumerate(eigenvalues[:-1]):
        laws[row + 1] = (1 - chance) * laws[row]
        laws[row + 1, 1:] += chance * laws[row, :-1]
    return laws
