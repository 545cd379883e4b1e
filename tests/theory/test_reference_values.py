"""Values computed apart from the project, from series and from Bessel-kernel determinants."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore import theory
from formulas import Formula, Sine, ginibre_formula

make = dpp.make_kernel
GINIBRE = make("ginibre")


@pytest.mark.parametrize(
    ("radius", "variance", "hole"),
    [
        (1, 0.523777611802609, -1.41408849786157),
        (2, 1.11029710059819, -9.57100882296175),
        (10, 5.63836633439448, -2742.62587548264),
    ],
)
def test_ginibre_discs(radius, variance, hole):
    assert theory.number_variance(GINIBRE, radius) == pytest.approx(variance, rel=1e-10)
    assert theory.log_hole_probability(GINIBRE, dpp.Ball(radius)) == pytest.approx(hole, rel=1e-10)
    assert theory.count_variance(Formula(ginibre_formula), dpp.Ball(radius)) == pytest.approx(
        variance, rel=1e-10
    )
    if radius < 10:
        assert theory.log_hole_probability(
            Formula(ginibre_formula), dpp.Ball(radius)
        ) == pytest.approx(hole, rel=1e-8)


def test_counts():
    beta, disc = make("beta-ginibre", beta=0.7, intensity=3 / np.pi), dpp.Ball(10)
    rim = dpp.Ball(0.9995)
    computed = [
        theory.count_mean(beta, disc),
        theory.count_variance(beta, disc),
        theory.count_mean(make("palm-ginibre"), dpp.Ball(2)),
        200 - theory.count_mean(make("truncated-ginibre", n=200), dpp.Ball(200**0.5)),
        theory.count_mean(make("bergman"), rim),
        theory.count_variance(make("bergman"), rim),
    ]
    exact = [300, 95.7222838638, 3.01831563888873, 5.63954553718, 999.250062516, 499.874906227]
    assert computed == pytest.approx(exact, rel=1e-10)


def test_the_ginibre_nearest_neighbour():
    assert theory.mean_nearest_neighbor(GINIBRE) == pytest.approx(1.142929426926, abs=1e-8)


@pytest.mark.parametrize("kernel", [Sine(), make("fermi-sphere-limit", dim=1)])
def test_sine_gaps(kernel):
    holes = [
        np.exp(theory.log_hole_probability(kernel, dpp.Box(3, 3 + length))) for length in (0.1, 1)
    ]
    assert holes == pytest.approx([0.900027271798259, 0.170217421379185], rel=1e-10)
    assert theory.mean_nearest_neighbor(kernel) == pytest.approx(0.7252279, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "exclusions", "mean", "slope"),
    [
        (1, (0.170217421379, 0.778058870851, 0.00349732514917, 0.165471691465), 0.7252279, 4.91),
        (2, (0.354196339204, 0.769064472386, 0.00219614011014, 0.0372209441613), 0.6494116, 2.31),
        (3, (0.547732318761, 0.822755346563, 0.00143784990186, 0.0124211709691), 0.6542542, 1.47),
        (4, (0.718664594964, 0.885465822351, 0.00125073302545, 0.00654642213924), 0.6791672, 1.06),
    ],
)
def test_the_infinite_fermi_sphere(dim, exclusions, mean, slope):
    kernel = make("fermi-sphere-limit", dim=dim)
    for version in (kernel, Formula(kernel, dim)):  # in mpmath, and from the formula alone
        computed = [
            f(version, r)
            for r in (0.5, 1)
            for f in (theory.void_exclusion, theory.particle_exclusion)
        ]
        assert computed == pytest.approx(exclusions, rel=1e-8)
    assert theory.mean_nearest_neighbor(kernel) == pytest.approx(mean, abs=1e-6)
    assert np.diff(theory.void_conditional(kernel, [2.24, 2.26]))[0] / 0.02 == pytest.approx(
        slope, abs=0.005
    )
