"""Horvitz-Thompson estimates and their accuracy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

import dppcore as dpp
from dppcore.toolkit import Array, aligned, finite_array, index_of, number
from dppcore_survey.designs import Design
from dppcore_survey.variances import Term, degrees_of_freedom, shows_no_error, terms_of, warnings_of

_CONSERVATIVE = ", which errs on the high side"
_NOTES = {
    "replacement": "some joint inclusion probabilities are 0, so the variance estimate is biased; "
    "the with-replacement formula is used" + _CONSERVATIVE,
    "collapsed": "strata with one sampled unit are collapsed with others, as some joint inclusion "
    "probabilities are 0, for a biased variance" + _CONSERVATIVE,
    "alone": "with one random unit all joint inclusion probabilities are 0, so the variance is "
    "only a crude estimate" + _CONSERVATIVE,
    "steep": "the values change so steeply at an end of the order that a few unsampled units may "
    "hold much of the total, and the interval may cover less than its level; use sizes that "
    "follow the values, or a larger sample",
    "skewed": "a few sampled units stand far out, so the interval may cover less than its level; "
    "use sizes that follow the values, or a larger sample",
}


@dataclass(frozen=True)
class Estimate:
    """The result of `horvitz_thompson`. With p variables, its estimates are arrays of shape (p,).

    Attributes:
        total: The estimate of the population's total.
        standard_error: Its estimated standard error.
        variance_is_unbiased: Whether the square of `standard_error` is unbiased. It is not if some
            pair of units is never drawn together, or if the "local" variance was used.
        notes: Sentences on which variance was used, and on why the interval may cover too little.
        population: The number of units in the population, with those of size 0.
        random_units: The number of sampled units that were not certain to be drawn.
        degrees_of_freedom: Those of Student's t in `interval`, by Satterthwaite's rule.
        interval_error: The standard error that `interval` uses. It exceeds `standard_error` where
            the unbiased variance is below Hájek's, which varies less between samples.
    """

    total: Any
    standard_error: Any
    variance_is_unbiased: bool
    notes: tuple[str, ...]
    population: int
    random_units: int
    degrees_of_freedom: Any = math.inf
    interval_error: Any = None

    @property
    def mean(self) -> Any:
        """The estimate of the population's mean, which is `total / population`."""
        return self.total / self.population

    @property
    def mean_standard_error(self) -> Any:
        """The standard error of `mean`."""
        return self.standard_error / self.population

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """An approximate confidence interval for the total, from Student's t.

        It can cover less than `level` if the values are very skewed, so read `notes`.

        Args:
            level: The confidence level, between 0 and 1.

        Returns:
            The lower and the upper end, each with the shape of `total`.
        """
        error = self.standard_error if self.interval_error is None else self.interval_error
        return self._around(-stdtrit(self.degrees_of_freedom, _alpha(level) / 2) * error)

    def concentration_interval(self, bound: float, level: float = 0.95) -> tuple[Any, Any]:
        r"""An interval for the total that holds at any sample size, and is far wider.

        With n the number of `random_units` and b the `bound`, it follows from

        $$P(|\hat t - t| > a) \le 2 \exp(-a^2 / (8 n b^2))$$

        See Pemantle and Peres, "Concentration of Lipschitz functionals of determinantal and other
        strong Rayleigh measures". For a design of fixed size, this is always tighter than their
        bound for general determinantal processes.

        Args:
            bound: At least |value / inclusion probability| for every unit of the population that is
                not certain to be drawn. It must come from outside the sample.
            level: The least probability with which the interval holds the total, between 0 and 1.

        Returns:
            The lower and the upper end, each with the shape of `total`.
        """
        bound = number("bound", bound, at_least=0)
        return self._around(bound * math.sqrt(8 * self.random_units * math.log(2 / _alpha(level))))

    def _around(self, margin: Any) -> tuple[Any, Any]:
        low, high = self.total - margin, self.total + margin
        return (low, high) if np.ndim(low) else (float(low), float(high))


