"""Each published bound against exact values, over its whole range."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from dppcore import theory
from laws import marginal_law, subsets

RADII = [0.01, 0.1, 0.5, 0.72, 1, 1.05, 1.2, 1.4142, 1.42, 1.5, 1.74, 2.01, 2.5, 3, 6, 12]


def count_law(eigenvalues, complements):
    law = np.ones(1)
    for coin in zip(complements, eigenvalues, strict=True):
        law = np.convolve(law, coin)
    return law


def count_distance_to_poisson(eigenvalues):
    """Between the counts. It is that between the patterns if points are placed alike in both."""
    law = np.pad(count_law(eigenvalues, 1 - eigenvalues), (0, 60))
    return abs(law.cumsum() - stats.poisson.cdf(np.arange(len(law)), eigenvalues.sum())).sum()


@pytest.mark.parametrize("radius", RADII)
def test_the_bounds_on_a_disc_hold_where_they_are_tightest(radius):
    k = np.arange(int(4 * radius**2) + 60)
    eigenvalues = special.gammainc(k + 1, radius**2)
    at_most = count_law(eigenvalues, special.gammaincc(k + 1, radius**2)).cumsum()
    # The exact values are steps in the margin, and the bounds fall, so each step's end is tried.
    for count in k[k < radius**2]:
        margin = (radius - math.sqrt(count)) * (1 - 1e-9)
        assert at_most[count] <= theory.count_shortfall_bound(radius, margin)
    for modes in k[(k > radius**2) & (k < 4 * radius**2 + 1)]:
        margin = min(math.sqrt(modes) - radius, radius) * (1 - 1e-9)
        assert eigenvalues[modes:].sum() <= theory.truncation_bound(radius, margin)


def test_the_shortfall_on_a_small_disc_has_chernoffs_bound():
    assert 0.756 < theory.count_shortfall_bound(0.5, 0.4) == pytest.approx(math.exp(-0.16))


@pytest.mark.parametrize("radius", [0.3, 1, 3])
@pytest.mark.parametrize("margin", [0.05, 0.25, 1, 2])
def test_the_ring_bounds_hold_for_the_moduli(radius, margin):
    shapes = np.arange(math.ceil((radius + margin) ** 2))[:, None] + 1
    peaks = np.minimum(np.sqrt(shapes - 1), radius)
    edges = np.maximum(peaks - margin, 0), np.minimum(peaks + margin, radius), radius
    inner, outer, whole = (special.gammainc(shapes, edge**2) for edge in edges)
    levels = (np.arange(500) + 0.5) / 500
    free, cut = (
        np.sqrt(special.gammaincinv(shapes, x))
        for x in (levels * whole, inner + levels * (outer - inner))
    )
    bounds = theory.ring_bounds(radius, margin)
    assert (whole * (free - cut) ** 2).mean(axis=1).sum() <= bounds.published
    assert 1 - np.prod(1 - (whole - (outer - inner))) <= bounds.total_variation


@pytest.mark.parametrize("seed", range(5))
def test_the_eigenvalue_bound_holds_for_the_best_coupling(seed):
    rng = np.random.default_rng(seed)
    modes, eigenvalues = np.linalg.qr(rng.normal(size=(4, 4)))[0], rng.random((2, 4))
    laws = [marginal_law(modes * x @ modes.T) for x in eigenvalues]
    sets = list(subsets(4))
    costs = [len(set(a) ^ set(b)) for a in sets for b in sets]
    sums = np.vstack([np.kron(np.eye(16), np.ones(16)), np.kron(np.ones(16), np.eye(16))])
    best = optimize.linprog(costs, A_eq=sums, b_eq=[law[a] for law in laws for a in sets]).fun
    assert 0 < best <= theory.eigenvalue_distance_bound(*eigenvalues) + 1e-7  # the solver's error


@pytest.mark.parametrize("share", [0.001, 0.1, 0.5, 0.99])
@pytest.mark.parametrize("count", [1, 2, 30])
def test_the_distances_to_poisson_hold_for_the_counts(share, count):
    eigenvalues = np.full(count, share)
    exact = count_distance_to_poisson(eigenvalues)
    assert exact <= theory.poisson_distance_bound(share, share * count)
    assert exact <= theory.superposition_distance_bound(eigenvalues)
    assert exact <= theory.superposition_distance_bound([share * count])
