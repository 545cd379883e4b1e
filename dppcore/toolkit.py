"""Small tools for plugin authors: argument checks, memory guards and array helpers."""

from dppcore import linalg
from dppcore.arrays import (
    Array,
    Seed,
    chunks,
    of_distance,
    quiet_log,
    squared_distances,
    squared_norms,
)
from dppcore.progress import report_progress
from dppcore.resources import require_memory
from dppcore.special import harmonic_count, phasors, plane_wave_average
from dppcore.validate import finite_array, generator, integer, number

__all__ = [
    "Array",
    "Seed",
    "chunks",
    "finite_array",
    "generator",
    "harmonic_count",
    "integer",
    "linalg",
    "number",
    "of_distance",
    "phasors",
    "plane_wave_average",
    "quiet_log",
    "report_progress",
    "require_memory",
    "squared_distances",
    "squared_norms",
]
