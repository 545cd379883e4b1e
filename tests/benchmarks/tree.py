"""One draw from a formula, set-up included, each in a new process.

    python tests/benchmarks/tree.py [part of a row's name]

T is one `eigvals` of a 2,000 x 2,000 complex matrix in the same run.
"""

from timing import ROOT, print_draws

SET_UP = f"""
import sys; sys.path.append({str(ROOT / "tests" / "helpers")!r})
from uneven import *; from formulas import *; import skew; from misleading import Pinched
from dppcore import Box, Lattice, make_kernel as make
def square(area, low=0): return Box((low, low), (low + area**0.5,) * 2)
dpp.kernel_names()
"""
JOBS = {
    "Sine, 100,000": "Sine(), Box(0, 1e5)",
    "`fermi-sphere-limit` on a line, 1,000,000": "make('fermi-sphere-limit', dim=1), Box(0, 1e6)",
    "Fermions at a wall, 10,000": "Wall(), Box(0, 1e4)",
    "Fermions at a wall, 100,000": "Wall(), Box(0, 1e5)",
    "`airy`, 10,000": "make('airy'), Box(-1305, np.inf)",
    "`hard-edge`, 10,000": "make('hard-edge', alpha=0.5), Box(0, (np.pi * 1e4) ** 2)",
    "Gaussian of varying scale on a line, 20,000": (
        "Pinched(scale=0.5, place=(500.0,), width=20, least=0.2), Box(0, 2e4), method='tree'"
    ),
    "Ginibre with a hole, 1,000": "Quasihole(), square(1e3 * np.pi, -20)",
    "Ginibre with a hole, 10,000": "Quasihole(), square(1e4 * np.pi, -80)",
    "Ginibre with a hole, 100 in a strip": "Quasihole(), Box((0, 0), (1000, 0.3)), method='tree'",
    "Ginibre's edge, 10,000": "GinibreEdge(), Box((-873, -18), (3, 18))",
    "Bergman on a half-plane, 480": "HalfPlaneBergman(), Box((0, 0.005), (10, 10))",
    "Harmonics on the sphere, 1,681": "Harmonic(40)",
    "Gaussian of varying scale in the plane, 200": (
        "Pinched(scale=0.5, dim=2, place=(7.0, 7.0), width=1, least=0.4), square(200), "
        "method='tree'"
    ),
    "Gaussian of varying scale in the plane, 1,000, by `neighbors`": (
        "Pinched(scale=0.5, dim=2, place=(12.0, 20.0), width=6, least=0.3), square(1000)"
    ),
    "Discrete sine, 1,000,000 sites": "OnDomain(skew.discrete_sine, Lattice(1)), Box(1, 1e6)",
    "`plancherel`, 40,492 sites": "kernel := make('plancherel', theta=1e8), kernel.window",
    "Half-filled square, 4,096 sites": (
        "OnDomain(skew.half_filled_square, Lattice(2)), square(63**2)"
    ),
    "`aztec-diamond`, 6,400 items": "make('aztec-diamond', n=40)",
    "Pearcey, 200 draws of 9": "Formula(skew.pearcey_formula, 1), Box(-10, 10), draws=200",
}

if __name__ == "__main__":
    print_draws(SET_UP, JOBS)
