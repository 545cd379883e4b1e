"""Calling a user's functions, and finding out at probe points where they live."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from dppcore.errors import KernelError
from dppcore.formulas.probes import at_every_scale, search_centres
from dppcore.support.arrays import Array, Matrix, Points, as_rows, chunks, quiet_log
from dppcore.windows import Box, Window
from dppcore.windows.layers import layer_count, one_layer
from dppcore.windows.patch import in_layer

Features: TypeAlias = Callable[[Points], Matrix]
"""Maps m points to the (m, n) values of n functions."""

VALUES_AT_ONCE = 1 << 21
_NEGLIGIBLE = math.log(1e-17)  # of a function's largest mass at any probe point
_SCATTERED = 1000  # uniform probe points
_FAR_PER_OCTAVE, _PER_OCTAVE = 0.5, 4.0  # probe distances, at all scales and then near the mass


@dataclass(frozen=True, eq=False)
class Functions:
    """A user's functions, whose values are checked.

    Attributes:
        formula: Maps m points to (m, `count`) values.
        name: What an error calls it.
        count: The number of functions.
        domain: Where they live.
        reach: Beyond this size of a coordinate, a value that is not finite is taken as 0.
    """

    formula: Callable[[Points], Any]
    name: str
    count: int
    domain: Window
    reach: float = math.inf

    @classmethod
    def on(cls, domain: Window, formula: Callable[[Points], Any], name: str) -> Functions:
        """The functions, with their number read off one call."""
        count = cls(formula, name, 0, domain).unchecked(_some_points(domain)).shape[1]
        return cls(formula, name, count, domain)

    def __call__(self, points: Points) -> Matrix:
        values = self.unchecked(points)
        if np.isfinite(values).all():
            return values
        near = ~np.isfinite(values).all(axis=1) & (sizes_of(points) <= self.reach)
        values = np.where(np.isfinite(values) | near[:, None], values, 0)
        if near.any() and not self.domain.is_discrete:
            values[near] = self.unchecked(stepped_inwards(self.domain, points[near]))
        if len(failed := points[~np.isfinite(values).all(axis=1)]):
            raise KernelError(
                f"{self.name} must be finite and square integrable, but gave NaN or infinity at "
                f"{failed[0].tolist()}; narrow the domain, give the limit there with np.where, "
                "include the root of their weight, or add logarithms where a product overflows"
            )
        return values

    def unchecked(self, points: Points) -> Matrix:
        """The values, which may be NaN or infinite."""
        if not len(points):
            return np.zeros((0, self.count))
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self._called(points))
        except ArithmeticError:  # Python's own numbers raise where NumPy's overflow
            if len(points) == 1 or not self.count:
                return np.full((len(points), self.count or 1), np.nan)
            return np.concatenate([self.unchecked(x) for x in np.array_split(points, 2)])
        table = values[:, None] if values.ndim == 1 else values
        wanted = len(points), self.count or max((1, *table.shape[1:2]))
        if table.shape != wanted or table.dtype.kind not in "biufc":
            raise KernelError(
                f"{self.name} must return numbers of shape (m, n) for m points, with a column for "
                f"each of n functions; for points of shape {points.shape} it gave {values.dtype} "
                f"{values.shape}, so use np.column_stack, or transpose"
            )
        return table.astype(complex if table.dtype.kind == "c" else float, copy=False)

    def _called(self, points: Points) -> Any:
        """Call the formula. Sites are tried as floats first, since integer powers wrap around."""
        if not self.domain.is_discrete or points.ndim == 1:
            return self.formula(points)
        try:
            return self.formula(points.astype(float))
        except (IndexError, TypeError):
            return self.formula(points)


def stepped_inwards(window: Window, points: Points) -> Points:
    """The points moved by one rounding error, for those that were rounded onto a pole or a 0/0."""
    result, axes = points.copy(), one_layer(window).dim
    places, inner = points[:, :axes], _some_points(window)[:, :axes].mean(axis=0)
    # The next float alone would not do: beside 0 it is 5e-324, where a pole is vast.
    result[:, :axes] = np.nextafter(places + np.spacing(inner - places), inner)
    return result


def _some_points(domain: Window) -> Points:
    """Three points of the domain."""
    if math.isfinite(domain.volume):
        return domain.uniform(3, rng=0)
    lower, upper = domain.coordinate_bounds
    steps = np.array([[-3], [1], [3]])
    return domain.as_points(np.clip(np.clip(0, lower, upper) + steps, lower, upper))


def sizes_of(points: Points) -> Array:
    """The largest modulus of a coordinate, for each point."""
    return np.asarray(abs(as_rows(points)).max(axis=1, initial=0))


def in_every_layer(window: Window, places: Points) -> Points:
    """The places in the first layer, then in the second and so on; without layers, themselves."""
    layers = [in_layer(places, layer) for layer in range(layer_count(window))]
    return np.concatenate(layers) if layers else places


@dataclass(frozen=True, eq=False)
class ProbedValues:
    """Functions at probe points of a continuous window.

    Attributes:
        points: The places, in every layer.
        volumes: About the volume that each stands for.
        values: The functions there, or 0 where they are not finite.
    """

    points: Points
    volumes: Array
    values: Matrix

    @classmethod
    def of(cls, features: Features, window: Window, landmarks: Points) -> ProbedValues:
        """Probe at all scales around the origin, corners and landmarks, and at uniform points."""
        space = one_layer(window)
        centres = search_centres(space, landmarks[:, : space.dim])

        def at(places: Points, volumes: Array) -> ProbedValues:
            points = in_every_layer(window, places)
            parts = [features(points[rows]) for rows in chunks(len(points), 1, 4096)]
            values = np.nan_to_num(np.concatenate(parts), posinf=0, neginf=0)
            return cls(points, np.resize(volumes, len(points)), values)

        def around(centres: Points, per_octave: float, size: float) -> tuple[Points, Array]:
            found = at_every_scale(sizes_of, space, centres, per_octave, size)
            return found.points, found.volumes

        if math.isfinite(space.volume):
            box, size, far = space, space.volume ** (1 / space.intrinsic_dim), []
        else:
            far = [around(centres, _FAR_PER_OCTAVE, 0.0)]
            size, (lower, upper) = at(*far[0]).reach or 1.0, space.coordinate_bounds
            limit = 4 * max(size, abs(centres).max())
            box = Box(np.maximum(lower, -limit), np.minimum(upper, limit))
        near = around(centres, min(_PER_OCTAVE, 8 / len(centres)), size)
        even = box.uniform(_SCATTERED, rng=0), np.full(_SCATTERED, box.volume / _SCATTERED)
        return at(*map(np.concatenate, zip(*far, near, even, strict=True)))

    @property
    def log_masses(self) -> Matrix:
        """The log of each squared value times its volume."""
        return np.asarray(2 * quiet_log(abs(self.values)) + quiet_log(self.volumes)[:, None])

    @property
    def reach(self) -> float:
        """The largest size of a coordinate at which some function has a share of its mass."""
        masses = self.log_masses
        has_mass = (masses > masses.max(axis=0) + _NEGLIGIBLE).any(axis=1)
        return float(sizes_of(self.points[has_mass]).max(initial=0.0))
