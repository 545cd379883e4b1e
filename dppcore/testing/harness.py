"""Running the checks, as one call or as one pytest test each."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable
from typing import Any

from dppcore.core.drawer import PointDrawer
from dppcore.core.kernel import Kernel
from dppcore.core.method import Method
from dppcore.core.registry import plugins
from dppcore.core.sampler import Sampler
from dppcore.errors import NotApplicableError
from dppcore.support.arrays import Seed
from dppcore.support.memo import remembering
from dppcore.support.progress import listening, progress_bar, report_progress, stage
from dppcore.support.threads import single_threaded_blas
from dppcore.testing import (
    conditional_checks,
    declaration_checks,
    formula_checks,
    independence_checks,
    route_checks,
    sampling_checks,
    spectrum_checks,
)
from dppcore.testing.case import Case, Check, cached
from dppcore.testing.other_windows import also_on_own_spectrum
from dppcore.testing.report import WAITING, CheckError, NotCheckedError, Report, finding
from dppcore.windows import Window

# The stages of the checks. After a failure the later stages are skipped, as they depend on it.
_WITHOUT_DRAWS: tuple[tuple[Check, ...], ...] = (
    (formula_checks.check_shapes,),
    (formula_checks.check_hermitian,),
    (spectrum_checks.check_eigenvalues,),
    (
        declaration_checks.check_locality,
        declaration_checks.check_palm_parent,
        declaration_checks.check_stationary,
        declaration_checks.check_expected_count,
        declaration_checks.check_precise_hole,
        also_on_own_spectrum(spectrum_checks.check_orthonormal_modes),
    ),
    (
        also_on_own_spectrum(spectrum_checks.check_modes_reproduce_kernel),
        also_on_own_spectrum(spectrum_checks.check_trace),
    ),
    (
        declaration_checks.check_cover,
        also_on_own_spectrum(declaration_checks.check_bands),
        also_on_own_spectrum(declaration_checks.check_extended),
        also_on_own_spectrum(spectrum_checks.check_envelope),
    ),
    (also_on_own_spectrum(spectrum_checks.check_proposal_density),),
)
_WITH_DRAWS: tuple[tuple[Check, ...], ...] = (
    (also_on_own_spectrum(independence_checks.check_independent_proposals),),
    (
        sampling_checks.check_points_inside,
        sampling_checks.check_count,
        sampling_checks.check_intensity,
        sampling_checks.check_repulsion,
        conditional_checks.check_conditional_density,
        sampling_checks.check_subset_law,
        independence_checks.check_independent_draws,
        sampling_checks.check_seeding,
        formula_checks.check_pickling,
    ),
    (route_checks.check_size, route_checks.check_other_methods, route_checks.check_stacked_draws),
)
_STAGES = [
    {check.__name__.removeprefix("check_"): cached(check) for check in checks}
    for checks in (*_WITHOUT_DRAWS, *_WITH_DRAWS)
]
_STAGE_OF = {name: number for number, checks in enumerate(_STAGES) for name in checks}
CHECKS = {name: check for checks in _STAGES for name, check in checks.items()}
CHEAP_CHECKS = [name for name in CHECKS if _STAGE_OF[name] < len(_WITHOUT_DRAWS)]


def check_kernel(
    kernel: Kernel,
    window: Window | None = None,
    *,
    rng: Seed = 0,
    method: str | Method | PointDrawer = "auto",
    draws: int | None = None,
    progress: bool = False,
) -> Report:
    """Check that a kernel is valid, and that its spectrum and draws agree with its formula.

    A right kernel fails with probability at most 1e-6. The checks cannot tell whether the formula
    is the one that you meant. If the kernel has no closed-form spectrum on the window, the checks
    of the spectrum are repeated on a ball or a box where it has one. Slow methods and sizes are
    left out by their estimated time, never by a clock, so the report is the same in every run.

    Args:
        kernel: The kernel to check.
        window: Where to check it, with at most 10,000 points on average. The default is the whole
            domain if that holds up to 40 points, and otherwise a part with up to about eight.
        rng: A seed or a Generator.
        method: The method or drawer to sample with, by name or as an object. This is how to check
            one of your own.
        draws: The number of patterns to draw; more find smaller faults. The default is about
            1,250 for eight points, and as few as 30 where draws are slow.
        progress: Show a progress bar on standard error.

    Returns:
        The report, which also lists any check that had to be skipped.

    Raises:
        CheckError: An `AssertionError` that names the first cause. Checks that rest on what is
            broken are not made, and are listed as skipped.

    Examples:
        >>> "repulsion" in check_kernel(dpp.make_kernel("cue", n=3), draws=50).passed
        True
    """
    with progress_bar(progress):
        report = run_checks(Case(kernel, window, method, draws, rng), CHECKS)
    if report.failed:
        raise report.error()
    return report


def parametrize_with_checks(
    cases: Iterable[Kernel | tuple[Kernel, Window | None]], **options: Any
) -> Any:
    """Make one pytest test of each of `check_kernel`'s checks on each case.

    A check that does not apply, or that rests on one that failed, becomes a skipped test.

    Args:
        cases: Kernels, or pairs of a kernel and a window.
        **options: `rng`, `method` and `draws`, as for `check_kernel`.

    Returns:
        A decorator for a test function that takes the arguments `kernel` and `check`.

    Examples:
        >>> cases = [dpp.make_kernel("cue", n=3), (dpp.make_kernel("ginibre"), dpp.Ball(2))]
        >>> @parametrize_with_checks(cases, draws=200)
        ... def test_kernels(kernel, check):
        ...     check(kernel)
    """
    import pytest

    def run(case: Case, name: str, kernel: Kernel | None = None) -> None:
        if kernel is not None and kernel is not case.kernel:
            raise CheckError("check must be called with the kernel that came with it")
        report = run_checks(case, [*(x for x in CHECKS if _STAGE_OF[x] < _STAGE_OF[name]), name])
        if name in report.failed:
            raise Report(report.subject, failed=report.failed).error()
        if name in report.skipped:
            first = "".join(f", since {cause} failed" for cause in list(report.failed)[:1])
            pytest.skip(f"{name}: {report.skipped[name]}{first}")

    tests = []
    for position, item in enumerate(cases):
        kernel, window = item if isinstance(item, tuple) else (item, None)
        case = Case(kernel, window, **options)
        label = f"{type(kernel).__name__}{position}"
        tests += [
            pytest.param(kernel, functools.partial(run, case, name), id=f"{label}-{name}")
            for name in CHECKS
        ]
    return pytest.mark.parametrize(("kernel", "check"), tests)


def run_checks(case: Case, names: Collection[str]) -> Report:
    """Run the named checks in order, and skip those of a later stage than a failure."""
    if isinstance(case.method, str) and case.method != "auto":
        # A misspelt name is the caller's fault, not the kernel's.
        plugins.get("method", case.method)
    with remembering(), single_threaded_blas(), stage("checking"):
        report, causes = Report(str(case)), list[Exception]()
        for done, name in enumerate(names):
            report_progress(done / len(names))
            try:
                if any(_STAGE_OF[failed] < _STAGE_OF[name] for failed in report.failed):
                    raise NotCheckedError(WAITING)
                with listening(None):
                    CHECKS[name](case)
            except NotCheckedError as reason:
                report.skipped[name] = str(reason)
            except Exception as error:
                if isinstance(error, NotApplicableError) and case.method != "auto":
                    raise
                if error in causes:  # the cached error of something that both checks need
                    report.skipped[name] = WAITING
                else:
                    report.failed[name] = finding(error) + _source_of_points(case, name)
                    causes.append(error)
            else:
                report.passed.append(name)
    return report


def _source_of_points(case: Case, name: str) -> str:
    """A remark that names the method which drew the points, since `auto` may have chosen it."""
    sampler = case.results.get("sampler")
    if not isinstance(sampler, Sampler) or _STAGE_OF[name] != _STAGE_OF["count"]:
        return ""
    return f" (drawn by the method {sampler.method!r})"
