import sys
import types
from importlib.metadata import EntryPoint, entry_points

import click
import numpy as np
import pytest

import dppcore as dpp
from commands import run
from dppcore.host import registry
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
