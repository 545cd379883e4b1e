"""A kernel as a function of the offset alone, in coordinates that suit it.

This is only a hypothesis, formed around one point. `structure` tries it over a window.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from dppcore.errors import InputError, KernelError, NotApplicableError
from dppcore.formulas.formula import Probed, declares, evaluate, exchange, with_limits
from dppcore.formulas.gauge import hermitian_form
from dppcore.formulas.probes import at_every_scale, climb, leniently, scattered, search_centres
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.support.memo import remembered
from dppcore.support.special import phasors
from dppcore.windows import Region
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import sides_of

LEVEL = 1e-10  # relative changes of the intensity below this are rounding
_LOG_STEP = 0.125  # between the radii of a scan; its integrals are then good to 1e-4 or better
_DIRECTIONS = (1, 8, 20)  # by dimension; at least twice the unknowns of an ellipsoid
_MANY_DIRECTIONS = (1, 300, 600)  # so that a thin tail in one of them is met
_DIAGONAL_BLOCK = 32  # points: fewer calls against more values that are thrown away
_FIRST_PLACES, _UNLIKE = 8, 1e-2  # compared before all else, and a gap that no tolerance allows
_FARTHEST = 1e3  # units; a kernel that has not died by then is of no use to a local method


@dataclass(frozen=True, eq=False)
class StationaryModel:
    """A kernel as a function of the offset, K(x, y) = sqrt(ρ(x) ρ(y)) c(y - x) exp(i field x ∧ y).

    That holds up to a gauge, which does not change the process. It is written in local
    coordinates, in which the kernel is about round and ∫ |c|² is the volume of the unit ball.
    `StationarityCheck` fits the model, and checks it.

    Attributes:
        kernel: The kernel, in a Hermitian form. Its diagonal is ρ.
        intensity: The largest ρ.
        varies: Whether ρ depends on the position.
        frame: A local offset u is the true offset `frame @ u`. The last local coordinate depends
            only on the true one along the window's longest side.
        field: The magnetic field in local coordinates; 0 if the kernel depends on y - x alone.

    Examples:
        >>> kernel = dpp.make_kernel("ginibre")
        >>> model = StationarityCheck.of(kernel, dpp.Ball(5)).checked_model
        >>> abs(model.correlation(np.array([[0.0, 0.0], [1.0, 0.0]]))).round(2).tolist()
        [1.0, 0.61]
    """

    kernel: Probed
    intensity: float
    varies: bool
    frame: Matrix
    _origin: Points  # the point around which the kernel is read
    field: float = 0.0
    _carrier: Array | None = None  # the linear part of the gauge's angle
    _chirp: Matrix | None = None  # twice its quadratic part

    @classmethod
    def _around(
        cls, kernel: Probed, window: Region, last_axis: int, *, known: bool
    ) -> StationaryModel:
        """Read the kernel in the window, or at the origin if it is `known` to be stationary."""
        origin = np.zeros((1, window.dim))
        origin, brightest, varies = (origin, origin, False) if known else _survey(kernel, window)
        intensity = float(kernel.diagonal(brightest)[0])
        if not intensity > 0:
            raise NotApplicableError("the kernel shows no intensity in the window")
        order = [*np.delete(np.arange(window.dim), last_axis), last_axis]
        frame = np.eye(window.dim)[:, order] * intensity ** (-1 / window.dim)
        model = cls(kernel, intensity, varies, frame, origin)
        for smallest in (1e-9, 1e-4):  # the second pass mends what a very oblong kernel hid
            model = dataclasses.replace(model, frame=model.frame @ model._rounder(smallest))
        if model.kernel is not (
            form := hermitian_form(kernel, origin + 0.3 * model._trial_points() @ model.frame.T)
        ):
            return cls._around(form, window, last_axis, known=known)
        return model._with_phases()

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self.frame)

    @functools.cached_property
    def density(self) -> float:
        """The largest intensity in local coordinates."""
        return self.intensity * math.exp(linalg.slogdet(self.frame)[1])

    def correlation(self, offsets: Points) -> Array:
        """The function c at these local offsets."""
        steps = offsets @ self.frame.T
        parts = [self._read(steps[part]) for part in chunks(len(steps), 1, 1 << 14)]
        values = np.concatenate(parts) if parts else np.empty(0)
        # A formula need not hold beyond the window. The opposite offset may still lie inside.
        if (unread := ~np.isfinite(values)).any():
            opposite = self._read(-steps[unread]).conj()
            values[unread] = np.where(np.isfinite(opposite), opposite, 0)
        return values if self._carrier is None else values * self._gauge(offsets)

    def _gauge(self, points: Points) -> Array:
        """The g at local points for which K is g(x) times the hypothesis times conj(g(y))."""
        if self._carrier is None:
            return np.ones(len(points))
        angles = np.einsum("ij,ij->i", points, self._carrier + points @ self._chirp / 2)
        return phasors(angles / (2 * np.pi))

    def _read(self, steps: Points) -> Array:
        places = self._origin + steps
        with np.errstate(all="ignore"):
            values = with_limits(self.kernel, self._origin, places)[0] / self._intensity_at_origin
            if not self.varies:
                return np.asarray(values)
            return np.asarray(
                values / np.sqrt(self._intensities(places) / self._intensity_at_origin)
            )

    def _intensities(self, places: Points) -> Array:
        try:
            return self.kernel.diagonal(places)
        except KernelError:  # it need not be valid beyond the window
            blocks = (places[part] for part in chunks(len(places), 1, _DIAGONAL_BLOCK))
            return np.concatenate([with_limits(self.kernel, x, x).diagonal().real for x in blocks])

    @functools.cached_property
    def _intensity_at_origin(self) -> float:
        return float(self.kernel.diagonal(self._origin)[0])

    def between(self, x: Points, y: Points) -> Matrix:
        """The model of K / sqrt(ρ ρ) between local points."""
        values = self.correlation((y - x[:, None]).reshape(-1, self.dim)).reshape(len(x), len(y))
        return values * self.phases(x, y) if self.field else values

    def phases(self, x: Points, y: Points) -> Matrix:
        """The factor exp(i field x ∧ y) between local points in the plane."""
        wedges = np.outer(x[:, 0], y[:, 1]) - np.outer(x[:, 1], y[:, 0])
        return np.asarray(np.exp(1j * self.field * wedges))

    @functools.cached_property
    def is_real(self) -> bool:
        """Whether there is no field, and c is real."""
        return not self.field and abs(self.correlation(self._trial_points()).imag).max() < 1e-12

    def bound(self, radii: Array) -> Array:
        """The largest |c| that was seen at or beyond each radius."""
        scanned, peaks, _ = self.decay
        return np.asarray(peaks[np.maximum(np.searchsorted(scanned, radii, "right") - 1, 0)])

    def extent(self, level: float) -> float:
        """The radius beyond which |c| stays below `level`."""
        scanned, peaks, _ = self.decay
        return float(np.append(scanned, math.inf)[np.count_nonzero(peaks > level)])

    @functools.cached_property
    def decay(self) -> tuple[Array, Array, Array]:
        """Rising local radii, the largest |c| beyond each, and the share of ∫ |c|² beyond each."""
        counts = _DIRECTIONS if declares(self.kernel, "is_isotropic") else _MANY_DIRECTIONS
        radii, _, moduli = self._scan(0.05, _LOG_STEP / 4, counts[self.dim - 1])
        shells = (moduli**2).mean(axis=1) * self.dim * radii**self.dim * _LOG_STEP / 4
        tails = np.cumsum(shells[::-1])[::-1]
        return radii, np.maximum.accumulate(moduli.max(axis=1)[::-1])[::-1], tails

    def _scan(self, smallest: float, step: float, count: int) -> tuple[Array, Array, Matrix]:
        """Radii, directions, and |c| at each pair of them."""
        radii = np.exp(np.arange(math.log(smallest), math.log(_FARTHEST), step))
        directions = random_directions(count, self.dim, np.random.default_rng(0))
        directions[: self.dim] = np.eye(self.dim)
        values = self.correlation((radii[:, None, None] * directions).reshape(-1, self.dim))
        return radii, directions, abs(values).reshape(len(radii), -1)

    def _rounder(self, smallest: float) -> Matrix:
        """The upper triangular map from the unit ball to the ellipsoid that fits the kernel."""
        radii, directions, moduli = self._scan(smallest, _LOG_STEP, _DIRECTIONS[self.dim - 1])
        volumes = self.dim * _LOG_STEP * radii**self.dim @ moduli**2 + smallest**self.dim
        lengths = volumes ** (1 / self.dim)
        rows, columns = np.triu_indices(self.dim)
        terms = directions[:, rows] * directions[:, columns] * lengths[:, None] ** 2
        rotation, triangle = linalg.qr(terms)
        form = np.zeros((self.dim, self.dim))
        form[rows, columns] = linalg.solve_triangular(triangle, rotation.sum(axis=0)) / 2
        strengths, axes = linalg.eigh(form + form.T)
        if strengths[0] <= 0 or strengths[-1] < 1.01 * strengths[0]:
            return np.asarray(np.eye(self.dim) * np.exp(np.log(lengths).mean()))
        upper = linalg.qr_triangle(axes.T * np.sqrt(strengths)[:, None])
        return linalg.inv(upper * np.sign(upper.diagonal())[:, None])

    def _with_phases(self) -> StationaryModel:
        """The field and the gauge, from the kernel's phase around small loops."""
        # Seen from its origin alone, a kernel with a magnetic phase can be real.
        near = self._origin + 0.3 * self._trial_points() @ self.frame.T
        if not np.nan_to_num(with_limits(self.kernel, near, near).imag).any():
            return self
        axes, step, tiny = np.eye(self.dim), 0.1, 1e-6
        twists = np.empty((self.dim, self.dim))
        for row, start in enumerate(step * axes):
            places = (self._origin + x @ self.frame.T for x in (start, start + step * axes))
            loops = evaluate(self.kernel, *places)[0] * self.correlation(step * axes).conj()
            twists[row] = np.angle(loops) / step**2
        field = float(twists[0, 1] - twists[1, 0]) / 2 if self.dim == 2 else 0.0
        return dataclasses.replace(
            self,
            field=field if abs(field) > 1e-8 else 0.0,
            _carrier=-np.angle(self.correlation(tiny * axes)) / tiny,
            _chirp=-(twists + twists.T) / 2,
        )

    def _trial_points(self) -> Points:
        return np.random.default_rng(0).normal(size=(12, self.dim))


