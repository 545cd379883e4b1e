import numpy as np
import pytest
from scipy.special import gammainc

import dppcore as dpp
from formulas import Formula, Sine, distances, ginibre_formula
from laws import assert_count_law, counts_in, nystrom_eigenvalues
from sweep_rule import attempt

PIERCED = dpp.Polygon([(0, 0), (5, 0), (5, 4), (2, 5), (0, 4)], [[(1, 1), (3, 1), (2, 3)]])


def gaussian(x, y):
    return np.exp(-(distances(x, y) ** 2)) / np.pi ** (x.shape[1] / 2)


@pytest.mark.parametrize("window", [dpp.Ball(1), dpp.Ball(5), dpp.Ball(3, (200, -70))])
def test_ginibre_from_its_formula_has_the_closed_form_eigenvalues(window):
    spectrum = Formula(ginibre_formula).spectrum(window, 1e-6)
    exact = gammainc(np.arange(1, 201), window.radius**2)
    assert (
        abs(np.pad(spectrum.eigenvalues, (0, 200 - len(spectrum.eigenvalues))) - exact).max() < 1e-8
    )
    assert spectrum.error_bound <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "window", "part"),
    [
        (Sine(), dpp.Box(0, 12), dpp.Box(0, 5)),
        (Formula(ginibre_formula), PIERCED, dpp.Box((3, 0), (5, 4))),
        (Formula(gaussian, 3), dpp.Box((0, 0, 0), (2, 2, 1)), dpp.Box((0, 0, 0), (1, 2, 1))),
    ],
)
def test_counts_in_a_part_follow_its_own_eigenvalues(kernel, window, part):
    patterns = dpp.sample_many(kernel, window, draws=500, rng=1)
    assert all(window.contains(points).all() for points in patterns)
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(kernel, part, 2, 1))


def test_modes_on_a_polygon_with_a_hole_are_orthonormal_there():
    spectrum = Formula(ginibre_formula).spectrum(PIERCED, 1e-6)
    nodes, weights = PIERCED.quadrature(4, 12)
    modes = spectrum.modes(nodes, np.arange(20))
    assert abs(modes.conj().T @ (modes * weights[:, None]) - np.eye(20)).max() < 1e-7
    assert spectrum.eigenvalues.sum() == pytest.approx(PIERCED.volume / np.pi, abs=1e-6)
    assert len(dpp.sample(Formula(ginibre_formula), PIERCED, size=7, rng=0)) == 7


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda x, y: np.sinc(x - y.T) + 0.1 * np.sin(x - y.T), "not Hermitian"),
        (lambda x, y: 1.05 * np.sinc(x - y.T), r"eigenvalue 1\.0.*outside \[0, 1\]"),
        (lambda x, y: 0.1 * np.exp(-((x - y.T) ** 4)), "eigenvalue below 0"),
        (lambda x, y: -np.sinc(x - y.T), "eigenvalue below 0"),
        (lambda x, y: np.sinc(x - y.T) * np.sqrt((x - 3) * (y.T - 3)) / 9, "NaN"),
        (lambda x, y: np.cos(x - y.T) / abs(x - y.T), "NaN"),
        (lambda x, y: np.sinc(x - y.T).T, "wrong shape"),
        (lambda x, y: 1.0, "wrong shape"),
    ],
)
def test_each_fault_of_a_formula_is_named(formula, message):
    with pytest.raises(dpp.KernelError, match=message):
        dpp.sample(Formula(formula, 1), dpp.Box(0, 6))


def test_a_rough_kernel_states_the_accuracy_that_it_reaches():
    kernel, window = Formula(lambda x, y: np.exp(-3 * abs(x - y.T)), 1), dpp.Box(0, 1)
    with pytest.raises(dpp.ToleranceError, match="too rough") as refusal:
        kernel.spectrum(window, 1e-6)
    assert 1 < refusal.value.excess < 1e6
    spectrum, reachable = attempt(lambda tolerance: kernel.spectrum(window, tolerance), 1e-6)
    assert spectrum.error_bound <= reachable


def test_a_smooth_kernel_with_many_modes_is_not_taken_for_rough():
    kernel = Formula(lambda x, y: np.exp(-4 * distances(x, y) ** 2))
    assert kernel.spectrum(dpp.Box((0, 0), (3.5, 3.5)), 1e-8).eigenvalues.sum() == pytest.approx(
        12.25
    )
