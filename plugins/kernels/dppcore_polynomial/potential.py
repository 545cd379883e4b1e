"""A user's potential: its values, its wells, and points that are spread like a gas in it.

Places are real numbers on a line, and complex numbers in the plane.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Points, chunks, quiet_log

_NEAREST, _FARTHEST = 1e-20, 1e30  # distances of the probes from the origin or a corner
_FARTHEST_SITE = 1e6  # the same on a lattice
_PER_OCTAVE = 128  # probes for each doubling of that distance
_SCATTERED = 2000  # random probes in a bounded domain, or near the nodes
_STARTS, _ROUNDS, _TRIALS = 300, 40, 10  # of the descent; the last for each round and axis
_FLAT, _BARRIER = 1e-3, 5.0  # rises of V: too small to show a well, and enough to separate two
_NEW = 12  # candidates around each Leja point; fewer leave the basis worse conditioned
_TAIL = math.log(1e-16)  # the share of a point's mass that may lie as far out as was looked


def as_numbers(points: Points) -> Array:
    """(m, 1) or (m, 2) points as places."""
    return points[:, 0] + 1j * points[:, 1] if points.shape[1] == 2 else points[:, 0]


def as_points(places: Array) -> Points:
    """The inverse of `as_numbers`."""
    return np.column_stack([places.real, places.imag] if places.dtype.kind == "c" else [places])


@dataclass(frozen=True, eq=False)
class Potential:
    """V on a domain."""

    formula: Callable[[Points], ArrayLike]
    domain: dpp.Window

    def __call__(self, places: Array) -> Array:
        points = as_points(places)
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.formula(points.astype(float)))
            except (IndexError, TypeError):  # sites may serve as indices
                if not self.domain.is_discrete:
                    raise
                values = np.asarray(self.formula(points.astype(np.int64)))
            # One number may be a constant, or a sum over all the points by mistake.
            if not values.ndim and values == self.formula(points[:1].astype(float)):
                values = np.full(len(points), values)
        if values.shape not in ((len(points),), (len(points), 1)) or values.dtype.kind == "c":
            raise dpp.KernelError(
                f"potential must return one real number for each point, but for points of shape "
                f"{points.shape} it gave {values.dtype} {values.shape}; sum with axis=1"
            )
        return values.ravel().astype(float)

    def tried_at(self, places: Array) -> tuple[Array, Array]:
        """The places, moved to sites on a lattice, and V there: +inf outside and if not finite."""
        places = np.round(places) if self.domain.is_discrete else places
        inside = abs(places) <= (_FARTHEST_SITE if self.domain.is_discrete else _FARTHEST)
        inside[inside] = self.domain.contains(as_points(places[inside]))
        values = np.full(places.shape, math.inf)
        if inside.any():
            values[inside] = self(places[inside])
        return places, np.where(np.isfinite(values), values, math.inf)

    def require_defined_near(self, nodes: Array) -> None:
        """Refuse NaN or -inf, unless it is so far from these places that it may be an overflow."""
        rng, width = np.random.default_rng(0), abs(nodes - nodes[0]).max() or 1.0
        offsets = width * rng.random(_SCATTERED) * self.steps((_SCATTERED,), rng)
        places, _ = self.tried_at(rng.choice(nodes, _SCATTERED) + offsets / 4)
        places = places[self.domain.contains(as_points(places))]
        if len(places) and len(failed := places[~(self(places) > -math.inf)]):
            raise dpp.KernelError(
                "potential must be a number on the domain and confine the points, but is NaN or "
                f"-inf at {as_points(failed)[0].tolist()}; narrow the domain, or return +inf there "
                "with np.where"
            )

    def steps(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Random steps of length 1."""
        if self.domain.dim == 1:
            return np.asarray(rng.choice([-1.0, 1.0], shape))
        return np.asarray(np.exp(2j * np.pi * rng.random(shape)))


def wells(potential: Potential, n: int, landmarks: Array) -> tuple[Array, Array]:
    """Places at all scales, and the local minima of V to which they and the landmarks descend.

    Raises:
        KernelError: If V is +inf at all of them, or does not confine n points.
    """
    domain, rng = potential.domain, np.random.default_rng(0)
    lower, upper = domain.coordinate_bounds
    corners = np.array([np.clip(0, lower, upper), lower, upper])
    centres = np.unique(as_numbers(corners[np.isfinite(corners).all(axis=1)]))
    count = math.ceil(_PER_OCTAVE / domain.dim * math.log2(_FARTHEST / _NEAREST))
    offsets = np.geomspace(_NEAREST, _FARTHEST, count) * potential.steps((count,), rng)
    parts = [landmarks, centres, *(x + sign * offsets for x in centres for sign in (1, -1))]
    if domain.dim == 2:  # a valley without end most often runs along an axis or a diagonal
        parts.append(np.outer(abs(offsets[::32]), [1, 1j, -1, -1j]) * [[[1]], [[1 + 1j]]])
    if math.isfinite(domain.volume):
        parts.append(as_numbers(domain.uniform(_SCATTERED, rng=rng)))
    places, values = potential.tried_at(np.concatenate(parts, axis=None))
    if np.isinf(values).all():
        raise dpp.KernelError(
            f"potential must be finite somewhere on {domain}, but was +inf or NaN wherever it was "
            "tried; name a place that it allows in `landmarks`"
        )
    _require_confining(places, values, n, domain)
    is_named = np.arange(len(places)) < len(landmarks)
    places, first = np.unique(places, return_index=True)
    starts = _starts(places, values[first], is_named[first])
    return places[np.isfinite(values[first])], _descended(potential, *starts, rng)


