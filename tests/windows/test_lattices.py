"""Lattices and layers, through everything that takes a window."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import dppcore as dpp
import laws
import skew
from commands import assert_refused, run
from dppcore import plot, theory
from dppcore.testing import check_kernel, check_window
from dppcore_tree.method import TreeMethod
from dppcore_tree.solver import TreeSolver
from formulas import OnDomain, Sine, ginibre_formula

slow = pytest.mark.slow
LINE, PLANE = dpp.Lattice(1), dpp.Lattice(2)
SINE, SQUARE = OnDomain(skew.discrete_sine, LINE), OnDomain(skew.half_filled_square, PLANE)
SPINS = OnDomain(skew.spins, dpp.Layers(dpp.Euclidean(1), 2))
SPIN_CHAIN = OnDomain(lambda x, y: skew.spins(x / [2, 1], y / [2, 1]) / 2, dpp.Layers(LINE, 2))


def sine_matrix(count):
    return np.sinc(np.subtract.outer(np.arange(count), np.arange(count)) / 2) / 2


@pytest.mark.parametrize(
    ("window", "count"),
    [
        (dpp.Box((-5, -5), (5, 5)), 121),
        (dpp.Ball(13**0.5), 45),
        (dpp.Polygon([(0, 0), (3, 0), (0, 3)]), 10),
        (dpp.Box((0.2, 0), (0.8, 9)), 0),
    ],
)
def test_a_region_stands_for_its_sites_and_those_on_its_boundary(window, count):
    full = OnDomain(lambda x, y: 1.0 * (x[:, None] == y).all(axis=2), PLANE)
    points = dpp.sample(full, window, rng=0)
    assert (points.shape, points.dtype) == ((count, 2), np.int64)
    assert points.tolist() == sorted(points.tolist())
    assert theory.count_mean(full, window) == count


@pytest.mark.parametrize("method", ["rejection", "tree", TreeMethod(2)])
def test_subsets_of_negative_sites_follow_their_law(method):
    patterns = dpp.sample_many(SINE, dpp.Box(-3, 1), draws=1500, method=method, rng=0)
    laws.assert_subset_law([x[:, 0] + 3 for x in patterns], laws.marginal_law(sine_matrix(5)))


def test_a_size_a_palm_point_and_a_thinning():
    window, law = dpp.Box(-3, 1), laws.marginal_law(sine_matrix(5))

    def subsets(kernel, **options):
        return [x[:, 0] + 3 for x in dpp.sample_many(kernel, window, draws=800, rng=1, **options)]

    laws.assert_subset_law(subsets(SINE, size=2), laws.normalised(law, lambda s: len(s) == 2))
    given = [np.sort(np.append(x, 1)) for x in subsets(dpp.palm(SINE, [[-2]]))]
    laws.assert_subset_law(given, laws.normalised(law, lambda s: 1 in s))
    roots = np.sqrt(np.arange(1, 6) / 5)
    thinned = subsets(dpp.thin(SINE, lambda x: (x[:, 0] + 4) / 5))
    laws.assert_subset_law(thinned, laws.marginal_law(sine_matrix(5) * np.outer(roots, roots)))


def test_exact_values_on_sites():
    window, law = dpp.Box(-3, 1), laws.marginal_law(sine_matrix(5))
    pmf = np.bincount(list(map(len, law)), list(law.values()))
    assert np.allclose(theory.count_pmf(SINE, window), pmf)
    assert np.isclose(theory.count_variance(SINE, window), pmf @ (np.arange(6) - 2.5) ** 2)
    assert np.isclose(theory.log_hole_probability(SINE, window), np.log(law[()]))
    assert np.isclose(theory.log_density(SINE, [[0], [-3]], window), np.log(law[0, 3]))
    ratios = theory.papangelou(SINE, [[-1], [0]], [[0], [-3]], window)
    assert np.allclose(ratios, [law[0, 2, 3] / law[0, 3], 0])


@slow
def test_exact_values_on_many_sites_come_from_the_tree(monkeypatch):
    # So few sites go to the spectrum unless both thresholds in seconds are lifted.
    monkeypatch.setattr(theory.dispatch, "_SLOW_SPECTRUM", 0)
    monkeypatch.setattr(TreeSolver, "least_seconds", 0)
    monkeypatch.setattr(theory.accuracy, "checked_spectrum", None)
    kernel, window, matrix = dpp.thin(SINE, 0.9), dpp.Box(1, 2500), 0.9 * sine_matrix(2500)
    eigenvalues, points = np.linalg.eigvalsh(matrix), dpp.sample(kernel, window, rng=0)
    assert np.isclose(theory.count_variance(kernel, window), eigenvalues @ (1 - eigenvalues))
    assert np.isclose(theory.log_hole_probability(kernel, window), np.log1p(-eigenvalues).sum())
    pmf = theory.count_pmf(kernel, window)
    assert np.allclose(pmf, theory.counts.bernoulli_sum(eigenvalues, 1 - eigenvalues)[: len(pmf)])
    absent = ~np.isin(np.arange(1, 2501), points)
    wanted = np.linalg.slogdet(matrix - np.diag(absent))[1]
    assert np.isclose(theory.log_density(kernel, points, window), wanted, 0, 1e-3)


@slow
@pytest.mark.parametrize("length", [3000, 12_000], ids=["site by site", "doubled"])
def test_the_count_varies_as_the_logarithm_and_neighbours_repel_across_cells(length):
    sampler = dpp.Sampler(SINE, dpp.Box(1, length))
    root = sampler._plan.draw.args[0].root
    assert (root.first is root.second) == (length > 10_000)
    taken = np.array([np.bincount(sampler.draw(rng=s)[:, 0], None, length + 1) for s in range(60)])
    for width in (2, 30, 2000):
        counts = taken[:, length // 2 - width // 2 + 1 :][:, :width].sum(axis=1)
        laws.assert_count_law(counts, np.linalg.eigvalsh(sine_matrix(width)))
    # Pairs this far apart have a covariance below 1e-4.
    pairs = taken[:, 1:-1] + taken[:, 2:]
    for start in range(47):  # one of these steps through the ends of all cells
        laws.assert_count_law(pairs[:, start::47].ravel(), np.linalg.eigvalsh(sine_matrix(2)))


@slow
def test_a_single_defect_keeps_cells_from_being_shared():
    def formula(x, y):
        return np.sinc((x - y.T) / 2) / 2 * (x != 7777) * (y.T != 7777)

    sampler = dpp.Sampler(OnDomain(formula, LINE), dpp.Box(1, 12_000))
    assert not any(7777 in sampler.draw(rng=seed) for seed in range(25))


@pytest.mark.parametrize(
    "change",
    [
        lambda d, sine: np.array([1, -1])[d % 2] * sine,
        lambda d, sine: np.where(d % 2, -1, 1) * sine,
        lambda d, sine: 0.3 * (d == 0) + 0.6 * sine,
        lambda d, sine: np.isclose(d, 0) - sine,
    ],
)
@pytest.mark.parametrize("count", [5, 2000])
def test_a_formula_whose_limit_is_not_its_value_is_told_what_to_write(change, count):
    kernel = OnDomain(lambda x, y: change(x - y.T, skew.discrete_sine(x, y)), LINE)
    with pytest.raises(dpp.KernelError, match=r"np\.where\(d == 0"):
        theory.count_mean(kernel, dpp.Box(1, count))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dpp.sample(SINE), "window is required"),
        (lambda: dpp.sample(SINE, dpp.Box(0, np.inf)), "finite ends"),
        (lambda: dpp.sample(SINE, dpp.Ball(3)), "dimension 1"),
        (lambda: dpp.sample(SINE, dpp.Box(0, 1e14)), "smaller window"),
        (lambda: dpp.palm(SINE, [[0.5]]), "whole numbers"),
        (lambda: dpp.dilate(SINE, 2), "cannot be scaled"),
        (lambda: dpp.sample(SPINS), "window is required"),
        (lambda: dpp.sample(SPINS, dpp.Ball(3)), "dimension 1"),
        (lambda: dpp.sample(SPINS, dpp.Layers(dpp.Box(0, 1), 3)), "part of the kernel's domain"),
        (lambda: dpp.sample(Sine(), dpp.Layers(dpp.Box(0, 1), 2)), "part of the kernel's domain"),
        (lambda: dpp.palm(SPINS, [[0, 0.5]]), "the layer"),
        (lambda: dpp.Layers(SPINS.domain, 2), "without layers"),
        (lambda: dpp.Layers(LINE, 0), "count"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(dpp.InputError, match=message):
        call()


@pytest.mark.parametrize("method", ["auto", pytest.param(TreeMethod(2), marks=slow)])
def test_two_layers_repel_each_other(method):
    # The layers' matrix has the eigenvalues 1 and 0.2.
    patterns = dpp.sample_many(SPINS, dpp.Box(0, 5), draws=500, method=method, rng=2)
    part = dpp.Box(1, 4)
    one = laws.nystrom_eigenvalues(Sine(), part, 10)
    both = [part.contains(x[:, :1]) for x in patterns]
    laws.assert_count_law([x.sum() for x in both], np.append(one, 0.2 * one))
    upper = [(inside & (x[:, 1] == 1)).sum() for inside, x in zip(both, patterns, strict=True)]
    laws.assert_count_law(upper, 0.6 * one)


def test_exact_values_on_layers():
    window = dpp.Box(1, 4)
    one = laws.nystrom_eigenvalues(Sine(), window, 10)
    both = np.append(one, 0.2 * one)
    assert np.isclose(theory.count_mean(SPINS, window), 3.6)
    assert np.isclose(theory.count_mean(SPINS, dpp.Layers(window, 1)), 1.8)
    assert np.isclose(theory.count_variance(SPINS, window), both @ (1 - both))
    hole = theory.log_hole_probability(SPINS, window, tolerance=1e-5)
    assert np.isclose(hole, np.log1p(-both).sum())
    assert np.isclose(theory.joint_intensity(SPINS, [[2, 0], [2, 1]]), 0.6**2 - 0.4**2)
    assert dpp.sample(SPINS, window, size=4, rng=0).shape == (4, 2)


def _two_ginibres(x, y):
    return np.where(x[:, 2:] == y[:, 2], 0.6, 0.3) * ginibre_formula(x, y)


@slow
@pytest.mark.parametrize(
    "kernel",
    [
        SINE,
        SQUARE,
        SPINS,
        SPIN_CHAIN,
        dpp.palm(dpp.thin(SPINS, 0.8), [[0.3, 1]]),
        OnDomain(_two_ginibres, dpp.Layers(dpp.Euclidean(2), 2)),
        OnDomain(SPIN_CHAIN.formula, dpp.Layers(dpp.Items(5), 2)),
    ],
    ids=["line", "plane", "layers", "layered lattice", "transformed", "layered plane", "items"],
)
def test_the_harness_passes(kernel):
    assert {"count", "repulsion", "size"} <= set(check_kernel(kernel, draws=400).passed)


def test_the_harness_finds_a_wrong_kernel_on_a_lattice():
    with pytest.raises(AssertionError, match="above 1"):
        check_kernel(OnDomain(lambda x, y: 1.2 * skew.discrete_sine(x, y), LINE))


def test_layers_pass_as_a_window():
    assert "patches" in check_window(dpp.Layers(dpp.Box(0, 2), 3)).passed


def test_a_plot_colours_by_layer():
    window = dpp.Layers(dpp.Box(0, 3), 2)
    axes = plot.pattern([[0.5, 0], [1, 1], [2, 1]], window, ax=Figure().add_subplot())
    colors = axes.collections[0].get_facecolors()
    assert axes.collections[0].get_offsets()[:, 1].tolist() == [0, 1, 1]
    assert (colors[0] != colors[1]).any()
    assert (colors[1] == colors[2]).all()


def test_the_command_line(tmp_path):
    picture = tmp_path / "points.png"
    sites = run(
        "sample", "discrete-sine", "--density", 1, "--window", "box:-1:1", "--plot", picture
    )
    assert sites.rows == [["x"], ["-1"], ["0"], ["1"]]
    times = ("sample", "extended-sine", "--times", "0,1", "--window", "box:3", "--seed", 0)
    header, *rows = run(*times, "--plot", picture).rows
    assert (header, {layer for _, layer in rows}) == (["x", "layer"], {"0", "1"})
    assert_refused(run(*times, "-o", tmp_path / "points.geojson"), "output")
    assert_refused(run("sample", "plancherel", "--theta", 4), "--window is required")
