"""Estimates of a total's variance from one sample. Values have a column for each variable."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix
from dppcore_survey.designs import Design

_ROUNDING = 1e-10  # of a total: a standard error up to this counts as 0
_LOCAL_FREEDOM = 18 / 35  # of a second difference, which shares two units with its neighbour

# These are tuned, so that sorted, skewed frames cover 90% with the least width, and those with no
# tail are a few percent wider. See docs/examples/survey_coverage.py.
_END_STEPS = 3  # between the sampled units from which an end's tail is judged
_USUAL = 2.5  # times the median squared range of so many steps, up to which there is no tail
_TAIL, _TAIL_FREEDOM = 4, 5  # a tail's variance over the rest of its squared range, and its freedom
# These are tuned to mark the samples of frames that cover less.
_SKEWNESS, _BY_CHANCE = 0.1, 4  # "skewed": the total's skewness exceeds 0.1 + 4 / n
_HEAVY, _MANY = 0.5, 40  # "steep": the tails' standard error exceeds 0.5 min(n / 40, 1) totals,
_MOST = 0.9  # and this share of the whole standard error


@dataclass(frozen=True, eq=False)
class Term:
    """The share of one stratum, of its tails, or of a few strata that are collapsed.

    Attributes:
        variance: The estimate.
        for_interval: The same, or a larger estimate where that one varies too much.
        freedom: The degrees of freedom of `for_interval`.
        kind: Which formula gave it.
    """

    variance: Array
    for_interval: Array
    freedom: float
    kind: str


def terms_of(design: Design, sampled: Array, expanded: Matrix, local: bool) -> list[Term]:
    """The terms of the variance. `expanded` holds value / probability for the `sampled` units."""
    strata = [(units, units[sampled[units]]) for units in design._strata if len(units)]
    for units, drawn in strata:
        if len(drawn) != round(design.inclusion_probabilities[units].sum()):
            raise dpp.InputError("sample must be a whole draw from this design, in each stratum")
    single = [drawn for _, drawn in strata if len(drawn) == 1]
    others = sorted((x for x in strata if len(x[1]) > 1), key=lambda x: len(x[1]))
    if len(single) == 1 and others:
        groups = [np.append(single[0], others.pop(0)[1])]
    else:
        groups = np.array_split(np.concatenate(single), len(single) // 2 or 1) if single else []
    return [
        *(_collapsed(design, drawn, expanded[drawn]) for drawn in groups),
        *(_of_stratum(design, *x, expanded[x[1]], local) for x in others),
        *(t for _, x in others if local and len(x) > 3 for t in _tails(design, x, expanded[x])),
    ]


def _of_stratum(
    design: Design, units: Indices, drawn: Indices, expanded: Matrix, local: bool
) -> Term:
    """The variance of one stratum's total, by the best formula that its sample allows."""
    count = len(drawn)
    correction = 1 - design.inclusion_probabilities[drawn, None]  # the finite population correction
    if local and count > 3:
        squares = correction[1:-1] * np.diff(expanded, 2, axis=0) ** 2 / 6
        variance = np.maximum(
            count * squares.mean(axis=0), _of_trend(design, units, drawn, expanded)
        )
        return Term(variance, variance, max(_LOCAL_FREEDOM * (count - 2), 1), "local")
    if not _every_pair_can_occur(design, units):
        # No projection design has a larger variance than sampling with replacement has.
        variance = count * expanded.var(axis=0, ddof=1)
        return Term(variance, variance, count - 1, "replacement")
    weights = design(drawn, drawn) ** 2 / design.joint_probabilities(drawn)
    variance = np.array([(weights * (x[:, None] - x) ** 2).sum() / 2 for x in expanded.T])
    # Sen, Yates and Grundy's estimate owes much of its mean to rare pairs. Hájek's does not.
    mean = (correction * expanded).sum(axis=0) / correction.sum()
    hajek = (correction * (expanded - mean) ** 2).sum(axis=0) * count / (count - 1)
    return Term(variance, np.maximum(variance, hajek), count - 1, "unbiased")


def _of_trend(design: Design, units: Indices, drawn: Indices, expanded: Matrix) -> Array:
    """The exact variance if the values ran straight from each sampled unit to the next.

    Where probabilities are high, a trend has far more variance than second differences show.
    """
    chances, places = design.inclusion_probabilities[units], design._places
    along = np.cumsum(chances) - chances / 2
    known = along[places[drawn] - places[units[0]]]
    lines = (np.interp(along, known, x - x.mean()) for x in expanded.T)
    return np.array([design._chain.variance(line, places[units[0]]) for line in lines])


