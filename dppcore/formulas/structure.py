"""The one record of a kernel's structure in a window, which every shortcut reads.

A fact is declared by the kernel, or else it is tried. Each is found when it is first asked for.
"""

from dppcore.formulas.distance_facts import SAME, DistanceFacts
from dppcore.formulas.formula import Probed
from dppcore.formulas.shift_facts import ShiftFacts
from dppcore.formulas.trials import THOROUGH, Effort
from dppcore.support.memo import remembered
from dppcore.windows import Window


@remembered
def structure_of(
    kernel: Probed, window: Window, tolerance: float = SAME, effort: Effort = THOROUGH
) -> "Structure":
    """The record for a bounded window. `tolerance` is the departure that a fact may have."""
    return Structure(kernel, window, tolerance, effort)


class Structure(DistanceFacts, ShiftFacts):
    """What is known of a kernel in a window, and on what grounds."""
