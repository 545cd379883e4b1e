"""The spectrum of any smooth kernel, from its formula alone."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.errors import KernelError, NotApplicableError, ToleranceError
from dppcore.probing.focus import Levelled
from dppcore.probing.formula import Formula, Probed, evaluate, require_hermitian
from dppcore.probing.mass import Mass, mass_of
from dppcore.spectra.base import Spectrum
from dppcore.spectra.factor import ADVICE, Factor, pivoted_cholesky, require_positive
from dppcore.spectra.grids import first_promising, grid_sequence
from dppcore.spectra.matrix import MatrixSpectrum
from dppcore.support import linalg, validate
from dppcore.support.advice import ShortfallError, names_a_tolerance
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore.support.cost import Cost, Rates
from dppcore.support.resources import require_memory
from dppcore.windows import Items, Region, Window

_RATES = Rates(call=0.03, formula_values=4e-6, products=6e-9)
_FINITE_RATES = Rates(products=2e-10)
_FACTOR_BYTES, _MATRIX_BYTES = 200, 40  # for each pair of modes, and for each pair of items
_MODES_PER_POINT, _EDGE_MODES = 2.5, 30  # of a band-limited kernel, the most frugal kind
_MODES_PER_REACH = 8  # along each axis, of a real Gaussian kernel
_MODES_PER_CELL, _EDGE_CELLS = 10, 1.2  # of a Ginibre one, in cells as wide as its reach

_PROBES = 400  # more see narrower errors, and cost their square
_SMALLEST_RESIDUAL = 2e-14  # below this, pivots are rounding noise
_FAINTEST = 1e-250  # a smaller mass is all but underflow
_UNRESOLVED = 0.2  # the error of the mass, relative to it, beyond which its cells are no guide
_RANK_ROOM = 3000  # modes beyond five a point: a wider reach against a longer wait for a refusal
_SAFETY = 4  # the error of a first-order rule is this many times its last change


class NumericalSpectrum(Spectrum):
    """Modes of the form K(x, pivots) @ coefficients."""

    size_advice = "ask for fewer points, or give the kernel a closed-form spectrum"
    formula: Formula
    pivots: Points
    coefficients: Array

    def modes(self, points: Points, indices: Indices) -> Matrix:
        everything = len(indices) == len(self.eigenvalues)
        coefficients = self.coefficients if everything else self.coefficients[indices]
        if not coefficients.size or not len(points):
            return np.zeros((len(points), len(indices)))
        return np.asarray(evaluate(self.formula, points, self.pivots) @ coefficients.T)


@dataclass(frozen=True, eq=False)
class _Level:
    """The discretisation on one grid."""

    pivots: Points
    whitening: Matrix
    gram: Matrix
    eigenvalues: Array
    dropped_mass: float
    kernel_error: float
    nodes: int


@names_a_tolerance
def numerical_spectrum(kernel: Probed, window: Window, tolerance: float) -> Spectrum:
    """Refine a Nyström discretisation until it stops changing and fits random probes."""
    tolerance = validate.tolerance(tolerance)
    if isinstance(window, Items):
        return _finite_spectrum(kernel, window)
    if window.dim > 3:
        raise ToleranceError(
            f"the numerical spectrum works in 1 to 3 dimensions and {window} has {window.dim}, so "
            "no tolerance can be met; give the kernel a closed-form spectrum on this window"
        )
    mass = mass_of(kernel, window)
    if mass is None:
        raise NotApplicableError(f"the kernel has infinitely many points on {window}")
    require_positive(mass.cells.masses, mass.cells.masses.max())
    if mass.error > _UNRESOLVED * mass.total + _FAINTEST:
        raise _unresolved(window)
    if not mass.total > _FAINTEST:
        return _without_modes(kernel, window, max(mass.total, 0.0))
    if math.isfinite(window.volume) and not mass.is_concentrated:
        level, change = _converge(kernel, kernel.diagonal, window, window, mass.total, tolerance)
        focus = window
    else:
        focus, level, change = _converge_in_focus(kernel, window, mass, tolerance)
    # Two grids can agree because both miss the same thing.
    if abs(level.eigenvalues.sum() - mass.total) > 3 * mass.error + max(tolerance, 1e-11) * (
        1 + mass.total
    ):
        raise _unresolved(window)
    return _diagonalise(kernel, window, focus, level, change, tolerance)


def _converge_in_focus(
    kernel: Probed, window: Window, mass: Mass, tolerance: float
) -> tuple[Window, _Level, float]:
    focus, elsewhere = mass.focus(window.dim)
    formula = functools.partial(Levelled.formula, kernel)
    diagonal = functools.partial(Levelled.diagonal, kernel.diagonal)
    level, change = _converge(formula, diagonal, window, Levelled(focus), mass.total, tolerance)
    level = dataclasses.replace(
        level,
        pivots=level.pivots[:, :-1],
        whitening=level.pivots[:, -1:] * level.whitening,
        dropped_mass=level.dropped_mass + elsewhere,
    )
    return focus, level, change


def _converge(
    formula: Formula,
    diagonal: Callable[[Array], Array],
    named: Window,
    window: Window,
    count: float,
    tolerance: float,
) -> tuple[_Level, float]:
    """The first level that is accurate, and its change from the last. Errors cite `named`."""
    axes = len(window.patches()[0].lengths)
    probes = window.uniform(_PROBES, rng=0)
    require_hermitian(formula, probes[:200])
    require_memory(numerical_cost(window, count).memory, "the numerical spectrum", ADVICE)
    threshold = max(0.01 * tolerance / max(count, 1), _SMALLEST_RESIDUAL)
    max_rank = int(_RANK_ROOM + 5 * count)
    grids = grid_sequence(window, count, window.quadrature_size(0, 14) + 20 * max_rank * axes)
    start, typical = first_promising(
        formula, window, grids, probes[:24], min(tolerance, 1e-6) * 1e-4
    )
    if count > max_rank * typical:  # the rank is at least the trace over a typical eigenvalue
        raise _not_converged(named, tolerance, math.inf)
    previous: _Level | None = None
    history: list[tuple[int, float]] = []
    for grid in grids[start:]:
        level = _discretise(
            formula, diagonal, window.quadrature(*grid), probes, threshold, max_rank
        )
        if level is None:
            break
        if previous is not None:
            change = _SAFETY * _distance(level.eigenvalues, previous.eigenvalues)
            error = max(change, level.dropped_mass, level.kernel_error)
            if error <= 0.9 * tolerance:
                return level, change
            history.append((level.nodes, error))
            if _is_hopeless(history, level, tolerance, max_rank):
                break
        previous = level
    raise _not_converged(named, tolerance, min((error for _, error in history), default=math.inf))


def numerical_cost(window: Window, count: float, reach: float | None = None) -> Cost:
    """A rough cost for `count` points, better if the kernel's `reach` is known."""
    if isinstance(window, Items):
        return Cost(
            _FINITE_RATES.seconds(products=window.volume**3), _MATRIX_BYTES * window.volume**2
        )
    if math.isinf(count):
        raise NotApplicableError(f"the kernel has infinitely many points on {window}")
    rank = _MODES_PER_POINT * count + _EDGE_MODES
    if reach is not None and isinstance(window, Region):
        lower, upper = window.bounds
        rank = max(rank, _MODES_PER_CELL * math.prod((upper - lower) / reach + _EDGE_CELLS))
    rank = min(rank, 1e50)
    return Cost(_RATES.seconds(formula_values=rank**2, products=rank**3), _FACTOR_BYTES * rank**2)


