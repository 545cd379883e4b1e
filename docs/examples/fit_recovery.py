"""Bias and spread of each contrast, on simulated patterns of 500 points in a square,
and of β under an uneven intensity.

python docs/examples/fit_recovery.py [--patterns 40]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import numpy as np
from threadpoolctl import threadpool_limits

import dppcore as dpp
from dppcore import stats

WINDOW = dpp.Box((0, 0), (500**0.5, 500**0.5))
METHODS = ("k", "pcf", "j")
MODELS = (
    ("beta-ginibre", "beta", 0.7, {}),
    ("gaussian", "scale", 0.4, {}),
    ("matern", "scale", 0.15, {"nu": 2.0}),
)


def estimates(points, family, name, fixed):
    with threadpool_limits(1):
        return [
            stats.fit(points, WINDOW, family, method=m, fixed=fixed).parameters[name]
            for m in METHODS
        ]


def main(count):
    print("| model | " + " | ".join(METHODS) + " |\n" + "|---" * 4 + "|")
    with ProcessPoolExecutor(2) as pool:
        for family, name, truth, fixed in MODELS:
            kernel = dpp.make_kernel(family, intensity=1, **{name: truth}, **fixed)
            patterns = dpp.sample_many(kernel, WINDOW, draws=count, rng=0)
            errors = (
                np.array(list(pool.map(estimates, patterns, *map(repeat, (family, name, fixed)))))
                - truth
            )
            cells = (f"{x.mean():+.3f} ± {x.std(ddof=1):.3f}" for x in errors.T)
            print(f"| `{family}`, {name} = {truth} | " + " | ".join(cells) + " |", flush=True)


def city(x):
    return 0.25 + 0.75 * np.exp(-((x - 15) ** 2).sum(axis=1) / 128)


def park(x):
    return np.where((x[:, 0] > 20) & (x[:, 1] < 15), 0.05, 1.0)


def uneven(count):
    """β = 0.7 at intensity 1, thinned to each shape."""
    window = dpp.Box((0, 0), (30, 30))
    print("| intensity | no trend | beta | typical beta | its true value |\n" + "|---" * 5 + "|")
    for shape in (city, park):
        kernel = dpp.thin(dpp.make_kernel("beta-ginibre", beta=0.7, intensity=1), shape)
        found = []
        for points in dpp.sample_many(kernel, window, draws=count, rng=0):
            even, smooth = (
                stats.fit(points, window, "beta-ginibre", trend=x) for x in (False, "smooth")
            )
            found.append(
                [even.parameters["beta"], smooth.parameters["beta"], smooth.typical["beta"]]
            )
        shares = shape(window.uniform(10**6, rng=0))
        cells = " | ".join(f"{x.mean():.2f} ± {x.std(ddof=1):.2f}" for x in np.transpose(found))
        print(f"| {shape.__name__} | {cells} | {0.7 * np.average(shares, weights=shares):.2f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--patterns", type=int, default=40)
    count = parser.parse_args().patterns
    main(count)
    uneven(count)
