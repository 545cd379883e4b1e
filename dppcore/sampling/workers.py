"""Running batches of draws in other processes."""

import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import cloudpickle
import numpy as np

from dppcore.arrays import Array
from dppcore.errors import InputError
from dppcore.progress import listening
from dppcore.resources import single_threaded_blas
from dppcore.sampling.sampler import Sampler

Submit: TypeAlias = Callable[[range], Future[list[Array]]]

_installed: list[Sampler] = []  # in a local worker, its one sampler


def draw_batch(sampler: Sampler, entropy: list[int], batch: range) -> list[Array]:
    # Always one BLAS thread: workers do not crowd each other, and rounding is the same everywhere.
    with single_threaded_blas(), listening(None):
        return [sampler.draw(rng=np.random.SeedSequence(entropy, spawn_key=(i,))) for i in batch]


@contextmanager
def on_executor(executor: Executor, sampler: Sampler, entropy: list[int]) -> Iterator[Submit]:
    """Every task carries the set-up, so a worker that is lost or new needs nothing else."""
    payload = _pack(sampler)
    yield lambda batch: executor.submit(_draw_packed, payload, entropy, batch.start, batch.stop)


@contextmanager
def on_processes(workers: int, sampler: Sampler, entropy: list[int]) -> Iterator[Submit]:
    # Forking starts at once and shares the set-up's memory, but is safe only without threads.
    forks = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if forks else "spawn")
    reader, writer = context.Pipe(duplex=False)
    arguments = (sampler, reader, writer) if forks else (_pack(sampler), reader, None)
    pool = ProcessPoolExecutor(workers, context, _start_worker, arguments)
    try:
        yield lambda batch: pool.submit(_draw_installed, entropy, batch)
    except BaseException:
        writer.close()  # ends the workers now, in the middle of their draws
        raise
    finally:
        pool.shutdown()
        reader.close()
        writer.close()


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


def _draw_packed(payload: bytes, entropy: list[int], start: int, stop: int) -> list[Array]:
    return draw_batch(_unpack(payload), entropy, range(start, stop))


def _draw_installed(entropy: list[int], batch: range) -> list[Array]:
    return draw_batch(_installed[-1], entropy, batch)


def _start_worker(sampler: Sampler | bytes, reader: Any, inherited_writer: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if inherited_writer is not None:
        inherited_writer.close()
    threading.Thread(target=_exit_with_parent, args=(reader,), daemon=True).start()
    _installed.append(_unpack(sampler) if isinstance(sampler, bytes) else sampler)


def _exit_with_parent(reader: Any) -> None:
    with suppress(EOFError, OSError):
        reader.recv()  # returns only when the parent closes its end, or dies
    os._exit(1)