@remembered
def read_as_stationary(kernel: Probed, window: Region, known: bool) -> StationaryModel:
    """With the last axis along the window's longest side. It may not apply."""
    longest = int(sides_of(window).argmax())
    try:
        if not known:
            _require_alike(kernel, window)
        return StationaryModel._around(kernel, window, longest, known=known)
    except NotApplicableError:
        raise
    except InputError as error:  # it is read beyond the window too, where it need not be valid
        raise NotApplicableError(
            f"the kernel cannot be read as a stationary one: {error}"
        ) from None


def _require_alike(kernel: Probed, window: Region) -> None:
    """A few dozen values rule out most kernels, which spares a costly formula from being read."""
    places = window.uniform(_FIRST_PLACES, rng=0)
    intensities = kernel.diagonal(places)
    if not intensities.max() > 0:
        return
    lengths = intensities.max() ** (-1 / window.dim) * np.array([0, 0.01, 0.1, 0.5])
    steps = lengths[:, None] * random_directions(4, window.dim, np.random.default_rng(0))
    seen = []
    for block in places[intensities > 1e-3 * intensities.max(), None] + steps:
        if window.contains(block).all():
            values = evaluate(kernel, block, block)
            if (levels := values.diagonal().real).min() > 1e-3 * intensities.max():
                seen.append(exchange(values, values.T).real / levels / levels[:, None])
    if seen and (gap := np.ptp(seen, axis=0).max()) > _UNLIKE:
        raise NotApplicableError(
            f"the kernel is not stationary: its pair correlation varies by {gap:.2g}"
        )


