"""Checking a kernel class over its parameters, and shrinking a failure to a small case."""

import collections
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dppcore.core.drawer import PointDrawer
from dppcore.core.kernel import Kernel
from dppcore.core.method import Method
from dppcore.core.parameters import family_of
from dppcore.core.registry import kernel_class
from dppcore.support import validate
from dppcore.support.arrays import squared_distances
from dppcore.support.memo import remembering
from dppcore.support.progress import listening, notify, progress_bar, report_progress, stage
from dppcore.testing.case import BRIEF, FULL, Case, Depth
from dppcore.testing.harness import CHEAP_CHECKS, CHECKS, run_checks
from dppcore.testing.other_windows import VARIANTS, other_window
from dppcore.testing.report import FamilyReport, Report, digits_for, finding
from dppcore.testing.reproduction import as_code, line_for
from dppcore.testing.thresholds import MAX_EXAMPLES
from dppcore.windows import Window

_OWN_EXAMPLES = 20  # that hypothesis picks beside the design: round, tiny and repeated values
_OF_ANY_WINDOW = {"locality", "palm_parent", "stationary", "precise_hole", "bands", "extended"}
_OF_A_WINDOW = [name for name in CHEAP_CHECKS if name not in _OF_ANY_WINDOW]
_SHRINK_ATTEMPTS = 30  # a smaller failing case against a longer wait
_Sets: TypeAlias = Mapping[str, Mapping[str, Any]]


def check_family(
    family: str | Callable[..., Kernel],
    window: Window | None = None,
    *,
    examples: int = 5,
    fixed: Mapping[str, Any] | None = None,
    method: str | Method | PointDrawer = "auto",
    draws: int | None = None,
    rng: int = 0,
    progress: bool = False,
) -> FamilyReport:
    """Check a kernel class over the whole range of its parameters.

    The checks that need no draws run on about 150 sets of parameters: some spread evenly, some at
    the ends and corners of the range, and some that hypothesis picks. A few sets that lie far apart
    then get all the checks of `check_kernel`. The range is that of `strategies.parameters`.

    To save time, the first pass uses coarser quadratures and fewer proposals, confirms any fault in
    full, and leaves out what dppcore computes numerically. In the second, dppcore's general methods
    get all their draws on the first set only, and your own methods and matrix model on every set.

    Args:
        family: A kernel's name or class, or a function that returns one.
        window: Where to check it. By default, each set is tried on the default window of
            `check_kernel`, and on one of another kind, size or place.
        examples: How many sets of parameters get draws, from 1 to 50.
        fixed: A dict of parameters to hold at the given values.
        method: The method or drawer to sample with, as for `check_kernel`.
        draws: The number of patterns for each of those sets, as for `check_kernel`.
        rng: A whole-number seed, which alone decides what is tried.
        progress: Show the progress on standard error.

    Returns:
        A list with a report for each set that got draws. Its `covered` says what else was tried.

    Raises:
        CheckError: For a small failing case, with a line of Python that reproduces it.

    Examples:
        >>> reports = check_family("cue", dpp.Box(0, 1), examples=1, draws=30)
        >>> "n from 1 to 12" in reports.covered
        True
    """
    from dppcore.testing import strategies  # first, as it explains a missing hypothesis
    from dppcore.testing.search import design, smallest_failure

    from hypothesis import strategies as st  # isort: skip

    kind: Any = kernel_class(family) if isinstance(family, str) else family
    kind = family_of(kind, Kernel) if inspect.isfunction(kind) else kind
    examples = validate.integer("examples", examples, at_least=1, at_most=MAX_EXAMPLES)
    seed = validate.integer("rng", rng)
    trials = _Trials(kind, window, {"method": method, "draws": draws, "rng": seed}, bool(fixed))
    variants = st.integers(0, VARIANTS - 1)  # drawn first, from the design's first column
    strategy = st.builds(_Example, variants, strategies.parameters(kind, fixed))
    rows = design(seed)

    def search(fails: Callable[[_Example], bool], tried: Any) -> None:
        if (example := smallest_failure(strategy, fails, seed, tried)) is not None:
            raise trials.error(family, example) from None

    with progress_bar(progress):
        notify("checking the formula and the spectrum over the range of the parameters")
        with stage("checking without draws"):
            trials.expected = len(rows) + _OWN_EXAMPLES
            search(trials.fails_without_draws, rows)
            trials.chosen = far_apart(trials.sets, examples)
            search(trials.fails_without_draws, _OWN_EXAMPLES)
        search(trials.fails_with_draws, rows)
    return FamilyReport(trials.reports, in_words(trials.sets, trials.windows, trials.made))


class _Example(NamedTuple):
    """The number of a window beside the default one, and a set of parameters."""

    variant: int
    parameters: dict[str, Any]


class _Failure(NamedTuple):
    report: Report
    window: Window | None


