import numpy as np
import pytest
from scipy.stats import binomtest

import dppcore as dpp
from dppcore import theory
from dppcore.testing import check_family, check_kernel


def test_the_whole_family():
    check_family("warm-fermions")


def test_the_drawer():
    check_kernel(dpp.make_kernel("warm-fermions"), method="chain-rule")


def test_two_cold_fermions_are_seldom_both_on_the_right():
    # Only waves 1 and 2 are occupied. On a half, each has the mass 1/2, and they overlap by 4/3π.
    exact = 1 / 4 - (4 / (3 * np.pi)) ** 2
    cold = dpp.make_kernel("warm-fermions", level=2.5, temperature=0.01)
    assert np.exp(theory.log_hole_probability(cold, dpp.Box(0, 0.5))) == pytest.approx(exact)

    draws = dpp.sample_many(cold, draws=4000, method="chain-rule", rng=0)
    hits = sum(points.min() > 0.5 for points in draws)
    assert binomtest(hits, len(draws), exact).pvalue > 1e-6


def test_the_drawer_refuses_other_spectra():
    with pytest.raises(dpp.NotApplicableError, match="standing waves"):
        dpp.sample(dpp.make_kernel("cue", n=3), method="chain-rule")
