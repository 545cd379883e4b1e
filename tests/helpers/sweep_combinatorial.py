"""One random case of a combinatorial kernel, against determinants of its formula in few places."""

import numpy as np

import dppcore as dpp
from dppcore import theory
from dppcore_tree.method import TreeMethod
from laws import marginal_law
from sweep_rule import REFUSED, agrees, assert_sum_of_coins, attempt, pick, refusable, spread

PARAMETERS = {
    "discrete-sine": lambda rng: {"density": pick(rng, 1, rng.random(), spread(rng, 1e-6, 1))},
    "plancherel": lambda rng: {"theta": spread(rng, 1e-3, 1e6)},
    "aztec-diamond": lambda rng: {"n": int(spread(rng, 1, 9))},
    "descents": lambda rng: {"n": int(spread(rng, 1, 300))},
    "carries": lambda rng: {"n": int(spread(rng, 1, 300)), "base": int(spread(rng, 2, 1e6))},
    "extended-sine": lambda rng: {
        "times": spread(rng, 0.2, 30) * rng.permutation(pick(rng, 1, 2, 3))
    },
}
NAMES = list(PARAMETERS)
DRAWS = 30


def run(name, rng, log):
    with refusable():
        kernel = dpp.make_kernel(name, **PARAMETERS[name](rng))
        log(kernel)
        if rng.random() < 0.3:
            kernel = dpp.thin(kernel, retention := rng.uniform(0.2, 1))
            log(f"thinned by {retention}")
        window, part = map(kernel.resolve_window, _windows(kernel, rng))
        log(f"{part} in {window}")
        law = _count_law(kernel, part)
        if rng.random() < 0.5:
            return agrees(lambda t: theory.count_pmf(kernel, part, tolerance=t), 1e-7, law)
        log(method := pick(rng, "auto", TreeMethod(int(rng.integers(4, 30)))))
        sampler, _ = attempt(
            lambda t: dpp.Sampler(kernel, window, method=method, tolerance=t), 1e-6
        )
        if sampler is REFUSED:
            return False
        counts = np.array([part.contains(sampler.draw(rng=rng)).sum() for _ in range(DRAWS)])
        for most, chance in enumerate(law.cumsum()):
            assert_sum_of_coins(
                (counts <= most).sum(), DRAWS * chance, DRAWS * chance * (1 - chance)
            )
        return True
    return False


def _windows(kernel, rng):
    """One to draw in, and a small part of it."""
    if isinstance(kernel.domain, dpp.Items):
        items = kernel.domain.indices
        return None, dpp.Items(items[rng.integers(len(items)) :][:6])
    start = round(rng.normal() * pick(rng, 1, 30, 2000))
    length, margin = (1.5, 1) if isinstance(kernel.domain, dpp.Layers) else (5, spread(rng, 1, 100))
    return dpp.Box(start - margin, start + length + margin), dpp.Box(start, start + length)


def _count_law(kernel, part):
    nodes, weights = part.quadrature(12, 12)
    matrix = kernel(nodes, nodes) * weights
    if part.is_discrete:
        law = marginal_law(matrix)
        return np.bincount(list(map(len, law)), list(law.values()))
    turns = np.exp(2j * np.pi * np.arange(32) / 32)[:, None, None]
    return np.fft.fft(np.linalg.det(np.eye(len(nodes)) + (turns - 1) * matrix)).real / 32
