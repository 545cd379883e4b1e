"""The checks of the law again, on the other routes by which a call may draw the same kernel."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dppcore.core.choice import cheapest_cost
from dppcore.core.drawer import PointDrawer
from dppcore.core.many import iter_samples
from dppcore.core.method import Request
from dppcore.core.registry import plugins
from dppcore.core.sampler import Sampler
from dppcore.errors import NotApplicableError, ToleranceError, TooLargeError
from dppcore.formulas.formula import evaluate
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points, quiet_log
from dppcore.support.patterns import JoinedPatterns
from dppcore.testing import sampling_checks, thresholds
from dppcore.testing.case import FEW_DRAWS, Case, Check, affordable, is_general
from dppcore.testing.conditional_checks import check_conditional_density
from dppcore.testing.groups import grouped, pooled
from dppcore.testing.independence_checks import check_independent_draws
from dppcore.testing.quadrature import with_error
from dppcore.testing.report import NotCheckedError, labelled, require
from dppcore.theory.counts import bernoulli_sum

_OF_A_BATCH: tuple[Check, ...] = (
    sampling_checks.check_points_inside,
    sampling_checks.check_count,
    sampling_checks.check_intensity,
    sampling_checks.check_repulsion,
    check_independent_draws,
)
# Only the core's own drawer makes batches, so they are spared the slowest check.
_OF_THE_LAW = (*_OF_A_BATCH, check_conditional_density)
_DECLINED = (NotApplicableError, ToleranceError, TooLargeError)
_SIZES, _RAREST_SIZE = 2, 0.02  # each size has a set-up; a rarer one may be hard to reach
_TOO_SLOW = "a draw of a given size is too slow; pass more `draws` to allow more time"
_BUMPS = (0.08, 0.2, 0.4), 6  # their widths, in that of the patterns, and how many of each
_SMALLEST = 1e-7  # eigenvalue that is kept
_LARGEST_ODDS = 1e5  # of a mode; more would cost the determinants their digits
# Wrong ways to select the modes, by the power to which they raise the odds.
_ALTERNATIVES = {0.6: "too evenly", 2.0: "too greedily", 30.0: "by taking the strongest"}
_REPEATED = 60  # patterns that are done on both rules, to estimate the error
_LEAST_SLACK = 1e-3  # of a log density, for the cap on the odds
_SUMMARIES = ("spread", "centre", "determinant", "evenness")


def check_size(case: Case) -> None:
    """Draws of a given size follow the law of the free draws that happen to have that size."""
    patterns, rng = list(case.patterns()), case.rng("sizes")
    counts = np.array([len(x) for x in patterns])
    sizes, frequencies = np.unique(counts[counts > 0], return_counts=True)
    reason = "no size is common"
    changed = False
    for size in sizes[np.argsort(-frequencies)][:_SIZES].tolist():
        positions = np.flatnonzero(counts == size)
        if len(positions) < _RAREST_SIZE * len(counts):
            continue
        request = Request(case.kernel, case.window(), size, 1e-6, repeated=True)
        try:
            if case.method == "auto" and cheapest_cost(request).seconds > case.route_seconds:
                reason = _TOO_SLOW
                continue
            sampler = Sampler(case.kernel, case.window(), size=size, method=case.method)
        except _DECLINED as error:
            reason = str(error)
            continue
        if _is_too_slow(sampler, case):
            reason = _TOO_SLOW
            continue
        count = affordable(sampler, 2 * len(positions), case.route_seconds)
        batches = _batches(sampler, count, rng)
        drawn, label = next(batches), f"with size={size}"
        _require_same_law(case, [patterns[position] for position in positions], drawn, label)
        with suppress(NotCheckedError), labelled(label):
            _check_selection(case, size, itertools.chain([drawn], batches))
        with suppress(NotCheckedError), labelled(label):
            _check_intensity_given_size(case, size, drawn)
        laws = _OF_THE_LAW if sampler._batch_size == 1 else _OF_A_BATCH
        # Swapping in draws of the same size leaves the law as it was.
        for position, points in zip(positions, drawn, strict=False):
            patterns[position], changed = points, True
    if not changed:
        raise NotCheckedError(reason)
    case.with_patterns(patterns).recheck(laws, "with size=")


def _batches(sampler: Sampler, count: int, rng: np.random.Generator) -> Iterator[list[Points]]:
    while True:
        yield list(iter_samples(sampler, draws=count, rng=rng))


def check_other_methods(case: Case) -> None:
    """Every other method that applies, `matrix` among them, draws the same law."""
    if case.method != "auto":
        raise NotCheckedError("one method was asked for")
    tried = False
    for name in plugins.names("method"):
        if name != case.sampler().method and (other := _if_quick(case, name)) is not None:
            tried, label = True, f"with method={name!r}"
            other.recheck((*_OF_THE_LAW, sampling_checks.check_seeding), label)
            _require_same_law(case, case.patterns(), other.patterns(), label)
    if not tried:
        raise NotCheckedError("no other method applies")


def _if_quick(case: Case, name: str) -> Case | None:
    """The case as drawn by this method, unless that does not apply or would take too long."""
    method, draws = plugins.get("method", name), None
    try:
        if is_general(name, case.kernel):
            request = Request(case.kernel, case.window(), None, 1e-6, repeated=False)
            if not case.tries_general_methods:
                return None
            if isinstance(method, PointDrawer) and math.isinf(method.cost(1).seconds):
                draws = FEW_DRAWS  # it gives no estimate of its time
            elif cheapest_cost(request, name).seconds > case.route_seconds / 2:
                return None
        if isinstance(method, PointDrawer):  # it may decline before a sampler finds a new spectrum
            method.prepare(case.spectrum().source()[0], 1e-6)
        other = case.with_method(name, draws)
        return None if _is_too_slow(other.sampler(), case) else other
    except (*_DECLINED, NotCheckedError):
        return None


def _is_too_slow(sampler: Sampler, case: Case) -> bool:
    return sampler.draw_seconds * FEW_DRAWS > 4 * case.route_seconds


def check_stacked_draws(case: Case) -> None:
    """Small draws that `sample_many` makes together have the same law."""
    sampler, patterns = case.sampler(), case.patterns()
    if sampler._batch_size == 1:
        raise NotCheckedError("these draws are not made in batches")
    batched = list(iter_samples(sampler, draws=len(patterns), rng=case.rng("sample_many")))
    case.with_patterns(batched).recheck(_OF_A_BATCH, "in sample_many")


def _check_intensity_given_size(case: Case, size: int, patterns: list[Points]) -> None:
    """Patterns of one size have the right intensity. Errors at two sizes might cancel."""
    if not case.is_hermitian():
        return
    bumps, means = sampling_checks.BumpFunctions(case, *_BUMPS), []
    for (nodes, _), (eigenvalues, vectors) in zip(case.rules(), case.eigenpairs(), strict=True):
        kept = eigenvalues > _SMALLEST
        chances = _chances_given_size(np.minimum(eigenvalues[kept], 1), size)
        means.append(abs(vectors[:, kept]) ** 2 @ chances @ bumps(nodes))
    exact, error = with_error(*means)
    observed = bumps(np.concatenate(patterns)).sum(axis=0) / len(patterns)
    allowed = error.max() + thresholds.bernstein(exact + error, 1.0, len(patterns))
    bumps.require_close(observed, exact, allowed, "the weighted count")


def _check_selection(case: Case, size: int, batches: Iterator[list[Points]]) -> None:
    """The patterns are not likelier with the modes' odds λ / (1 - λ) raised to some power."""
    if not case.is_hermitian():
        return
    known, slacks = np.empty((len(_ALTERNATIVES), 0)), None
    for turn, patterns in enumerate(itertools.islice(batches, thresholds.MOST_BATCHES), 1):
        joined = JoinedPatterns.of(patterns)
        inside = joined.only(case.region().contains(joined.points)).patterns()
        points = np.array([x for x in inside if len(x) == size])
        if not len(points):
            return
        known = np.hstack([known, _log_ratios(case, 0, points)])
        if slacks is None:
            finer = _log_ratios(case, 1, points[:_REPEATED])
            # Where a density is negligible, so is the error of its logarithm.
            changes = np.logaddexp(0, finer) - np.logaddexp(0, known[:, :_REPEATED])
            slacks = 8 * abs(changes).mean(axis=1) + _LEAST_SLACK
        evidence = np.array(list(map(thresholds.likelihood_evidence, known, slacks)))
        require(
            evidence.max() <= 1,
            f"the modes seem to be selected {list(_ALTERNATIVES.values())[evidence.argmax()]}; "
            "a set of them must be taken in proportion to the product of λ / (1 - λ)",
        )
        if evidence.max() < thresholds.EVIDENCE_PER_BATCH * turn:
            return


