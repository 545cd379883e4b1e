"""A formula is sampled as a stationary one only if it is that all over the window."""

from dataclasses import dataclass
from functools import partial
from unittest import mock

import numpy as np
import pytest

import dppcore as dpp
from dppcore.formulas.mass import mass_of
from dppcore.formulas.spectrum import numerical
from dppcore.formulas.stationarity.model import fit_model
from dppcore.support import progress
from dppcore.testing.case import Case
from dppcore.testing.declaration_checks import check_stationary
from dppcore.testing.report import CheckError
from dppcore_stationary import Gaussian
from formulas import Formula, distances
from laws import assert_count_law, assert_mean, counts_in, nystrom_eigenvalues
from misleading import Coupled, Dented, Echoing, NearlyGaussian, Stencilled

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
    class Warped(Gaussian):
        def __call__(self, x, y):
            return warped(PLACES[0])(x, y)

    for kernel in (Warped(1, 0.5), dpp.thin(Warped(1, 0.5), 0.9)):
        with pytest.raises(dpp.NotApplicableError, match="not stationary near"):
            dpp.Sampler(kernel, WINDOW, method="front")


def weighted(intensity):
    return Formula(lambda x, y: np.sqrt(intensity(x) * intensity(y).T) * gaussian(x, y))


@pytest.mark.slow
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
    model = dpp.Sampler(kernel, window, method="front")._plan.draw.cascade.model
    assert (model.varies, model.intensity) == (True, pytest.approx(max(0.5, 0.5 + height), 1e-7))


@pytest.mark.parametrize("beta", [0.2, 0.25, 0.44, 0.5, 1])
@pytest.mark.parametrize("intensity", [0.05, 1])
def test_the_magnetic_phase_is_read_though_the_kernel_is_real_from_the_origin(beta, intensity):
    kernel = dpp.make_kernel("beta-ginibre", beta=beta, intensity=intensity)
    model = fit_model(kernel, dpp.Ball(7), is_declared=True)
    x = np.random.default_rng(0).normal(size=(5, 2))
    assert np.allclose(intensity * model.between(x, x), kernel(*[x @ model.frame.T] * 2))


@pytest.mark.parametrize(("first", "second"), [(60, 140), (3.3, 197.1), (101, 108)])
def test_two_coupled_places_rule_out_the_front(first, second):
    kernel = Coupled(scale=0.28, places=((first,), (second,)), strength=0.01)
    with pytest.raises(dpp.NotApplicableError, match="not stationary"):
        dpp.Sampler(kernel, dpp.Box(0, 200), method="front")


@pytest.mark.parametrize("length", [8, pytest.param(50, marks=pytest.mark.slow)])
def test_two_coupled_places_repel(length):
    sites = 0.3 * length, 0.7 * length
    kernel = Coupled(scale=0.28, places=tuple((site,) for site in sites))
    sampler = dpp.Sampler(kernel, dpp.Box(0, length))
    assert sampler.assumptions == ()
    parts = [dpp.Box(site - 0.2, site + 0.2) for site in sites]
    nodes, weights = map(np.concatenate, zip(*(x.quadrature(20) for x in parts), strict=True))
    eigenvalues = np.linalg.eigvalsh(kernel(nodes, nodes) * np.sqrt(np.outer(weights, weights)))
    patterns = list(dpp.iter_samples(sampler, draws=1000, rng=0))
    assert_count_law(sum(counts_in(part, patterns) for part in parts), eigenvalues)


def test_a_dent_that_the_rough_mass_misses_still_has_a_spectrum():
    kernel, box = Dented(scale=0.5, place=(41.7,), strength=0.01), dpp.Box(0, 60)
    lost = 0.01 * 0.5 * np.sqrt(np.pi / 2)
    with mock.patch.object(
        numerical, "mass_of", return_value=mass_of(NearlyGaussian(scale=0.5), box)
    ):
        assert kernel.spectrum(box).eigenvalues.sum() == pytest.approx(60 - lost, abs=1e-5)


def test_the_front_refuses_a_far_echo_for_its_true_reason():
    with pytest.raises(dpp.InputError, match="comes back") as refusal:
        dpp.Sampler(Echoing(scale=0.28, shift=(30,)), dpp.Box(0, 3000), method="front")
    assert "rough" not in str(refusal.value)


def test_sampled_pairs_are_reported_and_the_declaration_removes_the_doubt():
    @dataclass(frozen=True, kw_only=True)
    class Declared(NearlyGaussian):
        is_stationary = True

    long = dpp.Box(0, 20_000)
    (sentence,) = dpp.Sampler(NearlyGaussian(scale=0.4), long).assumptions
    assert "sample of pairs" in sentence
    assert "is_stationary = True" in sentence
    assert dpp.Sampler(dpp.thin(NearlyGaussian(scale=0.4), 0.9), long).assumptions
    assert dpp.Sampler(Declared(scale=0.4), long).assumptions == ()
    assert dpp.Sampler(NearlyGaussian(scale=0.4), dpp.Box(0, 200)).assumptions == ()


@pytest.mark.parametrize("draw", [dpp.sample, dpp.Sampler, partial(dpp.sample_many, draws=1)])
def test_progress_announces_a_long_check_and_silence_is_the_default(draw, monkeypatch, capsys):
    monkeypatch.setattr(progress, "LONG_SECONDS", 1e-3)
    draw(NearlyGaussian(scale=0.4), dpp.Box(0, 300))
    assert capsys.readouterr().err == ""
    draw(NearlyGaussian(scale=0.4), dpp.Box(0, 300), progress=True)
    assert "is_stationary = True" in capsys.readouterr().err


def test_a_formula_that_needs_its_points_stored_by_rows():
    def formula(x, y):
        return np.exp(-4 * abs(x.view(complex) - y.view(complex).T) ** 2)

    assert dpp.Sampler(Formula(formula), dpp.Box((0, 0), (9, 9)), method="front").error_bound < 1e-6


@pytest.mark.slow
def test_integrate_finds_a_small_blind_spot():
    place = (2171.3,)
    kernel = Stencilled(scale=0.5, place=place, radius=0.4)
    with pytest.raises(dpp.InputError, match="biased"):
        dpp.integrate(lambda x: bump(x, place, 1.0)[:, 0], kernel, dpp.Box(0, 30_000))


@pytest.mark.parametrize(
    ("dim", "shift", "fault"), [(1, (4,), "comes back"), (2, (0.5, 0), "not isotropic")]
)
def test_the_harness_tries_a_declared_isotropy(dim, shift, fault):
    @dataclass(frozen=True, kw_only=True)
    class Declared(Echoing):
        is_stationary = is_isotropic = True

    case = Case(
        Declared(scale=0.28, dim=dim, shift=shift), dpp.Box([0] * dim, [6] * dim), "auto", None, 0
    )
    with pytest.raises(CheckError, match=fault):
        check_stationary(case)
