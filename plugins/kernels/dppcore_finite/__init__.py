"""Determinantal point processes on finite sets."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import dppcore as dpp
from dppcore_finite.conditioning import condition
from dppcore_finite.dense import LEnsemble, Marginal
from dppcore_finite.greedy import most_likely
from dppcore_finite.ldl import LDLMethod
from dppcore_finite.low_rank import FeatureEnsemble, Projection
from dppcore_finite.rows.reranking import rerank
from dppcore_finite.rows.selection import select
from dppcore_finite.sizes import inclusion_probabilities, scale_to_mean
from dppcore_finite.subsets import complement, restrict

if TYPE_CHECKING:
    import click

__all__ = [
    "FeatureEnsemble",
    "LEnsemble",
    "Marginal",
    "Projection",
    "complement",
    "condition",
    "inclusion_probabilities",
    "most_likely",
    "rerank",
    "restrict",
    "scale_to_mean",
    "select",
]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {
        "marginal": Marginal,
        "l-ensemble": LEnsemble,
        "feature-ensemble": FeatureEnsemble,
        "projection": Projection,
    }


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"ldl": LDLMethod()}


@dpp.hookimpl
def dpp_commands() -> Mapping[str, "click.Command"]:
    from dppcore_finite.rows.command import select_command

    return {"select": select_command}
