"""Collecting the assumptions on which a sampler's set-up relies."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_assumed: ContextVar[list[str] | None] = ContextVar("assumed", default=None)


@contextmanager
def noting_assumptions() -> Iterator[list[str]]:
    """Collect the doubts of the facts that the block relies on. An outer block gets them too."""
    sentences: list[str] = []
    token = _assumed.set(sentences)
    try:
        yield sentences
    finally:
        _assumed.reset(token)
    assume(sentences)


def assume(sentences: list[str]) -> None:
    if (known := _assumed.get()) is not None:
        known.extend(sentence for sentence in sentences if sentence not in known)
