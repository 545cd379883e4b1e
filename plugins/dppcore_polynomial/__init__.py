"""Orthogonal polynomial ensembles."""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_polynomial.kernels import GUE, Jacobi

__all__ = ["GUE", "Jacobi"]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {"gue": GUE, "jacobi": Jacobi}
