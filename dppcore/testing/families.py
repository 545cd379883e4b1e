"""Checking a kernel class over its parameters, and shrinking a failure to a small case."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dppcore.host.registry import kernel_class
from dppcore.interfaces.drawer import PointDrawer
from dppcore.interfaces.kernel import Kernel
from dppcore.interfaces.method import Method
from dppcore.support import validate
from dppcore.testing.case import Case
from dppcore.testing.harness import CHECKS, run_checks
from dppcore.testing.report import Report
from dppcore.testing.thresholds import MAX_EXAMPLES
from dppcore.windows import Window

_SHRINK_ATTEMPTS = 30  # a smaller failing case against a longer wait


def check_family(
    family: str | type[Kernel],
    window: Window | None = None,
    *,
    examples: int = 5,
    fixed: Mapping[str, Any] | None = None,
    method: str | Method | PointDrawer = "auto",
    draws: int | None = None,
    rng: int = 0,
) -> list[Report]:
    """Run `check_kernel` on parameters that hypothesis draws from the class's strategy.

    Args:
        family: A kernel's name or class.
        window: As for `check_kernel`.
        examples: How many sets of parameters to try, up to 50.
        fixed: Parameters to hold at these values.
        method: As for `check_kernel`.
        draws: As for `check_kernel`.
        rng: A whole-number seed.

    Raises:
        CheckError: For a small failing case, with a line of Python that reproduces it.
    """
    from dppcore.testing import strategies  # first, as it explains a missing hypothesis

    kind = kernel_class(family) if isinstance(family, str) else family
    examples = validate.integer("examples", examples, at_least=1, at_most=MAX_EXAMPLES)
    trials = _Trials(
        kind, window, method, draws, validate.integer("rng", rng), bool(fixed), examples
    )
    parameters = _smallest_failure(strategies.parameters(kind, fixed), trials)
    if parameters is None:
        return list(trials.reports.values())
    line = trials.as_code(family, parameters)
    raise trials.run(parameters, CHECKS).error("Reproduce it with:", f"  {line}") from None


@dataclass
class _Trials:
    """Runs the checks once on each set of parameters, and on only so many sets."""

    kind: type[Kernel]
    window: Window | None
    method: str | Method | PointDrawer
    draws: int | None
    seed: int
    has_fixed_values: bool
    examples: int
    reports: dict[str, Report] = field(default_factory=dict)

    def run(self, parameters: dict[str, Any], names: Iterable[str]) -> Report:
        try:
            kernel = self.kind(**parameters)
        except Exception as error:
            if self.has_fixed_values:
                raise
            name = f"{self.kind.__name__}({_as_code(parameters)})"
            return Report(name, failed={"construction": f"{type(error).__name__}: {error}"})
        return run_checks(Case(kernel, self.window, self.method, self.draws, self.seed), names)

    def fails(self, parameters: dict[str, Any]) -> bool:
        key = _as_code(parameters)
        first = next((report for report in self.reports.values() if report.failed), None)
        if key not in self.reports:
            allowed = self.examples if first is None else self.examples + _SHRINK_ATTEMPTS
            if len(self.reports) >= allowed:
                return False
            # While shrinking, only the first check that failed is run.
            names = CHECKS if first is None else [x for x in first.failed if x in CHECKS][:1]
            self.reports[key] = self.run(parameters, names)
        return bool(self.reports[key].failed)

    def as_code(self, family: str | type[Kernel], parameters: dict[str, Any]) -> str:
        """A line of Python that repeats one trial."""
        given = _as_code(parameters)
        kernel = f"{self.kind.__name__}({given})"
        if isinstance(family, str):
            named = f"{family!r}, {given}" if given else repr(family)
            kernel = f"dpp.make_kernel({named})"
        arguments = [kernel]
        if self.window is not None:
            arguments.append(f"dpp.{self.window!r}")
        if self.method != "auto":
            arguments.append(f"method={self.method!r}")
        if self.draws is not None:
            arguments.append(f"draws={self.draws}")
        imports = "import dppcore as dpp; from dppcore.testing import check_kernel"
        return f"{imports}; check_kernel({', '.join(arguments)}, rng={self.seed})"


class _FoundError(Exception):
    """Carries failing parameters out of hypothesis."""


def _smallest_failure(strategy: Any, trials: _Trials) -> dict[str, Any] | None:
    import hypothesis

    @hypothesis.seed(trials.seed)
    @hypothesis.settings(
        max_examples=trials.examples,
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
    )
    @hypothesis.given(strategy)
    def search(parameters: dict[str, Any]) -> None:
        if trials.fails(parameters):
            raise _FoundError(parameters)

    try:
        search()
    except _FoundError as found:
        parameters: dict[str, Any] = found.args[0]
        return parameters
    return None


def _as_code(parameters: Mapping[str, Any]) -> str:
    plain = {
        name: x.tolist() if isinstance(x, np.ndarray | np.generic) else x
        for name, x in parameters.items()
    }
    return ", ".join(f"{name}={value!r}" for name, value in sorted(plain.items()))
