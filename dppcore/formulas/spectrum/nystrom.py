"""Nyström discretisations of a formula, on ever finer grids until one is accurate."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import ToleranceError
from dppcore.formulas.effective_support import EffectiveSupport
from dppcore.formulas.formula import (
    Formula,
    evaluate,
    is_hermitian,
)
from dppcore.formulas.gauge import hermitian_form
from dppcore.formulas.rounding import FEWER_LOSSES
from dppcore.formulas.spectrum.cost import (
    counted,
    level_seconds,
    most_modes,
    numerical_cost,
    product_seconds,
)
from dppcore.formulas.spectrum.factor import (
    ADVICE,
    pivoted_cholesky,
    require_positive,
)
from dppcore.formulas.spectrum.grids import first_promising, grid_sequence, least_residual
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks, squared_norms
from dppcore.support.progress import stage
from dppcore.support.resources import require_memory
from dppcore.support.work import spend
from dppcore.windows import Window

LEAST_ERROR = 5e-16  # the rounding of the eigenvalues' sum, divided by the mean count
_STALLED, _NOISE = 3, 1e-5  # an error below 1e-5 that 3 more grids do not halve is rounding
_CHEAP_NODES = 1000  # up to which a slow or uneven convergence is put up with
_PROBES = 400  # probe points: more find narrower errors, at a quadratic cost
_FEW_PROBES = 24  # for checks that need typical places, and no search
_SMALLEST_RESIDUAL = 2e-14  # below this, pivots are rounding noise
_RANK_GROWTH, _LEVELS_AHEAD = 1.3, 2  # usual from one grid to the next; for estimates only
_PREASYMPTOTIC = 0.2  # a kernel error so large shows a grid too coarse to have a rate yet
_ROUGH_RATE = 2.5  # tuned: an error that falls as a lower power of the nodes marks a rough kernel
_SAFETY = 4  # the error of a first-order rule is this many times its last change
_RESIDUAL_SHARE = 0.01  # of the tolerance, for each point: where the factorisation stops
_ACCEPTED_SHARE = 0.9  # of the tolerance; the rest is for the small eigenvalues that are dropped
_NODES_PER_MODE = 20  # for each axis, on the finest grid: more solve more, and refuse later


@dataclass(frozen=True, eq=False)
class Level:
    """The discretisation on one grid.

    Attributes:
        pivots: The nodes that the factorisation chose.
        whitening: The matrix for which the features are K(x, pivots) @ whitening.
        gram: The integrals of the products of two features.
        eigenvalues: Those of `gram`, falling.
        dropped_mass: The mass that the features leave out.
        kernel_error: Their largest error, relative to `scale`.
        nodes: The size of the grid.
        scale: The largest intensity.
    """

    pivots: Points
    whitening: Matrix
    gram: Matrix
    eigenvalues: Array
    dropped_mass: float
    kernel_error: float
    nodes: int
    scale: float


class Nystrom:
    """Discretises a kernel on the `support` of its mass, and checks the result at probe points.

    Attributes:
        kernel: The Hermitian form of the kernel, which is what is discretised.
    """

    def __init__(self, kernel: Kernel, support: Window) -> None:
        self._window = support
        if isinstance(support, EffectiveSupport):
            self._window = support.equidistributed()
        self._probes = self._window.uniform(_PROBES, rng=0)
        places = self._probes[:, : kernel.domain.dim]
        values = evaluate(kernel, places, places)
        tried = _FEW_PROBES if is_hermitian(values) else _PROBES // 2
        self.kernel = hermitian_form(kernel, places[:tried])
        if self.kernel is not kernel:
            values = evaluate(self.kernel, places, places)
        self._formula: Formula = self.kernel
        self._diagonal: Callable[[Points], Array] = self.kernel.diagonal
        if self._window is not support:
            self._formula, self._diagonal = self._scaled_formula, self._scaled_diagonal
            values = self._probes[:, -1:] * values * self._probes[:, -1]
        self._probed = values  # the formula between the probe points

    def converge(self, named: Window, count: float, tolerance: float) -> tuple[Level, float]:
        """The first level within the tolerance, and an estimate of its eigenvalues' error.

        `count` is the mean number of points, and `named` is the window that an error message names.
        """
        formula, window = self._formula, self._window
        axes = len(window.patches()[0].lengths)
        require_memory(numerical_cost(window, count).memory, "the numerical spectrum", ADVICE)
        if tolerance < LEAST_ERROR * count:
            raise not_converged(named, tolerance, _SMALLEST_RESIDUAL * count, is_rounding=True)
        threshold = max(_RESIDUAL_SHARE * tolerance / max(count, 1), _SMALLEST_RESIDUAL)
        max_rank = most_modes(count)
        max_nodes = window.quadrature_size(0, 14) + _NODES_PER_MODE * max_rank * axes
        grids = grid_sequence(window, count, max_nodes)
        start, typical = first_promising(
            formula, window, tuple(grids), max_rank, min(tolerance, 1e-6) * 1e-4
        )
        if count > max_rank * typical:  # a lower bound on the rank is count / typical
            raise not_converged(named, tolerance, math.inf)
        previous: Level | None = None
        history: list[tuple[int, float]] = []
        spent = unexplained = 0.0
        for grid in grids[start:]:
            rule = window.quadrature(*grid)
            if (nodes := len(rule[1])) >= _CHEAP_NODES // 2:
                unexplained = least_residual(formula, window, max_rank)
            if unexplained > tolerance:
                raise not_converged(named, tolerance, unexplained)
            rank = _RANK_GROWTH * (len(previous.pivots) if previous else count / max(typical, 1e-3))
            is_full = unexplained > threshold * count
            rank = min(nodes, max_rank if is_full else rank)
            spend(product_seconds(nodes, rank))
            seconds = level_seconds(nodes, rank)
            spent += seconds
            with stage("finding the kernel's modes", spent + _LEVELS_AHEAD * seconds):
                level = self.discretise(rule, threshold, max_rank)
            if level is None:
                break
            if previous is not None:
                change = _SAFETY * _distance(level.eigenvalues, previous.eigenvalues)
                # On a small grid, the check at the probe points would be most of the work.
                if change <= tolerance or level.nodes > _PROBES:
                    level = self._with_residual(level)
                error = max(change, level.dropped_mass, level.kernel_error)
                if error <= _ACCEPTED_SHARE * tolerance:
                    return self._unscaled(level), change
                history.append((level.nodes, error))
                errors = [error for _, error in history]
                if level.nodes >= _CHEAP_NODES and _has_stalled(errors):
                    raise not_converged(named, tolerance, min(errors), is_rounding=True)
                if _converges_too_slowly(history, level, tolerance, max_rank):
                    break
            previous = level
        best = min((error for _, error in history), default=math.inf)
        raise not_converged(named, tolerance, best)

    def discretise(
        self, rule: tuple[Array, Array], threshold: float, max_rank: int
    ) -> Level | None:
        """The level on these nodes and weights, or `None` if it needs more than `max_rank`."""
        nodes, weights = rule
        intensities = self._diagonal(nodes)
        scale = max(intensities.max(), self._probed.diagonal().real.max(), np.finfo(float).tiny)
        require_positive(intensities, scale)
        entries = functools.partial(counted, self._formula)
        factor = pivoted_cholesky(entries, nodes, intensities, threshold * scale, max_rank)
        if factor is None:
            return None
        rank = len(factor.pivots)
        gram = np.zeros((rank, rank), dtype=factor.at_nodes.dtype)
        for rows in chunks(len(nodes), rank, 1 << 22):
            weighted = factor.at_nodes[rows] * np.sqrt(weights[rows, None])
            gram += weighted.conj().T @ weighted
        return Level(
            factor.pivots,
            factor.whitening,
            gram,
            linalg.eigvalsh(gram)[::-1],
            dropped_mass=float(weights @ abs(intensities - squared_norms(factor.at_nodes))),
            kernel_error=threshold,
            nodes=len(nodes),
            scale=float(scale),
        )

    def _with_residual(self, level: Level) -> Level:
        """The level with the errors that show between its nodes, at the probe points."""
        residual = self._probed
        if len(level.pivots):
            features = counted(self._formula, self._probes, level.pivots) @ level.whitening
            residual = residual - features @ features.conj().T
        sizes = abs(residual)
        worst = np.unique([residual.diagonal().real.argmin(), *divmod(sizes.argmax(), len(sizes))])
        points = np.concatenate([level.pivots, self._probes[worst]])
        require_positive(residual.diagonal().real, level.scale, points)
        # For a positive kernel the residual is positive too, and so no larger than its diagonal.
        require_positive(residual.diagonal().real.max() - sizes.max(axis=0), level.scale, points)
        between_nodes = float(abs(residual.diagonal()).mean() * self._window.volume)
        return dataclasses.replace(
            level,
            dropped_mass=max(level.dropped_mass, between_nodes),
            kernel_error=max(level.kernel_error, float(sizes.max() / level.scale)),
        )

    def _scaled_formula(self, x: Points, y: Points) -> Matrix:
        """g(x) K(x, y) g(y) on an equidistributed support, where g is the last coordinate."""
        return np.asarray(x[:, -1:] * evaluate(self.kernel, x[:, :-1], y[:, :-1]) * y[:, -1])

    def _scaled_diagonal(self, x: Points) -> Array:
        return np.asarray(self.kernel.diagonal(x[:, :-1]) * x[:, -1] ** 2)

    def _unscaled(self, level: Level) -> Level:
        """The level for K itself, with any scales g moved from the pivots to the whitening."""
        if self._formula is self.kernel:
            return level
        whitening = level.pivots[:, -1:] * level.whitening
        return dataclasses.replace(level, pivots=level.pivots[:, :-1], whitening=whitening)


def _distance(first: Array, second: Array) -> float:
    """The sum of the differences between two lists of falling eigenvalues."""
    length = max(len(first), len(second))
    gaps = np.pad(first, (0, length - len(first))) - np.pad(second, (0, length - len(second)))
    return float(abs(gaps).sum())


def _has_stalled(errors: list[float]) -> bool:
    """Whether the formula's own rounding keeps finer grids from doing better."""
    earlier = min(errors[:-_STALLED], default=math.inf)
    return earlier < min(2 * min(errors), _NOISE)


