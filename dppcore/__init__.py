"""Exact, fast and extensible determinantal point processes."""

from importlib.metadata import version

from dppcore.cost import Cost
from dppcore.drawer import PointDrawer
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
from dppcore.hookspecs import hookimpl
from dppcore.integration import Integral, integrate
from dppcore.kernel import Kernel, Locality, MatrixModel
from dppcore.method import Method, Plan, Request
from dppcore.parameters import Parameter
from dppcore.process import PointProcess
from dppcore.proposal import Proposal
from dppcore.registry import kernel_names, make_kernel, register_kernel, register_plugin
from dppcore.sampling.many import iter_samples, sample_many
from dppcore.sampling.rejection import RejectionDrawer
from dppcore.sampling.sampler import Sampler, sample
from dppcore.spectrum import Spectrum
from dppcore.transforms import dilate, palm, pushforward, superpose, thin
from dppcore.transforms.derived import Derived
from dppcore.windows import Ball, Box, Euclidean, Items, Polygon, Region, Sphere, Torus, Window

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
    "Locality",
    "MatrixModel",
    "Method",
    "NotApplicableError",
    "Parameter",
    "Plan",
    "PluginError",
    "PointDrawer",
    "PointProcess",
    "Polygon",
    "Proposal",
    "Region",
    "RejectionDrawer",
    "Request",
    "Sampler",
    "SamplingError",
    "Spectrum",
    "Sphere",
    "ToleranceError",
    "TooLargeError",
    "Torus",
    "Window",
    "dilate",
    "hookimpl",
    "integrate",
    "iter_samples",
    "kernel_names",
    "make_kernel",
    "palm",
    "pushforward",
    "register_kernel",
    "register_plugin",
    "sample",
    "sample_many",
    "superpose",
    "thin",
]
