"""Signals, and output that cannot or must not be written."""

import os
import signal
import subprocess
import sys
import time

import pytest

from commands import COMMAND, assert_refused, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /dev")
SMALL = ["sample", "ginibre", "--window", "ball:2", "--seed", "1"]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stopped(arguments, name, folder, ready):
    """The exit status and the error output of a command that gets a signal."""
    number = getattr(signal, name)
    with subprocess.Popen(
        [*COMMAND, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        try:
            while not any(map(ready, folder.glob(".*.part"))):
                assert process.poll() is None
                time.sleep(0.05)
            time.sleep(1)
            process.send_signal(number)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    return process.returncode - 128 - number, errors


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_ends_a_command_inside_lapack(name, tmp_path):
    hours = ["sample", "gue", "--n", "1000000", "-o", "points.csv"]
    status, errors = stopped(hours, name, tmp_path, bool)
    assert (status, errors.splitlines()[-1]) == (0, "error: interrupted")
    assert all(" hours" in notice for notice in errors.splitlines()[:-1])
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_simulations_are_streamed(tmp_path):
    run("sample", "ginibre", "--window", "ball:6", "--seed", "1", "-o", "data.csv")
    endless = [
        "fit",
        "data.csv",
        "--model",
        "ginibre",
        "--simulate",
        "x.csv",
        "--draws",
        "1000000",
    ]
    assert stopped(endless, "SIGTERM", tmp_path, lambda draft: draft.stat().st_size)[0] == 0


def test_the_signal_handlers_are_put_back():
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = list(map(signal.getsignal, numbers))
    assert run(*SMALL).status == 0
    assert list(map(signal.getsignal, numbers)) == before


@pytest.mark.parametrize("output", ["w.csv", "link.csv"])
def test_a_window_file_is_not_overwritten(output, tmp_path):
    (tmp_path / "w.csv").write_text(text := "x,y\n0,0\n9,0\n0,9\n")
    os.link("w.csv", "link.csv")
    (tmp_path / "data.csv").write_text("x,y\n1,1\n2,3\n4,1\n3,3\n")
    for command in (
        ["sample", "ginibre", "-o"],
        ["fit", "data.csv", "--model", "ginibre", "--simulate"],
    ):
        assert_refused(run(*command, output, "--window", "polygon:w.csv"), "overwritten")
    assert (tmp_path / output).read_text() == text


def test_a_read_only_file_is_not_replaced(tmp_path):
    (kept := tmp_path / "kept.csv").write_text("precious")
    kept.chmod(0o444)
    assert_refused(run(*SMALL, "-o", kept), "read-only")
    assert kept.read_text() == "precious"


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/stderr", "/proc/self/fd/1"])
def test_a_name_for_an_open_file_appends_to_it(name, tmp_path):
    (log := tmp_path / "log").write_text("earlier\n")
    with log.open("a") as file:
        subprocess.run([*COMMAND, *SMALL, "-o", name], stdout=file, stderr=file, check=True)
    assert log.read_text() == "earlier\n" + run(*SMALL).out


def test_a_full_disk_is_no_fault_of_the_input():
    result = run(*SMALL, "-o", "/dev/full")
    assert (result.status, result.err) == (
        1,
        "error: cannot write /dev/full: No space left on device\n",
    )


@pytest.mark.parametrize(
    ("arguments", "status"), [(SMALL, 1), (["list"], 1), ([*SMALL, "-o", "x"], 0)]
)
def test_a_closed_standard_output(arguments, status):
    done = subprocess.run(
        [*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, preexec_fn=lambda: os.close(1)
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (status, status)


def test_a_window_too_large_to_check_is_refused():
    assert_refused(run("check", "ginibre", "--window", "ball:1000"), "leave it out")
