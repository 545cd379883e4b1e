"""Limits of a formula: on the diagonal, where it may be 0/0, and at the end of an interval."""

from collections.abc import Callable

import numpy as np

from dppcore.support.arrays import Array, Matrix, Points, chunks

_RATIO = 4.1  # with a whole one, rounded differences can agree exactly from step to step
_LADDER = _RATIO ** -np.arange(22.0)  # steps, since the kernel's scale is not known
_SETTLED = 1e-6  # the relative change between two extrapolations below which there is a limit
_NOISY = 1e-9  # the change above which a slower way, from one side, is tried too
_FAINT = 1e-8  # points at stake in a limit's error; rounding leaves 1e-12 for each of the kernel's
_FAR = 100.0  # from the origin; nearer, the cause may be an end, and the slower way is worth a try
_AT_ONCE = 16  # points: fewer calls against more values that are thrown away


def diagonal_limits(formula: Callable[[Points, Points], Matrix], x: Points) -> Array:
    """The limit of K(x, y) as y nears x, by Richardson's extrapolation; NaN where there is none."""
    result = np.empty(len(x))
    direction = np.sqrt(np.arange(1.0, x.shape[1] + 1))  # along no axis and no diagonal
    for part in chunks(len(x), 1, _AT_ONCE):
        places, rows = x[part], np.arange(part.stop - part.start)
        # Close to the origin, that may well be the end of the domain.
        sizes = np.clip(1e4 * abs(places).max(axis=1), 0, np.maximum(abs(places).max(axis=1), 1))
        steps = np.outer(np.where(sizes > 0, sizes, 1), _LADDER)[..., None] * direction
        others = places[:, None] + np.stack([steps, -steps])
        with np.errstate(all="ignore"):
            values = np.asarray(formula(places, others.reshape(-1, x.shape[1]))).real
            means = values.reshape(len(rows), 2, len(rows), -1)[rows, :, rows].mean(axis=1)
            found = _extrapolated(means)
            # Far out in a heavy tail rounding takes the digits, but of next to no mass.
            distances, lengths = abs(places).max(axis=1), steps[..., 0]
            at_stake = np.where(lengths < distances[:, None], abs(means) * lengths ** x.shape[1], 0)
            faint = (sizes >= 1) & (at_stake.max(axis=1) * np.minimum(found[:, 1], 1) < _FAINT)
            for row in np.flatnonzero((found[:, 1] > _NOISY) & ~(faint & (distances > _FAR))):
                for way in (direction, -direction):
                    other = _from_one_side(formula, places[[row]], way)[0]
                    found[row] = other if other[1] < found[row, 1] else found[row]
            unsettled = np.where(faint, np.maximum(found[:, 0], 0), np.nan)
            result[part] = np.where(found[:, 1] < _SETTLED, found[:, 0], unsettled)
    return result


def _extrapolated(means: Matrix) -> Array:
    """For each row, a series in the square of the step: its limit, and the relative error."""
    vanishing = np.all((means == 0) | np.isnan(means), axis=1) & (means == 0).any(axis=1)
    for factor in (_RATIO**2, _RATIO**4, _RATIO**6):
        means = means[:, 1:] + np.diff(means) / (factor - 1)
    changes = np.nan_to_num(abs(np.diff(means) / means[:, 1:]), nan=np.inf, posinf=np.inf)
    # Rounding can make two small steps agree by chance, so each change counts with the next.
    changes = changes[:, :-1] + changes[:, 1:]
    rows, best = np.arange(len(means)), changes.argmin(axis=1)
    limits = np.where(vanishing, 0.0, means[rows, best + 1])
    return np.column_stack([limits, np.where(abs(limits) < 1e-200, 0, changes[rows, best])])


def _from_one_side(formula: Callable[[Points, Points], Matrix], x: Points, way: Array) -> Array:
    """K(x, y) K(z, x) / K(z, y) for y and z near x, in which a power of the position cancels."""
    steps = max(abs(x).max(), 1) * _LADDER[:, None] * way
    y, z = x + steps, x + 2 * steps
    ratios = formula(x, y)[0] * formula(z, x)[:, 0] / np.diagonal(formula(z, y))
    return _extrapolated(np.real(ratios)[None])


def end_power(intensity: Callable[[Points], Array], end: float, other: float) -> float | None:
    """The a for which the intensity goes as distance^a at this end, if that is no whole number."""
    distances = abs(other - end) * 0.25 ** np.arange(1, 41)
    points = end + np.copysign(distances[distances > 1e-13 * abs(end)], other - end)
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(intensity(points[:, None]))) / np.diff(np.log(abs(points - end)))
        changes = np.nan_to_num(abs(np.diff(slopes)), nan=np.inf, posinf=np.inf)
    changes = changes[:-1] + changes[1:]
    if not len(changes) or changes.min() > 1e-3:
        return None
    # The innermost steady stretch, since a tail far from the end may be a power too.
    steady = np.flatnonzero(changes <= max(10 * changes.min(), 1e-7))[-1]
    power = float(slopes[steady + 1])
    return power if -1 < power < 4 and abs(power - max(round(power), 0)) > 1e-3 else None
