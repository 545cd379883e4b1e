"""Exact values for `dppcore.theory`, from trees of rising precision."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Points, ThreadPool, quiet_log
from dppcore_tree.algorithms.density import log_density
from dppcore_tree.algorithms.determinants import count_law, log_hole, traces
from dppcore_tree.build import build_tree, builder_for, tree_cost
from dppcore_tree.hierarchy.context import Builder
from dppcore_tree.nodes import Tree

_TOLERANCES = (1e-6, 1e-7, 1e-9)  # of the trees that are tried in turn
_GAIN = 300  # the most that the last of those can gain on the one before


class TreeSolver(dpp.Solver):
    """Determinants and traces of the kernel as a hierarchical matrix."""

    least_seconds = 4.0  # its estimate builds some leaves, which is worth it only for a long job

    def estimate(self, quantity: str) -> dpp.Cost:
        set_up, _ = tree_cost(self._builder, _TOLERANCES[0])
        # The count's law takes many determinants. That pays only against a dense matrix of sites.
        if quantity == "log_density_given_size" or (
            quantity == "count_pmf" and not self.window.is_discrete
        ):
            return dpp.Cost(math.inf, set_up.memory)
        return dpp.Cost(2 * set_up.seconds, set_up.memory)

    def log_hole_probability(self) -> tuple[float, float]:
        return self._refined(log_hole)

    def log_density(self, points: Points) -> tuple[float, float]:
        return self._refined(lambda tree: log_density(tree, points))

    def log_density_given_size(self, points: Points) -> tuple[float, float]:
        def value_of(tree: Tree) -> float | None:
            value, law = log_density(tree, points), count_law(tree)
            if law is None or len(points) >= len(law):
                return None
            return value - float(quiet_log(law[len(points)]))

        return self._refined(value_of)

    def count_variance(self) -> tuple[float, float]:
        return self._refined(lambda tree: np.subtract(*traces(tree.root)))

    def count_pmf(self) -> tuple[Array, float]:
        return self._refined(count_law)

    @functools.cached_property
    def _builder(self) -> Builder:
        builder = builder_for(self.kernel, self.window, False)
        return builder.without_symmetry() if self.lacks_symmetry else builder

    def _refined(self, value_of: Callable[[Tree], Any]) -> tuple[Any, float]:
        """The value on ever finer trees, until its error is allowed or is seen to be out of reach.

        The error is the change from the tree before, which shares none of its random choices.
        `value_of` gives `None` for a value that is lost in rounding.
        """
        before, best = None, (math.nan, math.inf)
        for tolerance in _TOLERANCES:
            try:
                tree = build_tree(self._builder, tolerance)
            except dpp.InputError:
                if tolerance != _TOLERANCES[-1]:
                    raise
                break  # the formula has no more digits
            with ThreadPool():
                value = value_of(tree)
            if value is None or not np.isfinite(value).all():
                return math.nan, math.inf
            if before is not None:
                best = value, _distance(value, before)
                if not 1 < best[1] / self.allowed_error(value) < _GAIN:
                    break
            before = value
        return best


def _distance(first: Any, second: Any) -> float:
    """The largest difference of two numbers, or of two lists if the shorter goes on with zeros."""
    first, second = sorted(np.atleast_1d(first, second), key=len)
    return float(abs(np.pad(first, (0, len(second) - len(first))) - second).max())