def slow_convergence(window: Region, reach: float | None, is_rough: bool) -> Cost:
    """The further time that a probe of the formula foretells. It is too unsure to refuse a job."""
    rank = float(_RANK_ROOM * is_rough)
    if reach is not None:
        lower, upper = window.bounds
        rank = max(rank, math.prod(_MODES_PER_REACH * ((upper - lower) / reach + 0.5)))
    rank = min(rank, 1e50)
    return Cost(_RATES.seconds(formula_values=rank**2, products=rank**3) * bool(rank))


def _finite_spectrum(formula: Formula, window: Items) -> Spectrum:
    require_memory(numerical_cost(window, 0).memory, f"the spectrum on {window}", ADVICE)
    matrix = evaluate(formula, window.indices, window.indices)
    if matrix.size and abs(matrix - matrix.conj().T).max() > 1e-9 * abs(matrix).max():
        raise KernelError("the kernel is not Hermitian, so it has no orthonormal modes")
    eigenvalues, vectors = linalg.eigh(matrix)
    return MatrixSpectrum(window, vectors, eigenvalues, eigenvalue_error=1e-15 * len(matrix))


def _discretise(
    formula: Formula,
    diagonal: Callable[[Array], Array],
    rule: tuple[Array, Array],
    probes: Points,
    threshold: float,
    max_rank: int,
) -> _Level | None:
    nodes, weights = rule
    intensities = diagonal(nodes)
    scale = max(intensities.max(), diagonal(probes).max(), np.finfo(float).tiny)
    require_positive(intensities, scale)
    factor = pivoted_cholesky(formula, nodes, intensities, threshold * scale, max_rank)
    if factor is None:
        return None
    rank = len(factor.pivots)
    gram = np.zeros((rank, rank), dtype=factor.at_nodes.dtype)
    for rows in chunks(len(nodes), rank, 1 << 22):
        weighted = factor.at_nodes[rows] * np.sqrt(weights[rows, None])
        gram += weighted.conj().T @ weighted
    residual = _residual(formula, factor, probes)
    require_positive(residual.diagonal().real, scale)
    # For a positive kernel the residual is positive too, and so no larger than its diagonal.
    require_positive(residual.diagonal().real.max() - abs(residual).max(axis=0), scale)
    on_nodes = weights @ abs(intensities - squared_norms(factor.at_nodes))
    between_nodes = abs(residual.diagonal()).mean() * weights.sum()
    return _Level(
        factor.pivots,
        factor.whitening,
        gram,
        linalg.eigvalsh(gram)[::-1],
        dropped_mass=float(max(on_nodes, between_nodes)),
        kernel_error=max(threshold, float(abs(residual).max() / scale)),
        nodes=len(nodes),
    )


