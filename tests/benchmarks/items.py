"""Single draws of a few items, beside DPPy with its eigendecomposition cached.

    pip install dppy==0.3.3
    OPENBLAS_NUM_THREADS=1 python tests/benchmarks/items.py

Each time is the best of many short runs, which take turns with those of the other columns.
"""

import timeit

import numpy as np
from dppy.finite_dpps import FiniteDPP

import dppcore as dpp

RANDOM, LEGACY = np.random.default_rng(0), np.random.RandomState(0)


def jobs(items, count):
    """A label, our kernel, DPPy's and the size, for draws of about `count` items."""
    vectors, values = np.linalg.qr(RANDOM.normal(size=(items, items)))[0], RANDOM.random(items)
    values *= count / values.sum()
    marginal, likelihood = ((vectors * x) @ vectors.T for x in (values, values / (1 - values)))
    features = RANDOM.normal(size=(items, 8)) / items**0.5
    pair = dpp.make_kernel("marginal", matrix=marginal), FiniteDPP("correlation", K=marginal)
    yield "Marginal kernel", *pair, None
    pair = dpp.make_kernel("l-ensemble", matrix=likelihood), FiniteDPP("likelihood", L=likelihood)
    yield "L-ensemble", *pair, None
    yield "The same with `size`", *pair, count
    theirs = FiniteDPP("likelihood", L_gram_factor=features.T)
    yield (
        "8 features, with `size`",
        dpp.make_kernel("feature-ensemble", features=features),
        theirs,
        count,
    )


def microseconds(kernel, theirs, size):
    """For `Sampler.draw`, DPPy and `sample`."""
    sampler = dpp.Sampler(kernel, size=size)

    def peer():
        if size is None:
            return theirs.sample_exact(random_state=LEGACY)
        return theirs.sample_exact_k_dpp(size, random_state=LEGACY)

    calls = (
        lambda: sampler.draw(rng=RANDOM),
        peer,
        lambda: dpp.sample(kernel, size=size, rng=RANDOM),
    )
    rounds = [[timeit.timeit(call, "gc.enable()", number=20) for call in calls] for _ in range(12)]
    return 1e6 * np.min(rounds, axis=0) / 20


if __name__ == "__main__":
    print("| Kernel | Draw | `Sampler.draw` | Against DPPy | `sample` |\n|---|---|---|---|---|")
    for items, count in (10, 3), (150, 5):
        for label, *job in jobs(items, count):
            draw, peer, whole = microseconds(*job)
            row = f"{count} of {items} | {draw:.0f} µs | {peer / draw:.1f} | {whole:.0f} µs"
            print(f"| {label} | {row} |", flush=True)
