"""Running batches of draws in other processes.

The local pool is loky's. It starts each worker afresh, since a fork can hang beside the native
threads of a library such as Polars or Numba. Unlike the standard library's pool, it does not run
the user's script again. The calling process is one of the workers, and draws while others start.
"""

import collections
import functools
import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import uuid
import weakref
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from multiprocessing import connection, resource_tracker
from typing import Any

import numpy as np

from dppcore.core.sampler import Sampler
from dppcore.errors import InputError, SamplingError
from dppcore.support.arrays import Points
from dppcore.support.progress import listening
from dppcore.support.threads import single_threaded_blas

# By default loky prints a crash, and replaces a worker whose memory grows, with a warning.
_LOKY_SETTINGS = {"PYTHONFAULTHANDLER": "", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
QUEUED = 4  # batches for each local worker, so that it need not wait while this process draws
_local_payload = b""  # in a local worker, the pickled sampler that it was started with


class TransferError(InputError):
    """The sampler cannot reach the workers."""


def draw_batch(sampler: Sampler, entropy: list[int], start: int, stop: int) -> list[Points]:
    """The patterns numbered from `start` to `stop`, each seeded by `entropy` and its number."""
    # Always one BLAS thread: workers do not crowd each other, and rounding is the same everywhere.
    with single_threaded_blas(), listening(None):
        size = sampler._batch_size
        # Draws made together are seeded by the first, and all are made. So draw i is the same
        # however many draws are asked for.
        seeds = (np.random.SeedSequence(entropy, spawn_key=(i,)) for i in range(start, stop, size))
        if size == 1:
            return [sampler.draw(rng=seed) for seed in seeds]
        groups = (sampler._draw_batch(size, np.random.default_rng(seed)) for seed in seeds)
        return [x for group in groups for x in group][: stop - start]


def on_executor(
    executor: Executor,
    task: tuple[Any, ...],
    starts: range,
    in_flight: int,
    draw_here: Callable[[int, int], list[Points]] | None = None,
    others: int = 0,
) -> Generator[list[Points], None, None]:
    """The patterns of the batches with these `starts`, in order, with `in_flight` begun at most.

    `task` is a function like `draw_batch`, followed by its arguments before `start`. A batch goes
    to any `draw_here` instead if the `others`, the workers of the local pool, have enough to do.
    """
    pending: collections.deque[Future[list[Points]]] = collections.deque()
    busy: list[Future[list[Points]]] = []
    try:
        for start in starts:
            stop = min(start + starts.step, starts.stop)
            later = (starts.stop - stop) / starts.step  # batches; none may queue more than are left
            busy = [future for future in busy if not future.done()]
            if draw_here is None or len(busy) < others * min(QUEUED, later):
                busy.append(executor.submit(*task, start, stop))
                pending.append(busy[-1])
            else:
                pending.append(Future())
                pending[-1].set_result(draw_here(start, stop))
            while pending and (pending[0].done() or len(pending) >= in_flight):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BrokenExecutor as error:
        raise SamplingError(
            "a worker died before its draws were done. If it ran out of memory, use fewer workers"
        ) from error
    finally:
        if draw_here is None:  # loky logs an error if it is ended with cancelled tasks
            for future in pending:
                future.cancel()


def on_processes(
    others: int, sampler: Sampler, entropy: list[int], starts: range, most_held: int
) -> Generator[list[Points], None, None]:
    """Yield batches from `others` new processes and this one, at most `most_held` ahead of them."""
    task, here = (_draw_packed, "", None, entropy), functools.partial(draw_batch, sampler, entropy)
    with _local_pool(others, sampler) as pool:
        yield from on_executor(pool, task, starts, QUEUED * others + most_held, here, others)


@contextmanager
def _local_pool(count: int, sampler: Sampler) -> Iterator[Executor]:
    """A pool whose workers hold the sampler. They end with the block, or with this process."""
    import loky  # here, as it adds a tenth to the time of importing dppcore

    if multiprocessing.current_process().daemon:
        raise TransferError("a daemonic process may start no others")
    payload = pack(sampler)
    reader, writer = multiprocessing.Pipe(duplex=False)

    # A local function is sent by value. So a worker reads all of it before the slow import, and
    # the next worker need not wait for that.
    def initialize() -> None:
        from dppcore.core.workers import _start_worker

        _start_worker(payload, reader)

    pool = loky.ProcessPoolExecutor(count, initializer=initialize, env=_LOKY_SETTINGS)
    end_workers = weakref.finalize(pool, writer.close)  # runs once, whichever thread calls it
    try:
        with (
            _interrupts_held(),
            # Loky flushes both streams, which a program without a console lacks.
            nullcontext() if sys.stdout else redirect_stdout(io.StringIO()),
            nullcontext() if sys.stderr else redirect_stderr(io.StringIO()),
        ):
            pool.submit(int)  # the first task starts all workers
        # Loky would wait for ever for the rest of a result whose sender died. So all workers
        # end once one does, and this process keeps no end of their pipe open.
        pool._result_queue._writer.close()
        workers = list(pool._processes.values())
        _when_ready([worker.sentinel for worker in workers], end_workers)
        # At exit, loky would finish the batches of a stream that was left open.
        threading._register_atexit(end_workers)  # type: ignore[attr-defined]
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
        end_workers()
        reader.close()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block SIGINT, so that a worker started meanwhile gets no Ctrl-C before it can ignore it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # on Python 3.11, its start would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _when_ready(handles: list[Any], action: Callable[[], object]) -> None:
    """Run `action` in the background once one of these processes or pipes has ended."""

    def wait() -> None:
        connection.wait(handles)
        action()

    threading.Thread(target=wait, daemon=True).start()


def _start_worker(payload: bytes, pipe_from_parent: object) -> None:
    """Store the pickled sampler, ignore Ctrl-C, and exit once the parent closes the pipe."""
    global _local_payload
    _local_payload = payload
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _when_ready([pipe_from_parent], lambda: os._exit(1))


def remote_task(sampler: Sampler, entropy: list[int]) -> tuple[Any, ...]:
    """A task that carries the sampler, so that a worker which is lost or new needs nothing else."""
    # Dask gives equal tasks one key, so an earlier run's cancellations would hit this one's.
    return _draw_packed, uuid.uuid4().hex, pack(sampler), entropy


def pack(sampler: Sampler) -> bytes:
    """The sampler, pickled by value so that kernels defined in a notebook reach the workers."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(sampler))
    except Exception as error:
        raise TransferError(
            f"kernel must be picklable to reach workers ({error}); draw without them"
        ) from error


@functools.lru_cache(maxsize=1)
def _unpack(payload: bytes) -> Sampler:
    try:
        sampler: Sampler = pickle.loads(payload)  # our own bytes from pack, never a user's file
    except Exception as error:
        raise TransferError(
            f"kernel must be importable by workers ({error}); install its module for them"
        ) from error
    return sampler


def _draw_packed(
    run: str, payload: bytes | None, entropy: list[int], start: int, stop: int
) -> list[Points]:
    """`draw_batch` in a worker. `run` only makes the tasks of different runs unequal."""
    try:
        return draw_batch(_unpack(payload or _local_payload), entropy, start, stop)
    except Exception as error:
        import cloudpickle

        try:  # an error that cannot be unpickled would pass for a dead worker
            pickle.loads(cloudpickle.dumps(error))
        except Exception:
            raise SamplingError(f"a worker failed with {type(error).__name__}: {error}") from error
        raise
