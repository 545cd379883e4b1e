"""Estimates and fits, each of which one fast path makes quick.

    python tests/benchmarks/patterns.py [part of a row's name]

T is one `eigvals` of a 2,000 x 2,000 complex matrix in the same run.
"""

from timing import ROOT, print_times

SET_UP = f"""
import sys; sys.path.append({str(ROOT / "tests" / "benchmarks")!r})
from harness import Gaussian
from scipy.ndimage import gaussian_filter
from dppcore import stats

def star(corners):
    radii = np.random.default_rng(0).uniform(10, 30, corners)
    vertices = radii * np.exp(2j * np.pi * np.arange(corners) / corners)
    return dpp.Polygon(vertices[:, None].view(float))

plain, ragged, square = star(12), star(300), dpp.Box((0, 0), (17, 17))
field = gaussian_filter(np.random.default_rng(0).normal(size=(500, 500)), 8)
mask = dpp.as_window(dpp.Raster(field > 0, (0, 0), (500, 500)))
in_plain, in_mask = plain.uniform(2000, rng=0), mask.uniform(600, rng=0)
repelling = dpp.sample(dpp.make_kernel("gaussian", intensity=1, scale=0.45), square, rng=0)
"""
# Each comment names the fast path.
JOBS = {
    # stats/edges.py, `_OverlapTable`
    "K of 2,000 points in a polygon": "stats.k_function(in_plain, plain)",
    # windows/rings.py, `_FEW_EDGES`
    "J of the same": "stats.j_function(in_plain, plain)",
    # windows/polygon.py, `_meets_itself`
    "K of 10 points in a ragged polygon": "stats.k_function(ragged.uniform(10, rng=0), ragged, 25)",
    # windows/mask.py, `mean_wave`
    "Structure factor in a mask": "stats.structure_factor(in_mask, mask)",
    # windows/queries.py, `has_many_corners`
    "A linear trend in a mask": "stats.fit_intensity(in_mask, mask)",
    # stats/fitting/symmetry.py, `declared_on`
    "Fit of a formula that declares nothing": "stats.fit(repelling, square, Gaussian)",
}

if __name__ == "__main__":
    print_times(SET_UP, JOBS)
