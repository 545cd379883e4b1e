"""A kernel as a hierarchical matrix over a tree of cells, from its formula alone.

A region acts on the rest of the window through few functions, even if the kernel decays slowly.
The window is cut into cells (`leaves`), each with a small basis (`basis`). Neighbours are joined
in pairs, and each pair keeps only what the others can see of it (`compression`). This is
the recursive skeletonisation of Martinsson and Rokhlin, "A fast direct solver for boundary integral
equations in two dimensions". One pass over the result draws a pattern or gives its density
(`conditioning`), and another gives a determinant (`determinants`).
"""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_tree.chain import ChainMethod
from dppcore_tree.method import TreeMethod
from dppcore_tree.solver import TreeSolver
from dppcore_tree.tiled import TiledMethod

__all__: list[str] = []


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"chain": ChainMethod(), "tiled": TiledMethod(), "tree": TreeMethod()}


@dpp.hookimpl
def dpp_solvers() -> Mapping[str, type[dpp.Solver]]:
    return {"tree": TreeSolver}
