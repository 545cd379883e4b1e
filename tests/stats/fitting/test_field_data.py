"""Several patterns, an uneven intensity, and the test against randomness."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore import stats, theory
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.contrast import Curves
from dppcore.stats.fitting.smooth import smooth_trend

BETA = dpp.make_kernel("beta-ginibre", beta=0.7, intensity=1)
SQUARE = dpp.Box((0, 0), (30, 30))


def city(x):
    return 0.25 + 0.75 * np.exp(-((x - 15) ** 2).sum(axis=1) / 128)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pcf", "k", "j", "likelihood"])
def test_one_model_fits_patterns_in_their_own_windows(method):
    windows = [dpp.Box((0, 0), (10, 10))] * 4 + [dpp.Ball(5.7, (300, 0))]
    patterns = [dpp.sample(BETA, window, rng=i) for i, window in enumerate(windows)]
    result = stats.fit(patterns, windows, "beta-ginibre", method=method)
    # docs/fitting.md gives spreads of at most 0.06 for 500 points.
    assert result.parameters["beta"] == pytest.approx(0.7, abs=4 * 0.06)
    volume = sum(window.volume for window in windows)
    assert result.parameters["intensity"] == sum(map(len, patterns)) / volume
    assert "in 5 patterns" in str(result)
    assert not result.clustered


@pytest.mark.slow
def test_far_plots_give_the_same_fit_as_pieces_and_as_patterns():
    boxes = [dpp.Box((x, 0), (x + 9, 9)) for x in (0, 1e4)]
    patterns = [dpp.sample(BETA, box, rng=i) for i, box in enumerate(boxes)]
    for method in ("pcf", "likelihood"):
        apart = stats.fit(patterns, boxes, "beta-ginibre", method=method)
        joined = stats.fit(np.vstack(patterns), dpp.as_window(boxes), "beta-ginibre", method=method)
        assert joined.parameters == pytest.approx(apart.parameters, abs=5e-3)


def test_patterns_of_unlike_intensity_are_not_called_clustered():
    window = dpp.Box((0, 0), (12, 12))
    patterns = [window.uniform(count, rng=count) for count in (40, 400)]
    result = stats.fit(patterns, window, "gaussian", bootstrap=19, envelope=19, rng=0)
    assert not result.clustered
    assert "differ in intensity" in result.notes[0]
    with pytest.raises(dpp.InputError, match="one pattern for each of the 3 windows"):
        stats.fit(patterns, [window] * 3, "gaussian")


def test_patterns_of_unlike_intensity_share_their_shape():
    kernels = [dpp.make_kernel("beta-ginibre", beta=0.6, intensity=x) for x in (0.5, 1, 4)]
    window = dpp.Box((0, 0), (14, 14))
    patterns = [dpp.sample(kernel, window, rng=i) for i, kernel in enumerate(kernels)]
    # Twice the points of docs/fitting.md, which gives a spread of 0.044.
    beta = stats.fit(patterns, window, "beta-ginibre").parameters["beta"]
    assert beta == pytest.approx(0.6, abs=4 * 0.044 / 2**0.5)


@pytest.mark.slow
def test_beta_is_recovered_under_an_uneven_intensity():
    patterns = dpp.sample_many(dpp.thin(BETA, city), SQUARE, draws=6, rng=0)
    fits = [stats.fit(x, SQUARE, "beta-ginibre", trend="auto") for x in patterns]
    nodes, weights = SQUARE.quadrature(1)
    typical = 0.7 * np.average(city(nodes), weights=weights * city(nodes))
    # docs/fitting.md gives the spreads for this intensity.
    assert np.mean([x.parameters["beta"] for x in fits]) == pytest.approx(0.7, abs=0.4 / 6**0.5)
    assert np.mean([x.typical["beta"] for x in fits]) == pytest.approx(typical, abs=0.2 / 6**0.5)
    assert theory.count_mean(fits[0].kernel, SQUARE) == pytest.approx(len(patterns[0]), rel=1e-3)
    assert "typical beta" in str(fits[0])


def test_no_trend_is_invented_for_even_or_clustered_data():
    rng, window = np.random.default_rng(0), dpp.Box((0, 0), (12, 12))
    assert (
        stats.fit(dpp.sample(BETA, window, rng=1), window, "gaussian", trend="auto").trend is None
    )
    clusters = np.repeat(rng.uniform(1, 11, (25, 2)), 5, axis=0) + rng.normal(0, 0.15, (125, 2))
    result = stats.fit(clusters, window, "gaussian", trend="auto")
    assert result.clustered
    assert result.trend is None


def test_the_globally_weighted_k_of_independent_points_is_the_area_of_a_disc():
    rng = np.random.default_rng(0)
    points = SQUARE.uniform(20_000, rng=rng)
    data = Dataset.of(points[rng.random(20_000) < city(points)], SQUARE)
    r = np.array([0.3, 0.6])
    k = Curves(data, smooth_trend(data)[0]).k(data, r)
    pairs = data.count**2 / SQUARE.volume * np.pi * r**2 / 2
    assert np.all(abs(k / (np.pi * r**2) - 1) < 4 / pairs**0.5 + 0.005)  # and the table's error


@pytest.mark.slow
def test_the_test_of_randomness_is_exact_and_sees_repulsion():
    window = dpp.Box((0, 0), (10, 10))
    p_values = [
        stats.complete_randomness(
            window.uniform(25, rng=i), window, simulations=19, rng=999 - i
        ).p_value
        for i in range(60)
    ]
    assert np.mean(p_values) == pytest.approx(0.525, abs=4 * 0.289 / 60**0.5)
    points = dpp.sample(BETA, window, rng=0)
    test = stats.complete_randomness(points, window, simulations=99, rng=0)
    assert test.p_value <= 0.05
    assert np.any(test.observed < test.lower)
    assert str(test) == f"Envelope(level=0.95, p_value={test.p_value}, notes=())"
    assert (
        stats.fit(points, window, "gaussian", randomness=99, rng=0).randomness.p_value
        == test.p_value
    )


def test_an_envelope_ends_where_a_curve_does():
    window = dpp.Box((0, 0), (6, 6))
    points, r = dpp.sample(BETA, window, rng=0), np.linspace(0.1, 1.5, 15)
    test = stats.envelope(
        points, window, BETA, r, statistic=stats.j_function, simulations=19, rng=0
    )
    assert 3 < len(test.r) < 15
    assert test.observed == pytest.approx(stats.j_function(points, window, test.r))
    assert f"{test.r[-1]:g}" in test.notes[0]
