"""The one record of a kernel's structure in a window, which every shortcut reads.

A fact is declared by the kernel, or else it is tried. Each is found when it is first asked for.
"""

import functools

from dppcore.formulas.distance_facts import SAME, DistanceFacts
from dppcore.formulas.fact import Fact
from dppcore.formulas.formula import Probed
from dppcore.formulas.pairs import VALUE_SECONDS, Groups, over_pairs
from dppcore.formulas.rotation import rotation_gap, turned_neighbors
from dppcore.formulas.shift_facts import ShiftFacts
from dppcore.formulas.trials import JOB_SHARE, THOROUGH, Effort
from dppcore.support.memo import remembered
from dppcore.support.progress import stage
from dppcore.windows import Window


@remembered
def structure_of(
    kernel: Probed, window: Window, tolerance: float = SAME, effort: Effort = THOROUGH
) -> "Structure":
    """The record for a bounded window. `tolerance` is the departure that a fact may have."""
    return Structure(kernel, window, tolerance, effort)


class Structure(DistanceFacts, ShiftFacts):
    """What is known of a kernel in a window, and on what grounds."""

    def rotation(self, radius: float, job_seconds: float) -> Fact:
        """The kernel is unchanged by turns about the origin, within the disc of this radius."""
        with stage("checking that the kernel is unchanged by turns"):
            error, largest, nodes = turned_neighbors(self.kernel, radius, self.tolerance)
            gap = functools.partial(rotation_gap, self.kernel, largest)
            budget = max(self.effort.pairs, JOB_SHARE * job_seconds / VALUE_SECONDS) / 2
            far = error <= self.tolerance and over_pairs(
                gap, Groups.of(nodes), self.tolerance, budget
            )
        if not far:
            return Fact("refuted", remark="the kernel is not rotation-invariant everywhere")
        return Fact(
            far.basis,
            max(error, far.error),
            "the kernel was found unchanged by turns at all places, but between distant places at "
            "a random sample of pairs only; to remove the doubt, declare its `spectrum` with "
            "dppcore.spectra.radial_spectrum",
        )
