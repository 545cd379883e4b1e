"""The compiled loop, which decides on the proposals one after another.

Neighbours join a Cholesky factor of H, nearest first. Each can only lower the intensity, so a
proposal is decided as soon as its threshold lies outside the margins. Points have three
coordinates here: two along the front, which are 0 where there is no such axis, and the depth.
"""

import math
from typing import Any

from dppcore.toolkit import Array, compiled

DROPPED, KEPT, OPEN = 0, 1, 2
STAGES = 3
_WORK_PER_CALL = 4e8  # in products of features, which then take well under a second
_ENTRY_WORK = 100  # that of one entry of H, apart from its features

# The types of `Cascade._kernel`, `Stage.for_loop`, and the arrays that `Cascade.keep` makes.
_KERNEL = "Tuple((f8[:, :, :, ::1], f8[:, :, ::1], f8, f8))"
_TABLE = "Tuple((f8[:, :, ::1], i8[:, ::1], i8, i8, f8, f8))"
_STAGE = f"Tuple(({_TABLE}, f8, f8, f8, f8[::1], f8))"
_STRIPS = "Tuple((i8[:, ::1], i8[::1], f8))"
_WORK = "Tuple((f8[:, ::1], f8[:, :, ::1], c16[:, ::1], f8[::1], c16[:, ::1]))"
_BAND = "f8[:, ::1], f8[::1], i1[::1], f8[:, ::1]"


@compiled(f"i8, {_BAND}, f8, UniTuple({_STAGE}, {STAGES}), {_KERNEL}, {_STRIPS}, {_WORK}")
def advance(
    start: int,
    points: Array,
    thresholds: Array,
    verdicts: Array,
    palm: Array,
    rate: float,
    stages: Any,
    kernel: Any,
    strips: Any,
    work: Any,
) -> tuple[int, int]:
    """Fill in the `verdicts` from `start` on, and return where to resume and a count.

    The count is -1 after a mere pause. Otherwise no stage could decide on that proposal, and so
    many neighbours of it are listed in `work`.
    """
    newest, previous, side = strips
    near, spent = work[0], 0.0
    for index in range(start, len(points)):
        if spent > _WORK_PER_CALL:
            return index, -1
        place = points[index, 0], points[index, 1], points[index, 2]
        given = 0
        for row in range(len(palm)):
            given = _insert(near, given, palm, row, place, stages[-1][1])
        spent += len(palm)
        # The margins of the early stages were measured without Palm points.
        level, count = STAGES - 1 if given else 0, 0
        while verdicts[index] == OPEN:
            if level == STAGES:
                return index, count
            stage = stages[level]
            count = _list_neighbors(near, given, points, place, stage[1], strips)
            verdicts[index] = _decide(thresholds[index], count, rate, stage, kernel, work)
            spent += (count + 1) ** 2 * (stage[0][0].shape[2] + count + _ENTRY_WORK)
            level += 1
        if verdicts[index] == KEPT:
            i = math.floor(place[0] / side) & (newest.shape[0] - 1)
            j = math.floor(place[1] / side) & (newest.shape[1] - 1)
            previous[index], newest[i, j] = newest[i, j], index
    return len(points), -1


def _list_neighbors(
    near: Array, count: int, points: Array, place: Any, radius: float, strips: Any
) -> int:
    """Add the kept points within `radius` to the `count` in `near`, and return the new count.

    Kept points are chained, newest first, in strips that run in depth. The strips' numbers wrap
    around at a power of 2.
    """
    newest, previous, side = strips
    first_i, first_j = math.floor((place[0] - radius) / side), math.floor((place[1] - radius) / side)
    last_i, last_j = math.floor((place[0] + radius) / side), math.floor((place[1] + radius) / side)
    for i in range(first_i, min(last_i + 1, first_i + newest.shape[0])):
        for j in range(first_j, min(last_j + 1, first_j + newest.shape[1])):
            row = newest[i & (newest.shape[0] - 1), j & (newest.shape[1] - 1)]
            while row >= 0 and points[row, 2] - place[2] < radius:
                count = _insert(near, count, points, row, place, radius)
                row = previous[row]
    return count


def _insert(near: Array, count: int, points: Array, row: int, place: Any, radius: float) -> int:
    """List a point's offset and distance, if that is under `radius`, and return the new count.

    Row 0 of `near` is the place itself, and the others follow in the order of distance.
    """
    x, y, z = points[row, 0] - place[0], points[row, 1] - place[1], points[row, 2] - place[2]
    distance = math.sqrt(x * x + y * y + z * z)
    if distance >= radius:
        return count
    k = count + 1
    while near[k - 1, 3] > distance:
        for column in range(4):
            near[k, column] = near[k - 1, column]
        k -= 1
    near[k, 0], near[k, 1], near[k, 2], near[k, 3] = x, y, z, distance
    return count + 1


