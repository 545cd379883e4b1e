"""Statistical assertions with thresholds from exact variances, and exact laws."""

import collections
import itertools

import numpy as np
from scipy import special, stats
from scipy.spatial import KDTree

SIGMAS = 5


def assert_mean(values, mean, variance):
    count = len(values)
    # The second term covers the skew of rare events, which the normal approximation misses.
    allowed = (
        SIGMAS * np.sqrt(np.maximum(variance, 0) / count)
        + 4 * np.sqrt(np.minimum(variance, 1) > 0) / count
        + 1e-9
    )
    assert np.all(abs(np.mean(values, axis=0) - mean) <= allowed), (
        np.mean(values, axis=0),
        mean,
        allowed,
    )


def assert_count_law(counts, eigenvalues):
    """The mean and the variance of a sum of independent coins."""
    spreads = np.maximum(eigenvalues * (1 - eigenvalues), 0)
    mean, variance = eigenvalues.sum(), spreads.sum()
    assert_mean(counts, mean, variance)
    fourth_cumulant = (spreads * (1 - 6 * spreads)).sum()
    assert_mean((np.asarray(counts) - mean) ** 2, variance, fourth_cumulant + 2 * variance**2)


def assert_probability(hits, probability):
    count, total = int(np.sum(hits)), len(hits)
    law = stats.binom(total, min(max(probability, 0), 1))
    assert min(law.cdf(count), law.sf(count - 1)) > 1e-8, (count / total, probability)


def assert_subset_law(draws, law):
    counts = collections.Counter(tuple(draw.tolist()) for draw in draws)
    assert set(counts) <= {subset for subset, chance in law.items() if chance > 1e-12}
    chances = np.clip(list(law.values()), 0, 1)
    seen = np.array([counts[subset] for subset in law])
    tails = np.minimum(
        stats.binom.cdf(seen, len(draws), chances), stats.binom.sf(seen - 1, len(draws), chances)
    )
    assert tails.min() > 1e-9
    # Each cell alone is weak when there are many; inclusion frequencies pool them.
    for item in {item for subset in law for item in subset}:
        chance = sum(p for subset, p in law.items() if item in subset)
        assert_probability(
            [item in draw for draw in draws], chance if 1e-9 < chance < 1 - 1e-9 else round(chance)
        )


def assert_distribution(values, cdf):
    assert stats.kstest(values, cdf).pvalue > 1e-6


def assert_pair_counts(patterns, centers, edges, pair_correlation, intensity, boxsize=None):
    """Pairs around the points in `centers`, by distance, against the exact mean.

    Fischer's inequality gives rho3 <= rho2 rho and rho4 <= rho2 rho2, and so a bound on the
    variance: mean × (2 + 4 × intensity × volume of the shell).
    """
    dim = centers.dim
    surface = 2 * np.pi ** (dim / 2) / special.gamma(dim / 2)
    counts = []
    for points in patterns:
        inner = KDTree(points[centers.contains(points)], boxsize=boxsize)
        counts.append(np.diff(inner.count_neighbors(KDTree(points, boxsize=boxsize), edges)))
    nodes, weights = np.polynomial.legendre.leggauss(30)
    for (low, high), observed in zip(itertools.pairwise(edges), np.transpose(counts), strict=True):
        r = low + (high - low) * (nodes + 1) / 2
        shell = surface * r ** (dim - 1) * weights * (high - low) / 2
        mean = intensity**2 * centers.volume * shell @ pair_correlation(r)
        assert_mean(observed, mean, mean * (2 + 4 * intensity * shell.sum()))


def subsets(count):
    return [s for size in range(count + 1) for s in itertools.combinations(range(count), size)]


def marginal_law(matrix):
    outside = {s: np.diag([i not in s for i in range(len(matrix))]) for s in subsets(len(matrix))}
    return {s: abs(np.linalg.det(matrix - hole)) for s, hole in outside.items()}


def likelihood_law(matrix):
    return normalised(
        {
            s: np.linalg.det(np.asarray(matrix)[np.ix_(s, s)]).real if s else 1.0
            for s in subsets(len(matrix))
        }
    )


def normalised(law, keep=lambda subset: True):
    total = sum(chance for subset, chance in law.items() if keep(subset))
    return {subset: chance / total for subset, chance in law.items() if keep(subset)}


def disc_eigenvalues(radius, beta=1.0, intensity=1 / np.pi, first=0):
    x = np.pi * intensity / beta * radius**2
    return beta * special.gammainc(np.arange(first, x + 12 * np.sqrt(x) + 40) + 1, x)


def nystrom_eigenvalues(formula, window, density=3.0, level=6):
    """From the formula by plain quadrature, apart from any spectrum in the library."""
    nodes, weights = window.quadrature(density, level)
    return np.linalg.eigvalsh(formula(nodes, nodes) * np.sqrt(np.outer(weights, weights)))


def counts_in(window, patterns):
    return np.array([window.contains(points).sum() for points in patterns])
