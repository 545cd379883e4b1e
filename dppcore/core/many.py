"""Many draws that share one set-up, on one core, several, or a cluster."""

from __future__ import annotations

import math
import time
from collections.abc import Generator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing

from dppcore.core import workers as pools
from dppcore.core.process import PointProcess
from dppcore.core.sampler import Sampler
from dppcore.core.two_stage import is_thread_safe
from dppcore.errors import InputError
from dppcore.support import validate
from dppcore.support.arrays import Points, Seed
from dppcore.support.progress import notify, progress_bar, report_progress, stage
from dppcore.support.resources import require_memory
from dppcore.windows import Window
from dppcore.windows.base import is_built_in

_POINTS_PER_BATCH = 2000  # more need fewer messages, and balance the load less well
_DRAW_OVERHEAD = 20  # points: a rough figure for what even an empty draw costs
_PATTERN_BYTES, _WORKER_BYTES = 150, 1.5e8  # roughly, for an array's header and an idle process
_IN_FLIGHT_ON_EXECUTOR = 64  # tasks: more keep workers busy, and hold more results in memory
_POINTS_HELD = 1e6  # the most that are drawn ahead of the consumer, as while workers start
_WORTH_WORKERS = 2.0  # seconds of draws: about the time that a worker takes to start
# Seconds of a draw in a thread. A shorter one mostly holds the GIL, and a longer one delays Ctrl-C.
_SHORTEST_IN_THREAD, _LONGEST_IN_THREAD = 5e-4, 0.5


def sample_many(
    kernel: PointProcess,
    window: Window | None = None,
    *,
    draws: int,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
    size: int | None = None,
    method: str = "auto",
    tolerance: float = 1e-6,
    rng: Seed = None,
) -> list[Points]:
    """Draw independent patterns that share one set-up, on one core, several, or a cluster.

    Draw i depends only on the seed and on i, whatever the number of draws or of workers. It is not
    the pattern that `sample` gives for that seed.

    Args:
        kernel: A kernel, or any other `PointProcess`.
        window: Where to draw. `None` is the whole domain, if that holds finitely many points.
        draws: How many patterns.
        workers: How many local processes or threads draw. No process is started for a job of about
            a second, or an unpicklable kernel. With an executor, how many it has, if over 32.
        executor: Any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`.
        progress: Show the progress of set-up and draws on standard error, and announce long work.
        size: Condition each pattern on exactly this many points in the window.
        method: The name of a method or a drawer; "auto" takes the lowest estimated cost.
        tolerance: Absolute for eigenvalues and the points lost to truncation, and relative to the
            largest intensity for kernel values; see `Sampler`.
        rng: A seed or a `numpy.random.Generator`.

    Returns:
        A list of `draws` patterns, each an array like that of `sample`.

    Raises:
        TooLargeError: If the list would not fit in memory. `iter_samples` streams the patterns.
        SamplingError: If a local worker dies.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> patterns = sample_many(ginibre, dpp.Ball(1), draws=200, rng=0)
        >>> round(sum(map(len, patterns)) / 200)  # the mean count is π
        3
    """
    if isinstance(kernel, Sampler):
        raise InputError(
            "kernel must be a kernel; for a Sampler use iter_samples(sampler, draws=...)"
        )
    draws = validate.integer("draws", draws)
    _check_workers(workers, executor)
    generator = validate.generator(rng)
    sampler = Sampler(
        kernel, window, size=size, method=method, tolerance=tolerance, progress=progress
    )
    memory = draws * (8 * sampler.window.dim * sampler.expected_count + _PATTERN_BYTES)
    require_memory(memory, f"a list of {draws} patterns", "stream them with iter_samples")
    stream = iter_samples(sampler, draws=draws, workers=workers, executor=executor, rng=generator)
    seconds = draws * sampler.draw_seconds / workers
    with progress_bar(progress), stage("drawing", seconds), closing(stream):
        return list(stream)


