"""Checks on whole patterns: against the enumerated law, or against patterns from another route."""

import numpy as np

from dppcore.support import linalg
from dppcore.support.arrays import Array, Points, quiet_log
from dppcore.testing.case import Case, draw_patterns
from dppcore.testing.groups import grouped
from dppcore.testing.report import NotCheckedError, require
from dppcore.testing.thresholds import bernstein, ranks_differ
from dppcore.windows.finite import FiniteSet

_MOST_ITEMS = 12  # each subset takes a determinant
_MORE_DRAWS = 14  # times the usual number, since so small a draw is cheap
_DEPTH = 8.0  # below its mean, the log probability is cut off; that bounds the terms
_SUMMARIES = ("spread", "centre", "determinant", "evenness")


def check_subset_law(case: Case) -> None:
    """On a few items, the log probability of a draw and each pair of items have the right means."""
    window = case.window()
    if not isinstance(window, FiniteSet) or not 0 < window.volume <= _MOST_ITEMS:
        raise NotCheckedError(f"it needs a set of at most {_MOST_ITEMS} items")
    count = len(window.indices)
    members = np.arange(2**count)[:, None] >> np.arange(count) & 1
    chances = abs(linalg.det(case.operators()[1] - np.eye(count) * (1 - members[:, None])))
    logs = quiet_log(chances + 1e-300)
    first, second = np.triu_indices(count)
    terms = np.column_stack(
        [np.maximum(logs - chances @ logs, -_DEPTH), members[:, first] * members[:, second]]
    )
    drawn = draw_patterns(case.sampler(), _MORE_DRAWS * len(case.patterns()), case.rng("subsets"))
    observed = terms[[(1 << window.positions(x)).sum() for x in drawn]].mean(axis=0)
    exact = chances @ terms
    spans = abs(terms - exact).max(axis=0) + 1e-300
    allowed = spans * bernstein(chances @ ((terms - exact) / spans) ** 2, 1.0, len(drawn))
    excess = abs(observed - exact) - allowed - 1e-4
    require(excess[0] <= 0, f"the mean log probability is off by {observed[0] - exact[0]:.3g}")
    at = excess[1:].argmax()
    require(
        excess[at + 1] <= 0,
        f"items {window.indices[first[at]]} and {window.indices[second[at]]} come together in "
        f"{observed[at + 1]:.4f} of the draws, and must in {exact[at + 1]:.4f}",
    )


def require_alike(case: Case, usual: list[Points], other: list[Points], setting: str) -> None:
    """Two sets of patterns that must follow one law. It needs no exact value, and so is sharp."""
    center = np.mean(case.probes().reshape(len(case.probes()), -1), axis=0)
    first, second = (_summaries(case, patterns, center) for patterns in (usual, other))
    for name, one, another in zip(_SUMMARIES, first.T, second.T, strict=True):
        require(
            not ranks_differ(one, another, case.rng("ties")),
            f"{setting}, the {name} of the patterns follows another law than otherwise",
        )


def _summaries(case: Case, patterns: list[Points], center: Array) -> Array:
    """A row for each pattern."""
    is_usual = patterns is case.patterns()
    groups = case.groups() if is_usual else grouped(patterns, case.region(), case.formula())
    rows = np.zeros((len(patterns), len(_SUMMARIES)))
    for places, points, matrices in groups:
        offsets = points.reshape(*matrices.shape[:2], -1) - center
        volumes = linalg.slogdet(matrices)[1]
        sides = np.log(abs(matrices.diagonal(0, 1, 2)) + 1e-300).sum(axis=1)
        means = (offsets**2).mean(axis=(1, 2)), offsets.mean(axis=(1, 2))
        rows[places] = np.column_stack([*means, volumes, volumes - sides])
    return rows
