"""What `StationarityCheck` tells a method about a formula."""

import math

import numpy as np
import pytest

import dppcore as dpp
from dppcore.formulas import StationarityCheck
from formulas import Formula, distances
from misleading import Coupled, Echoing, NearlyGaussian

SQUARE = dpp.Box((0, 0), (4, 3))


def gaussian(x, y):
    return np.exp(-4 * distances(x, y) ** 2)


def test_the_model_and_the_reach_of_an_oblong_formula():
    kernel = Formula(lambda x, y: 0.5 * gaussian(x * [1, 2], y * [1, 2]))
    check = StationarityCheck.of(kernel, SQUARE)
    assert check.stationary.require().assumptions == ()
    model, u = check.checked_model, np.random.default_rng(0).normal(size=(5, 2))
    assert np.allclose(model.intensity * model.between(u, u), kernel(*[u @ model.frame.T] * 2))
    assert check.reach(1e-6) == pytest.approx(math.sqrt(math.log(1e6) / 4), rel=0.04)
    assert not check.radial


def test_a_gauge_leaves_a_formula_stationary_but_not_radial():
    gauged = Formula(lambda x, y: gaussian(x, y) * np.exp(1j * (x[:, :1] - y[:, 0])))
    check = StationarityCheck.of(gauged, SQUARE, 1e-7)
    assert check.stationary
    assert not check.radial
    assert StationarityCheck.of(Formula(gaussian), SQUARE).radial


@pytest.mark.parametrize(
    ("kernel", "reason"),
    [
        (Coupled(scale=0.28, places=((10,), (40,)), strength=0.01), "not stationary"),
        (Echoing(scale=0.28, shift=(30,)), "comes back"),
    ],
)
def test_a_failed_check_gives_its_reason_and_no_model(kernel, reason):
    check = StationarityCheck.of(kernel, dpp.Box(0, 60))
    assert reason in check.stationary.failure
    with pytest.raises(dpp.NotApplicableError, match=reason):
        _ = check.checked_model


def test_a_radial_formula_in_four_dimensions_is_only_sampled():
    result = StationarityCheck.of(
        NearlyGaussian(scale=0.3, dim=4), dpp.Box([0] * 4, [2] * 4)
    ).radial
    assert result
    assert any("sample of places" in sentence for sentence in result.assumptions)
