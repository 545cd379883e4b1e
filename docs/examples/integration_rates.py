"""How fast the variance of `dpp.integrate` falls with the number of points.

python docs/examples/integration_rates.py [--draws 200] [--figure rates.png]
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import dppcore as dpp

# Full grids of degrees, at which the rate is cleanest.
SIZES = {1: (16, 32, 64, 128, 256), 2: (25, 49, 100, 225, 400), 3: (27, 64, 125, 216, 512)}


def bump(points):
    return np.prod((1 - points**2) ** 2, axis=1)


def variances(dim, count, draws):
    """With determinantal points, and exactly for independent points of the same intensity."""
    kernel = dpp.make_kernel("jacobi", n=count, exponents=[[-0.5, -0.5]] * dim)
    repelling = dpp.integrate(bump, kernel, draws=draws, rng=count).standard_error ** 2 * draws
    nodes, weights = kernel.domain.quadrature(1000 if dim == 1 else 60 / dim)
    independent = (
        weights @ (bump(nodes) ** 2 / kernel.diagonal(nodes)) - (weights @ bump(nodes)) ** 2 / count
    )
    return repelling, independent


def main(draws, path):
    figure = Figure(figsize=(9, 3.2), dpi=100, layout="constrained")
    print("| d | determinantal | -1 - 1/d | independent |\n|---|---|---|---|")
    for dim, sizes in SIZES.items():
        curves = np.transpose([variances(dim, count, draws) for count in sizes])
        slopes = [np.polyfit(np.log(sizes), np.log(curve), 1)[0] for curve in curves]
        print(f"| {dim} | {slopes[0]:.2f} | {-1 - 1 / dim:.2f} | {slopes[1]:.2f} |")
        axes = figure.add_subplot(
            1, 3, dim, title=f"d = {dim}", xlabel="points", ylabel="variance" * (dim == 1)
        )
        axes.loglog(sizes, curves[1], "s-", label="independent")
        axes.loglog(sizes, curves[0], "o-", label="determinantal")
        axes.loglog(
            sizes,
            curves[0][-1] * (np.array(sizes) / sizes[-1]) ** (-1 - 1 / dim),
            "k:",
            label="N^(-1-1/d)",
        )
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
    figure.axes[0].legend(frameon=False)
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--figure", default="rates.png")
    arguments = parser.parse_args()
    main(arguments.draws, arguments.figure)
