"""Integrals for the checks, each with an estimate of its own error."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import betainc

from dppcore.support.arrays import Array
from dppcore.testing.report import NotCheckedError
from dppcore.windows import Window
from dppcore.windows.patch import Patch, equal_steps, product_grid

Rule: TypeAlias = tuple[Array, Array]


def rules_for(
    window: Window, budget: int, intensity: Callable[[Array], Array]
) -> tuple[Rule, Rule]:
    """A coarse and a fine rule of up to `budget` nodes, on which the intensity converges."""
    if window._is_discrete:
        if window.volume > 2 * budget:
            raise NotCheckedError("there are too many items; check a window of fewer")
        return window.quadrature(0), window.quadrature(0)
    if window._periods:  # equal steps are best for periodic functions
        order = int(budget ** (1 / window.dim) + 0.5)
        if order < 4:
            raise NotCheckedError("the dimension is too high for quadrature")
        return _equal_steps(
            window, max(order * 2 // 3, order - 1 if order < 8 else 0)
        ), _equal_steps(window, order)
    if window.quadrature_size(0) > 4 * budget:
        raise NotCheckedError("the window is too intricate for quadrature; check a box or a ball")
    density = 1e-3 / max(max(patch.lengths) for patch in window.patches())
    while window.quadrature_size(1.1 * density) <= budget:
        density *= 1.1
    options = []
    for crowded in (False, True):
        rules = [
            _gauss(window, density * share, level, crowded)
            for share, level in ((0.36, -3), (0.6, -2), (1, 0))
        ]
        first, second, third = (weights @ intensity(nodes) for nodes, weights in rules)
        if abs(third - second) <= 0.75 * abs(second - first) + 1e-7 * third:
            options.append((abs(third - second), rules[1], rules[2]))
            if abs(third - second) <= 1e-7 * third:
                break
    if not options:
        raise NotCheckedError("the intensity is too singular for quadrature on this window")
    _, coarse, fine = min(options, key=lambda option: option[0])
    return coarse, fine


def with_error(coarse: Array | float, fine: Array | float) -> tuple[Array, Array]:
    """The fine value, and a bound on its error that allows for slow convergence."""
    return np.asarray(fine), np.asarray(4 * np.abs(fine - coarse) + 1e-5 * np.abs(fine) + 1e-9)


def _equal_steps(torus: Window, order: int) -> Rule:
    nodes, volumes = torus.patches()[0].place(product_grid([equal_steps(order)[0]] * torus.dim))
    return nodes, volumes / len(nodes)


def _gauss(window: Window, density: float, level: int, crowded: bool) -> Rule:
    patches = [
        Patch(functools.partial(_crowd, p), p.lengths) if crowded else p for p in window.patches()
    ]
    # An even order keeps nodes off the centre, where a sound formula may hold 0 log 0.
    rules = (p.rule([n - n % 2 for n in p.orders(density, level)]) for p in patches)
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    return nodes, weights


def _crowd(patch: Patch, cube: Array) -> Rule:
    """Crowds nodes towards the faces, which tames a pole there."""
    points, volumes = patch.place(betainc(2, 2, cube))
    return points, volumes * (6 * cube * (1 - cube)).prod(axis=1)
