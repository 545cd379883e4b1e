"""The first seeds of the sweep that `tests/helpers/sweep.py` runs for as long as one likes."""

import pytest

import dppcore as dpp
import sweep
import sweep_continuous


def test_every_kernel_is_swept():
    assert set(dpp.kernel_names()) <= set(sweep.RUNNERS)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in sweep_continuous.NAMES))
        for name in sweep.RUNNERS
    ],
)
def test_each_case_is_right_or_refused(name, monkeypatch):
    monkeypatch.setenv("DPPCORE_MEMORY_GB", sweep.MEMORY_GB)
    seeds = range(12 if name in sweep_continuous.NAMES else 60)
    assert sum(sweep.run_case(name, seed) for seed in seeds) >= len(seeds) / 6
