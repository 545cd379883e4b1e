"""A parametric family as a function on the unit cube, and the search for its best member."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from dppcore.core.kernel import Kernel
from dppcore.core.parameters import parameters_of, require_declared
from dppcore.core.registry import kernel_class
from dppcore.errors import InputError, ToleranceError
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.symmetry import Symmetry
from dppcore.support.arrays import Array, quiet_log
from dppcore.support.progress import listening, report_progress, stage
from dppcore.windows import Euclidean

_SMALLEST = 0.01  # of a range that starts at 0; a kernel there cannot be told from Poisson
_NEAR_BOUND = 0.004  # of the range: a little more than the search's precision
_INSET = 1e-9  # of a range, kept from an open end: just enough to survive rounding
_WORST = 1e100  # finite, since the optimisers cannot interpolate an infinity
_STARTS = (0.5, 0.75, 1.0, 0.25, 0.05)  # positions along the cube's diagonal, the likeliest first
_AXIS_GRID = sorted(np.linspace(0, 1, 41), key=lambda x: abs(x - 0.5))  # a tie goes to the middle
_WIDE = 20  # times its lower end or its typical part: such a range is searched by logarithm
_TRIALS, _GROWTH = 24, 5  # about what a search takes for one parameter; the factor for each other
_NODES = 2000  # at which a member's intensity is compared with a constant, or summed
# Guesses for the parameter `intensity`, as multiples of the mean. A tie goes to that nearest 1.
_INTENSITIES = sorted(np.geomspace(1e-3, 1e5, 81), key=lambda x: abs(np.log(x)))
_INTENSITY_RANGE = 10.0  # the factor by which the fit may differ from the best guess
_CONSTANT = 1e-6  # an intensity that varies by a smaller share is constant
_COST_DECIMALS = 6  # of a log likelihood, so that rounding does not break a tie
_GRID = 12  # starts along the range of a lone parameter; several parameters share them
# These are shares of a range.
FINE_PRECISION = 1e-5  # of a search whose trials are cheap
_START_PRECISION = 1e-3  # of a start, which the search then refines
_LEAST_START = 0.1  # the lowest start of each parameter but the last
_SIMPLEX = 0.15  # the first steps from the start, towards the middle


@dataclass(eq=False)
class ParametricFamily:
    """The members of a kernel class with some parameters fixed.

    `intensity` and `dim` are set from the data. Every other parameter that has bounds is free.
    So is the parameter `intensity` of an inhomogeneous family, which is not the window's mean.
    A position is a point of the unit cube, with a coordinate for each free parameter.

    Attributes:
        intensity: That of the members, if it is not the data's mean.
        symmetry: The highest that a search may assume. A quick check may lower it to none.
        is_checked: Whether that check is done, so that a copy for other data does not repeat it.
    """

    given: str | type[Kernel]
    fixed: Mapping[str, Any]
    data: Dataset
    intensity: float | None = None
    symmetry: Symmetry = Symmetry.ISOTROPIC
    is_checked: bool = False

    def __post_init__(self) -> None:
        given, data = self.given, self.data
        self.kind = kernel_class(given) if isinstance(given, str) else given
        if not (isinstance(self.kind, type) and issubclass(self.kind, Kernel)):
            raise InputError(
                f"family must be a kernel's name or class, got {given!r}; give a function a name "
                "with register_kernel"
            )
        self.name = given if isinstance(given, str) else given.__name__
        self._declared = declared = parameters_of(self.kind)
        self._own_ranges: dict[str, tuple[float, float]] = {}
        require_declared(self.kind, self.fixed)
        from_data = {"intensity": self.intensity or data.count / data.volume, "dim": data.dim}
        self.known = {name: x for name, x in from_data.items() if name in declared}
        self.known |= {name: declared[name].checked(x) for name, x in self.fixed.items()}
        self.has_mean_intensity = "intensity" in declared and "intensity" not in self.fixed
        self.free = list(self.kind.parameter_bounds(self.known))
        self.defaults = [name for name in declared if name not in (*self.known, *self.free)]
        if missing := [name for name in self.defaults if declared[name].required]:
            raise InputError(
                f"family {self.kind.__name__} cannot be fitted until {missing[0]!r} is fixed or "
                "has bounds; fix it, or fit a stationary family such as 'gaussian' or "
                "'beta-ginibre'"
            )
        self.start = next(self.starts())
        # One member may be stationary by chance, as when a slope's range is centred on 0.
        self._examples = [self.member(x) for x in itertools.islice(self.starts(), 2)]
        checks = (Symmetry.STATIONARY.passes_quick_check(x, data) for x in self._examples)
        if not (self.is_checked or all(checks)):
            self.symmetry = Symmetry.NONE
        self.is_checked = True
        if self.is_inhomogeneous:
            if self.has_mean_intensity:
                self._free_intensity()
            self._start_from_the_intensity()

    def starts(self) -> Iterator[Array]:
        """A few positions whose members are defined in the windows: at least one, or an error."""
        errors = []
        positions = [np.full(len(self.free), x) for x in (_STARTS if self.free else _STARTS[:1])]
        for position in positions:
            if error := self._outside_domain(self.member(position)):
                errors.append(error)
            else:
                yield position
        if len(errors) == len(positions):
            raise errors[0]

    @property
    def is_stationary(self) -> bool:
        return self.symmetry >= Symmetry.STATIONARY

    @property
    def is_stationary_on_all_space(self) -> bool:
        """Whether it is stationary on all of flat space, where any distinct points can occur."""
        return self.is_stationary and isinstance(self.member(self.start).domain, Euclidean)

    @functools.cached_property
    def is_inhomogeneous(self) -> bool:
        """Whether a member's own intensity varies over the windows."""
        if self.is_stationary:
            return False
        intensities = [kernel.diagonal(self._nodes[0]) for kernel in self._examples]
        return not all(x.min() > (1 - _CONSTANT) * x.max() for x in intensities)

    @functools.cached_property
    def _nodes(self) -> tuple[Array, Array]:
        return self.data.grid_nodes(_NODES)

    def _poisson_cost(self, position: Array) -> float:
        """Minus the log likelihood of independent points at a member's intensity."""
        try:
            kernel = self.member(position)
            if self._outside_domain(kernel):
                return math.inf
            intensities = kernel.diagonal(np.concatenate(self.data.patterns))
            total = self._nodes[1] @ kernel.diagonal(self._nodes[0])
        except InputError:  # a guess that the family's own rules refuse
            return math.inf
        return round(float(total - quiet_log(np.maximum(intensities, 0)).sum()), _COST_DECIMALS)

    def _start_from_the_intensity(self) -> None:
        """Move `start`, one coordinate at a time, to where the Poisson likelihood is highest.

        The middle of a range may be a member that has no points where the data are.
        """
        for axis in np.eye(len(self.free), dtype=bool):
            trials = [np.where(axis, share, self.start) for share in _AXIS_GRID]
            self.start = min([self.start, *trials], key=self._poisson_cost)

    def _free_intensity(self) -> None:
        """Make `intensity` free, in a range around its Poisson maximum likelihood estimate."""
        mean = self.known["intensity"]

        def cost(value: float) -> float:
            self.known["intensity"] = value
            return self._poisson_cost(self.start)

        guess = float(min(np.multiply(mean, _INTENSITIES), key=cost))
        low, high = self._declared["intensity"].rules.bounds
        low, high = max(low, guess / _INTENSITY_RANGE), min(high, guess * _INTENSITY_RANGE)
        self._own_ranges["intensity"] = low, high
        del self.known["intensity"]
        self.has_mean_intensity = False
        self.free, self.start = ["intensity", *self.free], np.append(0.5, self.start)

    def _outside_domain(self, kernel: Kernel) -> InputError | None:
        """The error that the kernel raises for one of the windows, if any."""
        try:
            for window in self.data.by_window():
                kernel.check_window(window.flat_region)
        except InputError as error:
            return error
        return None

    def member(self, position: Array) -> Kernel:
        """The kernel at a point of the unit cube."""
        return self.kind(**self._arguments(position))

    def parameters(self, position: Array) -> dict[str, Any]:
        """All the parameters of the member there. A function's result does not hold them."""
        if isinstance(member := self.member(position), self.kind):
            return {name: getattr(member, name) for name in self._declared}
        return {name: x.default for name, x in self._declared.items()} | self._arguments(position)

    def _arguments(self, position: Array) -> dict[str, Any]:
        """The known and the free parameters. A range may depend on earlier parameters."""
        values = dict(self.known)
        for name, share in zip(self.free, position.tolist(), strict=True):
            low, high = self._range(name, values)
            rules, inset = self._declared[name].rules, _INSET * (high - low)
            least = low + inset if rules.above == low else low
            most = high - inset if rules.below == high else high
            values[name] = min(max(_between(low, high, share, rules.typical), least), most)
        return values

    def cost_at(self, cost: Callable[[Kernel], float], position: Array) -> float:
        """The cost of a member, which is huge but finite if the member is of no use."""
        try:
            kernel = self.member(np.clip(position, 0, 1))
            with listening(None):
                return _WORST if self._outside_domain(kernel) else min(cost(kernel), _WORST)
        except ToleranceError:  # an extreme member, whose curve cannot be computed
            return _WORST

    @stage("searching for the best fit")
    def best(
        self,
        cost: Callable[[Kernel], float],
        *,
        start: Array | None = None,
        precision: float = FINE_PRECISION,
        width: float = 1.0,
        noise: float = 0.0,
    ) -> Array:
        """Where `cost` is least: from the best point of a grid, or within `width` of `start`.

        With `noise`, a search over several parameters ends once its costs agree within that.
        """
        count, tried = len(self.free), itertools.count()
        if not count:
            return np.empty(0)

        @functools.cache
        def at(*position: float) -> float:
            report_progress(min(next(tried) / (_TRIALS * _GROWTH ** (count - 1)), 0.99))
            return self.cost_at(cost, np.array(position))

        def objective(position: Any) -> float:
            return at(*np.atleast_1d(position).tolist())

        def along_last(leading: tuple[float, ...]) -> Array:
            """The best position whose other coordinates are `leading`."""
            found = minimize_scalar(
                lambda x: objective([*leading, x]),
                bounds=(0, 1),
                method="bounded",
                options={"xatol": _START_PRECISION},
            )
            return np.array([*leading, found.x])

        if start is None or objective(start) == _WORST:
            grid = np.linspace(0, 1, max(3, _GRID // count))
            # The last parameter, a scale, matters more than a shape, and would mask it on a grid.
            # A leading scale near 0 would make very thin kernels, whose curves are slow to compute.
            leading = itertools.product(np.maximum(grid, _LEAST_START), repeat=count - 1)
            starts = grid[:, None] if count == 1 else map(along_last, leading)
            start, width = min([*starts, self.start], key=objective), grid[1]
        if count == 1:
            bounds = max(start[0] - width, _SMALLEST / 2), min(start[0] + width, 1.0)
            found = minimize_scalar(
                objective, bounds=bounds, method="bounded", options={"xatol": precision}
            )
            # The search never tries the ends themselves.
            ends = [end for end in (0.0, 1.0) if abs(end - found.x) < _SMALLEST + 3 * precision]
            if found.fun == _WORST:  # it missed a narrow range of possible members
                return start
            return np.array([min([*ends, found.x], key=objective) if ends else found.x])
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, _SIMPLEX, -_SIMPLEX))])
        options = {"initial_simplex": simplex, "xatol": 5 * precision, "fatol": math.inf}
        options |= {"xatol": _SIMPLEX, "fatol": noise} if noise else {}
        cube = [(0, 1)] * count
        found = minimize(objective, start, method="Nelder-Mead", bounds=cube, options=options)
        return np.asarray(found.x)

    def at_bounds(self, position: Array) -> dict[str, str]:
        """For each parameter that lies at an end of its range, "lower" or "upper"."""
        return {
            name: "upper" if share > 0.5 else "lower"
            for name, share in zip(self.free, position, strict=True)
            if not _SMALLEST + _NEAR_BOUND < share < 1 - _NEAR_BOUND
        }

    def _range(self, name: str, values: Mapping[str, Any]) -> tuple[float, float]:
        """A parameter's finite range, given the values of those before it."""
        if name in self._own_ranges:
            return self._own_ranges[name]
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


def _between(low: float, high: float, share: float, typical: tuple[float, float] | None) -> float:
    """The value at this share of a range. A wide range has a logarithmic or asinh scale."""
    if low > 0 and high > _WIDE * low:
        return float(low * (high / low) ** share)
    if typical is not None and 0 < _WIDE * (width := typical[1] - typical[0]) < high - low:
        first, last = (math.asinh((end - typical[0]) / width) for end in (low, high))
        return typical[0] + width * math.sinh(first + (last - first) * share)
    return low + (high - low) * (max(share, _SMALLEST) if low == 0 else share)
