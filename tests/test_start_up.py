"""A first draw loads every plugin, so none of them may import a slow library at its top."""

import subprocess
import sys
from pathlib import Path

SLOW = (
    "click",
    "mpmath",
    "scipy.optimize",
    "scipy.sparse",
    "scipy.spatial",
    "scipy.stats",
    "shapely",
)
SCRIPT = """
import sys
import scipy.special
print(*sys.modules)
import dppcore as dpp
print(*sys.modules)
from dppcore import theory
theory.mean_nearest_neighbor(dpp.make_kernel("ginibre"))
theory.log_density(dpp.make_kernel("ginibre"), [[0, 0], [1, 0]], dpp.Ball(2))
theory.count_variance(dpp.make_kernel("truncated-ginibre", n=4), dpp.Box((0, 0), (1, 1)))
theory.count_variance(dpp.make_kernel("fermi-sphere", n=5), dpp.Box((0, 0), (0.3, 0.3)))
from dppcore_finite import rerank
rerank([[1, 0], [1, 0.1], [0, 1]], [3, 2, 1], 2)
assert "numba" not in sys.modules
dpp.sample(dpp.make_kernel("ginibre"), dpp.Ball(3), rng=0)
print(*sys.modules)
"""


def test_a_small_draw_loads_no_slow_library_and_the_import_no_plugin():
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    with_special, imported, drawn = (set(line.split()) for line in output.splitlines())
    assert not {name for name in imported if name.startswith("dppcore_")}
    assert {"dppcore_ginibre", "dppcore_tree"} <= drawn
    assert not (imported - with_special) & {"numba", "scipy.linalg"}  # older SciPy loads it there
    assert not (drawn - with_special) & set(SLOW)


def test_scipys_blas_is_seen_before_its_linear_algebra_is_loaded():
    """Otherwise the limit on threads would miss it, and rounding would depend on the workers."""
    count = "print(len(threadpoolctl.threadpool_info()))"
    script = f"import dppcore, threadpoolctl; {count}; import scipy.linalg; {count}"
    before, after = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert before == after


def test_the_core_stays_small():
    files = list((Path(__file__).parents[1] / "dppcore" / "core").glob("*.py"))
    assert 0 < sum(len(file.read_text("utf-8").splitlines()) for file in files) <= 3500
