"""What each kind of leaf must offer, for a tree to be built from it."""

from abc import ABC, abstractmethod

from dppcore.support.cost import Cost
from dppcore.windows import Window
from dppcore_tree.cell import Setting
from dppcore_tree.nodes import Tree

PRECISION = 1 / 20  # of the tolerance, for each step of the set-up
# The same for a kernel that is not Hermitian, whose errors no bound keeps from being magnified.
SKEW_PRECISION = 1 / 1000


class Builder(ABC):
    """One kernel on one window."""

    window: Window

    @abstractmethod
    def setting(self, tolerance: float) -> Setting:
        """For a first try at this tolerance."""

    @abstractmethod
    def costs(self, tolerance: float) -> tuple[Cost, Cost]:
        """For the set-up and for a draw."""

    @abstractmethod
    def build(self, setting: Setting, most_points: float | None) -> Tree:
        """`most_points` caps the mean count of a cell, or its number of sites."""

    @abstractmethod
    def without_symmetry(self) -> "Builder":
        """For a kernel that has turned out not to be Hermitian."""
