"""The first seeds of the sweep that `tests/helpers/sweep.py` runs for as long as one likes."""

import contextlib

import pytest

import dppcore as dpp
import sweep
import sweep_adversarial
import sweep_combinatorial
import sweep_continuous
import sweep_rule
import sweep_transforms

SLOW = sweep_continuous.NAMES + sweep_combinatorial.NAMES + sweep_adversarial.NAMES
SLOW += sweep_transforms.NAMES
# One sign for each seed from 0: "+" must be answered, and "-" may be refused. A change to the way
# in which cases are drawn needs new signs, and the test prints them when it fails.
EXPECTED = {
    "ginibre": "-+---+--++++",
    "beta-ginibre": "++-++-+-+-+-",
    "palm-ginibre": "-+--+----+-+",
    "polyanalytic-ginibre": "+--++++-+-++",
    "truncated-ginibre": "-+--+-+--++-",
    "conditioned-ginibre": "+-+-+-+---++",
    "bergman": "-++--++++---",
    "fermi-sphere": "--+++--+-+-+",
    "fermi-shell": "+-+--++----+",
    "fermi-sphere-limit": "---++--+++-+",
    "cue": "-++++--+++++",
    "spherical-harmonics": "-+-+-----+--",
    "gue": "-++-++--+--+",
    "laguerre": "++---+-++--+",
    "airy": "--++----+-+-",
    "hard-edge": "++++-++---+-",
    "spherical-ensemble": "-++--++--++-",
    "jacobi": "-++-+--+--+-",
    "gaussian": "+-++---+++--",
    "matern": "--+++---+---",
    "cauchy": "++-+-+--+--+",
    "bessel": "-++-++--+--+",
    "power-exponential": "+-+-+---+--+",
    "sine formula": "+-+-+++--+-+",
    "ginibre formula": "-----+++-+++",
    "oblong formula": "+++-+++++-++",
    "hermite formula": "--+--++-++-+",
    "small defect": "--++++",
    "far echo": "++++++",
    "coupled places": "++-+++",
    "long-range anisotropy": "++++++",
    "thin, then another": "++++++++++++",
    "vary, then another": "++++++++++++",
    "raster, then another": "++-+++++-+++",
    "palm, then another": "++++++++++++",
    "dilate, then another": "++++++++++++",
    "pushforward, then another": "++++++++++++",
    "marginal": "++-+++++-++-+-+++-++++++++-+-+++++--++---+-++-++++++-+++++++",
    "l-ensemble": "-++++++++++++--++-+-++++++++-++++++-++-++-++-++++++++-++++++",
    "feature-ensemble": "++++++++++++++++++++---++++-+-++++++++-++++--++++++-++++++-+",
    "projection": "+-++++++-+++-++++-++++-+++++-+++--+-+-++++-+---+++++-+--++++",
    "survey-design": "-+++++++--+-++++-++++-++++-++++++++++++++--+-++-+++-+++-++++",
    "spanning-tree": "-+---+--++++-+-++-++++----++---++-+-++--+--+++-+-+++--+---++",
    "forest-roots": "+++++-++++-+-++-+-+-++++++--+++-+--+++++++++-+-+++++++-++++-",
    "discrete-sine": "++++++++++++",
    "plancherel": "++++++++++++",
    "aztec-diamond": "++++++++++++",
    "descents": "++++++++++++",
    "carries": "++++++++++++",
    "extended-sine": "++++++++++++",
    "text table": "-+--+---+--+++-----+-+++----+--+++-+--+++--+--+----+-+++-++-",
    "workbook": "--+++---+-+---+----+--+-+-++---+--+-+-++-----+--+-+-++++----",
    "array file": "++-----+--++---++-+-+-++++-+-+---+-++-++-+-+++-+++-++--+-++-",
    "window text": "-+--+++++--+---++-++-++----+--+++-+--+++++-------++-----+-+-",
}


def test_every_kernel_is_swept():
    assert set(dpp.kernel_names()) <= set(sweep.RUNNERS)


def _refuse():
    raise dpp.InputError("no")


@pytest.mark.parametrize(
    ("seconds", "estimate", "work", "complaint"),
    [
        (2, 0.01, int, None),
        (4, 0.01, int, "took 4"),
        (25, 3, int, None),
        (35, 3, int, "took 35"),
        (4, 100, _refuse, None),
        (6, 100, _refuse, "refused after 6"),
    ],
)
def test_the_script_fails_overruns_and_late_refusals(
    monkeypatch, seconds, estimate, work, complaint
):
    assert sweep_rule.timed.clock is None
    monkeypatch.setattr(sweep_rule.timed, "clock", iter([0, seconds]).__next__)
    with pytest.raises(AssertionError, match=complaint) if complaint else contextlib.nullcontext():
        sweep_rule.attempt(lambda _: work(), 1e-6, lambda _: estimate)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in sweep.RUNNERS],
)
def test_each_case_is_right_and_no_other_is_refused(name, monkeypatch):
    monkeypatch.setenv("DPPCORE_MEMORY_GB", sweep.MEMORY_GB)
    expected = EXPECTED[name]
    found = "".join("+" if sweep.run_case(name, seed) else "-" for seed in range(len(expected)))
    refused = [seed for seed, sign in enumerate(expected) if (sign, found[seed]) == ("+", "-")]
    assert not refused, f"the seeds {refused} are now refused: {found}"
