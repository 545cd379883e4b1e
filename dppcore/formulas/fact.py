"""One finding about a kernel, and the doubts that go with what was only sampled."""

from dataclasses import dataclass
from typing import Literal

from dppcore.errors import NotApplicableError
from dppcore.support.assumptions import assume


@dataclass(frozen=True)
class Fact:
    """Something that a shortcut needs of a kernel. It is true unless it is refuted.

    Attributes:
        basis: Whether it was declared, checked everywhere, seen at a sample only, or refuted.
        error: The largest relative departure that was seen.
        remark: Why it is refuted; or, if sampled, what is assumed and how to declare it.
    """

    basis: Literal["declared", "checked", "sampled", "refuted"]
    error: float = 0.0
    remark: str = ""

    def __bool__(self) -> bool:
        return self.basis != "refuted"

    def require(self) -> "Fact":
        """Raises `NotApplicableError` if it is refuted."""
        if not self:
            raise NotApplicableError(self.remark)
        return self

    def rely_on(self) -> float:
        """Tell the sampler that is being set up of any doubt, and return the error."""
        if self.require().basis == "sampled":
            assume([self.remark])
        return self.error
