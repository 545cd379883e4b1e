"""One random case of a finite kernel, against the law of every subset in 200 digits."""

import math

import mpmath
import numpy as np

import dppcore as dpp
from dppcore import theory
from dppcore_finite import complement, condition, most_likely, restrict
from dppcore_survey import design
from laws import subsets
from sweep_rule import (
    REFUSED,
    agrees,
    any_method,
    assert_sum_of_coins,
    attempt,
    pick,
    refusable,
    spread,
)

NAMES = ["marginal", "l-ensemble", "feature-ensemble", "projection", "survey-design"]
NAMES += ["spanning-tree", "forest-roots"]

mp = mpmath.mp.clone()
mp.dps = 200
ZERO = mp.mpf(10) ** -150


def run(name, rng, log):
    with refusable():
        if rng.random() < 0.1:
            return _check_large(name, rng, log)
        kernel, law = _build(name, rng, log)
        for _ in range(pick(rng, 0, 0, 1, 1, 2)):
            kernel, law = _transform(kernel, law, rng, log)
        window = kernel.domain
        if rng.random() < 0.3:
            window = dpp.Items(_some(window.indices, rng, 0.6))
            law = _mapped(law, lambda s: tuple(i for i in s if i in window.indices))
        check = pick(rng, _check_draws, _check_theory, _check_theory)
        log(f"{check.__name__} on {window}")
        return check(kernel, window, law, rng, log)
    return False


def _columns(rng, items, width):
    """Random rows, some of them faint, zero or repeated."""
    rows = rng.normal(size=(items, width)) + pick(rng, 0, 0, 1j) * rng.normal(size=(items, width))
    flaw = pick(rng, "none", "none", "zero", "faint", "twin")
    item = rng.integers(items)
    if flaw != "none":
        rows[item] = {"zero": 0, "faint": spread(rng, 1e-12, 1e-2) * rows[item], "twin": rows[0]}[
            flaw
        ]
    return rows


def _build(name, rng, log):
    items = int(rng.integers(1, 7))
    if name == "survey-design":
        sizes = np.round(rng.exponential(size=items) * 4) + (rng.random(items) < 0.8)
        log(f"design({sizes.tolist()}, {(n := int(rng.integers(1, items + 1)))})")
        kernel = design(sizes, n)
        law = _from_marginals(mp.matrix(kernel(*[np.arange(items)] * 2).tolist()))
        return kernel, {s: p if p > 1e-13 else mp.zero for s, p in law.items()}
    if name in ("spanning-tree", "forest-roots"):
        return _build_graph(name, items, rng, log)
    columns = _columns(rng, items, int(rng.integers(1, items + 1)))
    if "ensemble" in name:
        columns *= pick(rng, 1, 1, spread(rng, 1e-8, 1e8))
    log(f"{name} from {columns.tolist()}")
    exact = mp.matrix(columns.tolist())
    if name == "feature-ensemble":
        return dpp.make_kernel(name, features=columns), _from_likelihoods(exact * exact.H)
    if name == "l-ensemble":
        matrix = exact * exact.H
        if columns.dtype.kind == "f" and rng.random() < 0.25:
            twist = rng.normal(size=(columns.shape[1],) * 2)
            log(f"twisted by {twist.tolist()}")
            matrix += exact * mp.matrix((twist - twist.T).tolist()) * exact.T
        return dpp.make_kernel(name, matrix=_rounded(matrix)), _from_likelihoods(matrix)
    kernel = dpp.make_kernel("projection", basis=columns)
    gram = exact.H * exact
    if name == "marginal":
        log(f"ridge {(ridge := pick(rng, 0, 1, spread(rng, 1e-6, 1e6)))}")
        gram += ridge * mp.eye(gram.rows)
    matrix = exact * gram**-1 * exact.H
    if name == "marginal":
        kernel = dpp.make_kernel(name, matrix=_rounded(matrix))
        # Rounding K to float64 would make such a chance 0, and so give another kernel.
        if not ridge and any(ZERO < p < 1e-9 for p in _from_marginals(matrix).values()):
            return _build(name, rng, log)
    return kernel, _from_marginals(matrix)


