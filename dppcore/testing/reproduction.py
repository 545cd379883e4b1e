"""A line of Python that repeats one failing case."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

import dppcore
from dppcore.windows import Items, Layers, Polygon, Window
from dppcore.windows.layers import as_given


def line_for(family: Any, parameters: Mapping[str, Any], options: Mapping[str, Any]) -> str:
    """A line that calls `check_kernel` on this kernel, with `options` as further arguments."""
    imports = {"import dppcore as dpp": None, "from dppcore.testing import check_kernel": None}
    given = [as_code(parameters)] if parameters else []
    if isinstance(family, str):
        kernel = f"dpp.make_kernel({', '.join([repr(family), *given])})"
    else:
        kernel = f"{_imported(family, imports)}({''.join(given)})"
    others = (f"{name}={_expression(value, imports)}" for name, value in options.items())
    call = f"check_kernel({', '.join([kernel, *others])})"
    if re.search(r"\binf\b", call):
        imports["from math import inf"] = None
    return "; ".join([*imports, call])


def as_code(parameters: Mapping[str, Any]) -> str:
    """The parameters as the text of keyword arguments."""
    plain = {
        name: x.tolist() if isinstance(x, np.ndarray | np.generic) else x
        for name, x in parameters.items()
    }
    return ", ".join(f"{name}={value!r}" for name, value in sorted(plain.items()))


def _expression(value: object, imports: dict[str, None]) -> str:
    if isinstance(value, str | int):
        return repr(value)
    if isinstance(value, Layers):
        return f"dpp.Layers({_expression(value.window, imports)}, {value.count})"
    if isinstance(value, Window) and as_given(value) is not value:
        return _expression(as_given(value), imports)
    name = _imported(type(value), imports)
    if isinstance(value, Items):  # these two abbreviate themselves
        return f"{name}({value.indices.tolist()})"
    if Polygon.is_shape_of(value):
        return f"{name}({value.vertices}, {value.holes})"
    if dataclasses.is_dataclass(value) or name.startswith("dpp."):
        return name + "".join(repr(value).partition("(")[1:] if "(" in repr(value) else "()")
    return f"{name}()"


def _imported(kind: type, imports: dict[str, None]) -> str:
    """The name of a class in the line. Any import that it needs is added to `imports`."""
    if getattr(dppcore, kind.__name__, None) is kind:
        return f"dpp.{kind.__name__}"
    if "<locals>" in kind.__qualname__:  # known only inside its function
        return kind.__name__
    imports[f"from {kind.__module__} import {kind.__qualname__.partition('.')[0]}"] = None
    return kind.__qualname__
