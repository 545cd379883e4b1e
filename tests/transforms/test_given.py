"""`given`, against enumeration, ratios of densities, and the tower property."""

import itertools
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import dppcore as dpp
from dppcore import Ball, Box, theory
from dppcore.windows.remainder import remainder
from laws import assert_count_law, assert_mean, assert_subset_law, marginal_law

PLANE = dpp.make_kernel("gaussian", intensity=1, scale=0.5)
LINE = dpp.make_kernel("gaussian", intensity=1, scale=0.5, dim=1)
SEEN = np.array([[0.3], [1.4], [2.2], [3.9]])
REST = dpp.given(LINE, SEEN, Box(0, 4))


@dataclass(frozen=True)
class Echo(dpp.Kernel):
    """A short range, and a second peak at the distance 30."""

    domain = dpp.Euclidean(1)

    def __call__(self, x, y):
        peaks = {0: 0.5, 30: 0.2, -30: 0.2}
        return sum(c * np.exp(-4 * (x - y.T - shift) ** 2) for shift, c in peaks.items())


@dataclass(frozen=True)
class Spins(dpp.Kernel):
    domain = dpp.Layers(dpp.Euclidean(1), 2)

    def __call__(self, x, y):
        return np.where(x[:, 1:] == y[:, 1], 0.6, 0.3) * np.exp(-4 * (x[:, :1] - y[:, 0]) ** 2)


def dense(kernel, points, window, x, density=8):
    """The conditional kernel from one plain Schur complement on all of the window."""
    nodes, weights = window.quadrature(density, 4)
    both = np.vstack([nodes, points])
    inner = kernel(both, both) - np.diag(np.append(1 / weights, np.zeros(len(points))))
    return kernel(x, x) - kernel(x, both) @ np.linalg.solve(inner, kernel(both, x))


def matrices():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(6, 6)) + 1j * rng.normal(size=(6, 6)))[0]
    skew = rng.normal(size=(6, 6))
    likelihood = np.eye(6) + skew - skew.T
    return [
        basis * np.linspace(0.1, 0.9, 6) @ basis.conj().T,
        basis[:, :2] @ basis[:, :2].conj().T,
        likelihood @ np.linalg.inv(np.eye(6) + likelihood),
    ]


@pytest.mark.parametrize("matrix", matrices(), ids=["complex", "projection", "asymmetric"])
def test_finite_kernels_follow_the_enumerated_law(matrix):
    kernel, law, seen = dpp.make_kernel("marginal", matrix=matrix), marginal_law(matrix), {1, 2, 4}
    for taken in itertools.chain(*(itertools.combinations(seen, n) for n in range(4))):
        joint = {
            tuple(i for i in s if i not in seen): chance
            for s, chance in law.items()
            if seen & set(s) == set(taken)
        }
        if (total := sum(joint.values())) < 1e-14:
            with pytest.raises(dpp.InputError, match="probability is 0"):
                dpp.given(kernel, taken, dpp.Items(sorted(seen)))
            continue
        rest = dpp.given(kernel, taken, dpp.Items(sorted(seen)))
        expected = {s: chance / total for s, chance in joint.items()}
        found = marginal_law(rest(np.arange(6), np.arange(6)))
        assert max(abs(found[s] - expected.get(s, 0)) for s in found) < 1e-11
        assert_subset_law(dpp.sample_many(rest, draws=300, rng=0), expected)


