"""Fixed-size determinantal survey designs, and estimates from their samples."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import dppcore as dpp
from dppcore_survey.designs import Design, SweepMethod, design
from dppcore_survey.estimation import Estimate, design_variance, horvitz_thompson

if TYPE_CHECKING:
    import click

__all__ = ["Design", "Estimate", "design", "design_variance", "horvitz_thompson"]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {"survey-design": Design}


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"sweep": SweepMethod()}


@dpp.hookimpl
def dpp_commands() -> Mapping[str, "click.Command"]:
    from dppcore_survey.command import survey_command

    return {"survey": survey_command}
