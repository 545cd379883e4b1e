"""Does AIC find the true family, and is maximum likelihood as accurate as the contrasts?

python tests/benchmarks/ranking.py [patterns]

Each pattern has about 100 points. The ranking uses the default fit, as `--compare` does.
"""

import math
import sys
from collections import Counter
from unittest import mock

import numpy as np

import dppcore as dpp
from dppcore import stats
from dppcore.stats.fitting import likelihood

WINDOW = dpp.Box((0, 0), (10, 10))
TRUTHS = [("gaussian", "scale", 0.5), ("beta-ginibre", "beta", 0.7)]


def winner(points):
    count = len(points)
    aic = {name: stats.fit(points, WINDOW, name).aic for name in ("gaussian", "beta-ginibre")}
    aic["independent"] = 2 - 2 * count * (math.log(count / WINDOW.volume) - 1)
    return min(aic, key=aic.get)


def estimates(points, family, name):
    fits = [stats.fit(points, WINDOW, family, method=x) for x in ("k", "pcf", "likelihood")]
    with mock.patch.object(likelihood, "_MEMBER_SECONDS", 0):
        fits.append(stats.fit(points, WINDOW, family, method="likelihood"))
    return [fit.parameters[name] for fit in fits]


def main(count):
    print("| truth | ranked first | root mean square error: k | pcf | likelihood | composite |")
    for family, name, value in TRUTHS:
        kernel = dpp.make_kernel(family, intensity=1, **{name: value})
        patterns = dpp.sample_many(kernel, WINDOW, draws=count, rng=0)
        errors = np.array([estimates(x, family, name) for x in patterns]) - value
        cells = " | ".join(f"{x:.3f}" for x in np.sqrt(np.mean(errors**2, axis=0)))
        winners = dict(Counter(map(winner, patterns)))
        print(f"| {family}, {name} = {value} | {winners} | {cells} |", flush=True)
    rng = np.random.default_rng(0)
    patterns = [WINDOW.uniform(n, rng=rng) for n in rng.poisson(WINDOW.volume, count)]
    print(f"| independent | {dict(Counter(map(winner, patterns)))} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 16)
