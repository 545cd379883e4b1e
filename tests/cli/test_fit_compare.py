"""`dppcore fit --compare`."""

import json
import math

import numpy as np
import pytest

import dppcore as dpp
from commands import assert_refused, run
from dppcore import stats
from dppcore.cli import fit_compare

SQUARE = dpp.Box((0, 0), (5, 5))
POINTS = dpp.sample(dpp.make_kernel("ginibre", intensity=1), SQUARE, rng=0)


def written(path, points):
    np.savetxt(
        path / "points.csv",
        points,
        delimiter=",",
        header="x,y"[: 2 * points.shape[1] - 1],
        comments="",
    )
    return path / "points.csv"


@pytest.fixture
def _two_families(monkeypatch):
    names = {"gaussian": {}, "beta-ginibre": {}}
    monkeypatch.setattr("dppcore.cli.fit.families", lambda _: names)


def test_the_families_are_found_and_each_fixes_what_it_has():
    found = fit_compare.families({"nu": 2})
    assert {name for name, fixed in found.items() if fixed} == {
        "matern",
        "cauchy",
        "power-exponential",
    }
    assert {name for name in found if not found[name]} == {"gaussian", "bessel", "beta-ginibre"}
    with pytest.raises(dpp.InputError, match="some family, got 'mu'"):
        fit_compare.families({"mu": 2})


@pytest.mark.usefixtures("_two_families")
@pytest.mark.parametrize("trend", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_every_row_has_the_same_convention(tmp_path, trend):
    flags = ["--window", "box:5,5", "--json", "--trend" if trend else "--no-smooth"]
    (group,) = json.loads(run("fit", written(tmp_path, POINTS), "--compare", *flags).out)["groups"]
    rows = {row["model"]: row for row in group["models"]}
    assert list(rows) == ["beta-ginibre", "gaussian", "independent"]
    fit = stats.fit(POINTS, SQUARE, "gaussian", trend=trend)
    assert rows["gaussian"]["difference"] == pytest.approx(fit.aic - rows["beta-ginibre"]["aic"])
    logs = np.log(fit.trend(POINTS)).sum() if trend else len(POINTS) * math.log(len(POINTS) / 25)
    assert rows["independent"]["aic"] == pytest.approx(2 * (1 + 2 * trend + len(POINTS) - logs))


@pytest.mark.usefixtures("_two_families")
def test_a_family_that_fails_has_a_row_with_the_reason(tmp_path):
    table = written(tmp_path, np.arange(20.0)[:, None] + 0.5)
    lines = run("fit", table, "--compare", "--window", "box:20", "--columns", "x").out.splitlines()
    assert [line.split()[0] for line in lines[2:6]] == [
        "model",
        "gaussian",
        "independent",
        "beta-ginibre",
    ]
    assert lines[4].split()[1:3] == ["-20.0", "42.0"]
    assert "dimension" in lines[5]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "give either --model"),
        ("--compare --model gaussian", "give either --model"),
        ("--compare --plot a.png", "--plot needs one model"),
        ("--compare --simulate a.csv", "--simulate needs one model"),
        ("--compare --bootstrap 19", "--bootstrap needs one model"),
        ("--compare --r-range 2 1", "no model could be fitted: --r-range must"),
    ],
)
def test_what_does_not_go_with_a_ranking_is_refused(tmp_path, flags, message):
    assert_refused(run("fit", written(tmp_path, POINTS), *flags.split()), message)
