"""The hook `dpp_solvers`, with a stranger's solver and with none."""

import math
import types
from importlib.metadata import entry_points

import numpy as np
import pytest

import dppcore as dpp
from dppcore import theory
from dppcore.core import registry
from formulas import Formula

WINDOW = dpp.Box(0, 1)
SYMMETRIC = Formula(lambda x, y: x * y.T, 1)  # its only eigenvalue is 1/3
SKEW = Formula(lambda x, y: 0.4 + 0.3 * (x - y.T), 1)  # its two have sum 0.4 and product 0.0075


class Nystrom(dpp.Solver):
    """It offers holes and densities only, and its Gauss rule is exact for these kernels."""

    def estimate(self, quantity):
        return dpp.Cost(1.0)

    def log_hole_probability(self):
        return self.log_density(np.empty((0, 1)))

    def log_density(self, points):
        if len(points) > 2:
            raise dpp.NotApplicableError("Nystrom takes two points at most")
        nodes, weights = self.window.quadrature(10)
        every, weights = np.vstack([points, nodes]), np.r_[np.ones(len(points)), weights]
        matrix = self.kernel(every, every) * weights - np.diag(np.arange(len(every)) >= len(points))
        return np.linalg.slogdet(matrix)[1], 1e-13


def answering(value, error, seconds=0.1, memory=0.0):
    class Fixed(dpp.Solver):
        def estimate(self, quantity):
            return dpp.Cost(seconds, memory)

        def log_hole_probability(self):
            return value, error

    return Fixed


@pytest.fixture
def install(monkeypatch):
    """Leaves out dppcore's own solvers, and installs those that it is given."""
    others = [x for x in entry_points(group="dppcore") if x.name not in ("tree", "neighbors")]
    monkeypatch.setattr(registry, "plugins", registry.Registry(others))

    def install(**solvers):
        plugin = types.SimpleNamespace(dpp_solvers=dpp.hookimpl(lambda: solvers))
        dpp.register_plugin(plugin, "stranger")

    return install


def spectrum_takes(monkeypatch, seconds):
    monkeypatch.setattr(dpp.Kernel, "spectrum_cost", lambda *_: dpp.Cost(seconds))


def test_with_no_solver_a_slow_spectrum_serves(install, monkeypatch):
    spectrum_takes(monkeypatch, 1e4)
    assert theory.log_hole_probability(SYMMETRIC, WINDOW) == pytest.approx(math.log(2 / 3))
    assert theory.count_pmf(SYMMETRIC, WINDOW)[:2] == pytest.approx([2 / 3, 1 / 3])
    assert theory.count_variance(SYMMETRIC, WINDOW) == pytest.approx(2 / 9)


@pytest.mark.parametrize("name", ["log_hole_probability", "count_pmf"])
def test_with_no_solver_a_kernel_without_symmetry_is_refused(install, name):
    with pytest.raises(dpp.NotApplicableError, match=r"not Hermitian.*no installed plugin offers"):
        getattr(theory, name)(SKEW, WINDOW)
    assert theory.count_variance(SKEW, WINDOW) == pytest.approx(0.255)  # a quadrature gives this


def test_a_stranger_serves_what_it_offers_and_declines_the_rest(install):
    install(mine=Nystrom)
    assert theory.log_hole_probability(SKEW, WINDOW) == pytest.approx(math.log(0.6075))
    assert theory.log_density(SKEW, [[0.25], [0.75]], WINDOW) == pytest.approx(math.log(0.09 / 4))
    with pytest.raises(dpp.NotApplicableError, match="two points at most"):
        theory.log_density(SKEW, [[0.25], [0.5], [0.75]], WINDOW)
    with pytest.raises(dpp.NotApplicableError, match="no installed plugin offers"):
        theory.log_density(SKEW, [[0.75]], WINDOW, size=1)


def test_a_solver_is_told_of_a_lack_of_symmetry(install, monkeypatch):
    class Telling(Nystrom):
        def log_hole_probability(self):
            return -1.0 - self.lacks_symmetry, 0.0

    install(mine=Telling)
    assert theory.log_hole_probability(SKEW, WINDOW) == -2
    spectrum_takes(monkeypatch, 10)
    assert theory.log_hole_probability(SYMMETRIC, WINDOW) == -1


@pytest.mark.parametrize(("seconds", "expected"), [(1, math.log(2 / 3)), (10, -7.0)])
def test_the_fastest_solver_replaces_only_a_slow_spectrum(install, monkeypatch, seconds, expected):
    install(a=answering(-8.0, 0.0, seconds=0.2), b=answering(-7.0, 0.0))
    spectrum_takes(monkeypatch, seconds)
    assert theory.log_hole_probability(SYMMETRIC, WINDOW) == pytest.approx(expected)


def test_a_density_takes_a_solver_even_beside_a_fairly_quick_spectrum(install, monkeypatch):
    class Quick(answering(0.0, 0.0)):
        def log_density(self, points):
            return -7.0, 0.0

    install(mine=Quick)
    spectrum_takes(monkeypatch, 1)
    assert theory.log_density(SYMMETRIC, [[0.5]], WINDOW) == -7


@pytest.mark.parametrize(("error", "expected"), [(0.0, -7.0), (1.0, -8.0)])
def test_a_slow_estimate_waits_for_quicker_solvers(install, monkeypatch, error, expected):
    slow = answering(-8.0, 0.0, seconds=0.01)
    slow.least_seconds = 2.0
    install(a=slow, b=answering(-7.0, error))
    spectrum_takes(monkeypatch, 10)
    assert theory.log_hole_probability(SYMMETRIC, WINDOW) == expected


@pytest.mark.parametrize(
    "solver",
    [
        answering(-7.0, 1e-3),
        answering(math.nan, 0.0),
        answering(-7.0, math.nan),
        answering(-math.inf, math.inf),
        answering(-7.0, 0.0, seconds=20),
        answering(-7.0, 0.0, memory=1e18),
    ],
)
def test_an_inaccurate_or_costly_solver_gives_way(install, monkeypatch, solver):
    install(mine=solver)
    spectrum_takes(monkeypatch, 10)
    assert theory.log_hole_probability(SYMMETRIC, WINDOW) == pytest.approx(math.log(2 / 3))


def test_a_refusal_states_the_best_solvers_accuracy(install, monkeypatch):
    install(a=answering(-0.4, 1e-3), b=answering(-0.4, 5e-7))
    spectrum_takes(monkeypatch, 1e4)
    with pytest.raises(dpp.ToleranceError, match="error was 50 times"):
        theory.log_hole_probability(SYMMETRIC, WINDOW)
    assert theory.log_hole_probability(SYMMETRIC, WINDOW, tolerance=1e-6) == -0.4


@pytest.mark.parametrize("offered", [dpp.Solver, dict, 3])
def test_what_is_no_solver_is_reported_and_left_out(install, offered):
    install(mine=offered)
    assert "must be a subclass of Solver" in "".join(registry.plugins.problems())
    assert theory.count_variance(SYMMETRIC, WINDOW) == pytest.approx(2 / 9)
