"""A method that outruns its estimate gives way. Work is counted in entries, never timed."""

import math

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import dppcore as dpp
from dppcore.core import choice
from dppcore.formulas.spectrum import cost as numerical_cost
from dppcore.support.memo import remembering
from dppcore.support.work import spend
from formulas import Formula, kinked_sine
from laws import assert_count_law, counts_in

make = dpp.make_kernel


class Stepping(dpp.Method):
    """Its set-up takes `work` seconds, in steps of 0.1."""

    def __init__(self, estimate, work, fails=False, memory=0.0):
        self.cost, self.steps, self.fails = dpp.Cost(estimate, memory), round(10 * work), fails
        self.turns = self.taken = 0

    def estimate(self, request):
        return self.cost

    def prepare(self, request):
        self.turns += 1
        for _ in range(self.steps):
            spend(0.1)
            self.taken += 1
        if self.fails:
            raise dpp.ToleranceError("it falls short")
        return dpp.Plan(lambda rng: np.zeros((1, 1)))


@pytest.fixture
def chosen(monkeypatch):
    def among(**methods):
        monkeypatch.setattr(choice, "_offers", lambda name: methods)
        return dpp.Sampler(make("cue", n=1)).method

    return among


@pytest.fixture
def entries(monkeypatch):
    """The sizes of the blocks that numerical spectra ask of a formula."""
    sizes, evaluate = [], numerical_cost.evaluate

    def recording(formula, x, y):
        sizes.append(len(x) * len(y))
        return evaluate(formula, x, y)

    monkeypatch.setattr(numerical_cost, "evaluate", recording)
    return sizes


def test_a_method_gives_way_only_when_it_is_far_past_its_estimate(chosen):
    assert chosen(first=Stepping(1, 3), second=Stepping(2, 2)) == "first"
    slow = Stepping(1, 1000)
    assert chosen(first=slow, second=Stepping(2, 2)) == "second"
    assert slow.taken <= 40


@pytest.mark.parametrize(("seconds", "memory"), [(1e6, 0), (math.inf, 0), (2, 1e30)])
def test_no_method_gives_way_to_one_that_is_far_slower_or_too_large(chosen, seconds, memory):
    first = Stepping(1, 100)
    assert chosen(first=first, second=Stepping(seconds, 0, memory=memory)) == "first"
    assert first.turns == 1


def test_a_method_that_gave_way_has_its_turn_when_the_others_fail(chosen):
    first, second = Stepping(1, 100), Stepping(2, 1, fails=True)
    assert chosen(first=first, second=second, last=Stepping(math.inf, 0)) == "first"
    assert (first.turns, second.turns) == (2, 1)


def test_two_bad_estimates_cost_a_few_times_the_quicker_method(chosen):
    first, second = Stepping(1, 5000), Stepping(2, 200)
    assert chosen(first=first, second=second) == "second"
    assert first.taken + second.taken < 6 * second.steps


def test_the_true_failure_is_raised_after_giving_way(chosen):
    with pytest.raises(dpp.ToleranceError, match="falls short"):
        chosen(first=Stepping(1, 50, fails=True), second=Stepping(2, 50, fails=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parent", "method"),
    [
        (make("matern", intensity=1, scale=0.15, nu=3), "palm"),
        (make("cauchy", intensity=1, scale=0.3, nu=1), "front"),
    ],
)
def test_a_palm_kernel_does_not_wait_for_a_slow_spectrum(entries, parent, method):
    kernel = dpp.palm(parent, [[0.59, 0.17]])
    assert dpp.Sampler(kernel, dpp.Box((0, 0), (2, 2)), repeated=False).method == method
    assert 0 < sum(entries) < 1e6  # the spectrum would take over 3e7


@pytest.mark.slow
def test_a_kink_that_no_landmark_names_goes_to_the_tree_and_keeps_its_law(entries):
    sampler = dpp.Sampler(Formula(kinked_sine, 1), dpp.Box(-2, 3.4))
    assert sampler.method == "tree"
    assert 0 < sum(entries) < 1e6
    nodes, weights = np.polynomial.legendre.leggauss(20)
    x, roots = np.r_[nodes - 1, nodes + 1][:, None], np.sqrt(np.tile(weights, 2))
    eigenvalues = np.linalg.eigvalsh(roots[:, None] * kinked_sine(x, x) * roots).clip(0, 1)
    patterns = list(dpp.iter_samples(sampler, draws=600, rng=0))
    assert_count_law(counts_in(dpp.Box(-2, 2), patterns), eigenvalues)


@pytest.mark.slow
def test_giving_way_depends_on_no_earlier_call_and_no_threads():
    kernel, window = Formula(kinked_sine, 1), dpp.Box(-2, 3.4)

    def drawn(method="auto"):
        return dpp.sample(kernel, window, method=method, tolerance=1e-5, rng=0)

    with threadpool_limits(1):
        first = drawn()
    with remembering(), threadpool_limits(2):
        by_spectrum = drawn("rejection")
        again = drawn()
    np.testing.assert_allclose(again, first, rtol=1e-9)
    assert not np.array_equal(first, by_spectrum)


@pytest.mark.slow
def test_a_refusal_on_an_interval_gives_no_advice_for_the_plane():
    rough = Formula(lambda x, y: 0.4 * np.exp(-abs(x - y.T)), 1)
    with pytest.raises(dpp.ToleranceError, match="smaller window") as refusal:
        rough.spectrum(dpp.Box(0, 5))
    assert not any(word in str(refusal.value) for word in ("tiled", "disc", "front"))
