"""What the `fit` command says while it works, and when it cannot."""

import numpy as np
import pytest

import dppcore as dpp
from commands import assert_refused, run
from dppcore.support import progress


@pytest.fixture
def table(tmp_path):
    points = dpp.sample(dpp.make_kernel("truncated-ginibre", n=30), dpp.Ball(8), rng=0)
    np.savetxt(tmp_path / "points.csv", points, delimiter=",", header="x,y", comments="")
    return tmp_path / "points.csv"


def test_a_long_search_is_announced_without_a_terminal(table, monkeypatch):
    assert "will take" not in run("fit", table, "--model", "gaussian").err
    monkeypatch.setattr(progress, "LONG_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_TIMED_AFTER", 0.0)
    result = run("fit", table, "--model", "gaussian")
    assert result.status == 0
    assert "note: searching for the best fit will take" in result.err


def test_advice_names_the_flags(table):
    command = ["fit", table, "--model", "truncated-ginibre", "--window", "ball:8", "--fix"]
    assert_refused(run(*command, "n=30"), "use --method likelihood")
    assert_refused(run(*command, "n=6", "--method", "likelihood"), "change --fix")
    assert run(*command, "n=30", "--method", "likelihood").status == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--r-range 2 1", "--r-range must be two rising"),
        ("--r-range -1 1", "--r-range must be at least 0"),
        ("--r-range 0 99", "--r-range must be at most"),
        ("--r-range 0 99 --method k", "--r-range must be at most"),
        ("--r-range 0 99 --method j", "--r-range must be at most"),
        ("--trend --fix intensity=1", "--fix must not hold the intensity"),
        ("--trend --method j", "--method j needs a constant intensity"),
    ],
)
def test_errors_name_the_flags(table, flags, message):
    assert_refused(run("fit", table, "--model", "gaussian", *flags.split()), message)


RANDOM = np.random.default_rng(0).random((100, 2))
ROUNDED, DOUBLED = RANDOM.round(1), np.vstack([RANDOM, RANDOM])


@pytest.mark.parametrize(
    ("points", "flags", "advice"),
    [
        (ROUNDED, "--method likelihood", "merge them with --merge-duplicates\n"),
        (ROUNDED, "--no-smooth", "merge them with --merge-duplicates, as"),
        (DOUBLED, "--no-smooth", "merge them with --merge-duplicates DISTANCE\n"),
        (DOUBLED, "--no-smooth", "try a tighter window or --smooth\n"),
        (RANDOM, "--covariate h=h.asc --categorical h", "leave it out of --categorical\n"),
    ],
)
def test_advice_about_the_data_names_the_flags(tmp_path, monkeypatch, points, flags, advice):
    monkeypatch.chdir(tmp_path)
    np.savetxt("points.csv", points, delimiter=",")
    (tmp_path / "h.asc").write_text(
        "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0.5 1.5"
    )
    result = run("fit", "points.csv", "--model", "gaussian", "--window", "box:1,1", *flags.split())
    assert advice in result.out + result.err
