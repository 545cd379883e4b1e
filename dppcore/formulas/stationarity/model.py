"""Fitting a stationary model to a kernel around one point, with its anisotropy and its phases."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError, NotApplicableError
from dppcore.formulas.formula import declares, evaluate, exchange, with_limits
from dppcore.formulas.gauge import hermitian_form
from dppcore.formulas.probes import (
    ProbePoints,
    at_every_scale,
    climb,
    leniently,
    scattered,
    search_centres,
)
from dppcore.formulas.stationarity.column import KernelColumn
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.memo import cached_per_call
from dppcore.support.special import phasors
from dppcore.windows import Region, Window
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import sides_of

CONSTANT = 1e-10  # relative changes of the intensity below this are rounding
_LOG_STEP = 0.125  # between the radii of a scan; its integrals are then good to 1e-4 or better
_DIRECTIONS = (1, 8, 20)  # by dimension; at least twice the unknowns of an ellipsoid
_MANY_DIRECTIONS = (1, 300, 600)  # so that a thin tail in one of them is met
_FIRST_PLACES, _UNLIKE = 8, 1e-2  # places of the first quick test, and the gap at which it fails
_FARTHEST = 1e3  # local units; a kernel of longer range is of no use to a local method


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

    kernel: Kernel
    intensity: float
    varies: bool
    frame: Matrix
    _origin: Points  # the point around which the kernel is read
    field: float = 0.0
    _gauge_slope: Array | None = None  # the gradient of the gauge's angle at that point
    _gauge_hessian: Matrix | None = None

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self.frame)

    @functools.cached_property
    def density(self) -> float:
        """The largest intensity in local coordinates."""
        return self.intensity * math.exp(linalg.slogdet(self.frame)[1])

    @functools.cached_property
    def is_real(self) -> bool:
        """Whether there is no field, and c is real."""
        return not self.field and abs(self.correlation(_test_points(self.dim)).imag).max() < 1e-12

    def correlation(self, offsets: Points) -> Array:
        """The function c at these local offsets."""
        steps = offsets @ self.frame.T
        values = self._normalized(steps)
        # A formula need not hold beyond the window. The opposite offset may still lie inside.
        if (failed := ~np.isfinite(values)).any():
            opposite = self._normalized(-steps[failed]).conj()
            values[failed] = np.where(np.isfinite(opposite), opposite, 0)
        return values if self._gauge_slope is None else values * self._gauge(offsets)

    def between(self, x: Points, y: Points) -> Matrix:
        """The model of K / sqrt(ρ ρ) between local points."""
        values = self.correlation((y - x[:, None]).reshape(-1, self.dim)).reshape(len(x), len(y))
        return values * self.phases(x, y) if self.field else values

    def phases(self, x: Points, y: Points) -> Matrix:
        """The factor exp(i field x ∧ y) between local points in the plane."""
        wedges = np.outer(x[:, 0], y[:, 1]) - np.outer(x[:, 1], y[:, 0])
        return np.asarray(np.exp(1j * self.field * wedges))

    @functools.cached_property
    def decay(self) -> tuple[Array, Array, Array]:
        """Rising local radii, the largest |c| beyond each, and the share of ∫ |c|² beyond each."""
        counts = _DIRECTIONS if declares(self.kernel, "is_isotropic") else _MANY_DIRECTIONS
        radii, _, moduli = _along_rays(self, 0.05, _LOG_STEP / 4, counts[self.dim - 1])
        shells = (moduli**2).mean(axis=1) * self.dim * radii**self.dim * _LOG_STEP / 4
        tails = np.cumsum(shells[::-1])[::-1]
        return radii, np.maximum.accumulate(moduli.max(axis=1)[::-1])[::-1], tails

    def extent(self, level: float) -> float:
        """The local radius beyond which |c| stays below `level`."""
        scanned, peaks, _ = self.decay
        return float(np.append(scanned, math.inf)[np.count_nonzero(peaks > level)])

    @functools.cached_property
    def _column(self) -> KernelColumn[Kernel]:
        return KernelColumn(self.kernel, self._origin)

    def _normalized(self, steps: Points) -> Array:
        """K / sqrt(ρ ρ) at these true offsets."""
        with np.errstate(all="ignore"):
            values = self._column.correlation_at(steps)
            if self.varies and len(steps):
                values = values / np.sqrt(self._column.diagonal_at(steps))
        return values

    def _gauge(self, points: Points) -> Array:
        """The g at local points for which K is g(x) times the model times conj(g(y))."""
        slopes = self._gauge_slope + points @ self._gauge_hessian / 2
        return phasors(np.einsum("ij,ij->i", points, slopes) / (2 * np.pi))


@cached_per_call
def fit_model(kernel: Kernel, window: Region, is_declared: bool) -> StationaryModel:
    """The model around a point of the window, or around 0 if the kernel is declared stationary."""
    try:
        if not is_declared:
            _require_similar_correlations(kernel, window)
        return _fit(kernel, window, is_declared)
    except NotApplicableError:
        raise
    except InputError as error:  # it is read beyond the window too, where it need not be valid
        raise NotApplicableError(
            f"the kernel cannot be read as a stationary one: {error}"
        ) from None


def _fit(kernel: Kernel, window: Region, is_declared: bool) -> StationaryModel:
    """Fit the model: first its origin and intensity, then its frame, and last any phases."""
    zero = np.zeros((1, window.dim))
    origin, peak, varies = (zero, zero, False) if is_declared else _choose_origin(kernel, window)
    intensity = float(kernel.diagonal(peak)[0])
    if not intensity > 0:
        raise NotApplicableError("the kernel shows no intensity in the window")
    longest = int(sides_of(window).argmax())
    order = [*np.delete(np.arange(window.dim), longest), longest]
    frame = np.eye(window.dim)[:, order] * intensity ** (-1 / window.dim)
    model = StationaryModel(kernel, intensity, varies, frame, origin)
    for smallest in (1e-9, 1e-4):  # the second pass corrects what a very oblong kernel hid
        model = dataclasses.replace(model, frame=model.frame @ _ellipsoid(model, smallest))
    near = origin + 0.3 * _test_points(window.dim) @ model.frame.T
    if (form := hermitian_form(kernel, near)) is not kernel:
        return _fit(form, window, is_declared)
    # The column of a kernel with a magnetic phase can be real, so this looks at all pairs.
    is_complex = np.nan_to_num(with_limits(kernel, near, near).imag).any()
    return _with_phases(model) if is_complex else model


def _along_rays(
    model: StationaryModel, smallest: float, step: float, count: int
) -> tuple[Array, Array, Matrix]:
    """Radii, `count` directions, and |c| at each pair of them."""
    radii = np.exp(np.arange(math.log(smallest), math.log(_FARTHEST), step))
    directions = random_directions(count, model.dim, np.random.default_rng(0))
    directions[: model.dim] = np.eye(model.dim)
    values = model.correlation((radii[:, None, None] * directions).reshape(-1, model.dim))
    return radii, directions, abs(values).reshape(len(radii), -1)


def _ellipsoid(model: StationaryModel, smallest: float) -> Matrix:
    """The upper triangular map from the unit ball to an ellipsoid fitted to the kernel's range."""
    dim = model.dim
    radii, directions, moduli = _along_rays(model, smallest, _LOG_STEP, _DIRECTIONS[dim - 1])
    lengths = (dim * _LOG_STEP * radii**dim @ moduli**2 + smallest**dim) ** (1 / dim)
    rows, columns = np.triu_indices(dim)
    terms = directions[:, rows] * directions[:, columns] * lengths[:, None] ** 2
    rotation, triangle = linalg.qr(terms)
    form = np.zeros((dim, dim))
    form[rows, columns] = linalg.solve(triangle, rotation.sum(axis=0)) / 2
    strengths, axes = linalg.eigh(form + form.T)
    if strengths[0] <= 0 or strengths[-1] < 1.01 * strengths[0]:
        return np.asarray(np.eye(dim) * np.exp(np.log(lengths).mean()))
    upper = linalg.qr_triangle(axes.T * np.sqrt(strengths)[:, None])
    return linalg.inv(upper * np.sign(upper.diagonal())[:, None])


