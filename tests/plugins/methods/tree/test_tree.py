import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import dppcore as dpp
import laws
import misleading
import uneven
from dppcore.testing import check_kernel
from dppcore_tree.method import TreeMethod
from formulas import Formula, Sine

make, slow = dpp.make_kernel, pytest.mark.slow
TRIANGLE = dpp.Polygon([(-3, -3), (5, -2), (0, 5)])


@pytest.mark.parametrize(
    ("kernel", "window", "parts", "density"),
    [
        (uneven.Wall(), dpp.Box(0, 8), [dpp.Box(0, 1.5), dpp.Box(3.4, 4.6), dpp.Box(1, 7)], 4),
        pytest.param(
            misleading.Coupled(scale=0.3, places=((2.0,), (6.0,))),
            dpp.Box(0, 8),
            [dpp.Box(1.5, 6.5)],
            20,
            marks=slow,
        ),
        pytest.param(
            uneven.Quasihole(),
            TRIANGLE,
            [TRIANGLE, dpp.Ball(1.2, (1, 0.5)), dpp.Box((-1, -1), (2, 1.5))],
            2,
            marks=slow,
        ),
    ],
    ids=["wall", "coupled", "polygon"],
)
def test_counts_across_cells_follow_their_exact_law(kernel, window, parts, density):
    patterns = dpp.sample_many(kernel, window, draws=400, method=TreeMethod(3), rng=0)
    for part in parts:
        eigenvalues = laws.nystrom_eigenvalues(kernel, part, density)
        laws.assert_count_law(laws.counts_in(part, patterns), eigenvalues)


@slow
@pytest.mark.parametrize(
    "kernel", [Sine(), make("fermi-sphere-limit", dim=1)], ids=["cell by cell", "doubled"]
)
def test_the_sine_count_varies_as_the_logarithm_and_repels_across_every_level(kernel):
    length = 1024
    patterns = dpp.sample_many(kernel, dpp.Box(0, length), draws=150, method="tree", rng=1)

    def counts(starts, width):
        edges = np.add.outer(starts, [0, width])
        return np.ravel([np.diff(np.searchsorted(np.sort(x[:, 0]), edges)) for x in patterns])

    for width in (4, 32, 256, 1000):
        eigenvalues = laws.nystrom_eigenvalues(Sine(), dpp.Box(0, width), 2)
        laws.assert_count_law(counts([(length - width) / 2], width), eigenvalues)
    # Short intervals this far apart have a covariance below 1e-4.
    close = laws.nystrom_eigenvalues(Sine(), dpp.Box(0, 1))
    for step in (1024, 512, 256, 128, 64, 32):  # the last lies within cells
        laws.assert_count_law(counts(np.arange(step / 2, length, step) - 0.5, 1), close)


@slow
def test_pairs_in_the_plane_follow_ginibre():
    kernel, window = make("ginibre", intensity=1), dpp.Box((0, 0), (20, 20))
    patterns = dpp.sample_many(kernel, window, draws=25, method="tree", rng=2)
    inner, edges = dpp.Box((1.5, 1.5), (18.5, 18.5)), [1e-9, 0.25, 0.5, 0.8, 1.5]
    laws.assert_pair_counts(patterns, inner, edges, lambda r: -np.expm1(-np.pi * r**2), 1)


@slow
def test_the_intensity_follows_a_soft_edge_from_a_noisy_formula():
    window = dpp.Box(-130, 8)
    patterns = dpp.sample_many(uneven.PrintedAiry(), window, draws=100, method="tree", rng=3)
    for part in (dpp.Box(-130, -128), dpp.Box(-70, -50), dpp.Box(-4, 8)):
        eigenvalues = laws.nystrom_eigenvalues(make("airy"), part, 12)
        laws.assert_count_law(laws.counts_in(part, patterns), eigenvalues)


@pytest.mark.parametrize(
    ("kernel", "count"),
    [
        (make("cue", n=300), 300),
        (make("gue", n=120), 120),
        (make("laguerre", n=90, alpha=-0.6), 90),
        pytest.param(make("spherical-ensemble", n=150), 150, marks=slow),
        pytest.param(make("truncated-ginibre", n=100), 100, marks=slow),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_projection_has_exactly_its_count(kernel, count):
    sampler = dpp.Sampler(kernel, method="tree")
    assert 0 < sampler.error_bound <= 1e-6
    assert {len(sampler.draw(rng=seed)) for seed in range(5)} == {count}


@slow
@pytest.mark.parametrize(
    "kernel",
    [uneven.Wall(), dpp.palm(dpp.thin(Sine(), 0.8), [[0.3]])],
    ids=["wall", "transformed"],
)
def test_the_harness_passes_it(kernel):
    assert "conditional_density" in check_kernel(kernel, method=TreeMethod(3), draws=500).passed


@pytest.mark.slow
@pytest.mark.usefixtures("always_workers")
def test_threads_and_workers_change_no_point():
    kernel, window = uneven.Wall(), dpp.Box(0, 300)
    options = {"draws": 2, "method": "tree", "rng": 4}
    with threadpool_limits(1):
        alone = dpp.sample_many(kernel, window, **options)
    assert all(map(np.array_equal, alone, dpp.sample_many(kernel, window, workers=2, **options)))


@slow
@pytest.mark.filterwarnings("ignore")  # Dask's own
def test_one_set_up_serves_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    sampler = dpp.Sampler(make("gue", n=200), method="tree")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.Client(**settings, dashboard_address=None, silence_logs=50) as client:
        remote = list(dpp.iter_samples(sampler, draws=4, executor=client.get_executor(), rng=5))
    assert all(map(np.array_equal, remote, dpp.iter_samples(sampler, draws=4, rng=5)))


def test_auto_takes_it_for_a_long_range_and_says_what_it_has_sampled():
    assert dpp.Sampler(uneven.Wall(), dpp.Box(0, 100)).method == "rejection"  # for its batches
    sampler = dpp.Sampler(uneven.Wall(), dpp.Box(0, 700))
    assert (sampler.method, sampler.assumptions) == ("tree", ())


@slow
def test_a_large_window_states_its_assumption():
    (assumption,) = dpp.Sampler(uneven.Wall(), dpp.Box(0, 6000)).assumptions
    assert "random sample of pairs" in assumption
    assert "is_stationary = True" in dpp.Sampler(Sine(), dpp.Box(0, 3e4)).assumptions[0]
    assert dpp.Sampler(make("fermi-sphere-limit", dim=1), dpp.Box(0, 3e4)).assumptions == ()


def test_auto_spares_it_a_formula_that_is_a_long_sum():
    assert dpp.Sampler(make("gue", n=50_000)).method == "matrix"


def test_a_magnetic_gauge_does_not_pass_for_repetition():
    class Gauged(Formula):
        is_stationary = True

    kernel = Gauged(lambda x, y: np.sinc(x - y.T) * np.exp(0.1j * (x**2 - y.T**2)), 1)
    tree = dpp.Sampler(kernel, dpp.Box(0, 12), method=TreeMethod(3))._plan.draw.args[0]
    assert tree.root.first is not tree.root.second


def test_a_job_beyond_the_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "1")
    with pytest.raises(dpp.TooLargeError, match="use a smaller window"):
        dpp.Sampler(uneven.Wall(), dpp.Box(0, 1e7), method="tree")
