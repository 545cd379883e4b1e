"""What a method can find out about a kernel from its formula."""

from dppcore.formulas.stationarity import CheckResult, StationarityCheck
from dppcore.formulas.stationary import StationaryModel

__all__ = ["CheckResult", "StationarityCheck", "StationaryModel"]
