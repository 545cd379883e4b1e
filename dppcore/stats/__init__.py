"""Estimates from points, and fitted kernels.

Estimators take one (n, d) pattern, or a list of patterns in the same window, which they pool. The
window W is a bounded region, or a `Torus`, on which distances are periodic and need no edge
correction. A distance at which a correction fails is an `InputError`, which names the largest that
works. Without `r`, an estimator chooses distances that work, up to three mean spacings or a quarter
of the window's shortest side, and returns the pair (distances, values). `dppcore.theory` has the
exact values to compare with.
"""

from dppcore.stats.envelopes import Envelope, envelope
from dppcore.stats.fitting.fit import fit
from dppcore.stats.fitting.intensity import fit_intensity
from dppcore.stats.fitting.result import Fit
from dppcore.stats.fitting.simulation import complete_randomness
from dppcore.stats.fitting.trend import Trend
from dppcore.stats.fluctuations import number_variance, structure_factor
from dppcore.stats.nearest import (
    f_function,
    g_function,
    j_function,
    nearest_neighbor_distances,
    nearest_neighbor_extremes,
)
from dppcore.stats.second_order import k_function, l_function, pair_correlation
from dppcore.stats.voronoi import VoronoiCells, voronoi_cells

__all__ = [
    "Envelope",
    "Fit",
    "Trend",
    "VoronoiCells",
    "complete_randomness",
    "envelope",
    "f_function",
    "fit",
    "fit_intensity",
    "g_function",
    "j_function",
    "k_function",
    "l_function",
    "nearest_neighbor_distances",
    "nearest_neighbor_extremes",
    "number_variance",
    "pair_correlation",
    "structure_factor",
    "voronoi_cells",
]
