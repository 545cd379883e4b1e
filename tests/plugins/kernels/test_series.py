"""The Bergman process as the zeros of a power series."""

import numpy as np
import pytest

import dppcore as dpp
import laws
from dppcore.testing import check_kernel
from dppcore_bergman import zeros

BERGMAN, slow = dpp.make_kernel("bergman"), pytest.mark.slow


def series(depth, seed):
    return np.random.default_rng(seed).standard_normal(2 * int(45 / depth + 9)).view(complex)


def assert_same_zeros(found, wanted):
    assert len(found) == len(wanted)
    gaps = abs(found[:, None] - wanted).min(axis=0, initial=np.inf)
    assert np.all(gaps <= zeros.PRECISION * (1 - abs(wanted)))


@pytest.mark.parametrize("depth", [2.0, 0.89, 0.3, 0.15])
def test_the_zeros_are_those_of_a_companion_matrix(depth):
    for seed in range(3):
        wanted = 1 / np.roots(coefficients := series(depth, seed))
        assert_same_zeros(
            zeros.zeros_within(coefficients, depth), wanted[abs(wanted) < np.exp(-depth)]
        )


def test_the_zeros_of_a_long_series_are_within_the_stated_precision():
    coefficients = series(depth := 1e-3, 0)
    found, orders = zeros.zeros_within(coefficients, depth)[::12], np.arange(len(coefficients))
    terms = coefficients * np.exp(np.outer(np.log(found), orders))
    assert_same_zeros(found, found * (1 - terms.sum(axis=1) / (terms @ orders)))


@pytest.mark.parametrize(
    "planted",
    [
        [0.9, 0.9 + 1e-4j],
        [0.9j, 0.901j],
        [np.exp(-0.05) * (1 - 1e-7)],
        [np.exp(-0.05) * (1 + 1e-7)],
    ],
    ids=["side by side", "one behind the other", "just inside", "just outside"],
)
def test_hard_zeros_are_found(planted):
    coefficients, planted = series(0.05, 1), np.array(planted)
    wanted = np.append(
        zeros.zeros_within(coefficients, 0.05), planted[abs(planted) < np.exp(-0.05)]
    )
    found = zeros.zeros_within(np.convolve(coefficients, np.poly(planted)[::-1]), 0.05)
    assert len(found) == len(wanted)
    # A close pair magnifies the error by the inverse of its distance.
    assert abs(found[:, None] - wanted).min(axis=0).max() < 1e3 * zeros.PRECISION


def test_a_zero_that_is_missed_is_noticed(monkeypatch):
    distinct = zeros._distinct
    monkeypatch.setattr(zeros, "_distinct", lambda logs: distinct(logs)[1:])
    with pytest.raises(dpp.SamplingError, match="were found"):
        zeros.zeros_within(series(0.02, 0), 0.02)


@slow
def test_counts_are_sums_of_coins():
    patterns = dpp.sample_many(BERGMAN, dpp.Ball(0.997), draws=400, method="series", rng=0)
    for radius in (0.4, 0.9, 0.997):
        coins = radius ** (2.0 * np.arange(1, 9000))
        laws.assert_count_law(laws.counts_in(dpp.Ball(radius), patterns), coins)
    aside = dpp.Ball(0.09, (0.9, 0))
    laws.assert_count_law(laws.counts_in(aside, patterns), BERGMAN.spectrum(aside).eigenvalues)


@slow
@pytest.mark.parametrize(
    "window", [dpp.Ball(0.45, (0.2, 0.49)), dpp.Polygon([(0, 0), (0.97, 0), (0.7, 0.68)])]
)
def test_the_harness_passes_it(window):
    assert "repulsion" in check_kernel(BERGMAN, window, method="series", draws=500).passed


def test_auto_takes_it_for_thinnings_too():
    window = dpp.Ball(0.9998)
    assert dpp.Sampler(BERGMAN, window).method == "series"
    for retention in (0.5, lambda x: x[:, 0] > 0):
        sampler = dpp.Sampler(dpp.thin(BERGMAN, retention), window)
        assert [x.method for x in sampler._plan.draw.samplers] == ["series"]
    assert dpp.Sampler(BERGMAN, window, tolerance=1e-10).method == "rejection"
