"""Output files that appear whole or not at all."""

import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dppcore.errors import DPPError, InputError

# The machine's failures. Any other means that the name cannot be used.
_FAILURES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)

_drafts: set[Path] = set()


@contextmanager
def atomic_output(path: str | os.PathLike[str] | None) -> Iterator[BinaryIO]:
    """A file that appears only if the block succeeds. `None` and "-" are standard output."""
    if path is None or path == "-" or _descriptor_named(Path(path)) == 1:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with _reported(path), _opened(Path(path)) as file:
        yield file


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse, before any long work, what could not or should not be replaced."""
    file = Path(path)
    with _reported(path):
        if file.is_dir() or not Path(os.path.realpath(file)).parent.is_dir():
            raise InputError(f"cannot write {path}: it must be a file in a folder that exists")
        # Replacing a file asks nothing of its own permissions, and neither does root.
        if file.is_file() and not (os.access(file, os.W_OK) and file.stat().st_mode & 0o222):
            raise InputError(f"cannot write {path}: it is read-only; pick another name")


def remove_drafts() -> None:
    """Delete the unfinished files, for a process that must end before its open blocks can."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    descriptor = _descriptor_named(path)
    if descriptor is not None:  # opening it anew would empty the file behind it
        with os.fdopen(os.dup(descriptor), "wb") as file:
            yield file
        return
    require_writable(path)
    if path.exists() and not path.is_file():  # a pipe or a device
        with path.open("wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    _drafts.add(draft)
    try:
        with draft.open("xb") as file:
            yield file
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


def _descriptor_named(path: Path) -> int | None:
    """The open file that a name such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(40):  # as many links as the system follows
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not os.path.islink(path):  # noqa: PTH114  (pathlib raises on too long a name)
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def _reported(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        kind = DPPError if error.errno in _FAILURES else InputError
        raise kind(f"cannot write {path}: {error.strerror or error}") from None
