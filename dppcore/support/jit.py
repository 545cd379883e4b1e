"""Loops that Numba compiles when they are first called, and keeps in its cache on disk."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from pickle import UnpicklingError
from typing import Any, ParamSpec, TypeVar

from dppcore.support.progress import notify

P = ParamSpec("P")
R = TypeVar("R")

# Sums may be reordered and fused, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_KEPT = "later runs will reuse them"
_NOT_KEPT = "to keep them for later runs, set NUMBA_CACHE_DIR to a new folder"
_lock = threading.Lock()
_registered: set[Any] = set()


def compiled(arguments: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorate a loop, so that Numba compiles it for these types at its first call.

    Numba is not imported before then. The machine code is kept on disk for later runs, if the
    file's folder or the user's cache can be written. It releases the GIL, may reorder sums, and
    divides by zero as NumPy does. It cannot be interrupted, so keep each call under a second.

    Plain functions that the loop calls are compiled with it. They must be in its file, since the
    cache is renewed only when that file changes.

    Args:
        arguments: The types of the arguments, in Numba's notation. An array that may be read-only
            needs a type such as `Array(float64, 1, "C", readonly=True)`.

    Returns:
        The decorator. The loop then takes arguments of those types only.

    Examples:
        >>> @compiled("float64[::1], float64")
        ... def count_above(values, level):
        ...     count = 0
        ...     for value in values:
        ...         count += value > level
        ...     return count
        >>> count_above(np.arange(5.0), 2.5)
        2
    """

    def decorate(loop: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(loop)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            result: R = _machine_code(loop, arguments)(*args, **kwargs)
            return result

        return call

    return decorate


@functools.cache
def _machine_code(loop: Any, arguments: str) -> Any:
    """Numba's dispatcher for `loop`, with its one signature loaded from disk or compiled."""
    with _lock:
        _register_callees(loop)
        try:
            return _compile(loop, arguments, cache=True)
        except (RuntimeError, OSError, EOFError, UnpicklingError):  # no folder, or a damaged file
            return _compile(loop, arguments, cache=False)


def _compile(loop: Any, arguments: str, cache: bool) -> Any:
    import numba
    from numba.core import event

    class Notifier(event.Listener):
        def on_start(self, started: event.Event) -> None:
            notify(f"compiling loops, which takes some seconds; {_KEPT if cache else _NOT_KEPT}")

        def on_end(self, ended: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Notifier()):
        return numba.njit(f"({arguments},)", cache=cache, nogil=True, **_OPTIONS)(loop)


def _register_callees(function: Any) -> None:
    """Let compiled code call the plain functions that `function` names, and those that they do."""
    from numba.extending import register_jitable

    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        in_same_file = getattr(callee, "__globals__", None) is function.__globals__
        if in_same_file and callee not in _registered:
            _registered.add(callee)
            register_jitable(**_OPTIONS)(callee)
            _register_callees(callee)
