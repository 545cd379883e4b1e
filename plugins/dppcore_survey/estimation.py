"""Horvitz-Thompson estimates and their accuracy."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

import dppcore as dpp
from dppcore.toolkit import Array, Indices, finite_array, number
from dppcore_survey.designs import Design


@dataclass(frozen=True)
class Estimate:
    """The result of `horvitz_thompson`.

    Attributes:
        total: The estimate of the total over the frame.
        standard_error: Its estimated standard error.
        variance_is_unbiased: False if some joint probabilities are 0. No unbiased estimate of the
            variance exists then, and the one given errs on the high side.
        notes: What a user of these numbers must know.
        population: The number of units in the frame.
        random_units: The number of sampled units that were not certain.
    """

    total: float
    standard_error: float
    variance_is_unbiased: bool
    notes: tuple[str, ...]
    population: int
    random_units: int

    @property
    def mean(self) -> float:
        """The estimate of the mean over the frame."""
        return self.total / self.population

    @property
    def mean_standard_error(self) -> float:
        """The standard error of `mean`."""
        return self.standard_error / self.population

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval for the total, from the normal approximation."""
        return self._around(-ndtri(_miss(level) / 2) * self.standard_error)

    def concentration_interval(self, bound: float, level: float = 0.95) -> tuple[float, float]:
        """An interval for the total that holds at any sample size.

        It follows from P(|error| > a) <= 2 exp(-a² / (8 n bound²)), which for a design of fixed
        size is always tighter than the bound for general determinantal designs.

        Args:
            bound: At least |value / inclusion probability| for every unit of the frame that is
                not certain. It must come from outside the sample.
            level: The least probability with which the interval holds the total.
        """
        bound = number("bound", bound, at_least=0)
        return self._around(bound * math.sqrt(8 * self.random_units * math.log(2 / _miss(level))))

    def _around(self, margin: float) -> tuple[float, float]:
        return float(self.total - margin), float(self.total + margin)


def horvitz_thompson(design: Design, sample: ArrayLike, values: ArrayLike) -> Estimate:
    """Estimate a total as Σ value / inclusion probability over the sample.

    Args:
        design: The design that the sample was drawn from.
        sample: The sampled units.
        values: The value of each of them, in the same order.
    """
    probabilities = _checked(design).inclusion_probabilities
    units, observed = _checked_sample(design, sample, values)
    expanded = np.zeros(len(probabilities))
    expanded[units] = observed / probabilities[units]
    sampled = np.isin(np.arange(len(probabilities)), units)

    variance, unbiased = _estimated_variance(design, sampled, expanded)
    notes = []
    if not unbiased:
        notes.append(
            "some joint inclusion probabilities are 0, so the variance estimate is biased; "
            "the with-replacement formula is used, which errs on the high side"
        )
    if never := int(np.count_nonzero(probabilities == 0)):
        notes.append(f"{never} units can never be drawn, and the total leaves them out")
    return Estimate(
        float(expanded.sum()),
        math.sqrt(variance),
        unbiased,
        tuple(notes),
        len(probabilities),
        len(units) - len(design.certain),
    )


def _checked_sample(design: Design, sample: ArrayLike, values: ArrayLike) -> tuple[Array, Array]:
    probabilities = design.inclusion_probabilities
    units = design.domain.as_points(sample, "sample")
    observed = finite_array("values", values)
    if observed.shape != units.shape:
        raise dpp.InputError(
            f"values must hold one number for each of the {len(units)} sampled units, got shape "
            f"{observed.shape}; for a whole column pass column[sample]"
        )
    size = round(probabilities.sum())
    valid = design.domain.contains(units).all() and len(np.unique(units)) == len(units) == size
    if not (valid and probabilities[units].all() and np.isin(design.certain, units).all()):
        raise dpp.InputError(f"sample must be a whole draw from this design: {size} distinct units")
    return units, observed


def _estimated_variance(design: Design, sampled: Array, expanded: Array) -> tuple[float, bool]:
    """The sum over the strata, and whether it is unbiased."""
    probabilities = design.inclusion_probabilities
    variance, unbiased = 0.0, True
    for stratum in design._strata:
        drawn = stratum[sampled[stratum]]
        if len(drawn) != round(probabilities[stratum].sum()):
            raise dpp.InputError("sample must be a whole draw from this design, in each stratum")
        if _every_pair_can_occur(design, stratum):
            variance += _sen_yates_grundy(design, drawn, expanded[drawn])
        else:
            variance += _as_if_with_replacement(expanded[drawn])
            unbiased = False
    return variance, unbiased


def design_variance(design: Design, values: ArrayLike) -> float:
    """The exact variance of the estimated total, given the value of every unit in the frame."""
    probabilities = _checked(design).inclusion_probabilities
    known = finite_array("values", values)
    if known.shape != probabilities.shape:
        raise dpp.InputError(
            f"values must hold one number for each of the frame's {len(probabilities)} units, "
            f"got shape {known.shape}"
        )
    # Each stratum's size is fixed, so centring changes nothing, and it avoids cancellation.
    weights = [
        known[units] / probabilities[units] - known[units].sum() / probabilities[units].sum()
        for units in design._strata
        if len(units)
    ]
    return design._sweep.variance(np.concatenate(weights)) if weights else 0.0


def _every_pair_can_occur(design: Design, stratum: Indices) -> bool:
    """Two units exclude each other only if their rows are parallel, and then so are neighbours'."""
    places = design._places[stratum]
    independent = design.diagonal(stratum[:-1]) * design.diagonal(stratum[1:])
    return bool(
        np.all(design._sweep.entries(places[:-1], places[1:]) ** 2 < independent * (1 - 1e-9))
    )


def _sen_yates_grundy(design: Design, units: Indices, expanded: Array) -> float:
    joint = design.joint_probabilities(units)
    return float(
        (design(units, units) ** 2 / joint * (expanded[:, None] - expanded) ** 2).sum() / 2
    )


def _as_if_with_replacement(expanded: Array) -> float:
    """No projection design has a larger variance than sampling with replacement has."""
    if len(expanded) < 2:
        return float(expanded @ expanded)
    return float(len(expanded) * expanded.var(ddof=1))


def _checked(design: Design) -> Design:
    if not isinstance(design, Design):
        raise dpp.InputError(f"design must come from design(sizes, n), got {type(design).__name__}")
    return design


def _miss(level: float) -> float:
    return 1 - number("level", level, above=0, below=1)
