"""Maps whose image is not the domain, and points that are given in another cell of a torus."""

import math

import numpy as np
import pytest
from scipy.special import eval_laguerre

import dppcore as dpp
from dppcore import theory
from laws import assert_count_law, counts_in, nystrom_eigenvalues

HALF_LINE = dpp.Box(0, math.inf)
LAGUERRE = dpp.make_kernel("laguerre", n=5, alpha=0)
CUE = dpp.make_kernel("cue", n=4)


def laguerre_eigenvalues(upper):
    """On (0, upper), from the Gram matrix of the five Laguerre functions."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    x = upper * (nodes + 1) / 2
    values = eval_laguerre(np.arange(5)[:, None], x) * np.sqrt(np.exp(-x) * weights * upper / 2)
    return np.linalg.eigvalsh(values @ values.T)


@pytest.mark.parametrize("domain", [None, dpp.Euclidean(1)])
def test_points_that_are_moved_out_of_a_half_line_are_dropped(domain):
    kernel = dpp.pushforward(
        LAGUERRE, np.log, inverse=np.exp, jacobian=lambda x: 1 / x[:, 0], domain=domain
    )
    beyond_one = 1 - laguerre_eigenvalues(1)
    assert theory.count_mean(kernel, HALF_LINE) == pytest.approx(3.607901, abs=1e-6)
    patterns = dpp.sample_many(kernel, HALF_LINE, draws=400, rng=0)
    assert np.concatenate(patterns).min() > 0
    assert_count_law(list(map(len, patterns)), beyond_one)


def test_a_size_counts_only_the_points_that_stay():
    kernel = dpp.pushforward(LAGUERRE, np.log, inverse=np.exp, jacobian=lambda x: 1 / x[:, 0])
    points = dpp.sample(kernel, size=3, rng=0)
    assert points.shape == (3, 1)
    assert points.min() > 0


def test_the_intensity_is_zero_off_the_image():
    kernel = dpp.pushforward(
        LAGUERRE, lambda x: x + 1, inverse=lambda x: x - 1, jacobian=lambda x: 1
    )
    unmoved = theory.intensity(LAGUERRE, [0.5])[0]
    assert theory.intensity(kernel, [0.5, 1.5]) == pytest.approx([0, unmoved])
    exact = laguerre_eigenvalues(2).sum()
    assert theory.count_mean(kernel, dpp.Box(0, 3)) == pytest.approx(exact, abs=1e-6)


def test_a_domain_that_misses_a_sliver_of_a_bounded_image_loses_its_points():
    base = dpp.make_kernel("jacobi", n=4, exponents=[[0, 0]])
    cut = dpp.pushforward(
        base, np.positive, inverse=np.positive, jacobian=lambda x: 1, domain=dpp.Box(-1, 0.9999)
    )
    lost = nystrom_eigenvalues(base, dpp.Box(0.9999, 1)).sum()
    assert theory.count_mean(cut) == pytest.approx(4 - lost, abs=1e-6)


@pytest.mark.parametrize("turn", [0, math.pi])
def test_the_circle_goes_onto_the_line(turn):
    cauchy = dpp.pushforward(
        CUE,
        lambda x: np.tan((x - turn) / 2),
        inverse=lambda y: 2 * np.arctan(y) + turn,
        jacobian=lambda x: 0.5 / np.cos((x[:, 0] - turn) / 2) ** 2,
        domain=dpp.Euclidean(1),
    )
    patterns = dpp.sample_many(cauchy, draws=400, rng=1)
    assert {len(points) for points in patterns} == {4}
    half = nystrom_eigenvalues(CUE, dpp.Box(0, math.pi), 10)
    assert_count_law(counts_in(dpp.Box(-1, 1), patterns), half)
    assert_count_law(list(map(len, dpp.sample_many(cauchy, HALF_LINE, draws=400, rng=2))), half)


def test_the_line_is_not_the_image_of_an_interval_under_exp():
    base = dpp.make_kernel("jacobi", n=2, exponents=[[0, 0]])
    with pytest.raises(dpp.InputError, match="pass the image"):
        dpp.pushforward(base, np.exp, inverse=np.log, jacobian=np.exp, domain=dpp.Euclidean(1))


def test_a_union_lives_on_the_domain_that_the_others_enclose():
    gue = dpp.make_kernel("gue", n=3)
    assert dpp.superpose(gue, LAGUERRE).domain == dpp.superpose(LAGUERRE, gue).domain == HALF_LINE


def test_points_of_a_torus_may_be_given_in_any_cell():
    points = np.array([[-1.5], [0.5]])
    inside = CUE.domain.wrap(points)
    assert theory.intensity(CUE, points) == pytest.approx(4 / (2 * math.pi))
    assert theory.joint_intensity(CUE, points) == pytest.approx(np.linalg.det(CUE(inside, inside)))
    others = dpp.palm(CUE, points)
    assert theory.intensity(others, inside) == pytest.approx(0, abs=1e-12)
    assert theory.count_mean(others) == pytest.approx(2)
    whole = np.vstack([points, [[2.0], [9.0]]])
    assert theory.log_density(CUE, whole) == pytest.approx(np.linalg.slogdet(CUE(whole, whole))[1])