@dataclass
class _Trials:
    """Runs the checks once on each example, and keeps count of what they covered."""

    kind: type[Kernel]
    window: Window | None
    options: dict[str, Any]  # of `check_kernel`
    has_fixed_values: bool
    expected: int = 1
    chosen: Collection[str] = ()
    sets: dict[str, dict[str, Any]] = field(default_factory=dict)
    windows: set[Window] = field(default_factory=set)
    made: collections.Counter[str] = field(default_factory=collections.Counter)
    reports: list[Report] = field(default_factory=list)
    _results: dict[tuple[str, int | None], _Failure | None] = field(default_factory=dict)
    _first: Report | None = None
    _attempts: int = _SHRINK_ATTEMPTS
    _seen: int = 0

    def fails_without_draws(self, example: _Example) -> bool:
        self._seen += 1
        report_progress(self._seen / self.expected)
        with listening(None):
            return self._fails(example, example.variant)

    def fails_with_draws(self, example: _Example) -> bool:
        if self._first is None and as_code(example.parameters) not in self.chosen:
            return False
        return self._fails(example, None)

    def error(self, family: str | Callable[..., Kernel], example: _Example) -> Exception:
        key = as_code(example.parameters)
        failure = self._results.get((key, example.variant)) or self._results[key, None]
        assert failure is not None
        report = failure.report
        if "construction" not in report.failed:  # all that can be said, and not just one check
            whole = run_checks(self._case(self.kind(**example.parameters), failure.window), CHECKS)
            report = whole if whole.failed else report
        options = {"window": failure.window} | self.options
        given = {name: value for name, value in options.items() if value not in (None, "auto")}
        line = line_for(family, example.parameters, given)
        return report.error("Reproduce it with:", f"  {line}")

    def _fails(self, example: _Example, variant: int | None) -> bool:
        """Whether an example fails on this variant of the window, or with draws if that is None."""
        key = as_code(example.parameters), variant
        if key not in self._results:
            if self._first is not None:
                if not self._attempts:
                    return False
                self._attempts -= 1
            failure = self._results[key] = self._failure_of(example, with_draws=variant is None)
            self._first = self._first or (failure and failure.report)
        return self._results[key] is not None

    def _failure_of(self, example: _Example, *, with_draws: bool) -> _Failure | None:
        try:
            kernel = self.kind(**example.parameters)
        except Exception as error:
            if self.has_fixed_values:
                raise
            name = f"{self.kind.__name__}({as_code(example.parameters)})"
            advice = "the harness tries each parameter's whole `typical` range, or its bounds"
            failed = {"construction": f"{finding(error)} ({advice})"}
            return _Failure(Report(name, failed=failed), self.window)
        with remembering():
            return self._with_draws(kernel) if with_draws else self._without_draws(kernel, example)

    def _without_draws(self, kernel: Kernel, example: _Example) -> _Failure | None:
        if self.window is not None:
            self._case(kernel, self.window)  # refuses a window that does not suit the kernel
        usual, key = self._case(kernel, self.window, BRIEF), as_code(example.parameters)
        if key not in self.sets:
            if (failure := self._briefly(usual, self.window, CHEAP_CHECKS)) is not None:
                return failure
            self.sets[key] = example.parameters
        if self.window is not None or (window := other_window(usual, example.variant)) is None:
            return None
        return self._briefly(self._case(kernel, window, BRIEF), window, _OF_A_WINDOW)

    def _briefly(self, case: Case, window: Window | None, names: list[str]) -> _Failure | None:
        report = run_checks(case, names)
        if report.failed:  # a coarse quadrature may be at fault, so the fine one decides
            report = run_checks(self._case(case.kernel, window), list(report.failed)[:1])
        if report.failed:
            return _Failure(report, window)
        self.made.update(report.passed)
        self.windows.add(case.window())
        return None

    def _with_draws(self, kernel: Kernel) -> _Failure | None:
        if self._first is None:
            notify(f"checking the draws for set {len(self.reports) + 1} of {len(self.chosen)}")
        # While shrinking, only the first check that failed is run.
        names = CHECKS if self._first is None else list(self._first.failed)[:1]
        case = self._case(kernel, self.window)
        case.tries_general_methods = not self.reports or self._first is not None
        self.reports.append(report := run_checks(case, names))
        return _Failure(report, self.window) if report.failed else None

    def _case(self, kernel: Kernel, window: Window | None, depth: Depth = FULL) -> Case:
        return Case(kernel, window, depth=depth, **self.options)


def far_apart(sets: _Sets, count: int) -> list[str]:
    """The keys of `count` sets of parameters, by farthest-point traversal from the first."""
    columns = _columns(sets)
    sizes = np.array([[_size(x) for x in values] for values in columns.values()], dtype=float)
    sizes = sizes.reshape(len(columns), len(sets)).T
    scaled = (sizes - sizes[0]) / np.maximum(np.ptp(sizes, axis=0), 1e-300)
    distances, taken = squared_distances(scaled, scaled), [0]
    while len(taken) < min(count, len(sets)):
        gaps = distances[taken].min(axis=0)
        gaps[taken] = -1
        taken.append(int(gaps.argmax()))
    return [list(sets)[row] for row in taken]


def in_words(sets: _Sets, windows: Collection[Window], made: Mapping[str, int]) -> str:
    """Describe the parameters, the windows and the checks that were tried without draws."""
    ranges = [
        f"{name} {_from_to(min(values), max(values))}"
        for name, values in _columns(sets).items()
        if all(isinstance(x, Real) for x in values) and min(values) < max(values)
    ]
    kinds = collections.Counter(type(window).__name__ for window in windows)
    return "\n".join(
        [
            "Covered without draws",
            f"  parameters  {len(sets)} {'sets' if len(sets) > 1 else 'set'}"
            + (f", with {', '.join(ranges)}" if ranges else ""),
            f"  windows     {', '.join(f'{count} {kind}' for kind, count in kinds.items())}",
            f"  checks      {', '.join(f'{name} ({count})' for name, count in made.items())}",
        ]
    )


def _from_to(low: float, high: float) -> str:
    digits = digits_for(low, high, 4)
    return f"from {low:.{digits}g} to {high:.{digits}g}"


def _columns(sets: _Sets) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for parameters in sets.values() for name in parameters)
    return {name: [parameters.get(name) for parameters in sets.values()] for name in sorted(names)}


def _size(value: object) -> float:
    """The value of a number, or the length of a list or a matrix."""
    if isinstance(value, Real):
        return float(value)
    return len(value) if isinstance(value, Collection) else 0.0
