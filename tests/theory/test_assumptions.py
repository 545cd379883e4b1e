"""What the exact values rest on, and the advice when they cannot be had."""

import math
import pickle

import numpy as np
import pytest
from scipy import special

import dppcore as dpp
from dppcore import theory
from formulas import Formula, Sine, distances
from sweep_rule import attempt

make = dpp.make_kernel
BRIDGE = Formula(lambda x, y: np.minimum(x, y.T) - x * y.T, 1)


@pytest.mark.slow
def test_a_gauge_changes_no_correlation():
    plain = Formula(lambda x, y: np.exp(-4 * distances(x, y) ** 2))
    tilted = Formula(lambda x, y: plain(x, y) * np.exp(2 * (x[:, :1] - y[:, 0])))
    assert theory.pair_correlation(tilted, 0.3) == pytest.approx(1 - math.exp(-0.72))
    for function in (theory.k_function, theory.structure_factor, theory.number_variance):
        assert function(tilted, 0.7) == pytest.approx(function(plain, 0.7), rel=1e-7)


def test_a_negative_correlation_is_not_rounded_up_to_zero():
    kernel = Formula(lambda x, y: 0.1 * np.exp(-((x - y.T) ** 2)) * (1 + 3 * (x - y.T) ** 2), 1)
    with pytest.raises(dpp.KernelError, match="no such process"):
        theory.pair_correlation(kernel, 0.8)
    with pytest.raises(dpp.KernelError, match="no such process"):
        theory.joint_intensity(kernel, [0, 0.8])


def test_the_hole_of_a_kernel_with_a_kink():
    # For exp(-a |x - y|) on an interval of length 2, the determinant solves a linear equation.
    a = 1 / 0.15
    b = math.sqrt(a * a - 2 * a)
    exact = math.exp(-2 * a) * (math.cosh(2 * b) + (a * a + b * b) / (2 * a * b) * math.sinh(2 * b))
    kernel = make("matern", intensity=1, scale=0.15, nu=0.5, dim=1)
    assert theory.void_exclusion(kernel, 1.0) == pytest.approx(exact, rel=3e-8)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [8, 300, 2000])
def test_closed_forms_keep_their_digits_in_large_discs(radius):
    x = radius**2
    exact = x * (special.ive(0, 2 * x) + special.ive(1, 2 * x))
    assert theory.count_variance(make("ginibre"), dpp.Ball(radius)) == pytest.approx(exact, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "tolerance"),
    [
        (lambda t: theory.log_hole_probability(BRIDGE, dpp.Box(0, 1), tolerance=t), 1e-12),
        (lambda t: theory.log_hole_probability(Sine(), dpp.Box(0, 7), tolerance=t), 1e-12),
        (lambda t: theory.count_variance(BRIDGE, dpp.Box(0, 1), tolerance=t), 1e-8),
        (lambda t: dpp.Sampler(dpp.superpose(BRIDGE, BRIDGE), dpp.Box(0, 1), tolerance=t), 1e-6),
        (lambda t: dpp.sample(Sine(), dpp.Box(0, 5), tolerance=t), 1e-17),
        (lambda t: dpp.sample(make("ginibre"), dpp.Ball(12), method="tiled", tolerance=t), 1e-12),
    ],
)
def test_a_refusal_states_its_accuracy_and_a_looser_tolerance_helps(call, tolerance):
    with pytest.raises(dpp.ToleranceError, match="looser tolerance may help") as refusal:
        call(tolerance)
    assert f"error was {refusal.value.excess:.3g} times" in str(refusal.value)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)
    assert attempt(call, tolerance)[1] is not None


def test_a_kink_on_the_diagonal_still_gives_a_hole_to_its_tolerance():
    found = theory.log_hole_probability(BRIDGE, dpp.Box(0, 1), tolerance=1e-4)
    assert found == pytest.approx(np.log(np.sin(1)), abs=1e-4)  # the eigenvalues are 1 / (π k)²