def _build_graph(name, count, rng, log):
    edges = rng.integers(rng.integers(1, 6), size=(count, 2))
    weights = np.array([pick(rng, 1, 1, 0, spread(rng, 1e-3, 1e3)) for _ in edges])
    log(
        f"{name} of {edges.tolist()}, weights {weights.tolist()}, q {(q := spread(rng, 1e-2, 1e2))}"
    )
    steps = np.diff(np.eye(edges.max() + 1)[edges], axis=1)[:, 0]
    cuts = mp.diag(list(map(mp.sqrt, weights.tolist()))) * mp.matrix(steps.tolist())
    if name == "forest-roots":
        matrix = q * (q * mp.eye(cuts.cols) + cuts.T * cuts) ** -1
        return dpp.make_kernel(name, edges=edges, q=q, weights=weights), _from_marginals(matrix)
    matrix = cuts * (mp.mpf(10) ** -90 * mp.eye(cuts.cols) + cuts.T * cuts) ** -1 * cuts.T
    law = {s: p if p > 1e-60 else mp.zero for s, p in _from_marginals(matrix).items()}
    return dpp.make_kernel(name, edges=edges, weights=weights), law


def _rounded(matrix):
    values = np.array(matrix.tolist(), dtype=complex)
    return np.where(abs(values) < 1e-100, 0, values)


def _determinant(rows):
    """By elimination; mpmath's own gives up on some singular matrices."""
    result = mp.one
    while rows:
        best = max(range(len(rows)), key=lambda i: abs(rows[i][0]))
        top = rows.pop(best)
        result *= top[0]
        if not result:
            break
        rows = [
            [a - row[0] / top[0] * b for a, b in zip(row, top, strict=True)][1:] for row in rows
        ]
    return abs(result)


def _from_marginals(matrix):
    items = range(matrix.rows)
    return {
        s: _determinant([[matrix[i, j] - (i == j and i not in s) for j in items] for i in items])
        for s in subsets(matrix.rows)
    }


def _from_likelihoods(matrix):
    weights = {
        s: _determinant([[matrix[i, j] for j in s] for i in s]) for s in subsets(matrix.rows)
    }
    return _given(weights, lambda s: True)


def _given(law, event):
    kept = {s: p for s, p in law.items() if event(s) and p > ZERO}
    assert kept, "an impossible event was accepted"
    total = sum(kept.values())
    return {s: p / total for s, p in kept.items()}


def _mapped(law, function):
    result = {}
    for subset, chance in law.items():
        result[function(subset)] = result.get(function(subset), 0) + chance
    return result


def _some(items, rng, share):
    return [int(i) for i in items if rng.random() < share]


def _transform(kernel, law, rng, log):
    items = kernel.domain.indices.tolist()
    kind = pick(rng, "condition", "condition", "complement", "restrict", "thin", "vary", "palm")
    first = _some(items, rng, 0.6 if kind == "restrict" else 0.25)
    second = [i for i in _some(items, rng, 0.25) if i not in first]
    log(f"{kind} {first} {second}")
    if kind == "condition":
        kernel = condition(kernel, include=first, exclude=second)
        return kernel, _given(law, lambda s: set(first) <= set(s) and not set(second) & set(s))
    if kind == "complement":
        return complement(kernel), _mapped(law, lambda s: tuple(i for i in items if i not in s))
    if kind == "restrict":
        return restrict(kernel, first), _mapped(law, lambda s: tuple(i for i in s if i in first))
    if kind == "palm":
        kernel, law = dpp.palm(kernel, first), _given(law, lambda s: set(first) <= set(s))
        return kernel, _mapped(law, lambda s: tuple(i for i in s if i not in first))
    shares = np.array([pick(rng, 0.5, 0.5, 0.25, 1, 0) for _ in range(8)])
    if kind == "thin":
        shares[:] = shares[0]
    log(shares)
    for item in items:
        lost = _mapped(law, lambda s, item=item: tuple(i for i in s if i != item))
        law = {
            s: shares[item] * law.get(s, 0) + (1 - shares[item]) * lost.get(s, 0)
            for s in law | lost
        }
    return dpp.thin(kernel, shares[0] if kind == "thin" else lambda x: shares[x]), law


def _check_draws(kernel, window, law, rng, log):
    method = pick(rng, "auto", "auto", "ldl", "rejection", any_method(rng))
    size = pick(rng, None, None, int(rng.integers(window.volume + 1)))
    log(f"method={method} size={size}")
    sampler, _ = attempt(
        lambda t: dpp.Sampler(kernel, window, size=size, method=method, tolerance=t), 1e-6
    )
    if sampler is REFUSED or sampler.error_bound > 1e-3:
        return False
    log(sampler)
    draws = [tuple(draw.tolist()) for draw in dpp.iter_samples(sampler, draws=300, rng=rng)]
    law = _given(law, lambda s: size in (None, len(s))) if size != 0 else {(): 1}
    assert all(law.get(draw, 0) > 1e-12 for draw in draws), set(draws)
    for subset, chance in law.items():
        assert_sum_of_coins(draws.count(subset), 300 * float(chance), 300 * float(chance))
    return True


