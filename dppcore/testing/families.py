"""Checking a kernel class over its parameters, and shrinking a failure to a small case."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dppcore import validate
from dppcore.drawer import PointDrawer
from dppcore.kernel import Kernel
from dppcore.method import Method
from dppcore.registry import kernel_class
from dppcore.testing.case import Case
from dppcore.testing.harness import CHECKS, run_checks
from dppcore.testing.report import Report
from dppcore.testing.thresholds import MAX_EXAMPLES
from dppcore.windows import Window

_SHRINK_ATTEMPTS = 30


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

    # isort: split
    import hypothesis

    kind = kernel_class(family) if isinstance(family, str) else family
    examples, seed = (
        validate.integer("examples", examples, at_least=1, at_most=MAX_EXAMPLES),
        validate.integer("rng", rng),
    )
    strategy = strategies.parameters(kind, fixed)
    tried: dict[str, Report] = {}
    failures: list[str] = []

    def run(arguments: str, parameters: dict[str, Any], names: Any) -> Report:
        try:
            kernel = kind(**parameters)
        except Exception as error:
            if fixed:
                raise
            return Report(
                f"{kind.__name__}({arguments})",
                failed={"construction": f"{type(error).__name__}: {error}"},
            )
        return run_checks(Case(kernel, window, method, draws, seed), names)

    def fails(parameters: dict[str, Any]) -> bool:
        arguments = _as_code(parameters)
        if arguments not in tried:
            if len(tried) >= examples + _SHRINK_ATTEMPTS * bool(failures):
                return False
            # While shrinking, only the first check that failed is run.
            first = (
                [name for name in tried[failures[0]].failed if name in CHECKS][:1]
                if failures
                else CHECKS
            )
            tried[arguments] = run(arguments, parameters, first)
            failures.extend([arguments] * bool(tried[arguments].failed))
        return bool(tried[arguments].failed)

    settings = hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
    )

    class _FoundError(Exception):
        pass

    @hypothesis.seed(seed)
    @settings
    @hypothesis.given(strategy)
    def search(parameters: dict[str, Any]) -> None:
        if fails(parameters):
            raise _FoundError(parameters)

    try:
        search()
    except _FoundError as found:
        (parameters,) = found.args
    else:
        return list(tried.values())
    arguments = _as_code(parameters)
    kernel_code = (
        f"dpp.make_kernel({family!r}{', ' * bool(arguments)}{arguments})"
        if isinstance(family, str)
        else f"{kind.__name__}({arguments})"
    )
    options = (
        [f"dpp.{window!r}"] * (window is not None)
        + [f"method={method!r}"] * (method != "auto")
        + [f"draws={draws}"] * (draws is not None)
    )
    line = f"check_kernel({', '.join([kernel_code, *options, f'rng={seed}'])})"
    imports = "import dppcore as dpp; from dppcore.testing import check_kernel"
    raise run(arguments, parameters, CHECKS).error(
        "Reproduce it with:", f"  {imports}; {line}"
    ) from None


def _as_code(parameters: Mapping[str, Any]) -> str:
    plain = {
        name: x.tolist() if isinstance(x, np.ndarray | np.generic) else x
        for name, x in parameters.items()
    }
    return ", ".join(f"{name}={value!r}" for name, value in sorted(plain.items()))
