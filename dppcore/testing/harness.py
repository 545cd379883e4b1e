"""Running the checks, as one call or as one pytest test each."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

from dppcore.errors import NotApplicableError
from dppcore.host.registry import plugins
from dppcore.interfaces.drawer import PointDrawer
from dppcore.interfaces.kernel import Kernel
from dppcore.interfaces.method import Method
from dppcore.support.arrays import Seed
from dppcore.testing import (
    conditional_checks,
    declaration_checks,
    formula_checks,
    independence_checks,
    route_checks,
    sampling_checks,
    spectrum_checks,
    whole_law_checks,
)
from dppcore.testing.case import Case
from dppcore.testing.report import CheckError, NotCheckedError, Report, finding
from dppcore.windows import Window

CHECKS: dict[str, Callable[[Case], None]] = {
    check.__name__.removeprefix("check_"): check
    for check in (
        formula_checks.check_shapes,
        formula_checks.check_hermitian,
        declaration_checks.check_locality,
        declaration_checks.check_palm_parent,
        declaration_checks.check_stationary,
        spectrum_checks.check_eigenvalues,
        spectrum_checks.check_orthonormal_modes,
        spectrum_checks.check_modes_reproduce_kernel,
        spectrum_checks.check_trace,
        spectrum_checks.check_envelope,
        spectrum_checks.check_proposal_density,
        independence_checks.check_independent_proposals,
        declaration_checks.check_cover,
        declaration_checks.check_bands,
        declaration_checks.check_extended,
        declaration_checks.check_precise_hole,
        sampling_checks.check_points_inside,
        sampling_checks.check_count,
        sampling_checks.check_intensity,
        sampling_checks.check_repulsion,
        conditional_checks.check_conditional_density,
        whole_law_checks.check_subset_law,
        independence_checks.check_independent_draws,
        route_checks.check_size,
        route_checks.check_other_methods,
        route_checks.check_stacked_draws,
        sampling_checks.check_seeding,
        formula_checks.check_pickling,
    )
}


def check_kernel(
    kernel: Kernel,
    window: Window | None = None,
    *,
    rng: Seed = 0,
    method: str | Method | PointDrawer = "auto",
    draws: int | None = None,
) -> Report:
    """Run every check. A right kernel fails with probability at most 1e-6.

    Args:
        kernel: The kernel to check.
        window: Where. By default, a window that holds about eight points.
        rng: A seed or a Generator.
        method: The method or drawer to sample with; this is how to check one of your own.
        draws: The number of patterns. The default is about 1,250 for eight points; more find
            smaller faults.

    Returns:
        The report, which also lists any check that had to be skipped.

    Raises:
        CheckError: An `AssertionError` that lists every check that failed.

    Examples:
        >>> "repulsion" in check_kernel(dpp.make_kernel("cue", n=3), draws=50).passed
        True
    """
    report = run_checks(Case(kernel, window, method, draws, rng), CHECKS)
    if report.failed:
        raise report.error()
    return report


def parametrize_with_checks(
    cases: Iterable[Kernel | tuple[Kernel, Window | None]], **options: Any
) -> Any:
    """A pytest decorator that makes one test of each check on each case.

        @parametrize_with_checks([Sine(), (Sine(2.0), dpp.Box(0, 5))])
        def test_sine(kernel, check):
            check(kernel)

    Args:
        cases: Kernels, or pairs of a kernel and a window.
        **options: `rng`, `method` and `draws`, as for `check_kernel`.
    """
    import pytest

    def run(case: Case, name: str, kernel: Kernel | None = None) -> None:
        if kernel is not None and kernel is not case.kernel:
            raise CheckError("check must be called with the kernel that came with it")
        report = run_checks(case, [name])
        if report.failed:
            raise report.error()
        if report.skipped:
            pytest.skip(report.skipped[name])

    settings: dict[str, Any] = {"method": "auto", "draws": None, "rng": 0} | options
    tests = []
    for position, item in enumerate(cases):
        kernel, window = item if isinstance(item, tuple) else (item, None)
        case = Case(kernel, window, **settings)
        label = f"{type(kernel).__name__}{position}"
        tests += [
            pytest.param(kernel, functools.partial(run, case, name), id=f"{label}-{name}")
            for name in CHECKS
        ]
    return pytest.mark.parametrize(("kernel", "check"), tests)


def run_checks(case: Case, names: Iterable[str]) -> Report:
    if isinstance(case.method, str) and case.method != "auto":
        # A misspelt name is the caller's fault, not the kernel's.
        plugins.get("method", case.method)
    report = Report(str(case))
    causes: dict[int, str] = {}
    for name in names:
        try:
            CHECKS[name](case)
        except NotCheckedError as reason:
            report.skipped[name] = str(reason)
        except Exception as error:
            if isinstance(error, NotApplicableError) and case.method != "auto":
                raise
            if id(error) in causes:
                report.skipped[name] = f"it needs what {causes[id(error)]} found broken"
                continue
            case.memory[id(error)] = None, error  # keeps the error alive, and so its id unique
            causes[id(error)] = name
            report.failed[name] = finding(error)
        else:
            report.passed.append(name)
    return report