@pytest.mark.parametrize(
    ("kernel", "surveyed", "whole"),
    [
        (LINE, Box(0, 12), Box(-2, 14)),
        (Spins(), Box(0, 4), Box(0, 6)),
        (dpp.make_kernel("fermi-sphere-limit", dim=1), Box(0, 3), Box(-1, 5)),
        (dpp.make_kernel("gue", n=8), Box(-2, 1), Box(-3, 3)),
        (dpp.make_kernel("laguerre", n=6, alpha=0.5), Box(3, 10), Box(0, 20)),
        (dpp.thin(dpp.make_kernel("cue", n=8), 0.7), Box(0, 2), Box(0, 5)),
        (dpp.make_kernel("discrete-sine"), Box(0, 60), Box(-5, 66)),
        (PLANE, Box((0, 0), (2, 1.5)), Box((0, 0), (3, 1.5))),
        pytest.param(PLANE, Ball(1), Box((-1.5, -1), (1.5, 1.5)), marks=pytest.mark.slow),
        pytest.param(dpp.make_kernel("ginibre"), Ball(2), Ball(3), marks=pytest.mark.slow),
    ],
    ids=["line", "layers", "sine", "gue", "pole", "circle", "lattice", "half", "disc", "ring"],
)
def test_the_density_of_the_rest_is_a_ratio_of_densities(kernel, surveyed, whole):
    points = dpp.sample(kernel, whole, rng=3)
    seen = kernel.resolve_window(surveyed).contains(points)
    ratio = theory.log_density(kernel, points, whole)
    ratio -= theory.log_density(kernel, points[seen], surveyed)
    rest = dpp.given(kernel, points[seen], surveyed)
    assert theory.log_density(rest, points[~seen], whole) == pytest.approx(
        ratio, abs=2e-6 * len(points)
    )


@pytest.mark.parametrize(
    ("kernel", "window", "places"),
    [
        (LINE, Box(0, 60), [[-0.01], [-0.5], [60.2], [90]]),
        (Echo(), Box(0, 40), [[-0.2], [-15], [55]]),
        (PLANE, Box((0, 0), (5, 2)), [[-0.01, 1], [-0.3, 1.2], [-0.1, -0.1]]),
    ],
    ids=["line", "echo", "plane"],
)
def test_the_near_part_gives_what_the_whole_window_does(kernel, window, places):
    points, x = dpp.sample(kernel, window, rng=0), np.array(places, dtype=float)
    rest, exact = dpp.given(kernel, points, window), dense(kernel, points, window, x)
    assert abs(exact - kernel(x, x)).max() > 0.01
    assert abs(rest(x, x) - exact).max() <= rest.entry_error
    assert abs(theory.intensity(rest, x) - exact.diagonal()).max() <= rest.entry_error


def test_neighbours_are_found_across_the_faces_of_a_torus():
    kernel = dpp.thin(dpp.make_kernel("cue", n=9), 0.6)
    points, x = np.array([[-0.5], [0.4]]), np.array([[1.1], [5.2]])
    rest = dpp.given(kernel, points, Box(-1, 1))
    assert np.allclose(rest(x, x), dense(kernel, points, Box(-1, 1), x), atol=1e-6)
    assert theory.intensity(rest, [6.0]) == 0
    assert theory.count_mean(rest) == pytest.approx(theory.count_mean(rest, Box(1, 2 * np.pi - 1)))


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [LINE, dpp.make_kernel("cue", n=6)], ids=["short", "projection"])
def test_completed_patterns_have_the_law_of_whole_ones(kernel):
    """The tower property, in a strip across the edge: its variance needs the pairs across it."""
    rng, surveyed, strip = np.random.default_rng(0), Box(0, 3), Box(2.5, 3.5)
    counts = []
    for seen in dpp.sample_many(kernel, surveyed, draws=120, rng=rng):
        rest = dpp.sample(dpp.given(kernel, seen, surveyed), Box(2, 3.5), rng=rng)
        counts.append(strip.contains(seen).sum() + strip.contains(rest).sum())
    assert_count_law(counts, kernel.spectrum(strip).eigenvalues)


def test_the_tower_property_holds_exactly_for_pairs_across_the_edge():
    """Of two points on a circle, one in the arc and one outside, summed over the first."""
    kernel, arc, x = dpp.make_kernel("cue", n=2), Box(0, 2), [[2.1]]
    nodes, weights = arc.quadrature(3)
    for y in nodes[::4, None]:
        conditional = theory.intensity(dpp.given(kernel, y, arc), x)[0]
        pair = theory.joint_intensity(kernel, np.vstack([y, x]))
        assert np.exp(theory.log_density(kernel, y, arc)) * conditional == pytest.approx(pair)
    terms = [
        np.exp(theory.log_density(kernel, y, arc)) * theory.intensity(dpp.given(kernel, y, arc), x)
        for y in [[], *nodes[:, None]]
    ]
    assert np.append(1, weights) @ np.ravel(terms) == pytest.approx(1 / np.pi)