def _require_confining(places: Array, values: Array, n: int, domain: dpp.Window) -> None:
    """Refuse a V under which one of n points would have mass as far out as was looked."""
    radii = abs(places)
    masses = (2 * n - 2 + domain.dim) * np.log1p(radii) - values
    far = radii > (_FARTHEST_SITE if domain.is_discrete else _FARTHEST) / 4
    if math.isinf(domain.volume) and masses[far].max(initial=-math.inf) >= masses.max() + _TAIL:
        raise dpp.KernelError(
            f"potential must confine the points, but for n = {n} that takes a growth well beyond "
            f"{2 * n - 2 + domain.dim} log |x| far out; make it grow faster in every direction, "
            "return +inf beyond a wall, or use a bounded domain"
        )


def _starts(places: Array, values: Array, is_named: Array) -> tuple[Array, Array]:
    """The named places and the lowest of those below their neighbours, and their first steps."""
    from scipy.spatial import KDTree

    points = as_points(places)
    distances, near = KDTree(points).query(points, 2 * points.shape[1] ** 2 + 1)
    is_low = (values <= values[near].min(axis=1)) & (values + _FLAT < values[near].max(axis=1))
    found = np.flatnonzero(is_low)[values[is_low].argsort()[:_STARTS]]
    found = np.union1d(found, [values.argmin(), *np.flatnonzero(is_named)])
    return places[found], distances[found, 1]


def _descended(
    potential: Potential, places: Array, lengths: Array, rng: np.random.Generator
) -> Array:
    """The local minima of V that a random search reaches from these places.

    Each round tries steps from 1/32 to 4 times the last one's length, and takes the best.
    """
    rows = np.arange(len(places))
    for _ in range(_ROUNDS):
        shape = len(places), _TRIALS * potential.domain.dim
        moves = lengths[:, None] * 2 ** rng.uniform(-5, 2, shape) * potential.steps(shape, rng)
        moves[:, 0] = 0
        trials, values = potential.tried_at(places[:, None] + moves)
        best = values.argmin(axis=1)
        places, lengths = trials[rows, best], np.where(best, abs(moves[rows, best]), lengths / 4)
    return places


def with_other_wells(potential: Potential, places: Array, minima: Array) -> Array:
    """The places, and one of the minima from each well that a barrier separates from them."""
    for minimum in minima:
        nearest = places[abs(places - minimum).argmin()]
        path = potential.tried_at(minimum + (nearest - minimum) * np.linspace(0, 1, 32) ** 4)[1]
        if path.max() > max(path[0] + _BARRIER, path[-1]):
            places = np.append(places, minimum)
    return places


def leja_points(potential: Potential, n: int, candidates: Array) -> Array:
    """n places, each of which maximises exp(-V / 2) times its distances from the earlier ones.

    The maximum is taken over the candidates, to which more are added around each chosen place.
    """
    rng, nodes = np.random.default_rng(0), np.empty(0, candidates.dtype)
    scores = -potential.tried_at(candidates)[1] / 2
    for _ in range(n):
        if scores[best := scores.argmax()] == -math.inf:
            raise dpp.KernelError(
                f"potential must leave room for {n} points, but only {len(nodes)} places were "
                "found at which it is finite; lower n, or name more such places in `landmarks`"
            )
        place = candidates[best]
        spacing = abs(nodes - place).min() if len(nodes) else None
        nodes, scores = np.append(nodes, place), scores + quiet_log(abs(candidates - place))
        if spacing is None or potential.domain.is_discrete or len(nodes) < _NEW:
            lengths = (abs(place) + 1) * 2 ** np.arange(-40.0, 4, 0.5)
        else:
            lengths = spacing * 2 ** rng.uniform(-2, 1.5, _NEW * potential.domain.dim)
        fresh, values = potential.tried_at(place + lengths * potential.steps(lengths.shape, rng))
        sums = [
            quiet_log(abs(fresh[rows, None] - nodes)).sum(axis=1)
            for rows in chunks(len(fresh), len(nodes))
        ]
        candidates = np.append(candidates, fresh)
        scores = np.append(scores, np.concatenate(sums) - values / 2)
    return nodes
