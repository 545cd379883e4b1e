"""Reading, converting and writing users' data, each of which one shortcut makes quick.

    python tests/benchmarks/files.py

Each time is a ratio to that of NumPy or pandas on the same data, in the same run.
"""

import contextlib
import io
import tempfile
import timeit

import numpy as np
import pandas as pd

import dppcore as dpp
from dppcore.cli import main
from dppcore.io import read_raster, read_table
from dppcore.io.writing import write_patterns
from dppcore.toolkit import as_array

RANDOM = np.random.default_rng(0)
POINTS, VECTORS = RANDOM.normal(size=(30_000, 3)), RANDOM.normal(size=(1000, 384)).round(5)
FRAME, LISTS = pd.DataFrame(VECTORS), VECTORS.tolist()
LABELS = [f"group {i % 50}" for i in range(200_000)]
# Each comment names the shortcut. The second job is the baseline.
JOBS = {
    # io/table.py, `parse`
    "A long table of numbers": (
        lambda: read_table("long.csv").matrix(),
        lambda: pd.read_csv("long.csv"),
    ),
    # io/numbers.py, `without_numpy_types`
    "The same with decimal commas": (
        lambda: read_table("commas.csv").matrix(),
        lambda: pd.read_csv("commas.csv", sep=";", decimal=","),
    ),
    # io/delimited.py, `split` and `_records`; io/table.py, `find_gaps` and the search for codes
    "Choosing among images": (lambda: choose("images.csv"), lambda: pd.read_csv("images.csv")),
    # dppcore_finite/rows/command.py, `_rows`
    "Choosing among vectors": (lambda: choose("vectors.csv"), lambda: pd.read_csv("vectors.csv")),
    # io/grids.py, `_numbers`
    "An ASCII grid": (lambda: read_raster("grid.asc"), lambda: np.loadtxt("grid.asc", skiprows=5)),
    # io/writing.py, `_write_text`
    "Writing a pattern": (
        lambda: write_patterns(io.BytesIO(), [POINTS], dpp.Euclidean(3), numbered=False),
        lambda: np.savetxt(io.BytesIO(), POINTS),
    ),
    # support/containers.py, `_is_one_block`
    "A wide frame as an array": (lambda: as_array("x", FRAME), lambda: np.array(FRAME)),
    # support/containers.py, `_refuse_masked`
    "Lists as an array": (lambda: as_array("x", LISTS), lambda: np.array(LISTS)),
    # support/containers.py, `_refuse_missing`
    "Labels as an array": (lambda: as_array("x", LABELS, cells="labels"), lambda: np.array(LABELS)),
}


def choose(name):
    with contextlib.redirect_stderr(io.StringIO()), contextlib.suppress(SystemExit):
        main(["select", name, "--size", "5", "--greedy", "-o", f"chosen-{name}"])
    assert len(read_table(f"chosen-{name}")) == 5


def write_files():
    points = pd.DataFrame(POINTS, columns=list("xyz"))
    points.to_csv("long.csv", index=False)
    points.to_csv("commas.csv", index=False, sep=";", decimal=",")
    FRAME.add_prefix("e").to_csv("vectors.csv", index=False)
    images = pd.DataFrame(RANDOM.integers(256, size=(1000, 784)))
    images.add_prefix("p").to_csv("images.csv", index=False)
    header = "ncols 500\nnrows 500\nxllcorner 0\nyllcorner 0\ncellsize 1"
    np.savetxt("grid.asc", RANDOM.random((500, 500)), "%.4f", header=header, comments="")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_files()
        print("| Job | Time over the baseline's |\n|---|---|")
        for name, jobs in JOBS.items():
            ours, baseline = (min(timeit.repeat(job, number=1, repeat=2)) for job in jobs)
            print(f"| {name} | {ours / baseline:.1f} |", flush=True)
