"""The hooks through which plugins add kernels, drawers, methods, solvers and commands."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import pluggy

from dppcore.core.defaults import Defaults
from dppcore.core.drawer import PointDrawer
from dppcore.core.kernel import Kernel
from dppcore.core.method import Method
from dppcore.core.process import PointProcess
from dppcore.core.solver import Solver

if TYPE_CHECKING:
    import click

hookspec = pluggy.HookspecMarker("dppcore")
hookimpl = pluggy.HookimplMarker("dppcore")
"""Marks a plugin's function as the implementation of the hook of the same name.

The hooks are `dpp_kernels`, `dpp_processes`, `dpp_drawers`, `dpp_methods`, `dpp_solvers` and
`dpp_commands`. Each takes no arguments, and returns a dict from names to what the plugin offers.
`register_plugin` has an example.
"""


@hookspec
def dpp_kernels() -> Mapping[str, Callable[..., Kernel]]:
    """Kernel classes or functions that return a kernel, by the name that `make_kernel` takes."""
    raise NotImplementedError


@hookspec
def dpp_processes() -> Mapping[str, type[PointProcess]]:
    """Processes that are not determinantal, by the name that `make_process` takes."""
    raise NotImplementedError


@hookspec
def dpp_drawers() -> Mapping[str, PointDrawer]:
    """Point drawers, by the name that `method=` takes."""
    raise NotImplementedError


@hookspec
def dpp_methods() -> Mapping[str, Method]:
    """Whole sampling methods, by the name that `method=` takes."""
    raise NotImplementedError


@hookspec
def dpp_solvers() -> Mapping[str, type[Solver]]:
    """Solver classes, by name. `dppcore.theory` chooses among them by their cost."""
    raise NotImplementedError


@hookspec
def dpp_commands() -> Mapping[str, "click.Command"]:
    """Click commands, by the name that follows `dppcore` on the command line."""
    raise NotImplementedError


@hookspec
def _dpp_defaults() -> Mapping[str, Defaults]:
    """The numerical defaults. It is private: a kernel replaces one by defining that method."""
    raise NotImplementedError
