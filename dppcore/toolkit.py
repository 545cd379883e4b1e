"""Small tools for plugin authors: converters, argument checks, memory guards and array helpers."""

from dppcore.core.rejection import ChainRule
from dppcore.methods.elimination import draw_by_elimination
from dppcore.spectra.proposal import mixture_proposal
from dppcore.support import linalg
from dppcore.support.arrays import (
    Array,
    Indices,
    Matrix,
    Points,
    Seed,
    chunks,
    of_distance,
    quiet_log,
    squared_distances,
    squared_norms,
)
from dppcore.support.circular import CircularEnsemble
from dppcore.support.containers import as_array, frame_columns
from dppcore.support.cost import Rates
from dppcore.support.indexes import aligned, index_of
from dppcore.support.jit import compiled
from dppcore.support.memo import cached_per_call
from dppcore.support.progress import report_progress, work_step
from dppcore.support.resources import require_memory
from dppcore.support.special import harmonic_count, phasors, plane_wave_average
from dppcore.support.threads import ThreadPool
from dppcore.support.validate import finite_array, generator, integer, number
from dppcore.windows.patch import Patch, product_grid, unit_gauss
from dppcore.windows.remainder import split_box

__all__ = [
    "Array",
    "ChainRule",
    "CircularEnsemble",
    "Indices",
    "Matrix",
    "Patch",
    "Points",
    "Rates",
    "Seed",
    "ThreadPool",
    "aligned",
    "as_array",
    "cached_per_call",
    "chunks",
    "compiled",
    "draw_by_elimination",
    "finite_array",
    "frame_columns",
    "generator",
    "harmonic_count",
    "index_of",
    "integer",
    "linalg",
    "mixture_proposal",
    "number",
    "of_distance",
    "phasors",
    "plane_wave_average",
    "product_grid",
    "quiet_log",
    "report_progress",
    "require_memory",
    "split_box",
    "squared_distances",
    "squared_norms",
    "unit_gauss",
    "work_step",
]
