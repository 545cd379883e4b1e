"""The public surface, and what a change has broken of it.

    python tests/helpers/surface.py

adds new names to the record in `tests/public_surface.json`. It refuses if anything is broken.
"""

import dataclasses
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import click

import dppcore as dpp
from dppcore.cli.app import app

ROOT = Path(__file__).parents[2]
RECORD = ROOT / "tests" / "public_surface.json"
_MARKS = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": ":", "POSITIONAL_ONLY": "/"}


def current():
    """Each public name's arguments, as text: `:` leads a keyword, and `=` a default."""
    surface = {}
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    for name in re.findall(r"^::: (\S+)", pages, re.MULTILINE):
        module = importlib.import_module(name)
        for item in module.__all__:
            surface |= _described(f"{name}.{item}", getattr(module, item))
    return dict(sorted((surface | _registered()).items()))


def breaks(old, new):
    """What a program that was written against `old` could trip over in `new`."""
    found = [f"{name} is gone" for name in old if name not in new]
    found += [
        f"{name} is new, and subclasses would have to define it"
        for name in new
        if name.endswith(" (abstract)") and name not in old and name.rpartition(".")[0] in old
    ]
    for name in old.keys() & new.keys():
        found += [f"{name}: {fault}" for fault in _faults(old[name], new[name])]
    return sorted(fault for fault in found if " (abstract) is gone" not in fault)


def _faults(old, new):
    before, after = ({_name(text): (i, text) for i, text in enumerate(x)} for x in (old, new))
    for name, (position, text) in before.items():
        if name not in after:
            yield f"{name} is gone"
            continue
        place, now = after[name]
        if text[0] not in ":*" and (place != position or now[0] not in (text[0], name[0])):
            yield f"{name} has moved"
        if "=" in text and text.partition("=")[1:] != now.partition("=")[1:]:
            yield f"{name} has another default"
    for name, (_, text) in after.items():
        if name not in before and "=" not in text and text[0] != "*":
            yield f"{name} is new and required"


def _name(text):
    return text.lstrip(":/").partition("=")[0]


def _described(name, thing):
    if inspect.ismodule(thing):
        parts = (_described(f"{name}.{item}", getattr(thing, item)) for item in thing.__all__)
        return {name: []} | {key: value for part in parts for key, value in part.items()}
    surface = {name: _arguments(thing)}
    if not inspect.isclass(thing) or not thing.__module__.startswith("dppcore"):
        return surface
    own = [base for base in thing.__mro__ if base.__module__.startswith("dppcore")]
    members = {member for base in own for member in (*vars(base), *_attributes(base))}
    for member in members:
        if not member.startswith("_") or member == "__call__":
            surface[f"{name}.{member}"] = _arguments(getattr(thing, member, None))
    for member in getattr(thing, "__abstractmethods__", ()):
        surface[f"{name}.{member} (abstract)"] = []
    for base in thing.__mro__[1:-1]:
        if base.__module__ == "builtins" or getattr(dpp, base.__name__, None) is base:
            surface[f"{name} is a {base.__name__}"] = []
    return surface


def _attributes(kind):
    """Fields, annotated attributes, and those that `__init__` sets."""
    initialiser = vars(kind).get("__init__")
    generated = dataclasses.is_dataclass(kind) or initialiser is None
    source = "" if generated else inspect.getsource(initialiser)
    return [*inspect.get_annotations(kind), *re.findall(r"self\.(\w+)(?=[^=\n(]*\s=\s)", source)]


def _arguments(thing):
    ours = getattr(thing, "__module__", "").startswith("dppcore")
    if not (ours and (inspect.isclass(thing) or inspect.isroutine(thing))):
        return []
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):  # an exception, or a cached property
        return []
    return [
        _MARKS.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else _default(p.default))
        for p in parameters
        if p.name != "self"
    ]


def _default(value):
    return f"={value!r}" if isinstance(value, str | int | float | tuple | None) else "=..."


def _registered():
    """Kernels, methods, hooks and commands, by the names that users type."""
    host = sys.modules[dpp.make_kernel.__module__]
    surface = {f"method {name}": [] for name in host.plugins.names("method")}
    surface |= {f"kernel {x}": _arguments(host.kernel_class(x)) for x in dpp.kernel_names()}
    hooks = (item for item in vars(host.hookspecs).items() if item[0].startswith("dpp_"))
    surface |= {f"hook {name}": _arguments(hook) for name, hook in hooks}
    return surface | _commands("command dppcore", app)


def _commands(name, command):
    arguments, surface = [], {}
    for option in sorted(command.params, key=lambda x: not isinstance(x, click.Argument)):
        if isinstance(option, click.Argument):
            arguments.append(option.name + "=..." * (not option.required))
            continue
        default = "" if option.required else "=..."
        arguments += [f":{flag}{default}" for flag in (*option.opts, *option.secondary_opts)]
        for choice in getattr(option.type, "choices", ()):
            surface[f"{name} {option.opts[0]} {choice}"] = []
    if isinstance(command, click.Group):
        for child in command.list_commands(None):
            surface |= _commands(f"{name} {child}", command.get_command(None, child))
    return surface | {name: arguments}


def recorded():
    return json.loads(RECORD.read_text("utf-8"))


if __name__ == "__main__":
    surface = current()
    if RECORD.exists() and (broken := breaks(recorded(), surface)):
        sys.exit("\n".join(broken))
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
