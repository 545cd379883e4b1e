"""Using threads of our own in place of BLAS's, and leaving its limit as it was found."""

from __future__ import annotations

import contextvars
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import scipy.special  # noqa: F401  (it loads SciPy's own BLAS, which is not seen otherwise)
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_lock = threading.Lock()
# For each thread inside the block, what it is to restore: None where it found a library at 1.
_to_restore: dict[int, dict[Any, int | None]] = {}


class ThreadPool:
    """Threads for many small matrix problems, used in place of those of BLAS.

    Inside the `with` block BLAS runs on one thread, which is faster for small matrices, and gives
    the same rounding whatever the number of threads. Its limit is restored afterwards. So
    `with ThreadPool():` is worth having even where nothing is mapped. Leaving the block drops the
    tasks that have not started, and waits for the others.

    Args:
        most: The most threads to use. No more are used than BLAS may use when the pool is made, so
            a user's limit holds, and a pool that is made inside another has one thread.

    Attributes:
        size: The number of threads. With one, all work is done by the caller's own.

    Examples:
        >>> with ThreadPool(4) as pool:
        ...     [float(x) for x in pool.map(np.trace, [np.eye(2), np.eye(3)])]
        [2.0, 3.0]
    """

    def __init__(self, most: int = 1) -> None:
        self.size = min(most, available_threads()) if most > 1 else 1
        self._executor: ThreadPoolExecutor | None = None

    def __enter__(self) -> ThreadPool:
        self._exits, self._owner = ExitStack(), threading.get_ident()
        self._exits.enter_context(single_threaded_blas())
        if self.size > 1:
            self._executor = ThreadPoolExecutor(self.size)
            self._exits.callback(self._executor.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *error: object) -> None:
        self._executor = None
        self._exits.close()

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """`work(item)` for each item, in order. Tasks may call `report_progress`.

        Outside the `with` block, or inside one of the tasks, the caller's thread does the work.
        """
        if self._executor is None or threading.get_ident() != self._owner:
            return map(work, items)
        tasks = [(contextvars.copy_context(), item) for item in items]
        return self._executor.map(lambda task: task[0].run(self._run, work, task[1]), tasks)

    def _run(self, work: Callable[[_Item], _Result], item: _Item) -> _Result:
        with single_threaded_blas():  # some limits hold for one thread
            return work(item)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Run BLAS on one thread: faster for small matrices, and safe beside other workers.

    Some libraries have one limit for the process and some have one for each thread. A thread that
    finds the limit at 1 may be relying on another's, and so is left to restore it.
    """
    me = threading.get_ident()
    if me in _to_restore:
        yield
        return
    try:
        with _lock:
            counts = {library: library.num_threads for library in _libraries()}
            _to_restore[me] = {library: None if n == 1 else n for library, n in counts.items()}
            for library, count in _to_restore[me].items():
                if count:
                    _set_limit(library, 1)
        yield
    finally:
        with _lock:
            for library, count in _to_restore.pop(me, {}).items():
                if count:
                    _restore(library, count)


def available_threads() -> int:
    """How many threads BLAS may use just now, which is what we allow ourselves too."""
    return int(min((library.num_threads for library in _libraries()), default=1))


def _restore(library: Any, count: int) -> None:
    """Restore a limit, or leave that to a thread which still relies on its being 1."""
    other = next((limits for limits in _to_restore.values() if limits[library] is None), None)
    if other is not None:
        other[library] = count
    elif library.num_threads == 1:  # or else the user has set a limit since
        _set_limit(library, count)


def _set_limit(library: Any, count: int) -> None:
    # From threadpoolctl 3.8 on, the public method makes the first thread that calls it the owner of
    # OpenBLAS and ignores all others. That would lock out our own threads, and the user's.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


@functools.cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
