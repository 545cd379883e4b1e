"""The spectrum of any smooth kernel, from its formula alone."""

import dataclasses
import functools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dppcore.core.spectrum import Spectrum
from dppcore.errors import NotApplicableError, ToleranceError
from dppcore.formulas.focus import Focus, Levelled
from dppcore.formulas.formula import (
    Formula,
    NotHermitianError,
    Probed,
    evaluate,
    is_hermitian,
    matrix_on,
)
from dppcore.formulas.gauge import hermitian_form
from dppcore.formulas.mass import Mass, mass_of
from dppcore.formulas.ranges import reach_in
from dppcore.formulas.rotation import on_circles, seems_rotation_invariant
from dppcore.formulas.rounding import FEWER_LOSSES, is_positive_within_rounding
from dppcore.formulas.spectrum.cost import (
    MODES_PER_REACH,
    counted,
    level_seconds,
    most_modes,
    numerical_cost,
    product_seconds,
)
from dppcore.formulas.spectrum.factor import (
    ADVICE,
    SIZE_ADVICE,
    IndefiniteError,
    is_significant,
    pivoted_cholesky,
    require_positive,
)
from dppcore.formulas.spectrum.grids import first_promising, grid_sequence, least_residual
from dppcore.formulas.spectrum.proposals import EnvelopeProposals, focus_on
from dppcore.formulas.spectrum.rotational import rotational_spectrum
from dppcore.formulas.stationarity.check import check_of
from dppcore.formulas.stationarity.pairs import VALUE_SECONDS
from dppcore.formulas.trace import trace
from dppcore.formulas.witnesses import leniently
from dppcore.spectra.matrix import MatrixSpectrum
from dppcore.support import linalg, validate
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore.support.memo import remembered, remembering
from dppcore.support.progress import stage
from dppcore.support.resources import require_memory
from dppcore.support.work import spend
from dppcore.windows import Window
from dppcore.windows.finite import FiniteSet
from dppcore.windows.queries import disc_radius

_LEAST_ERROR = 5e-16  # for each point: the rounding of the eigenvalues' sum
_STALLED, _NOISE = 3, 1e-5  # so many grids that fail to halve so small an error show rounding
_CHEAP_NODES = 1000  # up to which a slow or uneven convergence is given the benefit of the doubt
_PROBES = 400  # more see narrower errors, and cost their square
_FEW_PROBES = 24  # for checks that need typical places, and no search
_SMALLEST_RESIDUAL = 2e-14  # below this, pivots are rounding noise
_FAINTEST = 1e-250  # a smaller mass is all but underflow
_UNRESOLVED = 0.2  # the error of the mass, relative to it, beyond which its cells are no guide
_ROTATION_FROM = 15  # points; with fewer, the plain way is as quick and has more digits
_RANK_GROWTH, _LEVELS_AHEAD = 1.3, 2  # usual from one grid to the next; for estimates only
_UNSEEN = 0.2  # a kernel error so large shows a grid that is too coarse to have a rate yet
_ROUGH_RATE = 2.5  # tuned: an error that falls as a lower power of the nodes marks a rough kernel
_WEAK = 1e-2  # of the largest eigenvalue; for estimates only
_SAFETY = 4  # the error of a first-order rule is this many times its last change
_RESIDUAL_SHARE = 0.01  # of the tolerance, for each point: where the factorisation stops
_ACCEPTED_SHARE = 0.9  # of the tolerance; the rest is room for the weak modes that are dropped
_NODES_PER_MODE = 20  # for each axis, on the finest grid: more reach against a later refusal


class NumericalSpectrum(Spectrum):
    """Modes of the form K(x, pivots) @ coefficients."""

    size_advice = SIZE_ADVICE
    _least_error = _LEAST_ERROR
    _focus: Window | None = None

    def __init__(
        self, window: Window, formula: Formula, pivots: Points, coefficients: Matrix, **details: Any
    ) -> None:
        super().__init__(window, **details)
        self.formula, self.pivots, self.coefficients = formula, pivots, coefficients

    def modes(self, points: Points, indices: Indices) -> Matrix:
        everything = len(indices) == len(self.eigenvalues)
        coefficients = self.coefficients if everything else self.coefficients[indices]
        if not coefficients.size or not len(points):
            return np.zeros((len(points), len(indices)))
        return np.asarray(evaluate(self.formula, points, self.pivots) @ coefficients.T)

    @functools.cached_property
    def _default_proposals(self) -> EnvelopeProposals:
        return EnvelopeProposals(self, self._focus)

    def _mode_seconds(self, count: float) -> float:
        # The ceiling covers all modes that are not weak, and a proposal meets every pivot.
        strong = (self.eigenvalues > _WEAK * self.eigenvalues.max(initial=0.0)).sum()
        return float(VALUE_SECONDS * len(self.pivots) * 2 * strong * (1 + math.log1p(count)))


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
    scale: float


