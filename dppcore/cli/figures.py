"""Saving a command's picture."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from dppcore.errors import InputError
from dppcore.io.output import atomic_output, require_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")


def check_picture_name(path: str | None) -> None:
    """Refuse early, before any long work."""
    if path is None:
        return
    if Path(path).suffix[1:].lower() not in _FORMATS:
        raise InputError(f"plot must end in one of .{', .'.join(_FORMATS)}, got {path!r}")
    require_writable(path)
    if find_spec("matplotlib") is None:
        raise InputError("plot needs matplotlib; install it with `pip install matplotlib`")


@contextmanager
def saved_figure(path: str, width: float, height: float) -> Iterator["Figure"]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
    yield figure
    figure.draw_without_rendering()  # the layout of equal-aspect axes settles on a second pass
    with atomic_output(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower())
