import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.internal.conjecture.providers import HypothesisProvider
from scipy import stats

import broken
import dppcore as dpp
from dppcore.testing import CheckError, check_family, check_kernel, thresholds
from dppcore.testing.families import far_apart, in_words
from dppcore.testing.quadrature import eigenpairs_of
from dppcore.testing.reproduction import line_for
from dppcore.testing.search import design, smallest_failure


@dataclass(frozen=True)
class Geometric(dpp.Kernel):
    """Three waves with eigenvalues 1, tau² and tau⁴. A subclass lists them wrongly somewhere."""

    tau: Annotated[float, dpp.Parameter(typical=(-0.8, 0.8))] = 0.5
    domain = dpp.Torus(1)

    def __call__(self, x, y):
        return (
            broken.waves(x, np.arange(3))
            * self.tau ** (2 * np.arange(3))
            @ (broken.waves(y, np.arange(3)).conj().T)
        )

    def listed(self):
        return self.tau

    def cover(self, window, tolerance=1e-6):
        return self.domain

    def spectrum(self, window, tolerance=1e-6):
        if window != self.domain:
            return super().spectrum(window, tolerance)
        return broken.Waves(window, self.listed() ** (2 * np.arange(3)))


class Capped(Geometric):
    def listed(self):
        return min(self.tau, 0.2)


class WrongInASliver(Geometric):
    @classmethod
    def parameter_strategy(cls, st):
        return st.builds(lambda a, b: {"tau": a * b}, st.floats(0.9, 1), st.floats(0, 0.8))

    def listed(self):
        return self.tau * (1.01 if 0.41 < self.tau < 0.45 else 1)


@dataclass(frozen=True)
class FarFromZero(dpp.Kernel):
    """Its eigenvalue is `level` - 1e6, but is listed wrongly between 0.4 and 0.5."""

    level: Annotated[float, dpp.Parameter(typical=(1e6 + 0.1, 1e6 + 1))] = 1e6 + 1
    domain = dpp.Torus(1)

    def __call__(self, x, y):
        return np.full((len(x), len(y)), self.level - 1e6)

    def cover(self, window, tolerance=1e-6):
        return self.domain

    def spectrum(self, window, tolerance=1e-6):
        value = self.level - 1e6
        return Constant(window, [value * (0.9 if 0.4 < value < 0.5 else 1)])


class Constant(dpp.Spectrum):
    def modes(self, points, indices):
        return np.ones((len(points), len(indices)))


class WrongOffCentre(dpp.Kernel):
    """Its diagonal is wrong beyond the default window."""

    domain = dpp.Euclidean(1)

    def __call__(self, x, y):
        return np.sinc(x - y.T)

    def diagonal(self, x):
        return np.where(abs(x[:, 0]) < 8, 1.0, 1.01)


def test_a_fault_on_part_of_the_range_is_shrunk_named_and_reproduced():
    with pytest.raises(CheckError, match=r"mode 1 is listed with .* 0\.04,") as failure:
        check_family(Capped)
    line = str(failure.value).splitlines()[-1].strip()
    assert "Capped(tau=0.5)" in line or "Capped(tau=0.25)" in line
    with pytest.raises(CheckError, match="mode 1"):
        exec(line, {})


@pytest.mark.parametrize("seed", [0, 1])
def test_the_range_of_an_own_strategy_is_covered(seed):
    with pytest.raises(CheckError, match=r"tau=0\.4"):
        check_family(WrongInASliver, rng=seed)


def test_a_narrow_range_far_from_zero_is_covered():
    with pytest.raises(CheckError, match=r"level=1000000\.4"):
        check_family(FarFromZero, examples=1, draws=30)


@pytest.mark.parametrize(("low", "high"), [(1e6, 1e6 + 1), (-1 - 1e-9, -1), (1e-12, 2e-12)])
def test_any_range_is_tried_evenly_and_told_truly(low, high):
    sets = {}

    def note(x):
        sets[repr(x)] = {"x": x}

    smallest_failure(st.floats(low, high), note, 0, design(0))
    shares = (np.array([x["x"] for x in sets.values()]) - low) / (high - low)
    assert np.histogram(shares, 16, (0, 1))[0].min() >= 7  # Sobol's points put 8 in each
    told = re.search(r"x from (\S+) to (\S+)", in_words(sets, [], {})).groups()
    assert np.allclose(list(map(float, told)), [low, high], 0, 0.02 * (high - low))
    chosen = sorted((sets[key]["x"] - low) / (high - low) for key in far_apart(sets, 5))
    assert np.diff(chosen).min() > 0.1


def test_windows_are_varied():
    with pytest.raises(CheckError, match=r"`diagonal` gives 1\.01") as failure:
        check_family(WrongOffCentre)
    with pytest.raises(CheckError, match="diagonal"):
        exec(str(failure.value).splitlines()[-1].strip(), {})


