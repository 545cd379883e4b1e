"""Checks of the drawn patterns, against values that come from the formula alone."""

import pickle
import random

import numpy as np

from dppcore.core.drawer import PointDrawer
from dppcore.core.registry import plugins
from dppcore.formulas.formula import is_hermitian, matrix_on
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, as_rows, quiet_log, squared_distances
from dppcore.support.patterns import JoinedPatterns
from dppcore.testing.case import Case, cached
from dppcore.testing.default_window import integrated_count
from dppcore.testing.groups import sums_over
from dppcore.testing.quadrature import with_error
from dppcore.testing.report import NotCheckedError, place, require
from dppcore.testing.thresholds import bernstein, is_unlikely
from dppcore.theory.counts import bernoulli_sum
from dppcore.windows.finite import FiniteSet
from dppcore.windows.queries import periods_of

_UNCROPPED, _SEEDS = 100, 12  # draws from the drawer itself, and seeds that are tried twice
# Widths of bumps, in that of the patterns, and how many there are of each width.
_INTENSITY_BUMPS, _VOID_BUMPS = ((0.08, 0.2, 0.4), 8), ((0.12, 0.3), 3)
_ROUGHLY = 0.05  # by which `expected_count` may be off
_LARGEST_CLUSTER = 20.0  # points that may attract each other, if the kernel is not Hermitian
_NEGLIGIBLE_HEIGHT = 1e-7  # of a bump's height, below which a node is left out of a determinant
_MOST_ITEMS = 12  # each subset takes a determinant
_MORE_DRAWS = 14  # times the usual number, since so small a draw is cheap
_LOG_CUTOFF = 8.0  # below its mean, the log probability is cut off; that bounds the terms


class BumpFunctions:
    """Smooth functions with values in [0, 1], centred where the points are, of several widths."""

    def __init__(self, case: Case, widths: tuple[float, ...], each: int) -> None:
        self._region = region = case.region()
        nodes, weights = case.rules()[1]
        if not len(nodes):
            raise NotCheckedError("the window is empty")
        mass = weights * case.kernel.diagonal(nodes) + 1e-300
        self._centers = nodes[
            case.rng("bumps").choice(len(nodes), each * len(widths), p=mass / mass.sum())
        ]
        flat = as_rows(nodes)
        size = 4 * np.sqrt(mass @ (flat - mass @ flat / mass.sum()) ** 2 / mass.sum())
        widening = 2 if region.dim > 2 else 1  # or a bump in space would hold too few points
        self._widths = np.repeat(widths, each) * (size.max() or 1.0) * widening

    def __call__(self, points: Points) -> Array:
        x, centers = (as_rows(p).astype(float) for p in (points, self._centers))
        if periods := periods_of(self._region):
            radii = np.tile(periods, 2) / (2 * np.pi)
            angles = (p * 2 * np.pi / periods for p in (x, centers))
            x, centers = (radii * np.hstack([np.cos(a), np.sin(a)]) for a in angles)
        values = np.exp(-np.minimum(squared_distances(x, centers) / (2 * self._widths**2), 600))
        return np.asarray(values * self._region.contains(points)[:, None])

    def require_close(self, observed: Array, exact: Array, allowed: Array, what: str) -> None:
        """Compare arrays with an entry for each bump. A failure names the worst one's centre."""
        excess = abs(observed - exact) - allowed
        at = excess.argmax()
        require(
            excess[at] <= 0,
            f"near {place(self._centers[at])} {what} is {observed[at]:.4f} and "
            f"must be {exact[at]:.4f}",
        )


def check_points_inside(case: Case) -> None:
    """Patterns have the promised type, lie in the window and repeat no point."""
    window = case.window()
    joined = JoinedPatterns.of(case.patterns())
    types = {points.dtype for points in case.patterns()} - {window.as_points([]).dtype}
    require(not types, f"a pattern has type {min(map(str, types), default='')}")
    distinct = np.unique(np.column_stack([joined.owners, joined.points]), axis=0)
    require(len(distinct) == len(joined.points), "a pattern holds the same point twice")
    require(window.contains(joined.points).all(), f"a point lies outside {window}")
    # The sampler crops, which would hide a drawer whose points lie outside its spectrum's window.
    is_named = isinstance(case.method, str)
    method = plugins.get("method", case.sampler().method) if is_named else case.method
    if isinstance(method, PointDrawer) and case.spectrum().eigenvalues.any():
        spectrum, rng = case.spectrum().source()[0], case.rng("drawer")
        drawer = method.prepare(spectrum, 1e-6)
        indices = np.sort(np.argsort(-spectrum.eigenvalues)[:4])
        indices = indices[spectrum.eigenvalues[indices] > 0]
        drawn = np.concatenate([drawer.draw(spectrum, indices, rng) for _ in range(_UNCROPPED)])
        require(
            spectrum.window.contains(drawn).all(),
            f"the drawer returned a point outside {spectrum.window}",
        )


