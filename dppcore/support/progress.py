"""Progress reports from long draws. Nothing is shown unless a caller asks."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


def report_progress(fraction: float) -> None:
    """Tell whoever listens that this fraction of the current draw is done."""
    listener = _listener.get()
    if listener is not None:
        listener(fraction)


@contextmanager
def listening(listener: Callable[[float], None] | None) -> Iterator[None]:
    """Send the reports made inside the block to `listener`, or to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress_bar(enabled: bool, *, delay: float = 0.0) -> Iterator[None]:
    """Show the reports made inside the block on standard error, after `delay` seconds."""
    if not enabled:
        yield
        return
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # its watchdog thread would keep workers from being forked

    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with Bar(
        total=1.0, bar_format=layout, file=sys.stderr, delay=delay, leave=False, miniters=0
    ) as bar:

        def advance(fraction: float) -> None:
            bar.update(max(0.0, min(fraction, 1.0) - bar.n))

        with listening(advance):
            yield
