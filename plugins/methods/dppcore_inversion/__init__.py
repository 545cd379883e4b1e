"""The drawer `inversion`, which places each point by inverting a distribution function."""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_inversion.drawer import InversionDrawer

__all__: list[str] = []


@dpp.hookimpl
def dpp_drawers() -> Mapping[str, dpp.PointDrawer]:
    return {"inversion": InversionDrawer()}
