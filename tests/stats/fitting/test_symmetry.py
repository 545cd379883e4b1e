"""Formulas that declare nothing, whose symmetry a fit must find out."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import dppcore as dpp
from dppcore import stats
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.symmetry import Symmetry

SQUARE, FLAW = dpp.Box((0, 0), (20, 20)), np.array([[13.3, 7.7]])
CALLS = []


@dataclass(frozen=True)
class Formula(dpp.Kernel):
    """A Gaussian kernel. It may be squeezed, have a gauge, or have a hole at `FLAW`."""

    scale: Annotated[float, dpp.Parameter(above=0, at_most=0.5)]
    squeeze: float = 1.0
    twist: float = 0.0
    hole: float = 0.0
    domain = dpp.Euclidean(2)

    def __call__(self, x, y):
        CALLS.append(len(x) * len(y))
        left, right = (self._factor(z) for z in (x, y))
        squares = cdist(x * (1, self.squeeze), y * (1, self.squeeze), "sqeuclidean")
        return left * np.exp(-squares / self.scale**2) * right.conj().T

    def _factor(self, z):
        outside = 1.0 * (cdist(z, FLAW) >= self.hole)
        return outside * np.exp(1j * self.twist * z[:, 1:] ** 2) if self.twist else outside


@dataclass(frozen=True)
class Slope(dpp.Kernel):
    """The middle of its range is its one stationary member."""

    rise: Annotated[float, dpp.Parameter(at_least=-1, at_most=1)]
    domain = dpp.Euclidean(1)

    def __call__(self, x, y):
        left, right = (np.sqrt(0.5 + 0.5 * self.rise * np.tanh(z / 20)) for z in (x, y.T))
        return left * right * np.exp(-4 * (x - y.T) ** 2)


@pytest.fixture(scope="module")
def points():
    drawn = dpp.sample(dpp.make_kernel("gaussian", intensity=1, scale=0.45), SQUARE, rng=0)
    return drawn[cdist(drawn, FLAW)[:, 0] > 0.3]


@pytest.mark.parametrize("method", ["pcf", "k"])
def test_a_formula_fits_like_its_built_in_kernel_and_is_checked_once(points, method):
    built_in = stats.fit(points, SQUARE, "gaussian", method=method, fixed={"intensity": 1})
    CALLS.clear()
    result = stats.fit(points, SQUARE, Formula, method=method)
    assert result.kernel.scale == pytest.approx(built_in.kernel.scale, abs=2e-3)  # the precision
    assert sum(CALLS) < 3e7  # one check takes about 1e7 values


@pytest.mark.slow
def test_a_formula_has_the_likelihood_of_its_built_in_kernel_in_any_gauge(points):
    window = dpp.Box((0, 0), (6, 6))
    inside = points[window.contains(points)]
    built_in = stats.fit(inside, window, "gaussian", method="likelihood", fixed={"intensity": 1})
    result = stats.fit(inside, window, Formula, method="likelihood", fixed={"twist": 0.1})
    assert result.aic == pytest.approx(built_in.aic, abs=0.4)  # each is within 0.2


def test_a_flaw_that_the_quick_check_misses_is_found_in_the_fitted_kernel(points):
    assert Symmetry.ISOTROPIC.passes_quick_check(
        Formula(0.25, hole=0.1), Dataset.of(points, SQUARE)
    )
    with pytest.raises(dpp.InputError, match="use method='likelihood'"):
        stats.fit(points, SQUARE, Formula, fixed={"hole": 0.1})
    with pytest.raises(dpp.InputError, match=r"intensity is 0 at \[13.3, 7.7\]"):
        stats.fit(np.vstack([points, FLAW]), SQUARE, Formula, fixed={"hole": 0.1})


def test_a_flaw_outside_the_window_does_not_matter(points):
    window = dpp.Box((0, 0), (12, 20))
    inside = points[window.contains(points)]
    flawed, plain = (stats.fit(inside, window, Formula, fixed={"hole": x}) for x in (1, 0))
    assert flawed.kernel.scale == pytest.approx(plain.kernel.scale)


@pytest.mark.slow
def test_one_stationary_member_does_not_make_a_stationary_family():
    window = dpp.Box(-60, 60)
    data = dpp.sample(Slope(0.8), window, rng=0)
    with pytest.raises(dpp.InputError, match="use method='likelihood'"):
        stats.fit(data, window, Slope)
    result = stats.fit(data, window, Slope, method="likelihood")
    slopes = np.tanh(np.linspace(-3, 3, 1000))
    information = 120 * np.mean(0.5 * slopes**2 / (1 + 0.8 * slopes))  # repulsion only adds to it
    assert result.kernel.rise == pytest.approx(0.8, abs=4 / information**0.5)
    assert not result.clustered