def horvitz_thompson(
    design: Design, sample: ArrayLike, values: ArrayLike, *, variance: str = "safe"
) -> Estimate:
    r"""Estimate a population's total from a sample, with its standard error.

    $$\hat t = \sum_{i \in X} y_i / \pi_i$$

    Here X is the sample, y holds the values and π the inclusion probabilities. The estimate is
    unbiased for the total over the units that can be drawn. See Horvitz and Thompson, "A
    generalization of sampling without replacement from a finite universe".

    The "safe" variance is Sen, Yates and Grundy's if every pair can be drawn, and otherwise that of
    sampling with replacement. The "local" one comes from second differences along the order, and
    needs four sampled units in a stratum. Strata with one are merged, which errs on the high side.

    Args:
        design: The design that the sample was drawn from.
        sample: The positions of the n sampled units, as `dpp.sample` gives them.
        values: Their values in the same order, of shape (n,), or (n, p) for several variables.
            From pandas that is `column.iloc[sample]`; the index is checked against the design's.
        variance: "safe" is unbiased if every pair of units can be drawn together, and otherwise
            errs on the high side. "local" compares neighbours in the design's order, and so sees
            the gain from that order. With either, `notes` says if the sample looks too skewed for
            the interval to be trusted.

    Returns:
        The total, with its standard error and confidence intervals.

    Examples:
        >>> plan, income = design([1, 2, 3, 4], 2), np.array([10, 20, 30, 40])
        >>> sample = dpp.sample(plan, rng=0)
        >>> estimate = horvitz_thompson(plan, sample, income[sample])
        >>> round(estimate.total, 6), round(estimate.standard_error, 6)  # as income follows size
        (100.0, 0.0)
    """
    probabilities = _checked(design).inclusion_probabilities
    if variance not in ("safe", "local"):
        raise dpp.InputError(f"variance must be 'safe' or 'local', got {variance!r}")
    units, observed = _checked_sample(design, sample, values)
    columns = observed if observed.ndim == 2 else observed[:, None]
    expanded = np.zeros((len(probabilities), columns.shape[1]))
    expanded[units] = columns / probabilities[units, None]
    sampled = np.isin(np.arange(len(probabilities)), units)
    zero = np.zeros(columns.shape[1])
    terms = terms_of(design, sampled, expanded, variance == "local") or [
        Term(zero, zero, 1, "unbiased")
    ]
    errors = np.sqrt(np.sum([(term.variance, term.for_interval) for term in terms], axis=0))

    kinds = {term.kind for term in terms}
    remarks = kinds | warnings_of(design, sampled, expanded, terms)
    unknown = shows_no_error(design, units, columns, errors[1])
    notes = [note for kind, note in _NOTES.items() if kind in remarks]
    if unknown.all():
        notes = [note.removesuffix(_CONSERVATIVE) for note in notes]
    if unknown.any():
        which = f" in columns {np.flatnonzero(unknown).tolist()}" if observed.ndim == 2 else ""
        notes.append(
            f"the sample cannot show the error{which}, since its values are equal or follow the "
            "sizes exactly, while other units' may not; use concentration_interval, or a larger "
            "sample"
        )
    if variance == "local" and kinds & {"replacement", "unbiased"}:
        notes.append(
            "strata with under four sampled units get the safe variance, not the local one"
        )
    if np.any(errors[1] > errors[0]):
        notes.append("the unbiased variance estimate is unsteady, so the interval uses Hájek's")
    if never := int(np.count_nonzero(probabilities == 0)):
        notes.append(f"{never} units can never be drawn, and the total leaves them out")
    shaped: Any = np.asarray if observed.ndim == 2 else np.ndarray.item
    return Estimate(
        shaped(expanded.sum(axis=0)),
        shaped(errors[0]),
        kinds == {"unbiased"},
        tuple(notes),
        len(probabilities),
        len(units) - len(design.certain),
        shaped(degrees_of_freedom(terms)),
        shaped(errors[1]),
    )


