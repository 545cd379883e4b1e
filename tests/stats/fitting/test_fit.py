from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
from scipy import optimize

import dppcore as dpp
from dppcore import stats, theory
from laws import assert_mean

make = dpp.make_kernel
SQUARE = dpp.Box((0, 0), (12, 12))
BETA = make("beta-ginibre", beta=0.7, intensity=1)


@pytest.fixture(scope="module")
def pattern():
    return dpp.sample(BETA, SQUARE, rng=0)


def test_the_k_contrast_minimises_spatstats_criterion(pattern):
    r = np.linspace(0, 3, 513)
    observed = stats.k_function(pattern, SQUARE, r, correction="isotropic")

    def criterion(scale):
        model = np.pi * (r**2 + scale**2 / 2 * np.expm1(-2 * r**2 / scale**2))
        return np.mean((np.sqrt(observed) - np.sqrt(model)) ** 2)

    best = optimize.minimize_scalar(
        criterion, bounds=(0.01, np.sqrt(144 / np.pi / len(pattern))), method="bounded"
    ).x
    result = stats.fit(pattern, SQUARE, "gaussian", method="k")
    assert result.kernel == make("gaussian", **result.parameters)
    assert (result.kernel.scale, result.kernel.intensity) == pytest.approx(
        (best, len(pattern) / 144), rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["k", "pcf", "j"])
def test_contrasts_recover_beta_from_a_large_pattern(method):
    window = dpp.Box((0, 0), (60, 60))
    points = dpp.sample(BETA, window, rng=1)
    # docs/fitting.md gives spreads of at most 0.06 for 500 points, and there are 7 times as many.
    r_range = (0, 2) if method == "k" else None
    assert stats.fit(
        points, window, "beta-ginibre", method=method, r_range=r_range
    ).kernel.beta == pytest.approx(0.7, abs=4 * 0.06 / 7**0.5)


def test_the_likelihood_fit_is_the_maximum_of_the_exact_density():
    disc = dpp.Ball(4)
    points = dpp.sample(BETA, disc, rng=4)

    def cost(beta):
        return -theory.log_density(
            make("beta-ginibre", beta=beta, intensity=len(points) / disc.volume), points, disc
        )

    best = optimize.minimize_scalar(cost, bounds=(0.05, 1), method="bounded").x
    assert stats.fit(
        points, disc, "beta-ginibre", method="likelihood"
    ).kernel.beta == pytest.approx(best, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["k", "pcf", "j", "likelihood"])
def test_offsets_and_units_do_not_change_the_answer(method):
    window = dpp.Box((0, 0), (7, 7))
    points = dpp.sample(make("gaussian", intensity=1, scale=0.4), window, rng=5)
    plain = stats.fit(points, window, "gaussian", method=method)
    moved = stats.fit(1000 * points + 7e6, window.affine(1000, 7e6), "gaussian", method=method)
    assert moved.kernel.scale / 1000 == pytest.approx(plain.kernel.scale, rel=1e-4)


def test_a_lattice_stops_at_the_bound_and_clusters_are_called_clustered():
    rng = np.random.default_rng(6)
    lattice = np.indices((12, 12)).reshape(2, -1).T + rng.uniform(0.4, 0.6, (144, 2))
    regular = stats.fit(lattice, SQUARE, "gaussian")
    assert regular.at_bound == {"scale": "upper"}
    assert regular.kernel.scale == pytest.approx(np.pi**-0.5)
    assert not regular.clustered
    clumps = np.repeat(rng.uniform(1, 11, (20, 2)), 6, axis=0) + rng.uniform(-0.3, 0.3, (120, 2))
    result = stats.fit(clumps, SQUARE, "beta-ginibre")
    assert result.clustered
    assert result.at_bound == {"beta": "lower"}
    assert "clustered" in result.notes[0]


def test_repulsive_points_in_too_wide_a_window_are_not_called_clustered(pattern):
    result = stats.fit(pattern, dpp.Box((0, 0), (17, 12)), "beta-ginibre")
    assert not result.clustered
    assert "unevenly spread" in result.notes[0]


