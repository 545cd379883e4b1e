"""Large tiled draws against exact values. Exits with 1 if any is over 4.5 standard errors off.

python tests/benchmarks/exactness.py [radius] [draws]
"""

import sys

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammainc

import dppcore as dpp

MEAN_NEAREST = 1.142929426926


def count_variances(patterns, radius):
    """Discs that lie apart, so that their counts are all but independent. Larger ones cross more
    separators, and the centred one crosses them all."""
    for size in (2, 5, 10, 25, 0.45 * radius, 0.95 * radius):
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


def main(radius=150, draws=20):
    sampler = dpp.Sampler(dpp.make_kernel("ginibre"), dpp.Ball(radius), method="tiled")
    patterns = [sampler.draw(rng=seed) for seed in range(draws)]
    grid = sampler._plan.draw.blocks.grid
    worst = 0
    for rows in (
        count_variances(patterns, radius),
        tile_edges(patterns, radius, grid),
        nearest_neighbours(patterns, radius),
    ):
        for label, observed, exact, error in rows:
            worst = max(worst, abs(observed - exact) / error)
            print(f"{label:<40} {observed:10.4f}  exact {exact:10.4f} ± {error:.4f}")
    return int(worst > 4.5)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