def _tails(design: Design, drawn: Indices, expanded: Matrix) -> list[Term]:
    """What second differences miss at the two ends of the order.

    Inside, a stretch's values lie between its neighbours'. An end has no such limit, and on sorted,
    skewed values holds most of the variance, though its one sampled unit is seldom a large one. So
    its spread is extrapolated from how much faster than usual the values change there.
    """
    steps = min(_END_STEPS, len(drawn) // 3)
    squares = np.ptp(sliding_window_view(expanded, steps + 1, axis=0), axis=2) ** 2
    excess = np.maximum(squares[[0, -1]] - _USUAL * np.median(squares, axis=0), 0)
    correction = 1 - design.inclusion_probabilities[drawn[[0, -1]], None]
    return [Term(x, x, _TAIL_FREEDOM, "tail") for x in _TAIL * correction * excess]


def warnings_of(design: Design, sampled: Array, expanded: Matrix, terms: list[Term]) -> set[str]:
    """The signs in this sample that its interval may cover less than its level."""
    strata = [units[sampled[units]] for units in design._strata]
    random = expanded[np.concatenate(strata)]
    whole = abs(random).sum(axis=0)
    error = np.sqrt(sum(term.for_interval for term in terms)) + _ROUNDING * whole + 1e-300
    skewness, tails = np.zeros((2, len(whole)))
    for drawn in (drawn for drawn in strata if len(drawn) > 3):
        # From the neighbours' mean, as a skew that follows the order is the tails' concern.
        residuals = np.diff(expanded[drawn], 2, axis=0) / (2 * error)
        skewness += (1 - design.inclusion_probabilities[drawn[1:-1]]) @ residuals**3
        tails += sum(term.variance for term in _tails(design, drawn, expanded[drawn]))
    count = max(len(random), 1)
    signs = {
        "skewed": abs(skewness) > _SKEWNESS + _BY_CHANCE / count,
        "steep": np.sqrt(tails) > np.maximum(_HEAVY * min(count / _MANY, 1) * whole, _MOST * error),
    }
    return {name for name, sign in signs.items() if sign.any()}


def shows_no_error(design: Design, units: Indices, values: Matrix, errors: Array) -> Array:
    """For each variable, whether its random units have equal values, or an error of 0."""
    chances = design.inclusion_probabilities[units]
    random = values[chances < 1]
    whole = (1 / chances[chances < 1]) @ abs(random)
    are_equal = (random == random[:1]).all(axis=0) & (len(random) > 1)
    return np.asarray((are_equal | (errors <= _ROUNDING * whole)) & (len(random) > 0))


def _collapsed(design: Design, drawn: Indices, expanded: Matrix) -> Term:
    """As one stratum, after allowing for the strata's different total sizes."""
    if len(drawn) == 1:
        return Term(expanded[0] ** 2, expanded[0] ** 2, 1, "alone")
    sizes = design.sizes[drawn] / design.sizes[drawn].max() / design.inclusion_probabilities[drawn]
    shares = sizes / sizes.sum()
    residuals = expanded - np.outer(shares, expanded.sum(axis=0))
    # The residuals keep the least of the largest stratum's variance, so this errs upwards for all.
    others = np.sort(shares)[:-1]
    kept = others.sum() ** 2 + others @ others
    variance = (residuals**2).sum(axis=0) / max(kept, 1e-300)
    return Term(variance, variance, len(drawn) - 1, "collapsed")


def _every_pair_can_occur(design: Design, stratum: Indices) -> bool:
    """Two units exclude each other only if their rows are parallel, and then so are neighbours'."""
    places = design._places[stratum]
    independent = design.diagonal(stratum[:-1]) * design.diagonal(stratum[1:])
    return bool(
        np.all(design._chain.entries(places[:-1], places[1:]) ** 2 < independent * (1 - 1e-9))
    )


def degrees_of_freedom(terms: list[Term]) -> Array:
    """Satterthwaite's degrees of freedom, for the sum of the terms' `for_interval`."""
    variances = np.array([term.for_interval for term in terms])
    shares = (variances + 1e-300) / (variances + 1e-300).sum(axis=0)
    return np.asarray(1 / (np.array([1 / term.freedom for term in terms]) @ shares**2))
