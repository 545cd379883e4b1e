"""Compiled loops, and their cache on disk, each case in a new process."""

import os
import subprocess
import sys

import numpy as np
import pytest

from dppcore.toolkit import compiled

LOOP = """
import sys
import numpy as np
from dppcore.support.progress import progress_bar
from dppcore.toolkit import compiled

def term(x):
    return x ** 2

@compiled("float64[::1]")
def total(values):
    result = 0.0
    for value in values:
        result += term(value)
    return result

assert "numba" not in sys.modules
with progress_bar(False, note=print):
    print(total(np.arange(4.0)))
"""


@pytest.fixture
def script(tmp_path):
    path = tmp_path / "loop.py"
    path.write_text(LOOP)
    return path


def start(script, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-W", "error", script]
    return subprocess.Popen(command, env=inherited | environment, stdout=subprocess.PIPE, text=True)


def lines_of(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return output.splitlines()


def _quotient(a, b):
    return a / b


@compiled("Array(float64, 1, 'C', readonly=True), float64")
def _count_not_finite(values, divisor):
    count = 0
    for value in values:
        count += not np.isfinite(_quotient(value, divisor))
    return count


def test_nan_and_infinity_keep_their_meaning():
    values = np.array([1, np.nan, np.inf, 0] * 20)
    assert _count_not_finite(values, 1.0) == 40
    assert _count_not_finite(values, 0.0) == 80


def test_other_types_are_refused_and_not_compiled_anew():
    with pytest.raises(TypeError, match="No matching definition"):
        _count_not_finite(np.arange(3), 1.0)


@pytest.mark.slow
def test_processes_share_a_cold_cache_which_an_edit_to_a_callee_renews(script):
    together = [lines_of(process) for process in [start(script) for _ in range(3)]]
    assert {lines[-1] for lines in together} == {"14.0"}
    assert max(map(len, together)) == 2  # one notice
    assert lines_of(start(script)) == ["14.0"]
    script.write_text(LOOP.replace("** 2", "** 3.0"))
    notice, result = lines_of(start(script))
    assert "later runs will reuse" in notice
    assert result == "36.0"


@pytest.mark.slow
def test_a_loop_runs_where_no_folder_can_be_written(script):
    # A file in a folder's place stops the administrator too, whom permissions do not.
    blocked = script.parent / "__pycache__"
    blocked.touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(blocked))
    notice, result = lines_of(start(script, **nowhere))
    assert "NUMBA_CACHE_DIR" in notice
    assert result == "14.0"
    advised = nowhere | {"NUMBA_CACHE_DIR": str(script.parent / "new")}
    lines_of(start(script, **advised))
    assert lines_of(start(script, **advised)) == ["14.0"]


@pytest.mark.slow
def test_a_damaged_cache_is_passed_over(script):
    lines_of(start(script))
    (code,) = script.parent.glob("__pycache__/*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    notice, result = lines_of(start(script))
    assert "NUMBA_CACHE_DIR" in notice
    assert result == "14.0"
