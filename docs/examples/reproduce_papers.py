"""Published tables and a figure, computed afresh.

    python docs/examples/reproduce_papers.py [--patterns 3000] [--figure edge.png]

Tables I to III are from Scardicchio, Zachary and Torquato, "Statistical properties of determinantal
point processes in high-dimensional Euclidean spaces". The figure is Figure 1 of Decreusefond, Flint
and Vergne, "Efficient simulation of the Ginibre point process".
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import dppcore as dpp
from dppcore import stats, theory

SIDES = np.arange(3, 11)
PUBLISHED_SLOPES = (np.pi**2 / 2, 2.499, 1.680, 1.323)
PUBLISHED_DISTANCES = (0.725728, 0.649823, 0.654511, 0.679561)
PUBLISHED_CELLS = {  # for each of SIDES
    "Fermi, share": (0.00124, 0.05483, 0.26770, 0.38099, 0.22136, 0.06287, 0.01013, 0.00082),
    "Fermi, area": (0.49229, 0.69469, 0.85291, 1.0024, 1.1474, 1.2900, 1.4385, 1.6051),
    "Ginibre, share": (0.0022, 0.069, 0.2676, 0.356, 0.217, 0.0715, 0.0147, 0.0019),
    "Ginibre, area": (0.53, 0.721, 0.869, 1.003, 1.133, 1.259, 1.382, 1.50),
    "Poisson, share": (0.0113, 0.1068, 0.2595, 0.2946, 0.1986, 0.0905, 0.0295, 0.0074),
    "Poisson, area": (0.342, 0.558, 0.774, 0.996, 1.222, 1.451, 1.688, 1.938),
}


def slopes():
    print(
        "Table I: slope of G_V\n\n| d | r = 2.25 | r = 5 | r = 10 | published "
        "|\n|---|---|---|---|---|"
    )
    for dim, published in enumerate(PUBLISHED_SLOPES, 1):
        kernel = dpp.make_kernel("fermi-sphere-limit", dim=dim)
        values = [
            np.diff(theory.void_conditional(kernel, [r - 0.01, r + 0.01]))[0] / 0.02
            for r in (2.25, 5, 10)
        ]
        print(row(dim, *(f"{x:.3f}" for x in (*values, published))))


def voronoi(count):
    fermi, square = dpp.make_kernel("fermi-sphere", n=109), dpp.Torus((30, 30))
    ginibre, disc = dpp.make_kernel("ginibre", intensity=1), dpp.Ball(25)
    rng = np.random.default_rng(0)
    samples = {
        "Fermi": (dpp.sample_many(fermi, draws=count, workers=2, rng=rng), fermi.domain),
        "Ginibre": (
            dpp.sample_many(ginibre, disc, draws=max(count // 20, 2), workers=2, rng=rng),
            disc,
        ),
        "Poisson": (
            [square.uniform(rng.poisson(900), rng=rng) for _ in range(max(count // 8, 2))],
            square,
        ),
    }
    print("\nTable II: Voronoi cells, with standard errors in the last digits\n")
    print(row("sides", *SIDES), "|---" * 9 + "|", sep="\n")
    for name, (patterns, window) in samples.items():
        cells = stats.voronoi_cells(patterns, window)
        hits = cells.sides == SIDES[:, None]
        counts, areas = (
            np.array([np.bincount(cells.patterns, w, len(patterns)) for w in x])
            for x in (hits, hits * cells.areas)
        )
        print(
            row(
                f"{name}, share",
                *(
                    ratio(part, np.bincount(cells.patterns, minlength=len(patterns)))
                    for part in counts
                ),
            )
        )
        print(row("published", *PUBLISHED_CELLS[f"{name}, share"]))
        print(row(f"{name}, area", *map(ratio, areas, counts)))
        print(row("published", *PUBLISHED_CELLS[f"{name}, area"]))


def ratio(tops, bottoms):
    """A ratio of sums over independent patterns, with its standard error."""
    if not bottoms.any():
        return "none"
    value = tops.sum() / bottoms.sum()
    error = np.linalg.norm(tops - value * bottoms) / bottoms.sum()
    return f"{value:.4f}({np.ceil(error * 1e4):.0f})"


def distances():
    print(
        "\nTable III: mean nearest-neighbour distance\n\n| d | computed | published | its d-th "
        "power |\n|---|---|---|---|"
    )
    for dim, published in enumerate(PUBLISHED_DISTANCES, 1):
        mean = theory.mean_nearest_neighbor(dpp.make_kernel("fermi-sphere-limit", dim=dim))
        print(row(dim, f"{mean:.7f}", published, f"{mean**dim:.6f}"))


def edge_figure(path, n=600):
    u = np.linspace(-3, 3, 601)
    exact = theory.intensity(
        dpp.make_kernel("truncated-ginibre", n=n), np.outer(np.sqrt(n) + u, [1, 0])
    )
    side = u[u > 0.15]
    bound = np.exp(-2 * side**2) / (2 * np.sqrt(2) * side * np.pi**1.5)
    figure = Figure(figsize=(6, 3.4), dpi=110, layout="constrained")
    axes = figure.add_subplot(
        xlabel="|z|",
        ylabel="intensity",
        ylim=(-0.02, 0.35),
        title=f"The edge of {n} Ginibre points",
    )
    axes.plot(np.sqrt(n) + u, exact, label="exact")
    axes.plot(np.sqrt(n) + side, bound, "g--", label="asymptotic bounds")
    axes.plot(np.sqrt(n) - side, 1 / np.pi - bound, "g--")
    axes.legend(frameon=False)
    figure.savefig(path)


def row(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--patterns", type=int, default=3000)
    parser.add_argument("--figure", default="edge.png")
    arguments = parser.parse_args()
    slopes()
    voronoi(arguments.patterns)
    distances()
    edge_figure(arguments.figure)
