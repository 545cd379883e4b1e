"""Random spanning trees, and the roots of random forests."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import dppcore as dpp
from dppcore_graphs.kernels import ForestRoots, SpanningTree
from dppcore_graphs.wilson import WilsonMethod

if TYPE_CHECKING:
    import click

__all__ = ["ForestRoots", "SpanningTree"]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {"spanning-tree": SpanningTree, "forest-roots": ForestRoots}


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"wilson": WilsonMethod()}


@dpp.hookimpl
def dpp_commands() -> Mapping[str, "click.Command"]:
    from dppcore_graphs.command import graph_command

    return {"graph": graph_command}