def check_seeding(case: Case) -> None:
    """The seed alone decides the points, and no global generator is touched."""
    sampler = case.sampler()
    before = _global_state()
    first, again = ([sampler.draw(rng=seed) for seed in range(_SEEDS)] for _ in range(2))
    require(
        all(map(np.array_equal, first, again)),
        "the same seed gave different points; use only the rng passed in",
    )
    require(
        _global_state() == before,
        "drawing changed a global random state; use only the rng passed in",
    )
    if not case.window().is_discrete:
        pooled = np.concatenate(first)
        require(
            len(np.unique(pooled, axis=0)) == len(pooled),
            "different seeds gave the same point; use the rng passed in",
        )


def check_count(case: Case) -> None:
    """The number of points has the right distribution function and the right mean."""
    counts = sums_over(case.patterns(), case.region().contains).astype(int)
    _check_some_points(case, counts)
    laws, hermitian = [], case.is_hermitian()
    for level, matrix in enumerate(case.operators()):
        eigenvalues = (
            np.clip(case.eigenpairs()[level][0], 0, 1) if hermitian else linalg.eigvals(matrix)
        )
        law = bernoulli_sum(eigenvalues, 1 - eigenvalues)
        laws.append(np.pad(law, (0, len(case.operators()[1]) + counts.max() + 2 - len(law))))
    k = np.arange(len(laws[1]))
    mean, mean_error = with_error(*(np.trace(matrix).real for matrix in case.operators()))
    variance, variance_error = with_error(*((k - law @ k) ** 2 @ law for law in laws))
    bound = 1.0 if hermitian else len(matrix)
    allowed = mean_error + bernstein(variance + variance_error, bound, len(counts))
    require(
        abs(counts.mean() - mean) <= allowed,
        f"the mean count is {counts.mean():.4f} and must be {mean:.4f} ± {allowed:.2g}",
    )
    below, error = with_error(*(law.cumsum() for law in laws))
    offsets = np.linspace(-4, 4, 17) * max(float(variance) ** 0.5, 1)
    cuts = np.unique(np.clip(np.rint(mean + offsets), 0, k[-1])).astype(int)
    observed = (counts[:, None] <= cuts).mean(axis=0)
    wrong = is_unlikely(observed, below[cuts], error.max(), len(counts))
    at = wrong.argmax()
    require(
        not wrong.any(),
        f"P(at most {cuts[at]} points) is {observed[at]:.4f} and must be {below[cuts[at]]:.4f}",
    )


def _check_some_points(case: Case, counts: Array) -> None:
    """The mean count is roughly right. This needs no Gauss rule, and so is never skipped."""
    mean = case.kernel.expected_count(case.window())
    cluster = case.window().volume if case.window().is_discrete else 1.0  # items may attract
    if not case.window().is_discrete and not is_hermitian(matrix_on(case.formula(), case.probes())):
        cluster = _LARGEST_CLUSTER
    least = min(mean, integrated_count(case.kernel, case.window()))
    low, high = (bernstein(x * cluster, cluster, len(counts)) + _ROUGHLY * x for x in (least, mean))
    require(
        least - low <= counts.mean() <= mean + high,
        f"the mean count is {counts.mean():.4f}, and expected_count says {mean:.4f}",
    )
    if not counts.any():
        problem = "no draw has a point, so the law is unchecked; pass a window that holds a few"
        require(not case.has_own_window, problem)
        raise NotCheckedError(problem)


