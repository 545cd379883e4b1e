"""Running batches of draws in other processes.

Each local worker has a pipe of its own and shares no lock or queue, so it can be killed at any
moment, and its death reads as the end of that pipe. A pool such as loky's would import the library
afresh in each worker, where a fork starts at once: that doubles the CPU time of 1,000 draws of 100
points on two workers.
"""

import functools
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import cloudpickle
import numpy as np

from dppcore.errors import InputError, SamplingError
from dppcore.sampling.sampler import Sampler
from dppcore.support.arrays import Points
from dppcore.support.progress import listening
from dppcore.support.threads import single_threaded_blas

Submit: TypeAlias = Callable[[range], Callable[[], list[Points]]]
"""Starts a batch, and returns a function that waits for it. Wait in the order of submission."""


def draw_batch(sampler: Sampler, entropy: list[int], batch: range) -> list[Points]:
    # Always one BLAS thread: workers do not crowd each other, and rounding is the same everywhere.
    with single_threaded_blas(), listening(None):
        size = sampler._stack_size
        # A stack is seeded by its first draw and always made whole. So draw i is the same however
        # many draws are asked for.
        seeds = (np.random.SeedSequence(entropy, spawn_key=(i,)) for i in batch[::size])
        if size == 1:
            return [sampler.draw(rng=seed) for seed in seeds]
        stacks = (sampler._draw_together(size, np.random.default_rng(seed)) for seed in seeds)
        return [x for stack in stacks for x in stack][: len(batch)]


@contextmanager
def on_executor(executor: Executor, sampler: Sampler, entropy: list[int]) -> Iterator[Submit]:
    """Every task carries the set-up, so a worker that is lost or new needs nothing else."""
    # Dask gives equal tasks one key, so an earlier run's cancellations would hit this one's.
    task = _draw_packed, uuid.uuid4().hex, _pack(sampler), entropy
    pending: list[Future[list[Points]]] = []

    def collect() -> list[Points]:
        return pending.pop(0).result()

    def submit(batch: range) -> Callable[[], list[Points]]:
        pending.append(executor.submit(*task, batch.start, batch.stop))
        return collect

    try:
        yield submit
    except BrokenExecutor as error:
        raise _worker_died() from error
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def on_processes(count: int, sampler: Sampler, entropy: list[int]) -> Iterator[Submit]:
    if multiprocessing.current_process().daemon:
        raise InputError("workers must be 1 inside a daemonic process, which may start no others")
    # Forking starts at once and shares the set-up's memory, but is safe only without threads.
    forks = sys.platform == "linux" and threading.active_count() == 1
    payload = None if forks else _pack(sampler)
    workers: list[_Worker] = []
    try:
        for _ in range(count):
            workers.append(_Worker(sampler if forks else None, entropy))
            workers[-1].start()
        if payload is not None:
            for worker in workers:
                worker.send(payload)
        turns = itertools.cycle(workers)
        yield lambda batch: next(turns).submit(batch)
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    """A process that is forked with its sampler, or else spawned and then sent one.

    As an argument, a large sampler would block the start for ever if the process died first.
    """

    def __init__(self, sampler: Sampler | None, entropy: list[int]) -> None:
        context: Any = multiprocessing.get_context("spawn" if sampler is None else "fork")
        self._pipe, self._far_end = context.Pipe()
        arguments = self._far_end, sampler, entropy
        self._process = context.Process(target=_serve, args=arguments, daemon=True)

    def start(self) -> None:
        with self._far_end, _interrupts_held():
            self._process.start()

    def send(self, message: bytes | range) -> None:
        with suppress(OSError):  # a death is reported in its turn, after the results before it
            self._pipe.send(message)

    def submit(self, batch: range) -> Callable[[], list[Points]]:
        self.send(batch)
        return self._receive

    def stop(self) -> None:
        if self._process.pid is not None:
            self._process.kill()
            self._process.join()
        self._pipe.close()

    def _receive(self) -> list[Points]:
        try:
            result: list[Points] | Exception = self._pipe.recv()
        except (EOFError, OSError):
            raise _worker_died() from None
        if isinstance(result, Exception):
            raise result
        return result


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C is the parent's to handle, also in the moment before a worker can ignore it."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _worker_died() -> SamplingError:
    return SamplingError(
        "a worker died before its draws were done. If it ran out of memory, use fewer "
        "workers; in a script, start workers under `if __name__ == '__main__':`"
    )


def _pack(sampler: Sampler) -> bytes:
    """Pickles by value, so that kernels defined in a notebook reach the workers."""
    try:
        return bytes(cloudpickle.dumps(sampler))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"kernel must be picklable to reach workers ({error}); use workers=1"
        ) from error


@functools.lru_cache(maxsize=1)
def _unpack(payload: bytes) -> Sampler:
    sampler: Sampler = pickle.loads(payload)  # our own bytes from _pack, never a user's file
    return sampler


def _draw_packed(
    run: str, payload: bytes, entropy: list[int], start: int, stop: int
) -> list[Points]:
    return draw_batch(_unpack(payload), entropy, range(start, stop))


def _serve(pipe: Any, sampler: Sampler | None, entropy: list[int]) -> None:
    signal.set_wakeup_fd(-1)  # a forked worker's signals must not pass for the parent's
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        payload = pipe.recv() if sampler is None else b""
        while True:
            batch = pipe.recv()
            try:
                result: object = draw_batch(sampler or _unpack(payload), entropy, batch)
            except Exception as error:
                result = _portable(error)
            pipe.send(result)


def _portable(error: Exception) -> Exception:
    """The error with its traceback attached, or a stand-in if it cannot make the trip."""
    error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return SamplingError(f"a worker failed with {type(error).__name__}: {error}")
    return error


def _exit_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
