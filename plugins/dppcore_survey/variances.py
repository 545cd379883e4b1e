"""Estimates of a total's variance from one sample. Values have a column for each variable."""

from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix
from dppcore_survey.designs import Design

_LOCAL_FREEDOM = 18 / 35  # of a second difference, which shares two units with its neighbour


@dataclass(frozen=True, eq=False)
class Term:
    """The share of one stratum, or of a few that are collapsed.

    Attributes:
        variance: The estimate.
        steady: The same, or a larger one where that is too unsteady for an interval.
        freedom: The degrees of freedom of `steady`.
        kind: Which formula gave it.
    """

    variance: Array
    steady: Array
    freedom: float
    kind: str


def terms_of(design: Design, sampled: Array, expanded: Matrix, local: bool) -> list[Term]:
    """`expanded` holds value / probability for the units that are `sampled`."""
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
    ]


def _of_stratum(
    design: Design, units: Indices, drawn: Indices, expanded: Matrix, local: bool
) -> Term:
    count, left = len(drawn), 1 - design.inclusion_probabilities[drawn, None]
    if local and count > 3:
        squares = left[1:-1] * np.diff(expanded, 2, axis=0) ** 2 / 6
        variance = count * squares.mean(axis=0)
        return Term(variance, variance, max(_LOCAL_FREEDOM * (count - 2), 1), "local")
    if not _every_pair_can_occur(design, units):
        # No projection design has a larger variance than sampling with replacement has.
        variance = count * expanded.var(axis=0, ddof=1)
        return Term(variance, variance, count - 1, "replacement")
    weights = design(drawn, drawn) ** 2 / design.joint_probabilities(drawn)
    variance = np.array([(weights * (x[:, None] - x) ** 2).sum() / 2 for x in expanded.T])
    # Sen, Yates and Grundy's estimate owes much of its mean to rare pairs. Hájek's does not.
    spread = (left * (expanded - (left * expanded).sum(axis=0) / left.sum()) ** 2).sum(axis=0)
    return Term(variance, np.maximum(variance, spread * count / (count - 1)), count - 1, "unbiased")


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
        np.all(design._sweep.entries(places[:-1], places[1:]) ** 2 < independent * (1 - 1e-9))
    )


def degrees_of_freedom(terms: list[Term]) -> Array:
    """Satterthwaite's, for the sum of the steady variances."""
    variances = np.array([term.steady for term in terms])
    shares = (variances + 1e-300) / (variances + 1e-300).sum(axis=0)
    return np.asarray(1 / (np.array([1 / term.freedom for term in terms]) @ shares**2))
