"""Exact values for the samplers that draw cell after cell, by plain Gauss rules."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from laws import assert_mean


def gauss(window, density, level=0):
    """The nodes of the window's own rule, and the roots of its weights."""
    nodes, weights = window.quadrature(density, level)
    return nodes, np.sqrt(weights)


def conditioned(kernel, empty, points, nodes, roots):
    """A Nyström matrix, given that the `empty` rules hold only the points: one Schur complement."""
    given = np.concatenate([*(x for x, _ in empty), points])
    scales = np.concatenate([*(x for _, x in empty), np.ones(len(points))])
    pivot = scales[:, None] * kernel(given, given) * scales
    pivot -= np.diag(np.arange(len(given)) < len(given) - len(points))
    side = scales[:, None] * kernel(given, nodes) * roots
    own = roots[:, None] * kernel(nodes, nodes) * roots
    return own - side.conj().T @ np.linalg.solve(pivot, side)


def true_error(sampler, kernel, density, survey=None, seed=0, every=1):
    """What `error_bound` stands for, along one draw, with each cell given all that is before it.

    It is the trace norm of the error in the kernels that are drawn from, over their trace. Those
    have the sampler's eigenvalues, and its modes made orthonormal, as rejection sampling does.
    """
    sweep = sampler._plan.draw
    found = sweep.by_cell(np.random.default_rng(seed))
    points, empty = ([survey[0]], [gauss(survey[1], density)]) if survey else ([], [])
    error = count = 0.0
    for turn, index in enumerate(sorted(found)):
        if (len(found) - 1 - turn) % every == 0:
            nodes, roots = gauss(sweep.rules.window(index), 1.3 * density, 2)
            exact = conditioned(kernel, empty, np.concatenate([nodes[:0], *points]), nodes, roots)
            matrix, apply = sweep.set_up(index).given(sweep.near(index, found))
            values, vectors = (x[..., ::-1] for x in np.linalg.eigh(matrix))
            kept = values > 1e-13
            modes = np.linalg.qr(roots[:, None] * apply(nodes, vectors[:, kept]))[0]
            drawn = modes * values[kept][: modes.shape[1]] @ modes.conj().T
            error += abs(np.linalg.eigvalsh(drawn - exact)).sum()
            count += exact.trace().real
        points.append(found[index])
        empty.append(gauss(sweep.rules.window(index), density))
    return error / count


def close_pairs(points, label):
    """For each two points, a weight that falls with their distance, if their labels differ."""
    places, labels = points[:, :2], label(points)
    return (
        1.5 * np.exp(-cdist(places, places, "sqeuclidean") / 0.2**2) * (labels[:, None] != labels)
    )


def pair_moments(kernel, rules, label):
    """For the sum of `close_pairs`: its mean, a bound on its variance, and its Poisson mean.

    By Fischer's inequality, triples add at most as much variance as for independent points.
    """
    nodes, roots = map(np.concatenate, zip(*rules, strict=True))
    matrix, terms = roots[:, None] * kernel(nodes, nodes) * roots, close_pairs(nodes, label)
    masses = matrix.diagonal().real
    pairs = np.outer(masses, masses) - abs(matrix) ** 2
    variance = 2 * (terms**2 * pairs).sum() + 4 * masses @ (terms @ masses) ** 2
    return (terms * pairs).sum(), variance, masses @ terms @ masses


def assert_pairs(kernel, rules, label, patterns):
    """Close pairs with different labels have the exact mean, which independent parts would miss."""
    mean, variance, independent = pair_moments(kernel, rules, label)
    sums = [close_pairs(x, label).sum() for x in patterns]
    assert_mean(sums, mean, variance)
    with pytest.raises(AssertionError):
        assert_mean(sums, independent, variance)
