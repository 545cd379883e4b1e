"""Does AIC find the true family, and is maximum likelihood as accurate as the contrasts?

python tests/benchmarks/ranking.py [patterns]

All methods fit the same patterns of about 100 points, so their errors are compared in pairs. The
ranking uses the default fit, as `--compare` does, on an eighth as many of about 250 points.
"""

import math
import sys
from collections import Counter
from unittest import mock

import numpy as np

import dppcore as dpp
from dppcore import stats
from dppcore.stats.fitting import likelihood

WINDOW = dpp.Box((0, 0), (16, 16))  # of the ranking
TRUTHS = [  # each with the small window in which its likelihood is fastest
    ("gaussian", "scale", 0.5, dpp.Box((0, 0), (10, 10))),
    ("beta-ginibre", "beta", 0.7, dpp.Ball(5.64)),
]


def winner(points):
    count = len(points)
    aic = {name: stats.fit(points, WINDOW, name).aic for name in ("gaussian", "beta-ginibre")}
    aic["independent"] = 2 - 2 * count * (math.log(count / WINDOW.volume) - 1)
    return min(aic, key=aic.get)


def estimates(points, window, family, name):
    fits = [stats.fit(points, window, family, method=x) for x in ("pcf", "k", "likelihood")]
    with mock.patch.object(likelihood, "_MEMBER_SECONDS", 0):
        fits.append(stats.fit(points, window, family, method="likelihood"))
    return [fit.parameters[name] for fit in fits]


def ratio(squares, reference):
    """That of two root mean squares, with its standard error by the delta method."""
    value = math.sqrt(squares.mean() / reference.mean())
    differences = squares / squares.mean() - reference / reference.mean()
    return f"{value:.2f} ± {value * differences.std(ddof=1) / 2 / len(squares) ** 0.5:.2f}"


def main(count):
    print("| truth | ranked first | RMS error of pcf | times that: k | likelihood | composite |")
    for family, name, value, window in TRUTHS:
        kernel = dpp.make_kernel(family, intensity=1, **{name: value})
        patterns = dpp.sample_many(kernel, window, draws=count, rng=0)
        found = [estimates(x, window, family, name) for x in patterns]
        pcf, *others = (np.transpose(found) - value) ** 2
        cells = " | ".join([f"{pcf.mean() ** 0.5:.3f}", *(ratio(x, pcf) for x in others)])
        patterns = dpp.sample_many(kernel, WINDOW, draws=count // 8, rng=0)
        winners = dict(Counter(map(winner, patterns)))
        print(f"| {family}, {name} = {value} | {winners} | {cells} |", flush=True)
    rng = np.random.default_rng(0)
    patterns = [WINDOW.uniform(n, rng=rng) for n in rng.poisson(WINDOW.volume, count // 8)]
    print(f"| independent | {dict(Counter(map(winner, patterns)))} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 240)
