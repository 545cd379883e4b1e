"""Draws that share a stream of candidates, against exact laws."""

import numpy as np
import pytest
from scipy.special import gammainc
from scipy.stats import kstest

import dppcore as dpp
from dppcore import theory
from dppcore.core import rejection
from dppcore_ginibre.gamma import draw_truncated_gamma
from laws import (
    assert_count_law,
    assert_mean,
    assert_pair_counts,
    assert_subset_law,
    counts_in,
    disc_eigenvalues,
    marginal_law,
)

make = dpp.make_kernel
UNIT = dpp.Box(0, 1)


def batched_draws(kernel, window, draws, **options):
    sampler = dpp.Sampler(kernel, window, method="rejection", **options)
    assert sampler._batch_size > 1
    return list(dpp.iter_samples(sampler, draws=draws, rng=0))


@pytest.mark.parametrize(
    ("radius", "draws"),
    [pytest.param(1.5, 20_000, marks=pytest.mark.slow), (3.2, 10_000), (7, 500)],
)
def test_ginibre_discs(radius, draws):
    patterns = batched_draws(make("ginibre"), dpp.Ball(radius), draws)
    for disc in (dpp.Ball(radius), dpp.Ball(radius / 2, (radius / 2, 0))):
        assert_count_law(counts_in(disc, patterns), disc_eigenvalues(disc.radius))
    edges = radius / 2 * np.array([1e-9, 0.3, 0.6, 1])
    assert_pair_counts(
        patterns, dpp.Ball(radius / 2), edges, lambda r: 1 - np.exp(-(r**2)), 1 / np.pi
    )


@pytest.mark.parametrize("n", [5, 6])
def test_waves_of_whole_and_of_half_periods(n):
    kernel, arc = make("cue", n=n), dpp.Box(0.3, 2.2)
    patterns = batched_draws(kernel, None, 10_000)
    x, weights = arc.quadrature(0, 30)
    eigenvalues = np.linalg.eigvalsh(kernel(x, x) * np.sqrt(np.outer(weights, weights)))
    assert_count_law(counts_in(arc, patterns), eigenvalues)


@pytest.mark.slow
def test_a_gaussian_box():
    kernel, window = make("gaussian", intensity=1, scale=0.55), dpp.Box((0, 0), (4, 4))
    patterns = batched_draws(kernel, window, 3000)
    variance = theory.count_variance(kernel, window)
    assert_mean(list(map(len, patterns)), 16, variance)
    edges, inner = np.array([1e-9, 0.25, 0.5, 1]), dpp.Box((1, 1), (3, 3))
    assert_pair_counts(patterns, inner, edges, lambda r: 1 - np.exp(-2 * (r / 0.55) ** 2), 1)


@pytest.mark.parametrize("group", [1, 5, 250])
@pytest.mark.parametrize("size", [None, 3])
def test_finite_draws_against_enumeration(group, size, monkeypatch):
    monkeypatch.setattr(rejection, "_GROUPS", np.array([group]))
    root = np.random.default_rng(0).normal(size=(6, 12)).view(complex)
    kernel = make("l-ensemble", matrix=root @ root.conj().T / 8)
    law = marginal_law(kernel(np.arange(6), np.arange(6)))
    law = {subset: p for subset, p in law.items() if size in (None, len(subset))}
    patterns = batched_draws(kernel, None, 20_000, size=size)
    assert_subset_law(patterns, {subset: p / sum(law.values()) for subset, p in law.items()})


class Cosines(dpp.Spectrum):
    """A stranger's spectrum, with a flat envelope that holds at `height` 2."""

    height, estimated = 2.0, False

    def modes(self, points, indices):
        return np.sqrt(2) * np.cos(np.pi * points * (indices + 1))

    def proposal(self, indices):
        top = self.height * len(indices)
        return dpp.Proposal(
            top, lambda n, rng: (rng.random((n, 1)), np.full(n, top)), self.estimated
        )


class Stranger(dpp.Kernel):
    domain = UNIT

    def __init__(self, **details):
        self.modes = Cosines(UNIT, [1.0, 0.9, 0.8, 0.3])
        vars(self.modes).update(details)

    def __call__(self, x, y):
        first, second = (self.modes.modes(points, np.arange(4)) for points in (x, y))
        return first * self.modes.eigenvalues @ second.T

    def spectrum(self, window, tolerance=1e-6):
        return self.modes


@pytest.mark.slow
@pytest.mark.parametrize("details", [{}, {"height": 0.6, "estimated": True}], ids=["sound", "low"])
def test_a_strangers_spectrum_is_batched_even_if_its_envelope_is_breached(details):
    kernel, part = Stranger(**details), dpp.Box(0.05, 0.45)
    patterns = batched_draws(kernel, None, 6000)
    x, weights = part.quadrature(0, 30)
    eigenvalues = np.linalg.eigvalsh(kernel(x, x) * np.sqrt(np.outer(weights, weights)))
    assert_count_law(counts_in(part, patterns), eigenvalues.clip(0, 1))


def test_a_false_envelope_is_an_error():
    with pytest.raises(dpp.SamplingError, match="above its envelope"):
        dpp.sample_many(Stranger(height=0.6), draws=5, method="rejection", rng=0)


@pytest.mark.parametrize("thinned", [False, True])
@pytest.mark.slow
@pytest.mark.usefixtures("always_workers")
def test_draw_i_depends_on_neither_the_number_of_draws_nor_the_workers(thinned):
    kernel, window = make("ginibre"), dpp.Ball(5)
    kernel = dpp.thin(kernel, lambda x: x[:, 0] ** 2 / 25) if thinned else kernel
    assert 1 < dpp.Sampler(kernel, window)._batch_size < 200
    whole = dpp.sample_many(kernel, window, draws=420, rng=0)
    assert len({x.tobytes() for x in whole if len(x)}) == sum(len(x) > 0 for x in whole)
    for draws, workers in ((1, 1), (207, 1), (420, 2)):
        some = dpp.sample_many(kernel, window, draws=draws, workers=workers, rng=0)
        assert len(some) == draws
        assert all(map(np.array_equal, some, whole))


def test_draws_of_one_batch_are_independent():
    patterns = dpp.sample_many(make("ginibre"), dpp.Ball(2), draws=20_000, rng=0)
    sums = np.array([x[:, 0].sum() for x in patterns])
    assert abs(np.corrcoef(sums[:-1], sums[1:])[0, 1]) < 4.5 / len(sums) ** 0.5


@pytest.mark.parametrize(("shape", "limit"), [(1, 0.01), (3, 4), (10, 10), (12, 10), (140, 100)])
def test_truncated_gammas(shape, limit):
    values = draw_truncated_gamma(np.full(20_000, float(shape)), limit, np.random.default_rng(0))
    assert kstest(gammainc(shape, values) / gammainc(shape, limit), "uniform").pvalue > 1e-5
