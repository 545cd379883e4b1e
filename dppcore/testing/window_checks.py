"""Checks that a window's methods agree with one another. `contains` is taken as the truth."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, Seed
from dppcore.testing.report import NotCheckedError, Report, finding, require
from dppcore.windows import Region, Window
from dppcore.windows.base import MissingMethodError
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import has_sphere_share, sides_of

_POINTS = 200_000
_TRIALS = 12  # places, shifts or waves at which a method is tried
_SIGNIFICANCE = 1e-9  # for each comparison; a run makes fewer than a thousand
_MARGIN = 0.1  # of the bounds, by which `contains` is tried beyond them


class _Sample:
    """A window, points from its `uniform`, and the random things with which it is tried."""

    def __init__(self, window: Window, rng: np.random.Generator) -> None:
        self.window, self.rng, self.points = window, rng, window.uniform(_POINTS, rng=rng)

    @property
    def region(self) -> Region:
        if self.window.bounded_region is None:
            raise NotCheckedError("the window is not a Region")
        return self.window.bounded_region

    @property
    def sides(self) -> Array:
        return sides_of(self.region)

    def in_box(self, margin: float = 0.0) -> Points:
        cube = self.rng.uniform(-margin, 1 + margin, (_POINTS, self.region.dim))
        return np.asarray(self.region.bounds[0] + cube * self.sides)

    def shifts(self) -> Array:
        """Random shifts of all lengths up to the window's own."""
        steps = random_directions(_TRIALS, self.region.dim, self.rng) * self.sides
        return np.asarray(steps * np.geomspace(0.01, 1, _TRIALS)[:, None])

    def waves(self) -> Array:
        """Random wave vectors, with up to a few periods across the window."""
        spread = np.ptp(self.points.reshape(_POINTS, -1), axis=0).clip(1e-300)
        return np.asarray(self.rng.normal(scale=5, size=(_TRIALS, len(spread))) / spread)


def check_window(window: Window, *, rng: Seed = 0) -> Report:
    """Check that the methods of a bounded window agree with one another, at random points.

    `contains` is taken as the truth. A correct window fails with probability at most 1e-6, and an
    error in the volume of 1.5% of the bounding box is found. Any `patches` must give the volume to
    eight digits.

    Args:
        window: The window to check, of finite and positive volume.
        rng: A seed or a Generator.

    Returns:
        The report. A method that the window does not define is listed as skipped.

    Raises:
        CheckError: An `AssertionError` that lists every check that failed.

    Examples:
        >>> "overlap" in check_window(dpp.Box(0, 2)).passed
        True
    """
    if not isinstance(window, Window) or not 0 < window.volume < math.inf:
        raise InputError(f"window must be a Window of finite, positive volume, got {window!r}")
    sample, report = _Sample(window, validate.generator(rng)), Report(repr(window))
    for name, check in WINDOW_CHECKS.items():
        try:
            check(sample)
        except (NotCheckedError, MissingMethodError) as reason:
            report.skipped[name] = str(reason)
        except Exception as error:
            report.failed[name] = finding(error)
        else:
            report.passed.append(name)
    if report.failed:
        raise report.error()
    return report


def _require_mean(values: Array, stated: Array, what: str, stated_from: float = math.inf) -> None:
    """Hoeffding's test of columns of range 1. `stated` may be a mean of `stated_from` draws."""
    allowed = math.sqrt(math.log(2 / _SIGNIFICANCE) / 2 * (1 / len(values) + 1 / stated_from))
    seen, stated = np.atleast_1d(values.mean(axis=0), stated)
    worst = int(np.argmax(np.nan_to_num(abs(seen - stated), nan=math.inf)))
    require(
        abs(seen - stated)[worst] <= allowed,
        f"{what} {stated[worst]:.3f} where random points give {seen[worst]:.3f}",
    )


def _cos_and_sin(points: Points, waves: Array) -> Array:
    angles = points.reshape(len(points), -1) @ waves.T
    return np.asarray(np.hstack([np.cos(angles), np.sin(angles)]) / 2)


def _check_bounds(sample: _Sample) -> None:
    (lower, upper), trials = sample.region.bounds, sample.in_box(_MARGIN)
    inside = trials[sample.region.contains(trials)]
    require(np.all((lower <= inside) & (inside <= upper)), "the window reaches beyond its bounds")


def _check_volume(sample: _Sample) -> None:
    share = np.array(sample.region.volume / sample.sides.prod())
    _require_mean(
        sample.region.contains(sample.in_box()), share, "its share of the bounding box is"
    )


def _check_uniform(sample: _Sample) -> None:
    """`uniform` has the characteristic function of a rejection sample from the bounding box."""
    # A point that is rounded onto the boundary may fall outside.
    require(sample.window.contains(sample.points).mean() > 0.999, "_uniform gives points outside")
    if sample.window.bounded_region is not None:
        trials, waves = sample.in_box(), sample.waves()
        if len(inside := trials[sample.window.contains(trials)]):
            means = _cos_and_sin(sample.points, waves).mean(axis=0)
            _require_mean(
                _cos_and_sin(inside, waves), means, "_uniform gives a wave the mean", _POINTS
            )


def _check_distance_to_boundary(sample: _Sample) -> None:
    region, places = sample.region, sample.points[: 20 * _TRIALS]
    distances = region.distance_to_boundary(places)
    around = random_directions(500, region.dim, sample.rng)

    def share_inside(centers: Points, radii: Array) -> Array:
        ends = centers[:, None] + radii[:, None, None] * around
        return np.asarray(region.contains(ends.reshape(-1, region.dim)).reshape(-1, 500).mean(1))

    require(np.all(distances >= 0), "it is negative inside the window")
    require(np.all(share_inside(places, 0.99 * distances) == 1), "a ball of that radius sticks out")
    # The distance falls fastest towards the nearest point of the boundary.
    increments = 1e-3 * distances[:, None, None] * np.eye(region.dim)
    shifted = region.distance_to_boundary((places[:, None] + increments).reshape(-1, region.dim))
    slopes = distances[:, None] - shifted.reshape(len(places), -1)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True).clip(1e-300)
    at_edge = share_inside(places + distances[:, None] * slopes, 0.02 * distances) < 1
    require(at_edge.mean() > 0.9, "it is too small: a step of that length ends inside the window")