@pytest.mark.parametrize(
    ("kernel", "surveyed"),
    [
        (dpp.make_kernel("cue", n=40), Box(-1, 4)),
        (dpp.make_kernel("gue", n=12), Box(-3, 4)),
        (dpp.make_kernel("truncated-ginibre", n=8), Ball(2)),
    ],
    ids=["cue", "gue", "ginibre"],
)
def test_a_projection_leaves_a_certain_count(kernel, surveyed):
    points = dpp.sample(kernel, rng=1)
    seen = surveyed.contains(points) | surveyed.contains(points - 2 * np.pi * (len(points) == 40))
    rest, left = dpp.given(kernel, points[seen], surveyed), np.count_nonzero(~seen)
    assert theory.count_pmf(rest)[left] == 1
    patterns = dpp.sample_many(rest, draws=200, rng=0)
    assert {len(x) for x in patterns} == {left}
    assert not surveyed.contains(np.concatenate(patterns)).any()
    part = Box(*surveyed.bounds).affine(0.5, 3 if surveyed.dim == 1 else 1.5)
    mean = theory.count_mean(rest, part)
    assert_mean([part.contains(x).sum() for x in patterns], mean, theory.count_variance(rest, part))


LENS = 2 * np.pi / 3 - np.sqrt(3) / 2
SQUARE = Box((0, 0), (2, 2))


@pytest.mark.parametrize(
    ("window", "surveyed", "volume"),
    [
        (Box(-1, 5), Box(0, 4), 2),
        (SQUARE, Box((1, 1), (3, 3)), 3),
        (SQUARE, Ball(1, (1, 1)), 4 - np.pi),
        (SQUARE, Ball(1), 4 - np.pi / 4),
        (Ball(1), SQUARE, 3 * np.pi / 4),
        (Ball(3), dpp.Polygon([[0, 0], [1, 0.5], [0, 1]]), 9 * np.pi - 0.5),
        (Ball(1), Ball(1, (0.6, 0.8)), np.pi - LENS),
        (Ball(2), Ball(1, (1, 0)), 3 * np.pi),
        (Box((0, 0, 0), (2, 2, 2)), Box((1, 1, -1), (3, 3, 1)), 7),
    ],
)
def test_what_is_left_of_a_window_has_the_right_volume_and_points(window, surveyed, volume):
    rest = remainder(window, surveyed, dpp.Euclidean(window.dim))
    nodes, weights = rest.quadrature(6, 8)
    assert weights.sum() == pytest.approx(volume, rel=1e-8) == rest.volume
    points = rest.uniform(4000, rng=0)
    for x in (nodes, points):
        assert (window.contains(x) & ~surveyed.contains(x)).all()
    mean = weights @ nodes / volume
    assert_mean(points, mean, weights @ (nodes - mean) ** 2 / volume)


@pytest.mark.slow
def test_a_tiny_gap_in_a_large_window_is_not_missed():
    gap = Box((20, 20), (20.05, 20.05))
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    surveyed = dpp.Polygon(17 + 6 * corners, [20 + 0.05 * corners])
    rest = dpp.given(PLANE, dpp.sample(PLANE, surveyed, rng=0), surveyed)
    expected = theory.intensity(rest, gap.midpoint)[0] * gap.volume
    whole = Box(*surveyed.bounds)
    for kernel, window, share in [
        (rest, whole, 1),
        (dpp.thin(rest, lambda x: np.full(len(x), 0.5)), whole, 0.5),
        (dpp.dilate(rest, 2), whole.affine(2), 1),
    ]:
        mean = theory.count_mean(kernel, window, tolerance=1e-4)
        assert mean == pytest.approx(share * expected, rel=0.02)


def test_the_window_itself_is_left_empty():
    assert not theory.intensity(REST, [0, 2, 4]).any()
    assert dpp.sample(REST, Box(1, 4), rng=0).shape == (0, 1)
    assert theory.count_pmf(REST, Box(0, 4)).tolist() == [1]
    assert dpp.sample(REST, Box(-1, 6), size=3, rng=0).shape == (3, 1)
    spectrum = REST.spectrum(Box(-1, 6))
    assert not spectrum.modes(SEEN, np.arange(2)).any()
    assert spectrum.eigenvalues.sum() == pytest.approx(theory.count_mean(REST, Box(-1, 6)), 1e-5)


