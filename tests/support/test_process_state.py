"""The library leaves the process as it found it, and respects its limits."""

import multiprocessing
import os
import subprocess
import sys
import textwrap
from importlib.metadata import EntryPoint, entry_points

import numpy as np
import pytest
import threadpoolctl

import dppcore as dpp
from dppcore.core import registry
from dppcore.support import resources


def run_script(text, folder):
    (folder / "script.py").write_text(textwrap.dedent(text))
    command = [sys.executable, "script.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)


def test_overlapping_draws_leave_blas_as_it_was(tmp_path):
    script = """
        import threading
        from threadpoolctl import threadpool_info, threadpool_limits
        from dppcore.support.threads import single_threaded_blas

        def limits():
            return {library["num_threads"] for library in threadpool_info()}

        def hold(entered, leave, stay):
            with single_threaded_blas():
                entered.set()
                leave.wait()
            entered.clear()
            stay.wait()  # a thread that lives on could keep its hold on BLAS

        found, stay = limits(), threading.Event()
        pairs = [(threading.Event(), threading.Event()) for _ in range(2)]
        for entered, leave in pairs:
            threading.Thread(target=hold, args=(entered, leave, stay), daemon=True).start()
            entered.wait()
        for entered, leave in pairs:  # the first in is the first out
            assert limits() == {1}
            leave.set()
            while entered.is_set():
                pass
        assert limits() == found
        with threadpool_limits(3):
            assert limits() == {3}
            with single_threaded_blas():
                assert limits() == {1}
            assert limits() == {3}
        assert limits() == found
    """
    assert run_script(script, tmp_path).stderr == ""


def test_an_interrupted_first_look_up_is_tried_again(monkeypatch):
    # A backport that another library imports may hand out its own class of entry point.
    sources = [EntryPoint(x.name, x.value, x.group) for x in entry_points(group="dppcore")]
    plugins, load = registry.Registry(sources), EntryPoint.load

    def interrupted(source):
        if source.name == "ginibre":
            raise KeyboardInterrupt
        return load(source)

    with monkeypatch.context() as patch:
        patch.setattr(EntryPoint, "load", interrupted)
        with pytest.raises(KeyboardInterrupt):
            plugins.names("kernel")
    assert plugins.names("kernel") == dpp.kernel_names()


@pytest.mark.slow
@pytest.mark.usefixtures("always_workers")
def test_closing_a_stream_ends_workers_that_are_sending():
    class Bulky(dpp.Method):
        def estimate(self, request):
            return dpp.Cost(0)

        def prepare(self, request):
            return dpp.Plan(lambda rng: rng.random((100_000, 2)))

    sampler = dpp.Sampler(dpp.make_kernel("ginibre"), dpp.Ball(100), method=Bulky())
    for _ in range(2):
        stream = dpp.iter_samples(sampler, draws=1000, workers=2)
        assert len(next(stream)) == 100_000
        stream.close()
        assert not multiprocessing.active_children()


@pytest.mark.slow
@pytest.mark.usefixtures("always_workers")
def test_an_error_in_a_worker_arrives_as_itself():
    cue, parent = dpp.make_kernel("cue", n=3), os.getpid()
    kernel = dpp.thin(cue, lambda x: np.full(len(x), 1 + (os.getpid() != parent)))
    with pytest.raises(dpp.InputError, match="retention must lie") as caught:
        dpp.sample_many(kernel, draws=9000, workers=2, method="parent")
    assert "_draw_packed" in str(caught.value.__cause__)  # the worker's traceback


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job/step", {"slurm/job/memory.max": 2e6, "slurm/job/step/memory.max": "max"}),
        ("5:cpu:/a\n4:memory:/job/step", {"memory/job/step/memory.limit_in_bytes": 2e6}),
    ],
)
def test_the_memory_limit_of_a_nested_control_group(membership, files, tmp_path, monkeypatch):
    for name, content in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_installed_memory", resources._installed_memory.__wrapped__)
    assert resources.memory_limit() == 0.8 * 2e6


def test_too_many_palm_points_are_refused_before_they_are_tried():
    with pytest.raises(dpp.TooLargeError, match="conditioning on 100000 points"):
        dpp.palm(dpp.make_kernel("ginibre"), dpp.Ball(300).uniform(100_000, rng=0))


def test_threadpoolctl_still_has_the_private_method_that_sets_limits_from_any_thread():
    if tuple(map(int, threadpoolctl.__version__.split(".")[:2])) < (3, 8):
        pytest.skip("the public method serves")
    libraries = threadpoolctl.ThreadpoolController().select(internal_api="openblas").lib_controllers
    if not libraries:
        pytest.skip("only OpenBLAS needs it")
    assert all(callable(library._real_set_num_threads) for library in libraries)
