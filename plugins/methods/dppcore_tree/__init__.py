"""Methods that need only a kernel's formula: `tree`, `tiled` and `chain`.

`tree` stores the kernel as a hierarchical matrix. A region acts on the rest of the window through
few functions, even if the kernel decays slowly. So the window is cut into cells, each with a small
basis, and neighbours are joined in pairs that keep only those functions. This is the recursive
skeletonisation of Martinsson and Rokhlin, "A fast direct solver for boundary integral equations in
two dimensions". Read it in this order:

- `method.py` offers it to the sampler, and `solver.py` to `dppcore.theory`.
- `nodes.py` is the data structure.
- `algorithms/` computes patterns, densities and determinants from a finished tree.
- `build.py` builds a tree within a tolerance, from one of three kinds of leaf: `sites/` on discrete
  windows, `smooth/` for Hermitian kernels, and `intervals/` for others on a line. The last two cut
  the window with `cells/`.
- `hierarchy/` compresses the leaves and joins them.

`tiled/` is for kernels of short range in the plane, and uses the bases of `smooth/`. `chain.py` is
for projections, and takes its candidates from `cells/` by way of `projections.py`.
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
