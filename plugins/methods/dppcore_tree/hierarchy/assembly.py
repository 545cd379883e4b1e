"""From leaves to a tree: in rounds of compressing and joining, or by doubling one leaf."""

import functools
import math

import numpy as np

from dppcore import NotApplicableError
from dppcore.toolkit import (
    Array,
    Indices,
    Points,
    product_grid,
    report_progress,
    require_memory,
    work_step,
)
from dppcore_tree.hierarchy.compression import TreeLevel
from dppcore_tree.hierarchy.context import BuildContext
from dppcore_tree.hierarchy.parts import Part, joined
from dppcore_tree.nodes import Tree

# Values of the formula that validation may take in the first round: if it uses all points, by the
# number of axes, since later rounds cost more in the plane; and otherwise.
_ALL_POINTS, _ALL_PARTS = (3e7, 1e7, 1e7), 3e6
_ALL_ITEMS = 2.5e8  # the same on items: as many as a dense matrix could have
# For each part, once validation has failed. All miss a coupling of two cells once in 1e9 times.
_MANY_VALIDATION_POINTS = 16
_WORK_COPIES = 12  # square matrices that are in memory during the work on one part
_UNCOMPRESSED = 1.7  # growth of the rank from a part to a pair; a boundary grows by under 1.6
_JUDGED_RANK = 500  # below it, that growth says little about later rounds
_MAX_RANK = 5000  # a tree with this rank takes an hour
_BALANCE = 0.35  # the least share of a part's cells on either side of a cut
ADVICE = "use a smaller window or a larger tolerance"
_SAMPLED = (
    "distant parts of the window were compared at a random sample of pairs only, so a coupling of "
    "two small places far apart would be missed; in a smaller window all pairs are compared"
)


def assembled(context: BuildContext, leaves: list[Part]) -> Tree:
    """The tree with these leaves. Each round compresses the new parts, and joins the siblings."""
    if not leaves:
        raise NotApplicableError("the kernel is negligible all over the window")
    modes = sum(len(leaf.skeleton.points) for leaf in leaves)
    validation = _validation_points(context, modes**2, modes * len(leaves))
    rounds = _pairings(np.array([leaf.skeleton.box.mean(axis=0) for leaf in leaves]))
    new, compressed, ranks = dict(enumerate(leaves)), dict[int, Part](), list[int]()
    with work_step("compressing the kernel"):
        for done, pairs in enumerate([*rounds, []]):
            skeletons = [part.skeleton for part in (*new.values(), *compressed.values())]
            level = TreeLevel.of(context, skeletons, validation)
            _require_part_memory(max(len(part.skeleton.points) for part in new.values()))
            compress = functools.partial(_compressed, level, done)
            results = context.pool.map(compress, enumerate(new.values()))
            for row, (number, part) in enumerate(zip(new, results, strict=True)):
                compressed[number] = part
                report_progress((done + row / len(new)) / (len(rounds) + 1))
            ranks.append(max(len(part.skeleton.points) for part in compressed.values()))
            _require_slow_growth(ranks, len(compressed), context.window.intrinsic_dim)
            siblings = [(compressed.pop(one), compressed.pop(other)) for one, other, _ in pairs]
            parents = context.pool.map(lambda pair: joined(context, *pair), siblings)
            new = dict(zip((parent for *_, parent in pairs), parents, strict=True))
    (root,) = compressed.values()
    assumptions = _assumptions(context, math.isfinite(validation))
    return Tree(root.node, len(leaves), root.error, context.is_hermitian, assumptions)


def _compressed(level: TreeLevel, round_number: int, numbered: tuple[int, Part]) -> Part:
    row, part = numbered
    return part.compressed(level, row, np.random.default_rng([round_number, row]))


