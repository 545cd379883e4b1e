"""The design as a kernel, and the method that draws from it in linear time."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.spectra import MatrixSpectrum
from dppcore.toolkit import Array, Indices, Matrix, Points, Rates, aligned, index_of, require_memory
from dppcore_survey.allocation import allocate, proportional
from dppcore_survey.frame import number_column, order_columns, spatial_order, stratum_units
from dppcore_survey.sweep import RotationChain

_SPECTRUM_RATES, _SWEEP_RATES = Rates(call=1e-3, units=1e-5), Rates(units=3e-6)
_ENTRY_BYTES, _UNIT_BYTES = 24, 600  # for each entry of the modes, and each unit of the chain


def design(
    sizes: ArrayLike,
    n: int | Mapping[Any, int],
    *,
    strata: ArrayLike | None = None,
    order_by: ArrayLike | None = None,
    standardize: bool | None = None,
) -> Design:
    """Make a survey design of exactly n units, with probabilities in proportion to `sizes`.

    Draw from it with `dpp.sample`, and estimate with `horvitz_thompson`. A unit is a position in
    `sizes`. Other pandas columns are matched to `sizes` by their index.

    Args:
        sizes: A size of at least 0 for each of the N units, of shape (N,). Use ones for equal
            probabilities.
        n: The sample size, at most the number of units of positive size. With strata it is shared
            out in proportion to their total sizes, once the units that are certain to be drawn are
            set aside, and with at least one unit each. It may also be a mapping from each stratum
            to its own sample size.
        strata: A label for each unit, of shape (N,). Strata are sampled independently.
        order_by: Numbers or dates of shape (N,), or (N, d) as for coordinates. The sample is spread
            evenly over them. By default it is spread along the order of `sizes`.
        standardize: `True` gives the columns of `order_by` equal weight. `False` says that they
            share a unit, as coordinates do. By default they are taken to share one if there are
            two, both of numbers, whose spreads are within a factor of 300.

    Returns:
        The design, which is a kernel. See `Design` for its formula.

    Examples:
        >>> plan = design([1, 2, 3, 4], 2)
        >>> plan.inclusion_probabilities.round(6).tolist()
        [0.2, 0.4, 0.6, 0.8]
        >>> dpp.sample(plan, rng=0).shape
        (2,)
        >>> by_region = design(np.ones(6), {"north": 1, "south": 2}, strata=["north", "south"] * 3)
        >>> by_region.inclusion_probabilities.round(2).tolist()
        [0.33, 0.67, 0.33, 0.67, 0.33, 0.67]
    """
    return Design(sizes, n, strata, order_by, standardize)


@dataclass(frozen=True, eq=False)
class Design(dpp.Kernel):
    r"""A fixed-size survey design with inclusion probabilities proportional to size.

    $$\pi_i = K_{ii} = \min(1, c s_i), \quad \sum_i \pi_i = n$$

    Here s holds the sizes, and each stratum has its own constant c. K is a projection with this
    diagonal, which exists by the Schur-Horn theorem. It is built from one plane rotation for each
    unit, so that units that are near in the order repel. Its name for `make_kernel` is
    "survey-design". See Loonis and Mary, "Determinantal sampling designs".

    Args:
        sizes: A size of at least 0 for each of the N units, of shape (N,). Use ones for equal
            probabilities.
        n: The sample size, at most the number of units of positive size. With strata it is shared
            out in proportion to their total sizes, once the units that are certain to be drawn are
            set aside, and with at least one unit each. It may also be a mapping from each stratum
            to its own sample size.
        strata: A label for each unit, of shape (N,). Strata are sampled independently.
        order_by: Numbers or dates of shape (N,), or (N, d) as for coordinates. The sample is spread
            evenly over them. By default it is spread along the order of `sizes`.
        standardize: `True` gives the columns of `order_by` equal weight. `False` says that they
            share a unit, as coordinates do. By default they are taken to share one if there are
            two, both of numbers, whose spreads are within a factor of 300.

    Examples:
        >>> plan = Design([1, 1, 2, 20], 2)  # the last unit is too large for its share
        >>> plan.inclusion_probabilities.round(6).tolist(), plan.certain.tolist()
        ([0.25, 0.25, 0.5, 1.0], [3])
    """

    sizes: Annotated[Any, dpp.Parameter("A size of at least 0 for each unit.")]
    n: Annotated[Any, dpp.Parameter("The sample size.")]
    strata: Annotated[Any, dpp.Parameter("A stratum for each unit.")] = None
    order_by: Annotated[Any, dpp.Parameter("Numbers to spread the sample over.")] = None
    standardize: Annotated[Any, dpp.Parameter("Give the order's columns equal weight.")] = None
    _probabilities: Array = field(init=False, repr=False)
    _strata: list[Array] = field(init=False, repr=False)  # their uncertain units, as in the chain
    _index: Any = field(init=False, repr=False)  # the frame's pandas index, if it has one

    def __post_init__(self) -> None:
        sizes = number_column("sizes", self.sizes)
        if sizes.min() < 0:
            row = int((sizes < 0).argmax())
            raise dpp.InputError(f"sizes must be at least 0, got {sizes[row]:g} in row {row}")
        count, index = len(sizes), index_of(self.sizes, self.strata, self.order_by)
        order = np.arange(count)
        if not isinstance(self.standardize, bool | None):
            raise dpp.InputError(
                f"standardize must be True, False or None, got {self.standardize!r}"
            )
        if self.order_by is not None:
            columns, has_dates = order_columns(aligned("order_by", self.order_by, index), count)
            order = spatial_order(columns, has_dates or self.standardize)
        groups = stratum_units(aligned("strata", self.strata, index), order)
        probabilities = np.zeros(count)
        shares = allocate(sizes, list(groups), list(groups.values()), self.n)
        for units, share in zip(groups.values(), shares, strict=True):
            probabilities[units] = proportional(sizes[units], share)
        sizes.flags.writeable = probabilities.flags.writeable = False
        uncertain = (probabilities > 0) & (probabilities < 1)
        chains = [units[uncertain[units]] for units in groups.values()]
        vars(self).update(sizes=sizes, _probabilities=probabilities, _strata=chains, _index=index)

    @property
    def inclusion_probabilities(self) -> Array:
        """Each unit's probability of being in the sample, of shape (N,)."""
        return self._probabilities

    @property
    def certain(self) -> Indices:
        """The sorted positions of the units whose probability is 1, and which are always taken."""
        return np.flatnonzero(self.inclusion_probabilities == 1)

    def joint_probabilities(self, units: ArrayLike) -> Matrix:
        r"""The probability that two units are both in the sample, for each pair of `units`.

        $$\pi_{ij} = \pi_i \pi_j - K_{ij}^2, \quad i \ne j$$

        Args:
            units: The positions of m units.

        Returns:
            An (m, m) matrix, with the inclusion probabilities on its diagonal.

        Examples:
            >>> design(np.ones(4), 2).joint_probabilities([0, 1, 2]).round(6).tolist()
            [[0.5, 0.0, 0.25], [0.0, 0.5, 0.25], [0.25, 0.25, 0.5]]
        """
        x = self.domain.as_points(units, "units")
        if not self.domain.contains(x).all():
            raise dpp.InputError(
                f"units must be rows of the frame, from 0 to {len(self.sizes) - 1}"
            )
        require_memory(
            120.0 * len(x) ** 2, f"joint probabilities of {len(x)} units", "ask for fewer"
        )
        single = self.inclusion_probabilities[x]
        independent = np.outer(single, single)
        joint = independent - self(x, x) ** 2
        return np.where(x[:, None] == x, single, np.where(joint > 1e-11 * independent, joint, 0))

    @functools.cached_property
    def domain(self) -> dpp.Items:
        return dpp.Items(len(self.sizes))

    def __call__(self, x: Points, y: Points) -> Matrix:
        x, y = np.ravel(x), np.ravel(y)
        values = np.where(x[:, None] == y, self.inclusion_probabilities[y], 0.0)
        first, second = self._places[x], self._places[y]
        both = np.ix_(first >= 0, second >= 0)
        values[both] = self._chain.entries(first[first >= 0, None], second[second >= 0])
        return np.asarray(values)

    def diagonal(self, x: Points) -> Array:
        return np.asarray(self.inclusion_probabilities[np.ravel(x)])

    def spectrum_cost(self, window: dpp.Window, tolerance: float) -> dpp.Cost:
        width = self.inclusion_probabilities.sum() if window == self.domain else 3 * window.volume
        return dpp.Cost(
            _SPECTRUM_RATES.seconds(units=window.volume), _ENTRY_BYTES * window.volume * width
        )

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        if window != self.domain:
            return super().spectrum(window, tolerance)
        require_memory(
            self.spectrum_cost(window, tolerance).memory, "the design's modes", "use fewer units"
        )
        columns, certain = self._chain.columns(), self.certain
        vectors = np.zeros((len(self.sizes), columns.shape[1] + len(certain)))
        vectors[self._units, : columns.shape[1]] = columns
        vectors[certain, columns.shape[1] + np.arange(len(certain))] = 1
        return MatrixSpectrum(self.domain, vectors, np.ones(vectors.shape[1]))

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        sizes = st.lists(st.floats(0.1, 10), min_size=4, max_size=12)
        return st.fixed_dictionaries({"sizes": sizes, "n": st.integers(1, 4)})

    @functools.cached_property
    def _units(self) -> Array:
        return np.concatenate(self._strata)

    @functools.cached_property
    def _places(self) -> Array:
        places = np.full(len(self.sizes), -1)
        places[self._units] = np.arange(len(self._units))
        return places

    @functools.cached_property
    def _chain(self) -> RotationChain:
        return RotationChain([self.inclusion_probabilities[units] for units in self._strata])

    def _draw(self, rng: np.random.Generator) -> Points:
        return np.concatenate([self.certain, self._units[self._chain.draw(rng)]])


class SweepMethod(dpp.Method):
    """Decide on each unit in one pass over the list, for survey designs.

    Lay the inclusion probabilities end to end, and cut the line at the whole numbers. Each piece
    brings one point, which is carried along until a unit takes it. A unit inside a piece takes a
    carried point with its share of what is left of the piece. A unit across a cut takes the old
    point if that is still carried, and otherwise may take the new one. This is an exact draw from
    the projection of Loonis and Mary, "Determinantal sampling designs", in linear time and memory.
    """

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        units = len(_design(request).sizes)
        return dpp.Cost(_SWEEP_RATES.seconds(units=units), _UNIT_BYTES * units)

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        return dpp.Plan(_design(request)._draw)


def _design(request: dpp.Request) -> Design:
    kernel = request.kernel
    if not isinstance(kernel, Design):
        raise dpp.NotApplicableError("it needs a survey design")
    own = round(kernel.inclusion_probabilities.sum()) if request.window == kernel.domain else None
    if request.size not in (None, own):
        raise dpp.NotApplicableError("a design has its own size")
    return kernel
