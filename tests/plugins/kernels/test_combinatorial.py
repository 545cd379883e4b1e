"""Each process against a construction that uses no determinant."""

import bisect
import collections
import itertools
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import dppcore as dpp
import laws
import skew
from dppcore import theory
from dppcore_combinatorial import plot_tiling, to_partition
from dppcore_tree.method import TreeMethod

make, slow = dpp.make_kernel, pytest.mark.slow


def shape_of(permutation):
    """By Robinson and Schensted's row insertion."""
    rows = []
    for value in permutation:
        for row in rows:
            place = bisect.bisect(row, value)
            if place == len(row):
                row.append(value)
                break
            row[place], value = value, row[place]
        else:
            rows.append([value])
    return tuple(map(len, rows))


def tilings(squares, dominoes):
    if not squares:
        yield ()
        return
    for item, domino in enumerate(dominoes):
        if min(squares) in domino and domino <= squares:
            yield from (
                tuple(sorted([item, *rest])) for rest in tilings(squares - domino, dominoes)
            )


def diamond_of(n):
    steps = np.arange(-n, n) + 0.5
    return {(x, y) for x in steps for y in steps if abs(x) + abs(y) <= n}


def assert_exact_law(kernel, subsets):
    """`subsets` are equally likely outcomes."""
    law = {subset: count / len(subsets) for subset, count in collections.Counter(subsets).items()}
    for subset, chance in list(law.items())[:8]:
        assert np.isclose(theory.log_density(kernel, subset), math.log(chance))
    laws.assert_subset_law(
        dpp.sample_many(kernel, draws=1200, method=TreeMethod(len(law) // 4), rng=0), law
    )


def test_descents_of_all_permutations():
    falls = [np.diff(order) < 0 for order in itertools.permutations(range(5))]
    assert_exact_law(make("descents", n=4), [tuple(np.flatnonzero(x).tolist()) for x in falls])
    items = np.arange(300)
    built_in, printed = make("descents", n=300)(items, items), skew.descents(300)(items, items)
    scales = (2 * np.pi) ** -(items - items[:, None] + 1.0).clip(0)
    assert np.all(abs(built_in - printed) <= 1e-9 * scales)


@pytest.mark.parametrize("base", [2, 5])
def test_carries_of_all_sums(base):
    sums = np.cumsum(list(itertools.product(range(base), repeat=5)), axis=1)
    carries = [tuple(np.flatnonzero(x).tolist()) for x in np.diff(sums // base)]
    assert_exact_law(make("carries", n=4, base=base), carries)


@slow
@pytest.mark.parametrize("base", [2, 10])
def test_the_carries_of_a_long_sum(base):
    sampler = dpp.Sampler(make("carries", n=3000, base=base))
    digits = np.random.default_rng(0).integers(base, size=(200, 3001))
    real = [np.flatnonzero(x) for x in np.diff(digits.cumsum(axis=1) // base)]
    drawn = [sampler.draw(rng=seed) for seed in range(100)]
    for statistic in (len, lambda x: (np.diff(x) == 2).sum()):
        assert stats.ks_2samp(*([statistic(x) for x in xs] for xs in (real, drawn))).pvalue > 1e-6


def test_all_tilings_of_a_small_diamond():
    kernel = make("aztec-diamond", n=3)
    every = list(tilings(diamond_of(3), [set(map(tuple, x)) for x in kernel.dominoes.tolist()]))
    assert len(every) == 2**6
    assert_exact_law(kernel, every)


@pytest.mark.parametrize("n", [1, 10, pytest.param(40, marks=slow)])
def test_every_draw_is_a_tiling(n):
    kernel, flat = make("aztec-diamond", n=n), []
    for items in dpp.sample_many(kernel, draws=30, rng=1):
        squares = kernel.dominoes[items]
        assert sorted(map(tuple, squares.reshape(-1, 2).tolist())) == sorted(diamond_of(n))
        flat.append((squares[:, 0, 1] == squares[:, 1, 1]).sum() / 2)
    # Elkies, Kuperberg, Larsen and Propp: the pairs of flat dominoes are binomial.
    laws.assert_count_law(flat, np.full(n * (n + 1) // 2, 0.5))


def test_small_partitions_against_all_permutations():
    kernel, law = make("plancherel", theta=1.5), collections.Counter()
    for size in range(7):
        for order in itertools.permutations(range(size)):
            law[shape_of(order)] += stats.poisson.pmf(size, 1.5) / math.factorial(size)
    drawn = [
        tuple(to_partition(x)) for x in dpp.sample_many(kernel, kernel.window, draws=2000, rng=2)
    ]
    for shape, chance in law.items():
        laws.assert_probability([x == shape for x in drawn], chance)


@slow
def test_large_partitions_against_random_permutations():
    rng, kernel = np.random.default_rng(3), make("plancherel", theta=900)
    real = [shape_of(rng.permutation(rng.poisson(900)).tolist()) for _ in range(400)]
    patterns = dpp.sample_many(kernel, kernel.window, draws=400, method=TreeMethod(30), rng=3)
    drawn = list(map(to_partition, patterns))
    for statistic in (max, len, lambda rows: rows[0] - rows[1], lambda rows: len(set(rows))):
        assert stats.ks_2samp(*([statistic(x) for x in xs] for xs in (real, drawn))).pvalue > 1e-6


@slow
def test_a_huge_partition_has_a_poisson_size():
    kernel = make("plancherel", theta=1e6)
    sizes = [to_partition(x).sum() for x in dpp.sample_many(kernel, kernel.window, draws=60, rng=4)]
    laws.assert_mean(sizes, 1e6, 1e6)
    laws.assert_mean((np.array(sizes) - 1e6) ** 2, 1e6, 2e12 + 1e6)


def test_the_discrete_sine_is_the_bulk_of_a_partition():
    sites = np.arange(-4, 5)[:, None]
    bulk = make("plancherel", theta=1e8)(sites + 10_000, sites + 10_000)
    assert np.allclose(bulk, make("discrete-sine", density=1 / 3)(sites, sites), 0, 1e-3)


def test_the_extended_sine_is_the_printed_one_in_another_gauge():
    times, window = [0.5, 0, 0.52], dpp.Layers(dpp.Box(0, 6), 3)
    x, y = window.uniform(40, rng=0), window.uniform(50, rng=1)
    lags = np.take(times, x[:, 1:].astype(int)) - np.take(times, y[:, 1].astype(int))
    with np.errstate(all="ignore"):
        printed = skew.extended_sine(times)(x, y) * np.exp(-lags * np.pi**2 / 2)
    assert np.allclose(make("extended-sine", times=times)(x, y), printed, 0, 1e-12)


@slow
def test_the_extended_sine_against_dysons_matrices():
    size, lag, rng = 120, 0.15, np.random.default_rng(5)

    def hermitian(variance):
        entries = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
        return (entries + entries.conj().T) * variance**0.5 / 2

    def summary(early, late):
        counts = [(abs(x) < 0.75).sum() for x in (early, late)]
        start = early[abs(early).argmin()]
        return counts[0] - counts[1], abs(late - start).min(), late[abs(late).argmin()] - start

    real = []
    for _ in range(1500):
        matrix = hermitian(size / np.pi**2)  # unit intensity in the middle
        real.append(summary(*map(np.linalg.eigvalsh, (matrix, matrix + hermitian(lag)))))
    patterns = dpp.sample_many(
        make("extended-sine", times=[0, lag]), dpp.Box(-3, 3), draws=700, rng=5
    )
    drawn = [summary(x[x[:, 1] == 0, 0], x[x[:, 1] == 1, 0]) for x in patterns]
    assert stats.ks_2samp(real, drawn).pvalue.min() > 1e-6


def test_a_tiling_is_drawn_in_four_colours():
    kernel = make("aztec-diamond", n=6)
    axes = plot_tiling(kernel, dpp.sample(kernel, rng=0), ax=Figure().add_subplot())
    assert len(np.unique(axes.collections[0].get_facecolors(), axis=0)) == 4
    assert {tuple(np.ptp(x.vertices, axis=0)) for x in axes.collections[0].get_paths()} == {
        (1, 2),
        (2, 1),
    }


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: to_partition([[4], [1]]), "kernel.window"),
        (lambda: make("extended-sine", times=[0, 0]), "all differ"),
        (lambda: make("aztec-diamond", n=5000), "smaller n"),
        (lambda: plot_tiling(make("aztec-diamond", n=1), [4]), "items must lie"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(dpp.InputError, match=message):
        call()
