"""Formulas as the literature prints them, each against a value from another route."""

import numpy as np
import pytest
from scipy import special

import dppcore as dpp
import formulas
from dppcore import theory
from dppcore.formulas import CheckResult
from dppcore.formulas.spectrum import rotational
from dppcore.formulas.spectrum.rotational import RotationalSpectrum
from dppcore.testing import check_kernel
from formulas import Formula, OnDomain
from laws import assert_count_law, assert_mean, counts_in, nystrom_eigenvalues

make = dpp.make_kernel


def log_hole(kernel, *bounds):
    return theory.log_hole_probability(kernel, dpp.Box(*bounds))


def test_a_removable_singularity_on_the_diagonal():
    typed = log_hole(Formula(formulas.airy_formula, 1), -2, np.inf)
    assert np.exp(typed) == pytest.approx(0.413224142505123, abs=1e-8)


@pytest.mark.parametrize("alpha", [-0.5, -0.3, 0.5])
def test_a_power_at_the_end_with_a_singular_diagonal(alpha):
    typed = log_hole(Formula(formulas.bessel_formula(alpha), 1), 0, 4)
    assert typed == pytest.approx(log_hole(make("hard-edge", alpha=alpha), 0, 4), rel=2e-8)


@pytest.mark.parametrize("alpha", [-0.7, 0.5])
def test_a_power_at_the_end(alpha):
    kernel = Formula(formulas.laguerre_formula(5, alpha), 1)
    sums = np.sum(dpp.sample_many(kernel, dpp.Box(0, 60), draws=500, rng=0), axis=(1, 2))
    shape = 5 * (5 + alpha)  # the trace of a Wishart matrix follows a gamma law
    assert_mean(sums, shape, shape)
    assert_mean((sums - shape) ** 2, shape, 2 * shape**2 + 6 * shape)


def test_formulas_that_are_finite_only_inside_their_domain():
    spherical = OnDomain(formulas.stereographic_formula(6), dpp.Sphere())
    assert np.allclose(spherical.spectrum(dpp.Sphere()).eigenvalues, np.ones(6))
    gue = make("gue", n=3)

    def squeezed(x, y):
        return gue(2 * np.arctanh(x), 2 * np.arctanh(y)) * 2 / np.sqrt((1 - x**2) * (1 - y.T**2))

    patterns = dpp.sample_many(OnDomain(squeezed, dpp.Box(-1, 1)), draws=400, rng=0)
    assert_mean((4 * np.arctanh(patterns) ** 2).sum(axis=(1, 2)), 9, 18)


@pytest.mark.slow
def test_finite_rank_on_the_plane_needs_no_window():
    kernel = Formula(formulas.mittag_leffler_formula(6, 1, 0))
    assert len(dpp.sample(kernel, rng=0)) == 6
    assert {"count", "repulsion"} <= set(check_kernel(kernel, draws=200).passed)


@pytest.mark.slow
def test_an_oblong_formula_passes_the_harness():
    assert {"count", "repulsion"} <= set(check_kernel(Formula(formulas.oblong_gaussian)).passed)


def test_a_gauge_does_not_change_the_law():
    kernel, window = (
        Formula(lambda x, y: np.sinc(x - y.T) * np.exp((x - y.T) / 2), 1),
        dpp.Box(0, 6),
    )
    patterns, part = dpp.sample_many(kernel, window, draws=500, rng=0), dpp.Box(1, 4)
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(formulas.Sine(), part, 20))


def test_a_kernel_that_no_gauge_makes_hermitian_must_still_be_valid():
    kernel = Formula(lambda x, y: np.sinc(x - y.T) + 0.2 * np.sin(x - y.T), 1)
    with pytest.raises(dpp.KernelError, match=r"not Hermitian.*defines no process"):
        dpp.sample(kernel, dpp.Box(0, 6))


