"""Nested dissection: narrow rows and columns split the tiles into independent halves."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field

from dppcore.support.arrays import Array
from dppcore_tree.tiled.grid import DIRECTIONS, Tile

RUN = 8  # tiles: longer runs make a smaller core, and cost the cube of their length to draw
_LONG = 40  # tiles of a separator and its ring, from which compressing them pays


@dataclass(eq=False)
class Node:
    """A separator, which is drawn after the parts on either side of it.

    Attributes:
        separator: Its tiles, in order. A leaf has just one.
        children: The parts; at most two.
        ring: The tiles that border all of these, in the order they will be drawn, with the view
            in which each sees them.
    """

    separator: list[Tile]
    children: list["Node"]
    ring: dict[Tile, Tile] = field(default_factory=dict)

    @functools.cached_property
    def compressions(self) -> int:
        """The most long separators on a way from here down to a leaf; 0 if this one is dense."""
        below = max((child.compressions for child in self.children), default=0)
        is_long = bool(self.children) and len(self.separator) + len(self.ring) >= _LONG
        return below + 1 if below or is_long else 0

    def walk(self) -> Iterator["Node"]:
        """All nodes below and including this one, children first."""
        for child in self.children:
            yield from child.walk()
        yield self


def dissect(tiles: Array) -> tuple[Node, dict[Tile, int]]:
    """The tree over these (n, 2) tile indices, and each tile's turn."""
    root = _split(tiles)
    order = (tile for node in root.walk() for tile in node.separator)
    turns = {tile: turn for turn, tile in enumerate(order)}
    _find_ring(root, turns, -1)
    return root, turns


def runs_in(root: Node, turns: dict[Tile, int]) -> dict[Tile, int]:
    """For each tile, the turn of the first in its run."""
    return {
        tile: turns[tile] - place % RUN
        for node in root.walk()
        for place, tile in enumerate(node.separator)
    }


def _split(tiles: Array) -> Node:
    lowest, highest = tiles.min(axis=0), tiles.max(axis=0)
    axis = int((highest - lowest).argmax())
    cut = (lowest[axis] + highest[axis]) // 2 | 1 if len(tiles) > 1 else lowest[axis]
    along = tiles[:, axis]
    sides = [part for part in (tiles[along < cut], tiles[along > cut]) if len(part)]
    return Node([(i, j) for i, j in tiles[along == cut].tolist()], [_split(part) for part in sides])


def _find_ring(node: Node, turns: dict[Tile, int], last: int) -> int:
    """Fill in the rings below `node`, and return the turn of its last tile."""
    views: dict[Tile, Tile] = {}
    for child in node.children:
        last = _find_ring(child, turns, last)
    last += len(node.separator)
    contacts = [contact for child in node.children for contact in child.ring.items()]
    contacts += [((i - a, j - b), (a, b)) for i, j in node.separator for a, b in DIRECTIONS]
    for tile, (a, b) in contacts:
        if turns.get(tile, -1) > last:
            before = views.get(tile, (a, b))
            views[tile] = (a if a == before[0] else 0, b if b == before[1] else 0)
    node.ring = {tile: views[tile] for tile in sorted(views, key=turns.__getitem__)}
    return last
