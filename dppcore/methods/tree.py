"""The method `tree`: any smooth kernel, from its formula, cell by cell."""

from dataclasses import dataclass

import numpy as np

from dppcore.errors import ToleranceError
from dppcore.interfaces.method import Method, Plan, Request
from dppcore.methods.retry import RetryMethod, expected_tries
from dppcore.sampling.stacks import cost_of_no_stacks
from dppcore.support import linalg
from dppcore.support.advice import spend
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.cost import Cost
from dppcore.support.progress import report_progress
from dppcore.support.resources import require_memory
from dppcore.support.threads import single_threaded_blas
from dppcore.tree.basis import CellBasis
from dppcore.tree.build import build_tree
from dppcore.tree.conditioning import (
    LOOSEST,
    BreachError,
    draw_cell,
    eliminate,
    pivot_of,
    slack_for,
)
from dppcore.tree.cost import least_cost, tree_cost
from dppcore.tree.layout import Ground, ground_of, require_suitable
from dppcore.tree.nodes import Tree


class TreeMethod(Method):
    """Draws the cells of a hierarchical matrix in turn, each given all the earlier ones."""

    _checking = "if cheap"  # it uses nothing of a plugin but the formula

    def __init__(self, most_points: float | None = None) -> None:
        """`most_points` caps a cell's mean count, so that a test can have a small, deep tree."""
        self._most_points = most_points

    def estimate(self, request: Request) -> Cost:
        if request.size is not None:
            return RetryMethod(self).estimate(request)
        require_suitable(request.kernel, request.window)
        return least_cost(request.kernel.expected_count(request.window), request.window._freedoms)

    def _closer_estimate(self, request: Request, first: Cost) -> Cost:
        set_up, draw = tree_cost(*_ground_and_tolerance(request))
        tries = 1.0 if request.size is None else expected_tries(request)
        unstacked = cost_of_no_stacks(draw, request.repeated)
        return set_up + Cost(tries * draw.seconds, draw.memory) + unstacked

    def prepare(self, request: Request) -> Plan:
        if request.size is not None:
            return RetryMethod(self).prepare(request)
        ground, tolerance = _ground_and_tolerance(request)
        set_up, draw = tree_cost(ground, tolerance)
        job = f"the tree on {request.window}"
        require_memory((set_up + draw).memory, job, "use a smaller window")
        spend(set_up.seconds)
        tree = build_tree(ground, tolerance, self._most_points)
        return Plan(_Draw(tree, slack_for(tolerance)), tree.error, draw.seconds)


def _ground_and_tolerance(request: Request) -> tuple[Ground, float]:
    return ground_of(request.kernel, request.window, True), min(request.tolerance, LOOSEST)


@dataclass(frozen=True, eq=False)
class _Draw:
    tree: Tree
    slack: float

    def __call__(self, rng: np.random.Generator) -> Points:
        patterns: list[Points] = []

        def visit(basis: CellBasis, kernel: Matrix, shift: Array | float) -> Matrix:
            points = draw_cell(basis, kernel, self.slack, rng)
            patterns.append(points + shift)
            report_progress(len(patterns) / self.tree.cells)
            return linalg.inv(pivot_of(kernel, basis(points)))

        try:
            with single_threaded_blas():
                eliminate(self.tree, visit)
        except BreachError as breach:  # the set-up has shown that the kernel is not at fault
            raise ToleranceError(
                f"the kernel is valid, but conditioning has magnified the tree's error to "
                f"{breach.args[0]:.2g}; use a smaller tolerance"
            ) from None
        return np.concatenate(patterns)
