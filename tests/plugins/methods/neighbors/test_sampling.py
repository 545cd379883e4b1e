"""The method `neighbors`, against dense quadrature over the whole window."""

import functools
from dataclasses import dataclass

import cloudpickle
import numpy as np
import pytest

import dppcore as dpp
from dense_cells import assert_pairs, gauss, true_error
from dppcore.testing import check_kernel
from laws import assert_count_law, counts_in, nystrom_eigenvalues
from misleading import Coupled, Echoing, NearlyGaussian, Pinched, Stencilled, bell

LINE = Pinched(scale=0.45, place=(15.0,), width=6.0, least=0.25)
PLANE = Pinched(scale=0.45, dim=2, place=(2.0, 3.0), width=3.0, least=0.35)
SPACE = NearlyGaussian(scale=0.4, dim=3)


@dataclass(frozen=True)
class Spinning(dpp.Kernel):
    """Two layers on a line, with a complex coupling and a phase that no gauge removes."""

    domain = dpp.Layers(dpp.Euclidean(1), 2)

    def __call__(self, x, y):
        mixing = np.array([[0.6, 0.3j], [-0.3j, 0.4]])[
            np.ix_(*(z[:, 1].astype(int) for z in (x, y)))
        ]
        waves = (1 + 0.5 * np.exp(3j * (x[:, :1] - y[:, 0]))) / 1.5
        return mixing * waves * bell(x[:, :1], y[:, :1], 0.6)


@dataclass(frozen=True)
class TwoTypes(dpp.Kernel):
    """Two layers in the plane that repel each other."""

    domain = dpp.Layers(dpp.Euclidean(2), 2)

    def __call__(self, x, y):
        return np.where(x[:, 2:] == y[:, 2], 1, 0.6) * bell(x[:, :2], y[:, :2], 0.42)


def sampler_of(kernel, window, **options):
    return dpp.Sampler(kernel, window, method="neighbors", **options)


slow = functools.partial(pytest.param, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("kernel", "window", "tolerance", "density"),
    [
        (LINE, dpp.Box(0, 50), 1e-6, 12),
        (LINE, dpp.Box(0, 50), 1e-9, 14),
        (Spinning(), dpp.Box(0, 45), 1e-6, 8),
        slow(PLANE, dpp.Box((0, 0), (5, 6)), 1e-5, 6),
        slow(TwoTypes(), dpp.Box((0, 0), (3.4, 3.4)), 1e-4, 5),
        slow(SPACE, dpp.Box((0, 0, 0), (1, 1, 3)), 1e-2, 2),
    ],
)
def test_the_error_bound_holds_against_dense_conditioning(kernel, window, tolerance, density):
    sampler = sampler_of(kernel, window, tolerance=tolerance, repeated=False)
    assert len(sampler._plan.draw.levels) >= 3
    error = true_error(sampler, kernel, density, every=2)
    assert sampler.error_bound / 20 < error <= sampler.error_bound <= tolerance


@pytest.mark.slow
def test_the_count_in_a_triangle():
    window = dpp.Polygon([(0, 0), (4, 0), (0, 4)])
    sampler = sampler_of(PLANE, window, tolerance=1e-3)
    counts = [len(sampler.draw(rng=seed)) for seed in range(100)]
    assert_count_law(counts, nystrom_eigenvalues(PLANE, window))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "sides", "draws"), [(PLANE, (5, 6), 200), (TwoTypes(), (3.4, 3.4), 800)]
)
def test_counts_and_close_pairs_across_borders_in_the_plane(kernel, sides, draws):
    sampler = sampler_of(kernel, dpp.Box((0, 0), sides), tolerance=1e-2)
    patterns = [sampler.draw(rng=seed) for seed in range(draws)]
    rules = sampler._plan.draw.rules
    grid, (x, y) = rules.grid, rules.grid.sides
    assert min(grid.shape) >= 2
    for box in (
        dpp.Box((x - 0.4, 0), (x + 0.4, sides[1])),
        dpp.Box((0, y - 0.4), (sides[0], y + 0.4)),
        dpp.Box((x - 0.6, y - 0.6), (x + 0.6, y + 0.6)),
        dpp.Box((0, 0), sides),
    ):
        region = kernel.resolve_window(box)
        assert_count_law(counts_in(region, patterns), nystrom_eigenvalues(kernel, region, 4, 0))
    cells = [gauss(rules.window(index), 5) for index in np.ndindex(grid.shape)]
    assert_pairs(kernel, cells, lambda z: grid.indices_of(z) @ [grid.shape[1], 1], patterns)


@pytest.mark.slow
def test_the_harness_passes_it():
    check_kernel(LINE, window=dpp.Box(8, 22), method="neighbors", draws=100)


def test_a_seed_gives_one_pattern_whether_the_set_up_is_shared_or_pickled():
    window = dpp.Box(0, 60)
    shared, streamed = (sampler_of(LINE, window, repeated=x) for x in (True, False))
    assert shared._plan.draw.shared
    assert not streamed._plan.draw.shared
    for other in (streamed, cloudpickle.loads(cloudpickle.dumps(shared))):
        np.testing.assert_array_equal(shared.draw(rng=1), other.draw(rng=1))
    assert "trial patterns" in shared.assumptions[0]


@pytest.mark.slow
def test_a_size_is_met():
    assert len(dpp.sample(LINE, dpp.Box(0, 15), size=16, method="neighbors", rng=0)) == 16


@pytest.mark.parametrize(
    ("kernel", "window", "reason"),
    [
        (dpp.make_kernel("ginibre"), dpp.Box((0, 0), (40, 40)), "near 1"),
        (NearlyGaussian(scale=1.005 / np.pi**0.5), dpp.Box(0, 500), "near 1"),
        (
            Echoing(scale=0.2, dim=2, shift=(25.0, 0.0)),
            dpp.Box((0, 0), (40, 40)),
            "far points|too long",
        ),
        (Coupled(scale=0.25, dim=2, places=((3, 3), (18, 18))), dpp.Box((0, 0), (21, 21)), "far p"),
        (Stencilled(scale=0.4, place=(20.0,), radius=1.3), dpp.Box(0, 50), "rough|narrow"),
        (dpp.make_kernel("gaussian", intensity=1, scale=0.4), dpp.Torus((30, 30)), "flat space"),
        (dpp.make_kernel("bergman"), dpp.Ball(0.9), "domain must hold"),
    ],
)
def test_it_declines_where_cells_cannot_serve(kernel, window, reason):
    with pytest.raises(dpp.NotApplicableError, match=reason):
        sampler_of(kernel, window)


@pytest.mark.parametrize(
    "kernel",
    [
        NearlyGaussian(scale=0.7),
        Pinched(scale=0.4, place=(20.0,), width=4.0, least=0.8),
        Echoing(scale=0.2, shift=(0.5,), strength=1.3),
    ],
)
def test_an_invalid_kernel_is_an_error(kernel):
    with pytest.raises(dpp.KernelError, match=r"outside \[0, 1\]"):
        sampler_of(kernel, dpp.Box(0, 200))
