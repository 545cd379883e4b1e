"""The plugins that ship with dppcore use only what a stranger's plugin could.

import-linter keeps them to the public modules. This keeps them to the public names of those.
"""

import ast
import importlib
import inspect
from pathlib import Path

import pytest

PLUGINS = sorted((Path(__file__).parents[2] / "plugins").glob("*/dppcore_*"))
TO_OVERRIDE = {"_contains", "_uniform"}  # the manual asks a new window to define these


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def core_imports(tree):
    """For each name that is imported from dppcore: that name, its module, and its local name."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "dppcore":
            module = importlib.import_module(node.module)
            yield from ((x.name, module, x.asname or x.name) for x in node.names)


def unpublished_names(tree):
    """What is imported from dppcore, or read from one of its modules, but is in no `__all__`."""
    modules = dict.fromkeys(("dpp", "dppcore"), importlib.import_module("dppcore"))
    used = []
    for name, module, local in core_imports(tree):
        used.append((module, name))
        if inspect.ismodule(imported := getattr(module, name)):
            modules[local] = imported
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in modules:
            used.append((modules[node.value.id], node.attr))
    return {
        f"{module.__name__}.{name}"
        for module, name in used
        if name not in getattr(module, "__all__", ())
        and f"dppcore.{name}" not in ("dppcore.io", "dppcore.theory", "dppcore.toolkit")
    }


def own_members(tree):
    """The names that its classes define in their bodies, or set on `self`."""
    for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for statement in kind.body:
            if isinstance(statement, ast.FunctionDef):
                yield statement.name
            else:
                yield from (x.id for x in ast.walk(statement) if isinstance(x, ast.Name))
        for node in ast.walk(kind):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                yield node.attr
            elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "__setattr__":
                yield from (x.value for x in node.args if isinstance(x, ast.Constant))


def foreign_members(trees):
    """The private attributes that are read, although no class in these modules defines them."""
    nodes = [node for tree in trees for node in ast.walk(tree)]
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    for node in nodes:
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr"):
            read |= {x.value for x in node.args[1:2] if isinstance(x, ast.Constant)}
    return set(filter(is_private, read)) - {x for tree in trees for x in own_members(tree)}


def private_overrides(kind):
    """The private members of dppcore's classes that this class replaces."""
    bases = [base for base in kind.__mro__ if base.__module__.split(".")[0] == "dppcore"]
    inherited = {name for base in bases for name in vars(base) if is_private(name)}
    return (inherited & vars(kind).keys()) - TO_OVERRIDE - {"_abc_impl"}


@pytest.mark.parametrize("plugin", PLUGINS, ids=lambda path: path.name)
def test_a_plugin_uses_public_names_only(plugin):
    files = sorted(plugin.rglob("*.py"))
    trees = [ast.parse(file.read_text("utf-8")) for file in files]
    assert {name for tree in trees for name in unpublished_names(tree)} == set()
    assert foreign_members(trees) == set()
    for file in files:
        name = ".".join(file.relative_to(plugin.parent).with_suffix("").parts)
        module = importlib.import_module(name.removesuffix(".__init__"))
        for _, kind in inspect.getmembers(module, inspect.isclass):
            if kind.__module__ == module.__name__:
                assert private_overrides(kind) == set(), kind


def test_each_kind_of_private_use_is_found():
    assert len(PLUGINS) > 10
    tree = ast.parse(
        "import dppcore as dpp\n"
        "from dppcore.toolkit import chunks, linalg\n"
        "from dppcore.core.kernel import checked_cover\n"
        "dpp.core, linalg.np, sampler._plan, getattr(sampler, '_size')"
    )
    assert unpublished_names(tree) == {
        "dppcore.core",
        "dppcore.core.kernel.checked_cover",
        "dppcore.support.linalg.np",
    }
    assert foreign_members([tree]) == {"_plan", "_size"}
    sampler = importlib.import_module("dppcore").Sampler
    assert private_overrides(type("Mine", (sampler,), {"_checked": None})) == {"_checked"}
