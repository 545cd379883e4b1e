"""Edge corrections: the weight of each observed pair, and the distance up to which it holds."""

from collections.abc import Callable

import numpy as np

from dppcore.stats.patterns import Flat, boundary_distance, grid_in
from dppcore.support.arrays import Array, Points
from dppcore.windows import Outline, Region
from dppcore.windows.mask import Mask
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import has_sphere_share, injectivity_radius, piece_of
from dppcore.windows.spans import depth, shift_limit, sphere_limits

_EXACT_OVERLAPS = 4000  # about what the smallest table costs
_TABLE_ERROR = 1e-3  # far below the noise of any estimate; a tenth costs ten times the work
_NODES, _DISTANCES = 6000, 9  # for the mean share of pairs, which is then good to about 0.5%
_LEAST_NODES = 200  # in each window, however many share those
_FIRST_RADII = 32  # of the smallest table, which has three times as many angles


class EdgeCorrection:
    """The correction of one window's pairs up to `reach`. This one leaves them as they are.

    Attributes:
        volumes: The parts of the window. The first point of a pair decides its part.
        limits: The distance up to which the correction holds in each part, or else `reach`.
        reason: What goes wrong beyond the largest of them, and any other way out.
    """

    reason = "beyond which distances wrap around the torus"

    def __init__(self, window: Flat, reach: float) -> None:
        self.window, self.volumes = window, np.array([window.volume])
        self.limits = np.array([min(reach, injectivity_radius(window))])

    def limits_at(self, points: Points) -> Array:
        """The limit for the pairs that start at each point."""
        if self.limits.min() == self.limits.max():  # also where the parts are not the pieces
            return np.full(len(points), self.limits[0])
        region = self.window.flat_region
        indices = piece_of(region, points)
        if (lost := indices < 0).any():  # a point that was rounded out takes the nearest piece
            distances = [abs(piece.distance_to_boundary(points[lost])) for piece in region.pieces]
            indices[lost] = np.argmin(distances, axis=0)
        return np.asarray(self.limits[indices])

    def shares(self, points: Points) -> Callable[[Array, Array, Array], Array]:
        """A function of pairs (i, j, distance): the reciprocal of each one's correction weight."""
        return lambda first, second, distances: np.ones(len(first))


class _Translation(EdgeCorrection):
    """Ohser's translation correction, from the window's set covariance."""

    reason = "beyond which a pair in some direction spans the whole window"

    def __init__(self, window: Region, reach: float) -> None:
        super().__init__(window, shift_limit(window, reach))
        is_slow = Outline.is_shape_of(window) and not isinstance(window, Mask)
        self._overlap = _OverlapTable(window, self.limits[0]) if is_slow else window.overlap

    def shares(self, points: Points) -> Callable[[Array, Array, Array], Array]:
        return lambda i, j, _: self._overlap(points[i] - points[j]) / self.window.volume


class _Isotropic(EdgeCorrection):
    """Ripley's isotropic correction, from the share of a sphere that lies in the window."""

    reason = "beyond which some circles around points of the window miss it"

    def __init__(self, window: Region, reach: float) -> None:
        # A window that cannot answer says so now, even if no circle will cross its edge.
        window.sphere_share(window.uniform(1, rng=0), np.array([depth(window)]))
        self.window = self.flat_region = window
        self.volumes = np.array([piece.volume for piece in window.pieces])
        self.limits = sphere_limits(window, reach)

    def shares(self, points: Points) -> Callable[[Array, Array, Array], Array]:
        to_boundary = boundary_distance(points, self.window)

        def shares(first: Array, second: Array, distances: Array) -> Array:
            result, cut = np.ones(len(first)), distances > to_boundary[first]
            if cut.any():
                result[cut] = self.flat_region.sphere_share(points[first[cut]], distances[cut])
            # On a line the pair's own end is inside, however it rounds.
            return np.maximum(result, 0.5) if self.window.dim == 1 else result

        return shares


