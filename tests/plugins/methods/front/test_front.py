import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

import dppcore as dpp
import front_evidence
from dppcore import theory
from dppcore.support.progress import listening
from dppcore_front import bands, grids, loop
from dppcore_front.cascade import Cascade
from dppcore_front.neighbors import intensities
from formulas import Formula, distances, ginibre_formula, oblong_gaussian
from laws import (
    SIGMAS,
    assert_count_law,
    assert_mean,
    assert_pair_counts,
    counts_in,
    disc_eigenvalues,
    nystrom_eigenvalues,
)

make, Box = dpp.make_kernel, dpp.Box
GAUSSIAN = make("gaussian", intensity=1, scale=0.5)
BETA = make("beta-ginibre", beta=0.3, intensity=1)
SQUARE = Box((0, 0), (30, 30))


def slanted_wave(x, y):
    """Oblong, askew to the axes, complex, and no gauge of a real kernel."""
    u, v = x[:, :1] - y[:, 0], x[:, 1:] - y[:, 1]
    return np.exp(-4 * u * u - 6 * v * v + 5 * u * v) * (0.7 + 0.3 * np.exp(2j * u + 1j * v))


def cascade_of(kernel, window=SQUARE, **options):
    return dpp.Sampler(kernel, window, method="front", **options)._plan.draw.cascade


def at_the_front(cascade, offsets):
    model = cascade.model
    local = offsets @ np.linalg.inv(model.frame).T
    values = intensities(model, cascade.stages[-1].table, local[None], np.array([len(local)]))
    return model.intensity * values[0, -1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [
        make("gaussian", intensity=1, scale=0.45),
        make("gaussian", intensity=1, scale=0.45, dim=1),
        BETA,
        Formula(slanted_wave),
    ],
)
def test_the_intensity_at_the_front_is_the_papangelou_intensity(kernel):
    dim = kernel.domain.dim
    behind = Box([-2.8] * (dim - 1) + [0], [2.8] * (dim - 1) + [2.8 * (3 - dim)])
    cascade = cascade_of(kernel, Box([0] * dim, [30] * (dim - 1) + [40]), tolerance=1e-7)
    points = np.array([[0.4, 0.3], [-0.7, 0.8], [1.1, 1.3], [-0.1, 1.9]])[:, 2 - dim :]
    exact = theory.papangelou(kernel, np.zeros((1, dim)), points, behind, tolerance=1e-5)[0]
    assert at_the_front(cascade, points) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("kernel", "rate"),
    [
        (BETA, -math.log(0.7) / 0.3),
        (GAUSSIAN, sum((math.pi / 4) ** (k - 1) / k**2 for k in range(1, 200))),
        (make("matern", intensity=1, scale=0.3, nu=0.5, dim=1), (1 - 0.4**0.5) / 0.3),
    ],
)
def test_the_rate_is_the_integral_of_minus_log_of_one_less_the_density(kernel, rate):
    dim = kernel.domain.dim
    assert cascade_of(kernel, Box([0] * dim, [30] * dim)).rate == pytest.approx(rate, abs=5e-6)


def test_points_ahead_of_the_front_act_as_in_the_palm_kernel():
    given = np.array([[0.3, -0.4], [0.5, -0.2], [-0.4, 0.5]])
    kernel, points = (
        dpp.palm(make("gaussian", intensity=1, scale=0.45), given),
        np.array([[0.4, 0.6]]),
    )
    exact = theory.papangelou(kernel, [[0, 0]], points, Box((-2.6, 0), (2.6, 2.8)), tolerance=1e-5)
    cascade = cascade_of(kernel, Box((-9, -10), (9, 10)))
    assert at_the_front(cascade, np.vstack([given, points])) == pytest.approx(exact[0], abs=1e-5)


def creased(x, y):
    """Rough at the origin and askew to the axes."""
    u, v = x[:, :1] - y[:, 0], x[:, 1:] - y[:, 1]
    return np.exp(-np.sqrt(16 * u * u + 24 * v * v - 20 * u * v))


def slanted_in_space(x, y):
    u, v, w = np.moveaxis(x[:, None] - y, 2, 0)
    waves = 0.7 + 0.3 * np.exp(2j * u + 1j * v - 1j * w)
    return np.exp(-5 * u * u - 7 * v * v - 6 * w * w + 4 * u * w) * waves


def proposals_for(cascade, count, rng):
    """Local proposals in a cube around the origin, in the sweep's order, and their thresholds."""
    dim = cascade.model.dim
    side = (count / cascade.model.density / cascade.rate) ** (1 / dim)
    proposals = rng.uniform(-side / 2, side / 2, (count, dim))
    return proposals[np.argsort(-proposals[:, -1])], cascade.rate * rng.random(count)