@pytest.mark.parametrize(
    ("family", "free"),
    [
        ("matern", "nu"),
        ("cauchy", "nu"),
        ("bessel", "sigma"),
        pytest.param("power-exponential", "nu", marks=pytest.mark.slow),
    ],
)
def test_a_free_shape_fits_at_least_as_well_as_a_fixed_one(pattern, family, free):
    loose, held = (
        stats.fit(pattern, SQUARE, family, method="pcf", fixed=fixed) for fixed in ({}, {free: 3.0})
    )
    assert held.parameters[free] == 3
    assert np.mean((loose.fitted - loose.observed) ** 2) <= np.mean(
        (held.fitted - held.observed) ** 2
    )


@dataclass(frozen=True)
class ThinnedSine(dpp.Kernel):
    strength: Annotated[float, dpp.Parameter(above=0, at_most=1)]
    intensity: float
    domain = dpp.Euclidean(1)

    def __call__(self, x, y):
        return self.intensity * np.sinc(self.intensity / self.strength * (x - y.T))


@pytest.mark.slow
def test_any_plugin_with_bounds_can_be_fitted():
    window = dpp.Box(0, 150)
    points = dpp.sample(ThinnedSine(0.8, 1.0), window, rng=7)
    result = stats.fit(points, window, ThinnedSine, method="pcf", bootstrap=39, envelope=39, rng=8)
    low, high = result.intervals["strength"]
    assert low < 0.8 < high
    assert high - low < 0.7
    assert result.envelope.p_value > 0.05


@pytest.mark.slow
def test_a_log_linear_trend():
    kernel, window = make("gaussian", intensity=4, scale=0.25), dpp.Box((0, 0), (8, 8))
    patterns = dpp.sample_many(
        dpp.thin(kernel, lambda x: np.exp(-x[:, 0] / 4)), window, draws=30, rng=9
    )
    nodes, weights = window.quadrature(2)
    mass = weights * 4 * np.exp(-nodes[:, 0] / 4)
    poisson = 1 / (mass @ (nodes - mass @ nodes / mass.sum()) ** 2)  # repulsion only lowers it
    assert_mean(
        [stats.fit_intensity(points, window).coefficients for points in patterns],
        [-0.25, 0],
        poisson,
    )
    result = stats.fit(patterns[0], window, "gaussian", trend=True)
    assert theory.count_mean(result.kernel, window) == pytest.approx(len(patterns[0]), rel=1e-6)
    assert window.contains(dpp.sample(result.kernel, window, rng=0)).all()


def test_repeated_positions_are_reported(pattern):
    doubled = np.vstack([pattern, pattern[:2]])
    assert "2 positions repeat" in stats.fit(doubled, SQUARE, "gaussian").notes[0]
    with pytest.raises(dpp.InputError, match="distinct"):
        stats.fit(doubled, SQUARE, "gaussian", method="likelihood")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gausian"}, "did you mean"),
        ({"family": "jacobi"}, "cannot be fitted"),
        ({"method": "mle"}, "method must be"),
        ({"fixed": {"scal": 1}}, "did you mean 'scale'"),
        ({"bootstrap": 5}, "at least 19"),
        ({"r_range": (2, 1)}, "rising"),
        ({"points": [[1, 1]]}, "at least 3"),
    ],
)
def test_bad_input(pattern, options, message):
    with pytest.raises(dpp.InputError, match=message):
        stats.fit(**({"points": pattern, "window": SQUARE, "family": "gaussian"} | options))


def test_a_trend_is_not_capped_beyond_its_window():
    window, beside = dpp.Ball(5), dpp.Ball(5, (10, 0))
    points = window.uniform(300, rng=0)
    points = points[np.random.default_rng(1).random(300) < np.exp((points @ [0.2, 0.07]) - 1.1)]
    result = stats.fit(points, window, "gaussian", trend=True)
    slope = np.linalg.norm(result.trend.coefficients)
    assert result.trend.largest == pytest.approx(np.exp(result.trend.intercept + 5 * slope), 1e-6)
    with pytest.raises(dpp.InputError, match="stay in that window"):
        dpp.sample(result.kernel, beside)
    top = result.trend.largest * np.exp(10 * slope)
    wider = dpp.thin(dpp.make_kernel("ginibre", intensity=top), lambda x: result.trend(x) / top)
    nodes, weights = beside.quadrature(3)
    mean = weights @ result.trend(nodes)
    assert abs(len(dpp.sample(wider, beside, rng=0)) - mean) < 5 * mean**0.5
