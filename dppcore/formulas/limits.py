"""Limits of a formula: on the diagonal, where it may be 0/0, and at the end of an interval."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from dppcore.errors import KernelError
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.windows.patch import in_layer

_Formula: TypeAlias = Callable[[Points, Points], Matrix]

_RATIO = 4.1  # of successive steps; with an integer, rounded differences can agree exactly
_STEPS = _RATIO ** -np.arange(22.0)  # at all scales, since the kernel's is not known
_SITE_STEPS = _STEPS[1:7]  # a lattice's scale is 1; these are the fewest that give an error too
_JUMPS = (
    np.remainder,
    np.fmod,
    np.floor_divide,
    np.floor,
    np.ceil,
    np.rint,
    np.trunc,
    np.sign,
    np.heaviside,
)
_CONVERGED = 1e-6  # the relative change between two extrapolations below which there is a limit
_NOISY = 1e-9  # the change above which the slower one-sided limit is tried too
_NEGLIGIBLE = 1e-8  # expected points that a limit's error may move; rounding moves 1e-12 of each
_FAR = 100.0  # from the origin; nearer, an end of the domain may call for the one-sided limit
_AT_ONCE = 16  # points: fewer calls against more values that are thrown away


def limits_between(formula: _Formula, x: Points, y: Points, has_layers: bool) -> Array:
    """The limit of K at each pair (x_i, y_i), which differ in their layer at most; NaN if none."""
    if not len(x):
        return np.empty(0)
    is_whole = x.dtype.kind in "iu"
    limits: Callable[[_Formula, Points], Array] = _on_sites if is_whole else _diagonal_limits
    if is_whole:
        _require_continuous(formula, x[:1], y[:1], has_layers)
    if x.ndim == 1:
        return limits(lambda a, b: formula(a[:, 0], b[:, 0]), x[:, None])
    if not has_layers:
        return limits(formula, x)
    result, layers = np.empty(len(x), dtype=complex), np.column_stack([x[:, -1], y[:, -1]])
    for pair in np.unique(layers, axis=0):
        own, part = (layers == pair).all(axis=1), functools.partial(_between_layers, formula, *pair)
        result[own] = limits(functools.partial(part, 1), x[own, :-1])
        if pair[0] != pair[1]:  # an intensity is real, and a value between layers need not be
            result[own] += 1j * limits(functools.partial(part, -1j), x[own, :-1])
    return result if np.nan_to_num(result.imag).any() else result.real


def _between_layers(
    formula: _Formula, first: int, second: int, phase: complex, x: Points, y: Points
) -> Matrix:
    return np.asarray(phase * formula(in_layer(x, first), in_layer(y, second)))


def _on_sites(formula: _Formula, sites: Points) -> Array:
    """The diagonal limits at integer sites, from real arguments nearby. Raises if one has none."""
    limits = np.full(len(sites), np.nan)
    with suppress(IndexError, TypeError, ValueError):
        limits = _diagonal_limits(formula, sites.astype(float), _SITE_STEPS)
    if np.isnan(limits).any():
        raise _no_limit(sites[np.isnan(limits)][0])
    return limits


class _JumpDetector(np.ndarray[Any, Any]):
    """An array that raises once a fraction in it is compared, rounded or reduced by a modulus."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if context is not None and (array.dtype.kind == "b" or context[0] in _JUMPS):
            for operand in context[1]:
                _require_whole(operand if isinstance(operand, _JumpDetector) else 0)
        return array.view(_JumpDetector)

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        if np.dtype(dtype).kind in "biu":
            _require_whole(self)
        return super().astype(dtype, *args, **kwargs)


def _require_whole(values: Any) -> None:
    if np.any(np.asarray(values).real % 1):
        raise ValueError("the formula may jump at a site")


def _require_continuous(formula: _Formula, x: Points, y: Points, has_layers: bool) -> None:
    """Refuse a formula that may jump at a site: a term such as (x == y) is lost from a limit."""
    step = np.full(y.shape, _SITE_STEPS[0])
    step[..., y.shape[-1] - int(has_layers) :] = 0
    try:
        with np.errstate(all="ignore"):
            formula(x.astype(float).view(_JumpDetector), (y + step).view(_JumpDetector))
    except (IndexError, TypeError, ValueError):
        raise _no_limit(x[0]) from None


def _no_limit(site: Array) -> KernelError:
    return KernelError(
        f"the kernel is NaN or infinite at x = y = {site.tolist()}. Its limit cannot be taken, as "
        "it needs whole numbers, or compares or rounds them; write that value in, as in "
        "np.where(d == 0, value, np.sin(d) / d)"
    )