def _checked_sample(design: Design, sample: ArrayLike, values: ArrayLike) -> tuple[Array, Array]:
    probabilities = design.inclusion_probabilities
    units = design.domain.as_points(sample, "sample")
    observed = finite_array("values", values)
    if observed.shape[:1] != units.shape or observed.ndim > 2:
        raise dpp.InputError(
            f"values must hold one number or row for each of the {len(units)} sampled units, got "
            f"shape {observed.shape}; for a whole column pass column[sample], or from pandas "
            "column.iloc[sample]"
        )
    size = round(probabilities.sum())
    valid = design.domain.contains(units).all() and len(np.unique(units)) == len(units) == size
    if not (valid and probabilities[units].all() and np.isin(design.certain, units).all()):
        raise dpp.InputError(f"sample must be a whole draw from this design: {size} distinct units")
    return units, observed[_order_of(values, units, design._index)]


def _order_of(values: ArrayLike, units: Array, frame_index: Any) -> Array:
    """Which of the values belongs to each sampled unit, going by their pandas index."""
    index, in_turn = index_of(values), np.arange(len(units))
    if index is None or (frame_index is not None and index.equals(frame_index[units])):
        return in_turn
    labels, positions = index.tolist(), units.tolist()
    places = {label: place for place, label in enumerate(labels)}
    is_fresh, is_sample = list(places) == in_turn.tolist(), list(places) == positions
    if frame_index is None or not places.keys() <= set(frame_index.tolist()):
        # Not the frame's labels, so they say nothing, unless they are the sample in another order.
        if is_fresh or is_sample or places.keys() != set(positions):
            return in_turn
    else:
        order = np.array([places.get(label, -1) for label in frame_index[units].tolist()])
        # Labels that equal the sample come from `.loc[sample]`, or else stand for positions.
        if np.array_equal(order, in_turn) or (is_fresh and not is_sample):
            return in_turn
        if not is_sample and np.array_equal(np.sort(order), in_turn):
            return order
    raise dpp.InputError(
        "values must be those of the sampled units in the order of sample, but their index says "
        "otherwise. A sample holds positions, not labels: from the frame's whole column pass "
        "column.to_numpy()[sample]"
    )


def design_variance(design: Design, values: ArrayLike) -> Any:
    r"""The exact variance of `horvitz_thompson`'s total, given the value of every unit.

    $$\mathrm{Var}(\hat t) = \sum_{i < j} K_{ij}^2 \, (y_i / \pi_i - y_j / \pi_j)^2$$

    Here y holds the values, π the inclusion probabilities, and K is the design's kernel. See Loonis
    and Mary, "Determinantal sampling designs". It takes linear time. Use it to compare designs on a
    variable that you know, such as last year's values.

    Args:
        design: The design to judge.
        values: The values of all N units, of shape (N,), or (N, p) for several variables. A Series
            or a DataFrame is matched to the design by its index.

    Returns:
        The variance: a number, or an array of shape (p,).

    Examples:
        >>> values = [1, 9, 2, 8]
        >>> round(design_variance(design(np.ones(4), 2), values), 6)
        100.0
        >>> round(design_variance(design(np.ones(4), 2, order_by=values), values), 6)
        2.0
    """
    probabilities = _checked(design).inclusion_probabilities
    known = finite_array("values", aligned("values", values, design._index))
    if known.ndim == 2 and len(known) == len(probabilities):
        return np.array([design_variance(design, column) for column in known.T])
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
    return design._chain.variance(np.concatenate(weights)) if weights else 0.0


def _checked(design: Design) -> Design:
    if not isinstance(design, Design):
        raise dpp.InputError(f"design must come from design(sizes, n), got {type(design).__name__}")
    return design


def _alpha(level: float) -> float:
    return 1 - number("level", level, above=0, below=1)