def _residual(formula: Formula, factor: Factor, points: Points) -> Matrix:
    values = evaluate(formula, points, points)
    if not len(factor.pivots):
        return values
    features = evaluate(formula, points, factor.pivots) @ factor.whitening
    return np.asarray(values - features @ features.conj().T)


def _distance(first: Array, second: Array) -> float:
    length = max(len(first), len(second))
    gaps = np.pad(first, (0, length - len(first))) - np.pad(second, (0, length - len(second)))
    return float(abs(gaps).sum())


def _is_hopeless(
    history: list[tuple[int, float]], level: _Level, tolerance: float, max_rank: int
) -> bool:
    """Whether convergence has become so slow that twice the rate would not do."""
    if len(history) < 3 or level.kernel_error > 0.2 or level.nodes < 1000:
        return False
    (old_nodes, old_error), (nodes, error) = history[-3], history[-1]
    rate = math.log(old_error / error) / math.log(nodes / old_nodes)
    # A smooth kernel speeds up once it is resolved, and a rough one keeps its low rate.
    room = min(max_rank / max(len(level.pivots), 1), 100)
    return rate < 2.5 and math.log(error / tolerance) > 2 * max(rate, 0) * math.log(room) + 2


def _diagonalise(
    formula: Formula, window: Window, focus: Window, level: _Level, change: float, tolerance: float
) -> Spectrum:
    eigenvalues, vectors = linalg.eigh(level.gram)
    # The smallest eigenvalues are noise, and their modes would not be orthonormal.
    largest = eigenvalues.max(initial=0.0)
    negligible = np.cumsum(abs(eigenvalues)) <= 1e-3 * tolerance * min(largest, 1.0)
    kept = np.flatnonzero(~negligible & (eigenvalues > 1e-14 * largest))[::-1]
    lost = float(abs(np.delete(eigenvalues, kept)).sum())
    spectrum = NumericalSpectrum(
        window,
        eigenvalues[kept],
        dropped_mass=level.dropped_mass + lost,
        kernel_error=level.kernel_error + (lost / largest if lost else 0.0),
        eigenvalue_error=max(change, 1e-15 * largest),
    )
    spectrum.formula, spectrum.pivots, spectrum._focus = formula, level.pivots, focus
    scaled = vectors[:, kept] / np.sqrt(eigenvalues[kept])
    spectrum.coefficients = np.ascontiguousarray((level.whitening @ scaled).T)
    return spectrum


def _without_modes(formula: Formula, window: Window, mass: float) -> Spectrum:
    spectrum = NumericalSpectrum(window, np.empty(0), dropped_mass=mass)
    spectrum.formula, spectrum.pivots = formula, window.as_points([])
    spectrum.coefficients = np.empty((0, 0))
    return spectrum


def _unresolved(window: Window) -> ToleranceError:
    return ToleranceError(
        f"the intensity has features too narrow to resolve in {window}, so no tolerance can be "
        "met; use a window close around the points, or give the kernel a closed-form spectrum"
    )


def _not_converged(window: Window, tolerance: float, best: float) -> ShortfallError:
    cause = "the kernel is too rough to converge, or its range too short for so large a window"
    if best < 1e-9:
        cause = "rounding limits the numerical spectrum"
    problem = f"the error bound cannot be met on {window}: {cause}"
    return ShortfallError(problem, best / tolerance, ADVICE)