def _diagonal_limits(formula: _Formula, x: Points, fixed_steps: Array | None = None) -> Array:
    """The limit of K(x, y) as y nears x, by Richardson's extrapolation; NaN where there is none."""
    direction = np.sqrt(np.arange(1.0, x.shape[1] + 1))  # along no axis and no diagonal
    distances = abs(x).max(axis=1)
    # Close to the origin, that may well be the end of the domain.
    sizes = np.clip(1e4 * distances, 0, np.maximum(distances, 1))
    lengths = np.outer(np.where(sizes > 0, sizes, 1), _STEPS)
    if fixed_steps is not None:
        lengths = np.broadcast_to(fixed_steps, (len(x), len(fixed_steps)))
    means = np.empty(lengths.shape)
    with np.errstate(all="ignore"):
        for part in chunks(len(x), 1, _AT_ONCE):
            rows, steps = np.arange(part.stop - part.start), lengths[part, :, None] * direction
            others = x[part, None] + np.stack([steps, -steps])
            values = np.asarray(formula(x[part], others.reshape(-1, x.shape[1]))).real
            means[part] = values.reshape(len(rows), 2, len(rows), -1)[rows, :, rows].mean(axis=1)
        found = _extrapolated(means)
        # Far out in a heavy tail rounding takes the digits, but of next to no mass.
        masses = np.where(lengths < distances[:, None], abs(means) * lengths ** x.shape[1], 0)
        is_tail = (sizes >= 1) & (masses.max(axis=1) * np.minimum(found[:, 1], 1) < _NEGLIGIBLE)
        for row in np.flatnonzero((found[:, 1] > _NOISY) & ~(is_tail & (distances > _FAR))):
            for way in (direction, -direction):
                other = _from_one_side(formula, x[[row]], way)[0]
                found[row] = other if other[1] < found[row, 1] else found[row]
        unconverged = np.where(is_tail, np.maximum(found[:, 0], 0), np.nan)
    return np.where(found[:, 1] < _CONVERGED, found[:, 0], unconverged)


def _extrapolated(means: Matrix) -> Array:
    """The limit of each row, as a series in the square of the step, and its relative error."""
    vanishing = np.all((means == 0) | np.isnan(means), axis=1) & (means == 0).any(axis=1)
    for factor in (_RATIO**2, _RATIO**4, _RATIO**6):
        means = means[:, 1:] + np.diff(means) / (factor - 1)
    changes = np.nan_to_num(abs(np.diff(means) / means[:, 1:]), nan=np.inf, posinf=np.inf)
    # Rounding can make two small steps agree by chance, so each change counts with the next.
    changes = changes[:, :-1] + changes[:, 1:]
    rows, best = np.arange(len(means)), changes.argmin(axis=1)
    limits = np.where(vanishing, 0.0, means[rows, best + 1])
    return np.column_stack([limits, np.where(abs(limits) < 1e-200, 0, changes[rows, best])])


def _from_one_side(formula: _Formula, x: Points, way: Array) -> Array:
    """The limit of K(x, y) K(z, x) / K(z, y), in which a power of the position cancels."""
    steps = max(abs(x).max(), 1) * _STEPS[:, None] * way
    y, z = x + steps, x + 2 * steps
    ratios = formula(x, y)[0] * formula(z, x)[:, 0] / np.diagonal(formula(z, y))
    return _extrapolated(np.real(ratios)[None])


def end_power(intensity: Callable[[Points], Array], end: float, other: float) -> float | None:
    """The a in (-1, 4) with intensity ~ distance^a at this end; `None` if whole, or not found."""
    length = abs(other - end)  # however long it is, the last distance is below 1e-24
    distances = length * 0.25 ** np.arange(1, 41 + np.log2(max(length, 1)) / 2)
    points = end + np.copysign(distances[distances > 3e-16 * abs(end)], other - end)
    with np.errstate(all="ignore"):
        logs = np.log(abs(intensity(points[:, None])))
        slopes = np.diff(logs) / np.diff(np.log(abs(points - end)))
        changes = np.nan_to_num(abs(np.diff(slopes)), nan=np.inf, posinf=np.inf)
    changes = changes[:-1] + changes[1:]
    if not len(changes) or changes.min() > 1e-3:
        return None
    # The innermost steady stretch, since a tail far from the end may be a power too.
    steady = np.flatnonzero(changes <= max(10 * changes.min(), 1e-7))[-1]
    power = float(slopes[steady + 2])
    is_whole = abs(power - max(round(power), -1)) <= np.clip(10 * changes[steady], 1e-6, 1e-3)
    return power if -1 < power < 4 and not is_whole else None


def end_rounding(
    intensity: Callable[[Points], Array], end: float, other: float, power: float
) -> float:
    """The uncertain mass, where the intensity departs from its power at the nearest floats.

    That happens if the formula rounds its argument, as in 1 - x / 3 at the end x = 3.
    """
    if not end or power > 0:
        return 0.0
    step, counts = np.nextafter(end, other) - end, np.arange(1.0, 9)
    masses = intensity((end + step * counts)[:, None]) * abs(step) / counts**power / (power + 1)
    masses = masses[np.isfinite(masses)]
    return float(np.ptp(masses)) if len(masses) else 0.0
