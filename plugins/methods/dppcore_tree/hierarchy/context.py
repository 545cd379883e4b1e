"""What each kind of leaf must offer, and what all the steps of one build share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from dppcore import Cost, Kernel, Layers, Window
from dppcore.formulas import evaluate
from dppcore.toolkit import Array, Matrix, Points, ThreadPool
from dppcore_tree.nodes import Tree

# Of the tolerance, for each step with a kernel that is not Hermitian, which may magnify errors.
NON_HERMITIAN_PRECISION = 1 / 1000
_LAYER_RESOLUTION = 1e6  # so large that the distance between layers is negligible


@dataclass(frozen=True, eq=False)
class BuildContext:
    """What all the cells of a tree share while it is built.

    Attributes:
        kernel: The formula, in the gauge and the form in which it is evaluated.
        window: Where the points lie that a cell may act on.
        resolution: The kernel's length scale along each coordinate, in which cells are kept round.
        peak: The largest intensity.
        precision: What a basis or a compression may leave out of the kernel.
        is_homogeneous: Whether a declaration rules out a coupling of just two distant places.
        assumptions: Those on which the choice of the cells rests.
        is_hermitian: If not, a compression must keep both the rows and the columns of a part.
        validation_failed: Whether an earlier build missed a coupling of distant places.
        pool: The threads that may be used. The result does not depend on their number.
    """

    kernel: Kernel
    window: Window
    resolution: Array
    peak: float
    precision: float
    is_homogeneous: bool
    assumptions: tuple[str, ...] = ()
    is_hermitian: bool = True
    validation_failed: bool = False
    pool: ThreadPool = field(default_factory=ThreadPool)

    def both_ways(self, x: Points, y: Points) -> list[Matrix]:
        """K(x, y), and the adjoint of K(y, x) unless that is known to be the same."""
        forward = evaluate(self.kernel, x, y)
        return [forward] if self.is_hermitian else [forward, evaluate(self.kernel, y, x).conj().T]


def ignoring_layers(window: Window, resolution: Array) -> Array:
    """The length scales, with a huge one for a layer index, so that layers are joined first."""
    is_layered = isinstance(window, Layers) or (
        window.is_discrete and window.intrinsic_dim < window.dim
    )
    return np.append(resolution[:-1], _LAYER_RESOLUTION) if is_layered else resolution


class Builder(ABC):
    """Builds trees with one kind of leaf, for one kernel on one window."""

    window: Window

    @abstractmethod
    def context(self, tolerance: float) -> BuildContext:
        """The context for a first try at this tolerance. It may raise `NotHermitianError`."""

    @abstractmethod
    def costs(self, tolerance: float) -> tuple[Cost, Cost]:
        """The estimated costs of the set-up and of one draw."""

    @abstractmethod
    def build(self, context: BuildContext, most_points: float | None) -> Tree:
        """One tree. `most_points` caps the mean count of a cell, or its number of sites."""

    @abstractmethod
    def without_symmetry(self) -> "Builder":
        """The builder to use once the kernel has turned out not to be Hermitian."""
