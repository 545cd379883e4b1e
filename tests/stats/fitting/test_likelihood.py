"""Maximum likelihood, its approximation, and a fit's `log_likelihood` and `aic`."""

import math
import pickle

import numpy as np
import pytest
from scipy import optimize
from scipy.spatial.distance import pdist

import dppcore as dpp
from dppcore import stats, theory
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting import likelihood
from dppcore.stats.fitting.composite import CompositeLikelihood
from dppcore.stats.fitting.family import ParametricFamily
from dppcore.stats.fitting.symmetry import Symmetry

make = dpp.make_kernel
GAUSSIAN = make("gaussian", intensity=1, scale=0.45)
SQUARE = dpp.Box((0, 0), (5, 5))
POINTS = dpp.sample(GAUSSIAN, SQUARE, rng=1)


def nystrom_log_density(kernel, points, window=SQUARE, density=5):
    """log |det| of K - I on the nodes, bordered by the points."""
    nodes, weights = window.quadrature(density)
    places, roots = np.vstack([nodes, points]), np.append(weights**0.5, np.ones(len(points)))
    matrix = kernel(places, places) * np.outer(roots, roots)
    matrix[range(len(nodes)), range(len(nodes))] -= 1
    return np.linalg.slogdet(matrix)[1]


def test_the_estimate_maximises_the_density_in_a_box():
    result = stats.fit(POINTS, SQUARE, "gaussian", method="likelihood", fixed={"intensity": 0.9})
    best = optimize.minimize_scalar(
        lambda x: -nystrom_log_density(make("gaussian", intensity=0.9, scale=x), POINTS),
        bounds=(0.25, 0.594),
        options={"xatol": 2e-3},
    )
    assert result.kernel.scale == pytest.approx(best.x, abs=0.01)  # the search's precision
    assert result.log_likelihood == pytest.approx(-best.fun, abs=0.1)
    assert result.aic == pytest.approx(2 - 2 * result.log_likelihood)
    assert not any("approximation" in note for note in result.notes)


@pytest.mark.parametrize(
    ("start", "last_valid", "most_members"),
    [(0.61, 1, 3), (0.5, 1, 5), (0.1, 1, 40), (0.5, 0.55, 40)],
)
def test_the_search_needs_few_members_from_a_good_start(start, last_valid, most_members):
    family, tried = ParametricFamily("beta-ginibre", {}, Dataset.of(POINTS, SQUARE)), []

    def cost(kernel):
        """Skewed, and least at 0.6 with a standard error of 0.05."""
        tried.append(kernel)
        return (
            144 * (kernel.beta / 0.6 - math.log(kernel.beta))
            if kernel.beta < last_valid
            else math.inf
        )

    (found,) = likelihood._refined(family, cost, np.array([start]), 0.16)
    assert found == pytest.approx(min(0.6, last_valid), abs=0.01)  # a fifth of that error
    assert len(tried) <= most_members


def test_a_refused_member_is_not_taken_for_an_unlikely_one(monkeypatch):
    tried = []

    def refusing(kernel, *_):
        """It rises towards the members that it refuses, which would stop a search at 0.3."""
        tried.append(kernel)
        if kernel.scale < 0.3:
            raise dpp.ToleranceError("too rough")
        return -100 * kernel.scale

    monkeypatch.setattr(likelihood, "log_likelihood", refusing)
    refused = stats.fit(POINTS, SQUARE, "gaussian", method="likelihood")
    monkeypatch.undo()
    monkeypatch.setattr(likelihood, "_MEMBER_SECONDS", 0)
    slow = stats.fit(POINTS, SQUARE, "gaussian", method="likelihood")
    assert len(tried) > 1
    assert refused.kernel == slow.kernel
    assert "cannot be computed accurately" in refused.notes[0]
    assert "would take too long" in slow.notes[0]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("symmetry", [Symmetry.STATIONARY, Symmetry.NONE])
def test_the_composite_likelihood_has_its_closed_form_far_from_the_edge(dim, symmetry):
    window = dpp.Box([-3] * dim, [3] * dim)
    points = dpp.Ball(0.5, [0] * dim).uniform(4, rng=0)
    data, kernel = Dataset.of(points, window), make("gaussian", intensity=1, scale=0.3, dim=dim)
    family = ParametricFamily("gaussian", {"intensity": 1}, data, symmetry=symmetry)
    composite = CompositeLikelihood(family, None, kernel)
    deficit = (math.pi * 0.3**2 / 2) ** (dim / 2)
    pairs = np.log(-np.expm1(-2 * pdist(points) ** 2 / 0.3**2)).sum()
    assert composite.deficit(kernel) == pytest.approx(deficit, rel=1e-4)
    assert -composite(kernel) == pytest.approx(pairs + 2 * deficit - window.volume, abs=1e-4)


