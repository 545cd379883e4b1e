from types import SimpleNamespace

import numpy as np
import pytest

import dppcore as dpp
from dppcore.methods import retry
from formulas import Formula, oblong_gaussian
from laws import assert_probability, counts_in, disc_eigenvalues

make = dpp.make_kernel
GAUSSIAN, BOX = make("gaussian", intensity=1, scale=0.5), dpp.Box((0, 0), (8.4, 8.4))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "window", "size", "method"),
    [
        (GAUSSIAN, BOX, 71, "auto"),
        (GAUSSIAN, BOX, 55, "auto"),
        (GAUSSIAN, BOX, 71, "front"),
        (Formula(oblong_gaussian), BOX, 68, "auto"),
        (
            make("matern", intensity=1, scale=0.3, nu=0.5),
            dpp.Polygon([(0, 0), (9, 0), (0, 7)]),
            30,
            "auto",
        ),
        (make("gaussian", intensity=1, scale=0.4, dim=4), dpp.Ball(1, [0] * 4), 5, "auto"),
        (dpp.thin(make("ginibre"), lambda x: 1.0 * (x[:, 0] > 0)), dpp.Ball(5), 12, "auto"),
    ],
)
def test_a_size_on_any_window(kernel, window, size, method):
    sampler = dpp.Sampler(kernel, window, size=size, method=method)
    assert (len(sampler.draw(rng=0)), sampler.error_bound <= 1e-6) == (size, True)


def test_a_draw_with_too_many_points_is_discarded_whole():
    patterns = [np.full((count, 2), count) for count in (4, 2, 3)]
    sampler = SimpleNamespace(draw=lambda rng: patterns.pop(0))
    assert retry._Draw(sampler, 3, 10)(np.random.default_rng(0)).tolist() == [[3, 3]] * 3


def law_of(eigenvalues):
    law = np.ones(1)
    for value in eigenvalues:
        law = np.convolve(law, [1 - value, value])
    return law


@pytest.mark.slow
def test_the_law_is_the_conditional_one():
    """Each mode is selected, and then falls inside the smaller disc or not, independently."""
    kernel, size = make("beta-ginibre", beta=0.7), 5
    whole = disc_eigenvalues(2, 0.7)
    inner = disc_eigenvalues(1.2, 0.7)
    inner = np.pad(inner, (0, len(whole) - len(inner)))
    none_inside = (
        np.prod(1 - inner) * law_of((whole - inner) / (1 - inner))[size] / law_of(whole)[size]
    )
    patterns = dpp.sample_many(kernel, dpp.Ball(2), size=size, draws=900, method="retry", rng=0)
    assert_probability(counts_in(dpp.Ball(1.2), patterns) == 0, none_inside)


@pytest.mark.parametrize(
    ("kernel", "window", "size"), [(GAUSSIAN, BOX, 10), (make("gue", n=3), dpp.Box(-2, 2), 4)]
)
def test_a_size_that_would_never_turn_up_is_refused(kernel, window, size):
    with pytest.raises(dpp.NotApplicableError, match="nearer the mean"):
        dpp.sample(kernel, window, size=size, method="retry")


def test_slow_draws_refuse_a_far_size_after_a_few(monkeypatch):
    draws, draw = [], dpp.Sampler.draw
    monkeypatch.setattr("dppcore.methods.retry._PILOT_SECONDS", 0.0)
    monkeypatch.setattr(dpp.Sampler, "draw", lambda *a, **k: draws.append(1) or draw(*a, **k))
    with pytest.raises(dpp.InputError, match="too unlikely"):
        dpp.Sampler(GAUSSIAN, BOX, size=10, method="retry")
    assert len(draws) == 2


def test_an_error_is_magnified_by_the_odds_of_the_neighbouring_sizes():
    class Coins(dpp.Method):
        """Keeps each of 20 items with the chance 1/2, and claims all the error that it may."""

        def estimate(self, request):
            return dpp.Cost(1e-4)

        def prepare(self, request):
            return dpp.Plan(lambda rng: np.flatnonzero(rng.random(20) < 0.5), request.tolerance)

    class Halves(dpp.Kernel):
        domain = dpp.Items(20)

        def __call__(self, x, y):
            return (x[:, None] == y) / 2

    sampler = dpp.Sampler(Halves(), size=15, method=Coins().retrying())
    free_error = sampler._plan.draw.sampler.error_bound
    # A stray point moves a pattern of 14 here, and those are 15 / 6 times as common.
    assert (1 + 15 / 6) * free_error <= sampler.error_bound <= 1e-6
