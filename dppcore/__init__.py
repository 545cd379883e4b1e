"""Exact, fast and extensible determinantal point processes.

`core/` holds the interfaces and the generic sampler, and is the place to start reading. Kernels and
the large methods are plugins.
"""

import sys
from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

from dppcore.core.drawer import PointDrawer
from dppcore.core.hookspecs import hookimpl
from dppcore.core.kernel import Kernel, Locality, MatrixModel
from dppcore.core.many import iter_samples, sample_many
from dppcore.core.method import Method, Plan, Request
from dppcore.core.parameters import Parameter
from dppcore.core.process import PointProcess
from dppcore.core.proposal import Proposal
from dppcore.core.registry import (
    kernel_names,
    make_kernel,
    make_process,
    register_kernel,
    register_plugin,
)
from dppcore.core.rejection import RejectionDrawer
from dppcore.core.sampler import Sampler, sample
from dppcore.core.solver import Solver
from dppcore.core.spectrum import Spectrum
from dppcore.errors import (
    DPPError,
    InputError,
    KernelError,
    NotApplicableError,
    PluginError,
    SamplingError,
    ToleranceError,
    TooLargeError,
)
from dppcore.finite_rank import from_functions
from dppcore.integration import Integral, integrate
from dppcore.support.cost import Cost
from dppcore.transforms import dilate, given, palm, pushforward, superpose, thin
from dppcore.transforms.derived import Derived
from dppcore.windows import (
    Ball,
    Box,
    Euclidean,
    Items,
    Lattice,
    Layers,
    MultiPolygon,
    Outline,
    Polygon,
    Raster,
    Region,
    Sphere,
    Torus,
    Window,
    as_window,
)

__version__ = version("dppcore")

__all__ = [
    "Ball",
    "Box",
    "Cost",
    "DPPError",
    "Derived",
    "Euclidean",
    "InputError",
    "Integral",
    "Items",
    "Kernel",
    "KernelError",
    "Lattice",
    "Layers",
    "Locality",
    "MatrixModel",
    "Method",
    "MultiPolygon",
    "NotApplicableError",
    "Outline",
    "Parameter",
    "Plan",
    "PluginError",
    "PointDrawer",
    "PointProcess",
    "Polygon",
    "Proposal",
    "Raster",
    "Region",
    "RejectionDrawer",
    "Request",
    "Sampler",
    "SamplingError",
    "Solver",
    "Spectrum",
    "Sphere",
    "ToleranceError",
    "TooLargeError",
    "Torus",
    "Window",
    "as_window",
    "dilate",
    "from_functions",
    "given",
    "hookimpl",
    "integrate",
    "iter_samples",
    "kernel_names",
    "make_kernel",
    "make_process",
    "palm",
    "pushforward",
    "register_kernel",
    "register_plugin",
    "sample",
    "sample_many",
    "superpose",
    "thin",
]

# Pickles of earlier releases name the interfaces by the modules that held them then.
sys.modules.update(
    {
        f"{__name__}.{former}": sys.modules[f"{__name__}.{present}"]
        for former, present in {
            "interfaces": "core",
            "interfaces.kernel": "core.kernel",
            "interfaces.parameters": "core.parameters",
            "interfaces.process": "core.process",
            "spectra.spectrum": "core.spectrum",
        }.items()
    }
)

if not TYPE_CHECKING:  # which would take any misspelt name for valid

    def __getattr__(name: str) -> object:
        """`dpp.theory` and its like are imported on first use, which keeps the start quick."""
        if name in ("io", "plot", "stats", "testing", "theory"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
