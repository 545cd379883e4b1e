"""Nested dissection: narrow rows and columns split the tiles into independent halves."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field

from dppcore.toolkit import Array
from dppcore_tree.tiled.grid import DIRECTIONS, WHOLE, Tile

SEGMENT = 8  # tiles: longer segments make a smaller core, and cost the cube of their length to draw
_LONG = 40  # tiles of a separator and its boundary, from which compressing them pays


@dataclass(eq=False)
class Node:
    """A separator, which is drawn after the parts on either side of it.

    Attributes:
        separator: Its tiles, in order. A leaf has just one.
        children: The parts; at most two.
        boundary: The tiles that border all of these, in the order they will be drawn, each with its
            subspace that is coupled to them.
    """

    separator: list[Tile]
    children: list["Node"]
    boundary: dict[Tile, Tile] = field(default_factory=dict)

    @property
    def subspaces(self) -> dict[Tile, Tile]:
        """Those of all the tiles in its matrix: the separator's whole bases, and its boundary."""
        return dict.fromkeys(self.separator, WHOLE) | self.boundary

    @functools.cached_property
    def compressions(self) -> int:
        """The most long separators on a way from here down to a leaf; 0 if this one is dense."""
        below = max((child.compressions for child in self.children), default=0)
        is_long = bool(self.children) and len(self.separator) + len(self.boundary) >= _LONG
        return below + 1 if below or is_long else 0

    def walk(self) -> Iterator["Node"]:
        """All nodes below and including this one, children first."""
        for child in self.children:
            yield from child.walk()
        yield self


def dissect(tiles: Array) -> tuple[Node, dict[Tile, int]]:
    """The tree over these (n, 2) tile indices, and each tile's position in the drawing order."""
    root = _split(tiles)
    drawn = (tile for node in root.walk() for tile in node.separator)
    order = {tile: position for position, tile in enumerate(drawn)}
    _find_boundary(root, order, -1)
    return root, order


def segments_in(root: Node, order: dict[Tile, int]) -> dict[Tile, int]:
    """For each tile, the position of the first in its segment."""
    return {
        tile: order[tile] - place % SEGMENT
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


def _find_boundary(node: Node, order: dict[Tile, int], last: int) -> int:
    """Fill in the boundaries below `node`, and return the position of its last tile."""
    subspaces: dict[Tile, Tile] = {}
    for child in node.children:
        last = _find_boundary(child, order, last)
    last += len(node.separator)
    contacts = [contact for child in node.children for contact in child.boundary.items()]
    contacts += [((i - a, j - b), (a, b)) for i, j in node.separator for a, b in DIRECTIONS]
    for tile, (a, b) in contacts:
        if order.get(tile, -1) > last:
            before = subspaces.get(tile, (a, b))
            subspaces[tile] = (a if a == before[0] else 0, b if b == before[1] else 0)
    node.boundary = {tile: subspaces[tile] for tile in sorted(subspaces, key=order.__getitem__)}
    return last
