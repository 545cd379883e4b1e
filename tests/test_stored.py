"""Kernels, windows and fits that were pickled with an earlier release still load and work."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dppcore as dpp
from dppcore import stats, theory

# The project's own files, written by tests/helpers/stored.py.
RECORDS = {
    f"{path.stem} {name}": record
    for path in sorted((Path(__file__).parent / "stored").glob("*.pickle"))
    for name, record in pickle.loads(path.read_bytes()).items()
}


def of_kind(kind):
    names = [name for name in RECORDS if name.split()[1] == kind]
    assert names
    return pytest.mark.parametrize(
        ("stored", "points", "values"), [RECORDS[name] for name in names], ids=names
    )


@of_kind("window")
def test_a_stored_window_keeps_its_points(stored, points, values):
    window = pickle.loads(stored)
    assert window.volume == values
    assert window.contains(points).all()
    assert window.contains(window.uniform(5, rng=0)).all()
    assert window.quadrature(1)[1].sum() == pytest.approx(values)
    if isinstance(window, dpp.Region | dpp.Torus):
        assert stats.k_function(points, window, [1.5])[0] > 0


@of_kind("kernel")
def test_a_stored_kernel_keeps_its_formula_and_draws(stored, points, values):
    kernel, window = pickle.loads(stored)
    np.testing.assert_allclose(kernel(points, points), values[0], atol=1e-10)
    assert theory.count_mean(kernel, window) == pytest.approx(values[1])
    sampler = dpp.Sampler(kernel, window, repeated=False)
    assert sampler.window.contains(sampler.draw(rng=0)).all()


@of_kind("fit")
def test_a_stored_fit_keeps_its_kernel_and_its_summary(stored, points, values):
    fit = pickle.loads(stored)
    np.testing.assert_allclose(fit.kernel(points, points), values[0], atol=1e-10)
    assert fit.figures() == values[1]
    assert all(figure in str(fit) for figure in values[1].values())
    assert len(dpp.sample(fit.kernel, dpp.Box((0, 0), (3, 3)), rng=0))


def test_a_stored_fit_has_its_likelihood_if_it_kept_its_points():
    fit = pickle.loads(RECORDS["f9ba659 fit likelihood"][0])
    assert fit.aic == pytest.approx(4 - 2 * fit.log_likelihood)  # the intensity and the scale
    fit = pickle.loads(RECORDS["1d3753b fit plain"][0])
    for name in ("log_likelihood", "aic"):
        with pytest.raises(dpp.InputError, match=r"earlier release.*fit again"):
            getattr(fit, name)


def test_a_class_that_was_pickled_by_value_finds_its_bases():
    """As cloudpickle stores a notebook's kernel: with the modules that then held the interfaces."""
    names = {
        "interfaces.kernel": "Kernel",
        "interfaces.parameters": "Parameter",
        "interfaces.process": "PointProcess",
        "spectra.proposal": "Proposal",
        "spectra.spectrum": "Spectrum",
    }
    stored = [f"cdppcore.{module}\n{name}\n.".encode() for module, name in names.items()]
    code = f"import pickle; print(*(pickle.loads(x).__name__ for x in {stored}))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        *names.values()
    ]
