import pickle
import subprocess
import sys

import numpy as np
import pytest

import dppcore as dpp
from formulas import Sine

GINIBRE = dpp.make_kernel("ginibre")


def test_a_seed_decides_the_points_and_the_global_state_is_untouched(capsys):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first = dpp.sample(GINIBRE, dpp.Ball(5), rng=7)
    assert np.array_equal(
        first, dpp.Sampler(GINIBRE, dpp.Ball(5)).draw(rng=np.random.default_rng(7))
    )
    assert not np.array_equal(first, dpp.sample(GINIBRE, dpp.Ball(5), rng=8))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("method", ["rejection", "inversion", "matrix", "tiled"])
def test_tiny_windows_give_well_shaped_patterns(method):
    patterns = dpp.sample_many(GINIBRE, dpp.Ball(0.7), draws=40, method=method, rng=0)
    assert {(0, 2), (1, 2)} <= {points.shape for points in patterns}
    assert all(points.dtype == np.float64 for points in patterns)


@pytest.mark.parametrize("method", ["rejection", "inversion", "matrix"])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-9])
def test_the_error_bound_follows_the_tolerance(method, tolerance):
    sampler = dpp.Sampler(GINIBRE, dpp.Ball(4), method=method, tolerance=tolerance)
    assert sampler.method == method
    assert tolerance / 100 < sampler.error_bound <= tolerance


def test_auto_follows_the_cost():
    assert dpp.Sampler(GINIBRE, dpp.Ball(10)).method == "rejection"
    assert dpp.Sampler(GINIBRE, dpp.Ball(80)).method == "tiled"
    assert dpp.Sampler(GINIBRE, dpp.Box((0, 0), (3000, 1))).method == "tiled"


def test_a_size_too_unlikely_for_a_numerical_spectrum_is_refused():
    with pytest.raises(dpp.ToleranceError, match="size=25"):
        dpp.sample(Sine(), dpp.Box(0, 3), size=25)
    with pytest.raises(dpp.ToleranceError, match="size=1:"):
        dpp.sample(Sine(), dpp.Box(0, 30), size=1)
    assert dpp.sample(Sine(), dpp.Box(0, 30), size=0).shape == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"window": None}, "window is required"),
        ({"window": 3}, "must be a Window"),
        ({"window": dpp.Box(0, 1)}, "dimension 2"),
        ({"window": dpp.Torus((3, 3))}, "part of the kernel's domain"),
        ({"window": dpp.Ball(1e6)}, "GB of memory"),
        ({"window": dpp.Ball(1e6), "method": "matrix"}, "GB of memory"),
        ({"size": 10**7}, "GB of memory"),
        ({"size": -1}, "size must be"),
        ({"size": 2, "method": "matrix"}, "does not apply"),
        ({"method": "rejecton"}, "did you mean 'rejection'"),
        ({"tolerance": 0}, "tolerance must be"),
        pytest.param(
            {"window": dpp.Ball(20), "tolerance": 1e-12, "method": "tiled"},
            r"error was \S+ times what it was allowed",
            marks=pytest.mark.slow,
        ),
        ({"rng": -1}, "rng must be"),
        ({"kernel": "ginibre"}, "make_kernel"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(dpp.InputError, match=message):
        dpp.sample(**({"kernel": GINIBRE, "window": dpp.Ball(2)} | arguments))


def test_the_memory_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "0.05")
    with pytest.raises(dpp.TooLargeError, match=r"limit is 0\.05 GB"):
        dpp.Sampler(GINIBRE, dpp.Ball(60))


def test_importing_the_package_loads_no_plugin_and_no_extra():
    code = "import sys, dppcore; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "dppcore" in loaded
    assert not [
        name
        for name in loaded
        if name.startswith(("dppcore_", "matplotlib", "pytest", "hypothesis"))
    ]


def test_a_part_of_a_curved_domain_needs_encloses():
    class North(dpp.Sphere):
        volume = 2 * np.pi

        def _contains(self, points):
            return super()._contains(points) & (points[:, 2] >= 0)

    class Globe(dpp.Sphere):
        def encloses(self, other):
            return isinstance(other, dpp.Sphere)

    class OnePoint(dpp.Kernel):
        domain = dpp.Sphere()

        def __call__(self, x, y):
            return np.full((len(x), len(y)), 1 / (4 * np.pi))

    with pytest.raises(dpp.InputError, match="a domain whose method `encloses` accepts it"):
        dpp.Sampler(OnePoint(), North())
    OnePoint.domain = Globe()
    assert OnePoint().resolve_window(North()) == North()


def test_batches_do_not_bypass_a_drawer_that_overrides_draw():
    class Short(dpp.RejectionDrawer):
        def draw(self, spectrum, indices, rng):
            return super().draw(spectrum, indices, rng)[1:]

    def draws(drawer):
        return dpp.sample_many(dpp.make_kernel("cue", n=3), draws=5, method=drawer, rng=0)

    assert np.array_equal(draws(dpp.RejectionDrawer()), draws("rejection"))
    with pytest.raises(dpp.SamplingError, match="3 selected modes, but returned 2"):
        draws(Short())
