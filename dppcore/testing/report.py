"""What the harness found."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from dppcore.errors import DPPError
from dppcore.support.arrays import Array

WAITING = "not checked until what failed is corrected"


class CheckError(DPPError, AssertionError):
    """A kernel or a window failed a check. It is an `AssertionError`, so it fails a test.

    Attributes:
        report: The `Report` of the run. Under `parametrize_with_checks` it has only the failures.
    """

    report: "Report | None" = None


class NotCheckedError(Exception):
    """A check does not apply here, or cannot be trusted. It is reported as skipped."""


@dataclass
class Report:
    """The result of each check, by name. Printing it gives one line for each.

    Attributes:
        subject: The kernel and the window that were checked.
        passed: The names of the checks that passed.
        failed: A dict from the name of each check that failed to the reason.
        skipped: The same for each check that could not be made.

    Examples:
        >>> print(Report("Sine()", passed=["shapes"], failed={"eigenvalues": "one is 1.1"}))
        Sine()
          ok       shapes
          FAILED   eigenvalues: one is 1.1
    """

    subject: str
    passed: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = [f"  ok       {name}" for name in self.passed]
        waiting = [name for name, reason in self.skipped.items() if reason == WAITING]
        others = {name: reason for name, reason in self.skipped.items() if reason != WAITING}
        lines += [f"  skipped  {name}: {reason}" for name, reason in others.items()]
        lines += [f"  FAILED   {name}: {reason}" for name, reason in self.failed.items()]
        lines += [f"  skipped  {', '.join(waiting)}: {WAITING}"] if waiting else []
        return "\n".join([self.subject, *lines])

    def error(self, *more: str) -> CheckError:
        """Make a `CheckError` that carries this report, and prints it with `more` lines below."""
        error = CheckError("\n".join([str(self), *more]))
        error.report = self
        return error


class FamilyReport(list[Report]):
    """The result of `check_family`: a list with a `Report` for each set of parameters with draws.

    Printing it gives those reports, and then what else was tried.

    Args:
        reports: The reports.
        covered: A text that tells which parameters and windows were tried, and which checks were
            made on how many. It is kept as the attribute `covered`.

    Examples:
        >>> print(FamilyReport([Report("Sine()", passed=["count"])], "One set was tried."))
        Sine()
          ok       count
        One set was tried.
    """

    def __init__(self, reports: Iterable[Report], covered: str) -> None:
        super().__init__(reports)
        self.covered = covered

    def __str__(self) -> str:
        return "\n".join([*map(str, self), self.covered])


def place(point: Array) -> str:
    """A point or an item, for a message."""
    if np.ndim(point) == 0:
        return f"item {point}"
    return f"[{', '.join(f'{x:.4g}' for x in point)}]"


def require(condition: object, problem: str) -> None:
    if not condition:
        raise CheckError(problem)


@contextmanager
def labelled(label: str) -> Iterator[None]:
    """Start the message of any check that fails in this block with `label`."""
    try:
        yield
    except CheckError as error:
        raise CheckError(f"{label}, {error}") from None


def finding(error: Exception) -> str:
    """Whatever a plugin raises is a finding. One that is not ours is told with its class."""
    return str(error) if isinstance(error, DPPError) else f"{type(error).__name__}: {error}"


def digits_for(low: float, high: float, digits: int) -> int:
    """The significant digits that tell a range's numbers apart as `digits` do those of (0, 1)."""
    size = max(abs(low), abs(high))
    return digits + (round(math.log10(size / min(high - low, size))) if low < high else 0)
