"""What a method can find out about a kernel from its formula."""

from dppcore.formulas.balance import balanced_form
from dppcore.formulas.by_cells import mass_by_cells, total_mass
from dppcore.formulas.formula import (
    NotHermitianError,
    checked_matrix,
    columnwise,
    declares,
    evaluate,
)
from dppcore.formulas.gauge import hermitian_form
from dppcore.formulas.ranges import resolution_at
from dppcore.formulas.spectrum.factor import pivoted_cholesky
from dppcore.formulas.stationarity.check import StationarityCheck
from dppcore.formulas.stationarity.model import StationaryModel
from dppcore.formulas.stationarity.result import CheckResult

__all__ = [
    "CheckResult",
    "NotHermitianError",
    "StationarityCheck",
    "StationaryModel",
    "balanced_form",
    "checked_matrix",
    "columnwise",
    "declares",
    "evaluate",
    "hermitian_form",
    "mass_by_cells",
    "pivoted_cholesky",
    "resolution_at",
    "total_mass",
]