def decided(cascade, proposals, thresholds, palm=None):
    *_, kept = cascade.decide(proposals, thresholds, proposals[:0] if palm is None else palm)
    return kept


def one_by_one(cascade, proposals, thresholds, palm):
    """The loop in NumPy, from the formula and with every neighbour: verdicts and intensities."""
    last, kept, values = cascade.stages[-1], np.zeros(len(proposals), bool), []
    for index, x in enumerate(proposals):
        offsets = np.vstack([palm, proposals[kept]]) - x
        offsets = offsets[np.linalg.norm(offsets, axis=1) < last.radius]
        counts = np.array([len(offsets)])
        values.append(intensities(cascade.model, last.table, offsets[None], counts)[0, -1])
        kept[index] = thresholds[index] < values[-1]
    return kept, np.array(values)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


TWINS = [
    (GAUSSIAN, 1e-6),
    (BETA, 1e-6),
    (dpp.palm(GAUSSIAN, [[2, 2], [2.2, 2]]), 1e-6),
    (make("matern", intensity=1, scale=0.3, nu=0.5, dim=1), 1e-6),
    (GAUSSIAN, 1e-3),
    slow(dpp.palm(BETA, [[2, 2], [2.2, 2]]), 1e-6),
    slow(Formula(slanted_wave), 1e-6),
    slow(Formula(creased), 1e-4),
    slow(Formula(slanted_in_space, 3), 1e-4),
]


@pytest.mark.parametrize(("kernel", "tolerance"), TWINS)
def test_the_loop_decides_as_numpy_does_with_every_neighbour(kernel, tolerance, monkeypatch):
    dim, rng = kernel.domain.dim, np.random.default_rng(0)
    cascade = cascade_of(kernel, Box([0] * dim, [9] * dim), tolerance=tolerance)
    proposals, thresholds = proposals_for(cascade, 600, rng)
    palm = np.eye(2, dim)[: 2 * (kernel.palm_parent is not None)]
    kept, values = one_by_one(cascade, proposals, thresholds, palm)

    # Thresholds that are moved close to the intensity reach every stage, and then the formula.
    close = values + np.where(kept, -1, 1) * 10 ** rng.uniform(-9, -2, len(kept))
    assert np.array_equal(decided(cascade, proposals, close, palm), kept)

    left_open, exact = [], Cascade._intensity
    monkeypatch.setattr(Cascade, "_intensity", lambda *x: left_open.append(1) or exact(*x))
    assert np.array_equal(decided(cascade, proposals, thresholds, palm), kept)
    assert len(left_open) < len(proposals) / 50

    # Interpolation alone changes no verdict.
    last_alone = replace(cascade, stages=cascade.stages[-1:])
    assert np.array_equal(decided(last_alone, proposals, close, palm), kept)


@pytest.mark.parametrize(("kernel", "tolerance"), [TWINS[1], *TWINS[-3:]])
def test_the_errors_of_the_grids_hold_between_their_nodes(kernel, tolerance):
    dim, rng = kernel.domain.dim, np.random.default_rng(0)
    cascade = cascade_of(kernel, Box([0] * dim, [9] * dim), tolerance=tolerance)
    table, near = cascade.stages[-1].table, np.zeros((2, 4))
    lengths = cascade.stages[-1].radius * 10 ** rng.uniform(-4, 0.3, (3000, 1))
    offsets = lengths * rng.uniform(-1, 1, (3000, dim))
    for offset, exact in zip(offsets, cascade.model.correlation(offsets), strict=True):
        near[1, 3 - dim : 3] = offset
        value, error = loop._correlation(near, 0, 1, (*cascade._kernel[:3], 0.0, False))
        assert abs(value - exact) <= error
    (values, _, steps, span, _), error = grids.feature_grid(table)
    depths = span * rng.random(1000) ** 2
    for depth, exact in zip(depths, table.at(depths), strict=True):
        _, row, shares = loop.stencil(depth / span, steps, len(values))
        assert np.linalg.norm(shares @ values[row : row + 4] - exact) <= error


def test_any_number_of_neighbours_fits():
    cascade, rng = cascade_of(GAUSSIAN), np.random.default_rng(0)
    # These lie within the radius, but so far away that they leave some intensity.
    angles = np.sort(rng.uniform(0.1, 1.5, 300))[::-1]
    crowd = 0.95 * cascade.stages[-1].radius * np.column_stack([np.cos(angles), np.sin(angles)])
    last_alone, points = replace(cascade, stages=cascade.stages[-1:]), np.vstack([crowd, [0, 0]])
    exact = last_alone._intensity(crowd)
    for threshold in (exact - 1e-3, exact + 1e-3):
        assert decided(last_alone, points, np.array([threshold]))[-1] == (threshold < exact)


