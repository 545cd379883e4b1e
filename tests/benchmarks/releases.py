"""Running a job in a new process, on this source or on the first release's."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT, FIRST_RELEASE = Path(__file__).parents[2], "7b51d6b"


@contextlib.contextmanager
def first_release():
    with tempfile.TemporaryDirectory() as tree:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE])
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        yield tree


def unit_of_time():
    """Seconds for the eigenvalues of a 2,000 x 2,000 complex matrix."""
    matrix = np.random.default_rng(0).normal(size=(2000, 4000)).view(complex)
    start = time.perf_counter()
    np.linalg.eigvals(matrix)
    return time.perf_counter() - start


def print_draws(set_up, jobs):
    """Times the jobs whose name holds the command's argument. Each is `sample`'s arguments."""
    unit = unit_of_time()
    print(f"T = {unit:.1f} s\n\n| Kernel and points | Time | Peak memory |\n|---|---|---|")
    for name, job in jobs.items():
        if "".join(sys.argv[1:]) in name:
            call = "sample_many" if "draws=" in job else "sample"
            seconds, memory = apart(ROOT, set_up, f"dpp.{call}({job}, rng=0)")
            print(f"| {name} | {seconds / unit:.3f} T | {memory:.2f} GB |", flush=True)


def apart(tree, set_up, job, **environment):
    """Seconds for `job`, and the whole process's peak GB, with the source in `tree`."""
    code = (
        f"import time, numpy as np, dppcore as dpp\n{set_up}\nstart = time.perf_counter()\n{job}\n"
        "print(time.perf_counter() - start, "
        "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * 1024 / 1e9)"
    )
    environment["PYTHONPATH"] = f"{tree}{os.pathsep}{tree}/plugins"
    output = subprocess.check_output(
        [sys.executable, "-P", "-c", code], env=os.environ | environment
    )
    return [float(word) for word in output.split()[-2:]]
