"""Local workers, as a user's script meets them. No script has an `if __name__` guard."""

import os
import signal
import subprocess
import sys
import textwrap
from contextlib import contextmanager, suppress

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends signals")]

START = """
import multiprocessing, os, signal, time
import numpy as np
import dppcore as dpp
from dppcore.core import many

many._WORTH_WORKERS = -1
signal.signal(signal.SIGINT, signal.default_int_handler)

def stream_of(in_worker):
    caller = os.getpid()

    def draw(rng):
        return rng.random((5, 2)) if os.getpid() == caller else in_worker(rng)

    class Custom(dpp.Method):
        def estimate(self, request):
            return dpp.Cost(0)

        def prepare(self, request):
            return dpp.Plan(draw)

    sampler = dpp.Sampler(dpp.make_kernel("ginibre"), dpp.Ball(100), method=Custom())
    return dpp.iter_samples(sampler, draws=1000, workers=2, rng=0)
"""


@contextmanager
def running(text, folder):
    """The script's process. Its output ends only when all of its workers have ended too."""
    (folder / "script.py").write_text(START + textwrap.dedent(text))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-u", "script.py"]
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def output(text, folder):
    with running(text, folder) as process:
        return process.communicate(timeout=60)


def test_workers_run_beside_native_threads_and_leave_the_process_as_it_was(tmp_path):
    script = """
        import polars as pl

        def retention(x):
            query = pl.LazyFrame({"x": x[:, 0]}).select((-pl.col("x") ** 2).exp())
            return query.collect().to_numpy()[:, 0]

        def state():
            handlers = [signal.getsignal(number) for number in signal.valid_signals()]
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
            return handlers, mask, dict(os.environ), multiprocessing.get_start_method(True)

        kernel = dpp.thin(dpp.make_kernel("ginibre"), retention)
        sampler = dpp.Sampler(kernel, dpp.Ball(20), method="parent")
        alone, before = list(dpp.iter_samples(sampler, draws=4, rng=1)), state()
        stream = dpp.iter_samples(sampler, draws=4, workers=3, rng=1)
        for points, expected in zip(stream, alone, strict=True):
            assert np.array_equal(points, expected)
            assert len(multiprocessing.active_children()) == 2
        print(state() == before, multiprocessing.active_children())
    """
    assert output(script, tmp_path) == ("True []\n", "")


def test_workers_start_in_a_program_without_a_console(tmp_path):
    script = """
        import sys

        sys.stdout = sys.stderr = None
        count = len(list(stream_of(lambda rng: rng.random((5, 2)))))
        print(count, sys.stdout, sys.stderr, file=sys.__stdout__)
    """
    assert output(script, tmp_path) == ("1000 None None\n", "")


def test_a_worker_that_dies_in_the_middle_of_a_result_is_an_error(tmp_path):
    script = """
        def draw(rng):
            def send_half(pipe, message):
                os.write(pipe.fileno(), message[: len(message) // 2])
                os.kill(os.getpid(), signal.SIGKILL)

            multiprocessing.connection.Connection._send = send_half
            return rng.random((5, 2))

        try:
            next(stream_of(draw))
        except dpp.SamplingError as error:
            print(str(error)[:13], multiprocessing.active_children())
    """
    assert output(script, tmp_path) == ("a worker died []\n", "")


def test_workers_that_start_on_an_empty_cache_compile_the_same_loops(tmp_path):
    script = """
        sampler = dpp.Sampler(dpp.make_kernel("marginal", matrix=np.eye(9) / 2), method="ldl")
        alone = list(dpp.iter_samples(sampler, draws=60, rng=1))
        os.environ["NUMBA_CACHE_DIR"] = "cache"
        for workers in (3, 2):  # the second run loads what those two have written
            stream = dpp.iter_samples(sampler, draws=60, workers=workers, rng=1)
            print(all(np.array_equal(*pair) for pair in zip(stream, alone, strict=True)))
    """
    assert output(script, tmp_path) == ("True\nTrue\n", "")
    assert list(tmp_path.glob("cache/*/*.nbc"))


STUCK = """
    calls = []

    def draw(rng):
        calls.append(None)
        time.sleep(1000 * (len(calls) > 1))
        return rng.random((5, 2))

    stream = stream_of(draw)
    next(stream)
    print("drawing")
"""


def test_a_stream_that_is_left_open_does_not_delay_the_exit(tmp_path):
    assert output(STUCK, tmp_path) == ("drawing\n", "")


@pytest.mark.parametrize(
    ("send", "number", "tracebacks"), [("killpg", "SIGINT", 1), ("kill", "SIGKILL", 0)]
)
def test_busy_workers_end_with_their_parent(send, number, tracebacks, tmp_path):
    with running(STUCK + "    list(stream)", tmp_path) as process:
        assert process.stdout.readline() == "drawing\n"
        getattr(os, send)(process.pid, getattr(signal, number))
        assert process.communicate(timeout=60)[1].count("Traceback") == tracebacks
        assert process.returncode == -getattr(signal, number)
