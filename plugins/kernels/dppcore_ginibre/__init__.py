"""The Ginibre family of kernels in the plane, and on the sphere."""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_ginibre.finite_rank import ConditionedGinibre, TruncatedGinibre
from dppcore_ginibre.palm import PalmGinibre
from dppcore_ginibre.ring_method import RingMethod
from dppcore_ginibre.spherical import SphericalEnsemble
from dppcore_ginibre.stationary import BetaGinibre, Ginibre, PolyanalyticGinibre

__all__ = [
    "BetaGinibre",
    "ConditionedGinibre",
    "Ginibre",
    "PalmGinibre",
    "PolyanalyticGinibre",
    "SphericalEnsemble",
    "TruncatedGinibre",
]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {
        "ginibre": Ginibre,
        "beta-ginibre": BetaGinibre,
        "palm-ginibre": PalmGinibre,
        "truncated-ginibre": TruncatedGinibre,
        "conditioned-ginibre": ConditionedGinibre,
        "polyanalytic-ginibre": PolyanalyticGinibre,
        "spherical-ensemble": SphericalEnsemble,
    }


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"rings": RingMethod()}
