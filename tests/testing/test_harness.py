import itertools
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
from scipy import stats

import broken
import dppcore as dpp
from commands import run
from dppcore import theory
from dppcore.testing import (
    CheckError,
    check_family,
    check_kernel,
    parametrize_with_checks,
    thresholds,
)
from dppcore.testing.case import Case, is_general
from dppcore.testing.harness import CHECKS, run_checks
from dppcore.testing.route_checks import _chances_given_size
from formulas import Formula, Sine, ginibre_formula


@parametrize_with_checks([broken.Right(), (Sine(2.0), dpp.Box(0, 3))], draws=400)
def test_right_kernels_pass_each_check(kernel, check):
    check(kernel)


@pytest.mark.slow
def test_a_right_kernel_skips_only_what_it_does_not_declare():
    report = check_kernel(broken.Right())
    undeclared = ["locality", "palm_parent", "stationary", "expected_count", "precise_hole"]
    undeclared += ["bands", "extended", "subset_law"]
    assert list(report.skipped) == undeclared
    assert len(report.passed) == len(CHECKS) - len(undeclared)


def test_empty_draws_never_pass():
    with pytest.raises(CheckError, match="no draw has a point"):
        check_kernel(dpp.make_kernel("gue", n=3), dpp.Box(9, 10), draws=50)


@pytest.mark.parametrize(
    "kernel",
    [
        dpp.make_kernel("laguerre", n=60, alpha=200),
        dpp.make_kernel("hard-edge", alpha=3),
        dpp.dilate(dpp.make_kernel("truncated-ginibre", n=100), 500),
    ],
)
def test_the_default_window_holds_a_few_points(kernel):
    assert 1 < theory.count_mean(kernel, Case(kernel).window()) < 10


@pytest.mark.parametrize("chance", [1e-3, 0.02, 0.5])
def test_the_threshold_for_a_sequential_test_keeps_its_risk(chance):
    k = np.arange(1001)
    rejected = (
        thresholds.sequential_evidence(k / 1000, np.full(1001, chance), np.zeros(1001), 1000) > 1
    )
    assert 0 < stats.binom(1000, chance).pmf(k[rejected]).sum() <= thresholds.RISK


@dataclass(frozen=True)
class ShortReach(Formula):
    def locality(self, tolerance):
        return dpp.Locality(self, 4.0, lambda x, t: np.exp(1j * (x[:, 1] * t[0] - x[:, 0] * t[1])))


class OtherLocality(Formula):
    def locality(self, tolerance):
        return dpp.make_kernel("beta-ginibre", beta=0.99, intensity=1 / np.pi).locality(tolerance)


FAULTS = [
    (broken.WrongForAllModes(), "auto", "stacked_draws"),
    (broken.LowEigenvalues(), "auto", "trace"),
    (broken.LowEigenvalues(), "auto", "count"),
    (broken.DroppedMode(), "auto", "trace"),
    (broken.DroppedMode(), "auto", "modes_reproduce_kernel"),
    (broken.MissingConjugate(), "auto", "hermitian"),
    (broken.ConjugatedModes(), "auto", "modes_reproduce_kernel"),
    (broken.NotOrthogonal(), "auto", "orthonormal_modes"),
    (broken.BiasedProposal(), "auto", "proposal_density"),
    (broken.LowEnvelope(), "auto", "envelope"),
    (broken.Rippled(), "auto", "stationary"),
    (broken.IgnoredRng(), "auto", "seeding"),
    (broken.TooIntense(), "auto", "eigenvalues"),
    (broken.WrongDiagonal(), "auto", "shapes"),
    (broken.Unpicklable(), "auto", "pickling"),
    (ShortReach(ginibre_formula), "auto", "locality"),
    (broken.Right(), broken.IndependentDrawer(), "repulsion"),
    (broken.Right(), broken.LopsidedDrawer(), "intensity"),
    (broken.Right(), broken.StrayingDrawer(), "points_inside"),
    (broken.Right(), broken.GlobalStateDrawer(), "seeding"),
    (broken.Right(), broken.RoundingMethod(), "count"),
    (OtherLocality(ginibre_formula), "auto", "locality"),
    (broken.OtherParent(), "auto", "palm_parent"),
    (broken.EchoingProposal(), "auto", "independent_proposals"),
    (broken.StratifiedProposal(), "auto", "independent_proposals"),
    (broken.SmallCover(), "auto", "cover"),
    (broken.BlindToTheWindow(), "auto", "cover"),
    (broken.NarrowBands(), "auto", "bands"),
    (broken.WrongExtension(), "auto", "extended"),
    (broken.PoissonHole(), "auto", "precise_hole"),
    (broken.JitteredMatrix(), "auto", "other_methods"),
    (broken.Right(), broken.JitteredDrawer(), "conditional_density"),
    (dpp.make_kernel("ginibre"), broken.JitteredDiscDrawer(), "conditional_density"),
    (broken.Right(), broken.HardCoreDrawer(), "conditional_density"),
    (broken.Right(), broken.FewSeedsDrawer(), "independent_draws"),
    (broken.Right(), broken.TrimmingMethod(), "size"),
    (dpp.make_kernel("ginibre"), broken.ProportionalModes(), "size"),
    (dpp.make_kernel("ginibre"), broken.TopModes(), "size"),
    (Sine(), broken.TopModes(), "size"),
    (broken.BiasedWhereModesAreWeak(), "auto", "proposal_density"),
    (broken.FadesFarAway(), "auto", "stationary"),
    (broken.LowCount(), "auto", "expected_count"),
    (broken.ten_items(), broken.StaleDrawer(), "subset_law"),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "method", "check"),
    FAULTS,
    ids=lambda x: x if isinstance(x, str) else type(x).__name__,
)
def test_each_fault_is_caught_by_its_own_check(kernel, method, check):
    report = run_checks(Case(kernel, method=method), [check])
    assert check in report.failed
    assert "Error:" not in report.failed[check] or check == "pickling"  # a finding, not a crash


