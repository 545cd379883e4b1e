"""What the harness found."""

from dataclasses import dataclass, field

from dppcore.errors import DPPError


class CheckError(DPPError, AssertionError):
    """A kernel failed checks. `report` has every result, if a whole run was made."""

    report: "Report | None" = None


class NotCheckedError(Exception):
    """A check does not apply here, or cannot be trusted. It is reported as skipped."""


@dataclass
class Report:
    """The result of each check, by name. Printing it gives one line for each.

    Attributes:
        subject: The kernel and the window.
        passed: The checks that passed.
        failed: The reason for each that failed.
        skipped: The reason for each that could not be made.
    """

    subject: str
    passed: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = [f"  ok       {name}" for name in self.passed]
        lines += [f"  skipped  {name}: {reason}" for name, reason in self.skipped.items()]
        lines += [f"  FAILED   {name}: {reason}" for name, reason in self.failed.items()]
        return "\n".join([self.subject, *lines])

    def error(self, *more: str) -> CheckError:
        error = CheckError("\n".join([str(self), *more]))
        error.report = self
        return error


def require(condition: object, problem: str) -> None:
    if not condition:
        raise CheckError(problem)


def finding(error: Exception) -> str:
    """Whatever a plugin raises is a finding. One that is not ours is told with its class."""
    return str(error) if isinstance(error, DPPError) else f"{type(error).__name__}: {error}"
