"""Large stationary patterns in a box, against exact values that come from the formula alone."""

import itertools

import numpy as np
from scipy.spatial import KDTree

import dppcore as dpp
from dppcore_front.pilot import Pilot
from dppcore_front.table import build_table

REACH = 6.0  # at unit intensity, the kernels that are tried have no repulsion beyond


def statistics(kernel, window, patterns):
    """Each statistic's name, its standard scores, and its relative standard errors."""
    side, dim = window.sides[0], window.dim
    offsets, weights = _offsets(dim)
    repulsion = abs(kernel(np.zeros((1, dim)), offsets)[0]) ** 2 * weights
    at_zero = 1 - repulsion.sum()  # the structure factor there

    yield "pairs by distance and axis", *_pairs(patterns, side, offsets, weights, repulsion)
    for length in (1.5, side / 12):
        variance = length**dim - repulsion @ np.maximum(length - abs(offsets), 0).prod(axis=1)
        yield f"count variance in {length:.3g}", *_variance(patterns, side, length, variance)
    yield "structure factor", *_structure(patterns, side, offsets, repulsion)
    yield "intensity by each edge", *_edges(patterns, side, offsets, repulsion)
    total = side**dim - repulsion @ (side - abs(offsets)).prod(axis=1)
    assert total > at_zero * side**dim * 0.99
    counts = np.array([len(points) for points in patterns])
    yield "mean count", *_scored(counts.mean(keepdims=True), side**dim, total / len(counts))


def _scored(observed, exact, variance):
    return (observed - exact) / np.sqrt(variance), np.sqrt(variance) / exact * np.ones(
        len(observed)
    )


EDGES = np.array([0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.4, 2.0])


def _offsets(dim):
    """A product rule that breaks at every edge, so that sums over boxes of offsets are exact."""
    nodes, shares = np.polynomial.legendre.leggauss((12, 10, 4)[dim - 1])
    breaks = np.unique([*EDGES, 0.02, 1.5, 3, REACH])
    x = (breaks[:-1, None] + np.diff(breaks)[:, None] * (nodes + 1) / 2).ravel()
    w = (np.diff(breaks)[:, None] * shares / 2).ravel()
    x, w = np.append(-x, x), np.append(w, w)
    grids = [np.stack(np.meshgrid(*[v] * dim, indexing="ij"), -1).reshape(-1, dim) for v in (x, w)]
    return grids[0], grids[1].prod(axis=1)


def _pairs(patterns, side, offsets, weights, repulsion):
    """Pairs in thin boxes of offsets along each axis: one of them is the sweep's."""
    dim, observed = offsets.shape[1], 0

    def binned(vectors, amounts):
        rows = []
        for axis in range(dim):
            beside = (abs(np.delete(vectors, axis, axis=1)) < 0.2).all(axis=1)
            rows.append(np.histogram(abs(vectors[beside, axis]), EDGES, weights=amounts[beside])[0])
        return np.concatenate(rows)

    for points in patterns:
        first, second = KDTree(points).query_pairs(2.05, output_type="ndarray").T
        observed += binned(points[first] - points[second], np.ones(len(first)))
    exact = binned(offsets, (weights - repulsion) * (side - abs(offsets)).prod(axis=1) / 2)
    exact *= len(patterns)
    # By Fischer's inequality, pairs that share a point add at most this much.
    return _scored(observed, exact, exact * (1 + 2 * binned(offsets, weights)))


def _variance(patterns, side, length, exact):
    """In boxes that lie out of each other's reach."""
    dim, period = patterns[0].shape[1], length + REACH / 2
    many, squares = int(side // period), []
    for points in patterns:
        inside = points[((points % period < length) & (points < many * period)).all(axis=1)]
        cells = np.ravel_multi_index((inside // period).astype(int).T, [many] * dim)
        squares.append((np.bincount(cells, minlength=many**dim) - length**dim) ** 2)
    # The fourth cumulant of a sum of coins is at most its variance.
    spread = (2 * exact**2 + exact) / np.size(squares)
    return _scored(np.mean(squares, keepdims=True).ravel(), exact, spread)


def _structure(patterns, side, offsets, repulsion):
    """At the smallest wavevectors of the box, in two shells. Each value is nearly exponential."""
    dim = offsets.shape[1]
    most = (40, 6, 3)[dim - 1]
    periods = np.array(
        [k for k in itertools.product(range(-most, most + 1), repeat=dim) if k > (0,) * dim]
    )
    waves = 2 * np.pi * periods / side
    overlaps = repulsion * (1 - abs(offsets) / side).prod(axis=1)
    exact = np.array([1 - overlaps @ np.cos(offsets @ k) for k in waves])
    values = [[abs(np.exp(1j * (x @ k)).sum()) ** 2 / side**dim for k in waves] for x in patterns]
    shells = np.array_split(
        (values / exact).T[np.argsort(np.linalg.norm(periods, axis=1))], [len(waves) // 4]
    )
    return _scored(np.array([x.mean() for x in shells]), 1, np.array([1 / x.size for x in shells]))


def _edges(patterns, side, offsets, repulsion):
    dim, pooled = offsets.shape[1], np.concatenate(patterns)
    depths = np.array([0, 0.2, 0.6, 1.4, 3])
    observed, exact, variance = [], [], []
    for axis in range(dim):
        across = (side - abs(np.delete(offsets, axis, axis=1))).prod(axis=1)
        overlaps = np.maximum(np.diff(depths)[:, None] - abs(offsets[:, axis]), 0) * across
        for distances in (pooled[:, axis], side - pooled[:, axis]):
            observed.append(np.histogram(distances, depths)[0])
            exact.append(np.diff(depths) * side ** (dim - 1))
            variance.append(exact[-1] - overlaps @ repulsion)
    return _scored(
        np.ravel(observed), len(patterns) * np.ravel(exact), len(patterns) * np.ravel(variance)
    )


def audit(sampler, count):
    """The largest share of its margins that each early stage uses, and the last one's mean error.

    The yardstick has a wider neighbourhood and a finer table than the sampler's last stage.
    """
    cascade, window = sampler._plan.draw.cascade, sampler.window
    model, last = cascade.model, cascade.stages[-1]
    span, to_local = 1.35 * last.radius, np.linalg.inv(model.frame).T
    pad = span * np.linalg.norm(model.frame, axis=1)
    places = dpp.Box(window.lower + pad, window.upper - pad).uniform(count, rng=1)
    pilot = Pilot.around(model, sampler.draw(rng=0) @ to_local, places @ to_local, span)
    exact = pilot.intensities(build_table(model, span, sampler.error_bound / 30))[:, -1:]
    used = []
    for stage in cascade.stages[:-1]:
        near = pilot.within(stage.radius)
        errors = near.intensities(stage.table) - exact
        screening = stage.screening_margins[(near.distances / stage.spacing).astype(int)]
        above = errors / (stage.table_margin + screening)
        used.append(max(above.max(), -errors.min() / stage.table_margin))
    return used, abs(pilot.within(last.radius).intensities(last.table)[:, -1:] - exact).mean()
