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

# The types of `Cascade._kernel`, `Stage.for_loop`, and the arrays that `Cascade.decide` makes.
_KERNEL = "Tuple((c16[:, :, ::1], f8[:, :, ::1], f8, f8, b1))"
_TABLE = "Tuple((c16[:, ::1], i8[:, ::1], i8, f8, f8))"
_STAGE = f"Tuple(({_TABLE}, f8, f8, f8, f8[::1], f8))"
_STRIPS = "Tuple((i8[:, ::1], i8[:, ::1], i8[::1], f8))"
_WORK = "Tuple((f8[:, ::1], f8[:, :, ::1], c16[:, ::1], f8[::1]))"
_BAND = "f8[:, ::1], f8[::1], i1[::1]"


@compiled(f"i8, {_BAND}, f8, UniTuple({_STAGE}, {STAGES}), {_KERNEL}, {_STRIPS}, {_WORK}")
def advance(
    start: int,
    points: Array,
    thresholds: Array,
    verdicts: Array,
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
    newest, palm, previous, side = strips
    near, spent = work[0], 0.0
    for index in range(start, len(points)):
        if spent > _WORK_PER_CALL:
            return index, -1
        given = count = 0
        if palm[0, 0] >= 0:
            given = _list_neighbors(near, given, points, index, stages[-1][1], palm, previous, side)
        # The margins of the early stages were measured without Palm points.
        level = STAGES - 1 if given else 0
        while verdicts[index] == OPEN:
            if level == STAGES:
                return index, count
            stage = stages[level]
            count = _list_neighbors(near, given, points, index, stage[1], newest, previous, side)
            verdicts[index] = _decide(thresholds[index], count, rate, stage, kernel, work)
            spent += (count + 1) ** 2 * (len(stage[0][1]) + count + _ENTRY_WORK)
            level += 1
        if verdicts[index] == KEPT:
            i = math.floor(points[index, 0] / side) & (newest.shape[0] - 1)
            j = math.floor(points[index, 1] / side) & (newest.shape[1] - 1)
            previous[index], newest[i, j] = newest[i, j], index
    return len(points), -1


def _list_neighbors(
    near: Array,
    count: int,
    points: Array,
    index: int,
    radius: float,
    newest: Array,
    previous: Array,
    side: float,
) -> int:
    """Add the points within `radius` to the `count` in `near`, and return the new count.

    Points are chained, shallowest first, in strips that run in depth. The strips' numbers wrap
    around at a power of 2. The rows of `near` are offsets and their rising lengths, from 0.
    """
    x, y, z = points[index, 0], points[index, 1], points[index, 2]
    low_i, low_j = math.floor((x - radius) / side), math.floor((y - radius) / side)
    for i in range(low_i, min(math.floor((x + radius) / side) + 1, low_i + newest.shape[0])):
        for j in range(low_j, min(math.floor((y + radius) / side) + 1, low_j + newest.shape[1])):
            row = newest[i & (newest.shape[0] - 1), j & (newest.shape[1] - 1)]
            while row >= 0 and points[row, 2] - z < radius:
                u, v, w = points[row, 0] - x, points[row, 1] - y, points[row, 2] - z
                row, distance = previous[row], math.sqrt(u * u + v * v + w * w)
                if distance < radius:
                    k = count = count + 1
                    while near[k - 1, 3] > distance:
                        for column in range(4):
                            near[k, column] = near[k - 1, column]
                        k -= 1
                    near[k, 0], near[k, 1], near[k, 2], near[k, 3] = u, v, w, distance
    return count


def _decide(threshold: float, count: int, rate: float, stage: Any, kernel: Any, work: Any) -> int:
    """The verdict of one stage. It is `OPEN` too if the intensity is out of range, or NaN.

    The intensity is the least v* H v over vectors that are 1 at the proposal. So, to first order,
    an error e in K moves it by at most e |v|², and one in the features by 2 e |v| √rate, where |v|
    is the best vector's 1-norm. The `norms`, those of the rows of the factor's inverse, bound it.
    """
    table, radius, feature_error, table_margin, screening_margins, spacing = stage
    near, features, factor, norms = work
    width, is_real = len(table[1]), kernel[-1]
    intensity, weights, error = 0.0, 1.0, 0.0
    for k in range(min(count + 1, len(factor))):
        pivot, norm = 1 + _set_features(features, k, near, table), 1.0
        cross = 0j  # with the proposal, which is point 0 but is eliminated last
        for i in range(k):
            value, entry_error = _correlation(near, k, i, kernel)
            product = _product(features, k, i, width)
            value += product.real if is_real else product
            error = max(error, entry_error)
            if i == 0:
                cross = value
                continue
            for j in range(1, i):
                value -= factor[k, j] * factor[i, j].conjugate()
            factor[k, i] = value = value * factor[i, i]
            cross -= value * factor[i, 0]
            pivot -= value.real * value.real + value.imag * value.imag
            norm += (abs(value.real) + abs(value.imag)) * norms[i]
        if not pivot > 0:
            break
        if k:
            scale = 1 / math.sqrt(pivot)  # the factor's diagonal holds reciprocals
            cross *= scale
            factor[k, 0], factor[k, k], norms[k] = cross, scale, norm * scale
            intensity -= cross.real * cross.real + cross.imag * cross.imag
            weights += (abs(cross.real) + abs(cross.imag)) * norms[k]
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


def _set_features(features: Array, k: int, near: Array, table: Any) -> float:
    """Set the features of point k, in real and imaginary parts, and return their squared norm."""
    values, harmonics, steps, span, wavenumber = table
    _, row, shares = stencil(near[k, 2] / span, steps, len(values))
    x, y = wavenumber * near[k, 0], wavenumber * near[k, 1]
    turn, wave, m, n, square = _phasor(y), 1 + 0j, 0, 0, 0.0
    for j in range(len(harmonics)):
        if harmonics[j, 0] != m or harmonics[j, 1] != n:
            is_next = harmonics[j, 0] == m and harmonics[j, 1] == n + 1
            m, n = harmonics[j, 0], harmonics[j, 1]
            wave = wave * turn if is_next else _phasor(m * x + n * y)
        real = imag = 0.0
        for c in range(4):
            real += shares[c] * values[row + c, j].real
            imag += shares[c] * values[row + c, j].imag
        value = complex(real, imag) * wave
        features[k, 0, j], features[k, 1, j] = value.real, value.imag
        square += real * real + imag * imag
    return square


def _product(features: Array, k: int, i: int, width: int) -> complex:
    """The inner product of the features of the points k and i."""
    real = imag = 0.0
    for j in range(width):
        real += features[k, 0, j] * features[i, 0, j] + features[k, 1, j] * features[i, 1, j]
        imag += features[k, 1, j] * features[i, 0, j] - features[k, 0, j] * features[i, 1, j]
    return complex(real, imag)


def _correlation(near: Array, k: int, i: int, kernel: Any) -> tuple[complex, float]:
    """K between the points k and i, and the error of its interpolation."""
    values, errors, extent, field, _ = kernel
    length_x, length_y, length_z = values.shape
    # Only positive depths are tabulated, as the opposite offset has the conjugate value.
    sign = math.copysign(1.0, near[i, 2] - near[k, 2])
    scale, steps = sign / extent, length_z - 1
    cell_x, x, shares_x = stencil(scale * (near[i, 0] - near[k, 0]), steps, length_x)
    cell_y, y, shares_y = stencil(scale * (near[i, 1] - near[k, 1]), steps, length_y)
    cell_z, z, shares_z = stencil(scale * (near[i, 2] - near[k, 2]), steps, length_z)
    real = imag = 0.0
    for a in range(min(length_x, 4)):
        for b in range(4):  # a fixed count, which the compiler unrolls
            share, column = shares_x[a] * shares_y[b], min(y + b, length_y - 1)
            for c in range(4):
                node = values[x + a, column, z + c]
                real += share * shares_z[c] * node.real
                imag += share * shares_z[c] * node.imag
    value = complex(real, sign * imag)
    if field:
        value *= _phasor(field * (near[k, 1] - near[i, 1]) * (near[k, 2] + near[i, 2]))
    return value, errors[cell_x, cell_y, cell_z]


def _phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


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