def test_only_shipped_methods_that_serve_any_kernel_get_less_time(fresh_registry, monkeypatch):
    class Plugin:
        @dpp.hookimpl
        def dpp_drawers(self):
            return {"mine": broken.JitteredDrawer()}

    dpp.register_plugin(Plugin(), "mine")
    monkeypatch.setattr("dppcore.testing.case.plugins", fresh_registry)
    names = ["rejection", "tree", "front", "inversion", "matrix", "rings", "mine"]
    assert [x for x in names if is_general(x, dpp.make_kernel("ginibre"))] == names[:4]


@pytest.mark.parametrize("eigenvalues", [[1, 0.5, 0.5, 0.2, 1e-3], [0.9, 0.5, 0.4, 0.3, 0.2, 0.1]])
@pytest.mark.parametrize("size", [1, 3, 5])
def test_the_chances_of_modes_given_the_size_match_an_enumeration(eigenvalues, size):
    values = np.array(eigenvalues)
    sets = np.array([x for x in itertools.product([0, 1], repeat=len(values)) if sum(x) == size])
    weights = np.where(sets, values, 1 - values).prod(axis=1)
    assert np.allclose(_chances_given_size(values, size), weights @ sets / weights.sum(), 0, 1e-9)


def test_every_check_has_a_fault_that_it_catches():
    assert {check for *_, check in FAULTS} == set(CHECKS)


@pytest.mark.slow
def test_independent_points_from_the_mixture_fail_only_on_repulsion():
    class Independent(dpp.PointDrawer):
        def draw(self, spectrum, indices, rng):
            return spectrum.proposal(indices).draw(len(indices), rng)[0]

    with pytest.raises(AssertionError) as failure:
        check_kernel(dpp.make_kernel("ginibre"), method=Independent())
    assert list(failure.value.report.failed) == ["repulsion", "conditional_density"]


@pytest.mark.parametrize("chance", [1e-4, 0.02, 0.5])
def test_the_thresholds_keep_their_risk_for_a_binomial(chance):
    count = 1000
    k, law = np.arange(count + 1), stats.binom(count, chance)
    beyond = abs(k / count - chance) > thresholds.bernstein(chance * (1 - chance), 1, count)
    for rejected in (beyond, thresholds.is_unlikely(k / count, chance, 0, count)):
        assert 0 < law.pmf(k[rejected]).sum() <= thresholds.RISK


@dataclass(frozen=True)
class BreaksWhenWide(dpp.Kernel):
    """Valid only up to a width of 4."""

    width: Annotated[int, dpp.Parameter(at_least=1, at_most=40, typical=(1, 12))]
    domain = dpp.Euclidean(1)

    def __call__(self, x, y):
        return self.width / 4 * np.sinc(x - y.T)


@pytest.mark.slow
def test_a_failure_shrinks_and_its_line_reproduces_it(fresh_registry):
    dpp.register_kernel("wide", BreaksWhenWide)
    with pytest.raises(CheckError) as failure:
        check_family("wide", examples=6, draws=20)
    line = str(failure.value).splitlines()[-1].strip()
    assert "make_kernel('wide', width=5)" in line
    with pytest.raises(CheckError, match=r"eigenvalue 1\.25"):
        exec(line, {})


@pytest.mark.slow
def test_the_command_reports_and_sets_its_exit_status(fresh_registry):
    dpp.register_kernel("wide", BreaksWhenWide)
    good, bad = (run("check", "wide", "--width", width, "--draws", 50) for width in (3, 6))
    assert (good.status, bad.status) == (0, 1)
    assert "ok       repulsion" in good.out
    assert "FAILED   eigenvalues" in bad.out
    assert "Reproduce it with" in bad.out


def test_the_threshold_for_rank_sums_keeps_its_risk():
    m, n, rng = 40, 60, np.random.default_rng(0)
    # The first sample lies wholly below the second, but for `shift` ranks.
    for shift in range(n):
        if not thresholds.ranks_differ(np.arange(m) / 100 + shift - 0.5, np.arange(n), rng):
            break
    assert shift > 1
    last = np.arange(m) / 100 + shift - 1.5
    assert stats.mannwhitneyu(last, np.arange(n), method="exact").pvalue <= thresholds.RISK