@pytest.mark.slow
def test_the_composite_likelihood_has_no_slope_at_the_truth_under_a_trend():
    """In so small a window, most of each point's neighbourhood is cut by the edge."""
    window = dpp.Box((0, 0), (3, 3))
    trend = stats.Trend(0.0, np.array([-0.3, 0]), np.asarray, 1.0)
    slopes = []
    for points in dpp.sample_many(dpp.thin(GAUSSIAN, trend), window, draws=600, rng=0):
        if not len(points):
            slopes.append(0.0)
            continue
        data = Dataset.of(points, window)
        cost = CompositeLikelihood(ParametricFamily("gaussian", {}, data, 1.0), trend, GAUSSIAN)
        above, below = (cost(make("gaussian", intensity=1, scale=x)) for x in (0.451, 0.449))
        slopes.append(above - below)
    assert abs(np.mean(slopes)) < 4 * np.std(slopes) / 600**0.5


@pytest.mark.parametrize(
    ("scale", "side"), [(0.05, 30), pytest.param(0.25, 6, marks=pytest.mark.slow)]
)
def test_a_rotation_and_a_shift_do_not_move_the_estimate(scale, side):
    window, turn = dpp.Box((0, 0), (side, side)), np.array([[0.8, 0.6], [-0.6, 0.8]])
    points = dpp.sample(make("gaussian", intensity=1, scale=scale), window, rng=2)
    turned = dpp.Polygon(side * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ turn + 1000)
    plain = stats.fit(points, window, "gaussian", method="likelihood")
    moved = stats.fit(points @ turn + 1000, turned, "gaussian", method="likelihood")
    assert not plain.at_bound
    assert moved.kernel.scale == pytest.approx(plain.kernel.scale, rel=0.01)


def test_the_likelihood_is_computed_late_and_from_a_copy_of_the_data(monkeypatch):
    points = POINTS.copy()
    with monkeypatch.context() as patch:
        patch.delattr(theory, "log_density")
        result = stats.fit(points, SQUARE, "gaussian")
        assert "gaussian" in str(result) + repr(result)
    points /= 2
    result = pickle.loads(pickle.dumps(result))
    assert result.log_likelihood == pytest.approx(
        nystrom_log_density(result.kernel, POINTS), abs=0.1
    )
    assert result.aic == pytest.approx(4 - 2 * result.log_likelihood)


def test_a_likelihood_that_cannot_be_had_is_refused_with_the_reason(monkeypatch):
    def refusing(*_, **__):
        raise dpp.ToleranceError("far points matter", excess=5)

    result = stats.fit(POINTS, SQUARE, "gaussian")
    with pytest.raises(dpp.TooLargeError, match=r"minutes.*theory\.log_density"):
        likelihood.log_likelihood(result.kernel, Dataset.of(POINTS, SQUARE), seconds=0)
    monkeypatch.setattr(theory, "log_density", refusing)
    with pytest.raises(dpp.ToleranceError, match=r"within 0\.1: far points matter$"):
        _ = result.aic


@pytest.mark.slow
def test_the_true_family_ranks_first_and_no_contrast_is_likelier():
    window = dpp.Box((0, 0), (12, 12))
    for points in dpp.sample_many(
        make("beta-ginibre", beta=0.8, intensity=1), window, draws=2, rng=0
    ):
        true, false = (stats.fit(points, window, name) for name in ("beta-ginibre", "gaussian"))
        independent = 2 - 2 * len(points) * (math.log(len(points) / 144) - 1)
        assert true.aic < false.aic < independent
    best = stats.fit(points, window, "beta-ginibre", method="likelihood")
    assert best.log_likelihood > true.log_likelihood - 0.2  # each is within 0.1
    # docs/fitting.md gives spreads of about 0.045 for 500 points.
    assert best.kernel.beta == pytest.approx(0.8, abs=4 * 0.045 * (500 / 144) ** 0.5)


def test_an_intricate_outline_gets_the_approximation_at_once(monkeypatch):
    angles = np.linspace(0, 2 * np.pi, 5000, endpoint=False)
    disc = dpp.Polygon(2.5 + 2.5 * np.column_stack([np.cos(angles), np.sin(angles)]))
    monkeypatch.delattr(theory, "log_density")
    result = stats.fit(POINTS[disc.contains(POINTS)], disc, "gaussian", method="likelihood")
    assert "would take too long" in result.notes[0]


def test_dilated_patterns_keep_their_own_coordinates_and_intensities():
    windows = [SQUARE, dpp.Box((0, 0), (1, 1))]
    result = stats.fit([POINTS, POINTS / 5], windows, "beta-ginibre")
    each = make("beta-ginibre", beta=result.kernel.beta, intensity=len(POINTS) / 25)
    expected = 2 * nystrom_log_density(each, POINTS) + len(POINTS) * math.log(25)
    assert result.log_likelihood == pytest.approx(expected, abs=0.1)
    assert result.aic == pytest.approx(6 - 2 * result.log_likelihood)


@pytest.mark.slow
def test_a_map_of_classes_counts_all_but_its_reference():
    soil = dpp.Raster([[1, 2]], (0, 0), (5, 5))
    result = stats.fit(POINTS, SQUARE, "gaussian", trend={"soil": soil}, categorical=["soil"])
    halves = dpp.as_window([dpp.Box((x, 0), (x + 2.5 - 1e-9, 5)) for x in (0, 2.5)])
    expected = nystrom_log_density(result.kernel, POINTS, halves)
    assert result.log_likelihood == pytest.approx(expected, abs=0.1)
    assert result.aic == pytest.approx(6 - 2 * result.log_likelihood)