def _converges_too_slowly(
    history: list[tuple[int, float]], level: Level, tolerance: float, max_rank: int
) -> bool:
    """Whether twice the observed order of convergence would miss `tolerance` at `max_rank`.

    `history` holds the number of nodes and the error of each grid so far.
    """
    if len(history) < 3 or level.kernel_error > _PREASYMPTOTIC or level.nodes < _CHEAP_NODES:
        return False
    (old_nodes, old_error), (nodes, error) = history[-3], history[-1]
    rate = math.log(old_error / error) / math.log(nodes / old_nodes)
    # A smooth kernel speeds up once it is resolved, and a rough one keeps its low rate.
    growth = min(max_rank / max(len(level.pivots), 1), 100)
    log_gain = 2 * max(rate, 0) * math.log(growth) + 2
    return rate < _ROUGH_RATE and math.log(error / tolerance) > log_gain


def not_converged(
    window: Window, tolerance: float, best: float, *, is_rounding: bool = False
) -> ToleranceError:
    """The error to raise if no grid met the tolerance. `best` is the least error that was seen."""
    cause = "the kernel is too rough to converge, or its range too short for so large a window"
    advice = ADVICE
    if is_rounding or best < 1e-9:
        cause = "rounding limits the numerical spectrum"
        advice = f"{FEWER_LOSSES}, or give the kernel a closed-form spectrum"
    problem = f"the error bound cannot be met on {window}: {cause}"
    return ToleranceError(f"{problem}; {advice}", excess=best / tolerance)
