"""A formula is sampled as a stationary one only if it is that all over the window."""

from dataclasses import dataclass

import numpy as np
import pytest

import dppcore as dpp
from dppcore.probing.stationary import Stationary
from dppcore_stationary import Gaussian
from formulas import Formula, distances
from laws import assert_count_law, assert_mean, counts_in, nystrom_eigenvalues

WINDOW = dpp.Box((0, 0), (40, 30))
PLACES = [(23.3, 11.7), (0.1, 29.9), (39.8, 14.2), (7.77, 0.05)]


def gaussian(x, y):
    return np.exp(-4 * distances(x, y) ** 2)


def bump(x, place, width=0.1):
    return np.exp(-((x - place) ** 2).sum(axis=1, keepdims=True) / width**2)


def warped(place):
    return lambda x, y: gaussian(*(z + 0.01 * bump(z, place) for z in (x, y)))


def pierced(place):
    point = np.array([place])
    return lambda x, y: gaussian(x, y) - 0.01 * gaussian(x, point) * gaussian(point, y)


def twisted(place):
    def formula(x, y):
        turn = bump(x, place, 0.3) * bump(y, place, 0.3).T * (x[:, :1] - y[:, 0])
        return gaussian(x, y) * np.exp(0.1j * turn)

    return formula


def cracked(place):
    return lambda x, y: gaussian(x, y) * ((x[:, :1] < place[0]) == (y[:, 0] < place[0]))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("defect", [warped, pierced, twisted, cracked])
def test_one_small_defect_anywhere_is_seen(defect, place):
    with pytest.raises(dpp.NotApplicableError, match="not stationary near"):
        dpp.Sampler(Formula(defect(place)), WINDOW, method="front")


def test_a_defect_in_a_window_thinner_than_the_lattice_is_seen():
    sliver = dpp.Polygon([(0, 0), (300, 200), (300, 200.05), (0, 0.05)])
    with pytest.raises(dpp.NotApplicableError, match="not stationary near"):
        dpp.Sampler(Formula(warped((150.3, 100.22))), sliver, method="front")


def test_a_kernel_that_comes_back_is_not_local():
    def echoing(x, y):
        return sum(
            gaussian(x + shift, y) * share for shift, share in ((0, 0.5), (17.3, 0.2), (-17.3, 0.2))
        )

    with pytest.raises(dpp.NotApplicableError):
        dpp.Sampler(Formula(echoing), WINDOW, method="front")


def test_a_subclass_with_another_formula_is_not_taken_on_trust():
    @dataclass(frozen=True)
    class Dented(Gaussian):
        def __call__(self, x, y):
            return warped(PLACES[0])(x, y)

    for kernel in (Dented(1, 0.5), dpp.thin(Dented(1, 0.5), 0.9)):
        with pytest.raises(dpp.NotApplicableError, match="not stationary near"):
            dpp.Sampler(kernel, WINDOW, method="front")


def weighted(intensity):
    return Formula(lambda x, y: np.sqrt(intensity(x) * intensity(y).T) * gaussian(x, y))


def test_a_varying_intensity_that_is_valid_only_in_the_window():
    kernel, window, part = (
        weighted(lambda x: x[:, :1] / 8),
        dpp.Box((0, 0), (8, 3)),
        dpp.Box((5, 0), (7, 2)),
    )
    patterns = dpp.sample_many(kernel, window, draws=200, method="front", rng=0)
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(kernel, part, 8))
    assert_mean([len(points) for points in patterns], 12, 12)


@pytest.mark.parametrize("height", [-0.5, 0.5])
def test_a_narrow_dip_or_peak_of_the_intensity_is_kept(height):
    place, window = (5.3, 3.7), dpp.Box((0, 0), (9, 7))
    kernel = weighted(lambda x: 0.5 + height * bump(x, place, 0.15))
    model = dpp.Sampler(kernel, window, method="front")._plan.draw.judge.model
    assert (model.varies, model.intensity) == (True, pytest.approx(max(0.5, 0.5 + height), 1e-7))


@pytest.mark.parametrize("beta", [0.2, 0.25, 0.44, 0.5, 1])
@pytest.mark.parametrize("intensity", [0.05, 1])
def test_the_magnetic_phase_is_read_though_the_kernel_is_real_from_the_origin(beta, intensity):
    kernel = dpp.make_kernel("beta-ginibre", beta=beta, intensity=intensity)
    model = Stationary.around(kernel, dpp.Ball(7), 1, known=True)
    x = np.random.default_rng(0).normal(size=(5, 2))
    assert np.allclose(intensity * model.between(x, x), kernel(*[x @ model.frame.T] * 2))
