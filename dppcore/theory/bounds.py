"""Distances between two patterns, and bounds on the distance between two laws.

These come from Decreusefond and Moroz, "Optimal transport between determinantal point processes and
application to fast simulation", and from Bardenet, Lavancier, Mary and Vasseur, "On a few
statistical applications of determinantal point processes". Unless said otherwise the distance is
Kantorovich-Rubinstein: the least expected number of points by which coupled draws differ. Bounds
that take a radius are for the Ginibre process of intensity 1/π.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaincc

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, squared_distances
from dppcore.support.indexes import aligned, index_of
from dppcore.support.memo import remembering
from dppcore.support.resources import require_memory
from dppcore.theory.accuracy import accurate_spectrum, checked
from dppcore.windows import Window


@dataclass(frozen=True)
class RingBounds:
    """The result of `ring_bounds`, where μ is the share of an eigenfunction that its ring keeps.

    Attributes:
        total_variation: sqrt(1 - Π μ), a guaranteed bound on the total variation distance.
        published: Σ log(1 / μ), the Wasserstein bound of Decreusefond and Moroz. It bounds the
            expected sum of squared differences between the moduli of coupled points, which are
            independent, by Talagrand's inequality. For the points themselves do not rely on it: the
            paper's proof bounds a joint cost by the marginals' costs, which is not valid.
    """

    total_variation: float
    published: float


@remembering()
def truncation_distance(
    kernel: Kernel, window: Window | None, modes: int, *, tolerance: float = 1e-8
) -> float:
    r"""The distance to the process that keeps only the m largest eigenvalues.

    $$d = \sum_{k > m} \lambda_k, \qquad \lambda_1 \ge \lambda_2 \ge \ldots$$

    The distance is that of Kantorovich and Rubinstein: the least expected number of points by which
    coupled draws differ. The sum bounds it by Theorem 13 of Decreusefond and Moroz, "Optimal
    transport between determinantal point processes and application to fast simulation". It is
    exact, because the mean counts differ by as much.

    Args:
        kernel: A Hermitian kernel.
        window: Where the two are compared. `None` is the whole domain, if that holds finitely many
            points.
        modes: The number m of eigenvalues that are kept, from 0.
        tolerance: The absolute cap on the `error_bound` of the spectrum that is summed.

    Returns:
        The distance, as a number of points.

    Examples:
        >>> coins = dpp.make_kernel("marginal", matrix=np.diag([0.9, 0.1, 0.5]))
        >>> round(truncation_distance(coins, None, 1), 6)  # 0.5 + 0.1
        0.6
    """
    spectrum = accurate_spectrum(*checked(kernel, window, tolerance), tolerance)
    dropped = np.sort(spectrum.eigenvalues)[::-1][validate.integer("modes", modes) :]
    return math.fsum(dropped) + spectrum.dropped_mass


def eigenvalue_distance_bound(first: ArrayLike, second: ArrayLike) -> float:
    r"""A bound on the distance between two processes that have the same eigenfunctions.

    $$d \le \sum_k |\lambda_k - \lambda'_k|$$

    Here d is the least expected number of points by which coupled draws differ. This is Theorem 13
    of Decreusefond and Moroz, "Optimal transport between determinantal point processes and
    application to fast simulation".

    Args:
        first: The (m,) eigenvalues of one process, in [0, 1].
        second: Those of the other, in the same order. The shorter list is filled up with zeros.

    Returns:
        The bound, as a number of points.

    Examples:
        >>> eigenvalue_distance_bound([1, 0.5, 0.25], [1, 0.75])
        0.5
    """
    second = aligned("second", second, index_of(first))
    lists = validate.distances("first", first).ravel(), validate.distances("second", second).ravel()
    if max(values.max(initial=0.0) for values in lists) > 1:
        raise InputError("first and second must hold eigenvalues in [0, 1]")
    return float(abs(np.polynomial.polynomial.polysub(*(np.append(x, 0.0) for x in lists))).sum())


def truncation_bound(radius: float, margin: float) -> float:
    r"""A bound on the error of keeping only (R + c)² eigenfunctions of Ginibre on a disc.

    $$d \le \sqrt{2 / \pi} \, R \, e^{-c^2}$$

    The process has intensity 1/π, and d is the distance that `truncation_distance` gives exactly.
    Round (R + c)² up, since the bound can fail with one eigenfunction fewer. This is Theorem 19 of
    Decreusefond and Moroz, "Optimal transport between determinantal point processes and application
    to fast simulation".

    Args:
        radius: The disc's radius R, above 0.
        margin: The margin c, strictly between 0 and R.

    Returns:
        The bound, as a number of points.

    Examples:
        >>> round(truncation_bound(10, 3), 6)  # 169 eigenfunctions for about 100 points
        0.000985
    """
    radius = validate.number("radius", radius, above=0)
    margin = validate.number("margin", margin, above=0, below=radius)
    return math.sqrt(2 / math.pi) * radius * math.exp(-margin * margin)


def count_shortfall_bound(radius: float, margin: float) -> float:
    r"""A bound on the probability that a disc holds fewer than (R - c)² Ginibre points.

    $$P(N < (R - c)^2) \le \max(1, R / \sqrt{2 \pi}) \, e^{-c^2}$$

    The process has intensity 1/π, so N is a sum of independent Bernoulli variables with mean R²,
    and Chernoff's bound gives $e^{-c^2}$. From R = √(2π) on, the value is that of Lemma 20 of
    Decreusefond and Moroz, "Optimal transport between determinantal point processes and application
    to fast simulation". The lemma lacks the maximum, and is false for some radii up to 1.5.

    Args:
        radius: The disc's radius R, above 0.
        margin: The margin c, strictly between 0 and R.

    Returns:
        The bound, which exceeds 1 if the margin is too small to say anything.

    Examples:
        >>> round(count_shortfall_bound(10, 3), 6)  # under 49 points, where 100 are expected
        0.000492
    """
    published = truncation_bound(radius, margin) / 2
    return max(published, math.exp(-float(margin) * float(margin)))


def ring_bounds(radius: float, margin: float) -> RingBounds:
    r"""Bounds on the error of cutting each Ginibre eigenfunction on a disc down to a ring.

    $$d_{TV} \le \sqrt{1 - \prod_k \mu_k}, \qquad \mu_k = \int_{A_k} |\phi_k(z)|^2 \, dz$$

    The process has intensity 1/π, and keeps the first (R + c)² eigenfunctions $\phi_k$. The ring
    $A_k$ is the part of the disc within c of the circle on which $|\phi_k|$ peaks, whose radius is
    $\min(\sqrt{k}, R)$. The approximation is that of Decreusefond and Moroz, "Optimal transport
    between determinantal point processes and application to fast simulation". The bound above is
    not theirs, and follows from the overlap of the two Slater determinants. Their proof bounds a
    joint cost by the marginals' costs, which is the wrong way round.

    Args:
        radius: The disc's radius R, above 0.
        margin: The rings' half-width c, above 0 and at most 12.

    Returns:
        That bound on the total variation distance, and the bound in the paper's Theorem 24.

    Examples:
        >>> round(ring_bounds(10, 3).total_variation, 4)
        0.0113
    """
    radius = validate.number("radius", radius, above=0)
    margin = validate.number("margin", margin, above=0, at_most=12)
    count = (radius + margin) * (radius + margin)
    require_memory(100 * count, f"a list of {count:.3g} modes", "use a smaller radius")
    k = np.arange(math.ceil(count))
    inner = np.maximum(np.minimum(np.sqrt(k), radius) - margin, 0)
    outer = np.minimum(np.sqrt(k) + margin, radius)
    lost = gammainc(k + 1, inner**2) + (gammaincc(k + 1, outer**2) - gammaincc(k + 1, radius**2))
    shares = np.divide(lost, gammainc(k + 1, radius**2), out=np.zeros(len(k)), where=lost > 0)
    published = -float(np.log1p(-np.minimum(shares, 1 - 1e-16)).sum())
    return RingBounds(math.sqrt(-math.expm1(-published)), published)


def poisson_distance_bound(beta: float, mean_count: float) -> float:
    r"""A bound on the distance from Poisson to a stationary DPP that is thinned and shrunk back.

    $$d \le \frac{2 \beta}{1 - \beta} \rho |W|$$

    Each point is kept with probability β, and space is shrunk to restore the intensity, as for
    β-Ginibre. Here d is the least expected number of points by which coupled draws differ in W.
    This is Proposition 5.6 of Bardenet, Lavancier, Mary and Vasseur, "On a few statistical
    applications of determinantal point processes".

    Args:
        beta: The share of points that is kept, strictly between 0 and 1.
        mean_count: The expected number of points in the window, from 0.

    Returns:
        The bound, as a number of points.

    Examples:
        >>> round(poisson_distance_bound(0.01, 99), 6)
        2.0
    """
    beta = validate.number("beta", beta, above=0, below=1)
    return 2 * beta / (1 - beta) * validate.number("mean_count", mean_count, at_least=0)


def superposition_distance_bound(mean_counts: ArrayLike, mismatch: float = 0.0) -> float:
    r"""A bound on the distance from Poisson to the union of n independent repulsive processes.

    $$d \le \int_W |\rho - \sum_i \rho_i| \, dx + 2 n \max_i (\mathrm{E} N_i)^2$$

    Here ρ is the Poisson intensity, and d is the least expected number of points by which coupled
    draws differ. Each pair correlation must be at most 1, as it is for a Hermitian kernel. This is
    Proposition 5.4 of Bardenet, Lavancier, Mary and Vasseur, "On a few statistical applications of
    determinantal point processes".

    Args:
        mean_counts: The (n,) expected numbers of points of the processes.
        mismatch: The integral above, which is 0 if their intensities add up to the Poisson one.

    Returns:
        The bound, as a number of points.

    Examples:
        >>> round(superposition_distance_bound([0.01] * 100), 6)
        0.02
    """
    counts = validate.distances("mean_counts", mean_counts)
    largest = float(counts.max(initial=0.0))
    return validate.number("mismatch", mismatch, at_least=0) + 2 * counts.size * largest * largest


def matching_distance(first: ArrayLike, second: ArrayLike) -> float:
    r"""The quadratic transport distance between two patterns, under their best pairing σ.

    $$d = \min_\sigma \sqrt{\sum_i |x_i - y_{\sigma(i)}|^2 / 2}$$

    The factor 1/2 follows Decreusefond and Moroz, "Optimal transport between determinantal point
    processes and application to fast simulation". Memory grows as n², and time as n³ at worst.

    Args:
        first: An (n, d) pattern, or (n,) points on a line.
        second: Another, of shape (m, d) or (m,).

    Returns:
        The distance, which is `inf` if the patterns differ in size.

    Examples:
        >>> matching_distance([[0, 0], [5, 0]], [[5, 1], [0, 1]])  # each point moves by 1
        1.0
    """
    from scipy.optimize import linear_sum_assignment

    x, y = _patterns(first, second)
    if len(x) != len(y):
        return math.inf
    require_memory(32.0 * len(x) ** 2, f"matching {len(x)} points", "use fewer")
    costs = squared_distances(x, y)
    return math.sqrt(costs[linear_sum_assignment(costs)].sum() / 2)


def symmetric_difference(first: ArrayLike, second: ArrayLike) -> int:
    r"""The number of points that are in one pattern and not in the other.

    $$d = |X \setminus Y| + |Y \setminus X|$$

    Coordinates must be equal exactly, and a repeated point counts each time. This is the total
    variation distance between patterns in Decreusefond and Moroz, "Optimal transport between
    determinantal point processes and application to fast simulation".

    Args:
        first: An (n, d) pattern, or (n,) items or points on a line.
        second: Another, of shape (m, d) or (m,).

    Returns:
        That number, from 0 to n + m.

    Examples:
        >>> symmetric_difference([0, 1, 2], [2, 1, 7])
        2
    """
    x, y = _patterns(first, second)
    _, labels = np.unique(np.concatenate([x, y]) + 0.0, axis=0, return_inverse=True)
    signs = np.repeat([1.0, -1.0], [len(x), len(y)])
    return int(abs(np.bincount(labels.ravel(), signs)).sum())


def _patterns(first: ArrayLike, second: ArrayLike) -> tuple[Array, Array]:
    """Two patterns as validated arrays of rows, of equal dimension."""
    x, y = validate.finite_array("first", first), validate.finite_array("second", second)
    x, y = (p[:, None] if p.ndim == 1 else p for p in (x, y))
    if x.ndim != 2 or y.ndim != 2 or (x.shape[1] != y.shape[1] and len(x) and len(y)):
        raise InputError(
            f"first and second must have shapes (n, d) and (m, d), got {x.shape} and {y.shape}"
        )
    dim = x.shape[1] if len(x) else y.shape[1]
    return x.reshape(len(x), dim), y.reshape(len(y), dim)
