"""Orthogonal polynomial ensembles, and their limits at the edges."""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_polynomial.edges import Airy, HardEdge
from dppcore_polynomial.kernels import GUE, Jacobi, Laguerre

__all__ = ["GUE", "Airy", "HardEdge", "Jacobi", "Laguerre"]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {"gue": GUE, "jacobi": Jacobi, "laguerre": Laguerre, "airy": Airy, "hard-edge": HardEdge}
