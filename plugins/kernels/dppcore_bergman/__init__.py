"""The Bergman kernel on the unit disc."""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_bergman.kernel import Bergman
from dppcore_bergman.series import SeriesMethod

__all__ = ["Bergman"]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {"bergman": Bergman}


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"series": SeriesMethod()}
