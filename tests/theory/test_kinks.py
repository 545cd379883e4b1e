"""On a line, trees take over from a spectrum that a kink makes slow."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore import theory
from dppcore_tree.solver import TreeSolver
from formulas import Formula, kinked_sine

pytestmark = pytest.mark.slow

KERNEL, WINDOW = Formula(kinked_sine, 1), dpp.Box(-2, 3.4)


def eigenvalues():
    """By a Gauss rule on each side of the kink."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    x = np.r_[nodes - 1, 1.7 * (nodes + 1)][:, None]
    roots = np.sqrt(np.r_[weights, 1.7 * weights])
    return np.linalg.eigvalsh(roots[:, None] * kinked_sine(x, x) * roots)


def test_the_hole_the_variance_and_the_law_of_a_kinked_formula():
    values = eigenvalues()
    hole, variance = np.log1p(-values).sum(), values @ (1 - values)
    assert theory.log_hole_probability(KERNEL, WINDOW) == pytest.approx(hole, rel=1e-8)
    assert theory.count_variance(KERNEL, WINDOW) == pytest.approx(variance, abs=1e-8 * values.sum())
    one = np.exp(hole) * (values / (1 - values)).sum()
    assert theory.count_pmf(KERNEL, WINDOW)[:2] == pytest.approx([np.exp(hole), one], abs=1e-8)


def test_the_spectrum_has_its_turn_if_the_trees_fail(monkeypatch):
    turns = []

    def failing(*arguments):
        turns.append(arguments)
        raise dpp.NotApplicableError("no tree")

    monkeypatch.setattr(TreeSolver, "_refined", failing)
    values = eigenvalues()
    variance = theory.count_variance(KERNEL, WINDOW, tolerance=1e-5)
    assert variance == pytest.approx(values @ (1 - values), abs=1e-5 * values.sum())
    assert len(turns) == 1


@pytest.mark.slow
def test_a_narrow_gap_that_the_mean_count_sees_is_not_missed_by_the_spectrum():
    sine, window = dpp.make_kernel("fermi-sphere-limit", dim=1), dpp.Box(0, 10)
    gapped = dpp.thin(sine, lambda x: abs(x[:, 0] - 3.217) > 0.05)
    assert theory.count_mean(gapped, window) == pytest.approx(9.9)
    with pytest.raises(dpp.ToleranceError, match="landmarks"):
        gapped.spectrum(window)
    assert sine.spectrum(window).eigenvalues.sum() == pytest.approx(10, abs=1e-5)
