"""Values, spectra and refusals for a bare formula, each of which one shortcut makes quick.

    python tests/benchmarks/shortcuts.py [part of a row's name]

T is one `eigvals` of a 2,000 x 2,000 complex matrix in the same run.
"""

from timing import ROOT, print_times

SET_UP = f"""
import sys; sys.path.append({str(ROOT / "tests" / "helpers")!r})
from formulas import *; from misleading import NearlyGaussian, Pinched
from dppcore import Box, make_kernel as make, theory
def square(side): return Box((0, 0), (side, side))
def refused(kernel, window):
    try: kernel.spectrum(window)
    except dpp.ToleranceError: return
    raise AssertionError("it was answered")
gaussian, ginibre = NearlyGaussian(scale=0.4, dim=2), make("ginibre")
"""
# Each comment names the shortcut.
JOBS = {
    # theory/outlines.py
    "Variance of Ginibre in a polygon": (
        "theory.count_variance(ginibre, dpp.Polygon([(0, 0), (9, 0), (9, 4), (4, 4), (3, 8)]))"
    ),
    # theory/square_trace.py, `_by_overlaps`
    "Variance of an anisotropic Gaussian, 450 points": (
        "theory.count_variance(Formula(lambda x, y: oblong_gaussian(x, y) / 2), square(30))"
    ),
    # theory/square_trace.py, `by_pairs`
    "Variance of a Gaussian of varying scale, 64 points": (
        "theory.count_variance(Pinched(scale=0.45, dim=2, place=(3, 3), width=2, least=0.3), "
        "square(8))"
    ),
    # formulas/formula.py, `columnwise`
    "Variance of a Gaussian written by broadcasting, 625 points": (
        "theory.count_variance(Formula(lambda x, y: np.exp(-6 * ((x[:, None] - y) ** 2).sum(-1))), "
        "square(25))"
    ),
    # formulas/iterated.py, `_features`
    "Mean of Ginibre with a small disc cut out": (
        "theory.count_mean(dpp.thin(ginibre, lambda x: 1.0 * (np.hypot(*(x - 3.3).T) > 0.1)), "
        "square(10))"
    ),
    # formulas/spectrum/grids.py, `first_promising`
    "Spectrum of Ginibre's formula, 46 points": "Formula(ginibre_formula).spectrum(square(12))",
    # formulas/spectrum/proposals.py, `_RIDGES`
    "100 draws of 4 points from a Gaussian's modes": (
        "dpp.sample_many(gaussian, square(2), draws=100, method='rejection', rng=0)"
    ),
    # formulas/stationarity/model.py, `_require_similar_correlations`
    "A draw of 243 of the GUE's 400 points": "dpp.sample(make('gue', n=400), Box(-20, 20), rng=0)",
    # formulas/spectrum/grids.py, `least_residual`
    "Refusing the spectrum of a rough kernel": (
        "refused(Formula(lambda x, y: np.exp(-5 * distances(x, y))), square(3))"
    ),
    # formulas/spectrum/numerical.py, `_refuse_short_range`
    "Refusing a spectrum of too many modes": "refused(gaussian, square(14))",
    # formulas/spectrum/nystrom.py, `_converges_too_slowly`
    "Refusing the spectrum of an intensity that jumps": (
        "refused(dpp.thin(ginibre, lambda x: 0.5 + 0.5 * (x[:, 0] > 1)), square(4))"
    ),
    # dppcore_tree/smooth/leaves.py, `pilot_basis`
    "Refusing the tree of a rough kernel": (
        "try: dpp.Sampler(Formula(lambda x, y: np.exp(-6 * distances(x, y))), square(20), "
        "method='tree')\nexcept dpp.NotApplicableError: pass"
    ),
}

if __name__ == "__main__":
    print_times(SET_UP, JOBS)