def _decide(threshold: float, count: int, rate: float, stage: Any, kernel: Any, work: Any) -> int:
    """The verdict of one stage. It is `OPEN` too if the intensity is out of range, or NaN.

    The intensity is the least v* H v over vectors that are 1 at the proposal. So, to first order,
    an error e in K moves it by at most e |v|², and one in the features by 2 e |v| √rate, where |v|
    is the best vector's 1-norm. The `norms`, those of the rows of the factor's inverse, bound it.
    """
    table, radius, feature_error, table_margin, screening_margins, spacing = stage
    near, features, factor, norms, powers = work
    intensity, weights, error = 0.0, 1.0, 0.0
    for k in range(min(count + 1, len(factor))):
        _set_features(features, k, near, table, powers)
        pivot, norm = 1 + _product(features, k, k, table[0].shape[2], False).real, 1.0
        for i in range(k):
            value, entry_error = _entry(near, k, i, kernel)
            value += _product(features, k, i, table[0].shape[2], len(kernel[0]) > 1)
            factor[k, i], error = value, max(error, entry_error)
        # Column 0 is the proposal's, which is eliminated after all neighbours.
        for i in range(1, k):
            value = factor[k, i]
            for j in range(1, i):
                value -= factor[k, j] * factor[i, j].conjugate()
            factor[k, i] = value = value * (1 / factor[i, i].real)
            factor[k, 0] -= value * factor[i, 0]
            pivot -= value.real**2 + value.imag**2
            norm += (abs(value.real) + abs(value.imag)) * norms[i]
        if not pivot > 0:
            break
        if k:
            root = math.sqrt(pivot)
            factor[k, 0] = value = factor[k, 0] * (1 / root)
            factor[k, k], norms[k] = root, norm / root
            intensity -= value.real**2 + value.imag**2
            weights += (abs(value.real) + abs(value.imag)) * norms[k]
        else:
            intensity = pivot
        margin = table_margin + (error * weights + 2 * math.sqrt(rate) * feature_error) * weights
        if not -margin <= intensity <= rate + margin:
            break
        if threshold >= intensity + margin:
            return DROPPED
        omitted = near[k + 1, 3] if k < count else radius
        if threshold < intensity - margin - screening_margins[int(omitted / spacing)]:
            return KEPT
    return OPEN


def _set_features(features: Array, k: int, near: Array, table: Any, powers: Array) -> None:
    """Set the real and imaginary parts of the features of point k."""
    values, harmonics, highest, steps, span, wavenumber = table
    for axis in range(2):
        angle = wavenumber * near[k, axis]
        turn = complex(math.cos(angle), math.sin(angle)) if angle else 1 + 0j
        power = 1 + 0j
        for n in range(highest + 1):
            powers[axis, n], powers[axis, -n] = power, power.conjugate()
            power *= turn
    _, row, shares = stencil(near[k, 2] / span, steps, len(values))
    for j in range(values.shape[2]):
        real = imag = 0.0
        for n in range(4):
            real += shares[n] * values[row + n, 0, j]
            imag += shares[n] * values[row + n, 1, j]
        value = complex(real, imag) * powers[0, harmonics[j, 0]] * powers[1, harmonics[j, 1]]
        features[k, 0, j], features[k, 1, j] = value.real, value.imag


def _product(features: Array, k: int, i: int, width: int, is_complex: bool) -> complex:
    """H - K between the points k and i."""
    real = imag = 0.0
    for j in range(width):
        real += features[k, 0, j] * features[i, 0, j] + features[k, 1, j] * features[i, 1, j]
    for j in range(width if is_complex else 0):
        imag += features[k, 1, j] * features[i, 0, j] - features[k, 0, j] * features[i, 1, j]
    return complex(real, imag)


def _entry(near: Array, k: int, i: int, kernel: Any) -> tuple[complex, float]:
    """K between the points k and i, and the error of its interpolation."""
    values, errors, extent, field = kernel
    parts, length_x, length_y, length_z = values.shape
    # Only positive depths are tabulated, as the opposite offset has the conjugate value.
    sign = 1.0 if near[i, 2] >= near[k, 2] else -1.0
    scale, steps = sign / extent, length_z - 1
    cell_x, x, shares_x = stencil(scale * (near[i, 0] - near[k, 0]), steps, length_x)
    cell_y, y, shares_y = stencil(scale * (near[i, 1] - near[k, 1]), steps, length_y)
    cell_z, z, shares_z = stencil(scale * (near[i, 2] - near[k, 2]), steps, length_z)
    value = 0j
    for part in range(parts):
        total = 0.0
        for a in range(min(length_x, 4)):
            for b in range(min(length_y, 4)):
                for c in range(4):
                    total += shares_x[a] * shares_y[b] * shares_z[c] * values[part, x + a, y + b, z + c]
        value += complex(0, sign * total) if part else total
    if field:
        angle = field * (near[k, 1] - near[i, 1]) * (near[k, 2] + near[i, 2])
        value *= complex(math.cos(angle), math.sin(angle))
    return value, errors[cell_x, cell_y, cell_z]


def stencil(x: float, steps: int, length: int) -> tuple[int, int, tuple[float, ...]]:
    """The cell of x, the first of four nodes, and their weights in a cubic interpolation.

    The nodes are the last `length` of u |u|, where u takes so many `steps` from 0 to 1 either way.
    """
    if length == 1:
        return 0, 0, (1.0, 0.0, 0.0, 0.0)
    position = length - 1 - steps + steps * math.copysign(math.sqrt(abs(x)), x)
    cell = max(min(int(position), length - 2), 0)
    first = max(min(cell - 1, length - 4), 0)
    t = position - first
    a, b, c = t - 1, t - 2, t - 3
    return cell, first, (-a * b * c * (1 / 6), t * b * c / 2, -t * a * c / 2, t * a * b * (1 / 6))
