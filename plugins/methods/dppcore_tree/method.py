"""The method `tree`: any smooth or discrete kernel, from its formula, cell by cell."""

import dataclasses
import functools
import math

import numpy as np

from dppcore import Cost, Method, Plan, Request, ToleranceError
from dppcore.toolkit import Points
from dppcore_tree.algorithms.drawing import LOOSEST, draw, magnification, slack_for
from dppcore_tree.build import build_tree, builder_for, tree_cost
from dppcore_tree.cells.partition import require_suitable
from dppcore_tree.hierarchy.context import Builder
from dppcore_tree.nodes import Tree
from dppcore_tree.sites.cost import least_site_cost
from dppcore_tree.smooth.builder import least_smooth_cost

_TERM_SECONDS = 3e-6  # for each point and term; refit by `gue` in tests/benchmarks/choice.py
_NON_HERMITIAN_SLACK = 0.1  # of the usual slack, since only the draws then test validity
# With these, a formula on a line keeps its batches up to about 200 points, where they stop paying.
_REPEATED_DRAWS, _REPEATED_SECONDS = 100, 2.0


class TreeMethod(Method):
    """Draws the cells of a hierarchical matrix in turn, each given all the earlier ones.

    The window is cut into small cells, which are joined in pairs, pairs of pairs, and so on. The
    kernel between a group and the rest has a low rank, and is compressed as in Martinsson and
    Rokhlin, "A fast direct solver for boundary integral equations in two dimensions".

    Let C be a cell's kernel in a small basis, given the earlier cells. Its points are drawn from C,
    and Q is an orthonormal basis for the span of the basis functions' values at them. Gaussian
    elimination with the pivot

    $$C - I + Q Q^*$$

    conditions the later cells on exactly these points. That carries Poulson, "High-performance
    sampling of generic determinantal point processes", over to continuous space. The method needs
    only the formula, which must be smooth in 1 to 3 dimensions, or live on a lattice.

    The error bound is the largest measured error of a cell's quadrature, of a compression, and of
    the kernel at random pairs of points where two groups meet, relative to the intensity. Before
    any draw, all eigenvalues are shown to lie in [0, 1] to within 30 times that. An unlikely
    pattern in one cell magnifies the error in the next, and 1,000 times the tolerance is a
    `ToleranceError`.

    It declines if the ranks grow with the groups' volume. A Gaussian-shaped kernel in the plane
    needs 75 or more functions for each point. The weak ones cannot be left out, since the error in
    a log density is in proportion to that in the kernel, and not to its square.
    """

    probes_formula = True

    def __init__(self, most_points: float | None = None) -> None:
        """`most_points` caps a cell's mean count, so that a test can have a small, deep tree."""
        self._most_points = most_points

    def estimate(self, request: Request) -> Cost:
        if request.size is not None:
            return self.retrying().estimate(request)
        kernel, window = request.kernel, request.window
        if not window.is_discrete:
            require_suitable(kernel, window)
            cost = least_smooth_cost(kernel.expected_count(window), window.intrinsic_dim)
            return cost + _cost_of_terms(request)
        cost = least_site_cost(window.volume)
        # A matrix has methods of its own, and its items need not lie near those that they act on.
        return Cost(math.inf, cost.memory) if kernel.cover(window) == window else cost

    def refined_estimate(self, request: Request, first: Cost) -> Cost:
        """It is predicted from a few pilot cells."""
        if math.isinf(first.seconds):
            return first
        set_up, one = tree_cost(*_builder_and_tolerance(request))
        any_size = dataclasses.replace(request, size=None)
        tries = first.seconds / self.estimate(any_size).seconds  # for a size; otherwise 1
        unbatched = cost_of_single_draws(one, request.repeated)
        return set_up + Cost(tries * one.seconds, one.memory) + unbatched + _cost_of_terms(request)

    def prepare(self, request: Request) -> Plan:
        if request.size is not None:
            return self.retrying().prepare(request)
        builder, tolerance = _builder_and_tolerance(request)
        tree = build_tree(builder, tolerance, self._most_points)
        slack = slack_for(tolerance if tree.is_hermitian else _NON_HERMITIAN_SLACK * tolerance)
        if (error := tree.error * magnification(tree, slack)) > tolerance:
            raise ToleranceError(
                "the kernel is not Hermitian, and magnifies errors in any gauge that was found; "
                "use a smaller window, or a gauge g(x) K(x, y) / g(y) in which it decays both ways",
                excess=error / tolerance,
            )
        pattern = functools.partial(_pattern, tree, slack, request.window.as_points([]).shape[1:])
        return Plan(pattern, error, tree_cost(builder, tolerance)[1].seconds, tree.assumptions)


def cost_of_single_draws(one_draw: Cost, repeated: bool) -> Cost:
    """What a method loses by making its draws one by one, where others draw in batches."""
    return Cost(min(_REPEATED_DRAWS * one_draw.seconds, _REPEATED_SECONDS) if repeated else 0.0)


def _cost_of_terms(request: Request) -> Cost:
    """The extra cost of a formula that is a sum of many terms."""
    kernel, terms = request.kernel, request.kernel.terms_per_entry
    return Cost(_TERM_SECONDS * terms * kernel.expected_count(request.window) if terms else 0)


def _builder_and_tolerance(request: Request) -> tuple[Builder, float]:
    return builder_for(request.kernel, request.window, True), min(request.tolerance, LOOSEST)


def _pattern(tree: Tree, slack: float, shape: tuple[int, ...], rng: np.random.Generator) -> Points:
    """One draw, in which each point has this shape."""
    return draw(tree, slack, rng).reshape(-1, *shape)
