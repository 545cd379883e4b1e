"""The first seeds of the sweep that `tests/helpers/sweep.py` runs for as long as one likes."""

import contextlib

import pytest

import dppcore as dpp
import sweep
import sweep_adversarial
import sweep_combinatorial
import sweep_continuous
import sweep_rule

SLOW_SEEDS = dict.fromkeys(sweep_continuous.NAMES + sweep_combinatorial.NAMES, 12) | dict.fromkeys(
    sweep_adversarial.NAMES, 6
)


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
    [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW_SEEDS)) for name in sweep.RUNNERS],
)
def test_each_case_is_right_or_refused(name, monkeypatch):
    monkeypatch.setenv("DPPCORE_MEMORY_GB", sweep.MEMORY_GB)
    seeds = range(SLOW_SEEDS.get(name, 60))
    assert sum(sweep.run_case(name, seed) for seed in seeds) >= len(seeds) / 6
