"""The eigenvalue angles of the circular β-ensemble, from independent Verblunsky coefficients.

The model is that of Killip and Nenciu, "Matrix models for circular ensembles". A small one is
solved as a matrix. In a large one, each angle is where the Prüfer phase, which rises by n turns
around the circle, meets its level. That takes time n², most of it in one matrix product.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, chunks
from dppcore.support.cost import Cost, Rates
from dppcore.support.progress import report_progress
from dppcore.support.special import phasors

_MATRIX_RATES = Rates(call=1e-4, entries=7e-7, products=1.5e-9)
_PHASE_RATES = Rates(call=6e-3, points=3e-5, entries=4e-9, block_values=6e-7)
_POINT_BYTES, _BASE_BYTES = 2000, 3e7

_TURN = 2.0  # radians by which a block may turn the polynomial; below π, so that none is lost
_LONGEST = 128  # coefficients in a block: fewer steps against a larger table of powers
_AT_ONCE, _BLOCKS_AT_ONCE = 2500, 16  # places and blocks in one product
_REACH = 0.95  # turns from its level, beyond which the phase only gives a sign
_LARGEST_LOG = 100.0  # of the polynomial over its value nearby; only a tiny β comes near it
_SEARCH = 1e-13  # radians, to which an angle is found
_USUAL_PASSES = 10  # over all the angles; for the progress alone


@dataclass(frozen=True)
class CircularEnsemble:
    r"""The circular β-ensemble: n angles that repel one another.

    $$p(x_1, \dots, x_n) \propto \prod_{j < k} |e^{i x_j} - e^{i x_k}|^\beta$$

    The angles are the eigenvalues of the model of Killip and Nenciu, "Matrix models for circular
    ensembles". A large draw takes time in proportion to n². The arguments are not checked.

    Args:
        n: The number of angles, at least 1.
        beta: The power of the repulsion, above 0. At 2 the angles are those of the eigenvalues of
            a random unitary matrix.

    Examples:
        >>> angles = CircularEnsemble(20, beta=1).draw(np.random.default_rng(0))
        >>> angles.shape, bool(np.all(np.diff(angles) > 0))
        ((20,), True)
    """

    n: int
    beta: float

    @property
    def cost(self) -> Cost:
        """The estimated time and memory of one draw."""
        return Cost(min(self._seconds), _BASE_BYTES + _POINT_BYTES * self.n)

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw the (n,) angles, in rising order within [0, 2π)."""
        shapes = self.beta / 2 * np.arange(self.n - 1, 0, -1.0)
        logs = np.append(-rng.standard_exponential(self.n - 1) / shapes, -np.inf)
        coefficients = np.sqrt(-np.expm1(logs)) * np.exp(2j * np.pi * rng.random(self.n))
        as_matrix, by_phase = self._seconds
        if as_matrix < by_phase:
            angles = _from_matrix(coefficients, np.exp(logs / 2))
        else:
            angles = _from_phase(coefficients)
        return np.sort(angles % (2 * np.pi) % (2 * np.pi))  # -0 gives 2π

    @property
    def _seconds(self) -> tuple[float, float]:
        n = min(float(self.n), 1e50)
        blocks = min(n, 1 + n / _LONGEST + math.sqrt(2 * n / self.beta))
        return (
            _MATRIX_RATES.seconds(entries=n**2, products=n**3),
            _PHASE_RATES.seconds(points=n, entries=n**2, block_values=(n + 500) * blocks),
        )


def _from_matrix(coefficients: Array, complements: Array) -> Array:
    """The angles of the CMV matrix's eigenvalues. `complements` is sqrt(1 - |coefficients|²)."""
    left, right = (_rotations(coefficients, complements, first) for first in (0, 1))
    return np.asarray(np.angle(linalg.eigvals(left @ right)))


def _rotations(coefficients: Array, complements: Array, first: int) -> Matrix:
    """A factor of the CMV matrix: 2 x 2 blocks from every other Verblunsky coefficient."""
    matrix, k = np.eye(len(coefficients) + 1, dtype=complex), np.arange(first, len(coefficients), 2)
    matrix[k, k], matrix[k + 1, k + 1] = coefficients[k].conj(), -coefficients[k]
    matrix[k, k + 1] = matrix[k + 1, k] = complements[k]
    return matrix[:-1, :-1]