def doubled(context: BuildContext, part: Part, sides: Array, counts: Array, lower: Array) -> Tree:
    """The tree of a stationary kernel, in which each part is the one before it, twice.

    It covers a grid from `lower` with copies of a part at the origin. `counts` are powers of 2.
    """
    rng, cells, ranks, is_sampled = np.random.default_rng(0), int(counts.prod()), list[int](), False
    while True:
        width, copies = len(part.skeleton.points), math.prod((2.0 * counts - 1).tolist())
        _require_part_memory(width, beside=32.0 * len(sides) * copies * width)
        shifts = sides * product_grid([np.arange(1 - count, count) for count in counts])
        validation = _validation_points(context, copies * width**2, copies * width)
        is_sampled |= math.isfinite(validation)
        # One part stands for all, so each of the others can give many validation points.
        validation = max(validation, _MANY_VALIDATION_POINTS)
        level = TreeLevel.of_copies(context, part.skeleton, shifts, validation)
        half = part.compressed(level, len(shifts) // 2, rng)
        if copies == 1:
            return Tree(
                half.node, cells, half.error, True, _assumptions(context, is_sampled), lower
            )
        ranks.append(len(half.skeleton.points))
        _require_slow_growth(ranks, int(counts.prod()), context.window.intrinsic_dim)
        shortest = np.where(counts > 1, sides / context.resolution, math.inf).argmin()
        factors = 1 + (np.arange(len(sides)) == shortest)
        part = joined(context, half, half, (factors - 1) * sides)
        sides, counts = sides * factors, counts // factors


def _pairings(middles: Points) -> list[list[tuple[int, int, int]]]:
    """A k-d tree over cells, as rounds of (first, second, their parent). Cells come first."""
    rounds: list[list[tuple[int, int, int]]] = []
    count = len(middles)

    def split(members: Indices) -> tuple[int, int]:
        """The number of their node, and its height."""
        nonlocal count
        if len(members) == 1:
            return int(members[0]), 0
        own = middles[members]
        # By the typical distance from the median, which a few large cells do not sway.
        spreads = np.sort(abs(own - np.median(own, axis=0)), axis=0)[len(own) * 2 // 3]
        along = own[:, spreads.argmax()]
        order, least = np.argsort(along, kind="stable"), math.ceil(_BALANCE * (len(members) - 1))
        # A wide gap between middles is a straight line of faces, along which ranks are low.
        cuts = np.arange(least, len(members) - least + 1)
        evenness = 1 - abs(cuts / len(members) - 0.5)
        cut = cuts[(np.diff(along[order])[cuts - 1] * evenness).argmax()]
        (first, low), (second, high) = split(members[order[:cut]]), split(members[order[cut:]])
        if (height := max(low, high)) == len(rounds):
            rounds.append([])
        rounds[height].append((first, second, count))
        count += 1
        return count - 1, height + 1

    split(np.arange(len(middles)))
    return rounds


def all_pairs_up_to(context: BuildContext) -> float:
    """The number of pairs of points up to which all are validated."""
    # An item's index need say nothing of which others it acts on.
    domain = context.kernel.domain
    if domain.is_discrete and math.isfinite(domain.volume) and not context.is_homogeneous:
        return _ALL_ITEMS
    return _ALL_POINTS[min(context.window.intrinsic_dim, len(_ALL_POINTS)) - 1]


def _validation_points(context: BuildContext, for_all: float, for_one_each: float) -> float:
    """How many each part can give, from the values of the formula that they would take."""
    if for_all <= all_pairs_up_to(context):
        return math.inf
    least = _MANY_VALIDATION_POINTS if context.validation_failed else 0
    return max(_ALL_PARTS / for_one_each, least)


def _assumptions(context: BuildContext, is_sampled: bool) -> tuple[str, ...]:
    return context.assumptions + ((_SAMPLED,) if is_sampled and not context.is_homogeneous else ())


def _require_part_memory(width: float, beside: float = 0.0) -> None:
    """Require the memory for the work on a part with so many functions, and some bytes beside."""
    require_memory(16.0 * _WORK_COPIES * width**2 + beside, "the tree's largest part", ADVICE)


def _require_slow_growth(ranks: list[int], parts: int, axes: int) -> None:
    """Decline as soon as the ranks show that they grow with the volume, or beyond the memory."""
    if len(ranks) < 3 or ranks[-1] < _JUDGED_RANK or parts <= 4:
        return
    # The last two rounds add little, since the window's own boundary has nothing beyond it.
    growth, rounds = math.sqrt(ranks[-1] / max(ranks[-3], 1)), math.log2(parts) - 2
    if growth > _UNCOMPRESSED and ranks[-1] * growth**rounds > _MAX_RANK:
        raise NotApplicableError(
            f"the kernel does not compress: a part acts on the others through {ranks[-1]} "
            "functions, and their number grows with its volume"
        )
    _require_part_memory(2**0.5 * ranks[-1] * 2 ** (rounds * (axes - 1) / axes))
