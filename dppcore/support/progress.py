"""Progress reports and notices of long work. Nothing is shown unless a caller asks."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from dppcore.support.work import spend

LONG_SECONDS = 10.0  # work that takes longer is announced
_TIMED_AFTER = 2.0  # seconds into a stage, from which its own pace is believed


@dataclass
class _Display:
    """Whether bars are drawn and after what delay, where notices go, and which were given."""

    bars: bool
    delay: float
    note: Callable[[str], None]
    announced: set[str] = field(default_factory=set)
    notified: set[str] = field(default_factory=set)


_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)
_display: ContextVar[_Display | None] = ContextVar("display", default=None)


def report_progress(fraction: float) -> None:
    """Report how far the current draw or set-up has come, for the user's progress bar.

    Call it from the main loop of a slow method. It does nothing unless progress was asked for.

    Args:
        fraction: The share of the work that is done, from 0 to 1.

    Examples:
        >>> for step in range(10):
        ...     report_progress(step / 10)
    """
    listener = _listener.get()
    if listener is not None:
        listener(fraction)


@contextmanager
def work_step(label: str | None, seconds: float = 0.0) -> Iterator[None]:
    """Mark a block as one step of a method's work, with a progress bar and a cost of its own.

    `report_progress` inside the block refers to this step. The cost is counted before the block
    runs. If the steps of `Method.prepare` add up to several times the method's estimate,
    `method="auto"` stops it there, and turns to a method that now seems cheaper.

    Args:
        label: What is being done, as in "compressing the kernel". With `None`, reports from inside
            the block are ignored, which suits a small part of a loop that makes its own.
        seconds: The step's estimated time. Give none inside the tasks of a `ThreadPool`, since
            their order would then decide which method is chosen.

    Yields:
        Nothing.

    Examples:
        >>> with work_step("tabulating the kernel", seconds=0.01):
        ...     report_progress(0.5)
    """
    if seconds:
        spend(seconds)
    with listening(None) if label is None else stage(label, seconds):
        yield


@contextmanager
def listening(listener: Callable[[float], None] | None) -> Iterator[None]:
    """Send the reports made inside the block to `listener`, or to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress_bar(
    enabled: bool, *, delay: float = 0.0, note: Callable[[str], None] | None = None
) -> Iterator[None]:
    """Show the progress of the block on standard error, after `delay` seconds.

    Notices of long work go there too. If `note` is given it gets them, with or without the bars.
    """
    if not enabled and note is None:
        yield
        return
    token = _display.set(_Display(enabled, delay, note or _write))
    try:
        with listening(lambda fraction: None), stage("the job"):
            yield
    finally:
        _display.reset(token)


def hide_bars() -> None:
    """Draw no bars in the rest of this job. Its notices are still given."""
    if (display := _display.get()) is not None:
        display.bars = False


@contextmanager
def stage(work: str, seconds: float = 0.0, advice: str = "") -> Iterator[None]:
    """A part of the job with a bar of its own, which is announced if it will be long.

    Args:
        work: What is being done, as in "checking the kernel".
        seconds: The estimate. If the reports show that it is far too low, the notice comes then.
        advice: How the user can avoid the wait.
    """
    display = _display.get()
    if display is None or _listener.get() is None:
        yield
        return
    _announce(display, work, seconds, advice)
    start = time.monotonic()
    with ExitStack() as stack:
        bar: Any = None  # until the first report, so that a stage which makes none takes no line

        def advance(fraction: float) -> None:
            nonlocal bar
            elapsed = time.monotonic() - start
            if elapsed > _TIMED_AFTER and 0 < fraction < 1:
                _announce(display, work, elapsed / fraction, advice)
            if display.bars and elapsed >= display.delay:
                fraction = min(fraction, 1.0)
                if bar is None:
                    bar = stack.enter_context(_new_bar(work, fraction))
                bar.update(max(0.0, fraction - bar.n))

        stack.enter_context(listening(advance))
        yield


def notify(notice: str) -> None:
    """Tell of a step in a long job, if notices are shown and this one has not been given."""
    if (display := _display.get()) is not None and notice not in display.notified:
        display.notified.add(notice)
        display.note(notice)


def duration(seconds: float) -> str:
    """A time in round words, such as "about 3 minutes"."""
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"about {float(f'{seconds / length:.2g}'):,g} {unit}"
    return f"about {seconds:.0f} seconds"


def _announce(display: _Display, work: str, seconds: float, advice: str) -> None:
    # One notice is enough for a job, unless a later one tells how to shorten it.
    is_news = advice not in display.announced if advice else not display.announced
    if is_news and LONG_SECONDS < seconds < math.inf:
        display.announced.add(advice)
        display.note(f"{work} will take {duration(seconds)}" + (f"; {advice}" if advice else ""))


def _write(notice: str) -> None:
    from tqdm import tqdm

    tqdm.write(notice, file=sys.stderr)


def _new_bar(label: str, fraction: float) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # its watchdog thread would outlive the bar

    return Bar(
        desc=label,
        initial=fraction,
        total=1.0,
        bar_format="{percentage:3.0f}%|{bar}| {desc}, {remaining} left",
        file=sys.stderr,
        leave=False,
        miniters=0,
    )
