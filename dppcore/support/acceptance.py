"""Compiled loops that accept, in turn, each vector that lies far enough from those accepted."""

import math

import numpy as np

from dppcore.errors import SamplingError
from dppcore.support.arrays import Array, Indices, Matrix
from dppcore.support.jit import compiled

ROUNDING = 1e-9  # by which modes may exceed an envelope that touches them
_VECTOR = "Array(float64, 1, 'C', readonly=True)"
_NO_ENVELOPE = np.empty(0)


class AboveEnvelopeError(Exception):
    """A candidate's intensity exceeds its envelope, by the factor that is the argument."""


class Sequential:
    """The sequential algorithm, for one draw after another from one stream of candidates.

    It keeps an orthonormal basis of the directions on which the current draw's accepted vectors
    vanish. Each acceptance removes one of them by a Householder reflection.

    Args:
        columns: The columns of the candidates' values that each draw uses, end to end.
        sizes: How many columns each draw has, and so how many candidates it accepts.
        width: The number of columns in the values.

    Attributes:
        remaining: The points that all the draws still need.
        mean_size: The mean of the sizes.
    """

    def __init__(self, columns: Indices, sizes: list[int], width: int) -> None:
        self._columns, self._sizes = np.ascontiguousarray(columns), np.array(sizes)
        self._width = width
        self.remaining, self.mean_size = len(columns), len(columns) / len(sizes)
        self._state = np.array([-1, 0, 0])  # the draw, its first column, and its points left
        self._basis: Array = np.zeros((max(sizes) + 1, max(sizes)))

    @property
    def left(self) -> int:
        """The points that the current draw still needs, or 0 between draws."""
        return int(self._state[2])

    def accept(self, values: Matrix, envelope: Array | None, shares: Array) -> Indices:
        """The rows whose squared distance from the accepted ones is above `shares * envelope`.

        An envelope of `None` is the squared length of each row. If a row exceeds its envelope or
        is not finite, none is judged and `AboveEnvelopeError` is raised.
        """
        values, count = np.asarray(values), len(shares)
        heights = _NO_ENVELOPE if envelope is None else np.ascontiguousarray(envelope, float)
        # Compiled code does not check its indices.
        if values.shape != (count, self._width) or not (
            envelope is None or heights.shape == (count,)
        ):
            raise SamplingError(
                f"for {count} candidates and {self._width} modes, Spectrum.modes must return the "
                f"shape {count, self._width} and the envelope must have the shape {(count,)}; "
                "run dppcore.testing.check_kernel on this kernel"
            )
        if values.dtype.kind == "c":
            self._basis = self._basis.astype(complex, copy=False)
        rows, basis = np.ascontiguousarray(values, self._basis.dtype), self._basis.view(float)
        chosen = np.empty(count, dtype=np.int64)
        found, excess = _accept_rows(
            rows.view(float),
            heights,
            shares,
            self._columns,
            self._sizes,
            basis,
            self._state,
            chosen,
        )
        if found < 0:
            raise AboveEnvelopeError(excess)
        self.remaining -= found
        return chosen[:found]


@compiled(
    f"Array(float64, 2, 'C', readonly=True), {_VECTOR}, float64[::1], int64[::1], int64[::1],"
    "float64[:, ::1], int64[::1], int64[::1]"
)
def _accept_rows(
    rows: Array,
    envelope: Array,
    shares: Array,
    columns: Indices,
    sizes: Indices,
    basis: Array,
    state: Indices,
    chosen: Indices,
) -> tuple[int, float]:
    """Fills `chosen` and returns its length, or else -1 and the excess over the envelope.

    A complex number is two adjacent floats. The real and imaginary parts of a product with a row
    are then two real products, which vectorise, and real rows are the case where the second is 0.
    """
    thresholds = np.empty(len(rows))
    excess = _fill_thresholds(rows, envelope, shares, thresholds)
    if not excess <= 1 + ROUNDING:
        return -1, excess
    parts = basis.shape[1] // (len(basis) - 1)
    draw, first, left = state[0], state[1], state[2]
    work, found = np.empty((4, basis.shape[1] + 1)), 0
    x, y, real, imag = work[0], work[1], work[2], work[3]
    for row in range(len(rows)):
        while left == 0 and draw + 1 < len(sizes):
            draw += 1
            left = sizes[draw]
            _make_identity(basis, left, parts)
        if left == 0:
            break
        length = parts * sizes[draw]
        for k in range(sizes[draw]):
            column = columns[first + k]
            if parts == 1:
                x[k], y[k] = rows[row, column], 0.0
            else:
                a, b = rows[row, 2 * column], rows[row, 2 * column + 1]
                x[2 * k], x[2 * k + 1], y[2 * k], y[2 * k + 1] = a, -b, b, a
        residual = _project(basis, left, length, x, y, real, imag)
        if residual > thresholds[row]:
            chosen[found] = row
            found, left = found + 1, left - 1
            if left:
                _reflect(basis, left, length, parts, math.sqrt(residual), x, y, real, imag)
            else:
                first += sizes[draw]
    state[0], state[1], state[2] = draw, first, left
    return found, excess


