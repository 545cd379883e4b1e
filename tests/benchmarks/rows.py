"""Choosing rows, beside pyversity and scikit-learn.

    pip install pyversity scikit-learn
    python tests/benchmarks/rows.py [rerank] [frontier] [quality] [large] [limits]

Run it on an idle machine.
"""

import itertools
import sys
import timeit

import numpy as np
import pyversity
from scipy.spatial.distance import cdist, pdist
from sklearn import datasets
from sklearn.cluster import kmeans_plusplus
from timing import apart

import dppcore as dpp
import dppcore_finite
from dppcore_finite import select

RANDOM = np.random.default_rng(0)
DIGITS = datasets.load_digits().data


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def topics(count=200, width=384, copies=False):
    """Results on a few topics of unequal size, scored against a query that touches several."""
    shares = 1 / np.arange(1, 21)
    centers = unit(RANDOM.normal(size=(20, width)))[
        RANDOM.choice(20, count, p=shares / sum(shares))
    ]
    noise = unit(RANDOM.normal(size=(count + 1, width)))
    rows = unit(centers + 0.8 * noise[1:] + copies * noise[0])
    if copies:
        rows[count // 2 :] = unit(rows[RANDOM.integers(40, size=count // 2)] + 0.2 * noise[1::2])
    query = unit(rows[RANDOM.integers(count, size=8)].sum(axis=0))
    return rows.astype(np.float32), rows @ query + 0.02 * RANDOM.normal(size=count)


def like_a_digit():
    rows = unit(DIGITS - DIGITS.mean(axis=0))
    scores = rows @ rows[RANDOM.integers(len(rows))]
    found = np.argsort(-scores)[1:301]
    return rows[found].astype(np.float32), scores[found]


def rerank():
    print("rows, width, picks: microseconds and the speed-up over pyversity at diversity 0.5, 0.9")
    for count, width, size in itertools.product((100, 500, 1000, 5000), (384, 1536), (10, 50)):
        problem, cells = (*topics(count, width), size), []
        for diversity in (0.5, 0.9):
            timers = [
                timeit.Timer(lambda f=f, p=problem, d=diversity: f(*p, diversity=d))
                for f in (dppcore_finite.rerank, pyversity.diversify)
            ]
            ours, theirs = np.median([[t.timeit(3) / 3 for t in timers] for _ in range(15)], axis=0)
            cells.append(f"{1e6 * ours:7.0f} {theirs / ours:5.1f}x")
        print(f"{count:5} {width:5} {size:3}", *cells, flush=True)


def _curve(pick, queries, diversities):
    """Rows of mean relevance, mean similarity and similarity to the nearest, by diversity."""

    def measures(rows, scores, diversity):
        chosen = pick(rows, scores, diversity)
        alike = rows[chosen] @ rows[chosen].T + np.diag(np.full(len(chosen), np.nan))
        gain = (scores[chosen].mean() - scores.mean()) / scores.std()
        return gain, np.nanmean(alike), np.nanmax(alike, axis=1).mean()

    return np.array([np.mean([measures(*q, d) for q in queries], axis=0) for d in diversities])


def frontier():
    print("Our redundancy minus theirs at equal relevance: mean and largest over diversity")
    kinds = {"topics": topics, "copies": lambda: topics(copies=True), "digits": like_a_digit}
    for (label, query), size in itertools.product(kinds.items(), (10, 30)):
        queries, cells = [query() for _ in range(40)], []
        ours = _curve(
            lambda x, s, d, size=size: dppcore_finite.rerank(x, s, size, diversity=d),
            queries,
            1 - np.linspace(0, 1, 41) ** 2,
        )
        for name in ("dpp", "mmr"):
            theirs = _curve(
                lambda x, s, d, k=size, n=name: pyversity.diversify(x, s, k, n, d).indices,
                queries,
                np.linspace(0.1, 0.9, 9),
            )
            for column, measure in ((1, "mean"), (2, "nearest")):
                gaps = np.interp(theirs[:, 0], ours[:, 0], ours[:, column]) - theirs[:, column]
                cells.append(f"{name} {measure} {gaps.mean():+.3f} {gaps.max():+.3f}")
        print(f"{label} {size}:", " | ".join(cells), flush=True)


def farthest_point(rows, size, seed):
    chosen = [np.random.default_rng(seed).integers(len(rows))]
    while len(chosen) < size:
        chosen.append(cdist(rows[chosen], rows).min(axis=0).argmax())
    return np.array(chosen)


RULES = {
    "uniform": lambda x, k, seed: np.random.default_rng(seed).choice(len(x), k, replace=False),
    "k-means++": lambda x, k, seed: kmeans_plusplus(x, k, random_state=seed)[1],
    "farthest point": farthest_point,
    "draw": lambda x, k, seed: select(x, k, rng=seed),
    "greedy": lambda x, k, seed: select(x, k, greedy=True),
    "representative": lambda x, k, seed: select(x, k, representative=True, rng=seed),
}


def quality():
    print("Nyström error in %, 1-NN accuracy in %, and the distance between the closest two picks")
    for name, size in itertools.product(("digits", "wine", "breast_cancer", "iris"), (20, 100)):
        rows, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
        rows = rows if name == "digits" else (rows - rows.mean(axis=0)) / rows.std(axis=0)
        squares = cdist(rows, rows, "sqeuclidean")
        kernel = np.exp(-squares / np.median(squares))
        for label, rule in RULES.items():
            found = []
            for chosen in (rule(rows, size, seed) for seed in range(10)):
                inverse = np.linalg.pinv(kernel[np.ix_(chosen, chosen)], 1e-13, hermitian=True)
                error = 1 - (inverse @ kernel[chosen] * kernel[chosen]).sum() / len(rows)
                right = labels[chosen][squares[chosen].argmin(axis=0)] == labels
                found.append([100 * error, 100 * right.mean(), pdist(rows[chosen]).min()])
            print(f"{name:14} {size:3} {label:15}", *(f"{x:9.3g}" for x in np.mean(found, axis=0)))


def _apart(shape, call):
    """Seconds and the whole process's peak GB."""
    rows = f"from dppcore_finite import select; x = np.random.default_rng(0).normal(size={shape})"
    return apart(rows, call)


def large():
    jobs = {
        "greedy, 500 of 20,000 x 128": ((20_000, 128), "select(x, 500, greedy=True)"),
        "greedy, 1,000 of 4,000 x 768": ((4000, 768), "select(x, 1000, greedy=True)"),
        "20 more than 1,000": ((20_000, 128), "select(x, 1020, greedy=True, include=range(1000))"),
        "representative, 500": ((20_000, 128), "select(x, 500, representative=True)"),
        "a draw of 50 of 100,000 x 64": ((100_000, 64), "select(x, 50, rng=0)"),
        "a draw of 5,000 of 500,000 x 32": ((500_000, 32), "select(x, 5000, rng=0)"),
    }
    for label, job in jobs.items():
        print("{}: {:.1f} s, {:.2f} GB".format(label, *_apart(*job)), flush=True)


def limits():
    def best(call, repeats=5):
        return min(timeit.repeat(call, number=1, repeat=repeats))

    rows, scores = topics(1500, 128)
    rows, quality = rows.astype(float), np.exp(10 * scores)
    ours = best(lambda: select(rows, 20, quality=quality, metric="cosine", rng=0))
    features = rows * quality[:, None]
    theirs = best(lambda: dpp.sample(dppcore_finite.FeatureEnsemble(features), size=20, rng=0))
    print(f"a cosine draw: {ours:.3f} s, {ours / theirs:.1f} times feature-ensemble")
    rows, scores = topics(100_000, 128)
    quotas = {"groups": RANDOM.integers(10, size=len(rows)).astype(str).tolist(), "quotas": 5}
    for label, call in {
        "greedy": lambda **more: select(rows, 50, greedy=True, metric="cosine", **more),
        "representative": lambda **more: select(rows, 50, representative=True, **more),
        "rerank": lambda **more: dppcore_finite.rerank(rows, scores, 50, **more),
    }.items():
        plain, limited = best(call), best(lambda call=call: call(**quotas))
        print(f"{label}: {plain:.3f} s, and {limited / plain:.2f} times that with quotas")
    for mode in ("greedy=True", "representative=True", "rng=0"):
        job = _apart((100_000, 128), f"select(x, 5100, include=range(5000), {mode})")
        print("100 beside 5,000, {}: {:.0f} s, {:.2f} GB".format(mode, *job), flush=True)


if __name__ == "__main__":
    groups = {group.__name__: group for group in (rerank, frontier, quality, large, limits)}
    for name in sys.argv[1:] or groups:
        groups[name]()