def _log(chance):
    return float(mp.log(chance)) if chance > ZERO else -math.inf


def _check_theory(kernel, window, law, rng, log):
    subset = pick(rng, tuple(_some(window.indices, rng, 0.5)), pick(rng, *law))
    what = pick(rng, "hole", "density", "density", "sized", "papangelou", "pmf", "likely")
    log(f"{what} {subset} tolerance={(tolerance := pick(rng, 1e-6, 1e-9, 1e-3))}")
    if what == "pmf":
        sizes = _mapped(law, len)
        exact = np.array([float(sizes.get(k, 0)) for k in range(7)])
        return agrees(
            lambda t: theory.count_pmf(kernel, window, tolerance=t), tolerance, exact, slack=1e-7
        )
    if what == "likely":
        if window == kernel.domain and law.get((), 0) > ZERO:
            assert law.get(tuple(most_likely(kernel, len(subset)).tolist()), 0) > ZERO
        return True
    if what == "hole":
        exact = _log(law.get((), 0))
        scale = max(1, min(-exact, 1e3))
        return agrees(
            lambda t: theory.log_hole_probability(kernel, window, tolerance=t),
            tolerance,
            exact,
            scale=scale,
        )
    if what == "papangelou":
        values, served = attempt(
            lambda t: theory.papangelou(kernel, window.indices, subset, window, tolerance=t),
            tolerance,
        )
        if values is not REFUSED:
            assert law.get(subset, 0) > ZERO
            exact = [
                float(law.get(tuple(sorted((*subset, i))), 0) / law[subset])
                for i in window.indices.tolist()
            ]
            assert np.allclose(values, exact, 0, 100 * served * max([1, *exact])), (values, exact)
        return values is not REFUSED
    size = len(subset) if what == "sized" else None
    total = sum(p for s, p in law.items() if size in (None, len(s)))
    exact = _log(law.get(subset, 0) / total) if total > ZERO else None
    scale = max(len(subset), 1 if subset or exact is None else min(max(-exact, 1), 1e3))
    return agrees(
        lambda t: theory.log_density(kernel, subset, window, size=size, tolerance=t),
        tolerance,
        exact,
        scale=scale,
    )


def _check_large(name, rng, log):
    """Enough items for the blocked paths: the count's law, against NumPy's eigenvalues."""
    items = int(spread(rng, 30, 700))
    columns = _columns(rng, items, int(spread(rng, 1, items)))
    log(f"{name} from {columns.shape}")
    strengths = np.linalg.eigvalsh(columns.conj().T @ columns)
    likelihoods, eigenvalues = columns @ columns.conj().T, strengths / (1 + strengths)
    if name == "survey-design":
        kernel = design(abs(columns[:, 0]), columns.shape[1])
    elif name == "marginal":
        kernel = dpp.make_kernel(name, matrix=likelihoods / strengths[-1])
        eigenvalues = strengths / strengths[-1]
    else:
        argument = {"projection": "basis", "feature-ensemble": "features"}.get(name, "matrix")
        kernel = dpp.make_kernel(
            name, **{argument: likelihoods if argument == "matrix" else columns}
        )
    if name in ("survey-design", "projection"):
        eigenvalues = np.ones(len(strengths))
    method = pick(rng, "auto", "ldl", "rejection")
    counts = [len(draw) for draw in dpp.sample_many(kernel, draws=5, method=method, rng=rng)]
    variance = eigenvalues @ (1 - eigenvalues)
    assert_sum_of_coins(sum(counts), 5 * eigenvalues.sum(), 5 * variance)
    assert abs(theory.count_variance(kernel) - variance) < 1e-7 * items
    draw = dpp.sample(kernel, rng=rng)
    outside = np.diag(~np.isin(np.arange(items), draw))
    exact = np.linalg.slogdet(kernel(*[np.arange(items)] * 2) - outside)[1]
    return agrees(lambda t: theory.log_density(kernel, draw, tolerance=t), 1e-6, exact, scale=items)
