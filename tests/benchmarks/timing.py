"""Running a job in a new process, so that its time and its peak memory are its own."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]


def unit_of_time():
    """Seconds for the eigenvalues of a 2,000 x 2,000 complex matrix."""
    matrix = np.random.default_rng(0).normal(size=(2000, 4000)).view(complex)
    start = time.perf_counter()
    np.linalg.eigvals(matrix)
    return time.perf_counter() - start


def print_times(set_up, jobs, heading="Job"):
    """Times the jobs whose name holds the command's argument."""
    unit = unit_of_time()
    print(f"T = {unit:.1f} s\n\n| {heading} | Time | Peak memory |\n|---|---|---|")
    for name, job in jobs.items():
        if "".join(sys.argv[1:]) in name:
            seconds, memory = apart(set_up, job)
            print(f"| {name} | {seconds / unit:.3f} T | {memory:.2f} GB |", flush=True)


def print_draws(set_up, jobs):
    """The same for jobs that are `sample`'s arguments."""
    calls = {
        name: f"dpp.{'sample_many' if 'draws=' in job else 'sample'}({job}, rng=0)"
        for name, job in jobs.items()
    }
    print_times(set_up, calls, "Kernel and points")


def apart(set_up, job, **environment):
    """Seconds for `job`, and the whole process's peak GB."""
    code = (
        f"import time, numpy as np, dppcore as dpp\n{set_up}\nstart = time.perf_counter()\n{job}\n"
        "print(time.perf_counter() - start, "
        "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * 1024 / 1e9)"
    )
    environment["PYTHONPATH"] = os.pathsep.join(map(str, [ROOT, *(ROOT / "plugins").iterdir()]))
    output = subprocess.check_output(
        [sys.executable, "-P", "-c", code], env=os.environ | environment
    )
    return [float(word) for word in output.split()[-2:]]
