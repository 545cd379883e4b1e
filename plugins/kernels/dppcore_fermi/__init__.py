"""Free fermions: on a torus, on a circle, on the sphere, and in infinite space."""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_fermi.harmonics import SphericalHarmonics
from dppcore_fermi.limit import FermiSphereLimit
from dppcore_fermi.periodic import CUE, FermiShell, FermiSphere

__all__ = ["CUE", "FermiShell", "FermiSphere", "FermiSphereLimit", "SphericalHarmonics"]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {
        "fermi-sphere": FermiSphere,
        "fermi-shell": FermiShell,
        "fermi-sphere-limit": FermiSphereLimit,
        "cue": CUE,
        "spherical-harmonics": SphericalHarmonics,
    }