@dataclass(frozen=True, eq=False)
class _Probes:
    """Random points of a window, and the formula between them."""

    window: Window
    points: Points
    values: Matrix


@remembering()
def numerical_spectrum(kernel: Probed, window: Window, tolerance: float) -> Spectrum:
    """Refine a Nyström discretisation until it stops changing and fits random probes."""
    tolerance = validate.tolerance(tolerance)
    if isinstance(window, FiniteSet):
        return _finite_spectrum(kernel, window)
    try:
        return _continuous_spectrum(kernel, window, tolerance)
    except IndefiniteError as error:
        places = None if error.points is None else error.points[:, : kernel.domain.dim]
        if places is None or not is_positive_within_rounding(kernel, places):
            raise
        raise _not_converged(window, tolerance, math.inf, is_rounding=True) from None


@remembered
def _continuous_spectrum(kernel: Probed, window: Window, tolerance: float) -> Spectrum:
    spend(level_seconds(0, 0))
    if window.intrinsic_dim > 3:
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
    spectrum = _spectrum_for(mass, kernel, window, tolerance)
    spectrum.assumptions = (*mass.assumptions, *spectrum.assumptions)
    return spectrum


def _spectrum_for(mass: Mass, kernel: Probed, window: Window, tolerance: float) -> Spectrum:
    """The spectrum, by the route that suits the kernel and the places of its `mass`."""
    if not mass.total > _FAINTEST:
        return NumericalSpectrum(
            window,
            kernel,
            window.as_points([]),
            np.empty((0, 0)),
            eigenvalues=[],
            dropped_mass=max(mass.total, 0.0),
        )
    focus, elsewhere = focus_on(mass, window)
    kernel, probes = _probed(kernel, Levelled(focus) if isinstance(focus, Focus) else focus)
    if suits_rotation(kernel, window, mass.total):
        with suppress(NotApplicableError):
            return rotational_spectrum(
                kernel, window, _radius(kernel, window, mass), mass.total, tolerance
            )
    if isinstance(focus, Focus):
        level, change = _converge_in_focus(kernel, window, probes, mass.total, tolerance)
        level = dataclasses.replace(level, dropped_mass=level.dropped_mass + elsewhere)
    else:
        _refuse_short_range(kernel, window, mass.total, tolerance)
        level, change = _converge(kernel, kernel.diagonal, window, probes, mass.total, tolerance)
    # Two grids can agree because both miss the same thing. So can the rough mass be wrong.
    found, allowed = level.eigenvalues.sum(), max(tolerance, 1e-11) * (1 + mass.total)
    if abs(found - mass.total) > 3 * mass.error + allowed and (
        abs(found - trace(kernel, window, max(tolerance, 1e-10))) > 2 * allowed
    ):
        raise _unresolved(window)
    return _diagonalise(kernel, window, focus, level, change, tolerance)