def test_the_design_meets_a_twentieth_of_the_range_and_every_corner():
    rng, misses = np.random.default_rng(0), 0
    for seed in range(300):
        rows = design(seed)[:, 1:4]
        sides = 0.05 ** rng.dirichlet(np.ones(3))
        lower = rng.random(3) * (1 - sides)
        misses += not ((rows > lower) & (rows < lower + sides)).all(axis=1).any()
    assert misses <= 3
    assert len(np.unique(rows[np.isin(rows, (0, 1)).all(axis=1)], axis=0)) == 8


@pytest.mark.slow
def test_a_right_family_reports_its_coverage_and_draws_far_apart():
    reports = check_family(Geometric, examples=3, draws=60)
    assert "tau from -0.8 to 0.8" in str(reports)
    assert int(reports.covered.split("parameters")[1].split()[0]) >= 100
    assert {report.subject.split(")")[0] for report in reports} == {
        f"Geometric(tau={tau}" for tau in (0.0, -0.8, 0.8)
    }


@pytest.mark.slow
def test_the_seed_alone_decides_and_no_file_is_left(tmp_path):
    (tmp_path / "constants.py").write_text("VALUES = 0.123, 0.456, -0.789, 0.321")
    script = """
import hypothesis.strategies as st
from dppcore.testing.search import smallest_failure
seen = []
smallest_failure(st.floats(-1, 1), seen.append, 3, 300)
print(seen)
"""
    outputs = [
        subprocess.check_output([sys.executable, "-B", "-c", first + script], cwd=tmp_path)
        for first in ("", "import constants")
    ]
    assert outputs[0] == outputs[1]
    assert [Path(path).name for path in tmp_path.iterdir()] == ["constants.py"]


def test_hypothesis_still_has_the_private_method_that_the_search_replaces(monkeypatch):
    calls = []
    # `setattr` raises if the method is gone. It must also be what hypothesis calls.
    monkeypatch.setattr(HypothesisProvider, "_maybe_draw_constant", lambda *x, **_: calls.append(x))
    given(st.floats(-1, 1))(lambda x: None)()
    assert calls


def test_a_broken_formula_is_the_only_cause_that_is_named():
    with pytest.raises(CheckError, match="is a conjugate missing") as failure:
        check_kernel(broken.MissingConjugate(), method=broken.IndependentDrawer())
    report = failure.value.report
    assert list(report.failed) == ["hermitian"]
    assert {"trace", "repulsion"} <= set(report.skipped)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (broken.ConjugatedModes(), "is a conjugate misplaced"),
        (broken.DroppedMode(), "a total eigenvalue of 0.05 are not listed"),
        (broken.LowEigenvalues(), "mode 0 is listed with the eigenvalue 0.9405, but .* 0.99"),
        (broken.NotOrthogonal(), "modes . and . have the inner product"),
        (broken.OtherModes(), "mode [56] is no eigenfunction"),
    ],
)
def test_a_wrong_spectrum_is_diagnosed(kernel, message):
    with pytest.raises(CheckError, match=message):
        check_kernel(kernel)


@pytest.mark.parametrize(
    "window",
    [
        dpp.Box(3, np.inf),
        dpp.Ball(2, (1, 1)),
        dpp.Items(np.arange(1, 99, 2)),
        dpp.Polygon(np.exp(0.3j * np.arange(20))[:, None].view(float)),
    ],
)
def test_the_line_rebuilds_its_window_and_its_drawer(window):
    line = line_for(Geometric, {"tau": 0.3}, {"window": window, "method": broken.TopModes()})
    names = {"record": lambda *args, **options: names.update(options, kernel=args[0])}
    exec(line.replace("; check_kernel(", "; record("), names)
    assert (names["kernel"], names["window"]) == (Geometric(0.3), window)
    assert type(names["method"]) is broken.TopModes


@pytest.mark.parametrize("last", [0.3, -1e-4])
def test_eigenpairs_of_a_low_rank_match_the_plain_ones(last):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(60, 8)).view(complex))[0]
    matrix = basis * [1, 0.5, 1e-6, last] @ basis.conj().T
    values, vectors = eigenpairs_of(matrix)
    assert np.allclose(vectors * values @ vectors.conj().T, matrix, 0, 1e-10)
    assert np.allclose(values[abs(values) > 1e-9], sorted([1, 0.5, 1e-6, last]), 0, 1e-10)


def test_the_threshold_for_an_alternative_law_keeps_its_risk():
    count = 200  # fair coins, against coins that give heads nine times in ten
    ratios = [np.log([1.8] * k + [0.2] * (count - k)) for k in range(count + 1)]
    rejected = np.flatnonzero([thresholds.likelihood_evidence(x, 0.0) > 1 for x in ratios])
    assert 0 < stats.binom(count, 0.5).pmf(rejected).sum() <= thresholds.RISK