def check_intensity(case: Case) -> None:
    """Sums of bumps over the points have the right means."""
    case.operators()  # skips the check where the formula is not to be trusted
    bumps = BumpFunctions(case, *_INTENSITY_BUMPS)
    (exact, error), (squares, square_error) = (
        with_error(*((w * case.kernel.diagonal(x)) @ bumps(x) ** power for x, w in case.rules()))
        for power in (1, 2)
    )
    draws = len(case.patterns())
    means = bumps(np.concatenate(case.patterns())).sum(axis=0) / draws
    hermitian = case.is_hermitian()
    # Without symmetry points may attract, and only the range of the sum bounds its variance.
    widest = np.ones(len(exact)) if hermitian else bumps(case.rules()[1][0]).sum(axis=0)
    variance = squares + square_error if hermitian else exact / widest
    allowed = widest * bernstein(variance, 1.0, draws)
    bumps.require_close(means, exact, error.max() + allowed, "the weighted count")


def check_repulsion(case: Case) -> None:
    """Close pairs are no commoner than 1 - |K|² allows, and voids are as common as they must be."""
    _check_close_pairs(case)
    bumps, ((mean, error), (square, square_error)) = _void_probabilities(case)
    patterns = case.patterns()
    observed = np.exp(sums_over(patterns, lambda x: quiet_log(1 - bumps(x)))).mean(axis=0)
    variance = square + square_error - np.maximum(mean - error, 0) ** 2
    allowed = error.max() + bernstein(variance, 1.0, len(patterns))
    bumps.require_close(observed, mean, allowed, "the chance of a void")


@cached
def _void_probabilities(case: Case) -> tuple[BumpFunctions, list[tuple[Array, Array]]]:
    """Some bumps h, and the first two moments of Π (1 - h(x)), each with its error."""
    bumps, moments = BumpFunctions(case, *_VOID_BUMPS), []
    for power in (1, 2):
        values = []
        for level, (x, _) in enumerate(case.rules()):
            weights = (1 - (1 - bumps(x)) ** power).T
            values.append(np.array([_fredholm(case, level, h) for h in weights]))
        moments.append(with_error(*values))
    return bumps, moments


def _fredholm(case: Case, level: int, heights: Array) -> float:
    """det(I - hK) on one rule, for the values h at its nodes."""
    kept = np.flatnonzero(heights > _NEGLIGIBLE_HEIGHT)
    if case.is_hermitian() and len(case.eigenpairs()[level][0]) < len(kept):
        eigenvalues, vectors = case.eigenpairs()[level]
        matrix = vectors.conj().T * heights @ vectors * eigenvalues
    else:
        matrix = heights[kept, None] * case.operators()[level][np.ix_(kept, kept)]
    return float(linalg.det(np.eye(len(matrix)) - matrix).real)


def _pair_weights(matrix: Matrix) -> tuple[Array, Array]:
    """A weight that is 1 for coinciding points, and the pairs' joint intensity; also of a batch."""
    diagonal = matrix.diagonal(0, -2, -1).real[..., None]
    independent, exchange = diagonal * diagonal.mT, (matrix * matrix.mT).real
    shares = np.divide(
        abs(exchange), independent, out=np.zeros(matrix.shape), where=independent > 0
    )
    weights = np.minimum(shares, 1) ** 2 * (1 - np.eye(matrix.shape[-1]))
    return weights, independent - exchange


@cached
def _close_pairs(case: Case) -> tuple[Array, Array]:
    return with_error(*(np.multiply(*_pair_weights(matrix)).sum() for matrix in case.operators()))


def _check_close_pairs(case: Case) -> None:
    exact, error = _close_pairs(case)
    sums = np.zeros(len(case.patterns()))
    for group in case.groups():
        sums[group.positions] = _pair_weights(group.matrices)[0].sum(axis=(1, 2))
    # Capping can only lower the mean, so an excess stays evidence.
    cap = 3 * (exact + error) + 2
    mean = np.minimum(sums, cap).mean()
    require(
        mean <= exact or not is_unlikely(mean / cap, exact / cap, error / cap, len(sums)),
        f"close pairs are {sums.mean() / max(exact, 1e-12):.3g} times as common as they must be; "
        "the points do not repel enough",
    )


def _global_state() -> object:
    return pickle.dumps(np.random.get_state()), random.getstate()  # noqa: NPY002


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
        [np.maximum(logs - chances @ logs, -_LOG_CUTOFF), members[:, first] * members[:, second]]
    )
    sampler, rng = case.sampler(), case.rng("subsets")
    drawn = [sampler.draw(rng=rng) for _ in range(_MORE_DRAWS * len(case.patterns()))]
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