def _with_phases(model: StationaryModel) -> StationaryModel:
    """The model with a field and a gauge, from the kernel's phase around small loops."""
    axes, step, tiny = np.eye(model.dim), 0.1, 1e-6
    mixed_partials = np.empty((model.dim, model.dim))
    for row, start in enumerate(step * axes):
        places = (model._origin + x @ model.frame.T for x in (start, start + step * axes))
        loops = evaluate(model.kernel, *places)[0] * model.correlation(step * axes).conj()
        mixed_partials[row] = np.angle(loops) / step**2
    field = float(mixed_partials[0, 1] - mixed_partials[1, 0]) / 2 if model.dim == 2 else 0.0
    return dataclasses.replace(
        model,
        field=field if abs(field) > 1e-8 else 0.0,
        _gauge_slope=-np.angle(model.correlation(tiny * axes)) / tiny,
        _gauge_hessian=-(mixed_partials + mixed_partials.T) / 2,
    )


def _test_points(dim: int) -> Points:
    return np.random.default_rng(0).normal(size=(12, dim))


def _require_similar_correlations(kernel: Kernel, window: Region) -> None:
    """Raise if the pair correlation differs between a few places. This is cheaper than the fit."""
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


def _choose_origin(kernel: Kernel, window: Region) -> tuple[Points, Points, bool]:
    """A point deep in the window's support, the intensity's peak, and whether it varies."""
    seen = scattered(kernel.diagonal, window, 1000) + near_landmarks(kernel, window)
    values = np.nan_to_num(seen.values, nan=float(seen.values[0]))
    support = seen.points[values >= 1e-3 * values.max()]
    origin = support[window.distance_to_boundary(support).argmax()][None]
    if np.ptp(values) > CONSTANT * values.max():
        starts, step = seen.points[np.argsort(-values)[:8]], math.hypot(*sides_of(window)) / 30
        return origin, intensity_peak(kernel, window, starts, step), True
    zero = np.zeros((1, window.dim))  # where phases have the most digits
    if abs(leniently(kernel.diagonal, zero)[0] - values.max()) <= CONSTANT * values.max():
        origin = zero
    return origin, origin, False


def near_landmarks(kernel: Kernel, window: Window) -> ProbePoints:
    """The intensity at all scales around the window's corners and the kernel's landmarks."""
    centers = search_centres(window, window.as_points(kernel.landmarks, "landmarks"))
    return at_every_scale(kernel.diagonal, window, centers, 0.5)


def intensity_peak(kernel: Kernel, window: Region, starts: Points, step: float) -> Points:
    """The place of the highest intensity that a local search from these points reaches."""
    tops = climb(kernel.diagonal, window, starts, np.full(len(starts), step))
    return np.asarray(tops[kernel.diagonal(tops).argmax()][None])
