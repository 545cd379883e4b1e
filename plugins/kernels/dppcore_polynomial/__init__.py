"""Orthogonal polynomial ensembles, their limits at the edges, the log gas, and the β-ensembles."""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_polynomial.edges import Airy, HardEdge
from dppcore_polynomial.ensembles import (
    BetaCircular,
    BetaHermite,
    BetaJacobi,
    BetaLaguerre,
    EnsembleMethod,
)
from dppcore_polynomial.gas import log_gas
from dppcore_polynomial.kernels import GUE, Jacobi, Laguerre

__all__ = [
    "GUE",
    "Airy",
    "BetaCircular",
    "BetaHermite",
    "BetaJacobi",
    "BetaLaguerre",
    "HardEdge",
    "Jacobi",
    "Laguerre",
    "log_gas",
]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {"gue": GUE, "jacobi": Jacobi, "laguerre": Laguerre, "airy": Airy, "hard-edge": HardEdge}


@dpp.hookimpl
def dpp_processes() -> Mapping[str, type[dpp.PointProcess]]:
    return {
        "beta-hermite": BetaHermite,
        "beta-laguerre": BetaLaguerre,
        "beta-jacobi": BetaJacobi,
        "beta-circular": BetaCircular,
    }


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"ensemble": EnsembleMethod()}
