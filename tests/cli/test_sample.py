import os
import signal
import subprocess
import time

import numpy as np
import pytest

import dppcore as dpp
from commands import COMMAND, assert_refused, run, run_apart

BETA = [
    "sample",
    "beta-ginibre",
    "--beta",
    "0.7",
    "--intensity",
    "1",
    "--window",
    "ball:10",
    "--seed",
    "1",
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_main_command_writes_the_librarys_points_and_a_picture(tmp_path):
    # This draw comes first, so that the command finds the compiled loops cached and says nothing.
    expected = dpp.sample(
        dpp.make_kernel("beta-ginibre", beta=0.7, intensity=1), dpp.Ball(10), rng=1
    )
    assert run_apart(*BETA, "--output", "points.csv", "--plot", "points.png") == (0, "", "")
    assert np.array_equal(np.loadtxt("points.csv", delimiter=",", skiprows=1), expected)
    assert (tmp_path / "points.png").read_bytes().startswith(b"\x89PNG")
    assert run(*BETA).out == (tmp_path / "points.csv").read_text()
    run(*BETA, "-o", "points.npy")
    assert np.array_equal(np.load("points.npy"), expected)
    assert {path.name for path in tmp_path.iterdir()} == {"points.csv", "points.png", "points.npy"}


@pytest.mark.parametrize("name", ["many.csv", "many.npy"])
def test_many_draws_are_numbered(name):
    assert (
        run(
            "sample",
            "ginibre",
            "--window",
            "ball:1",
            "--draws",
            30,
            "--workers",
            2,
            "--seed",
            2,
            "-o",
            name,
        ).status
        == 0
    )
    rows = np.load(name) if name.endswith("npy") else np.loadtxt(name, delimiter=",", skiprows=1)
    for index, points in enumerate(
        dpp.sample_many(dpp.make_kernel("ginibre"), dpp.Ball(1), draws=30, rng=2)
    ):
        assert np.array_equal(rows[rows[:, 0] == index, 1:], points)


@pytest.mark.parametrize(
    ("arguments", "header"),
    [
        ("ginibre --window box:-1,-1:2,2", "x,y"),
        ("ginibre --window ball:1e-9:5,5", "x,y"),
        ("gue --n 1", "x"),
        ("spherical-harmonics --degree 2", "x,y,z"),
        ("gaussian --intensity 1 --scale 0.3 --dim 3 --window torus:2", "x,y,z"),
        ("jacobi --n 5 --exponents [[0,0],[1,-0.5]]", "x,y"),
        ("l-ensemble --matrix [[1,0],[0,2]] --size 1", "item"),
    ],
)
def test_every_kind_of_space_is_written_and_drawn(arguments, header, tmp_path):
    result = run("sample", *arguments.split(), "--plot", "picture.svg")
    assert (result.status, result.out.splitlines()[0]) == (0, header)
    assert "<svg" in (tmp_path / "picture.svg").read_text()


def test_matrices_come_from_files():
    matrix = np.array([[0.5, 0.5j], [-0.5j, 0.5]])
    np.save("matrix.npy", matrix)
    np.savetxt("matrix.txt", matrix)
    for name in ("matrix.npy", "matrix.txt"):
        rows = run("sample", "marginal", "--matrix", name, "--draws", 20, "--seed", 0).rows
        assert [row[0] for row in rows[1:]] == list(map(str, range(20)))
    assert_refused(
        run("sample", "marginal", "--matrix", "matrix.npy", "-o", "matrix.npy"), "overwritten"
    )


def test_help_and_list_come_from_the_plugins():
    text = " ".join(run("sample", "beta-ginibre", "--help").out.split())
    assert "--beta FLOAT Repulsion" in text
    assert "above 0 and at most 1" in text
    listed = run("list").out
    assert all(name in listed for name in (*dpp.kernel_names(), "inversion", "tiled", "survey"))
    assert run("--version").out == f"dppcore {dpp.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("beta-ginibre --beta 1.5 --window ball:1", "beta must be"),
        ("beta-ginibre --window ball:1", "--beta"),
        ("ginibre --window ball:nan", "radius must be"),
        ("bergman --window ball:1", "radius below 1"),
        ("ginibre", "--window is required"),
        ("ginibre --window ball:1:0,0,0", "dimension 2"),
        ("ginibre --window box:0,0,1,1", "dimension 2"),
        ("ginibre --window ball:1e6", "GB of memory"),
        ("ginibre --window circle:1", "window must be one of"),
        ("ginibre --window polygon:absent.csv", "cannot read"),
        ("ginibr --window ball:1", "did you mean 'ginibre'"),
        ("ginibre --window ball:1 --plot picture.txt", "plot must end"),
        ("ginibre --window ball:1 --plot absent/picture.png", "folder that exists"),
        ("ginibre --window ball:1 -o absent/points.csv", "cannot write"),
    ],
)
def test_bad_input_gives_one_line_and_keeps_the_old_output(arguments, message, tmp_path):
    (tmp_path / "old.csv").write_text("precious")
    name, *rest = arguments.split()
    result = run("sample", name, "-o", "old.csv", *rest)
    assert_refused(result, message)
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.slow
@posix
@pytest.mark.parametrize(
    ("number", "options"), [(signal.SIGINT, ["--workers", "2"]), (signal.SIGTERM, [])]
)
def test_an_interrupted_run_leaves_no_file(tmp_path, number, options):
    arguments = [*COMMAND, *BETA, "--draws", "1000000", "-o", "points.csv", *options]
    with subprocess.Popen(
        arguments,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not any(path.stat().st_size for path in tmp_path.iterdir()):
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 128 + number
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@posix
def test_a_long_run_shows_progress_on_a_terminal():
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    with subprocess.Popen(
        [*COMMAND, *BETA, "--draws", "100000000", "-o", os.devnull], stderr=theirs
    ) as process:
        os.close(theirs)
        seen = b""
        while b"%|" not in seen:
            seen += os.read(ours, 1000)
        process.terminate()
    os.close(ours)
    assert b"Traceback" not in seen


def test_a_kernels_help_has_its_formula_in_plain_text_and_no_examples():
    text = run("sample", "bergman", "--help").out
    assert "(1 - x conj(y))^2" in text
    assert not {"$", ">", "\\"} & set(text.partition("Options:")[0])