def _survey(kernel: Probed, window: Region) -> tuple[Points, Points, bool]:
    """A bright place deep in the window, the brightest place, and whether the intensity varies."""
    even = scattered(kernel.diagonal, window, 1000)
    anchors = search_centres(window, window.as_points(kernel.landmarks, "landmarks"))
    seen = even + at_every_scale(kernel.diagonal, window, anchors, 0.5)
    values = np.nan_to_num(seen.values, nan=float(seen.values[0]))
    bright = seen.points[values >= 1e-3 * values.max()]
    origin = bright[window.distance_to_boundary(bright).argmax()][None]
    if np.ptp(values) <= LEVEL * values.max():
        # Phases have the most digits at 0.
        zero = np.zeros((1, window.dim))
        alike = abs(leniently(kernel.diagonal, zero)[0] - values.max()) <= LEVEL * values.max()
        return (zero, zero, False) if alike else (origin, origin, False)
    return origin, highest_near(kernel, window, seen.points[np.argsort(-values)[:8]]), True


def highest_near(kernel: Probed, window: Region, starts: Points, step: float = 0.0) -> Points:
    """The place of the highest intensity that a climb from these points reaches."""
    step = step or math.hypot(*sides_of(window)) / 30
    tops = climb(kernel.diagonal, window, starts, np.full(len(starts), step))
    return np.asarray(tops[kernel.diagonal(tops).argmax()][None])
