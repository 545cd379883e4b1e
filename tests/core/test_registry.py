import importlib
import sys
import types
from importlib.metadata import EntryPoint, entry_points

import click
import numpy as np
import pytest

import dppcore as dpp
from commands import run
from dppcore.core import registry
from formulas import Sine

HEADER = "import dppcore as dpp\nfrom formulas import Sine\n"
GOOD = HEADER + "@dpp.hookimpl\ndef dpp_kernels():\n    return {'sine': Sine}\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a registry of the built-in plugins and these sources."""
    monkeypatch.syspath_prepend(tmp_path)

    def make(**sources):
        for name, source in sources.items():
            (tmp_path / f"plugin_{name}.py").write_text(source)
            sys.modules.pop(f"plugin_{name}", None)
        extra = [EntryPoint(name, f"plugin_{name}", "dppcore") for name in sources]
        monkeypatch.setattr(
            registry, "plugins", registry.Registry([*entry_points(group="dppcore"), *extra])
        )

    return make


def test_built_in_plugins_load_cleanly():
    assert registry.Registry().problems() == []


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import not_installed_anywhere", "ModuleNotFoundError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def oops(:", "SyntaxError"),
        (GOOD.replace("dpp_kernels", "dpp_kernel"), "did you mean 'dpp_kernels'"),
        (GOOD.replace("@dpp.hookimpl", ""), "lacks the decorator"),
        (GOOD.replace("dpp_kernels()", "dpp_kernels(surplus)"), "surplus"),
        (GOOD.replace("{'sine': Sine}", "1 / 0"), "ZeroDivisionError"),
        (GOOD.replace("{'sine': Sine}", "[Sine]"), "must return a dict"),
        (GOOD.replace("Sine}", "Sine()}"), "subclass of Kernel"),
    ],
)
def test_a_broken_plugin_is_reported_and_spares_the_others(install, source, message):
    install(broken=source)
    assert dpp.sample(dpp.make_kernel("truncated-ginibre", n=3), rng=0).shape == (3, 2)
    assert "sine" not in dpp.kernel_names()
    assert message in run("list").out
    with pytest.raises(dpp.PluginError, match=message):
        dpp.make_kernel("sine")


def test_a_plugin_that_fails_validation_leaves_nothing_behind(install):
    install(half=GOOD + "@dpp.hookimpl\ndef dpp_methods(surplus):\n    return {}\n")
    assert "sine" not in dpp.kernel_names()


LOOK_UP = "import dppcore as dpp\nBASE = dpp.make_kernel('truncated-ginibre', n=3)\n"
OWN_LOOK_UP = "OWN = dpp.make_kernel('sine')\n"
LATE_CLASS = GOOD.replace("Sine}", "Late}") + LOOK_UP + "Late = Sine\n"


@pytest.mark.parametrize("is_imported_first", [True, False])
@pytest.mark.parametrize("name", ["a_first", "z_last"])
@pytest.mark.parametrize(
    "source",
    [LOOK_UP + GOOD, GOOD + OWN_LOOK_UP, LOOK_UP + GOOD + OWN_LOOK_UP, LATE_CLASS],
    ids=["above", "below", "both", "between"],
)
def test_a_plugin_may_look_up_kernels_as_it_is_imported(install, source, name, is_imported_first):
    install(**{name: source})
    if is_imported_first:
        importlib.import_module(f"plugin_{name}")
    assert dpp.make_kernel("sine") == Sine()
    assert registry.plugins.problems() == []
    assert registry.plugins.entries("kernel") is registry.plugins.entries("kernel")  # it settles


@pytest.mark.parametrize("first", ["plugin_hooks", "plugin_parts", "dppcore"])
@pytest.mark.parametrize(
    "line", ["from plugin_parts import Sine", "import plugin_parts\nSine = plugin_parts.Sine"]
)
def test_a_plugin_may_need_a_module_that_looks_up_kernels(install, line, first):
    install(parts=LOOK_UP + HEADER, hooks=GOOD.replace("from formulas import Sine", line))
    importlib.import_module(first)
    assert "sine" in dpp.kernel_names()
    assert registry.plugins.problems() == []


def test_a_plugin_that_fails_after_its_look_up_leaves_nothing_behind(install):
    install(half=GOOD + OWN_LOOK_UP + "1 / 0\n")
    with pytest.raises(ZeroDivisionError):
        importlib.import_module("plugin_half")
    assert "sine" not in dpp.kernel_names()
    assert registry.plugins.problems() == [
        "plugin 'half' failed: ZeroDivisionError: division by zero"
    ]


