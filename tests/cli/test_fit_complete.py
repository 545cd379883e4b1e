"""`dppcore fit --simulate --complete`."""

import numpy as np
import pytest

import dppcore as dpp
from commands import assert_refused, run
from laws import assert_count_law

SURVEYED = dpp.Box(0, 60)
POINTS = dpp.sample(dpp.make_kernel("gaussian", intensity=1, scale=0.5, dim=1), SURVEYED, rng=0)
FIT = "fit", "points.csv", "--model", "gaussian", "--window", "box:0:60", "--no-smooth"


@pytest.fixture(autouse=True)
def _points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("points.csv", POINTS, header="x", comments="")


def test_each_draw_keeps_the_points_and_adds_the_rest():
    more = "--simulate", "more.csv", "--complete", "box:50:63", "--draws", 200, "--seed", 0
    assert run(*FIT, *more).status == 0
    draws, x = np.loadtxt("more.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T
    assert np.array_equal(x[x <= 60], np.tile(POINTS[:, 0], 200))
    rest = dpp.given(dpp.stats.fit(POINTS, SURVEYED, "gaussian").kernel, POINTS, SURVEYED)
    counts = np.bincount(draws[x > 60].astype(int), minlength=200)
    assert_count_law(counts, rest.spectrum(dpp.Box(60, 63)).eigenvalues)


def test_the_flag_needs_a_file_and_a_window():
    assert_refused(run(*FIT, "--complete", "box:0:70"), "--simulate FILE")
    assert_refused(run(*FIT, "--simulate", "more.csv", "--complete", "hull"), "window must be")
