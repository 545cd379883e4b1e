"""Remembering costly probes for the length of one call by the user.

No longer than that: a formula may read variables that the user changes between calls.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Concatenate, ParamSpec, TypeVar

from dppcore.support.work import allowing, spend

_Subject = TypeVar("_Subject")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_memory: ContextVar[dict[Any, Any] | None] = ContextVar("memory", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Keep results until the outermost such block ends. It also serves as a decorator."""
    memory = _memory.get()
    token = _memory.set({} if memory is None else memory)
    try:
        yield
    finally:
        _memory.reset(token)


def cached_per_call(
    function: Callable[Concatenate[_Subject, _Arguments], _Result],
) -> Callable[Concatenate[_Subject, _Arguments], _Result]:
    """Cache a function's results while one `Sampler` is set up, or one `theory` function runs.

    A method's `estimate` and `prepare` can so share a costly look at the kernel. Nothing is kept
    longer, since a formula may read variables that the user changes between calls. The cost of any
    `work_step` inside is counted again each time that the result is used.

    Args:
        function: Its first argument, usually a kernel, is known by its identity. The others must
            be hashable.

    Returns:
        The function with the cache. Outside such a call, it computes its result every time.

    Examples:
        >>> @cached_per_call
        ... def peak(kernel, window):
        ...     return float(kernel.diagonal(window.uniform(100, rng=0)).max())
        >>> round(peak(dpp.make_kernel("ginibre"), dpp.Box([0, 0], [1, 1])), 3)
        0.318
    """

    @functools.wraps(function)
    def recalling(
        subject: _Subject, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        memory = _memory.get()
        if memory is None:
            return function(subject, *args, **kwargs)
        key = function, id(subject), args, tuple(kwargs.items())
        if key in memory:
            for step in memory[key][2]:  # so that no count of work depends on what is remembered
                spend(step)
        else:
            with allowing() as work:  # the subject is kept too, so that its identity stays its own
                memory[key] = subject, function(subject, *args, **kwargs), work.steps
        result: _Result = memory[key][1]
        return result

    return recalling
