"""What the set-up of a tree can afford: scouts, memory and ranks."""

import math

from dppcore.errors import NotApplicableError
from dppcore.formulas.fact import Fact
from dppcore.formulas.formula import declares
from dppcore.support.resources import require_memory
from dppcore_tree.cell import Setting

# Values of the formula that scouts may take in the first round: if all points are scouts, by the
# number of axes, since later rounds cost more in the plane; and otherwise.
_ALL_POINTS, _ALL_PARTS = (3e7, 1e7, 1e7), 3e6
_ALL_ITEMS = 2.5e8  # the same on items: as many as a dense matrix could have
WARY = 16  # scouts for each part after an alarm: a cell's echo then slips by once in 1e9 times
_WORK_COPIES = 12  # square matrices that are alive during the work on one part
_UNCOMPRESSED = 1.7  # growth of the rank from a part to a pair; a boundary grows by under 1.6
_LARGE, _HOPELESS = 500, 5000  # ranks: from which that growth is telling, and that takes an hour
ADVICE = "use a smaller window or a larger tolerance"
_SAMPLED = (
    "distant parts of the window were compared at a random sample of pairs only, so a coupling of "
    "two small places far apart would be missed; in a smaller window all pairs are compared"
)


def scouts_for(setting: Setting, for_all_points: float, for_all_parts: float) -> float:
    """How many each part can have, from the values of the formula that they would take."""
    if for_all_points <= all_pairs_up_to(setting):
        return math.inf
    if not _is_foretold(setting):
        Fact("sampled", remark=_SAMPLED).rely_on()
    return max(_ALL_PARTS / for_all_parts, WARY if setting.is_wary else 0)


def all_pairs_up_to(setting: Setting) -> float:
    """The number of pairs of points up to which all are compared."""
    # An item's index need say nothing of which others it acts on.
    domain = setting.kernel.domain
    if domain.is_discrete and math.isfinite(domain.volume) and not _is_foretold(setting):
        return _ALL_ITEMS
    return _ALL_POINTS[min(setting.window.intrinsic_dim, len(_ALL_POINTS)) - 1]


def _is_foretold(setting: Setting) -> bool:
    """Whether a declaration rules out a coupling of just two places."""
    name = "is_stationary" if setting.window.is_discrete else "is_isotropic"
    return declares(setting.kernel._unthinned, name)


def require_room(width: float, beside: float = 0.0) -> None:
    """For the work on a part with so many functions, and for so many bytes beside."""
    require_memory(16.0 * _WORK_COPIES * width**2 + beside, "the tree's largest part", ADVICE)


def require_prospects(ranks: list[int], parts: int, axes: int) -> None:
    """Decline as soon as the ranks show that they grow with the volume, or beyond the memory."""
    if len(ranks) < 3 or ranks[-1] < _LARGE or parts <= 4:
        return
    # The last two rounds add little, since the window's own boundary has nothing beyond it.
    growth, rounds = math.sqrt(ranks[-1] / max(ranks[-3], 1)), math.log2(parts) - 2
    if growth > _UNCOMPRESSED and ranks[-1] * growth**rounds > _HOPELESS:
        raise NotApplicableError(
            f"the kernel does not compress: a part acts on the others through {ranks[-1]} "
            "functions, and their number grows with its volume"
        )
    require_room(2**0.5 * ranks[-1] * 2 ** (rounds * (axes - 1) / axes))
