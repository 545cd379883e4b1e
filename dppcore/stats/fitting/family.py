"""A parametric family as a map from the unit cube, and the search for its best member."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from dppcore.errors import InputError, ToleranceError
from dppcore.host.registry import kernel_class
from dppcore.interfaces.kernel import Kernel
from dppcore.interfaces.parameters import parameters_of, require_declared
from dppcore.support.arrays import Array

_SMALLEST = 0.01  # of a range that starts at 0; a kernel there cannot be told from Poisson
_NEAR_BOUND = 0.004  # of the range: a little more than the search's precision
_WORST = 1e100  # finite, since the optimisers cannot interpolate an infinity


class Family:
    """The members of a kernel class with some parameters fixed.

    `intensity` and `dim` are set from the data. Every other parameter that has bounds is free.
    """

    def __init__(
        self, family: str | type[Kernel], fixed: Mapping[str, Any], intensity: float, dim: int
    ) -> None:
        self.kind = kernel_class(family) if isinstance(family, str) else family
        if not (isinstance(self.kind, type) and issubclass(self.kind, Kernel)):
            raise InputError(f"family must be a kernel's name or class, got {family!r}")
        self._declared = declared = parameters_of(self.kind)
        require_declared(self.kind, fixed)
        given = {
            name: x for name, x in {"intensity": intensity, "dim": dim}.items() if name in declared
        }
        self.known = given | {name: declared[name].checked(x) for name, x in fixed.items()}
        self.free = list(self.kind.parameter_bounds(self.known))
        for name, parameter in declared.items():
            if parameter.required and name not in self.known and name not in self.free:
                raise InputError(
                    f"family {self.kind.__name__} cannot be fitted until {name!r} is fixed or has "
                    "bounds; "
                    "fix it, or fit a stationary family such as 'gaussian' or 'beta-ginibre'"
                )

    def member(self, position: Array) -> Kernel:
        """The kernel at a point of the unit cube. A range may depend on earlier parameters."""
        values = dict(self.known)
        for name, share in zip(self.free, position.tolist(), strict=True):
            low, high = self._range(name, values)
            if low > 0 and high > 20 * low:
                values[name] = low * (high / low) ** share
            else:
                values[name] = low + (high - low) * (max(share, _SMALLEST) if low == 0 else share)
            rules, inset = self._declared[name].rules, 1e-9 * (high - low)
            values[name] = min(
                max(values[name], low + inset * (rules.above == low)),
                high - inset * (rules.below == high),
            )
        return self.kind(**values)

    def best(
        self,
        cost: Callable[[Kernel], float],
        *,
        start: Array | None = None,
        precision: float = 1e-5,
        width: float = 1.0,
    ) -> Array:
        """Where `cost` is least: from the best point of a grid, or within `width` of `start`."""
        count = len(self.free)
        if not count:
            return np.empty(0)

        def objective(position: Any) -> float:
            try:
                return min(cost(self.member(np.clip(np.atleast_1d(position), 0, 1))), _WORST)
            except ToleranceError:  # an extreme member, whose curve cannot be computed
                return _WORST

        def along_last(leading: tuple[float, ...]) -> Array:
            found = minimize_scalar(
                lambda x: objective([*leading, x]),
                bounds=(0, 1),
                method="bounded",
                options={"xatol": 1e-3},
            )
            return np.array([*leading, found.x])

        if start is None:
            grid = np.linspace(0, 1, max(3, 12 // count))
            # The last parameter, a scale, matters more than a shape, and would mask it on a grid.
            leads = itertools.product(grid, repeat=count - 1)
            starts = grid[:, None] if count == 1 else map(along_last, leads)
            start, width = min(starts, key=objective), grid[1]
        if count == 1:
            bounds = max(start[0] - width, _SMALLEST / 2), min(start[0] + width, 1.0)
            found = minimize_scalar(
                objective, bounds=bounds, method="bounded", options={"xatol": precision}
            )
            # The search never tries the ends themselves.
            ends = [end for end in (0.0, 1.0) if abs(end - found.x) < _SMALLEST + 3 * precision]
            return np.array([min([*ends, found.x], key=objective) if ends else found.x])
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, 0.15, -0.15))])
        options = {"initial_simplex": simplex, "xatol": 5 * precision, "fatol": math.inf}
        return np.asarray(
            minimize(
                objective, start, method="Nelder-Mead", bounds=[(0, 1)] * count, options=options
            ).x
        )

    def at_bounds(self, position: Array) -> dict[str, str]:
        return {
            name: "upper" if share > 0.5 else "lower"
            for name, share in zip(self.free, position, strict=True)
            if not _SMALLEST + _NEAR_BOUND < share < 1 - _NEAR_BOUND
        }

    def _range(self, name: str, values: Mapping[str, Any]) -> tuple[float, float]:
        low, high = self.kind.parameter_bounds(values)[name]
        typical = self._declared[name].rules.typical or (-math.inf, math.inf)
        low, high = (
            end if math.isfinite(end) else usual
            for end, usual in zip((low, high), typical, strict=True)
        )
        if not math.isfinite(high - low):
            raise InputError(
                f"parameter {name!r} needs two bounds or a typical range to be fitted; or fix it"
            )
        return low, high