class _Averaged(EdgeCorrection):
    """The correction by the isotropised set covariance, which needs only `contains`."""

    reason = "beyond which the window needs the method sphere_share(centers, radii)"

    def __init__(self, window: Region, reach: float) -> None:
        # Within this distance the share stays large and smooth, so that a short table is enough.
        super().__init__(window, min(reach, depth(window)))
        self._table = pair_table([(window, 1)], self.limits[0], lambda x: np.ones(len(x)))

    def shares(self, points: Points) -> Callable[[Array, Array, Array], Array]:
        return lambda i, j, distances: np.interp(distances, *self._table) / self.window.volume


def edge_correction(window: Flat, reach: float, correction: str | None = None) -> EdgeCorrection:
    """The correction of this name, or by default the best that the window offers."""
    if correction == "none" or (region := window.bounded_region) is None:
        return EdgeCorrection(window, reach)
    if correction is not None:
        return (_Translation if correction == "translation" else _Isotropic)(region, reach)
    if has_sphere_share(region) and not isinstance(region, Mask):
        return _Isotropic(region, reach)
    is_minimal = type(region).sphere_share is Region.sphere_share  # and then may lack `overlap` too
    return (_Averaged if is_minimal else _Translation)(region, reach)


def pair_table(
    windows: list[tuple[Flat, int]],
    reach: float,
    intensity: Callable[[Points], Array],
    count: int = _DISTANCES,
    fineness: int = 1,
) -> tuple[Array, Array]:
    """Distances, and the integral of λ(x) λ(x + step) averaged over the step's direction.

    Each window comes with the number of times that it counts. `fineness` multiplies the numbers
    of nodes and of distances.
    """
    distances = np.linspace(0, reach, fineness * max(count, _DISTANCES))
    totals, rng = np.zeros(len(distances)), np.random.default_rng(0)
    for window, repeats in windows:
        nodes = grid_in(window, fineness * (_NODES // len(windows) + _LEAST_NODES))
        masses = intensity(nodes) * repeats * window.volume / len(nodes)
        directions = random_directions(len(nodes), window.dim, rng)
        for i, distance in enumerate(distances):
            for ends in (nodes + distance * directions, nodes - distance * directions):
                given = window.wrap_points(ends)
                inside = window.contains(given)
                totals[i] += masses[inside] @ intensity(given[inside]) / 2
    return distances, totals


class _OverlapTable:
    """Overlaps from a table where one of half its size agrees with it, and elsewhere exact.

    The table is made, or made finer, when the exact ones would cost more than that.
    """

    def __init__(self, window: Region, reach: float) -> None:
        self._window, self._reach = window, reach
        self._table: Array | None = None
        self._size, self._spent = _FIRST_RADII, 0

    def __call__(self, shifts: Array) -> Array:
        values, inexact = self._look_up(shifts)
        while self._reach and self._spent + inexact.sum() > max(_EXACT_OVERLAPS, 3 * self._size**2):
            radii = np.linspace(0, self._reach, self._size + 1)
            turns = np.exp(1j * np.linspace(0, np.pi, 3 * self._size + 1))
            nodes = np.outer(radii, turns).reshape(-1, 1).view(float)
            self._table = self._window.overlap(nodes).reshape(len(radii), -1)
            self._size, self._spent = 2 * self._size, 0
            values, inexact = self._look_up(shifts)
        self._spent += inexact.sum()
        values[inexact] = self._window.overlap(shifts[inexact])
        return values

    def _look_up(self, shifts: Array) -> tuple[Array, Array]:
        """The interpolated overlaps, and a mask of those whose estimated error is too large."""
        from scipy.ndimage import map_coordinates

        if self._table is None:
            return np.empty(len(shifts)), np.ones(len(shifts), dtype=bool)
        angles = np.arctan2(shifts[:, 1], shifts[:, 0]) % np.pi
        indices = np.array([np.hypot(*shifts.T) / self._reach, angles / np.pi])
        indices *= np.array(self._table.shape)[:, None] - 1
        fine = map_coordinates(self._table, indices, order=1, mode="nearest")
        coarse = map_coordinates(self._table[::2, ::2], indices / 2, order=1, mode="nearest")
        # Halving the step leaves a quarter of the error, which is a third of the change.
        return fine, abs(fine - coarse) >= 3 * _TABLE_ERROR * fine
