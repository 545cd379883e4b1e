"""Limits on how often a job is repeated, so that a slip of a few zeros is refused at once."""

import os
import shutil
from pathlib import Path

from dppcore.errors import TooLargeError
from dppcore.support.progress import duration

_LONGEST_DAYS = 30  # long enough for a job that is meant
_MOST = 10**100  # a larger count may overflow a float
_ALWAYS_FREE = 1e9  # bytes, since some network drives report no free space


def require_time(name: str, count: int, seconds_each: float, workers: int = 1) -> None:
    """Raise `TooLargeError` if the argument `name` asks for too many repetitions to wait for."""
    seconds = min(count, _MOST) * seconds_each / min(workers, os.cpu_count() or 1)
    if count > 1 and seconds > _LONGEST_DAYS * 86400:
        raise TooLargeError(
            f"{name} of {min(count, _MOST):.3g} would take {duration(seconds)}, and the limit is "
            f"{_LONGEST_DAYS} days; use fewer, such as 999"
        )


def require_disk(name: str, count: int, bytes_each: float, path: str) -> None:
    """Raise `TooLargeError` if the repetitions would fill the disk of the regular file `path`."""
    file = Path(path).resolve()
    if path == "-" or (file.exists() and not file.is_file()):
        return
    size, free = min(count, _MOST) * bytes_each, shutil.disk_usage(file.parent).free
    if size > max(free, _ALWAYS_FREE):
        raise TooLargeError(
            f"{name} of {min(count, _MOST):.3g} would fill about {size / 1e9:.3g} GB, and the disk "
            f"has {free / 1e9:.3g} GB free; use fewer, or write to another disk"
        )
