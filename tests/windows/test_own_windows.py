"""The tutorial's annulus works everywhere, and a window that lacks a method is told which."""

import dataclasses
import math
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import dppcore as dpp
from dppcore import plot, stats, theory
from dppcore.testing import CheckError, check_window
from dppcore.testing.window_checks import WINDOW_CHECKS
from formulas import Formula, ginibre_formula
from laws import assert_count_law, assert_mean, disc_eigenvalues, nystrom_eigenvalues

ROOT = Path(__file__).parents[2]
TUTORIAL = (ROOT / "docs" / "tutorials" / "write-a-window.md").read_text("utf-8")
exec(re.search(r"```python\n(.*?)```", TUTORIAL, re.DOTALL)[1], DEFINED := {"__name__": __name__})
Annulus = DEFINED["Annulus"]
RING, GINIBRE = Annulus(dpp.Ball(2), dpp.Ball(4)), dpp.make_kernel("ginibre")
# Each angular order keeps what the disc has of it, less what the hole has.
EIGENVALUES = disc_eigenvalues(4) - np.resize(
    np.pad(disc_eigenvalues(2), (0, 99)), len(disc_eigenvalues(4))
)
NOTCHED = dpp.Polygon([(0, 0), (6, 0), (6, 5), (3, 1.5), (0, 5)], [[(1, 0.5), (2, 0.5), (1, 2)]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "window",
    [
        dpp.Box(-1, 3),
        dpp.Box((5, -2), (6, 9)),
        dpp.Box((0, 0, 0), (1, 2, 3)),
        dpp.Ball(2, [7]),
        dpp.Ball(0.5, (1e4, 3)),
        dpp.Ball(2, (0, 1, 0)),
        dpp.Ball(1, np.zeros(4)),
        NOTCHED,
        dpp.MultiPolygon([NOTCHED, NOTCHED.affine(0.5, (9, 2))]),
        dpp.Torus((2, 3), (1, 1)),
        dpp.Sphere(),
        dpp.Items([1, 4, 9]),
        RING.affine(3, (1, -2)),
    ],
    ids=str,
)
def test_our_windows_pass(window):
    assert "uniform" in check_window(window).passed


def _with(**methods):
    return type("Changed", (Annulus,), methods)(RING.hole, RING.disc)


def _stretched_patch(**changes):
    return lambda self: [dataclasses.replace(RING.patches()[0], **changes)]


FAULTS = {
    "bounds": {"bounds": dpp.Ball(3.9).bounds},
    "volume": {"volume": RING.volume * 1.03},
    "uniform": {"_uniform": lambda self, n, rng: self.at(rng.uniform(2, 4, n), rng.random(n))},
    "distance_to_boundary": {
        "distance_to_boundary": lambda self, x: RING.distance_to_boundary(x) * 0.9
    },
    "farthest": {"farthest": lambda self, point: 4.0},
    "meets_boxes": {"meets_boxes": lambda self, lower, upper: self.contains(lower)},
    "overlap": {"overlap": lambda self, x: self.disc.overlap(x) - self.hole.overlap(x)},
    "affine": {"affine": lambda self, scale, shift=0.0: RING.affine(scale)},
    "pieces": {"pieces": (RING.disc,)},
    "patches": {"patches": lambda self: self.disc.patches()},
    "patch_maps": {"patches": _stretched_patch(lengths=(2, 4))},
    "sphere_share": {"sphere_share": lambda self, x, r: self.disc.sphere_share(x, r)},
    "mean_wave": {"mean_wave": lambda self, waves: self.disc.mean_wave(waves)},
    "boundary": {"boundary": lambda self: self.disc.boundary() + self.hole.boundary()},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WINDOW_CHECKS)
def test_each_fault_is_caught_by_its_own_check(name):
    with pytest.raises(CheckError) as failure:
        check_window(_with(**FAULTS[name]))
    assert name in failure.value.report.failed


@pytest.mark.parametrize(
    ("kernel", "method"), [(GINIBRE, "rejection"), (Formula(ginibre_formula), "rejection")]
)
def test_draws_by_cover_and_by_formula_follow_the_law(kernel, method):
    patterns = dpp.sample_many(kernel, RING, draws=500, method=method, rng=0)
    assert_count_law([len(points) for points in patterns], EIGENVALUES)


@pytest.mark.slow
def test_draws_behind_the_front_follow_the_law():
    kernel = dpp.make_kernel("gaussian", intensity=0.3, scale=0.9)
    patterns = dpp.sample_many(kernel, RING, draws=200, method="front", rng=0)
    assert_count_law([len(points) for points in patterns], nystrom_eigenvalues(kernel, RING))


def test_theory():
    assert theory.count_mean(GINIBRE, RING) == pytest.approx(12)
    variance = (EIGENVALUES * (1 - EIGENVALUES)).sum()
    assert theory.count_variance(GINIBRE, RING, tolerance=1e-6) == pytest.approx(variance, 1e-5)
    hole = theory.log_hole_probability(GINIBRE, RING, tolerance=1e-6)
    assert hole == pytest.approx(np.log1p(-EIGENVALUES).sum(), 1e-5)


@pytest.mark.parametrize("correction", ["translation", "isotropic"])
def test_edge_corrections_are_unbiased(correction):
    patterns = [RING.uniform(60, rng=seed) for seed in range(60)]
    values = [stats.k_function(points, RING, 1.5, correction=correction) for points in patterns]
    # A pair's term is at most the volume over a third, which bounds a U-statistic's variance.
    exact = math.pi * 1.5**2
    assert_mean(values, exact, 2 / 60 * exact * 3 * RING.volume)
    assert np.mean(values) > 1.1 * stats.k_function(patterns, RING, 1.5, correction="none")


@pytest.mark.slow
def test_the_other_estimators_and_the_fit_agree_with_those_in_a_close_polygon():
    ring, kernel = RING.affine(3), dpp.make_kernel("gaussian", intensity=1, scale=0.5)
    outer, inner = (disc.boundary()[0][:-1] for disc in (ring.disc, ring.hole))
    polygon, r = dpp.Polygon(outer, [inner]), np.array([0.3, 0.5])
    points = dpp.sample(kernel, polygon, rng=0)
    # The rims differ by 5e-4, which can tip one of the some hundred terms of an estimate.
    for estimate in [
        lambda w: stats.pair_correlation(points, w, r, correction="isotropic"),
        lambda w: stats.j_function(points, w, r),
        lambda w: stats.number_variance(points, w, r),
        lambda w: stats.structure_factor(points, w, r),
        lambda w: stats.voronoi_cells(points, w).areas.mean(),
        lambda w: stats.fit(points, w, "gaussian").parameters["scale"],
        lambda w: stats.fit(points, w, "gaussian", method="likelihood").parameters["scale"],
    ]:
        assert estimate(ring) == pytest.approx(estimate(polygon), rel=0.01)


def test_a_plot_traces_the_boundary():
    ring, points = RING, RING.uniform(30, rng=0)
    figure, axes = plt.subplots()
    outline = plot.voronoi(points, ring, ax=axes).patches[0].get_path()
    plt.close(figure)
    assert abs(ring.distance_to_boundary(outline.vertices)).max() < 0.01  # a pixel
    assert len(outline.to_polygons()) == 2


def _missing(self, *arguments):
    raise NotImplementedError


@pytest.mark.parametrize(
    ("name", "job"),
    [
        (
            "affine",
            lambda w: dpp.sample(dpp.make_kernel("beta-ginibre", beta=0.3), w, method="front"),
        ),
        ("overlap", lambda w: stats.k_function(RING.uniform(99, rng=0), w, 1.0)),
        ("patches", lambda w: theory.count_mean(Formula(ginibre_formula), w)),
    ],
)
def test_a_method_that_is_left_out_is_named(name, job):
    window = _with(**{name: _missing})
    with pytest.raises(dpp.InputError, match=f"must define {name}"):
        job(window)


class RightHalf:
    def _contains(self, points):
        return dpp.Ball._contains(self, points) & (points[:, 0] > 0)


@pytest.mark.parametrize(
    ("bases", "own"),
    [
        ((dpp.Ball,), {"_contains": RightHalf._contains, "volume": 2 * math.pi}),
        ((dpp.Ball,), {"_contains": RightHalf._contains}),
        ((RightHalf, dpp.Ball), {"volume": 2 * math.pi}),
    ],
)
def test_a_subclass_with_other_points_inherits_no_formula(bases, own):
    half = type("Half", bases, own)(2)
    with pytest.raises(dpp.InputError, match="overlap"):
        half.overlap(np.ones((1, 2)))
    with pytest.raises(dpp.InputError, match="patches"):
        theory.count_mean(Formula(ginibre_formula), half)
    assert np.concatenate(half.boundary())[:, 0].min() > -0.01
    assert isinstance(half, dpp.Ball)
    assert type(half).is_shape_of(half)
    assert not dpp.Ball.is_shape_of(half)


def test_a_subclass_that_restates_its_points_keeps_the_closed_forms():
    class Disc(dpp.Ball):
        def _contains(self, points):
            return np.linalg.norm(points - self.center, axis=1) < self.radius

    disc, plain = Disc(3), dpp.Ball(3)
    points = plain.uniform(50, rng=0)
    assert stats.k_function(points, disc, 1.0) == pytest.approx(
        stats.k_function(points, plain, 1.0)
    )
    for value in (theory.count_variance, theory.log_hole_probability):
        assert value(GINIBRE, disc) == pytest.approx(value(GINIBRE, plain), 1e-7)
    assert disc.affine(2, 1) == plain.affine(2, 1)


def _pierced(*left_out):
    """The tutorial's annulus as a subclass of `Ball`, without these methods."""
    skipped = "__", "_abc", *left_out
    own = {name: x for name, x in vars(Annulus).items() if not name.startswith(skipped)}
    return type("Pierced", (dpp.Ball,), own | {"hole": RING.hole, "disc": RING.disc})(4)


def test_subclasses_are_equal_only_if_their_own_attributes_are():
    kind = type(_pierced())
    rings = [kind(4) for _ in range(3)]
    for ring, radius in zip(rings, (1, 1, 3), strict=True):
        vars(ring).update(hole=dpp.Ball(radius), weights=np.arange(3))
    stats.k_function(rings[0].uniform(9, rng=0), rings[0], 0.5)  # which leaves a cached value
    assert rings[0] == rings[1] != rings[2]
    assert len(set(rings)) == 2
    patterns = [ring.uniform(round(3 * ring.volume), rng=0) for ring in rings]
    assert stats.fit(patterns, rings, "gaussian", trend=False).kernel.intensity == pytest.approx(
        3, 0.01
    )


def test_a_moved_subclass_has_the_optional_methods_of_its_source():
    minimal = _pierced("affine", "patches", "sphere_share")
    points = dpp.sample(dpp.make_kernel("gaussian", intensity=2, scale=0.3), minimal, rng=0)
    twin = _with(patches=dpp.Region.patches, sphere_share=dpp.Region.sphere_share)
    type(twin).affine = lambda self, *args: type(self)(
        *(x.affine(*args) for x in (self.hole, self.disc))
    )
    fits = [stats.fit([points, points[::3]], x, "gaussian") for x in (minimal, twin)]
    assert fits[0].parameters == pytest.approx(fits[1].parameters, 1e-3)
    for arguments in ((-1,), (math.nan,), (2, (1, 2, 3))):
        with pytest.raises(dpp.InputError, match=r"scale|shift"):
            minimal.affine(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize("inherited", [(), ("affine",)])
def test_a_ball_with_other_points_gets_no_closed_form_of_a_ball(inherited):
    pierced = _pierced(*inherited)
    check_window(pierced.affine(0.5, (3, -1)).affine(3, 1))
    hole = theory.log_hole_probability(GINIBRE, pierced, tolerance=1e-6)
    assert hole == pytest.approx(np.log1p(-EIGENVALUES).sum(), 1e-5)
    assert RING.contains(dpp.sample(GINIBRE, pierced, size=12, rng=0)).sum() == 12


def test_an_attribute_named_corners_does_not_make_a_window_a_polygon():
    marked = type("Marked", (Annulus,), {"corners": np.array([[0.0, 0], [0.3, 0]])})
    ring, bergman = marked(dpp.Ball(0.4), dpp.Ball(0.9)), dpp.make_kernel("bergman")
    counts = list(map(len, dpp.sample_many(bergman, ring, draws=150, rng=0)))
    powers = 2 * np.arange(1, 300)
    assert_count_law(counts, 0.9**powers - 0.4**powers)


def test_the_core_rarely_asks_for_a_windows_class():
    kinds = "|".join(set(dpp.windows.__all__) - {"Raster"})  # which is no window
    sources = (x for x in (ROOT / "dppcore").rglob("*.py") if x.parent.name != "windows")
    pattern = rf"isinstance\([^)]*\b(?:{kinds})\b|is_shape_of\("
    tests = [re.findall(pattern, x.read_text("utf-8")) for x in sources]
    assert 0 < sum(map(len, tests)) <= 25