def test_a_pause_or_a_shared_strip_changes_no_verdict():
    cascade = cascade_of(GAUSSIAN)
    proposals, thresholds = proposals_for(cascade, 20_000, np.random.default_rng(0))
    expected = decided(cascade, proposals, thresholds)

    # With the last stage alone, the work takes several calls.
    last_alone = replace(cascade, stages=cascade.stages[-1:])
    assert np.array_equal(decided(last_alone, proposals, thresholds), expected)

    # A copy whose distance is a multiple of the number of strips falls into the same ones.
    copies = np.stack([proposals, proposals + np.array([2**14 * cascade.stages[0].radius, 0])], 1)
    kept = decided(cascade, copies.reshape(-1, 2), thresholds.repeat(2))
    assert np.array_equal(kept, expected.repeat(2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "side"),
    [
        (GAUSSIAN, 100),
        (BETA, 100),
        (Formula(slanted_wave), 70),
        (make("gaussian", intensity=1, scale=0.55, dim=1), 5000),
        pytest.param(make("gaussian", intensity=1, scale=np.pi**-0.5), 100, marks=pytest.mark.slow),
        pytest.param(make("matern", intensity=1, scale=0.35, nu=0.5), 100, marks=pytest.mark.slow),
        pytest.param(make("gaussian", intensity=1, scale=0.5, dim=3), 22, marks=pytest.mark.slow),
    ],
)
def test_large_draws_have_the_exact_statistics(kernel, side, monkeypatch):
    monkeypatch.setattr(bands, "BAND", 2000)  # so that the bands' seams are tested too
    window = Box([0] * kernel.domain.dim, [side] * kernel.domain.dim)
    patterns = dpp.sample_many(kernel, window, draws=6, method="front", rng=0)
    for name, scores, _ in front_evidence.statistics(kernel, window, patterns):
        assert abs(scores).max() < SIGMAS, name


def test_those_statistics_see_a_small_change_of_scale():
    window = Box((0, 0), (100, 100))
    patterns = dpp.sample_many(make("gaussian", intensity=1, scale=0.45), window, draws=6, rng=0)
    assert abs(next(front_evidence.statistics(GAUSSIAN, window, patterns))[1]).max() > SIGMAS


@pytest.mark.slow
@pytest.mark.parametrize("method", ["front", "rejection"])
def test_the_same_law_as_the_fourier_path(method):
    window, part = dpp.Ball(2.5, (3, 1)), Box((3, 1), (4.5, 2.5))
    patterns = dpp.sample_many(GAUSSIAN, window, draws=300, method=method, rng=0)
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(GAUSSIAN, part, 8))
    edges, inner = np.array([0.01, 0.3, 0.6, 1.0]), dpp.Ball(1.5, (3, 1))
    assert_pair_counts(patterns, inner, edges, lambda r: 1 - np.exp(-8 * r * r), 1)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [GAUSSIAN, Formula(oblong_gaussian)])
def test_a_long_thin_polygon_far_from_the_origin(kernel):
    corner = np.array([3e6, -5e6])
    window = dpp.Polygon(corner + np.array([(0, 0), (1500, 1200), (1500, 1202), (0, 2)]))
    sampler = dpp.Sampler(kernel, window, method="front")
    assert len(sampler._plan.draw.cells) * sampler._plan.draw.sides.prod() < 15 * window.volume
    points = sampler.draw(rng=0)
    assert_mean([len(points)], 3000, 3000)
    close = (distances(points, points) < 0.1).sum() - len(points)
    assert close < 0.5 * 3000 * np.pi * 0.01  # a fifth of that is expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [make("palm-ginibre", beta=0.3, intensity=1), dpp.palm(BETA, [[0, 0]])],
)
def test_palm_versions(kernel):
    patterns = dpp.sample_many(kernel, dpp.Ball(1.5), draws=400, method="front", rng=0)
    for radius in (0.35, 1.5):
        assert_count_law(counts_in(dpp.Ball(radius), patterns), disc_eigenvalues(radius, 0.3, 1, 1))


def test_transforms_reach_it():
    window = Box((0, 0), (150, 150))
    for kernel, mean in ((dpp.dilate(GAUSSIAN, 2), 5625), (dpp.thin(GAUSSIAN, 0.5), 11_250)):
        assert_mean([len(dpp.sample(kernel, window, rng=0))], mean, mean)
    assert dpp.Sampler(dpp.palm(GAUSSIAN, [[5, 5]]), window).method == "front"


