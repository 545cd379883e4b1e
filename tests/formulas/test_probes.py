"""The local search for an intensity's peak."""

import numpy as np
import pytest

import dppcore as dpp
from dppcore.formulas.probes import climb


def test_a_climb_does_not_take_a_failure_of_the_function_for_a_peak():
    def hill(x):
        return np.where(x[:, 0] > 0.7, np.nan, 1 - (x[:, 0] - 0.5) ** 2)

    top = climb(hill, dpp.Box(0, 1), np.array([[0.3]]), np.array([0.6]))
    assert top[0, 0] == pytest.approx(0.5, abs=1e-3)
