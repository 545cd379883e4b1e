import contextlib
import importlib
import itertools
import multiprocessing
import os
import threading
import types
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

import dppcore as dpp
from dppcore.core import many
from dppcore.core import workers as pools
from dppcore.spectra import FourierSpectrum

GINIBRE, DISC = dpp.make_kernel("ginibre"), dpp.Ball(4)


def assert_same(first, second):
    assert len(first) == len(second)
    assert all(map(np.array_equal, first, second))


@pytest.fixture(scope="module")
def serial():
    return dpp.sample_many(GINIBRE, DISC, draws=300, rng=9)


def test_draw_i_depends_only_on_the_seed_and_i(serial):
    assert_same(dpp.sample_many(GINIBRE, DISC, draws=7, rng=9), serial[:7])
    assert len({points.tobytes() for points in serial}) == 300
    assert dpp.sample_many(GINIBRE, DISC, draws=0, workers=2) == []


def count_workers(sampler, expected):
    """The most other processes alive during a stream, which must give the expected points."""
    stream, most = dpp.iter_samples(sampler, draws=len(expected), workers=2, rng=9), 0
    for points, same in zip(stream, expected, strict=True):
        assert np.array_equal(points, same)
        most = max(most, len(multiprocessing.active_children()))
    assert not multiprocessing.active_children()
    return most


@pytest.mark.slow
@pytest.mark.usefixtures("always_workers")
def test_local_workers_give_the_same_points(serial):
    assert count_workers(dpp.Sampler(GINIBRE, DISC), serial) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "workers"), [(0.0, 0), (10.0, 1)])
def test_workers_start_once_the_first_batch_proves_slow(seconds, workers, serial, monkeypatch):
    clock = types.SimpleNamespace(perf_counter=itertools.count(0, seconds).__next__)
    monkeypatch.setattr(many, "time", clock)
    assert count_workers(dpp.Sampler(GINIBRE, DISC), serial) == workers


@pytest.mark.parametrize(
    ("others", "draws", "sent", "drawn_here"),
    [(1, 2, 1, 1), (1, 4, 2, 2), (2, 3, 2, 1), (2, 6, 4, 2), (1, 10**12, 4, 10)],
)
def test_the_caller_draws_its_share_while_workers_start(
    others, draws, sent, drawn_here, monkeypatch
):
    class Starting(Future):
        def result(self):
            raise TimeoutError

    theirs, ours = [], []
    pool = types.SimpleNamespace(submit=lambda *task: theirs.append(task[-2]) or Starting())
    monkeypatch.setattr(pools, "_local_pool", lambda *_: contextlib.nullcontext(pool))
    monkeypatch.setattr(pools, "draw_batch", lambda *task: ours.append(task[-2]))
    with pytest.raises(TimeoutError):
        next(pools.on_processes(others, None, [0], range(draws), most_held=10))
    assert (theirs, ours) == (list(range(sent)), list(range(sent, sent + drawn_here)))


def test_loading_compiled_loops_does_not_pass_for_slow_draws(serial, monkeypatch):
    clock = types.SimpleNamespace(perf_counter=itertools.chain([0], itertools.repeat(1.5)).__next__)
    monkeypatch.setattr(many, "time", clock)
    assert count_workers(dpp.Sampler(GINIBRE, DISC), serial) == 0


class OwnBox(dpp.Box):
    pass


class OwnWaves(FourierSpectrum):
    pass


class Waves(dpp.Kernel):
    domain = dpp.Torus(1)

    def __call__(self, x, y):
        return np.exp(2j * np.pi * (x - y.T)[..., None] * np.arange(100)).sum(axis=2)

    def spectrum(self, window, tolerance):
        return OwnWaves(window, np.arange(100)[:, None], np.ones(100))


@pytest.mark.parametrize(
    ("kernel", "window", "method", "threads"),
    [
        (GINIBRE, dpp.Ball(10), "rejection", True),
        (dpp.make_kernel("fermi-sphere", n=109, dim=2), None, "rejection", True),
        (GINIBRE, OwnBox((-7, -7), (7, 7)), "rejection", False),
        (Waves(), None, "rejection", False),
        (dpp.thin(GINIBRE, lambda x: np.full(len(x), 0.5)), dpp.Ball(10), "parent", False),
    ],
)
def test_workers_are_threads_only_if_no_code_of_the_user_runs(
    kernel, window, method, threads, monkeypatch
):
    monkeypatch.setattr(many, "_WORTH_WORKERS", 1e6)
    sampler, before = dpp.Sampler(kernel, window, method=method), threading.active_count()
    alone, most = list(dpp.iter_samples(sampler, draws=24, rng=1)), before
    for points, same in zip(
        dpp.iter_samples(sampler, draws=24, workers=2, rng=1), alone, strict=True
    ):
        assert np.array_equal(points, same)
        most = max(most, threading.active_count())
    assert (most > before) == threads
    stream = dpp.iter_samples(sampler, draws=999, workers=2)
    list(itertools.islice(stream, 20))
    stream.close()
    assert threading.active_count() == before


