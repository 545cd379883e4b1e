"""Exact values for any kernel. One that cannot be computed within `tolerance` is an error.

That error is a `ToleranceError`. In the formulas, K is the kernel, ρ its intensity, W the window, N
the number of points in W, and λ_k are the eigenvalues of K on W. Functions of a distance or a
wavenumber need a stationary kernel. `dppcore.stats` estimates such values from points.
"""

from dppcore.theory.bounds import (
    RingBounds,
    count_shortfall_bound,
    eigenvalue_distance_bound,
    matching_distance,
    poisson_distance_bound,
    ring_bounds,
    superposition_distance_bound,
    symmetric_difference,
    truncation_bound,
    truncation_distance,
)
from dppcore.theory.correlations import (
    intensity,
    joint_intensity,
    k_function,
    pair_correlation,
    structure_factor,
)
from dppcore.theory.counts import count_mean, count_pmf, count_variance, number_variance
from dppcore.theory.density import log_density, papangelou
from dppcore.theory.holes import log_hole_probability
from dppcore.theory.neighbors import (
    j_function,
    mean_nearest_neighbor,
    particle_conditional,
    particle_density,
    particle_exclusion,
    void_conditional,
    void_density,
    void_exclusion,
)
from dppcore.theory.sums import laplace_functional, linear_statistic

__all__ = [
    "RingBounds",
    "count_mean",
    "count_pmf",
    "count_shortfall_bound",
    "count_variance",
    "eigenvalue_distance_bound",
    "intensity",
    "j_function",
    "joint_intensity",
    "k_function",
    "laplace_functional",
    "linear_statistic",
    "log_density",
    "log_hole_probability",
    "matching_distance",
    "mean_nearest_neighbor",
    "number_variance",
    "pair_correlation",
    "papangelou",
    "particle_conditional",
    "particle_density",
    "particle_exclusion",
    "poisson_distance_bound",
    "ring_bounds",
    "structure_factor",
    "superposition_distance_bound",
    "symmetric_difference",
    "truncation_bound",
    "truncation_distance",
    "void_conditional",
    "void_density",
    "void_exclusion",
]
