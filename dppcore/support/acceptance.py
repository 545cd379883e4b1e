"""Compiled loops that accept, in turn, each vector that lies far enough from those accepted."""

import math

import numpy as np

from dppcore.errors import SamplingError
from dppcore.support.arrays import Array, Indices, Matrix
from dppcore.support.jit import compiled

ROUNDING = 1e-9  # by which modes may exceed an envelope that touches them
_VECTOR = "Array(float64, 1, 'C', readonly=True)"
_NEGLIGIBLE = 1e-40  # of a squared length: a part that is too small to need a rotation
_NO_ENVELOPE = np.empty(0)


class AboveEnvelopeError(Exception):
    """A candidate's intensity exceeds its envelope, by the factor that is the argument."""


class Sequential:
    """The sequential algorithm, for one draw after another from one stream of candidates.

    It keeps an orthonormal basis of the directions on which the current draw's accepted vectors
    vanish. Each acceptance removes one of them by Givens rotations. These keep the basis
    trapezoidal: after k acceptances, row i has i + k + 1 entries, which halves the work.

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
        # Real and imaginary parts lie apart, so that loops vectorise. One row is to spare.
        self._basis = np.zeros((2, max(sizes) + 1, _padded(max(sizes) + 1)))
        self._dtype: type = float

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
            self._dtype = complex
        rows, chosen = np.ascontiguousarray(values, self._dtype).view(float), np.empty(count, int)
        draws = self._columns, self._sizes, self._basis, self._state
        found, excess = _accept_rows(rows, self._dtype is complex, heights, shares, *draws, chosen)
        if found < 0:
            raise AboveEnvelopeError(excess)
        self.remaining -= found
        return chosen[:found]


@compiled(
    f"Array(float64, 2, 'C', readonly=True), boolean, {_VECTOR}, float64[::1],"
    "int64[::1], int64[::1], float64[:, :, ::1], int64[::1], int64[::1]"
)
def _accept_rows(
    rows: Array,
    is_complex: bool,
    envelope: Array,
    shares: Array,
    columns: Indices,
    sizes: Indices,
    basis: Array,
    state: Indices,
    chosen: Indices,
) -> tuple[int, float]:
    """Fills `chosen` and returns its length, or else -1 and the excess over the envelope."""
    thresholds = np.empty(len(rows))
    excess = _fill_thresholds(rows, envelope, shares, thresholds)
    if not excess <= 1 + ROUNDING:
        return -1, excess
    draw, first, left, found = state[0], state[1], state[2], 0
    v, w = np.zeros((2, basis.shape[2])), np.zeros((2, basis.shape[2]))
    for row in range(len(rows)):
        while left == 0 and draw + 1 < len(sizes):
            draw += 1
            left = sizes[draw]
            for i in range(left):
                for j in range(_padded(left + 1)):
                    basis[0, i, j], basis[1, i, j] = i == j, 0.0
        if left == 0:
            break
        size = sizes[draw]
        for k in range(size):
            j = columns[first + k]
            v[0, k] = rows[row, 2 * j if is_complex else j]
            v[1, k] = rows[row, 2 * j + 1] if is_complex else 0.0
        residual = _project(basis, left, size - left, is_complex, v, w)
        if residual > thresholds[row]:
            _rotate(basis, left, size - left, is_complex, v, w, residual)
            chosen[found] = row
            found, left = found + 1, left - 1
            first += 0 if left else size
    state[0], state[1], state[2] = draw, first, left
    return found, excess


def _fill_thresholds(rows: Array, envelope: Array, shares: Array, thresholds: Array) -> float:
    """Sets `thresholds`, and returns the largest |row|² / envelope; NaN if a row is not finite."""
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


def _padded(length: int) -> int:
    """The next multiple of 8, so that a vectorised loop has no remainder."""
    return (length + 7) // 8 * 8


def _project(basis: Array, left: int, done: int, is_complex: bool, v: Array, w: Array) -> float:
    """Sets w = B v for the first `left` rows B of the basis, and returns |w|²."""
    real, imag, v_real, v_imag = basis[0], basis[1], v[0], v[1]
    for pair in range((left + 1) // 2):  # two rows share each load of v
        i, a, b, c, d = 2 * pair, 0.0, 0.0, 0.0, 0.0
        length = _padded(i + done + 2)
        if is_complex:
            for j in range(length):
                x, y = v_real[j], v_imag[j]
                a += real[i, j] * x - imag[i, j] * y
                b += real[i, j] * y + imag[i, j] * x
                c += real[i + 1, j] * x - imag[i + 1, j] * y
                d += real[i + 1, j] * y + imag[i + 1, j] * x
        else:
            for j in range(length):
                a += real[i, j] * v_real[j]
                c += real[i + 1, j] * v_real[j]
        w[0, i], w[1, i], w[0, i + 1], w[1, i + 1] = a, b, c, d
    total = 0.0
    for i in range(left):
        total += w[0, i] * w[0, i] + w[1, i] * w[1, i]
    return total


def _rotate(
    basis: Array, left: int, done: int, is_complex: bool, v: Array, w: Array, residual: float
) -> None:
    """Leaves in the first `left - 1` rows the orthonormal combinations that are orthogonal to w.

    Let s and v be the sums of |w_k|² and of conj(w_k) B_k over k < i, with w scaled to length 1.
    Row i - 1 becomes (s B_i - w_i v) / √(s (s + |w_i|²)). Leading rows with w_i = 0 stay.
    """
    real, imag, v_real, v_imag = basis[0], basis[1], v[0], v[1]
    scale, start, a, b = 1 / math.sqrt(residual), -1, 0.0, 0.0
    while a * a + b * b < _NEGLIGIBLE:
        start += 1
        a, b = scale * w[0, start], scale * w[1, start]
    total = a * a + b * b
    for j in range(_padded(left + done)):
        x, y = real[start, j], imag[start, j]
        v_real[j], v_imag[j] = a * x + b * y, a * y - b * x
    for i in range(max(start, 0), left - 1):  # an index known not to be negative vectorises
        a, b = scale * w[0, i + 1], scale * w[1, i + 1]
        before, total = total, total + a * a + b * b
        factor, length = 1 / math.sqrt(before * total), _padded(i + done + 2)
        cosine, c, d = factor * before, factor * a, factor * b
        if is_complex:
            for j in range(length):
                x, y, p, q = real[i + 1, j], imag[i + 1, j], v_real[j], v_imag[j]
                real[i, j] = cosine * x - c * p + d * q
                imag[i, j] = cosine * y - c * q - d * p
                v_real[j], v_imag[j] = p + a * x + b * y, q + a * y - b * x
        else:
            for j in range(length):
                x, p = real[i + 1, j], v_real[j]
                real[i, j], v_real[j] = cosine * x - c * p, p + a * x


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