def test_threads_give_the_same_points(serial):
    with ThreadPoolExecutor(3) as pool:
        assert_same(dpp.sample_many(GINIBRE, DISC, draws=60, executor=pool, rng=9), serial[:60])


class Unimportable:
    def __reduce__(self):
        return importlib.import_module, ("known_to_this_process_only",)


@pytest.mark.slow
@pytest.mark.usefixtures("always_workers")
@pytest.mark.parametrize("held", [threading.Lock(), Unimportable()], ids=["lock", "module"])
def test_a_kernel_that_cannot_reach_workers_is_drawn_without_them(held, capsys):
    kernel = dpp.thin(GINIBRE, lambda x: np.full(len(x), 0.5 * bool(held)))
    options = {"draws": 300, "method": "parent", "rng": 1}
    spread = dpp.sample_many(kernel, DISC, workers=2, progress=True, **options)
    assert_same(spread, dpp.sample_many(kernel, DISC, **options))
    assert "drawing in one process, since kernel must be" in capsys.readouterr().err
    with ThreadPoolExecutor(1) as pool, pytest.raises(dpp.InputError, match="kernel must be"):
        dpp.sample_many(kernel, DISC, executor=pool, **options)


@pytest.mark.slow
@pytest.mark.usefixtures("always_workers")
def test_a_dead_worker_is_an_error():
    parent = os.getpid()

    def fatal(points):
        if os.getpid() != parent:
            os._exit(9)
        return np.ones(len(points))

    with pytest.raises(dpp.SamplingError, match="worker died"):
        dpp.sample_many(dpp.thin(GINIBRE, fatal), DISC, draws=500, workers=2, method="parent")
    assert not multiprocessing.active_children()


def test_streaming_keeps_a_bounded_number_of_batches_in_flight():
    class Counting(Executor):
        submitted = 0

        def submit(self, function, *arguments):
            self.submitted += 1
            future = Future()
            future.set_result(function(*arguments) if self.submitted == 1 else [])
            return future

    executor = Counting()
    stream = dpp.iter_samples(dpp.Sampler(GINIBRE, DISC), draws=10**12, executor=executor)
    assert len(list(itertools.islice(stream, 3))) == 3
    assert executor.submitted <= 64


def test_progress_is_shown_only_when_asked(capsys):
    dpp.sample_many(GINIBRE, DISC, draws=3)
    assert capsys.readouterr().err == ""
    dpp.sample_many(GINIBRE, DISC, draws=3, progress=True)
    assert "%|" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": -1}, "draws"),
        ({"workers": 0}, "workers"),
        ({"executor": 2}, "get_executor"),
        ({"draws": 10**12}, "iter_samples"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dpp.InputError, match=message):
        dpp.sample_many(GINIBRE, DISC, **({"draws": 2} | options))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Dask's own, about cancelled tasks
def test_closing_a_run_on_dask_does_not_cancel_its_repeat(serial):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.Client(**settings, dashboard_address=None, silence_logs=50) as client:
        sampler = dpp.Sampler(GINIBRE, DISC)
        options = {"draws": 300, "executor": client.get_executor(), "rng": 9}
        for _ in range(10):
            patterns = dpp.iter_samples(sampler, **options)
            next(patterns)
            patterns.close()
            assert_same(list(dpp.iter_samples(sampler, **options)), serial)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Dask's own, about the worker that we end
def test_a_dask_cluster_gives_the_same_points_even_if_it_loses_a_worker(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    marker, parent = str(tmp_path / "lost"), os.getpid()

    def keep_all_but_die_once(points):
        if os.getpid() != parent and np.array_equal(points, trigger):
            try:
                os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
            except FileExistsError:
                return np.ones(len(points))
            os._exit(1)
        return np.ones(len(points))

    trigger = serial[150]
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**settings, silence_logs=50) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = client.get_executor()
        assert_same(dpp.sample_many(GINIBRE, DISC, draws=300, executor=executor, rng=9), serial)
        kernel = dpp.thin(GINIBRE, keep_all_but_die_once)
        assert_same(
            dpp.sample_many(kernel, DISC, draws=300, method="parent", executor=executor, rng=9),
            serial,
        )
    assert (tmp_path / "lost").exists()


@pytest.mark.parametrize(
    ("sizes", "message"),
    [([2, 2], None), ([1, 3], "points for size=2"), ([2, 1], "add up"), ([4], "2 patterns")],
)
def test_a_batch_must_have_the_sizes_that_were_asked_for(sizes, message):
    class InPairs(dpp.Method):
        def estimate(self, request):
            return dpp.Cost(1e-5)

        def prepare(self, request):
            def batch(count, rng):
                return DISC.uniform(4, rng=rng), sizes

            return dpp.Plan(lambda rng: DISC.uniform(2, rng=rng), batch_size=2, draw_batch=batch)

    with pytest.raises(dpp.SamplingError, match=message) if message else contextlib.nullcontext():
        patterns = dpp.sample_many(GINIBRE, DISC, draws=2, size=2, method=InPairs(), rng=0)
        assert [len(points) for points in patterns] == [2, 2]