def _log_ratios(case: Case, level: int, points: Array) -> Array:
    """For each alternative and pattern, the log of that density over the right one."""
    (nodes, weights), (eigenvalues, vectors) = case.rules()[level], case.eigenpairs()[level]
    kept, (count, size) = eigenvalues > _SMALLEST, points.shape[:2]
    if kept.sum() <= size:
        raise NotCheckedError("there is no choice of modes")
    to_modes = np.sqrt(weights)[:, None] * vectors[:, kept] / eigenvalues[kept]
    modes = evaluate(case.formula(), pooled(points), nodes) @ to_modes
    modes = modes.reshape(count, size, -1)
    logs = np.log(eigenvalues[kept] / np.maximum(1 - eigenvalues[kept], 1e-16))
    logs -= logs[[-size, -size - 1]].mean()  # so that `size` is a likely count at any power

    def log_densities(power: float) -> Array:
        odds = np.exp(np.minimum(power * logs, np.log(_LARGEST_ODDS)))
        chance = bernoulli_sum(odds / (1 + odds), 1 / (1 + odds))[size]
        total = quiet_log(chance) + np.log1p(odds).sum()
        volumes = linalg.slogdet(modes * odds @ modes.conj().mT)[1]
        return np.asarray(np.maximum(volumes - total, -1e300))

    return np.asarray([log_densities(power) for power in _ALTERNATIVES] - log_densities(1.0))


