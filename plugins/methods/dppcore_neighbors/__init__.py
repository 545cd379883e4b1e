"""Kernels of short range, for which only near neighbours matter.

If a kernel decays quickly and its eigenvalues stay below 1, what lies a few spacings away has
almost no effect on a place. That needs no stationarity. Read it in this order:

- `conditioning.py` is the one computation: a Schur complement, given what some cells hold.
- `cells.py` cuts a window into such cells, each with a quadrature rule.
- `lengths.py` measures the kernel's resolution and reach, which set the cells and their nodes.
- `density.py` adds up overlapping blocks of cells, and `solver.py` offers that to `dppcore.theory`.
- `sampling/` draws cell after cell.
- `conditional.py` conditions on the near part of a surveyed window, for `dppcore.given`.
"""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_neighbors.conditional import ConditionalSolver
from dppcore_neighbors.sampling.completion import CompletionMethod
from dppcore_neighbors.sampling.method import NeighborMethod
from dppcore_neighbors.solver import NeighborSolver

__all__: list[str] = []


@dpp.hookimpl
def dpp_solvers() -> Mapping[str, type[dpp.Solver]]:
    return {"neighbors": NeighborSolver, "conditional": ConditionalSolver}


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"neighbors": NeighborMethod(), "completion": CompletionMethod()}
