"""The outcome of a check of a kernel."""

from dataclasses import dataclass

from dppcore.errors import NotApplicableError

DECLARE = "if the kernel is stationary, declare `is_stationary = True` in its class"


@dataclass(frozen=True)
class CheckResult:
    """The outcome of a check of a kernel. It is true if the check was passed.

    Attributes:
        error: The largest departure that was seen, relative to the intensity.
        assumptions: Sentences on what was only sampled, for `Plan.assumptions`.
        failure: Why the check failed, or "" if it was passed.
    """

    error: float = 0.0
    assumptions: tuple[str, ...] = ()
    failure: str = ""

    def __bool__(self) -> bool:
        return not self.failure

    def __and__(self, other: "CheckResult") -> "CheckResult":
        assumptions = tuple(dict.fromkeys(self.assumptions + other.assumptions))
        return CheckResult(max(self.error, other.error), assumptions, self.failure or other.failure)

    def require(self) -> "CheckResult":
        """Return this result, or raise `NotApplicableError` if the check failed."""
        if self.failure:
            raise NotApplicableError(self.failure)
        return self