def _chances_given_size(eigenvalues: Array, size: int) -> Array:
    """The probability that each mode is selected, given that `size` modes are."""
    if size > len(eigenvalues):
        raise NotCheckedError("the size exceeds the rank")
    # The other modes' count has the generating function Π (1 - λ + λz), which a Fourier transform
    # inverts. An odd number of roots of unity leaves out -1, where a factor could vanish.
    count = len(eigenvalues) | 1
    factors = 1 + np.outer(eigenvalues, np.exp(2j * np.pi * np.arange(count) / count) - 1)
    others = np.fft.fft(factors.prod(axis=0) / factors, norm="forward")[:, size - 1].real
    weights = eigenvalues * np.maximum(others, 0)
    if not weights.sum() > 1e-6:
        raise NotCheckedError("the size is all but impossible")
    return np.asarray(size * weights / weights.sum())


def _require_same_law(case: Case, usual: list[Points], other: list[Points], label: str) -> None:
    """Compare two sets of patterns by rank tests, which need no exact value."""
    center = np.mean(case.probes().reshape(len(case.probes()), -1), axis=0)
    first, second = (_summaries(case, patterns, center) for patterns in (usual, other))
    for name, one, another in zip(_SUMMARIES, first.T, second.T, strict=True):
        require(
            not thresholds.ranks_differ(one, another, case.rng("ties")),
            f"{label}, the {name} of the patterns follows another law than otherwise",
        )


def _summaries(case: Case, patterns: list[Points], center: Array) -> Array:
    """A row for each pattern, with the statistics that `_SUMMARIES` names."""
    is_usual = patterns is case.patterns()
    groups = case.groups() if is_usual else grouped(patterns, case.region(), case.formula())
    rows = np.zeros((len(patterns), len(_SUMMARIES)))
    for positions, points, matrices in groups:
        offsets = points.reshape(*matrices.shape[:2], -1) - center
        volumes = linalg.slogdet(matrices)[1]
        sides = np.log(abs(matrices.diagonal(0, 1, 2)) + 1e-300).sum(axis=1)
        means = (offsets**2).mean(axis=(1, 2)), offsets.mean(axis=(1, 2))
        rows[positions] = np.column_stack([*means, volumes, volumes - sides])
    return rows