def _probed(kernel: Probed, window: Window) -> tuple[Probed, _Probes]:
    """The kernel's Hermitian form, and its values at random points, which serve every grid."""
    points = window.uniform(_PROBES, rng=0)
    places = points[:, : kernel.domain.dim]
    values = evaluate(kernel, places, places)
    form = hermitian_form(kernel, places[: _FEW_PROBES if is_hermitian(values) else _PROBES // 2])
    if form is not kernel:
        values = evaluate(form, places, places)
    if isinstance(window, Levelled):
        values = points[:, -1:] * values * points[:, -1]
    return form, _Probes(window, points, values)


def suits_rotation(kernel: Probed, window: Window, count: float) -> bool:
    return count >= _ROTATION_FROM and seems_rotation_invariant(kernel, window)


def _radius(kernel: Probed, window: Window, mass: Mass) -> float:
    """Of the window, or of the part of it beyond which there is no mass to speak of."""
    limit = disc_radius(window) or math.inf
    if math.isfinite(limit) and not mass.is_concentrated:
        return limit
    nodes = mass.focus(2)[0].quadrature(0.0, -4)[0]
    radii = np.linspace(0, min(2 * np.hypot(*nodes.T).max(), limit), 1001)
    masses = leniently(kernel.diagonal, on_circles(radii[1:-1], 0.0)) * radii[1:-1]
    return float(radii[np.flatnonzero(masses > 1e-16 * np.nanmax(masses))[-1] + 2])


def _refuse_short_range(kernel: Probed, window: Window, count: float, tolerance: float) -> None:
    """Minutes of work would only show that a real kernel this short has too many modes."""
    if (region := window.bounded_region) is None:
        return
    probes = window.uniform(8, rng=0)
    reach, _ = reach_in(kernel, region, tolerance)
    if reach is not None and not evaluate(kernel, probes, probes).imag.any():
        modes = window.volume * (MODES_PER_REACH / reach) ** window.dim
        # On a line, an uneven kernel may have far fewer, and trying takes less long.
        if modes > most_modes(count) and (
            window.dim > 1 or check_of(kernel, window)._seems_homogeneous
        ):
            raise ToleranceError(
                f"the kernel's range is too short for a numerical spectrum on {window}, which "
                f"would need some {modes:.0f} modes; {ADVICE}"
            )


def _converge_in_focus(
    kernel: Probed, window: Window, probes: _Probes, count: float, tolerance: float
) -> tuple[_Level, float]:
    formula = functools.partial(Levelled.formula, kernel)
    diagonal = functools.partial(Levelled.diagonal, kernel.diagonal)
    level, change = _converge(formula, diagonal, window, probes, count, tolerance)
    whitening = level.pivots[:, -1:] * level.whitening
    return dataclasses.replace(level, pivots=level.pivots[:, :-1], whitening=whitening), change


def _converge(
    formula: Formula,
    diagonal: Callable[[Array], Array],
    named: Window,
    probes: _Probes,
    count: float,
    tolerance: float,
) -> tuple[_Level, float]:
    """The first level that is accurate, and its change from the last. Errors cite `named`."""
    window = probes.window
    axes = len(window.patches()[0].lengths)
    require_memory(numerical_cost(window, count).memory, "the numerical spectrum", ADVICE)
    if tolerance < _LEAST_ERROR * count:
        raise _not_converged(named, tolerance, _SMALLEST_RESIDUAL * count, is_rounding=True)
    threshold = max(_RESIDUAL_SHARE * tolerance / max(count, 1), _SMALLEST_RESIDUAL)
    max_rank = most_modes(count)
    max_nodes = window.quadrature_size(0, 14) + _NODES_PER_MODE * max_rank * axes
    grids = grid_sequence(window, count, max_nodes)
    start, typical = first_promising(
        formula, window, tuple(grids), max_rank, min(tolerance, 1e-6) * 1e-4
    )
    if count > max_rank * typical:  # the rank is at least the trace over a typical eigenvalue
        raise _not_converged(named, tolerance, math.inf)
    previous: _Level | None = None
    history: list[tuple[int, float]] = []
    spent = unexplained = 0.0
    for grid in grids[start:]:
        rule = window.quadrature(*grid)
        if (nodes := len(rule[1])) >= _CHEAP_NODES // 2:
            unexplained = least_residual(formula, window, max_rank)
        if unexplained > tolerance:
            raise _not_converged(named, tolerance, unexplained)
        rank = _RANK_GROWTH * (len(previous.pivots) if previous else count / max(typical, 1e-3))
        is_full = unexplained > threshold * count
        rank = min(nodes, max_rank if is_full else rank)
        spend(product_seconds(nodes, rank))
        seconds = level_seconds(nodes, rank)
        spent += seconds
        with stage("finding the kernel's modes", spent + _LEVELS_AHEAD * seconds):
            level = _discretise(formula, diagonal, rule, probes, threshold, max_rank)
        if level is None:
            break
        if previous is not None:
            change = _SAFETY * _distance(level.eigenvalues, previous.eigenvalues)
            if change <= tolerance or level.nodes > _PROBES:  # else the probes would be most of it
                level = _with_residual(formula, level, probes)
            error = max(change, level.dropped_mass, level.kernel_error)
            if error <= _ACCEPTED_SHARE * tolerance:
                return level, change
            history.append((level.nodes, error))
            errors = [error for _, error in history]
            if level.nodes >= _CHEAP_NODES and _has_stalled(errors):
                raise _not_converged(named, tolerance, min(errors), is_rounding=True)
            if _is_hopeless(history, level, tolerance, max_rank):
                break
        previous = level
    raise _not_converged(named, tolerance, min((error for _, error in history), default=math.inf))


def _finite_spectrum(formula: Formula, window: FiniteSet) -> Spectrum:
    require_memory(numerical_cost(window, 0).memory, f"the spectrum on {window}", ADVICE)
    matrix = matrix_on(formula, window.indices)
    if not is_hermitian(matrix):
        raise NotHermitianError("the kernel is not Hermitian, so it has no orthonormal modes")
    eigenvalues, vectors = linalg.eigh(matrix)
    return MatrixSpectrum(window, vectors, eigenvalues, eigenvalue_error=1e-15 * len(matrix))


def _discretise(
    formula: Formula,
    diagonal: Callable[[Array], Array],
    rule: tuple[Array, Array],
    probes: _Probes,
    threshold: float,
    max_rank: int,
) -> _Level | None:
    nodes, weights = rule
    intensities = diagonal(nodes)
    scale = max(intensities.max(), probes.values.diagonal().real.max(), np.finfo(float).tiny)
    require_positive(intensities, scale)
    entries = functools.partial(counted, formula)
    factor = pivoted_cholesky(entries, nodes, intensities, threshold * scale, max_rank)
    if factor is None:
        return None
    rank = len(factor.pivots)
    gram = np.zeros((rank, rank), dtype=factor.at_nodes.dtype)
    for rows in chunks(len(nodes), rank, 1 << 22):
        weighted = factor.at_nodes[rows] * np.sqrt(weights[rows, None])
        gram += weighted.conj().T @ weighted
    return _Level(
        factor.pivots,
        factor.whitening,
        gram,
        linalg.eigvalsh(gram)[::-1],
        dropped_mass=float(weights @ abs(intensities - squared_norms(factor.at_nodes))),
        kernel_error=threshold,
        nodes=len(nodes),
        scale=float(scale),
    )


def _with_residual(formula: Formula, level: _Level, probes: _Probes) -> _Level:
    """The level with the errors that show between its nodes."""
    residual = probes.values
    if len(level.pivots):
        features = counted(formula, probes.points, level.pivots) @ level.whitening
        residual = residual - features @ features.conj().T
    sizes = abs(residual)
    worst = np.unique([residual.diagonal().real.argmin(), *divmod(sizes.argmax(), len(sizes))])
    points = np.concatenate([level.pivots, probes.points[worst]])
    require_positive(residual.diagonal().real, level.scale, points)
    # For a positive kernel the residual is positive too, and so no larger than its diagonal.
    require_positive(residual.diagonal().real.max() - sizes.max(axis=0), level.scale, points)
    between_nodes = float(abs(residual.diagonal()).mean() * probes.window.volume)
    return dataclasses.replace(
        level,
        dropped_mass=max(level.dropped_mass, between_nodes),
        kernel_error=max(level.kernel_error, float(sizes.max() / level.scale)),
    )


def _distance(first: Array, second: Array) -> float:
    length = max(len(first), len(second))
    gaps = np.pad(first, (0, length - len(first))) - np.pad(second, (0, length - len(second)))
    return float(abs(gaps).sum())


def _has_stalled(errors: list[float]) -> bool:
    """Whether the formula's own rounding keeps finer grids from doing better."""
    earlier = min(errors[:-_STALLED], default=math.inf)
    return earlier < min(2 * min(errors), _NOISE)


def _is_hopeless(
    history: list[tuple[int, float]], level: _Level, tolerance: float, max_rank: int
) -> bool:
    """Whether convergence has become so slow that twice the rate would not do."""
    if len(history) < 3 or level.kernel_error > _UNSEEN or level.nodes < _CHEAP_NODES:
        return False
    (old_nodes, old_error), (nodes, error) = history[-3], history[-1]
    rate = math.log(old_error / error) / math.log(nodes / old_nodes)
    # A smooth kernel speeds up once it is resolved, and a rough one keeps its low rate.
    room = min(max_rank / max(len(level.pivots), 1), 100)
    log_gain = 2 * max(rate, 0) * math.log(room) + 2
    return rate < _ROUGH_RATE and math.log(error / tolerance) > log_gain


def _diagonalise(
    formula: Formula, window: Window, focus: Window, level: _Level, change: float, tolerance: float
) -> Spectrum:
    eigenvalues, vectors = linalg.eigh(level.gram)
    largest = eigenvalues.max(initial=0.0)
    kept = np.flatnonzero(is_significant(eigenvalues, tolerance))[::-1]
    lost = float(abs(np.delete(eigenvalues, kept)).sum())
    scaled = vectors[:, kept] / np.sqrt(eigenvalues[kept])
    spectrum = NumericalSpectrum(
        window,
        formula,
        level.pivots,
        np.ascontiguousarray((level.whitening @ scaled).T),
        eigenvalues=eigenvalues[kept],
        dropped_mass=level.dropped_mass + lost,
        kernel_error=level.kernel_error + (lost / largest if lost else 0.0),
        eigenvalue_error=max(change, 1e-15 * largest),
    )
    spectrum._focus = focus  # known already, which spares the search for it
    return spectrum


def _unresolved(window: Window) -> ToleranceError:
    return ToleranceError(
        f"the intensity has features too narrow to resolve in {window}, so no tolerance can be "
        "met; use a window close around the points, or give the kernel a closed-form spectrum"
    )


def _not_converged(
    window: Window, tolerance: float, best: float, *, is_rounding: bool = False
) -> ToleranceError:
    cause = "the kernel is too rough to converge, or its range too short for so large a window"
    advice = ADVICE
    if is_rounding or best < 1e-9:
        cause = "rounding limits the numerical spectrum"
        advice = f"{FEWER_LOSSES}, or give the kernel a closed-form spectrum"
    problem = f"the error bound cannot be met on {window}: {cause}"
    return ToleranceError(f"{problem}; {advice}", excess=best / tolerance)
