"""Stationary, isotropic families in any dimension, parametrised as in spatstat."""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_stationary.base import Isotropic, inhomogeneous
from dppcore_stationary.families import Bessel, Cauchy, Gaussian, Matern, PowerExponential
from dppcore_stationary.shells import ShellMethod

__all__ = [
    "Bessel",
    "Cauchy",
    "Gaussian",
    "Isotropic",
    "Matern",
    "PowerExponential",
    "inhomogeneous",
]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {
        "gaussian": Gaussian,
        "matern": Matern,
        "cauchy": Cauchy,
        "bessel": Bessel,
        "power-exponential": PowerExponential,
    }


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"shells": ShellMethod()}
