"""Checking that a kernel is stationary all over a window."""

from dataclasses import dataclass

from dppcore.errors import NotApplicableError
from dppcore.formulas.fact import Fact
from dppcore.formulas.formula import Probed
from dppcore.formulas.stationary import StationaryModel
from dppcore.formulas.structure import Structure, structure_of
from dppcore.formulas.trials import DECLARE
from dppcore.windows import Window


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

    def require(self) -> "CheckResult":
        """Return this result, or raise `NotApplicableError` if the check failed."""
        if self.failure:
            raise NotApplicableError(self.failure)
        return self


@dataclass(frozen=True, eq=False)
class StationarityCheck:
    """Finds out whether a kernel is stationary in a bounded window. Get one with `of`.

    What the kernel declares is trusted. Anything else is compared with the formula all over the
    window. Each member is computed when it is first used: `pretest`, `seconds` and `model` are
    quick enough for a method's `estimate`, and the others belong in its `prepare`.

    Examples:
        >>> kernel = dpp.make_kernel("gaussian", intensity=1, scale=0.5)
        >>> check = StationarityCheck.of(kernel, dpp.Box((0, 0), (9, 9)))
        >>> check.stationary.require().assumptions
        ()
        >>> 1.8 < check.reach(1e-6) < 2
        True
    """

    _structure: Structure

    @classmethod
    def of(cls, kernel: Probed, window: Window, tolerance: float = 1e-9) -> "StationarityCheck":
        """Return the check that allows a departure of `tolerance` times the intensity.

        Within one call by the user, the same arguments share their work.
        """
        return cls(structure_of(kernel, window, tolerance))

    @property
    def is_declared(self) -> bool:
        """Whether the kernel declares `is_stationary`, so that its intensity is constant too."""
        return self._structure.is_declared

    @property
    def seconds(self) -> float:
        """About how long `stationary` takes."""
        return self._structure.seconds

    def pretest(self, seconds: float) -> None:
        """Raise `NotApplicableError` if a few values refute the `model`.

        It is raised too if the full check would take longer than `seconds`.
        """
        self._structure.require_a_glance(seconds)

    @property
    def model(self) -> StationaryModel:
        """The kernel as a function of the offset, fitted around one point and not yet checked.

        It needs a Euclidean domain of 1 to 3 dimensions, and may raise `NotApplicableError`.
        """
        return self._structure.model

    @property
    def stationary(self) -> CheckResult:
        """Whether the kernel follows the `model`, with any intensity, and decays for good."""
        record = self._structure
        return _result(record.locality, record.locality and record.stationarity)

    @property
    def checked_model(self) -> StationaryModel:
        """The `model` with the window's largest intensity. It requires `stationary`."""
        self.stationary.require()
        return self._structure.brightest_model

    def reach(self, level: float) -> float:
        """Return the distance beyond which the `model`'s correlation stays below `level`."""
        return self._structure.reach(level)

    @property
    def radial(self) -> CheckResult:
        """Whether the kernel is a real function of the distance alone, in any dimension."""
        record = self._structure
        if not record.distance_alone:
            return _result(record.distance_alone)
        facts = record.homogeneity, record.distance_alone
        is_sampled = not record.is_declared and any(x.basis == "sampled" for x in facts)
        return CheckResult(record.distance_alone.error, (_SAMPLED,) * is_sampled)


_SAMPLED = (
    "the kernel was found stationary at all places, but between distant places at a random sample "
    f"of pairs only; {DECLARE}"
)


def _result(*facts: Fact) -> CheckResult:
    return CheckResult(
        sum(fact.error for fact in facts),
        tuple(fact.remark for fact in facts[::-1] if fact.basis == "sampled"),
        next((fact.remark for fact in facts if not fact), ""),
    )