def _from_phase(coefficients: Array) -> Array:
    """The eigenvalues' angles, by bracketed root finding on the Prüfer phase."""
    from scipy.optimize.elementwise import find_root

    count, recursion = len(coefficients), _Recursion(coefficients[:-1])
    grid = np.arange(count + 1) / count
    known, sizes = recursion(grid[:-1])
    known = np.maximum.accumulate(np.append(known, known[0] + count))
    # An eigenvalue is where the phase is the last coefficient's, with its sign changed.
    target = -np.angle(coefficients[-1]) / (2 * np.pi)
    levels = target + math.floor(known[0] - target) + 1 + np.arange(count)
    after = np.searchsorted(known, levels)

    def excess(turns: Array, level: Array, usual: Array) -> Array:
        """A function with the sign of phase - level, but smooth where the phase is steep."""
        phases, logs = recursion(turns)
        scales = np.exp(np.clip(logs - usual, -_LARGEST_LOG, _LARGEST_LOG))
        return np.asarray(scales * np.sin(np.pi * np.clip(phases - level, -_REACH, _REACH)))

    tolerances = {"xatol": _SEARCH / (2 * np.pi), "xrtol": 0, "fatol": 0}
    brackets, args = (grid[after - 1], grid[after]), (levels, sizes[after - 1])
    found = find_root(excess, brackets, args=args, tolerances=tolerances)
    # If rounding puts both ends of a bracket on one side, the angle lies at the nearer.
    nearer = np.where(abs(found.f_bracket[0]) < abs(found.f_bracket[1]), *found.bracket)
    return np.asarray(2 * np.pi * np.where(found.success, found.x, nearer))


class _Recursion:
    """Szegő's recursion for the polynomials Φ and Φ*, at many places on the circle.

    A block of it multiplies Φ* by P(z) + Q(z) b, where b is z Φ / Φ* before that block.
    """

    def __init__(self, coefficients: Array) -> None:
        blocks = _blocks(coefficients)
        self._lengths = np.array(list(map(len, blocks)))
        self._polynomials = np.zeros((len(blocks), 2, max(self._lengths)), dtype=complex)
        for rows, block in zip(self._polynomials, blocks, strict=True):
            rows[:, : len(block)] = _transfer(block)
        self._done = 0.0

    def __call__(self, turns: Array) -> tuple[Array, Array]:
        """The phase of the last b, and log |Φ*|. Both the places and the phase are in turns."""
        parts = [self._at(turns[part]) for part in chunks(len(turns), 1, _AT_ONCE)]
        self._done += len(turns) / (self._lengths.sum() + 1) / _USUAL_PASSES
        report_progress(min(self._done, 1.0))
        phases, logs = np.concatenate(parts, axis=1)
        return phases, logs

    def _at(self, turns: Array) -> Array:
        degree = self._polynomials.shape[2]
        powers = np.ones((degree, len(turns)), dtype=complex)
        np.cumprod(np.broadcast_to(phasors(turns), powers[1:].shape), axis=0, out=powers[1:])
        phases, logs = turns.copy(), np.zeros(len(turns))
        for group in chunks(len(self._lengths), 1, _BLOCKS_AT_ONCE):
            lengths = self._lengths[group]
            rows = np.concatenate(self._polynomials[group, :, : lengths.max()])
            values, moduli = (rows @ powers[: lengths.max()]).reshape(-1, 2, len(turns)), 1.0
            for length, (first, second) in zip(lengths, values, strict=True):
                factors = first + second * phasors(phases)
                phases += length * turns - np.angle(factors) / np.pi
                moduli = moduli * factors
            logs += np.log(abs(moduli) + 1e-300)
        return np.array([phases, logs])


def _blocks(coefficients: Array) -> list[Array]:
    """Split into runs that change arg Φ* by under π. A coefficient a adds at most arcsin |a|."""
    cuts, turned = [0], 0.0
    for index, turn in enumerate(np.arcsin(np.minimum(abs(coefficients), 1)).tolist()):
        if (turned := turned + turn) > _TURN or index - cuts[-1] == _LONGEST:
            cuts.append(index)
            turned = turn
    return np.split(coefficients, cuts[1:])


def _transfer(block: Array) -> Matrix:
    """The coefficients of the polynomials P and Q of `_Recursion`, for one block."""
    forward, backward = np.zeros((2, 2, len(block) + 1), dtype=complex)
    forward[1, 0] = backward[0, 0] = 1
    for coefficient in block.tolist():
        mixed = forward[:, :-1] - coefficient.conjugate() * backward[:, :-1]
        backward -= coefficient * forward
        forward[:, 0], forward[:, 1:] = 0, mixed
    return backward[:, :-1]