@pytest.mark.parametrize(
    ("content", "is_listed"),
    [
        (b"[console_scripts]\nno equals sign\n", False),
        (b"[console_scripts]\ncaf\xe9 = cafe:main\n", False),
        (b"[dppcore]\nno equals sign\n", True),
        ("[dppcore]\nmine = mine\n".encode("utf-16"), True),
    ],
)
def test_malformed_entry_points_spare_the_sound_plugins(tmp_path, monkeypatch, content, is_listed):
    built_in = registry.Registry().names("kernel")
    for folder, name, text in [
        ("shadowed", "sound", b"[dppcore]\nold = not_installed_anywhere\n"),
        ("site", "sound", b"[dppcore]\nsound = plugin_sound\n"),
        ("site", "damaged", content),
    ]:
        record = tmp_path / folder / f"{name}-1.0.dist-info"
        record.mkdir(parents=True)
        (record / "METADATA").write_text(f"Name: {name}\nVersion: 1.0\n")
        (record / "entry_points.txt").write_bytes(text)
    (tmp_path / "site" / "plugin_sound.py").write_text(GOOD)
    monkeypatch.syspath_prepend(tmp_path / "shadowed")
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setattr(registry, "plugins", registry.Registry())

    assert dpp.kernel_names() == sorted([*built_in, "sine"])
    assert len(registry.plugins.problems()) == is_listed
    if is_listed:
        with pytest.raises(dpp.PluginError, match=r"damaged.*entry_points\.txt cannot be read"):
            dpp.make_kernel("mine")


def test_a_name_clash_names_both_plugins(install):
    install(one=GOOD, two=GOOD)
    assert "name clash" in run("list").out
    with pytest.raises(dpp.PluginError, match="'one' and 'two'"):
        dpp.make_kernel("sine")


def test_a_method_that_raises_does_not_stop_auto(fresh_registry):
    class Faulty(dpp.Method):
        def estimate(self, request):
            raise RuntimeError("faulty")

        prepare = estimate

    dpp.register_plugin(
        types.SimpleNamespace(dpp_methods=dpp.hookimpl(lambda: {"faulty": Faulty()})), "mine"
    )
    kernel = dpp.make_kernel("truncated-ginibre", n=3)
    assert len(dpp.sample(kernel)) == 3
    with pytest.raises(RuntimeError, match="faulty"):
        dpp.sample(kernel, method="faulty")


def test_every_hook_reaches_the_user(fresh_registry):
    class Counting(dpp.RejectionDrawer):
        calls = 0

        def draw(self, spectrum, indices, rng):
            Counting.calls += 1
            return super().draw(spectrum, indices, rng)

    class Free(dpp.Method):
        def estimate(self, request):
            return dpp.Cost(0)

        def prepare(self, request):
            return dpp.Plan(lambda rng: np.array([[0.5], [7.0]]))

    class Plugin:
        dpp_kernels = staticmethod(dpp.hookimpl(lambda: {"sine": Sine}))
        dpp_drawers = staticmethod(dpp.hookimpl(lambda: {"counting": Counting()}))
        dpp_methods = staticmethod(dpp.hookimpl(lambda: {"free": Free()}))
        dpp_commands = staticmethod(
            dpp.hookimpl(lambda: {"hi": click.Command("hi", callback=lambda: click.echo("hello"))})
        )

    dpp.register_plugin(Plugin, "mine")
    kernel, window = dpp.make_kernel("sine"), dpp.Box(0, 5)
    dpp.sample(kernel, window, method="counting", rng=0)
    assert Counting.calls == 1
    assert dpp.sample(kernel, window).tolist() == [[0.5]]  # the cheapest, and cropped
    assert run("hi").out == "hello\n"


def test_registering_from_a_notebook_can_be_repeated(fresh_registry):
    for _ in range(2):
        dpp.register_kernel("sine", Sine)
    assert dpp.make_kernel("sine", intensity=2) == Sine(2.0)
    assert "--intensity" in run("sample", "sine", "--help").out
    with pytest.raises(ValueError, match="taken by plugin 'ginibre'"):
        dpp.register_kernel("ginibre", Sine)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("ginibr", {}, "did you mean 'ginibre'"),
        ("ginibre", {"intensty": 1}, "did you mean 'intensity'"),
        ("beta-ginibre", {}, "beta"),
        ("bergman", {"radius": 1}, "no parameters"),
        ("beta-ginibre", {"beta": 1.5}, "beta must be .* at most 1, got 1.5"),
        ("truncated-ginibre", {"n": 2.5}, "whole number"),
        ("ginibre", {"intensity": True}, "intensity"),
    ],
)
def test_bad_names_and_parameters(name, parameters, message):
    with pytest.raises(dpp.InputError, match=message):
        dpp.make_kernel(name, **parameters)
