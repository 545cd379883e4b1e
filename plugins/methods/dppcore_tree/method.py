"""The method `tree`: any smooth or discrete kernel, from its formula, cell by cell."""

import math
from dataclasses import dataclass

import numpy as np

from dppcore.core.method import Method, Plan, Request
from dppcore.errors import ToleranceError
from dppcore.methods.retry import RetryMethod, expected_tries
from dppcore.support.arrays import Points
from dppcore.support.cost import Cost
from dppcore_tree import drawing, smooth
from dppcore_tree.build import build_tree, builder_for, tree_cost
from dppcore_tree.builder import Builder
from dppcore_tree.conditioning import LOOSEST, slack_for
from dppcore_tree.layout import require_suitable
from dppcore_tree.nodes import Tree
from dppcore_tree.repeated import cost_of_single_draws
from dppcore_tree.sites import cost as site_cost

_LOPSIDED = "the kernel is not Hermitian, and magnifies errors in any gauge that was found"
_GAUGE_ADVICE = "use a smaller window, or a gauge g(x) K(x, y) / g(y) in which it decays both ways"
_TERM_SECONDS = 3e-6  # for each point and term; refit by `gue` in tests/benchmarks/choice.py
_SKEW_SLACK = 0.1  # of the usual slack: without symmetry, the draws are the test of validity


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
    """

    probes_formula = True

    def __init__(self, most_points: float | None = None) -> None:
        """`most_points` caps a cell's mean count, so that a test can have a small, deep tree."""
        self._most_points = most_points

    def estimate(self, request: Request) -> Cost:
        if request.size is not None:
            return RetryMethod(self).estimate(request)
        kernel, window = request.kernel, request.window
        if not window.is_discrete:
            require_suitable(kernel, window)
            cost = smooth.least_cost(kernel.expected_count(window), window.intrinsic_dim)
            return cost + _sums(request)
        cost = site_cost.least_cost(window.volume)
        # A matrix has methods of its own, and its items need not lie near those that they act on.
        return Cost(math.inf, cost.memory) if kernel.cover(window) == window else cost

    def refined_estimate(self, request: Request, first: Cost) -> Cost:
        if math.isinf(first.seconds):
            return first
        set_up, draw = tree_cost(*_builder_and_tolerance(request))
        tries = 1.0 if request.size is None else expected_tries(request)
        unstacked = cost_of_single_draws(draw, request.repeated)
        return set_up + Cost(tries * draw.seconds, draw.memory) + unstacked + _sums(request)

    def prepare(self, request: Request) -> Plan:
        if request.size is not None:
            return RetryMethod(self).prepare(request)
        builder, tolerance = _builder_and_tolerance(request)
        tree = build_tree(builder, tolerance, self._most_points)
        slack = slack_for(tolerance if tree.is_hermitian else _SKEW_SLACK * tolerance)
        if (error := tree.error * drawing.magnification(tree, slack)) > tolerance:
            raise ToleranceError(f"{_LOPSIDED}; {_GAUGE_ADVICE}", excess=error / tolerance)
        draw = _Draw(tree, slack, request.window.as_points([]))
        return Plan(draw, error, tree_cost(builder, tolerance)[1].seconds)


def _sums(request: Request) -> Cost:
    """What a formula adds that is a sum over many modes."""
    terms = request.kernel.terms_per_entry
    return Cost(
        _TERM_SECONDS * terms * request.kernel.expected_count(request.window) if terms else 0
    )


def _builder_and_tolerance(request: Request) -> tuple[Builder, float]:
    return builder_for(request.kernel, request.window, True), min(request.tolerance, LOOSEST)


@dataclass(frozen=True, eq=False)
class _Draw:
    tree: Tree
    slack: float
    empty: Points

    def __call__(self, rng: np.random.Generator) -> Points:
        return drawing.draw(self.tree, self.slack, rng).reshape(-1, *self.empty.shape[1:])
