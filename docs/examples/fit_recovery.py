"""Bias and spread of each fitting method, on simulated patterns of 500 points in a square.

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
METHODS = ("k", "pcf", "j", "likelihood")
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
    print("| model | " + " | ".join(METHODS) + " |\n" + "|---" * 5 + "|")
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--patterns", type=int, default=40)
    main(parser.parse_args().patterns)