def test_transforms_and_pickles_keep_the_law():
    window, x = Box(3, 6), np.array([[4.2], [4.9]])
    (first, cross), (_, second) = REST(x, x)
    palm = dpp.palm(dpp.thin(REST, 0.5), x[:1])
    assert 2 * theory.intensity(palm, x[1]) == pytest.approx(second - cross**2 / first, abs=1e-5)
    assert np.array_equal(pickle.loads(pickle.dumps(REST))(x, x), REST(x, x))
    moved = dpp.pushforward(
        REST, lambda x: x + 1, inverse=lambda x: x - 1, jacobian=lambda x: np.ones(len(x))
    )
    counts = [len(x) for x in dpp.sample_many(moved, window.affine(1, 1), draws=500, rng=0)]
    assert_count_law(counts, REST.spectrum(window).eigenvalues)
    with pytest.raises(dpp.NotApplicableError, match="apply `given` last"):
        theory.count_mean(moved, window)


def test_two_surveys_are_one():
    left, right, x = Box((0, 0), (1, 1)), Box((1, 0), (2, 1)), [[1, 1.1]]
    twice = dpp.given(dpp.given(PLANE, [[0.5, 0.5]], left), [[1.5, 0.9]], right)
    once = dpp.given(PLANE, [[0.5, 0.5], [1.5, 0.9]], Box((0, 0), (2, 1)))
    assert theory.intensity(twice, x) == pytest.approx(theory.intensity(once, x), abs=2e-6)


@pytest.mark.parametrize(
    ("kernel", "points", "window", "reason"),
    [
        (LINE, [1, 1], Box(0, 4), "repeat"),
        (LINE, [5], Box(0, 4), "must lie in"),
        (LINE, [], Box(0, np.inf), "bounded"),
        (dpp.thin(LINE, 0), [1], Box(0, 4), "intensity is 0"),
        (dpp.make_kernel("cue", n=2), [1, 2, 3], Box(0, 4), "only 2 points"),
        (dpp.make_kernel("cue", n=2), [1], Box(0, 2 * np.pi), "no room"),
    ],
)
def test_an_impossible_pattern_is_an_error(kernel, points, window, reason):
    with pytest.raises(dpp.InputError, match=reason):
        dpp.given(kernel, points, window)


def test_what_cannot_be_computed_is_refused_with_its_reason():
    sine = dpp.make_kernel("fermi-sphere-limit", dim=1)
    with pytest.raises(dpp.ToleranceError, match="eigenvalue too near 1"):
        theory.intensity(dpp.given(sine, np.arange(40) + 0.5, Box(0, 40)), [-1])
    with pytest.raises(dpp.ToleranceError, match="nearly repeat"):
        theory.intensity(dpp.given(LINE, [0.1, 0.1 + 1e-7], Box(0, 4)), [-0.1])
    raster = dpp.Raster(np.full((2, 2), 0.5), (0, 0), (2, 2))
    with pytest.raises(dpp.NotApplicableError, match="raster"):
        dpp.given(dpp.thin(PLANE, raster), [], SQUARE)
    ball, space = Ball(1, (0, 0, 0)), dpp.make_kernel("gaussian", intensity=1, scale=0.3, dim=3)
    with pytest.raises(dpp.NotApplicableError, match="only for intervals"):
        dpp.sample(dpp.given(space, [], ball), ball.affine(2))


def test_a_tiny_surveyed_window_does_not_set_the_spacing_of_the_nodes():
    gaussian = dpp.make_kernel("gaussian", intensity=1, scale=0.4)
    rest = dpp.given(gaussian, [], Box((0, 0), (1e-6, 1e-6)))
    window = Box((2, 0), (3, 1))
    exact = theory.count_variance(gaussian, window)
    assert theory.count_variance(rest, window, tolerance=1e-5) == pytest.approx(exact, 1e-4)
