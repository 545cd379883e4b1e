"""Saving a command's picture."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from dppcore.cli.options import note
from dppcore.errors import InputError
from dppcore.io.output import atomic_output, require_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")
_NO_GLYPH = "Glyph .* missing|Matplotlib currently does not support"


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
    with warnings.catch_warnings(record=True) as caught, atomic_output(path) as file:
        warnings.filterwarnings("always", _NO_GLYPH)
        figure.draw_without_rendering()  # the layout of equal-aspect axes settles on a second pass
        figure.savefig(file, format=Path(path).suffix[1:].lower())
    lines = (
        "the font lacks some letters of the labels; set font.family in your matplotlibrc"
        if re.match(_NO_GLYPH, str(warning.message))
        else str(warning.message)
        for warning in caught
    )
    for line in dict.fromkeys(lines):
        note(f"{path}: {line}")
