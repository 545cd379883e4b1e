"""What a tree over sites is expected to cost."""

import math

import numpy as np

from dppcore import Cost
from dppcore.toolkit import Points, Rates, squared_norms
from dppcore_tree.hierarchy.assembly import all_pairs_up_to
from dppcore_tree.hierarchy.context import BuildContext
from dppcore_tree.hierarchy.interpolation import decomposed

LEAF_SITES = 200  # the most; by timing tests/benchmarks/tree.py, leaves of 80 or 320 are slower

# `entries` and `products` count the squares and the cubes of the parts' sizes.
_RATES = Rates(parts=2.5e-3, entries=3e-7, products=6e-10, formula_values=4e-8)
_DRAW_RATES = Rates(parts=1e-4, sites=1e-5, products=5e-11)
_SINGLE_RATES = Rates(call=2e-3, formula_values=6e-8, products=1.5e-11)
_SINGLE_BYTES = 32  # for each entry of a real matrix, with the copies that are in memory beside it
_PART_BYTES, _WORK_BYTES = 30, 200  # for an entry of each part, and of the largest
_SITE_BYTES = 100
_NON_HERMITIAN_WORK = 2.0  # times the work for a Hermitian kernel
_CHECKED = 3 * LEAF_SITES  # values for each site, by which a formula is checked to be stationary
_PILOTS = 64, 256  # sites of the two parts whose ranks predict the others
_NEAR, _FAR = 3, 200  # what those are compressed against: times their own sites, and any others


def single_leaf_costs(count: float, is_hermitian: bool) -> tuple[Cost, Cost]:
    """The costs of the set-up and of a draw. Only a Hermitian matrix is factored to check it."""
    set_up = _SINGLE_RATES.seconds(formula_values=count**2, products=count**3 * int(is_hermitian))
    products = count**3 * (1.0 if is_hermitian else _NON_HERMITIAN_WORK) / 3
    draw = _DRAW_RATES.seconds(parts=1, sites=count, products=products)
    return Cost(set_up, _SINGLE_BYTES * count**2), Cost(draw)


def least_site_cost(count: float) -> Cost:
    """The least cost of so many sites, for any kernel."""
    set_up, draw = single_leaf_costs(min(count, LEAF_SITES), True)
    return Cost(set_up.seconds + draw.seconds * max(count / LEAF_SITES, 1), _SITE_BYTES * count)


def compressed_costs(context: BuildContext, sites: Points, is_shared: bool) -> tuple[Cost, Cost]:
    """The costs of the set-up and of a draw, with ranks extrapolated by a power law.

    If `is_shared`, all parts of one size are equal, and only one of them is compressed.
    """
    small, large = _pilot_ranks(context, sites)
    power = float(np.clip(math.log(large / small) / math.log(_PILOTS[1] / _PILOTS[0]), 0, 1))
    count = len(sites)
    # For each level of the tree: a part's sites, its outgoing functions, and all its functions.
    sizes = LEAF_SITES * 2.0 ** np.arange(max(math.log2(count / LEAF_SITES), 0) + 1)
    ranks = np.minimum(large * (sizes / _PILOTS[1]) ** power, sizes)
    widths, parts = np.append(LEAF_SITES, 2 * ranks[:-1]), np.maximum(count / sizes, 1)
    distinct = np.ones(len(parts)) if is_shared else parts
    all_pairs = float(((widths * parts) ** 2).sum())  # if validation takes every point
    values = all_pairs if count**2 <= all_pairs_up_to(context) else 0.0
    set_up = _RATES.seconds(
        parts=distinct.sum(),
        entries=distinct @ widths**2,
        products=distinct @ widths**3,
        formula_values=_CHECKED * count if is_shared else values,
    )
    draw = _DRAW_RATES.seconds(parts=parts.sum(), sites=count, products=parts @ widths**3)
    memory = _PART_BYTES * distinct @ widths**2 + _WORK_BYTES * widths.max() ** 2
    weight = 1.0 if context.is_hermitian else _NON_HERMITIAN_WORK
    return Cost(weight * set_up, memory + _SITE_BYTES * count), Cost(draw)


def _pilot_ranks(context: BuildContext, sites: Points) -> list[int]:
    """The ranks of two pilot parts, around a site whose probability is near a half."""
    rng, ranks = np.random.default_rng(0), []
    tried = rng.choice(sites, _PILOTS[0])
    chances = context.both_ways(tried, tried)[0].diagonal().real
    middle = tried[abs(chances - 0.5).argmin()]
    order = np.argsort(squared_norms((sites - middle) / context.resolution), kind="stable")
    for size in _PILOTS:
        own, rest = sites[order[:size]], order[size:]
        others = sites[np.append(rest[: _NEAR * size], rng.permutation(rest)[:_FAR])]
        blocks = iter(context.both_ways(others, own))
        ranks.append(max(len(decomposed(blocks, len(own), context.precision, rng).kept), 1))
    return ranks
