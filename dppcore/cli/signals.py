"""Ending a command at once on Ctrl-C, SIGTERM or SIGHUP, with no file left half written."""

import multiprocessing
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from dppcore.io.output import remove_drafts

_ENDING = [getattr(signal, x) for x in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, x)]
_GRACE_SECONDS = 0.5  # for an orderly exit, before a forced one


class Interrupted(BaseException):
    """Unwinds like Ctrl-C, which libraries let through. `status` is the exit status."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


@contextmanager
def ending_on_signals() -> Iterator[None]:
    """Raise `Interrupted` in the block, or end the process if it is stuck in compiled code."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A signal that is ignored, as under nohup, stays so.
    before = {n: old for n in _ENDING if (old := signal.getsignal(n)) not in (signal.SIG_IGN, None)}
    listener, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    finished = threading.Event()
    threading.Thread(target=_watch, args=(listener, set(before), finished), daemon=True).start()
    earlier_wakeup = signal.set_wakeup_fd(wakeup.fileno(), warn_on_full_buffer=False)
    try:
        for number in before:
            signal.signal(number, _interrupt)
        yield
    finally:
        finished.set()
        for number, handler in before.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(earlier_wakeup)
        wakeup.close()


def _interrupt(number: int, frame: object) -> NoReturn:
    raise Interrupted(number)


def _watch(listener: socket.socket, numbers: set[int], finished: threading.Event) -> None:
    """End the process if a signal's handler has not ended the command in time."""
    # Python runs handlers only between bytecodes, but writes each signal to the socket at once.
    with listener:
        while received := listener.recv(1):
            if received[0] in numbers and not finished.wait(_GRACE_SECONDS):
                remove_drafts()
                for worker in multiprocessing.active_children():
                    worker.terminate()
                with suppress(OSError):
                    os.write(2, b"error: interrupted\n")
                os._exit(128 + received[0])