def _check_farthest(sample: _Sample) -> None:
    corners = np.transpose(sample.region.bounds)
    for place in sample.in_box(1.0)[:_TRIALS]:
        least = np.linalg.norm(sample.points - place, axis=1).max()
        most = np.linalg.norm(abs(corners - place[:, None]).max(axis=1))
        given = sample.region.farthest(place)
        require(
            least <= given * (1 + 1e-9) and given <= most * (1 + 1e-9),
            f"from {place.tolist()} it gives {given:.6g}, outside {least:.6g} to {most:.6g}",
        )


def _check_meets_boxes(sample: _Sample) -> None:
    places = sample.points[:2000]
    sizes = np.geomspace(1e-4, 2, len(places))[:, None] * sample.sides
    lower = places - sizes * sample.rng.uniform(0.01, 0.99, places.shape)
    met = sample.region.meets_boxes(lower, lower + sizes)
    require(np.all(met), "it denies a box that holds a point of the window")


def _check_overlap(sample: _Sample) -> None:
    region, shifts = sample.region, sample.shifts()
    stays = np.column_stack([region.contains(sample.points + shift) for shift in shifts])
    _require_mean(stays, region.overlap(shifts) / region.volume, "its share of the volume is")


def _check_affine(sample: _Sample) -> None:
    region, shift, trials = sample.region, sample.sides * 0.7, sample.in_box(_MARGIN)
    moved = region.affine(1.5, shift)
    agrees = moved.contains(1.5 * trials + shift) == region.contains(trials)
    require(agrees.mean() > 0.9999, "its points are not those of x -> scale x + shift")
    require(math.isclose(moved.volume, 1.5**region.dim * region.volume), "its volume is wrong")


def _check_pieces(sample: _Sample) -> None:
    region, places = sample.region, sample.points[:2000]
    owners = sum(piece.contains(places).astype(int) for piece in region.pieces)
    require(np.mean(owners == 1) > 0.999, "some points lie in no piece, or in several")
    require(math.isclose(sum(x.volume for x in region.pieces), region.volume), "the volumes differ")


def _check_patches(sample: _Sample) -> None:
    window, waves = sample.window, sample.waves()
    if window.dim > 3:
        raise NotCheckedError("the dimension is too high for quadrature")
    nodes, weights = window.quadrature(2 * np.linalg.norm(waves, axis=1).max(), level=4)
    require(window.contains(nodes).all(), "a patch reaches beyond the window")
    require(
        math.isclose(weights.sum(), window.volume, rel_tol=1e-8),
        f"their volume is {weights.sum():.10g}, and not {window.volume:.10g}",
    )
    means = weights @ _cos_and_sin(nodes, waves) / window.volume
    _require_mean(_cos_and_sin(sample.points, waves), means, "they give a wave the mean")


def _check_patch_maps(sample: _Sample) -> None:
    if sample.window.is_discrete:
        raise NotCheckedError("a finite set has no patches")
    for patch in sample.window.patches()[:_TRIALS]:
        axes = len(patch.lengths)
        cube = sample.rng.uniform(0.01, 0.99, (200, axes))
        points = patch.place(cube)[0]
        if patch.locate is not None:
            require(np.allclose(patch.locate(points), cube, 0, 1e-6), "locate does not undo place")
        for axis, length in enumerate(patch.lengths):
            steps = patch.place(cube + 1e-3 * np.eye(axes)[axis])[0] - points
            longest = np.linalg.norm(steps, axis=1).max() / 1e-3
            require(longest < 2 * length, f"lengths[{axis}] is {length:.3g}, not {longest:.3g}")


def _check_sphere_share(sample: _Sample) -> None:
    region, centers = sample.region, sample.points[:_TRIALS]
    if not has_sphere_share(region):
        raise NotCheckedError("the window does not define it")
    radii = np.linalg.norm(sample.shifts(), axis=1)
    around = random_directions(_POINTS, region.dim, sample.rng)
    inside = [region.contains(x + r * around) for x, r in zip(centers, radii, strict=True)]
    _require_mean(np.column_stack(inside), region.sphere_share(centers, radii), "it is")


def _check_mean_wave(sample: _Sample) -> None:
    region, waves = sample.region, sample.waves()
    means = np.asarray(region.mean_wave(waves), dtype=complex)
    values = _cos_and_sin(sample.points - region.midpoint, waves)
    _require_mean(values, np.append(means.real, means.imag) / 2, "half of its part is")


def _check_boundary(sample: _Sample) -> None:
    region = sample.region
    if region.dim != 2 or type(region).boundary is Region.boundary:
        raise NotCheckedError("the window does not define it, or is not planar")
    rings = [(ring - region.midpoint) @ [1, 1j] for ring in region.boundary()]
    area = sum((ring[:-1].conj() * ring[1:]).imag.sum() / 2 for ring in rings)
    require(
        math.isclose(area, region.volume, rel_tol=0.01),
        f"the rings hold an area of {area:.4g}; close each, and keep the inside on its left",
    )


WINDOW_CHECKS: dict[str, Callable[[_Sample], None]] = {
    name.removeprefix("_check_"): check
    for name, check in dict(globals()).items()
    if name.startswith("_check_")
}