def test_the_error_on_items_gives_their_shape():
    kernel = OnDomain(lambda x, y: 0.5 * np.sinc(x - y.T), dpp.Items(8))
    with pytest.raises(dpp.KernelError, match=r"shape \(n,\)"):
        dpp.sample(kernel)


@pytest.mark.slow
def test_a_magnetic_phase_leads_to_tiles():
    kernel = Formula(formulas.weyl_heisenberg_formula)
    sampler = dpp.Sampler(kernel, dpp.Box((0, 0), (24, 24)))
    assert sampler.method == "tiled"
    discs = [dpp.Ball(1.5, (x, y)) for x in (4, 12, 20) for y in (4, 12, 20)]  # out of reach
    patterns = [sampler.draw(rng=seed) for seed in range(8)]
    counts = np.concatenate([counts_in(disc, patterns) for disc in discs])
    assert_count_law(counts, nystrom_eigenvalues(kernel, dpp.Ball(1.5)))


def test_rotation_invariance_leads_to_a_radial_spectrum():
    kernel = OnDomain(formulas.weighted_bergman_formula, dpp.Ball(1))
    spectrum = kernel.spectrum(dpp.Ball(0.98))
    assert isinstance(spectrum, RotationalSpectrum)
    found = np.sort(spectrum.eigenvalues)[::-1]
    assert abs(found - special.betainc(np.arange(len(found)) + 1, 3, 0.98**2)).sum() < 1e-6


@pytest.mark.slow
def test_an_assumption_of_the_rotation_check_reaches_the_sampler(monkeypatch):
    sentence = "turns were tried at a sample of pairs"
    sampled = CheckResult(assumptions=(sentence,))
    monkeypatch.setattr(rotational, "check_rotation", lambda *arguments: sampled)
    kernel = dpp.thin(OnDomain(formulas.weighted_bergman_formula, dpp.Ball(1)), 0.5)
    assert sentence in dpp.dilate(kernel, 2).spectrum(dpp.Ball(1.96)).assumptions
    assert sentence in dpp.Sampler(kernel, dpp.Ball(0.98), method="rejection").assumptions


def test_the_radial_spectrum_draws_the_right_law():
    patterns = dpp.sample_many(Formula(formulas.mittag_leffler_formula(20)), draws=300, rng=0)
    # The moduli are independent, and each cube follows a gamma law.
    inside = special.gammainc((np.arange(20) + 1.3) / 1.5, 1.8**3)
    assert_count_law(counts_in(dpp.Ball(1.8), patterns), inside)
    part = dpp.Ball(0.6, (1.2, 0.3))
    exact = nystrom_eigenvalues(formulas.mittag_leffler_formula(20), part, 8)
    assert_count_law(counts_in(part, patterns), exact)


def test_one_defect_rules_out_the_radial_spectrum():
    def dented(x, y):
        dents = [1 - 0.5 * np.exp(-((p - (1.1, -2.3)) ** 2).sum(axis=1) / 0.1) for p in (x, y)]
        return formulas.ginibre_formula(x, y) * np.outer(*dents)

    spectrum = Formula(dented).spectrum(dpp.Ball(4.2), 1e-4)
    lost = 0.1 * (1 - 0.25 / 2)
    assert spectrum.eigenvalues.sum() == pytest.approx(4.2**2 - lost, abs=1e-3)


class RealAndLocal(Formula):
    def locality(self, tolerance):
        return dpp.Locality(self, 0.5 * np.sqrt(-np.log(tolerance)))


def test_a_real_locality_is_pointed_to_the_front():
    kernel = RealAndLocal(lambda x, y: np.exp(-4 * formulas.distances(x, y) ** 2))
    window = dpp.Box((0, 0), (20, 20))
    with pytest.raises(dpp.NotApplicableError, match="'front'"):
        dpp.Sampler(kernel, window, method="tiled")
    assert dpp.Sampler(kernel, window).method == "front"
