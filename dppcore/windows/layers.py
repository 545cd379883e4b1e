"""Several copies of one window: for types of point, such as spins, species or times."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, as_rows
from dppcore.support.resources import require_memory
from dppcore.windows.base import Window
from dppcore.windows.lattice import Lattice, Sites
from dppcore.windows.patch import Patch, in_layer, patch_in_layer

_SITE_BYTES = 40  # for each coordinate, while the sites of all layers are sorted


@dataclass(frozen=True, repr=False)
class Layers(Window):
    """Copies of a window with one kernel across them, for types of point such as spins or times.

    A point has one more coordinate than in `window`. That last one is its layer, from 0 to
    `count - 1`. For a kernel whose domain this is, a plain window stands for that window in every
    layer.

    Args:
        window: The window of each layer. It must not have layers itself.
        count: The number of layers, at least 1.

    Examples:
        >>> class Spins(dpp.Kernel):
        ...     domain = Layers(dpp.Euclidean(1), 2)
        ...
        ...     def __call__(self, x, y):
        ...         mixing = np.where(x[:, 1:] == y[:, 1], 0.6, 0.4)
        ...         return mixing * np.sinc(x[:, :1] - y[:, 0])
        >>> round(dpp.theory.count_mean(Spins(), dpp.Box(0, 5)), 6)  # 2 layers of intensity 0.6
        6.0
    """

    window: Window
    count: int

    def __post_init__(self) -> None:
        if not isinstance(self.window, Window) or layer_count(self.window):
            raise InputError(
                f"window must be a Window without layers, such as Euclidean(1), got {self.window!r}"
            )
        object.__setattr__(self, "count", validate.integer("count", self.count, at_least=1))

    def __repr__(self) -> str:
        return f"Layers({self.window}, {self.count})"

    @property
    def dim(self) -> int:
        return self.window.dim + 1

    @property
    def volume(self) -> float:
        return self.count * self.window.volume

    def as_points(self, points: ArrayLike, name: str = "points") -> Points:
        """`points` as a checked (n, dim) array: of int64 if the layers are discrete."""
        if self.is_discrete:
            return Lattice(self.dim).as_points(points, name)
        array = super().as_points(points, name)
        if np.any(array[:, -1] % 1):
            raise InputError(f"{name} must have a whole number, the layer, in the last column")
        return array

    def patches(self) -> Sequence[Patch]:
        own = self.window.patches()
        return [patch_in_layer(patch, layer) for layer in range(self.count) for patch in own]

    def encloses(self, other: Window) -> bool:
        given = as_given(other)
        if not isinstance(given, Layers) or given.count > self.count:
            return False
        return self.window.encloses(given.window)

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self.window.is_discrete

    @property
    def intrinsic_dim(self) -> int:
        return self.window.intrinsic_dim

    @functools.cached_property
    def coordinate_bounds(self) -> tuple[Array, Array]:
        lower, upper = self.window.coordinate_bounds
        return np.append(lower, 0), np.append(upper, self.count - 1)

    def project_points(self, points: Points) -> Points:
        layers = np.rint(points[:, -1]).clip(0, self.count - 1)
        return in_layer(self.window.project_points(points[:, :-1]), layers)

    def wrap_points(self, points: Points) -> Points:
        return in_layer(self.window.wrap_points(points[:, :-1]), points[:, -1])

    def _contains(self, points: Points) -> Array:
        layers, places = points[:, -1], points[:, :-1]
        inside = self.window._contains(places.reshape(-1, *self.window.as_points([]).shape[1:]))
        return np.asarray(inside & (layers >= 0) & (layers < self.count))

    def _uniform(self, count: int, rng: np.random.Generator) -> Points:
        places = as_rows(self.window._uniform(count, rng))
        return in_layer(places, rng.integers(self.count, size=count))


def as_given(window: Window) -> Window:
    """The window that the user gave, for which the sites of a lattice may have been put."""
    return window._source if isinstance(window, Sites) else window


def layer_count(window: Window) -> int:
    """The number of layers, or 0 if the last coordinate is not a layer."""
    given = as_given(window)
    return given.count if isinstance(given, Layers) else 0


def one_layer(window: Window) -> Window:
    """The window of each layer of `Layers`, and any other window itself."""
    return window.window if isinstance(window, Layers) else window


def given_layer(window: Window) -> Window:
    """The window of each layer, as the user gave it."""
    return as_given(one_layer(as_given(window)))


def part_of(domain: Window, window: Window) -> Window:
    """The part of a kernel's domain that a user's window stands for.

    On a lattice that is the sites in the window, and on `Layers` the window in every layer.
    """
    if not isinstance(domain, Layers):
        return domain._sites_in(window) if isinstance(domain, Lattice) else window
    if isinstance(window, Sites) or one_layer(window).dim != domain.window.dim:
        return window
    layers = Layers(part_of(domain.window, one_layer(window)), layer_count(window) or domain.count)
    if not layers.is_discrete or math.isinf(layers.volume):
        return layers
    memory = _SITE_BYTES * layers.dim * layers.volume
    require_memory(memory, f"listing the sites of {layers}", "use a smaller window")
    sites, labels = as_rows(layers.window.quadrature(0)[0]), np.arange(layers.count)
    return Sites(in_layer(sites.repeat(layers.count, axis=0), np.tile(labels, len(sites))), layers)