def iter_samples(
    sampler: Sampler,
    *,
    draws: int,
    workers: int = 1,
    executor: Executor | None = None,
    rng: Seed = None,
) -> Generator[Points, None, None]:
    """The patterns of `sample_many`, one at a time, so that memory does not grow with `draws`.

    Closing the generator ends any local workers.

    Args:
        sampler: The finished set-up.
        draws: How many patterns.
        workers: How many processes or threads draw, as for `sample_many`.
        executor: Any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`.
        rng: A seed or a `numpy.random.Generator`.

    Yields:
        Independent patterns, each an array like that of `sample`. Their order does not depend on
        the workers.

    Examples:
        >>> sampler = dpp.Sampler(dpp.make_kernel("cue", n=4))
        >>> [points.shape for points in iter_samples(sampler, draws=3, rng=0)]
        [(4, 1), (4, 1), (4, 1)]
    """
    if not isinstance(sampler, Sampler):
        raise InputError("sampler must be a Sampler; make one with Sampler(kernel, window)")
    draws = validate.integer("draws", draws)
    workers = _check_workers(workers, executor)
    entropy = validate.generator(rng).integers(2**32, size=4).tolist()
    per_batch = _POINTS_PER_BATCH / (sampler.expected_count + _DRAW_OVERHEAD)
    per_batch = max(1, min(int(per_batch), math.ceil(draws / (4 * max(workers, 2)))))
    per_batch += -per_batch % sampler._batch_size
    if executor is not None:
        in_flight = max(2 * workers, _IN_FLIGHT_ON_EXECUTOR)
        task = pools.remote_task(sampler, entropy)
        results = pools.on_executor(executor, task, range(0, draws, per_batch), in_flight)
    else:
        workers = min(workers, math.ceil(draws / per_batch))
        if workers > 1:
            memory = workers * sampler.cost.memory + (workers - 1) * _WORKER_BYTES
            require_memory(memory, f"drawing with {workers} workers", "use fewer workers")
        results = _on_this_machine(sampler, entropy, draws, per_batch, workers)
    return _flatten(results, draws)


def _on_this_machine(
    sampler: Sampler, entropy: list[int], draws: int, per_batch: int, workers: int
) -> Generator[list[Points], None, None]:
    """The patterns of each batch, drawn in this process until workers would repay their start.

    The clock decides only where a batch is drawn, which does not change its points.
    """
    done, seconds_each = 0, sampler.draw_seconds
    held = math.ceil(_POINTS_HELD / (per_batch * (sampler.expected_count + _DRAW_OVERHEAD)))
    in_threads = workers > 1 and _suits_threads(sampler, draws, workers)
    while done < draws:
        starts = range(done, draws, per_batch)
        if in_threads and done:  # the first batch has loaded the loops, with any notice of that
            with ThreadPoolExecutor(workers) as pool:
                task = pools.draw_batch, sampler, entropy
                yield from pools.on_executor(pool, task, starts, pools.QUEUED * workers)
            return
        if workers > 1 and not in_threads and (draws - done) * seconds_each > _WORTH_WORKERS:
            run = pools.on_processes(workers - 1, sampler, entropy, starts, held)
            try:
                with closing(run):
                    for patterns in run:
                        done += len(patterns)
                        yield patterns
            except pools.TransferError as error:
                notify(f"drawing in one process, since {error}")
                workers = 1
        else:
            # The first batch also loads compiled loops, which takes less than a worker's start.
            start = time.perf_counter() + (0 if done else _WORTH_WORKERS)
            patterns = pools.draw_batch(sampler, entropy, done, min(done + per_batch, draws))
            done, seconds_each = done + len(patterns), (time.perf_counter() - start) / len(patterns)
            yield patterns


def _suits_threads(sampler: Sampler, draws: int, workers: int) -> bool:
    """Whether threads are safe, and faster than processes, which start slowly but share no GIL."""
    seconds = sampler.draw_seconds
    return (
        is_thread_safe(sampler._plan)
        and all(is_built_in(type(window)) for window in (sampler.window, sampler._space))
        and workers * _SHORTEST_IN_THREAD < seconds < _LONGEST_IN_THREAD
        and draws * seconds < 10 * _WORTH_WORKERS
    )


def _check_workers(workers: int, executor: Executor | None) -> int:
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor; for Dask pass client.get_executor()"
        )
    return validate.integer("workers", workers, at_least=1)


def _flatten(
    batches: Generator[list[Points], None, None], draws: int
) -> Generator[Points, None, None]:
    done = 0
    with closing(batches):
        for batch in batches:
            done += len(batch)
            report_progress(done / draws)
            yield from batch
