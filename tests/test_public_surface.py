"""Whatever has landed counts as released, so the record must hold all of the surface, unbroken."""

import inspect

import pytest

import dppcore as dpp
import surface
from dppcore import stats
from dppcore.cli.sample import _sample
from dppcore.core import hookspecs


def test_nothing_that_was_released_is_broken():
    assert surface.breaks(surface.recorded(), surface.current()) == []


def test_everything_new_is_recorded():
    assert surface.current() == surface.recorded(), "run python tests/helpers/surface.py"


def with_arguments(change):
    def plant(patch):
        signature = inspect.signature(dpp.sample)
        changed = signature.replace(parameters=change(list(signature.parameters.values())))
        patch.setattr(dpp.sample, "__signature__", changed, raising=False)

    return plant


@pytest.mark.parametrize(
    ("plant", "report"),
    [
        (lambda patch: patch.setattr(stats, "__all__", ["fit"]), "dppcore.stats.envelope is gone"),
        (lambda patch: patch.delattr(dpp.Ball, "around"), "dppcore.Ball.around is gone"),
        (lambda patch: patch.delattr(hookspecs, "dpp_drawers"), "hook dpp_drawers is gone"),
        (with_arguments(lambda p: p[:-1]), "dppcore.sample: rng is gone"),
        (
            with_arguments(lambda p: [p[0], p[1].replace(name="extra"), *p[1:]]),
            "dppcore.sample: window has moved",
        ),
        (
            with_arguments(lambda p: [p[0], p[1].replace(kind=p[2].kind), *p[2:]]),
            "dppcore.sample: window has moved",
        ),
        (
            with_arguments(lambda p: [*p[:-1], p[-1].replace(default=0)]),
            "dppcore.sample: rng has another default",
        ),
        (
            lambda patch: patch.setattr(_sample, "params", _sample.params[:-1]),
            "command dppcore sample ginibre: --verbose is gone",
        ),
        (
            lambda patch: patch.setattr(dpp.Method, "__abstractmethods__", {"stack"}),
            "dppcore.Method.stack (abstract) is new, and subclasses would have to define it",
        ),
    ],
)
def test_a_planted_break_is_found(plant, report, monkeypatch):
    dpp.kernel_names()  # loads the plugins while the hooks are whole
    plant(monkeypatch)
    assert report in surface.breaks(surface.recorded(), surface.current())
