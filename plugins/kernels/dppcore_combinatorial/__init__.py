"""Processes from combinatorics: random partitions, tilings, permutations and paths."""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_combinatorial.aztec import AztecDiamond, plot_tiling
from dppcore_combinatorial.descents import Carries, Descents
from dppcore_combinatorial.partitions import Plancherel, to_partition
from dppcore_combinatorial.sine import DiscreteSine, ExtendedSine

__all__ = [
    "AztecDiamond",
    "Carries",
    "Descents",
    "DiscreteSine",
    "ExtendedSine",
    "Plancherel",
    "plot_tiling",
    "to_partition",
]


@dpp.hookimpl
def dpp_kernels() -> Mapping[str, type[dpp.Kernel]]:
    return {
        "aztec-diamond": AztecDiamond,
        "carries": Carries,
        "descents": Descents,
        "discrete-sine": DiscreteSine,
        "extended-sine": ExtendedSine,
        "plancherel": Plancherel,
    }