def _fill_thresholds(rows: Array, envelope: Array, shares: Array, thresholds: Array) -> float:
    """Returns the largest ratio of squared length to envelope, or NaN if a row is not finite."""
    excess = 0.0
    for row in range(len(rows)):
        norm = 0.0
        for j in range(rows.shape[1]):
            norm += rows[row, j] * rows[row, j]
        height = envelope[row] if len(envelope) else norm
        if not (norm < math.inf and height >= 0):
            return math.nan
        if norm > excess * height:
            excess = norm / height
        thresholds[row] = shares[row] * height
    return excess


def _make_identity(basis: Array, size: int, parts: int) -> None:
    for i in range(size):
        for j in range(parts * size):
            basis[i, j] = 0.0
        basis[i, parts * i] = 1.0


def _project(
    basis: Array, count: int, length: int, x: Array, y: Array, real: Array, imag: Array
) -> float:
    """Stores the products of x and y with the first `count` rows, and sums their squares."""
    for pair in range((count + 1) // 2):  # two rows share each load; the basis has one to spare
        i, a, b, c, d = 2 * pair, 0.0, 0.0, 0.0, 0.0
        for j in range(length):
            a += basis[i, j] * x[j]
            b += basis[i, j] * y[j]
            c += basis[i + 1, j] * x[j]
            d += basis[i + 1, j] * y[j]
        real[i], imag[i], real[i + 1], imag[i + 1] = a, b, c, d
    total = 0.0
    for i in range(count):
        total += real[i] * real[i] + imag[i] * imag[i]
    return total


def _reflect(
    basis: Array,
    last: int,
    length: int,
    parts: int,
    norm: float,
    x: Array,
    y: Array,
    real: Array,
    imag: Array,
) -> None:
    """Reflects the rows so that the vector w = real + i imag has no part in those before `last`.

    With u = w + |w| (phase of w_last) e_last, the basis B becomes B - 2 u (u^H B) / |u|².
    """
    pivot = math.hypot(real[last], imag[last])
    real[last] += norm * (real[last] / pivot if pivot else 1.0)
    imag[last] += norm * (imag[last] / pivot if pivot else 0.0)
    real[last + 1] = imag[last + 1] = 0.0
    for j in range(length):
        x[j] = y[j] = 0.0
    for pair in range(last // 2 + 1):
        i = 2 * pair
        a, b, c, d = real[i], imag[i], real[i + 1], imag[i + 1]
        for j in range(length):
            upper, lower = basis[i, j], basis[i + 1, j]
            x[j] += a * upper + c * lower
            y[j] += b * upper + d * lower
    if parts == 2:  # x becomes u^H B, and y the same times i
        for k in range(length // 2):
            a, b = x[2 * k] + y[2 * k + 1], x[2 * k + 1] - y[2 * k]
            x[2 * k], x[2 * k + 1], y[2 * k], y[2 * k + 1] = a, b, -b, a
    scale = 1 / (norm * (norm + pivot))
    for i in range(last):
        a, b = scale * real[i], scale * imag[i]
        for j in range(length):
            basis[i, j] -= a * x[j] + b * y[j]


def accept_in_order(gram: Matrix, thresholds: Array, most: int) -> list[int]:
    """The rows whose Cholesky pivots, given those chosen, pass their thresholds. Alters `gram`."""
    if np.shape(gram) != 2 * thresholds.shape:
        raise SamplingError("ChainRule.screen must return m candidates and an (m, m) matrix")
    gram = np.require(gram, complex if np.iscomplexobj(gram) else float, ["C", "W"])
    chosen = np.empty(min(most, len(gram)), dtype=np.int64)
    found: list[int] = chosen[: _accept_pivots(gram.view(float), thresholds, chosen)].tolist()
    return found


@compiled("float64[:, ::1], float64[::1], int64[::1]")
def _accept_pivots(gram: Array, thresholds: Array, chosen: Indices) -> int:
    """Fills `chosen`, and returns its length. The factor's rows overwrite the chosen ones."""
    found, length = 0, gram.shape[1]
    parts, x, y = length // max(len(gram), 1), np.empty(length), np.empty(length)
    for row in range(len(gram)):
        start = parts * row
        pivot = gram[row, start]
        for k in range(found):
            for part in range(parts):
                pivot -= gram[chosen[k], start + part] ** 2
        if not pivot > thresholds[row]:
            continue
        chosen[found] = row
        if found + 1 == len(chosen):
            return found + 1
        line, scale = gram[row, start:], 1 / math.sqrt(pivot)
        for j in range(len(line)):
            x[j], y[j] = line[j], 0.0
        for k in range(found):
            earlier = gram[chosen[k], start:]
            a, b = earlier[0], earlier[1] if parts == 2 else 0.0
            for j in range(len(line)):
                x[j] -= a * earlier[j]
                y[j] += b * earlier[j]
        for j in range(len(line)):
            line[j] = scale * x[j]
        if parts == 2:  # add i y
            for k in range(len(line) // 2):
                line[2 * k] -= scale * y[2 * k + 1]
                line[2 * k + 1] += scale * y[2 * k]
        found += 1
    return found