@pytest.mark.slow
def test_auto_takes_it_where_it_is_cheaper():
    large = Box((0, 0), (100, 100))
    assert dpp.Sampler(GAUSSIAN, Box((0, 0), (3, 3))).method != "front"
    assert dpp.Sampler(GAUSSIAN, large).method == dpp.Sampler(BETA, large).method == "front"
    assert dpp.Sampler(Formula(oblong_gaussian), Box((0, 0), (7, 7))).method == "front"
    assert dpp.Sampler(make("beta-ginibre", beta=0.9, intensity=1), large).method == "tiled"


def test_a_set_up_that_many_draws_share_is_not_abandoned():
    assert dpp.Sampler(GAUSSIAN, Box((0, 0), (32, 32))).method == "front"


def test_the_error_bound_and_the_neighbourhood_follow_the_tolerance():
    samplers = [dpp.Sampler(GAUSSIAN, SQUARE, method="front", tolerance=t) for t in (1e-4, 1e-8)]
    assert 1e-6 < samplers[0].error_bound <= 1e-4
    assert 1e-10 < samplers[1].error_bound <= 1e-8
    loose, tight = (sampler._plan.draw.cascade.stages[-1].radius for sampler in samplers)
    assert loose < 0.7 * tight


def test_the_margins_and_the_bound_hold_on_another_pattern():
    sampler = dpp.Sampler(GAUSSIAN, Box((0, 0), (50, 50)), method="front")
    used, error = front_evidence.audit(sampler, 1500)
    assert max(used) < 1
    assert error < sampler.error_bound


@pytest.mark.parametrize(
    "kernel",
    [make("ginibre"), make("fermi-sphere-limit"), Formula(ginibre_formula)],
)
def test_weak_screening_is_declined(kernel):
    with pytest.raises(dpp.NotApplicableError, match="screening is too weak"):
        dpp.sample(kernel, SQUARE, method="front")


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: 1.002 * np.exp(-np.pi * distances(x, y) ** 2),
        lambda x, y: 1.01 * np.exp(-np.pi * distances(x, y) ** 2 + 1.1j * (x[:, :1] - y[:, 0])),
        lambda x, y: 0.5 * np.exp(-4 * distances(x, y) ** 4),
    ],
)
def test_a_spectral_density_outside_the_unit_interval_is_refused(formula):
    with pytest.raises(dpp.KernelError, match="spectral density"):
        dpp.Sampler(Formula(formula), Box((0, 0), (60, 60)))


def test_an_intensity_outside_its_range_is_an_error():
    cascade = cascade_of(GAUSSIAN)
    too_slow = replace(cascade, stages=cascade.stages[-1:], rate=1.0)
    with pytest.raises(dpp.SamplingError, match="exceeds the proposals' rate"):
        decided(too_slow, np.zeros((1, 2)), np.zeros(1))

    last = cascade.stages[-1]
    broken = replace(last, table=replace(last.table, behind=last.table.behind * np.nan))
    with pytest.raises(dpp.SamplingError):
        decided(replace(cascade, stages=[broken]), np.zeros((1, 2)), np.zeros(1))

    @dataclass(frozen=True)
    class Boxy(dpp.Kernel):
        domain = dpp.Euclidean(2)

        def __call__(self, x, y):
            return 1.0 * (distances(x, y) < 0.5)

    model = replace(cascade.model, kernel=Boxy())
    points = np.array([[1.3, 0.0], [-1.3, 0.0], [0.0, 0.0]])
    with pytest.raises(dpp.SamplingError, match="below 0"):
        decided(replace(cascade, model=model), points, np.zeros(1))


@pytest.mark.slow
@pytest.mark.usefixtures("always_workers")
def test_progress_seeds_and_workers(monkeypatch):
    usual = bands.BAND
    monkeypatch.setattr(bands, "BAND", 300)
    sampler, reports = dpp.Sampler(GAUSSIAN, SQUARE, method="front"), []
    with listening(reports.append):
        points = sampler.draw(rng=1)
    assert reports == sorted(reports)
    assert (len(reports) > 3, reports[-1]) == (True, 1)
    assert np.array_equal(points, sampler.draw(rng=1))
    monkeypatch.setattr(bands, "BAND", usual)  # workers would not see the change
    serial, spread = (list(dpp.iter_samples(sampler, draws=2, workers=n, rng=0)) for n in (1, 2))
    assert all(map(np.array_equal, serial, spread))
