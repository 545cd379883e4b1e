"""Large tiled draws against exact values. Exits with 1 if any is over 4.5 standard errors off.

python tests/benchmarks/exactness.py [radius] [draws]
"""

import resource
import sys
import time

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammainc

import dppcore as dpp

MEAN_NEAREST = 1.142929426926


def count_variances(patterns, radius):
    """Discs that lie apart, so that their counts are all but independent. Larger ones cross more
    separators, and the centred one crosses them all."""
    for size in (2, 5, 10, 25, 0.1 * radius, 0.3 * radius, 0.45 * radius, 0.95 * radius):
        steps = np.arange(-radius // (2 * size + 4), radius / (2 * size + 4) + 1) * (2 * size + 4)
        centers = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        centers = centers[np.linalg.norm(centers, axis=1) + size <= radius]
        counts = np.concatenate(
            [KDTree(x).query_ball_point(centers, size, return_length=True) for x in patterns]
        )
        eigenvalues = gammainc(np.arange(1, (size + 10) ** 2), size**2)
        spreads = eigenvalues * (1 - eigenvalues)
        variance = spreads.sum()
        error = np.sqrt((spreads @ (1 - 6 * spreads) + 2 * variance**2) / len(counts))
        yield f"count variance, radius {size:g}", np.mean((counts - size**2) ** 2), variance, error


def tile_edges(patterns, radius, grid):
    """Pairs with their points in different tiles, and the intensity by place within a tile."""
    period, start = grid.wide[0] + grid.narrow, grid.first_center[0] - grid.wide[0] / 2
    side = period * int(radius * 2**0.5 / period - 1)
    corner = start + period * np.ceil((-side / 2 - start) / period)
    edges, pairs, places = np.array([0, 0.5, 1, 1.5, 2.5]), [], []
    for x in patterns:
        inner = x[((x >= corner) & (x < corner + side)).all(axis=1)]
        places.append(np.histogram((inner[:, 0] - start) % period, 16, (0, period))[0])
        found = KDTree(inner).sparse_distance_matrix(KDTree(x), 2.5, output_type="ndarray")
        columns = [
            np.digitize((p[:, 0] - start) % period, [grid.wide[0]])
            for p in (inner[found["i"]], x[found["j"]])
        ]
        pairs.append(np.histogram(found["v"][columns[0] != columns[1]], edges)[0])
    for low, high, counts in zip(edges, edges[1:], np.transpose(pairs), strict=False):
        r = np.linspace(low, high, 2001)
        # A step of length r crosses one of the two edges in a period with chance 4 r / (π period).
        mean = side**2 / np.pi**2 * np.trapezoid(8 * r**2 / period * (1 - np.exp(-(r**2))), r)
        error = np.sqrt(mean * (2 + 4 * (high**2 - low**2)) / len(patterns))
        yield f"pairs across edges, {low:g} < r < {high:g}", counts.mean(), mean, error
    mean, profile = side**2 / 16 / np.pi, np.mean(places, axis=0)
    yield (
        "most deviant of 16 strips of a tile",
        profile[abs(profile - mean).argmax()],
        mean,
        np.sqrt(mean / len(patterns)),
    )


def nearest_neighbours(patterns, radius):
    distances = np.concatenate(
        [KDTree(x).query(x, 2)[0][np.linalg.norm(x, axis=1) < radius - 5, 1] for x in patterns]
    )
    # Mutual neighbours share their distance, which at most doubles the variance.
    yield (
        "mean nearest-neighbour distance",
        distances.mean(),
        MEAN_NEAREST,
        distances.std() * np.sqrt(2 / len(distances)),
    )


def long_waves(patterns, radius):
    """The structure factor at the smallest k, under a smooth taper that hides the disc's edge.

    Ginibre's is 1 - exp(-k²/4): at radius 1,000 some 1e-5 of that of independent points. Waves
    further apart than the taper's bandwidth are nearly independent and normal.
    """
    width, steps = radius / 6.5, np.arange(-12, 13)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    grid = grid[(grid[:, 0] > 0) | ((grid[:, 0] == 0) & (grid[:, 1] > 0))]
    orders, waves = np.hypot(*grid.T), 3 / width * grid
    for low, high in ((0, 2.3), (2.3, 5), (5, 12)):
        k = waves[(low < orders) & (orders <= high)]
        squares = (k**2).sum(axis=1)
        mean = 2 * width**2 * np.exp(-squares * width**2 / 2)
        blur = 1 + 1 / (4 * width**2)
        exact = 1 - np.exp(-squares / (4 * blur)) / blur
        ratios = []
        for x in patterns:
            taper = np.exp(-(x**2).sum(axis=1) / (2 * width**2))
            sums = np.array([taper @ np.exp(1j * (x @ wave)) for wave in k])
            ratios += list(abs(sums - mean) ** 2 / width**2 / exact)
        label = f"S(k) over its exact {exact.mean():.1e}"
        yield label, np.mean(ratios), 1.0, 1.02 / len(ratios) ** 0.5


def main(radius=150, draws=20):
    start = time.perf_counter()
    sampler = dpp.Sampler(dpp.make_kernel("ginibre"), dpp.Ball(radius), method="tiled")
    patterns = [sampler.draw(rng=seed) for seed in range(draws)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{(time.perf_counter() - start) / draws:.0f} s for each draw, {peak:.2f} GB")
    print(
        "counts less their mean in centred discs:",
        [
            int((np.hypot(*patterns[0].T) < x * radius).sum() - round((x * radius) ** 2))
            for x in (0.25, 0.5, 0.75, 1)
        ],
    )
    grid = sampler._plan.draw.blocks.grid
    worst = 0
    for rows in (
        count_variances(patterns, radius),
        tile_edges(patterns, radius, grid),
        nearest_neighbours(patterns, radius),
        long_waves(patterns, radius),
    ):
        for label, observed, exact, error in rows:
            worst = max(worst, abs(observed - exact) / error)
            print(f"{label:<40} {observed:10.4f}  exact {exact:10.4f} ± {error:.4f}")
    return int(worst > 4.5)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
